//! Reading a sound table's entries back in order.

use super::blocks::{BLOCK_SLOTS, View};
use super::{Entry, Table, bits};
use crate::filter::geometry::Geometry;

/// A place in a left-to-right pass over a view whose first block has offset zero.
#[derive(Default)]
pub struct Reader {
    /// The first block whose runs are unread. Nothing before it is looked at again.
    pub block: usize,
    /// The slot after the last run read.
    next: usize,
}

impl Reader {
    /// Emits the entries of the blocks before `end`. Cells count from the view's first slot.
    #[inline(always)]
    pub fn read(&mut self, view: View, geometry: &Geometry, end: usize, mut emit: impl FnMut(Entry)) {
        const SOUND: &str = "a table is checked before it is rewritten";
        let memento_bits = geometry.memento_bits;
        let (end, mut next) = (end.clamp(self.block, view.blocks.len()), self.next);
        for block in self.block..end {
            let mut occupieds = view.blocks[block].occupieds;
            while occupieds != 0 {
                let canonical = block * BLOCK_SLOTS + occupieds.trailing_zeros() as usize;
                occupieds &= occupieds - 1;
                let address = (canonical as u64) << geometry.fingerprint_bits;
                next = next.max(canonical);
                let run_end = view.end_of_run(next).expect(SOUND);
                while next < run_end {
                    let slot = view.slot(next);
                    let cell = address | slot >> memento_bits;
                    if (next + 1 < run_end) & (view.slot(next + 1) >> memento_bits == 0) {
                        let found = view.keepsake_box(memento_bits, next, run_end).expect(SOUND);
                        for index in 0..found.count {
                            emit(Entry { cell, memento: view.memento(memento_bits, &found, index) });
                        }
                        next = found.end;
                    } else {
                        emit(Entry { cell, memento: slot & bits::mask(memento_bits) });
                        next += 1;
                    }
                }
            }
        }
        (self.block, self.next) = (end, next);
    }
}

impl Table {
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::with_capacity(self.tally.entries as usize);
        Reader::default().read(self.view(), &self.geometry, usize::MAX, |entry| entries.push(entry));
        entries
    }
}
