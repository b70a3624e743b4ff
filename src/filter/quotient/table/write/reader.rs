//! Reading a sound table's entries back in order.

use std::ops::Range;

use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, View};
use crate::filter::quotient::table::{Entry, Table};
use crate::filter::support::bits::mask;

/// A place in a left-to-right pass over a view whose first block has offset zero.
#[derive(Default)]
pub struct RunReader {
    /// The first block whose runs are unread. Nothing before it is looked at again.
    pub block: usize,
    /// The slot after the last run read.
    next: usize,
}

impl RunReader {
    /// Appends the entries of the blocks before `end`. Signatures count from the view's first slot.
    #[inline(always)]
    pub fn read(&mut self, view: View, geometry: Geometry, end: usize, entries: &mut Vec<Entry>) {
        let (memento_bits, addresses) = (geometry.memento_bits, geometry.addresses());
        let (end, mut next) = (end.clamp(self.block, view.blocks.len()), self.next);
        // Run ends are taken in order, like the occupied slots that they belong to.
        let mut last_block = next / BLOCK_SLOTS;
        let mut runends =
            view.blocks.get(last_block).map_or(0, |block| block.runends & !mask((next % BLOCK_SLOTS) as u32));
        for block in self.block..end {
            let mut occupieds = view.blocks[block].occupieds;
            while occupieds != 0 {
                while runends == 0 {
                    last_block += 1;
                    runends = view.blocks[last_block].runends;
                }
                let canonical = block * BLOCK_SLOTS + occupieds.trailing_zeros() as usize;
                let run =
                    next.max(canonical)..last_block * BLOCK_SLOTS + runends.trailing_zeros() as usize + 1;
                (occupieds, runends, next) = (occupieds & (occupieds - 1), runends & (runends - 1), run.end);

                let address = addresses.of(canonical) << geometry.fingerprint_bits;
                for at in run.clone() {
                    let slot = view.slot(at);
                    if slot >> memento_bits == 0 {
                        entries.truncate(entries.len() - (at - run.start));
                        read_boxes(view, memento_bits, address, run, entries);
                        break;
                    }
                    entries.push(Entry {
                        signature: address | slot >> memento_bits,
                        memento: slot & mask(memento_bits),
                    });
                }
            }
        }
        (self.block, self.next) = (end, next);
    }
}

/// Reads a run that may hold packed boxes.
#[inline(never)]
fn read_boxes(view: View, memento_bits: u32, address: u64, mut run: Range<usize>, entries: &mut Vec<Entry>) {
    while !run.is_empty() {
        let found = view
            .keepsake_box(memento_bits, run.start, run.end)
            .expect("a table is checked before it is read");
        let signature = address | found.fingerprint;
        view.visit_box(memento_bits, &found, |(memento, copies)| {
            entries.extend(std::iter::repeat_n(Entry { signature, memento }, copies as usize));
        });
        run.start = found.end;
    }
}

impl Table {
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::with_capacity(self.tally.entries as usize);
        RunReader::default().read(self.view(), self.geometry, usize::MAX, &mut entries);
        entries
    }
}
