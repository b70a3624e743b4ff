//! What a reader of a mapped table needs beside the answer: which bytes a probe rests on, and how
//! many entries it finds.

use crate::cpu::Portable;
use crate::filter::error::Result;
use crate::filter::manifest::Verifier;
use crate::filter::quotient::hash::Probe;
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, REGION_BLOCKS, REGION_SLOTS};
use crate::filter::support::bits::mask;

impl Table {
    /// Shows `verifier` all that a probe at `position` can depend on: the metadata from its region's
    /// start, and everything up to where the region's runs end.
    pub fn verify_range(&self, position: u64, verifier: &mut dyn Verifier) -> Result<()> {
        let (slot, count) = (self.geometry.slot_at(position), self.block_count());
        let next = slot / REGION_SLOTS + 1;
        let pushed = self.anchors.get(next).map_or(0, |&offset| offset as usize / BLOCK_SLOTS);
        let end = (next * REGION_BLOCKS + pushed + 2).min(count);
        let width = self.geometry.slot_bits() as usize;
        verifier.verify(bytemuck::must_cast_slice(&self.blocks[(next - 1) * REGION_BLOCKS..end]))?;
        verifier.verify(bytemuck::must_cast_slice(&self.words[slot / BLOCK_SLOTS * width..end * width]))
    }

    /// The entries that answer `probe`, or very many if the contents are impossible.
    pub fn count(&self, probe: &Probe) -> u64 {
        let (view, geometry, position) = (self.view(), &self.geometry, probe.first.position);
        let (memento_bits, fingerprint) =
            (geometry.memento_bits, geometry.fingerprint_of(geometry.signature_at(position)));
        let count = || {
            let (run, mut count) = (view.run(Portable, geometry.slot_at(position)).ok()?, 0u64);
            let mut at = run.start;
            while at < run.end {
                let found = view.keepsake_box(memento_bits, at, run.end).ok()?;
                if geometry.matches(found.fingerprint, fingerprint) {
                    view.visit_box(memento_bits, &found, |(memento, copies)| {
                        let is_inside =
                            memento.wrapping_sub(probe.first.memento) & mask(memento_bits) <= probe.span;
                        count = count.saturating_add(copies * u64::from(is_inside));
                    });
                }
                at = found.end;
            }
            Some(count)
        };
        count().unwrap_or(u64::MAX)
    }
}
