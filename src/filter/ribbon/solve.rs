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
            for item in bucket.iter().rev() {
                let (mut row, mut coefficients, mut value) =
                    (item.start as usize, item.coefficients, item.value);
                while rows[row % MAX_SHARD_ROWS] != 0 && coefficients != 0 {
                    coefficients ^= rows[row % MAX_SHARD_ROWS];
                    value ^= values[row % MAX_SHARD_ROWS];
                    row += coefficients.trailing_zeros() as usize;
                    coefficients = coefficients.wrapping_shr(coefficients.trailing_zeros());
                }
                if coefficients == 0 {
                    failed = Some(item.start as usize);
                    break;
                }
                (rows[row % MAX_SHARD_ROWS], values[row % MAX_SHARD_ROWS]) = (coefficients, value);
                pivots.push(row);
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
        let mut columns = [[0u32; 32]; 2];
        for block in (0..self.layer.shard_rows / BLOCK_ROWS).rev() {
            self.substitute_block(block, 0, &mut columns[0]);
            if self.format.value_bits >= 32 {
                self.substitute_block(block, 32, &mut columns[1]);
            }
            let columns = columns.as_flattened();
            shard.back[block * back..][..back].copy_from_slice(&columns[..back]);
            shard.front[block * front..][..front].copy_from_slice(&columns[back..back + front]);
            shard.extra[block] = columns[back + front];
        }
    }

    /// Solves a block's rows for the 32 columns from `first` on, which become vector lanes.
    #[inline(always)]
    fn substitute_block(&self, block: usize, first: u32, columns: &mut [u32; 32]) {
        let mut state = *columns;
        for row in (block * BLOCK_ROWS..(block + 1) * BLOCK_ROWS).rev() {
            let (coefficients, value) =
                (self.rows[row % MAX_SHARD_ROWS], (self.values[row % MAX_SHARD_ROWS] >> first) as u32);
            for (column, word) in state.iter_mut().enumerate() {
                let picked = *word << 1 & coefficients;
                let parity = [16, 8, 4, 2, 1].iter().fold(picked, |bits, by| bits ^ bits >> by);
                *word = *word << 1 | (parity ^ value >> column) & 1;
            }
        }
        *columns = state;
    }
}
