//! Running a filter that is another program. `docs/external.md` has the protocol.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::program::{self, last_line, read_start};
use super::reference::Reference;
use crate::bench::plans::job::{Job, Subject};
use crate::bench::workloads::queries::Queries;
use crate::filter::{Options, Target};
use crate::record::{Accuracy, Record, Size, Status};

const TUNABLES: &str = "GLIBC_TUNABLES";

#[derive(Clone, Debug)]
pub struct External {
    pub name: String,
    pub program: PathBuf,
}

impl FromStr for External {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, program) =
            text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("write it as NAME=EXE")?;
        Ok(Self { name: name.into(), program: program::find(program.as_ref())? })
    }
}

/// The numbers of keys in the files `inserts` and `deletes`, and the keys to make room for.
#[derive(Clone, Copy)]
pub struct Changed {
    pub inserts: usize,
    pub deletes: usize,
    pub capacity: usize,
}

/// One run of a program on the files `keys`, `left`, `right` and `result` in a folder.
pub struct Call<'a> {
    pub folder: &'a Path,
    pub keys: usize,
    pub changed: Option<Changed>,
    pub queries: &'a Queries,
    pub timeout: Duration,
}

impl Call<'_> {
    /// A crash, a time-out or unreadable output gives a record that says so.
    pub fn of_job(&self, job: &Job, options: Options) -> Record {
        let (Subject::External(external, calling), Target::BitsPerKey(budget)) =
            (&job.subject, options.target)
        else {
            unreachable!("only programs are run, and those have a budget");
        };
        if self.queries.ranges.is_empty() || budget < calling.budget_less {
            let cause = self.queries.shortfall.as_deref().unwrap_or("the budget is less than its fixed part");
            return Record::unmeasured(Status::Skipped, cause);
        }
        let range_bits = options.covering_bits().to_string();
        let further = calling.arguments.iter().map(|argument| argument.replace("{range_bits}", &range_bits));
        let arguments: Vec<String> =
            [(budget - calling.budget_less).to_string()].into_iter().chain(further).collect();
        let outcome =
            external.execute(self, &arguments).and_then(|csv| parse(&csv, self)).and_then(|record| {
                // The array has the size that was asked for, so that a change of the program cannot move its time.
                let reference = Reference::new((budget * self.keys as f64 / 8.0) as u64)?;
                Ok(Record { reference_ns: Some(reference.time(self.queries.ranges.len())), ..record })
            });
        outcome.unwrap_or_else(|error| Record::unmeasured(Status::Failed, format!("{error:#}")))
    }
}

impl External {
    fn execute(&self, call: &Call, arguments: &[String]) -> Result<String> {
        let folder = std::path::absolute(call.folder)?;
        let csv = folder.join("out.csv");
        let log = folder.join("log");
        let _ = fs::remove_file(&csv);
        let mut command = Command::new(&self.program);
        command.args(arguments).arg("--keys").arg(folder.join("keys"));
        command
            .arg("--workload")
            .args(["left", "right", "result"].map(|name| folder.join(name)))
            .arg("--csv")
            .arg(&csv);
        if let Some(changed) = call.changed {
            command.arg("--inserts").arg(folder.join("inserts")).arg("--deletes").arg(folder.join("deletes"));
            command.arg("--capacity").arg(changed.capacity.to_string());
        }
        command.current_dir(&folder).stdout(Stdio::null()).stderr(fs::File::create(&log)?);
        // Built-in filters have huge pages, and this asks glibc's allocator for the same.
        if std::env::var_os(TUNABLES).is_none() {
            command.env(TUNABLES, "glibc.malloc.hugetlb=1");
        }
        let status = program::run(&mut command, call.timeout)?;
        ensure!(status.success(), "it ended with {status} {}", last_line(&log));
        read_start(&csv).context("it wrote no CSV file")
    }
}

/// Rates come from the counts: the template prints a rate of zero as 0.000001.
fn parse(csv: &str, call: &Call) -> Result<Record> {
    let Call { keys: key_count, changed, queries, .. } = *call;
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(csv.as_bytes());
    let header = reader.headers()?.clone();
    let row = reader.records().last().context("its CSV file has no row")??;
    let cell = |name: &str| header.iter().position(|column| column == name).and_then(|index| row.get(index));
    let number = |name: &str| {
        let value = cell(name)
            .and_then(|text| text.parse::<f64>().ok())
            .filter(|value| value.is_finite() && *value >= 0.0);
        value.with_context(|| format!("its CSV row has no number under `{name}`"))
    };
    let total = queries.ranges.len() as u64;
    let empty = queries.holds_key.iter().filter(|&&holds| !holds).count() as u64;
    let false_positives = number("false_positives")? as u64;
    ensure!(
        number("n_queries")? as u64 == total && false_positives <= empty,
        "its counts do not fit the {total} queries given"
    );
    // The template's times are whole milliseconds, so zero means too short to tell.
    let each = |milliseconds: f64, count: f64| (milliseconds > 0.0).then(|| milliseconds * 1e6 / count);
    let per_change = |name: &str, count: fn(Changed) -> usize| {
        changed
            .map(|changed| anyhow::Ok(each(number(name)?, count(changed) as f64)))
            .transpose()
            .map(Option::flatten)
    };
    let held = changed.map_or(key_count, |changed| key_count + changed.inserts - changed.deletes);
    let times = Record {
        external_version: cell("version").filter(|text| !text.is_empty()).map(String::from),
        ns_per_insert: per_change("insert_time", |changed| changed.inserts)?,
        ns_per_delete: per_change("delete_time", |changed| changed.deletes)?,
        threads: Some(1),
        note: queries.shortfall.clone(),
        build_ns_per_key: each(number("build_time")?, key_count as f64),
        tuning_ns_per_key: each(number("modelling_time").unwrap_or(0.0), key_count as f64),
        ns_per_query: each(number("query_time")?, total as f64),
        ..Size { bytes: number("size")? as u64, keys: held as u64 }.into()
    };
    Ok(times.or(&Accuracy {
        queries: total,
        empty,
        independent: queries.independent(queries.ranges.len()),
        false_positives,
        false_negatives: number("false_neg")? as u64,
    }
    .into()))
}
