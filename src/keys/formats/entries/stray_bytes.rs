//! Noticing bytes that are no text, in which a search would miss the keys.
//!
//! Logs have stray control characters, and runs of NUL after a crash. Neither hides a key. UTF-16 and
//! compressed data do, and both have NUL bytes, so only the surroundings of those are looked at.

use crate::keys::formats::request::Request;
use crate::source::input::{Input, is_text_byte};
use crate::source::{Flaw, Unread};

/// The bytes on each side of a NUL that are looked at.
const AROUND: usize = 64;
/// Three in ten Chinese characters are two bytes of ASCII in UTF-16, so this many in a row are no accident.
const LONGEST_RUN: usize = 20;

pub fn in_head(input: &Input, request: &Request) -> Option<Unread> {
    if input.encoding(request.source.encoding).is_some() {
        return None;
    }
    let head = &input.head;
    let controls = head.iter().filter(|&&byte| byte != 0 && !is_text_byte(byte)).count();
    let high = head.iter().filter(|byte| !byte.is_ascii()).count();
    // So few compressed bytes may have no control character by chance.
    let is_short_noise = head.len() < 256 && 4 * high > head.len() && !head.ends_with(b"\n");
    let is_noise = !input.is_utf8() && (40 * controls > head.len() || is_short_noise);
    is_noise
        .then(|| Flaw::NoText.because("it is not text; unpack or convert it, or leave it out with --exclude"))
}

pub fn in_text(text: &[u8]) -> Option<Unread> {
    let mut from = 0;
    while let Some(at) = memchr::memchr(0, &text[from..]).map(|ahead| from + ahead) {
        let around = &text[at.saturating_sub(AROUND)..text.len().min(at + AROUND)];
        if is_utf16(&text[at..]) {
            return Some(Flaw::NoText.because("a part of it is in UTF-16; convert that to UTF-8"));
        } else if is_binary(around) {
            return Some(
                Flaw::NoText.because("a part of it is not text; remove that, or leave it out with --exclude"),
            );
        }
        from = at + text[at..].iter().take_while(|&&byte| byte == 0).count();
    }
    None
}

/// For whole lines that were decoded from UTF-16. Plain text that was appended to such a file decodes to
/// characters whose two bytes are both ASCII. So do some Chinese ones, but never many in a row.
pub fn in_decoded_utf16(text: &[u8]) -> Option<Unread> {
    let bytes_of = |own: char| u16::try_from(own).unwrap_or(0).to_be_bytes();
    let is_line_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
    let is_two_characters = |own: char| {
        // Kana come in long runs.
        !matches!(own, '\u{3041}'..='\u{307e}')
            && bytes_of(own).iter().all(|byte| matches!(byte, b' '..=b'~' | b'\t') || is_line_end(byte))
    };
    let text = str::from_utf8(text).ok().filter(|text| !text.is_ascii())?;
    let hides_last_line_end = text.ends_with(|last: char| {
        last == char::REPLACEMENT_CHARACTER || !last.is_ascii() && bytes_of(last).iter().any(is_line_end)
    });
    let hides_crlf = text.contains('\u{0a0d}');
    let has_long_run =
        text.split(|own| !is_two_characters(own)).any(|run| run.chars().count() >= LONGEST_RUN);
    (hides_last_line_end || hides_crlf || has_long_run).then(|| {
        Flaw::NoText.because("it starts as UTF-16, and a part of it is not; convert all of it to UTF-8")
    })
}

/// Whether a NUL is followed by characters that each have another.
fn is_utf16(from_nul: &[u8]) -> bool {
    matches!(from_nul, [0, 1..0x80, 0, 1..0x80, 0, ..])
}

fn is_binary(around: &[u8]) -> bool {
    let has_magic = |magic: &[u8]| memchr::memmem::find(around, magic).is_some();
    let controls = around.iter().filter(|&&byte| byte != 0 && !is_text_byte(byte)).count();
    controls >= 8
        || [&b"\x1f\x8b\x08"[..], b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"ustar"].into_iter().any(has_magic)
}
