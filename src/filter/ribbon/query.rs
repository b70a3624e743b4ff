//! Asking a ribbon, singly and in prefetched batches.

use super::layer::{BLOCK_ROWS, BUCKET_ROWS, Equation, threshold_at};
use super::{LANES, Ribbon};
use crate::cpu::{Isa, compiled_for, dispatch, each_lane, prefetch};
use crate::filter::options::{MAX_PARTITIONS, partitions};
use crate::filter::support::batch::{GROUP, LAG, RING, answer_by_partitions};
use crate::filter::support::bits::mask;

/// A group of probes on its way through a batch.
#[derive(Clone, Copy, Default)]
struct Group {
    probes: [Probe; GROUP],
    fronts: [u8; GROUP],
    /// A bit for each probe that is not ruled out yet.
    open: u8,
}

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
        // The last eight columns overlap the others, so that no line is read beyond the two blocks.
        let (mut first, mut rest) = ((back as usize).saturating_sub(LANES), 0);
        if back > 0 {
            rest = Self::retrieve(isa, &self.back, back, first, equation) << first;
        }
        while first > 0 {
            first = first.saturating_sub(LANES);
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
        [0, back, back + back.max(LANES) - 1].into_iter().for_each(|word| prefetch(first.wrapping_add(word)));
        [0, 1]
            .into_iter()
            .for_each(|next| prefetch(self.extra.as_ptr().wrapping_add(block.min(self.extra.len()) + next)));
    }

    /// Whether a key may lie in `low..=high`, where `low <= high`. Never wrong when it says no.
    ///
    /// The usual case, one partition, stands alone and calls nothing. Where ranges mostly hold keys, the
    /// processor foresees that the front plane will agree, and reads the other planes beside it.
    #[inline]
    pub fn may_contain(&self, low: u64, high: u64) -> bool {
        let filter = self;
        let found = dispatch!(self.cpu, (filter, low, high), |isa| {
            if (low ^ high) >> filter.format.memento_bits != 0 {
                return filter.query_any(isa, low, high);
            }
            let Some(probe) = filter.probe(low, high) else { return false };
            let Some(front) = filter.front_of(isa, &probe) else { return false };
            filter.confirm(isa, &probe, front)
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
        let first_partitions =
            &|ranges: &[[u64; 2]], answers: &mut [bool]| self.ask_first_partitions(ranges, answers);
        answer_by_partitions(self.format.memento_bits, ranges, answers, first_partitions, &|low, high| {
            self.may_contain(low, high)
        });
    }

    /// Sets the answers of the ranges whose first partition may hold a key of theirs. Three stages each take
    /// a group of ranges: they fetch the front plane, compare it and fetch the rest, and compare that.
    fn ask_first_partitions(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        let (groups, memento_mask) = (ranges.len().div_ceil(GROUP), mask(self.format.memento_bits));
        dispatch!(self.cpu, |isa| {
            let mut ring = [Group::default(); RING];
            for step in 0..groups + 2 * LAG {
                let (group, own) = (&mut ring[step % RING], ranges.get(step * GROUP..).unwrap_or_default());
                (0..2).for_each(|line| prefetch(own.as_ptr().wrapping_add(16 * GROUP + 4 * line)));
                group.open = 0;
                for (lane, &[low, high]) in own.iter().take(GROUP).enumerate() {
                    let Some(probe) = self.probe(low, high.min(low | memento_mask)) else { continue };
                    self.prefetch_front(&probe.equation);
                    (group.probes[lane], group.open) = (probe, group.open | 1 << lane);
                }
                let group = &mut ring[step.wrapping_sub(LAG) % RING];
                for lane in each_lane(std::mem::take(&mut group.open)) {
                    let Some(front) = self.front_of(isa, &group.probes[lane]) else { continue };
                    self.prefetch_rest(&group.probes[lane].equation);
                    (group.fronts[lane], group.open) = (front as u8, group.open | 1 << lane);
                }
                let group = &ring[step.wrapping_sub(2 * LAG) % RING];
                for lane in each_lane(group.open) {
                    answers[(step - 2 * LAG) * GROUP + lane] |=
                        self.confirm(isa, &group.probes[lane], group.fronts[lane].into());
                }
            }
        });
    }
}
