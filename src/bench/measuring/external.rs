//! Running a filter that is another program. `docs/external.md` has the protocol.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::sync::atomic::Ordering;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::scratch::{PROGRAM, kill_program};
use crate::bench::plans::job::{Job, Subject};
use crate::bench::workloads::queries::Queries;
use crate::filter::{Options, Target};
use crate::record::{Accuracy, Record, Size, Status};

/// The most that is read of a program's output.
const OUTPUT_BYTES: u64 = 1 << 20;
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
        let search = std::env::var_os("PATH").filter(|_| !program.contains('/')).unwrap_or_default();
        let places = [PathBuf::from(program)]
            .into_iter()
            .chain(std::env::split_paths(&search).map(|folder| folder.join(program)));
        let is_program = |path: &PathBuf| {
            fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
        };
        let found = places.filter(is_program).find_map(|path| std::path::absolute(path).ok());
        let program = found.ok_or_else(|| {
            format!("`{program}` is not an executable file; give the path of one, without arguments")
        })?;
        Ok(Self { name: name.into(), program })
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
        let outcome = external.execute(self, &arguments).and_then(|csv| parse(&csv, self));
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
        command.current_dir(&folder).stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log)?);
        // Built-in filters have huge pages, and this asks glibc's allocator for the same.
        if std::env::var_os(TUNABLES).is_none() {
            command.env(TUNABLES, "glibc.malloc.hugetlb=1");
        }
        let mut child = command.process_group(0).spawn().context("cannot start it")?;
        PROGRAM.store(child.id() as i32, Ordering::Relaxed);
        let (sender, ending) = mpsc::channel();
        std::thread::spawn(move || sender.send(child.wait()));
        let ended = ending.recv_timeout(call.timeout);
        kill_program();
        let Ok(status) = ended else {
            ending.recv()??;
            bail!("timed out after {} s", call.timeout.as_secs_f64());
        };
        let status = status?;
        if !status.success() {
            let said = read_start(&log).unwrap_or_default();
            bail!(
                "it ended with {status} {}",
                said.lines().last().unwrap_or("").chars().take(200).collect::<String>()
            );
        }
        read_start(&csv).context("it wrote no CSV file")
    }
}

fn read_start(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(OUTPUT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into())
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
        false_positives,
        false_negatives: number("false_neg")? as u64,
    }
    .into()))
}
