//! Queries in batches: a pipeline that keeps many cache misses under way.
//!
//! Its stages hash a range and fetch its metadata, find its run and fetch that, and compare. Memory
//! delivers only so many lines at a time, so it pays to ask for just those that are needed.

use super::single::LOOKAHEAD;
use crate::cpu::{Isa, dispatch_wide, prefetch};
use crate::filter::quotient::Quotient;
use crate::filter::quotient::hash::Probe;
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::query::probe::ShortRun;

const RING: usize = 4 * LOOKAHEAD;
/// The ranges are fetched so far ahead, or they would queue behind the table's cache misses.
pub const RANGES_AHEAD: usize = 128;

/// A probe on its way through the pipeline.
#[derive(Clone, Copy)]
struct Step {
    probe: Probe,
    /// The index of its range. Steps that only fill or drain the pipeline have none that is valid.
    range: usize,
    run: ShortRun,
}

impl Quotient {
    /// Sets `answers[i]` to [`Quotient::may_contain`] of `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        assert_eq!(ranges.len(), answers.len());
        answers.fill(false);
        for table in self.tables() {
            let answers = &mut *answers;
            dispatch_wide!(self.cpu, |isa| {
                #[cfg(target_arch = "x86_64")]
                if let Some(isa) = isa.avx512() {
                    return self.pass_of_octets(isa, table, ranges, answers);
                }
                if table.has_lanes(isa) {
                    self.pass::<true>(isa, table, ranges, answers);
                } else {
                    self.pass::<false>(isa, table, ranges, answers);
                }
            });
        }
    }

    /// Sets the answers that one table says "maybe" to. Without `LANES` it has only two stages.
    #[inline(always)]
    fn pass<const LANES: bool>(
        &self,
        isa: impl Isa,
        table: &Table,
        ranges: &[[u64; 2]],
        answers: &mut [bool],
    ) {
        let idle = Step { probe: Probe::default(), range: usize::MAX, run: ShortRun::default() };
        let (hasher, mut steps, mut fed) = (self.hasher, [idle; RING], RING);
        for range in 0..ranges.len() + 2 * LOOKAHEAD {
            prefetch(ranges.as_ptr().wrapping_add(range + RANGES_AHEAD));
            let [mut low, high] = ranges.get(range).copied().unwrap_or_default();
            if hasher.extra_partitions(low, high) > 1 {
                answers[range] |= std::ptr::eq(table, &self.main) && self.may_contain(low, high);
                continue;
            }
            loop {
                let end = high.min(low | hasher.memento_mask);
                let probe = hasher.probe(low, end);
                (steps[fed % RING].probe, steps[fed % RING].range) = (probe, range);
                table.prefetch_metadata(probe.first.position);
                if LANES {
                    let middle = &mut steps[(fed - LOOKAHEAD) % RING];
                    let slot = table.geometry.slot_at(middle.probe.first.position);
                    middle.run = table.short_run(isa, slot).unwrap_or(ShortRun::DISTANT).unless_empty();
                    table.prefetch_short_run(middle.run);
                } else {
                    table.prefetch_slots(probe.first.position);
                }
                let last = &steps[(fed - if LANES { 2 * LOOKAHEAD } else { LOOKAHEAD }) % RING];
                if let Some(answer) = answers.get_mut(last.range) {
                    *answer |= if !LANES {
                        table.answer(isa, &last.probe)
                    } else if let Some(answer) = table.scan(isa, last.run, &last.probe) {
                        answer
                    } else {
                        table.probe(isa, &last.probe)
                    };
                }
                fed += 1;
                if end == high {
                    break;
                }
                low = end + 1;
            }
        }
    }
}
