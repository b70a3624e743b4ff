//! Solving one shard: Gaussian elimination along the band, then substitution from its end.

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

#[derive(Clone, Copy, Default)]
struct Item {
    key: u64,
    value: u64,
    start: u32,
    coefficients: u32,
}

/// An equation on its way to a free row. Its first coefficient is at `row`, unless none is left.
#[derive(Clone, Copy, Default)]
struct Reduced {
    row: usize,
    coefficients: u32,
    value: u64,
}

impl Reduced {
    #[inline(always)]
    fn of(item: &Item) -> Self {
        Self { row: item.start as usize, coefficients: item.coefficients, value: item.value }
    }

    /// The coefficients that are in its way, or zero if its row is free or it has none left.
    #[inline(always)]
    fn pivot(&self, rows: &[u32; MAX_SHARD_ROWS]) -> u32 {
        rows[self.row % MAX_SHARD_ROWS] & (self.coefficients & 1).wrapping_neg()
    }

    /// One step of elimination. At a free row it changes nothing.
    #[inline(always)]
    fn reduce(&mut self, rows: &[u32; MAX_SHARD_ROWS], values: &[u64; MAX_SHARD_ROWS]) {
        let coefficients = self.coefficients ^ self.pivot(rows);
        self.value ^= values[self.row % MAX_SHARD_ROWS];
        self.row += coefficients.trailing_zeros() as usize;
        self.coefficients = coefficients.wrapping_shr(coefficients.trailing_zeros());
    }
}

/// Scratch memory, which one thread uses for shard after shard.
pub struct Solver {
    format: Format,
    layer: Layer,
    unsorted: Vec<Item>,
    items: Vec<Item>,
    /// The equation whose first coefficient is at each row, or zero, and its right-hand side.
    rows: Box<[u32; MAX_SHARD_ROWS]>,
    values: Box<[u64; MAX_SHARD_ROWS]>,
    pub bumped: Vec<u64>,
}

impl Solver {
    pub fn new(format: Format, layer: Layer) -> Self {
        let (rows, values) = (bytemuck::zeroed_box(), bytemuck::zeroed_box());
        Self { format, layer, unsorted: Vec::new(), items: Vec::new(), rows, values, bumped: Vec::new() }
    }

    /// The outcome depends on the order of the keys, which the caller keeps fixed.
    #[inline(always)]
    pub fn solve<'a>(&mut self, keys: impl Iterator<Item = &'a [u64]>, shard: &mut Shard) {
        self.sort(keys, shard.first_row);
        self.rows[..self.layer.shard_rows].fill(0);
        self.values[..self.layer.shard_rows].fill(0);
        self.eliminate(shard.thresholds);
        self.substitute(shard);
    }

    /// Orders the keys' equations by their start, with a counting sort.
    #[inline(always)]
    fn sort<'a>(&mut self, keys: impl Iterator<Item = &'a [u64]>, first_row: usize) {
        let (format @ Format { memento_bits, value_bits, .. }, layer) = (self.format, self.layer);
        let counts = &mut self.rows;
        counts[..layer.shard_rows].fill(0);
        self.unsorted.clear();
        for keys in keys {
            self.unsorted.extend(keys.iter().map(|&key| {
                let equation = layer.equation(key >> memento_bits);
                let sum = equation.offset.wrapping_add(key & mask(memento_bits));
                // The extra column takes no carry, so that a query knows it for all its mementos.
                let value = format.columns_of(sum & mask(value_bits)) | equation.offset & 1 << value_bits;
                let start = (equation.start - first_row) % MAX_SHARD_ROWS;
                counts[start] += 1;
                Item { key, value, start: start as u32, coefficients: equation.coefficients }
            }));
        }
        let mut total = 0;
        for count in &mut counts[..layer.shard_rows] {
            total += std::mem::replace(count, total);
        }
        self.items.resize(self.unsorted.len(), Item::default());
        for item in &self.unsorted {
            let place = &mut counts[item.start as usize % MAX_SHARD_ROWS];
            self.items[*place as usize] = *item;
            *place += 1;
        }
    }

    /// Takes each bucket's equations from its last row to its first. When one cannot be placed, the
    /// bucket gets the least threshold that bumps it, and all under that are taken out again.
    #[inline(always)]
    fn eliminate(&mut self, thresholds: &mut [u8]) {
        let (rows, values) = (&mut *self.rows, &mut *self.values);
        let mut pivots = Vec::new();
        for bucket in self.items.chunk_by(|a, b| (a.start ^ b.start) < BUCKET_ROWS as u32) {
            pivots.clear();
            let mut failed = None;
            // Each step of a reduction waits for the one before, so the next equations are reduced beside it.
            let mut waiting = bucket.iter().rev().map(Reduced::of);
            let mut ahead: [Reduced; 3] = std::array::from_fn(|_| waiting.next().unwrap_or_default());
            for item in bucket.iter().rev() {
                while ahead[0].pivot(rows) != 0 {
                    ahead.iter_mut().for_each(|equation| equation.reduce(rows, values));
                }
                let Reduced { row, coefficients, value } = ahead[0];
                if coefficients == 0 {
                    failed = Some(item.start as usize);
                    break;
                }
                (rows[row % MAX_SHARD_ROWS], values[row % MAX_SHARD_ROWS]) = (coefficients, value);
                pivots.push(row);
                ahead = [ahead[1], ahead[2], waiting.next().unwrap_or_default()];
            }
            let Some(start) = failed else { continue };
            let code = THRESHOLDS.partition_point(|&rows| usize::from(rows) <= start % BUCKET_ROWS);
            let bumped =
                bucket.partition_point(|item| item.start as usize % BUCKET_ROWS < THRESHOLDS[code].into());
            // They were the last to be placed, so no other equation has been reduced by them.
            for &row in &pivots[bucket.len() - bumped..] {
                (rows[row], values[row]) = (0, 0);
            }
            self.bumped.extend(bucket[..bumped].iter().map(|item| item.key));
            thresholds[start / BUCKET_ROWS / 4] |= (code as u8) << (start / BUCKET_ROWS % 4 * 2);
        }
    }

    #[inline(always)]
    fn substitute(&self, shard: &mut Shard) {
        let (front, back) = (self.format.front_bits() as usize, self.format.back_bits() as usize);
        // For each column, the solution's next 32 rows: after a whole block, that block's word.
        let mut columns = [0u32; 72];
        for block in (0..self.layer.shard_rows / BLOCK_ROWS).rev() {
            for (first, group) in (0..=self.format.value_bits).step_by(24).zip(columns.as_chunks_mut().0) {
                self.substitute_block(block, first, group);
            }
            shard.back[block * back..][..back].copy_from_slice(&columns[..back]);
            shard.front[block * front..][..front].copy_from_slice(&columns[back..back + front]);
            shard.extra[block] = columns[back + front];
        }
    }

    /// Solves a block's rows for the 24 columns from `first` on, which become vector lanes.
    #[inline(always)]
    fn substitute_block(&self, block: usize, first: u32, columns: &mut [u32; 24]) {
        let mut state = *columns;
        for row in (block * BLOCK_ROWS..(block + 1) * BLOCK_ROWS).rev() {
            let (coefficients, value) =
                (self.rows[row % MAX_SHARD_ROWS], (self.values[row % MAX_SHARD_ROWS] >> first) as u32);
            for (column, word) in state.iter_mut().enumerate() {
                let picked = *word << 1 & coefficients;
                // The product sums the nibbles' parities in the top nibble.
                let nibbles = [1, 2].iter().fold(picked, |bits, by| bits ^ bits >> by) & 0x1111_1111;
                let parity = nibbles.wrapping_mul(0x1111_1111) >> 28;
                *word = *word << 1 | (parity ^ value >> column) & 1;
            }
        }
        *columns = state;
    }
}
