//! Comparing a whole short run with a query at once, a slot per 32-bit vector lane.

use crate::cpu::Isa;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::Probe;
use crate::filter::support::bits::mask;

/// A lane holds a slot and the up to 7 bits before it in its first byte.
const MAX_SLOT_BITS: u32 = 25;

/// Constants for one slot format.
#[derive(Clone)]
#[repr(C, align(32))]
pub struct SlotLanes {
    /// By the first slot's bit within its byte: which bytes each lane takes, and how far it shifts.
    unpack: [[[u32; 8]; 2]; 8],
    /// Zero in the lanes that a load may not fill, and in the last, so that those read as escapes.
    fingerprint_mask: [u32; 8],
    /// The fingerprint that marks a packed box: zero, except in a run's first slot.
    escape: [u32; 8],
    memento_mask: [u32; 8],
    /// Minus one for fluid fingerprints, and zero for others.
    fluid: [u32; 8],
    /// Moves a position's fingerprint bits to their place in a slot.
    alignment: u32,
}

/// A bit per lane.
pub struct Matches {
    /// The slot, read as fingerprint and memento, does not answer the query.
    pub misses: u64,
    /// The slot may belong to a packed box, or is beyond the lanes.
    pub unreadable: u64,
}

impl SlotLanes {
    pub fn fit(geometry: &Geometry) -> bool {
        geometry.slot_bits() <= MAX_SLOT_BITS.min(geometry.shift)
    }

    /// Meaningful only where [`SlotLanes::fit`].
    pub fn new(geometry: &Geometry) -> Self {
        use std::array::from_fn;
        let width = geometry.slot_bits();
        let usable = ((128 - 7) / width).min(7) as usize;
        let fingerprint_mask = (mask(geometry.fingerprint_bits) << geometry.memento_bits) as u32;
        Self {
            unpack: from_fn(|phase| {
                let first_bit = |lane: usize| phase as u32 + lane as u32 * width;
                [
                    from_fn(|lane| first_bit(lane) / 8 * 0x0101_0101 + 0x0302_0100),
                    from_fn(|lane| first_bit(lane) % 8),
                ]
            }),
            fingerprint_mask: from_fn(|lane| if lane < usable { fingerprint_mask } else { 0 }),
            escape: from_fn(|lane| if lane == 0 { u32::MAX } else { 0 }),
            memento_mask: [mask(geometry.memento_bits) as u32; 8],
            fluid: [if geometry.fluid { u32::MAX } else { 0 }; 8],
            alignment: geometry.shift.saturating_sub(width),
        }
    }

    /// Compares the slots that start `phase` bits into `bytes` with `probe`, all at once.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn scan<I: Isa>(&self, _: I, bytes: &[u8; 16], phase: usize, probe: &Probe) -> Matches {
        #[cfg(target_arch = "x86_64")]
        if I::LANES {
            // SAFETY: a value of `I` proves that the CPU has AVX2.
            return unsafe { self.scan_avx2(bytes, phase, probe) };
        }
        #[cfg(target_arch = "aarch64")]
        if I::LANES {
            // SAFETY: a value of `I` proves that the CPU has NEON.
            return unsafe { self.scan_neon(bytes, phase, probe) };
        }
        Matches { misses: 0, unreadable: u64::MAX }
    }

    /// The steps of the AVX2 code, on two halves of four lanes.
    #[cfg(target_arch = "aarch64")]
    #[target_feature(enable = "neon")]
    #[inline]
    fn scan_neon(&self, bytes: &[u8; 16], phase: usize, probe: &Probe) -> Matches {
        use std::arch::aarch64::*;

        let halves = bytemuck::must_cast::<[u32; 8], [uint32x4_t; 2]>;
        let splat = |value: u64| vdupq_n_u32(value as u32);
        let [shuffle, shifts] = self.unpack[phase].map(halves);
        // A bit for each miss, and above those a bit for each unreadable lane.
        let verdicts = |half: usize| {
            let unaligned = vqtbl1q_u8(bytemuck::must_cast(*bytes), vreinterpretq_u8_u32(shuffle[half]));
            let slots =
                vshlq_u32(vreinterpretq_u32_u8(unaligned), vnegq_s32(vreinterpretq_s32_u32(shifts[half])));
            let fingerprint_mask = halves(self.fingerprint_mask)[half];
            let fingerprints = vandq_u32(slots, fingerprint_mask);
            let sought = vandq_u32(splat(probe.first.position >> self.alignment), fingerprint_mask);
            let marker_and_age = veorq_u32(fingerprints, vaddq_u32(fingerprints, halves(self.fluid)[0]));
            let differing = vbicq_u32(veorq_u32(fingerprints, sought), marker_and_age);
            let distance =
                vandq_u32(vsubq_u32(slots, splat(probe.first.memento)), halves(self.memento_mask)[0]);
            let misses = vcgtq_u32(vorrq_u32(differing, distance), splat(probe.span));
            let both = vsliq_n_u32::<8>(misses, vceqq_u32(fingerprints, halves(self.escape)[half]));
            vandq_u32(both, halves([1, 2, 4, 8, 16, 32, 64, 128].map(|bit| bit * 0x101))[half])
        };
        let bits = u64::from(vaddvq_u32(vorrq_u32(verdicts(0), verdicts(1))));
        Matches { misses: bits & 0xff, unreadable: bits >> 8 }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    fn scan_avx2(&self, bytes: &[u8; 16], phase: usize, probe: &Probe) -> Matches {
        use std::arch::x86_64::*;

        let vector = bytemuck::must_cast::<[u32; 8], __m256i>;
        let splat = |value: u64| _mm256_set1_epi32(value as i32);
        let bit_per_lane = |lanes| _mm256_movemask_ps(_mm256_castsi256_ps(lanes)) as u32 as u64;

        let [shuffle, shifts] = self.unpack[phase];
        let both_halves = _mm256_broadcastsi128_si256(bytemuck::must_cast(*bytes));
        let slots = _mm256_srlv_epi32(_mm256_shuffle_epi8(both_halves, vector(shuffle)), vector(shifts));

        let fingerprints = _mm256_and_si256(slots, vector(self.fingerprint_mask));
        let sought =
            _mm256_and_si256(splat(probe.first.position >> self.alignment), vector(self.fingerprint_mask));
        let marker_and_age =
            _mm256_xor_si256(fingerprints, _mm256_add_epi32(fingerprints, vector(self.fluid)));
        let differing = _mm256_andnot_si256(marker_and_age, _mm256_xor_si256(fingerprints, sought));
        let distance =
            _mm256_and_si256(_mm256_sub_epi32(slots, splat(probe.first.memento)), vector(self.memento_mask));
        // A differing fingerprint bit outweighs any distance.
        let gap = _mm256_or_si256(differing, distance);
        Matches {
            misses: bit_per_lane(_mm256_cmpgt_epi32(gap, splat(probe.span))),
            unreadable: bit_per_lane(_mm256_cmpeq_epi32(fingerprints, vector(self.escape))),
        }
    }
}
