//! Point and range queries, singly and in prefetched batches.

use crate::cpu::{Isa, compiled_for, dispatch};
use crate::filter::options::{MAX_PARTITIONS, partitions};
use crate::filter::quotient::Quotient;
use crate::filter::quotient::hash::{Hasher, Probe};
use crate::filter::quotient::table::query::ShortRun;
use crate::filter::quotient::table::{Shortcut, Table};

/// Operations between asking for a cache line and using it.
pub const LOOKAHEAD: usize = 16;
/// Probes prepared at a time in a batch.
const BATCH_PROBES: usize = 512;

impl Hasher {
    #[inline(always)]
    pub fn extra_partitions(&self, low: u64, high: u64) -> u64 {
        (high >> self.memento_bits).wrapping_sub(low >> self.memento_bits)
    }

    /// The probe for keys of one partition.
    #[inline(always)]
    fn probe(&self, low: u64, high: u64) -> Probe {
        Probe { first: self.hash(low), span: high - low }
    }

    /// The probes for a range over two partitions.
    #[inline(always)]
    fn probe_pair(&self, low: u64, high: u64) -> [Probe; 2] {
        [self.probe(low, low | self.memento_mask), self.probe(high & !self.memento_mask, high)]
    }

    /// A probe for each partition that `low..=high` touches.
    #[inline(always)]
    pub fn probes(&self, low: u64, high: u64) -> impl Iterator<Item = Probe> {
        partitions(low, high, self.memento_bits).map(
            #[inline(always)]
            |[low, high]| self.probe(low, high),
        )
    }
}

impl Table {
    /// Whether the table holds a memento that `probe` asks for: by vector code where that can tell.
    #[inline(always)]
    fn answer(&self, isa: impl Isa, probe: &Probe) -> bool {
        let quick = if self.has_lanes(isa) {
            self.probe_quickly(isa, probe)
        } else if self.has_list_lanes(isa) {
            self.probe_first_box(isa, probe)
        } else {
            None
        };
        match quick {
            Some(answer) => answer,
            None => self.probe(isa, probe),
        }
    }
}

impl Quotient {
    /// Whether a key may lie in `low..=high`, where `low <= high`. Never wrong when it says no.
    ///
    /// A processor can start on the next query's cache misses while it waits for this one's, but
    /// only if few instructions lie between. So the usual case stands alone and calls nothing.
    #[inline]
    pub fn may_contain(&self, low: u64, high: u64) -> bool {
        let filter = self;
        if self.main.shortcut == Shortcut::Lists {
            return dispatch!(self.cpu, (filter, low, high), |isa| filter.query_clustered(isa, low, high));
        }
        dispatch!(self.cpu, (filter, low, high), |isa| {
            let table = &filter.main;
            if low ^ high <= filter.hasher.memento_mask && table.has_lanes(isa) && filter.chain.is_empty() {
                let probe = filter.hasher.probe(low, high);
                table.prefetch_slots(probe.first.position);
                if let Some(answer) = table.probe_quickly(isa, &probe) {
                    return answer;
                }
            }
            filter.query_any(isa, low, high)
        })
    }

    /// The usual case for clustered keys. Only fixed filters have list lanes, so there is no chain.
    #[inline(always)]
    fn query_clustered(&self, isa: impl Isa, low: u64, high: u64) -> bool {
        let (hasher, table) = (&self.hasher, &self.main);
        if table.has_list_lanes(isa) && high - low <= hasher.memento_mask {
            let middle = high.min(low | hasher.memento_mask);
            let probe = hasher.probe(low, middle);
            table.prefetch_slots(probe.first.position);
            match table.probe_first_box(isa, &probe) {
                Some(answer) if answer | (middle == high) => return answer,
                Some(_) => return self.query_second_partition(middle + 1, high),
                None => {}
            }
        }
        self.query_any(isa, low, high)
    }

    /// A call and not a loop, whose set-up would slow the ranges that have one partition.
    #[inline(never)]
    fn query_second_partition(&self, low: u64, high: u64) -> bool {
        self.may_contain(low, high)
    }

    #[inline(never)]
    fn query_any(&self, isa: impl Isa, low: u64, high: u64) -> bool {
        let filter = self;
        compiled_for!(isa, (filter, low, high), {
            let (hasher, table) = (&filter.hasher, &filter.main);
            match hasher.extra_partitions(low, high) {
                0 if filter.chain.is_empty() => {
                    let probe = hasher.probe(low, high);
                    table.prefetch_slots(probe.first.position);
                    table.probe(isa, &probe)
                }
                1 if filter.chain.is_empty() => {
                    // Both are on their way before either is looked at.
                    let [left, right] = hasher.probe_pair(low, high);
                    table.prefetch(left.first.position);
                    table.prefetch(right.first.position);
                    if table.has_lanes(isa)
                        && let (Some(left), Some(right)) =
                            (table.probe_quickly(isa, &left), table.probe_quickly(isa, &right))
                    {
                        return left | right;
                    }
                    table.probe(isa, &left) || table.probe(isa, &right)
                }
                MAX_PARTITIONS.. => filter.len() > 0,
                _ => filter.query_everywhere(isa, low, high),
            }
        })
    }

    /// Many partitions, or many tables.
    #[inline(never)]
    fn query_everywhere(&self, isa: impl Isa, low: u64, high: u64) -> bool {
        compiled_for!(isa, {
            let mut ahead = self.hasher.probes(low, high);
            ahead.by_ref().take(LOOKAHEAD / 4).for_each(|probe| self.main.prefetch(probe.first.position));
            for probe in self.hasher.probes(low, high) {
                ahead.next().inspect(|probe| self.main.prefetch(probe.first.position));
                for table in self.tables() {
                    if table.answer(isa, &probe) {
                        return true;
                    }
                }
            }
            false
        })
    }

    /// Sets `answers[i]` to [`Quotient::may_contain`] of `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        assert_eq!(ranges.len(), answers.len());
        let mut batch = Batch { steps: [Step::default(); _], count: 0 };
        let mut done = 0;
        while done < ranges.len() {
            let (ranges, answers, batch) = (&ranges[done..], &mut answers[done..], &mut batch);
            done += dispatch!(self.cpu, |isa| {
                let taken = batch.fill(self, ranges, answers);
                for table in self.tables() {
                    batch.ask(isa, table, answers);
                }
                taken
            });
        }
    }
}

/// A probe on its way through a batch.
#[derive(Clone, Copy, Default)]
struct Step {
    probe: Probe,
    /// The index of its range.
    range: usize,
    run: ShortRun,
}

struct Batch {
    /// Those past `count` are stale, and only keep the lookahead in bounds.
    steps: [Step; BATCH_PROBES + 1 + 2 * LOOKAHEAD],
    count: usize,
}

impl Batch {
    /// Takes as many ranges as fit, and returns how many. Long ones are answered at once.
    #[inline(always)]
    fn fill(&mut self, filter: &Quotient, ranges: &[[u64; 2]], answers: &mut [bool]) -> usize {
        let (hasher, mut count, mut range) = (filter.hasher, 0, 0);
        while range < ranges.len() && count < BATCH_PROBES {
            let [low, high] = ranges[range];
            let mut push = |probe| {
                (self.steps[count].probe, self.steps[count].range) = (probe, range);
                count += 1;
            };
            answers[range] = false;
            match hasher.extra_partitions(low, high) {
                0 => push(hasher.probe(low, high)),
                1 => hasher.probe_pair(low, high).into_iter().for_each(push),
                _ => answers[range] = filter.may_contain(low, high),
            }
            range += 1;
        }
        self.count = count;
        range
    }

    /// A pipeline of three stages: fetch the metadata, find the run and fetch it, compare. Memory
    /// delivers only so many lines at a time, so it pays to ask for just those that are needed.
    #[inline(always)]
    fn ask(&mut self, isa: impl Isa, table: &Table, answers: &mut [bool]) {
        let (steps, count) = (&mut self.steps, self.count.min(BATCH_PROBES + 1));
        if !table.has_lanes(isa) {
            for (step, ahead) in steps[..count].iter().zip(&steps[LOOKAHEAD..]) {
                table.prefetch(ahead.probe.first.position);
                answers[step.range] = answers[step.range] || table.answer(isa, &step.probe);
            }
            return;
        }
        steps[..LOOKAHEAD].iter().for_each(|step| table.prefetch_metadata(step.probe.first.position));
        for index in 0..count + LOOKAHEAD {
            if index < count {
                table.prefetch_metadata(steps[index + LOOKAHEAD].probe.first.position);
                let slot = table.geometry.slot_at(steps[index].probe.first.position);
                steps[index].run = table.short_run(isa, slot).unwrap_or(ShortRun::DISTANT).unless_empty();
                table.prefetch_short_run(steps[index].run);
            }
            if let Some(step) = steps.get(index.wrapping_sub(LOOKAHEAD)) {
                answers[step.range] |= match table.scan(isa, step.run, &step.probe) {
                    Some(answer) => answer,
                    None => table.probe(isa, &step.probe),
                };
            }
        }
    }
}
