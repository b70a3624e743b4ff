//! Short ascending sequences in Elias-Fano form.
//!
//! ```text
//! [count, low bits, buckets, the owner's tag] [per bucket: a one per value, a zero] [low parts]
//! ```
//!
//! Reading trusts nothing: any words give some values, and no more than the header's count.

use std::hint::select_unpredictable;

use super::bits::{self, mask};
use crate::cpu::Isa;

const COUNT_BITS: u32 = 12;
const BUCKET_BITS: u32 = 14;
const MAX_LOW_BITS: u32 = 56;
/// A tag has room for so many counts of so many bits, which let a search skip ahead.
const SKIPS: usize = 3;
const SKIP_BITS: usize = 10;
pub const MAX_COUNT_WITH_SKIPS: usize = (1 << SKIP_BITS) - 1;

#[derive(Clone, Copy)]
pub struct Sequence<'a> {
    /// From the word after the header on.
    words: &'a [u64],
    count: usize,
    buckets: usize,
    low_bits: u32,
    pub tag: u32,
}

/// The width of the low parts and the number of buckets, for `count` values up to `largest`.
fn shape(count: usize, largest: u64) -> (u32, usize) {
    let low_bits = (largest / count as u64).max(1).ilog2().min(MAX_LOW_BITS);
    (low_bits, (largest >> low_bits) as usize + 1)
}

/// Bits after the header.
pub fn bits_for(count: usize, largest: u64) -> usize {
    let (low_bits, buckets) = shape(count, largest);
    count * (low_bits as usize + 1) + buckets
}

/// Appends one or more ascending values.
pub fn write(out: &mut Vec<u64>, tag: u32, values: &[u64]) {
    let (count, largest) = (values.len(), values[values.len() - 1]);
    let (low_bits, buckets) = shape(count, largest);
    debug_assert!(count < 1 << COUNT_BITS && buckets < 1 << BUCKET_BITS && values.is_sorted());
    out.push(
        (count | buckets << COUNT_BITS) as u64
            | u64::from(low_bits) << (COUNT_BITS + BUCKET_BITS)
            | u64::from(tag) << 32,
    );
    let start = out.len();
    out.resize(start + bits_for(count, largest).div_ceil(64), 0);
    let words = &mut out[start..];
    for (index, value) in values.iter().enumerate() {
        let at = (value >> low_bits) as usize + index;
        words[at / 64] |= 1 << (at % 64);
    }
    let mut word = (count + buckets) / 64;
    let (mut pending, mut filled) = (words.get(word).copied().unwrap_or(0), ((count + buckets) % 64) as u32);
    for value in values.iter().map(|value| value & mask(low_bits)) {
        pending |= value << filled;
        filled += low_bits;
        if filled >= 64 {
            words[word] = pending;
            filled -= 64;
            (word, pending) = (word + 1, value >> (low_bits - filled));
        }
    }
    if filled > 0 {
        words[word] = pending;
    }
}

/// The words of buckets between two skips.
#[inline(always)]
fn skip_stride(bucket_bits: usize) -> usize {
    (bucket_bits + 128) / (64 * (SKIPS + 1))
}

/// [`write`] with a tag that counts the values before each quarter of the buckets' words.
pub fn write_with_skips(out: &mut Vec<u64>, values: &[u64]) {
    let (low_bits, buckets) = shape(values.len(), values[values.len() - 1]);
    let stride = skip_stride(values.len() + buckets);
    let before = |skip: usize| {
        bits::partition_point(values.len(), |index| {
            (values[index] >> low_bits) as usize + index < 64 * skip * stride
        })
    };
    write(
        out,
        (1..=SKIPS).fold(0, |tag, skip| tag | before(skip) << (SKIP_BITS * (skip - 1))) as u32,
        values,
    );
}

impl<'a> Sequence<'a> {
    #[inline(always)]
    pub fn read(words: &'a [u64]) -> Option<Self> {
        let (&header, words) = words.split_first()?;
        Some(Self {
            words,
            count: (header & mask(COUNT_BITS)) as usize,
            buckets: (header >> COUNT_BITS & mask(BUCKET_BITS)) as usize,
            low_bits: (header as u32 >> (COUNT_BITS + BUCKET_BITS)).min(MAX_LOW_BITS),
            tag: (header >> 32) as u32,
        })
    }

    /// The words after it.
    pub fn rest(self) -> Option<&'a [u64]> {
        self.words.get((self.count * (self.low_bits as usize + 1) + self.buckets).div_ceil(64)..)
    }

    /// The values from the first that is at least `least` on, after perhaps a few smaller ones.
    #[inline(always)]
    pub fn from(self, isa: impl Isa, least: u64) -> Values<'a> {
        let bucket = self.bucket_of(least);
        self.search(isa, bucket, 0, bucket)
    }

    /// The same for a sequence that [`write_with_skips`] wrote, whose search starts in the right quarter.
    #[inline(always)]
    pub fn skipping_to(self, isa: impl Isa, least: u64) -> Values<'a> {
        let (bucket, stride) = (self.bucket_of(least), skip_stride(self.count + self.buckets));
        let mut start = (0, 0);
        for skip in 1..=SKIPS {
            let ones = self.tag as usize >> (SKIP_BITS * (skip - 1)) & mask(SKIP_BITS as u32) as usize;
            let zeros = (64 * skip * stride).wrapping_sub(ones);
            start = select_unpredictable(zeros < bucket, (skip * stride, zeros), start);
        }
        self.search(isa, bucket, start.0, bucket - start.1)
    }

    /// The first value that is at least `least`, after the number of those before it. Only with skips.
    #[inline(always)]
    pub fn successor(self, isa: impl Isa, least: u64) -> Option<(usize, u64)> {
        let (mut values, bucket) = (self.skipping_to(isa, least), self.bucket_of(least));
        let start = Some(values.index).filter(|&index| index < self.count)? + bucket;
        // A search of the low parts passes over the smaller values of the bucket, or over 56 of them.
        let in_bucket = (bits::load(self.words, start) & mask(56)).trailing_ones() as usize;
        let low_part = |at: usize| {
            let first = self.count + self.buckets + values.index * self.low_bits as usize;
            bits::read(self.words, first + at * self.low_bits as usize, self.low_bits)
        };
        let is_smaller = |at: usize| (at < in_bucket) & (low_part(at) < least & mask(self.low_bits));
        let smaller = match in_bucket {
            ..4 => [1, 0].into_iter().fold(0, |at, step| at + (usize::from(is_smaller(at + step)) << step)),
            _ => bits::partition_point(in_bucket, is_smaller),
        };
        let next = start + smaller;
        (values.index, values.word) = (values.index + smaller, next / 64);
        values.ones = self.words.get(next / 64)? & u64::MAX << (next % 64);
        loop {
            let value = values.next()?;
            if value >= least {
                return Some((values.index - 1, value));
            }
        }
    }

    #[inline(always)]
    fn bucket_of(self, value: u64) -> usize {
        (value >> self.low_bits).min(self.buckets as u64) as usize
    }

    /// The values from `bucket` on, which starts after `zeros_left` zeros from the word `first` on.
    #[inline(always)]
    fn search(self, isa: impl Isa, bucket: usize, first: usize, zeros_left: usize) -> Values<'a> {
        let (mut zeros_left, mut values) =
            (zeros_left, Values { sequence: self, index: self.count, word: 0, ones: 0 });
        // With a zero shifted in, the bit after the nth zero of a word is the nth of its complement.
        for (word, &bits) in (first..).zip(self.words.get(first..).unwrap_or_default()) {
            let zeros = bits.count_zeros() as usize;
            if zeros_left <= zeros {
                let passed = isa.select(!bits << 1 | 1, zeros_left as u32).min(64);
                (values.word, values.ones) = (word, bits & u64::MAX.unbounded_shl(passed));
                values.index = (word * 64 + passed as usize).wrapping_sub(bucket);
                break;
            }
            zeros_left -= zeros;
        }
        values
    }

    pub fn all(self) -> Values<'a> {
        Values { sequence: self, index: 0, word: 0, ones: self.words.first().copied().unwrap_or(0) }
    }
}

pub struct Values<'a> {
    sequence: Sequence<'a>,
    index: usize,
    word: usize,
    /// The ones of that word that are still to come.
    ones: u64,
}

impl Iterator for Values<'_> {
    type Item = u64;

    #[inline(always)]
    fn next(&mut self) -> Option<u64> {
        let Sequence { words, count, buckets, low_bits, .. } = self.sequence;
        if self.index >= count {
            return None;
        }
        while self.ones == 0 {
            self.word += 1;
            self.ones = *words.get(self.word)?;
        }
        let bucket = (self.word * 64 + self.ones.trailing_zeros() as usize).wrapping_sub(self.index);
        let low = bits::read(words, count + buckets + self.index * low_bits as usize, low_bits);
        (self.ones, self.index) = (self.ones & (self.ones - 1), self.index + 1);
        Some((bucket as u64) << low_bits | low)
    }
}
