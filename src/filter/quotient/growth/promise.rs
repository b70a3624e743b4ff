//! When a table is full, and how an expandable filter keeps to a false positive rate for ever.
//!
//! Each generation of keys, those that arrive between two doublings, adds a term of its own to the
//! bound (InfiniFilter, SIGMOD 2023). A new filter has slots wide enough for all the generations
//! that a filter can see. Should that not do, as after shrinking or merging, the slots get wider.

use crate::filter::options::Target;
use crate::filter::quotient::geometry::{Geometry, MAX_SHIFT, MAX_SLOT_BITS, UNSTRETCHED};
use crate::filter::quotient::{Quotient, Room, Table, Tally};

/// Slots are widened when what is left of the target would not pay for this many generations.
const HORIZON: f64 = 8.0;
/// The load at which a table grows if it already holds a key per slot, and so is within its budget.
const CROWDED_LOAD: f64 = 0.8;

impl Quotient {
    /// The rate that an expandable filter has to stay within.
    pub fn promise(&self) -> Option<f64> {
        match self.options.target {
            Target::Fpr(fpr) if self.options.expandable => Some(fpr),
            _ => None,
        }
    }

    /// What `signatures` signatures of a table add to the bound at the longest range.
    fn term(&self, geometry: &Geometry, signatures: f64) -> f64 {
        geometry.share(signatures) * self.options.exposure(self.options.max_range, geometry.memento_bits)
    }

    fn bound_with(&self, main: &Table) -> f64 {
        self.chain
            .iter()
            .chain([main])
            .map(|table| self.term(&table.geometry, table.tally.reach as f64))
            .sum()
    }

    pub fn keeps_promise_with(&self, main: &Table) -> bool {
        self.promise().is_none_or(|fpr| self.bound_with(main) <= fpr.max(self.bound_with(&self.main)))
    }

    /// Dense boxes save slots but not errors, so a table takes no more keys than it could list, and
    /// under a promise only a key per slot.
    fn room_in(&self, geometry: &Geometry) -> Room {
        let slots = geometry.room(self.options.max_load);
        let listed =
            slots.saturating_mul(geometry.slot_bits().into()) / u64::from(geometry.memento_bits.max(1));
        let can_grow = self.options.expandable && !self.options.paper;
        Room {
            slots,
            keys: if self.promise().is_some() { slots } else { listed },
            crowded_slots: if can_grow { slots.min(geometry.room(CROWDED_LOAD)) } else { slots },
        }
    }

    pub fn has_room_in(&self, geometry: &Geometry, tally: &Tally) -> bool {
        let room = self.room_in(geometry);
        (tally.entries <= room.slots || tally.used_slots <= room.crowded_slots) && tally.entries <= room.keys
    }

    /// Must follow every change of the main table's size.
    pub fn measure_room(&mut self) {
        self.room = self.room_in(&self.main.geometry);
        if let Some(fpr) = self.promise() {
            let affordable = (fpr - self.bound_with(&self.main)) / self.term(&self.main.geometry, 2.0);
            // A filter that has passed its target cannot be brought back by growing.
            if affordable >= 1.0 {
                self.room.keys =
                    self.room.keys.min(self.main.tally.entries.saturating_add(affordable as u64));
            }
        }
    }

    /// `next`, with fingerprints long enough for the keys to come. The schedule follows.
    pub fn widened_for_promise(&mut self, mut next: Geometry) -> Geometry {
        let end = self.schedule.shift;
        let is_foreseen =
            end < MAX_SHIFT && (next.shift > end || (next.shift, next.stretch) == (end, UNSTRETCHED));
        let Some(fpr) = self.promise().filter(|_| !is_foreseen) else { return next };
        let left = Some(fpr - self.bound_with(&self.main)).filter(|&left| left > 0.0).unwrap_or(fpr);
        let keys = next.address_count() as f64 * self.options.max_load * self.options.generation_share();
        while HORIZON * self.term(&next, 2.0 * keys) > left
            && self.schedule.fingerprint_bits + next.memento_bits < MAX_SLOT_BITS
        {
            self.schedule.fingerprint_bits += 1;
            next = Geometry { stretch: next.stretch, ..self.geometry_at(next.shift) };
        }
        next
    }
}
