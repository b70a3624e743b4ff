//! Point and range queries, singly and in prefetched batches.

use super::Filter;
use super::cpu::{Isa, compiled_for, dispatch};
use super::hash::{Hashed, Hasher};
use super::table::query::Probe;

/// A range over more partitions than this is answered "maybe" without a look.
pub const MAX_PARTITIONS: u64 = 4096;
/// Operations between asking for a cache line and using it.
pub const LOOKAHEAD: usize = 16;
/// Probes prepared at a time in a batch.
const BATCH_PROBES: usize = 512;

impl Hasher {
    #[inline(always)]
    pub fn extra_partitions(&self, low: u64, high: u64) -> u64 {
        (high >> self.memento_bits).wrapping_sub(low >> self.memento_bits)
    }

    /// For each partition that `low..=high` touches: its first key in the range, and how many follow.
    #[inline(always)]
    pub fn pieces(self, low: u64, high: u64) -> impl Iterator<Item = (Hashed, u64)> + Clone {
        (0..self.extra_partitions(low, high) + 1).map(
            #[inline(always)]
            move |step| {
                let first = low.max((low & !self.memento_mask) + (step << self.memento_bits));
                (self.hash(first), high.min(first | self.memento_mask) - first)
            },
        )
    }
}

impl Filter {
    /// Whether a key may lie in `low..=high`, where `low <= high`. Never wrong when it says no.
    #[inline]
    pub fn may_contain(&self, low: u64, high: u64) -> bool {
        dispatch!(self.cpu, |isa| self.query(isa, low, high))
    }

    #[inline(always)]
    fn query(&self, isa: impl Isa, low: u64, high: u64) -> bool {
        if self.hasher.extra_partitions(low, high) != 0 || !self.chain.is_empty() {
            return self.query_partitions(isa, low, high);
        }
        let probe = Probe::new(&self.main.geometry, self.hasher.hash(low), high - low);
        self.main.prefetch(probe.slot);
        self.main.probe(isa, probe)
    }

    #[inline(never)]
    fn query_partitions(&self, isa: impl Isa, low: u64, high: u64) -> bool {
        compiled_for!(isa, {
            if self.hasher.extra_partitions(low, high) >= MAX_PARTITIONS {
                return self.len() > 0;
            }
            let mut pieces = self.hasher.pieces(low, high);
            // Two at a time: both are on their way before either is looked at.
            while let Some(first) = pieces.next() {
                let second = pieces.next();
                let mut found = false;
                for table in self.tables() {
                    let probe = |(key, span)| Probe::new(&table.geometry, key, span);
                    let (first, second) = (probe(first), second.map(probe));
                    table.prefetch(first.slot);
                    if let Some(second) = second {
                        table.prefetch(second.slot);
                        found |= table.probe(isa, second);
                    }
                    found |= table.probe(isa, first);
                }
                if found {
                    return true;
                }
            }
            false
        })
    }

    /// Sets `answers[i]` to [`Filter::may_contain`] of `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        assert_eq!(ranges.len(), answers.len());
        answers.fill(false);
        dispatch!(self.cpu, |isa| for table in self.tables() {
            // Each probe with the index of its range. The spare ones keep the lookahead in bounds.
            let mut probes = [(Probe::default(), 0); BATCH_PROBES + LOOKAHEAD + 1];
            let mut next = 0;
            while next < ranges.len() {
                let mut count = 0;
                while next < ranges.len() && count < BATCH_PROBES {
                    let [low, high] = ranges[next];
                    let mut push = |first: u64, last: u64| {
                        probes[count] =
                            (Probe::new(&table.geometry, self.hasher.hash(first), last - first), next);
                        count += 1;
                    };
                    match self.hasher.extra_partitions(low, high) {
                        0 => push(low, high),
                        1 => {
                            push(low, low | self.hasher.memento_mask);
                            push(high & !self.hasher.memento_mask, high);
                        }
                        _ if std::ptr::eq(table, &self.main) => {
                            answers[next] = self.query_partitions(isa, low, high)
                        }
                        _ => {}
                    }
                    next += 1;
                }
                probes[..LOOKAHEAD].iter().for_each(|(probe, _)| table.prefetch(probe.slot));
                for (&(probe, index), (ahead, _)) in probes[..count].iter().zip(&probes[LOOKAHEAD..]) {
                    table.prefetch(ahead.slot);
                    answers[index] |= table.probe(isa, probe);
                }
            }
        });
    }
}
