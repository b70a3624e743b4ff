//! Asking one table about one partition.

use super::Table;
use super::bits::mask;
use super::blocks::{Overflow, View};
use crate::filter::cpu::{Isa, compiled_for};
use crate::filter::geometry::Geometry;
use crate::filter::hash::Hashed;

/// The mementos `first..=first + span` of one partition. Rotation can make the interval wrap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Probe {
    pub slot: usize,
    /// The interval's first key as a slot would store it: fingerprint, then memento.
    pub first: u64,
    pub span: u64,
}

impl Probe {
    #[inline(always)]
    pub fn new(geometry: &Geometry, first: Hashed, span: u64) -> Self {
        let fingerprint = geometry.fingerprint_of(geometry.cell_at(first.position));
        Self {
            slot: geometry.slot_at(first.position),
            first: fingerprint << geometry.memento_bits | first.memento,
            span,
        }
    }
}

impl Table {
    #[inline(always)]
    pub fn probe(&self, isa: impl Isa, probe: Probe) -> bool {
        match self.probe_short_run(isa, &probe) {
            Some(answer) => answer,
            None => {
                self.view().is_occupied(probe.slot)
                    && self.probe_any_run(isa, probe.slot, probe.first, probe.span)
            }
        }
    }

    /// The usual case, without a branch on the answer: a nearby run of a few plain boxes.
    #[inline(always)]
    fn probe_short_run<I: Isa>(&self, isa: I, probe: &Probe) -> Option<bool> {
        if !I::VECTOR || self.lanes.usable == 0 {
            return None;
        }
        let view = self.view();
        let (start, runends) = view.nearby_run(isa, probe.slot)?;
        let occupied = u64::from(view.is_occupied(probe.slot)).wrapping_neg();
        let run = (runends ^ runends.wrapping_sub(1)) & occupied;

        let at = view.bit_of(start);
        let bytes = bytemuck::must_cast_slice(view.words).get(at / 8..at / 8 + 16)?.first_chunk()?;
        let matches = isa.scan(&self.lanes, bytes, at % 8, probe)?;
        let unreadable = !self.lanes.usable | matches.escapes & !1;
        (run & unreadable == 0).then_some(run & matches.hits != 0)
    }

    /// Takes the probe apart so that it travels in registers.
    #[inline(never)]
    fn probe_any_run(&self, isa: impl Isa, slot: usize, first: u64, span: u64) -> bool {
        // Only impossible contents overflow a whole table, and "maybe" is never wrong.
        compiled_for!(
            isa,
            self.view().probe(isa, &self.geometry, Probe { slot, first, span }).unwrap_or(true)
        )
    }
}

impl View<'_> {
    #[inline(always)]
    pub fn probe(&self, isa: impl Isa, geometry: &Geometry, probe: Probe) -> Result<bool, Overflow> {
        let memento_bits = geometry.memento_bits;
        let (fingerprint, low) = (probe.first >> memento_bits, probe.first & mask(memento_bits));
        let run = self.run(isa, probe.slot)?;
        let mut at = run.start;
        while at < run.end {
            let found = self.keepsake_box(memento_bits, at, run.end)?;
            if geometry.matches(found.fingerprint, fingerprint) {
                // The first memento from `low` on, going round the end of the partition.
                let below = self.mementos_below(memento_bits, &found, low);
                let next = self.memento(memento_bits, &found, if below == found.count { 0 } else { below });
                let inside = next.wrapping_sub(low) & mask(memento_bits) <= probe.span;
                if !geometry.fluid || inside {
                    return Ok(inside);
                }
            }
            at = found.end;
        }
        Ok(false)
    }
}
