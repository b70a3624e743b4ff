//! What every part of a filter owes, and an enum of parts that is a part itself.

use super::error::Result;
use super::manifest::{Loader, Saver, Verifier};
use super::{Options, Range, Ranges};

/// A structure that can rule ranges out. It is never wrong when it says that a range is empty.
pub trait Part {
    /// Keys held, duplicates included.
    fn len(&self) -> u64;

    /// The size in memory once it is tidy. Its share of a file is no larger.
    fn size_bytes(&self) -> u64;

    /// A bound, over the choice of seed, on the chance that an empty range of `length` keys is
    /// answered "maybe". It holds for any keys and any such range.
    fn fpr_bound(&self, length: u64) -> f64;

    /// Whether a key may lie in the range.
    fn answer(&self, range: Range) -> bool;

    /// Sets `answers[i]` to the answer for range `i`, with a call each.
    #[inline]
    fn answer_each(&self, ranges: Ranges, answers: &mut [bool]) {
        answers.iter_mut().enumerate().for_each(|(index, answer)| *answer = self.answer(ranges.get(index)));
    }

    /// The same answers, faster, because their waits for memory overlap.
    fn answer_batch(&self, ranges: Ranges, answers: &mut [bool]);

    /// Shows `verifier` every byte on which the answer for a range can depend, or a count of up to
    /// `limit` keys in it.
    fn verify_range(&self, range: Range, limit: u64, verifier: &mut dyn Verifier) -> Result<()>;

    /// Checks every invariant. Queries do not rely on them, and everything else does.
    fn check(&self) -> Result<()>;

    /// Moves mapped arrays to anonymous memory on huge pages, where queries are fastest.
    fn copy_to_huge_pages(&mut self) -> Result<()>;

    fn save<'a>(&'a self, out: &mut Saver<'a>);
}

/// One kind of part, as opposed to an enum of them.
pub trait Load: Part + Sized {
    /// Reads what [`Part::save`] wrote. The part is safe to query whatever its arrays hold.
    fn load(input: &mut Loader, options: Options) -> Result<Self>;
}

/// Declares an enum of parts, which is a [`Part`] by static dispatch.
macro_rules! one_part_of {
    ($(#[$doc:meta])* enum $name:ident { $($kind:ident($part:ty),)* }) => {
        $(#[$doc])*
        enum $name {
            $($kind(Box<$part>),)*
        }

        $(impl From<$part> for $name {
            fn from(part: $part) -> Self {
                Self::$kind(Box::new(part))
            }
        })*

        impl Part for $name {
            fn len(&self) -> u64 {
                match self { $(Self::$kind(part) => part.len(),)* }
            }

            fn size_bytes(&self) -> u64 {
                match self { $(Self::$kind(part) => part.size_bytes(),)* }
            }

            fn fpr_bound(&self, length: u64) -> f64 {
                match self { $(Self::$kind(part) => part.fpr_bound(length),)* }
            }

            #[inline(always)]
            fn answer(&self, range: Range) -> bool {
                match self { $(Self::$kind(part) => part.answer(range),)* }
            }

            #[inline]
            fn answer_each(&self, ranges: Ranges, answers: &mut [bool]) {
                match self { $(Self::$kind(part) => part.answer_each(ranges, answers),)* }
            }

            fn answer_batch(&self, ranges: Ranges, answers: &mut [bool]) {
                match self { $(Self::$kind(part) => part.answer_batch(ranges, answers),)* }
            }

            fn verify_range(&self, range: Range, limit: u64, verifier: &mut dyn manifest::Verifier) -> Result<()> {
                match self { $(Self::$kind(part) => part.verify_range(range, limit, verifier),)* }
            }

            fn check(&self) -> Result<()> {
                match self { $(Self::$kind(part) => part.check(),)* }
            }

            fn copy_to_huge_pages(&mut self) -> Result<()> {
                match self { $(Self::$kind(part) => part.copy_to_huge_pages(),)* }
            }

            fn save<'a>(&'a self, out: &mut manifest::Saver<'a>) {
                match self { $(Self::$kind(part) => part.save(out),)* }
            }
        }
    };
}
pub(super) use one_part_of;
