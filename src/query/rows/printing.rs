//! How a row is printed: as it is, after its path, in colour, or in an object.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::Range;

use super::RowSearch;
use crate::keys::Fit;
use crate::logs::{clock, is_yearless};
use crate::query::json::path_fields;
use crate::query::{Candidate, partitions};
use crate::scan::{Row, RowText};
use crate::source::paths::bytes_of;

const SEPARATOR: &[u8] = b"--\n";
/// The codes that grep has for a match, for a path, and for their end.
const MATCH_COLOUR: &[u8] = b"\x1b[1;31m";
const PATH_COLOUR: &[u8] = b"\x1b[35m";
const NO_COLOUR: &[u8] = b"\x1b[0m";

#[derive(Clone, Copy)]
pub struct Style {
    pub with_path: bool,
    /// Each row is the field `row` of an object that has its `path`.
    pub as_objects: bool,
    pub in_colour: bool,
}

/// A row that is to be printed.
pub struct Shown<'a> {
    pub row: Row<'a>,
    /// Otherwise it is context.
    pub is_match: bool,
    pub starts_group: bool,
    /// The time by which it is put in order, in nanoseconds.
    pub order: Option<i64>,
}

/// How the rows of one file are printed.
pub struct Frame<'a> {
    search: &'a RowSearch<'a>,
    style: Style,
    start: Vec<u8>,
    /// The members for its partitions, by their names. The first Parquet row removes those that it has itself.
    partitions: Vec<(String, String)>,
    is_settled: bool,
}

impl<'a> Frame<'a> {
    pub fn new(search: &'a RowSearch<'a>, candidate: &Candidate, style: Style) -> Self {
        let start = match style {
            Style { as_objects: true, .. } => {
                format!("{{{},\"row\":", path_fields(&candidate.path)).into_bytes()
            }
            Style { with_path: false, .. } => Vec::new(),
            Style { in_colour: true, .. } => [PATH_COLOUR, bytes_of(&candidate.path), NO_COLOUR].concat(),
            Style { .. } => bytes_of(&candidate.path).into(),
        };
        let partitions = partitions::of(&candidate.file.path, search.index)
            .into_iter()
            .map(|partition| (partition.name.clone(), partition.member()));
        Self { search, style, start, partitions: partitions.collect(), is_settled: false }
    }

    pub fn write(&mut self, shown: &Shown, out: &mut dyn Write) -> io::Result<()> {
        let Style { with_path, as_objects, in_colour } = self.style;
        if shown.starts_group && !as_objects {
            out.write_all(SEPARATOR)?;
        }
        if with_path || as_objects {
            out.write_all(&self.start)?;
        }
        if with_path && !as_objects {
            out.write_all(if shown.is_match { b":" } else { b"-" })?;
        }
        match shown.row.text {
            RowText::Text(text) if as_objects => self.write_members(text, out)?,
            RowText::Text(text) if in_colour && shown.is_match => {
                write_in_colour(text, self.search.conditions.spans_in(text, self.search.scanner), out)?
            }
            RowText::Json(json @ [members @ .., b'}']) if !self.partitions.is_empty() => {
                if !std::mem::replace(&mut self.is_settled, true) {
                    let columns: BTreeMap<String, serde::de::IgnoredAny> = serde_json::from_slice(json)?;
                    self.partitions
                        .retain(|(name, _)| !columns.keys().any(|column| column.eq_ignore_ascii_case(name)));
                }
                out.write_all(members)?;
                self.partitions.iter().try_for_each(|(_, member)| write!(out, ",{member}"))?;
                out.write_all(b"}")?;
            }
            RowText::Text(bytes) | RowText::Json(bytes) => out.write_all(bytes)?,
        }
        if as_objects {
            self.write_end_of_object(shown, out)?;
        }
        out.write_all(b"\n")
    }

    fn write_members(&self, text: &[u8], out: &mut dyn Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, &String::from_utf8_lossy(text))?;
        if self.partitions.is_empty() {
            return Ok(());
        }
        let members: Vec<&str> = self.partitions.iter().map(|(_, member)| &**member).collect();
        write!(out, ",\"partitions\":{{{}}}", members.join(","))
    }

    fn write_end_of_object(&self, shown: &Shown, out: &mut dyn Write) -> io::Result<()> {
        let found = shown.row.found;
        if self.search.scanner.clock.is_some() {
            // RFC 3339 has no time without a year.
            let time = found.time.filter(|&time| !is_yearless(time)).map(clock::shown);
            write!(
                out,
                ",\"time\":{},\"offset\":{}",
                serde_json::Value::from(time),
                serde_json::Value::from(found.offset)
            )?;
        }
        match (shown.is_match, found.fit) {
            (false, _) => out.write_all(b",\"context\":true}"),
            (true, Fit::Unsure { .. }) => out.write_all(b",\"unsure\":true}"),
            (true, _) => out.write_all(b"}"),
        }
    }
}

/// The `spans` may overlap, and come in any order.
fn write_in_colour(text: &[u8], mut spans: Vec<Range<usize>>, out: &mut dyn Write) -> io::Result<()> {
    spans.sort_unstable_by_key(|span| span.start);
    let mut written = 0;
    for span in spans {
        let start = span.start.max(written);
        if start < span.end {
            out.write_all(
                &[&text[written..start], MATCH_COLOUR, &text[start..span.end], NO_COLOUR].concat(),
            )?;
            written = span.end;
        }
    }
    out.write_all(&text[written..])
}

/// Every group starts with the separator, as it is not known which will come first. This leaves out the first one's.
pub struct WithoutFirstSeparator<'a> {
    out: &'a mut (dyn Write + Send),
    to_skip: usize,
}

impl<'a> WithoutFirstSeparator<'a> {
    pub fn new(out: &'a mut (dyn Write + Send), has_separators: bool) -> Self {
        Self { out, to_skip: if has_separators { SEPARATOR.len() } else { 0 } }
    }
}

impl Write for WithoutFirstSeparator<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        let skipped = self.to_skip.min(bytes.len());
        self.to_skip -= skipped;
        self.out.write_all(&bytes[skipped..])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
