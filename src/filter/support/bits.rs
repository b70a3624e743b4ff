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

#[inline(always)]
pub fn is_zero(words: &[u64], Range { mut start, end }: Range<usize>) -> bool {
    while start + 56 < end {
        if read(words, start, 56) != 0 {
            return false;
        }
        start += 56;
    }
    read(words, start, end.saturating_sub(start) as u32) == 0
}

/// How many of the first `count` indices are `before`, which holds for some first ones only. No
/// branch depends on the outcome.
#[inline(always)]
pub fn partition_point(mut count: usize, before: impl Fn(usize) -> bool) -> usize {
    let mut base = 0;
    while count > 1 {
        let half = count / 2;
        base = std::hint::select_unpredictable(before(base + half), base + half, base);
        count -= half;
    }
    base + usize::from(count == 1 && before(base))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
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

        }
}
