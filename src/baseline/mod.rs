//! The filters that Memento is compared with, each written from its paper, behind one trait.

mod bloom;
mod grafite;
mod prefix_bloom;
mod rosetta;
mod rsqf;
mod snarf;
#[cfg(test)]
mod tests;

use anyhow::{Result, bail, ensure};

/// A filter that answers a range by probing its pieces says "maybe" past this many.
const MAX_PROBES: u64 = 4096;

pub trait RangeFilter: Sync {
    /// Whether a key may lie in `low..=high`.
    fn may_contain(&self, low: u64, high: u64) -> bool;

    fn size_bytes(&self) -> u64;

    /// Answers the ranges with a call each.
    fn answer_each(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        with_fast_bit_instructions(
            #[inline(always)]
            || {
                for (&[low, high], answer) in ranges.iter().zip(answers) {
                    *answer = self.may_contain(low, high);
                }
            },
        );
    }

    /// A bound on the false positive rate for ranges of `length`, if there is one for any keys.
    fn fpr_bound(&self, _length: u64) -> Option<f64> {
        None
    }

    /// Adds the keys with a call each.
    fn insert_each(&mut self, _keys: &[u64]) -> Result<()> {
        bail!("this filter is static: it takes no inserts")
    }
}

/// What a baseline is built for.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub bits_per_key: f64,
    pub max_range: u64,
    pub seed: u64,
}

impl Budget {
    /// Low bits that a range of the greatest length spans.
    fn range_bits(&self) -> u32 {
        (u64::BITS - self.max_range.saturating_sub(1).leading_zeros()).min(63)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Baseline {
    Grafite,
    Rosetta,
    Snarf,
    PrefixBloom,
    Rsqf,
}

impl Baseline {
    pub const ALL: [Self; 5] = [Self::Grafite, Self::Rosetta, Self::Snarf, Self::PrefixBloom, Self::Rsqf];

    pub fn name(self) -> &'static str {
        match self {
            Self::Grafite => "grafite",
            Self::Rosetta => "rosetta",
            Self::Snarf => "snarf",
            Self::PrefixBloom => "prefix-bloom",
            Self::Rsqf => "rsqf",
        }
    }

    pub fn takes_inserts(self) -> bool {
        matches!(self, Self::Rosetta | Self::Snarf | Self::PrefixBloom)
    }

    pub fn departure(self) -> Option<&'static str> {
        None
    }
    pub fn tune(self, _: &[u64], _: Budget, _: &[[u64; 2]]) -> Option<()> {
        None
    }
    /// Builds on `keys`, which are sorted.
    pub fn build(self, keys: &[u64], budget: Budget, _: Option<&()>) -> Result<Box<dyn RangeFilter>> {
        ensure!(!keys.is_empty(), "{} needs at least one key", self.name());
        ensure!(
            budget.bits_per_key >= 4.0,
            "{} needs at least 4 bits per key; raise --bits-per-key",
            self.name()
        );
        with_fast_bit_instructions(
            #[inline(always)]
            || -> Result<Box<dyn RangeFilter>> {
                Ok(match self {
                    Self::Grafite => Box::new(grafite::Grafite::new(keys, budget)),
                    Self::Rosetta => Box::new(rosetta::Rosetta::new(keys, budget)),
                    Self::Snarf => Box::new(snarf::Snarf::new(keys, budget)),
                    Self::PrefixBloom => Box::new(prefix_bloom::PrefixBloom::new(keys, budget)),
                    Self::Rsqf => Box::new(rsqf::Rsqf::new(keys, budget)?),
                })
            },
        )
    }
}

/// Gives the baselines the instructions that Memento's fast path has.
#[inline(always)]
fn with_fast_bit_instructions<R>(body: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
    {
        #[target_feature(enable = "popcnt,bmi1,bmi2")]
        fn enabled<R>(body: impl FnOnce() -> R) -> R {
            body()
        }
        // SAFETY: all three features were just detected.
        return unsafe { enabled(body) };
    }
    body()
}

#[inline(always)]
fn hash(value: u64, seed: u64) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(&value.to_le_bytes(), seed)
}

/// Maps a hash to `0..limit`.
#[inline(always)]
fn reduce(hash: u64, limit: u64) -> u64 {
    ((u128::from(hash) * u128::from(limit)) >> 64) as u64
}

/// For an Elias-Fano code of `bits` per key whose index costs `index` per bucket: the width of the
/// low parts, and the buckets per key, from 1 to 2.
fn elias_fano_shape(bits: f64, index: f64) -> (u32, f64) {
    let low_bits = (bits - 2.0 - index).floor().clamp(0.0, 40.0);
    (low_bits as u32, ((bits - low_bits - 1.0) / (1.0 + index)).clamp(1.0, 1.999))
}
