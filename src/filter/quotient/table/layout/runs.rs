//! Finding a run by rank and select.
//!
//! The finders trust nothing that they read: on any bytes they return an answer or [`Overflow`].

use std::ops::Range;

use super::blocks::{BLOCK_SLOTS, Block, Overflow, REGION_BLOCKS, SATURATED, View, ViewMut};
use crate::cpu::{Isa, compiled_for};
use crate::filter::support::bits::mask;

/// The slots `start..end` that hold the run of `canonical`. For an unoccupied slot the range is
/// empty, and lies where the run would go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, bytemuck::Zeroable)]
pub struct Run {
    pub canonical: usize,
    pub start: usize,
    pub end: usize,
}

/// Where the run of slot `index` of block `here` starts, counted from the block's first slot, and
/// the runends from there on (as many as were at hand), if that is within 64 slots. It takes no
/// unpredictable branch, so successive calls overlap.
#[inline(always)]
pub fn nearby_run(isa: impl Isa, [here, next]: &[Block; 2], index: u32) -> Option<(usize, u64)> {
    let offset = u32::from(here.offset);
    if offset >= 64 {
        return None;
    }
    let begun = (here.occupieds & mask(index)).count_ones();
    let ended = ((here.runends & mask(index)) >> offset).count_ones();
    let from = index.max(offset);
    let runends = here.runends >> from | next.runends << 1 << (63 - from);
    let skipped = isa.select(runends << 1 | 1, begun.wrapping_sub(ended) % 64);
    (skipped < 64).then(|| ((from + skipped) as usize, runends >> skipped))
}

impl View<'_> {
    #[inline(always)]
    pub fn run(&self, isa: impl Isa, canonical: usize) -> Result<Run, Overflow> {
        let (block, index) = (canonical / BLOCK_SLOTS, canonical % BLOCK_SLOTS);
        let pair = self.blocks.get(block..block + 2).and_then(<[Block]>::first_chunk);
        let nearby = match pair {
            Some(pair) => nearby_run(isa, pair, index as u32),
            None => None,
        };
        let (start, runends) = match nearby {
            Some((start, runends)) => (block * BLOCK_SLOTS + start, runends),
            None => (self.distant_run(isa, canonical)?, 0),
        };
        let occupied = self.is_occupied(canonical);
        let end = if runends != 0 {
            start + usize::from(occupied) * (runends.trailing_zeros() as usize + 1)
        } else if occupied {
            self.end_of_run(start)?
        } else {
            start
        };
        Ok(Run { canonical, start, end })
    }

    #[inline(never)]
    fn distant_run(self, isa: impl Isa, slot: usize) -> Result<usize, Overflow> {
        compiled_for!(isa, {
            let block = slot / BLOCK_SLOTS;
            let before = self.blocks[block].occupieds & mask((slot % BLOCK_SLOTS) as u32);
            Ok(self.skip_from_block(isa, block, before.count_ones() as usize)?.max(slot))
        })
    }

    /// The end of the first `runs` runs of `block`, or of all earlier runs if `runs` is zero.
    /// A saturated offset costs a walk back to an exact one, at most a region away.
    #[inline(always)]
    fn skip_from_block(&self, isa: impl Isa, mut block: usize, mut runs: usize) -> Result<usize, Overflow> {
        while self.blocks[block].offset == SATURATED && !block.is_multiple_of(REGION_BLOCKS) {
            block -= 1;
            runs += self.blocks[block].occupieds.count_ones() as usize;
        }
        let offset = match self.blocks[block].offset {
            SATURATED => self.anchors[block / REGION_BLOCKS] as usize,
            exact => exact.into(),
        };
        if offset > (self.blocks.len() - block) * BLOCK_SLOTS {
            return Err(Overflow);
        }
        self.skip_runs(isa, block * BLOCK_SLOTS + offset, runs)
    }

    /// The slot after the first `runs` run ends at or after `from`.
    #[inline(always)]
    fn skip_runs(&self, isa: impl Isa, from: usize, mut runs: usize) -> Result<usize, Overflow> {
        if runs == 0 {
            return Ok(from);
        }
        let mut wanted = !mask((from % BLOCK_SLOTS) as u32);
        for block in from / BLOCK_SLOTS..self.blocks.len() {
            let runends = self.blocks[block].runends & wanted;
            let count = runends.count_ones() as usize;
            if count >= runs {
                return Ok(block * BLOCK_SLOTS + isa.select(runends, runs as u32 - 1) as usize + 1);
            }
            runs -= count;
            wanted = u64::MAX;
        }
        Err(Overflow)
    }

    /// The slot after the first run end at or after `start`.
    #[inline(always)]
    pub fn end_of_run(&self, start: usize) -> Result<usize, Overflow> {
        let mut block = start / BLOCK_SLOTS;
        let mut runends =
            self.blocks.get(block).ok_or(Overflow)?.runends & !mask((start % BLOCK_SLOTS) as u32);
        while runends == 0 {
            block += 1;
            runends = self.blocks.get(block).ok_or(Overflow)?.runends;
        }
        Ok(block * BLOCK_SLOTS + runends.trailing_zeros() as usize + 1)
    }
}

impl ViewMut<'_> {
    /// Derives the offsets of `blocks` from the bitmaps and the offset of the block before them.
    #[inline(never)]
    pub fn recompute_offsets(&mut self, isa: impl Isa, blocks: Range<usize>) -> Result<(), Overflow> {
        compiled_for!(isa, {
            let mut end = self.view().skip_from_block(isa, blocks.start - 1, 0)?;
            for block in blocks {
                let runs = self.blocks[block - 1].occupieds.count_ones() as usize;
                end = self.view().skip_runs(isa, end, runs)?.max(block * BLOCK_SLOTS);
                self.set_offset(block, end - block * BLOCK_SLOTS);
            }
            Ok(())
        })
    }
}
