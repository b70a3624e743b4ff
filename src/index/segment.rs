//! A segment: the (code, zone) pairs of some zones of one class, as an exact set of `code·Z + zone`.
//!
//! The zone costs no extra bits, because the pairs are `Z` times as dense as one zone's codes.

use std::ops::Range;
use std::sync::Arc;

use super::code::Class;
use crate::filter::Buffer;
use crate::filter::exact::{Set, SetShape};

/// The bytes of a wide key that a zone's bounds keep.
const BOUND_BYTES: usize = 48;

#[derive(Clone, Debug)]
pub struct Zone {
    /// The number of its file. A zone of a file that has changed or gone has none, and awaits a merge.
    pub file: Option<u32>,
    /// The number of its block, if its file has blocks, or else of its row group.
    pub part: Option<u32>,
    /// Distinct keys.
    pub keys: u64,
    /// Its least and its greatest image.
    pub images: [u64; 2],
    /// For wide keys, the starts of the least and the greatest.
    pub bounds: Option<Box<[Vec<u8>; 2]>>,
}

impl Zone {
    pub fn bounds_of(least: &[u8], greatest: &[u8]) -> Box<[Vec<u8>; 2]> {
        Box::new([least, greatest].map(|key| key[..key.len().min(BOUND_BYTES)].to_vec()))
    }

    /// Whether its least and greatest keys leave room for one in a range, of which `ends` are the whole bytes.
    #[inline(always)]
    pub fn may_meet(&self, [low, high]: [u64; 2], ends: Option<[&[u8]; 2]>) -> bool {
        let by_bytes = |([least, greatest], [low, high]): (&[Vec<u8>; 2], [&[u8]; 2])| {
            let (&padding, high) = high.split_last().unwrap_or((&0, &[]));
            low[..low.len().min(BOUND_BYTES)] <= **greatest
                && (**least <= *high || padding != 0 && least.starts_with(high))
        };
        self.file.is_some()
            && low <= self.images[1]
            && self.images[0] <= high
            && self.bounds.as_deref().zip(ends).is_none_or(by_bytes)
    }
}

#[derive(Clone)]
pub enum Words {
    /// A part of the index file's array.
    Mapped(Arc<Buffer<u64>>, Range<usize>),
    Owned(Vec<u64>),
}

impl Default for Words {
    fn default() -> Self {
        Self::Owned(Vec::new())
    }
}

impl Words {
    #[inline(always)]
    pub fn all(&self) -> &[u64] {
        match self {
            Self::Mapped(array, span) => &array[span.clone()],
            Self::Owned(words) => words,
        }
    }

    /// Copies them out of the file, so that more can be added.
    pub fn owned(&mut self) -> &mut Vec<u64> {
        if let Self::Mapped(..) = self {
            *self = Self::Owned(self.all().into());
        }
        let Self::Owned(words) = self else { unreachable!("they have just been copied") };
        words
    }
}

#[derive(Clone)]
pub struct Segment {
    pub class: Class,
    /// One or more, and so few that a pair fits in 64 bits.
    pub zones: Vec<Zone>,
    pub shape: SetShape,
    pub words: Words,
}

impl Segment {
    pub fn most_zones(class: Class) -> usize {
        (u64::MAX >> class.code_bits()).min(1 << 24) as usize
    }

    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        self.words.all()
    }

    #[inline(always)]
    pub fn pairs(&self) -> Set<'_> {
        self.shape.over(self.words())
    }

    pub fn is_mapped(&self) -> bool {
        matches!(self.words, Words::Mapped(..))
    }

    /// The pairs that have a code from `first` to `last`.
    #[inline(always)]
    pub fn pairs_of(&self, [first, last]: [u64; 2]) -> [u64; 2] {
        let zones = self.zones.len() as u64;
        [first * zones, last * zones + (zones - 1)]
    }

    pub fn live_zones(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter().filter(|zone| zone.file.is_some())
    }

    /// The keys of all its zones, and of those that are live.
    pub fn keys(&self) -> [u64; 2] {
        [self.zones.iter().map(|zone| zone.keys).sum(), self.live_zones().map(|zone| zone.keys).sum()]
    }
}
