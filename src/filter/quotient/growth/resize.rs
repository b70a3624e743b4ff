//! Expansion and contraction.

use super::rewrite::{Rewritten, combine, grow};
use crate::filter::Part;
use crate::filter::error::{Error, Result};
use crate::filter::quotient::Quotient;
use crate::filter::quotient::geometry::{Geometry, MAX_SHIFT, MIN_SHIFT};

impl Quotient {
    pub fn geometry_at(&self, shift: u32) -> Geometry {
        self.schedule.geometry(self.main.geometry, shift)
    }

    /// Every size that the main table can have, in ascending order.
    pub fn sizes(&self) -> impl Iterator<Item = Geometry> + use<> {
        let (schedule, like, options) = (self.schedule, self.main.geometry, self.options);
        (MIN_SHIFT..=MAX_SHIFT).rev().flat_map(move |shift| {
            options.stretches().map(move |stretch| Geometry { stretch, ..schedule.geometry(like, shift) })
        })
    }

    /// Grows an expandable filter by a step. After an error it may have lost keys, and must be dropped.
    pub fn expand(&mut self, threads: usize) -> Result<()> {
        let slots = self.main.geometry.slots();
        let next = self.sizes().find(|size| size.slots() > slots).filter(Geometry::is_valid);
        let target =
            self.widened_for_promise(next.ok_or(Error::OutOfMemory(2 * u128::from(self.size_bytes())))?);
        let rewritten = grow(self.cpu, &mut self.main, target, threads)?;
        self.expansions = self.expansions.saturating_add(1);
        self.adopt(rewritten)
    }

    /// Takes the smallest size that the contents allow, and returns how many steps down that was.
    pub fn shrink(&mut self) -> Result<u32> {
        self.tidy();
        let slots = self.main.geometry.slots();
        let smaller: Vec<_> = self.sizes().take_while(|size| size.slots() < slots).collect();
        for (index, &target) in smaller.iter().enumerate() {
            if !self.has_room_in(&target, &self.main.tally) {
                continue;
            }
            // Boxes that merge or get a zero fingerprint can take more slots than before.
            let rewritten = combine(self.cpu, &[&self.main], target)?;
            if self.has_room_in(&target, &rewritten.table.tally) && self.keeps_promise_with(&rewritten.table)
            {
                self.adopt(rewritten)?;
                return Ok((smaller.len() - index) as u32);
            }
        }
        Ok(0)
    }

    pub fn adopt(&mut self, Rewritten { table, depleted }: Rewritten) -> Result<()> {
        self.main = table;
        self.add_to_chain(depleted)?;
        self.measure_room();
        Ok(())
    }
}
