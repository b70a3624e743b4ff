//! A report's contents, apart from any format: a section per experiment.

use std::collections::HashMap;

use super::Grid;
use super::columns::{SETTINGS, Setting, cells, headings};
use super::number::count;
use super::overview::overview;
use super::plots::choice::figures;
use super::plots::figure::Figure;
use crate::record::{Record, group_by, with_seeds_pooled};

#[derive(Default)]
pub struct Section {
    pub name: String,
    pub title: String,
    /// The settings that all records share.
    pub settings: String,
    pub figures: Vec<Figure>,
    pub tables: Vec<Grid>,
    pub notes: Vec<String>,
}

pub fn sections(records: &[Record]) -> Vec<Section> {
    let pooled = with_seeds_pooled(records);
    let groups = group_by(&pooled, |record| record.experiment.clone().unwrap_or_else(|| "results".into()));
    groups.into_iter().map(|(name, records)| section(name, &records)).collect()
}

fn section(name: String, records: &[&Record]) -> Section {
    let (varying, fixed): (Vec<_>, Vec<_>) =
        settings_of(records).partition(|setting| varies(setting, records));
    let fixed = fixed.into_iter().filter(|setting| setting.field != "seed");
    let shared = |setting: &Setting| {
        Some(format!("{} {}", setting.heading, records.iter().find_map(|record| (setting.text)(record))?))
    };
    let mut settings: Vec<String> = fixed.filter_map(shared).collect();
    settings.extend(
        records
            .iter()
            .filter_map(|record| record.seeds.as_ref())
            .map(Vec::len)
            .max()
            .map(|seeds| format!("{seeds} seeds")),
    );
    if let [(queries, _)] =
        group_by(records.iter().filter_map(|record| record.queries), |&queries| queries)[..]
    {
        settings.push(format!("{} queries", count(queries)));
    }
    if records.iter().any(|record| record.false_negatives.is_some()) {
        let missed = records.iter().filter_map(|record| record.false_negatives).fold(0, u64::saturating_add);
        settings.push(if missed == 0 {
            "no false negative".into()
        } else {
            format!("{missed} FALSE NEGATIVES")
        });
    }
    Section {
        title: records.iter().find_map(|record| record.title.clone()).unwrap_or_else(|| name.clone()),
        settings: settings.join(", "),
        figures: figures(&name, records, &varying),
        name,
        tables: Some(overview(records))
            .filter(|grid| grid.rows.len() < records.len())
            .into_iter()
            .chain([details(records, &varying)])
            .collect(),
        notes: notes(records),
    }
}

/// Whether some benchmark was run on several machines. Shards that ran on different ones are not told apart.
pub fn machine_split(records: &[&Record]) -> bool {
    let benchmarks = group_by(records.iter(), |record| record.benchmark());
    benchmarks.iter().any(|(_, same)| same.iter().any(|record| record.machine() != same[0].machine()))
}

fn settings_of(records: &[&Record]) -> impl Iterator<Item = &'static Setting> + use<> {
    let is_split = machine_split(records);
    SETTINGS.iter().filter(move |setting| is_split || setting.field != "machine")
}

/// A setting that only some records have varies only if nothing else shows that, as a workload shows its degree.
fn varies(setting: &Setting, records: &[&Record]) -> bool {
    let counts = |text: &Option<String>| text.is_some() || matches!(setting.field, "variant" | "flags");
    group_by(records.iter().map(|record| (setting.text)(record)).filter(counts), Option::clone).len() > 1
}

/// The records of different filters under the same settings.
pub fn matchups<'a>(records: &[&'a Record]) -> Vec<Vec<&'a Record>> {
    let settings =
        |record: &&Record| SETTINGS.iter().map(|setting| (setting.text)(record)).collect::<Vec<_>>();
    group_by(records.iter().copied(), settings).into_iter().map(|(_, records)| records).collect()
}

/// Memento's record in a matchup, for that of another filter.
pub fn memento_among<'a>(matchup: &[&'a Record], other: &Record) -> Option<&'a Record> {
    matchup
        .iter()
        .copied()
        .rfind(|record| record.series() == "memento")
        .filter(|_| other.series() != "memento")
}

fn details(records: &[&Record], varying: &[&Setting]) -> Grid {
    let mut rows: Vec<Vec<_>> = Vec::new();
    for matchup in matchups(records) {
        for record in &matchup {
            let settings =
                varying.iter().map(|setting| (setting.text)(record)).chain([Some(record.series())]);
            rows.push(settings.chain(cells(record, memento_among(&matchup, record))).collect());
        }
    }
    let names =
        varying.iter().map(|setting| setting.heading).chain(["filter"]).map(|heading| (heading, false));
    let columns: Vec<_> = names.chain(headings().map(|heading| (heading, true))).collect();
    let has_ratios = rows.iter().flatten().flatten().any(|cell| cell.ends_with("×)"));
    let caption =
        if has_ratios { "All measurements, with ratios to memento in brackets" } else { "All measurements" };
    Grid::of_filled_columns(caption, &columns, rows)
}

fn notes(records: &[&Record]) -> Vec<String> {
    let mut about = HashMap::<&str, Vec<String>>::new();
    for (record, note) in records.iter().filter_map(|record| Some((record, record.note.as_deref()?))) {
        about.entry(note).or_default().push(record.series());
    }
    let note = |(note, mut filters): (&str, Vec<String>)| {
        filters.sort();
        filters.dedup();
        format!("{}: {note}", filters.join(", "))
    };
    let mut notes: Vec<String> = about.into_iter().map(note).collect();
    notes.sort();
    notes
}

/// A line for each machine and version that the records come from.
pub fn machines(records: &[Record]) -> Vec<String> {
    let describe = |record: &Record| {
        let version = record.version.as_ref().map(|version| format!(", memento {version}"));
        record.machine_name() + &version.unwrap_or_default()
    };
    group_by(records, |record| describe(record))
        .into_iter()
        .map(|(line, _)| line)
        .filter(|line| !line.is_empty())
        .collect()
}
