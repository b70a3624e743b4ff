//! Sorted runs of rows, and their merge, in n log n time and bounded memory.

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
use bytemuck::{Pod, Zeroable};

use super::NO_ROOM;

/// What is read or written at a time of a run that is put aside.
const BUFFER_BYTES: usize = if cfg!(test) { 40 } else { 1 << 15 };
/// What a run takes in memory beside its rows.
const RUN_BYTES: usize = 128;

/// What comes before each row of a run.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Key {
    time: i64,
    /// Of rows with the same time, those of a lower rank come first. Only rows of one run have the same.
    rank: [u32; 2],
    length: u32,
}

const KEY_BYTES: usize = size_of::<Key>();

impl Key {
    /// Its time and its rank as one number, which a heap compares without a branch.
    #[inline(always)]
    fn order(self) -> i128 {
        let [job, run] = self.rank;
        i128::from(self.time) << 64 | i128::from(job) << 32 | i128::from(run)
    }
}

/// The one temporary file that takes all runs which do not fit in memory.
#[derive(Default)]
pub struct Spill {
    file: OnceLock<File>,
    length: AtomicU64,
}

impl Spill {
    fn reserve(&self, bytes: usize) -> Range<u64> {
        let start = self.length.fetch_add(bytes as u64, Relaxed);
        start..start + bytes as u64
    }

    fn file(&self) -> io::Result<&File> {
        self.file.get().map_or_else(|| tempfile::tempfile().map(|new| self.file.get_or_init(|| new)), Ok)
    }
}

/// Writes to a spill from some offset on.
struct SpillWriter<'a>(&'a Spill, u64);

impl Write for SpillWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.file()?.write_all_at(bytes, self.1)?;
        self.1 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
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

    /// All its rows have one `rank`.
    pub fn push(
        &mut self,
        time: i64,
        rank: [u32; 2],
        write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>,
    ) -> io::Result<()> {
        let start = self.bytes.len();
        self.bytes.extend([0; KEY_BYTES]);
        write(&mut self.bytes)?;
        let key = Key { time, rank, length: (self.bytes.len() - start - KEY_BYTES) as u32 };
        self.bytes[start..][..KEY_BYTES].copy_from_slice(bytemuck::bytes_of(&key));
        self.rows.push((time, start..self.bytes.len()));
        Ok(())
    }

    pub fn sorted(mut self) -> Run {
        if !self.rows.is_sorted_by_key(|(time, _)| *time) {
            self.rows.sort_by_key(|(time, _)| *time);
            let mut sorted = Vec::with_capacity(self.bytes.len());
            self.rows.into_iter().for_each(|(_, span)| sorted.extend_from_slice(&self.bytes[span]));
            self.bytes = sorted;
        }
        Run { bytes: self.bytes, at: 0, aside: 0..0 }
    }
}

#[derive(Default)]
pub struct Run {
    bytes: Vec<u8>,
    /// Where the next row starts.
    at: usize,
    /// The rest of it, in the spill.
    aside: Range<u64>,
}

impl Run {
    /// For a run that is wholly in memory.
    pub fn put_aside(self, spill: &Spill) -> Result<Self> {
        let aside = spill.reserve(self.bytes.len());
        SpillWriter(spill, aside.start).write_all(&self.bytes).context(NO_ROOM)?;
        Ok(Self { aside, ..Self::default() })
    }

    /// Keeps what is left in memory, and reads some more after it.
    fn refill(&mut self, spill: &Spill) -> io::Result<()> {
        self.bytes.drain(..std::mem::take(&mut self.at));
        let kept = self.bytes.len();
        let more = (self.aside.end - self.aside.start).min(BUFFER_BYTES as u64);
        self.bytes.resize(kept + more as usize, 0);
        spill.file()?.read_exact_at(&mut self.bytes[kept..], self.aside.start)?;
        self.aside.start += more;
        Ok(())
    }

    /// That of the next row.
    #[inline]
    fn key(&mut self, spill: &Spill) -> Result<Option<Key>> {
        if self.bytes.len() - self.at < KEY_BYTES && !self.aside.is_empty() {
            self.refill(spill).context(NO_ROOM)?;
        }
        Ok(self.bytes.get(self.at..self.at + KEY_BYTES).map(bytemuck::pod_read_unaligned))
    }

    /// Writes the next bytes, of which a long row never has more than a buffer in memory.
    #[inline]
    fn copy(&mut self, mut length: usize, spill: &Spill, out: &mut dyn Write) -> Result<()> {
        loop {
            let part = length.min(self.bytes.len() - self.at);
            out.write_all(&self.bytes[self.at..self.at + part])?;
            self.at += part;
            length -= part;
            if length == 0 {
                return Ok(());
            }
            self.refill(spill).context(NO_ROOM)?;
        }
    }
}

/// Some runs, by their next rows.
#[derive(Default)]
struct Merge {
    /// The order of each run's next row, and the run's place.
    heap: BinaryHeap<Reverse<(i128, usize)>>,
    runs: Vec<Run>,
    /// The places of those that have ended.
    free: Vec<usize>,
    /// What all of them take in memory.
    size_bytes: usize,
}

impl Merge {
    fn add(&mut self, mut run: Run, spill: &Spill) -> Result<()> {
        let Some(key) = run.key(spill)? else { return Ok(()) };
        self.size_bytes += RUN_BYTES + run.bytes.capacity();
        let place = self.free.pop().unwrap_or(self.runs.len());
        self.runs.resize_with(self.runs.len().max(place + 1), Run::default);
        self.runs[place] = run;
        self.heap.push(Reverse((key.order(), place)));
        Ok(())
    }

    fn next_order(&self) -> Option<i128> {
        self.heap.peek().map(|first| first.0.0)
    }

    /// Writes the next row, if there is one, after its key if it `is_kept` for later.
    #[inline]
    fn write_next(&mut self, is_kept: bool, spill: &Spill, out: &mut dyn Write) -> Result<()> {
        let Some(mut first) = self.heap.peek_mut() else { return Ok(()) };
        let Reverse((_, place)) = *first;
        let run = &mut self.runs[place];
        let length = run.key(spill)?.map_or(0, |key| key.length as usize);
        let skipped = if is_kept { 0 } else { KEY_BYTES };
        run.at += skipped;
        run.copy(KEY_BYTES + length - skipped, spill, out)?;
        match run.key(spill)? {
            Some(next) => first.0.0 = next.order(),
            None => {
                self.size_bytes =
                    self.size_bytes.saturating_sub(RUN_BYTES + std::mem::take(run).bytes.capacity());
                self.free.push(place);
                PeekMut::pop(first);
            }
        }
        Ok(())
    }
}

/// The rows that wait for their turn.
pub struct Waiting<'a> {
    spill: &'a Spill,
    /// Once the runs in memory take more, they are merged into one that is put aside.
    budget: usize,
    in_memory: Merge,
    aside: Merge,
}

impl<'a> Waiting<'a> {
    pub fn new(spill: &'a Spill, budget: usize) -> Self {
        Self { spill, budget, in_memory: Merge::default(), aside: Merge::default() }
    }

    pub fn add(&mut self, run: Run) -> Result<()> {
        if !run.aside.is_empty() {
            return self.aside.add(run, self.spill);
        }
        self.in_memory.add(run, self.spill)?;
        if self.in_memory.size_bytes <= self.budget {
            return Ok(());
        }
        let mut merge = std::mem::take(&mut self.in_memory);
        let aside = self.spill.reserve(merge.runs.iter().map(|run| run.bytes.len() - run.at).sum());
        let mut out = io::BufWriter::with_capacity(8 * BUFFER_BYTES, SpillWriter(self.spill, aside.start));
        while merge.next_order().is_some() {
            merge.write_next(true, self.spill, &mut out).context(NO_ROOM)?;
        }
        out.flush().context(NO_ROOM)?;
        self.aside.add(Run { aside, ..Run::default() }, self.spill)
    }

    /// Writes the rows that are before `limit`, or without one all.
    pub fn write(&mut self, limit: Option<i64>, out: &mut dyn Write) -> Result<()> {
        loop {
            let is_aside_first = self
                .aside
                .next_order()
                .is_some_and(|aside| self.in_memory.next_order().is_none_or(|other| aside < other));
            let merge = if is_aside_first { &mut self.aside } else { &mut self.in_memory };
            if merge.next_order().is_none_or(|order| limit.is_some_and(|limit| order >> 64 >= limit.into())) {
                return Ok(());
            }
            merge.write_next(false, self.spill, out)?;
        }
    }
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
            batches in prop::collection::vec(prop::collection::vec((0..9i64, "[a-z]{0,90}"), 0..20), 0..8),
            budget in 0..4000usize,
        ) {
            let spill = Spill::default();
            let mut waiting = Waiting::new(&spill, budget);
            let mut merged = Vec::new();
            for (number, batch) in batches.iter().enumerate() {
                let mut rows = Unsorted::default();
                batch.iter().for_each(|(time, text)| rows.push(*time, [number as u32, 0], |out| writeln!(out, "{text}")).unwrap());
                let run = rows.sorted();
                waiting.add(if batch.len() % 3 == 0 { run.put_aside(&spill).unwrap() } else { run }).unwrap();
                prop_assert!(waiting.in_memory.size_bytes <= budget);
                waiting.write(batches[number + 1..].iter().flatten().map(|(time, _)| *time).min(), &mut merged).unwrap();
            }
            let mut all = batches.concat();
            all.sort_by_key(|(time, _)| *time);
            prop_assert_eq!(String::from_utf8(merged).unwrap(), all.iter().map(|(_, text)| format!("{text}\n")).collect::<String>());
        }
    }
}
