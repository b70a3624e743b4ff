//! The words of a text, and their keys. The hash here is part of the index format.
//!
//! A word is a run of letters, digits and `_`, of any script, as it is to `grep -w` in a UTF-8 locale. Its
//! key is a hash of its capitals. A long word also has the keys of its first 8 and 16 bytes, by which a
//! prefix finds it.

use std::sync::LazyLock;

use super::places::{each_window, marks};
use crate::cpu::{Cpu, vectorized};

/// The tables by which words are found. An index whose words were found by others cannot be asked for them.
pub const UNICODE_VERSION: (u8, u8, u8) = char::UNICODE_VERSION;
/// A word has the key of each of its starts of 8, 16 … bytes, up to so many.
const PREFIX_KEYS: usize = 2;
/// Stands for every word of four hexadecimal digits between two dashes. Those inner groups of UUIDs are
/// most of the distinct words of many logs, and too short to be rare.
const GROUP_KEY: u64 = 1;
/// The keys that are remembered, so that the common words of a text are given only once or so.
const RECENT_KEYS: usize = 1 << 11;

pub fn is_word_character(character: char) -> bool {
    static DIGIT: LazyLock<regex::Regex> = LazyLock::new(|| regex::Regex::new(r"\d").expect("it is a class"));
    match character {
        '\0'..='\x7f' => character.is_ascii_alphanumeric() || character == '_',
        // Unicode has lately made letters of these accents, and C libraries have not.
        '\u{363}'..='\u{36f}' | '\u{1dd3}'..='\u{1de6}' => false,
        // Fractions and powers are numbers, and no digits.
        _ => {
            character.is_alphabetic()
                || character.is_numeric() && DIGIT.is_match(character.encode_utf8(&mut [0; 4]))
        }
    }
}

/// Two characters are the same to `grep -i` if they have the same capital.
pub fn capital(character: char) -> char {
    let mut capitals = character.to_uppercase();
    let shifted = |by: u32| char::from_u32(u32::from(character) + by).unwrap_or(character);
    match (character, capitals.len()) {
        (_, 1) => capitals.next().unwrap_or(character),
        // Greek letters with an iota below have a capital of one character too.
        ('\u{1f80}'..='\u{1f87}' | '\u{1f90}'..='\u{1f97}' | '\u{1fa0}'..='\u{1fa7}', _) => shifted(8),
        ('\u{1fb3}' | '\u{1fc3}' | '\u{1ff3}', _) => shifted(9),
        _ => character,
    }
}

/// The hash of some bytes and eight more.
#[inline(always)]
fn mixed(hash: u64, eight: u64) -> u64 {
    let product = u128::from(hash ^ eight ^ 0x2d35_8dcc_aa6c_78a5) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// The hashes of the first 8, 16 … bytes of a word in capitals. The last is that of the whole word.
fn hashes(capitals: &[u8]) -> impl Iterator<Item = u64> {
    capitals.chunks(8).scan(0, |hash, bytes| {
        let mut eight = [0; 8];
        eight[..bytes.len()].copy_from_slice(bytes);
        *hash = mixed(*hash, u64::from_le_bytes(eight));
        Some(*hash)
    })
}

#[inline(always)]
fn could_be_group(word: &[u8]) -> bool {
    word.len() == 4 && word.iter().all(u8::is_ascii_hexdigit)
}

/// Shows `visit` each word of a text in capitals, and whether the text ends with it.
fn each_word(text: &[u8], mut visit: impl FnMut(&[u8], bool)) {
    let mut word = String::new();
    for chunk in text.utf8_chunks() {
        let breaks = (!chunk.invalid().is_empty()).then_some(' ');
        for character in chunk.valid().chars().chain(breaks) {
            if is_word_character(character) {
                word.push(capital(character));
            } else if !word.is_empty() {
                visit(word.as_bytes(), false);
                word.clear();
            }
        }
    }
    if !word.is_empty() {
        visit(word.as_bytes(), true);
    }
}

/// Collects the keys of the words of some texts. Most of them come once.
pub struct WordKeys<'a> {
    keys: &'a mut Vec<u64>,
    recent: Box<[u64; RECENT_KEYS]>,
}

impl<'a> WordKeys<'a> {
    pub fn new(keys: &'a mut Vec<u64>) -> Self {
        // No place starts with a key that belongs there.
        Self { keys, recent: Box::new(std::array::from_fn(|place| place as u64 + 1)) }
    }

    #[inline(always)]
    fn add(&mut self, key: u64) {
        if std::mem::replace(&mut self.recent[key as usize % RECENT_KEYS], key) != key {
            self.keys.push(key);
        }
    }

    pub fn add_text(&mut self, text: &[u8]) {
        let is_ascii = text.is_ascii();
        vectorized!(Cpu::current(), {
            // Where the run of letters, digits and other bytes than ASCII starts that has not ended yet.
            let mut open: Option<usize> = None;
            each_window(
                text,
                #[inline(always)]
                |start, window| {
                    let inside = marks(
                        window,
                        #[inline(always)]
                        |window, at| {
                            let byte = window[at];
                            (byte.wrapping_sub(b'0') < 10)
                                | ((byte | 0x20).wrapping_sub(b'a') < 26)
                                | (byte == b'_')
                                | (byte >= 0x80)
                        },
                    );
                    let before = inside << 1 | u64::from(open.is_some());
                    let (mut starts, mut ends) = (inside & !before, !inside & before);
                    if let Some(first) = open.take_if(|_| ends != 0) {
                        self.add_run(text, first, start + ends.trailing_zeros() as usize, is_ascii);
                        ends &= ends - 1;
                    }
                    while ends != 0 {
                        let [first, end] = [starts, ends].map(|bits| start + bits.trailing_zeros() as usize);
                        self.add_run(text, first, end, is_ascii);
                        (starts, ends) = (starts & (starts - 1), ends & (ends - 1));
                    }
                    open = open.or((starts != 0).then(|| start + starts.trailing_zeros() as usize));
                },
            );
            open.into_iter().for_each(|first| self.add_words(&text[first..]));
        })
    }

    #[inline(always)]
    fn add_run(&mut self, text: &[u8], start: usize, end: usize, is_ascii: bool) {
        let run = &text[start..end];
        let Some(eight) = text[start..].first_chunk::<8>().filter(|_| is_ascii || run.is_ascii()) else {
            return self.add_words(run);
        };
        // Of the characters of words, the small letters alone have both of the bits 0x60.
        let capitals = |eight: &[u8; 8], length: usize| {
            let bytes = u64::from_le_bytes(*eight) & u64::MAX >> (64 - 8 * length.min(8));
            bytes & !((bytes & 0x4040_4040_4040_4040) >> 1)
        };
        let hash = mixed(0, capitals(eight, run.len()));
        if run.len() <= 8 {
            let is_group = eight[4] == b'-' && text[..start].ends_with(b"-") && could_be_group(run);
            return self.add(if is_group { GROUP_KEY } else { hash });
        }
        match text[start + 8..].first_chunk::<8>().filter(|_| run.len() <= 16) {
            Some(next) => {
                [hash, mixed(hash, capitals(next, run.len() - 8))].into_iter().for_each(|key| self.add(key))
            }
            None => self.add_words(run),
        }
    }

    #[inline(never)]
    fn add_words(&mut self, run: &[u8]) {
        let mut add = |word: &[u8]| {
            let last = word.len().div_ceil(8) - 1;
            let kept = hashes(word).enumerate().filter(|(at, _)| *at < PREFIX_KEYS || *at == last);
            kept.for_each(|(_, key)| self.add(key));
        };
        if run.is_ascii() { add(&run.to_ascii_uppercase()) } else { each_word(run, |word, _| add(word)) }
    }
}

/// For each word of a phrase that an index can speak of, the keys of which a text that holds the phrase has one.
/// With `is_prefix`, the phrase may end inside a word.
pub fn keys_for(phrase: &[u8], is_prefix: bool) -> Vec<Vec<u64>> {
    let mut clauses = Vec::new();
    each_word(phrase, |word, is_last| {
        let known = if is_last && is_prefix { &word[..8 * (word.len() / 8).min(PREFIX_KEYS)] } else { word };
        let group = could_be_group(known).then_some(GROUP_KEY);
        clauses.extend(hashes(known).last().map(|key| [key].into_iter().chain(group).collect::<Vec<_>>()));
    });
    clauses
}
