//! The succinct structures of the baselines: rank, select and Elias-Fano sequences.
//!
//! They have the shapes and the space of those in Vigna's sux, and take the instructions that Memento's
//! fast path has. A select costs a read of its samples and a short scan of the bits.

use crate::cpu::{Cpu, Isa, Portable, dispatch};
use crate::filter::support::bits::{fill, mask};

/// Bits that are all zero at first.
pub fn zeros(bits: usize) -> Vec<u64> {
    vec![0; bits.div_ceil(64)]
}

#[inline(always)]
pub fn set(words: &mut [u64], position: usize, is_on: bool) {
    words[position / 64] |= u64::from(is_on) << (position % 64);
}

/// The position of the first one at or after `from`, or past the words' end.
#[inline(always)]
pub fn next_one(words: &[u64], from: usize) -> usize {
    let mut wanted = u64::MAX << (from % 64);
    for (at, word) in words.iter().enumerate().skip(from / 64) {
        if word & wanted != 0 {
            return 64 * at + (word & wanted).trailing_zeros() as usize;
        }
        wanted = u64::MAX;
    }
    64 * words.len()
}

/// Numbers of one width below 64 bits.
pub struct Packed {
    /// One more than the numbers take, so that each can be read from two whole words.
    pub words: Vec<u64>,
    pub width: u32,
    len: usize,
}

impl Packed {
    pub fn with_capacity(width: u32, count: usize) -> Self {
        Self { words: vec![0; count * width as usize / 64 + 2], width, len: 0 }
    }

    #[inline(always)]
    pub fn push(&mut self, value: u64) {
        fill(&mut self.words, self.len * self.width as usize, value);
        self.len += 1;
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        let at = index * self.width as usize;
        let pair = u128::from(self.words[at / 64 + 1]) << 64 | u128::from(self.words[at / 64]);
        (pair >> (at % 64)) as u64 & mask(self.width)
    }

    pub fn size_bytes(&self) -> u64 {
        (self.len * self.width as usize).div_ceil(64) as u64 * 8
    }
}

/// So many samples make a group.
const GROUP: usize = 32;
/// Marks a group whose samples lie too far apart for 16 bits. The rest is its place among the spilled samples.
const SPILLED: u64 = 1 << 63;

/// Finds the ones of some bits, or with `FLIP` of all ones their zeros, by their rank. One in `STRIDE` of
/// those is sampled, which is at most one in a word.
struct Selector<const FLIP: u64, const STRIDE: usize> {
    words: Vec<u64>,
    /// The position of each group's first sample.
    starts: Vec<u64>,
    /// How far each sample lies from there.
    offsets: Vec<u16>,
    spilled: Vec<u64>,
    cpu: Cpu,
}

impl<const FLIP: u64, const STRIDE: usize> Selector<FLIP, STRIDE> {
    #[inline(always)]
    fn new(words: Vec<u64>) -> Self {
        let mut samples = Vec::new();
        let mut before = 0;
        for (at, word) in words.iter().map(|word| word ^ FLIP).enumerate() {
            let skipped = samples.len() * STRIDE - before;
            before += word.count_ones() as usize;
            if samples.len() * STRIDE < before {
                samples.push(64 * at as u64 + u64::from(Portable.select(word, skipped as u32)));
            }
        }
        let mut starts = Vec::new();
        let mut offsets = Vec::new();
        let mut spilled = Vec::new();
        for group in samples.chunks(GROUP) {
            offsets.extend(group.iter().map(|sample| (sample - group[0]) as u16));
            if group[group.len() - 1] - group[0] <= u16::MAX.into() {
                starts.push(group[0]);
            } else {
                starts.push(SPILLED | spilled.len() as u64);
                spilled.extend(group);
            }
        }
        Self { words, starts, offsets, spilled, cpu: Cpu::current() }
    }

    /// The position of the selected bit that has `rank` like it before it. There must be one.
    #[inline(always)]
    fn select(&self, rank: usize) -> usize {
        let sample = rank / STRIDE;
        let start = match self.starts[sample / GROUP] {
            spill @ SPILLED.. => self.spilled[(spill - SPILLED) as usize + sample % GROUP],
            start => start + u64::from(self.offsets[sample]),
        } as usize;
        let words = &self.words[..];
        let skipped = rank % STRIDE;
        dispatch!(self.cpu, (words, start, skipped), |isa| {
            let mut at = start / 64;
            let mut left = skipped;
            let mut word = (words[at] ^ FLIP) >> (start % 64) << (start % 64);
            while let Some(rest) = left.checked_sub(word.count_ones() as usize) {
                at += 1;
                left = rest;
                word = words[at] ^ FLIP;
            }
            64 * at + isa.select(word, left as u32) as usize
        })
    }

    fn size_bytes(&self) -> u64 {
        (8 * (self.words.len() + self.starts.len() + self.spilled.len()) + 2 * self.offsets.len()) as u64
    }
}

/// Ascending numbers in Elias-Fano form.
pub struct Sequence {
    /// For each bucket, a one for each of its values and then a zero.
    highs: Selector<{ u64::MAX }, 128>,
    lows: Packed,
    greatest: Option<u64>,
    pub size_bytes: u64,
}

impl Sequence {
    /// Bits per value, and again per bucket, that are set aside for the select index.
    pub const INDEX_BITS: f64 = 0.17;

    /// No value is above `universe`.
    #[inline(always)]
    pub fn new(ascending: &[u64], universe: u64) -> Self {
        let low_bits = (universe / ascending.len().max(1) as u64).max(1).ilog2();
        let mut highs = zeros(ascending.len() + (universe >> low_bits) as usize + 1);
        let mut lows = Packed::with_capacity(low_bits, ascending.len());
        for (rank, value) in ascending.iter().enumerate() {
            set(&mut highs, rank + (value >> low_bits) as usize, true);
            lows.push(value & mask(low_bits));
        }
        let highs = Selector::new(highs);
        let size_bytes = highs.size_bytes() + lows.size_bytes();
        Self { highs, lows, greatest: ascending.last().copied(), size_bytes }
    }

    /// Whether it has a value in `low..=high`.
    #[inline(always)]
    pub fn meets(&self, low: u64, high: u64) -> bool {
        if self.greatest.is_none_or(|greatest| greatest < low) {
            return false;
        }
        let bucket = (low >> self.lows.width) as usize;
        let mut position = bucket.checked_sub(1).map_or(0, |before| self.highs.select(before) + 1);
        let mut rank = position - bucket;
        loop {
            position = next_one(&self.highs.words, position);
            let bucket_start = ((position - rank) as u64) << self.lows.width;
            if bucket_start > high {
                return false;
            }
            let value = bucket_start | self.lows.get(rank);
            if value >= low {
                return value <= high;
            }
            position += 1;
            rank += 1;
        }
    }
}

/// The ones before a block of 512 bits, and within it the ones before each quarter, in ten bits each.
#[derive(Clone, Copy)]
struct Counts {
    before: u32,
    in_quarters: u32,
}

/// Bits that can be counted, in an eighth more space.
pub struct Ranked {
    words: Vec<u64>,
    /// The ones before each 2^32 bits, from which the blocks count.
    sections: Vec<usize>,
    blocks: Vec<Counts>,
}

impl Ranked {
    pub fn new(mut words: Vec<u64>) -> Self {
        // Every position, the end included, lies in a whole pair of words.
        words.resize((words.len() + 1).next_multiple_of(2), 0);
        let ones = |words: &[u64]| words.iter().map(|word| word.count_ones()).sum::<u32>();
        let mut sections = Vec::new();
        let mut blocks = Vec::new();
        let mut total = 0;
        for (number, block) in words.chunks(8).enumerate() {
            if number % (1 << 23) == 0 {
                sections.push(total);
            }
            let before = (total - sections[number >> 23]) as u32;
            let up_to = |quarter: usize| ones(&block[..block.len().min(2 * quarter)]) << (10 * (quarter - 1));
            blocks.push(Counts { before, in_quarters: (1..4).map(up_to).sum() });
            total += ones(block) as usize;
        }
        Self { words, sections, blocks }
    }

    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> bool {
        self.words[position / 64] >> (position % 64) & 1 == 1
    }

    #[inline(always)]
    pub fn ones_before(&self, position: usize) -> usize {
        let Counts { before, in_quarters } = self.blocks[position / 512];
        let in_block = u64::from(in_quarters) << 10 >> (10 * (position / 128 % 4)) & mask(10);
        let quarter: u128 = bytemuck::must_cast(self.words.as_chunks::<2>().0[position / 128]);
        let in_quarter = (quarter & !(u128::MAX << (position % 128))).count_ones();
        self.sections[position >> 32] + before as usize + in_block as usize + in_quarter as usize
    }

    pub fn size_bytes(&self) -> u64 {
        8 * (self.words.len() + self.sections.len() + self.blocks.len()) as u64
    }
}

/// Bits whose ones cut a section into pieces. The last one ends the last piece.
pub struct Cuts {
    ones: Selector<0, 64>,
    pub size_bytes: u64,
}

impl Cuts {
    pub fn new(words: Vec<u64>) -> Self {
        let ones = Selector::new(words);
        Self { size_bytes: ones.size_bytes(), ones }
    }

    #[inline(always)]
    pub fn piece(&self, number: usize) -> std::ops::Range<usize> {
        let start = self.ones.select(number);
        start..next_one(&self.ones.words, start + 1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    /// Ascending numbers in dense runs, with some gaps long enough to spill a group of samples.
    fn ascending() -> impl Strategy<Value = Vec<u64>> {
        let gap = prop_oneof![2000 => 1..4u64, 1 => 1..200_000u64];
        prop::collection::vec(gap, 0..9000).prop_map(|gaps| {
            let sum = |total: &mut u64, gap| Some(std::mem::replace(total, *total + gap));
            gaps.into_iter().scan(0, sum).collect()
        })
    }

    proptest! {
        #![proptest_config(seeded(20))]
        #[test]
        fn rank_select_and_successor_agree_with_a_sorted_list(values in ascending(), spread in 0..30u32) {
            let end = values.last().map_or(0, |last| last + 1) as usize;
            let mut words = zeros(end);
            values.iter().for_each(|&value| set(&mut words, value as usize, true));
            let ranked = Ranked::new(words.clone());
            let cuts = Cuts::new(words);
            prop_assert_eq!(ranked.ones_before(end), values.len());
            for (rank, pair) in values.windows(2).enumerate() {
                prop_assert_eq!(ranked.ones_before(pair[0] as usize), rank);
                prop_assert_eq!(cuts.piece(rank), pair[0] as usize..pair[1] as usize);
            }
            let values: Vec<u64> = values.iter().map(|value| value << spread).collect();
            let sequence = Sequence::new(&values, (end as u64) << spread);
            for low in values.iter().flat_map(|&value| [value.saturating_sub(2), value, value + 1]) {
                let next = values.get(values.partition_point(|&value| value < low));
                prop_assert_eq!(sequence.meets(low, low + 1), next.is_some_and(|&next| next <= low + 1));
            }
        }
    }
}
