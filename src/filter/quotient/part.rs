//! The quotient filter as a [`Part`].

use super::{FILTER_OVERHEAD, Geometry, Quotient, Schedule, Table, table_bytes};
use crate::filter::error::Result;
use crate::filter::manifest::{Loader, Saver, Verifier};
use crate::filter::options::{MAX_PARTITIONS, Options, partitions_touched};
use crate::filter::part::Load;
use crate::filter::{Part, Range, Ranges};

impl Part for Quotient {
    fn len(&self) -> u64 {
        self.tables().map(|table| table.tally.entries).sum()
    }

    fn size_bytes(&self) -> u64 {
        let tables = self.tables().map(|table| table_bytes(table.geometry.slot_bits(), table.block_count()));
        (FILTER_OVERHEAD + tables.sum::<usize>()) as u64
    }

    fn fpr_bound(&self, length: u64) -> f64 {
        let memento_bits = self.hasher.memento_bits;
        if partitions_touched(length, memento_bits) > MAX_PARTITIONS {
            return 1.0;
        }
        let taken: f64 = self.tables().map(|table| table.geometry.share(table.tally.reach as f64)).sum();
        (taken * self.options.exposure(length, memento_bits)).min(1.0)
    }

    #[inline(always)]
    fn answer(&self, Range { images: [low, high], .. }: Range) -> bool {
        self.may_contain(low, high)
    }

    fn answer_batch(&self, ranges: Ranges, answers: &mut [bool]) {
        self.may_contain_batch(ranges.images, answers);
    }

    fn verify_range(&self, range: Range, _limit: u64, verifier: &mut dyn Verifier) -> Result<()> {
        let [low, high] = range.images;
        if self.hasher.extra_partitions(low, high) >= MAX_PARTITIONS {
            return Ok(());
        }
        let mut probes = self.hasher.probes(low, high);
        probes.try_for_each(|probe| {
            self.tables().try_for_each(|table| table.verify_range(probe.first.position, verifier))
        })
    }

    fn check(&self) -> Result<()> {
        self.tables().try_for_each(Table::check)
    }

    fn copy_to_huge_pages(&mut self) -> Result<()> {
        self.main.copy_to_huge_pages()
    }

    fn save<'a>(&'a self, out: &mut Saver<'a>) {
        let (geometry, schedule) = (self.geometry(), self.schedule);
        out.number(geometry.scale.swap_bytes());
        out.numbers(
            [geometry.memento_bits, schedule.shift, schedule.fingerprint_bits, self.expansions]
                .map(u64::from),
        );
        out.number(self.tables().count() as u64);
        self.tables().for_each(|table| table.save(out));
    }
}

impl Load for Quotient {
    fn load(input: &mut Loader, options: Options) -> Result<Self> {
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
}

impl Quotient {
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
