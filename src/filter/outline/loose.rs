//! Stems that belong to no page, counted exactly.

use std::collections::BTreeMap;

use super::page::stem::Stem;

/// The most that a number of copies takes in a manifest.
const COUNT_BYTES: u64 = 7;

/// The copies of each stem, by depth. Stems of one depth never overlap.
#[derive(Clone)]
pub struct Loose<C>(BTreeMap<u32, BTreeMap<C, u64>>);

impl<C> Default for Loose<C> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<C: Stem> Loose<C> {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&C, u64)> {
        self.0.values().flatten().map(|(stem, &copies)| (stem, copies))
    }

    /// Returns the bytes that this adds.
    pub fn add(&mut self, stem: C, copies: u64) -> u64 {
        let bytes = stem.saved_bytes() + COUNT_BYTES;
        let count = self.0.entry(stem.depth()).or_default().entry(stem).or_default();
        *count += copies;
        if *count == copies { bytes } else { 0 }
    }

    /// Takes a copy away, and returns the bytes that this frees.
    pub fn remove(&mut self, stem: &C) -> u64 {
        let stems = self.0.get_mut(&stem.depth()).expect("the stem was just found");
        let count = stems.get_mut(stem).expect("the stem was just found");
        *count -= 1;
        if *count > 0 {
            return 0;
        }
        stems.remove(stem);
        self.0.retain(|_, stems| !stems.is_empty());
        stem.saved_bytes() + COUNT_BYTES
    }

    pub fn finest_around(&self, key: &C::Key) -> Option<C> {
        self.0
            .iter()
            .rev()
            .find_map(|(&depth, stems)| Some(C::around(key, depth)).filter(|stem| stems.contains_key(stem)))
    }

    /// How many meet the range, or `limit` or more.
    pub fn count(&self, [low, high]: [&C::Key; 2], limit: u64) -> u64 {
        let meeting = self.0.iter().flat_map(|(&depth, stems)| {
            stems.range(C::around(low, depth)..).take_while(|(stem, _)| C::is_within(stem.first(), high))
        });
        meeting.take(limit as usize).map(|(_, copies)| copies).sum()
    }
}
