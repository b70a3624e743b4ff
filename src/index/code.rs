//! From a zone's keys to their codes. The hash here is part of the file format.
//!
//! A zone of `n` distinct keys has codes of `⌈log2 n + b − 3⌉` bits. If its keys span less than that,
//! a code is the key itself, less a base, and the zone is exact. Otherwise the key's prefix is hashed
//! and added to its low bits, as in the paper and in Grafite. A range of length `L` then meets a code
//! by chance with a probability of at most `8·L / 2^b`, whatever the keys and the range.

use super::settings::ERROR_FACTOR;
use crate::filter::support::bits::mask;
use crate::filter::support::hash::fold;

/// A code and a zone's number have to fit in 64 bits together.
pub const MAX_WIDTH: u32 = 58;

/// An exact zone of up to so many keys has codes of at least this width, and so shares its segment with its neighbours.
const FEW_KEYS: usize = 128;
const SHARED_WIDTH: u32 = 16;

/// The kind of a zone's codes. Zones of one class share a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    Hashed {
        width: u32,
    },
    /// The least key is `base` in all but its low `width` bits, and the keys span less than `2^width`.
    Exact {
        width: u32,
        base: u64,
    },
}

impl Class {
    /// The images of `are_scattered` keys lie anywhere, as those of UUIDs do.
    pub fn of(distinct: usize, [least, greatest]: [u64; 2], bits_per_key: f64, are_scattered: bool) -> Self {
        let hashed =
            (((distinct as f64 / ERROR_FACTOR).log2() + bits_per_key).ceil() as u32).clamp(1, MAX_WIDTH);
        // Each width and base takes a segment, which costs a zone of few keys more than some further bits do.
        let least_width = if distinct <= FEW_KEYS { hashed.min(SHARED_WIDTH) } else { 0 };
        match (u64::BITS - (greatest - least).leading_zeros()).max(least_width) {
            _ if distinct == 1 && are_scattered => Self::Hashed { width: hashed },
            width if width <= hashed => Self::Exact { width, base: least & !mask(width) },
            _ => Self::Hashed { width: hashed },
        }
    }

    pub fn code_bits(self) -> u32 {
        match self {
            Self::Hashed { width } => width,
            Self::Exact { width, .. } => width + 1,
        }
    }

    #[inline(always)]
    pub fn code(self, key: u64, seed: u64) -> u64 {
        match self {
            Self::Exact { base, .. } => key - base,
            Self::Hashed { width } => {
                let mixed = fold(
                    key >> width ^ fold(seed ^ 0x2545_f491_4f6c_dd1d, 0xbf58_476d_1ce4_e5b9),
                    0x9e37_79b9_7f4a_7c15,
                );
                key.wrapping_add(fold(mixed, 0x94d0_49bb_1331_11eb)) & mask(width)
            }
        }
    }

    /// Shows `visit` intervals that hold the codes of all keys in a range. For hashed codes, the range is
    /// shorter than `2^width`.
    #[inline(always)]
    pub fn intervals(self, [low, high]: [u64; 2], seed: u64, mut visit: impl FnMut([u64; 2])) {
        let last_code = mask(self.code_bits());
        match self {
            Self::Exact { base, .. } if high < base || low.saturating_sub(base) > last_code => {}
            Self::Exact { base, .. } => visit([low.saturating_sub(base), (high - base).min(last_code)]),
            Self::Hashed { .. } => {
                let middle = high.min(low | last_code);
                for [low, high] in [[low, middle], [middle.wrapping_add(1), high]]
                    .into_iter()
                    .take(1 + usize::from(middle < high))
                {
                    let first = self.code(low, seed);
                    let last = first + (high - low);
                    visit([first, last.min(last_code)]);
                    if last > last_code {
                        visit([0, last & last_code]);
                    }
                }
            }
        }
    }
}
