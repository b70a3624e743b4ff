//! `locate --rows`: the matching rows of the candidates, in the order of their files, or for logs of their times.
//!
//! [`jobs`] run side by side, a wave at a time. What they find waits in memory only up to a budget, and
//! beyond that in a temporary file.

mod in_time;
mod jobs;
mod runs;

use std::collections::BTreeMap;
use std::io::{self, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;

use self::jobs::{Job, JobPart, is_intact};
use super::json::path_fields;
use super::{Candidate, partitions};
use crate::index::Index;
use crate::keys::Part;
use crate::report::number::counted;
use crate::scan::{Conditions, Row, RowText, Scan, Scanner, Verdict};
use crate::source::{Bytes, Flaw, Span, Stamp, Unread};
use crate::terminal::{say, warn};

/// The rows that all the jobs of a wave may keep in memory.
const WAITING_BYTES: usize = 64 << 20;
/// A job that reads more has all threads to itself, and its rows do not wait.
const LARGE_JOB_BYTES: u64 = 8 << 20;
/// A job that reads so much is worth the clearing of a huge page.
const HUGE_HEAP_JOB_BYTES: u64 = 1 << 19;
const JOBS_PER_THREAD: usize = 16;
pub const NO_ROOM: &str = "cannot keep rows in a temporary file; check TMPDIR, and free some space there";

pub struct RowSearch<'a> {
    pub index: &'a Index,
    pub scanner: &'a Scanner,
    pub conditions: Conditions,
    pub with_path: bool,
    /// Each row is the field `row` of an object that has its `path`.
    pub as_objects: bool,
    /// The time near which entries without a year are put, in nanoseconds.
    pub near: Option<i64>,
    pub findings: Mutex<BTreeMap<PathBuf, Finding>>,
}

/// What is to be said of a file, the gravest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Finding {
    /// It was not read to its end, so rows may be missing.
    Incomplete(String),
    Unread(String),
    Skipped(String),
}

/// How the rows of one file are printed.
struct Frame {
    start: Vec<u8>,
    end: String,
    as_objects: bool,
    /// The members for its partitions, by their names. The first Parquet row removes those that it has itself.
    partitions: Vec<(String, String)>,
    is_settled: bool,
}

impl Frame {
    fn write(&mut self, row: RowText, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.start)?;
        match row {
            RowText::Text(text) if self.as_objects => {
                write!(out, "{}", serde_json::Value::from(String::from_utf8_lossy(text)))?;
                if !self.partitions.is_empty() {
                    let members: Vec<&str> = self.partitions.iter().map(|(_, member)| &**member).collect();
                    write!(out, ",\"partitions\":{{{}}}", members.join(","))?;
                }
            }
            RowText::Json(json @ [members @ .., b'}']) if !self.partitions.is_empty() => {
                if !std::mem::replace(&mut self.is_settled, true) {
                    let own: BTreeMap<String, serde::de::IgnoredAny> = serde_json::from_slice(json)?;
                    self.partitions.retain(|(name, _)| !own.keys().any(|own| own.eq_ignore_ascii_case(name)));
                }
                out.write_all(members)?;
                self.partitions.iter().try_for_each(|(_, member)| write!(out, ",{member}"))?;
                out.write_all(b"}")?;
            }
            RowText::Text(bytes) | RowText::Json(bytes) => out.write_all(bytes)?,
        }
        out.write_all(self.end.as_bytes())
    }
}

impl RowSearch<'_> {
    /// Prints all that it can, then names the files that it could not read, and fails if rows may be missing.
    pub fn write_all(self, files: &[Candidate], out: &mut (dyn Write + Send)) -> Result<()> {
        let jobs: Vec<Job> = files.par_iter().flat_map_iter(jobs::of).collect();
        match &self.scanner.clock {
            Some(clock) => in_time::write(&self, clock, &jobs, out),
            None => self.write_in_turn(&jobs, out),
        }?;
        out.flush()?;
        let mut incomplete = 0;
        for (path, finding) in self.findings.into_inner().unwrap_or_else(PoisonError::into_inner) {
            let path = path.display();
            match finding {
                Finding::Incomplete(words) => {
                    say(&format!("error: key file {path}: {words}"));
                    incomplete += 1;
                }
                Finding::Unread(words) => warn(&format!("file {path}: {words}")),
                Finding::Skipped(words) => warn(&format!("file {path}: {words}; such lines are skipped")),
            }
        }
        ensure!(
            incomplete == 0,
            "{} could not be read to the end, so rows may be missing; all others are printed",
            counted(incomplete, "file")
        );
        Ok(())
    }

    fn write_in_turn(&self, mut jobs: &[Job], out: &mut dyn Write) -> Result<()> {
        let most = JOBS_PER_THREAD * rayon::current_num_threads();
        let is_small = |job: &&Job| job.bytes <= LARGE_JOB_BYTES;
        while let Some(wave) = jobs.split_off(..jobs.iter().take(most).take_while(is_small).count().max(1)) {
            let write = |job: &Job, out: &mut dyn Write| {
                let mut frame = self.frame(job.candidate);
                self.run(job, &mut |row| Ok(frame.write(row.text, out)?))
            };
            if let [only] = wave {
                write(only, out)?;
                continue;
            }
            let spooled = |job| {
                let mut rows = io::BufWriter::new(tempfile::spooled_tempfile(WAITING_BYTES / most));
                write(job, &mut rows).and_then(|()| Ok(rows.into_inner()?)).context(NO_ROOM)
            };
            for rows in wave.par_iter().with_max_len(1).map(spooled).collect::<Vec<_>>() {
                let mut rows = rows?;
                rows.rewind()?;
                io::copy(&mut rows, out)?;
            }
        }
        Ok(())
    }

    fn frame(&self, candidate: &Candidate) -> Frame {
        let (start, end) = match (self.as_objects, self.with_path) {
            (true, _) => (format!("{{{},\"row\":", path_fields(&candidate.path)).into_bytes(), "}\n"),
            (false, true) => ([candidate.path.as_os_str().as_bytes(), b":"].concat(), "\n"),
            (false, false) => (Vec::new(), "\n"),
        };
        let partitions = partitions::of(&candidate.file.path, &self.index.path)
            .into_iter()
            .map(|own| (own.name.clone(), own.member()));
        Frame {
            start,
            end: end.into(),
            as_objects: self.as_objects,
            partitions: partitions.collect(),
            is_settled: false,
        }
    }

    /// Shows `visit` the rows of a job, and notes what is to be said of its file.
    fn run(&self, job: &Job, visit: &mut dyn FnMut(Row) -> Result<()>) -> Result<()> {
        let Candidate { path, file, .. } = job.candidate;
        if job.bytes >= HUGE_HEAP_JOB_BYTES {
            crate::allocator::start_huge_heap();
        }
        let spans = self.spans_of(job)?;
        let part = match &job.part {
            JobPart::Whole => Part::Whole,
            JobPart::RowGroups(groups) => Part::RowGroups(groups),
            JobPart::Spans(_) => Part::Spans(&spans),
        };
        let date_orders =
            file.blocks.as_ref().and_then(|blocks| blocks.growth).map(|growth| growth.date_orders);
        let settled = date_orders.filter(|&orders| orders != Default::default()).map(|orders| {
            let mut scanner = self.scanner.clone();
            scanner.clock.iter_mut().for_each(|clock| clock.ruled_out = orders);
            scanner
        });
        let before = Stamp::of(path);
        let verdict = match Bytes::open(path) {
            Ok(bytes) => {
                let scan = Scan { bytes, label: &path.display().to_string(), part, trail: None };
                settled.as_ref().unwrap_or(self.scanner).search(scan, &self.conditions, visit)?
            }
            Err(error) => Verdict { unread: vec![(None, Unread::from(error))], ..Verdict::default() },
        };
        // A log that is rotated meanwhile has other text at the same offsets.
        let is_log = self.scanner.clock.is_some();
        let expected = if matches!(part, Part::Whole) && !is_log { before } else { file.stamp };
        let may_grow = is_log || matches!(part, Part::Whole);
        let finding = match self.finding(verdict, matches!(part, Part::Whole)) {
            Some(Finding::Incomplete(words)) => Some(Finding::Incomplete(words)),
            _ if !is_intact(expected, Stamp::of(path), may_grow) => {
                Some(Finding::Incomplete("it changed while it was read; run the command again".into()))
            }
            finding => finding,
        };
        let mut findings = self.findings.lock().unwrap_or_else(PoisonError::into_inner);
        let gravest = findings.remove(path).into_iter().chain(finding).min();
        findings.extend(gravest.map(|finding| (path.clone(), finding)));
        Ok(())
    }

    fn spans_of(&self, job: &Job) -> Result<Vec<Span>> {
        let (JobPart::Spans(spans), Some(blocks)) = (&job.part, &job.candidate.file.blocks) else {
            return Ok(Vec::new());
        };
        let span = |offsets: &std::ops::Range<u64>| {
            let checkpoint =
                blocks.mark_before(offsets.start).map(|mark| self.index.checkpoint(blocks, mark));
            Ok(Span { offsets: offsets.clone(), checkpoint: checkpoint.transpose()? })
        };
        spans.iter().map(span).collect()
    }

    /// What most of a file's values are like shows only where it `is_whole`.
    fn finding(&self, verdict: Verdict, is_whole: bool) -> Option<Finding> {
        let of_unread = |(field, Unread { flaw, words }): (Option<usize>, Unread)| match field {
            None if flaw != Flaw::HalfLine && Some(&words) != verdict.skipped_row.as_ref() => {
                Some(Finding::Incomplete(words))
            }
            _ => is_whole.then_some(Finding::Unread(words)),
        };
        let is_refused = is_whole && !self.scanner.skips_bad_rows;
        let refusal =
            verdict.refusal.filter(|_| is_refused).map(|refusal| Finding::Incomplete(refusal.words));
        let unread = verdict.unread.into_iter().filter_map(of_unread);
        unread.chain(refusal).chain(verdict.skipped_row.clone().map(Finding::Skipped)).min()
    }
}
