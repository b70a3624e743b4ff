//! Running a filter that is another program, made on Grafite's benchmark template.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use wait_timeout::ChildExt;

use super::scratch::{PROGRAM, kill_program};
use crate::bench::workloads::queries::Queries;
use crate::record::{Accuracy, Record, Size, Status};
use std::os::unix::process::CommandExt;
use std::sync::atomic::Ordering;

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

impl External {
    /// Runs on the files `keys`, `left`, `right` and `result` in `folder`, which hold `key_count`
    /// keys and `queries`. A crash, a time-out or unreadable output gives a record that says so.
    pub fn run(
        &self,
        folder: &Path,
        arguments: &[String],
        key_count: usize,
        queries: &Queries,
        timeout: Duration,
    ) -> Record {
        let outcome =
            self.execute(folder, arguments, timeout).and_then(|csv| parse(&csv, key_count, queries));
        outcome.unwrap_or_else(|error| Record::unmeasured(Status::Failed, format!("{error:#}")))
    }

    fn execute(&self, folder: &Path, arguments: &[String], timeout: Duration) -> Result<String> {
        let folder = std::path::absolute(folder)?;
        let (csv, log) = (folder.join("out.csv"), folder.join("log"));
        let _ = fs::remove_file(&csv);
        let mut command = Command::new(&self.program);
        command.args(arguments).arg("--keys").arg(folder.join("keys"));
        command
            .arg("--workload")
            .args(["left", "right", "result"].map(|name| folder.join(name)))
            .arg("--csv")
            .arg(&csv);
        command.current_dir(&folder).stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log)?);
        // Built-in filters have huge pages, and this asks glibc's allocator for the same.
        if std::env::var_os(TUNABLES).is_none() {
            command.env(TUNABLES, "glibc.malloc.hugetlb=1");
        }
        let mut child = command.process_group(0).spawn().context("cannot start it")?;
        PROGRAM.store(child.id() as i32, Ordering::Relaxed);
        let ended = child.wait_timeout(timeout);
        kill_program();
        let Some(status) = ended? else {
            child.wait()?;
            bail!("timed out after {} s", timeout.as_secs_f64());
        };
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
fn parse(csv: &str, key_count: usize, queries: &Queries) -> Result<Record> {
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(csv.as_bytes());
    let header = reader.headers()?.clone();
    let row = reader.records().last().context("its CSV file has no row")??;
    let number = |name: &str| {
        let bin = header.iter().position(|column| column == name).and_then(|index| row.get(index));
        let value =
            bin.and_then(|bin| bin.parse::<f64>().ok()).filter(|value| value.is_finite() && *value >= 0.0);
        value.with_context(|| format!("its CSV row has no number under `{name}`"))
    };
    let (total, empty) =
        (queries.ranges.len() as u64, queries.holds_key.iter().filter(|&&holds| !holds).count() as u64);
    let false_positives = number("false_positives")? as u64;
    ensure!(
        number("n_queries")? as u64 == total && false_positives <= empty,
        "its counts do not fit the {total} queries given"
    );
    // Times are whole milliseconds, so zero means too short to tell.
    let each = |milliseconds: f64, count: f64| (milliseconds > 0.0).then(|| milliseconds * 1e6 / count);
    let times = Record {
        threads: Some(1),
        note: queries.shortfall.clone(),
        build_ns_per_key: each(number("build_time")?, key_count as f64),
        tuning_ns_per_key: each(number("modelling_time").unwrap_or(0.0), key_count as f64),
        ns_per_query: each(number("query_time")?, total as f64),
        ..Size { bytes: number("size")? as u64, keys: key_count as u64 }.into()
    };
    Ok(times.or(&Accuracy {
        queries: total,
        empty,
        false_positives,
        false_negatives: number("false_neg")? as u64,
    }
    .into()))
}
