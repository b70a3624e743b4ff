//! Grafite (Costa, Ferragina and Vinciguerra, SIGMOD 2024).
//!
//! The key space is cut into intervals as long as a reduced universe, and each is rotated into it
//! by a hash. Nearby keys stay nearby, so a range is a successor search in an Elias-Fano sequence.

use super::succinct::Sequence;
use super::{Budget, RangeFilter, elias_fano_shape, hash, reduce};

pub struct Grafite {
    codes: Sequence,
    keys: usize,
    universe: u64,
    seed: u64,
}

#[inline(always)]
fn rotate(interval: u64, offset: u64, universe: u64, seed: u64) -> u64 {
    let code = reduce(hash(interval, seed), universe) + offset;
    code.min(code.wrapping_sub(universe))
}

impl Grafite {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Self {
        let (low_bits, buckets_per_key) =
            elias_fano_shape(budget.bits_per_key - Sequence::INDEX_BITS, Sequence::INDEX_BITS);
        let universe =
            ((keys.len() as f64 * buckets_per_key * f64::from(low_bits).exp2()) as u64).min(1 << 62);
        let mut codes: Vec<u64> =
            keys.iter().map(|key| rotate(key / universe, key % universe, universe, budget.seed)).collect();
        codes.sort_unstable();
        codes.dedup();
        Self { codes: Sequence::new(&codes, universe), keys: keys.len(), universe, seed: budget.seed }
    }

    /// Asks about `span + 1` keys of one interval.
    #[inline(always)]
    fn holds(&self, interval: u64, offset: u64, span: u64) -> bool {
        let low = rotate(interval, offset, self.universe, self.seed);
        self.codes.meets(low, low + span)
            || low + span >= self.universe && self.codes.meets(0, low + span - self.universe)
    }
}

impl RangeFilter for Grafite {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        let (interval, offset, span) = (low / self.universe, low % self.universe, high - low);
        let to_end = self.universe - 1 - offset;
        span >= self.universe
            || self.holds(interval, offset, span.min(to_end))
            || span > to_end && self.holds(interval + 1, 0, span - to_end - 1)
    }

    fn size_bytes(&self) -> u64 {
        self.codes.size_bytes
    }

    fn fpr_bound(&self, length: u64) -> Option<f64> {
        Some((self.keys as f64 * length as f64 / self.universe as f64).min(1.0))
    }
}
