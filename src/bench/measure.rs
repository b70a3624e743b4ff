//! Timing a filter's queries and checking every answer.
//!
//! Means come from loops with no timer inside, as the median over rounds. Percentiles come from a
//! separate pass that reads the clock around each query.

use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use hdrhistogram::Histogram;

use super::contestant::Contestant;
use super::reference::Reference;
use super::workload::Queries;
use crate::baseline::RangeFilter;
use crate::filter::fan_out;
use crate::record::{Record, Status};

/// Queries in the pass that gives percentiles.
const LATENCY_QUERIES: usize = 200_000;
/// Steps of reference work in a round.
const REFERENCE_STEPS: std::ops::RangeInclusive<usize> = 20_000..=500_000;

/// A way to fill in the answers to ranges.
type Answerer<'a> = &'a (dyn Fn(&[[u64; 2]], &mut [bool]) + Sync);

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub rounds: usize,
    pub threads: usize,
}

/// The result of `work`, and its nanoseconds for each of `count` items.
pub fn timed<R>(count: usize, work: impl FnOnce() -> R) -> (R, f64) {
    let start = Instant::now();
    let result = black_box(work());
    (result, start.elapsed().as_nanos() as f64 / count.max(1) as f64)
}

fn quantile(samples: &[f64], share: f64) -> Option<f64> {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = sorted.len().checked_sub(1)? as f64 * share;
    Some(f64::midpoint(sorted[place.floor() as usize], sorted[place.ceil() as usize]))
}

pub fn median(samples: &[f64]) -> Option<f64> {
    quantile(samples, 0.5)
}

/// Measures accuracy and time. Without any query, the record says why.
pub fn measure(contestant: &Contestant, queries: &Queries, timing: Timing) -> Result<Record> {
    let (filter, ranges) = (contestant.filter(), queries.ranges.as_slice());
    if ranges.is_empty() {
        let cause = queries.shortfall.as_deref().unwrap_or("there are no ranges");
        return Ok(Record::unmeasured(Status::Skipped, cause).or(&Record::accuracy(0, 0, 0, 0)));
    }
    let share = ranges.len().div_ceil(timing.threads);
    let (mut answers, mut wrong) = (vec![false; ranges.len()], vec![false; ranges.len()]);
    let mut pass = |answer: Answerer| {
        let shares = ranges.chunks(share).zip(answers.chunks_mut(share));
        let (_, ns) = timed(ranges.len(), || fan_out(shares, |(ranges, answers)| answer(ranges, answers)));
        wrong
            .iter_mut()
            .zip(answers.iter().zip(&queries.holds_key))
            .for_each(|(wrong, (answer, truth))| *wrong |= answer != truth);
        ns
    };

    let reference = Reference::new(filter.size_bytes())?;
    let steps = ranges.len().clamp(*REFERENCE_STEPS.start(), *REFERENCE_STEPS.end());
    let (mut single, mut batch, mut floor, mut query_like) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for round in 0..timing.rounds {
        single.push(pass(&|ranges, answers| filter.answer_each(ranges, answers)));
        if let Some(memento) = contestant.memento() {
            batch.push(pass(&|ranges, answers| memento.may_contain_batch(ranges, answers)));
        }
        let fresh =
            |part: usize| ((2 * round + part) * steps) as u64..((2 * round + part + 1) * steps) as u64;
        query_like.push(timed(steps, || reference.query_like(fresh(0))).1);
        floor.push(timed(steps, || reference.floor(fresh(1))).1);
    }

    let ratios: Vec<f64> =
        single.iter().zip(&query_like).map(|(single, reference)| single / reference).collect();
    let spread = || Some((quantile(&ratios, 0.75)? - quantile(&ratios, 0.25)?) / (2.0 * median(&ratios)?));
    let wrong_where = |holds| {
        wrong.iter().zip(&queries.holds_key).filter(|&(&wrong, &truth)| wrong && truth == holds).count()
            as u64
    };
    let empty = queries.holds_key.iter().filter(|&&holds| !holds).count() as u64;
    let times = Record {
        threads: Some(timing.threads as u64),
        note: queries.shortfall.clone(),
        fpr_bound: mean_bound(filter, queries),
        ns_per_query: median(&single),
        batch_ns_per_query: median(&batch),
        rounds: Some(timing.rounds as u64),
        floor_ns: median(&floor),
        reference_ns: median(&query_like),
        time_spread: spread(),
        ..latencies(filter, ranges)?
    };
    Ok(times.or(&Record::accuracy(ranges.len() as u64, empty, wrong_where(false), wrong_where(true))))
}

/// The filter's bound, averaged over the lengths of the empty ranges.
fn mean_bound(filter: &dyn RangeFilter, queries: &Queries) -> Option<f64> {
    let (mut sum, mut count, mut last) = (0.0, 0u64, (0, 0.0));
    for ([low, high], _) in queries.ranges.iter().zip(&queries.holds_key).filter(|(_, holds)| !**holds) {
        let length = (high - low).saturating_add(1);
        if length != last.0 {
            last = (length, filter.fpr_bound(length)?);
        }
        (sum, count) = (sum + last.1, count + 1);
    }
    (count > 0).then(|| sum / count as f64)
}

fn latencies(filter: &dyn RangeFilter, ranges: &[[u64; 2]]) -> Result<Record> {
    let (mut queries, mut clock) = (Histogram::<u64>::new(3)?, Histogram::<u64>::new(3)?);
    for &[low, high] in ranges.iter().take(LATENCY_QUERIES) {
        queries.record(timed(1, || filter.may_contain(low, high)).1 as u64)?;
    }
    (0..1000).try_for_each(|_| clock.record(timed(1, || ()).1 as u64))?;
    Ok(Record {
        p50_ns: Some(queries.value_at_quantile(0.5)),
        p99_ns: Some(queries.value_at_quantile(0.99)),
        p999_ns: Some(queries.value_at_quantile(0.999)),
        max_ns: Some(queries.max()),
        timer_overhead_ns: Some(clock.value_at_quantile(0.5)),
        ..Record::default()
    })
}

/// How many of `keys` the filter denies.
pub fn missing_keys(contestant: &Contestant, keys: &[u64]) -> u64 {
    use rayon::prelude::*;
    let missing = |keys: &[u64]| {
        let (points, mut answers) =
            (keys.iter().map(|&key| [key, key]).collect::<Vec<_>>(), vec![false; keys.len()]);
        match contestant.memento() {
            Some(memento) => memento.may_contain_batch(&points, &mut answers),
            None => contestant.filter().answer_each(&points, &mut answers),
        }
        answers.iter().filter(|&&found| !found).count() as u64
    };
    keys.par_chunks(4096).map(missing).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::baseline::Baseline;
    use crate::bench::workload::Truth;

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
        let broken =
            Contestant::Baseline { baseline: Baseline::Rsqf, filter: Box::new(OddOnly), bits_per_key: 1.0 };
        let queries = Truth::new(&[2, 3, 4]).answer((0..10).map(|key| [key, key]).collect());
        let record = measure(&broken, &queries, Timing { rounds: 2, threads: 3 }).unwrap();
        assert_eq!(
            (record.false_negatives, record.false_positives, record.fpr),
            (Some(2), Some(4), Some(4.0 / 7.0))
        );
        assert_eq!(missing_keys(&broken, &[2, 3, 4]), 2);
    }
}
