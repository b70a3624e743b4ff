//! Bulk loading: partition the hashes by slot into cache-sized buckets, sort each, and write them
//! left to right. Scratch memory is 4 bytes per key for slots of up to 18 bits and 8 beyond, and is
//! given back as the table fills. The bytes do not depend on key order or thread count.

use std::ops::Range;

use super::buckets::Buckets;
use super::partition::{Partition, Partitioner};
use crate::cpu::Cpu;
use crate::cpu::vectorized;
use crate::filter::error::{Error, Result};
use crate::filter::options::Options;
use crate::filter::quotient::Quotient;
use crate::filter::quotient::census::survey;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::Hasher;
use crate::filter::quotient::params::Demand;
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::layout::blocks::BLOCK_SLOTS;
use crate::filter::quotient::table::write::writer::{Extent, Writer};
use crate::filter::support::memory::Releaser;
use crate::filter::support::parallel::fan_out;
use crate::filter::support::radix_sort::Key;
use crate::filter::support::radix_sort::{Item, Sorter};

/// Told how many keys a pass has just handled. A load makes [`PASSES`] passes.
pub type Progress<'a> = &'a (dyn Fn(u64) + Sync);
pub const PASSES: u64 = 3;

/// How often the table is made smaller to pay for a longer tail before the budget gives way.
const TAIL_RETRIES: usize = 3;

impl Quotient {
    /// An empty filter sized for `keys` keys of any shape.
    pub fn with_room(options: Options, keys: u64) -> Result<Self> {
        let settled = options.choose(&Demand::new(options.capacity.unwrap_or(keys)))?;
        let (geometry, schedule) = options.start(settled, keys);
        Ok(Self::assemble(options, schedule, Table::empty(geometry, Table::blocks_for(&geometry, 0))?))
    }

    pub fn bulk_load<K: Key>(
        options: Options,
        keys: &[K],
        threads: usize,
        progress: Progress,
    ) -> Result<Self> {
        Self::bulk_load_on(Cpu::current(), options, keys, threads, progress)
    }

    pub fn bulk_load_on<K: Key>(
        cpu: Cpu,
        options: Options,
        keys: &[K],
        threads: usize,
        progress: Progress,
    ) -> Result<Self> {
        let count = keys.len() as u64;
        let threads = threads.min(keys.len() / 1024).max(1);
        let mut demand = Demand::new(options.capacity.unwrap_or(count));
        if options.follows_data() && *options.memento_widths().end() < u64::BITS {
            demand = options.demand(count, survey(keys, options.memento_widths(), threads));
        }
        let mut settled = options.choose(&demand)?;
        // Zero fingerprints and long clusters at the end can make a table need more than foreseen.
        let mut tail_retries = if options.follows_data() { TAIL_RETRIES } else { 0 };
        loop {
            let (geometry, schedule) = options.start(settled, count);
            let hasher = Hasher::new(options.seed, !options.paper, &geometry);
            let room = geometry.room(options.max_load);
            let load = Load { cpu, geometry, hasher, buckets: Buckets::new(geometry), threads, progress };
            let accept = |extent: Extent| {
                let tail = Table::blocks_for(&geometry, extent.end) - geometry.slots().div_ceil(BLOCK_SLOTS);
                let used = extent.used_slots as u64;
                if used > room && !options.follows_data() {
                    return Err(Error::Full { used, slots: geometry.slots() as u64 });
                } else if used > room {
                    demand.extra_slots = 2 * demand.extra_slots + (used - room);
                    settled = options.choose(&demand)?;
                    return Ok(false);
                } else if tail > demand.tail_blocks && tail_retries > 0 {
                    tail_retries -= 1;
                    demand.tail_blocks = (2 * tail).min(extent.used_slots / BLOCK_SLOTS + 1);
                    if let Ok(smaller) = options.choose(&demand) {
                        settled = smaller;
                        return Ok(false);
                    }
                }
                Ok(true)
            };
            let table = if load.buckets.item_bits() <= u32::BITS {
                load.run::<K, u32>(keys, accept)?
            } else {
                load.run::<K, u64>(keys, accept)?
            };
            if let Some(table) = table {
                let mut filter = Self { cpu, ..Self::assemble(options, schedule, table) };
                // Loading makes unstretched tables, and on the way to a known end a stretched one may do.
                if options.capacity.is_some() && options.stretches().count() > 1 {
                    filter.shrink()?;
                }
                return Ok(filter);
            }
        }
    }
}

/// One attempt at filling a table.
#[derive(Clone, Copy)]
struct Load<'a> {
    cpu: Cpu,
    geometry: Geometry,
    hasher: Hasher,
    buckets: Buckets,
    threads: usize,
    progress: Progress<'a>,
}

/// Consecutive buckets that one thread handles.
struct Section<'a, T> {
    buckets: Range<usize>,
    items: &'a mut [T],
}

impl Load<'_> {
    /// The table, unless `accept` turns down the room that it would take.
    fn run<K: Key, T: Item>(
        self,
        keys: &[K],
        accept: impl FnOnce(Extent) -> Result<bool>,
    ) -> Result<Option<Table>> {
        let Self { cpu, geometry, hasher, buckets, threads, progress } = self;
        let Partition { mut items, starts, filled } =
            Partitioner { cpu, geometry, hasher, buckets, threads, progress }.partition::<K, T>(keys)?;
        let (extents, lengths) = self.sort(&mut items, &starts, &filled);
        let whole = extents[starts.len() - 1];
        if !accept(whole)? {
            return Ok(None);
        }
        let mut table = Table::empty(self.geometry, Table::blocks_for(&self.geometry, whole.end))?;
        // Threads meet at buckets into which no run is pushed, so they share no word.
        let cuts = self.cuts(&starts, |bucket| extents[bucket].end <= self.buckets.first_slot(bucket));
        let block_cuts: Vec<usize> = cuts.iter().map(|&cut| self.buckets.first_block(cut)).collect();
        let pieces = table.window().view.split(&block_cuts);
        let tallies =
            fan_out(sections(&mut items, &starts, &cuts).into_iter().zip(pieces), |(section, piece)| {
                let (mut writer, mut releaser) = (Writer::new(self.geometry, piece), Releaser::default());
                let first = starts[section.buckets.start];
                for bucket in section.buckets {
                    let (start, end) = (starts[bucket] - first, starts[bucket] - first + lengths[bucket]);
                    let (writer, items) = (&mut writer, &section.items[start..end]);
                    vectorized!(self.cpu, writer.write(items, |item| self.buckets.entry(bucket, item)));
                    releaser.release(&mut section.items[..end]);
                    (self.progress)((end - start) as u64);
                }
                writer.tally
            });
        let sealed = &mut table;
        crate::cpu::dispatch!(self.cpu, |isa| sealed.seal(isa, tallies));
        Ok(Some(table))
    }

    /// Moves each bucket's items to its start, and sorts them. Returns, for each bucket and for the end,
    /// the extent of all before it, and then each bucket's length.
    fn sort<T: Item>(
        self,
        items: &mut [T],
        starts: &[usize],
        filled: &[Vec<Range<usize>>],
    ) -> (Vec<Extent>, Vec<usize>) {
        let each = fan_out(sections(items, starts, &self.cuts(starts, |_| true)), |mut section| {
            let mut sorter = Sorter::new(self.buckets.item_bits());
            let sort = |bucket: usize| {
                let room =
                    section.items.split_off_mut(..starts[bucket + 1] - starts[bucket]).unwrap_or_default();
                let mut length = 0;
                for own in filled.iter().map(|thread| &thread[bucket]) {
                    if own.start > length {
                        room.copy_within(own.clone(), length);
                    }
                    length += own.len();
                }
                (self.progress)(length as u64);
                let (sorter, items) = (&mut sorter, &mut room[..length]);
                vectorized!(self.cpu, {
                    sorter.sort(items);
                    (self.buckets.extent(bucket, items), length)
                })
            };
            section.buckets.map(sort).collect::<Vec<_>>()
        });
        let (mut extents, mut lengths) = (vec![Extent::default()], Vec::new());
        for (extent, length) in each.into_iter().flatten() {
            extents.push(extents[extents.len() - 1].then(extent));
            lengths.push(length);
        }
        (extents, lengths)
    }

    /// The `allowed` buckets at which to cut the items into about equal work for each thread.
    fn cuts(&self, starts: &[usize], allowed: impl Fn(usize) -> bool) -> Vec<usize> {
        let buckets = starts.len() - 1;
        let mut cuts: Vec<usize> = (1..self.threads)
            .map(|thread| starts.partition_point(|&start| start < starts[buckets] / self.threads * thread))
            .filter_map(|ideal| (ideal.max(1)..buckets).find(|&bucket| allowed(bucket)))
            .collect();
        cuts.dedup();
        cuts
    }
}

fn sections<'a, T>(mut items: &'a mut [T], starts: &[usize], cuts: &[usize]) -> Vec<Section<'a, T>> {
    let bounds = [&[0], cuts, &[starts.len() - 1]].concat();
    let section = |pair: &[usize]| Section {
        buckets: pair[0]..pair[1],
        items: items.split_off_mut(..starts[pair[1]] - starts[pair[0]]).unwrap_or_default(),
    };
    bounds.windows(2).map(section).collect()
}
