//! What a user asks of a filter.

use super::error::Result;
use super::manifest::{Loader, Saver, out_of_range};
use super::support::bits::mask;

/// The highest load factor allowed. Clusters grow as `1 / (1 − load)²`.
pub const HIGHEST_LOAD: f64 = 0.99;
pub const LEAST_GROWTH: f64 = 1.1;
/// Below this, an outline's pages and their order take all the bits.
pub const LEAST_OUTLINE_BITS: f64 = 4.0;
/// A range over more partitions than this is answered "maybe" without a look.
pub const MAX_PARTITIONS: u64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// The lowest false positive rate within this size.
    BitsPerKey(f64),
    /// The smallest size whose bound at the longest range is at most this.
    Fpr(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Options {
    pub target: Target,
    pub max_range: u64,
    pub memento_bits: Option<u32>,
    pub max_load: f64,
    /// Room for this many keys of any shape; for an expandable filter, the expected final size.
    pub capacity: Option<u64>,
    pub expandable: bool,
    /// No rotation, no memento headroom, and a slot reserved per key.
    pub paper: bool,
    pub seed: u64,
    /// About the factor by which an expandable filter grows.
    pub growth: f64,
    /// Bits per key that go to an outline.
    pub outline_bits: f64,
    /// No updates, for the fewest false positives.
    pub is_static: bool,
    /// The keys' images do not keep their order, so an outline works on their bytes.
    pub wide_keys: bool,
    /// Wide keys that differ only in their last 64 bits, so that their images keep their order after all.
    pub share_head: bool,
    /// A static build has found that the keys fit as an exact set, which is then the only part.
    pub is_exact: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            target: Target::BitsPerKey(20.0),
            max_range: 32,
            memento_bits: None,
            max_load: 0.96,
            capacity: None,
            expandable: false,
            paper: false,
            seed: 1,
            growth: 2.0,
            outline_bits: 0.0,
            is_static: false,
            wide_keys: false,
            share_head: false,
            is_exact: false,
        }
    }
}

impl Options {
    /// The memento width that covers the longest range.
    pub fn covering_bits(&self) -> u32 {
        u64::BITS - self.max_range.saturating_sub(1).leading_zeros()
    }

    /// Whether keys and ranges must come with their bytes.
    pub fn needs_bytes(&self) -> bool {
        self.wide_keys && self.outline_bits > 0.0
    }

    /// Whether the order of the images is that of the keys, as an exact set needs.
    pub fn images_keep_order(&self) -> bool {
        !self.wide_keys || self.share_head
    }

    /// The options of the hashed part, unless an ordered part takes the whole budget.
    pub fn hashed_part(&self) -> Option<Self> {
        match self.target {
            _ if self.is_exact => None,
            Target::BitsPerKey(budget) => (budget > self.outline_bits)
                .then_some(Self { target: Target::BitsPerKey(budget - self.outline_bits), ..*self }),
            Target::Fpr(_) => Some(*self),
        }
    }

    pub fn save(&self, out: &mut Saver) {
        let (is_fpr, target) = match self.target {
            Target::BitsPerKey(budget) => (false, budget),
            Target::Fpr(fpr) => (true, fpr),
        };
        let flags = [self.expandable, self.paper, is_fpr, self.is_static, self.wide_keys, self.is_exact];
        out.number(flags.iter().rfold(0, |bits, &flag| bits << 1 | u64::from(flag)));
        out.numbers([self.seed, self.max_range, self.capacity.unwrap_or(0)]);
        [target, self.max_load, self.growth, self.outline_bits].into_iter().for_each(|value| out.real(value));
    }

    pub fn load(input: &mut Loader) -> Result<Self> {
        let flags = input.at_most(63)?;
        let [expandable, paper, is_fpr, is_static, wide_keys, is_exact] =
            std::array::from_fn(|bit| flags >> bit & 1 == 1);
        let (seed, max_range, capacity) =
            (input.number()?, input.number()?, Some(input.number()?).filter(|&keys| keys > 0));
        let (target, max_load, growth, outline_bits) =
            (input.real()?, input.real()?, input.real()?, input.real()?);
        if max_range == 0
            || is_exact && (!is_static || outline_bits != 0.0)
            || target <= 0.0
            || !(LEAST_GROWTH..=2.0).contains(&growth)
            || !(0.0..=1e4).contains(&outline_bits)
        {
            return Err(out_of_range());
        }
        let target = if is_fpr { Target::Fpr(target) } else { Target::BitsPerKey(target) };
        Ok(Self {
            target,
            max_range,
            memento_bits: None,
            max_load,
            capacity,
            expandable,
            paper,
            seed,
            growth,
            outline_bits,
            is_static,
            wide_keys,
            share_head: is_exact,
            is_exact,
        })
    }
}

/// Partitions that a range of `length` keys can touch.
pub fn partitions_touched(length: u64, memento_bits: u32) -> u64 {
    length.saturating_sub(1).div_ceil(1 << memento_bits) + 1
}

/// The part of `low..=high` in each partition that it touches.
#[inline(always)]
pub fn partitions(low: u64, high: u64, memento_bits: u32) -> impl Iterator<Item = [u64; 2]> {
    (0..(high >> memento_bits) - (low >> memento_bits) + 1).map(
        #[inline(always)]
        move |step| {
            let first = low.max(((low >> memento_bits) + step) << memento_bits);
            [first, high.min(first | mask(memento_bits))]
        },
    )
}
