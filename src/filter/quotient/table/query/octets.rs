//! Asking a table about eight partitions at once, a probe per AVX-512 lane.
//!
//! These are the steps of [`super::probe`] and [`super::first_box`], with masks in place of
//! branches. What they cannot settle is left to [`Table::probe`].

use super::first_box::{WIDEST_COUNTER, WINDOW};
use super::list_lanes::LONGEST_LIST;
use super::prefetch::prefetch_metadata;
use crate::cpu::{Avx512, Octet, Operand, each_lane, prefetch};
use crate::filter::quotient::geometry::UNSTRETCHED;
use crate::filter::quotient::hash::{Hashed, Probe};
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, Block};
use crate::filter::quotient::table::layout::counter::decode_short_each;
use crate::filter::quotient::table::layout::dense_box::SHAPE_BITS;
use crate::filter::quotient::table::{Shortcut, Table};
use crate::filter::support::bits::{LOADED_BITS, mask};

/// Eight of [`Probe`].
#[derive(Clone, Copy)]
pub struct Probes {
    pub position: Octet,
    pub memento: Octet,
    pub span: Octet,
}

/// Canonical slots, and the bytes at which their blocks start.
#[derive(Clone, Copy)]
pub struct Homes {
    pub slots: Octet,
    pub blocks: Octet,
}

#[derive(Clone, Copy)]
pub struct Runs {
    /// The bit at which each starts, or zero in a lane that is not `near`.
    at: Octet,
    /// In slots, or 64 if its end is not in sight.
    length: Octet,
    /// Lanes whose run has been found, with [`WINDOW`] bytes after its start.
    near: u8,
    /// Lanes that have a run, but not such a one.
    distant: u8,
}

/// A bit per lane.
pub struct Verdicts {
    pub hits: u8,
    pub unsettled: u8,
}

impl Probes {
    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Probe {
        let first = Hashed { position: self.position.lanes()[lane], memento: self.memento.lanes()[lane] };
        Probe { first, span: self.span.lanes()[lane] }
    }

    /// The lanes in which a slot's memento is one that is asked for.
    #[inline(always)]
    fn cover(&self, slots: Octet, memento_bits: u32) -> u8 {
        !((slots - self.memento) & mask(memento_bits)).is_above(self.span)
    }
}

impl Runs {
    #[inline(always)]
    pub fn none(isa: Avx512) -> Self {
        Self { at: isa.octet([0; 8]), length: isa.octet([0; 8]), near: 0, distant: 0 }
    }
}

impl Table {
    #[inline(always)]
    pub fn homes_of(&self, probes: &Probes) -> Homes {
        let slots = ((probes.position >> self.geometry.shift) * self.geometry.stretch) >> UNSTRETCHED.ilog2();
        Homes { slots, blocks: (slots >> BLOCK_SLOTS.ilog2()) * size_of::<Block>() as u64 }
    }

    /// At least [`LOADED_BITS`] bits from each of the bits `at` on.
    #[inline(always)]
    fn load_each(&self, at: Octet, lanes: u8) -> Octet {
        (at >> 3u32).gather(bytemuck::must_cast_slice(&self.words), lanes) >> (at & 7u64)
    }

    #[inline(always)]
    pub fn prefetch_homes(&self, homes: &Homes) {
        for byte in homes.blocks.lanes() {
            prefetch_metadata(self.blocks.as_ptr().wrapping_byte_add(byte as usize), 0);
        }
    }

    #[inline(always)]
    pub fn prefetch_runs(&self, runs: &Runs) {
        let reach = if self.shortcut == Shortcut::Lists { 64 } else { 7 };
        for at in runs.at.lanes() {
            let first = self.words.as_ptr().wrapping_byte_add(at as usize / 8);
            prefetch(first);
            prefetch(first.wrapping_byte_add(reach));
        }
    }

    /// [`Table::short_run`] for the given lanes.
    #[inline(always)]
    pub fn runs_of(&self, &Homes { slots, blocks: block }: &Homes, lanes: u8) -> Runs {
        let (index, metadata) = (slots & 63u64, bytemuck::must_cast_slice(&self.blocks));
        let occupieds = (block + 8u64).gather(metadata, lanes);
        let occupied = (occupieds >> index).shares_bits(1u64);
        let (here, next) =
            (block.gather(metadata, lanes), (block + size_of::<Block>() as u64).gather(metadata, lanes));
        let offset = (block + 16u64).gather(metadata, lanes) & 0xffu64;

        let rank = occupieds.low_bits(index).count_ones() - (here.low_bits(index) >> offset).count_ones();
        let from = index.max(offset);
        let runends = here >> from | next << (64u64.beside(from) - from);
        let skipped = (runends << 1u32 | 1u64).select(rank & 63u64);
        let at = (slots - index + from + skipped) * self.geometry.slot_bits();
        let last = (64 * self.words.len()).saturating_sub(8 * WINDOW) as u64;
        let near = occupied & (offset | skipped).is_below(64u64) & at.is_below(last);
        let (at, rest) = (at.replaced(!near, 0u64), runends >> skipped);
        Runs { at, length: (rest ^ (rest - 1u64)).count_ones(), near, distant: occupied & !near }
    }

    #[inline(always)]
    pub fn verdicts(&self, isa: Avx512, runs: &Runs, probes: &Probes) -> Verdicts {
        let fingerprints =
            (probes.position >> self.geometry.signature_shift()) & mask(self.geometry.fingerprint_bits);
        let Verdicts { hits, unsettled } = if self.shortcut == Shortcut::Lists {
            self.ask_first_boxes(isa, runs, probes, fingerprints)
        } else {
            self.ask_slots(runs, probes, fingerprints)
        };
        Verdicts { hits, unsettled: (unsettled | runs.distant) & !hits }
    }

    /// Settles the runs that have no packed box, a slot of each at a time.
    #[inline(always)]
    fn ask_slots(&self, runs: &Runs, probes: &Probes, fingerprints: Octet) -> Verdicts {
        let (memento_bits, slot_bits) = (self.geometry.memento_bits, self.geometry.slot_bits());
        let (sought, field) = (fingerprints << memento_bits, mask(slot_bits) ^ mask(memento_bits));
        let (mut hits, mut unsettled) = (0, runs.near & runs.length.equals(64u64));
        let (mut open, mut seen) = (runs.near & !unsettled, 0u32);
        while open != 0 {
            let mut slots = self.load_each(runs.at + seen * slot_bits, open);
            let mut loaded = LOADED_BITS as u32;
            while loaded >= slot_bits {
                let stored = slots & field;
                let marker_and_age = stored ^ (stored - u64::from(self.geometry.fluid));
                let differs = (stored ^ sought).shares_bits(marker_and_age ^ u64::MAX);
                hits |= open & !differs & probes.cover(slots, memento_bits);
                unsettled |= if seen > 0 { open & stored.equals(0u64) } else { 0 };
                (slots, loaded, seen) = (slots >> slot_bits, loaded - slot_bits, seen + 1);
                open &= runs.length.is_above(seen);
            }
            open &= !unsettled;
        }
        Verdicts { hits: hits & !unsettled, unsettled }
    }

    /// Settles the runs whose first box is the one sought, or a later one.
    #[inline(always)]
    fn ask_first_boxes(&self, isa: Avx512, runs: &Runs, probes: &Probes, fingerprints: Octet) -> Verdicts {
        let (memento_bits, slot_bits) = (self.geometry.memento_bits, self.geometry.slot_bits());
        let first = self.load_each(runs.at, runs.near) & mask(slot_bits);
        let second = self.load_each(runs.at + slot_bits, runs.near) & mask(slot_bits);
        let counter = runs.at + 2 * slot_bits;
        let chunks = self.load_each(counter, runs.near);
        let (stored, next, base) = (first >> memento_bits, second >> memento_bits, mask(memento_bits));

        let ours = runs.near & stored.equals(fingerprints) & !stored.equals(0u64);
        let longer = ours & runs.length.is_above(1u64);
        let dense = longer & second.equals(0u64) & (first & base).equals(1u64);
        let (packed, pair) = (longer & next.equals(0u64) & !dense, longer & next.equals(stored));
        let mut hits = ours & !dense & probes.cover(first, memento_bits)
            | (packed | pair) & probes.cover(second, memento_bits);

        let (length, escaped, is_longer) = decode_short_each(chunks, memento_bits);
        let listed = packed & !length.is_above(LONGEST_LIST as u64) & !is_longer;
        let list = (counter + memento_bits).replaced(escaped, counter + 3 * memento_bits);
        let (lists, lengths, bytes) = (list.lanes(), length.lanes(), bytemuck::must_cast_slice(&self.words));
        for lane in each_lane(listed & !hits) {
            let (list, length) = (lists[lane] as usize, lengths[lane] as usize);
            let window = bytes[list / 8..].first_chunk().expect("the run is near");
            hits |=
                u8::from(self.list_lanes.holds(isa, window, list % 8, length, &probes.lane(lane))) << lane;
        }

        let width = (chunks & mask(SHAPE_BITS)) >> 1u32;
        let arrays = dense & !chunks.shares_bits(1u64) & !width.is_above(WIDEST_COUNTER as u64);
        hits |= self.ask_arrays(counter + (SHAPE_BITS + memento_bits) + width, width, arrays, probes);
        let behind = runs.near & !ours & !stored.is_above(fingerprints);
        Verdicts {
            hits,
            unsettled: behind | pair & runs.length.is_above(2u64) | packed & !listed | dense & !arrays,
        }
    }

    /// The lanes, among `open`, in which an array of counters of `width` bits answers its probe.
    #[inline(always)]
    fn ask_arrays(&self, array: Octet, width: Octet, mut open: u8, probes: &Probes) -> u8 {
        let (all, mut hits) = (width << self.geometry.memento_bits, 0);
        let (mut at, mut left) = (probes.memento.narrow_mul(width), (probes.span + 1u64).narrow_mul(width));
        while open != 0 {
            let count = left.min(all - at).min(LOADED_BITS as u64);
            hits |= !self.load_each(array + at, open).low_bits(count).equals(0u64);
            (at, left) = ((at + count).replaced((at + count).equals(all), 0u64), left - count);
            open &= !hits & !left.equals(0u64);
        }
        hits
    }
}
