//! Fields of any width in an array of little-endian words.

use std::ops::Range;

/// The low `bits` bits, for `bits` below 64.
#[inline(always)]
pub fn mask(bits: u32) -> u64 {
    !(u64::MAX << bits)
}

/// Bits that a [`load`] always gives.
pub const LOADED_BITS: usize = 57;

/// At least [`LOADED_BITS`] starting at bit `at`; zeros past the end of the array.
#[inline(always)]
pub fn load(words: &[u64], at: usize) -> u64 {
    let bytes: &[u8] = bytemuck::must_cast_slice(words);
    match bytes.get(at / 8..at / 8 + 8).and_then(<[u8]>::first_chunk) {
        Some(chunk) => u64::from_le_bytes(*chunk) >> (at % 8),
        None => {
            std::hint::cold_path();
            words.get(at / 64).map_or(0, |word| word >> (at % 64))
        }
    }
}

#[inline(always)]
pub fn read(words: &[u64], at: usize, width: u32) -> u64 {
    load(words, at) & mask(width)
}

#[inline(always)]
pub fn write(words: &mut [u64], at: usize, width: u32, value: u64) {
    let (index, shift) = (at / 64, at % 64);
    words[index] = words[index] & !(mask(width) << shift) | value << shift;
    if let Some(next) = words.get_mut(index + 1) {
        *next = *next & !(mask(width) >> 1 >> (63 - shift)) | value >> 1 >> (63 - shift);
    }
}

/// [`write`] into a field that is all zeros.
#[inline(always)]
pub fn fill(words: &mut [u64], at: usize, value: u64) {
    let (index, shift) = (at / 64, at % 64);
    words[index] |= value << shift;
    if let Some(next) = words.get_mut(index + 1) {
        *next |= value >> 1 >> (63 - shift);
    }
}

/// Moves the bits of `span` up by `by` (1 to 63) within it: the top ones drop out, and the lowest
/// `by` are left unspecified.
#[inline(always)]
pub fn shift_up(words: &mut [u64], span: Range<usize>, by: u32) {
    keeping_outside(
        words,
        span,
        #[inline(always)]
        |words| {
            for index in (1..words.len()).rev() {
                words[index] = words[index] << by | words[index - 1] >> (64 - by);
            }
            words[0] <<= by;
        },
    );
}

/// Moves the bits of `span` down by `by` (1 to 63) within it: the lowest ones drop out, and the
/// top `by` are left unspecified.
#[inline(always)]
pub fn shift_down(words: &mut [u64], span: Range<usize>, by: u32) {
    keeping_outside(
        words,
        span,
        #[inline(always)]
        |words| {
            let last = words.len() - 1;
            for index in 0..last {
                words[index] = words[index] >> by | words[index + 1] << (64 - by);
            }
            words[last] >>= by;
        },
    );
}

/// Lets `change` rewrite the words that the non-empty `span` touches, then restores their other bits.
#[inline(always)]
fn keeping_outside(words: &mut [u64], span: Range<usize>, change: impl FnOnce(&mut [u64])) {
    let words = &mut words[span.start / 64..(span.end - 1) / 64 + 1];
    let last = words.len() - 1;
    let (low, below) = (words[0], mask((span.start % 64) as u32));
    let (high, above) = (words[last], u64::MAX << 1 << ((span.end - 1) % 64));
    change(words);
    words[0] = words[0] & !below | low & below;
    words[last] = words[last] & !above | high & above;
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::filter::cpu::{Cpu, Isa, dispatch};
    use crate::testing::seeded;

    fn unpack(words: &[u64]) -> Vec<bool> {
        (0..words.len() * 64).map(|at| words[at / 64] >> (at % 64) & 1 == 1).collect()
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn fields_agree_with_a_bool_array(mut words: [u64; 3], at in 0..192usize, width in 1..=57u32, value: u64) {
            let (at, value) = (at.min(192 - width as usize), value & mask(width));
            let mut model = unpack(&words);
            (0..width as usize).for_each(|bit| model[at + bit] = value >> bit & 1 == 1);
            write(&mut words, at, width, value);
            prop_assert_eq!(unpack(&words), model);
            prop_assert_eq!(read(&words, at, width), value);
        }

        #[test]
        fn shifts_agree_with_a_bool_array(words: [u64; 16], start in 0..960usize, moved in 0..700usize, by in 1..64usize) {
            let end = (start + by + moved).min(1024);
            let before = unpack(&words);
            let (mut up, mut down) = (words, words);
            let (cpus, shifted) = (Cpu::available(), (&mut up, &mut down));
            dispatch!(cpus[moved % cpus.len()], |isa| {
                isa.shift_up(shifted.0, start..end, by as u32);
                isa.shift_down(shifted.1, start..end, by as u32);
            });
            let (up, down) = (unpack(&up), unpack(&down));
            prop_assert_eq!(&up[start + by..end], &before[start..end - by]);
            prop_assert_eq!(&down[start..end - by], &before[start + by..end]);
            for after in [up, down] {
                prop_assert_eq!((&after[..start], &after[end..]), (&before[..start], &before[end..]));
            }
        }
    }
}
