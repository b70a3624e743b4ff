//! Bloom filters: the textbook's, and one that keeps each value's bits in a cache line as RocksDB's does.

use super::{MAX_PROBES, hash, reduce, with_later};
use crate::cpu::prefetch;

const FIRST_PROBES: usize = 3;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([u64; 8]);

pub struct BlockedBloom {
    lines: Vec<Line>,
    probes: u32,
    seed: u64,
}

impl BlockedBloom {
    pub fn new(values: usize, bits: f64, seed: u64) -> Self {
        let bits_each = bits / values as f64;
        // Lines fill unevenly, which favours fewer probes than the textbook's ln 2 per bit.
        let probes = (bits_each * 0.69).min(3.0 + bits_each * 0.4).round().clamp(1.0, 24.0) as u32;
        Self { lines: vec![Line([0; 8]); ((bits / 512.0) as usize).max(1)], probes, seed }
    }

    /// The value's line, and the word and bit of each probe.
    #[inline(always)]
    fn locate(&self, value: u64) -> (usize, impl Iterator<Item = (usize, u64)> + use<>) {
        let mut state = hash(value, self.seed);
        let line = reduce(state, self.lines.len() as u64) as usize;
        let probes = (0..self.probes).map(move |_| {
            state = state.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            ((state >> 61) as usize, 1 << (state >> 55 & 63))
        });
        (line, probes)
    }

    #[inline(always)]
    pub fn insert(&mut self, value: u64) {
        let (line, probes) = self.locate(value);
        let words = &mut self.lines[line].0;
        probes.for_each(|(word, bit)| words[word] |= bit);
    }

    #[inline(always)]
    pub fn extend(&mut self, values: impl Iterator<Item = u64> + Clone) {
        for (value, later) in with_later(values, 16) {
            prefetch(self.lines.as_ptr().wrapping_add(self.locate(later).0));
            self.insert(value);
        }
    }

    /// Tests every probe, because a branch on each would mispredict after the cache miss.
    #[inline(always)]
    pub fn contains(&self, value: u64) -> bool {
        let (line, probes) = self.locate(value);
        let words = &self.lines[line].0;
        probes.fold(0, |missing, (word, bit)| missing | bit & !words[word]) == 0
    }

    pub fn size_bytes(&self) -> u64 {
        size_of_val(self.lines.as_slice()) as u64
    }
}

/// With no bits it holds everything.
pub struct Bloom {
    words: Vec<u64>,
    probes: u32,
    seed: u64,
}

impl Bloom {
    fn probes(bits_each: f64) -> f64 {
        (bits_each * std::f64::consts::LN_2).round().clamp(1.0, 32.0)
    }

    /// The false positive rate to expect at so many bits per value.
    pub fn rate(bits_each: f64) -> f64 {
        let probes = Self::probes(bits_each);
        if bits_each > 0.0 { (1.0 - (-probes / bits_each).exp()).powf(probes) } else { 1.0 }
    }

    pub fn new(values: usize, bits: f64, seed: u64) -> Self {
        let words = vec![0; (bits / 64.0) as usize];
        Self {
            probes: if words.is_empty() { 0 } else { Self::probes(bits / values as f64) as u32 },
            words,
            seed,
        }
    }

    #[inline(always)]
    fn locate(&self, value: u64) -> impl Iterator<Item = (usize, u64)> + use<> {
        let (mut state, words) = (hash(value, self.seed) | 1, self.words.len() as u64);
        (0..self.probes).map(move |_| {
            state = state.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (reduce(state, words) as usize, 1 << (state >> 20 & 63))
        })
    }

    #[inline(always)]
    pub fn insert(&mut self, value: u64) {
        self.locate(value).for_each(|(word, bit)| self.words[word] |= bit);
    }

    #[inline(always)]
    pub fn extend(&mut self, values: impl Iterator<Item = u64> + Clone) {
        let Some(places) = 32usize.checked_div(self.probes as usize) else { return };
        for (value, later) in with_later(values, places + 1) {
            self.locate(later).for_each(|(word, _)| prefetch(self.words.as_ptr().wrapping_add(word)));
            self.insert(value);
        }
    }

    /// The first probes go together: they rule out most absent values, and their cache misses overlap.
    #[inline(always)]
    pub fn contains(&self, value: u64) -> bool {
        let (mut probes, is_set) =
            (self.locate(value), |(word, bit): (usize, u64)| self.words[word] & bit != 0);
        probes.by_ref().take(FIRST_PROBES).fold(true, |all, probe| all & is_set(probe)) && probes.all(is_set)
    }

    #[inline(always)]
    pub fn prefetch(&self, value: u64) {
        self.locate(value)
            .take(FIRST_PROBES)
            .for_each(|(word, _)| prefetch(self.words.as_ptr().wrapping_add(word)));
    }

    #[inline(always)]
    pub fn contains_any(&self, first: u64, last: u64) -> bool {
        last - first >= MAX_PROBES || (first..=last).any(|value| self.contains(value))
    }

    pub fn size_bytes(&self) -> u64 {
        size_of_val(self.words.as_slice()) as u64
    }
}
