//! The IP addresses and UUIDs in a text, without a regular expression.
//!
//! Each has its separators at distances that little else has. One pass over the text tests those for 64
//! places at a time, in loops that the compiler turns into vector code, and only what passes is parsed.

use std::net::{Ipv4Addr, Ipv6Addr};

use crate::cpu::{Cpu, vectorized};

/// A test looks at its own byte and at up to so many after it.
const REACH: usize = 16;

/// Shows `visit` each place at which `test` holds. That is given a window of the text, and a place in it.
#[inline(always)]
fn each_place(text: &[u8], test: impl Fn(&[u8; 64 + REACH], usize) -> bool, mut visit: impl FnMut(usize)) {
    let mut padded = [0; 64 + REACH];
    for start in (0..text.len()).step_by(64) {
        let rest = &text[start..];
        let window = match rest.first_chunk() {
            Some(window) => window,
            None => {
                padded.fill(0);
                padded[..rest.len()].copy_from_slice(rest);
                &padded
            }
        };
        let mut flags = [0u8; 64];
        for (at, flag) in flags.iter_mut().enumerate() {
            *flag = test(window, at).into();
        }
        let words: [u64; 8] = bytemuck::must_cast(flags);
        if words.iter().fold(0, |any, word| any | word) == 0 {
            continue;
        }
        // The product gathers the lowest bit of each byte in its top byte.
        let mut places =
            words.iter().rfold(0, |bits, word| bits << 8 | word.wrapping_mul(0x0102_0408_1020_4080) >> 56);
        while places != 0 {
            visit(start + places.trailing_zeros() as usize);
            places &= places - 1;
        }
    }
}

/// Whether `mark` is at any of `N` places from `at` on.
#[inline(always)]
fn is_among<const N: usize>(window: &[u8; 64 + REACH], at: usize, mark: u8) -> bool {
    let mut is_there = false;
    for ahead in 0..N {
        is_there |= window[at + ahead] == mark;
    }
    is_there
}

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

/// Each UUID of the usual five groups in any letter case, after a place inside it, in the order of those.
pub fn uuids(text: &[u8]) -> Vec<(usize, u128)> {
    let mut found = Vec::new();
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
            |dash| found.extend(uuid_with_dash_at(text, dash).map(|uuid| (dash, uuid))),
        );
        found
    })
}

#[inline(always)]
fn uuid_with_dash_at(text: &[u8], dash: usize) -> Option<u128> {
    const PAIRS: [usize; 16] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
    let spelled: &[u8; 36] = text[dash.checked_sub(8)?..].first_chunk()?;
    let mut bytes = [0; 16];
    let mut all = 0;
    for (byte, at) in bytes.iter_mut().zip(PAIRS) {
        let [high, low] = [HEX[usize::from(spelled[at])], HEX[usize::from(spelled[at + 1])]];
        all |= high | low;
        *byte = high << 4 | low;
    }
    (all < 16).then_some(u128::from_be_bytes(bytes))
}

/// Each IPv4 and IPv6 address, numbered as the `ip` type does, after a place inside it, in the order of those.
pub fn addresses(text: &[u8]) -> Vec<(usize, u128)> {
    let mut found = Vec::new();
    // The end of the last word that was tried as IPv6.
    let mut tried = 0;
    vectorized!(Cpu::current(), {
        each_place(
            text,
            #[inline(always)]
            |window, at| {
                let has_dots = (window[at] == b'.')
                    & is_among::<3>(window, at + 2, b'.')
                    & is_among::<5>(window, at + 4, b'.');
                let has_colons = is_among::<4>(window, at + 2, b':') & is_among::<5>(window, at + 7, b':');
                has_dots | (window[at] == b':') & ((window[at + 1] == b':') | has_colons)
            },
            #[inline(always)]
            |at| {
                if text[at] == b'.' {
                    found.extend(
                        ipv4_with_dot_at(text, at).map(|address| (at, address.to_ipv6_mapped().to_bits())),
                    );
                } else if at >= tried {
                    tried = ipv6_around(text, at, &mut |address| found.push((at, address.to_bits())));
                }
            },
        );
        found
    })
}

/// Leading zeros are padding. Of more than four numbers, as in `10.0.0.1.443`, each four in a row are an address.
#[inline(always)]
fn ipv4_with_dot_at(text: &[u8], dot: usize) -> Option<Ipv4Addr> {
    let mut at = dot - text[..dot].iter().rev().take(4).take_while(|byte| byte.is_ascii_digit()).count();
    // In a URL, `%20` may stand before it.
    if at >= 1 && dot - at >= 3 && text[at - 1] == b'%' {
        at += 2;
    } else if dot - at == 4 && at >= 2 && text[at - 2] == b'%' {
        at += 1;
    }
    let mut bits = 0;
    for part in 0..4 {
        let start = at;
        let mut number = 0;
        while let Some(digit @ b'0'..=b'9') = text.get(at).filter(|_| at - start < 4) {
            number = 10 * number + u32::from(digit - b'0');
            at += 1;
        }
        if !(1..=3).contains(&(at - start)) || number > 255 || part < 3 && text.get(at) != Some(&b'.') {
            return None;
        }
        bits = bits << 8 | number;
        at += 1;
    }
    Some(Ipv4Addr::from_bits(bits))
}

/// Shows `visit` the addresses that the word around a colon may be, and returns where that word ends.
#[inline(never)]
fn ipv6_around(text: &[u8], colon: usize, visit: &mut dyn FnMut(Ipv6Addr)) -> usize {
    let is_inside = |byte: &&u8| HEX[usize::from(**byte)] < 16 || matches!(byte, b':' | b'.');
    let start =
        colon - text[..colon].iter().rev().take_while(|byte| is_inside(byte) && **byte != b'.').count();
    let mut end = colon + text[colon..].iter().take_while(is_inside).count();
    let after = end;
    let is_letter = |byte: Option<&u8>| byte.is_some_and(|byte| byte.is_ascii_alphabetic());
    // In `::1:failed` the address has ended, and `Vec::default` has none.
    if is_letter(text.get(end)) {
        end = text[..end].iter().rposition(|byte| b":.".contains(byte)).unwrap_or(start);
    }
    let Ok(word) = str::from_utf8(&text[start..end.max(start)]) else { return after };
    let is_glued = start > 0 && is_letter(text.get(start - 1));
    if !word.contains(|c: char| c.is_ascii_digit())
        && (is_glued || word.len() <= 2 && !text[end..].starts_with(b"]"))
    {
        return after;
    }
    // The first group may be the end of a label, as in `src:2001:db8::1`, or follow a colour's code.
    let whole = ipv6_before_punctuation(word);
    let labelled = word.split_once(':').filter(|_| is_glued || whole.is_none());
    whole.into_iter().chain(labelled.and_then(|(_, rest)| ipv6_before_punctuation(rest))).for_each(visit);
    after
}

/// An address that may be followed by a full stop, a colon or a port.
fn ipv6_before_punctuation(word: &str) -> Option<Ipv6Addr> {
    let word = word.trim_end_matches('.');
    let word =
        word.strip_suffix(':').filter(|rest| !rest.ends_with(':') || rest.ends_with("::")).unwrap_or(word);
    let without_port = || {
        let (address, port) = word.rsplit_once([':', '.'])?;
        port.parse::<u16>().ok().and(address.parse().ok())
    };
    word.parse().ok().or_else(without_port)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn shown(text: &str) -> String {
        let mut all: Vec<String> = addresses(text.as_bytes())
            .iter()
            .map(|&(_, bits)| Ipv6Addr::from_bits(bits).to_canonical().to_string())
            .collect();
        all.dedup();
        all.join(" ")
    }

    #[test]
    fn addresses_are_found_as_logs_write_them() {
        for (text, expected) in [
            ("from 10.0.0.1:443, to 010.000.000.002.", "10.0.0.1 10.0.0.2"),
            ("[::1]:80 [::]:22 fe80::1%eth0", "::1 :: fe80::1"),
            ("::ffff:10.0.0.1 q=%2010.0.0.3 %20192.0.2.1", "10.0.0.1 10.0.0.3 192.0.2.1"),
            ("addr:2001:db8::1: refused 2001:DB8::2.", "2001:db8::1 2001:db8::2"),
            ("/0:0:0:0:0:0:0:1:8080 ::2:failed 2001:db8::3.443", "::1 ::2 2001:db8::3"),
            ("12:30:45 std::vector Foo::bad() a :: b 00:1a:2b:3c:4d:5e 1.2.3 256.1.1.1 1.1.1.1000", ""),
        ] {
            assert_eq!(shown(text), expected, "{text}");
        }
    }

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn a_token_is_found_wherever_it_stands(bits: u128, zeros in 0..128u32, before in "[ g-z]{0,130}[ =(\"]", after in "[ ,)\"][ g-z]{0,20}|") {
            let found = |find: fn(&[u8]) -> Vec<(usize, u128)>, token: String| -> Vec<u128> {
                find(format!("{before}{token}{after}").as_bytes()).into_iter().map(|(_, bits)| bits).collect()
            };
            let narrow = Ipv4Addr::from_bits(bits as u32);
            prop_assert_eq!(found(addresses, narrow.to_string()), [narrow.to_ipv6_mapped().to_bits()]);
            let wide = (bits >> zeros).rotate_left(bits as u32 % 8 * 16) | 1;
            prop_assert_eq!(found(addresses, Ipv6Addr::from_bits(wide).to_string()), [wide]);
            let digits = format!("{bits:032X}");
            let uuid = [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-");
            prop_assert_eq!(found(uuids, uuid), [bits]);
        }
    }
}
