//! The one result type, and the JSON Lines files that hold it. CSV and every report derive from it.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use statrs::function::beta::beta_reg;

pub const SCHEMA: u32 = 1;
const MAX_LINE_BYTES: u64 = 1 << 20;
const MAX_RECORDS: usize = 200_000;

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

        pub const FIELDS: &[&str] = &[$(stringify!($name)),*];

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
    dataset: String,
    keys: u64,
    key_type: String,
    key_bytes: u32,
    workload: String,
    /// The length of the ranges, or the greatest of mixed lengths.
    range: u64,
    range_min: u64,
    correlation: f64,
    seed: u64,
    threads: u64,
    status: Status,
    note: String,

    size_bytes: u64,
    bits_per_key: f64,
    budget_bits_per_key: f64,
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

    queries: u64,
    /// Of `queries`, those that hold no key: the denominator of `fpr`.
    empty_queries: u64,
    false_positives: u64,
    false_negatives: u64,
    fpr: f64,
    fpr_low: f64,
    fpr_high: f64,
    fpr_bound: f64,

    build_ns_per_key: f64,
    ns_per_query: f64,
    batch_ns_per_query: f64,
    p50_ns: u64,
    p99_ns: u64,
    p999_ns: u64,
    max_ns: u64,
    timer_overhead_ns: u64,
    rounds: u64,
    /// A prefetched random read from an array of the filter's size.
    floor_ns: f64,
    /// A fixed piece of work on that array, timed in the same rounds.
    reference_ns: f64,
    /// Half the interquartile range of the rounds' times over the reference's, as a fraction.
    time_spread: f64,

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

    cpu: String,
    cores: u64,
    cpu_path: String,
    version: String,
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

    /// The accuracy fields, with the exact (Clopper-Pearson) 95% interval.
    pub fn accuracy(queries: u64, empty: u64, false_positives: u64, false_negatives: u64) -> Self {
        let rate = |value: f64| (empty > 0).then_some(value);
        let (low, high) = binomial_interval(false_positives as f64, empty as f64);
        Self {
            queries: Some(queries),
            empty_queries: Some(empty),
            false_positives: Some(false_positives),
            false_negatives: Some(false_negatives),
            fpr: rate(false_positives as f64 / empty as f64),
            fpr_low: rate(low),
            fpr_high: rate(high),
            ..Self::default()
        }
    }

    pub fn size(size_bytes: u64, keys: u64) -> Self {
        let bits_per_key = (keys > 0).then(|| size_bytes as f64 * 8.0 / keys as f64);
        Self { keys: Some(keys), size_bytes: Some(size_bytes), bits_per_key, ..Self::default() }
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

    /// What was run, apart from how it came out. Records of one benchmark agree in this.
    pub fn identity(&self) -> String {
        let mut parts = vec![
            self.experiment.clone(),
            Some(self.series()),
            self.engine.clone(),
            self.dataset.clone(),
            self.workload.clone(),
        ];
        let swept_width = self.memento_bits.filter(|_| self.axis.as_deref() == Some("memento_bits"));
        let numbers = [
            ("keys", self.keys.map(|keys| keys as f64)),
            ("range_min", self.range_min.map(|range| range as f64)),
            ("range", self.range.map(|range| range as f64)),
            ("correlation", self.correlation),
            ("budget", self.budget_bits_per_key),
            ("memento_bits", swept_width.map(f64::from)),
            ("threads", self.threads.filter(|_| self.workload.is_some()).map(|threads| threads as f64)),
            ("stage", self.stage.map(f64::from)),
            ("empty_percent", self.empty_percent),
        ];
        parts.extend(numbers.map(|(name, value)| Some(format!("{name}={}", value?))));
        parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    /// The filter's name in reports, which tells built-in from external.
    pub fn series(&self) -> String {
        let name = self.filter.as_deref().unwrap_or("unnamed");
        if self.external == Some(true) { format!("{name} (external)") } else { name.into() }
    }
}

/// The chance of `hits` or more in `trials` at the given rate.
pub fn binomial_tail(hits: f64, trials: f64, rate: f64) -> f64 {
    if hits < 1.0 { 1.0 } else { beta_reg(hits, (trials - hits).max(0.0) + 1.0, rate.clamp(0.0, 1.0)) }
}

fn binomial_interval(hits: f64, trials: f64) -> (f64, f64) {
    // The normal approximation is as good here, and the incomplete beta function converges slowly.
    if hits.min(trials - hits) > 10_000.0 {
        let (rate, error) = (hits / trials, 1.96 * (hits * (trials - hits) / trials).sqrt() / trials);
        return (rate - error, rate + error);
    }
    let rate_at = |hits: f64, chance: f64| {
        let halve = |(low, high): (f64, f64), _| {
            let middle = (low + high) / 2.0;
            if binomial_tail(hits, trials, middle) < chance { (middle, high) } else { (low, middle) }
        };
        (0..80).fold((0.0, 1.0), halve).0
    };
    (rate_at(hits, 0.025), if hits >= trials { 1.0 } else { rate_at(hits + 1.0, 0.975) })
}

/// Reads a results file. A line that an interrupted run left unfinished is passed to `warn`.
pub fn read(path: &Path, warn: impl Fn(&str)) -> Result<Vec<Record>> {
    let open = || -> Result<_> {
        if path == "-" {
            return parse(std::io::stdin().lock(), &warn);
        }
        let file = File::open(path).context("cannot open it; check the path, or write it with --results")?;
        parse(BufReader::new(file), |message| warn(&format!("results file {}: {message}", path.display())))
    };
    open().with_context(|| format!("results file {}", path.display()))
}

fn parse(mut reader: impl BufRead, warn: impl Fn(&str)) -> Result<Vec<Record>> {
    let (mut records, mut bytes) = (Vec::new(), Vec::new());
    for number in 1u64.. {
        bytes.clear();
        match reader
            .by_ref()
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut bytes)
            .context("cannot read it; name a file")? as u64
        {
            0 => break,
            MAX_LINE_BYTES => bail!(
                "line {number} is longer than the limit of {MAX_LINE_BYTES} bytes; name a file written by --results"
            ),
            _ => {}
        }
        let line = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).trim_ascii();
        match serde_json::from_slice::<Record>(line) {
            _ if line.is_empty() => {}
            Ok(record @ Record { schema: Some(1..=SCHEMA), .. }) => records.push(record),
            Ok(Record { schema: Some(schema), .. }) => {
                bail!("line {number} has schema {schema}, and this release reads {SCHEMA}; upgrade memento")
            }
            Err(error) if error.is_eof() && line.starts_with(b"{") => {
                warn(&format!("line {number} is cut short and is left out"))
            }
            Ok(_) => bail!(
                "line {number} has no `schema`, so it is not a record; name a file written by --results"
            ),
            Err(error) => bail!(
                "line {number} is not a record ({error}); remove it, or name a file written by --results"
            ),
        }
        ensure!(
            records.len() <= MAX_RECORDS,
            "it has more than the limit of {MAX_RECORDS} records; split it"
        );
    }
    Ok(records)
}

/// Keeps, of the records that plans made for one benchmark, only the last.
pub fn without_superseded(records: Vec<Record>) -> Vec<Record> {
    let (mut seen, mut finished) = (std::collections::HashSet::new(), std::collections::HashSet::new());
    let is_current = |record: &Record| {
        let Some(job) = record.job.clone() else { return true };
        let is_retried = record.status.is_some() && record.job_done.is_none() && finished.contains(&job);
        if record.job_done.is_some() {
            finished.insert(job.clone());
        }
        seen.insert((job, record.identity())) && !is_retried
    };
    let mut current: Vec<_> = records.into_iter().rev().filter(is_current).collect();
    current.reverse();
    current
}

/// A results file open for appending.
pub struct Log {
    file: File,
    path: PathBuf,
}

impl Log {
    /// Refuses a file that holds anything but records.
    pub fn open(path: &Path) -> Result<Self> {
        if path.is_file() {
            read(path, |_| ())?;
        }
        let file = File::options().read(true).append(true).create(true).open(path);
        let file = file.with_context(|| {
            format!(
                "results file {}: cannot write to it; check the folder and its permissions",
                path.display()
            )
        })?;
        Ok(Self { file, path: path.into() })
    }

    /// One write per record, so that shards can share a file. A torn last line is ended first.
    pub fn append(&mut self, record: &Record) -> Result<()> {
        let mut last = [b'\n'];
        let _ = self.file.seek(SeekFrom::End(-1)).and_then(|_| self.file.read(&mut last));
        let line = format!("{}{}\n", if last == [b'\n'] { "" } else { "\n" }, record.to_json());
        let written = self.file.write_all(line.as_bytes());
        written.with_context(|| {
            format!("results file {}: cannot write to it; free some disk space", self.path.display())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_published_values() {
        for (hits, trials, low, high) in [
            (0.0, 1e6, 0.0, 3.68887e-6),
            (5.0, 20.0, 0.086571, 0.491046),
            (100.0, 1e7, 8.13641e-6, 1.216267e-5),
            (10.0, 10.0, 0.691503, 1.0),
        ] {
            let found = binomial_interval(hits, trials);
            assert!(
                (found.0 - low).abs() <= 1e-4 * low && (found.1 - high).abs() <= 1e-4 * high,
                "{found:?}"
            );
        }
    }

    #[test]
    fn a_line_torn_anywhere_is_left_out_and_the_next_is_kept() {
        let record = Record {
            schema: Some(1),
            dataset: Some("é \"x\"\n".into()),
            external: Some(true),
            ..Record::accuracy(9, 9, 1, 0)
        };
        let line = record.to_json().into_bytes();
        for length in 1..line.len() {
            let file = [&line[..length], b"\n", &line].concat();
            assert_eq!(parse(&file[..], |_| ()).unwrap(), std::slice::from_ref(&record), "{length}");
        }
    }

    #[test]
    fn unknown_fields_pass_through() {
        let line = r#"{"schema":1,"keys":18446744073709551615,"later":[1]}"#;
        assert_eq!(parse(line.as_bytes(), |_| ()).unwrap()[0].to_json(), line);
    }
}
