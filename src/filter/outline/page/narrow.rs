//! Stems and pages of 64-bit keys.
//!
//! A page is one sequence of `(key − base) >> shift`, where the base is its fence, rounded down. If
//! some stems are coarser, each value ends in a one and a zero for each bit that it lacks, as a fluid
//! fingerprint does. The sequence's tag has the shift, and the most bits that a stem lacks.

use super::stem::{Room, Stem};
use crate::cpu::Isa;
use crate::filter::error::Result;
use crate::filter::manifest::{Loader, Saver, out_of_range};
use crate::filter::support::bits::mask;
use crate::filter::support::elias_fano::{self, Sequence};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Narrow {
    first: u64,
    /// From 1 to 64.
    depth: u32,
}

/// How a page's values stand for stems.
#[derive(Clone, Copy)]
struct Frame {
    base: u64,
    shift: u32,
    age: u32,
}

impl Frame {
    #[inline(always)]
    fn new(fence: u64, shift: u32, age: u32) -> Self {
        Self { base: fence & !mask(shift + age), shift, age }
    }

    #[inline(always)]
    fn tagged(fence: u64, tag: u32) -> Self {
        Self::new(fence, tag % 64, (tag / 64).min(63 - tag % 64))
    }

    #[inline(always)]
    fn value(self, stem: &Narrow) -> u64 {
        let value = (stem.first - self.base) >> self.shift;
        if self.age == 0 { value } else { value << 1 | 1 << (64 - stem.depth).saturating_sub(self.shift) }
    }
}

impl Narrow {
    /// Whether [`Stem::count`] is more than zero, for a range that starts at or after the fence.
    #[inline(always)]
    pub(in crate::filter::outline) fn meets(
        isa: impl Isa,
        fence: u64,
        words: &[u64],
        [low, high]: [u64; 2],
    ) -> bool {
        // Without coarser stems, the tag is the shift.
        let Some(sequence) = Sequence::read(words).filter(|sequence| sequence.tag < 64) else {
            return Self::count(isa, &fence, words, [&low, &high], 1) > 0;
        };
        let [least, most] = [low, high].map(|end| (end >> sequence.tag).wrapping_sub(fence >> sequence.tag));
        for value in sequence.from(isa, least) {
            if value >= least {
                return value <= most;
            }
        }
        false
    }
}

impl Stem for Narrow {
    type Key = u64;

    const HEADER_BITS: u64 = 96;

    #[inline(always)]
    fn normal(key: &u64) -> &u64 {
        key
    }

    #[inline(always)]
    fn exact(key: &u64) -> Self {
        Self { first: *key, depth: 64 }
    }

    fn around(key: &u64, depth: u32) -> Self {
        Self { first: key & !mask(64 - depth), depth }
    }

    #[inline(always)]
    fn first(&self) -> &u64 {
        &self.first
    }

    fn depth(&self) -> u32 {
        self.depth
    }

    #[inline(always)]
    fn is_below(&self, key: &u64) -> bool {
        self.first | mask(64 - self.depth) < *key
    }

    #[inline(always)]
    fn is_within(key: &u64, high: &u64) -> bool {
        key <= high
    }

    /// A float's bits are nearly its logarithm.
    #[inline(always)]
    fn distance(&self, later: &Self) -> f32 {
        ((((later.first - self.first) >> 1) as i64 as f32 + 0.5).to_bits() >> 15) as f32 / 256.0
    }

    fn fence_before(&self, later: &Self) -> Self {
        Self::exact(&later.first)
    }

    fn fence_word(&self) -> u64 {
        self.first
    }

    #[inline(always)]
    fn fence<'a>(word: &'a u64, _: impl FnOnce() -> &'a [u64]) -> &'a u64 {
        word
    }

    #[inline(always)]
    fn share([low, high]: [&u64; 2], key: &u64) -> f32 {
        let from_low = |key: &u64| (key.wrapping_sub(*low) >> 1) as i64 as f32;
        from_low(key) / from_low(high)
    }

    fn encode(fence: &Self, stems: &[Self], room: Room) -> Vec<u64> {
        let coarsest = stems.iter().map(|stem| stem.depth).fold(64, u32::min);
        let frame = |depth: u32| Frame::new(fence.first, 64 - depth, depth.saturating_sub(coarsest));
        let last = &stems[stems.len() - 1];
        // The end marker needs a bit of its own.
        let finest = if coarsest < 64 && (last.first - frame(64).base) >> 63 == 1 { 63 } else { 64 };
        let bits = |depth| elias_fano::bits_for(stems.len(), frame(depth).value(last)) as f64;
        let frame = frame(room.choose(1, finest, bits));
        let mut values: Vec<u64> = stems.iter().map(|stem| frame.value(stem)).collect();
        values.sort_unstable();
        let mut words = Vec::new();
        elias_fano::write(&mut words, frame.shift + 64 * frame.age, &values);
        words
    }

    fn decode(fence: &u64, words: &[u64], stems: &mut Vec<Self>) -> Option<u32> {
        let sequence =
            Sequence::read(words).filter(|sequence| sequence.rest().is_some_and(<[u64]>::is_empty))?;
        let Frame { base, shift, age } = Frame::tagged(*fence, sequence.tag);
        for value in sequence.all() {
            let (value, lacking) = if age == 0 {
                (value, 0)
            } else {
                ((value & value.wrapping_sub(1)) >> 1, value.trailing_zeros())
            };
            if lacking > age || value > (u64::MAX - base) >> shift {
                return None;
            }
            stems.push(Self { first: base + (value << shift), depth: 64 - shift - lacking });
        }
        Some(64 - shift)
    }

    #[inline(always)]
    fn count(isa: impl Isa, fence: &u64, words: &[u64], range: [&u64; 2], limit: u64) -> u64 {
        let Some(sequence) = Sequence::read(words) else { return limit };
        let Frame { base, shift, age } = Frame::tagged(*fence, sequence.tag);
        let marker = u32::from(age > 0);
        let [low, high] = range.map(|end| (end.saturating_sub(base) >> shift).min(u64::MAX >> marker));
        // A coarse stem's value is at its middle, so any value in the widest stem around an end may count.
        let (least, most) = ((low & !mask(age)) << marker, (high | mask(age)) << marker | u64::from(marker));
        let mut count = 0;
        for value in sequence.from(isa, least) {
            if value > most {
                break;
            }
            let lacking = (value ^ value.wrapping_sub(marker.into())) >> marker;
            count += u64::from((value >> marker | lacking >= low) & (value >> marker & !lacking <= high));
            if count >= limit {
                break;
            }
        }
        count
    }

    fn save(&self, out: &mut Saver) {
        out.numbers([self.first, self.depth.into()]);
    }

    fn load(input: &mut Loader) -> Result<Self> {
        let (first, depth) = (input.number()?, input.small()?);
        (1..=64).contains(&depth).then(|| Self::around(&first, depth)).ok_or_else(out_of_range)
    }

    fn saved_bytes(&self) -> u64 {
        11
    }
}
