//! Joining filters that share a hash space.

use super::Quotient;
use super::Tally;
use super::growth::rewrite::combine;
use crate::filter::error::{Error, Result};

fn same<T: PartialEq + ToString>(what: &'static str, ours: T, theirs: T) -> Result<()> {
    if ours == theirs {
        return Ok(());
    }
    Err(Error::Incompatible { what, ours: ours.to_string(), theirs: theirs.to_string() })
}

impl Quotient {
    /// Names the first difference that keeps `other` from being merged into this filter.
    pub fn check_mergeable(&self, other: &Quotient) -> Result<()> {
        let (ours, theirs) = (&self.main.geometry, &other.main.geometry);
        same("seed", self.options.seed, other.options.seed)?;
        same("being the paper's filter", self.options.paper, other.options.paper)?;
        same("being expandable", ours.fluid, theirs.fluid)?;
        same("memento bits", ours.memento_bits, theirs.memento_bits)?;
        // Under a promise the width changes with the filter's history.
        if self.promise().is_none() || other.promise().is_none() {
            same("fingerprint bits", self.schedule.fingerprint_bits, other.schedule.fingerprint_bits)?;
        }
        // Tables whose sizes differ by a power of two share their addresses' top bits.
        if ours.scale == theirs.scale {
            return Ok(());
        }
        let size = |filter: &Quotient| format!("{} slots", filter.main.geometry.slots());
        Err(Error::Incompatible {
            what: "size, and not by a power of two",
            ours: size(self),
            theirs: size(other),
        })
    }

    /// Adds every key of `others`. A fixed filter without room for them is left unchanged.
    pub fn merge(&mut self, others: &[&Quotient]) -> Result<()> {
        others.iter().try_for_each(|other| self.check_mergeable(other))?;
        self.schedule.fingerprint_bits = others
            .iter()
            .map(|other| other.schedule.fingerprint_bits)
            .fold(self.schedule.fingerprint_bits, u32::max);
        let sources: Vec<_> =
            [&self.main].into_iter().chain(others.iter().map(|other| &other.main)).collect();
        let shifts = sources.iter().map(|source| source.geometry.shift);
        let max_load = self.options.max_load;
        let target = if self.options.expandable {
            let mut all = Tally::default();
            sources.iter().for_each(|source| all.join(source.tally));
            let largest = shifts.fold(u32::MAX, u32::min);
            let roomy = self.sizes().find(|size| size.shift <= largest && self.has_room_in(size, &all));
            roomy.ok_or_else(|| self.full(all.used_slots))?
        } else {
            // A fixed fingerprint cannot be shorter than its field, so the smallest table decides.
            self.geometry_at(shifts.fold(0, u32::max))
        };
        let rewritten = combine(self.cpu, &sources, target)?;
        let used = rewritten.table.tally.used_slots;
        if !self.options.expandable && used > target.room(max_load) {
            return Err(Error::Full { used, slots: target.slots() as u64 });
        }
        let grown = self.main.geometry.slots() + 1..=target.slots();
        self.expansions = self
            .expansions
            .saturating_add(self.sizes().filter(|size| grown.contains(&size.slots())).count() as u32);
        self.adopt(rewritten)?;
        let mut secondaries = others.iter().flat_map(|other| &other.chain);
        secondaries.try_for_each(|table| self.add_to_chain(table.loose_entries()))?;
        self.measure_room();
        Ok(())
    }
}
