//! Inserting a large batch by rewriting the table, which shifts no cluster.
//!
//! The table is cut into pieces, and threads take a piece each, in waves. A wave picks its keys from
//! the batch, sorts each bucket's with the entries already there, and writes them to a new table.
//! Old pages are released as new ones fill, and a wave's keys take an eighth of the table's bytes.

use std::ops::Range;

use super::buckets::Buckets;
use crate::cpu::Cpu;
use crate::cpu::{dispatch, prefetch, vectorized};
use crate::filter::error::Result;
use crate::filter::quotient::Quotient;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::Hasher;
use crate::filter::quotient::table::layout::blocks::ViewReleaser;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, ViewMut};
use crate::filter::quotient::table::write::reader::RunReader;
use crate::filter::quotient::table::write::writer::Writer;
use crate::filter::quotient::table::{Entry, Table, Tally};
use crate::filter::support::parallel::{fan_out, shares};
use crate::filter::support::radix_sort::{Item, Sorter};

/// The table's bytes over those of a wave's items.
const TABLE_PER_WAVE: usize = 8;
/// Scratch memory that is too little to be worth another wave.
const SMALL_SCRATCH: usize = 1 << 18;
/// Blocks of the old table that are read at a time.
const STEP_BLOCKS: usize = 8;

impl Quotient {
    /// Whether [`Quotient::bulk_insert`] is faster for `count` keys than inserting each in place.
    pub fn pays_to_rewrite(&self, count: usize) -> bool {
        count >= (self.main.tally.entries as usize / 4).max(self.geometry().slots() / 32).max(4096)
            && self.can_rewrite()
    }

    /// The widest slots of a stretched table leave an item no bits for its address.
    pub fn can_rewrite(&self) -> bool {
        Buckets::new(self.main.geometry).item_bits() <= u64::BITS
    }

    /// Adds keys for which there are free slots. After an error the filter must be dropped.
    pub fn bulk_insert(&mut self, keys: &[u64], threads: usize) -> Result<()> {
        let (cpu, geometry) = (self.cpu, self.main.geometry);
        let rewrite =
            Rewrite { cpu, geometry, hasher: self.hasher, buckets: Buckets::new(geometry), threads };
        let mut table = Table::empty(geometry, self.main.block_count())?;
        let written = if rewrite.buckets.item_bits() <= u32::BITS {
            rewrite.run::<u32>(&mut self.main, &mut table, keys)
        } else {
            rewrite.run::<u64>(&mut self.main, &mut table, keys)
        };
        let (tallies, spills): (Vec<_>, Vec<_>) = written.into_iter().unzip();
        self.main = table;
        dispatch!(cpu, |isa| {
            self.main.seal(isa, tallies);
            for entry in spills.into_iter().flatten() {
                self.main.insert(isa, entry)?;
            }
            Ok(())
        })
    }
}

#[derive(Clone, Copy)]
struct Rewrite {
    cpu: Cpu,
    geometry: Geometry,
    hasher: Hasher,
    buckets: Buckets,
    threads: usize,
}

/// The items that one thread has picked for a wave, by bucket.
struct Hand<T> {
    first_bucket: usize,
    items: Vec<Vec<T>>,
}

impl Rewrite {
    /// Gives each piece's tally, and the entries that would have run past its end.
    fn run<T: Item>(self, old: &mut Table, new: &mut Table, keys: &[u64]) -> Vec<(Tally, Vec<Entry>)> {
        let scratch =
            (old.arrays().map(<[u8]>::len).iter().sum::<usize>() / TABLE_PER_WAVE).max(SMALL_SCRATCH);
        let bounds = self.bounds(old, (keys.len() * size_of::<T>()).div_ceil(scratch) * self.threads);
        let cuts: Vec<_> =
            bounds[1..bounds.len() - 1].iter().map(|&bucket| self.buckets.first_block(bucket)).collect();
        let pieces: Vec<_> = bounds.windows(2).map(|pair| pair[0]..pair[1]).collect();
        let mut hands: Vec<_> =
            (0..self.threads).map(|_| Hand::<T> { first_bucket: 0, items: Vec::new() }).collect();
        let (mut written, mut releaser) = (Vec::new(), ViewReleaser::default());
        for wave in pieces.chunks(self.threads) {
            let buckets = wave[0].start..wave[wave.len() - 1].end;
            fan_out(shares(keys, self.threads).zip(&mut hands), |(keys, hand)| {
                self.pick(keys, &buckets, hand)
            });
            let views = old.window().view.split(&cuts).into_iter().zip(new.window().view.split(&cuts));
            written
                .extend(fan_out(wave.iter().zip(views.skip(written.len())), |(buckets, ((_, old), new))| {
                    self.write(buckets.clone(), &hands, old, new)
                }));
            releaser.release(&mut old.window().view, cuts.get(written.len() - 1).copied().unwrap_or(0));
        }
        written
    }

    /// The buckets that bound at most `pieces` pieces. Each starts where no old run is pushed.
    fn bounds(&self, old: &Table, pieces: usize) -> Vec<usize> {
        let count = self.buckets.count();
        let is_unpushed = |&bucket: &usize| old.is_unpushed(self.buckets.first_block(bucket));
        let starts =
            (0..pieces.max(1)).filter_map(|piece| (count * piece / pieces.max(1)..count).find(is_unpushed));
        let mut bounds: Vec<_> = starts.chain([count]).collect();
        bounds.dedup();
        bounds
    }

    /// Refills `hand` with the keys that fall in `wanted`.
    fn pick<T: Item>(self, keys: &[u64], wanted: &Range<usize>, hand: &mut Hand<T>) {
        let expected = keys.len() / self.buckets.count();
        hand.first_bucket = wanted.start;
        hand.items.iter_mut().for_each(Vec::clear);
        hand.items.resize_with(wanted.len(), || Vec::with_capacity(expected + expected / 16));
        let (first, items) = (wanted.start, hand.items.as_mut_slice());
        vectorized!(self.cpu, {
            let bucket_at = |position| self.buckets.at(position).wrapping_sub(first);
            for keys in keys.chunks(u64::BITS as usize) {
                (0..8).for_each(|line| prefetch(keys.as_ptr().wrapping_add(256 + 8 * line)));
                // A bit for each, because a branch would often be mispredicted.
                let is_wanted = |&key: &u64| bucket_at(self.hasher.hash(key).position) < items.len();
                let mut picked = keys.iter().rfold(0u64, |bits, key| 2 * bits + u64::from(is_wanted(key)));
                while picked != 0 {
                    let key = self.hasher.hash(keys[picked.trailing_zeros() as usize]);
                    items[bucket_at(key.position)].push(self.buckets.item(Entry::of(&self.geometry, key)));
                    picked &= picked - 1;
                }
            }
        });
    }

    fn write<T: Item>(
        self,
        buckets: Range<usize>,
        hands: &[Hand<T>],
        mut old: ViewMut,
        new: (usize, ViewMut),
    ) -> (Tally, Vec<Entry>) {
        let first_block = new.0 / BLOCK_SLOTS;
        let (mut reader, mut writer) = (RunReader::default(), Writer::new(self.geometry, new));
        let (mut sorter, mut releaser) = (Sorter::new(self.buckets.item_bits()), ViewReleaser::default());
        let (mut entries, mut items, mut spill) = (Vec::new(), Vec::<T>::new(), Vec::new());
        vectorized!(self.cpu, {
            for bucket in buckets {
                items.clear();
                hands
                    .iter()
                    .filter_map(|hand| hand.items.get(bucket - hand.first_bucket))
                    .for_each(|picked| items.extend(picked));
                let end = (self.buckets.first_block(bucket + 1) - first_block).min(old.blocks.len());
                while reader.block < end {
                    reader.read(old.view(), self.geometry, end.min(reader.block + STEP_BLOCKS), &mut entries);
                    items.extend(entries.drain(..).map(|entry| self.buckets.item::<T>(entry)));
                }
                releaser.release(&mut old, reader.block);
                sorter.sort(&mut items);
                let entry = |item| self.buckets.entry(bucket, item);
                let fitting = if spill.is_empty() { writer.fitting(&items, entry) } else { 0 };
                writer.write(&items[..fitting], entry);
                spill.extend(items[fitting..].iter().map(|&item| entry(item)));
            }
            (writer.tally, spill)
        })
    }
}
