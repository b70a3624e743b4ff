//! The index: which parts of which files may hold a key of a range.
//!
//! A *zone* is a file, a row group of a Parquet file, or a [block](blocks) of a large text. For each
//! [field](fields) it gives its distinct keys [codes](code), and the zones that have the same kind of code
//! share a [segment](segment), in which one read answers for all of them. An [`Index`] file has its
//! segments and files in [runs](run) that never change, and a small [`head`] with its [`Settings`].
//!
//! - [`listing`] finds the files that are there now, and [`compare`] which are new, renamed or grown.
//! - [`refresh`] has [`settle`] choose the key types, and [`reading`] and its [`cutter`] turn those files into a [`catalog`].
//! - [`merge`] makes segments of zones and of other segments, and [`saving`] commits a run of them.
//! - [`join`] makes one index of its shards, and [`old_formats`] a run of a file of an earlier release.
//! - [`locate`] asks one field, and a [`Selection`] joins the answers.

mod area;
mod blocks;
mod catalog;
mod code;
mod compare;
mod cutter;
mod fields;
mod head;
mod join;
mod listing;
mod locate;
mod merge;
mod old_formats;
mod packed_codes;
mod privacy;
mod reading;
mod refresh;
mod run;
mod saving;
mod segment;
mod selection;
mod settings;
mod settle;
mod stored;
#[cfg(test)]
mod tests;
mod totals;

pub use self::blocks::{Block, Blocks, fingerprint};
pub use self::catalog::{IndexedFile, State};
pub use self::fields::FieldFlag;
pub use self::join::{drop_fields, join};
pub use self::listing::{Root, glob_set};
pub use self::locate::Locator;
pub use self::refresh::{Order, Progress, Refreshed, refresh};
pub use self::selection::{Place, Selection, TAIL, Union};
pub use self::settings::{KeyFlags, LEAST_BITS, READER, Settings, Shard, WordSettings};
pub use self::settle::Sampling;
pub use self::stored::{Damaged, Index};
