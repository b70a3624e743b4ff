//! The paper's query workloads. Their true answers come from the sorted keys, never from a filter.

use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::units::Lengths;
use crate::keys::{Rng, rng, write_sosd};
use crate::record::Record;

pub const DEFAULT_CORRELATION: f64 = 0.8;
/// Queries per chunk, each with a generator of its own, so that threads do not change the draw.
const CHUNK: usize = 1 << 14;
/// Draws allowed per empty range wanted.
const TRIES: usize = 32;
/// The real workload takes at most one in this many of the distinct keys.
const REAL_SHARE: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pattern {
    /// Empty ranges anywhere in the key space
    #[value(alias = "uncorrelated")]
    #[serde(alias = "uncorrelated")]
    Uniform,
    /// Empty ranges that start shortly after a key
    Correlated,
    /// Empty ranges that start at keys taken out of the set
    Real,
    /// Ranges that hold a key
    NonEmpty,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Workload {
    pub pattern: Pattern,
    pub lengths: Lengths,
    /// From 0 to 1: a correlated range starts within `2^(30·(1 − correlation))` of a key.
    pub correlation: f64,
    pub count: usize,
    pub seed: u64,
}

#[derive(Default)]
pub struct Queries {
    pub ranges: Vec<[u64; 2]>,
    /// Whether each range holds a key.
    pub holds_key: Vec<bool>,
    /// Sorted keys that the answers take to be gone from the set.
    pub removed: Vec<u64>,
    /// Why there are fewer ranges than were asked for.
    pub shortfall: Option<String>,
}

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

    pub fn answer(&self, ranges: Vec<[u64; 2]>) -> Queries {
        Queries {
            holds_key: ranges.par_iter().map(|&range| self.holds(range)).collect(),
            ranges,
            ..Queries::default()
        }
    }
}

impl Workload {
    pub fn describe(&self) -> Record {
        let name = clap::ValueEnum::to_possible_value(&self.pattern).map(|value| value.get_name().to_owned());
        Record {
            workload: name,
            range: Some(self.lengths.max),
            range_min: Some(self.lengths.min).filter(|&min| min < self.lengths.max),
            correlation: (self.pattern == Pattern::Correlated).then_some(self.correlation),
            ..Record::default()
        }
    }

    pub fn generate(&self, truth: &Truth) -> Queries {
        let mut queries = match self.pattern {
            Pattern::Real => self.real(truth),
            _ => {
                let chunks = (0..self.count.div_ceil(CHUNK)).into_par_iter();
                Queries {
                    ranges: chunks.flat_map_iter(|chunk| self.chunk(truth, chunk)).collect(),
                    ..Queries::default()
                }
            }
        };
        let found = queries.ranges.len();
        queries.holds_key = vec![self.pattern == Pattern::NonEmpty; found];
        let cause = match self.pattern {
            Pattern::Real if 2 * found >= queries.removed.len() => {
                "the real workload takes out at most 5% of the distinct keys"
            }
            _ => {
                "the keys are too dense to leave enough empty ranges; try a shorter --range, a lower --correlation or the uniform workload"
            }
        };
        queries.shortfall = (found < self.count)
            .then(|| format!("only {found} of {} queries of length {}: {cause}", self.count, self.lengths));
        queries
    }

    fn span(&self, rng: &mut Rng) -> u64 {
        rng.random_range(self.lengths.min..=self.lengths.max) - 1
    }

    fn chunk(&self, truth: &Truth, chunk: usize) -> Vec<[u64; 2]> {
        let mut rng = rng(self.seed, "queries", chunk as u64);
        let wanted = CHUNK.min(self.count - chunk * CHUNK);
        let reach = (30.0 * (1.0 - self.correlation)).exp2().round() as u64;
        let draw = |rng: &mut Rng| {
            let span = self.span(rng);
            if self.pattern == Pattern::Uniform {
                let low = rng.random_range(0..=u64::MAX - span);
                return Some([low, low + span]).filter(|&range| !truth.holds(range));
            }
            let after = truth.keys.get(rng.random_range(0..truth.keys.len().max(1))..)?;
            let key = *after.first()?;
            if self.pattern == Pattern::NonEmpty {
                let low = key.saturating_sub(rng.random_range(0..=span)).min(u64::MAX - span);
                return Some([low, low + span]);
            }
            // A range that starts at the key itself is never empty.
            let low = key.checked_add(rng.random_range(1..=reach))?;
            let range = [low, low.checked_add(span)?];
            let next = after.iter().take(8).find(|&&next| next >= low);
            next.map_or_else(|| !truth.holds(range), |&next| next > range[1]).then_some(range)
        };
        (0..(wanted * TRIES).max(10_000)).filter_map(|_| draw(&mut rng)).take(wanted).collect()
    }

    fn real(&self, truth: &Truth) -> Queries {
        let mut rng = rng(self.seed, "real", 0);
        let distinct = || truth.keys.chunk_by(u64::eq).map(|copies| copies[0]);
        let mut unseen = distinct().count();
        let mut wanted = self.count.min(unseen / REAL_SHARE);
        let is_drawn = |_: &u64| {
            let drawn = rng.random_range(0..unseen) < wanted;
            (unseen, wanted) = (unseen - 1, wanted - usize::from(drawn));
            drawn
        };
        let removed: Vec<u64> = distinct().filter(is_drawn).collect();
        let empty_range = |(index, &low): (usize, &u64)| {
            let high = low.checked_add(self.span(&mut rng))?;
            let inside =
                truth.from(low).chunk_by(u64::eq).map(|copies| copies[0]).take_while(|&key| key <= high);
            inside.eq(removed[index..].iter().copied().take_while(|&key| key <= high)).then_some([low, high])
        };
        let mut ranges: Vec<_> = removed.iter().enumerate().filter_map(empty_range).collect();
        ranges.shuffle(&mut rng);
        Queries { ranges, removed, ..Queries::default() }
    }
}

impl Queries {
    /// The sorted `keys` that are still in the set.
    pub fn remaining<'a>(&self, keys: &'a [u64]) -> std::borrow::Cow<'a, [u64]> {
        if self.removed.is_empty() {
            return keys.into();
        }
        let mut removed = self.removed.as_slice();
        let stays = |key: &u64| {
            while removed.first().is_some_and(|next| next < key) {
                removed = &removed[1..];
            }
            removed.first() != Some(key)
        };
        let mut remaining = Vec::with_capacity(keys.len());
        remaining.extend(keys.iter().copied().filter(stays));
        remaining.into()
    }

    /// Writes `left`, `right` and `result` as Grafite's benchmark template reads them.
    pub fn export(&self, folder: &Path) -> Result<()> {
        for (end, name) in ["left", "right"].into_iter().enumerate() {
            export_keys(&folder.join(name), &self.ranges.iter().map(|range| range[end]).collect::<Vec<_>>())?;
        }
        export_file(&folder.join("result"), |out| {
            out.write_all(&(self.ranges.len() as i32).to_le_bytes())?;
            self.holds_key.iter().try_for_each(|&holds| out.write_all(&i32::from(holds).to_le_bytes()))
        })
    }
}

pub fn export_keys(path: &Path, keys: &[u64]) -> Result<()> {
    export_file(path, |out| write_sosd(out, keys))
}

fn export_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let create = || {
        let mut out = BufWriter::new(std::fs::File::create(path)?);
        write(&mut out).and_then(|()| out.flush())
    };
    create().with_context(|| format!("cannot write {}; check the folder and its free space", path.display()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]
        #[test]
        fn workloads_have_the_answers_of_a_linear_search(
            seed: u64,
            count in 0..3000usize,
            spread in 0..60u32,
            pattern in prop::sample::select(<Pattern as clap::ValueEnum>::value_variants()),
            max in prop_oneof![1..2000u64, Just(u64::MAX)],
        ) {
            let mut random = rng(seed, "test", 0);
            let mut keys: Vec<u64> = (0..count).map(|_| (seed % 2 * u64::MAX) ^ random.random::<u64>() >> spread).collect();
            keys.sort_unstable();
            let lengths = Lengths { min: max / 2 + 1, max };
            let queries = Workload { pattern, lengths, correlation: 0.7, count: 50, seed }.generate(&Truth::new(&keys));
            let remaining = queries.remaining(&keys);
            prop_assert_eq!(queries.shortfall.is_some(), queries.ranges.len() < 50);
            prop_assert!(queries.removed.len() <= count / 20 && queries.removed.iter().all(|key| !remaining.contains(key)));
            for (&[low, high], &holds) in queries.ranges.iter().zip(&queries.holds_key) {
                prop_assert!((lengths.min..=max).contains(&(high - low + 1)));
                prop_assert_eq!(remaining.iter().any(|key| (low..=high).contains(key)), holds);
            }
        }
    }
}
