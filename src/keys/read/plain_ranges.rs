//! Lines of one or two plain integers, at full speed.

use crate::cpu::{Cpu, Isa, dispatch};
use crate::digits::{after_line_end, leading_image};

/// The vector code reads so many bytes before a line, and so many from its start on.
const AROUND: (usize, usize) = (32, 64);

/// Appends the ranges of the first lines of `text` that are one or two plain integers, and returns
/// the bytes of those lines.
pub fn plain_ranges(text: &[u8], is_signed: bool, ranges: &mut Vec<[u64; 2]>) -> usize {
    dispatch!(Cpu::current(), |isa| {
        let mut at = 0usize;
        loop {
            let quick = match text.get(at.wrapping_sub(AROUND.0)..).and_then(<[u8]>::first_chunk) {
                Some(window) if !is_signed => vector_line(isa, window),
                _ => None,
            };
            let Some((range, length)) = quick.or_else(|| line(&text[at..], is_signed)) else { return at };
            ranges.push(range);
            at += length;
        }
    })
}

#[inline(always)]
fn is_separator(byte: u8) -> bool {
    matches!(byte, b' ' | b',' | b'\t' | b';')
}

/// The range and the length of the line that starts `text`.
fn line(text: &[u8], is_signed: bool) -> Option<([u64; 2], usize)> {
    let (low, length) = leading_image(text, is_signed)?;
    let (high, rest) = match &text[length..] {
        [separator, rest @ ..] if is_separator(*separator) => {
            leading_image(rest, is_signed).map(|(high, length)| (high, &rest[length..]))?
        }
        rest => (low, rest),
    };
    after_line_end(rest).filter(|_| low <= high).map(|rest| ([low, high], text.len() - rest.len()))
}

/// [`line`] for most unsigned lines.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
fn vector_line<I: Isa>(_: I, window: &[u8; AROUND.0 + AROUND.1]) -> Option<([u64; 2], usize)> {
    #[cfg(target_arch = "x86_64")]
    if I::LANES {
        // SAFETY: a value of `I` proves that the CPU has AVX2.
        return unsafe { avx2::line(window) };
    }
    None
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use super::{AROUND, after_line_end, is_separator};

    const MAX_DIGITS: usize = 20;
    /// From byte `n` on, a mask for the last `n` of 32.
    static LAST: [[u8; 32]; 2] = [[0; 32], [0xff; 32]];

    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn line(window: &[u8; AROUND.0 + AROUND.1]) -> Option<([u64; 2], usize)> {
        let load = |bytes: &[u8], at: usize| bytemuck::pod_read_unaligned::<__m256i>(&bytes[at..at + 32]);
        let digits = |at: usize| _mm256_sub_epi8(load(window, at), _mm256_set1_epi8(b'0' as i8));
        let others =
            |at: usize| _mm256_movemask_epi8(_mm256_adds_epu8(digits(at), _mm256_set1_epi8(118))) as u32;
        let ends = u64::from(others(AROUND.0)) | u64::from(others(AROUND.0 + 32)) << 32;
        let [first, second] = [ends, ends & ends.wrapping_sub(1)].map(|ends| ends.trailing_zeros() as usize);
        if !(1..=MAX_DIGITS).contains(&first) {
            return None;
        }
        let (end, length) = if is_separator(window[AROUND.0 + first]) {
            (second, second - first - 1)
        } else {
            (first, first)
        };
        if !(1..=MAX_DIGITS).contains(&length) {
            return None;
        }
        // Each number's digits end a vector, and are joined two by two until there are groups of eight.
        let fours = |end: usize, length: usize| {
            let own = _mm256_and_si256(digits(end), load(LAST.as_flattened(), length));
            _mm256_madd_epi16(
                _mm256_maddubs_epi16(own, _mm256_set1_epi16(1 << 8 | 10)),
                _mm256_set1_epi32(1 << 16 | 100),
            )
        };
        let both = _mm256_packus_epi32(fours(first, first), fours(end, length));
        let eights: [u32; 8] =
            bytemuck::must_cast(_mm256_madd_epi16(both, _mm256_set1_epi32(1 << 16 | 10_000)));
        let number = |at: usize| {
            let last_sixteen = u64::from(eights[at + 4]) * 100_000_000 + u64::from(eights[at + 5]);
            u64::from(eights[at + 1]).checked_mul(10u64.pow(16))?.checked_add(last_sixteen)
        };
        let low = number(0)?;
        let high = number(2)?;
        let rest = after_line_end(&window[AROUND.0 + end..])?;
        (low <= high).then_some(([low, high], AROUND.1 - rest.len()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    const NUMBER: &str = "([0-9]{0,22}|1844674407370955161[0-9])";

    proptest! {
        #![proptest_config(seeded(3000))]
        #[test]
        fn a_line_reads_the_same_wherever_it_stands(low in NUMBER, rest in "([ ,;\t:/]|)", high in NUMBER, end in "(\n|\r\n|\r| \n|é)") {
            let padding = "1 2\n".repeat(20);
            let own = format!("{low}{rest}{high}{end}");
            let text = format!("{padding}{own}x{padding}");
            let mut ranges = Vec::new();
            let length = plain_ranges(text.as_bytes(), false, &mut ranges) - padding.len();
            prop_assert_eq!(ranges.get(20).map(|&range| (range, length)), line(own.as_bytes(), false));
        }
    }
}
