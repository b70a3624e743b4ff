//! Finding the fields of one line of JSON, without building its values.
//!
//! It is as strict as RFC 8259, except that it takes `NaN` and the infinities, which Python writes.
//! Numbers stay as they are written, so that none goes through a float.

use std::borrow::Cow;
use std::ops::Range;

use anyhow::{Result, anyhow};

/// The deepest nesting that is read.
const MAX_DEPTH: usize = 127;

/// A field of an object, an element of an array, or a lone value.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    /// With its quotes. Elements and lone values have none, and go by their numbers.
    pub name: &'a [u8],
    pub has_escaped_name: bool,
    pub value: &'a [u8],
}

/// What a string with its quotes stands for.
#[inline]
pub fn unescaped(string: &[u8]) -> Result<Cow<'_, [u8]>> {
    if !string.contains(&b'\\') {
        return Ok(string[1..string.len() - 1].into());
    }
    let text = serde_json::from_slice::<String>(string)
        .map_err(|_| anyhow!("a string has half a character; correct it"))?;
    Ok(text.into_bytes().into())
}

/// Refills `fields` with the outermost ones of `json`, which must be exactly one value.
#[inline]
pub fn scan<'a>(json: &'a [u8], fields: &mut Vec<Field<'a>>) -> Result<()> {
    fields.clear();
    let mut scanner = LineParser { json, at: 0, has_met_escape: false };
    let scanned = match scanner.peek() {
        Some(b'{' | b'[') => scanner.members(MAX_DEPTH, |field| fields.push(field)),
        _ => scanner
            .value(MAX_DEPTH)
            .map(|value| fields.push(Field { name: b"", has_escaped_name: false, value })),
    };
    let scanned = scanned.filter(|()| scanner.peek().is_none());
    let at = scanner.at;
    scanned.ok_or_else(|| {
        anyhow!(
            "it is not JSON that can be read, at byte {}; write one value on each line, nested less deeply than 128 levels",
            at + 1
        )
    })
}

/// The same for the object or the array that starts `text`. Returns its length.
#[inline]
pub fn scan_start<'a>(text: &'a [u8], fields: &mut Vec<Field<'a>>) -> Option<usize> {
    fields.clear();
    let mut scanner = LineParser { json: text, at: 0, has_met_escape: false };
    scanner.members(MAX_DEPTH, |field| fields.push(field)).map(|()| scanner.at)
}

/// The same for the first object that has members, wherever it starts. Returns where it is.
pub fn after_prefix<'a>(text: &'a [u8], fields: &mut Vec<Field<'a>>) -> Option<Range<usize>> {
    let mut from = 0;
    loop {
        let start = from + memchr::memchr(b'{', &text[from..])?;
        fields.clear();
        let mut scanner = LineParser { json: text, at: start, has_met_escape: false };
        if scanner.members(MAX_DEPTH, |field| fields.push(field)).is_some() && !fields.is_empty() {
            return Some(start..scanner.at);
        }
        // The objects inside one that is broken are not its record.
        from = scanner.at.clamp(start + 1, text.len());
    }
}

#[derive(Clone, Copy)]
struct LineParser<'a> {
    json: &'a [u8],
    at: usize,
    has_met_escape: bool,
}

impl<'a> LineParser<'a> {
    /// The next byte that is not white space.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.json.get(self.at)? {
                b' ' | b'\t' | b'\n' | b'\r' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline(always)]
    fn take_if(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    /// Passes over an object or an array, and shows `visit` its members.
    #[inline(always)]
    fn members(&mut self, depth: usize, mut visit: impl FnMut(Field<'a>)) -> Option<()> {
        let depth = depth.checked_sub(1)?;
        let is_object = self.json[self.at] == b'{';
        let closing = if is_object { b'}' } else { b']' };
        self.at += 1;
        if self.take_if(closing) {
            return Some(());
        }
        loop {
            self.has_met_escape = false;
            let name = if is_object { self.string().filter(|_| self.take_if(b':'))? } else { &[][..] };
            visit(Field { name, has_escaped_name: self.has_met_escape, value: self.value(depth)? });
            if !self.take_if(b',') {
                return self.take_if(closing).then_some(());
            }
        }
    }

    /// Takes and gives a copy, so that the caller's scanner can stay in registers.
    #[inline(never)]
    fn nested(mut self, depth: usize) -> (usize, Option<()>) {
        let outcome = self.members(depth, |_| ());
        (self.at, outcome)
    }

    #[inline(always)]
    fn value(&mut self, depth: usize) -> Option<&'a [u8]> {
        let first = self.peek()?;
        let start = self.at;
        match first {
            b'"' => return self.string(),
            b'{' | b'[' => {
                let outcome;
                (self.at, outcome) = self.nested(depth);
                outcome?
            }
            b'0'..=b'9' | b'-' if !self.json[start..].starts_with(b"-I") => self.number()?,
            _ => {
                const WORDS: [&[u8]; 6] = [b"null", b"true", b"false", b"NaN", b"Infinity", b"-Infinity"];
                self.at += WORDS.iter().find(|word| self.json[start..].starts_with(word))?.len();
            }
        }
        Some(&self.json[start..self.at])
    }

    #[inline(always)]
    fn string(&mut self) -> Option<&'a [u8]> {
        let start = self.take_if(b'"').then(|| self.at - 1)?;
        loop {
            self.at += quote_or_backslash(self.json.get(self.at..)?)? + 1;
            if self.json[self.at - 1] == b'"' {
                return Some(&self.json[start..self.at]);
            }
            (self.at, self.has_met_escape) = (self.at + 1, true);
        }
    }

    #[inline(always)]
    fn number(&mut self) -> Option<()> {
        self.pass_one_of(b"-");
        self.digits()?;
        if self.pass_one_of(b".") {
            self.digits()?;
        }
        if self.pass_one_of(b"eE") {
            self.pass_one_of(b"+-");
            self.digits()?;
        }
        Some(())
    }

    #[inline(always)]
    fn pass_one_of<const N: usize>(&mut self, bytes: &[u8; N]) -> bool {
        let is_next = self.json.get(self.at).is_some_and(|next| bytes.iter().any(|byte| byte == next));
        self.at += usize::from(is_next);
        is_next
    }

    #[inline(always)]
    fn digits(&mut self) -> Option<()> {
        let count = crate::digits::leading_digits(&self.json[self.at..]);
        self.at += count;
        (count > 0).then_some(())
    }
}

/// Most strings are short, so their first bytes are searched in a word, which costs no call.
#[inline(always)]
fn quote_or_backslash(text: &[u8]) -> Option<usize> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let mut passed = 0;
    for word in text.as_chunks::<8>().0.iter().take(4) {
        let equal_to = |byte: u8| {
            let differences = u64::from_le_bytes(*word) ^ (EACH * u64::from(byte));
            differences.wrapping_sub(EACH) & !differences & EACH << 7
        };
        match equal_to(b'"') | equal_to(b'\\') {
            0 => passed += 8,
            found => return Some(passed + found.trailing_zeros() as usize / 8),
        }
    }
    memchr::memchr2(b'"', b'\\', &text[passed..]).map(|at| passed + at)
}
