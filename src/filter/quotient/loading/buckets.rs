//! Cutting a table's entries into buckets that can be sorted in cache.
//!
//! An *item* is an entry packed into one integer, without the top bits that name its bucket.

use crate::filter::quotient::geometry::{ALIGNED_ADDRESSES, Geometry, UNSTRETCHED};
use crate::filter::quotient::table::Entry;
use crate::filter::quotient::table::layout::blocks::BLOCK_SLOTS;
use crate::filter::quotient::table::write::writer::Extent;
use crate::filter::support::bits::mask;
use crate::filter::support::radix_sort::Item;

/// Items whose extent is taken at a time.
const EXTENT_ITEMS: usize = 128;

#[derive(Clone, Copy)]
pub struct Buckets {
    geometry: Geometry,
    /// A bucket has `2^bits` addresses, whose canonical slots make whole blocks.
    bits: u32,
}

impl Buckets {
    pub fn new(geometry: Geometry) -> Self {
        let bits = match geometry.slot_bits() {
            18 => 14,
            slot_bits => (u64::BITS - slot_bits).min(15),
        };
        let least = if geometry.stretch == UNSTRETCHED { BLOCK_SLOTS } else { ALIGNED_ADDRESSES };
        Self { geometry, bits: bits.min(geometry.slots().ilog2().saturating_sub(2)).max(least.ilog2()) }
    }

    pub fn count(&self) -> usize {
        self.geometry.address_count().div_ceil(1 << self.bits)
    }

    pub fn item_bits(&self) -> u32 {
        self.bits + self.geometry.slot_bits()
    }

    pub fn first_slot(&self, bucket: usize) -> usize {
        self.geometry.home(bucket << self.bits)
    }

    pub fn first_block(&self, bucket: usize) -> usize {
        self.first_slot(bucket) / BLOCK_SLOTS
    }

    #[inline(always)]
    pub fn at(&self, position: u64) -> usize {
        (position >> self.geometry.shift >> self.bits) as usize
    }

    #[inline(always)]
    pub fn item<T: Item>(&self, Entry { signature, memento }: Entry) -> T {
        let signature = signature & mask(self.bits + self.geometry.fingerprint_bits);
        T::truncated(signature << self.geometry.memento_bits | memento)
    }

    /// [`Extent::of`] the sorted items of a bucket of an unstretched table.
    #[inline(always)]
    pub fn extent<T: Item>(&self, bucket: usize, mut items: &[T]) -> Extent {
        let (memento_bits, slot_bits) = (self.geometry.memento_bits, self.geometry.slot_bits());
        let mut extent = Extent::default();
        while let Some(&last) = items.get(EXTENT_ITEMS - 1).or(items.last()) {
            let count = EXTENT_ITEMS.min(items.len());
            let rest_of_box =
                items[count..].iter().take_while(|&&item| item >> memento_bits == last >> memento_bits);
            let boxes;
            (boxes, items) = items.split_at(count + rest_of_box.count());
            let thirds = boxes.iter().zip(boxes.get(2..).unwrap_or_default());
            extent = extent.then(
                if thirds.fold(false, |any, (&a, &b)| any | (a >> memento_bits == b >> memento_bits)) {
                    Extent::of(&self.geometry, boxes, |item| self.entry(bucket, item))
                } else {
                    // Each takes a slot, and pushes all later ones. This form of it is vector code.
                    let ends = boxes
                        .iter()
                        .zip(0..)
                        .map(|(&item, before)| (item >> slot_bits).into() as i32 - before);
                    let end = ends.fold(0, i32::max) as usize + boxes.len();
                    Extent { used_slots: boxes.len(), end: self.first_slot(bucket) + end }
                },
            );
        }
        extent
    }

    #[inline(always)]
    pub fn entry<T: Item>(&self, bucket: usize, item: T) -> Entry {
        let Geometry { fingerprint_bits, memento_bits, .. } = self.geometry;
        Entry {
            signature: (bucket as u64) << (self.bits + fingerprint_bits) | item.into() >> memento_bits,
            memento: item.into() & mask(memento_bits),
        }
    }
}
