//! The times of single queries, as a histogram that rounds, threads and seeds can be added to.

use hdrhistogram::Histogram;

use super::Record;
use super::measures::{Clock, MEASURES};

/// A time is kept to one part in a hundred.
const DIGITS: u8 = 2;
/// An hour, in nanoseconds. Any longer query counts as that long.
const LONGEST: u64 = 3_600_000_000_000;
/// A percentile is given only if at least so many queries lie beyond it.
const LEAST_BEYOND: f64 = 10.0;

pub struct Latencies(Histogram<u64>);

impl Default for Latencies {
    fn default() -> Self {
        Self(Histogram::new_with_max(LONGEST, DIGITS).expect("the bounds are fixed"))
    }
}

impl Latencies {
    /// All that these records have timed.
    pub fn of<'a>(records: impl IntoIterator<Item = &'a Record>) -> Self {
        let mut all = Self::default();
        for &[ns, count] in records.into_iter().flat_map(|record| record.latency_histogram.iter().flatten()) {
            // A file can claim any count, and the library's sums must not overflow.
            all.0.saturating_record_n(ns, count.min(u32::MAX.into()));
        }
        all
    }

    pub fn record(&mut self, ns: u64) {
        self.0.saturating_record(ns);
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.0.add(other.0).expect("all have the same bounds");
        self
    }

    /// The time that this share of the queries did not exceed, if enough of them were timed to tell.
    pub fn at(&self, share: f64) -> Option<u64> {
        let beyond = self.0.len() as f64 * (1.0 - share);
        (beyond + 1e-6 >= LEAST_BEYOND).then(|| self.0.value_at_quantile(share))
    }
}

impl From<Latencies> for Record {
    fn from(latencies: Latencies) -> Self {
        if latencies.0.is_empty() {
            return Self::default();
        }
        let buckets =
            latencies.0.iter_recorded().map(|bucket| [bucket.value_iterated_to(), bucket.count_at_value()]);
        let mut record = Self {
            max_ns: Some(latencies.0.max()),
            latency_histogram: Some(buckets.collect()),
            ..Self::default()
        };
        for measure in MEASURES {
            if let Some(Clock::Percentile(per_mille)) = measure.clock()
                && let Some(ns) = latencies.at(f64::from(per_mille) / 1000.0)
            {
                (measure.set)(&mut record, ns as f64);
            }
        }
        record
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timed(times: impl IntoIterator<Item = u64>) -> Record {
        let mut latencies = Latencies::default();
        times.into_iter().for_each(|ns| latencies.record(ns));
        latencies.into()
    }

    #[test]
    fn a_percentile_needs_ten_queries_beyond_it() {
        for (count, expected) in [(19, 0), (20, 1), (999, 1), (1000, 2), (9999, 2), (10_000, 3)] {
            let record = timed(1..=count);
            assert_eq!(
                [record.p50_ns, record.p99_ns, record.p999_ns].iter().flatten().count(),
                expected,
                "{count}"
            );
        }
    }

    #[test]
    fn records_merge_into_the_histogram_of_all_their_queries() {
        let merged = Record::from(Latencies::of(&[timed(1..=4000), timed(4001..=20_000)]));
        assert_eq!(merged, timed(1..=20_000));
        for (found, exact) in [(merged.p50_ns, 10_000), (merged.p99_ns, 19_800), (merged.max_ns, 20_000)] {
            assert!((exact..exact + exact / 100).contains(&found.unwrap()), "{found:?}");
        }
    }
}
