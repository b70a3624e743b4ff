//! Judging results against earlier ones.
//!
//! Size is exact. The false positive rate is a count, and is judged by a test on the two counts.
//! Time is judged relative to reference work timed in the same rounds, and only beyond the rounds'
//! own spread, so that a slow or noisy machine raises no false alarm.

use std::collections::HashMap;

use super::number::{rate, short};
use super::section::Section;
use super::{Grid, group_by};
use crate::record::{Record, Status, binomial_tail};

/// The chance that an unchanged rate is called a regression.
const SIGNIFICANCE: f64 = 1e-4;
/// With fewer rounds, the spread of a timing is unknown.
const LEAST_ROUNDS: u64 = 3;

/// Growth that is tolerated, as fractions.
#[derive(Clone, Copy, Debug)]
pub struct Thresholds {
    pub size: f64,
    pub fpr: f64,
    /// `None` leaves time unjudged.
    pub time: Option<f64>,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self { size: 0.01, fpr: 0.10, time: Some(0.40) }
    }
}

#[derive(Debug, PartialEq)]
pub struct Regression {
    pub benchmark: String,
    pub measure: &'static str,
    pub before: String,
    pub now: String,
}

#[derive(Debug, Default)]
pub struct Comparison {
    pub regressions: Vec<Regression>,
    benchmarks: usize,
    /// Benchmarks whose time could not be judged.
    untimed: usize,
}

impl Comparison {
    pub fn new(baseline: &[Record], current: &[Record], thresholds: Thresholds) -> Self {
        let mut comparison = Self::default();
        let now: HashMap<String, &Record> =
            current.iter().map(|record| (record.identity(), record)).collect();
        for (name, records) in
            group_by(baseline.iter().filter(|record| record.status.is_none()), |record| record.identity())
        {
            comparison.benchmarks += 1;
            match now.get(&name).filter(|record| record.status.is_none()) {
                Some(record) => comparison.judge(records[records.len() - 1], record, thresholds),
                None if now.get(&name).is_some_and(|record| record.status == Some(Status::Failed)) => {}
                None => comparison.fail(&name, "benchmark", "measured".into(), "missing".into()),
            }
        }
        for record in current {
            if record.status == Some(Status::Failed) {
                comparison.fail(&record.identity(), "status", "measured".into(), "failed".into());
            }
            if let Some(missed @ 1..) = record.false_negatives {
                comparison.fail(&record.identity(), "false negatives", "0".into(), missed.to_string());
            }
        }
        comparison
    }

    fn fail(&mut self, benchmark: &str, measure: &'static str, before: String, now: String) {
        self.regressions.push(Regression { benchmark: benchmark.into(), measure, before, now });
    }

    /// Fails a measure that was there before and is now missing or worse.
    fn check(
        &mut self,
        name: &str,
        measure: &'static str,
        values: [Option<f64>; 2],
        show: fn(f64) -> String,
        is_worse: impl Fn(f64, f64) -> bool,
    ) {
        if let [Some(before), now] = values
            && now.is_none_or(|now| is_worse(before, now))
        {
            self.fail(name, measure, show(before), now.map_or("missing".into(), show));
        }
    }

    fn judge(&mut self, before: &Record, now: &Record, thresholds: Thresholds) {
        let name = now.identity();
        let both = [before, now];
        self.check(&name, "bits per key", both.map(|record| record.bits_per_key), short, |before, now| {
            now > before * (1.0 + thresholds.size)
        });

        // Of all false positives in both runs, the current one should have its share by queries.
        let [queries_before, queries_now] =
            both.map(|record| record.empty_queries.or(record.queries).unwrap_or(0) as f64);
        self.check(&name, "FPR", both.map(|record| record.fpr), rate, |before, now| {
            let hits_before = (before.clamp(0.0, 1.0) * queries_before).round();
            let hits_now = (now.clamp(0.0, 1.0) * queries_now).round();
            let tolerated = queries_now * (1.0 + thresholds.fpr);
            now > before * (1.0 + thresholds.fpr)
                && binomial_tail(hits_now, hits_before + hits_now, tolerated / (tolerated + queries_before))
                    < SIGNIFICANCE
        });

        let Some(threshold) = thresholds.time.filter(|_| before.ns_per_query.is_some()) else { return };
        let is_timed =
            |record: &&Record| record.rounds >= Some(LEAST_ROUNDS) && record.reference_ns.is_some();
        // A bare architecture could be any chip.
        let is_named = !matches!(now.cpu.as_deref(), Some("aarch64" | "x86_64"));
        if !both.iter().all(is_timed) || before.cpu != now.cpu || !is_named {
            self.untimed += 1;
            return;
        }
        // The uncertainty of a median shrinks with the root of the rounds.
        let noise: f64 = both
            .iter()
            .map(|record| {
                2.0 * record.time_spread.unwrap_or(0.0) / (record.rounds.unwrap_or(1) as f64).sqrt()
            })
            .sum();
        let is_slower = |before: f64, now: f64| now > before * (1.0 + threshold + noise);
        let relative =
            |time: fn(&Record) -> Option<f64>| both.map(|record| Some(time(record)? / record.reference_ns?));
        self.check(
            &name,
            "query time over reference",
            relative(|record| record.ns_per_query),
            short,
            is_slower,
        );
        self.check(
            &name,
            "batched time over reference",
            relative(|record| record.batch_ns_per_query),
            short,
            is_slower,
        );
    }

    pub fn is_empty(&self) -> bool {
        self.benchmarks == 0
    }

    pub fn verdict(&self) -> String {
        let mut verdict =
            format!("{} regression(s) in {} benchmark(s)", self.regressions.len(), self.benchmarks);
        if self.untimed > 0 {
            verdict += &format!(
                "; time was not judged in {}, which have another CPU or under {LEAST_ROUNDS} rounds",
                self.untimed
            );
        }
        verdict
    }

    pub(super) fn section(&self) -> Section {
        let row = |found: &Regression| {
            vec![found.benchmark.clone(), found.measure.into(), found.before.clone(), found.now.clone()]
        };
        let columns = [("benchmark", false), ("measure", false), ("baseline", true), ("now", true)];
        let table = Grid {
            caption: "Regressions".into(),
            columns: columns.map(|(heading, numeric)| (heading.into(), numeric)).into(),
            rows: self.regressions.iter().map(row).collect(),
        };
        Section {
            title: "Against the baseline".into(),
            settings: self.verdict(),
            tables: Some(table).filter(|table| !table.rows.is_empty()).into_iter().collect(),
            ..Section::default()
        }
    }
}
