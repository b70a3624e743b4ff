//! The clock, and how long a measurement takes.

use std::hint::black_box;
use std::time::Instant;

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub rounds: usize,
    pub threads: usize,
    /// A filter that would take longer over all rounds answers only the first queries.
    pub max_seconds: Option<f64>,
}

/// The result of `work`, and its nanoseconds for each of `count` items.
pub fn timed<R>(count: usize, work: impl FnOnce() -> R) -> (R, f64) {
    let start = Instant::now();
    let result = black_box(work());
    (result, start.elapsed().as_nanos() as f64 / count.max(1) as f64)
}
