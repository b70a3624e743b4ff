//! Dense boxes, which count their mementos instead of listing them.
//!
//! ```text
//! [fp|1] [0|0] [kind, counter width c, total] then
//!     array:  a c-bit counter for each of the 2^r mementos (at c = 1, a bitmap)
//!     pairs:  the number of distinct mementos less one, then each with its c-bit counter
//! ```
//!
//! No other box starts with a descending pair, so the mark works under the zero fingerprint too.
//! A full partition takes a bit per key and a hot key a few slots, and updating either moves no
//! slot. A box is dense only while that is no longer than listing it.

use super::blocks::{Overflow, View, ViewMut};
use crate::cpu::Isa;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::support::bits::{self, mask};

/// Smaller boxes are always listed.
pub const LEAST_DENSE: usize = 16;
/// The kind and the counter width.
pub const SHAPE_BITS: u32 = 7;
/// No filter holds 2^48 keys.
const MAX_COUNTER_BITS: u32 = 48;

/// A memento, and how many copies of it a box holds.
pub type Copies = (u64, u64);

/// The dimensions of a dense box.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BoxShape {
    memento_bits: u32,
    counter_bits: u32,
    /// The number of pairs, or `None` for an array.
    pairs: Option<usize>,
}

/// A dense box in its table.
#[derive(Clone, Copy)]
pub struct DenseBox {
    shape: BoxShape,
    /// The bit after its two marking slots.
    header: usize,
}

impl BoxShape {
    /// The shorter kind for these ascending mementos.
    pub fn of(memento_bits: u32, contents: impl Iterator<Item = Copies>) -> Self {
        let (distinct, most) =
            contents.fold((0, 1), |(distinct, most), (_, copies)| (distinct + 1, copies.max(most)));
        let array = Self { memento_bits, counter_bits: most.ilog2() + 1, pairs: None };
        let pairs = Self { pairs: Some(distinct), ..array };
        if array.bits() <= pairs.bits() { array } else { pairs }
    }

    #[inline(always)]
    fn total_bits(self) -> u32 {
        (self.counter_bits + self.memento_bits).min(MAX_COUNTER_BITS)
    }

    #[inline(always)]
    fn header_bits(self) -> usize {
        (SHAPE_BITS + self.total_bits() + self.pairs.map_or(0, |_| self.memento_bits)) as usize
    }

    #[inline(always)]
    fn pair_bits(self) -> usize {
        (self.memento_bits + self.counter_bits) as usize
    }

    /// Bits after the two marking slots. Mementos have at most 55 bits, so this cannot overflow.
    #[inline(always)]
    fn bits(self) -> usize {
        let array = (self.counter_bits as usize) << self.memento_bits;
        self.header_bits() + self.pairs.map_or(array, |pairs| pairs * self.pair_bits())
    }

    #[inline(always)]
    pub fn slots(self, slot_bits: u32) -> usize {
        2 + self.bits().div_ceil(slot_bits as usize)
    }
}

/// Whether a box that starts with these two slots is dense.
#[inline(always)]
pub fn is_marked(memento_bits: u32, first: u64, second: u64) -> bool {
    (second == 0) & (first & mask(memento_bits) == 1)
}

impl DenseBox {
    /// The box whose first slot is `start`, whatever its header says.
    #[inline(always)]
    pub fn at(view: &View, memento_bits: u32, start: usize) -> Self {
        Self::after(view.words, memento_bits, view.bit_of(start + 2))
    }

    /// The box whose marking slots end at the bit `header`.
    #[inline(always)]
    pub fn after(words: &[u64], memento_bits: u32, header: usize) -> Self {
        let code = bits::read(words, header, SHAPE_BITS) as u32;
        let mut shape =
            BoxShape { memento_bits, counter_bits: (code >> 1).clamp(1, MAX_COUNTER_BITS), pairs: None };
        if code & 1 == 1 {
            shape.pairs = Some(bits::read(words, header + shape.header_bits(), memento_bits) as usize + 1);
        }
        Self { shape, header }
    }

    /// The slot after the box. One that claims to pass the end of its run is an [`Overflow`].
    #[inline(always)]
    pub fn end(self, view: &View, run_end: usize) -> Result<usize, Overflow> {
        match self.header + self.shape.bits() {
            end if end > view.bit_of(run_end) => Err(Overflow),
            // The division is slow, and a dense box is usually the last of its run.
            end if end > view.bit_of(run_end - 1) => Ok(run_end),
            end => Ok(end.div_ceil(view.slot_bits as usize)),
        }
    }

    #[inline(always)]
    pub fn total(self, words: &[u64]) -> usize {
        bits::read(words, self.header + SHAPE_BITS as usize, self.shape.total_bits()) as usize
    }

    #[inline(always)]
    fn body(self) -> usize {
        self.header + self.shape.header_bits()
    }

    /// The bit and the memento of the first pair whose memento is `memento` or more, going round.
    #[inline(always)]
    fn next_pair(self, words: &[u64], pairs: usize, memento: u64) -> (usize, u64) {
        let at = |index: usize| self.body() + index * self.shape.pair_bits();
        let stored = |index: usize| bits::read(words, at(index), self.shape.memento_bits);
        let index = bits::partition_point(pairs, |index| stored(index) < memento);
        let index = if index == pairs { 0 } else { index };
        (at(index), stored(index))
    }

    /// Whether it has a memento in `low..=low + span`, going round the end of the partition.
    #[inline(always)]
    pub fn holds(self, words: &[u64], low: u64, span: u64) -> bool {
        let last = mask(self.shape.memento_bits);
        if let Some(pairs) = self.shape.pairs {
            return self.next_pair(words, pairs, low).1.wrapping_sub(low) & last <= span;
        }
        let bit = |memento: u64| self.body() + memento as usize * self.shape.counter_bits as usize;
        !bits::is_zero(words, bit(low)..bit((low + span).min(last) + 1))
            || low + span > last && !bits::is_zero(words, bit(0)..bit(low + span - last))
    }

    /// The distinct mementos in ascending order.
    pub fn contents(self, words: &[u64]) -> impl Iterator<Item = Copies> {
        let BoxShape { memento_bits, counter_bits, pairs } = self.shape;
        let entry = move |index: usize| match pairs {
            None => {
                (index as u64, bits::read(words, self.body() + index * counter_bits as usize, counter_bits))
            }
            Some(_) => {
                let at = self.body() + index * self.shape.pair_bits();
                (
                    bits::read(words, at, memento_bits),
                    bits::read(words, at + memento_bits as usize, counter_bits),
                )
            }
        };
        (0..pairs.unwrap_or(1 << memento_bits))
            .map(entry)
            .filter(move |&(_, copies)| pairs.is_some() || copies > 0)
    }

    /// Adds a copy of `memento` or takes one away, unless that needs another shape.
    #[inline(always)]
    pub fn adjust(self, words: &mut [u64], memento: u64, change: i64) -> bool {
        let BoxShape { memento_bits, counter_bits, pairs } = self.shape;
        let at = match pairs.map(|pairs| self.next_pair(words, pairs, memento)) {
            None => self.body() + memento as usize * counter_bits as usize,
            Some((at, stored)) if stored == memento => at + memento_bits as usize,
            Some(_) => return false,
        };
        let copies = bits::read(words, at, counter_bits).wrapping_add_signed(change);
        if copies > mask(counter_bits) || copies == 0 && pairs.is_some() {
            return false;
        }
        bits::write(words, at, counter_bits, copies);
        let total = (self.total(words) as u64).wrapping_add_signed(change);
        bits::write(words, self.header + SHAPE_BITS as usize, self.shape.total_bits(), total);
        true
    }

    /// The shape with a pair more or fewer, if that is what the change takes and an array is no shorter.
    #[inline(always)]
    pub fn shape_after(self, words: &[u64], memento: u64, change: i64) -> Option<BoxShape> {
        let pairs = self.shape.pairs.filter(|_| self.shape.pair_bits() <= bits::LOADED_BITS)?;
        let is_there = self.next_pair(words, pairs, memento).1 == memento;
        let shape = BoxShape { pairs: Some(pairs.wrapping_add_signed(change as isize)), ..self.shape };
        let is_short = shape.bits() < BoxShape { pairs: None, ..shape }.bits();
        (is_there == (change < 0) && shape.pairs != Some(0) && is_short).then_some(shape)
    }

    /// Takes on a [`DenseBox::shape_after`]. The slots of both shapes must be the box's own, and
    /// zero past its end.
    #[inline(always)]
    pub fn resize(self, isa: impl Isa, words: &mut [u64], shape: BoxShape, memento: u64) {
        let [before, after] = [self.shape, shape].map(|shape| shape.pairs.unwrap_or(0));
        let (width, at) = (shape.pair_bits() as u32, |index: usize| self.body() + index * shape.pair_bits());
        let index =
            bits::partition_point(before, |index| bits::read(words, at(index), shape.memento_bits) < memento);
        if after > before {
            isa.shift_up(words, at(index)..at(after), width);
            bits::write(words, at(index), width, 1 << shape.memento_bits | memento);
        } else {
            isa.shift_down(words, at(index)..at(before), width);
            bits::write(words, at(after), width, 0);
        }
        bits::write(words, self.body() - shape.memento_bits as usize, shape.memento_bits, after as u64 - 1);
        bits::write(
            words,
            self.header + SHAPE_BITS as usize,
            shape.total_bits(),
            (self.total(words) + after - before) as u64,
        );
    }

    /// Whether the counters agree with the total, the pairs ascend, and the padding up to the slot `end` is zero.
    pub fn is_well_formed(self, view: &View, end: usize) -> bool {
        let contents = || self.contents(view.words);
        bits::read(view.words, self.header + 1, SHAPE_BITS - 1) == u64::from(self.shape.counter_bits)
            && contents().is_sorted_by(|a, b| a.0 < b.0)
            && contents().try_fold(0u64, |sum, (_, copies)| sum.checked_add(copies).filter(|_| copies > 0))
                == Some(self.total(view.words) as u64)
            && bits::is_zero(view.words, self.header + self.shape.bits()..view.bit_of(end))
    }
}

impl ViewMut<'_> {
    /// Writes a dense box of ascending `contents` over the [`BoxShape::slots`] slots from `start`.
    pub fn write_dense_box(
        &mut self,
        geometry: &Geometry,
        start: usize,
        fingerprint: u64,
        shape: BoxShape,
        contents: impl Iterator<Item = Copies>,
    ) {
        let BoxShape { memento_bits, counter_bits, pairs } = shape;
        self.set_slot(start, fingerprint << memento_bits | 1);
        (start + 1..start + shape.slots(geometry.slot_bits())).for_each(|slot| self.set_slot(slot, 0));
        let dense = DenseBox { shape, header: self.view().bit_of(start + 2) };
        let mut total = 0;
        for (index, (memento, copies)) in contents.enumerate() {
            total += copies;
            if pairs.is_some() {
                let at = dense.body() + index * shape.pair_bits();
                bits::fill(self.words, at, memento);
                bits::fill(self.words, at + memento_bits as usize, copies);
            } else {
                bits::fill(self.words, dense.body() + memento as usize * counter_bits as usize, copies);
            }
        }
        bits::fill(
            self.words,
            dense.header,
            u64::from(counter_bits << 1) | u64::from(pairs.is_some()) | total << SHAPE_BITS,
        );
        if let Some(pairs) = pairs {
            bits::fill(self.words, dense.body() - memento_bits as usize, pairs as u64 - 1);
        }
    }
}

impl Geometry {
    /// The shape of a box of `count` mementos, if counting them is shorter than listing them.
    #[inline(always)]
    pub fn dense_shape(
        &self,
        fingerprint: u64,
        count: usize,
        contents: impl Iterator<Item = Copies>,
    ) -> Option<BoxShape> {
        (self.dense_boxes && count >= LEAST_DENSE && self.memento_bits > 0)
            .then(|| BoxShape::of(self.memento_bits, contents))
            .filter(|shape| shape.slots(self.slot_bits()) < self.box_slots(fingerprint, count))
    }
}
