//! The one table of measures. The gate, the tables, the plots, the trackers and the summary of a run all derive
//! from it, so none of them can leave out what another shows.

use super::Record;

/// How the gate judges a measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// Any value but zero fails.
    Zero,
    /// The same keys give the same value on any machine. It may grow by this share.
    Exact(Percent),
    /// The false positive rate, which is a count among the queries.
    Rate,
    /// Taken in every round, and judged beyond the rounds' noise.
    Timed(Clock),
    /// Work that is not ours, which other measures are set against. It is shown and not judged.
    Yardstick,
}

pub type Percent = u32;

/// What kind of time a measure is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// Of an operation, as the mean over a loop with no timer inside.
    Mean,
    /// Of single queries, by a timer around each. So many in a thousand took no longer.
    Percentile(u32),
    /// One time over another of the same rounds.
    Ratio,
    /// By how many percent one time exceeds another of the same rounds.
    Excess,
}

pub struct Measure {
    /// Its name in records, in `--threshold` and in verdicts.
    pub field: &'static str,
    /// Its heading in a table, and its label on an axis.
    pub heading: &'static str,
    pub label: &'static str,
    pub unit: &'static str,
    pub is_more_better: bool,
    pub rule: Rule,
    pub get: fn(&Record) -> Option<f64>,
    pub set: fn(&mut Record, f64),
}

macro_rules! measures {
    ($($field:ident: $heading:literal, $label:literal, $unit:literal, $better:ident, $rule:expr;)*) => {
        &[$(Measure {
            field: stringify!($field),
            heading: $heading,
            label: $label,
            unit: $unit,
            is_more_better: measures!(@$better),
            rule: $rule,
            get: |record| record.$field.map(|value| value as f64),
            set: |record, value| record.$field = Some(value as _),
        },)*]
    };
    (@less) => { false };
    (@more) => { true };
}

/// In the order of a table's columns.
pub static MEASURES: &[Measure] = {
    use self::Clock::*;
    use self::Rule::*;
    measures! {
        bits_per_key: "bits/key", "Bits per key", "bits/key", less, Exact(1);
        peak_bits_per_key: "peak bits/key", "Bits per key after a step", "bits/key", less, Exact(1);
        false_negatives: "false negatives", "False negatives", "false negatives", less, Zero;
        fpr: "FPR", "False positive rate", "false positives/query", less, Rate;
        fpr_bound: "bound", "Bound on the false positive rate", "false positives/query", less, Exact(10);
        ns_per_query: "query ns", "Query time (ns)", "ns", less, Timed(Mean);
        batch_ns_per_query: "batched ns", "Batched query time (ns)", "ns", less, Timed(Mean);
        p50_ns: "p50 ns", "Median latency (ns)", "ns", less, Timed(Percentile(500));
        p99_ns: "p99 ns", "99th percentile (ns)", "ns", less, Timed(Percentile(990));
        p999_ns: "p99.9 ns", "99.9th percentile (ns)", "ns", less, Timed(Percentile(999));
        build_ns_per_key: "build ns", "Build time per key (ns)", "ns", less, Timed(Mean);
        tuning_ns_per_key: "tuning ns", "Tuning time per key (ns)", "ns", less, Timed(Mean);
        ns_per_insert: "insert ns", "Insert time (ns)", "ns", less, Timed(Mean);
        batch_ns_per_insert: "batched insert ns", "Batched insert time (ns)", "ns", less, Timed(Mean);
        ns_per_delete: "delete ns", "Delete time (ns)", "ns", less, Timed(Mean);
        batch_ns_per_delete: "batched delete ns", "Batched delete time (ns)", "ns", less, Timed(Mean);
        mixed_ns_per_op: "mixed ns", "Insert or query time (ns)", "ns", less, Timed(Mean);
        unfiltered_ns_per_query: "unfiltered ns", "Query time of the tree alone (ns)", "ns", less, Yardstick;
        speedup: "speed-up", "Speed-up over the tree alone", "×", more, Timed(Ratio);
        pages_read: "pages read", "Pages read", "pages", less, Exact(10);
        unfiltered_pages_read: "unfiltered pages", "Pages read by the tree alone", "pages", less, Yardstick;
        insert_overhead_percent: "insert overhead", "Insert overhead (%)", "%", less, Timed(Excess);
    }
};

impl Measure {
    pub fn named(field: &str) -> Option<&'static Measure> {
        MEASURES.iter().find(|measure| measure.field == field)
    }

    pub fn judged() -> impl Iterator<Item = &'static Measure> {
        MEASURES.iter().filter(|measure| measure.rule != Rule::Yardstick)
    }

    pub fn clock(&self) -> Option<Clock> {
        if let Rule::Timed(clock) = self.rule { Some(clock) } else { None }
    }

    /// A value as a positive number that grows as the measure gets worse, so that two can be divided.
    pub fn cost(&self, value: f64) -> f64 {
        match self.clock() {
            Some(Clock::Excess) => 1.0 + value / 100.0,
            _ if self.is_more_better => 1.0 / value,
            _ => value,
        }
    }

    /// The median of the rounds' ratios to Memento's time, where a record has that for this measure.
    pub fn ratio_in_turns(&self, record: &Record) -> Option<f64> {
        match self.field {
            "ns_per_query" => record.time_ratio,
            "build_ns_per_key" if record.ns_per_query.is_none() => record.time_ratio,
            "ns_per_insert" => record.insert_time_ratio,
            "ns_per_delete" => record.delete_time_ratio,
            _ => None,
        }
    }
}
