//! The path for aarch64, where every processor has NEON.

use std::arch::aarch64::*;

use bytemuck::must_cast;

use super::{Cpu, Isa};

/// Only [`available`] makes one, after detecting NEON.
#[derive(Clone, Copy, Debug)]
pub struct Neon(());

pub fn available() -> Option<Cpu> {
    std::arch::is_aarch64_feature_detected!("neon").then_some(Cpu::Neon(Neon(())))
}

impl super::sealed::Sealed for Neon {}

impl Isa for Neon {
    const LANES: bool = true;

    /// Out of line like the others, so that a dispatching caller stays small.
    #[inline(never)]
    fn enter<A, B, C, R>(self, a: A, b: B, c: C, body: impl FnOnce(A, B, C) -> R) -> R {
        body(a, b, c)
    }

    #[inline(always)]
    fn parities(self, blocks: [&[u32; 8]; 2], picks: [u32; 2]) -> u8 {
        // SAFETY: `self` exists only where NEON was detected.
        unsafe { parities(blocks, picks) }
    }

    #[inline(always)]
    fn count_at_most(self, values: &[u32; 32], count: usize, limit: u32) -> usize {
        // SAFETY: `self` exists only where NEON was detected.
        unsafe { count_at_most(values, count, limit) }
    }
}

/// Counts the bits of each byte, and adds neighbours until each word has one count.
#[target_feature(enable = "neon")]
#[inline]
fn parities(blocks: [&[u32; 8]; 2], picks: [u32; 2]) -> u8 {
    let [first, second]: [[uint32x4_t; 2]; 2] = blocks.map(|block| must_cast(*block));
    let counts = |half: usize| {
        let picked = veorq_u32(
            vandq_u32(first[half], vdupq_n_u32(picks[0])),
            vandq_u32(second[half], vdupq_n_u32(picks[1])),
        );
        vcntq_u8(vreinterpretq_u8_u32(picked))
    };
    let pairs = vpaddq_u8(counts(0), counts(1));
    let odd = vtst_u8(vget_low_u8(vpaddq_u8(pairs, pairs)), vdup_n_u8(1));
    vaddv_u8(vand_u8(odd, must_cast([1u8, 2, 4, 8, 16, 32, 64, 128])))
}

#[target_feature(enable = "neon")]
#[inline]
fn count_at_most(values: &[u32; 32], count: usize, limit: u32) -> usize {
    let fours: [uint32x4_t; 8] = must_cast(*values);
    let places: [uint8x16_t; 2] = must_cast(std::array::from_fn::<u8, 32, _>(|place| place as u8));
    let four = |at: usize| vreinterpretq_u16_u32(vcleq_u32(fours[at], vdupq_n_u32(limit)));
    let eight = |at: usize| vreinterpretq_u8_u16(vuzp1q_u16(four(at), four(at + 1)));
    let sixteen = |half: usize| {
        vandq_u8(
            vuzp1q_u8(eight(4 * half), eight(4 * half + 2)),
            vcltq_u8(places[half], vdupq_n_u8(count as u8)),
        )
    };
    // Each lane that counts is minus one.
    vaddvq_u8(vaddq_u8(sixteen(0), sixteen(1))).wrapping_neg().into()
}
