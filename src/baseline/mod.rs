//! The filters that Memento is compared with, each written from its paper, behind one trait.

mod bloom;
mod grafite;
mod oasis;
mod prefix_bloom;
mod proteus;
mod rencoder;
mod roaring;
mod rosetta;
mod rsqf;
mod snarf;
mod succinct;
mod surf;
#[cfg(test)]
mod tests;
mod trie;

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};

use crate::cpu::{Cpu, vectorized};

/// A filter that answers a range by probing its pieces says "maybe" past this many.
const MAX_PROBES: u64 = 4096;

pub trait RangeFilter: Send + Sync {
    /// Whether a key may lie in `low..=high`.
    fn may_contain(&self, low: u64, high: u64) -> bool;

    fn size_bytes(&self) -> u64;

    /// Answers the ranges with a call each.
    fn answer_each(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        vectorized!(Cpu::current(), {
            for (&[low, high], answer) in ranges.iter().zip(answers) {
                *answer = self.may_contain(low, high);
            }
        });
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
    Surf,
    Rencoder,
    Proteus,
    Oasis,
    PrefixBloom,
    Rsqf,
    Roaring,
}

/// What a baseline has learnt from a sample of the queries.
#[derive(PartialEq)]
pub enum Tuning {
    Rosetta(Vec<f64>),
    Proteus(proteus::Design),
}

impl Baseline {
    pub const ALL: [Self; 10] = [
        Self::Grafite,
        Self::Rosetta,
        Self::Snarf,
        Self::Surf,
        Self::Rencoder,
        Self::Proteus,
        Self::Oasis,
        Self::PrefixBloom,
        Self::Rsqf,
        Self::Roaring,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Grafite => "grafite",
            Self::Rosetta => "rosetta",
            Self::Snarf => "snarf",
            Self::Surf => "surf",
            Self::Rencoder => "rencoder",
            Self::Proteus => "proteus",
            Self::Oasis => "oasis",
            Self::PrefixBloom => "prefix-bloom",
            Self::Rsqf => "rsqf",
            Self::Roaring => "roaring",
        }
    }

    pub fn takes_inserts(self) -> bool {
        matches!(self, Self::Rosetta | Self::Snarf | Self::Rencoder | Self::PrefixBloom)
    }

    /// Where its results are known to differ from those of its authors' code.
    pub fn departure(self) -> Option<&'static str> {
        match self {
            Self::Rosetta => Some("errs less than its authors' program at L = 32, and is slower at L = 1024"),
            Self::Surf => {
                Some("its authors' program reports 8 more bits per key, and errs less on near points")
            }
            Self::Rencoder => Some(
                "its bitmap trees start at multiples of four bits, which was calibrated on its authors' program; it errs twice as often as that on points near keys",
            ),
            Self::Proteus => Some("errs less than its authors' program on points near keys"),
            Self::Oasis => {
                Some("it reckons Proteus as a Bloom filter when it chooses the intervals that go there")
            }
            _ => None,
        }
    }

    /// Without a `sample`, it expects ranges of the greatest length that start just after keys.
    pub fn tune(self, keys: &[u64], budget: Budget, sample: &[[u64; 2]]) -> Option<Tuning> {
        let after = |key: &u64| [key.saturating_add(1), key.saturating_add(budget.max_range)];
        let sample = || match sample {
            [] => keys.iter().step_by(keys.len() / 1000 + 1).map(after).collect(),
            _ => Cow::Borrowed(sample),
        };
        match self {
            _ if keys.is_empty() => None,
            Self::Rosetta => Some(Tuning::Rosetta(rosetta::share_memory(keys, budget, &sample()))),
            Self::Proteus => Some(Tuning::Proteus(proteus::Design::choose(keys, budget, &sample()))),
            _ => None,
        }
    }

    /// Builds on `keys`, which are sorted, with what [`Baseline::tune`] has given for them.
    pub fn build(
        self,
        keys: &[u64],
        budget: Budget,
        tuning: Option<&Tuning>,
    ) -> Result<Box<dyn RangeFilter>> {
        ensure!(!keys.is_empty(), "{} needs at least one key", self.name());
        ensure!(
            budget.bits_per_key >= 4.0 || self == Self::Roaring,
            "{} needs at least 4 bits per key; raise --bits-per-key",
            self.name()
        );
        vectorized!(Cpu::current(), {
            let filter: Box<dyn RangeFilter> = match (self, tuning) {
                (_, Some(Tuning::Rosetta(bits))) => Box::new(rosetta::Rosetta::new(keys, budget, bits)),
                (_, Some(Tuning::Proteus(design))) => Box::new(proteus::Proteus::new(keys, budget, *design)),
                (Self::Rosetta | Self::Proteus, None) => unreachable!("these are tuned first"),
                (Self::Grafite, _) => Box::new(grafite::Grafite::new(keys, budget)),
                (Self::Snarf, _) => Box::new(snarf::Snarf::new(keys, budget)),
                (Self::Surf, _) => Box::new(surf::Surf::new(keys, budget)),
                (Self::Rencoder, _) => Box::new(rencoder::Rencoder::new(keys, budget)),
                (Self::Oasis, _) => Box::new(oasis::Oasis::new(keys, budget)),
                (Self::PrefixBloom, _) => Box::new(prefix_bloom::PrefixBloom::new(keys, budget)),
                (Self::Roaring, _) => Box::new(roaring::Roaring::new(&distinct(keys, 0))),
                (Self::Rsqf, _) => Box::new(rsqf::Rsqf::new(keys, budget)?),
            };
            Ok(filter)
        })
    }
}

/// Sorted keys with their low `dropped_bits` cleared, each once.
fn distinct(keys: &[u64], dropped_bits: u32) -> Cow<'_, [u64]> {
    if dropped_bits == 0 && keys.is_sorted_by(|a, b| a < b) {
        return keys.into();
    }
    let mut cleared: Vec<u64> = keys.iter().map(|key| key >> dropped_bits << dropped_bits).collect();
    cleared.dedup();
    cleared.into()
}

/// Each value with the one that comes some places later, whose words a build can prefetch meanwhile.
#[inline(always)]
fn with_later(values: impl Iterator<Item = u64> + Clone, places: usize) -> impl Iterator<Item = (u64, u64)> {
    let mut later = values.clone().skip(places);
    values.map(move |value| (value, later.next().unwrap_or(value)))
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
