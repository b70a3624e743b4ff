//! A phrase, which is found where `grep -awF` finds it in a UTF-8 locale.

use std::fmt::Write;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use memchr::memmem::Finder;
use regex::bytes::{Regex, RegexBuilder};

use super::words::{capital, is_word_character, keys_for};

/// The small letters that their capitals do not lead back to.
const LONE_SMALL_LETTERS: &str = "\u{b5}\u{131}\u{17f}\u{1c5}\u{1c8}\u{1cb}\u{1f2}\u{345}\u{3c2}\u{3d0}\u{3d1}\u{3d5}\u{3d6}\u{3f0}\u{3f1}\u{3f5}\u{1c80}\u{1c81}\u{1c82}\u{1c83}\u{1c84}\u{1c85}\u{1c86}\u{1c87}\u{1c88}\u{1e9b}\u{1fbe}";

#[derive(Clone)]
enum Spellings {
    One(Box<Finder<'static>>),
    AnyCase(Regex),
}

#[derive(Clone)]
pub struct Phrase {
    text: Vec<u8>,
    spellings: Spellings,
    /// It may end inside a word.
    is_prefix: bool,
}

/// An expression for a text in any letter case.
fn in_any_case(text: &[u8]) -> String {
    let mut pattern = String::new();
    for chunk in text.utf8_chunks() {
        for character in chunk.valid().chars() {
            let upper = capital(character);
            let others = upper
                .to_lowercase()
                .chain(LONE_SMALL_LETTERS.chars())
                .filter(|&other| capital(other) == upper);
            let class: String = [character, upper]
                .into_iter()
                .chain(others)
                .map(|one| format!(r"\x{{{:x}}}", u32::from(one)))
                .collect();
            let _ = write!(pattern, "[{class}]");
        }
        chunk.invalid().iter().for_each(|byte| _ = write!(pattern, r"(?-u:\x{byte:02x})"));
    }
    pattern
}

/// The character that a text starts with, unless its first byte is not UTF-8.
fn first_character(text: &[u8]) -> Option<char> {
    text[..text.len().min(4)].utf8_chunks().next()?.valid().chars().next()
}

/// The character that ends at `at` or reaches beyond it, and where that ends.
fn character_before(text: &[u8], at: usize) -> Option<(char, usize)> {
    let start = (at.saturating_sub(4)..at).rfind(|&start| text[start] & 0xc0 != 0x80)?;
    first_character(&text[start..])
        .map(|character| (character, start + character.len_utf8()))
        .filter(|(_, end)| *end >= at)
}

impl Phrase {
    pub fn new(text: &[u8], ignores_case: bool, is_prefix: bool) -> Result<Self> {
        ensure!(!text.is_empty(), "--text: the phrase is empty; give one, or leave the flag out");
        ensure!(
            !text.contains(&b'\n'),
            "--text: the phrase has a line break; give each line as a --text of its own"
        );
        let spellings = match ignores_case {
            true => Spellings::AnyCase(
                RegexBuilder::new(&in_any_case(text))
                    .size_limit(1 << 28)
                    .build()
                    .context("--text: the phrase is too long for -i; shorten it")?,
            ),
            false => Spellings::One(Box::new(Finder::new(text).into_owned())),
        };
        Ok(Self { text: text.into(), spellings, is_prefix })
    }

    /// See [`keys_for`].
    pub fn keys(&self) -> Vec<Vec<u64>> {
        keys_for(&self.text, self.is_prefix)
    }

    pub fn length(&self) -> usize {
        self.text.len()
    }

    /// Its first place in a text from `from` on.
    pub fn find(&self, text: &[u8], mut from: usize) -> Option<Range<usize>> {
        loop {
            let span = match &self.spellings {
                Spellings::One(finder) => {
                    finder.find(&text[from..]).map(|at| from + at..from + at + self.text.len())
                }
                Spellings::AnyCase(regex) => regex.find_at(text, from).map(|found| found.range()),
            }?;
            let starts_well = character_before(text, span.start)
                .is_none_or(|(before, end)| end == span.start && !is_word_character(before));
            let ends_well = || {
                character_before(text, span.end).is_none_or(|(_, end)| end == span.end)
                    && (self.is_prefix || !first_character(&text[span.end..]).is_some_and(is_word_character))
            };
            if starts_well && ends_well() {
                return Some(span);
            }
            from = span.start + 1;
        }
    }
}
