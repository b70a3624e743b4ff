//! The index: which parts of which files may hold a key of a range.
//!
//! A *zone* is a file, a row group of a Parquet file, or a [block](blocks) of a large text. For each
//! [field](fields) it gives its distinct keys [codes](code), and the zones that have the same kind of code
//! share a [segment](segment), in which one read answers for all of them. A [`Catalog`] has the segments,
//! the files and the [`Settings`].
//!
//! - [`listing`] finds the files that are there now, and [`compare`] which are new, renamed or grown.
//! - [`refresh`] has [`settle`] choose the key types, and [`reading`] turn those files into zones.
//! - [`merge`] makes segments of zones and of other segments, and [`join`] one index of its shards.
//! - [`stored`] maps and writes the index file, whose [`manifest`] has the catalog.
//! - [`locate`] asks one field, and a [`Selection`] joins the answers.

mod blocks;
mod catalog;
mod code;
mod compare;
mod fields;
mod join;
mod listing;
mod locate;
mod manifest;
mod merge;
mod packed_codes;
mod reading;
mod refresh;
mod segment;
mod selection;
mod settings;
mod settle;
mod stored;
#[cfg(test)]
mod tests;

pub use self::blocks::Blocks;
pub use self::catalog::{Catalog, IndexedFile, State};
pub use self::fields::FieldFlag;
pub use self::join::join;
pub use self::listing::Root;
pub use self::locate::Locator;
pub use self::refresh::{Order, Progress, Refreshed, refresh};
pub use self::selection::{Place, Selection, TAIL, Union};
pub use self::settings::{KeyFlags, LEAST_BITS, READER, Settings, Shard};
pub use self::settle::Sampling;
pub use self::stored::Index;
