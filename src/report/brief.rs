//! A run in a line for each filter of each experiment.

use super::columns::ratio;
use super::formats::terminal::{draw, plain};
use super::number::{rate, short};
use super::{Grid, group_by};
use crate::record::Record;

const WIDTH: usize = 100;

type Field = fn(&Record) -> Option<f64>;

fn values(records: &[&Record], field: Field) -> Vec<f64> {
    let mut values: Vec<f64> = records.iter().filter_map(|record| field(record)).collect();
    values.sort_by(f64::total_cmp);
    values
}

fn median(records: &[&Record], field: Field) -> Option<f64> {
    let values = values(records, field);
    values.get(values.len() / 2).copied()
}

fn extremes(records: &[&Record], field: Field, show: fn(f64) -> String) -> Option<String> {
    let values = values(records, field);
    let [least, most] = [*values.first()?, *values.last()?].map(show);
    Some(if least == most { least } else { format!("{least} to {most}") })
}

fn table(records: &[&Record]) -> Grid {
    let headings = [
        "filter",
        "bits/key",
        "FPR",
        "query ns",
        "batched",
        "build ns",
        "insert ns",
        "vs memento",
        "speed-up",
        "unmeasured",
    ];
    let row = |(name, records): (String, Vec<&Record>)| {
        let unmeasured = records.iter().filter(|record| record.status.is_some()).count();
        let is_queried = median(&records, |r| r.ns_per_query).is_some();
        [
            Some(name),
            extremes(&records, |r| r.bits_per_key, |bits| format!("{bits:.0}")),
            extremes(&records, |r| r.fpr, rate),
            median(&records, |r| r.ns_per_query).map(short),
            median(&records, |r| r.batch_ns_per_query).map(short),
            median(&records, |r| r.build_ns_per_key).filter(|_| !is_queried).map(short),
            median(&records, |r| r.ns_per_insert).map(short),
            ratio(median(&records, |r| r.time_ratio), Some(1.0)),
            extremes(&records, |r| r.speedup, short),
            (unmeasured > 0).then(|| unmeasured.to_string()),
        ]
    };
    let rows: Vec<_> =
        group_by(records.iter().copied(), |record| record.series()).into_iter().map(row).collect();
    let shown: Vec<usize> =
        (0..headings.len()).filter(|&index| rows.iter().any(|row| row[index].is_some())).collect();
    Grid {
        caption: String::new(),
        columns: shown.iter().map(|&index| (headings[index].into(), index > 0)).collect(),
        rows: rows
            .iter()
            .map(|row| shown.iter().map(|&index| row[index].clone().unwrap_or_default()).collect())
            .collect(),
    }
}

pub fn brief(records: &[Record]) -> String {
    let section = |(name, records): (Option<String>, Vec<&Record>)| {
        let title = records.iter().find_map(|record| record.title.clone()).or(name).unwrap_or_default();
        format!(
            "== {} ==\n{}\n",
            plain(&title).chars().take(WIDTH - 6).collect::<String>(),
            draw(&table(&records))
        )
    };
    let missed = records.iter().filter_map(|record| record.false_negatives).fold(0, u64::saturating_add);
    let verdict = if missed == 0 { "no false negative".into() } else { format!("{missed} FALSE NEGATIVES") };
    let sections: String =
        group_by(records, |record| record.experiment.clone()).into_iter().map(section).collect();
    format!("{sections}Times are medians over the settings; {verdict}. `memento report` has every row.\n")
}
