//! The entries of logs in the order of their times, across files.
//!
//! The index knows the earliest time in each block. Blocks are searched in that order, and an entry is
//! printed once no block that is left can have an earlier one. So times may be out of order anywhere, and
//! yet little waits. Entries without a time come last.

use std::collections::HashMap;
use std::io::Write;

use anyhow::Result;
use rayon::prelude::*;

use super::jobs::Job;
use super::runs::{Run, Spill, Unsorted, merge};
use super::{RowSearch, WAITING_BYTES};
use crate::index::{Place, TAIL};
use crate::logs::{Clock, YEARLESS};
use crate::scan::Origin;

const JOBS_PER_THREAD: usize = 4;

pub fn write(search: &RowSearch, clock: &Clock, jobs: &[Job], out: &mut (dyn Write + Send)) -> Result<()> {
    let time_field = search.scanner.fields.iter().position(|field| matches!(field.origin, Origin::Time));
    let mut spans = HashMap::new();
    for (place, images) in time_field.into_iter().flat_map(|field| search.index.catalog.zone_bounds(field)) {
        // An image is a second, counted from the lowest.
        spans.insert(place, images.map(|image| ((image ^ 1 << 63) as i64).saturating_mul(1_000_000_000)));
    }
    let near = search.near.or(spans.values().map(|[_, last]| *last).max().filter(|&last| last > YEARLESS[1]));
    let placed = |time: i64| near.map_or(time, |near| clock.placed_near(time, near));
    let earliest_in = |place: Place| match spans.get(&place) {
        None if place.part != Some(TAIL) => i64::MAX,
        Some(&[first, _]) if first > YEARLESS[1] || near.is_none() => first,
        // A change of the clocks moves the times without a year by up to two hours.
        Some(&[first, last])
            if last <= YEARLESS[1]
                && last - first < 100 * crate::calendar::DAY
                && placed(first) <= placed(last) =>
        {
            placed(first) - if clock.zone.is_some() { 7_200_000_000_000 } else { 0 }
        }
        _ => i64::MIN,
    };
    let earliest = |job: &Job| {
        let file = job.candidate.places[0].file;
        job.blocks
            .iter()
            .map(|&block| earliest_in(Place { file, part: Some(block) }))
            .min()
            .unwrap_or(i64::MIN)
    };
    let mut order: Vec<(i64, usize)> = jobs.iter().map(earliest).zip(0..).collect();
    order.sort_unstable();

    let spill = Spill::default();
    let wave_jobs = JOBS_PER_THREAD * rayon::current_num_threads();
    let runs_of = |&(_, number): &(i64, usize)| {
        let mut frame = search.frame(jobs[number].candidate);
        let mut runs = Vec::new();
        let mut rows = Unsorted::default();
        search.run(&jobs[number], &mut |row| {
            rows.push(row.time.map_or(i64::MAX, placed), |out| frame.write(row.text, out))?;
            if rows.size_bytes() > WAITING_BYTES / 2 / wave_jobs.min(32) {
                let mut run = std::mem::take(&mut rows).sorted((number, runs.len()));
                run.put_aside(&spill)?;
                runs.push(run);
            }
            Ok(())
        })?;
        runs.push(rows.sorted((number, runs.len())));
        anyhow::Ok(runs)
    };
    let mut waiting: Vec<Run> = Vec::new();
    for wave in order.chunks(wave_jobs) {
        let (written, found) = rayon::join(
            || merge(&mut waiting, Some(wave[0].0), WAITING_BYTES / 2, &spill, out),
            || wave.par_iter().with_max_len(1).map(runs_of).collect::<Result<Vec<_>>>(),
        );
        written?;
        waiting.extend(found?.into_iter().flatten());
    }
    merge(&mut waiting, None, usize::MAX, &spill, out)
}
