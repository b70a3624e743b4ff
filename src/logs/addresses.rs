//! The IP addresses in a text, under every reading, without a regular expression.
//!
//! An address has its separators at distances that little else has. One pass over the text tests those,
//! and only what passes is parsed.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::escapes;
use super::places::{each_place, is_among};
use crate::cpu::{Cpu, vectorized};

/// No address is longer.
pub const LONGEST: usize = 45;

/// Shows `visit` each IPv4 and IPv6 address, numbered as the `ip` type does, after a place inside it.
/// Returns whether some IPv4 address is spelled otherwise than as it is shown: with zeros in front, or in hexadecimal.
pub fn each(text: &[u8], visit: &mut dyn FnMut(usize, u128)) -> bool {
    each_as_written(text, visit) | each_encoded(text, visit)
}

fn each_as_written(text: &[u8], visit: &mut dyn FnMut(usize, u128)) -> bool {
    vectorized!(Cpu::current(), {
        let mut has_rare_spelling = false;
        // The end of the last word that was tried as IPv6.
        let mut tried = 0;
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
                    has_rare_spelling |= ipv4_with_first_dot_at(text, at, visit);
                } else if at >= tried {
                    tried = ipv6_around(text, at, &mut |address, is_rare| {
                        has_rare_spelling |= is_rare;
                        visit(at, address.to_bits());
                    });
                }
            },
        );
        has_rare_spelling
    })
}

/// Those whose colons are encoded as in a URL.
fn each_encoded(text: &[u8], visit: &mut dyn FnMut(usize, u128)) -> bool {
    let mut has_rare_spelling = false;
    let mut tried = 0;
    for at in memchr::memchr_iter(b'%', text).filter(|&at| encoded_colon(&text[at..]).is_some()) {
        if at >= tried {
            tried = encoded_ipv6_around(text, at, &mut |address, is_rare| {
                has_rare_spelling |= is_rare;
                visit(at, address.to_bits());
            });
        }
    }
    has_rare_spelling
}

/// The address that starts a text, and whether some number of it has a zero in front.
#[inline(always)]
pub fn ipv4_at_start(text: &[u8]) -> Option<(Ipv4Addr, bool)> {
    let mut bits = 0;
    let mut is_padded = false;
    let mut at = 0;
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
        is_padded |= text[start] == b'0' && at - start > 1;
        bits = bits << 8 | number;
        at += 1;
    }
    Some((Ipv4Addr::from_bits(bits), is_padded))
}

/// Of more than four numbers, as in `10.0.0.1.443`, each four in a row are an address. Returns whether one is padded.
#[inline(always)]
fn ipv4_with_first_dot_at(text: &[u8], dot: usize, visit: &mut dyn FnMut(usize, u128)) -> bool {
    let digits = dot - text[..dot].iter().rev().take(8).take_while(|byte| byte.is_ascii_digit()).count();
    let mut is_any_padded = false;
    let mut read = |start: usize| {
        if let Some((address, is_padded)) = ipv4_at_start(&text[start..]) {
            is_any_padded |= is_padded;
            visit(dot, address.to_ipv6_mapped().to_bits());
        }
    };
    read(digits);
    if digits > 0 && text[digits - 1] != b' ' {
        escapes::ends_after(text, digits).filter(|&start| start < dot).for_each(read);
    }
    is_any_padded
}

/// Takes an address, and whether it is an IPv4 address in hexadecimal.
type Visitor<'a> = &'a mut dyn FnMut(Ipv6Addr, bool);

/// Shows `visit` the addresses that the word around a colon may hold, and returns where that word ends.
#[inline(never)]
fn ipv6_around(text: &[u8], colon: usize, visit: Visitor) -> usize {
    let is_inside = |byte: &&u8| byte.is_ascii_hexdigit() || matches!(byte, b':' | b'.');
    let start =
        colon - text[..colon].iter().rev().take_while(|byte| is_inside(byte) && **byte != b'.').count();
    let after = colon + text[colon..].iter().take_while(is_inside).count();
    let word = &text[start..after];
    if !word.windows(2).any(|pair| pair == b"::") && word.iter().filter(|&&byte| byte == b':').count() < 6 {
        return after;
    }
    let is_letter = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphabetic);
    // In `::1:failed` the address has ended, and `Vec::default` has none.
    let length = match is_letter(text.get(after)) {
        true => word.iter().rposition(|byte| b":.".contains(byte)).unwrap_or(0),
        false => word.len(),
    };
    let word = &word[..length];
    let is_glued = start > 0 && is_letter(text.get(start - 1));
    let is_bare_colons = word.len() <= 2 && !text[start + length..].starts_with(b"]");
    if !word.iter().any(u8::is_ascii_digit) && (is_glued || is_bare_colons) {
        return after;
    }
    let is_whole = longest_at_start(word, visit);
    for inner in escapes::ends_after(text, start).filter_map(|end| word.get(end - start..)) {
        longest_at_start(inner, visit);
    }
    // The groups at its start may be a label or another number, as in `src:2001:db8::1`.
    for (number, mark) in (0..word.len()).filter(|&at| matches!(word[at], b':' | b'.')).enumerate() {
        let rest = &word[mark + 1..];
        let is_usual_start = matches!(
            rest,
            [b'2' | b'3' | b'f' | b'F', _, _, _, b':', ..]
                | [b':', b':', _, ..]
                | [b'0', b':', b'0', b':', ..]
        );
        let follows_label = number == 0 && (is_glued || !is_whole) || word[mark] == b'.';
        if (is_usual_start || follows_label) && !word[..mark].ends_with(b":") && rest.contains(&b':') {
            longest_at_start(rest, visit);
        }
    }
    after
}

/// Shows `visit` the longest address that a word starts with, and what is left if its last number is a port.
/// Returns whether there is one.
fn longest_at_start(word: &[u8], visit: Visitor) -> bool {
    let is_end = |&end: &usize| word.get(end).is_none_or(|next| matches!(next, b':' | b'.'));
    let mut read = |end: usize| {
        let address = str::from_utf8(&word[..end]).ok()?.parse::<Ipv6Addr>().ok()?;
        visit(address, address.to_ipv4_mapped().is_some() && !word[..end].contains(&b'.'));
        Some(end)
    };
    // A list of bytes such as a key's fingerprint has no address in its first eight.
    let is_list = word.len() > 24 && word.iter().skip(2).step_by(3).all(|&byte| byte == b':');
    let mut ends = (2..=word.len().min(LONGEST)).rev().filter(is_end).filter(|_| !is_list);
    let Some(longest) = ends.find_map(&mut read) else { return false };
    let is_port =
        |&end: &usize| str::from_utf8(&word[end + 1..longest]).is_ok_and(|port| port.parse::<u16>().is_ok());
    ends.next().filter(is_port).and_then(read);
    true
}

/// The length of `%3A` at the start of a text, or of `%253A`.
#[inline(always)]
fn encoded_colon(text: &[u8]) -> Option<usize> {
    match text {
        [b'%', b'3', b'A' | b'a', ..] => Some(3),
        [b'%', b'2', b'5', b'3', b'A' | b'a', ..] => Some(5),
        _ => None,
    }
}

/// The same as [`ipv6_around`], for a word whose first colon is encoded as in a URL.
fn encoded_ipv6_around(text: &[u8], colon: usize, visit: Visitor) -> usize {
    // What stands before the first group tells whether that has a label or an escape.
    let mut decoded = text[colon.saturating_sub(12)..colon].to_vec();
    let first_colon = decoded.len();
    let mut at = colon;
    while let Some(&byte) = text.get(at) {
        let length = encoded_colon(&text[at..]);
        decoded.push(if length.is_some() { b':' } else { byte });
        if length.is_none() && !byte.is_ascii_hexdigit() && byte != b'.' {
            break;
        }
        at += length.unwrap_or(1);
    }
    ipv6_around(&decoded, first_colon, visit);
    at
}
