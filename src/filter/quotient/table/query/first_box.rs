//! Asking the first box of a run, which in a table of clustered keys is usually the only one.

use std::hint::select_unpredictable;

use super::list_lanes::LONGEST_LIST;
use super::probe::ShortRun;
use crate::cpu::Isa;
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::layout::counter::decode_short;
use crate::filter::quotient::table::layout::dense_box::{self, SHAPE_BITS};
use crate::filter::support::bits::{LOADED_BITS, mask};

use crate::filter::quotient::hash::Probe;

/// An array of such counters lies in the first half of the window.
pub const WIDEST_COUNTER: usize = 12;
/// Bytes that a box's two slots, its counter and its list can touch.
pub const WINDOW: usize = 512;

/// Whether the dense box whose header is at the bit `header` answers the probe, if it is an array
/// of counters of at most [`WIDEST_COUNTER`] bits.
#[inline(always)]
fn array_holds(load: impl Fn(usize) -> u64, header: usize, memento_bits: u32, probe: &Probe) -> Option<bool> {
    let shape = load(header) & mask(SHAPE_BITS);
    let width = (shape >> 1) as usize;
    if shape & 1 == 1 || width > WIDEST_COUNTER {
        return None;
    }
    let (array, all) = (header + (SHAPE_BITS + memento_bits) as usize + width, width << memento_bits);
    let (mut at, mut left) = (probe.first.memento as usize * width, (probe.span as usize + 1) * width);
    loop {
        let count = left.min(all - at).min(LOADED_BITS);
        // The remainder changes nothing, but shows the compiler that the bytes are there.
        let is_set = load((array + at) % (4 * WINDOW)) & mask(count as u32) != 0;
        (at, left) = (select_unpredictable(at + count == all, 0, at + count), left - count);
        if is_set | (left == 0) {
            return Some(is_set);
        }
    }
}

impl Table {
    /// The answer, if the run is near and its first box settles it without being too long.
    /// Only where [`Table::has_list_lanes`].
    #[inline(always)]
    pub fn probe_first_box(&self, isa: impl Isa, probe: &Probe) -> Option<bool> {
        let slot = self.geometry.slot_at(probe.first.position);
        if !self.view().is_occupied(slot) {
            return Some(false);
        }
        self.ask_first_box(isa, self.short_run(isa, slot)?, probe)
    }

    /// The same for the run of an occupied slot that has been found already.
    #[inline(always)]
    pub fn ask_first_box(&self, isa: impl Isa, run: ShortRun, probe: &Probe) -> Option<bool> {
        let bytes: &[u8] = bytemuck::must_cast_slice(&self.words);
        let window: &[u8; WINDOW] = bytes.get(run.at / 8..)?.first_chunk()?;
        let lanes = &self.list_lanes;
        // With these bounds in sight, loads from the window need no checks.
        let (memento_bits, slot_bits) = (lanes.memento_bits % 8, lanes.slot_bits % 64);
        let load = |at: usize| bytemuck::pod_read_unaligned::<u64>(&window[at / 8..at / 8 + 8]) >> (at % 8);
        let (base, step) = (mask(memento_bits), memento_bits as usize);

        let counter = run.at % 8 + 2 * slot_bits as usize;
        let (first, second) = (load(run.at % 8), load(run.at % 8 + slot_bits as usize));
        let [stored, next] = [first, second].map(|slot| (slot & mask(slot_bits)) >> memento_bits);
        let fingerprint =
            self.geometry.fingerprint_of(probe.first.position >> self.geometry.signature_shift());
        if stored != fingerprint || fingerprint == 0 {
            return (stored > fingerprint).then_some(false);
        }
        if (run.slots & 2 != 0) & dense_box::is_marked(memento_bits, first, second & mask(slot_bits)) {
            return array_holds(load, counter, memento_bits, probe);
        }
        let is_inside = |slot: u64| slot.wrapping_sub(probe.first.memento) & base <= probe.span;
        if run.slots & 2 == 0 || next != 0 {
            let is_pair = (run.slots & 2 != 0) & (next == stored);
            return (!is_pair | (run.slots & 4 == 0))
                .then_some(is_inside(first) | is_pair & is_inside(second));
        }

        let (length, chunks) =
            decode_short(load(counter), memento_bits).filter(|&(length, _)| length <= LONGEST_LIST)?;
        let list = counter + chunks * step;
        let is_listed = lanes.holds(isa, window[list / 8..].first_chunk()?, list % 8, length, probe);
        Some(is_inside(first) | is_inside(second) | is_listed)
    }
}
