//! The one result type. Measurements arrive in [groups](groups) whose fields are required, and a record
//! is their flat form, as the JSON Lines files have it. CSV and every report derive from it.

mod file;
mod groups;
mod latency;
mod measures;
mod naming;
mod results;
mod rounds;
mod seeds;
pub mod statistics;
mod superseding;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use self::file::{Log, read};
pub use self::groups::{Accuracy, Growth, Size};
pub use self::latency::Latencies;
pub use self::measures::{Clock, MEASURES, Measure, Rule};
pub use self::results::{
    Build, Changes, Coverage, FieldSummary, Generation, Indexing, Inspection, LeftOut, RangeFile, Tuning,
    UnreadFile,
};
pub use self::rounds::{Samples, ratios_by_round, rounded};
pub use self::seeds::with_seeds_pooled;
pub use self::superseding::{without_replaced, without_superseded};

pub const SCHEMA: u32 = 1;

/// Declares [`Record`] with every field optional, and absent from JSON when it is.
macro_rules! record {
    ($($(#[$doc:meta])* $name:ident: $kind:ty,)*) => {
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        pub struct Record {
            $($(#[$doc])* #[serde(skip_serializing_if = "Option::is_none")] pub $name: Option<$kind>,)*
            /// Fields of later releases, which are passed through.
            #[serde(flatten)]
            pub other: Map<String, Value>,
        }

        /// The names of the fields in JSON.
        pub fn field_names() -> impl Iterator<Item = &'static str> {
            [$(stringify!($name)),*].into_iter().map(|name| name.trim_start_matches("r#"))
        }

        impl Record {
            /// This record, with what it lacks taken from `defaults`.
            pub fn or(self, defaults: &Record) -> Record {
                Record { $($name: self.$name.or_else(|| defaults.$name.to_owned()),)* other: self.other }
            }
        }
    };
}

record! {
    schema: u32,
    experiment: String,
    filter: String,
    /// The filter ran as another program.
    external: bool,
    /// What that program says of its version, such as its commit.
    external_version: String,
    dataset: String,
    keys: u64,
    key_type: String,
    key_bytes: u32,
    /// A number, or for times a length such as `1m`.
    resolution: Value,
    workload: String,
    /// The length of the ranges, or the greatest of mixed lengths.
    range: u64,
    range_min: u64,
    correlation: f64,
    seed: u64,
    /// All seeds of the plan's experiment, whose records reports show as one.
    seeds: Vec<u64>,
    threads: u64,
    /// The flags, or a plan's settings, that were given and have no field of their own.
    flags: String,
    status: Status,
    note: String,

    size_bytes: u64,
    bits_per_key: f64,
    budget_bits_per_key: f64,
    target_fpr: f64,
    outline_bits_per_key: f64,
    r#static: bool,
    /// The filter makes no error on its bins.
    exact: bool,
    growth: f64,
    /// What `--tune` chose.
    tuned_flags: String,
    fingerprint_bits: u32,
    memento_bits: u32,
    slots: u64,
    load_factor: f64,
    free_slots: u64,
    capacity: u64,
    expandable: bool,
    tables: u64,
    format_version: u32,
    /// Keys that a command inserted, deleted or rejuvenated, and those that it did not find.
    keys_changed: u64,
    keys_missing: u64,
    /// Inserts and deletes that are not folded into the tables yet.
    pending_keys: u64,
    /// Strings that were longer than `key_bytes`, and null cells.
    keys_cut: u64,
    keys_skipped: u64,

    /// Of an index: what it covers, what this run read, and what has changed since it was written.
    files: u64,
    zones: u64,
    exact_zones: u64,
    files_read: u64,
    stale_files: u64,
    /// Files that could not be read, and so are listed for every range.
    unread_files: u64,
    /// Those files, and why.
    unread: Vec<UnreadFile>,
    /// Zones that have rows which were not understood, and so are read for every range of some field.
    unsure_zones: u64,
    /// The earliest and the latest time of the logs' entries, and the same of those that have no year.
    time_span: [String; 2],
    yearless_span: [String; 2],
    /// What a run of `index` has read of its files, as they are stored.
    bytes_read: u64,
    fields: Vec<FieldSummary>,
    /// The files and folders that an index was given.
    paths: Vec<String>,
    /// The zones to expect in the answer for a range of length `range` although they hold no key of it.
    false_zones: f64,

    queries: u64,
    /// Of `queries`, those that hold no key: the denominator of `fpr`.
    empty_queries: u64,
    /// How many unrelated queries the empty ones are worth. Ranges close to each other err together.
    independent_queries: f64,
    false_positives: u64,
    false_negatives: u64,
    fpr: f64,
    fpr_low: f64,
    fpr_high: f64,
    /// What that interval holds 19 times in 20.
    fpr_covers: String,
    /// The extremes among the seeds of a pooled row.
    fpr_least: f64,
    fpr_greatest: f64,
    fpr_bound: f64,

    build_ns_per_key: f64,
    /// For choosing parameters from a sample of queries, apart from the build.
    tuning_ns_per_key: f64,
    ns_per_query: f64,
    batch_ns_per_query: f64,
    p50_ns: u64,
    p99_ns: u64,
    p999_ns: u64,
    max_ns: u64,
    /// Pairs of nanoseconds and the number of queries that took so long, over all rounds and threads.
    latency_histogram: Vec<[u64; 2]>,
    timer_overhead_ns: u64,
    rounds: u64,
    samples: Samples,
    /// A prefetched random read from an array of the filter's size, on as many threads, at the best of several prefetch distances.
    floor_ns: f64,
    /// The median of the rounds' batched times over the floor's.
    batch_floor_ratio: f64,
    /// How many times as fast as on one thread the batches or builds were in the same rounds, and the floor.
    thread_gain: f64,
    floor_thread_gain: f64,
    /// A read from that array whose address depends on the read before.
    latency_ns: f64,
    /// A fixed piece of work on that array, timed in the same rounds.
    reference_ns: f64,
    /// Half the interquartile range of the rounds' times over the reference's, as a fraction.
    time_spread: f64,
    /// The time over Memento's in rounds in which the two took turns: median, least and greatest.
    time_ratio: f64,
    time_ratio_low: f64,
    time_ratio_high: f64,
    /// The same medians for inserts and for deletes.
    insert_time_ratio: f64,
    delete_time_ratio: f64,

    stage: u32,
    expansions: u32,
    ns_per_insert: f64,
    batch_ns_per_insert: f64,
    ns_per_delete: f64,
    batch_ns_per_delete: f64,
    /// An insert or a query, while all threads do both under the region locks.
    mixed_ns_per_op: f64,
    peak_bits_per_key: f64,

    engine: String,
    empty_percent: f64,
    speedup: f64,
    pages_read: u64,
    unfiltered_pages_read: u64,
    unfiltered_ns_per_query: f64,
    insert_overhead_percent: f64,
    memory_bytes: u64,
    direct_io: bool,

    /// The experiment's heading, and the field along its plots' horizontal axis.
    title: String,
    axis: String,
    /// Identifies a plan's unit of work. Its last record has `job_done`.
    job: String,
    job_done: bool,
    /// A hash of the programs and the key file that the job ran with.
    inputs: String,
    shard: String,
    /// On the first record of a fresh run: the experiments whose earlier records no longer count.
    supersedes: Vec<String>,

    cpu: String,
    cores: u64,
    cpu_path: String,
    version: String,
    /// When the record was made, in UTC.
    date: String,
}

/// Why a record has no measurements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// It cannot be measured: no such data set, no empty ranges, too small a budget.
    Skipped,
    /// It crashed or ran out of time.
    Failed,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Skipped => "skipped",
            Self::Failed => "failed",
        }
    }
}

impl Record {
    pub fn unmeasured(status: Status, note: impl Into<String>) -> Self {
        Self { status: Some(status), note: Some(note.into()), ..Self::default() }
    }

    pub fn fields(&self) -> Map<String, Value> {
        match serde_json::to_value(self) {
            Ok(Value::Object(fields)) => fields,
            _ => unreachable!("a record is a JSON object"),
        }
    }

    pub fn to_json(&self) -> String {
        Value::Object(self.fields()).to_string()
    }
}

/// Groups in the order in which their keys first appear.
pub fn group_by<T, K: Eq + std::hash::Hash + Clone>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<(K, Vec<T>)> {
    let (mut groups, mut places) = (Vec::<(K, Vec<T>)>::new(), std::collections::HashMap::new());
    for item in items {
        let place = *places.entry(key(&item)).or_insert_with_key(|key| {
            groups.push((key.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}
