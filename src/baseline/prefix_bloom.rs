//! A Bloom filter of key prefixes, as key-value stores use for range scans today.
//!
//! A range is looked up by the prefixes that it touches, so one near a key is always a positive.

use anyhow::Result;

use super::bloom::BlockedBloom;
use super::{Budget, MAX_PROBES, RangeFilter};

pub struct PrefixBloom {
    prefixes: BlockedBloom,
    dropped_bits: u32,
}

impl PrefixBloom {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Self {
        let dropped_bits = budget.range_bits();
        let distinct = keys.chunk_by(|a, b| a >> dropped_bits == b >> dropped_bits).count();
        let mut prefixes = BlockedBloom::new(distinct, budget.bits_per_key * keys.len() as f64, budget.seed);
        prefixes.extend(keys.iter().map(|key| key >> dropped_bits));
        Self { prefixes, dropped_bits }
    }
}

impl RangeFilter for PrefixBloom {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        let (first, last) = (low >> self.dropped_bits, high >> self.dropped_bits);
        last - first >= MAX_PROBES || (first..=last).any(|prefix| self.prefixes.contains(prefix))
    }

    fn size_bytes(&self) -> u64 {
        self.prefixes.size_bytes()
    }

    fn insert_each(&mut self, keys: &[u64]) -> Result<()> {
        keys.iter().for_each(|key| self.prefixes.insert(key >> self.dropped_bits));
        Ok(())
    }
}
