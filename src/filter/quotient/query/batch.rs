//! Queries in batches: a pipeline that keeps many cache misses under way.
//!
//! Its stages hash a range and fetch its metadata, find its run and fetch that, and compare. Memory
//! delivers only so many lines at a time, so it pays to ask for just those that are needed. Each stage
//! is a short loop over a group of ranges, whose constants stay in registers.

use crate::cpu::{Isa, dispatch, each_lane, prefetch};
use crate::filter::quotient::Quotient;
use crate::filter::quotient::hash::Probe;
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::query::probe::ShortRun;
use crate::filter::support::batch::{GROUP, LAG, RING, answer_by_partitions};

/// The ranges are fetched so far ahead, or they would queue behind the table's cache misses.
pub const RANGES_AHEAD: usize = 128;

/// A group of probes on its way through the pipeline.
#[derive(Clone, Copy, Default)]
struct Group {
    probes: [Probe; GROUP],
    slots: [usize; GROUP],
    runs: [ShortRun; GROUP],
}

impl Quotient {
    /// Sets `answers[i]` to [`Quotient::may_contain`] of `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        assert_eq!(ranges.len(), answers.len());
        answers.fill(false);
        #[cfg(target_arch = "x86_64")]
        if let crate::cpu::Cpu::Avx512(isa) = self.cpu {
            let answers = &mut *answers;
            return crate::cpu::compiled_for!(
                isa,
                for table in self.tables() {
                    self.pass_of_octets(isa, table, ranges, answers);
                }
            );
        }
        let first_partitions =
            &|ranges: &[[u64; 2]], answers: &mut [bool]| self.ask_first_partitions(ranges, answers);
        answer_by_partitions(self.hasher.memento_bits, ranges, answers, first_partitions, &|low, high| {
            self.may_contain(low, high)
        });
    }

    /// Sets the answers of the ranges whose first partition may hold a key of theirs.
    fn ask_first_partitions(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        let ((groups, rest), (own, rest_answers)) = (ranges.as_chunks(), answers.as_chunks_mut());
        for table in self.tables() {
            let own = &mut *own;
            dispatch!(self.cpu, |isa| self.pass(isa, table, groups, own));
        }
        for (&[low, high], answer) in rest.iter().zip(rest_answers) {
            *answer = self.may_contain(low, high.min(low | self.hasher.memento_mask));
        }
    }

    /// Sets the answers that one table says "maybe" to. Without slot lanes, the second stage is left out.
    #[inline(always)]
    fn pass(
        &self,
        isa: impl Isa,
        table: &Table,
        ranges: &[[[u64; 2]; GROUP]],
        answers: &mut [[bool; GROUP]],
    ) {
        let (hasher, geometry, has_lanes) = (self.hasher, table.geometry, table.has_lanes(isa));
        let mut ring = [Group::default(); RING];
        // Probes that the lanes cannot settle wait here, while their lines arrive.
        let mut late = Vec::new();
        for step in 0..ranges.len() + 2 * LAG {
            if let Some(ranges) = ranges.get(step) {
                (0..2).for_each(|line| prefetch(ranges.as_ptr().wrapping_add(RANGES_AHEAD + 4 * line)));
                let Group { probes, slots, .. } = &mut ring[step % RING];
                for ((&[low, high], probe), slot) in ranges.iter().zip(probes).zip(slots) {
                    *probe = hasher.probe(low, high.min(low | hasher.memento_mask));
                    *slot = geometry.slot_at(probe.first.position);
                    table.prefetch_block_of(*slot);
                }
            }
            if step.wrapping_sub(LAG) < ranges.len() {
                let Group { probes, slots, runs } = &mut ring[(step - LAG) % RING];
                if has_lanes {
                    table.find_short_runs(isa, slots, runs);
                } else {
                    probes.iter().for_each(|probe| table.prefetch_slots(probe.first.position));
                }
            }
            let Some(answers) = answers.get_mut(step.wrapping_sub(2 * LAG)) else { continue };
            let Group { probes, runs, .. } = &ring[(step - 2 * LAG) % RING];
            if !has_lanes {
                answers.iter_mut().zip(probes).for_each(
                    #[inline(always)]
                    |(answer, probe)| *answer |= table.answer(isa, probe),
                );
                continue;
            }
            let unsettled = table.scan_each(isa, runs, probes, answers);
            for lane in each_lane(unsettled) {
                table.prefetch_distant(probes[lane].first.position);
                late.push((GROUP * (step - 2 * LAG) + lane, probes[lane]));
            }
        }
        for (index, probe) in late {
            answers.as_flattened_mut()[index] |= table.probe(isa, &probe);
        }
    }
}
