//! Finding the few entries of a text that can match, by something that every match must hold.
//!
//! Only the lines around those places are then split into entries and read, which is what costs time.

use std::net::Ipv4Addr;
use std::ops::{Range, RangeInclusive};

use regex::bytes::Regex;

use super::addresses::ipv4_at_start;
use super::clock::TimeFinder;
use super::entries::Splitter;
use super::escapes;
use super::phrase::Phrase;
use super::places::each_place;
use crate::cpu::{Cpu, vectorized};
use crate::source::LineEnds;

/// Each range of addresses takes a pass over the text.
const MOST_PASSES: usize = 4;

#[derive(Clone)]
pub enum Sieve {
    Phrase(Phrase),
    /// It has no anchor, and so matches in a text wherever it does in a line of that.
    Pattern(Regex),
    /// Ranges of IPv4 addresses, each with the text that all of its addresses start with as they are
    /// shown. It is only for text that has none in [another spelling](super::addresses::each).
    Addresses(Vec<(Vec<u8>, RangeInclusive<u32>)>),
}

impl Sieve {
    pub fn of_pattern(regex: &Regex) -> Option<Self> {
        let is_anchored =
            ["^", "$", r"\A", r"\z"].iter().any(|anchor| regex.as_str().replace("[^", "[").contains(anchor));
        (!is_anchored).then(|| Self::Pattern(regex.clone()))
    }

    /// `None` unless the ranges are few, and the addresses of each share their first number.
    pub fn of_addresses(ranges: &[[Ipv4Addr; 2]]) -> Option<Self> {
        let with_start = |&[low, high]: &[Ipv4Addr; 2]| {
            let shared =
                low.octets().into_iter().zip(high.octets()).take(3).take_while(|(low, high)| low == high);
            let start: String = shared.map(|(number, _)| format!("{number}.")).collect();
            (!start.is_empty()).then(|| (start.into_bytes(), low.to_bits()..=high.to_bits()))
        };
        ranges
            .iter()
            .map(with_start)
            .collect::<Option<_>>()
            .filter(|_| ranges.len() <= MOST_PASSES)
            .map(Self::Addresses)
    }

    /// A place in each line that may match, in ascending order. Lines may come several times.
    fn places(&self, text: &[u8], splitter: &Splitter) -> Vec<usize> {
        let mut places = Vec::new();
        let mut each_line = |next: &dyn Fn(usize) -> Option<usize>| {
            let mut from = 0;
            while let Some(place) = Some(from).filter(|&from| from < text.len()).and_then(next) {
                places.push(place);
                from = splitter.line_ends.after_line(text, place);
            }
        };
        match self {
            Self::Phrase(phrase) => each_line(&|from| phrase.find(text, from).map(|span| span.start)),
            // No match ends before the shortest does, even if that spans lines.
            Self::Pattern(regex) => {
                each_line(&|from| regex.shortest_match_at(text, from).map(|end| end.max(from + 1) - 1))
            }
            Self::Addresses(ranges) => {
                ranges.iter().for_each(|(start, range)| {
                    add_addresses(text, splitter.line_ends, start, range, &mut places)
                });
                places.sort_unstable();
            }
        }
        places
    }

    /// Stretches of whole entries that hold all those that can match, in ascending order. `text` is whole entries.
    pub fn stretches(
        &self,
        text: &[u8],
        splitter: &Splitter,
        finder: &mut Option<TimeFinder>,
    ) -> Vec<Range<usize>> {
        let line_ends = splitter.line_ends;
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for place in self.places(text, splitter) {
            let passed = stretches.last().map_or(0, |last| last.end);
            if place < passed {
                continue;
            }
            let mut start = passed + line_ends.whole_lines(&text[passed..place]);
            let mut end = line_ends.after_line(text, place);
            let mut line_end = end;
            while start > passed && !splitter.always_starts(&text[start..line_end], finder) {
                line_end = start;
                start = passed + line_ends.whole_lines(&text[passed..start - 1]);
            }
            while end < text.len() {
                let next = line_ends.after_line(text, end);
                if splitter.always_starts(&text[end..next], finder) {
                    break;
                }
                end = next;
            }
            match stretches.last_mut().filter(|last| last.end == start) {
                Some(last) => last.end = end,
                None => stretches.push(start..end),
            }
        }
        stretches
    }
}

/// Adds a place in each line that has an address of a range. Those all begin with `start`.
fn add_addresses(
    text: &[u8],
    line_ends: LineEnds,
    start: &[u8],
    range: &RangeInclusive<u32>,
    places: &mut Vec<usize>,
) {
    let mut passed = 0;
    // Digits and dots are common in logs, so three bytes are compared where a search for text takes two.
    vectorized!(Cpu::current(), {
        // The compiler makes vector code only where it sees that these places stay inside the window.
        let [middle, last] = [start.len() - 2, start.len() - 1].map(|place| place % 16);
        let [first_byte, middle_byte, last_byte] = [start[0], start[middle], start[last]];
        each_place(
            text,
            #[inline(always)]
            move |window, at| {
                (window[at] == first_byte)
                    & (window[at + middle] == middle_byte)
                    & (window[at + last] == last_byte)
            },
            #[inline(always)]
            |at| {
                if at >= passed
                    && ipv4_at_start(&text[at..])
                        .is_some_and(|(address, _)| range.contains(&address.to_bits()))
                {
                    let digits =
                        at - text[..at].iter().rev().take(8).take_while(|byte| byte.is_ascii_digit()).count();
                    if digits == at || escapes::ends_after(text, digits).any(|end| end == at) {
                        places.push(at);
                        passed = line_ends.after_line(text, at);
                    }
                }
            },
        )
    })
}
