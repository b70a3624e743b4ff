//! The escapes by which logs write a character as several: `\x22`, `\u0027`, `#011` and `%20`.

use std::borrow::Cow;

fn hexadecimal(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |value, &digit| Some(value << 4 | char::from(digit).to_digit(16)?))
}

/// The character that an escape at the start of `text` stands for, and the escape's length.
fn at_start(text: &[u8]) -> Option<(u32, usize)> {
    let octal = |digits: &[u8]| u32::from_str_radix(str::from_utf8(digits).ok()?, 8).ok();
    match text {
        [b'\\', b'x', rest @ ..] => Some((hexadecimal(rest.get(..2)?)?, 4)),
        [b'\\' | b'%', b'u', rest @ ..] => Some((hexadecimal(rest.get(..4)?)?, 6)),
        [b'\\' | b'#', b'0'..=b'3', ..] => Some((octal(text.get(1..4)?)?, 4)),
        [b'\\', b'n' | b'r' | b't' | b'b' | b'f', ..] => Some((b' '.into(), 2)),
        [b'\\', mark @ (b'/' | b'"' | b'\\'), ..] => Some(((*mark).into(), 2)),
        // A URL inside a URL has its percent signs escaped again.
        [b'%', b'2', b'5', rest @ ..] if let Some(code) = rest.get(..2).and_then(hexadecimal) => {
            Some((code, 5))
        }
        [b'%', rest @ ..] => Some((hexadecimal(rest.get(..2)?)?, 3)),
        _ => None,
    }
}

/// The places inside a run of digits, which starts at `start`, at which an escape from before it may end.
pub fn ends_after(text: &[u8], start: usize) -> impl Iterator<Item = usize> {
    let introducer = (start.saturating_sub(5)..start).rfind(|&at| matches!(text[at], b'\\' | b'%' | b'#'));
    let ends = introducer.and_then(|at| {
        Some([at + at_start(&text[at..])?.1, if text[at..].starts_with(b"%25") { at + 3 } else { 0 }])
    });
    ends.into_iter().flatten().filter(move |&end| end > start)
}

/// A text with the escapes that start with a backslash undone.
#[inline]
pub fn without_backslashes(text: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr(b'\\', text).is_none() {
        return text.into();
    }
    let mut plain = Vec::with_capacity(text.len());
    let mut rest = text;
    while let Some(at) = memchr::memchr(b'\\', rest) {
        plain.extend(&rest[..at]);
        let (code, length) = at_start(&rest[at..]).unwrap_or((b'\\'.into(), 1));
        let character = char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER);
        plain.extend(character.encode_utf8(&mut [0; 4]).bytes());
        // A path such as `\2024-03-13` has no escape, so digits that look like one are kept as well.
        rest = &rest[at + if rest.get(at + 1).is_some_and(u8::is_ascii_digit) { 1 } else { length }..];
    }
    plain.extend(rest);
    plain.into()
}
