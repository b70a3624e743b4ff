//! Fixed pieces of work on an array of a filter's size, to set its timings against.
//!
//! They share no code with any filter, so a change to one cannot move them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Result;

use super::timing::timed;
use crate::cpu::prefetch;
use crate::filter::{Buffer, fan_out};
use crate::record::Record;

/// The steps ahead at which the floor is tried. The best depends on the processor and on the array's size.
const PREFETCH_DISTANCES: [u64; 5] = [24, 48, 96, 192, 384];

/// Steps of each piece of work in a round.
const STEPS: std::ops::RangeInclusive<usize> = 20_000..=500_000;

/// The array, and the steps taken so far.
pub struct Reference(Buffer<u64>, AtomicU64);

impl Reference {
    pub fn new(bytes: u64) -> Result<Self> {
        let mut words = Buffer::zeroed((bytes as usize / 8).max(1))?;
        words.iter_mut().zip(0..).for_each(|(word, index)| *word = scramble(index));
        Ok(Self(words, 0.into()))
    }

    /// The time of the work that is like a query, beside a round of so many operations.
    pub fn time(&self, operations: usize) -> f64 {
        let steps = operations.clamp(*STEPS.start(), *STEPS.end());
        timed(steps, || self.query_like(self.fresh_steps(steps))).1
    }

    /// That, the latency of memory, and the floor on so many threads.
    pub fn time_all(&self, operations: usize, threads: usize) -> Record {
        let (reference_ns, steps) = (self.time(operations), operations.clamp(*STEPS.start(), *STEPS.end()));
        let floor_at = |distance: u64| {
            let shares = (0..threads).map(|_| self.fresh_steps(steps));
            timed(threads * steps, || fan_out(shares, |share| self.floor(share, distance))).1
        };
        Record {
            reference_ns: Some(reference_ns),
            latency_ns: Some(timed(steps, || self.latency(self.fresh_steps(steps))).1),
            floor_ns: PREFETCH_DISTANCES.into_iter().map(floor_at).reduce(f64::min),
            ..Record::default()
        }
    }

    /// Steps whose words no earlier work has brought into the cache.
    fn fresh_steps(&self, count: usize) -> std::ops::Range<u64> {
        let first = self.1.fetch_add(count as u64, Relaxed);
        first..first + count as u64
    }

    #[inline(always)]
    fn word(&self, step: u64) -> &u64 {
        &self.0[((u128::from(scramble(step)) * self.0.len() as u128) >> 64) as usize]
    }

    /// The least that a batched query could cost: one random read each, prefetched `distance` steps ahead.
    /// Each address is computed once and then waits in a ring, so that the loop does little but read.
    fn floor(&self, steps: std::ops::Range<u64>, distance: u64) -> u64 {
        const RING: u64 = 512;
        let mut ring = [&self.0[0]; RING as usize];
        steps.fold(0, |sum, step| {
            let ahead = self.word(step);
            prefetch(ahead);
            ring[(step % RING) as usize] = ahead;
            sum ^ ring[(step.wrapping_sub(distance) % RING) as usize]
        })
    }

    /// The least that a single query could cost: a read that has to wait for the one before.
    fn latency(&self, steps: std::ops::Range<u64>) -> u64 {
        steps.fold(0, |before, step| *self.word(before ^ step))
    }

    /// Something like a query: a random read and some arithmetic on what it brings. It slows down
    /// with the memory system and with the core, as a filter does.
    fn query_like(&self, steps: std::ops::Range<u64>) -> u64 {
        steps.fold(0, |sum, step| {
            sum ^ (0..8).fold(*self.word(step), |value, _| std::hint::black_box(scramble(value)))
        })
    }
}

#[inline(always)]
fn scramble(value: u64) -> u64 {
    let spread = value.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (spread ^ spread >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}
