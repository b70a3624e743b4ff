//! A quotient filter in a manifest, and what a reader of a mapped one needs.

use super::{Geometry, Quotient, Schedule, Table};
use crate::filter::error::Result;
use crate::filter::manifest::{Loader, Saver, Verifier};
use crate::filter::options::{MAX_PARTITIONS, Options};

impl Quotient {
    pub fn save<'a>(&'a self, out: &mut Saver<'a>) {
        let (geometry, schedule) = (self.geometry(), self.schedule);
        out.number(geometry.scale.swap_bytes());
        out.numbers(
            [geometry.memento_bits, schedule.shift, schedule.fingerprint_bits, self.expansions]
                .map(u64::from),
        );
        out.number(self.tables().count() as u64);
        self.tables().for_each(|table| table.save(out));
    }

    pub fn load(input: &mut Loader, options: Options) -> Result<Self> {
        let (scale, memento_bits) = (input.number()?.swap_bytes(), input.small()?);
        let like = Geometry {
            scale,
            dense_boxes: !options.paper,
            ..Geometry::new(0, 0, memento_bits, options.expandable)
        };
        let schedule = Schedule { shift: input.small()?, fingerprint_bits: input.small()? };
        let expansions = input.at_most(u32::MAX.into())? as u32;
        let tables = (0..input.count()?).map(|_| Table::load(input, like)).collect::<Result<_>>()?;
        Self::from_parts(options, schedule, expansions, tables)
    }

    /// Shows `verifier` all that the answer for `low..=high` can depend on.
    pub fn verify_range(&self, low: u64, high: u64, verifier: &mut dyn Verifier) -> Result<()> {
        if self.hasher.extra_partitions(low, high) >= MAX_PARTITIONS {
            return Ok(());
        }
        let mut probes = self.hasher.probes(low, high);
        probes.try_for_each(|probe| {
            self.tables().try_for_each(|table| table.verify_range(probe.first.position, verifier))
        })
    }

    /// No fewer than the keys in `low..=high`, and zero only where [`Quotient::may_contain`] says no.
    pub fn count(&self, low: u64, high: u64) -> u64 {
        if self.hasher.extra_partitions(low, high) >= MAX_PARTITIONS {
            return self.len();
        }
        let counts = self
            .hasher
            .probes(low, high)
            .flat_map(|probe| self.tables().map(move |table| table.count(&probe)));
        counts.fold(0, u64::saturating_add)
    }
}
