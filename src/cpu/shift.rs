//! Moving a span of bits within an array of words, on any machine.

use std::ops::Range;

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
    let (low, below) = (words[0], !(u64::MAX << (span.start % 64)));
    let (high, above) = (words[last], u64::MAX << 1 << ((span.end - 1) % 64));
    change(words);
    words[0] = words[0] & !below | low & below;
    words[last] = words[last] & !above | high & above;
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::cpu::{Cpu, Isa, dispatch_wide};
    use crate::testing::seeded;

    fn unpack(words: &[u64]) -> Vec<bool> {
        words.iter().flat_map(|word| (0..64).map(move |bit| word >> bit & 1 == 1)).collect()
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn shifts_agree_with_a_bool_array(words: [u64; 16], start in 0..960usize, moved in 0..700usize, by in 1..64usize) {
            let end = (start + by + moved).min(1024);
            let before = unpack(&words);
            let (mut up, mut down) = (words, words);
            let (cpus, shifted) = (Cpu::available(), (&mut up, &mut down));
            dispatch_wide!(cpus[moved % cpus.len()], |isa| {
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
