//! The experiments that change a filter while they measure it.

pub mod btree;
pub mod changes;
pub mod growth;
pub mod updates;
