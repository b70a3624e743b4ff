//! Asking the first box of a run, which in a table of clustered keys is usually the only one.
//!
//! A packed box's list is compared with the query 32 mementos at a time, a memento per byte lane.
//! On lists of the usual length that beats a binary search.

use std::hint::select_unpredictable;

use super::Table;
use super::counter::MIN_CHUNK_BITS;
use super::dense_box::{self, SHAPE_BITS};
use crate::cpu::Isa;
use crate::filter::bits::{LOADED_BITS, mask};
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::Probe;

/// Sixteen mementos, and the up to 7 bits before them, must fit in half a vector.
const MAX_MEMENTO_BITS: u32 = 7;
/// Mementos compared at once.
const GROUP: usize = 32;
/// Longer lists are left to binary search.
const LONGEST_LIST: usize = 8 * GROUP;
/// An array of such counters lies in the first half of the window.
const WIDEST_COUNTER: usize = 12;
/// Bytes that a box's two slots, its counter and its list can touch.
const WINDOW: usize = 512;

/// Constants for one slot format.
#[derive(Clone)]
#[repr(C, align(32))]
pub struct ListLanes {
    /// By the list's bit within its byte, for even and for odd mementos: the two bytes that hold
    /// each, and the factor that moves it to the top of them.
    unpack: [[[[u16; 16]; 2]; 2]; 8],
    memento_bits: u32,
    slot_bits: u32,
}

impl ListLanes {
    /// Fluid fingerprints do not fit, because several boxes of a run can match.
    pub fn fit(geometry: &Geometry) -> bool {
        !geometry.fluid && (MIN_CHUNK_BITS..=MAX_MEMENTO_BITS).contains(&geometry.memento_bits)
    }

    /// Meaningful only where [`ListLanes::fit`].
    pub fn new(geometry: &Geometry) -> Self {
        use std::array::from_fn;
        let width = geometry.memento_bits.clamp(MIN_CHUNK_BITS, MAX_MEMENTO_BITS) as usize;
        let unpack = from_fn(|phase| {
            from_fn(|parity| {
                let first_bit = |lane: usize| phase + (lane % 8 * 2 + parity) * width;
                [
                    from_fn(|lane| (first_bit(lane) / 8 * 0x0101 + 0x0100) as u16),
                    from_fn(|lane| 1 << (16 - width - first_bit(lane) % 8)),
                ]
            })
        });
        Self { unpack, memento_bits: width as u32, slot_bits: geometry.slot_bits() }
    }

    /// A bit for each of the 32 mementos from bit `phase` of `bytes` on that may answer the probe.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn scan<I: Isa>(&self, _: I, bytes: &[u8; 32], phase: usize, probe: &Probe) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if I::AVX2 {
            // SAFETY: a value of `I` proves that the CPU has AVX2.
            return unsafe { self.scan_avx2(bytes, phase, probe) };
        }
        u32::MAX
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    fn scan_avx2(&self, bytes: &[u8; 32], phase: usize, probe: &Probe) -> u32 {
        use std::arch::x86_64::*;

        let vector = bytemuck::must_cast::<[u16; 16], __m256i>;
        let half = |at: usize| bytemuck::pod_read_unaligned::<__m128i>(&bytes[at..at + 16]);
        let (width, spare) = (self.memento_bits % 8, 8 - self.memento_bits % 8);
        let list = _mm256_set_m128i(half(2 * width as usize), half(0));
        let [even, odd] = &self.unpack[phase];
        let even = _mm256_mullo_epi16(_mm256_shuffle_epi8(list, vector(even[0])), vector(even[1]));
        let odd = _mm256_mullo_epi16(_mm256_shuffle_epi8(list, vector(odd[0])), vector(odd[1]));
        // Each memento is at the top of its byte, so distances wrap as the partition does.
        let mementos =
            _mm256_or_si256(_mm256_srli_epi16::<8>(even), _mm256_and_si256(odd, _mm256_set1_epi16(-256)));
        let distance = _mm256_sub_epi8(mementos, _mm256_set1_epi8((probe.first.memento << spare) as i8));
        let limit = _mm256_set1_epi8((((probe.span + 1) << spare) - 1) as i8);
        _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_min_epu8(distance, limit), distance)) as u32
    }
}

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
        let run = self.short_run(isa, slot)?;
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
        let fingerprint = self.geometry.fingerprint_of(probe.first.position >> self.geometry.cell_shift());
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

        // A counter of one digit, or an escape and two. A longer one reads as too long a list.
        let chunks = load(counter);
        let [lead, high, low] = [0, 1, 2].map(|chunk| chunks >> (chunk * memento_bits) & base);
        let length = select_unpredictable(lead == base, high * base + low, lead) as usize;
        let list = counter + select_unpredictable(lead == base, 3 * step, step);
        if length > LONGEST_LIST || (lead == base) & (high == base) {
            return None;
        }
        let (mut at, mut left) = (list / 8, length);
        let mut hits = u32::from(is_inside(first) | is_inside(second));
        loop {
            // The remainder changes nothing, but shows the compiler that the bytes are there.
            let group = lanes.scan(isa, window[at % (WINDOW / 2)..].first_chunk()?, list % 8, probe);
            if left <= GROUP {
                return Some(u64::from(hits) | u64::from(group) & mask(left as u32) != 0);
            }
            (hits, at, left) = (hits | group, at + GROUP / 8 * step, left - GROUP);
        }
    }
}
