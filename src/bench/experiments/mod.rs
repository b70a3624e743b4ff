//! The experiments that change a filter while they measure it.

pub mod btree;
pub mod growth;
pub mod updates;
