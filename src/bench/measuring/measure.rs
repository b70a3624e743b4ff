//! Timing a filter's queries and checking every answer.
//!
//! Means come from loops with no timer inside, as the median over rounds. Percentiles come from a
//! further pass in each round, which reads the clock around each query.

use anyhow::Result;

use super::contestant::Contestant;
use super::reference::Reference;
use super::timing::{Timing, timed};
use crate::bench::workloads::queries::Queries;
use crate::filter::{Keys, Ranges, fan_out};
use crate::record::statistics::median;
use crate::record::{Accuracy, Latencies, Record, Status};

/// Queries that are timed one by one in all rounds together, and the fewest in one round.
const LATENCY_QUERIES: usize = 200_000;
const LEAST_LATENCY_QUERIES: usize = 40_000;
/// A cap on seconds leaves a filter at least so many queries.
const LEAST_QUERIES: usize = 100;

/// One contestant on one workload, a round at a time, so that several can take turns.
pub struct Measurement<'a> {
    contestant: &'a Contestant,
    queries: &'a Queries,
    ends: Vec<[&'a [u8]; 2]>,
    timing: Timing,
    answers: Vec<bool>,
    /// Whether any pass has answered each range wrongly.
    wrong: Vec<bool>,
    rounds: Vec<Record>,
}

/// Measures accuracy and time. Without any query, the record says why. `others` gives the times that belong to
/// each round beside those of its queries.
pub fn measure(
    contestant: &Contestant,
    queries: &Queries,
    timing: Timing,
    mut others: impl FnMut(usize) -> Result<Record>,
) -> Result<Record> {
    let reference = Reference::new(contestant.size_bytes())?;
    let mut measurement = Measurement::new(contestant, queries, timing);
    for round in 0..timing.rounds {
        measurement.round(&reference, others(round)?);
    }
    Ok(measurement.finish())
}

/// The same for one round, of a benchmark that does all its work anew in each.
pub fn measure_round(contestant: &Contestant, queries: &Queries, timing: Timing) -> Result<Record> {
    let max_seconds = timing.max_seconds.map(|seconds| seconds * 2.0 / (timing.rounds + 1) as f64);
    let reference = Reference::new(contestant.size_bytes())?;
    let mut measurement = Measurement::new(contestant, queries, Timing { rounds: 1, max_seconds, ..timing });
    measurement.timing.rounds = timing.rounds;
    measurement.round(&reference, Record::default());
    Ok(measurement.finish())
}

impl<'a> Measurement<'a> {
    pub fn new(contestant: &'a Contestant, queries: &'a Queries, timing: Timing) -> Self {
        let ends = queries.ends.pairs();
        let answers =
            vec![false; affordable(contestant, Ranges { images: &queries.ranges, bytes: &ends }, timing)];
        Self { contestant, queries, ends, timing, wrong: answers.clone(), answers, rounds: Vec::new() }
    }

    fn pass(&mut self, answer: &(dyn Fn(Ranges, &mut [bool]) + Sync)) -> f64 {
        let ranges = Ranges { images: &self.queries.ranges, bytes: &self.ends };
        let count = self.answers.len();
        let share = count.div_ceil(self.timing.threads);
        let shares = (0..).step_by(share).zip(self.answers.chunks_mut(share));
        let (_, ns) = timed(count, || {
            fan_out(shares, |(start, answers)| answer(ranges.slice(start..start + answers.len()), answers))
        });
        let outcomes = self.answers.iter().zip(&self.queries.holds_key);
        self.wrong.iter_mut().zip(outcomes).for_each(|(wrong, (answer, truth))| *wrong |= answer != truth);
        ns
    }

    /// Times a share of the queries one by one, on all threads at once. Each round takes the next share.
    fn latencies(&self) -> Latencies {
        let (ranges, all) = (Ranges { images: &self.queries.ranges, bytes: &self.ends }, self.answers.len());
        let count = (LATENCY_QUERIES / self.timing.rounds).max(LEAST_LATENCY_QUERIES).min(all);
        let (first, share) = (self.rounds.len() * count, count.div_ceil(self.timing.threads));
        let contestant = self.contestant;
        let time_share = |start: usize| {
            let mut latencies = Latencies::default();
            for index in (start..count.min(start + share)).map(|index| (first + index) % all) {
                let (range, mut answer) = (ranges.slice(index..index + 1), [false]);
                latencies.record(
                    timed(1, || contestant.answer_each(range, std::hint::black_box(&mut answer))).1 as u64,
                );
            }
            latencies
        };
        fan_out((0..count).step_by(share), time_share)
            .into_iter()
            .fold(Latencies::default(), Latencies::merged)
    }

    /// Takes every time once more. `others` has the round's times that are not those of queries.
    pub fn round(&mut self, reference: &Reference, others: Record) {
        if self.answers.is_empty() {
            return;
        }
        let contestant = self.contestant;
        let ns_per_query = Some(self.pass(&|ranges, answers| contestant.answer_each(ranges, answers)));
        let batch_ns_per_query = contestant
            .memento()
            .map(|memento| self.pass(&|ranges, answers| memento.may_contain_batch(ranges, answers)));
        let references = reference.time_all(self.answers.len(), self.timing.threads);
        let round = Record { ns_per_query, batch_ns_per_query, ..references }.with(self.latencies());
        self.rounds.push(round.or(&others));
    }

    pub fn finish(self) -> Record {
        let Self { contestant, queries, .. } = self;
        if self.rounds.is_empty() {
            let cause = queries.shortfall.as_deref().unwrap_or("there are no ranges");
            return Record::unmeasured(Status::Skipped, cause).or(&Accuracy::default().into());
        }
        let clock: Vec<f64> = (0..1000).map(|_| timed(1, || ()).1).collect();
        let answers = self.wrong.iter().zip(&queries.holds_key).map(|(wrong, truth)| wrong != truth);
        let answered = self.answers.len();
        let own = Record {
            note: queries.shortfall.clone(),
            threads: Some(self.timing.threads as u64),
            fpr_bound: mean_bound(contestant, queries),
            timer_overhead_ns: median(&clock).map(|ns| ns as u64),
            ..Record::of_rounds(&self.rounds)
        };
        own.with(Accuracy::of(answers, &queries.holds_key[..answered], queries.independent(answered)))
    }
}

/// How many of the ranges a contestant can answer in every round within the time allowed.
fn affordable(contestant: &Contestant, ranges: Ranges, timing: Timing) -> usize {
    let (all, Some(seconds)) = (ranges.images.len(), timing.max_seconds) else { return ranges.images.len() };
    // Ever longer trials, from the far end so that the timed rounds find nothing in cache.
    let mut count = LEAST_QUERIES.min(all);
    let ns_allowed = 1e9 * seconds / (timing.rounds + 1) as f64;
    loop {
        let ns =
            timed(count, || contestant.answer_each(ranges.slice(all - count..all), &mut vec![false; count]))
                .1;
        if ns * count as f64 > ns_allowed / 50.0 || 16 * count >= all {
            return ((ns_allowed / ns) as usize).max(LEAST_QUERIES).min(all);
        }
        count *= 4;
    }
}

/// The filter's bound, averaged over the lengths of the empty ranges.
fn mean_bound(filter: &Contestant, queries: &Queries) -> Option<f64> {
    let mut sum = 0.0;
    let mut count = 0u64;
    let mut last = (0, 0.0);
    for ([low, high], _) in queries.ranges.iter().zip(&queries.holds_key).filter(|(_, holds)| !**holds) {
        let length = (high - low).saturating_add(1);
        if length != last.0 {
            last = (length, filter.fpr_bound(length)?);
        }
        (sum, count) = (sum + last.1, count + 1);
    }
    (count > 0).then(|| sum / count as f64)
}

/// How many of `keys` the filter denies.
pub fn missing_keys(contestant: &Contestant, keys: Keys) -> u64 {
    use rayon::prelude::*;
    let missing = |(chunk, images): (usize, &[u64])| {
        let points = images.iter().map(|&key| [key, key]).collect::<Vec<_>>();
        let mut answers = vec![false; images.len()];
        let highs: Vec<_> =
            keys.bytes.iter().skip(chunk * 4096).take(4096).map(|&key| [key, &[0]].concat()).collect();
        let ranges = Ranges {
            images: &points,
            bytes: &highs.iter().map(|high| [&high[..high.len() - 1], high]).collect::<Vec<_>>(),
        };
        match contestant.memento() {
            Some(memento) => memento.may_contain_batch(ranges, &mut answers),
            None => contestant.answer_each(ranges, &mut answers),
        }
        answers.iter().filter(|&&found| !found).count() as u64
    };
    keys.images.par_chunks(4096).enumerate().map(missing).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::baseline::{Baseline, RangeFilter};
    use crate::keys::Truth;

    struct OddOnly;

    impl RangeFilter for OddOnly {
        fn may_contain(&self, low: u64, _: u64) -> bool {
            low % 2 == 1
        }

        fn size_bytes(&self) -> u64 {
            8
        }
    }

    #[test]
    fn a_broken_filter_is_caught() {
        let broken = Contestant::Baseline {
            baseline: Baseline::Rsqf,
            filter: Box::new(OddOnly),
            bits_per_key: 1.0,
            tuning: None,
        };
        let queries = Truth::new(&[2, 3, 4]).answer((0..10).map(|key| [key, key]).collect());
        let timing = Timing { rounds: 2, threads: 3, max_seconds: None };
        let record = measure(&broken, &queries, timing, |_| Ok(Record::default())).unwrap();
        assert_eq!(record.latency_histogram.iter().flatten().map(|[_, count]| count).sum::<u64>(), 20);
        assert_eq!(
            (record.false_negatives, record.false_positives, record.fpr),
            (Some(2), Some(4), Some(4.0 / 7.0))
        );
        assert_eq!(missing_keys(&broken, Keys::narrow(&[2, 3, 4])), 2);
    }
}
