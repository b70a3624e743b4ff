//! The index: which files may hold a key of a range.
//!
//! A *zone* is a file, or a row group of a Parquet file. Each gives its distinct keys [codes](code),
//! and the zones that have the same kind of code share a [segment](segment), in which one read answers
//! for all of them. A [`Catalog`] has the segments, the files and the [`Settings`].
//!
//! - [`listing`] finds the files that are there now, and which of them have changed.
//! - [`refresh`] reads those into new segments, and [`merge`] joins segments without their keys.
//! - [`stored`] maps and writes the index file, and [`locate`] asks it.

mod catalog;
mod code;
mod listing;
mod locate;
mod merge;
mod paths;
mod reading;
mod refresh;
mod segment;
mod settings;
mod stored;
#[cfg(test)]
mod tests;

pub use self::catalog::Catalog;
pub use self::listing::{Check, Root};
pub use self::locate::{Hit, Locator, Stale};
pub use self::paths::{absolute, shown};
pub use self::reading::settle_space;
pub use self::refresh::{Progress, join, refresh};
pub use self::settings::{KeyFlags, LEAST_BITS, Settings, Shard};
pub use self::stored::Index;
