//! Comparing a packed box's list with a query, a memento per byte lane.
//!
//! On lists of the usual length that beats a binary search.

#[cfg(target_arch = "x86_64")]
use crate::cpu::Avx512;
use crate::cpu::Isa;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::hash::Probe;
use crate::filter::quotient::table::layout::counter::MIN_CHUNK_BITS;

/// Sixteen mementos, and the up to 7 bits before them, must fit in half an AVX2 vector.
const MAX_MEMENTO_BITS: u32 = 7;
/// Longer lists are left to binary search.
pub const LONGEST_LIST: usize = 256;
/// Bytes that are read from a list's start on, at most.
pub const LIST_BYTES: usize = 320;

/// Constants for one slot format.
#[derive(Clone)]
#[repr(C, align(32))]
pub struct ListLanes {
    /// By the list's bit within its byte, for even and for odd mementos: the two bytes that hold
    /// each, and the factor that moves it to the top of them.
    unpack: [[[[u16; 16]; 2]; 2]; 8],
    /// For AVX-512: the bytes that hold each eight mementos, and each memento's bit in those.
    #[cfg(target_arch = "x86_64")]
    spread: [[u8; 64]; 2],
    pub memento_bits: u32,
    pub slot_bits: u32,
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
        Self {
            unpack,
            #[cfg(target_arch = "x86_64")]
            spread: [
                from_fn(|lane| (lane / 8 * width + lane % 8) as u8),
                from_fn(|lane| (lane % 8 * width) as u8),
            ],
            memento_bits: width as u32,
            slot_bits: geometry.slot_bits(),
        }
    }

    /// Whether one of the `length` mementos from bit `phase` of `bytes` on may answer the probe.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn holds<I: Isa>(
        &self,
        isa: I,
        bytes: &[u8; LIST_BYTES],
        phase: usize,
        length: usize,
        probe: &Probe,
    ) -> bool {
        #[cfg(target_arch = "x86_64")]
        if let Some(isa) = isa.avx512() {
            return self.holds_avx512(isa, bytes, phase, length, probe);
        } else if I::LANES {
            // SAFETY: a value of `I` proves that the CPU has AVX2.
            return unsafe { self.holds_avx2(bytes, phase, length, probe) };
        }
        #[cfg(target_arch = "aarch64")]
        if I::LANES {
            // SAFETY: a value of `I` proves that the CPU has NEON.
            return unsafe { self.holds_neon(bytes, phase, length, probe) };
        }
        true
    }

    /// The steps of the AVX2 code, on 16 mementos at a time.
    #[cfg(target_arch = "aarch64")]
    #[target_feature(enable = "neon")]
    #[inline]
    fn holds_neon(&self, bytes: &[u8; LIST_BYTES], phase: usize, length: usize, probe: &Probe) -> bool {
        use std::arch::aarch64::*;

        let half = |lanes: [u16; 16]| bytemuck::must_cast::<_, [uint16x8_t; 2]>(lanes)[0];
        let (width, spare) = (self.memento_bits as usize % 8, 8 - self.memento_bits % 8);
        let places: uint8x16_t = bytemuck::must_cast(std::array::from_fn::<u8, 16, _>(|place| place as u8));
        let (first, limit) = ((probe.first.memento << spare) as u8, (((probe.span + 1) << spare) - 1) as u8);
        let mut hits = vdupq_n_u8(0);
        for group in 0..length.div_ceil(16) {
            let list: uint8x16_t = bytemuck::pod_read_unaligned(&bytes[2 * width * group % 256..][..16]);
            let [even, odd] = self.unpack[phase].map(|[shuffle, factors]| {
                let pairs = vreinterpretq_u16_u8(vqtbl1q_u8(list, vreinterpretq_u8_u16(half(shuffle))));
                vreinterpretq_u8_u16(vmulq_u16(pairs, half(factors)))
            });
            let is_inside = vcleq_u8(vsubq_u8(vtrn2q_u8(even, odd), vdupq_n_u8(first)), vdupq_n_u8(limit));
            let is_listed = vcltq_u8(places, vdupq_n_u8((length - 16 * group).min(16) as u8));
            hits = vorrq_u8(hits, vandq_u8(is_inside, is_listed));
        }
        vmaxvq_u8(hits) != 0
    }

    /// It takes 128 mementos in each turn, so that few lists need a second.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn holds_avx512(
        &self,
        isa: Avx512,
        bytes: &[u8; LIST_BYTES],
        phase: usize,
        length: usize,
        probe: &Probe,
    ) -> bool {
        let (list, mut first) = ((phase, length), 0);
        loop {
            let second = first + usize::from(length > 64);
            let hits = self.group_avx512(isa, bytes, list, first, probe)
                | self.group_avx512(isa, bytes, list, second, probe);
            if length <= 128 || first == 2 || hits != 0 {
                return hits != 0;
            }
            first = 2;
        }
    }

    /// A bit for each memento that answers the probe in one group of 64 of a list.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn group_avx512(
        &self,
        _: Avx512,
        bytes: &[u8; LIST_BYTES],
        (phase, length): (usize, usize),
        group: usize,
        probe: &Probe,
    ) -> u64 {
        use std::arch::x86_64::*;

        let ([spread, places], width): ([__m512i; 2], _) =
            (bytemuck::must_cast(self.spread), self.memento_bits as usize % 8);
        let list = bytemuck::pod_read_unaligned(&bytes[group * 8 * width..][..64]);
        // SAFETY: an `Avx512` proves the features, and none of these touches memory.
        unsafe {
            let places = _mm512_add_epi8(places, _mm512_set1_epi8(phase as i8));
            let mementos = _mm512_multishift_epi64_epi8(places, _mm512_permutexvar_epi8(spread, list));
            let distance = _mm512_sub_epi8(mementos, _mm512_set1_epi8(probe.first.memento as i8));
            let distance = _mm512_and_si512(distance, _mm512_set1_epi8(!(-1 << width)));
            _bzhi_u64(
                _mm512_cmple_epu8_mask(distance, _mm512_set1_epi8(probe.span as i8)),
                length.saturating_sub(64 * group).min(64) as u32,
            )
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    fn holds_avx2(&self, bytes: &[u8; LIST_BYTES], phase: usize, length: usize, probe: &Probe) -> bool {
        let (mut at, mut left, mut hits) = (0, length, 0);
        loop {
            // The remainder changes nothing, but shows the compiler that the bytes are there.
            let group =
                self.scan_avx2(bytes[at % 256..].first_chunk().expect("a group has 32 bytes"), phase, probe);
            if left <= 32 {
                return u64::from(hits) | u64::from(group) & !(u64::MAX << left) != 0;
            }
            (hits, at, left) = (hits | group, at + 4 * self.memento_bits as usize, left - 32);
        }
    }

    /// A bit for each of the 32 mementos from bit `phase` of `bytes` on that answers the probe.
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
