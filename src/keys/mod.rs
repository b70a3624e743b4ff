//! Keys and ranges as users have them, turned into what filters take.
//!
//! A [format](formats) gives rows of cells, and a [type](types) turns a cell into bytes that keep
//! its order. A key's columns together are its *whole* bytes, from which a [`KeySpace`] makes its
//! 64-bit *image*. A misread key is a false negative in someone's system, so a file is read rightly
//! or refused.

pub mod cell;
pub mod formats;
mod range_batch;
pub mod read;
mod set;
mod sorted;
pub mod space;
mod strings;
mod synthetic;
mod truth;
pub mod types;

pub use self::formats::{
    Census, ColumnType, Delimited, Description, FieldKeys, Fit, Form, Format, Match, Pace, Part, Pattern,
    Presence, Source, SourceFlags, Stretch, TimeSpan, joined_span, parquet_row_groups, write_sosd,
};
pub use self::range_batch::RangeBatch;
pub use self::read::collector::{Chunk, Notes};
pub use self::read::ranges::{RangeFiles, RangeReading};
pub use self::read::{Reading, type_advice};
pub use self::set::{Numbers, Slice, digest, key_digest};
pub use self::sorted::{Held, SortedKeys};
pub use self::space::columns::{Columns, number, put};
pub use self::space::spec::Spec;
pub use self::space::{KeySpace, MAX_KEY_BYTES};
pub use self::strings::Strings;
pub use self::synthetic::{Distribution, Rng, rng};
pub use self::truth::Truth;
pub use self::types::Epoch;
