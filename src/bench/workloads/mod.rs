//! The ranges that benchmarks ask, and their true answers.

pub mod answers;
pub mod key_arithmetic;
pub mod queries;
pub mod wide_keys;
pub mod workload;
