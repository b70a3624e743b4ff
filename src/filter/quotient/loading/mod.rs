//! Filling a table from many keys at once.

mod buckets;
mod bulk_insert;
pub mod bulk_load;
mod partition;
