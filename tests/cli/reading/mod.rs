//! From files to keys and ranges.

mod exports;
mod formats;
mod key_types;
mod law;
mod readers;
