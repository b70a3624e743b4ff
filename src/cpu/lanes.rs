//! Eight 32-bit integers in an AVX2 register, with arithmetic that wraps.
//!
//! A comparison gives a *mask*: all ones in the lanes where it holds, and zero in the others. A shift by
//! 32 or more gives zero. Nothing here uses PDEP or a gather, which are slow on many processors.

use std::arch::asm;
use std::arch::x86_64::*;
use std::marker::PhantomData;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Shl, Shr, Sub};

use super::CHOSEN_LANES;
use super::avx2::Avx2;

pub const LANES: usize = 8;

/// Only an [`Avx2`] or other lanes make one, so it is the same proof.
#[derive(Clone, Copy)]
pub struct Lanes(__m256i);

/// Evaluates intrinsics that touch no memory, where [`Lanes`] or an [`Avx2`] are at hand.
macro_rules! proved {
    ($intrinsics:expr) => {
        // SAFETY: such a value exists only where AVX2 was detected.
        unsafe { $intrinsics }
    };
}

/// rustc 1.95 turns the intrinsics of these shifts into three instructions each.
macro_rules! variable_shifts {
    ($($name:ident $instruction:literal,)*) => {$(
        #[target_feature(enable = "avx2")]
        #[inline]
        fn $name(values: __m256i, counts: __m256i) -> __m256i {
            let shifted;
            // SAFETY: the instruction is part of AVX2, and touches only these registers.
            unsafe {
                asm!(
                    concat!($instruction, " {}, {}, {}"),
                    lateout(ymm_reg) shifted,
                    in(ymm_reg) values,
                    in(ymm_reg) counts,
                    options(pure, nomem, nostack, preserves_flags)
                );
            }
            shifted
        }
    )*};
}

variable_shifts! {
    shift_left "vpsllvd",
    shift_right "vpsrlvd",
}

macro_rules! operators {
    ($($operator:ident $method:ident $intrinsic:ident,)*) => {$(
        impl $operator for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(proved!($intrinsic(self.0, other.0)))
            }
        }
    )*};
}

operators! {
    Add add _mm256_add_epi32,
    Sub sub _mm256_sub_epi32,
    Mul mul _mm256_mullo_epi32,
    BitAnd bitand _mm256_and_si256,
    BitOr bitor _mm256_or_si256,
    BitXor bitxor _mm256_xor_si256,
    Shl shl shift_left,
    Shr shr shift_right,
}

/// The same operators with an integer, which stands for eight of itself.
macro_rules! operators_with_integers {
    ($($operator:ident $method:ident,)*) => {$(
        impl $operator<u32> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: u32) -> Self {
                self.$method(self.splat(other))
            }
        }
    )*};
}

operators_with_integers! {
    Add add,
    Sub sub,
    Mul mul,
    BitAnd bitand,
}

macro_rules! methods {
    ($($(#[$doc:meta])* $method:ident $intrinsic:ident,)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $method(self, other: Self) -> Self {
            Self(proved!($intrinsic(self.0, other.0)))
        }
    )*};
}

impl<const PDEP: bool> Avx2<PDEP> {
    #[inline(always)]
    pub fn lanes(self, values: [u32; LANES]) -> Lanes {
        Lanes(bytemuck::must_cast(values))
    }

    #[inline(always)]
    pub fn splat(self, value: u32) -> Lanes {
        self.lanes([value; LANES])
    }

    /// Bits `shift..shift + 32` of each value, in the order of [`Lanes::NARROWED_ORDER`].
    #[inline(always)]
    pub fn narrowed(self, values: &[u64; LANES], shift: u32) -> Lanes {
        let [first, second]: [__m256i; 2] = bytemuck::must_cast(*values);
        Lanes(proved!({
            let shift = _mm256_set1_epi64x(i64::from(shift % 64));
            let first = _mm256_castsi256_ps(_mm256_srlv_epi64(first, shift));
            let second = _mm256_castsi256_ps(_mm256_srlv_epi64(second, shift));
            _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(first, second))
        }))
    }
}

impl Lanes {
    /// Which value [`Avx2::narrowed`] puts in each lane. Ascending order would take one more instruction.
    pub const NARROWED_ORDER: [u32; LANES] = [0, 1, 4, 5, 2, 3, 6, 7];

    methods! {
        min _mm256_min_epu32,
        max _mm256_max_epu32,
        equals _mm256_cmpeq_epi32,
        /// Compares as signed numbers.
        exceeds _mm256_cmpgt_epi32,
        /// The difference, or zero if it is negative, of numbers below 2^16.
        saturating_sub _mm256_subs_epu16,
    }

    #[inline(always)]
    fn splat(self, value: u32) -> Self {
        Self(bytemuck::must_cast([value; LANES]))
    }

    #[inline(always)]
    pub fn to_array(self) -> [u32; LANES] {
        bytemuck::must_cast(self.0)
    }

    #[inline(always)]
    pub fn shifted_up<const BY: i32>(self) -> Self {
        Self(proved!(_mm256_slli_epi32::<BY>(self.0)))
    }

    #[inline(always)]
    pub fn shifted_down<const BY: i32>(self) -> Self {
        Self(proved!(_mm256_srli_epi32::<BY>(self.0)))
    }

    /// The bits that `other` does not have.
    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self(proved!(_mm256_andnot_si256(other.0, self.0)))
    }

    /// With `other` in the lanes in which `mask` has its top bit.
    #[inline(always)]
    pub fn replaced(self, mask: Self, other: Self) -> Self {
        let [own, mask, other]: [__m256; 3] = bytemuck::must_cast([self.0, mask.0, other.0]);
        Self(proved!(_mm256_castps_si256(_mm256_blendv_ps(own, other, mask))))
    }

    /// The top bit of each lane.
    #[inline(always)]
    pub fn top_bits(self) -> u8 {
        proved!(_mm256_movemask_ps(_mm256_castsi256_ps(self.0))) as u8
    }

    /// Exchanges the lanes between ascending order and [`Lanes::NARROWED_ORDER`].
    #[inline(always)]
    pub fn reordered(self) -> Self {
        Self(proved!(_mm256_permute4x64_epi64::<0b11_01_10_00>(self.0)))
    }

    /// The `chosen` lanes first, and then any.
    #[inline(always)]
    pub fn compressed(self, chosen: u8) -> Self {
        let order = i64::from_le_bytes(CHOSEN_LANES[usize::from(chosen)]);
        Self(proved!(_mm256_permutevar8x32_epi32(self.0, _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(order)))))
    }

    /// Replaces each byte, which must be below 16, with that entry of `table`.
    #[inline(always)]
    pub fn looked_up(self, table: [u8; 16]) -> Self {
        Self(proved!(_mm256_shuffle_epi8(bytemuck::must_cast([table; 2]), self.0)))
    }

    /// In each byte, the number of its set bits.
    #[inline(always)]
    pub fn ones_by_byte(self) -> Self {
        const ONES: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];
        (self & 0x0f0f_0f0f).looked_up(ONES) + (self.shifted_down::<4>() & 0x0f0f_0f0f).looked_up(ONES)
    }

    #[inline(always)]
    pub fn sum_of_bytes(self) -> Self {
        Self(proved!(_mm256_madd_epi16(
            _mm256_maddubs_epi16(self.0, _mm256_set1_epi8(1)),
            _mm256_set1_epi16(1)
        )))
    }

    /// Position of the set bit that has `rank` (below 128) set bits below it; 32 or more if there is none.
    /// Running counts find its byte and then its nibble, and a table its place in that.
    #[inline(always)]
    pub fn select(self, rank: Self) -> Self {
        /// For each nibble, the places of its set bits, in two bits each.
        const PLACES: [u8; 16] = [0, 0, 1, 4, 2, 8, 9, 36, 3, 12, 13, 52, 14, 56, 57, 228];
        let sums = self.ones_by_byte() * 0x0101_0101;
        let is_beyond = Self(proved!(_mm256_cmpgt_epi8(sums.0, (rank * 0x0101_0101).0)));
        let place = self.splat(0x0808_0808).without(is_beyond).sum_of_bytes();
        let (byte, rank) = (self >> place, rank - ((sums.shifted_up::<8>() >> place) & 0xff));
        let in_low_nibble = (byte & 0xf).ones_by_byte();
        let is_low = in_low_nibble.exceeds(rank);
        let (skipped, rank) = (self.splat(4).without(is_low), rank - in_low_nibble.without(is_low));
        place + skipped + ((((byte >> skipped) & 0xf).looked_up(PLACES) >> (rank + rank)) & 3)
    }
}

/// An array that lanes read from, each at a byte offset of its own.
#[derive(Clone, Copy)]
pub struct LaneReader<'a> {
    isa: Avx2<false>,
    bytes: &'a [u8],
    /// Bytes that can be read at an offset, and the last offset that has so many after it.
    reach: u32,
    last: u32,
}

impl<'a> LaneReader<'a> {
    /// `None` if the array is shorter than `reach`, or too long for offsets of 32 bits.
    pub fn new(isa: Avx2<false>, bytes: &'a [u8], reach: u32) -> Option<Self> {
        Some(Self { isa, bytes, reach, last: u32::try_from(bytes.len().checked_sub(reach as usize)?).ok()? })
    }

    /// Whether [`LaneReader::at`] leaves this offset as it is.
    pub fn reaches(self, offset: usize) -> bool {
        offset <= self.last as usize
    }

    /// The places at these offsets. An offset that is too near the end of the array, or beyond it, is moved
    /// back inside. So no read leaves the array, whatever the offsets are.
    #[inline(always)]
    pub fn at(self, offsets: Lanes) -> Places<'a> {
        let offsets = offsets.min(self.isa.splat(self.last)).to_array();
        Places { offsets, isa: self.isa, start: self.bytes.as_ptr(), reach: self.reach, array: PhantomData }
    }
}

/// Eight places in an array. Only [`LaneReader::at`] makes them, and each has `reach` bytes after it.
#[derive(Clone, Copy)]
pub struct Places<'a> {
    offsets: [u32; LANES],
    isa: Avx2<false>,
    start: *const u8,
    reach: u32,
    array: PhantomData<&'a [u8]>,
}

impl Places<'_> {
    #[inline(always)]
    fn address(&self, lane: usize) -> *const u8 {
        // SAFETY: a reference is valid to read. A volatile read keeps the compiler from loading all eight
        // offsets as a vector and then extracting each, which is slower.
        self.start.wrapping_add(unsafe { std::ptr::read_volatile(&self.offsets[lane]) } as usize)
    }

    /// Asks for the cache lines of the bytes that are so far `after` each place.
    #[inline(always)]
    pub fn prefetch<const N: usize>(&self, after: [usize; N]) {
        for lane in 0..LANES {
            let place = self.address(lane);
            after.into_iter().for_each(|after| super::prefetch(place.wrapping_add(after)));
        }
    }

    /// The values that start so many bytes `after` one lane's place. They must lie within the reach.
    #[inline(always)]
    fn read<T: bytemuck::Pod, const N: usize>(&self, lane: usize, after: [u32; N]) -> [T; N] {
        let (place, mut values) = (self.address(lane), [T::zeroed(); N]);
        for (value, after) in values.iter_mut().zip(after) {
            assert!(after as usize + size_of::<T>() <= self.reach as usize);
            // SAFETY: the array is still borrowed, and has `reach` bytes at each place. The value lies among
            // those, and any bytes are a `T`.
            *value = unsafe { place.add(after as usize).cast::<T>().read_unaligned() };
        }
        values
    }

    /// The byte or the 32-bit word that starts so many bytes `after` each place.
    #[inline(always)]
    pub fn each<T: bytemuck::Pod + Into<u32>>(&self, after: u32) -> Lanes {
        let mut values = [0; LANES];
        for (lane, value) in values.iter_mut().enumerate() {
            *value = self.read::<T, 1>(lane, [after])[0].into();
        }
        self.isa.lanes(values)
    }

    /// For each place, [`super::Isa::parities`] of the two blocks that start so many bytes `after` it, with that
    /// lane's `picks`.
    #[inline(always)]
    pub fn parities(&self, after: [u32; 2], picks: &[[u32; LANES]; 2]) -> Lanes {
        let mut picked = [self.isa.splat(0); LANES];
        for (lane, bits) in picked.iter_mut().enumerate() {
            let [here, next] = self.read::<__m256i, 2>(lane, after);
            *bits = Lanes(here) & picks[0][lane] ^ Lanes(next) & picks[1][lane];
        }
        let [low, high]: [[__m256i; 4]; 2] = bytemuck::must_cast(picked.map(|bits| bits.0));
        Lanes(proved!(_mm256_cvtepu8_epi32(_mm_setr_epi32(
            parities_of_four(low),
            parities_of_four(high),
            0,
            0
        ))))
    }

    /// The four 32-bit words that start so many bytes `after` each place.
    #[inline(always)]
    pub fn four_words(&self, after: u32) -> [Lanes; 4] {
        let mut pairs = [self.isa.splat(0).0; 4];
        for (lane, pair) in pairs.iter_mut().enumerate() {
            let ([low], [high]) = (self.read(lane, [after]), self.read(lane + 4, [after]));
            *pair = proved!(_mm256_set_m128i(high, low));
        }
        let [a, b, c, d] = pairs;
        proved!({
            let (ab_low, ab_high) = (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
            let (cd_low, cd_high) = (_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
            [
                Lanes(_mm256_unpacklo_epi64(ab_low, cd_low)),
                Lanes(_mm256_unpackhi_epi64(ab_low, cd_low)),
                Lanes(_mm256_unpacklo_epi64(ab_high, cd_high)),
                Lanes(_mm256_unpackhi_epi64(ab_high, cd_high)),
            ]
        })
    }
}

/// A byte for each vector, with a bit for the parity of each lane. Two vectors are folded into the halves of
/// one, and two of those into its bytes, so that the last steps serve all four.
#[target_feature(enable = "avx2")]
#[inline]
fn parities_of_four([a, b, c, d]: [__m256i; 4]) -> i32 {
    let halves = |low, high| {
        let low = _mm256_xor_si256(low, _mm256_srli_epi32::<16>(low));
        _mm256_blend_epi16::<0xaa>(low, _mm256_xor_si256(high, _mm256_slli_epi32::<16>(high)))
    };
    let (even, odd) = (halves(a, c), halves(b, d));
    let bytes = _mm256_blendv_epi8(
        _mm256_xor_si256(even, _mm256_srli_epi16::<8>(even)),
        _mm256_xor_si256(odd, _mm256_slli_epi16::<8>(odd)),
        _mm256_set1_epi16(-256),
    );
    let bytes = _mm256_xor_si256(bytes, _mm256_slli_epi16::<4>(bytes));
    let bytes = _mm256_xor_si256(bytes, _mm256_slli_epi16::<2>(bytes));
    let bytes = _mm256_xor_si256(bytes, _mm256_slli_epi16::<1>(bytes));
    let transposed = bytemuck::must_cast([[0u8, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15]; 2]);
    let in_order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    _mm256_movemask_epi8(_mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(bytes, transposed), in_order))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cpu::{Cpu, Isa, Portable};
    use crate::testing::{seeded, skip};

    #[test]
    fn each_lane_agrees_with_plain_integers() {
        let Some(isa) = Cpu::available()[0].avx2() else { return skip("this processor has no AVX2") };
        proptest!(seeded(1000), |(words in any::<[u32; 8]>(), ranks in prop::array::uniform8(0..34u32), chosen in any::<u8>())| {
            let (lanes, counts) = (isa.lanes(words), isa.lanes(ranks));
            let each = |value: fn(u32, u32) -> u32| std::array::from_fn(|lane| value(words[lane], ranks[lane]));
            let places = lanes.select(counts).min(isa.splat(32));
            prop_assert_eq!(places.to_array(), each(|word, rank| Portable.select(word.into(), rank).min(32)));
            prop_assert_eq!(lanes.ones_by_byte().sum_of_bytes().to_array(), words.map(u32::count_ones));
            prop_assert_eq!((lanes << counts).to_array(), each(u32::unbounded_shl));
            prop_assert_eq!((lanes >> counts).to_array(), each(u32::unbounded_shr));
            let kept: Vec<u32> = crate::cpu::each_lane(chosen).map(|lane| words[lane]).collect();
            prop_assert_eq!(&lanes.compressed(chosen).to_array()[..kept.len()], kept);
        });
    }

    #[test]
    fn eight_parities_are_those_of_each_place_alone() {
        let Some(isa) = Cpu::available()[0].avx2() else { return skip("this processor has no AVX2") };
        proptest!(seeded(200), |(words in any::<[u32; 32]>(), firsts in prop::array::uniform8(0..=13u32), picks in any::<[[u32; 8]; 2]>())| {
            let places = LaneReader::new(isa, bytemuck::bytes_of(&words), 76).unwrap().at(isa.lanes(firsts) * 4);
            let alone = |lane: usize| {
                let blocks = [0, 11].map(|after| words[firsts[lane] as usize + after..].first_chunk().unwrap());
                u32::from(Portable.parities(blocks, picks.map(|picks| picks[lane])))
            };
            prop_assert_eq!(places.parities([0, 44], &picks).to_array(), std::array::from_fn(alone));
        });
    }

    #[test]
    fn a_read_stays_inside_its_array_at_any_offset() {
        let Some(isa) = Cpu::available()[0].avx2() else { return skip("this processor has no AVX2") };
        let bytes: Vec<u8> = (0..100).collect();
        let (reader, offsets) =
            (LaneReader::new(isa, &bytes, 32).unwrap(), [0, 1, 67, 68, 69, 100, 1 << 31, u32::MAX]);
        let words_after = |after: u32| {
            offsets
                .map(|at| bytemuck::pod_read_unaligned::<u32>(&bytes[(at.min(68) + after) as usize..][..4]))
        };
        let places = reader.at(isa.lanes(offsets));
        assert_eq!(places.each::<u32>(0).to_array(), words_after(0));
        assert_eq!(places.four_words(16).map(Lanes::to_array), [16, 20, 24, 28].map(words_after));
        assert!(LaneReader::new(isa, &bytes[..31], 32).is_none());
    }
}
