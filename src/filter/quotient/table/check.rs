//! The table's invariants. Updates and rewrites rely on them; queries do not.

use std::ops::Range;

use rayon::prelude::*;

use super::layout::blocks::{BLOCK_SLOTS, REGION_BLOCKS, SATURATED};
use super::layout::counter;
use super::layout::dense_box::DenseBox;
use super::layout::keepsake_box::KeepsakeBox;
use super::{Table, Tally};
use crate::cpu::{Cpu, vectorized};
use crate::filter::error::{Error, Result};
use crate::filter::support::bits;

/// Blocks that a thread checks at a time.
const SECTION_BLOCKS: usize = if cfg!(test) { 8 } else { 1 << 14 };

fn require(holds: bool, what: &str, slot: usize) -> Result<()> {
    if holds { Ok(()) } else { Err(broken(what, slot)) }
}

#[cold]
fn broken(what: &str, slot: usize) -> Error {
    Error::Corrupt(format!("{what} at slot {slot}"))
}

impl Table {
    /// Checks that the arrays are a table's, on all threads.
    pub fn check(&self) -> Result<()> {
        // No run enters a block of offset zero, so the sections between such blocks stand alone.
        let count = self.block_count();
        let starts = (SECTION_BLOCKS..count).step_by(SECTION_BLOCKS);
        let cuts = starts.filter_map(|start| {
            (start..count.min(start + SECTION_BLOCKS)).find(|&block| self.is_unpushed(block))
        });
        let bounds: Vec<usize> = [0].into_iter().chain(cuts).chain([count]).collect();
        let tallies: Vec<_> = bounds
            .par_windows(2)
            .map(|pair| vectorized!(Cpu::current(), self.check_blocks(pair[0]..pair[1])))
            .collect();
        let mut tally = Tally::default();
        tallies.into_iter().try_for_each(|more| more.map(|more| tally.join(more)))?;
        require(tally == self.tally, "counts that disagree with the header", count * BLOCK_SLOTS)
    }

    #[inline(always)]
    fn check_blocks(&self, blocks: Range<usize>) -> Result<Tally> {
        let (view, geometry) = (self.view(), &self.geometry);
        let (mut tally, mut next, mut runs_less_ends) = (Tally::default(), blocks.start * BLOCK_SLOTS, 0);
        let mut cluster = next;
        for (index, block) in blocks.clone().zip(&view.blocks[blocks.clone()]) {
            let first = index * BLOCK_SLOTS;
            let offset = next.saturating_sub(first);
            require(usize::from(block.offset) == offset.min(SATURATED.into()), "a wrong offset", first)?;
            if index.is_multiple_of(REGION_BLOCKS) {
                require(view.anchors[index / REGION_BLOCKS] == offset as u64, "a wrong exact offset", first)?;
            }
            let mut occupieds = block.occupieds;
            runs_less_ends += i64::from(occupieds.count_ones()) - i64::from(block.runends.count_ones());
            require(occupieds & !geometry.homes_from(first) == 0, "a run where no key can belong", first)?;
            while occupieds != 0 {
                let start = next.max(first + occupieds.trailing_zeros() as usize);
                occupieds &= occupieds - 1;
                if start > next {
                    self.check_cluster(cluster, next, &mut tally)?;
                    require(
                        bits::is_zero(view.words, view.bit_of(next)..view.bit_of(start)),
                        "data outside any run",
                        next,
                    )?;
                    cluster = start;
                }
                next = view.end_of_run(start).map_err(|_| broken("a run without an end", start))?;
            }
        }
        self.check_cluster(cluster, next, &mut tally)?;
        let end = blocks.end * BLOCK_SLOTS;
        let is_empty = next + usize::from(blocks.end == view.blocks.len()) <= end
            && bits::is_zero(view.words, view.bit_of(next)..view.bit_of(end));
        require(is_empty, "no empty end", next)?;
        require(runs_less_ends == 0, "more run ends than runs", end)?;
        Ok(tally)
    }

    /// Checks the runs of a cluster, which fill the slots from `start` to `end`, 64 slots at a time.
    /// Most runs are a few ascending slots with no box to pack, which takes no branch to see.
    #[inline(always)]
    fn check_cluster(&self, mut start: usize, end: usize, tally: &mut Tally) -> Result<()> {
        let (view, geometry) = (self.view(), &self.geometry);
        // The fingerprint 1, in its place in a slot.
        let one = 1 << geometry.memento_bits;
        let reach_of = |slots: Range<usize>| match geometry.fluid {
            true => slots.map(|at| geometry.reach(view.slot(at) >> geometry.memento_bits)).sum(),
            false => slots.len() as u64,
        };
        while start < end {
            let (block, index) = (start / BLOCK_SLOTS, start % BLOCK_SLOTS);
            let later = view.blocks.get(block + 1).map_or(0, |next| next.runends);
            let runends = view.blocks[block].runends >> index | later << 1 << (63 - index);
            let runends = runends & u64::MAX >> (64 - (end - start).min(64));
            let length = (u64::BITS - runends.leading_zeros()) as usize;
            // A bit for each slot, the last one lowest: it is out of order or a third of its box, or has no fingerprint.
            let (mut odd, mut zero, mut before) = (0u64, 0u64, [0, 0]);
            for at in start..start + length {
                let slot = view.slot(at);
                odd = 2 * odd + u64::from((slot < before[0]) | (slot ^ before[1] < one));
                zero = 2 * zero + u64::from(slot < one);
                before = [slot, before[0]];
            }
            let in_order = |bits: u64| bits.reverse_bits().unbounded_shr(64 - length as u32);
            let mut doubtful = in_order(odd) & !(runends << 1 | 1) | in_order(zero);
            let mut reach = reach_of(start..start + length);
            let mut plain = length as u64;
            while doubtful != 0 {
                let at = doubtful.trailing_zeros();
                let first = (u64::BITS - (runends & bits::mask(at)).leading_zeros()) as usize;
                let last = at + (runends >> at).trailing_zeros();
                let run = start + first..start + last as usize + 1;
                reach -= reach_of(run.clone());
                plain -= run.len() as u64;
                self.check_run(run, tally)?;
                doubtful &= u64::MAX << 1 << last;
            }
            tally.join(Tally { used_slots: plain, entries: plain, reach: reach.into() });
            start += length;
            if length == 0 {
                let run_end = view.end_of_run(start).map_err(|_| broken("a run without an end", start))?;
                self.check_run(start..run_end, tally)?;
                start = run_end;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn check_run(&self, run: Range<usize>, tally: &mut Tally) -> Result<()> {
        let (view, geometry) = (self.view(), &self.geometry);
        let (mut at, mut least) = (run.start, u64::from(geometry.fluid));
        while at < run.end {
            let found = view
                .keepsake_box(geometry.memento_bits, at, run.end)
                .map_err(|_| broken("a box longer than its run", at))?;
            require(found.fingerprint >= least, "fingerprints out of order", at)?;
            if found.count > 1 || found.is_dense {
                self.check_box(&found)?;
            }
            tally.add(found.end - at, found.count, geometry.reach(found.fingerprint));
            (at, least) = (found.end, found.fingerprint + 1);
        }
        Ok(())
    }

    fn check_box(&self, found: &KeepsakeBox) -> Result<()> {
        let (view, memento_bits) = (self.view(), self.geometry.memento_bits);
        if found.is_dense {
            let is_sound = found.end - found.start <= self.geometry.box_slots(found.fingerprint, found.count)
                && self.geometry.dense_boxes
                && DenseBox::at(&view, memento_bits, found.start).is_well_formed(&view, found.end);
            return require(is_sound, "a malformed dense box", found.start);
        }
        let packed = self.geometry.packed_slots(found.fingerprint, found.count);
        require(
            packed == found.list.map(|_| found.end - found.start),
            "a box in the wrong encoding",
            found.start,
        )?;
        let mementos = (0..found.count).map(|index| view.memento(memento_bits, found, index));
        require(mementos.is_sorted(), "mementos out of order", found.start)?;
        let Some(list) = found.list else {
            return Ok(());
        };
        let (length, step) = (found.count - 2, memento_bits as usize);
        let mut counter =
            counter::encode(length, memento_bits).zip((view.bit_of(found.start + 2)..).step_by(step));
        let well_formed = view.slot(found.start + 1) >> memento_bits == 0
            && counter.all(|(chunk, at)| bits::read(view.words, at, memento_bits) == chunk)
            && bits::is_zero(view.words, list + length * step..view.bit_of(found.end));
        require(well_formed, "a malformed memento list", found.start)
    }
}
