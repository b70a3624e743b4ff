//! The RSQF's arrays: per 64 slots a block of metadata, and the slots themselves, bit-packed.
//!
//! Metadata and slots are separate arrays. A query's addresses in both follow from the hash alone,
//! so the misses overlap, and shifts and memento lists never have to step over metadata.

use bytemuck::{Pod, Zeroable};

use crate::filter::support::bits;
use crate::filter::support::memory::Releaser;

pub const BLOCK_SLOTS: usize = 64;
/// Blocks per region: the unit that has an exact offset and a lock.
pub const REGION_BLOCKS: usize = 64;
pub const REGION_SLOTS: usize = BLOCK_SLOTS * REGION_BLOCKS;
/// An offset of this value means "this or more".
pub const SATURATED: u8 = u8::MAX;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Block {
    /// Bit `i`: slot `i` is the last of a run. First, because a query reads the next block's too.
    pub runends: u64,
    /// Bit `i`: some key has slot `i` as its canonical slot.
    pub occupieds: u64,
    /// Slots from this block's first on that runs of earlier blocks take up.
    pub offset: u8,
}

/// An operation reached the end of its view, and has changed nothing.
#[derive(Debug, PartialEq, Eq)]
pub struct Overflow;

/// A table's arrays, or a section of them. Slots are numbered from the section's start. One that
/// starts with a region, or at a block with offset zero, needs nothing to its left.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub blocks: &'a [Block],
    /// `slot_bits` words per block.
    pub words: &'a [u64],
    /// The exact offset of each region's first block.
    pub anchors: &'a [u64],
    pub slot_bits: u32,
}

pub struct ViewMut<'a> {
    pub blocks: &'a mut [Block],
    pub words: &'a mut [u64],
    pub anchors: &'a mut [u64],
    pub slot_bits: u32,
}

impl View<'_> {
    #[inline(always)]
    pub fn bit_of(&self, slot: usize) -> usize {
        slot * self.slot_bits as usize
    }

    #[inline(always)]
    pub fn slot(&self, slot: usize) -> u64 {
        bits::read(self.words, self.bit_of(slot), self.slot_bits)
    }

    #[inline(always)]
    pub fn is_occupied(&self, slot: usize) -> bool {
        self.blocks[slot / BLOCK_SLOTS].occupieds >> (slot % BLOCK_SLOTS) & 1 == 1
    }
}

impl<'a> ViewMut<'a> {
    #[inline(always)]
    pub fn view(&self) -> View<'_> {
        View { blocks: self.blocks, words: self.words, anchors: self.anchors, slot_bits: self.slot_bits }
    }

    #[inline(always)]
    pub fn set_slot(&mut self, slot: usize, value: u64) {
        bits::write(self.words, slot * self.slot_bits as usize, self.slot_bits, value);
    }

    #[inline(always)]
    pub fn set_occupied(&mut self, slot: usize, on: bool) {
        let block = &mut self.blocks[slot / BLOCK_SLOTS];
        block.occupieds =
            block.occupieds & !(1 << (slot % BLOCK_SLOTS)) | u64::from(on) << (slot % BLOCK_SLOTS);
    }

    #[inline(always)]
    pub fn set_offset(&mut self, block: usize, offset: usize) {
        self.blocks[block].offset = offset.min(SATURATED.into()) as u8;
        if block.is_multiple_of(REGION_BLOCKS) {
            self.anchors[block / REGION_BLOCKS] = offset as u64;
        }
    }

    /// Cuts the view before each of the ascending block numbers in `cuts`, for passes that need no
    /// offsets. Each piece comes with the number of its first slot.
    pub fn split(self, cuts: &[usize]) -> Vec<(usize, ViewMut<'a>)> {
        let ViewMut { mut blocks, mut words, slot_bits, .. } = self;
        let ends = cuts.iter().copied().chain([blocks.len()]);
        let mut start = 0;
        ends.map(|end| {
            let (first, len) = (start * BLOCK_SLOTS, end - start);
            start = end;
            let piece = ViewMut {
                blocks: blocks.split_off_mut(..len).unwrap_or_default(),
                words: words.split_off_mut(..len * slot_bits as usize).unwrap_or_default(),
                anchors: &mut [],
                slot_bits,
            };
            (first, piece)
        })
        .collect()
    }
}

/// A [`Releaser`] for the slots and the metadata of a table.
#[derive(Default)]
pub struct ViewReleaser([Releaser; 2]);

impl ViewReleaser {
    /// Releases the view's first `blocks` blocks.
    pub fn release(&mut self, view: &mut ViewMut, blocks: usize) {
        self.0[0].release(&mut view.blocks[..blocks]);
        self.0[1].release(&mut view.words[..blocks * view.slot_bits as usize]);
    }
}
