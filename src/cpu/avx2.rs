//! The path for x86-64 with AVX2.

use std::arch::x86_64::*;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::{Cpu, Isa, SELECT_IN_BYTE, shift};

/// AVX2, BMI1, BMI2, LZCNT and POPCNT. Only [`Avx2::detect`] makes one, after detecting them.
#[derive(Clone, Copy, Debug)]
pub struct Avx2<const PDEP: bool>(());

impl<const PDEP: bool> Avx2<PDEP> {
    pub(super) fn detect() -> Option<Self> {
        let supported = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
        supported.then_some(Self(()))
    }

    #[inline(always)]
    pub(super) fn without_pdep(self) -> Avx2<false> {
        Avx2(())
    }
}

pub fn available() -> Vec<Cpu> {
    let (with, without) = (Avx2::detect().map(Cpu::Avx2Pdep), Avx2::detect().map(Cpu::Avx2));
    if pdep_is_slow() { [without, with] } else { [with, without] }.into_iter().flatten().collect()
}

/// AMD and Hygon run PDEP in microcode before family 0x19 (Zen 3).
fn pdep_is_slow() -> bool {
    let vendor = __cpuid(0).ebx.to_le_bytes();
    let signature = __cpuid(1).eax;
    let family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
    matches!(&vendor, b"Auth" | b"Hygo") && family < 0x19
}

/// Finds the byte by binary search on bit counts, which takes fewer instructions than
/// [`super::select_broadword`] where counting is one.
#[inline(always)]
fn select_by_halving(word: u64, rank: u32) -> u32 {
    let count_below = |place: u32| (word & !(u64::MAX << place)).count_ones();
    let step = |place: u32, further: u32| select_unpredictable(count_below(further) <= rank, further, place);
    let place = step(0, 32);
    let place = step(place, place + 16);
    let place = step(place, place + 8);
    let rank_in_byte = (rank - count_below(place)).min(8) as usize;
    place + u32::from(SELECT_IN_BYTE[rank_in_byte << 8 | usize::from((word >> place) as u8)])
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
fn with_features<A, B, C, R>(a: A, b: B, c: C, body: impl FnOnce(A, B, C) -> R) -> R {
    body(a, b, c)
}

impl<const PDEP: bool> super::sealed::Sealed for Avx2<PDEP> {}

impl<const PDEP: bool> Isa for Avx2<PDEP> {
    const LANES: bool = true;

    #[inline(always)]
    fn enter<A, B, C, R>(self, a: A, b: B, c: C, body: impl FnOnce(A, B, C) -> R) -> R {
        // SAFETY: `self` exists only where all these features were detected.
        unsafe { with_features(a, b, c, body) }
    }

    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        if PDEP {
            // SAFETY: `self` exists only where BMI2 was detected.
            unsafe { _pdep_u64(1u64.unbounded_shl(rank), word) }.trailing_zeros()
        } else {
            select_by_halving(word, rank)
        }
    }

    #[inline(always)]
    fn first_balance(self, opens: u64, closes: u64, at: u32) -> u32 {
        let midway = (opens as u32).count_ones().wrapping_sub((closes as u32).count_ones());
        // SAFETY: `self` exists only where AVX2 was detected.
        let (low, high) = unsafe {
            (
                zero_depths(0, opens as u32, closes as u32),
                zero_depths(midway, (opens >> 32) as u32, (closes >> 32) as u32),
            )
        };
        ((low | high << 32) >> at << at).trailing_zeros()
    }

    #[inline(always)]
    fn parities(self, blocks: [&[u32; 8]; 2], picks: [u32; 2]) -> u8 {
        // SAFETY: `self` exists only where AVX2 was detected.
        unsafe { parities(blocks, picks) }
    }

    #[inline(always)]
    fn count_at_most(self, values: &[u32; 32], count: usize, limit: u32) -> usize {
        // SAFETY: `self` exists only where AVX2 was detected.
        (unsafe { above(values, limit) }.trailing_zeros() as usize).min(count)
    }

    #[inline(always)]
    fn shift_up(self, words: &mut [u64], span: Range<usize>, by: u32) {
        debug_assert!(!span.is_empty());
        let (first, groups) = groups_of_four(&span);
        let Some(reach) = words.get_mut(first.wrapping_sub(1)..first + 4 * groups) else {
            return shift::shift_up(words, span, by);
        };
        // SAFETY: `self` exists only where AVX2 was detected.
        unsafe { shift_groups::<true>(reach, by, span.start % 64..span.end - 64 * first) }
    }

    #[inline(always)]
    fn shift_down(self, words: &mut [u64], span: Range<usize>, by: u32) {
        debug_assert!(!span.is_empty());
        let (first, groups) = groups_of_four(&span);
        let Some(reach) = words.get_mut(first..first + 4 * groups + 1) else {
            return shift::shift_down(words, span, by);
        };
        // SAFETY: `self` exists only where AVX2 was detected.
        unsafe { shift_groups::<false>(reach, 64 - by, span.start % 64..span.end - 64 * first) }
    }
}

/// A bit for each value that is greater than `limit`, as signed numbers.
#[target_feature(enable = "avx2")]
#[inline]
fn above(values: &[u32; 32], limit: u32) -> u32 {
    let eights: [__m256i; 4] = bytemuck::must_cast(*values);
    let greater = |at: usize| _mm256_cmpgt_epi32(eights[at], _mm256_set1_epi32(limit as i32));
    let bytes = _mm256_packs_epi16(
        _mm256_packs_epi32(greater(0), greater(1)),
        _mm256_packs_epi32(greater(2), greater(3)),
    );
    _mm256_movemask_epi8(_mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))) as u32
}

/// Folds each lane's parity into its sign bit.
#[target_feature(enable = "avx2")]
#[inline]
fn parities(blocks: [&[u32; 8]; 2], picks: [u32; 2]) -> u8 {
    let picked =
        |at: usize| _mm256_and_si256(bytemuck::must_cast(*blocks[at]), _mm256_set1_epi32(picks[at] as i32));
    let bits = _mm256_xor_si256(picked(0), picked(1));
    let bits = _mm256_xor_si256(bits, _mm256_slli_epi32::<16>(bits));
    let bits = _mm256_xor_si256(bits, _mm256_slli_epi32::<8>(bits));
    let bits = _mm256_xor_si256(bits, _mm256_slli_epi32::<4>(bits));
    let bits = _mm256_xor_si256(bits, _mm256_slli_epi32::<2>(bits));
    let bits = _mm256_xor_si256(bits, _mm256_slli_epi32::<1>(bits));
    _mm256_movemask_ps(_mm256_castsi256_ps(bits)) as u8
}

/// The first word that a span of bits touches, and how many groups of four words cover it.
#[inline(always)]
fn groups_of_four(span: &Range<usize>) -> (usize, usize) {
    (span.start / 64, (span.end - span.start / 64 * 64).div_ceil(256))
}

/// Shifts the bits `span` of groups of four words. `reach` has one more word, from which bits come
/// in: below the groups for a shift `UP`, and else above. Each word becomes the upper of two
/// neighbours, shifted left by `by` and filled from the lower.
#[target_feature(enable = "avx2")]
#[inline]
fn shift_groups<const UP: bool>(reach: &mut [u64], by: u32, span: Range<usize>) {
    let load = |four: &[u64]| bytemuck::pod_read_unaligned::<__m256i>(bytemuck::must_cast_slice(four));
    let splat = |value: usize| _mm256_set1_epi64x(value as i64);
    // A shift by 64 or more gives zero.
    let bits_from = |edge: usize| {
        _mm256_sllv_epi64(
            splat(usize::MAX),
            _mm256_subs_epu16(splat(edge), _mm256_setr_epi64x(0, 64, 128, 192)),
        )
    };
    let last = reach.len() / 4 - 1;
    let mut shift = |group: usize, inside: Option<__m256i>| {
        let five = &mut reach[4 * group..4 * group + 5];
        let upper = _mm256_sllv_epi64(load(&five[1..]), splat(by as usize));
        let shifted = _mm256_or_si256(upper, _mm256_srlv_epi64(load(&five[..4]), splat(64 - by as usize)));
        let own = &mut five[usize::from(UP)..][..4];
        let new = match inside {
            Some(inside) => {
                _mm256_or_si256(_mm256_and_si256(inside, shifted), _mm256_andnot_si256(inside, load(own)))
            }
            None => shifted,
        };
        own.copy_from_slice(&bytemuck::must_cast::<_, [u64; 4]>(new));
    };
    // Only the outer groups have bits that stay.
    let (lowest, beyond) = (bits_from(span.start), bits_from(span.end - 256 * last));
    if last == 0 {
        return shift(0, Some(_mm256_andnot_si256(beyond, lowest)));
    }
    let ends = [(0, lowest), (last, _mm256_xor_si256(beyond, splat(usize::MAX)))];
    let [(start, leading), (end, trailing)] = if UP { [ends[1], ends[0]] } else { ends };
    shift(start, Some(leading));
    for group in 1..last {
        shift(if UP { last - group } else { group }, None);
    }
    shift(end, Some(trailing));
}

/// A bit for each of 32 positions up to which `closes` has `depth` bits more than `opens`, by
/// prefix sums over a byte each.
#[target_feature(enable = "avx2")]
#[inline]
fn zero_depths(depth: u32, opens: u32, closes: u32) -> u64 {
    const EACH: i64 = 0x0101_0101_0101_0101;
    let minus_one_per_bit = |bits: u32| {
        let bytes = _mm256_shuffle_epi8(
            _mm256_set1_epi32(bits as i32),
            _mm256_setr_epi64x(0, EACH, 2 * EACH, 3 * EACH),
        );
        let own_bit = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64 as i64);
        _mm256_cmpeq_epi8(_mm256_and_si256(bytes, own_bit), own_bit)
    };
    let falls = _mm256_sub_epi8(minus_one_per_bit(opens), minus_one_per_bit(closes));
    let falls = _mm256_add_epi8(falls, _mm256_slli_si256::<1>(falls));
    let falls = _mm256_add_epi8(falls, _mm256_slli_si256::<2>(falls));
    let falls = _mm256_add_epi8(falls, _mm256_slli_si256::<4>(falls));
    let falls = _mm256_add_epi8(falls, _mm256_slli_si256::<8>(falls));
    let totals = _mm256_shuffle_epi8(falls, _mm256_set1_epi8(15));
    let falls = _mm256_add_epi8(falls, _mm256_permute2x128_si256::<0x08>(totals, totals));
    _mm256_movemask_epi8(_mm256_cmpeq_epi8(falls, _mm256_set1_epi8(depth as i8))) as u32 as u64
}
