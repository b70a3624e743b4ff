//! Formats of services that track benchmarks over time. In both, smaller is better.

use anyhow::Result;
use serde_json::{Map, Value, json};

use crate::record::Record;
use crate::report::group_by;

const MEASURES: [(&str, &str); 10] = [
    ("bits_per_key", "bits/key"),
    ("fpr", "false positives/query"),
    ("ns_per_query", "ns"),
    ("batch_ns_per_query", "ns"),
    ("build_ns_per_key", "ns"),
    ("ns_per_insert", "ns"),
    ("batch_ns_per_insert", "ns"),
    ("ns_per_delete", "ns"),
    ("batch_ns_per_delete", "ns"),
    ("pages_read", "pages"),
];

/// A field, its unit and its value.
type Measured = (&'static str, &'static str, f64);

/// Each benchmark's name, and the measures of its last record.
fn benchmarks(records: &[Record]) -> impl Iterator<Item = (String, Vec<Measured>)> {
    let measured =
        group_by(records.iter().filter(|record| record.status.is_none()), |record| record.identity());
    measured.into_iter().map(|(name, records)| {
        let fields = records[records.len() - 1].fields();
        (
            name,
            MEASURES
                .into_iter()
                .filter_map(|(field, unit)| Some((field, unit, fields.get(field)?.as_f64()?)))
                .collect(),
        )
    })
}

pub fn github(records: &[Record]) -> Result<String> {
    let mut entries = Vec::new();
    for (name, measures) in benchmarks(records) {
        entries.extend(measures.iter().map(|(field, unit, value)| json!({ "name": format!("{name}: {field}"), "unit": unit, "value": value })));
    }
    Ok(serde_json::to_string_pretty(&entries)? + "\n")
}

pub fn bencher(records: &[Record]) -> Result<String> {
    let measure = |(field, _, value): Measured| (field.replace('_', "-"), json!({ "value": value }));
    let benchmark = |(name, measures): (String, Vec<Measured>)| {
        (name, Value::Object(measures.into_iter().map(measure).collect()))
    };
    Ok(serde_json::to_string_pretty(&benchmarks(records).map(benchmark).collect::<Map<_, _>>())? + "\n")
}
