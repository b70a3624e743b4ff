//! The true answers to ranges.

use rayon::prelude::*;

/// Sorted keys, with a radix index that spares most of a binary search.
pub struct Truth<'a> {
    pub keys: &'a [u64],
    starts: Vec<usize>,
    shift: u32,
}

impl<'a> Truth<'a> {
    pub fn new(keys: &'a [u64]) -> Self {
        let first = keys.first().copied().unwrap_or(0);
        let last = keys.last().copied().unwrap_or(0);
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
}
