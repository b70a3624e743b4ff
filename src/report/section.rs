//! A report's contents, apart from any format: a section per experiment.

use std::collections::HashMap;

use super::columns::{COLUMNS, SETTINGS, Setting, ratio};
use super::number::{count, short};
use super::plots::figure::{Figure, figures};
use super::{Grid, group_by};
use crate::record::Record;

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
    let groups = group_by(records, |record| record.experiment.clone().unwrap_or_else(|| "results".into()));
    groups.into_iter().map(|(name, records)| section(name, &records)).collect()
}

fn section(name: String, records: &[&Record]) -> Section {
    let values = |setting: &Setting| {
        group_by(records.iter().filter_map(|record| (setting.text)(record)), String::clone).len()
    };
    let (varying, fixed): (Vec<_>, Vec<_>) = SETTINGS.iter().partition(|setting| values(setting) > 1);
    let shared = |setting: &Setting| {
        Some(format!("{} {}", setting.heading, records.iter().find_map(|record| (setting.text)(record))?))
    };
    let mut settings: Vec<String> = fixed.into_iter().filter_map(shared).collect();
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
        name,
        settings: settings.join(", "),
        figures: figures(records, &varying),
        tables: summary(records).into_iter().chain([details(records, &varying)]).collect(),
        notes: notes(records),
    }
}

/// The records of different filters under the same settings.
fn matchups<'a>(records: &[&'a Record]) -> Vec<Vec<&'a Record>> {
    let settings =
        |record: &&Record| SETTINGS.iter().map(|setting| (setting.text)(record)).collect::<Vec<_>>();
    group_by(records.iter().copied(), settings).into_iter().map(|(_, records)| records).collect()
}

fn memento_among<'a>(records: &[&'a Record]) -> Option<&'a Record> {
    records.iter().copied().rfind(|record| record.series() == "memento")
}

fn details(records: &[&Record], varying: &[&Setting]) -> Grid {
    let mut rows = Vec::new();
    for matchup in matchups(records) {
        for record in &matchup {
            let memento = memento_among(&matchup).filter(|_| record.series() != "memento");
            let settings =
                varying.iter().map(|setting| (setting.text)(record)).chain([Some(record.series())]);
            rows.push(
                settings
                    .chain(COLUMNS.iter().map(|column| (column.text)(record, memento)))
                    .collect::<Vec<_>>(),
            );
        }
    }
    let headings = varying.iter().map(|setting| (setting.heading, false)).chain([("filter", false)]);
    let headings: Vec<_> = headings.chain(COLUMNS.iter().map(|column| (column.heading, true))).collect();
    let shown: Vec<usize> =
        (0..headings.len()).filter(|&index| rows.iter().any(|row| row[index].is_some())).collect();
    let has_ratios = rows.iter().flatten().flatten().any(|cell| cell.ends_with("×)"));
    Grid {
        caption: if has_ratios {
            "All measurements, with ratios to memento in brackets"
        } else {
            "All measurements"
        }
        .into(),
        columns: shown.iter().map(|&index| (headings[index].0.into(), headings[index].1)).collect(),
        rows: rows
            .iter()
            .map(|row| shown.iter().map(|&index| row[index].clone().unwrap_or_default()).collect())
            .collect(),
    }
}

/// Each filter's mean query time beside Memento's, over the settings under which both ran.
fn summary(records: &[&Record]) -> Option<Grid> {
    let mut times = Vec::new();
    for matchup in matchups(records) {
        let memento = memento_among(&matchup).and_then(|record| record.ns_per_query);
        times.extend(
            matchup.iter().filter_map(|record| Some((record.series(), record.ns_per_query?, memento?))),
        );
    }
    let row = |(name, times): (String, Vec<(String, f64, f64)>)| {
        let (ours, memento) =
            times.iter().fold((0.0, 0.0), |sums, (_, ours, memento)| (sums.0 + ours, sums.1 + memento));
        vec![
            name,
            short(ours / times.len() as f64),
            ratio(Some(ours), Some(memento)).unwrap_or_default(),
            times.len().to_string(),
        ]
    };
    let rows: Vec<_> = group_by(times, |(name, ..)| name.clone()).into_iter().map(row).collect();
    let columns = [("filter", false), ("query ns", true), ("against memento", true), ("settings", true)];
    (rows.len() > 1 && records.len() > rows.len()).then(|| Grid {
        caption: "Mean query time".into(),
        columns: columns.map(|(heading, numeric)| (heading.into(), numeric)).into(),
        rows,
    })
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
        let parts = [
            record.cpu.clone(),
            record.cores.map(|cores| format!("{cores} cores")),
            record.cpu_path.as_ref().map(|path| format!("{path} code path")),
            record.version.as_ref().map(|version| format!("memento {version}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    };
    group_by(records, |record| describe(record))
        .into_iter()
        .map(|(line, _)| line)
        .filter(|line| !line.is_empty())
        .collect()
}
