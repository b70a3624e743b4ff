//! Cutting the search for rows into jobs that threads can take: a file, or some blocks of one.

use std::ops::Range;

use rayon::prelude::*;

use super::RowSearch;
use super::context::Context;
use crate::index::{Blocks, Place, State, TAIL};
use crate::query::Candidate;
use crate::source::Stamp;
use crate::source::walk::renamed;

/// A job takes adjacent blocks up to so much text: the least where there is little to read, so that all threads have some.
const JOB_BYTES: [u64; 2] = [1 << 20, 8 << 20];
const JOBS_PER_THREAD: u64 = 64;

pub enum JobPart {
    Whole,
    RowGroups(Vec<usize>),
    /// Stretches of adjacent blocks, in ascending order. One past the last block is the tail.
    Blocks(Vec<Range<usize>>),
}

pub struct Job<'a> {
    pub candidate: &'a Candidate,
    /// The number of that among all candidates.
    pub file: usize,
    pub part: JobPart,
    /// About how many bytes it reads.
    pub bytes: u64,
}

/// Whether a file that is `now` so still has the text that it had when it was `listed`, as far as that went.
pub fn is_intact(listed: Option<Stamp>, now: Option<Stamp>, may_grow: bool) -> bool {
    listed.zip(now).is_some_and(|(listed, now)| {
        (listed.size, listed.modified) == (now.size, now.modified)
            || may_grow && listed.inode == now.inode && listed.size < now.size
    })
}

impl Candidate {
    /// Takes in what has happened to the file since it was compared, or that no comparison has looked for.
    /// Returns its size.
    fn catch_up(&mut self, is_log: bool) -> u64 {
        let file = &mut self.file;
        let mut now = Stamp::of(&self.path);
        if is_log && !is_intact(file.stamp, now, true) {
            now = file.stamp.and_then(|listed| Stamp::of(&renamed(&file.path, listed.inode)?)).or(now);
        }
        let can_grow = file.blocks.as_ref().is_some_and(|blocks| blocks.growth.is_some());
        if !is_intact(file.stamp, now, can_grow) {
            self.places = vec![Place { file: file.id, part: None }];
        } else if let Some(blocks) = file
            .blocks
            .as_mut()
            .filter(|_| file.state == State::AsIndexed && !is_intact(file.stamp, now, false))
        {
            blocks.cut_tail();
            file.state = State::Grown;
            self.places.retain(|place| place.block().is_none_or(|block| block < blocks.list.len()));
            if self.places.last().is_none_or(|last| last.part.is_some()) {
                self.places.push(Place { file: file.id, part: Some(TAIL) });
            }
        }
        now.map_or(0, |stamp| stamp.size)
    }

    /// About the text in a block of it, or in its tail.
    fn bytes_of(&self, blocks: &Blocks, block: usize, size: u64) -> u64 {
        match blocks.list.get(block) {
            Some(known) => known.end - blocks.start_of(block),
            None => size.saturating_sub(if blocks.is_plain { blocks.end() } else { 0 }),
        }
    }
}

impl RowSearch<'_> {
    pub(super) fn jobs<'a>(&self, files: &'a mut [Candidate]) -> Vec<Job<'a>> {
        let is_log = self.scanner.clock.is_some();
        let sizes: Vec<u64> =
            files.par_iter_mut().with_min_len(16).map(|candidate| candidate.catch_up(is_log)).collect();
        let places: u64 = files.iter().map(|candidate| candidate.places.len() as u64).sum();
        // Only behind a sieve does the start of a job count. Elsewhere a large one may have more rows than can wait.
        let most = JOB_BYTES[usize::from(self.sieves.iter().any(Option::is_some))];
        // A block has about the least.
        let job_bytes = (JOB_BYTES[0] * places / JOBS_PER_THREAD / rayon::current_num_threads() as u64)
            .clamp(JOB_BYTES[0], most);
        let mut jobs = Vec::with_capacity(files.len());
        for (file, (candidate, size)) in files.iter().zip(sizes).enumerate() {
            let job = |part, bytes| Job { candidate, file, part, bytes };
            match candidate.file.blocks.as_deref() {
                // An unread file is read whole, so that its flaw is met and named.
                _ if candidate.places[0].part.is_none() => jobs.push(job(JobPart::Whole, size)),
                None => jobs.push(job(
                    JobPart::RowGroups(candidate.places.iter().filter_map(Place::block).collect()),
                    size,
                )),
                Some(blocks) => {
                    let stretches = stretches_of(candidate, blocks, self.context);
                    let shares = shares_of(stretches, blocks, job_bytes, |block| {
                        candidate.bytes_of(blocks, block, size)
                    });
                    jobs.extend(
                        shares.into_iter().map(|(stretches, bytes)| job(JobPart::Blocks(stretches), bytes)),
                    );
                }
            }
        }
        jobs
    }
}

/// The blocks to read, in stretches that cannot be parted: each alone, or with all that its context may reach into.
fn stretches_of(candidate: &Candidate, blocks: &Blocks, context: Option<Context>) -> Vec<Range<usize>> {
    let numbers = candidate.places.iter().map(|place| place.block().unwrap_or(blocks.list.len()));
    let Some(Context { before, after }) = context else {
        return numbers.map(|block| block..block + 1).collect();
    };
    let count = blocks.list.len() + usize::from(candidate.file.state == State::Grown);
    // One entry more than the context is read, so that the groups of two stretches are never adjacent.
    let reach = |neighbours: &mut dyn Iterator<Item = usize>, entries: usize| {
        let passed = neighbours.scan(0, |passed, block| {
            Some(std::mem::replace(passed, *passed + blocks.list.get(block).map_or(0, |block| block.entries)))
        });
        passed.take_while(|&passed| passed <= entries as u64).count()
    };
    let mut stretches: Vec<Range<usize>> = Vec::new();
    for block in numbers {
        let reached = stretches.last().map_or(0, |last| last.end);
        let start = block - reach(&mut (reached.min(block)..block).rev(), before);
        let end = if reached == count { count } else { block + 1 + reach(&mut (block + 1..count), after) };
        match stretches.last_mut().filter(|last| last.end >= start) {
            Some(last) => last.end = last.end.max(end),
            None => stretches.push(start..end),
        }
    }
    stretches
}

/// The stretches of each job, and about their bytes.
fn shares_of(
    stretches: Vec<Range<usize>>,
    blocks: &Blocks,
    job_bytes: u64,
    bytes_of: impl Fn(usize) -> u64,
) -> Vec<(Vec<Range<usize>>, u64)> {
    let mut shares: Vec<(Vec<Range<usize>>, u64)> = Vec::new();
    for stretch in stretches {
        let bytes: u64 = stretch.clone().map(&bytes_of).sum();
        let start = blocks.start_of(stretch.start);
        // Where decompression would have to begin for it.
        let entrance =
            if blocks.is_plain { start } else { blocks.mark_before(start).map_or(0, |mark| mark.offset) };
        let is_joined = |(earlier, total): &&mut (Vec<Range<usize>>, u64)| {
            earlier.last().is_some_and(|last| {
                entrance <= blocks.start_of(last.start)
                    || last.end == stretch.start && *total + bytes <= job_bytes
            })
        };
        let Some((earlier, total)) = shares.last_mut().filter(is_joined) else {
            shares.push((vec![stretch], bytes));
            continue;
        };
        *total += bytes;
        match earlier.last_mut().filter(|last| last.end == stretch.start) {
            Some(last) => last.end = stretch.end,
            None => earlier.push(stretch),
        }
    }
    shares
}
