//! Benchmarks: workloads, timing, growth, the B-tree experiment, and plans that combine them.

pub mod duel;
pub mod experiments;
pub mod measuring;
pub mod plans;
pub mod units;
pub mod workloads;

use crate::record::Record;
pub use crate::units::{MAX_BITS_PER_KEY, MAX_THREADS};

pub const MAX_QUERIES: u64 = 1_000_000_000;
pub const MAX_ROUNDS: u64 = 1000;

/// Where a benchmark's results and progress go as they arrive.
pub trait Observer {
    fn record(&mut self, record: Record) -> anyhow::Result<()>;

    /// Says what is being worked on.
    fn step(&mut self, what: &str);
}
