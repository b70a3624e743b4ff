//! From the records of a benchmark's rounds to its one record.

use std::collections::BTreeMap;

use super::Record;
use super::latency::Latencies;
use super::measures::{Clock, MEASURES};
use super::statistics::{median, quantile};

/// For each timed field, its value in each round.
pub type Samples = BTreeMap<String, Vec<f64>>;

type Field = (&'static str, fn(&Record) -> Option<f64>, fn(&mut Record, f64));

/// The fixed work that is timed in the same rounds as the measures.
const REFERENCES: [Field; 3] = [
    ("reference_ns", |record| record.reference_ns, |record, ns| record.reference_ns = Some(ns)),
    ("floor_ns", |record| record.floor_ns, |record, ns| record.floor_ns = Some(ns)),
    ("latency_ns", |record| record.latency_ns, |record, ns| record.latency_ns = Some(ns)),
];

/// Five significant digits are more than any clock gives, and keep the records short.
pub fn rounded(value: f64) -> f64 {
    format!("{value:.4e}").parse().unwrap_or(value)
}

/// Each value of `above` over that of `below` in the same round.
pub fn ratios_by_round(above: &[f64], below: &[f64]) -> Vec<f64> {
    above.iter().zip(below).map(|(above, below)| above / below).filter(|ratio| ratio.is_finite()).collect()
}

impl Record {
    /// A field's value in each round. Records from before samples were kept have none.
    pub fn samples_of(&self, field: &str) -> &[f64] {
        self.samples.as_ref().and_then(|samples| samples.get(field)).map_or(&[], Vec::as_slice)
    }

    /// The record of some rounds: the median and the samples of each time, the percentiles of all their queries
    /// together, and the most false negatives. All else is the last round's. A round that was not measured stands
    /// for all, with the false negatives of those before it.
    pub fn of_rounds(rounds: &[Record]) -> Record {
        let false_negatives = rounds.iter().filter_map(|round| round.false_negatives).max();
        if let Some(unmeasured) = rounds.iter().find(|round| round.status.is_some()) {
            return Record { false_negatives, ..unmeasured.clone() };
        }
        let mut record = rounds.last().cloned().unwrap_or_default();
        let timed = MEASURES.iter().filter(|measure| measure.clock().is_some() || measure.unit == "ns");
        let mut samples = Samples::new();
        for (field, get, set) in
            timed.map(|measure| (measure.field, measure.get, measure.set)).chain(REFERENCES)
        {
            let values: Vec<f64> = rounds.iter().filter_map(get).collect();
            if let Some(middle) = median(&values) {
                set(&mut record, middle);
                samples.insert(field.into(), values.into_iter().map(rounded).collect());
            }
        }
        record =
            Record { rounds: Some(rounds.len() as u64), samples: Some(samples), false_negatives, ..record };
        let over =
            |above: &str, below: &str| ratios_by_round(record.samples_of(above), record.samples_of(below));
        let relative = over("ns_per_query", "reference_ns");
        let quartiles = quantile(&relative, 0.25).zip(quantile(&relative, 0.75)).zip(median(&relative));
        let derived = Record {
            batch_floor_ratio: median(&over("batch_ns_per_query", "floor_ns")),
            time_spread: quartiles.map(|((low, high), middle)| (high - low) / (2.0 * middle)),
            ..Latencies::of(rounds).into()
        };
        derived.or(&record)
    }

    /// This record with its ratios to the times that Memento took in the same rounds.
    pub fn beside(self, memento: &Record) -> Record {
        let over = |field: &str| ratios_by_round(self.samples_of(field), memento.samples_of(field));
        let main = over(if self.ns_per_query.is_some() { "ns_per_query" } else { "build_ns_per_key" });
        Record {
            time_ratio: median(&main),
            time_ratio_low: quantile(&main, 0.0),
            time_ratio_high: quantile(&main, 1.0),
            insert_time_ratio: median(&over("ns_per_insert")),
            delete_time_ratio: median(&over("ns_per_delete")),
            ..self
        }
    }

    /// The least and the greatest value of a field in any round.
    pub fn extremes_of(&self, field: &str) -> Option<[f64; 2]> {
        Some([quantile(self.samples_of(field), 0.0)?, quantile(self.samples_of(field), 1.0)?])
    }

    /// Whether a mean time is that of an earlier record's rounds, as the build of a filter that several workloads share is.
    pub fn repeats(&self, measure: &super::Measure) -> bool {
        measure.clock() == Some(Clock::Mean)
            && self.samples.is_some()
            && self.samples_of(measure.field).is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Status;

    #[test]
    fn every_timed_measure_keeps_its_samples_and_their_median() {
        let round = |value: f64| {
            let mut record = Record::default();
            MEASURES.iter().for_each(|measure| (measure.set)(&mut record, value));
            record
        };
        let record = Record::of_rounds(&[round(9.0), round(2.0), round(1.0)]);
        for measure in MEASURES.iter().filter(|measure| measure.clock().is_some()) {
            assert_eq!(
                ((measure.get)(&record), record.samples_of(measure.field)),
                (Some(2.0), &[9.0, 2.0, 1.0][..])
            );
        }
        assert_eq!((record.rounds, record.false_negatives), (Some(3), Some(9)));
        let failed = Record::of_rounds(&[round(9.0), Record::unmeasured(Status::Failed, "crashed")]);
        assert_eq!((failed.status, failed.false_negatives), (Some(Status::Failed), Some(9)));
    }
}
