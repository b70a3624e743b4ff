//! The table's invariants. Updates and rewrites rely on them; queries do not.

use std::ops::Range;

use super::blocks::{BLOCK_SLOTS, REGION_BLOCKS, SATURATED, View};
use super::keepsake_box::KeepsakeBox;
use super::{Table, Tally, counter};
use crate::filter::bits;
use crate::filter::error::{Error, Result};

fn require(holds: bool, what: &str, slot: usize) -> Result<()> {
    if holds { Ok(()) } else { Err(broken(what, slot)) }
}

#[cold]
fn broken(what: &str, slot: usize) -> Error {
    Error::Corrupt(format!("{what} at slot {slot}"))
}

fn is_zero(view: &View, span: Range<usize>) -> bool {
    span.clone().step_by(56).all(|at| bits::read(view.words, at, (span.end - at).min(56) as u32) == 0)
}

impl Table {
    /// Checks that the arrays are exactly what writing the table's contents would give.
    pub fn check(&self) -> Result<()> {
        let view = self.view();
        let (mut tally, mut next, mut runs_less_ends) = (Tally::default(), 0usize, 0);
        for (index, block) in view.blocks.iter().enumerate() {
            let first = index * BLOCK_SLOTS;
            let offset = next.saturating_sub(first);
            require(usize::from(block.offset) == offset.min(SATURATED.into()), "a wrong offset", first)?;
            if index.is_multiple_of(REGION_BLOCKS) {
                require(view.anchors[index / REGION_BLOCKS] == offset as u64, "a wrong exact offset", first)?;
            }
            let mut occupieds = block.occupieds;
            runs_less_ends += i64::from(occupieds.count_ones()) - i64::from(block.runends.count_ones());
            while occupieds != 0 {
                let canonical = first + occupieds.trailing_zeros() as usize;
                occupieds &= occupieds - 1;
                require(canonical < self.geometry.slots(), "a run that belongs to the tail", canonical)?;
                let start = next.max(canonical);
                require(is_zero(&view, view.bit_of(next)..view.bit_of(start)), "data outside any run", next)?;
                next = view.end_of_run(start).map_err(|_| broken("a run without an end", start))?;
                self.check_run(start..next, &mut tally)?;
            }
        }
        let end = view.blocks.len() * BLOCK_SLOTS;
        require(next < end && is_zero(&view, view.bit_of(next)..view.bit_of(end)), "no empty end", next)?;
        require(runs_less_ends == 0, "more run ends than runs", end)?;
        require(tally == self.tally, "counts that disagree with the header", end)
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
            if found.count > 1 {
                self.check_box(&found)?;
            }
            tally.add(found.end - at, found.count, geometry.reach(found.fingerprint));
            (at, least) = (found.end, found.fingerprint + 1);
        }
        Ok(())
    }

    fn check_box(&self, found: &KeepsakeBox) -> Result<()> {
        let (view, memento_bits) = (self.view(), self.geometry.memento_bits);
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
            && is_zero(&view, list + length * step..view.bit_of(found.end));
        require(well_formed, "a malformed memento list", found.start)
    }
}
