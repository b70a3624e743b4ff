//! Formats of services that track benchmarks over time.

use anyhow::Result;
use serde_json::{Map, Value, json};

use crate::record::{Measure, Record, Rule, group_by};

/// A measure's value, and the interval of a rate or the extremes of a time's rounds.
struct Tracked {
    measure: &'static Measure,
    value: f64,
    interval: Option<[f64; 2]>,
}

fn tracked(record: &Record) -> Vec<Tracked> {
    let track = |measure: &'static Measure| {
        let interval = match measure.rule {
            Rule::Rate => record.fpr_low.zip(record.fpr_high).map(<[f64; 2]>::from),
            _ => record.extremes_of(measure.field),
        };
        let value = (measure.get)(record)?;
        Some(Tracked {
            measure,
            value,
            interval: interval.map(|[low, high]| [low.min(value), high.max(value)]),
        })
    };
    Measure::judged().filter_map(track).collect()
}

/// Each benchmark's name, and the measures of its last record. Of benchmarks that share a tracked name, the last
/// keeps it, and so its history. The others get all that tells them apart.
fn benchmarks(records: &[Record]) -> Vec<(String, Vec<Tracked>)> {
    let mut all = Vec::new();
    for (name, namesakes) in
        group_by(records.iter().filter(|record| record.status.is_none()), |record| record.tracked_name())
    {
        let last = namesakes[namesakes.len() - 1];
        for (_, same) in group_by(namesakes, |record| (record.benchmark(), record.machine())) {
            let mut record = same[same.len() - 1].clone();
            record.false_negatives = same.iter().filter_map(|record| record.false_negatives).max();
            let own_name = match (record.benchmark() == last.benchmark(), record.machine() == last.machine())
            {
                (true, true) => name.clone(),
                (false, true) => format!("{name} ({})", record.asked()),
                _ => {
                    format!("{name} ({})", format!("{} on {}", record.asked(), record.machine_name()).trim())
                }
            };
            all.push((own_name, tracked(&record)));
        }
    }
    all
}

/// The action takes smaller for better, so a speed-up is left out.
pub fn github(records: &[Record]) -> Result<String> {
    let mut entries = Vec::new();
    for (name, measures) in benchmarks(records) {
        for Tracked { measure, value, interval } in
            measures.into_iter().filter(|tracked| !tracked.measure.is_more_better)
        {
            let mut entry =
                json!({ "name": format!("{name}: {}", measure.field), "unit": measure.unit, "value": value });
            if let Some([low, high]) = interval {
                entry["range"] =
                    format!("± {}", crate::record::rounded((high - value).max(value - low))).into();
            }
            entries.push(entry);
        }
    }
    Ok(serde_json::to_string_pretty(&entries)? + "\n")
}

pub fn bencher(records: &[Record]) -> Result<String> {
    let measure = |Tracked { measure, value, interval }: Tracked| {
        let metric = interval.map_or(
            json!({ "value": value }),
            |[low, high]| json!({ "value": value, "lower_value": low, "upper_value": high }),
        );
        (measure.field.replace('_', "-"), metric)
    };
    let benchmark = |(name, measures): (String, Vec<Tracked>)| {
        (name, Value::Object(measures.into_iter().map(measure).collect()))
    };
    Ok(serde_json::to_string_pretty(&benchmarks(records).into_iter().map(benchmark).collect::<Map<_, _>>())?
        + "\n")
}
