//! Making a run longer or shorter, by shifting the rest of its cluster.

use crate::cpu::{Isa, compiled_for};
use crate::filter::quotient::table::layout::blocks::{
    BLOCK_SLOTS, Overflow, REGION_BLOCKS, SATURATED, View, ViewMut,
};
use crate::filter::quotient::table::layout::runs::Run;
use crate::filter::support::bits::mask;

impl View<'_> {
    /// The first slot at or after `from` that no run of an earlier slot reaches. With `or_own` it
    /// has no run of its own either: it is empty.
    #[inline(always)]
    fn first_unreached(&self, isa: impl Isa, mut from: usize, or_own: bool) -> Result<usize, Overflow> {
        loop {
            let block = self.blocks.get(from / BLOCK_SLOTS).ok_or(Overflow)?;
            let (first, offset) = (from - from % BLOCK_SLOTS, u32::from(block.offset));
            if offset < 64 {
                // Past the offset, the unfinished runs are the block's own: those begun less those ended.
                let (opens, closes) =
                    (block.occupieds << u32::from(!or_own), (block.runends & !mask(offset)) << 1);
                let index = isa.first_balance(opens, closes, offset.max((from - first) as u32));
                if index < 64 {
                    return Ok(first + index as usize);
                }
            }
            from = first + BLOCK_SLOTS;
        }
    }

    /// The first empty slot at or after `from`. The view's last slot is never given out, so that
    /// every cluster ends inside its table.
    #[inline(always)]
    fn first_empty(&self, isa: impl Isa, from: usize) -> Result<usize, Overflow> {
        let empty = self.first_unreached(isa, from, true)?;
        if empty + 1 < self.blocks.len() * BLOCK_SLOTS { Ok(empty) } else { Err(Overflow) }
    }

    /// Checks that shortening `run` would stay inside the view.
    #[inline(always)]
    pub fn require_cluster_end(&self, isa: impl Isa, run: &Run) -> Result<(), Overflow> {
        self.first_unreached(isa, run.end, false).map(drop)
    }
}

/// The bits of `block` that stand for slots from `slot` on.
#[inline(always)]
fn from_slot(block: usize, slot: usize) -> u64 {
    u64::MAX.unbounded_shl(slot.saturating_sub(block * BLOCK_SLOTS).min(BLOCK_SLOTS) as u32)
}

impl ViewMut<'_> {
    /// [`ViewMut::open_slot`] `count` times, or not at all.
    #[inline(never)]
    pub fn open_gap(
        &mut self,
        isa: impl Isa,
        run: &mut Run,
        at: usize,
        count: usize,
    ) -> Result<(), Overflow> {
        compiled_for!(isa, {
            // A single slot is all or nothing by itself. Several need their room checked first.
            if count > 1 {
                let mut from = run.end;
                for _ in 0..count {
                    from = self.view().first_empty(isa, from)? + 1;
                }
            }
            for _ in 0..count {
                self.open_slot(isa, run, at)?;
            }
            Ok(())
        })
    }

    /// Adds a slot of unspecified content to `run` before slot `at`.
    #[inline(always)]
    pub fn open_slot(&mut self, isa: impl Isa, run: &mut Run, at: usize) -> Result<(), Overflow> {
        let empty = self.view().first_empty(isa, run.end)?;
        let width = self.slot_bits as usize;
        crate::filter::quotient::table::note_moved(empty - at);
        isa.shift_up(self.words, at * width..(empty + 1) * width, self.slot_bits);
        self.set_occupied(run.canonical, true);

        // An old run's end moves up with those after it; a new run's end is the new slot.
        let is_new = run.start == run.end;
        let (moved, home, mut carry) = (run.end - usize::from(!is_new), run.canonical / BLOCK_SLOTS, 0);
        for (index, block) in (home..).zip(&mut self.blocks[home..empty / BLOCK_SLOTS + 1]) {
            let moving = block.runends & from_slot(index, moved) & !from_slot(index, empty);
            block.runends = (block.runends ^ moving) | moving << 1 | carry;
            carry = moving >> 63;
            block.offset = block.offset.saturating_add(u8::from(index > home));
        }
        self.blocks[moved / BLOCK_SLOTS].runends |= u64::from(is_new) << (moved % BLOCK_SLOTS);
        for region in home / REGION_BLOCKS + 1..empty / BLOCK_SLOTS / REGION_BLOCKS + 1 {
            self.anchors[region] += 1;
        }
        run.end += 1;
        Ok(())
    }

    /// [`ViewMut::close_slot`] `count` times. Only the first can overflow: the cluster gets shorter.
    #[inline(never)]
    pub fn close_gap(
        &mut self,
        isa: impl Isa,
        run: &mut Run,
        at: usize,
        count: usize,
    ) -> Result<(), Overflow> {
        compiled_for!(isa, {
            for _ in 0..count {
                self.close_slot(isa, run, at)?;
            }
            Ok(())
        })
    }

    /// Removes slot `at` from `run`.
    #[inline(always)]
    pub fn close_slot(&mut self, isa: impl Isa, run: &mut Run, at: usize) -> Result<(), Overflow> {
        let stop = self.view().first_unreached(isa, run.end, false)?;
        let width = self.slot_bits as usize;
        crate::filter::quotient::table::note_moved(stop - at);
        isa.shift_down(self.words, at * width..stop * width, self.slot_bits);
        self.set_slot(stop - 1, 0);

        // The run's end moves down with those after it, unless the run is gone.
        run.end -= 1;
        let remains = run.start < run.end;
        self.set_occupied(run.canonical, remains);
        self.blocks[run.end / BLOCK_SLOTS].runends &= !(u64::from(!remains) << (run.end % BLOCK_SLOTS));
        let (home, last) = (run.canonical / BLOCK_SLOTS, (stop - 1) / BLOCK_SLOTS);
        let (mut carry, mut any_saturated) = (0, false);
        for index in (home..last + 1).rev() {
            let block = &mut self.blocks[index];
            let moving = block.runends & from_slot(index, run.end) & !from_slot(index, stop);
            block.runends = (block.runends ^ moving) | moving >> 1 | carry;
            carry = moving << 63;
            any_saturated |= index > home && block.offset == SATURATED;
            block.offset -= u8::from(index > home);
        }
        for region in home / REGION_BLOCKS + 1..last / REGION_BLOCKS + 1 {
            self.anchors[region] -= 1;
        }
        if any_saturated { self.recompute_offsets(isa, home + 1..last + 1) } else { Ok(()) }
    }
}
