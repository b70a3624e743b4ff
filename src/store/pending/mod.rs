//! Updates that are appended to a filter file, and how queries take them into account.

pub mod batches;
pub mod overlay;
pub mod sieve;
