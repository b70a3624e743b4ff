//! The path for x86-64 with AVX-512 as of Ice Lake and Zen 4, which keep their clock while they use it.

use std::arch::x86_64::*;
use std::ops::Range;

use super::avx2::Avx2;
use super::{Cpu, Isa};

/// All that [`with_features`] names. Only [`available`] makes one, after detecting them.
#[derive(Clone, Copy, Debug)]
pub struct Avx512 {
    /// The path of the operations that wider vectors do not speed up.
    pub narrow: Avx2<true>,
    _detected: (),
}

pub fn available() -> Option<Cpu> {
    let supported = is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512vbmi")
        && is_x86_feature_detected!("avx512vbmi2")
        && is_x86_feature_detected!("avx512bitalg")
        && is_x86_feature_detected!("avx512vpopcntdq");
    Avx2::detect().filter(|_| supported).map(|narrow| Cpu::Avx512(Avx512 { narrow, _detected: () }))
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
#[target_feature(
    enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2,avx512bitalg,avx512vpopcntdq"
)]
fn with_features<A, B, C, R>(a: A, b: B, c: C, body: impl FnOnce(A, B, C) -> R) -> R {
    body(a, b, c)
}

impl super::sealed::Sealed for Avx512 {}

impl Isa for Avx512 {
    const LANES: bool = true;

    #[inline(always)]
    fn avx512(self) -> Option<Self> {
        Some(self)
    }

    #[inline(always)]
    fn enter<A, B, C, R>(self, a: A, b: B, c: C, body: impl FnOnce(A, B, C) -> R) -> R {
        // SAFETY: `self` exists only where all these features were detected.
        unsafe { with_features(a, b, c, body) }
    }

    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        self.narrow.select(word, rank)
    }

    #[inline(always)]
    fn first_balance(self, opens: u64, closes: u64, at: u32) -> u32 {
        // SAFETY: `self` exists only where the function's features were detected.
        (unsafe { balanced(opens, closes) } >> at << at).trailing_zeros()
    }

    #[inline(always)]
    fn shift_up(self, words: &mut [u64], span: Range<usize>, by: u32) {
        // SAFETY: `self` exists only where the function's features were detected.
        unsafe { shift::<true>(words, span, by) }
    }

    #[inline(always)]
    fn shift_down(self, words: &mut [u64], span: Range<usize>, by: u32) {
        // SAFETY: `self` exists only where the function's features were detected.
        unsafe { shift::<false>(words, span, by) }
    }
}

/// A bit for each position up to which the two words have equally many bits.
#[target_feature(enable = "avx512bw,avx512bitalg,avx512vpopcntdq")]
#[inline]
fn balanced(opens: u64, closes: u64) -> u64 {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let per_word =
        |word: fn(usize) -> u64| bytemuck::must_cast::<[u64; 8], __m512i>(std::array::from_fn(word));
    // A position's count is that of the whole bytes before it, and that within its own byte.
    let counts = |bits: u64| {
        let bits = _mm512_set1_epi64(bits as i64);
        let before = _mm512_popcnt_epi64(_mm512_and_si512(bits, per_word(|byte| (1 << (8 * byte)) - 1)));
        let own = _mm512_shuffle_epi8(bits, per_word(|byte| byte as u64 * EACH));
        _mm512_add_epi8(
            _mm512_shuffle_epi8(before, per_word(|byte| byte as u64 % 2 * 8 * EACH)),
            _mm512_popcnt_epi8(_mm512_and_si512(own, per_word(|_| 0xff7f_3f1f_0f07_0301))),
        )
    };
    _mm512_cmpeq_epi8_mask(counts(opens), counts(closes))
}

/// Shifts the bits of the non-empty `span`, eight words at a time, from the end towards which they move.
#[target_feature(enable = "avx512bw,avx512vbmi2")]
#[inline]
fn shift<const UP: bool>(words: &mut [u64], span: Range<usize>, by: u32) {
    let words = &mut words[span.start / 64..span.end.div_ceil(64)];
    let (start, end, groups) = (span.start % 64, span.end - span.start / 64 * 64, words.len().div_ceil(8));
    let splat = |value: usize| _mm512_set1_epi64(value as i64);
    for step in 0..groups {
        let first = 8 * if UP { groups - 1 - step } else { step };
        let places = _mm512_add_epi64(splat(first), _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7));
        let neighbours = _mm512_add_epi64(places, splat(if UP { usize::MAX } else { 1 }));
        let [own_lanes, neighbour_lanes] = [
            _mm512_cmplt_epu64_mask(places, splat(words.len())),
            _mm512_cmplt_epu64_mask(neighbours, splat(words.len())),
        ];
        let at = words.as_mut_ptr().wrapping_add(first).cast::<i64>();
        // SAFETY: the masks leave out each lane whose place is not one in `words`.
        let (own, neighbour) = unsafe {
            (
                _mm512_maskz_loadu_epi64(own_lanes, at),
                _mm512_maskz_loadu_epi64(neighbour_lanes, at.wrapping_offset(if UP { -1 } else { 1 })),
            )
        };
        let shifted = match UP {
            true => _mm512_shldv_epi64(own, neighbour, splat(by as usize)),
            false => _mm512_shrdv_epi64(own, neighbour, splat(by as usize)),
        };
        // A shift by 64 or more gives zero.
        let bits_from = |edge: usize| {
            let within = _mm512_sub_epi64(splat(edge), _mm512_slli_epi64::<6>(places));
            _mm512_sllv_epi64(splat(usize::MAX), _mm512_max_epi64(within, splat(0)))
        };
        let inside = _mm512_andnot_si512(bits_from(end), bits_from(start));
        let new = _mm512_or_si512(_mm512_and_si512(inside, shifted), _mm512_andnot_si512(inside, own));
        // SAFETY: as for the load, and `words` is borrowed mutably.
        unsafe { _mm512_mask_storeu_epi64(at, own_lanes, new) };
    }
}
