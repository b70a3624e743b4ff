//! From a prefix to its equation in one layer. The hashes here are part of the file format.

use crate::filter::support::hash::{fold, multiply};

/// Rows that an equation spans, and that a block has.
pub const BLOCK_ROWS: usize = 32;
/// Rows that share a threshold.
pub const BUCKET_ROWS: usize = 64;
/// A bucket bumps the keys that start in so many of its first rows.
pub const THRESHOLDS: [u8; 4] = [0, 13, 28, 64];
/// A shard is solved alone, in cache.
pub const MAX_SHARD_ROWS: usize = 1 << 14;
/// Keys per row. The excess is bumped, so that few rows stay empty.
const LOAD: f64 = 1.05;
/// Shards have whole bytes of thresholds.
pub const SHARD_STEP: usize = 4 * BUCKET_ROWS;

#[derive(Clone, Copy, Debug)]
pub struct Layer {
    seeds: [u64; 3],
    pub shards: usize,
    pub shard_rows: usize,
    pub first_row: usize,
}

/// The rows from `start` on that `coefficients` picks must XOR to a key's memento plus `offset`.
#[derive(Clone, Copy, Default)]
pub struct Equation {
    pub start: usize,
    pub coefficients: u32,
    pub offset: u64,
}

impl Equation {
    /// The first of the two blocks that it spans.
    #[inline(always)]
    pub fn block(&self) -> usize {
        self.start / BLOCK_ROWS
    }

    /// A bit for each row that it picks from each of those blocks.
    #[inline(always)]
    pub fn picks(&self) -> [u32; 2] {
        bytemuck::must_cast(u64::from(self.coefficients) << (self.start % BLOCK_ROWS))
    }
}

impl Layer {
    pub fn new(seed: u64, index: usize, [shards, shard_rows]: [usize; 2], first_row: usize) -> Self {
        let derive = |salt: u64| {
            fold(fold(seed ^ salt, 0xbf58_476d_1ce4_e5b9) ^ salt ^ index as u64, 0x94d0_49bb_1331_11eb)
        };
        let odd = |salt: u64| derive(salt) | 1 << 63 | 1;
        Self {
            seeds: [derive(0xa409_3822_299f_31d0), odd(0x082e_fa98_ec4e_6c89), odd(0xbe54_66cf_34e9_0c6c)],
            shards,
            shard_rows,
            first_row,
        }
    }

    /// The number of shards, and the rows of each, for `keys` keys.
    pub fn shape_for(keys: usize) -> [usize; 2] {
        let rows = keys as f64 / LOAD;
        let shards = (rows as usize).div_ceil(MAX_SHARD_ROWS).max(1);
        let steps = (rows / (shards * SHARD_STEP) as f64).round().max(1.0);
        [shards, steps as usize * SHARD_STEP]
    }

    pub fn end_row(&self) -> usize {
        self.first_row + self.shards * self.shard_rows
    }

    /// Rows of a shard at which an equation can start, so that it ends inside.
    #[inline(always)]
    pub fn starts(&self) -> usize {
        self.shard_rows - (BLOCK_ROWS - 1)
    }

    #[inline(always)]
    fn mixed(&self, prefix: u64) -> u64 {
        fold(prefix ^ self.seeds[0], 0x9e37_79b9_7f4a_7c15)
    }

    #[inline(always)]
    pub fn shard_of(&self, prefix: u64) -> usize {
        multiply(self.mixed(prefix).wrapping_mul(self.seeds[1]), self.shards as u64).1 as usize
    }

    #[inline(always)]
    pub fn equation(&self, prefix: u64) -> Equation {
        let mixed = self.mixed(prefix);
        let (place, coefficients) = multiply(mixed, self.seeds[1]);
        let (within, shard) = multiply(place, self.shards as u64);
        Equation {
            start: self.first_row
                + shard as usize * self.shard_rows
                + multiply(within, self.starts() as u64).1 as usize,
            coefficients: coefficients as u32 | 1,
            offset: fold(mixed, self.seeds[2]),
        }
    }
}

/// How many first rows of its bucket bump their keys, for the bucket of `row`.
#[inline(always)]
pub fn threshold_at(thresholds: &[u8], row: usize) -> usize {
    let bucket = row / BUCKET_ROWS;
    let code = thresholds[bucket / 4] >> (bucket % 4 * 2) & 3;
    (u32::from_le_bytes(THRESHOLDS) >> (8 * code)) as u8 as usize
}

/// Whether the equation's bucket sends its key on to the next layer.
#[inline(always)]
pub fn is_bumped(thresholds: &[u8], equation: &Equation) -> bool {
    equation.start % BUCKET_ROWS < threshold_at(thresholds, equation.start)
}
