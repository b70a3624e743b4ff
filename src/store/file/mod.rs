//! What filter files and index files share: a checksummed container of numbers and mapped arrays,
//! and writing one all or nothing.

pub mod audience;
pub mod checksums;
pub mod container;
pub mod disk;
pub mod header;
pub mod lock;
mod partial;
pub mod replace;
