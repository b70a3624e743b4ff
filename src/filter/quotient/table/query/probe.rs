//! Asking one table about one partition.

use crate::cpu::{Isa, compiled_for, prefetch};
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::{Hashed, Probe};
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, Block, Overflow, View};
use crate::filter::quotient::table::layout::runs::nearby_run;
use crate::filter::quotient::table::{Shortcut, Table};

/// A run that starts near its canonical slot.
#[derive(Clone, Copy, Debug, Default)]
pub struct ShortRun {
    /// The bit at which it starts.
    pub at: usize,
    /// A bit for each of its slots; none if the canonical slot is unoccupied.
    pub slots: u64,
}

impl ShortRun {
    /// Stands for a run that is not near: no lanes can hold it.
    pub const DISTANT: Self = Self { at: 0, slots: u64::MAX };

    #[inline(always)]
    fn find(isa: impl Isa, blocks: &[Block], slot_bits: u32, slot: usize) -> Option<Self> {
        let (block, index) = (slot / BLOCK_SLOTS, (slot % BLOCK_SLOTS) as u32);
        let pair = blocks.get(block..block + 2)?.first_chunk()?;
        let (start, runends) = nearby_run(isa, pair, index)?;
        let occupied = (pair[0].occupieds >> index & 1).wrapping_neg();
        let at = (block * BLOCK_SLOTS + start) * slot_bits as usize;
        Some(Self { at, slots: (runends ^ runends.wrapping_sub(1)) & occupied })
    }

    /// The same run, moved to a cached line if there is nothing to read in it.
    #[inline(always)]
    pub fn unless_empty(self) -> Self {
        Self { at: self.at & (self.slots & 1).wrapping_neg() as usize, ..self }
    }
}

/// The usual query is answered in two steps, [`Table::short_run`] and [`Table::scan`], neither of
/// which branches on the answer. Clustered keys have [`Table::probe_first_box`] instead. All others
/// take [`Table::probe`].
impl Table {
    /// Whether the two steps can answer for this table.
    #[inline(always)]
    pub fn has_lanes<I: Isa>(&self, _: I) -> bool {
        I::LANES && self.shortcut == Shortcut::Slots
    }

    /// Whether [`Table::probe_first_box`] can answer for this table.
    #[inline(always)]
    pub fn has_list_lanes<I: Isa>(&self, _: I) -> bool {
        I::LANES && self.shortcut == Shortcut::Lists
    }

    #[inline(always)]
    pub fn short_run(&self, isa: impl Isa, slot: usize) -> Option<ShortRun> {
        ShortRun::find(isa, &self.blocks, self.geometry.slot_bits(), slot)
    }

    /// The first step for several slots. It asks for the lines that the second will read.
    #[inline(always)]
    pub fn find_short_runs(&self, isa: impl Isa, slots: &[usize], runs: &mut [ShortRun]) {
        let (blocks, words, slot_bits) = (&self.blocks[..], self.words.as_ptr(), self.geometry.slot_bits());
        for (&slot, run) in slots.iter().zip(runs) {
            *run = ShortRun::find(isa, blocks, slot_bits, slot).unwrap_or(ShortRun::DISTANT).unless_empty();
            prefetch(words.wrapping_byte_add(run.at / 8));
            prefetch(words.wrapping_byte_add(run.at / 8 + 15));
        }
    }

    /// The answer, unless the run is too long or may hold a packed box.
    #[inline(always)]
    pub fn scan(&self, isa: impl Isa, run: ShortRun, probe: &Probe) -> Option<bool> {
        let bytes = bytemuck::must_cast_slice(&self.words).get(run.at / 8..run.at / 8 + 16)?.first_chunk()?;
        let matches = self.lanes.scan(isa, bytes, run.at % 8, probe);
        (run.slots & matches.unreadable == 0).then_some(run.slots & !matches.misses != 0)
    }

    /// The second step for eight runs. It sets the answers that are "maybe", and returns a bit for each
    /// that it cannot settle.
    #[inline(always)]
    pub fn scan_each(
        &self,
        isa: impl Isa,
        runs: &[ShortRun; 8],
        probes: &[Probe; 8],
        answers: &mut [bool; 8],
    ) -> u8 {
        let (mut hits, mut unsettled) = ([false; 8], 0);
        for (lane, hit) in hits.iter_mut().enumerate() {
            match self.scan(isa, runs[lane], &probes[lane]) {
                Some(answer) => *hit = answer,
                None => {
                    std::hint::cold_path();
                    unsettled |= 1 << lane;
                }
            }
        }
        answers.iter_mut().zip(hits).for_each(|(answer, hit)| *answer |= hit);
        unsettled
    }

    /// The answer by the two steps, if they can give it.
    #[inline(always)]
    pub fn probe_quickly(&self, isa: impl Isa, probe: &Probe) -> Option<bool> {
        self.scan(isa, self.short_run(isa, self.geometry.slot_at(probe.first.position))?, probe)
    }

    /// The answer for any run.
    #[inline(never)]
    pub fn probe(&self, isa: impl Isa, probe: &Probe) -> bool {
        // Only impossible contents overflow a whole table, and "maybe" is never wrong.
        compiled_for!(
            isa,
            self.view().is_occupied(self.geometry.slot_at(probe.first.position))
                && self.view().probe(isa, &self.geometry, 0, probe).unwrap_or(true)
        )
    }
}

impl View<'_> {
    /// `first_slot` is the table's number for the view's first slot.
    #[inline(always)]
    pub fn probe(
        &self,
        isa: impl Isa,
        geometry: &Geometry,
        first_slot: usize,
        probe: &Probe,
    ) -> Result<bool, Overflow> {
        let (memento_bits, Hashed { position, memento: low }) = (geometry.memento_bits, probe.first);
        let fingerprint = geometry.fingerprint_of(geometry.signature_at(position));
        let run = self.run(isa, geometry.slot_at(position) - first_slot)?;
        let mut at = run.start;
        while at < run.end {
            let found = self.keepsake_box(memento_bits, at, run.end)?;
            if geometry.matches(found.fingerprint, fingerprint) {
                let holds = self.box_holds(memento_bits, &found, low, probe.span);
                if holds || !geometry.fluid {
                    return Ok(holds);
                }
            }
            at = found.end;
        }
        Ok(false)
    }
}
