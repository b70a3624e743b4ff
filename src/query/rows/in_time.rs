//! The entries of logs in the order of their times, across files.
//!
//! The index knows the earliest time in each block. Blocks are searched in that order, and an entry is
//! printed once no block that is left can have an earlier one. So times may be out of order anywhere, and
//! yet little waits. Entries without a time come last.

use std::io::Write;

use anyhow::Result;
use rayon::prelude::*;

use super::jobs::{Job, JobPart};
use super::printing::{Frame, Shown, Style};
use super::runs::{Run, Spill, Unsorted, Waiting};
use super::{RowSearch, WAITING_BYTES};
use crate::calendar::DAY;
use crate::index::Block;
use crate::logs::{Clock, is_yearless};
use crate::scan::{Origin, Wanted};

/// A wave has so many jobs for each thread, or more as long as they read less than this for each thread.
const JOBS_PER_THREAD: usize = 4;
const SMALL_WAVE_BYTES: u64 = 1 << 20;
/// What opening a file costs, as if it were text.
const OPENING_BYTES: u64 = 1 << 12;
const HOUR: i64 = DAY / 24;

/// Where times come in the order.
struct Order<'a> {
    clock: &'a Clock,
    /// The time near which entries without a year are put.
    near: Option<i64>,
    /// The conditions on the time.
    wanted: Vec<&'a Wanted>,
}

impl Order<'_> {
    fn placed(&self, time: i64) -> i64 {
        self.near.map_or(time, |near| self.clock.placed_near(time, near))
    }

    /// No time between these readings comes earlier.
    fn earliest_of(&self, [first, last]: [i64; 2]) -> i64 {
        match self.near {
            // The index has these times as they are written, and no zone is further from UTC.
            _ if !is_yearless(first) && self.clock.is_zone_assumed => first.saturating_sub(15 * HOUR),
            // A change of the clocks moves the times without a year by up to two hours.
            Some(_)
                if is_yearless(last)
                    && last - first < 100 * DAY
                    && self.placed(first) <= self.placed(last) =>
            {
                self.placed(first) - if self.clock.zone.is_some() { 2 * HOUR } else { 0 }
            }
            Some(_) if is_yearless(first) => i64::MIN,
            _ => first,
        }
    }

    /// An entry comes by a further reading only if a question asks for that.
    fn earliest_in(&self, block: &Block) -> i64 {
        let is_asked = |span: &[i64; 2]| {
            self.wanted.iter().any(|wanted| self.clock.is_zone_assumed || wanted.meets_times(*span))
        };
        let spans = block.times[0].into_iter().chain(block.times[1].filter(is_asked));
        spans.map(|span| self.earliest_of(span)).min().unwrap_or(i64::MAX)
    }
}

/// Each block of a job, or `None` for text that the index does not know.
fn blocks_of<'a>(job: &'a Job) -> Vec<Option<&'a Block>> {
    match (&job.part, &job.candidate.file.blocks) {
        (JobPart::Blocks(stretches), Some(blocks)) => {
            stretches.iter().cloned().flatten().map(|block| blocks.list.get(block)).collect()
        }
        _ => vec![None],
    }
}

pub fn write(
    search: &RowSearch,
    clock: &Clock,
    jobs: &[Job],
    style: Style,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    let on_time = search
        .conditions
        .clauses
        .iter()
        .filter(|(field, _)| matches!(search.scanner.fields[*field].origin, Origin::Time));
    let wanted: Vec<&Wanted> = on_time.map(|(_, wanted)| wanted).collect();
    let latest = || {
        let blocks = jobs.iter().filter_map(|job| job.candidate.file.blocks.as_ref()?.list.last());
        blocks
            .filter_map(|block| block.times[0])
            .map(|[_, last]| last)
            .max()
            .filter(|&last| !is_yearless(last))
    };
    let order =
        Order { clock, near: wanted.iter().find_map(|wanted| wanted.middle_time()).or_else(latest), wanted };
    let earliest = |job: &Job| {
        blocks_of(job).into_iter().map(|block| block.map_or(i64::MIN, |block| order.earliest_in(block))).min()
    };
    let mut turns: Vec<(i64, u32)> =
        jobs.iter().map(|job| earliest(job).unwrap_or(i64::MIN)).zip(0..).collect();
    turns.sort_unstable();

    let spill = Spill::default();
    let wave_jobs = JOBS_PER_THREAD * rayon::current_num_threads();
    let runs_of = |&(_, number): &(i64, u32)| {
        let job = &jobs[number as usize];
        let mut frame = Frame::new(search, job.candidate, style);
        let add = |(runs, rows): &mut (Vec<Run>, Unsorted), shown: Shown| {
            let time = shown.order.map_or(i64::MAX, |time| order.placed(time));
            rows.push(time, [number, runs.len() as u32], |out| frame.write(&shown, out))?;
            if rows.size_bytes() > WAITING_BYTES / 2 / wave_jobs.min(32) {
                runs.push(std::mem::take(rows).sorted().put_aside(&spill)?);
            }
            Ok(())
        };
        let (mut runs, rows) = search.run(job, search.kept(), true, Default::default, add)?;
        runs.push(rows.sorted());
        anyhow::Ok(runs)
    };
    let mut waiting = Waiting::new(&spill, WAITING_BYTES / 2);
    let mut turns = &turns[..];
    while !turns.is_empty() {
        let costs = turns.iter().scan(0, |bytes, &(_, job)| {
            *bytes += jobs[job as usize].bytes + OPENING_BYTES;
            Some(*bytes)
        });
        let small_jobs = costs
            .take_while(|&bytes| bytes <= SMALL_WAVE_BYTES * rayon::current_num_threads() as u64)
            .count();
        let wave;
        (wave, turns) = turns.split_at(small_jobs.max(wave_jobs).min(turns.len()));
        let (written, found) = rayon::join(
            || waiting.write(Some(wave[0].0), out),
            || {
                wave.par_iter()
                    .with_max_len(wave.len() / wave_jobs + 1)
                    .map(runs_of)
                    .collect::<Result<Vec<_>>>()
            },
        );
        written?;
        found?.into_iter().flatten().try_for_each(|run| waiting.add(run))?;
    }
    waiting.write(None, out)
}
