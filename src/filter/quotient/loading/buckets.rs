//! Cutting a table's entries into buckets that can be sorted in cache.
//!
//! An *item* is an entry packed into one integer, without the top bits that name its bucket.

use crate::filter::quotient::geometry::{ALIGNED_ADDRESSES, Geometry, UNSTRETCHED};
use crate::filter::quotient::table::Entry;
use crate::filter::quotient::table::layout::blocks::BLOCK_SLOTS;
use crate::filter::support::bits::mask;
use crate::filter::support::radix_sort::Item;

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

    #[inline(always)]
    pub fn entry<T: Item>(&self, bucket: usize, item: T) -> Entry {
        let Geometry { fingerprint_bits, memento_bits, .. } = self.geometry;
        Entry {
            signature: (bucket as u64) << (self.bits + fingerprint_bits) | item.into() >> memento_bits,
            memento: item.into() & mask(memento_bits),
        }
    }
}
