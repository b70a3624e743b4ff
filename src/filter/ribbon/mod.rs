//! A static range filter near the lower bound, on bumped ribbon retrieval (Dillinger,
//! Hübschle-Schneider, Sanders and Walzer, SEA 2022).
//!
//! For each prefix the ribbon stores the `w`-bit value `memento + hash(prefix)`, in about `1.01 w`
//! bits. A query retrieves its prefix's value and asks whether it is one of those that its own
//! mementos would give. For a prefix that was never stored that has probability `L / 2^w`.
//!
//! Unlike the paper's, the columns lie in three planes. Eight bits of the value, just coarser than a
//! quarter of the longest range, settle nearly every empty range from 64 bytes, however near a key.
//! The other bits are read only if those agree, and one more bit, which only the first blocks have,
//! spends the fraction of the budget.
//!
//! A partition with several keys has no single value, and goes to a quotient filter on the side.

mod build;
mod census;
#[cfg(target_arch = "x86_64")]
mod lane_passes;
mod layer;
mod part;
mod planes;
mod query;
mod row_passes;
mod solve;
#[cfg(test)]
mod tests;

pub use self::census::Census;
use self::layer::{BLOCK_ROWS, BUCKET_ROWS, Layer};

use super::quotient::Quotient;
use super::support::bits::mask;
use super::support::memory::Buffer;
use crate::cpu::Cpu;

/// Columns that are compared at once, and the most that the front plane has.
const LANES: usize = 8;
/// The widest value, which leaves a bit of the solver's word for the extra column.
const MAX_VALUE_BITS: u32 = 56;
/// Bytes that a file takes beside the arrays, at most: for the header, and for each layer.
const OVERHEAD: [usize; 2] = [192, 8];

pub struct Ribbon {
    cpu: Cpu,
    format: Format,
    /// A key belongs to the first layer that does not bump it. Their blocks follow each other.
    layers: Vec<Layer>,
    /// Two bits for each bucket, which say how many of its first rows bump their keys.
    thresholds: Buffer<u8>,
    /// In each plane, a block has a word per column, with a bit per row.
    front: Buffer<u32>,
    back: Buffer<u32>,
    extra: Buffer<u32>,
    /// The chance that a prefix that was never stored is compared in the extra column too.
    extra_share: f64,
    side: Option<Box<Quotient>>,
    /// Keys given, duplicates included.
    keys: u64,
}

#[derive(Clone, Copy, Debug)]
struct Format {
    memento_bits: u32,
    /// Without the extra column.
    value_bits: u32,
    /// The lowest bit of a value that the front plane has; at most [`Format::back_bits`].
    front_shift: u32,
}

impl Format {
    fn new(memento_bits: u32, value_bits: u32, front_shift: u32) -> Self {
        Self {
            memento_bits,
            value_bits,
            front_shift: front_shift.min(value_bits.saturating_sub(LANES as u32)),
        }
    }

    /// A value's bits in the order of the columns: the back plane's, and then the front plane's.
    #[inline(always)]
    fn columns_of(self, value: u64) -> u64 {
        let (below, rest) = (value & mask(self.front_shift), value >> self.front_shift);
        below
            | rest >> self.front_bits() << self.front_shift
            | (rest & mask(self.front_bits())) << self.back_bits()
    }

    /// The value that has these bits in the two planes.
    #[inline(always)]
    fn value_of(self, front: u64, back: u64) -> u64 {
        back & mask(self.front_shift)
            | (back >> self.front_shift << self.front_bits() | front) << self.front_shift
    }

    #[inline(always)]
    fn front_bits(self) -> u32 {
        self.value_bits.min(LANES as u32)
    }

    #[inline(always)]
    fn back_bits(self) -> u32 {
        self.value_bits - self.front_bits()
    }

    /// The lengths of the thresholds and of the two full planes, padded for loads past the last block.
    fn lengths(self, blocks: usize) -> [usize; 3] {
        let plane = |columns: u32| if columns == 0 { 0 } else { (blocks + 1) * columns as usize + LANES };
        [(blocks * BLOCK_ROWS).div_ceil(4 * BUCKET_ROWS), plane(self.front_bits()), plane(self.back_bits())]
    }
}

impl Ribbon {
    pub fn memento_bits(&self) -> u32 {
        self.format.memento_bits
    }

    pub fn value_bits(&self) -> u32 {
        self.format.value_bits
    }
}
