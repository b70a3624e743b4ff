//! Adding a memento to a table and taking one out, in place.

use crate::cpu::{Isa, compiled_for};
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::Hashed;
use crate::filter::quotient::table::layout::blocks::{Overflow, ViewMut};
use crate::filter::quotient::table::layout::counter;
use crate::filter::quotient::table::layout::dense_box::LEAST_DENSE;
use crate::filter::quotient::table::layout::keepsake_box::KeepsakeBox;
use crate::filter::quotient::table::layout::runs::Run;
use crate::filter::quotient::table::{Entry, Tally};
use crate::filter::support::bits;

/// Some 98% of runs have at most this many slots.
const SHORT_RUN: usize = 3;

/// A table, or the locked part of one, open for updates. One that fails has changed nothing.
pub struct Window<'a> {
    pub view: ViewMut<'a>,
    /// The table's number for the view's first slot.
    pub first_slot: usize,
    pub geometry: &'a Geometry,
    pub tally: &'a mut Tally,
}

/// One stored memento. Valid until its table changes.
#[derive(Clone, Copy)]
pub struct Match {
    run: Run,
    found: KeepsakeBox,
    memento: u64,
    /// Its place in a box that is not dense.
    index: usize,
    /// How many positions its fingerprint answers for: the fewer, the longer the match.
    pub reach: u64,
}

/// Whether a list of `count` mementos is tried as a dense box: four times per doubling of its length.
#[inline(always)]
fn is_checkpoint(count: usize) -> bool {
    count >= LEAST_DENSE && count.trailing_zeros() + 2 >= count.ilog2()
}

impl Window<'_> {
    #[inline(always)]
    fn locate(&self, isa: impl Isa, signature: u64) -> Result<(Run, u64), Overflow> {
        let slot = self.geometry.slot_of(signature) - self.first_slot;
        Ok((self.view.view().run(isa, slot)?, self.geometry.fingerprint_of(signature)))
    }

    #[inline(always)]
    pub fn insert(&mut self, isa: impl Isa, Entry { signature, memento }: Entry) -> Result<(), Overflow> {
        let memento_bits = self.geometry.memento_bits;
        let (mut run, fingerprint) = self.locate(isa, signature)?;
        let at = match self.place_in_short_run(&run, fingerprint) {
            Some(at) => at,
            None => match self.find_box(isa, run, fingerprint)? {
                (_, Some(found)) => return self.add_to_box(isa, run, found, memento),
                (at, None) => at,
            },
        };
        self.view.open_slot(isa, &mut run, at)?;
        self.view.set_slot(at, fingerprint << memento_bits | memento);
        self.tally.add(1, 1, self.geometry.reach(fingerprint));
        Ok(())
    }

    /// Where a new box goes, if the run is short and has neither a packed box nor this fingerprint.
    /// It always looks at the same number of slots, so that no branch depends on the run's length.
    #[inline(always)]
    fn place_in_short_run(&self, run: &Run, fingerprint: u64) -> Option<usize> {
        let (view, length, geometry) = (self.view.view(), run.end - run.start, self.geometry);
        let mut slots = bits::load(view.words, view.bit_of(run.start));
        let (mut before, mut doubtful) =
            (0, (length > SHORT_RUN) | (view.bit_of(length) > bits::LOADED_BITS));
        for index in 0..SHORT_RUN {
            let stored = geometry.fingerprint_of(slots >> geometry.memento_bits);
            slots >>= view.slot_bits;
            before += usize::from((index < length) & (stored < fingerprint));
            doubtful |= (index < length) & ((stored == fingerprint) | (stored == 0));
        }
        (!doubtful).then_some(run.start + before)
    }

    /// The slot at which the box of `fingerprint` is or would go, and the box if there is one.
    #[inline(never)]
    fn find_box(
        &self,
        isa: impl Isa,
        run: Run,
        fingerprint: u64,
    ) -> Result<(usize, Option<KeepsakeBox>), Overflow> {
        compiled_for!(isa, {
            let mut at = run.start;
            while at < run.end {
                let found = self.view.view().keepsake_box(self.geometry.memento_bits, at, run.end)?;
                if found.fingerprint >= fingerprint {
                    return Ok((at, Some(found).filter(|found| found.fingerprint == fingerprint)));
                }
                at = found.end;
            }
            Ok((at, None))
        })
    }

    #[inline(never)]
    fn add_to_box(
        &mut self,
        isa: impl Isa,
        mut run: Run,
        found: KeepsakeBox,
        memento: u64,
    ) -> Result<(), Overflow> {
        compiled_for!(isa, {
            let memento_bits = self.geometry.memento_bits;
            if found.is_dense || is_checkpoint(found.count + 1) {
                return self.adjust_box(isa, run, found, memento, 1);
            }
            // After its equals, so that a repeated key moves none of its copies.
            let index = self.view.view().mementos_below(memento_bits, &found, memento + 1);
            let added =
                self.geometry.box_slots(found.fingerprint, found.count + 1) - (found.end - found.start);
            self.view.open_gap(isa, &mut run, found.end, added)?;
            if let Some(list) = self.list_that_stays(&found, found.count + 1) {
                (found.end..found.end + added).for_each(|slot| self.view.set_slot(slot, 0));
                self.add_to_list(isa, &found, list, index, memento);
            } else {
                let mut mementos = self.mementos(&found);
                mementos.insert(index, memento);
                self.rewrite_box(&found, &mementos);
            }
            self.tally.add(added, 1, self.geometry.reach(found.fingerprint));
            Ok(())
        })
    }

    /// The memento equal to `key`'s under the longest matching fingerprint. A shorter one may stand
    /// for another key, which removing it would lose.
    #[inline(always)]
    pub fn longest_match(&self, isa: impl Isa, key: Hashed) -> Result<Option<Match>, Overflow> {
        let memento_bits = self.geometry.memento_bits;
        let (run, fingerprint) = self.locate(isa, self.geometry.signature_at(key.position))?;
        let view = self.view.view();
        let (mut at, mut best) = (run.start, None::<Match>);
        while at < run.end {
            let found = view.keepsake_box(memento_bits, at, run.end)?;
            at = found.end;
            if !self.geometry.matches(found.fingerprint, fingerprint) {
                continue;
            }
            let reach = self.geometry.reach(found.fingerprint) << self.geometry.signature_shift();
            if best.is_some_and(|best| best.reach <= reach) {
                continue;
            }
            let (index, is_there) = if found.is_dense {
                (0, view.box_holds(memento_bits, &found, key.memento, 0))
            } else {
                let index = view.mementos_below(memento_bits, &found, key.memento + 1).saturating_sub(1);
                (index, view.memento(memento_bits, &found, index) == key.memento)
            };
            if is_there {
                best = Some(Match { run, found, memento: key.memento, index, reach });
                if found.fingerprint == fingerprint {
                    break;
                }
            }
        }
        Ok(best)
    }

    #[inline(always)]
    pub fn remove(&mut self, isa: impl Isa, target: Match) -> Result<(), Overflow> {
        let Match { mut run, found, memento, index, .. } = target;
        if found.is_dense {
            return self.adjust_box(isa, run, found, memento, -1);
        } else if found.count > 2 {
            return self.remove_from_box(isa, run, found, index);
        }
        self.view.close_slot(isa, &mut run, found.start + index)?;
        self.tally.remove(1, self.geometry.reach(found.fingerprint));
        Ok(())
    }

    #[inline(never)]
    fn remove_from_box(
        &mut self,
        isa: impl Isa,
        mut run: Run,
        found: KeepsakeBox,
        index: usize,
    ) -> Result<(), Overflow> {
        compiled_for!(isa, {
            let kept_end = found.start + self.geometry.box_slots(found.fingerprint, found.count - 1);
            self.view.view().require_cluster_end(isa, &run)?;
            if let Some(list) = self.list_that_stays(&found, found.count - 1) {
                self.remove_from_list(isa, &found, list, index);
            } else {
                let mut mementos = self.mementos(&found);
                mementos.remove(index);
                self.rewrite_box(&found, &mementos);
            }
            self.view.close_gap(isa, &mut run, kept_end, found.end - kept_end)?;
            self.tally.remove(found.end - kept_end, self.geometry.reach(found.fingerprint));
            Ok(())
        })
    }

    /// The box's list, if with `count` mementos it is still packed and starts at the same bit.
    #[inline(always)]
    fn list_that_stays(&self, found: &KeepsakeBox, count: usize) -> Option<usize> {
        let chunks = |count: usize| counter::chunks(count - 2, self.geometry.memento_bits);
        let stays_packed = self.geometry.packed_slots(found.fingerprint, count).is_some();
        found.list.filter(|_| stays_packed && chunks(count) == chunks(found.count))
    }

    #[inline(always)]
    fn add_to_list(&mut self, isa: impl Isa, found: &KeepsakeBox, list: usize, index: usize, memento: u64) {
        let (memento_bits, length) = (self.geometry.memento_bits, found.count - 2);
        // A new extreme sends the old one to the near end of the list.
        let (place, listed) = match index {
            0 => (0, self.replace_memento(found.start, memento)),
            _ if index == found.count => (length, self.replace_memento(found.start + 1, memento)),
            _ => (index - 1, memento),
        };
        let bit = |place: usize| list + place * memento_bits as usize;
        crate::filter::quotient::table::note_moved(found.end - found.start);
        isa.shift_up(self.view.words, bit(place)..bit(length + 1), memento_bits);
        bits::write(self.view.words, bit(place), memento_bits, listed);
        self.write_counter(found, length + 1);
    }

    #[inline(always)]
    fn remove_from_list(&mut self, isa: impl Isa, found: &KeepsakeBox, list: usize, index: usize) {
        let (memento_bits, length) = (self.geometry.memento_bits, found.count - 2);
        let bit = |place: usize| list + place * memento_bits as usize;
        // A removed extreme is replaced from the near end of the list.
        let place = index.clamp(1, length) - 1;
        if place + 1 != index {
            let listed = bits::read(self.view.words, bit(place), memento_bits);
            self.replace_memento(found.start + usize::from(index > 0), listed);
        }
        crate::filter::quotient::table::note_moved(found.end - found.start);
        isa.shift_down(self.view.words, bit(place)..bit(length), memento_bits);
        bits::write(self.view.words, bit(length - 1), memento_bits, 0);
        self.write_counter(found, length - 1);
    }

    #[inline(always)]
    fn replace_memento(&mut self, slot: usize, memento: u64) -> u64 {
        let at = self.view.view().bit_of(slot);
        let old = bits::read(self.view.words, at, self.geometry.memento_bits);
        bits::write(self.view.words, at, self.geometry.memento_bits, memento);
        old
    }

    #[inline(always)]
    fn write_counter(&mut self, found: &KeepsakeBox, length: usize) {
        let memento_bits = self.geometry.memento_bits;
        let first = self.view.view().bit_of(found.start + 2);
        for (place, chunk) in counter::encode(length, memento_bits).enumerate() {
            bits::write(self.view.words, first + place * memento_bits as usize, memento_bits, chunk);
        }
    }

    fn mementos(&self, found: &KeepsakeBox) -> Vec<u64> {
        let mut mementos = Vec::with_capacity(found.count + 1);
        mementos.extend(
            (0..found.count).map(|index| self.view.view().memento(self.geometry.memento_bits, found, index)),
        );
        mementos
    }

    pub(in crate::filter::quotient::table) fn rewrite_box(&mut self, found: &KeepsakeBox, mementos: &[u64]) {
        self.view.write_box(self.geometry, found.start, found.fingerprint, mementos.len(), |index| {
            mementos[index]
        });
    }
}
