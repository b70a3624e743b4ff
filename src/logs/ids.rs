//! The UUIDs in a text: five groups with dashes, or 32 hexadecimal digits, as trace ids are written.

use super::escapes;
use super::places::each_place;
use crate::cpu::{Cpu, vectorized};

/// Each byte's value as a hexadecimal digit, or 255.
const HEX: [u8; 256] = {
    let mut values = [255; 256];
    let mut byte = 0;
    while byte < 128 {
        if let Some(value) = (byte as u8 as char).to_digit(16) {
            values[byte] = value as u8;
        }
        byte += 1;
    }
    values
};

/// Shows `visit` each id in any letter case, after a place inside it.
pub fn each(text: &[u8], visit: &mut dyn FnMut(usize, u128)) {
    vectorized!(Cpu::current(), {
        each_place(
            text,
            #[inline(always)]
            |window, at| {
                (window[at] == b'-')
                    & (window[at + 5] == b'-')
                    & (window[at + 10] == b'-')
                    & (window[at + 15] == b'-')
            },
            #[inline(always)]
            |dash| with_first_dash_at(text, dash).into_iter().for_each(|id| visit(dash, id)),
        );
        // Any 32 digits in a row cover one of these sixteens.
        let mut passed = 0;
        for (start, sixteen) in (0..).step_by(16).zip(text.as_chunks::<16>().0) {
            let is_digit = |byte: u8| (byte.wrapping_sub(b'0') < 10) | ((byte | 0x20).wrapping_sub(b'a') < 6);
            if sixteen.iter().fold(true, |all, &byte| all & is_digit(byte)) && start >= passed {
                passed = without_dashes(text, start, visit);
            }
        }
    })
}

/// The number that the pairs of digits at these places spell.
#[inline(always)]
fn of_pairs<const LENGTH: usize>(spelled: &[u8; LENGTH], pairs: [usize; 16]) -> Option<u128> {
    let mut bytes = [0; 16];
    let mut all = 0;
    for (byte, at) in bytes.iter_mut().zip(pairs) {
        let [high, low] = [HEX[usize::from(spelled[at])], HEX[usize::from(spelled[at + 1])]];
        all |= high | low;
        *byte = high << 4 | low;
    }
    (all < 16).then_some(u128::from_be_bytes(bytes))
}

#[inline(always)]
fn with_first_dash_at(text: &[u8], dash: usize) -> Option<u128> {
    let pairs = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
    of_pairs::<36>(text[dash.checked_sub(8)?..].first_chunk()?, pairs)
}

/// Looks at the run of digits that `inside` is in, and returns its end.
#[inline(never)]
fn without_dashes(text: &[u8], inside: usize, visit: &mut dyn FnMut(usize, u128)) -> usize {
    let start = inside - text[..inside].iter().rev().take_while(|byte| byte.is_ascii_hexdigit()).count();
    let end = inside + text[inside..].iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    for start in [start].into_iter().chain(escapes::ends_after(text, start)) {
        if let Some(Ok(digits)) = text.get(start..end).map(<&[u8; 32]>::try_from) {
            of_pairs(digits, std::array::from_fn(|pair| 2 * pair))
                .into_iter()
                .for_each(|id| visit(start, id));
        }
    }
    end
}
