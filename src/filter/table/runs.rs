//! Runs: finding one by rank and select, and making it a slot longer or shorter.
//!
//! The finders trust nothing that they read: on any bytes they return an answer or [`Overflow`].

use std::ops::Range;

use super::bits::{self, mask};
use super::blocks::{BLOCK_SLOTS, Overflow, REGION_BLOCKS, SATURATED, View, ViewMut};
use crate::filter::cpu::{Isa, compiled_for};

/// The slots `start..end` that hold the run of `canonical`. For an unoccupied slot the range is
/// empty, and lies where the run would go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub canonical: usize,
    pub start: usize,
    pub end: usize,
}

impl View<'_> {
    /// The start of the run of `slot` and the runends from there on (as many as were at hand), if
    /// the run starts nearby. It takes no unpredictable branch, so successive calls overlap.
    #[inline(always)]
    pub fn nearby_run(&self, isa: impl Isa, slot: usize) -> Option<(usize, u64)> {
        let (block, index) = (slot / BLOCK_SLOTS, (slot % BLOCK_SLOTS) as u32);
        let [here, next] = self.blocks.get(block..block + 2)? else {
            return None;
        };
        let offset = u32::from(here.offset);
        if offset >= 64 {
            return None;
        }
        let begun = (here.occupieds & mask(index)).count_ones();
        let ended = ((here.runends & mask(index)) >> offset).count_ones();
        let from = index.max(offset);
        let runends = here.runends >> from | next.runends << 1 << (63 - from);
        let skipped = isa.select(runends << 1 | 1, begun.wrapping_sub(ended));
        (skipped < 64).then(|| (block * BLOCK_SLOTS + (from + skipped) as usize, runends >> skipped))
    }

    #[inline(always)]
    pub fn run(&self, isa: impl Isa, canonical: usize) -> Result<Run, Overflow> {
        let (start, runends) = match self.nearby_run(isa, canonical) {
            Some(found) => found,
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

    /// The first empty slot at or after `from`. The view's last slot is never given out, so that
    /// every cluster ends inside its table.
    #[inline(always)]
    fn first_empty(&self, from: usize) -> Result<usize, Overflow> {
        let empty = self.first_unreached(from, true)?;
        if empty + 1 < self.blocks.len() * BLOCK_SLOTS { Ok(empty) } else { Err(Overflow) }
    }

    /// Checks that shortening `run` would stay inside the view.
    #[inline(always)]
    pub fn require_cluster_end(&self, run: &Run) -> Result<(), Overflow> {
        self.first_unreached(run.end, false).map(drop)
    }

    /// The first slot at or after `from` that no run of an earlier slot reaches. With `or_own` it
    /// has no run of its own either: it is empty.
    #[inline(always)]
    fn first_unreached(&self, mut from: usize, or_own: bool) -> Result<usize, Overflow> {
        loop {
            let block = self.blocks.get(from / BLOCK_SLOTS).ok_or(Overflow)?;
            let (index, offset) = ((from % BLOCK_SLOTS) as u32, u32::from(block.offset));
            let begun = (block.occupieds & (mask(index) | u64::from(or_own) << index)).count_ones();
            let ended = ((block.runends & mask(index)) >> offset.min(63)).count_ones();
            // Each unfinished run takes at least one more slot.
            match begun - ended + offset.saturating_sub(index) {
                0 => return Ok(from),
                taken => from += taken as usize,
            }
        }
    }
}

impl ViewMut<'_> {
    /// Adds `count` slots of unspecified content to `run` before slot `at`, pushing the rest of
    /// the cluster right.
    #[inline(always)]
    pub fn open_gap(&mut self, run: &mut Run, at: usize, count: usize) -> Result<(), Overflow> {
        if count > 1 {
            (0..count).try_fold(run.end, |from, _| Ok(self.view().first_empty(from)? + 1))?;
        }
        (0..count).try_for_each(
            #[inline(always)]
            |_| self.open_slot(run, at),
        )
    }

    #[inline(always)]
    pub fn open_slot(&mut self, run: &mut Run, at: usize) -> Result<(), Overflow> {
        let empty = self.view().first_empty(run.end)?;
        let width = self.slot_bits as usize;
        bits::shift_up(self.words, at * width..(empty + 1) * width, self.slot_bits);

        // An old run's end moves up with the rest; a new run's end is the slot itself.
        let is_new = run.start == run.end;
        let moved = run.end - usize::from(!is_new);
        bits::shift_up(self.blocks, moved..empty + 1, 1);
        self.set_runend(moved, is_new);
        self.set_occupied(run.canonical, true);

        for block in run.canonical / BLOCK_SLOTS + 1..empty / BLOCK_SLOTS + 1 {
            self.blocks[block].offset = self.blocks[block].offset.saturating_add(1);
            if block.is_multiple_of(REGION_BLOCKS) {
                self.anchors[block / REGION_BLOCKS] += 1;
            }
        }
        run.end += 1;
        Ok(())
    }

    /// Removes `count` slots of `run` from slot `at` on, pulling the rest of the cluster left.
    /// Only the first can overflow, since the cluster only gets shorter.
    #[inline(always)]
    pub fn close_gap(
        &mut self,
        isa: impl Isa,
        run: &mut Run,
        at: usize,
        count: usize,
    ) -> Result<(), Overflow> {
        (0..count).try_for_each(
            #[inline(always)]
            |_| self.close_slot(isa, run, at),
        )
    }

    #[inline(always)]
    pub fn close_slot(&mut self, isa: impl Isa, run: &mut Run, at: usize) -> Result<(), Overflow> {
        let stop = self.view().first_unreached(run.end, false)?;
        let width = self.slot_bits as usize;
        bits::shift_down(self.words, at * width..stop * width, self.slot_bits);
        self.set_slot(stop - 1, 0);

        run.end -= 1;
        let remains = run.start < run.end;
        bits::shift_down(self.blocks, run.end - usize::from(remains)..stop, 1);
        self.set_runend(stop - 1, false);
        self.set_occupied(run.canonical, remains);

        let pulled = run.canonical / BLOCK_SLOTS + 1..(stop - 1) / BLOCK_SLOTS + 1;
        for block in pulled.clone() {
            match self.blocks[block].offset {
                SATURATED => return self.recompute_offsets(isa, block..pulled.end),
                exact => self.set_offset(block, usize::from(exact) - 1),
            }
        }
        Ok(())
    }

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
