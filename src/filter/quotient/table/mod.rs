//! One rank-and-select quotient filter table (Pandey et al., SIGMOD 2017) of keepsake boxes.
//!
//! Three layers: [`blocks`] packs the arrays, [`runs`] and [`gaps`] find and resize runs,
//! and [`keepsake_box`] and [`dense_box`] encode their contents.
//! A slot costs its width plus 2.14 bits.

mod check;
pub mod layout;
pub mod query;
mod stored;
#[cfg(test)]
mod tests;
pub mod update;
pub mod write;

use self::layout::blocks::{BLOCK_SLOTS, Block, REGION_BLOCKS, REGION_SLOTS, View, ViewMut};
use self::query::list_lanes::ListLanes;
use self::query::slot_lanes::SlotLanes;
use self::update::window::Window;
use super::geometry::Geometry;
use super::hash::Hashed;
use crate::cpu::Isa;
use crate::filter::error::{Error, Result};
use crate::filter::support::memory::Buffer;

/// Bits of metadata per slot: two bitmaps, an offset per block and an exact one per region.
pub const METADATA_BITS: f64 =
    8.0 * size_of::<Block>() as f64 / BLOCK_SLOTS as f64 + 64.0 / REGION_SLOTS as f64;
/// Blocks after the canonical slots that every table has, for a cluster that runs off the end.
pub const TAIL_BLOCKS: usize = 3;

#[cfg(test)]
thread_local! {
    /// Slots that this thread's updates have moved or rewritten.
    pub static SLOTS_MOVED: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Counts the work of updates, for tests to bound.
#[inline(always)]
fn note_moved(_slots: usize) {
    #[cfg(test)]
    SLOTS_MOVED.set(SLOTS_MOVED.get() + _slots);
}

/// A stored key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub signature: u64,
    pub memento: u64,
}

impl Entry {
    /// A new key's entry, whose fingerprint has full length.
    #[inline(always)]
    pub fn of(geometry: &Geometry, key: Hashed) -> Self {
        Self { signature: geometry.signature_at(key.position), memento: key.memento }
    }
}

/// What a table holds. The sums wrap, so that a tally can also be a change, of either sign.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub used_slots: u64,
    pub entries: u64,
    /// The entries' [`Geometry::reach`], summed. The false positive bound is proportional to it.
    pub reach: u128,
}

impl Tally {
    #[inline(always)]
    pub fn add(&mut self, slots: usize, entries: usize, reach_each: u64) {
        let (used_slots, entries) = (slots as u64, entries as u64);
        self.join(Tally { used_slots, entries, reach: u128::from(entries) * u128::from(reach_each) });
    }

    #[inline(always)]
    pub fn remove(&mut self, slots: usize, reach: u64) {
        self.used_slots = self.used_slots.wrapping_sub(slots as u64);
        self.entries = self.entries.wrapping_sub(1);
        self.reach = self.reach.wrapping_sub(reach.into());
    }

    #[inline(always)]
    pub fn join(&mut self, other: Tally) {
        self.used_slots = self.used_slots.wrapping_add(other.used_slots);
        self.entries = self.entries.wrapping_add(other.entries);
        self.reach = self.reach.wrapping_add(other.reach);
    }
}

pub struct Table {
    pub geometry: Geometry,
    pub tally: Tally,
    blocks: Buffer<Block>,
    words: Buffer<u64>,
    anchors: Buffer<u64>,
    lanes: SlotLanes,
    list_lanes: ListLanes,
    pub shortcut: Shortcut,
}

/// Which vector code answers most of a table's probes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shortcut {
    /// [`lanes`], where most keys have a slot of their own.
    Slots,
    /// [`first_box`], where most are in packed boxes.
    Lists,
    None,
}

impl Shortcut {
    fn of(geometry: &Geometry, tally: &Tally) -> Self {
        let is_packed = tally.entries.saturating_sub(tally.used_slots) > tally.entries / 4;
        match is_packed {
            false if SlotLanes::fit(geometry) => Self::Slots,
            true if ListLanes::fit(geometry) => Self::Lists,
            _ => Self::None,
        }
    }
}

impl Table {
    /// Blocks of a table with the usual tail, or a longer one if its runs reach slot `end`.
    /// The last slot stays empty, so that every cluster ends inside the table.
    pub fn blocks_for(geometry: &Geometry, end: usize) -> usize {
        (geometry.slots().div_ceil(BLOCK_SLOTS) + TAIL_BLOCKS).max(end / BLOCK_SLOTS + 1)
    }

    /// Bytes in the slot words, the anchors and the blocks of a table of `blocks` blocks.
    pub fn array_bytes(slot_bits: u32, blocks: usize) -> [usize; 3] {
        [blocks * slot_bits as usize * 8, blocks.div_ceil(REGION_BLOCKS) * 8, blocks * size_of::<Block>()]
    }

    pub fn empty(geometry: Geometry, blocks: usize) -> Result<Self> {
        let [words, anchors, _] = Self::array_bytes(geometry.slot_bits(), blocks);
        let (words, anchors) = (Buffer::zeroed(words / 8)?, Buffer::zeroed(anchors / 8)?);
        Ok(Self::over(geometry, Tally::default(), words, anchors, Buffer::zeroed(blocks)?))
    }

    /// A table over private mappings of the arrays that [`Table::arrays`] gave.
    pub fn from_maps(
        geometry: Geometry,
        tally: Tally,
        blocks: usize,
        maps: [memmap2::MmapMut; 3],
    ) -> Result<Self> {
        if !geometry.is_valid() || blocks < Self::blocks_for(&geometry, 0) {
            return Err(Error::Corrupt("a table's dimensions are out of range".into()));
        }
        let [word_bytes, anchor_bytes, _] = Self::array_bytes(geometry.slot_bits(), blocks);
        let [word_map, anchor_map, block_map] = maps;
        let (words, anchors) =
            (Buffer::from_map(word_map, word_bytes / 8)?, Buffer::from_map(anchor_map, anchor_bytes / 8)?);
        Ok(Self::over(geometry, tally, words, anchors, Buffer::from_map(block_map, blocks)?))
    }

    fn over(
        geometry: Geometry,
        tally: Tally,
        words: Buffer<u64>,
        anchors: Buffer<u64>,
        blocks: Buffer<Block>,
    ) -> Self {
        let (lanes, list_lanes) = (SlotLanes::new(&geometry), ListLanes::new(&geometry));
        Self {
            geometry,
            tally,
            blocks,
            words,
            anchors,
            lanes,
            list_lanes,
            shortcut: Shortcut::of(&geometry, &tally),
        }
    }

    /// The slot words, the anchors and the blocks.
    pub fn arrays(&self) -> [&[u8]; 3] {
        use bytemuck::must_cast_slice as bytes;
        [bytes(&self.words), bytes(&self.anchors), bytes(&self.blocks)]
    }

    /// Whether no run of an earlier block reaches this one, so that a pass can start here.
    pub fn is_unpushed(&self, block: usize) -> bool {
        self.blocks[block].offset == 0
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    /// A copy in anonymous memory with `blocks` blocks, which is no fewer than now.
    pub fn copy(&self, blocks: usize) -> Result<Self> {
        let [words, anchors, _] = Self::array_bytes(self.geometry.slot_bits(), blocks);
        Ok(Self {
            blocks: self.blocks.resized(blocks)?,
            words: self.words.resized(words / 8)?,
            anchors: self.anchors.resized(anchors / 8)?,
            lanes: self.lanes.clone(),
            list_lanes: self.list_lanes.clone(),
            ..*self
        })
    }

    /// See [`Buffer::copy_to_huge_pages`].
    pub fn copy_to_huge_pages(&mut self) -> Result<()> {
        self.words.copy_to_huge_pages().and_then(|()| self.blocks.copy_to_huge_pages())
    }

    /// Adds `entry` whatever the load.
    #[inline(always)]
    pub fn insert(&mut self, isa: impl Isa, entry: Entry) -> Result<()> {
        while self.window().insert(isa, entry).is_err() {
            self.lengthen_tail()?;
        }
        Ok(())
    }

    /// Doubles the tail, for a cluster that has reached its end.
    #[cold]
    fn lengthen_tail(&mut self) -> Result<()> {
        let tail = self.block_count() - self.geometry.slots() / BLOCK_SLOTS;
        *self = self.copy(self.block_count() + tail)?;
        Ok(())
    }

    /// Cuts the tail to what the runs need, so that equal contents give equal files.
    pub fn trim_tail(&mut self) {
        let last = self.blocks.iter().rposition(|block| block.runends != 0).unwrap_or(0);
        let end = (last + 1) * BLOCK_SLOTS - self.blocks[last].runends.leading_zeros() as usize;
        let blocks = Self::blocks_for(&self.geometry, end);
        let [words, anchors, _] = Self::array_bytes(self.geometry.slot_bits(), blocks);
        self.blocks.truncate(blocks);
        self.words.truncate(words / 8);
        self.anchors.truncate(anchors / 8);
    }

    /// Completes a table that [`writer::Writer`]s have filled.
    pub fn seal(&mut self, isa: impl Isa, tallies: impl IntoIterator<Item = Tally>) {
        tallies.into_iter().for_each(|tally| self.tally.join(tally));
        self.shortcut = Shortcut::of(&self.geometry, &self.tally);
        self.trim_tail();
        let blocks = 1..self.block_count();
        self.window().view.recompute_offsets(isa, blocks).expect("a writer ends every run it begins");
    }

    #[inline(always)]
    pub fn view(&self) -> View<'_> {
        View {
            blocks: &self.blocks,
            words: &self.words,
            anchors: &self.anchors,
            slot_bits: self.geometry.slot_bits(),
        }
    }

    #[inline(always)]
    pub fn window(&mut self) -> Window<'_> {
        let view = ViewMut {
            blocks: &mut self.blocks,
            words: &mut self.words,
            anchors: &mut self.anchors,
            slot_bits: self.geometry.slot_bits(),
        };
        Window { view, first_slot: 0, geometry: &self.geometry, tally: &mut self.tally }
    }
}
