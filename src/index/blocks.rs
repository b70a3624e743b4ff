//! The blocks of a text file, and the checkpoints from which those of a compressed one can be read.

use std::io;
use std::ops::Range;

use anyhow::{Result, ensure};

use super::segment::Words;
use crate::filter::manifest::{Loader, Saver, out_of_range};
use crate::logs::DateOrders;
use crate::source::{Checkpoint, Extent, WINDOW_BYTES};

/// A checkpoint as it is stored.
#[derive(Clone, Debug)]
pub struct Mark {
    pub offset: u64,
    bit: u64,
    /// Where its window is among the file's windows, compressed with zstd.
    window: Option<Range<usize>>,
}

/// What it takes to go on reading a log that has grown.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    /// The tail starts here. It has the last entry that was indexed, which later lines may continue.
    pub tail: u64,
    /// The [`fingerprint`] of the bytes that were indexed.
    pub fingerprint: u64,
    /// The orders in which some of its dates do not exist.
    pub date_orders: DateOrders,
}

#[derive(Clone, Default)]
pub struct Blocks {
    /// Offsets in the text. Each block starts where the one before it ends.
    pub ends: Vec<u64>,
    /// The text is the file's own bytes, so each block is reached by seeking.
    pub is_plain: bool,
    /// In ascending order.
    pub marks: Vec<Mark>,
    pub windows: Words,
    pub growth: Option<Growth>,
}

/// A hash of the start of the first `size` bytes of a file, of their end, and of some of their last mebibyte.
pub fn fingerprint(file: &Extent, size: u64) -> io::Result<u64> {
    let probes = (1..=4).map(|step| (size.saturating_sub(step << 18), 1 << 10));
    let mut hash = 0;
    for (start, length) in [(0, 1 << 14), (size.saturating_sub(1 << 15), 1 << 15)].into_iter().chain(probes) {
        let bytes = file.bytes_at(start, (size - start).min(length) as usize)?;
        hash = xxhash_rust::xxh3::xxh3_64_with_seed(&bytes, hash);
    }
    Ok(hash)
}

impl Blocks {
    pub fn span(&self, block: usize) -> Range<u64> {
        block.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[block]
    }

    pub fn end(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    /// Leaves out the tail of a log, and the blocks that lie wholly in it.
    pub fn cut_tail(&mut self) {
        let Some(Growth { tail, .. }) = self.growth else { return };
        self.ends.truncate(self.ends.partition_point(|&end| end < tail) + usize::from(tail > 0));
        self.ends.last_mut().into_iter().for_each(|last| *last = tail);
    }

    /// The number of the last mark that is not after `offset`.
    pub fn mark_before(&self, offset: u64) -> Option<usize> {
        self.marks.partition_point(|mark| mark.offset <= offset).checked_sub(1)
    }

    /// The compressed window of a mark, which has to be verified before [`Blocks::checkpoint`] uses it.
    pub fn stored_window(&self, mark: usize) -> &[u8] {
        self.marks[mark]
            .window
            .clone()
            .map_or(&[], |span| &bytemuck::must_cast_slice(self.windows.all())[span])
    }

    pub fn checkpoint(&self, mark: usize) -> Result<Checkpoint> {
        let Mark { offset, bit, window } = &self.marks[mark];
        let window = window.as_ref().map(|_| zstd::bulk::decompress(self.stored_window(mark), WINDOW_BYTES));
        Ok(Checkpoint { offset: *offset, bit: *bit, window: window.transpose().map_err(|_| out_of_range())? })
    }

    pub fn add_checkpoint(&mut self, mut checkpoint: Checkpoint, file: &Extent) -> io::Result<()> {
        if self.marks.last().is_some_and(|last| last.offset >= checkpoint.offset) {
            return Ok(());
        }
        checkpoint.thin_out(file)?;
        let packed = checkpoint.window.map(|window| zstd::bulk::compress(&window, 3)).transpose()?;
        let window = packed.map(|packed| {
            let words = self.windows.owned();
            let start = 8 * words.len();
            words.extend(bytemuck::pod_collect_to_vec::<u8, u64>(&packed));
            start..start + packed.len()
        });
        self.marks.push(Mark { offset: checkpoint.offset, bit: checkpoint.bit, window });
        Ok(())
    }

    pub fn holds_text(&self) -> bool {
        self.growth.is_some() || !self.windows.all().is_empty()
    }

    /// All but the windows.
    pub fn save(&self, out: &mut Saver) {
        out.numbers([self.is_plain.into(), self.ends.len() as u64]);
        out.numbers((0..self.ends.len()).map(|block| self.span(block)).map(|span| span.end - span.start));
        out.numbers([self.windows.all().len() as u64, self.marks.len() as u64]);
        for Mark { offset, bit, window } in &self.marks {
            out.numbers([*offset, *bit, window.as_ref().map_or(0, |window| window.len() as u64)]);
        }
        out.number(self.growth.is_some().into());
        if let Some(Growth { tail, fingerprint, date_orders }) = self.growth {
            out.numbers([tail, fingerprint, date_orders.0.into()]);
        }
    }

    /// `load_words` reads the windows, given their number of words.
    pub fn load(
        input: &mut Loader,
        load_words: impl FnOnce(&mut Loader, usize) -> Result<Words>,
    ) -> Result<Self> {
        let mut blocks = Self { is_plain: input.at_most(1)? == 1, ..Self::default() };
        for _ in 0..input.count()? {
            blocks.ends.push(blocks.end() + input.at_most((1 << 62) - blocks.end())?);
        }
        let words = input.at_most(1 << 48)? as usize;
        let mut start = 0;
        for _ in 0..input.count()? {
            let offset = input.number()?;
            let bit = input.number()?;
            let length = input.at_most((8 * words - start) as u64)? as usize;
            blocks.marks.push(Mark { offset, bit, window: (length > 0).then_some(start..start + length) });
            start += length.next_multiple_of(8);
        }
        if input.at_most(1)? == 1 {
            let tail = input.at_most(blocks.end())?;
            let fingerprint = input.number()?;
            blocks.growth =
                Some(Growth { tail, fingerprint, date_orders: DateOrders(input.at_most(7)? as u8) });
        }
        ensure!(blocks.marks.is_sorted_by_key(|mark| mark.offset), out_of_range());
        Ok(Self { windows: load_words(input, words)?, ..blocks })
    }
}
