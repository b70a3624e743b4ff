//! Ranges with their true answers.

use rayon::prelude::*;

use super::queries::Queries;
use crate::keys::{RangeBatch, SortedKeys, Truth};

#[cfg(test)]
impl Truth<'_> {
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
    let ranges = corpus.alike(ranges);
    let truth = Truth::new(&corpus.numbers);
    let mut holds_key: Vec<bool> = ranges.numbers.par_iter().map(|&range| truth.holds(range)).collect();
    holds_key
        .par_extend(ranges.ends.pairs().par_iter().map(|[low, high]| !corpus.within(low, high).is_empty()));
    Queries { holds_key, ..Queries::default() }.with_ranges(ranges, &corpus.space)
}
