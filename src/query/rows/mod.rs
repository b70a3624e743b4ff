//! `locate --rows`: the matching rows of the candidates, in the order of their files, or for logs of their times.
//!
//! [`jobs`] run side by side, a wave at a time, and each is [read](reading) so that a change of its file is
//! noticed. What they find gets its [`context`] and is [printed](printing), or [waits](runs) for its turn
//! [`in_time`]. What stood in the way is told at the end, in a [`report`].

mod context;
mod in_time;
mod jobs;
mod printing;
mod reading;
mod report;
mod runs;

use std::io::{self, Seek, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context as _, Result};
use rayon::prelude::*;

pub use self::context::Context;
use self::jobs::Job;
pub use self::printing::Style;
use self::printing::{Frame, WithoutFirstSeparator};
use self::report::Report;
use super::Candidate;
use crate::logs::Sieve;
use crate::scan::{Conditions, Kept, Scanner};

/// The rows that all the jobs of a wave may keep in memory.
const WAITING_BYTES: usize = 64 << 20;
/// A job that reads more has all threads to itself, and its rows do not wait.
const LARGE_JOB_BYTES: u64 = 8 << 20;
const JOBS_PER_THREAD: usize = 16;
const NO_ROOM: &str = "cannot keep rows in a temporary file; check TMPDIR, and free some space there";

pub struct RowSearch<'a> {
    /// The index's own path.
    index: &'a Path,
    scanner: &'a Scanner,
    conditions: Arc<Conditions>,
    /// For any text, and for blocks that have no IPv4 address in a rare spelling.
    sieves: [Option<Sieve>; 2],
    /// Rows that may match and were not understood count as matches.
    takes_unsure: bool,
    context: Option<Context>,
    report: Mutex<Report>,
}

impl<'a> RowSearch<'a> {
    pub fn new(
        index: &'a Path,
        scanner: &'a Scanner,
        conditions: Conditions,
        takes_unsure: bool,
        context: Option<Context>,
    ) -> Self {
        // Context is of rows that do not match.
        let sieves =
            [conditions.sieve(), conditions.sieve().or_else(|| conditions.sieve_of_addresses(scanner))];
        let sieves = sieves.map(|sieve| sieve.filter(|_| context.is_none()));
        Self {
            index,
            scanner,
            conditions: conditions.into(),
            sieves,
            takes_unsure,
            context,
            report: Mutex::default(),
        }
    }

    pub fn write_rows(
        &self,
        files: &mut [Candidate],
        style: Style,
        out: &mut (dyn Write + Send),
    ) -> Result<()> {
        let jobs = self.jobs(files);
        let out = &mut WithoutFirstSeparator::new(out, self.context.is_some() && !style.as_objects);
        match &self.scanner.clock {
            Some(clock) => in_time::write(self, clock, &jobs, style, out),
            None => self.write_in_turn(&jobs, style, out),
        }
    }

    /// For each file, the number of its rows that match.
    pub fn counts(&self, files: &mut [Candidate]) -> Result<Vec<u64>> {
        let mut counts = vec![0; files.len()];
        let jobs = self.jobs(files);
        let count = |job: &Job| {
            self.run(
                job,
                Kept::Places,
                true,
                || 0,
                |count, _| {
                    *count += 1;
                    Ok(())
                },
            )
        };
        for (job, count) in
            jobs.iter().zip(jobs.par_iter().with_max_len(1).map(count).collect::<Result<Vec<u64>>>()?)
        {
            counts[job.file] += count;
        }
        Ok(counts)
    }

    /// Whether some part of a file could not be searched.
    pub fn has_missed_part_of(&self, file: &Candidate) -> bool {
        self.report.lock().unwrap_or_else(PoisonError::into_inner).is_incomplete(&file.path)
    }

    /// Names what stood in the way, and fails if rows may be missing.
    pub fn finish(self) -> Result<()> {
        self.report.into_inner().unwrap_or_else(PoisonError::into_inner).tell(self.scanner)
    }

    fn kept(&self) -> Kept {
        match self.context {
            Some(_) => Kept::All,
            None if self.takes_unsure => Kept::MatchesAndUnsure,
            None => Kept::Matches,
        }
    }

    fn write_in_turn(&self, mut jobs: &[Job], style: Style, out: &mut dyn Write) -> Result<()> {
        let most = JOBS_PER_THREAD * rayon::current_num_threads();
        let is_small = |job: &&Job| job.bytes <= LARGE_JOB_BYTES;
        while let Some(wave) = jobs.split_off(..jobs.iter().take(most).take_while(is_small).count().max(1)) {
            let write = |job: &Job, out: &mut dyn Write| {
                let mut frame = Frame::new(self, job.candidate, style);
                self.run(job, self.kept(), false, || (), |(), shown| Ok(frame.write(&shown, out)?))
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
}
