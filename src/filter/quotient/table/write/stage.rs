//! The writer's fast path, for entries that take a slot each.
//!
//! Setting a few bits in the table takes a load, shifts and a store. Here every slot has a word and
//! two bytes of its own, which take a plain store, and whole blocks are packed afterwards.

use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::table::Entry;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, ViewMut};

/// Entries staged at a time.
pub const STAGE_ENTRIES: usize = 1024;
/// Slots that they may be spread over.
pub const STAGE_SLOTS: usize = 4096;
/// Slots are packed in pairs, which must be shorter than a word.
pub const MAX_SLOT_BITS: u32 = 31;

/// All zeros between uses.
pub struct Stage {
    slots: [u32; STAGE_SLOTS],
    occupieds: [u8; STAGE_SLOTS],
    runends: [u8; STAGE_SLOTS],
}

impl Stage {
    pub fn new() -> Box<Self> {
        Box::new(Self { slots: [0; _], occupieds: [0; _], runends: [0; _] })
    }

    /// Places one or more whole runs from slot `next` on, and returns the slot after them. Slots count from the
    /// table's slot `first_slot`, and all must be below [`STAGE_SLOTS`].
    #[inline(always)]
    pub fn place(
        &mut self,
        geometry: &Geometry,
        first_slot: usize,
        mut next: usize,
        entries: impl Iterator<Item = Entry>,
    ) -> usize {
        let (mut previous_run, mut previous) = (usize::MAX, 0);
        for Entry { signature, memento } in entries {
            let canonical = geometry.slot_of(signature) - first_slot;
            let at = next.max(canonical);
            self.slots[at % STAGE_SLOTS] =
                (geometry.fingerprint_of(signature) << geometry.memento_bits | memento) as u32;
            self.occupieds[canonical % STAGE_SLOTS] = 1;
            // Before the first entry this stores a zero, which changes nothing.
            self.runends[previous] = u8::from(previous_run < canonical);
            (previous_run, previous, next) = (canonical, at % STAGE_SLOTS, at + 1);
        }
        self.runends[previous] = 1;
        next
    }

    /// Moves the first `slots` slots into `view`, whose block `first_block` the stage starts with.
    #[inline(always)]
    pub fn flush(&mut self, view: &mut ViewMut, first_block: usize, slots: usize) {
        let (width, count) = (view.slot_bits, slots.div_ceil(BLOCK_SLOTS));
        let words = view.words[first_block * width as usize..].chunks_exact_mut(width as usize);
        for (index, (block, words)) in view.blocks[first_block..][..count].iter_mut().zip(words).enumerate() {
            block.occupieds |= take_bits(&mut self.occupieds.as_chunks_mut().0[index]);
            block.runends |= take_bits(&mut self.runends.as_chunks_mut().0[index]);
            let slots: &mut [u32; BLOCK_SLOTS] = &mut self.slots.as_chunks_mut().0[index];
            let (mut word, mut pending, mut filled) = (0, 0, 0);
            for &[low, high] in slots.as_chunks().0 {
                let pair = u64::from(low) | u64::from(high) << width;
                pending |= pair << filled;
                filled += 2 * width;
                if filled >= 64 {
                    words[word] |= pending;
                    filled -= 64;
                    (word, pending) = (word + 1, pair >> (2 * width - filled));
                }
            }
            *slots = [0; _];
        }
    }
}

/// A bit for each byte, which is 0 or 1. Clears the bytes.
#[inline(always)]
fn take_bits(bytes: &mut [u8; BLOCK_SLOTS]) -> u64 {
    let gather = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let bits = bytes.as_chunks().0.iter().rfold(0, |bits, eight| bits << 8 | gather(eight));
    *bytes = [0; _];
    bits
}
