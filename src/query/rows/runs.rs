//! Sorted runs of rows, and their merge, in bounded memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result};

use super::NO_ROOM;

/// Each row of a run follows its time and its length.
const HEAD_BYTES: usize = 12;
/// What is read at a time of a run that has been put aside.
const READ_BYTES: usize = if cfg!(test) { 16 } else { 1 << 14 };

/// The one temporary file that takes all runs which do not fit in memory.
#[derive(Default)]
pub struct Spill {
    file: OnceLock<File>,
    length: AtomicU64,
}

impl Spill {
    fn put(&self, bytes: &[u8]) -> io::Result<Range<u64>> {
        let file = match self.file.get() {
            Some(file) => file,
            None => tempfile::tempfile().map(|new| self.file.get_or_init(|| new))?,
        };
        let start = self.length.fetch_add(bytes.len() as u64, Relaxed);
        file.write_all_at(bytes, start).map(|()| start..start + bytes.len() as u64)
    }
}

/// Rows as they come.
#[derive(Default)]
pub struct Unsorted {
    bytes: Vec<u8>,
    /// The time of each row, and where it is.
    rows: Vec<(i64, Range<usize>)>,
}

impl Unsorted {
    pub fn size_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.rows[..])
    }

    pub fn push(&mut self, time: i64, write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> io::Result<()> {
        let start = self.bytes.len();
        self.bytes.extend(time.to_le_bytes());
        self.bytes.extend([0; 4]);
        write(&mut self.bytes)?;
        let length = (self.bytes.len() - start - HEAD_BYTES) as u32;
        self.bytes[start + 8..][..4].copy_from_slice(&length.to_le_bytes());
        self.rows.push((time, start..self.bytes.len()));
        Ok(())
    }

    /// Of rows with the same time, those of a run with a lower `rank` come first.
    pub fn sorted(mut self, rank: (usize, usize)) -> Run {
        if !self.rows.is_sorted_by_key(|(time, _)| *time) {
            self.rows.sort_by_key(|(time, _)| *time);
            let mut sorted = Vec::with_capacity(self.bytes.len());
            self.rows.into_iter().for_each(|(_, span)| sorted.extend_from_slice(&self.bytes[span]));
            self.bytes = sorted;
        }
        Run { rank, bytes: self.bytes, at: 0, aside: 0..0 }
    }
}

pub struct Run {
    rank: (usize, usize),
    bytes: Vec<u8>,
    /// Where the next row starts.
    at: usize,
    /// The rest of it, in the spill.
    aside: Range<u64>,
}

impl Run {
    pub fn put_aside(&mut self, spill: &Spill) -> Result<()> {
        if self.aside.is_empty() && self.bytes.capacity() > 2 * READ_BYTES {
            self.aside = spill.put(&self.bytes[self.at..]).context(NO_ROOM)?;
            self.bytes = Vec::new();
            self.at = 0;
        }
        Ok(())
    }

    /// The time of the next row and where that is, once it is in memory.
    #[inline]
    fn peek(&mut self, spill: &Spill) -> Result<Option<(i64, Range<usize>)>> {
        loop {
            let rest = &self.bytes[self.at..];
            let head = rest.first_chunk::<HEAD_BYTES>().map(|head| {
                (
                    bytemuck::pod_read_unaligned::<i64>(&head[..8]),
                    bytemuck::pod_read_unaligned::<u32>(&head[8..]) as usize,
                )
            });
            let needed = HEAD_BYTES + head.map_or(0, |(_, length)| length);
            match (head, spill.file.get()) {
                (Some((time, _)), _) if needed <= rest.len() => {
                    return Ok(Some((time, self.at + HEAD_BYTES..self.at + needed)));
                }
                (_, Some(file)) if !self.aside.is_empty() => {
                    let more = (self.aside.end - self.aside.start).min(needed.max(READ_BYTES) as u64);
                    self.bytes.drain(..std::mem::take(&mut self.at));
                    let kept = self.bytes.len();
                    self.bytes.resize(kept + more as usize, 0);
                    file.read_exact_at(&mut self.bytes[kept..], self.aside.start).context(NO_ROOM)?;
                    self.aside.start += more;
                }
                _ => return Ok(None),
            }
        }
    }
}

/// Writes the rows of `runs` that are before `limit`, or without one all, and drops the runs that have ended.
/// If those that are left take more than `budget` bytes, they are put aside.
pub fn merge(
    runs: &mut Vec<Run>,
    limit: Option<i64>,
    budget: usize,
    spill: &Spill,
    out: &mut dyn Write,
) -> Result<()> {
    runs.sort_by_key(|run| run.rank);
    let mut heap = BinaryHeap::new();
    for (number, run) in runs.iter_mut().enumerate() {
        heap.extend(run.peek(spill)?.map(|(time, _)| Reverse((time, number))));
    }
    while let Some(mut first) = heap.peek_mut().filter(|first| limit.is_none_or(|limit| first.0.0 < limit)) {
        let run = &mut runs[first.0.1];
        if let Some((_, row)) = run.peek(spill)? {
            run.at = row.end;
            out.write_all(&run.bytes[row])?;
        }
        match run.peek(spill)? {
            Some((time, _)) => first.0.0 = time,
            None => _ = PeekMut::pop(first),
        }
    }
    runs.retain(|run| run.at < run.bytes.len());
    if runs.iter().map(|run| run.bytes.capacity()).sum::<usize>() > budget {
        runs.iter_mut().try_for_each(|run| run.put_aside(spill))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]
        #[test]
        fn runs_merge_as_a_stable_sort_whatever_the_budget(
            batches in prop::collection::vec(prop::collection::vec((0..9i64, "[a-z]{0,40}"), 0..20), 0..8),
            budget in 0..2000usize,
        ) {
            let spill = Spill::default();
            let mut runs = Vec::new();
            let mut merged = Vec::new();
            for (number, batch) in batches.iter().enumerate() {
                let mut rows = Unsorted::default();
                batch.iter().for_each(|(time, text)| rows.push(*time, |out| writeln!(out, "{text}")).unwrap());
                runs.push(rows.sorted((number, 0)));
                let limit = batches[number + 1..].iter().flatten().map(|(time, _)| *time).min();
                merge(&mut runs, limit, budget, &spill, &mut merged).unwrap();
            }
            let mut all = batches.concat();
            all.sort_by_key(|(time, _)| *time);
            prop_assert_eq!(String::from_utf8(merged).unwrap(), all.iter().map(|(_, text)| format!("{text}\n")).collect::<String>());
        }
    }
}
