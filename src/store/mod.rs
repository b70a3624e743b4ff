//! The filter file: mapped in place, checked before it answers, and changed all or nothing.

mod checksums;
mod disk;
mod header;
pub mod pending;
mod reader;
mod replace;
mod stored;
#[cfg(test)]
mod tests;
mod v1;
mod writer;

pub use self::reader::Reader;
pub use self::replace::Replacement;
pub use self::stored::{KeyInfo, Stored, Summary};
pub use self::writer::Writer;
