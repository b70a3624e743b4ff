//! Reading numbers, words and marks off the start of a text.

use crate::calendar::{MONTHS, WEEKDAYS};

/// The place among `names` of the one that a word of three or more letters starts, in any letter case.
#[inline(always)]
fn abbreviated(word: &[u8], names: &[&str]) -> Option<usize> {
    let start = word.first_chunk::<3>()?.map(|byte| byte | 0x20);
    let place = names.iter().position(|name| name.as_bytes()[..3] == start)?;
    names[place].as_bytes().get(..word.len())?.eq_ignore_ascii_case(word).then_some(place)
}

pub fn is_weekday(word: &[u8]) -> bool {
    abbreviated(word, &WEEKDAYS).is_some()
}

/// A text as a terminal shows it, if it has codes for colours. No code is left in it.
pub fn without_colours(text: &[u8]) -> Option<Vec<u8>> {
    let starts = || memchr::memchr2_iter(0x1b, b'#', text);
    let length_at = |at: usize| {
        let mut rest = Cursor(&text[at..]);
        rest.colour_code().map(|()| text.len() - at - rest.0.len())
    };
    starts().find_map(length_at)?;
    let mut plain = Vec::with_capacity(text.len());
    let mut passed = 0;
    for at in starts() {
        plain.extend(&text[passed..at]);
        // What is left of a broken code must not become one once the next is gone.
        let length = length_at(at);
        plain.extend(length.is_none().then_some(b' '));
        passed = at + length.unwrap_or(1);
    }
    plain.extend(&text[passed..]);
    Some(plain)
}

/// The rest of a text. Each method takes what it reads off the start.
#[derive(Clone, Copy)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub fn take(&mut self, any_of: &[u8]) -> Option<u8> {
        let (&first, rest) =
            self.0.split_first().filter(|(first, _)| any_of.iter().any(|byte| byte == *first))?;
        self.0 = rest;
        Some(first)
    }

    #[inline(always)]
    pub fn take_text(&mut self, text: &[u8]) -> Option<()> {
        self.0 = self.0.strip_prefix(text)?;
        Some(())
    }

    #[inline(always)]
    pub fn take_while(&mut self, is_taken: impl Fn(u8) -> bool) -> &'a [u8] {
        let length = self.0.iter().take_while(|&&byte| is_taken(byte)).count();
        self.0.split_off(..length).unwrap_or_default()
    }

    /// All the digits that come next, unless they are more than 19, as their value and their number.
    #[inline(always)]
    pub fn digits(&mut self) -> Option<(u64, usize)> {
        let mut value = 0u64;
        let mut count = 0;
        while let Some(digit @ b'0'..=b'9') = self.0.get(count) {
            value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            count += 1;
        }
        self.0 = &self.0[count..];
        (1..=19).contains(&count).then_some((value, count))
    }

    /// A number of `least` to `most` digits.
    #[inline(always)]
    pub fn number(&mut self, least: usize, most: usize) -> Option<u32> {
        self.digits().filter(|(_, count)| (least..=most).contains(count)).map(|(value, _)| value as u32)
    }

    /// Takes what `read` does, or nothing if that fails.
    #[inline(always)]
    pub fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut rest = *self;
        read(&mut rest).inspect(|_| *self = rest)
    }

    #[inline(always)]
    pub fn blanks(&mut self) -> Option<()> {
        self.take(b" \t")?;
        while self.take(b" ").is_some() {}
        Some(())
    }

    #[inline(always)]
    pub fn word(&mut self) -> &'a [u8] {
        self.take_while(|byte| byte.is_ascii_alphabetic())
    }

    #[inline(always)]
    pub fn is_at_word_end(&self) -> bool {
        !self.0.first().is_some_and(u8::is_ascii_alphanumeric)
    }

    #[inline(always)]
    pub fn month_name(&mut self) -> Option<u32> {
        self.attempt(|rest| abbreviated(rest.word(), &MONTHS)).map(|month| month as u32 + 1)
    }

    /// The nanoseconds of the decimals that come next.
    #[inline(always)]
    pub fn decimals(&mut self) -> Option<u32> {
        const TENS: [u64; 11] = {
            let mut tens = [1; 11];
            let mut power = 1;
            while power < tens.len() {
                tens[power] = 10 * tens[power - 1];
                power += 1;
            }
            tens
        };
        let (value, count) = self.digits()?;
        Some(if count <= 9 { value * TENS[9 - count] } else { value / TENS[count - 9] } as u32)
    }

    /// A terminal's code for a colour, as it is or as rsyslog writes it.
    pub fn colour_code(&mut self) -> Option<()> {
        self.attempt(|rest| {
            rest.take_text(b"\x1b[").or_else(|| rest.take_text(b"#033["))?;
            rest.take_while(|byte| byte.is_ascii_digit() || byte == b';');
            rest.take(b"mK").map(drop)
        })
    }
}
