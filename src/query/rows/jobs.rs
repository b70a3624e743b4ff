//! Cutting the search for rows into jobs that threads can take: a file, or some blocks of one.

use std::ops::Range;

use crate::index::{Blocks, State, TAIL};
use crate::query::Candidate;
use crate::source::Stamp;

/// A job takes adjacent blocks up to so much text.
const JOB_BYTES: u64 = 1 << 20;

pub enum JobPart {
    Whole,
    RowGroups(Vec<usize>),
    /// Offsets in the text.
    Spans(Vec<Range<u64>>),
}

pub struct Job<'a> {
    pub candidate: &'a Candidate<'a>,
    pub part: JobPart,
    /// About how many bytes it reads.
    pub bytes: u64,
    /// The blocks that it covers, in ascending order.
    pub blocks: Vec<u32>,
}

/// Whether a file that is `now` so still has the text that it had when it was `listed`, as far as that went.
pub fn is_intact(listed: Option<Stamp>, now: Option<Stamp>, may_grow: bool) -> bool {
    listed.zip(now).is_some_and(|(listed, now)| {
        (listed.size, listed.modified) == (now.size, now.modified)
            || may_grow && listed.inode == now.inode && listed.size < now.size
    })
}

pub fn of<'a>(candidate: &'a Candidate<'a>) -> Vec<Job<'a>> {
    let file = candidate.file;
    let now = Stamp::of(&candidate.path);
    let size = now.map_or(0, |stamp| stamp.size);
    let parts: Vec<u32> = candidate.places.iter().filter_map(|place| place.part).collect();
    let job = |part| vec![Job { candidate, part, bytes: size, blocks: Vec::new() }];
    match file.blocks.as_deref() {
        _ if !is_intact(file.stamp, now, file.state == State::Grown) => job(JobPart::Whole),
        // An unread file is read whole, so that its flaw is met and named.
        _ if parts.is_empty() => job(JobPart::Whole),
        None => job(JobPart::RowGroups(parts.into_iter().map(|group| group as usize).collect())),
        Some(blocks) => of_blocks(candidate, blocks, &parts),
    }
}

fn of_blocks<'a>(candidate: &'a Candidate<'a>, blocks: &Blocks, parts: &[u32]) -> Vec<Job<'a>> {
    let mut jobs: Vec<Job> = Vec::new();
    for &part in parts {
        let span = if part == TAIL { blocks.end()..u64::MAX } else { blocks.span(part as usize) };
        let stored = candidate.file.stamp.map_or(0, |stamp| stamp.size);
        let bytes = if part == TAIL {
            stored.saturating_sub(if blocks.is_plain { span.start } else { 0 })
        } else {
            span.end - span.start
        };
        // Where decompression would have to begin for it.
        let entrance = if blocks.is_plain {
            span.start
        } else {
            blocks.mark_before(span.start).map_or(0, |mark| blocks.marks[mark].offset)
        };
        match jobs.last_mut() {
            Some(Job { part: JobPart::Spans(spans), bytes: total, blocks: covered, .. })
                if spans.last().is_some_and(|last| {
                    entrance <= last.start || last.end == span.start && *total + bytes <= JOB_BYTES
                }) =>
            {
                match spans.last_mut().filter(|last| last.end == span.start) {
                    Some(last) => last.end = span.end,
                    None => spans.push(span),
                }
                *total += bytes;
                covered.push(part);
            }
            _ => jobs.push(Job { candidate, part: JobPart::Spans(vec![span]), bytes, blocks: vec![part] }),
        }
    }
    jobs
}
