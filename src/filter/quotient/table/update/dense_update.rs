//! Updating a dense box, and making a list dense or a dense box a list.

use super::window::Window;
use crate::cpu::{Isa, compiled_for};
use crate::filter::quotient::table::Tally;
use crate::filter::quotient::table::layout::blocks::Overflow;
use crate::filter::quotient::table::layout::dense_box::{BoxShape, Copies, DenseBox};
use crate::filter::quotient::table::layout::keepsake_box::KeepsakeBox;
use crate::filter::quotient::table::layout::runs::Run;

impl Window<'_> {
    /// Adds a copy of `memento` or takes one away: in place if the box is dense and can stay as it
    /// is, and otherwise by writing it again in the shortest encoding.
    #[inline(never)]
    pub(in crate::filter::quotient::table) fn adjust_box(
        &mut self,
        isa: impl Isa,
        mut run: Run,
        found: KeepsakeBox,
        memento: u64,
        change: i64,
    ) -> Result<(), Overflow> {
        compiled_for!(isa, {
            let (geometry, fingerprint) = (self.geometry, found.fingerprint);
            let count = found.count.wrapping_add_signed(change as isize);
            let (before, listed) = (found.end - found.start, geometry.box_slots(fingerprint, count));
            let dense =
                found.is_dense.then(|| DenseBox::at(&self.view.view(), geometry.memento_bits, found.start));
            let after = if dense
                .is_some_and(|dense| before <= listed && dense.adjust(self.view.words, memento, change))
            {
                before
            } else if let Some(dense) = dense.filter(|_| before <= listed)
                && let Some(shape) = dense.shape_after(self.view.words, memento, change)
                && let after = shape.slots(geometry.slot_bits())
                && after <= listed
            {
                if after > before {
                    self.view.open_gap(isa, &mut run, found.end, after - before)?;
                    (found.end..found.start + after).for_each(|slot| self.view.set_slot(slot, 0));
                } else {
                    self.view.view().require_cluster_end(isa, &run)?;
                }
                crate::filter::quotient::table::note_moved(before);
                dense.resize(isa, self.view.words, shape, memento);
                self.view.close_gap(isa, &mut run, found.start + after, before.saturating_sub(after))?;
                after
            } else {
                self.reencode(isa, run, &found, memento, change)?
            };
            self.tally.join(Tally {
                used_slots: after.wrapping_sub(before) as u64,
                entries: change as u64,
                reach: (i128::from(change) * i128::from(geometry.reach(fingerprint))) as u128,
            });
            Ok(())
        })
    }

    /// Writes the adjusted box in its shortest encoding, and returns its slots.
    fn reencode(
        &mut self,
        isa: impl Isa,
        mut run: Run,
        found: &KeepsakeBox,
        memento: u64,
        change: i64,
    ) -> Result<usize, Overflow> {
        let (geometry, fingerprint, count) =
            (self.geometry, found.fingerprint, found.count.wrapping_add_signed(change as isize));
        let (before, listed) = (found.end - found.start, geometry.box_slots(fingerprint, count));
        let contents = self.adjusted_contents(found, memento, change);
        let shape = geometry.dense_shape(fingerprint, count, contents.iter().copied());
        let shape = shape.or_else(|| self.shape_below_least(found, &contents, listed));
        let after = shape.map_or(listed, |shape| shape.slots(geometry.slot_bits()));
        debug_assert!(change > 0 || after <= before, "a removal never needs room");
        self.view.open_gap(isa, &mut run, found.end, after.saturating_sub(before))?;
        self.view.close_gap(isa, &mut run, found.start + after, before.saturating_sub(after))?;
        if let Some(shape) = shape {
            self.view.write_dense_box(geometry, found.start, fingerprint, shape, contents.into_iter());
        } else {
            let each = |&(memento, copies): &Copies| std::iter::repeat_n(memento, copies as usize);
            self.rewrite_box(found, &contents.iter().flat_map(each).collect::<Vec<_>>());
        }
        Ok(after)
    }

    /// A dense box that has shrunk below [`LEAST_DENSE`] stays dense while listing it takes more room.
    fn shape_below_least(&self, found: &KeepsakeBox, contents: &[Copies], listed: usize) -> Option<BoxShape> {
        let shape =
            found.is_dense.then(|| BoxShape::of(self.geometry.memento_bits, contents.iter().copied()));
        shape.filter(|shape| shape.slots(self.view.slot_bits) < listed)
    }

    fn adjusted_contents(&self, found: &KeepsakeBox, memento: u64, change: i64) -> Vec<Copies> {
        crate::filter::quotient::table::note_moved(found.end - found.start);
        let mut contents = Vec::<Copies>::new();
        self.view.view().visit_box(self.geometry.memento_bits, found, |(next, copies)| {
            match contents.last_mut() {
                Some(last) if last.0 == next => last.1 += copies,
                _ => contents.push((next, copies)),
            }
        });
        match contents.binary_search_by_key(&memento, |&(stored, _)| stored) {
            Ok(at) if contents[at].1 == 1 && change < 0 => _ = contents.remove(at),
            Ok(at) => contents[at].1 = contents[at].1.wrapping_add_signed(change),
            Err(at) => contents.insert(at, (memento, 1)),
        }
        contents
    }
}
