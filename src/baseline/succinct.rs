//! sux's succinct structures, with the instructions that Memento's fast path has.
//!
//! sux chooses PDEP when it is compiled, and so never has it in a build that runs everywhere. Its
//! select indexes leave the last step, a scan from a known position, to the bit vector under them.
//! [`Bits`] takes that step on the path chosen at run time.

use mem_dbg::{MemSize, SizeFlags};
use sux::bits::{BitFieldVec, BitVec};
use sux::dict::{EliasFano, EliasFanoBuilder};
use sux::rank_sel::{RankSmall, SelectAdaptConst, SelectZeroAdaptConst};
use sux::traits::{Backend, BitLength, Rank, SelectHinted, SelectUnchecked, SelectZeroHinted, Succ};

use crate::cpu::{Cpu, Isa, dispatch};

type Plain = BitVec<Box<[usize]>>;

struct Bits {
    plain: Plain,
    cpu: Cpu,
}

impl Bits {
    fn new(plain: Plain) -> Self {
        Self { plain, cpu: Cpu::current() }
    }

    /// The position of the bit that has `skipped` like it from `start` on: a one, or under `flip` a zero.
    #[inline(always)]
    fn scan(&self, flip: usize, start: usize, skipped: usize) -> usize {
        let words: &[usize] = self.plain.as_ref();
        dispatch!(self.cpu, (words, start, skipped), |isa| {
            let (mut at, mut left) = (start / 64, skipped);
            let mut word = (words[at] ^ flip) >> (start % 64) << (start % 64);
            while let Some(rest) = left.checked_sub(word.count_ones() as usize) {
                (at, left) = (at + 1, rest);
                word = words[at] ^ flip;
            }
            64 * at + isa.select(word as u64, left as u32) as usize
        })
    }
}

impl Backend for Bits {
    type Word = usize;
}

impl AsRef<[usize]> for Bits {
    #[inline(always)]
    fn as_ref(&self) -> &[usize] {
        self.plain.as_ref()
    }
}

impl BitLength for Bits {
    fn len(&self) -> usize {
        self.plain.len()
    }
}

impl SelectHinted for Bits {
    #[inline(always)]
    unsafe fn select_hinted<const WORDS: usize>(&self, rank: usize, start: usize, before: usize) -> usize {
        self.scan(0, start, rank - before)
    }
}

impl SelectZeroHinted for Bits {
    #[inline(always)]
    unsafe fn select_zero_hinted<const WORDS: usize>(
        &self,
        rank: usize,
        start: usize,
        before: usize,
    ) -> usize {
        self.scan(usize::MAX, start, rank - before)
    }
}

fn bytes(structure: &impl MemSize) -> u64 {
    structure.mem_size(SizeFlags::default()) as u64
}

/// Ascending numbers in Elias-Fano form.
pub struct Sequence {
    codes: EliasFano<u64, SelectZeroAdaptConst<Bits>>,
    pub size_bytes: u64,
}

impl Sequence {
    /// Bits per value, and again per bucket, that the select index takes.
    pub const INDEX_BITS: f64 = 0.17;

    #[inline(always)]
    pub fn new(ascending: &[u64], universe: u64) -> Self {
        let mut builder = EliasFanoBuilder::new(ascending.len(), universe);
        ascending.iter().for_each(|&value| builder.push(value));
        let codes = builder.build_with_dict();
        let size_bytes = bytes(&codes);
        // SAFETY: the bits stay the same, so both the index and the sequence remain true of them.
        let codes = unsafe { codes.map_high_bits(|index| index.map(Bits::new)) };
        Self { codes, size_bytes }
    }

    /// Whether it has a value in `low..=high`.
    #[inline(always)]
    pub fn meets(&self, low: u64, high: u64) -> bool {
        self.codes.succ(low).is_some_and(|(_, value)| value <= high)
    }
}

/// Bits that can be counted.
pub struct Ranked(RankSmall<64, 1, 9, Plain>);

impl Ranked {
    pub fn new(bits: BitVec) -> Self {
        Self(RankSmall::<64, 1, 9, _>::new(Plain::from(bits)))
    }

    #[inline(always)]
    pub fn words(&self) -> &[usize] {
        self.0.as_ref()
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> bool {
        self.words()[position / 64] >> (position % 64) & 1 == 1
    }

    #[inline(always)]
    pub fn ones_before(&self, position: usize) -> usize {
        self.0.rank(position)
    }

    pub fn size_bytes(&self) -> u64 {
        bytes(&self.0)
    }
}

/// Bits whose ones cut a section into pieces. The last one ends the last piece.
pub struct Cuts {
    index: SelectAdaptConst<Bits>,
    ones: usize,
    pub size_bytes: u64,
}

impl Cuts {
    pub fn new(bits: BitVec) -> Self {
        let words: &[usize] = bits.as_ref();
        let ones = words.iter().map(|word| word.count_ones() as usize).sum();
        let index: SelectAdaptConst<_> = SelectAdaptConst::new(Plain::from(bits));
        let size_bytes = bytes(&index);
        // SAFETY: the bits stay the same, so the index remains true of them.
        Self { index: unsafe { index.map(Bits::new) }, ones, size_bytes }
    }

    #[inline(always)]
    pub fn piece(&self, number: usize) -> std::ops::Range<usize> {
        assert!(number + 1 < self.ones);
        // SAFETY: there are more ones than `number`.
        let start = unsafe { self.index.select_unchecked(number) };
        start..next_one(self.index.as_ref(), start + 1)
    }
}

/// The position of the first one at or after `from`, or past the words' end.
#[inline(always)]
pub fn next_one(words: &[usize], from: usize) -> usize {
    let mut wanted = usize::MAX << (from % 64);
    for (at, word) in words.iter().enumerate().skip(from / 64) {
        if word & wanted != 0 {
            return 64 * at + (word & wanted).trailing_zeros() as usize;
        }
        wanted = usize::MAX;
    }
    64 * words.len()
}

/// Numbers of one width.
pub type Packed = BitFieldVec<Vec<u64>>;
