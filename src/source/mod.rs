//! Data files as bytes. Nothing here knows of keys or rows.
//!
//! | Stage | Module | Gives |
//! |---|---|---|
//! | Finding | [`walk`], [`stamp`] | The files under a folder, and whether one has changed |
//! | Bytes | [`storage`] | Bytes at offsets, or from a pipe |
//! | Decompression | [`compression`], [`input`] | The contents, from their start or from a checkpoint |
//! | Text | [`decoded`] | UTF-8 that knows its offset, and is what an index has seen there |
//! | Lines | [`line_ends`] | Where they end |
//!
//! A file that cannot be read has a [`Flaw`], which says why.

pub mod compression;
pub mod decoded;
mod flaw;
pub mod foreign;
pub mod input;
mod line_ends;
mod managed_tables;
pub mod paths;
pub mod sosd_layout;
mod stamp;
pub mod storage;
pub mod walk;

pub use self::compression::{Checkpoint, Codec, Trail, WINDOW_BYTES};
pub use self::decoded::{Checksummed, Span};
pub use self::flaw::{Flaw, Unread};
pub use self::line_ends::LineEnds;
pub use self::managed_tables::{ManagedTable, TableFormat};
pub use self::stamp::{Check, Stamp};
pub use self::storage::{Bytes, CANNOT_OPEN, Extent, label, refuse_url};
pub use self::walk::Listed;
