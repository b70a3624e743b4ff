//! The clock, and what rounds of timings come to.

use std::hint::black_box;
use std::time::Instant;

use crate::record::Record;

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

pub fn quantile(samples: &[f64], share: f64) -> Option<f64> {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = sorted.len().checked_sub(1)? as f64 * share;
    Some(f64::midpoint(sorted[place.floor() as usize], sorted[place.ceil() as usize]))
}

pub fn median(samples: &[f64]) -> Option<f64> {
    quantile(samples, 0.5)
}

pub fn median_ratio(above: &[f64], below: &[f64]) -> Option<f64> {
    ratios(above, below).time_ratio
}

/// One contestant's times over Memento's, round by round.
pub fn ratios(times: &[f64], memento: &[f64]) -> Record {
    let each: Vec<f64> = times
        .iter()
        .zip(memento)
        .map(|(time, memento)| time / memento)
        .filter(|ratio| ratio.is_finite())
        .collect();
    Record {
        time_ratio: median(&each),
        time_ratio_low: quantile(&each, 0.0),
        time_ratio_high: quantile(&each, 1.0),
        ..Record::default()
    }
}
