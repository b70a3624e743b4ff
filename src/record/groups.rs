//! What is measured together. A record has all of a group's fields or none.

use super::Record;
use super::statistics::binomial_interval;

pub struct Size {
    pub bytes: u64,
    pub keys: u64,
}

#[derive(Default)]
pub struct Accuracy {
    pub queries: u64,
    /// Of `queries`, those that hold no key.
    pub empty: u64,
    /// How many unrelated queries those are worth.
    pub independent: f64,
    pub false_positives: u64,
    pub false_negatives: u64,
}

/// The inserts of one stage.
pub struct Growth {
    pub ns_per_insert: f64,
    pub peak_bits_per_key: f64,
}

impl From<Size> for Record {
    fn from(Size { bytes, keys }: Size) -> Self {
        let bits_per_key = (keys > 0).then(|| bytes as f64 * 8.0 / keys as f64);
        Self { keys: Some(keys), size_bytes: Some(bytes), bits_per_key, ..Self::default() }
    }
}

impl Accuracy {
    pub fn of(answers: impl Iterator<Item = bool>, holds_key: &[bool], independent: f64) -> Self {
        let mut counts = [[0; 2]; 2];
        answers
            .zip(holds_key)
            .for_each(|(answer, &holds)| counts[usize::from(holds)][usize::from(answer)] += 1);
        let [[rejected, false_positives], [false_negatives, _]] = counts;
        Self {
            queries: holds_key.len() as u64,
            empty: rejected + false_positives,
            independent,
            false_positives,
            false_negatives,
        }
    }
}

impl From<Accuracy> for Record {
    fn from(Accuracy { queries, empty, independent, false_positives, false_negatives }: Accuracy) -> Self {
        let rate = |value: f64| (empty > 0).then_some(value);
        let (low, high) =
            binomial_interval(false_positives as f64 * independent / empty.max(1) as f64, independent);
        Self {
            queries: Some(queries),
            empty_queries: Some(empty),
            independent_queries: rate(super::rounded(independent)),
            false_positives: Some(false_positives),
            false_negatives: Some(false_negatives),
            fpr: rate(false_positives as f64 / empty as f64),
            fpr_low: rate(low),
            fpr_high: rate(high),
            fpr_covers: (empty > 0).then(|| "the mean over all seeds".into()),
            ..Self::default()
        }
    }
}

impl From<Growth> for Record {
    fn from(growth: Growth) -> Self {
        Self {
            ns_per_insert: Some(growth.ns_per_insert),
            peak_bits_per_key: Some(growth.peak_bits_per_key),
            ..Self::default()
        }
    }
}
