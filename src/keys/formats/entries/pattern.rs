//! Patterns: every match in a line is a key, or the first groups that took part in it are.
//!
//! A pattern has two readings. In the first, `\b`, `\d` and `\w` know all of Unicode, and `.` stops at a
//! byte that is not UTF-8. In the second, they know ASCII only, and `.` passes any byte. People mean
//! either, so a line has the matches of both. On ASCII text they are the same.

use std::borrow::Cow;
use std::ops::Range;

use regex::bytes::{CaptureLocations, Regex};

use crate::keys::cell::Cell;

/// Stands in for a byte that is not UTF-8. It is neither a letter, a digit nor a blank.
const SUBSTITUTE: u8 = 0x1a;

#[derive(Clone)]
pub struct Pattern {
    unicode: Regex,
    /// Unless it is spelled the same.
    ascii: Option<Regex>,
}

/// The pattern with its classes and word boundaries for ASCII.
fn for_ascii(pattern: &str) -> String {
    let mut respelled = String::new();
    let mut rest = pattern;
    while let Some((before, escaped)) = rest.split_once('\\') {
        respelled += before;
        let mut length = escaped.chars().next().map_or(0, char::len_utf8);
        if escaped.starts_with("b{") {
            length = escaped.find('}').map_or(length, |end| end + 1);
        }
        let escape;
        (escape, rest) = escaped.split_at(length);
        respelled += &match escape {
            "d" => "[0-9]".into(),
            "D" => "[^0-9]".into(),
            "w" => "[0-9A-Za-z_]".into(),
            "W" => "[^0-9A-Za-z_]".into(),
            _ if escape.starts_with(['b', 'B', '<', '>']) => format!(r"(?-u:\{escape})"),
            _ => format!(r"\{escape}"),
        };
    }
    respelled + rest
}

fn with_substitutes(line: &[u8]) -> Cow<'_, [u8]> {
    if str::from_utf8(line).is_ok() {
        return line.into();
    }
    let mut copy = Vec::with_capacity(line.len());
    for chunk in line.utf8_chunks() {
        copy.extend(chunk.valid().bytes());
        copy.resize(copy.len() + chunk.invalid().len(), SUBSTITUTE);
    }
    copy.into()
}

impl Pattern {
    pub fn new(text: &str) -> Result<Self, regex::Error> {
        let respelled = Some(for_ascii(text)).filter(|respelled| respelled != text);
        Ok(Self { unicode: Regex::new(text)?, ascii: respelled.and_then(|text| Regex::new(&text).ok()) })
    }

    pub fn has_groups_for(&self, columns: usize) -> bool {
        columns == 1 || self.unicode.captures_len() > columns
    }

    /// For each of so many columns the cells of all matches, and for each match the number of its record.
    pub fn cells_in<'a>(&self, records: &[&'a [u8]], columns: usize) -> (Vec<Vec<Cell<'a>>>, Vec<u32>) {
        let second = self.ascii.as_ref().unwrap_or(&self.unicode);
        let mut searches =
            [&self.unicode, second].map(|regex| Search { regex, groups: regex.capture_locations() });
        let mut cells = vec![Vec::new(); columns];
        let mut owners = Vec::new();
        let mut spans = Vec::new();
        for (owner, record) in (0..).zip(records) {
            let mut start = 0;
            while start < record.len() {
                let end = memchr::memchr(b'\n', &record[start..]).map_or(record.len(), |end| start + end);
                let line = &record[start..end];
                spans.clear();
                matches_in(line.strip_suffix(b"\r").unwrap_or(line), &mut searches, columns, &mut spans);
                for key in spans.chunks(columns) {
                    cells
                        .iter_mut()
                        .zip(key)
                        .for_each(|(cells, span)| cells.push(Cell::of_text(&line[span.clone()])));
                    owners.push(owner);
                }
                start = end + 1;
            }
        }
        (cells, owners)
    }
}

/// Fills `spans` with so many `columns` for each match of either reading.
#[inline]
fn matches_in(
    line: &[u8],
    [unicode, ascii]: &mut [Search; 2],
    columns: usize,
    spans: &mut Vec<Range<usize>>,
) {
    let has_return = memchr::memchr(b'\r', line).is_some();
    if line.is_ascii() && !has_return {
        // ASCII classes are the faster ones.
        return ascii.add_matches(line, 0, columns, spans);
    }
    for (search, line) in [(unicode, line), (ascii, &*with_substitutes(line))] {
        search.add_matches(line, 0, columns, spans);
        // A terminal shows what follows a carriage return as a line too.
        let mut start = 0;
        for part in line.split(|&byte| byte == b'\r').filter(|_| has_return) {
            search.add_matches(part, start, columns, spans);
            start += part.len() + 1;
        }
    }
    let mut keys: Vec<Vec<Range<usize>>> = spans.chunks(columns).map(Vec::from).collect();
    keys.sort_by_cached_key(|key| key.iter().map(|span| (span.start, span.end)).collect::<Vec<_>>());
    keys.dedup();
    *spans = keys.concat();
}

struct Search<'a> {
    regex: &'a Regex,
    groups: CaptureLocations,
}

impl Search<'_> {
    /// `text` starts so many bytes `into` its line.
    #[inline]
    fn add_matches(&mut self, text: &[u8], into: usize, columns: usize, spans: &mut Vec<Range<usize>>) {
        if self.groups.len() == 1 {
            let found = self.regex.find_iter(text).filter(|found| !found.is_empty());
            return spans.extend(found.map(|found| into + found.start()..into + found.end()));
        }
        let mut at = 0;
        while at <= text.len()
            && let Some(found) = self.regex.captures_read_at(&mut self.groups, text, at)
        {
            at = found.end() + usize::from(found.is_empty());
            if !found.is_empty() {
                let took_part = (1..self.groups.len()).filter_map(|group| self.groups.get(group));
                let own = took_part.map(|(start, end)| into + start..into + end);
                spans.extend(own.chain(std::iter::repeat(0..0)).take(columns));
            }
        }
    }
}
