//! Changing a table's size, and what that does to fingerprints.

mod chain;
mod promise;
mod rejuvenation;
mod resize;
pub mod rewrite;
