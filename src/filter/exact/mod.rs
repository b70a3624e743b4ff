//! The exact part: the keys themselves, in so few bits that no filter is needed.
//!
//! The sorted keys are cut into [pages](page), each in the form that suits its keys: Elias-Fano codes
//! of the keys or of their runs, a bitmap, or scattered words of a bitmap. That takes at most about
//! `2 + log2(span / n)` bits per key, and much less where keys come in runs or bursts. A query reads
//! an entry of the [directory](set), a fence or two, and one page, whatever the range's length.
//!
//! [`plan`] chooses the pages, a [`Builder`] writes them, and [`estimate`] foretells their size. An
//! index keeps its segments as such sets too.

mod builder;
pub mod estimate;
mod page;
mod plan;
mod set;
#[cfg(test)]
mod tests;

pub use self::builder::Builder;
pub use self::plan::Style;
pub use self::set::{Set, SetShape};
use super::error::Result;
use super::manifest::{Loader, Saver, Verifier};
use super::part::Load;
use super::{Buffer, Options, Part, Range, Ranges};
use crate::cpu::{Cpu, dispatch};

/// Bytes that a file takes beside the array, at most. That covers a key of 64 bytes in the header.
const OVERHEAD: u64 = 256;
/// An array of more words than this is seldom in cache.
const CACHED_WORDS: usize = 1 << 16;

pub struct Exact {
    cpu: Cpu,
    shape: SetShape,
    words: Buffer<u64>,
    /// Keys given, duplicates included.
    keys: u64,
}

impl Exact {
    /// A set of one or more sorted keys, unless that takes more than `most_bytes`. It gives up speed for
    /// size where that keeps it within `wanted_bytes`.
    pub fn build_within(
        sorted: &[u64],
        wanted_bytes: u64,
        most_bytes: u64,
        threads: usize,
    ) -> Result<Option<Self>> {
        let bits_per_key = |bytes: u64| 8.0 * bytes as f64 / sorted.len() as f64;
        if estimate::rules_out(sorted, bits_per_key(most_bytes)) {
            return Ok(None);
        }
        let mut builder = Builder::of_sorted(sorted, Style::FAST, threads);
        if Self::bytes_for(builder.shape()) > wanted_bytes {
            builder = Builder::of_sorted(sorted, Style::SMALL, threads);
        }
        let shape = builder.shape();
        if Self::bytes_for(shape) > most_bytes {
            return Ok(None);
        }
        let mut words = Buffer::zeroed(shape.words())?;
        builder.write_to(&mut words);
        Ok(Some(Self { cpu: Cpu::current(), shape, words, keys: sorted.len() as u64 }))
    }

    /// With the checksums of a file.
    fn bytes_for(shape: SetShape) -> u64 {
        OVERHEAD + (8 * shape.words() + shape.words() / 1000) as u64
    }

    #[inline(always)]
    fn set(&self) -> Set<'_> {
        self.shape.over(&self.words)
    }
}

impl Part for Exact {
    fn len(&self) -> u64 {
        self.keys
    }

    fn size_bytes(&self) -> u64 {
        Self::bytes_for(self.shape)
    }

    fn fpr_bound(&self, _length: u64) -> f64 {
        0.0
    }

    #[inline]
    fn answer(&self, Range { images: [low, high], .. }: Range) -> bool {
        let exact = self;
        dispatch!(self.cpu, (exact, low, high), |isa| exact.set().meets(isa, low, high))
    }

    fn answer_batch(&self, ranges: Ranges, answers: &mut [bool]) {
        let is_cached = self.words.len() <= CACHED_WORDS;
        dispatch!(self.cpu, |isa| self.set().meets_batch(isa, ranges.images, answers, is_cached));
    }

    fn verify_range(&self, range: Range, _limit: u64, verifier: &mut dyn Verifier) -> Result<()> {
        self.set().verify_page_of(range.images[1], verifier).map(drop)
    }

    fn check(&self) -> Result<()> {
        self.set().check().map(drop)
    }

    fn copy_to_huge_pages(&mut self) -> Result<()> {
        self.words.copy_to_huge_pages()
    }

    fn save<'a>(&'a self, out: &mut Saver<'a>) {
        out.number(self.keys);
        self.shape.save(out);
        out.array(&self.words);
    }
}

impl Load for Exact {
    fn load(input: &mut Loader, _options: Options) -> Result<Self> {
        let (keys, shape) = (input.at_most(1 << 48)?, SetShape::load(input)?);
        Ok(Self { cpu: Cpu::current(), shape, words: input.array(shape.words())?, keys })
    }
}
