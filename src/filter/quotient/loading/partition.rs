//! The first pass of a bulk load: hashing the keys, and dealing their items to the buckets.
//!
//! Each thread has a place of its own in each bucket. Scattered keys fill the places evenly, so those get
//! a little more than the mean and nothing is counted. If one overflows, the keys are counted after all.

use std::ops::Range;
use std::slice::IterMut;

use super::buckets::Buckets;
use super::bulk_load::Progress;
use crate::cpu::{Cpu, prefetch, vectorized};
use crate::filter::error::Result;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::Hasher;
use crate::filter::quotient::table::Entry;
use crate::filter::support::memory::Buffer;
use crate::filter::support::parallel::{fan_out, shares};
use crate::filter::support::radix_sort::{Item, Key};

const KEYS_PER_REPORT: usize = 1 << 16;
/// A place has room for so many standard deviations above its mean.
const MARGIN: f64 = 5.5;
/// Below this mean, that margin would take more than a tenth of the memory.
const LEAST_MEAN: f64 = if cfg!(test) { 16.0 } else { 3000.0 };

pub struct Partition<T> {
    pub items: Buffer<T>,
    /// Where each bucket starts, and where the last ends.
    pub starts: Vec<usize>,
    /// For each thread and bucket, the items that are filled, counted from the bucket's start.
    pub filled: Vec<Vec<Range<usize>>>,
}

#[derive(Clone, Copy)]
pub struct Partitioner<'a> {
    pub cpu: Cpu,
    pub geometry: Geometry,
    pub hasher: Hasher,
    pub buckets: Buckets,
    pub threads: usize,
    pub progress: Progress<'a>,
}

impl Partitioner<'_> {
    pub fn partition<K: Key, T: Item>(self, keys: &[K]) -> Result<Partition<T>> {
        let share =
            self.buckets.first_slot(1).min(self.geometry.slots()) as f64 / self.geometry.slots() as f64;
        let mean = keys.len().div_ceil(self.threads) as f64 * share;
        // With more keys than slots, many share a partition, and so a bucket.
        if mean >= LEAST_MEAN && keys.len() <= self.geometry.slots() {
            let rooms = vec![(mean + MARGIN * mean.sqrt()) as usize; self.buckets.count()];
            if let Some(partition) = self.deal(keys, &vec![rooms; shares(keys, self.threads).len()])? {
                return Ok(partition);
            }
        }
        Ok(self.deal(keys, &self.count(keys))?.expect("the keys were counted"))
    }

    /// For each thread and bucket, how many keys it gets.
    fn count<K: Key>(self, keys: &[K]) -> Vec<Vec<usize>> {
        fan_out(shares(keys, self.threads), |share| {
            let mut counts = vec![0; self.buckets.count()];
            let own = counts.as_mut_slice();
            vectorized!(
                self.cpu,
                for &key in share {
                    own[self.buckets.at(self.hasher.hash(key.into()).position)] += 1;
                }
            );
            counts
        })
    }

    /// `None` if a thread has more keys for a bucket than `rooms` gives it there.
    fn deal<K: Key, T: Item>(self, keys: &[K], rooms: &[Vec<usize>]) -> Result<Option<Partition<T>>> {
        let mut items = Buffer::<T>::zeroed(rooms.iter().flatten().sum())?;
        let (mut rest, mut starts) = (&mut items[..], vec![0]);
        let (mut places, mut filled): (Vec<Vec<_>>, Vec<Vec<_>>) =
            rooms.iter().map(|_| (Vec::new(), Vec::new())).unzip();
        for bucket in 0..self.buckets.count() {
            let mut end = 0;
            for ((rooms, places), filled) in rooms.iter().zip(&mut places).zip(&mut filled) {
                places.push(rest.split_off_mut(..rooms[bucket]).unwrap_or_default().iter_mut());
                filled.push(end..end + rooms[bucket]);
                end += rooms[bucket];
            }
            starts.push(starts[bucket] + end);
        }
        let fits = fan_out(
            shares(keys, self.threads).zip(places).zip(&mut filled),
            |((share, mut places), filled)| {
                let fits = share.chunks(KEYS_PER_REPORT).all(|keys| {
                    (self.progress)(keys.len() as u64);
                    let places = places.as_mut_slice();
                    vectorized!(self.cpu, self.place(keys, places))
                });
                filled.iter_mut().zip(places).for_each(|(filled, left)| filled.end -= left.len());
                fits
            },
        );
        Ok(fits.into_iter().all(|fits| fits).then_some(Partition { items, starts, filled }))
    }

    #[inline(always)]
    fn place<K: Key, T: Item>(self, keys: &[K], places: &mut [IterMut<T>]) -> bool {
        for &key in keys {
            let hashed = self.hasher.hash(key.into());
            let Some(place) = places[self.buckets.at(hashed.position)].next() else { return false };
            *place = self.buckets.item(Entry::of(&self.geometry, hashed));
            prefetch(std::ptr::from_ref(place).wrapping_byte_add(32));
        }
        true
    }
}
