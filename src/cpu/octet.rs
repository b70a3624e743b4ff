//! Eight 64-bit integers in an AVX-512 register, with arithmetic that wraps.
//!
//! Comparisons give a bit per lane, and a shift by 64 or more gives zero.

use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Shl, Shr, Sub};

use super::avx512::Avx512;

const LOWS: u64 = 0x0101_0101_0101_0101;

/// Only an [`Avx512`] or another octet makes one, so it is the same proof.
#[derive(Clone, Copy)]
pub struct Octet(__m512i);

/// An octet, or an integer that stands for eight of itself.
pub trait Operand: Copy {
    fn beside(self, other: Octet) -> Octet;
}

/// Evaluates intrinsics that touch no memory, where an [`Octet`] or an [`Avx512`] is at hand.
macro_rules! proved {
    ($intrinsics:expr) => {
        // SAFETY: such a value exists only where their features were detected.
        unsafe { $intrinsics }
    };
}

impl Operand for Octet {
    #[inline(always)]
    fn beside(self, _: Octet) -> Octet {
        self
    }
}

impl Operand for u64 {
    #[inline(always)]
    fn beside(self, _: Octet) -> Octet {
        Octet(proved!(_mm512_set1_epi64(self as i64)))
    }
}

impl Operand for u32 {
    #[inline(always)]
    fn beside(self, other: Octet) -> Octet {
        u64::from(self).beside(other)
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $intrinsic:ident,)*) => {$(
        impl<T: Operand> $operator<T> for Octet {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                let other = other.beside(self);
                Self(proved!($intrinsic(self.0, other.0)))
            }
        }
    )*};
}

operators! {
    Add add _mm512_add_epi64,
    Sub sub _mm512_sub_epi64,
    Mul mul _mm512_mullo_epi64,
    BitAnd bitand _mm512_and_si512,
    BitOr bitor _mm512_or_si512,
    BitXor bitxor _mm512_xor_si512,
    Shl shl _mm512_sllv_epi64,
    Shr shr _mm512_srlv_epi64,
}

macro_rules! methods {
    ($($(#[$doc:meta])* $method:ident $intrinsic:ident -> $output:ty = $wrap:expr,)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $method(self, other: impl Operand) -> $output {
            let other = other.beside(self);
            $wrap(proved!($intrinsic(self.0, other.0)))
        }
    )*};
}

impl Avx512 {
    #[inline(always)]
    pub fn octet(self, lanes: [u64; 8]) -> Octet {
        Octet(bytemuck::must_cast(lanes))
    }

    /// The first and the second of each pair.
    #[inline(always)]
    pub fn unzip(self, pairs: &[[u64; 2]; 8]) -> [Octet; 2] {
        let [low, high]: [__m512i; 2] = bytemuck::must_cast(*pairs);
        let evens = self.octet([0, 2, 4, 6, 8, 10, 12, 14]);
        let odds = evens + 1u64;
        proved!([
            Octet(_mm512_permutex2var_epi64(low, evens.0, high)),
            Octet(_mm512_permutex2var_epi64(low, odds.0, high))
        ])
    }
}

impl Octet {
    methods! {
        min _mm512_min_epu64 -> Self = Self,
        max _mm512_max_epu64 -> Self = Self,
        /// The product of the low 32 bits of each.
        narrow_mul _mm512_mul_epu32 -> Self = Self,
        equals _mm512_cmpeq_epu64_mask -> u8 = u8::from,
        is_below _mm512_cmplt_epu64_mask -> u8 = u8::from,
        is_above _mm512_cmpgt_epu64_mask -> u8 = u8::from,
        shares_bits _mm512_test_epi64_mask -> u8 = u8::from,
    }

    #[inline(always)]
    pub fn lanes(self) -> [u64; 8] {
        bytemuck::must_cast(self.0)
    }

    /// With `other` in the given lanes.
    #[inline(always)]
    pub fn replaced(self, lanes: u8, other: impl Operand) -> Self {
        let other = other.beside(self);
        Self(proved!(_mm512_mask_mov_epi64(self.0, lanes, other.0)))
    }

    /// The given lanes first, and then zeros.
    #[inline(always)]
    pub fn compressed(self, lanes: u8) -> Self {
        Self(proved!(_mm512_maskz_compress_epi64(lanes, self.0)))
    }

    #[inline(always)]
    pub fn count_ones(self) -> Self {
        Self(proved!(_mm512_popcnt_epi64(self.0)))
    }

    /// The lowest `count` bits.
    #[inline(always)]
    pub fn low_bits(self, count: Self) -> Self {
        self & ((u64::MAX.beside(self) << count) ^ u64::MAX)
    }

    /// Position of the set bit that has `rank` (below 64) set bits below it; 64 or more if there is none.
    /// Running counts find its byte, and then its place in that byte.
    #[inline(always)]
    pub fn select(self, rank: Self) -> Self {
        let sums = self.count_ones_by_byte() * LOWS;
        let place = sums.bytes_up_to(rank) << 3u32;
        let within = ((((self >> place) & 0xffu64) * LOWS) & 0xff7f_3f1f_0f07_0301u64).count_ones_by_byte();
        place + within.bytes_up_to(rank - ((sums << 8u32) >> place & 0xffu64))
    }

    #[inline(always)]
    fn count_ones_by_byte(self) -> Self {
        Self(proved!(_mm512_popcnt_epi8(self.0)))
    }

    /// How many bytes are at most `limit`, where all are below 128.
    #[inline(always)]
    fn bytes_up_to(self, limit: Self) -> Self {
        ((((limit * LOWS) | (LOWS << 7)) - self) & LOWS << 7).count_ones()
    }

    /// The low and the high half of the product.
    #[inline(always)]
    pub fn wide_mul(self, factor: u64) -> (Self, Self) {
        const HALF: u64 = u32::MAX as u64;
        let (top, lowest) = (self >> 32u32, self.narrow_mul(factor));
        let first = top.narrow_mul(factor) + (lowest >> 32u32);
        let second = self.narrow_mul(factor >> 32) + (first & HALF);
        (second << 32u32 | lowest & HALF, top.narrow_mul(factor >> 32) + (first >> 32u32) + (second >> 32u32))
    }

    /// The eight bytes at each of these offsets in `bytes`; zero where there are fewer, and in
    /// other lanes than the given ones.
    #[inline(always)]
    pub fn gather(self, bytes: &[u8], lanes: u8) -> Self {
        let inside = lanes & self.is_below(bytes.len().saturating_sub(7) as u64);
        // SAFETY: `self` proves the features, and each lane that is read has eight of `bytes` at its offset.
        Self(unsafe {
            _mm512_mask_i64gather_epi64::<1>(_mm512_setzero_si512(), inside, self.0, bytes.as_ptr().cast())
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::cpu::{Cpu, Isa, Portable};
    use crate::testing::{seeded, skip};

    #[test]
    fn each_lane_agrees_with_plain_integers() {
        let Cpu::Avx512(isa) = Cpu::available()[0] else { return skip("this processor has no AVX-512") };
        proptest!(seeded(500), |(words in any::<[u64; 8]>(), factor in any::<u64>(), ranks in prop::array::uniform8(0..40u64))| {
            let (octet, products) = (isa.octet(words), words.map(|word| u128::from(word) * u128::from(factor)));
            let (low, high) = octet.wide_mul(factor);
            prop_assert_eq!([low.lanes(), high.lanes()], [0, 64].map(|shift| products.map(|product| (product >> shift) as u64)));
            let places: [u64; 8] = std::array::from_fn(|lane| Portable.select(words[lane], ranks[lane] as u32).min(64).into());
            prop_assert_eq!(octet.select(isa.octet(ranks)).min(64u64).lanes(), places);
            let bytes = &bytemuck::bytes_of(&words)[..32];
            let read = |at: u64| bytes.get(at as usize..at as usize + 8).map_or(0, bytemuck::pod_read_unaligned);
            prop_assert_eq!(isa.octet(ranks).gather(bytes, u8::MAX).lanes(), ranks.map(read));
        });
    }
}
