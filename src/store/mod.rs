//! The filter file: mapped in place, checked before it answers, and changed all or nothing.

mod append;
pub mod file;
mod pending;
mod reader;
mod stored;
#[cfg(test)]
mod tests;
mod v1;
mod writer;

pub use self::append::append_to;
pub use self::file::replace::{Replacement, Voice};
pub use self::reader::Reader;
pub use self::stored::{KeyInfo, Stored, Summary};
pub use self::writer::Writer;
