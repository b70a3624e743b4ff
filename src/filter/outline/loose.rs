//! Cells that belong to no page, counted exactly.

use std::collections::BTreeMap;

use super::cell::Cell;

/// The most that a number of copies takes in a manifest.
const COUNT_BYTES: u64 = 7;

/// The copies of each cell, by depth. Cells of one depth never overlap.
#[derive(Clone)]
pub struct Loose<C>(BTreeMap<u32, BTreeMap<C, u64>>);

impl<C> Default for Loose<C> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<C: Cell> Loose<C> {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&C, u64)> {
        self.0.values().flatten().map(|(cell, &copies)| (cell, copies))
    }

    /// Returns the bytes that this adds.
    pub fn add(&mut self, cell: C, copies: u64) -> u64 {
        let bytes = cell.saved_bytes() + COUNT_BYTES;
        let count = self.0.entry(cell.depth()).or_default().entry(cell).or_default();
        *count += copies;
        if *count == copies { bytes } else { 0 }
    }

    /// Takes a copy away, and returns the bytes that this frees.
    pub fn remove(&mut self, cell: &C) -> u64 {
        let cells = self.0.get_mut(&cell.depth()).expect("the cell was just found");
        let count = cells.get_mut(cell).expect("the cell was just found");
        *count -= 1;
        if *count > 0 {
            return 0;
        }
        cells.remove(cell);
        self.0.retain(|_, cells| !cells.is_empty());
        cell.saved_bytes() + COUNT_BYTES
    }

    pub fn finest_around(&self, key: &C::Key) -> Option<C> {
        self.0
            .iter()
            .rev()
            .find_map(|(&depth, cells)| Some(C::around(key, depth)).filter(|cell| cells.contains_key(cell)))
    }

    /// How many meet the range, or `limit` or more.
    pub fn count(&self, [low, high]: [&C::Key; 2], limit: u64) -> u64 {
        let meeting = self.0.iter().flat_map(|(&depth, cells)| {
            cells.range(C::around(low, depth)..).take_while(|(cell, _)| C::is_within(cell.first(), high))
        });
        meeting.take(limit as usize).map(|(_, copies)| copies).sum()
    }
}
