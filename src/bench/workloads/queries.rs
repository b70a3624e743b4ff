//! Ranges with their true answers, and the keys that go with them.

use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};

use crate::keys::{Held, KeySpace, RangeBatch, SortedKeys, Strings, write_sosd};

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
}

impl Queries {
    /// The same with `batch` as their ranges, which are in the form that a [`SortedKeys`] has its keys in.
    pub fn with_ranges(self, mut batch: RangeBatch, space: &KeySpace) -> Self {
        batch.round(space, true);
        Self { ranges: batch.numbers, ends: batch.ends, ..self }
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
