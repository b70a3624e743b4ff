//! Sorting one cache-sized bucket of hashes.

use bytemuck::Pod;
use rayon::slice::ParallelSliceMut;

const DIGIT_BITS: u32 = 11;
const DIGITS: usize = 1 << DIGIT_BITS;
/// Below this, clearing the counts outweighs the gain. Above, the bucket holds a few huge boxes.
const RADIX_SIZES: std::ops::Range<usize> = 512..1 << 20;

/// A key as a file may hold it.
pub trait Key: Pod + Ord + Into<u64> + Send + Sync {}
impl Key for u32 {}
impl Key for u64 {}

/// An integer that hashes are packed into.
pub trait Item: Key + std::ops::Shr<u32, Output = Self> {
    fn truncated(value: u64) -> Self;
}

impl Item for u32 {
    #[inline(always)]
    fn truncated(value: u64) -> Self {
        value as u32
    }
}

impl Item for u64 {
    #[inline(always)]
    fn truncated(value: u64) -> Self {
        value
    }
}

pub struct Sorter<T> {
    /// Bits below the two top digits.
    low_bits: u32,
    spare: Vec<T>,
}

impl<T: Item> Sorter<T> {
    pub fn new(item_bits: u32) -> Self {
        Self { low_bits: item_bits.saturating_sub(2 * DIGIT_BITS), spare: Vec::new() }
    }

    /// Two counting passes order the items by their top 22 bits. Few hashes tie on those, so a
    /// comparison sort of each tie that is out of order finishes the job.
    #[inline(always)]
    pub fn sort(&mut self, items: &mut [T]) {
        if !RADIX_SIZES.contains(&items.len()) {
            return items.sort_unstable();
        }
        let low_bits = self.low_bits;
        let top = |item: T| (item.into() >> low_bits) as usize;
        let (minor, major) = (|item| top(item) % DIGITS, |item| top(item) / DIGITS % DIGITS);

        let (mut minors, mut majors) = ([0; DIGITS], [0; DIGITS]);
        for &item in items.iter() {
            minors[minor(item)] += 1;
            majors[major(item)] += 1;
        }
        self.spare.resize(items.len(), T::zeroed());
        scatter(items, &mut self.spare, &mut minors, minor);
        scatter(&self.spare, items, &mut majors, major);

        let mut at = 0;
        while let Some(descent) = first_descent(&items[at..]) {
            let (before, after) = items.split_at(at + descent);
            let ties = |item: &&T| top(**item) == top(after[0]);
            let start = before.len() - before.iter().rev().take_while(ties).count();
            at = before.len() + after.iter().take_while(ties).count();
            items[start..at].sort_unstable();
        }
    }
}

/// The first item that is greater than the next. Without an early exit, a block of them is vector code.
#[inline(always)]
fn first_descent<T: Item>(items: &[T]) -> Option<usize> {
    const BLOCK: usize = 32;
    let ascends =
        |block: &[T; BLOCK + 1]| (0..BLOCK).fold(true, |all, at| all & (block[at] <= block[at + 1]));
    let mut start = 0;
    while items[start..].first_chunk().is_some_and(ascends) {
        start += BLOCK;
    }
    items[start..].windows(2).position(|pair| pair[0] > pair[1]).map(|at| start + at)
}

#[inline(always)]
fn scatter<T: Item>(from: &[T], to: &mut [T], counts: &mut [u32; DIGITS], digit: impl Fn(T) -> usize) {
    let mut total = 0;
    for count in counts.iter_mut() {
        total += std::mem::replace(count, total);
    }
    for &item in from {
        let place = &mut counts[digit(item)];
        to[*place as usize] = item;
        *place += 1;
    }
}

impl Sorter<u64> {
    /// Sorts any number of items that lie from `least` to `greatest`.
    pub fn sort_between(&mut self, items: &mut [u64], [least, greatest]: [u64; 2]) {
        if items.len() >= RADIX_SIZES.end {
            return items.par_sort_unstable();
        }
        self.low_bits = (u64::BITS - (greatest - least).leading_zeros()).saturating_sub(2 * DIGIT_BITS);
        items.iter_mut().for_each(|item| *item -= least);
        self.sort(items);
        items.iter_mut().for_each(|item| *item += least);
    }
}
