//! Rosetta (Luo et al., SIGMOD 2020): a Bloom filter for each prefix length.
//!
//! A range is cut into dyadic intervals, and a positive is doubted by asking for its two halves,
//! down to whole keys. Memory follows the paper's first-cut rule, which needs no query sample: each
//! upper level gets a false positive rate of one half, and the bottom level gets the rest.

use anyhow::Result;

use super::bloom::Bloom;
use super::{Budget, MAX_PROBES, RangeFilter};

/// Bits per key that give a Bloom filter a false positive rate of one half.
const UPPER_LEVEL_BITS: f64 = std::f64::consts::LOG2_E;

pub struct Rosetta {
    /// `levels[i]` holds the keys without their low `i` bits.
    levels: Vec<Bloom>,
}

impl Rosetta {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Self {
        let uppers = f64::from(budget.range_bits());
        let upper_bits = UPPER_LEVEL_BITS.min(budget.bits_per_key / (uppers + 2.0));
        let level = |level: u32| {
            let bits = if level == 0 { budget.bits_per_key - uppers * upper_bits } else { upper_bits };
            let mut bloom =
                Bloom::new(keys.len(), bits * keys.len() as f64, budget.seed.wrapping_add(level.into()));
            keys.iter().for_each(|key| bloom.insert(key >> level));
            bloom
        };
        Self { levels: (0..=budget.range_bits()).map(level).collect() }
    }

    /// Whether some key under `prefix` passes every level from `level` down.
    fn doubt(&self, level: usize, prefix: u64, probes_left: &mut u64) -> bool {
        if *probes_left == 0 {
            return true;
        }
        *probes_left -= 1;
        self.levels[level].contains(prefix)
            && (level == 0
                || self.doubt(level - 1, 2 * prefix, probes_left)
                || self.doubt(level - 1, 2 * prefix + 1, probes_left))
    }
}

impl RangeFilter for Rosetta {
    #[inline(always)]
    fn may_contain(&self, mut low: u64, high: u64) -> bool {
        let mut probes_left = MAX_PROBES;
        loop {
            let fits = (high - low).saturating_add(1).ilog2();
            let level = low.trailing_zeros().min(fits).min(self.levels.len() as u32 - 1);
            if self.doubt(level as usize, low >> level, &mut probes_left) {
                return true;
            }
            match low.checked_add(1 << level) {
                Some(next) if next <= high => low = next,
                _ => return false,
            }
        }
    }

    fn size_bytes(&self) -> u64 {
        self.levels.iter().map(Bloom::size_bytes).sum()
    }

    fn insert_each(&mut self, keys: &[u64]) -> Result<()> {
        for key in keys {
            self.levels.iter_mut().enumerate().for_each(|(level, bloom)| bloom.insert(key >> level));
        }
        Ok(())
    }
}
