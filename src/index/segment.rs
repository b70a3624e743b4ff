//! A segment: the (code, zone) pairs of some zones of one class, as an exact set of `code·Z + zone`.
//!
//! The zone costs no extra bits, because the pairs are `Z` times as dense as one zone's codes.

use super::area::Words;
use super::code::Class;
use crate::filter::exact::{Set, SetShape};

/// The bytes of a wide key that a zone's bounds keep.
const BOUND_BYTES: usize = 48;

#[derive(Clone, Debug)]
pub struct Zone {
    /// The id of its file. A zone of a file that has changed or gone has none, and awaits a merge.
    pub file: Option<u32>,
    /// The number of its block, if its file has blocks, or else of its row group.
    pub part: Option<u32>,
    /// Distinct keys.
    pub keys: u64,
    /// Its least and its greatest image.
    pub images: [u64; 2],
    /// For wide keys, the length of the first of the [bounds](Zone::bounds), and then both.
    bounds: Option<Box<[u8]>>,
}

impl Zone {
    /// For wide keys, `bounds` are the whole bytes of the least and the greatest.
    pub fn new(
        file: Option<u32>,
        part: Option<u32>,
        keys: u64,
        images: [u64; 2],
        bounds: Option<[&[u8]; 2]>,
    ) -> Self {
        let starts = bounds.map(|keys| keys.map(|key| &key[..key.len().min(BOUND_BYTES)]));
        let bounds = starts.map(|[least, greatest]| [&[least.len() as u8], least, greatest].concat().into());
        Self { file, part, keys, images, bounds }
    }

    /// For wide keys, the starts of the least and the greatest.
    pub fn bounds(&self) -> Option<[&[u8]; 2]> {
        let (&length, both) = self.bounds.as_ref()?.split_first()?;
        Some(both.split_at(length.into()).into())
    }
}

/// Whether a zone's [bounds](Zone::bounds) leave room for a key of a range, of which these are the whole bytes.
#[inline(always)]
pub fn bounds_meet([least, greatest]: [&[u8]; 2], [low, high]: [&[u8]; 2]) -> bool {
    let (&padding, high) = high.split_last().unwrap_or((&0, &[]));
    low[..low.len().min(BOUND_BYTES)] <= *greatest
        && (least <= high || padding != 0 && least.starts_with(high))
}

/// The pairs that have a code from `first` to `last`, in a segment of so many zones.
#[inline(always)]
pub fn pairs_of([first, last]: [u64; 2], zones: usize) -> [u64; 2] {
    [first * zones as u64, last * zones as u64 + (zones as u64 - 1)]
}

/// Its words have been verified.
#[derive(Clone)]
pub struct Segment {
    pub class: Class,
    /// One or more, and so few that a pair fits in 64 bits.
    pub zones: Vec<Zone>,
    pub shape: SetShape,
    pub words: Words,
}

impl Segment {
    #[inline(always)]
    pub fn most_zones(class: Class) -> usize {
        (u64::MAX >> class.code_bits()).min(1 << 24) as usize
    }

    #[inline(always)]
    pub fn pairs(&self) -> Set<'_> {
        self.shape.over(self.words.unverified())
    }
}
