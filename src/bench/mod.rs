//! Benchmarks: workloads, timing, growth, the B-tree experiment, and plans that combine them.

pub mod btree;
pub mod contestant;
mod experiment;
pub mod external;
pub mod growth;
mod heat;
pub mod job;
pub mod measure;
pub mod plan;
pub mod queries;
mod reference;
pub mod runner;
mod scratch;
pub mod timing;
pub mod truth;
pub mod tune;
pub mod units;
mod updates;
mod whole_workload;
pub mod workload;

use crate::record::Record;

pub const MAX_QUERIES: u64 = 1_000_000_000;
pub const MAX_ROUNDS: u64 = 1000;
pub const MAX_THREADS: u64 = 1024;
pub const MAX_BITS_PER_KEY: f64 = 1024.0;

/// Where a benchmark's results and progress go as they arrive.
pub trait Observer {
    fn record(&mut self, record: Record) -> anyhow::Result<()>;

    /// Says what is being worked on.
    fn step(&mut self, what: &str);
}
