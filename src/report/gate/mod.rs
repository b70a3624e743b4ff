//! The gate: judging results against earlier ones.
//!
//! [`pairing`] finds each benchmark's baseline, [`judging`] gives each of its measures a verdict, and [`output`]
//! shows the rows. Whatever could not be judged says so, and is never called the same.

mod judging;
mod output;
mod pairing;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use self::judging::{Judged, TOO_FEW_ROUNDS, judge};
use self::pairing::{Pair, pairs};
use crate::record::statistics::geometric_mean;
use crate::record::{Clock, Measure, Record, Rule, Status, with_seeds_pooled};

/// How the two sides' times were taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rounds {
    /// In runs of their own, each beside the reference work.
    #[default]
    Apart,
    /// In turns, so that each round of one side has its like on the other.
    Paired,
}

/// Growth that is tolerated, as shares. What is not given has its measure's default.
#[derive(Clone, Debug, Default)]
pub struct Thresholds {
    pub all: Option<f64>,
    pub time: Option<f64>,
    pub by_measure: HashMap<&'static str, f64>,
    pub ignore_time: bool,
}

impl Thresholds {
    fn of(&self, measure: &Measure, rounds: Rounds) -> f64 {
        let (shared, default) = match (measure.rule, rounds) {
            // The tail of the latencies has the machine's interruptions in it, which differ from run to run.
            (Rule::Timed(Clock::Percentile(990..)), Rounds::Apart) => (self.time.or(self.all), 1.00),
            (Rule::Timed(_), Rounds::Apart) => (self.time.or(self.all), 0.40),
            (Rule::Timed(_), Rounds::Paired) => (self.time.or(self.all), 0.05),
            (Rule::Exact(percent), _) => (self.all, f64::from(percent) / 100.0),
            _ => (self.all, 0.10),
        };
        self.by_measure.get(measure.field).copied().or(shared).unwrap_or(default)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Worse,
    Better,
    Same,
    New,
    Missing,
    /// With the cause.
    Unjudged(&'static str),
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::Worse => "worse",
            Self::Better => "better",
            Self::Same => "same",
            Self::New => "new",
            Self::Missing => "missing",
            Self::Unjudged(_) => "unjudged",
        }
    }

    /// Why it could not be judged, if it could not.
    fn cause(self) -> Option<&'static str> {
        if let Self::Unjudged(cause) = self { Some(cause) } else { None }
    }

    pub fn fails(self) -> bool {
        matches!(self, Self::Worse | Self::Missing)
    }
}

/// One measure of one benchmark.
pub struct Row {
    pub benchmark: String,
    /// `None` for the row that says that a benchmark has failed, or that it has nothing to judge.
    pub measure: Option<&'static Measure>,
    pub before: Option<f64>,
    pub after: Option<f64>,
    /// The change of a time that was judged: over the reference work, or the median of the paired rounds.
    pub judged_change: Option<f64>,
    /// How far that may be off, as a share.
    pub noise: Option<f64>,
    pub verdict: Verdict,
}

impl Row {
    fn new(benchmark: &str, measure: Option<&'static Measure>, verdict: Verdict) -> Self {
        Self {
            benchmark: benchmark.into(),
            measure,
            before: None,
            after: None,
            judged_change: None,
            noise: None,
            verdict,
        }
    }

    pub fn field(&self) -> &'static str {
        self.measure.map_or("status", |measure| measure.field)
    }

    pub fn change(&self) -> Option<f64> {
        let (before, after) = (self.before?, self.after?);
        Some(if before == after { 0.0 } else { after / before - 1.0 }).filter(|change| change.is_finite())
    }

    fn clock(&self) -> Option<Clock> {
        self.measure?.clock()
    }
}

pub struct Comparison {
    pub rows: Vec<Row>,
    /// The baseline's benchmarks that were measured.
    benchmarks: usize,
    rounds: Rounds,
    /// Whether a time that could not be judged fails too.
    pub is_strict: bool,
}

impl Comparison {
    pub fn new(baseline: &[Record], current: &[Record], thresholds: &Thresholds, rounds: Rounds) -> Self {
        let [baseline, current] = [baseline, current].map(with_seeds_pooled);
        let pairs = pairs(&baseline, &current);
        let is_timed =
            |record: &Record, measure: &Measure| measure.clock().is_some() && (measure.get)(record).is_some();
        let timed = |record: &Record| Measure::judged().filter(|measure| is_timed(record, measure)).count();
        let times =
            pairs.iter().filter_map(|pair| pair.after.filter(|_| pair.before.is_some())).map(timed).sum();
        let judge = |pair: &Pair, measure: &'static Measure| judge(pair, measure, thresholds, rounds, times);
        let mut rows: Vec<Row> = pairs.iter().flat_map(|pair| rows_of(pair, judge)).collect();
        // A later record of the same benchmark does not undo a false negative or a failure.
        let judged: std::collections::HashSet<_> =
            pairs.iter().filter_map(|pair| pair.after.map(std::ptr::from_ref)).collect();
        for record in current.iter().filter(|&record| !judged.contains(&std::ptr::from_ref(record))) {
            let earlier =
                Pair { name: record.benchmark(), before: None, after: Some(record), is_other_machine: false };
            rows.extend(rows_of(&earlier, judge).into_iter().filter(|row| row.verdict.fails()));
        }
        Self {
            rows,
            benchmarks: pairs.iter().filter(|pair| pair.before.is_some()).count(),
            rounds,
            is_strict: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.benchmarks == 0
    }

    pub fn failures(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| row.verdict.fails())
    }

    fn unjudged_times(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| row.clock().is_some() && matches!(row.verdict, Verdict::Unjudged(_)))
    }

    pub fn has_passed(&self) -> bool {
        self.failures().next().is_none() && !(self.is_strict && self.unjudged_times().next().is_some())
    }

    /// Whether every mean time had rounds enough to have its noise reckoned.
    pub fn has_timed_enough(&self) -> bool {
        self.rows.iter().all(|row| row.verdict != Verdict::Unjudged(TOO_FEW_ROUNDS))
    }

    /// Whether more rounds would hardly change which mean times are named as worse.
    pub fn is_settled(&self) -> bool {
        let is_open =
            |row: &Row| row.clock() == Some(Clock::Mean) && matches!(row.verdict, Verdict::Unjudged(_));
        let named: Vec<&str> = self.failures().map(Row::field).collect();
        self.rows.iter().all(|row| !is_open(row) || named.contains(&row.field()))
    }

    /// The geometric mean of the changes of the mean times that were judged, of one measure or of all, and their number.
    fn mean_change(&self, field: Option<&str>) -> Option<(f64, usize)> {
        let counts =
            |row: &&Row| row.clock() == Some(Clock::Mean) && field.is_none_or(|field| row.field() == field);
        let ratios: Vec<f64> =
            self.rows.iter().filter(counts).filter_map(|row| Some(1.0 + row.judged_change?)).collect();
        Some((geometric_mean(ratios.iter().copied())? - 1.0, ratios.len()))
    }
}

fn rows_of(pair: &Pair, judge: impl Fn(&Pair, &'static Measure) -> Option<Judged>) -> Vec<Row> {
    let has_failed = pair.after.is_some_and(|record| record.status == Some(Status::Failed));
    let mut rows = Vec::from_iter(has_failed.then(|| Row::new(&pair.name, None, Verdict::Worse)));
    for measure in Measure::judged().filter(|measure| !has_failed || measure.rule == Rule::Zero) {
        let Some(Judged { verdict, change, noise }) = judge(pair, measure) else { continue };
        let [before, after] = [pair.before, pair.after].map(|record| record.and_then(measure.get));
        rows.push(Row {
            before,
            after,
            judged_change: change,
            noise,
            ..Row::new(&pair.name, Some(measure), verdict)
        });
    }
    if rows.is_empty() && pair.before.is_some() {
        let is_there = pair.after.is_some_and(|record| record.status.is_none());
        let verdict = if is_there { Verdict::Unjudged("it has no measure") } else { Verdict::Missing };
        rows.push(Row::new(&pair.name, None, verdict));
    }
    rows
}
