//! Keys and ranges as users have them, turned into what filters take.
//!
//! A [format](formats) gives rows of cells, and a [type](types) turns a cell into bytes that keep
//! its order. A key's columns together are its *whole* bytes, from which a [`KeySpace`] makes its
//! 64-bit *image*. A misread key is a false negative in someone's system, so a file is read rightly
//! or refused.

mod cell;
mod collector;
mod columns;
mod corpus;
mod digits;
mod distinguishing_length;
mod formats;
mod plain_ranges;
mod range_batch;
mod ranges;
mod reading;
mod set;
mod space;
mod spec;
mod strings;
mod synthetic;
#[cfg(test)]
mod tests;
mod types;

pub use self::collector::{Chunk, Notes};
pub use self::columns::{Columns, number, put};
pub use self::corpus::{Held, SortedKeys};
pub use self::formats::{Format, MAX_KEYS, Source, label, write_sosd};
pub use self::range_batch::RangeBatch;
pub use self::ranges::{RangeFiles, RangeReading};
pub use self::reading::{Pace, Reading};
pub use self::set::{Keys, Slice, digest, key_digest};
pub use self::space::{KeySpace, MAX_KEY_BYTES};
pub use self::spec::Spec;
pub use self::strings::Strings;
pub use self::synthetic::{Distribution, Rng, rng};
