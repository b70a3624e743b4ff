//! From a key's whole bytes to its image among the 64-bit integers, which is part of the file format.
//!
//! The image is the key's last 64 bits, moved by a hash of all that comes before them. Keys that
//! share that head keep their order and distance, so short ranges stay short.

pub mod columns;
mod distinguishing_length;
mod one_head;
pub mod spec;

use std::fmt;

use anyhow::{Context, Result, anyhow};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use self::columns::{Columns, number, put};
use super::strings::Strings;
use super::types::{self, Value, Word};
use crate::units::count;

pub const MAX_KEY_BYTES: u32 = 1 << 20;
/// What filters answer with "maybe".
const EVERYTHING: [u64; 2] = [0, u64::MAX];

#[derive(Clone, PartialEq)]
pub struct KeySpace {
    pub columns: Columns,
    /// The length that a last column of byte strings is padded or cut to. Zero for numbers.
    pub key_bytes: u32,
    /// The width of the bins that a last column of numbers is rounded down to.
    pub resolution: Option<u128>,
    /// For an exact filter of wide keys, its greatest key. See [`one_head`].
    pub greatest: Option<Vec<u8>>,
}

/// `key` cut to `key_bytes`, less trailing zeros. These compare as the padded strings do.
#[inline]
pub fn cut(key: &[u8], key_bytes: u32) -> &[u8] {
    let kept = &key[..key.len().min(key_bytes as usize)];
    &kept[..kept.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// What a key's last column has before its last 64 bits.
#[derive(Clone, Copy, PartialEq)]
enum Head<'a> {
    None,
    Number(u64),
    Bytes(&'a [u8]),
    /// A prefix that ends before them.
    Many,
}

/// By how much the leading columns and the head move a key's image.
#[inline(always)]
fn offset((leading, head): (&[u8], Head)) -> u64 {
    let own = match head {
        Head::None | Head::Many => 0,
        Head::Number(number) => xxh3_64(&number.to_be_bytes()),
        Head::Bytes(bytes) => xxh3_64(bytes),
    };
    if leading.is_empty() { own } else { xxh3_64_with_seed(leading, own) }
}

impl Default for KeySpace {
    fn default() -> Self {
        Self { columns: Columns::of_one(types::U64), key_bytes: 0, resolution: None, greatest: None }
    }
}

impl KeySpace {
    /// The space that a filter file records.
    pub fn from_codes(codes: &[u8], key_bytes: u32, resolution: u128) -> Result<Self> {
        let space = Columns::from_codes(codes).map(|columns| Self {
            columns,
            key_bytes,
            resolution: Some(resolution).filter(|&width| width > 0),
            greatest: None,
        });
        let is_possible = |space: &Self| match (space.columns.last(), space.resolution) {
            (last, None) if last.width().is_none() => (1..=MAX_KEY_BYTES).contains(&key_bytes),
            (last, None) => key_bytes == 0 && last.usual_resolution().is_none(),
            (last, Some(width)) => key_bytes == 0 && last.width().is_some() && last.magnitude(width) > 0.0,
        };
        space
            .filter(is_possible)
            .context("its key type is unknown; upgrade memento or build the filter again")
    }

    /// The space of a filter that is merged from filters of these two, if their images agree.
    pub fn merged(&self, other: &Self) -> Option<Self> {
        let merged = Self { columns: self.columns.merged(&other.columns)?, ..self.clone() };
        (self.key_bytes == other.key_bytes && self.resolution == other.resolution).then_some(merged)
    }

    /// Whether images do not keep the order of all keys.
    pub fn is_wide(&self) -> bool {
        self.columns.types().len() > 1 || !self.columns.last().is_narrow()
    }

    /// How eight bytes are a key, if it is one number that has no more.
    pub fn word(&self) -> Option<Word> {
        self.columns.last().word().filter(|_| self.columns.types().len() == 1)
    }

    /// Whether keys are 64-bit numbers, and lengths count those.
    pub fn counts_numbers(&self) -> bool {
        self.word().is_some_and(|word| word.is_signed.is_some() || self.resolution.is_none())
    }

    #[inline]
    fn bin(&self, number: u128) -> u128 {
        self.resolution.map_or(number, |width| self.columns.last().bin(number, width))
    }

    /// The image of a key that is a [`KeySpace::word`].
    #[inline]
    pub fn image_of_number(&self, number: u64) -> u64 {
        self.bin(number.into()) as u64
    }

    /// A padded key's head, and its last 64 bits.
    #[inline(always)]
    fn head_and_tail<'a>(&self, whole: &'a [u8], padding: u8) -> ((&'a [u8], Head<'a>), u64) {
        let (leading, last) = self.columns.split(whole);
        if self.key_bytes == 0 {
            let bin = self.bin(number(last));
            return (
                (
                    leading,
                    if self.columns.last().is_narrow() {
                        Head::None
                    } else {
                        Head::Number((bin >> 64) as u64)
                    },
                ),
                bin as u64,
            );
        }
        let start = self.key_bytes.saturating_sub(8) as usize;
        let end = self.key_bytes as usize;
        let tail = match last.get(start..end).and_then(|tail| tail.try_into().ok()) {
            Some(eight) => u64::from_be_bytes(eight),
            None => (start..end)
                .fold(0, |tail, at| tail << 8 | u64::from(last.get(at).copied().unwrap_or(padding))),
        };
        let head = match start {
            0 => Head::None,
            _ if padding != 0 && last.len() < start => Head::Many,
            _ => Head::Bytes(cut(last, start as u32)),
        };
        ((leading, head), tail)
    }

    #[inline(always)]
    pub fn image(&self, whole: &[u8]) -> u64 {
        let (head, tail) = self.head_and_tail(whole, 0);
        tail.wrapping_add(offset(head))
    }

    /// A range that holds the image of every key from `low` to `high`.
    pub fn range(&self, low: &[u8], high: &[u8]) -> [u64; 2] {
        let Some((&padding, high)) = high.split_last() else { return EVERYTHING };
        if let Some(greatest) = &self.greatest {
            return self.range_within_head_of(greatest, low, high, padding);
        }
        let ((head, first), (other, last)) = (self.head_and_tail(low, 0), self.head_and_tail(high, padding));
        let offset = offset(head);
        let images = [first, last].map(|tail| tail.wrapping_add(offset));
        if head == other && images[0] <= images[1] { images } else { EVERYTHING }
    }

    /// Whether the image leaves out some of a key's bytes.
    #[inline]
    pub fn cuts(&self, whole: &[u8]) -> bool {
        self.key_bytes > 0 && cut(self.columns.split(whole).1, u32::MAX).len() > self.key_bytes as usize
    }

    /// Appends what an outline gets of a key, or of a high end with its padding byte.
    pub fn push_rounded(&self, whole: &[u8], out: &mut Strings) {
        let Some(width) = self.columns.last().width().filter(|_| self.resolution.is_some()) else {
            return out.push(whole);
        };
        let (leading, last) = self.columns.split(whole);
        let mut rounded = leading.to_vec();
        put(self.columns.last(), self.bin(number(&last[..width])), &mut rounded);
        rounded.extend(&last[width..]);
        out.push(&rounded);
    }

    /// The key behind an image, for messages, if it can be recovered.
    pub fn show_image(&self, image: u64) -> Option<String> {
        match (self.columns.types(), self.key_bytes) {
            ([only], 1..=8) => Some(format!(
                "{:?}",
                only.show(&Value::Bytes(cut(&image.to_be_bytes()[8 - self.key_bytes as usize..], 8).into()))
            )),
            ([only], _) if self.word().is_some() && self.resolution.is_none() => {
                Some(only.show(&Value::Number(image.into())))
            }
            _ => None,
        }
    }

    /// A range length in *steps*, which workloads and records count: the keys' own units if they
    /// [count numbers](KeySpace::counts_numbers), and bins otherwise. A bare number of time is bins.
    pub fn steps(&self, text: &str) -> Result<u64> {
        let last = self.columns.last();
        let steps = match self
            .resolution
            .filter(|_| !self.counts_numbers())
            .map(|width| (last.parse_length(text), width))
        {
            // Less a rounding error, so that 0.003 is three bins of 0.001.
            Some((Ok(length), width)) => {
                Ok((last.magnitude(length) / last.magnitude(width) * (1.0 - 1e-12)).ceil() as u64)
            }
            Some((Err(cause), _)) => text.trim().parse().map_err(|_| cause),
            None if self.word().is_some_and(|word| word.is_signed.is_none()) => count(text)
                .map_err(|cause| format!("{cause}; without --resolution a length counts adjacent floats")),
            None => count(text),
        };
        Some(steps.map_err(|cause| anyhow!(cause))?).filter(|&steps| steps > 0).context("lengths start at 1")
    }

    /// The most images that a range of so many steps can span.
    pub fn bins(&self, steps: u64) -> u64 {
        match self.resolution {
            None => steps,
            Some(width) if self.counts_numbers() => u128::from(steps - 1).div_ceil(width) as u64 + 1,
            Some(_) => steps.saturating_add(1),
        }
    }

    /// The steps of a range that is so many bins long.
    pub fn steps_of_bins(&self, bins: u64) -> u64 {
        let width = self.resolution.filter(|_| self.counts_numbers()).unwrap_or(1);
        width.saturating_mul(bins.into()).try_into().unwrap_or(u64::MAX)
    }

    /// A length of so many bins, as `--max-range` takes it.
    pub fn show_bins(&self, bins: u64) -> String {
        match (self.columns.last(), self.resolution) {
            (_, None) => bins.to_string(),
            (last, Some(width)) if last.word().is_some_and(|word| word.is_signed.is_none()) => {
                format!("{:?}", last.magnitude(width) * bins as f64)
            }
            (last, Some(_)) if self.counts_numbers() => last.show_length(self.steps_of_bins(bins).into()),
            (last, Some(width)) => last.show_length(width.saturating_mul(bins.into())),
        }
    }

    /// The length of a bin in the keys' own units.
    pub fn bin_length(&self) -> f64 {
        self.resolution.map_or(1.0, |width| self.columns.last().magnitude(width))
    }

    pub fn show_resolution(&self) -> Option<String> {
        self.resolution.map(|width| self.columns.last().show_length(width))
    }

    /// The same keys at each round resolution that is coarser than this one, in ascending order.
    pub fn coarser(&self) -> impl Iterator<Item = Self> {
        let last = self.columns.last();
        let is_coarser = move |&width: &u128| {
            self.resolution.is_none_or(|ours| last.magnitude(width) > last.magnitude(ours))
        };
        last.round_lengths()
            .into_iter()
            .filter(is_coarser)
            .map(|width| Self { resolution: Some(width), ..self.clone() })
    }
}

impl fmt::Display for KeySpace {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.key_bytes, self.show_resolution()) {
            (1.., _) => write!(f, "{} of {} bytes", self.columns, self.key_bytes),
            (_, Some(resolution)) => write!(f, "{} at a resolution of {resolution}", self.columns),
            _ => self.columns.fmt(f),
        }
    }
}
