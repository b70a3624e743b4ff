//! Asking for a table's cache lines before they are needed.

use crate::cpu::prefetch;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, Block};

impl Table {
    #[inline(always)]
    pub fn prefetch(&self, position: u64) {
        self.prefetch_metadata(position);
        self.prefetch_slots(position);
    }

    #[inline(always)]
    pub fn prefetch_cluster(&self, position: u64) {
        prefetch_cluster(self.blocks.as_ptr(), self.words.as_ptr(), &self.geometry, position);
    }

    #[inline(always)]
    pub fn prefetch_metadata(&self, position: u64) {
        prefetch_metadata(self.blocks.as_ptr(), self.geometry.slot_at(position));
    }

    /// For a run that is long, or has been pushed far from its slot. Its block is in cache.
    #[inline(always)]
    pub fn prefetch_distant(&self, position: u64) {
        let slot = self.geometry.slot_at(position);
        let pushed = slot + self.blocks.get(slot / BLOCK_SLOTS).map_or(0, |block| usize::from(block.offset));
        prefetch_metadata(self.blocks.as_ptr(), pushed + BLOCK_SLOTS);
        let first = first_word(self.words.as_ptr(), &self.geometry, pushed.saturating_sub(16));
        (0..2).for_each(|line| prefetch(first.wrapping_byte_add(64 * line)));
    }

    #[inline(always)]
    pub fn prefetch_slots(&self, position: u64) {
        prefetch_slots(self.words.as_ptr(), &self.geometry, position);
    }
}

/// Asks for the lines that an update at `position` most likely needs: those of its run, of the slots
/// that it shifts, and of the word before them.
#[inline(always)]
pub fn prefetch_cluster(blocks: *const Block, words: *const u64, geometry: &Geometry, position: u64) {
    let slot = geometry.slot_at(position);
    let (block, first) =
        (blocks.wrapping_add(slot / BLOCK_SLOTS), first_word(words, geometry, slot).wrapping_sub(1));
    (0..2).for_each(|line| prefetch(block.wrapping_byte_add(64 * line)));
    (0..4).for_each(|line| prefetch(first.wrapping_byte_add(64 * line)));
}

#[inline(always)]
fn first_word(words: *const u64, geometry: &Geometry, slot: usize) -> *const u64 {
    words.wrapping_byte_add(slot * geometry.slot_bits() as usize / 8)
}

/// The slot's block, and the next block's runends.
#[inline(always)]
pub fn prefetch_metadata(blocks: *const Block, slot: usize) {
    let block = blocks.wrapping_add(slot / BLOCK_SLOTS);
    prefetch(block);
    prefetch(block.wrapping_add(1).wrapping_byte_add(7));
}

/// The canonical slot and some way beyond, where runs get pushed.
#[inline(always)]
fn prefetch_slots(words: *const u64, geometry: &Geometry, position: u64) {
    let first = first_word(words, geometry, geometry.slot_at(position));
    prefetch(first);
    prefetch(first.wrapping_byte_add(64));
}
