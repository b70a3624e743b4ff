//! The blocks of a text file, and the checkpoints from which those of a compressed one can be read.

use std::io;
use std::ops::Range;

use anyhow::Result;

use super::area::Words;
use crate::filter::manifest::out_of_range;
use crate::keys::TimeSpan;
use crate::logs::DateOrders;
use crate::source::{Checkpoint, Checksummed, Extent, Span, WINDOW_BYTES};

#[derive(Clone, Copy, Debug, Default)]
pub struct Block {
    /// An offset in the text. It starts where the block before it ends.
    pub end: u64,
    /// The CRC-32 of its text. Index format 2 has none, nor any of what follows.
    pub checksum: Option<u32>,
    /// The line ends in the file up to its end.
    pub lines: u64,
    /// The rest is only for text that is split into lines or entries.
    pub entries: u64,
    /// Of each entry's likeliest reading, and of all further ones.
    pub times: [TimeSpan; 2],
    /// Some IPv4 address in it has zeros in front, or is in hexadecimal.
    pub has_rare_spelling: bool,
    pub has_unsure_rows: bool,
}

/// A checkpoint as it is stored.
#[derive(Clone)]
pub struct Mark {
    pub offset: u64,
    pub bit: u64,
    /// Compressed with zstd, into so many bytes.
    pub window: Option<(Words, usize)>,
}

/// What it takes to go on reading a log that has grown.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    /// The last block without its last entry, which later lines may continue. The tail starts after it.
    /// Without one, all of the last block is in the tail.
    pub shortened: Option<Block>,
    /// The bytes of the file that were indexed, and their [`fingerprint`].
    pub size: u64,
    pub fingerprint: u64,
    /// The orders in which some of its dates do not exist.
    pub date_orders: DateOrders,
}

#[derive(Clone, Default)]
pub struct Blocks {
    /// A run leaves out the first blocks and marks where earlier runs have them. These are their numbers.
    pub earlier: [usize; 2],
    pub list: Vec<Block>,
    /// In ascending order.
    pub marks: Vec<Mark>,
    /// Where the rows of the first block start, after any hole or header.
    pub start: u64,
    /// The text is the file's own bytes, so each block is reached by seeking.
    pub is_plain: bool,
    /// The file has changed since the first blocks were read, and they were taken to be as they were.
    pub is_continued: bool,
    /// Its `#Fields` lines, after their offsets.
    pub headers: Vec<(u64, Vec<u8>)>,
    pub growth: Option<Growth>,
}

/// A hash of the start of the first `size` bytes of a file, of their end, and of some of their last mebibyte.
pub fn fingerprint(file: &Extent, size: u64) -> io::Result<u64> {
    let probes = (1..=4).map(|step| (size.saturating_sub(step << 18), 1 << 10));
    let parts = [(0, 1 << 14), (size.saturating_sub(1 << 15), 1 << 15)].into_iter().chain(probes);
    let mut hash = 0;
    // Of a small file, the first part is all.
    for (start, length) in parts.take(if size <= 1 << 14 { 1 } else { usize::MAX }) {
        let bytes = file.bytes_at(start, (size - start).min(length) as usize)?;
        hash = xxhash_rust::xxh3::xxh3_64_with_seed(&bytes, hash);
    }
    Ok(hash)
}

impl Mark {
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        let unpacked = |(words, length): &(Words, usize)| {
            let packed: &[u8] = bytemuck::must_cast_slice(words.verified()?);
            zstd::bulk::decompress(&packed[..*length], WINDOW_BYTES).map_err(|_| out_of_range())
        };
        Ok(Checkpoint {
            offset: self.offset,
            bit: self.bit,
            window: self.window.as_ref().map(unpacked).transpose()?,
        })
    }
}

impl Blocks {
    /// Where the block of this number starts. After the last, that is where the tail does.
    pub fn start_of(&self, block: usize) -> u64 {
        block.checked_sub(1).map_or(0, |before| self.list[before].end)
    }

    pub fn span(&self, block: usize) -> Range<u64> {
        self.start_of(block)..self.list[block].end
    }

    pub fn end(&self) -> u64 {
        self.start_of(self.list.len())
    }

    /// Leaves out the tail of a log that has grown.
    pub fn cut_tail(&mut self) {
        let Some(Growth { shortened, .. }) = self.growth else { return };
        self.list.pop();
        self.list.extend(shortened);
        // How entries start is learned from the head of a file, so one that has grown into it is read anew.
        if self.end() < self.start + crate::source::input::HEAD_BYTES as u64 {
            self.list.clear();
        }
        let tail = self.end();
        self.headers.retain(|(offset, _)| *offset < tail);
        self.is_continued = !self.list.is_empty();
    }

    /// The last mark that is not after `offset`.
    pub fn mark_before(&self, offset: u64) -> Option<&Mark> {
        self.marks[..self.marks.partition_point(|mark| mark.offset <= offset)].last()
    }

    /// How to read these blocks. One past the last is the tail. With `is_checked`, each has to be as it was indexed.
    pub fn to_read(&self, blocks: Range<usize>, is_checked: bool) -> Result<Span> {
        let start = self.start_of(blocks.start);
        let checked = |number: usize| {
            let block = self.list.get(number).filter(|_| is_checked)?;
            Some(Checksummed {
                offsets: self.start_of(number).max(self.start)..block.end,
                checksum: block.checksum?,
            })
        };
        let before = blocks.start.checked_sub(1).map(|before| self.list[before]);
        Ok(Span {
            offsets: start..self.list.get(blocks.end - 1).map_or(u64::MAX, |last| last.end),
            checkpoint: self.mark_before(start).map(Mark::checkpoint).transpose()?,
            // Only index format 2 has blocks of no lines.
            lines_before: before.map_or(Some(0), |before| {
                (before.lines > 0 || before.checksum.is_some()).then_some(before.lines)
            }),
            header: self.headers.iter().rfind(|(offset, _)| *offset < start).map(|(_, line)| line.clone()),
            checks: blocks.filter_map(checked).collect(),
        })
    }

    pub fn add_checkpoint(&mut self, mut checkpoint: Checkpoint, file: &Extent) -> io::Result<()> {
        if self.marks.last().is_some_and(|last| last.offset >= checkpoint.offset) {
            return Ok(());
        }
        checkpoint.thin_out(file)?;
        let packed = checkpoint.window.map(|window| zstd::bulk::compress(&window, 3)).transpose()?;
        let window = packed.map(|packed| (Words::Owned(bytemuck::pod_collect_to_vec(&packed)), packed.len()));
        self.marks.push(Mark { offset: checkpoint.offset, bit: checkpoint.bit, window });
        Ok(())
    }

    /// Leaves out so many blocks and marks at the start, which earlier runs have.
    pub fn leave_to_earlier(&mut self, [blocks, marks]: [usize; 2]) {
        self.earlier = [blocks.min(self.list.len()), marks.min(self.marks.len())];
        self.list.drain(..self.earlier[0]);
        self.marks.drain(..self.earlier[1]);
    }

    /// Takes from what an earlier run has of the same file that which this leaves to it.
    pub fn complete_from(&mut self, earlier: Self) {
        fn prepend<T>(count: &mut usize, later: &mut Vec<T>, left_out: usize, mut earlier: Vec<T>) {
            earlier.truncate(count.saturating_sub(left_out));
            *count -= earlier.len();
            later.splice(..0, earlier);
        }
        prepend(&mut self.earlier[0], &mut self.list, earlier.earlier[0], earlier.list);
        prepend(&mut self.earlier[1], &mut self.marks, earlier.earlier[1], earlier.marks);
    }
}
