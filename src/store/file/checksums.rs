//! A CRC-32 for each chunk of a file's arrays, so that a reader checks only what it uses.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use memmap2::{Advice, Mmap, UncheckedAdvice};
use rayon::prelude::*;

use crate::filter::manifest::Verifier;
use crate::filter::{Error, HUGE_PAGE};

const CHUNK_BYTES: usize = if cfg!(test) { 1 << 9 } else { 1 << 15 };
/// Chunks that a thread checks at a time.
const SECTION: usize = 64;

/// Places of a file that stand for all of it, where it is asked how it is cached.
const SAMPLED_PAGES: usize = 16;

pub fn checksum_bytes(body_bytes: usize) -> usize {
    4 * body_bytes.div_ceil(CHUNK_BYTES)
}

/// Writes a body, and then its checksums.
pub struct ChunkWriter<'a> {
    out: &'a mut dyn Write,
    checksums: Vec<u32>,
    /// The place of the body in its file.
    start: usize,
    written: usize,
    /// The system may cache each piece that is written as one page, and then maps all of it at the first touch.
    piece_bytes: usize,
}

impl<'a> ChunkWriter<'a> {
    pub fn new(out: &'a mut dyn Write, start: usize) -> Self {
        Self { out, checksums: Vec::new(), start, written: 0, piece_bytes: HUGE_PAGE }
    }

    /// For a file of which most readers need only a few chunks, and so should not have to map megabytes for each.
    pub fn in_small_pieces(self) -> Self {
        Self { piece_bytes: 8 * CHUNK_BYTES, ..self }
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        // A piece is still in cache when it is written.
        while let Some(piece @ [_, ..]) = bytes
            .split_off(..bytes.len().min(self.piece_bytes - (self.start + self.written) % self.piece_bytes))
        {
            let mut rest = piece;
            while let Some(part @ [_, ..]) =
                rest.split_off(..rest.len().min(CHUNK_BYTES - self.written % CHUNK_BYTES))
            {
                let so_far =
                    if self.written.is_multiple_of(CHUNK_BYTES) { None } else { self.checksums.pop() };
                self.checksums.push(continued(so_far.unwrap_or(0), part));
                self.written += part.len();
            }
            self.out.write_all(piece)?;
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        self.out.write_all(bytemuck::must_cast_slice(&self.checksums))
    }
}

/// The checksum of some bytes followed by `more`.
pub fn continued(checksum: u32, more: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(checksum);
    hasher.update(more);
    hasher.finalize()
}

/// Knows which chunks of a mapped file have been checked.
pub struct Checker {
    file: Mmap,
    body: Range<usize>,
    /// The addresses at which the filter has each array, and the array's place in the body.
    arrays: Vec<(Range<usize>, usize)>,
    checked: Vec<AtomicBool>,
    /// Where the mapping starts in its file.
    offset: usize,
}

impl Checker {
    pub fn new(file: Mmap, body: Range<usize>, arrays: Vec<(Range<usize>, usize)>) -> Self {
        let checked = (0..body.len().div_ceil(CHUNK_BYTES)).map(|_| AtomicBool::new(false)).collect();
        Self { file, body, arrays, checked, offset: 0 }
    }

    pub fn at_offset(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// Nothing may rest on these bytes before they are verified.
    #[inline(always)]
    pub fn body(&self) -> &[u8] {
        &self.file[self.body.clone()]
    }

    pub fn chunks(&self) -> usize {
        self.checked.len()
    }

    fn span(&self, chunks: Range<usize>) -> Range<usize> {
        let [start, end] = [chunks.start, chunks.end]
            .map(|chunk| (self.body.start + chunk * CHUNK_BYTES).min(self.body.end));
        start..end
    }

    fn check(&self, chunk: usize) -> Result<(), Error> {
        if !self.checked[chunk].load(Relaxed) {
            let span = self.span(chunk..chunk + 1);
            if crc32fast::hash(&self.file[span.clone()]).to_le_bytes()
                != self.file[self.body.end + 4 * chunk..][..4]
            {
                return Err(Error::Damaged(self.offset + span.start..self.offset + span.end));
            }
            self.checked[chunk].store(true, Relaxed);
        }
        Ok(())
    }

    /// Checks the rest, on all threads.
    pub fn check_all(&self) -> Result<(), Error> {
        let _ = self.file.advise(Advice::Sequential);
        #[cfg(target_os = "linux")]
        let _ = self.file.advise(Advice::HugePage);
        (0..self.chunks().div_ceil(SECTION)).into_par_iter().try_for_each(|section| {
            let chunks = section * SECTION..self.chunks().min((section + 1) * SECTION);
            let span = self.span(chunks.clone());
            chunks.into_iter().try_for_each(|chunk| self.check(chunk))?;
            // SAFETY: the mapping is shared and only read, so its pages come back as they were.
            let _ = unsafe {
                self.file.unchecked_advise_range(UncheckedAdvice::DontNeed, span.start, span.len())
            };
            Ok(())
        })
    }

    /// Whether the system has most of the file in huge pages, which only Linux tells.
    pub fn is_on_huge_pages(&self) -> bool {
        let mapped = || {
            let totals = std::fs::read_to_string("/proc/self/smaps_rollup").ok()?;
            totals.split("FilePmdMapped:").nth(1)?.split_whitespace().next()?.parse::<usize>().ok()
        };
        let (before, step) = (mapped(), (self.file.len() / SAMPLED_PAGES).max(HUGE_PAGE));
        let touched = (step / 2..self.file.len())
            .step_by(step)
            .inspect(|&at| _ = std::hint::black_box(self.file[at]))
            .count();
        mapped()
            .zip(before)
            .is_some_and(|(after, before)| 1024 * after.saturating_sub(before) > touched * HUGE_PAGE / 2)
    }
}

impl Verifier for &Checker {
    fn verify(&mut self, bytes: &[u8]) -> Result<(), Error> {
        if bytes.is_empty() {
            return Ok(());
        }
        let address = bytes.as_ptr().addr();
        let (array, offset) = self
            .arrays
            .iter()
            .find(|(array, _)| array.contains(&address))
            .expect("the bytes are a mapped array's");
        let start = offset + (address - array.start);
        let chunks = start / CHUNK_BYTES..(start + bytes.len()).div_ceil(CHUNK_BYTES);
        if chunks.clone().all(|chunk| self.checked[chunk].load(Relaxed)) {
            return Ok(());
        }
        // From a cold cache this reads just these chunks, in one request.
        let span = self.span(chunks.clone());
        let _ = self.file.advise_range(Advice::WillNeed, span.start, span.len());
        chunks.into_iter().try_for_each(|chunk| self.check(chunk))
    }
}
