//! The verdict on one measure of one benchmark.
//!
//! Sizes are exact. The false positive rate is exact too for the same keys, queries and seed, and is otherwise
//! judged by a test on the two counts. Times are judged only beyond the noise of their rounds, and all changes of
//! time here are logarithms of ratios.

use super::pairing::Pair;
use super::{Rounds, Thresholds, Verdict};
use crate::record::statistics::{binomial_tail, median, median_interval, quantile};
use crate::record::{Clock, Measure, Record, Rule, ratios_by_round};

/// The chance that an unchanged rate is called worse.
const RATE_CHANCE: f64 = 1e-4;
/// The chance that noise alone carries any of the times of paired rounds past its threshold.
const PAIRED_CHANCE: f64 = 0.05;
/// The noise of two runs, in standard errors of their difference.
const STANDARD_ERRORS: f64 = 2.5;
/// With fewer rounds, the noise of a time is unknown. It is then judged only if it has moved by this factor,
/// as one binary's single timings have differed thirteenfold.
const LEAST_ROUNDS: usize = 3;
const BEYOND_ANY_NOISE: f64 = 50.0;

const ONCE: &str = "timed in fewer than 3 rounds, or without their samples";
pub const TOO_FEW_ROUNDS: &str = "too few rounds";
const NOISY: &str = "too noisy";

pub struct Judged {
    pub verdict: Verdict,
    /// For a time, as shares: the change that was judged, and how far that may be off.
    pub change: Option<f64>,
    pub noise: Option<f64>,
}

impl From<Verdict> for Judged {
    fn from(verdict: Verdict) -> Self {
        Self { verdict, change: None, noise: None }
    }
}

/// `None` where there is nothing to say. `times` is the number of times that are being judged in all.
pub fn judge(
    pair: &Pair,
    measure: &Measure,
    thresholds: &Thresholds,
    rounds: Rounds,
    times: usize,
) -> Option<Judged> {
    let after = pair.after.filter(|record| record.status.is_none() || measure.rule == Rule::Zero);
    let values = [pair.before, after].map(|record| record.and_then(measure.get));
    let threshold = thresholds.of(measure, rounds);
    let is_repeat = |record: Option<&Record>| record.is_some_and(|record| record.repeats(measure));
    let verdict = match (values, measure.rule) {
        ([_, Some(missed)], Rule::Zero) if missed > 0.0 => Verdict::Worse,
        ([None, _], Rule::Zero) if after.is_some_and(|record| record.status.is_some()) => return None,
        ([None, None], _) => return None,
        ([None, Some(_)], _) if is_repeat(after) => return None,
        ([None, Some(_)], _) => Verdict::New,
        (_, Rule::Timed(_)) if after.is_some() && thresholds.ignore_time => {
            Verdict::Unjudged("times are ignored")
        }
        ([_, None], Rule::Timed(Clock::Percentile(_))) if after.is_some() => {
            Verdict::Unjudged("too few queries")
        }
        ([_, None], Rule::Timed(_)) if after.is_some_and(|record| record.external == Some(true)) => {
            Verdict::Unjudged("too short for the program's clock")
        }
        ([_, None], _) => Verdict::Missing,
        (_, Rule::Timed(_)) if pair.is_other_machine => Verdict::Unjudged("another machine"),
        ([Some(old), Some(new)], Rule::Timed(_)) => {
            let both = [pair.before?, after?];
            let judged = judge_time(measure, both, [old, new], threshold, rounds, times);
            // The record in whose rounds it was taken has the row.
            return Some(judged)
                .filter(|judged| judged.verdict != Verdict::Unjudged(ONCE) || !is_repeat(after));
        }
        ([Some(old), Some(new)], Rule::Rate) => judge_rate([pair.before?, after?], [old, new], threshold),
        ([Some(old), Some(new)], _) => judge_exactly([old, new], threshold),
    };
    Some(verdict.into())
}

fn judge_exactly([old, new]: [f64; 2], threshold: f64) -> Verdict {
    if new > old * (1.0 + threshold) {
        Verdict::Worse
    } else if old > new * (1.0 + threshold) {
        Verdict::Better
    } else {
        Verdict::Same
    }
}

fn judge_rate(both: [&Record; 2], rates: [f64; 2], threshold: f64) -> Verdict {
    // Another program may draw its hashes anew in each run.
    let draw = |record: &Record| {
        let seeds = record
            .seed
            .map(|seed| vec![seed])
            .or(record.seeds.clone())
            .filter(|_| record.external != Some(true));
        Some((seeds?, record.keys?, record.queries?, record.empty_queries))
    };
    let verdict = judge_exactly(rates, threshold);
    if verdict == Verdict::Same || draw(both[0]).is_some() && draw(both[0]) == draw(both[1]) {
        return verdict;
    }
    // Of the false positives of both runs, the one with the higher rate should have its share by queries.
    let queries = both.map(|record| {
        record.independent_queries.unwrap_or(record.empty_queries.or(record.queries).unwrap_or(0) as f64)
    });
    let hits = [0, 1].map(|side| (rates[side].clamp(0.0, 1.0) * queries[side]).round());
    let higher = usize::from(verdict == Verdict::Worse);
    let tolerated = queries[higher] * (1.0 + threshold);
    match binomial_tail(hits[higher], hits[0] + hits[1], tolerated / (tolerated + queries[1 - higher]))
        < RATE_CHANCE
    {
        true => verdict,
        false => Verdict::Unjudged("too few false positives"),
    }
}

/// The work that a time is set against, so that a slow spell of the machine cancels: its field and its value.
fn reference_of(record: &Record, measure: &Measure) -> Option<(&'static str, f64)> {
    let reference = match measure.clock()? {
        Clock::Ratio | Clock::Excess => None,
        _ if record.engine.is_some() && measure.field == "ns_per_query" => {
            Some(("unfiltered_ns_per_query", record.unfiltered_ns_per_query?))
        }
        _ => Some(("reference_ns", record.reference_ns?)),
    };
    reference.filter(|&(_, ns)| ns > 0.0)
}

fn costs(record: &Record, measure: &Measure) -> Vec<f64> {
    record.samples_of(measure.field).iter().map(|&value| measure.cost(value)).collect()
}

/// The standard error of the median of a time's rounds, from their quartiles.
fn standard_error(record: &Record, measure: &Measure, reference: Option<&str>) -> Option<f64> {
    /// For normal noise, the standard error of a median over half the interquartile range, times the root of the rounds.
    const OF_QUARTILES: f64 = 1.858;
    let mut samples = costs(record, measure);
    if let Some(reference) =
        reference.map(|field| record.samples_of(field)).filter(|all| all.len() == samples.len())
    {
        samples = ratios_by_round(&samples, reference);
    }
    let (spread, rounds) = match quantile(&samples, 0.25).zip(quantile(&samples, 0.75)) {
        Some((low, high)) => ((high / low).ln() / 2.0, samples.len()),
        // Records without samples have the spread of their queries.
        None if matches!(measure.field, "ns_per_query" | "batch_ns_per_query") => {
            (record.time_spread?, record.rounds? as usize)
        }
        None => return None,
    };
    (rounds >= LEAST_ROUNDS)
        .then(|| OF_QUARTILES * spread / (rounds as f64).sqrt())
        .filter(|error| error.is_finite())
}

/// The change between runs of their own, and the interval that its noise leaves.
fn change_apart(measure: &Measure, both: [&Record; 2], values: [f64; 2]) -> (f64, Option<[f64; 2]>) {
    let references = reference_of(both[0], measure).zip(reference_of(both[1], measure));
    let slowdown = references.map_or(1.0, |((_, old), (_, new))| new / old);
    let change = (measure.cost(values[1]) / measure.cost(values[0]) / slowdown).ln();
    let [old, new] =
        both.map(|record| standard_error(record, measure, references.map(|((field, _), _)| field)));
    let noise = old.zip(new).map(|(old, new)| STANDARD_ERRORS * old.hypot(new));
    (change, noise.map(|noise| [change - noise, change + noise]))
}

/// The median change of paired rounds, and an interval that allows for the number of times that are judged.
fn change_paired(measure: &Measure, both: [&Record; 2], times: usize) -> (f64, Option<[f64; 2]>) {
    let changes: Vec<f64> = ratios_by_round(&costs(both[1], measure), &costs(both[0], measure))
        .into_iter()
        .map(f64::ln)
        .collect();
    (median(&changes).unwrap_or(0.0), median_interval(&changes, PAIRED_CHANCE / times.max(1) as f64))
}

fn judge_time(
    measure: &Measure,
    both: [&Record; 2],
    values: [f64; 2],
    threshold: f64,
    rounds: Rounds,
    times: usize,
) -> Judged {
    let (change, interval) = match rounds {
        Rounds::Apart => change_apart(measure, both, values),
        Rounds::Paired => change_paired(measure, both, times),
    };
    let Some([low, high]) = interval.filter(|_| change.is_finite()) else {
        let cause = if rounds == Rounds::Paired { TOO_FEW_ROUNDS } else { ONCE };
        return match change.exp() {
            ratio if ratio >= BEYOND_ANY_NOISE.max(1.0 + threshold) => Verdict::Worse,
            ratio if ratio <= 1.0 / BEYOND_ANY_NOISE.max(1.0 + threshold) => Verdict::Better,
            _ => Verdict::Unjudged(cause),
        }
        .into();
    };
    // A percentile has the cost of the clock in it, and moves in the clock's steps.
    let clock = both[0].timer_overhead_ns.filter(|_| matches!(measure.clock(), Some(Clock::Percentile(_))));
    let tolerated = (threshold + clock.map_or(0.0, |ns| ns as f64 / values[0].max(1.0))).ln_1p();
    // Paired rounds are precise enough to show that a change exceeds the threshold. Others need only show that it
    // is real. Either way, the same means that twice the threshold is ruled out.
    let least = if rounds == Rounds::Paired { tolerated } else { 0.0 };
    let verdict = if change > tolerated && low > least {
        Verdict::Worse
    } else if change < -tolerated && high < -least {
        Verdict::Better
    } else if high <= 2.0 * tolerated && (change <= tolerated || rounds == Rounds::Paired) {
        Verdict::Same
    } else {
        Verdict::Unjudged(NOISY)
    };
    let sign = if measure.is_more_better { -1.0 } else { 1.0 };
    Judged {
        verdict,
        change: Some((sign * change).exp_m1()),
        noise: Some((high - change).max(change - low).exp_m1()),
    }
}
