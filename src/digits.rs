//! Plain decimal integers at full speed. They never pass through a float.

const EACH: u64 = 0x0101_0101_0101_0101;
const POWERS: [u64; 9] = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];

/// The value of the digits that start eight bytes, and how many they are.
#[inline(always)]
fn up_to_eight(chunk: &[u8]) -> (u64, usize) {
    let digits = bytemuck::pod_read_unaligned::<u64>(&chunk[..8]) ^ (0x30 * EACH);
    let count = ((digits | digits.wrapping_add(0x06 * EACH)) & (0xf0 * EACH)).trailing_zeros() / 8;
    let digits = digits.unbounded_shl(64 - 8 * count);
    let pairs = digits.wrapping_mul(10 << 8 | 1) >> 8 & 0x00ff_00ff_00ff_00ff;
    let quads = pairs.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_ffff_0000_ffff;
    (quads.wrapping_mul(10_000 << 32 | 1) >> 32, count as usize)
}

/// The number that starts `text` and its length, if it has 1 to 23 digits and fits 64 bits.
#[inline(always)]
fn leading(text: &[u8]) -> Option<(u64, usize)> {
    let mut padded = [0; 24];
    let window = text.first_chunk().unwrap_or_else(|| {
        padded[..text.len()].copy_from_slice(text);
        &padded
    });
    let (first, count) = up_to_eight(window);
    if count < 8 {
        return (count > 0).then_some((first, count));
    }
    let (second, count) = up_to_eight(&window[8..]);
    let value = first * POWERS[count] + second;
    if count < 8 {
        return Some((value, 8 + count));
    }
    let (third, count) = up_to_eight(&window[16..]);
    Some((value.checked_mul(POWERS[count])?.checked_add(third)?, 16 + count)).filter(|_| count < 8)
}

/// The image of the `u64`, or with `is_signed` the `i64`, that starts `text`, and its length.
#[inline(always)]
pub fn leading_image(text: &[u8], is_signed: bool) -> Option<(u64, usize)> {
    const SIGN: u64 = 1 << 63;
    match text {
        _ if !is_signed => leading(text),
        [b'-', digits @ ..] => {
            leading(digits).and_then(|(value, length)| Some((SIGN.checked_sub(value)?, length + 1)))
        }
        _ => leading(text).and_then(|(value, length)| Some((SIGN.checked_add(value)?, length))),
    }
}

/// Plain decimal digits that fit 64 bits.
#[inline(always)]
pub fn decimal(text: &[u8]) -> Option<u64> {
    leading(text).filter(|&(_, length)| length == text.len()).map(|(value, _)| value)
}

/// How many digits `text` starts with.
#[inline(always)]
pub fn leading_digits(text: &[u8]) -> usize {
    let mut count = 0;
    for chunk in text.as_chunks::<8>().0 {
        match up_to_eight(chunk).1 {
            8 => count += 8,
            fewer => return count + fewer,
        }
    }
    count + text[count..].iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// What follows the line end that starts `text`.
#[inline(always)]
pub fn after_line_end(text: &[u8]) -> Option<&[u8]> {
    match text {
        [b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..] => Some(rest),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(5000))]
        #[test]
        fn digits_agree_with_the_standard_parser(text in "-?([0-9]{0,22}|1844674407370955161[0-9]|922337203685477580[0-9]|[0-9]{0,12}[ -*,-\u{ff}][0-9]{0,11})") {
            let signed = leading_image(text.as_bytes(), true).filter(|&(_, length)| length == text.len());
            prop_assert_eq!(decimal(text.as_bytes()), text.parse().ok());
            prop_assert_eq!(signed.map(|(image, _)| (image ^ 1 << 63) as i64), text.parse().ok());
        }
    }
}
