//! Asking a ribbon, singly and in prefetched batches.

use super::layer::{BLOCK_ROWS, BUCKET_ROWS, Equation, threshold_at};
use super::{LANES, Ribbon};
use crate::cpu::{Isa, compiled_for, dispatch, prefetch};
use crate::filter::options::{MAX_PARTITIONS, partitions};
use crate::filter::support::bits::mask;

/// Probes between asking for a cache line and using it.
const LOOKAHEAD: usize = 24;
/// Ranges prepared at a time in a batch.
const BATCH: usize = 512;

/// A prefix's equation, and the values that would answer a query: `first` and the `span` after it.
#[derive(Clone, Copy, Default)]
struct Probe {
    equation: Equation,
    first: u64,
    span: u64,
}

impl Ribbon {
    /// The prefix's equation in the first layer that does not bump it. Without one it is not stored.
    #[inline(always)]
    pub(super) fn equation(&self, prefix: u64) -> Option<Equation> {
        for layer in &self.layers {
            let equation = layer.equation(prefix);
            if equation.start % BUCKET_ROWS >= threshold_at(&self.thresholds, equation.start) {
                return Some(equation);
            }
        }
        None
    }

    /// The probe for keys of one partition.
    #[inline(always)]
    fn probe(&self, low: u64, high: u64) -> Option<Probe> {
        let equation = self.equation(low >> self.format.memento_bits)?;
        Some(Probe {
            equation,
            first: equation.offset.wrapping_add(low & mask(self.format.memento_bits)),
            span: high - low,
        })
    }

    /// A bit for each of eight columns from `first` on, in a plane of `columns` columns.
    #[inline(always)]
    fn retrieve(isa: impl Isa, plane: &[u32], columns: u32, first: usize, equation: &Equation) -> u64 {
        let at = equation.start / BLOCK_ROWS * columns as usize + first;
        let words = &plane[at..at + columns as usize + LANES];
        let rows = u64::from(equation.coefficients) << (equation.start % BLOCK_ROWS);
        let blocks =
            [words.first_chunk(), words.last_chunk()].map(|block| block.expect("the slice has the lanes"));
        isa.parities(blocks, [rows as u32, (rows >> 32) as u32]).into()
    }

    /// The value's bits in the front plane, if some value that has them answers the probe.
    #[inline(always)]
    fn front_of(&self, isa: impl Isa, probe: &Probe) -> Option<u64> {
        let (columns, shift) = (self.format.front_bits(), self.format.front_shift);
        let front = Self::retrieve(isa, &self.front, columns, 0, &probe.equation);
        let spanned = ((probe.first & mask(shift)) + probe.span) >> shift;
        (front.wrapping_sub(probe.first >> shift) & mask(columns) <= spanned).then_some(front)
    }

    /// Whether the whole value, whose bits in the front plane are known, answers the probe.
    #[inline(always)]
    fn confirm(&self, isa: impl Isa, probe: &Probe, front: u64) -> bool {
        let (back, equation) = (self.format.back_bits(), &probe.equation);
        let mut rest = 0;
        for first in (0..back as usize).step_by(LANES) {
            rest |= Self::retrieve(isa, &self.back, back, first, equation) << first;
        }
        let value = self.format.value_of(front, rest & mask(back));
        let extra_agrees =
            || match self.extra.get(equation.start / BLOCK_ROWS..).and_then(<[u32]>::first_chunk) {
                Some(&[here, next]) => {
                    let rows = (u64::from(here) | u64::from(next) << 32) >> (equation.start % BLOCK_ROWS);
                    (u64::from((rows as u32 & equation.coefficients).count_ones())
                        ^ equation.offset >> self.format.value_bits)
                        & 1
                        == 0
                }
                None => true,
            };
        value.wrapping_sub(probe.first) & mask(self.format.value_bits) <= probe.span && extra_agrees()
    }

    #[inline(always)]
    fn prefetch_front(&self, equation: &Equation) {
        let first =
            self.front.as_ptr().wrapping_add(equation.start / BLOCK_ROWS * self.format.front_bits() as usize);
        prefetch(first);
        prefetch(first.wrapping_add(2 * LANES - 1));
    }

    #[inline(always)]
    fn prefetch_rest(&self, equation: &Equation) {
        let (block, back) = (equation.start / BLOCK_ROWS, self.format.back_bits() as usize);
        let first = self.back.as_ptr().wrapping_add(block * back);
        [0, back, 2 * back].into_iter().for_each(|word| prefetch(first.wrapping_add(word)));
        prefetch(self.extra.as_ptr().wrapping_add(block.min(self.extra.len())));
    }

    /// Whether a key may lie in `low..=high`, where `low <= high`. Never wrong when it says no.
    ///
    /// The usual case, one partition that the front plane rules out, stands alone and calls nothing.
    #[inline]
    pub fn may_contain(&self, low: u64, high: u64) -> bool {
        let filter = self;
        let found = dispatch!(self.cpu, (filter, low, high), |isa| {
            if (low ^ high) >> filter.format.memento_bits == 0 {
                let Some(probe) = filter.probe(low, high) else { return false };
                if filter.front_of(isa, &probe).is_none() {
                    return false;
                }
            }
            filter.query_any(isa, low, high)
        });
        found || self.side.as_ref().is_some_and(|side| side.may_contain(low, high))
    }

    #[inline(never)]
    fn query_any(&self, isa: impl Isa, low: u64, high: u64) -> bool {
        let (filter, memento_bits) = (self, self.format.memento_bits);
        if (high >> memento_bits) - (low >> memento_bits) >= MAX_PARTITIONS {
            return self.keys > 0;
        }
        compiled_for!(isa, (filter, low, high), {
            for [low, high] in partitions(low, high, memento_bits) {
                let Some(probe) = filter.probe(low, high) else { continue };
                filter.prefetch_rest(&probe.equation);
                if let Some(front) = filter.front_of(isa, &probe)
                    && filter.confirm(isa, &probe, front)
                {
                    return true;
                }
            }
            false
        })
    }

    /// Sets `answers[i]` to [`Ribbon::may_contain`] of `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        match &self.side {
            Some(side) => side.may_contain_batch(ranges, answers),
            None => answers.fill(false),
        }
        let (mut probes, mut passed) = (Vec::with_capacity(2 * BATCH), Vec::with_capacity(2 * BATCH));
        for (ranges, answers) in ranges.chunks(BATCH).zip(answers.chunks_mut(BATCH)) {
            let (probes, passed) = (&mut probes, &mut passed);
            dispatch!(self.cpu, |isa| {
                probes.clear();
                passed.clear();
                // The front plane is compared some probes behind the one that is being fetched.
                let mut compared = 0;
                for (index, &[low, high]) in ranges.iter().enumerate() {
                    let middle = high.min(low | mask(self.format.memento_bits));
                    if high - middle > 1 << self.format.memento_bits {
                        answers[index] |= self.query_any(isa, low, high);
                        continue;
                    }
                    self.queue(probes, index, low, middle);
                    if middle < high {
                        self.queue(probes, index, middle + 1, high);
                    }
                    while compared + LOOKAHEAD < probes.len() {
                        self.sift(isa, probes, compared, passed);
                        compared += 1;
                    }
                }
                for late in compared..probes.len() {
                    self.sift(isa, probes, late, passed);
                }
                for &(at, front) in passed.iter() {
                    answers[probes[at].0] |= self.confirm(isa, &probes[at].1, front);
                }
            });
        }
    }

    #[inline(always)]
    fn queue(&self, probes: &mut Vec<(usize, Probe)>, index: usize, low: u64, high: u64) {
        if let Some(probe) = self.probe(low, high) {
            self.prefetch_front(&probe.equation);
            probes.push((index, probe));
        }
    }

    #[inline(always)]
    fn sift(&self, isa: impl Isa, probes: &[(usize, Probe)], at: usize, passed: &mut Vec<(usize, u64)>) {
        if let Some(front) = self.front_of(isa, &probes[at].1) {
            self.prefetch_rest(&probes[at].1.equation);
            passed.push((at, front));
        }
    }
}
