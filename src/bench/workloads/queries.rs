//! Ranges with their true answers, and the keys that go with them.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use rayon::prelude::*;

use crate::keys::{Held, KeySpace, RangeBatch, SortedKeys, Strings, write_sosd};

/// A cluster of ranges spans 2 to this power times their length.
const CLUSTER_BITS: u32 = 2;

#[derive(Default)]
pub struct Queries {
    pub ranges: Vec<[u64; 2]>,
    /// Their ends as bytes, if the keys are wide.
    pub ends: Strings,
    /// Whether each range holds a key.
    pub holds_key: Vec<bool>,
    /// What the answers take to be gone from the set, ascending: numbers, or the places of whole keys.
    pub removed: Vec<u64>,
    /// Why there are fewer ranges than were asked for.
    pub shortfall: Option<String>,
    /// [`Queries::independent`] of all the ranges, once it is known.
    pub all_independent: OnceLock<f64>,
}

impl Queries {
    /// The same with `batch` as their ranges, which are in the form that a [`SortedKeys`] has its keys in.
    pub fn with_ranges(self, mut batch: RangeBatch, space: &KeySpace) -> Self {
        batch.round(space, true);
        Self { ranges: batch.numbers, ends: batch.ends, ..self }
    }

    /// [`independent_among`] the empty ones of the first `count` ranges.
    pub fn independent(&self, count: usize) -> f64 {
        let empty = self.ranges.iter().zip(&self.holds_key).take(count).filter(|(_, holds)| !**holds);
        let reckon = || independent_among(empty.map(|(&range, _)| range));
        if count < self.ranges.len() { reckon() } else { *self.all_independent.get_or_init(reckon) }
    }

    /// The keys that are still in the set.
    pub fn held<'a>(&self, corpus: &'a SortedKeys, with_bytes: bool) -> Held<'a> {
        let whole =
            corpus.whole.iter().zip(0..).filter(|(_, place)| self.removed.binary_search(place).is_err());
        corpus.held(self.remaining(&corpus.numbers), whole.map(|(key, _)| &**key), with_bytes)
    }

    /// Every copy of the keys that are gone.
    pub fn gone<'a>(&self, corpus: &'a SortedKeys, with_bytes: bool) -> Held<'a> {
        let copies = |&key: &u64| {
            corpus.numbers[corpus.numbers.partition_point(|&other| other < key)..]
                .iter()
                .take_while(move |&&copy| copy == key)
        };
        let whole = self.removed.iter().filter_map(|&place| corpus.whole.get(place as usize));
        corpus.held(
            self.removed.iter().flat_map(copies).copied().collect(),
            whole.map(|key| &**key),
            with_bytes,
        )
    }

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

/// How many unrelated queries these empty ranges are worth, for an interval that holds under any seed.
///
/// One collision of hashes makes all ranges around it err. So ranges that start within a few lengths of each other
/// form a cluster, and are taken to err together. Clusters of the sizes `w` are worth `(Σw)² / Σw²` queries (Kish).
pub fn independent_among(ranges: impl Iterator<Item = [u64; 2]>) -> f64 {
    let cluster = |[low, high]: [u64; 2]| {
        let bits = ((high - low).saturating_add(1).ilog2() + CLUSTER_BITS).min(63);
        // The marker bit tells the clusters of different lengths apart.
        (low >> bits << 1 | 1) << (bits - 1)
    };
    let mut clusters: Vec<u64> = ranges.map(cluster).collect();
    clusters.par_sort_unstable();
    let squares: f64 = clusters.chunk_by(u64::eq).map(|same| (same.len() as f64).powi(2)).sum();
    (clusters.len() as f64).powi(2) / squares.max(1.0)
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
    use super::*;

    #[test]
    fn ranges_close_to_each_other_count_as_one() {
        let of = |lows: &[u64]| independent_among(lows.iter().map(|&low| [low, low + 31]));
        assert_eq!(
            [of(&[]), of(&[0, 1000, 2000, 3000]), of(&[0, 0, 5, 100]), of(&[0, 9, 1000, 1009])],
            [0.0, 4.0, 1.0, 2.0]
        );
        assert_eq!(independent_among([[0, u64::MAX], [7, 7]].into_iter()), 2.0);
    }
}
