//! Asking one table about one partition.

use crate::cpu::{Isa, compiled_for};
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::{Hashed, Probe};
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, Block, Overflow, View};
use crate::filter::quotient::table::layout::runs::{Run, nearby_run};
use crate::filter::quotient::table::{Shortcut, Table};

/// A run that starts near its canonical slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, bytemuck::Zeroable)]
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

    /// The answer, unless the run is too long or may hold a packed box.
    #[inline(always)]
    pub fn scan(&self, isa: impl Isa, run: ShortRun, probe: &Probe) -> Option<bool> {
        let bytes = bytemuck::must_cast_slice(&self.words).get(run.at / 8..run.at / 8 + 16)?.first_chunk()?;
        let matches = self.lanes.scan(isa, bytes, run.at % 8, probe);
        (run.slots & matches.unreadable == 0).then_some(run.slots & !matches.misses != 0)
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
        self.walk(geometry, self.run(isa, geometry.slot_at(probe.first.position) - first_slot)?, probe)
    }

    /// Whether a box of the probe's run answers it.
    #[inline(always)]
    pub fn walk(&self, geometry: &Geometry, run: Run, probe: &Probe) -> Result<bool, Overflow> {
        let (memento_bits, Hashed { position, memento: low }) = (geometry.memento_bits, probe.first);
        let fingerprint = geometry.fingerprint_of(geometry.signature_at(position));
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
