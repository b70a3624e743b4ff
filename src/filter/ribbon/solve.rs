//! Solving shards: Gaussian elimination along the band, then substitution from its end.

use std::hint::select_unpredictable;
use std::ops::{BitXor, Range};

use bytemuck::Pod;

use super::Format;
use super::layer::{BLOCK_ROWS, BUCKET_ROWS, Layer, MAX_SHARD_ROWS, THRESHOLDS};
use crate::filter::support::bits::mask;

/// A shard's parts of the ribbon's arrays.
pub struct Shard<'a> {
    pub first_row: usize,
    pub thresholds: &'a mut [u8],
    pub front: &'a mut [u32],
    pub back: &'a mut [u32],
    pub extra: &'a mut [u32],
}

/// An equation in one integer, so that one XOR adds two. Its low 32 bits are the coefficients, each at the bit
/// of its row modulo 32, and the others are the right-hand side.
pub trait Packed: Pod + Default + Eq + BitXor<Output = Self> {
    fn pack(coefficients: u32, value: u64) -> Self;
    fn coefficients(self) -> u32;
    fn value(self) -> u64;
}

macro_rules! packed {
    ($($integer:ty),*) => {$(
        impl Packed for $integer {
            #[inline(always)]
            fn pack(coefficients: u32, value: u64) -> Self {
                Self::from(coefficients) | Self::from(value) << 32
            }

            #[inline(always)]
            fn coefficients(self) -> u32 {
                self as u32
            }

            #[inline(always)]
            fn value(self) -> u64 {
                (self >> 32) as u64
            }
        }
    )*};
}

packed!(u64, u128);

/// Shards that are solved side by side, because each step of elimination waits for the one before.
pub const ABREAST: usize = 3;
/// Their rows follow each other in one array of this length.
const ROWS: usize = ABREAST.next_power_of_two() * MAX_SHARD_ROWS;

#[derive(Clone, Copy, Default)]
struct Item<E> {
    key: u64,
    packed: E,
    start: u32,
    /// The row that it has taken.
    pivot: u32,
}

/// The equation of an item on its way to a free row. Its first coefficient is at `row`.
#[derive(Clone, Copy)]
struct Reduced<E> {
    item: usize,
    row: u32,
    packed: E,
}

/// Scratch memory, which one thread uses for shard after shard.
pub struct Solver<E> {
    format: Format,
    layer: Layer,
    unsorted: Vec<Item<E>>,
    counts: Box<[u32; MAX_SHARD_ROWS]>,
    /// Shard after shard, and then at least one more, which is never used.
    items: Vec<Item<E>>,
    /// The equation whose first coefficient is at each row, or zero.
    rows: Box<[E; ROWS]>,
    /// The keys that each shard has bumped.
    bumped: [Vec<u64>; ABREAST],
}

impl<E: Packed> Solver<E> {
    /// `E` has room for a value and the extra column.
    pub fn new(format: Format, layer: Layer) -> Self {
        assert!(32 + format.value_bits < 8 * size_of::<E>() as u32);
        Self {
            format,
            layer,
            unsorted: Vec::new(),
            counts: bytemuck::zeroed_box(),
            items: Vec::new(),
            rows: bytemuck::zeroed_box(),
            bumped: Default::default(),
        }
    }

    /// Leaves the equations of up to [`ABREAST`] shards in echelon form. `keys_of` gives the keys of each by
    /// its number. The outcome depends on their order, which the caller keeps fixed.
    #[inline(always)]
    pub fn reduce<'a, K: Iterator<Item = &'a [u64]>>(
        &mut self,
        keys_of: impl Fn(usize) -> K,
        shards: &mut [Shard],
    ) {
        let mut bounds = [0; ABREAST + 1];
        for number in 0..ABREAST {
            bounds[number + 1] = bounds[number];
            if let Some(shard) = shards.get(number) {
                bounds[number + 1] += self.sort(keys_of(number), shard.first_row, number, bounds[number]);
                self.rows[number * MAX_SHARD_ROWS..][..self.layer.shard_rows].fill(E::default());
            }
        }
        let mut all: [_; ABREAST] = std::array::from_fn(|number| self.begin(bounds[number]));
        // A step passes one item at most, unless it fails. So the ends need not be looked at for this many.
        let sure_steps = |all: &[Reduced<E>; ABREAST]| {
            all.iter().zip(&bounds[1..]).map(|(own, end)| end - own.item).min().unwrap_or(0)
        };
        while let steps @ 1.. = sure_steps(&all) {
            if let Some(number) = self.step_all(&mut all, steps) {
                all[number] = self.bump(all[number].item, bounds[number]..bounds[number + 1], shards);
            }
        }
        for (number, own) in all.into_iter().enumerate() {
            let mut own = [own];
            while let steps @ 1.. = bounds[number + 1] - own[0].item {
                if self.step_all(&mut own, steps).is_some() {
                    own = [self.bump(own[0].item, bounds[number]..bounds[number + 1], shards)];
                }
            }
        }
    }

    pub fn take_bumped(&mut self, keys: &mut Vec<u64>) {
        self.bumped.iter_mut().for_each(|own| keys.append(own));
    }

    /// Makes items of a shard's keys, from the place `first` on, and returns their number. A counting sort
    /// orders them by their buckets, and each bucket from its last row to its first.
    #[inline(always)]
    fn sort<'a>(
        &mut self,
        keys: impl Iterator<Item = &'a [u64]>,
        first_row: usize,
        number: usize,
        first: usize,
    ) -> usize {
        let format @ Format { memento_bits, value_bits, .. } = self.format;
        let layer = self.layer;
        let rank = |start: usize| (start ^ (BUCKET_ROWS - 1)) % MAX_SHARD_ROWS;
        let counts = &mut self.counts;
        counts[..layer.shard_rows].fill(0);
        let mut length = 0;
        for keys in keys {
            self.unsorted.resize(self.unsorted.len().max(length + keys.len()), Item::default());
            for (item, &key) in self.unsorted[length..].iter_mut().zip(keys) {
                let equation = layer.equation(key >> memento_bits);
                let sum = equation.offset.wrapping_add(key & mask(memento_bits));
                // The extra column takes no carry, so that a query knows it for all its mementos.
                let value = format.columns_of(sum & mask(value_bits)) | equation.offset & 1 << value_bits;
                let start = equation.start - first_row + number * MAX_SHARD_ROWS;
                counts[rank(start)] += 1;
                let packed = E::pack(equation.coefficients.rotate_left(start as u32), value);
                *item = Item { key, packed, start: start as u32, pivot: 0 };
            }
            length += keys.len();
        }
        let mut total = first as u32;
        for count in &mut counts[..layer.shard_rows] {
            total += *count;
            *count = total;
        }
        self.items.resize(self.items.len().max(first + length + 1), Item::default());
        for item in &self.unsorted[..length] {
            let place = &mut counts[rank(item.start as usize)];
            *place -= 1;
            self.items[*place as usize] = *item;
        }
        length
    }

    #[inline(always)]
    fn begin(&self, item: usize) -> Reduced<E> {
        Reduced { item, row: self.items[item].start, packed: self.items[item].packed }
    }

    /// Takes so many steps with each equation, or returns the number of one that has no coefficient left.
    ///
    /// In a step an equation takes its row if that is free, and the next item follows it. Otherwise it is
    /// reduced by the one that is there. No branch depends on which, because none could foresee it.
    #[inline(always)]
    fn step_all<const N: usize>(&mut self, equations: &mut [Reduced<E>; N], steps: usize) -> Option<usize> {
        let rows = &mut *self.rows;
        let items = &mut self.items[..];
        assert!(equations.iter().all(|own| own.item + steps < items.len()));
        for _ in 0..steps {
            for (number, own) in equations.iter_mut().enumerate() {
                let row = &mut rows[own.row as usize % ROWS];
                let is_free = *row == E::default();
                let packed = own.packed ^ *row;
                if packed.coefficients() == 0 {
                    std::hint::cold_path();
                    return Some(number);
                }
                *row = select_unpredictable(is_free, packed, *row);
                // SAFETY: a step passes one item at most, so both are inside what was asserted.
                let [item, next] = unsafe { items.get_disjoint_unchecked_mut([own.item, own.item + 1]) };
                item.pivot = own.row;
                let further = own.row + packed.coefficients().rotate_right(own.row).trailing_zeros();
                own.row = select_unpredictable(is_free, next.start, further);
                own.packed = select_unpredictable(is_free, next.packed, packed);
                own.item += usize::from(is_free);
            }
        }
        None
    }

    /// Gives the bucket of the item that has `failed` the least threshold that bumps it, takes out all under
    /// that, and returns the first equation of the next bucket. `own` are the items of its shard.
    #[inline(never)]
    fn bump(&mut self, failed: usize, own: Range<usize>, shards: &mut [Shard]) -> Reduced<E> {
        let start = self.items[failed].start as usize;
        let code = THRESHOLDS.partition_point(|&rows| usize::from(rows) <= start % BUCKET_ROWS);
        let bucket = start - start % BUCKET_ROWS;
        let is_under = |item: &&Item<E>| (item.start as usize).wrapping_sub(bucket) < THRESHOLDS[code].into();
        let first = failed - self.items[own.start..failed].iter().rev().take_while(is_under).count();
        let end = failed + self.items[failed..own.end].iter().take_while(is_under).count();
        // They were the last to be placed, so no other equation has been reduced by them.
        self.items[first..failed].iter().for_each(|item| self.rows[item.pivot as usize] = E::default());
        let number = start / MAX_SHARD_ROWS;
        self.bumped[number].extend(self.items[first..end].iter().rev().map(|item| item.key));
        let bucket = start % MAX_SHARD_ROWS / BUCKET_ROWS;
        shards[number].thresholds[bucket / 4] |= (code as u8) << (bucket % 4 * 2);
        self.begin(end)
    }

    /// Solves the reduced equations of a shard. Only with `COUNTS_BITS` can the processor count the bits of vector lanes.
    #[inline(always)]
    pub fn substitute<const COUNTS_BITS: bool>(&self, number: usize, shard: &mut Shard) {
        let front = self.format.front_bits() as usize;
        let back = self.format.back_bits() as usize;
        // For each column, the solution's next 32 rows: after a whole block, that block's word.
        let mut columns = [0u32; 72];
        for block in (0..self.layer.shard_rows / BLOCK_ROWS).rev() {
            for (first, group) in (0..=self.format.value_bits).step_by(24).zip(columns.as_chunks_mut().0) {
                self.substitute_block::<COUNTS_BITS>(
                    number * MAX_SHARD_ROWS / BLOCK_ROWS + block,
                    first,
                    group,
                );
            }
            shard.back[block * back..][..back].copy_from_slice(&columns[..back]);
            shard.front[block * front..][..front].copy_from_slice(&columns[back..back + front]);
            shard.extra[block] = columns[back + front];
        }
    }

    /// Solves a block's rows for the 24 columns from `first` on, which become vector lanes.
    #[inline(always)]
    fn substitute_block<const COUNTS_BITS: bool>(&self, block: usize, first: u32, columns: &mut [u32; 24]) {
        let mut state = *columns;
        for row in (block * BLOCK_ROWS..(block + 1) * BLOCK_ROWS).rev() {
            let equation = self.rows[row % ROWS];
            let coefficients = equation.coefficients().rotate_right(row as u32);
            let value = (equation.value() >> first) as u32;
            for (column, word) in state.iter_mut().enumerate() {
                let picked = *word << 1 & coefficients;
                // The product sums the nibbles' parities in the top nibble.
                let nibbles = [1, 2].iter().fold(picked, |bits, by| bits ^ bits >> by) & 0x1111_1111;
                let parity =
                    if COUNTS_BITS { picked.count_ones() } else { nibbles.wrapping_mul(0x1111_1111) >> 28 };
                *word = *word << 1 | (parity ^ value >> column) & 1;
            }
        }
        *columns = state;
    }
}
