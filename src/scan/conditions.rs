//! What a row has to meet to be found.

use std::ops::Range;

use anyhow::{Result, anyhow};
use regex::bytes::{Regex, RegexBuilder};

use super::wanted::Wanted;
use super::{Origin, Scanner};
use crate::logs::{Phrase, Sieve, addresses, ids};

/// Matches are marked only in so much of a row, as a longer one may have millions.
const MARKED_BYTES: usize = 1 << 20;

/// All of these have to hold.
#[derive(Default)]
pub struct Conditions {
    /// A field, and the keys of which a row must have one.
    pub clauses: Vec<(usize, Wanted)>,
    pub text: TextConditions,
}

/// What the text of a row has to hold.
#[derive(Default)]
pub struct TextConditions {
    pub phrases: Vec<Phrase>,
    /// Each has to match in one of its lines.
    patterns: Vec<Regex>,
}

impl TextConditions {
    /// With `are_prefixes`, the phrases may end inside a word.
    pub fn new(
        phrases: &[&[u8]],
        patterns: &[String],
        ignores_case: bool,
        are_prefixes: bool,
    ) -> Result<Self> {
        let compiled = |pattern: &String| {
            let built = RegexBuilder::new(pattern).case_insensitive(ignores_case).build();
            built.map_err(|error| anyhow!("--grep is no regular expression; correct it\n{error}"))
        };
        Ok(Self {
            phrases: phrases
                .iter()
                .map(|text| Phrase::new(text, ignores_case, are_prefixes))
                .collect::<Result<_>>()?,
            patterns: patterns.iter().map(compiled).collect::<Result<_>>()?,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.phrases.is_empty() && self.patterns.is_empty()
    }

    pub(super) fn hold_for(&self, text: &[u8]) -> bool {
        self.phrases.iter().all(|phrase| phrase.find(text, 0).is_some())
            && self.patterns.iter().all(|pattern| lines_of(text).any(|(_, line)| pattern.is_match(line)))
    }

    /// The parts of a text that they match, in any order.
    fn spans_in(&self, text: &[u8]) -> Vec<Range<usize>> {
        let mut spans = Vec::new();
        for phrase in &self.phrases {
            spans.extend(std::iter::successors(phrase.find(text, 0), |last| phrase.find(text, last.end)));
        }
        for (pattern, (start, line)) in
            self.patterns.iter().flat_map(|pattern| lines_of(text).map(move |line| (pattern, line)))
        {
            spans.extend(pattern.find_iter(line).map(|found| start + found.start()..start + found.end()));
        }
        spans
    }
}

/// Each line without its end, after its place.
fn lines_of(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    text.split_inclusive(|&byte| byte == b'\n').scan(0, |next, line| {
        let start = std::mem::replace(next, *next + line.len());
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        Some((start, line.strip_suffix(b"\r").unwrap_or(line)))
    })
}

impl Conditions {
    pub fn is_about(&self, field: usize) -> bool {
        self.clauses.iter().any(|(asked, _)| *asked == field)
    }

    /// The parts of a row's text that have matched, in any order: phrases, patterns, addresses and ids.
    pub fn spans_in(&self, text: &[u8], scanner: &Scanner) -> Vec<Range<usize>> {
        let text = &text[..text.len().min(MARKED_BYTES)];
        let mut spans = self.text.spans_in(text);
        for (field, wanted) in &self.clauses {
            let mut add = |marks: &[u8], place: usize, bits: u128| {
                let is_inside = |byte: &&u8| byte.is_ascii_hexdigit() || marks.contains(byte);
                let start =
                    place - text[..place].iter().rev().take(addresses::LONGEST).take_while(is_inside).count();
                let end = place + text[place..].iter().take(addresses::LONGEST).take_while(is_inside).count();
                spans.extend(wanted.has_whole(&bits.to_be_bytes()).then_some(start..end));
            };
            match scanner.fields[*field].origin {
                Origin::Addresses => {
                    _ = addresses::each(text, &mut |place, bits| {
                        add(if text[place] == b'.' { b"." } else { b".:" }, place, bits)
                    })
                }
                Origin::Uuids => ids::each(text, &mut |place, bits| add(b"-", place, bits)),
                _ => {}
            }
        }
        spans
    }

    /// What finds the rows that can match in any text.
    pub fn sieve(&self) -> Option<Sieve> {
        let longest = self.text.phrases.iter().max_by_key(|phrase| phrase.length());
        longest.cloned().map(Sieve::Phrase).or_else(|| self.text.patterns.iter().find_map(Sieve::of_pattern))
    }

    /// The same for text whose IPv4 addresses are all spelled as they are shown.
    pub fn sieve_of_addresses(&self, scanner: &Scanner) -> Option<Sieve> {
        let mut asked = self
            .clauses
            .iter()
            .filter(|(field, _)| matches!(scanner.fields[*field].origin, Origin::Addresses));
        asked.find_map(|(_, wanted)| Sieve::of_addresses(&wanted.ipv4_ranges()?))
    }
}
