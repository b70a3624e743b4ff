//! Picking out the few ranges that may hold a pending key, in a fraction of a query's time.

use crate::cpu::{Cpu, dispatch_wide};

/// An interval is so many bits longer than a short range, so that most keys mark just one.
const INTERVAL_BITS: u32 = 4;
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
/// Where in an interval's hash the numbers of its bits are.
const PICKS: [u32; 3] = [58, 52, 26];

/// A Bloom filter of the intervals of images in which a short range that holds a key can start.
pub struct Sieve {
    /// A power of two of them, and one or more for each key.
    words: Vec<u64>,
    /// A range of more than `2^span_bits` images always passes.
    span_bits: u32,
}

impl Sieve {
    pub fn new(images: &[u64], span_bits: u32) -> Self {
        let mut sieve = Self {
            words: vec![0; images.len().next_power_of_two()],
            span_bits: span_bits.min(63 - INTERVAL_BITS),
        };
        for image in images {
            for low in [*image, image.saturating_sub(1 << sieve.span_bits)] {
                let (word, bits) = sieve.mark(low);
                sieve.words[word] |= bits;
            }
        }
        sieve
    }

    /// The word of the interval of `low`, and its bits there.
    #[inline(always)]
    fn mark(&self, low: u64) -> (usize, u64) {
        let interval = low >> (self.span_bits + INTERVAL_BITS);
        let hash = (interval ^ interval >> 29).wrapping_mul(MULTIPLIER);
        (
            (hash >> 32) as usize & (self.words.len() - 1),
            PICKS.iter().fold(0, |bits, pick| bits | 1 << (hash >> pick & 63)),
        )
    }

    /// A bit for each of eight ranges that passes.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn pass_eight(&self, [low, high]: [crate::cpu::Octet; 2]) -> u8 {
        let interval = low >> (self.span_bits + INTERVAL_BITS);
        let hash = (interval ^ interval >> 29u32) * MULTIPLIER;
        let places = (hash >> 32u32) & (self.words.len() as u64 - 1);
        let words = (places << 3u32).gather(bytemuck::must_cast_slice(&self.words), u8::MAX);
        let mut marked = words | 1u64;
        for pick in PICKS {
            marked = marked & words >> (hash >> pick & 63u64);
        }
        marked.shares_bits(1u64) | (high - low).shares_bits(u64::MAX << self.span_bits)
    }

    /// The indices of all ranges that hold one of its keys, and of a few others.
    pub fn passing(&self, ranges: &[[u64; 2]]) -> Vec<usize> {
        self.passing_on(Cpu::current(), ranges)
    }

    fn passing_on(&self, cpu: Cpu, ranges: &[[u64; 2]]) -> Vec<usize> {
        dispatch_wide!(cpu, |_isa| {
            let (mut passing, mut index) = (Vec::new(), 0);
            #[cfg(target_arch = "x86_64")]
            while let (Some(isa), Some(eight)) =
                (crate::cpu::Isa::avx512(_isa), ranges[index..].first_chunk())
            {
                for lane in crate::cpu::each_lane(self.pass_eight(isa.unzip(eight))) {
                    passing.push(index + lane);
                }
                index += 8;
            }
            while let Some(&[low, high]) = ranges.get(index) {
                let (word, bits) = self.mark(low);
                if (self.words[word] & bits == bits) | ((high - low) >> self.span_bits != 0) {
                    passing.push(index);
                }
                index += 1;
            }
            passing
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]
        #[test]
        fn every_path_passes_each_range_that_holds_a_key(
            keys in prop::collection::vec(0..1u64 << 16, 1..40),
            asked in prop::collection::vec((0..1u64 << 16, 0..300u64), 0..200),
            span_bits in 0..10u32,
        ) {
            let (sieve, ranges) = (Sieve::new(&keys, span_bits), asked.iter().map(|&(low, span)| [low, low + span]).collect::<Vec<_>>());
            let passing = sieve.passing_on(Cpu::Portable(crate::cpu::Portable), &ranges);
            for (index, [low, high]) in ranges.iter().enumerate() {
                prop_assert!(passing.contains(&index) || !keys.iter().any(|key| (low..=high).contains(&key)));
            }
            for cpu in Cpu::available() {
                prop_assert_eq!(&sieve.passing_on(cpu, &ranges), &passing);
            }
        }
    }
}
