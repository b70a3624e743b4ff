//! Numbering the stems of a page of byte strings, so that unused bytes cost no bits.
//!
//! After the prefix that all stems share with the fence, each position has a lowest and a highest
//! byte, and the page has an alphabet. A stem's number has a digit per position, which counts the
//! letters between those two. A decimal digit then takes 3.3 bits, and a constant byte none.
//!
//! ```text
//! [fence] [shared length, u32] [runs] [positions] [first, last] per run [lowest, highest] per position
//! ```

use std::borrow::Cow;
use std::ops::RangeInclusive;

/// Positions after the shared prefix that a stem can reach.
const MAX_POSITIONS: usize = 255;
/// Letters that are closer than this share a run, with those between them.
const LEAST_GAP: u8 = 4;
const MAX_NUMBER: u64 = 1 << 62;

#[inline(always)]
pub fn byte_at(key: &[u8], at: usize, padding: u8) -> u8 {
    key.get(at).copied().unwrap_or(padding)
}

/// The bytes that a page's stems have, by position.
pub struct Survey<'a> {
    fence: &'a [u8],
    shared: usize,
    extremes: Vec<[u8; 2]>,
    /// The first position at which each byte stands whole.
    first_seen: [u8; 256],
}

pub struct Frame<'a> {
    fence: &'a [u8],
    shared: usize,
    runs: Cow<'a, [[u8; 2]]>,
    extremes: &'a [[u8; 2]],
}

impl<'a> Survey<'a> {
    /// `stems` are first keys and depths.
    pub fn of<'b>(fence: &'a [u8], stems: impl Iterator<Item = (&'b [u8], u32)> + Clone) -> Self {
        let (mut shared, mut reach) = (fence.len(), 0);
        for (key, depth) in stems.clone() {
            shared = (0..shared.min(depth as usize / 8))
                .take_while(|&at| byte_at(key, at, 0) == fence[at])
                .count();
            // One zero after the end tells a key from those that go on.
            reach = reach.max(if depth == u32::MAX { key.len() + 1 } else { depth.div_ceil(8) as usize });
        }
        let extremes = vec![[u8::MAX, 0]; reach.saturating_sub(shared).min(MAX_POSITIONS)];
        let mut survey = Self { fence, shared, extremes, first_seen: [u8::MAX; 256] };
        for (key, depth) in stems {
            for (position, [lowest, highest]) in
                survey.extremes.iter_mut().enumerate().take(depth.div_ceil(8) as usize - shared)
            {
                let byte = byte_at(key, shared + position, 0);
                (*lowest, *highest) = (byte.min(*lowest), byte.max(*highest));
                if shared + position < depth as usize / 8 {
                    survey.first_seen[usize::from(byte)] =
                        survey.first_seen[usize::from(byte)].min(position as u8);
                }
            }
        }
        survey
    }

    pub fn depths(&self) -> RangeInclusive<u32> {
        8 * self.shared as u32..=8 * (self.shared + self.extremes.len()) as u32
    }

    /// The frame for stems of at most `depth`, if their numbers fit.
    pub fn frame(&self, depth: u32) -> Option<Frame<'_>> {
        let mut runs = Vec::<[u8; 2]>::new();
        for byte in (0..=u8::MAX).filter(|&byte| {
            self.shared + usize::from(self.first_seen[usize::from(byte)]) < depth as usize / 8
        }) {
            match runs.last_mut() {
                Some([_, last]) if byte - *last <= LEAST_GAP => *last = byte,
                _ => runs.push([byte; 2]),
            }
        }
        let extremes = &self.extremes[..depth.div_ceil(8) as usize - self.shared];
        Some(Frame { fence: self.fence, shared: self.shared, runs: runs.into(), extremes })
            .filter(|frame| frame.has(depth))
    }
}

impl<'a> Frame<'a> {
    /// Bits of its description that grow with the depth.
    pub fn varying_bits(&self) -> usize {
        16 * (self.runs.len() + self.extremes.len())
    }

    pub fn write(&self) -> Vec<u64> {
        let counts = [self.runs.len() as u8, self.extremes.len() as u8];
        let bytes = [
            self.fence,
            &(self.shared as u32).to_le_bytes(),
            &counts,
            self.runs.as_flattened(),
            self.extremes.as_flattened(),
        ]
        .concat();
        let mut words = vec![0; bytes.len().div_ceil(8)];
        bytemuck::must_cast_slice_mut(&mut words)[..bytes.len()].copy_from_slice(&bytes);
        words
    }

    /// The frame at the start of a page, and the words after it.
    #[inline(always)]
    pub fn read(fence: &'a [u8], words: &'a [u64]) -> Option<(Self, &'a [u64])> {
        let bytes: &[u8] = bytemuck::must_cast_slice(words);
        let (shared, rest) = bytes.get(fence.len()..)?.split_first_chunk()?;
        let (&[runs, positions], rest) = rest.split_first_chunk()?;
        let (runs, rest) = rest.as_chunks().0.split_at_checked(runs.into())?;
        let frame = Self {
            fence,
            shared: u32::from_le_bytes(*shared) as usize,
            runs: runs.into(),
            extremes: rest.get(..positions.into())?,
        };
        let length = fence.len() + 6 + frame.varying_bits() / 8;
        (frame.shared <= fence.len()).then_some((frame, words.get(length.div_ceil(8)..)?))
    }

    /// The letters below `byte`, which may be 256.
    #[inline(always)]
    fn rank(&self, byte: u64) -> u64 {
        self.runs
            .iter()
            .map(|&[first, last]| byte.min(u64::from(last) + 1).saturating_sub(first.into()))
            .sum()
    }

    /// The digits below `byte` at a position of which `bits` bits count.
    #[inline(always)]
    fn digits_below(&self, [lowest, highest]: [u8; 2], bits: u32, byte: u64) -> u64 {
        let [lowest, end] = [u64::from(lowest) >> (8 - bits), (u64::from(highest) >> (8 - bits)) + 1];
        let byte = byte.min(end).max(lowest);
        if bits == 8 { self.rank(byte) - self.rank(lowest) } else { byte - lowest }
    }

    /// For each position of a stem of `depth`: its place in the key, its extremes, and its bits that count.
    #[inline(always)]
    fn positions(&self, depth: u32) -> impl DoubleEndedIterator<Item = (usize, [u8; 2], u32)> {
        (self.shared..depth.div_ceil(8) as usize)
            .map(move |at| (at, self.extremes[at - self.shared], (depth - 8 * at as u32).min(8)))
    }

    /// Whether it can number stems of `depth`.
    #[inline(always)]
    pub fn has(&self, depth: u32) -> bool {
        let times_radix =
            |size: u64, (_, extremes, bits)| size.checked_mul(self.digits_below(extremes, bits, 256).max(1));
        (8 * self.shared..=8 * (self.shared + self.extremes.len())).contains(&(depth as usize))
            && self.positions(depth).try_fold(1, times_radix).is_some_and(|size| size < MAX_NUMBER)
    }

    /// How many numbers stand for stems of `depth` below that of the padded key, and whether the
    /// next stands for its own.
    #[inline(always)]
    pub fn number(&self, key: &[u8], padding: u8, depth: u32) -> (u64, bool) {
        let order = (0..self.shared)
            .map(|at| byte_at(key, at, padding))
            .cmp(self.fence[..self.shared].iter().copied());
        let (mut number, mut is_own) = (u64::from(order.is_gt()), order.is_eq());
        for (at, extremes, bits) in self.positions(depth) {
            number *= self.digits_below(extremes, bits, 256);
            if is_own {
                let byte = u64::from(byte_at(key, at, padding)) >> (8 - bits);
                let digit = self.digits_below(extremes, bits, byte);
                (number, is_own) = (number + digit, self.digits_below(extremes, bits, byte + 1) > digit);
            }
        }
        (number, is_own)
    }

    /// The first key of the stem with this number, if there is such a stem.
    pub fn key(&self, mut number: u64, depth: u32) -> Option<Vec<u8>> {
        let mut key = self.fence[..self.shared].to_vec();
        key.resize(depth.div_ceil(8) as usize, 0);
        for (at, extremes, bits) in self.positions(depth).rev() {
            let radix = self.digits_below(extremes, bits, 256);
            let digit = number.checked_rem(radix)?;
            number /= radix;
            key[at] = match bits {
                8 => self.letter(self.rank(extremes[0].into()) + digit)?,
                _ => ((extremes[0] >> (8 - bits)) + digit as u8) << (8 - bits),
            };
        }
        (number == 0).then_some(key)
    }

    fn letter(&self, mut rank: u64) -> Option<u8> {
        self.runs.iter().find_map(|&[first, last]| {
            let letter = u8::try_from(u64::from(first) + rank).ok().filter(|&letter| letter <= last);
            rank = rank.saturating_sub(u64::from(last.saturating_sub(first)) + 1);
            letter
        })
    }
}
