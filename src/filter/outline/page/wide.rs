//! Stems and pages of byte strings, which count as padded with zeros for ever.
//!
//! A range's high end carries one more byte, with which it is padded instead: 0 for a key, and 255
//! for all that starts with a prefix.
//!
//! A page is a [`Frame`], and for each depth that its stems have, a first number and a sequence of
//! the stems' numbers from there.

use std::collections::BTreeMap;

use super::stem::{Room, Stem};
use super::wide_frame::{Frame, Survey, byte_at};
use crate::cpu::Isa;
use crate::filter::error::Result;
use crate::filter::manifest::{Loader, Saver};
use crate::filter::support::elias_fano::{self, Sequence};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wide {
    /// Without trailing zeros.
    first: Box<[u8]>,
    depth: u32,
}

/// The stems of a page that have one depth.
#[derive(Clone, Copy)]
struct Level {
    count: usize,
    ends: [usize; 2],
}

/// The length of the common prefix of two padded keys that differ, or else the longer's length.
pub fn shared_bytes(a: &[u8], b: &[u8]) -> usize {
    let longer = a.len().max(b.len());
    (0..longer).find(|&at| byte_at(a, at, 0) != byte_at(b, at, 0)).unwrap_or(longer)
}

/// Calls `visit` with each level's first number and sequence, while it says to go on.
#[inline(always)]
fn each_level<'a>(
    mut words: &'a [u64],
    mut visit: impl FnMut(u64, Sequence<'a>) -> Option<bool>,
) -> Option<()> {
    while let Some((&base, rest)) = words.split_first() {
        let sequence = Sequence::read(rest)?;
        words = if visit(base, sequence)? { sequence.rest()? } else { &[] };
    }
    Some(())
}

impl Stem for Wide {
    type Key = [u8];

    const HEADER_BITS: u64 = 384;

    fn normal(key: &[u8]) -> &[u8] {
        &key[..key.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
    }

    fn exact(key: &[u8]) -> Self {
        Self { first: key.into(), depth: u32::MAX }
    }

    fn around(key: &[u8], depth: u32) -> Self {
        let mut first = key[..key.len().min(depth.div_ceil(8) as usize)].to_vec();
        if let Some(partial) = first.get_mut(depth as usize / 8) {
            *partial &= !(0xff >> (depth % 8));
        }
        first.truncate(Self::normal(&first).len());
        Self { first: first.into(), depth }
    }

    fn first(&self) -> &[u8] {
        &self.first
    }

    fn depth(&self) -> u32 {
        self.depth
    }

    fn is_below(&self, key: &[u8]) -> bool {
        let at = shared_bytes(&self.first, key);
        let (ours, theirs) = (byte_at(&self.first, at, 0), byte_at(key, at, 0));
        ours < theirs && 8 * at as u64 + u64::from((ours ^ theirs).leading_zeros()) < self.depth.into()
    }

    fn is_within(key: &[u8], high: &[u8]) -> bool {
        let Some((&padding, high)) = high.split_last() else { return true };
        let (start, rest) = key.split_at(key.len().min(high.len()));
        start < high || start == high && (padding != 0 || rest.is_empty())
    }

    /// A byte of text carries about four bits.
    fn distance(&self, later: &Self) -> f32 {
        let at = shared_bytes(&self.first, &later.first);
        let two = |key: &[u8]| f32::from(byte_at(key, at, 0)) + f32::from(byte_at(key, at + 1, 0)) / 256.0;
        (two(&later.first) - two(&self.first)).max(0.25).log2().min(4.0) - 4.0 * at as f32
    }

    fn fence_before(&self, later: &Self) -> Self {
        Self::exact(&later.first[..=shared_bytes(&self.first, &later.first)])
    }

    fn fence_word(&self) -> u64 {
        self.first.len() as u64
    }

    /// A page starts with its fence.
    fn fence<'a>(word: &'a u64, page: impl FnOnce() -> &'a [u64]) -> &'a [u8] {
        bytemuck::must_cast_slice(page()).get(..*word as usize).unwrap_or_default()
    }

    fn share(_: [&[u8]; 2], _: &[u8]) -> f32 {
        0.0
    }

    fn encode(fence: &Self, stems: &[Self], room: Room) -> Vec<u64> {
        let mut depths = BTreeMap::<u32, Level>::new();
        for (index, stem) in stems.iter().enumerate() {
            let level = depths.entry(stem.depth).or_insert(Level { count: 0, ends: [index; 2] });
            (level.count, level.ends[1]) = (level.count + 1, index);
        }
        let levels_at = |depth: u32| {
            let join = |a: Level, b: Level| Level {
                count: a.count + b.count,
                ends: [a.ends[0].min(b.ends[0]), a.ends[1].max(b.ends[1])],
            };
            let finest =
                depths.range(depth..).map(|(_, &level)| level).reduce(join).map(|level| (depth, level));
            depths.range(..depth).map(|(&depth, &level)| (depth, level)).chain(finest)
        };
        let survey = Survey::of(&fence.first, stems.iter().map(|stem| (&*stem.first, stem.depth)));
        let bits = |depth: u32| {
            let Some(frame) = survey.frame(depth) else { return f64::INFINITY };
            let level_bits = |(depth, level): (u32, Level)| {
                let [first, last] = level.ends.map(|index| frame.number(&stems[index].first, 0, depth).0);
                128 + elias_fano::bits_for(level.count, last - first)
            };
            (frame.varying_bits() + levels_at(depth).map(level_bits).sum::<usize>() - 128) as f64
        };
        let depths = survey.depths();
        let depth = room.choose(*depths.start(), *depths.end(), bits);
        let frame = survey
            .frame(depth)
            .expect("the least depth has one number, and a deeper one is chosen only if it fits");
        let mut words = frame.write();
        for (level, _) in levels_at(depth) {
            let members = stems.iter().filter(|stem| stem.depth.min(depth) == level);
            let mut numbers: Vec<u64> = members.map(|stem| frame.number(&stem.first, 0, level).0).collect();
            let base = numbers[0];
            numbers.iter_mut().for_each(|number| *number -= base);
            words.push(base);
            elias_fano::write(&mut words, level, &numbers);
        }
        words
    }

    fn decode(fence: &[u8], words: &[u64], stems: &mut Vec<Self>) -> Option<u32> {
        let (frame, levels) = Frame::read(fence, words)?;
        let mut finest = 0;
        each_level(levels, |base, sequence| {
            finest = frame.has(sequence.tag).then_some(sequence.tag)?;
            for number in sequence.all() {
                stems.push(Self {
                    first: Self::normal(&frame.key(base.checked_add(number)?, finest)?).into(),
                    depth: finest,
                });
            }
            Some(true)
        })?;
        Some(finest)
    }

    #[inline(always)]
    fn count(isa: impl Isa, fence: &[u8], words: &[u64], [low, high]: [&[u8]; 2], limit: u64) -> u64 {
        let Some(((frame, levels), (&padding, high))) = Frame::read(fence, words).zip(high.split_last())
        else {
            return limit;
        };
        let mut count = 0;
        let outcome = each_level(
            levels,
            #[inline(always)]
            |base, sequence| {
                let depth = frame.has(sequence.tag).then_some(sequence.tag)?;
                let (below, is_own) = frame.number(high, padding, depth);
                let (least, end) = (
                    frame.number(low, 0, depth).0.saturating_sub(base),
                    (below + u64::from(is_own)).saturating_sub(base),
                );
                let inside = sequence
                    .from(isa, least)
                    .take_while(|&number| number < end)
                    .filter(|&number| number >= least);
                count += inside.take((limit - count) as usize).count() as u64;
                Some(count < limit)
            },
        );
        outcome.map_or(limit, |()| count)
    }

    fn save(&self, out: &mut Saver) {
        out.bytes(&self.first);
        out.number(self.depth.wrapping_add(1).into());
    }

    fn load(input: &mut Loader) -> Result<Self> {
        Ok(Self::around(input.bytes()?, (input.at_most(u32::MAX.into())? as u32).wrapping_sub(1)))
    }

    fn saved_bytes(&self) -> u64 {
        self.first.len() as u64 + 7
    }
}
