//! The true answers to ranges.

use rayon::prelude::*;

use super::queries::Queries;
use crate::keys::{RangeBatch, SortedKeys};

/// Sorted keys, with a radix index that spares most of a binary search.
pub struct Truth<'a> {
    pub keys: &'a [u64],
    starts: Vec<usize>,
    shift: u32,
}

impl<'a> Truth<'a> {
    pub fn new(keys: &'a [u64]) -> Self {
        let (first, last) = (keys.first().copied().unwrap_or(0), keys.last().copied().unwrap_or(0));
        let shift =
            (u64::BITS - (last - first).leading_zeros()).saturating_sub((keys.len() / 512).max(2).ilog2());
        let start = |bucket| keys.partition_point(|key| (key - first) >> shift < bucket);
        Self { keys, starts: (0..=((last - first) >> shift) + 1).into_par_iter().map(start).collect(), shift }
    }

    /// The keys from `low` on.
    pub fn from(&self, low: u64) -> &'a [u64] {
        let bucket = low.saturating_sub(self.keys.first().copied().unwrap_or(0)) >> self.shift;
        match self.starts.get(bucket as usize..) {
            Some(&[start, end, ..]) => {
                &self.keys[start + self.keys[start..end].partition_point(|&key| key < low)..]
            }
            _ => &[],
        }
    }

    pub fn holds(&self, [low, high]: [u64; 2]) -> bool {
        self.from(low).first().is_some_and(|&key| key <= high)
    }

    #[cfg(test)]
    pub fn answer(&self, ranges: Vec<[u64; 2]>) -> Queries {
        Queries {
            holds_key: ranges.par_iter().map(|&range| self.holds(range)).collect(),
            ranges,
            ..Queries::default()
        }
    }
}

/// Ranges that were read from files, with their true answers.
pub fn answered(corpus: &SortedKeys, ranges: RangeBatch) -> Queries {
    let (ranges, truth) = (corpus.alike(ranges), Truth::new(&corpus.numbers));
    let mut holds_key: Vec<bool> = ranges.numbers.par_iter().map(|&range| truth.holds(range)).collect();
    holds_key
        .par_extend(ranges.ends.pairs().par_iter().map(|[low, high]| !corpus.within(low, high).is_empty()));
    Queries { holds_key, ..Queries::default() }.with_ranges(ranges, &corpus.space)
}
