//! What tables can show. A column appears where some record has a value for it.

use super::number::{count, grouped, rate, short};
use crate::record::Record;

/// Something that a benchmark was asked to do, and by which records differ.
pub struct Setting {
    /// As a plan's `axis` names it.
    pub field: &'static str,
    pub heading: &'static str,
    pub text: fn(&Record) -> Option<String>,
}

pub static SETTINGS: [Setting; 11] = [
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
    Setting { field: "threads", heading: "threads", text: |r| Some(r.threads?.to_string()) },
    Setting { field: "stage", heading: "stage", text: |r| Some(r.stage?.to_string()) },
    Setting { field: "keys", heading: "keys", text: |r| r.keys.map(count) },
    Setting { field: "empty_percent", heading: "empty %", text: |r| Some(r.empty_percent?.to_string()) },
];

/// Something measured. The second record is Memento's under the same settings, for another filter.
pub struct Column {
    pub heading: &'static str,
    pub text: fn(&Record, Option<&Record>) -> Option<String>,
}

/// A rate of zero only says that the true one is below its interval's upper end.
pub fn fpr(record: &Record) -> Option<String> {
    let fpr = record.fpr?;
    Some(record.fpr_high.filter(|_| fpr == 0.0).map_or_else(|| rate(fpr), |high| format!("< {}", rate(high))))
}

pub fn ratio(ours: Option<f64>, memento: Option<f64>) -> Option<String> {
    let ours = ours.filter(|&value| value > 0.0)?;
    let memento = memento.filter(|&value| value > 0.0)?;
    Some(format!("{}×", short(ours / memento)))
}

/// The value, with its ratio to Memento's where there is one.
fn compared(
    record: &Record,
    memento: Option<&Record>,
    value: fn(&Record) -> Option<f64>,
    text: Option<String>,
) -> Option<String> {
    Some(
        text?
            + &ratio(value(record), memento.and_then(value))
                .map(|ratio| format!(" ({ratio})"))
                .unwrap_or_default(),
    )
}

fn time(record: &Record, memento: Option<&Record>, value: fn(&Record) -> Option<f64>) -> Option<String> {
    compared(record, memento, value, value(record).map(short))
}

/// The median ratio of the rounds that two filters took in turns, and its extremes.
fn round_by_round(record: &Record) -> Option<String> {
    let extremes = record.time_ratio_low.zip(record.time_ratio_high).filter(|(low, high)| low < high);
    let spread = extremes.map(|(low, high)| format!(" ({} to {})", short(low), short(high)));
    Some(ratio(record.time_ratio, Some(1.0))? + &spread.unwrap_or_default())
}

/// A time, with the median of its ratios to Memento's in the same rounds.
fn in_turns(time: Option<f64>, ratio: Option<f64>) -> Option<String> {
    Some(format!("{} ({}×)", short(time?), short(ratio?)))
}

pub static COLUMNS: [Column; 26] = [
    Column { heading: "bits/key", text: |r, _| Some(format!("{:.2}", r.bits_per_key?)) },
    Column { heading: "peak bits/key", text: |r, _| Some(format!("{:.2}", r.peak_bits_per_key?)) },
    Column {
        heading: "false negatives",
        text: |r, _| r.false_negatives.filter(|&count| count > 0).map(grouped),
    },
    Column { heading: "FPR", text: |r, memento| compared(r, memento, |r| r.fpr, fpr(r)) },
    Column {
        heading: "95% interval",
        text: |r, _| Some(format!("{} to {}", rate(r.fpr_low.filter(|&low| low > 0.0)?), rate(r.fpr_high?))),
    },
    Column { heading: "bound", text: |r, _| r.fpr_bound.map(rate) },
    Column {
        heading: "query ns",
        text: |r, memento| time(r, memento.filter(|_| r.time_ratio.is_none()), |r| r.ns_per_query),
    },
    Column { heading: "batched ns", text: |r, _| r.batch_ns_per_query.map(short) },
    Column { heading: "batched over floor", text: |r, _| ratio(r.batch_floor_ratio, Some(1.0)) },
    Column { heading: "gain over one thread", text: |r, _| ratio(r.thread_gain, Some(1.0)) },
    Column { heading: "floor's gain", text: |r, _| ratio(r.floor_thread_gain, Some(1.0)) },
    Column {
        heading: "p99 ns",
        text: |r, _| r.p99_ns.filter(|_| r.stage.is_none()).map(|ns| ns.to_string()),
    },
    Column {
        heading: "build ns",
        text: |r, memento| {
            time(r, memento.filter(|_| r.time_ratio.is_none() || r.workload.is_some()), |r| {
                r.build_ns_per_key.filter(|_| r.stage.is_none())
            })
        },
    },
    Column {
        heading: "tuning ns",
        text: |r, _| r.tuning_ns_per_key.filter(|_| r.stage.is_none()).map(short),
    },
    Column { heading: "time over memento's", text: |r, _| round_by_round(r) },
    Column {
        heading: "insert ns",
        text: |r, memento| {
            in_turns(r.ns_per_insert, r.insert_time_ratio).or_else(|| time(r, memento, |r| r.ns_per_insert))
        },
    },
    Column { heading: "batched insert ns", text: |r, _| r.batch_ns_per_insert.map(short) },
    Column {
        heading: "delete ns",
        text: |r, _| in_turns(r.ns_per_delete, r.delete_time_ratio).or(r.ns_per_delete.map(short)),
    },
    Column { heading: "batched delete ns", text: |r, _| r.batch_ns_per_delete.map(short) },
    Column { heading: "mixed ns", text: |r, _| r.mixed_ns_per_op.map(short) },
    Column { heading: "unfiltered ns", text: |r, _| r.unfiltered_ns_per_query.map(short) },
    Column { heading: "speed-up", text: |r, _| Some(format!("{}×", short(r.speedup?))) },
    Column { heading: "pages read", text: |r, _| r.pages_read.map(grouped) },
    Column { heading: "unfiltered pages", text: |r, _| r.unfiltered_pages_read.map(grouped) },
    Column { heading: "insert overhead", text: |r, _| Some(format!("{:+.1}%", r.insert_overhead_percent?)) },
    Column { heading: "status", text: |r, _| Some(r.status?.name().into()) },
];
