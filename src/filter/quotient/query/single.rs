//! Point and range queries, one at a time.

use crate::cpu::{Isa, compiled_for, dispatch};
use crate::filter::Part;
use crate::filter::options::{MAX_PARTITIONS, partitions};
use crate::filter::quotient::Quotient;
use crate::filter::quotient::hash::{Hasher, Probe};
use crate::filter::quotient::table::{Shortcut, Table};

/// Operations between asking for a cache line and using it.
pub const LOOKAHEAD: usize = 16;

impl Hasher {
    #[inline(always)]
    pub fn extra_partitions(&self, low: u64, high: u64) -> u64 {
        (high >> self.memento_bits).wrapping_sub(low >> self.memento_bits)
    }

    /// The probe for keys of one partition.
    #[inline(always)]
    pub fn probe(&self, low: u64, high: u64) -> Probe {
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
    pub(in crate::filter::quotient) fn answer(&self, isa: impl Isa, probe: &Probe) -> bool {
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
}
