//! Batches on AVX-512 for the tables that the lane passes do not take: those of lists, of wide slots, or of
//! more than 4 GiB. Each step takes eight ranges, in lanes of 64 bits.

use crate::cpu::{Avx512, Octet, each_lane, prefetch};
use crate::filter::quotient::Quotient;
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::query::octets::{Homes, Probes, Runs};

/// Steps from hashing to finding the run, and from there to comparing. Cache lines are asked for a
/// step after their addresses are known, so that no chain of dependent instructions is long.
const LOOKAHEAD: usize = 5;
const RING: usize = 16;
/// The ranges are fetched so far ahead, or they would queue behind the table's cache misses.
const RANGES_AHEAD: usize = 128;

#[derive(Clone, Copy)]
struct Step {
    probes: Probes,
    /// The indices of their ranges.
    ranges: Octet,
    /// The lanes in use.
    lanes: u8,
    homes: Homes,
    runs: Runs,
}

/// Deals out the low ends, high ends and indices of ranges, and what is put back of them.
struct Feed<'a> {
    isa: Avx512,
    ranges: &'a [[u64; 2]],
    taken: usize,
    put_back: [[u64; 16]; 3],
    waiting: usize,
}

impl Feed<'_> {
    /// Also gives the lanes that are in use, which at the end are none.
    #[inline(always)]
    fn take(&mut self) -> ([Octet; 3], u8) {
        let (isa, rest) = (self.isa, &self.ranges[self.taken..]);
        if self.waiting >= 8 || rest.is_empty() {
            let count = self.waiting.min(8);
            self.waiting -= count;
            let [low, high, index] = self
                .put_back
                .each_ref()
                .map(|column| *column[self.waiting..].first_chunk().expect("fewer than 16 wait"));
            return ([isa.octet(low), isa.octet(high), isa.octet(index)], ((1u32 << count) - 1) as u8);
        }
        (0..2).for_each(|line| prefetch(rest.as_ptr().wrapping_add(RANGES_AHEAD + 4 * line)));
        let ([low, high], count) = match rest.first_chunk() {
            Some(eight) => (isa.unzip(eight), 8),
            None => (isa.unzip(&std::array::from_fn(|lane| rest[lane % rest.len()])), rest.len()),
        };
        let index = isa.octet([0, 1, 2, 3, 4, 5, 6, 7]) + self.taken as u64;
        self.taken += count;
        ([low, high, index], ((1u32 << count) - 1) as u8)
    }

    #[inline(always)]
    fn put_back(&mut self, ranges: [Octet; 3], lanes: u8) {
        for (column, octet) in self.put_back.iter_mut().zip(ranges) {
            column[self.waiting..][..8].copy_from_slice(&octet.compressed(lanes).lanes());
        }
        self.waiting += lanes.count_ones() as usize;
    }
}

impl Quotient {
    /// Sets the answers that one table says "maybe" to.
    #[inline(always)]
    pub(in crate::filter::quotient) fn pass_of_octets(
        &self,
        isa: Avx512,
        table: &Table,
        ranges: &[[u64; 2]],
        answers: &mut [bool],
    ) {
        let (hasher, zero) = (self.hasher, isa.octet([0; 8]));
        let idle = Step {
            probes: Probes { position: zero, memento: zero, span: zero },
            ranges: zero,
            lanes: 0,
            homes: Homes { slots: zero, blocks: zero },
            runs: Runs::none(isa),
        };
        let mut feed = Feed { isa, ranges, taken: 0, put_back: [[0; 16]; 3], waiting: 0 };
        let (mut steps, mut fed, mut last_fed) = ([idle; RING], RING, RING);
        while fed <= last_fed + 2 * LOOKAHEAD {
            let ([low, high, index], lanes) = feed.take();
            last_fed = if lanes == 0 { last_fed } else { fed };
            let end = high.min(low | hasher.memento_mask);
            let long = lanes & (high - end).is_above(hasher.memento_mask + 1);
            for lane in each_lane(long).filter(|_| std::ptr::eq(table, &self.main)) {
                answers[index.lanes()[lane] as usize] |=
                    self.may_contain(low.lanes()[lane], high.lanes()[lane]);
            }
            feed.put_back([end + 1u64, high, index], lanes & !long & end.is_below(high));
            let (position, memento) = hasher.hash_each(low);
            let first = &mut steps[fed % RING];
            (first.probes, first.ranges, first.lanes) =
                (Probes { position, memento, span: end - low }, index, lanes & !long);
            first.homes = table.homes_of(&first.probes);
            table.prefetch_homes(&steps[(fed - 1) % RING].homes);

            let middle = &mut steps[(fed - LOOKAHEAD) % RING];
            middle.runs = table.runs_of(&middle.homes, middle.lanes);
            table.prefetch_runs(&steps[(fed - LOOKAHEAD - 1) % RING].runs);

            let last = &steps[(fed - 2 * LOOKAHEAD) % RING];
            let verdicts = table.verdicts(isa, &last.runs, &last.probes);
            for lane in each_lane(verdicts.hits) {
                answers[last.ranges.lanes()[lane] as usize] = true;
            }
            for lane in each_lane(verdicts.unsettled) {
                answers[last.ranges.lanes()[lane] as usize] |=
                    table.probe(isa.narrow, &last.probes.lane(lane));
            }
            fed += 1;
        }
    }
}
