//! Rosetta (Luo et al., SIGMOD 2020): a Bloom filter for each prefix length.
//!
//! A range is cut into dyadic intervals, and a positive is doubted by asking for its two halves,
//! down to whole keys. Memory is shared among the levels to suit a sample of the queries.

use anyhow::Result;

use super::bloom::Bloom;
use super::{Budget, MAX_PROBES, RangeFilter};

/// The paper has no limit on a query's probes. This one keeps a range of billions from taking hours, and
/// no range of up to two million keys can reach it.
const MAX_DOUBTS: u64 = 1 << 22;

pub struct Rosetta {
    /// `levels[i]` holds the keys without their low `i` bits.
    levels: Vec<Bloom>,
}

/// The level and the prefix of each dyadic interval of a range, none above the level `top`.
#[inline(always)]
fn intervals(low: u64, high: u64, top: u32) -> impl Iterator<Item = (usize, u64)> {
    let mut next = Some(low);
    std::iter::from_fn(move || {
        let low = next?;
        let level = low.trailing_zeros().min((high - low).saturating_add(1).ilog2()).min(top);
        next = low.checked_add(1 << level).filter(|&next| next <= high);
        Some((level as usize, low >> level))
    })
}

/// The distinct prefixes at each level.
fn prefix_counts(keys: &[u64], top: u32) -> Vec<usize> {
    let mut differing = [0; 65];
    keys.windows(2).for_each(|pair| differing[(64 - (pair[0] ^ pair[1]).leading_zeros()) as usize] += 1);
    (0..=top as usize).map(|level| 1 + differing[level + 1..].iter().sum::<usize>()).collect()
}

/// The bits for each level. They move from level to level, in ever smaller portions, while that
/// lowers the false positives to expect on the sample's intervals.
pub fn share_memory(keys: &[u64], budget: Budget, sample: &[[u64; 2]]) -> Vec<f64> {
    let prefixes = prefix_counts(keys, budget.range_bits());
    let mut asked = vec![0.0; prefixes.len()];
    let pieces =
        |&[low, high]: &[u64; 2]| intervals(low, high, budget.range_bits()).take(MAX_PROBES as usize);
    sample.iter().flat_map(pieces).for_each(|(level, _)| asked[level] += 1.0);
    let errors = |bits: &[f64]| {
        let (mut passing, mut errors) = (1.0, 0.0);
        for level in 0..bits.len() {
            passing = Bloom::rate(bits[level] / prefixes[level] as f64) * passing * (2.0 - passing);
            errors += asked[level] * passing;
        }
        errors
    };
    let total = budget.bits_per_key * keys.len() as f64;
    let mut bits = vec![total / prefixes.len() as f64; prefixes.len()];
    for portion in (2..10).map(|halvings| total / f64::from(1 << halvings)) {
        let moved = |bits: &[f64], pair: usize| {
            let (mut bits, from, to) = (bits.to_vec(), pair / bits.len(), pair % bits.len());
            let portion = portion.min(bits[from]);
            bits[from] -= portion;
            bits[to] += portion;
            bits
        };
        while let Some(better) = (0..bits.len().pow(2))
            .map(|pair| moved(&bits, pair))
            .find(|moved| errors(moved) < 0.999 * errors(&bits))
        {
            bits = better;
        }
    }
    bits
}

impl Rosetta {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget, bits: &[f64]) -> Self {
        let prefixes = prefix_counts(keys, budget.range_bits());
        let level = |level: usize| {
            let mut bloom = Bloom::new(prefixes[level], bits[level], budget.seed.wrapping_add(level as u64));
            bloom.extend(keys.iter().map(|key| key >> level));
            bloom
        };
        Self { levels: (0..bits.len()).map(level).collect() }
    }

    /// Whether some key under `prefix` passes every level from `level` down.
    fn doubt(&self, level: usize, prefix: u64, probes_left: &mut u64) -> bool {
        if *probes_left == 0 {
            return true;
        }
        *probes_left -= 1;
        let passes = self.levels[level].contains(prefix);
        let Some(below) = level.checked_sub(1).filter(|_| passes) else { return passes };
        self.levels[below].prefetch(2 * prefix + 1);
        self.doubt(below, 2 * prefix, probes_left) || self.doubt(below, 2 * prefix + 1, probes_left)
    }
}

impl RangeFilter for Rosetta {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        let (top, mut probes_left) = (self.levels.len() as u32 - 1, MAX_DOUBTS);
        (high - low) >> top >= MAX_PROBES
            || intervals(low, high, top).any(|(level, prefix)| self.doubt(level, prefix, &mut probes_left))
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
