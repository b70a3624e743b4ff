//! Reading a ribbon's planes, and comparing what they give with a query. Single queries and batches share these steps.

use super::layer::Equation;
use super::{Format, LANES};
use crate::cpu::{Isa, prefetch};
use crate::filter::support::bits::mask;

/// The values that would answer a query: `first` and the `span` after it.
#[derive(Clone, Copy)]
pub(super) struct Values {
    first: u64,
    span: u64,
}

impl Format {
    /// The values for the key `low` and the `span` keys after it, whose equation has this offset.
    #[inline(always)]
    pub(super) fn values(self, offset: u64, low: u64, span: u64) -> Values {
        Values { first: offset.wrapping_add(low & mask(self.memento_bits)), span }
    }

    /// Whether one of the values has these bits in the front plane. Bits above the plane's columns do not count.
    #[inline(always)]
    pub(super) fn front_agrees(self, values: Values, front: u64) -> bool {
        let spanned = (values.first & mask(self.front_shift)).wrapping_add(values.span) >> self.front_shift;
        front.wrapping_sub(values.first >> self.front_shift) & mask(self.front_bits()) <= spanned
    }

    /// Whether one of the values has these bits in the two planes.
    #[inline(always)]
    fn value_agrees(self, values: Values, front: u64, back: u64) -> bool {
        let value = self.value_of(front, back & mask(self.back_bits()));
        value.wrapping_sub(values.first) & mask(self.value_bits) <= values.span
    }

    /// The first of each eight columns in which the back plane is read. The last eight overlap the others, so that
    /// no line is read beyond an equation's two blocks.
    #[inline(always)]
    pub(super) fn back_steps(self) -> impl Iterator<Item = usize> {
        let columns = self.back_bits() as usize;
        (0..columns.div_ceil(LANES)).map(move |step| (LANES * step).min(columns.saturating_sub(LANES)))
    }
}

/// What a query reads of a ribbon. It is a copy, so that a loop can keep it in registers.
#[derive(Clone, Copy)]
pub(super) struct Planes<'a> {
    pub format: Format,
    pub front: &'a [u32],
    pub back: &'a [u32],
    pub extra: &'a [u32],
}

/// The words of eight columns from `first` on, in a block and in the next, of a plane with so many `columns`.
#[inline(always)]
fn words(plane: &[u32], columns: u32, block: usize, first: usize) -> [&[u32; LANES]; 2] {
    let at = block * columns as usize + first;
    let words = &plane[at..at + columns as usize + LANES];
    [words.first_chunk(), words.last_chunk()].map(|block| block.expect("the slice has the lanes"))
}

impl<'a> Planes<'a> {
    #[inline(always)]
    pub fn front_words(self, block: usize) -> [&'a [u32; LANES]; 2] {
        words(self.front, self.format.front_bits(), block, 0)
    }

    /// Whether the equation's whole value, whose bits in the front plane are known, is one of `values`.
    #[inline(always)]
    pub fn confirm(self, isa: impl Isa, equation: &Equation, values: Values, front: u64) -> bool {
        let (block, picks, mut back) = (equation.block(), equation.picks(), 0);
        for first in self.format.back_steps() {
            back |= u64::from(isa.parities(words(self.back, self.format.back_bits(), block, first), picks))
                << first;
        }
        self.format.value_agrees(values, front, back) && self.extra_agrees(block, picks, equation.offset)
    }

    /// Whether the extra column has the bit that a stored prefix would have, or does not reach the equation.
    /// Only a share of the blocks have the column, and a branch on that could not be foreseen.
    #[inline(always)]
    fn extra_agrees(self, block: usize, picks: [u32; 2], offset: u64) -> bool {
        let Some(last) = self.extra.len().checked_sub(2) else { return true };
        let rows: u64 = bytemuck::must_cast([self.extra[block.min(last)], self.extra[block.min(last) + 1]]);
        let parity = u64::from((rows & bytemuck::must_cast::<_, u64>(picks)).count_ones());
        ((parity ^ offset >> self.format.value_bits) & 1 == 0) | (block > last)
    }

    #[inline(always)]
    pub fn prefetch_front(self, block: usize) {
        let first = self.front.as_ptr().wrapping_add(block * self.format.front_bits() as usize);
        prefetch(first);
        prefetch(first.wrapping_add(2 * LANES - 1));
    }

    #[inline(always)]
    pub fn prefetch_rest(self, block: usize) {
        let back = self.format.back_bits() as usize;
        let first = self.back.as_ptr().wrapping_add(block * back);
        [0, back, back + back.max(LANES) - 1].into_iter().for_each(|word| prefetch(first.wrapping_add(word)));
        let extra = self.extra.as_ptr().wrapping_add(block.min(self.extra.len()));
        [0, 1].into_iter().for_each(|next| prefetch(extra.wrapping_add(next)));
    }
}
