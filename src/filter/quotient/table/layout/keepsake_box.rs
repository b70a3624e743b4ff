//! Keepsake boxes: the sorted mementos that share a canonical slot and a fingerprint.
//!
//! ```text
//! plain  (cases 1 and 2)   [fp|m1] [fp|m2] ...
//! packed (case 3)          [fp|smallest] [0|largest] [counter, the other mementos, zero padding]
//! ```
//!
//! A run's boxes ascend by fingerprint, so a zero fingerprint after another marks a packed box.
//! A box is packed exactly when it has more than two mementos, its fingerprint is not zero, the
//! counter has a base, and packing is no longer than a slot per key. Long boxes may be dense instead.

use super::blocks::{Overflow, View, ViewMut};
use super::counter;
use super::dense_box::{self, Copies, DenseBox};
use crate::filter::quotient::geometry::Geometry;
use crate::filter::support::bits::{self, mask};

/// A box's place in its table.
#[derive(Clone, Copy, Debug)]
pub struct KeepsakeBox {
    pub fingerprint: u64,
    pub start: usize,
    pub end: usize,
    pub count: usize,
    /// In a packed box, the bit at which the mementos between smallest and largest start.
    pub list: Option<usize>,
    pub is_dense: bool,
}

impl Geometry {
    /// The slots of a packed box of `count` mementos, if such a box is packed.
    #[inline(always)]
    pub fn packed_slots(&self, fingerprint: u64, count: usize) -> Option<usize> {
        if count <= 2 || fingerprint == 0 || self.memento_bits < counter::MIN_CHUNK_BITS {
            return None;
        }
        let chunks = counter::chunks(count - 2, self.memento_bits) + count - 2;
        let slots = 2 + (chunks * self.memento_bits as usize).div_ceil(self.slot_bits() as usize);
        (slots <= count).then_some(slots)
    }

    #[inline(always)]
    pub fn box_slots(&self, fingerprint: u64, count: usize) -> usize {
        self.packed_slots(fingerprint, count).unwrap_or(count)
    }
}

impl View<'_> {
    /// The box that starts at slot `start` of a run that ends at `run_end`. A packed box is skipped
    /// by its counter. One that claims to pass the end of its run is an [`Overflow`].
    #[inline(always)]
    pub fn keepsake_box(
        &self,
        memento_bits: u32,
        start: usize,
        run_end: usize,
    ) -> Result<KeepsakeBox, Overflow> {
        let first = self.slot(start);
        let (fingerprint, mut end) = (first >> memento_bits, start + 1);
        while end < run_end {
            match self.slot(end) {
                next if dense_box::is_marked(memento_bits, first, next) => {
                    let dense = DenseBox::at(self, memento_bits, start);
                    let (end, count) = (dense.end(self, run_end)?, dense.total(self.words));
                    return Ok(KeepsakeBox { fingerprint, start, end, count, list: None, is_dense: true });
                }
                next if next >> memento_bits == fingerprint => end += 1,
                next if next >> memento_bits == 0 => {
                    return self.packed_box(memento_bits, fingerprint, start, run_end);
                }
                _ => break,
            }
        }
        Ok(KeepsakeBox { fingerprint, start, end, count: end - start, list: None, is_dense: false })
    }

    #[inline(always)]
    fn packed_box(
        &self,
        memento_bits: u32,
        fingerprint: u64,
        start: usize,
        run_end: usize,
    ) -> Result<KeepsakeBox, Overflow> {
        let step = memento_bits as usize;
        let mut list = self.bit_of(start + 2);
        let length = counter::decode(
            memento_bits,
            #[inline(always)]
            || {
                list += step;
                bits::read(self.words, list - step, memento_bits)
            },
        )
        .ok_or(Overflow)?;
        let end_bit = list + length * step;
        if end_bit > self.bit_of(run_end) {
            return Err(Overflow);
        }
        // The division is slow, and a long box is usually the last of its run.
        let is_last = end_bit > self.bit_of(run_end - 1);
        let end = if is_last { run_end } else { end_bit.div_ceil(self.slot_bits as usize) };
        Ok(KeepsakeBox { fingerprint, start, end, count: length + 2, list: Some(list), is_dense: false })
    }

    /// Calls `visit` with the box's mementos in ascending order. Equal ones may come one by one.
    #[inline(always)]
    pub fn visit_box(&self, memento_bits: u32, found: &KeepsakeBox, mut visit: impl FnMut(Copies)) {
        if found.is_dense {
            DenseBox::at(self, memento_bits, found.start).contents(self.words).for_each(visit);
        } else {
            (0..found.count).for_each(|index| visit((self.memento(memento_bits, found, index), 1)));
        }
    }

    /// The `index`th smallest memento of a box that is not dense.
    #[inline(always)]
    pub fn memento(&self, memento_bits: u32, found: &KeepsakeBox, index: usize) -> u64 {
        let at = match found.list {
            Some(_) if index == found.count - 1 => self.bit_of(found.start + 1),
            Some(list) if index > 0 => list + (index - 1) * memento_bits as usize,
            _ => self.bit_of(found.start + index),
        };
        bits::read(self.words, at, memento_bits)
    }

    /// Whether the box has a memento in `low..=low + span`, going round the end of the partition.
    #[inline(always)]
    pub fn box_holds(&self, memento_bits: u32, found: &KeepsakeBox, low: u64, span: u64) -> bool {
        if found.is_dense {
            return DenseBox::at(self, memento_bits, found.start).holds(self.words, low, span);
        }
        let is_inside = |at: usize| bits::load(self.words, at).wrapping_sub(low) & mask(memento_bits) <= span;
        let Some(list) = found.list else {
            let next = self.search(
                memento_bits,
                self.bit_of(found.start),
                self.slot_bits as usize,
                found.count,
                low,
            );
            let last = self.bit_of(found.end - 1);
            return is_inside(self.bit_of(found.start))
                | is_inside(next)
                | is_inside(last.min(next + self.slot_bits as usize));
        };
        let (step, length) = (memento_bits as usize, found.count - 2);
        let extremes = is_inside(self.bit_of(found.start)) | is_inside(self.bit_of(found.start + 1));
        if length == 0 {
            return extremes;
        }
        // Where evenly spread mementos would have the interval's middle. In a full box that settles it.
        let middle = (low + span / 2) & mask(memento_bits);
        let guess = ((u128::from(middle) * length as u128) >> memento_bits) as usize;
        if extremes | is_inside(list + guess * step) {
            return true;
        }
        let next = self.search(memento_bits, list, step, length, low);
        is_inside(next) | is_inside((list + (length - 1) * step).min(next + step))
    }

    /// Among `count` ascending mementos `step` bits apart, the bit of the last that is below `limit`,
    /// or of the first if none is.
    #[inline(always)]
    fn search(&self, memento_bits: u32, mut at: usize, step: usize, mut count: usize, limit: u64) -> usize {
        while count > 1 {
            let half = count / 2;
            let middle = at + half * step;
            at = std::hint::select_unpredictable(
                bits::read(self.words, middle, memento_bits) < limit,
                middle,
                at,
            );
            count -= half;
        }
        at
    }

    /// How many of the box's mementos are below `limit`, by binary search.
    #[inline(always)]
    pub fn mementos_below(&self, memento_bits: u32, found: &KeepsakeBox, limit: u64) -> usize {
        let below = |at| usize::from(bits::load(self.words, at) & mask(memento_bits) < limit);
        let (first, step, count, extremes) = match found.list {
            None => (self.bit_of(found.start), self.slot_bits as usize, found.count, 0),
            Some(list) => {
                let extremes = below(self.bit_of(found.start)) + below(self.bit_of(found.start + 1));
                (list, memento_bits as usize, found.count - 2, extremes)
            }
        };
        let last = self.search(memento_bits, first, step, count, limit);
        let passed = if last == first { 0 } else { (last - first) / step };
        extremes + passed + usize::from(count > 0) * below(last)
    }
}

impl ViewMut<'_> {
    /// Writes a box of `count` ascending mementos over the [`Geometry::box_slots`] slots from `start`.
    #[inline(always)]
    pub fn write_box(
        &mut self,
        geometry: &Geometry,
        start: usize,
        fingerprint: u64,
        count: usize,
        memento: impl Fn(usize) -> u64,
    ) {
        let memento_bits = geometry.memento_bits;
        let Some(slots) = geometry.packed_slots(fingerprint, count) else {
            (0..count)
                .for_each(|index| self.set_slot(start + index, fingerprint << memento_bits | memento(index)));
            return;
        };
        self.set_slot(start, fingerprint << memento_bits | memento(0));
        self.set_slot(start + 1, memento(count - 1));
        self.set_slot(start + slots - 1, 0);
        let mut at = self.view().bit_of(start + 2);
        for chunk in counter::encode(count - 2, memento_bits).chain((1..count - 1).map(memento)) {
            bits::write(self.words, at, memento_bits, chunk);
            at += memento_bits as usize;
        }
    }
}
