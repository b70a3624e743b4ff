//! Timing a filter's queries and checking every answer.
//!
//! Means come from loops with no timer inside, as the median over rounds. Percentiles come from a
//! separate pass that reads the clock around each query.

use anyhow::Result;

use super::contestant::Contestant;
use super::reference::{PREFETCH_DISTANCES, Reference};
use super::timing::{Timing, median, median_ratio, quantile, timed};
use crate::bench::workloads::queries::Queries;
use crate::filter::{Keys, Ranges, fan_out};
use crate::record::{Accuracy, Record, Status, Time};

/// Queries in the pass that gives percentiles.
const LATENCY_QUERIES: usize = 200_000;
/// A cap on seconds leaves a filter at least so many queries.
const LEAST_QUERIES: usize = 100;
/// Steps of reference work in a round.
const REFERENCE_STEPS: std::ops::RangeInclusive<usize> = 20_000..=500_000;

/// One contestant on one workload, a round at a time, so that several can take turns.
pub struct Measurement<'a> {
    contestant: &'a Contestant,
    queries: &'a Queries,
    ends: Vec<[&'a [u8]; 2]>,
    threads: usize,
    answers: Vec<bool>,
    /// Whether any pass has answered each range wrongly.
    wrong: Vec<bool>,
    pub single: Vec<f64>,
    batch: Vec<f64>,
    /// The floor, the latency, and the work that is like a query.
    references: [Vec<f64>; 3],
}

/// Measures accuracy and time. Without any query, the record says why.
pub fn measure(contestant: &Contestant, queries: &Queries, timing: Timing) -> Result<Record> {
    let reference = Reference::new(contestant.size_bytes())?;
    let mut measurement = Measurement::new(contestant, queries, timing);
    (0..timing.rounds).for_each(|_| measurement.round(&reference));
    measurement.finish()
}

impl<'a> Measurement<'a> {
    pub fn new(contestant: &'a Contestant, queries: &'a Queries, timing: Timing) -> Self {
        let ends = queries.ends.pairs();
        let threads = timing.threads;
        let answers =
            vec![false; affordable(contestant, Ranges { images: &queries.ranges, bytes: &ends }, timing)];
        Self {
            contestant,
            queries,
            ends,
            threads,
            wrong: answers.clone(),
            answers,
            single: Vec::new(),
            batch: Vec::new(),
            references: Default::default(),
        }
    }

    fn pass(&mut self, answer: &(dyn Fn(Ranges, &mut [bool]) + Sync)) -> f64 {
        let ranges = Ranges { images: &self.queries.ranges, bytes: &self.ends };
        let count = self.answers.len();
        let share = count.div_ceil(self.threads);
        let shares = (0..).step_by(share).zip(self.answers.chunks_mut(share));
        let (_, ns) = timed(count, || {
            fan_out(shares, |(start, answers)| answer(ranges.slice(start..start + answers.len()), answers))
        });
        let outcomes = self.answers.iter().zip(&self.queries.holds_key);
        self.wrong.iter_mut().zip(outcomes).for_each(|(wrong, (answer, truth))| *wrong |= answer != truth);
        ns
    }

    pub fn round(&mut self, reference: &Reference) {
        if self.answers.is_empty() {
            return;
        }
        let contestant = self.contestant;
        let ns = self.pass(&|ranges, answers| contestant.answer_each(ranges, answers));
        self.single.push(ns);
        let ns = contestant
            .memento()
            .map(|memento| self.pass(&|ranges, answers| memento.may_contain_batch(ranges, answers)));
        self.batch.extend(ns);
        let steps = self.answers.len().clamp(*REFERENCE_STEPS.start(), *REFERENCE_STEPS.end());
        let [floor, latency, query_like] = &mut self.references;
        query_like.push(timed(steps, || reference.query_like(reference.fresh_steps(steps))).1);
        latency.push(timed(steps, || reference.latency(reference.fresh_steps(steps))).1);
        let floor_at = |distance: u64| {
            let shares = (0..self.threads).map(|_| reference.fresh_steps(steps));
            timed(self.threads * steps, || fan_out(shares, |share| reference.floor(share, distance))).1
        };
        floor.push(PREFETCH_DISTANCES.into_iter().map(floor_at).fold(f64::INFINITY, f64::min));
    }

    /// The times of the batches and of the floor, round by round.
    pub fn batches_and_floors(&self) -> [Vec<f64>; 2] {
        [self.batch.clone(), self.references[0].clone()]
    }

    pub fn finish(self) -> Result<Record> {
        let Self { contestant, queries, .. } = self;
        let [floor, latency, query_like] = &self.references;
        let ratios: Vec<f64> =
            self.single.iter().zip(query_like).map(|(single, reference)| single / reference).collect();
        let medians = [&self.single, floor, latency, query_like, &ratios].map(|times| median(times));
        let [Some(query), Some(floor), Some(latency), Some(reference), Some(ratio)] = medians else {
            let cause = queries.shortfall.as_deref().unwrap_or("there are no ranges");
            return Ok(Record::unmeasured(Status::Skipped, cause).or(&Accuracy::default().into()));
        };
        let spread = quantile(&ratios, 0.75)
            .zip(quantile(&ratios, 0.25))
            .map_or(0.0, |(high, low)| (high - low) / (2.0 * ratio));
        let (percentiles, timer_overhead) = percentiles(
            contestant,
            Ranges { images: &queries.ranges, bytes: &self.ends }.slice(0..self.answers.len()),
        )?;
        let time = Time {
            rounds: self.single.len(),
            threads: self.threads,
            query,
            percentiles,
            timer_overhead,
            floor,
            latency,
            reference,
            spread,
        };
        let answers = self.wrong.iter().zip(&queries.holds_key).map(|(wrong, truth)| wrong != truth);
        let own = Record {
            note: queries.shortfall.clone(),
            fpr_bound: mean_bound(contestant, queries),
            batch_ns_per_query: median(&self.batch),
            batch_floor_ratio: median_ratio(&self.batch, &self.references[0]),
            ..time.into()
        };
        Ok(own.or(&Accuracy::of(answers, &queries.holds_key[..self.answers.len()]).into()))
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

/// See [`Time`].
fn percentiles(contestant: &Contestant, ranges: Ranges) -> Result<([u64; 4], u64)> {
    let time_of = |index: usize| {
        let range = ranges.slice(index..index + 1);
        let mut answer = [false];
        timed(1, || contestant.answer_each(range, std::hint::black_box(&mut answer))).1
    };
    let queries: Vec<f64> = (0..ranges.images.len().min(LATENCY_QUERIES)).map(time_of).collect();
    let clock: Vec<f64> = (0..1000).map(|_| timed(1, || ()).1).collect();
    let at = |times: &[f64], share: f64| super::timing::quantile(times, share).unwrap_or(0.0) as u64;
    Ok(([0.5, 0.99, 0.999, 1.0].map(|share| at(&queries, share)), at(&clock, 0.5)))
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
        let record = measure(&broken, &queries, Timing { rounds: 2, threads: 3, max_seconds: None }).unwrap();
        assert_eq!(
            (record.false_negatives, record.false_positives, record.fpr),
            (Some(2), Some(4), Some(4.0 / 7.0))
        );
        assert_eq!(missing_keys(&broken, Keys::narrow(&[2, 3, 4])), 2);
    }
}
