//! An experiment in a line for each filter. A run's summary and a report show this same table.

use super::Grid;
use super::columns::{over_memento, shown, times_as};
use super::formats::terminal::{draw, plain};
use super::section::{machine_split, matchups, memento_among};
use crate::record::statistics::{geometric_mean, quantile};
use crate::record::{Clock, MEASURES, Measure, Record, Rule, group_by, with_seeds_pooled};

const WIDTH: usize = 100;

/// A filter's record under one setting, and Memento's under the same.
type Entry<'a> = (&'a Record, Option<&'a Record>);

/// Mean times as the geometric mean over the settings, and other measures by their extremes.
fn cell(measure: &Measure, entries: &[Entry]) -> Option<String> {
    let values: Vec<f64> = entries.iter().filter_map(|(record, _)| (measure.get)(record)).collect();
    if measure.clock() == Some(Clock::Mean) {
        let ratio = geometric_mean(
            entries.iter().filter_map(|&(record, memento)| over_memento(measure, record, memento)),
        );
        return Some(
            shown(measure, geometric_mean(values)?)
                + &ratio.map_or(String::new(), |ratio| format!(" ({})", times_as(ratio))),
        );
    }
    let show =
        |value: f64| if measure.unit == "bits/key" { format!("{value:.0}") } else { shown(measure, value) };
    let [least, most] = [quantile(&values, 0.0)?, quantile(&values, 1.0)?].map(show);
    Some(if least == most { least } else { format!("{least} to {most}") })
}

pub fn overview(records: &[&Record]) -> Grid {
    let is_summed_up = |measure: &&Measure| match measure.rule {
        Rule::Timed(Clock::Percentile(_)) | Rule::Yardstick | Rule::Zero => false,
        _ => !matches!(measure.field, "peak_bits_per_key" | "fpr_bound" | "pages_read"),
    };
    let measures = || MEASURES.iter().filter(is_summed_up);
    let mut entries: Vec<Entry> = Vec::new();
    for matchup in matchups(records) {
        entries.extend(matchup.iter().map(|&record| (record, memento_among(&matchup, record))));
    }
    let is_split = machine_split(records);
    let row = |((machine, name), entries): ((Option<String>, String), Vec<Entry>)| {
        let unmeasured = entries.iter().filter(|(record, _)| record.status.is_some()).count();
        let cells = measures().map(|measure| cell(measure, &entries));
        [machine, Some(name)]
            .into_iter()
            .chain(cells)
            .chain([(unmeasured > 0).then(|| unmeasured.to_string())])
            .collect()
    };
    let rows = group_by(entries, |(record, _)| (is_split.then(|| record.machine_name()), record.series()));
    let headings = measures().map(|measure| (measure.heading, true)).chain([("unmeasured", true)]);
    let columns: Vec<_> = [("machine", false), ("filter", false)].into_iter().chain(headings).collect();
    Grid::of_filled_columns(
        "Over all settings; times are geometric means",
        &columns,
        rows.into_iter().map(row).collect(),
    )
}

/// The summary of a run.
pub fn brief(records: &[Record]) -> String {
    let section = |(name, records): (Option<String>, Vec<&Record>)| {
        let title = records.iter().find_map(|record| record.title.clone()).or(name).unwrap_or_default();
        format!(
            "== {} ==\n{}\n",
            plain(&title).chars().take(WIDTH - 6).collect::<String>(),
            draw(&overview(&records))
        )
    };
    let missed = records.iter().filter_map(|record| record.false_negatives).fold(0, u64::saturating_add);
    let verdict = if missed == 0 { "No false negative".into() } else { format!("{missed} FALSE NEGATIVES") };
    let pooled = with_seeds_pooled(records);
    let sections: String =
        group_by(&pooled, |record| record.experiment.clone()).into_iter().map(section).collect();
    format!(
        "{sections}Times are geometric means over the settings, with ratios to memento.\n{verdict}. `memento report` has every row.\n"
    )
}
