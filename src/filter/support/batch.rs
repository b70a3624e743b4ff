//! A batch of ranges for a hashed part, as columns of probes.
//!
//! Ranges are taken a *chunk* at a time and split into probes, a *row* for each. The part then takes the rows
//! through its *passes*, a *group* of eight at a time. One step of its loop runs every pass on another group, so
//! that the cache lines which one pass asks for arrive before the next reads them.
//!
//! Passes could also be loops of their own over a whole chunk. But their prefetches then come in bursts, most of
//! which a Zen 3 drops, and their lines leave the first cache and TLB again before they are read.

use std::cell::RefCell;

use super::bits::mask;
use crate::cpu::{Cpu, prefetch, vectorized};

/// Ranges in a chunk.
const CHUNK: usize = 1024;
/// The most rows that a chunk has, the rows in a group, and the most groups.
pub const ROWS: usize = 2 * CHUNK;
pub const GROUP: usize = 8;
pub const GROUPS: usize = ROWS / GROUP;
/// Steps from asking for a group's cache lines to reading them.
pub const LAG: usize = 5;
/// Groups that are kept between two passes.
pub const RING: usize = 8;

/// A chunk's ranges, as a probe for each of their first two partitions. The rows that fill up the last group are stale.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Probes {
    /// Each probe's first key, and how many keys follow that. A spare
    /// group keeps a row's two values out of the same set of the cache.
    pub lows: [[u64; GROUP]; GROUPS + 1],
    pub spans: [[u64; GROUP]; GROUPS + 1],
    /// What the passes have found out. It starts as false.
    pub maybe: [bool; ROWS],
    /// Row `i` is the first partition of range `i`. The rows after those are second partitions of these ranges.
    owners: [u16; CHUNK],
    ranges: usize,
    pub rows: usize,
    /// The address of the next chunk's ranges.
    next_ranges: usize,
}

thread_local! {
    /// Zeroing these would take longer than a small batch does, so each thread keeps them.
    static PROBES: RefCell<Box<Probes>> = RefCell::new(bytemuck::zeroed_box());
}

/// Sets the answers that are "maybe". `ask` marks the rows of a chunk that may hold a key, and a range of more
/// than two partitions is put to `single`.
pub fn answer_by_chunks(
    memento_bits: u32,
    ranges: &[[u64; 2]],
    answers: &mut [bool],
    ask: &mut dyn FnMut(&mut Probes),
    single: &dyn Fn(u64, u64) -> bool,
) {
    PROBES.with_borrow_mut(|probes| {
        for (ranges, answers) in ranges.chunks(CHUNK).zip(answers.chunks_mut(CHUNK)) {
            probes.split(ranges, memento_bits, &mut |place| {
                answers[place] |= single(ranges[place][0], ranges[place][1])
            });
            ask(probes);
            probes.join(answers);
        }
    });
}

/// The group that a pass takes at this step if it lags so far behind, and if there is such a group.
#[inline(always)]
pub fn lagging(step: usize, lag: usize, groups: usize) -> Option<usize> {
    // The remainder changes nothing, but shows the compiler that every column has the group.
    (step.wrapping_sub(lag) < groups).then(|| (step - lag) % GROUPS)
}

impl Probes {
    #[inline(always)]
    pub fn groups(&self) -> usize {
        self.rows.div_ceil(GROUP)
    }

    /// A row's first key and span.
    #[inline(always)]
    pub fn get(&self, row: usize) -> (u64, u64) {
        (self.lows.as_flattened()[row % ROWS], self.spans.as_flattened()[row % ROWS])
    }

    /// A bit for each row of a group that still needs an answer. A stale row needs none, and nor does a second
    /// partition once the first has said "maybe".
    #[inline(always)]
    pub fn open_lanes(&self, group: usize) -> u8 {
        if GROUP * (group + 1) <= self.ranges {
            return u8::MAX;
        }
        let is_open = |row: usize| {
            row < self.ranges || !self.maybe[usize::from(self.owners[(row - self.ranges) % CHUNK]) % ROWS]
        };
        (GROUP * group..self.rows.min(GROUP * (group + 1)))
            .fold(0, |lanes, row| lanes | u8::from(is_open(row)) << (row % GROUP))
    }

    /// Marks as "maybe" those rows of a group whose lanes have a bit.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn mark(&mut self, group: usize, lanes: u8) {
        self.maybe.as_chunks_mut::<GROUP>().0[group] = std::array::from_fn(|lane| lanes >> lane & 1 == 1);
    }

    /// Asks for one group's worth of the next chunk's ranges.
    #[inline(always)]
    pub fn prefetch_ranges(&self, group: usize) {
        let first = std::ptr::without_provenance::<[u64; 2]>(self.next_ranges).wrapping_add(GROUP * group);
        (0..2).for_each(|line| prefetch(first.wrapping_byte_add(64 * line)));
    }

    /// The first pass: makes a row of each range's first partition, and appends one for each second partition.
    /// A range with more partitions is passed to `long`, by its place in the chunk.
    fn split(&mut self, ranges: &[[u64; 2]], memento_bits: u32, long: &mut dyn FnMut(usize)) {
        let probes = self;
        vectorized!(Cpu::current(), {
            let (lows, spans) = (probes.lows.as_flattened_mut(), probes.spans.as_flattened_mut());
            let (memento_mask, mut rows) = (mask(memento_bits), ranges.len());
            for (start, some) in (0..).step_by(64).zip(ranges.chunks(64)) {
                let mut crossing = unzip(some, memento_mask, &mut lows[start..], &mut spans[start..]);
                while crossing != 0 {
                    let place = (start + crossing.trailing_zeros() as usize) % CHUNK;
                    crossing &= crossing - 1;
                    let [low, high] = ranges[place];
                    let second = (low | memento_mask).wrapping_add(1);
                    spans[place] = !low & memento_mask;
                    if high.wrapping_sub(second) <= memento_mask {
                        (lows[rows % ROWS], spans[rows % ROWS]) = (second, high - second);
                        probes.owners[(rows - ranges.len()) % CHUNK] = place as u16;
                        rows += 1;
                    } else {
                        long(place);
                    }
                }
            }
            (probes.ranges, probes.rows) = (ranges.len(), rows);
            probes.next_ranges = ranges.as_ptr_range().end.addr();
            probes.maybe[..rows].fill(false);
        });
    }

    /// The last pass: sets the answer of each range that has a row with "maybe".
    fn join(&self, answers: &mut [bool]) {
        let (firsts, seconds) = self.maybe[..self.rows].split_at(answers.len());
        answers.iter_mut().zip(firsts).for_each(|(answer, maybe)| *answer |= maybe);
        for (&owner, maybe) in self.owners.iter().zip(seconds) {
            answers[usize::from(owner)] |= maybe;
        }
    }
}

/// Writes the low ends and spans of up to 64 ranges. Returns a bit for each that goes beyond its first partition.
#[inline(always)]
fn unzip(ranges: &[[u64; 2]], memento_mask: u64, lows: &mut [u64], spans: &mut [u64]) -> u64 {
    let mut crossing = 0;
    for (bit, (&[low, high], (first, span))) in ranges.iter().zip(lows.iter_mut().zip(spans)).enumerate() {
        (*first, *span) = (low, high.wrapping_sub(low));
        crossing |= u64::from((low ^ high) & !memento_mask != 0) << bit;
    }
    crossing
}
