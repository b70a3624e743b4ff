//! The JSON records on one line: a lone object, several with nothing between them, the elements of an
//! array, or those of an *envelope* such as CloudTrail's `{"Records":[…]}`.
//!
//! The brackets and commas between records are passed over and not checked. So a long line can be cut
//! before any record, and its rest is read as a line is.

use std::ops::Range;

use super::json::{Field, scan_start};

/// The names of the member that holds an envelope's records, in any letter case.
const ENVELOPES: [&str; 4] = ["records", "events", "entries", "logs"];

/// The rest of a path to a member that was written from the envelope on, as in `Records.eventName`.
pub fn inside_envelope(path: &str) -> Option<&str> {
    let (outer, inner) = path.split_once('.')?;
    ENVELOPES.iter().any(|name| name.eq_ignore_ascii_case(outer)).then_some(inner)
}

/// The length of `{"Records":[`, if a text starts so and an object or nothing is in it.
#[inline(always)]
fn envelope_start(text: &[u8]) -> Option<usize> {
    let name = text.strip_prefix(b"{")?.trim_ascii_start().strip_prefix(b"\"")?;
    let is_named = |known: &&str| {
        name.get(known.len()) == Some(&b'"') && name[..known.len()].eq_ignore_ascii_case(known.as_bytes())
    };
    let after_name = &name[ENVELOPES.into_iter().find(is_named)?.len() + 1..];
    let inside = after_name.trim_ascii_start().strip_prefix(b":")?.trim_ascii_start().strip_prefix(b"[")?;
    matches!(inside.trim_ascii_start(), [b'{' | b']', ..]).then(|| text.len() - inside.len())
}

#[inline(always)]
pub fn may_start_records(line: &[u8]) -> bool {
    matches!(line, [b'{', ..] | [b'[', b'{' | b']', ..] | [b'[', b' ', b'{', ..])
}

pub struct Records<'t> {
    line: &'t [u8],
    at: usize,
}

impl<'t> Records<'t> {
    pub fn of(line: &'t [u8]) -> Self {
        Self { line, at: 0 }
    }

    /// Where the next record is. `members` is refilled with its outermost ones.
    #[inline]
    pub fn next(&mut self, members: &mut Vec<Field<'t>>) -> Option<Range<usize>> {
        loop {
            let is_between =
                |byte: &&u8| matches!(byte, b'[' | b']' | b'}' | b',' | b' ' | b'\t' | b'\r' | b'\n' | 0);
            self.at += self.line[self.at..].iter().take_while(is_between).count();
            match envelope_start(self.rest()) {
                Some(length) => self.at += length,
                None => break,
            }
        }
        let start = self.at;
        self.at += self.rest().starts_with(b"{").then(|| scan_start(self.rest(), members))??;
        Some(start..self.at)
    }

    /// What follows the records so far.
    pub fn rest(&self) -> &'t [u8] {
        &self.line[self.at..]
    }
}

/// Where an unfinished line can be cut: before its last record, unless that is its first.
pub fn last_start(line: &[u8]) -> Option<usize> {
    let mut records = Records::of(may_start_records(line).then_some(line)?);
    let mut members = Vec::new();
    records.next(&mut members)?;
    let last = std::iter::from_fn(|| records.next(&mut members)).last();
    let unfinished = records.rest().starts_with(b"{\"").then_some(records.at);
    // The start of an envelope may be all that has been read of it, and is then taken for a record's.
    unfinished.or(last.map(|span| span.start))
}
