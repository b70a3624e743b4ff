//! Data files as bytes. Nothing here knows of keys or rows.
//!
//! | Stage | Module | Gives |
//! |---|---|---|
//! | Finding | [`walk`], [`stamp`] | The files under a folder, and whether one has changed |
//! | Bytes | [`storage`] | Bytes at offsets, or from a pipe |
//! | Decompression | [`compression`], [`input`] | The contents, from their start or from a checkpoint |
//! | Text | [`decoded`] | UTF-8 that knows its offset |
//!
//! A file that cannot be read has a [`Flaw`], which says why.

pub mod compression;
pub mod decoded;
mod flaw;
pub mod foreign;
pub mod input;
mod managed_tables;
pub mod paths;
pub mod sosd_layout;
mod stamp;
pub mod storage;
pub mod walk;

pub use self::compression::{Checkpoint, Codec, Trail, WINDOW_BYTES};
pub use self::decoded::Span;
pub use self::flaw::{Flaw, Unread};
pub use self::managed_tables::ManagedTable;
pub use self::stamp::{Check, Stamp};
pub use self::storage::{Bytes, CANNOT_OPEN, Extent, label, refuse_url};
pub use self::walk::Listed;
