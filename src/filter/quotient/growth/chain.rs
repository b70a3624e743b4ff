//! The chain of secondary tables, which takes entries whose fingerprints have run out.
//!
//! Such an entry is only an address in the main table. In a far smaller table most of that address
//! is fingerprint again. A secondary table grows as more arrive, until its own oldest entries have
//! no bit left to give; then a new one is begun.

use super::rewrite::Loose;
use crate::cpu::dispatch;
use crate::filter::error::Result;
use crate::filter::quotient::Quotient;
use crate::filter::quotient::geometry::{Geometry, MAX_SHIFT};
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::write::writer::{Extent, Writer};

impl Table {
    pub fn loose_entries(&self) -> Vec<Loose> {
        self.entries().into_iter().map(|entry| Loose::new(&self.geometry, entry)).collect()
    }
}

impl Quotient {
    pub fn add_to_chain(&mut self, mut arrivals: Vec<Loose>) -> Result<()> {
        if arrivals.is_empty() {
            return Ok(());
        }
        for link in (0..self.chain.len()).rev() {
            let mut joined = self.chain[link].loose_entries();
            joined.extend(&arrivals);
            if let (geometry, true) = self.secondary_geometry(&mut joined) {
                self.chain[link] = self.secondary(geometry, joined)?;
                return Ok(());
            }
        }
        // If even these alone exceed the load, the tail takes the excess.
        let (geometry, _) = self.secondary_geometry(&mut arrivals);
        self.chain.push(self.secondary(geometry, arrivals)?);
        Ok(())
    }

    /// The smallest table that holds `entries` within the load, and true; or else the largest that
    /// their fingerprints allow, and false.
    fn secondary_geometry(&self, entries: &mut [Loose]) -> (Geometry, bool) {
        entries.sort();
        let markers = entries.iter().map(|entry| entry.position.trailing_zeros());
        let (finest, coarsest) =
            markers.fold((u32::MAX, 0), |(low, high), bit| (low.min(bit), high.max(bit)));
        let at = |shift: u32| self.main.geometry.resized(shift, (shift - finest).max(2));
        let holds = |geometry: &Geometry| {
            let boxes = entries.chunk_by(|a, b| a.position == b.position);
            let mut room = geometry.room(self.options.max_load);
            boxes
                .map(|members| geometry.box_slots(1, members.len()) as u64)
                .all(|slots| room.checked_sub(slots).inspect(|&left| room = left).is_some())
        };
        let smallest = (coarsest + 1..=MAX_SHIFT).rev().map(at).find(holds);
        (smallest.unwrap_or(at(coarsest + 1)), smallest.is_some())
    }

    fn secondary(&self, geometry: Geometry, entries: Vec<Loose>) -> Result<Table> {
        let mut entries: Vec<_> = entries.into_iter().map(|entry| entry.placed(&geometry)).collect();
        entries.sort_unstable();
        let end = Extent::of(&geometry, &entries, |entry| entry).end;
        let mut table = Table::empty(geometry, Table::blocks_for(&geometry, end))?;
        let mut writer = Writer::new(geometry, (0, table.window().view));
        writer.write(&entries, |entry| entry);
        let (tally, filled) = (writer.tally, &mut table);
        dispatch!(self.cpu, |isa| filled.seal(isa, [tally]));
        Ok(table)
    }
}
