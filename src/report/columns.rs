//! What tables can show. A column appears where some record has a value for it.

use super::number::{count, grouped, rate, short};
use crate::record::{Clock, MEASURES, Measure, Record, Rule};

/// Something that a benchmark was asked to do, and by which records differ.
pub struct Setting {
    /// As a plan's `axis` names it.
    pub field: &'static str,
    pub heading: &'static str,
    pub text: fn(&Record) -> Option<String>,
}

pub static SETTINGS: [Setting; 15] = [
    Setting { field: "machine", heading: "machine", text: |r| Some(r.machine_name()) },
    Setting { field: "engine", heading: "engine", text: |r| r.engine.clone() },
    Setting { field: "dataset", heading: "data set", text: |r| r.dataset.clone() },
    Setting { field: "workload", heading: "workload", text: |r| r.workload.clone() },
    Setting {
        field: "range",
        heading: "range",
        text: |r| Some(r.range_min.map(|min| format!("{min}..")).unwrap_or_default() + &r.range?.to_string()),
    },
    Setting { field: "correlation", heading: "correlation", text: |r| Some(r.correlation?.to_string()) },
    Setting { field: "bits_per_key", heading: "budget", text: |r| Some(r.budget_bits_per_key?.to_string()) },
    Setting {
        field: "memento_bits",
        heading: "memento bits",
        text: |r| Some(r.memento_bits.filter(|_| r.axis.as_deref() == Some("memento_bits"))?.to_string()),
    },
    Setting {
        field: "variant",
        heading: "asked",
        text: |r| Some(r.variant()).filter(|asked| !asked.is_empty()),
    },
    Setting { field: "flags", heading: "flags", text: |r| r.flags.clone().filter(|flags| !flags.is_empty()) },
    Setting { field: "seed", heading: "seed", text: |r| Some(r.seed?.to_string()) },
    Setting { field: "threads", heading: "threads", text: |r| Some(r.threads?.to_string()) },
    Setting { field: "stage", heading: "stage", text: |r| Some(r.stage?.to_string()) },
    Setting { field: "keys", heading: "keys", text: |r| r.keys.map(count) },
    Setting { field: "empty_percent", heading: "empty %", text: |r| Some(r.empty_percent?.to_string()) },
];

/// A value of a measure, with as many digits as mean something.
pub fn shown(measure: &Measure, value: f64) -> String {
    match (measure.unit, measure.clock()) {
        ("bits/key", _) => format!("{value:.2}"),
        ("false positives/query", _) if value != 0.0 => rate(value),
        (_, Some(Clock::Ratio)) => times_as(value),
        (_, Some(Clock::Excess)) => format!("{value:+.1}%"),
        ("ns", None | Some(Clock::Mean)) => short(value),
        _ => grouped(value.round() as u64),
    }
}

pub fn times_as(ratio: f64) -> String {
    format!("{}×", short(ratio))
}

/// A rate or a mean time over Memento's under the same settings: round by round, where the two took turns.
pub fn over_memento(measure: &Measure, record: &Record, memento: Option<&Record>) -> Option<f64> {
    let value =
        (measure.get)(record).filter(|_| matches!(measure.rule, Rule::Rate | Rule::Timed(Clock::Mean)))?;
    let ratio = measure.ratio_in_turns(record).or_else(|| Some(value / (measure.get)(memento?)?));
    ratio.filter(|&ratio| ratio > 0.0 && ratio.is_finite())
}

fn from_to(low: Option<f64>, high: Option<f64>, show: fn(f64) -> String) -> Option<String> {
    Some(format!("{} to {}", show(low?), show(high?)))
}

/// The least and the greatest of the rounds' time ratios, if there were several rounds.
fn ratio_by_round(record: &Record) -> Option<String> {
    from_to(record.time_ratio_low.filter(|_| record.rounds > Some(1)), record.time_ratio_high, short)
}

/// A column that explains a measure: the measure's field, the heading, and the text.
type Companion = (&'static str, &'static str, fn(&Record) -> Option<String>);

const COMPANIONS: [Companion; 8] = [
    ("fpr", "95% interval", |r| match r.fpr_low? {
        0.0 => Some(format!("< {}", rate(r.fpr_high?))),
        low => from_to(Some(low), r.fpr_high, rate),
    }),
    ("fpr", "over the seeds", |r| from_to(r.fpr_least, r.fpr_greatest, rate)),
    ("ns_per_query", "its ratio by round", |r| ratio_by_round(r).filter(|_| r.ns_per_query.is_some())),
    ("batch_ns_per_query", "batched over floor", |r| r.batch_floor_ratio.map(times_as)),
    ("build_ns_per_key", "its ratio by round", |r| ratio_by_round(r).filter(|_| r.ns_per_query.is_none())),
    ("mixed_ns_per_op", "gain over one thread", |r| r.thread_gain.map(times_as)),
    ("mixed_ns_per_op", "floor's gain", |r| r.floor_thread_gain.map(times_as)),
    ("insert_overhead_percent", "status", |r| Some(r.status?.name().into())),
];

/// The headings of all measures, each followed by those of the columns that explain it.
pub fn headings() -> impl Iterator<Item = &'static str> {
    MEASURES.iter().flat_map(|measure| {
        [measure.heading].into_iter().chain(companions(measure).map(|(_, heading, _)| heading))
    })
}

/// A record's cells under those. `memento` is Memento's record under the same settings, for another filter.
pub fn cells<'a>(record: &'a Record, memento: Option<&'a Record>) -> impl Iterator<Item = Option<String>> {
    let cell = move |measure: &Measure| {
        let value = (measure.get)(record).filter(|&value| measure.rule != Rule::Zero || value > 0.0)?;
        let ratio = over_memento(measure, record, memento).map(|ratio| format!(" ({})", times_as(ratio)));
        Some(shown(measure, value) + &ratio.unwrap_or_default())
    };
    MEASURES.iter().flat_map(move |measure| {
        [cell(measure)].into_iter().chain(companions(measure).map(move |(.., text)| text(record)))
    })
}

fn companions(measure: &'static Measure) -> impl Iterator<Item = Companion> {
    COMPANIONS.into_iter().filter(|(field, ..)| *field == measure.field)
}
