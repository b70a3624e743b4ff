//! Expansion and contraction.

use crate::filter::error::{Error, Result};
use crate::filter::quotient::Quotient;
use crate::filter::quotient::geometry::{Geometry, MAX_SHIFT};
use crate::filter::quotient::growth::rewrite::{Rewritten, combine, double};

impl Quotient {
    pub fn geometry_at(&self, shift: u32) -> Geometry {
        self.schedule.geometry(self.main.geometry, shift)
    }

    /// Doubles an expandable filter. After an error it may have lost keys, and must be dropped.
    pub fn expand(&mut self, threads: usize) -> Result<()> {
        let target = self.geometry_at(self.main.geometry.shift - 1);
        if !target.is_valid() {
            return Err(Error::OutOfMemory(2 * u128::from(self.size_bytes())));
        }
        let rewritten = double(self.cpu, &mut self.main, target, threads)?;
        self.expansions = self.expansions.saturating_add(1);
        self.adopt(rewritten)
    }

    /// Halves the table as often as its contents allow, and returns how often that was.
    pub fn shrink(&mut self) -> Result<u32> {
        self.tidy();
        let (shift, max_load) = (self.main.geometry.shift, self.options.max_load);
        for smaller in (shift + 1..=MAX_SHIFT).rev() {
            let target = self.geometry_at(smaller);
            if target.room(max_load) < self.main.tally.used_slots {
                continue;
            }
            // Boxes that merge or get a zero fingerprint can take more slots than before.
            let rewritten = combine(self.cpu, &[&self.main], target)?;
            if rewritten.table.tally.used_slots <= target.room(max_load) {
                self.adopt(rewritten)?;
                return Ok(smaller - shift);
            }
        }
        Ok(0)
    }

    pub fn adopt(&mut self, Rewritten { table, depleted }: Rewritten) -> Result<()> {
        self.room = table.geometry.room(self.options.max_load);
        self.main = table;
        self.add_to_chain(depleted)
    }
}
