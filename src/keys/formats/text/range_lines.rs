//! Ranges in text when no column is named: a key or two ends on each line, after any leading columns.

use std::borrow::Cow;

use anyhow::{Result, anyhow, ensure};

use super::delimiter::{self, DELIMITERS};
use super::dialect::{Dialect, Field, Malformed, UNDELIMITED};
use super::header::{self, Directive, RowKind, Rules, Title, note_skipped};
use super::layout::{Layout, is_filler, unquoted};
use super::names::{HIGH_NAMES, KEY_NAMES, LOW_NAMES, is_usual_name};
use super::warnings;
use crate::keys::cell::{Cell, looks_like_value, quote};
use crate::keys::formats::lines::{Batcher, Cursor, Lines, RowParser, line_length};
use crate::keys::formats::request::Request;
use crate::keys::formats::rows::{BadRow, Delivery, Sink};

struct RangeLines<'a> {
    request: &'a Request<'a>,
    /// The delimiters to try on a line, the likeliest first.
    dialects: Vec<Dialect>,
    undelimited: Dialect,
    /// Lines are rows of cells, so quotes are not part of a string.
    has_cells: bool,
    /// The first delimiter splits most rows, or has been stated.
    is_consistent: bool,
    /// The columns of the two ends, if a header has named them among others, or the high one first.
    ends: Option<[usize; 2]>,
    /// The converter may take lines of one or two plain integers by itself.
    has_plain_lines: bool,
    /// Lines that start with `#` are no ranges.
    has_comments: bool,
}

/// A row's length and cells, and the dialect that has split it unless it is free text.
struct Row<'a, 'd> {
    length: usize,
    cells: Vec<Cow<'a, [u8]>>,
    dialect: Option<&'d Dialect>,
}

pub fn read(mut lines: Lines, name: &str, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let sample = lines.sample()?;
    let promised = delimiter::promised(name, request);
    let first = lines.peek_line()?.unwrap_or_default();
    let declared = delimiter::declared(&first)
        .filter(|_| !request.is_one_string() || delimiter::promises_cells(name, request));
    if declared.is_some() {
        lines.pass(&first);
    }
    let stated = delimiter::stated(request).or(declared.map(|delimiter| vec![delimiter]));
    let sniffed = delimiter::sniff(&sample, name, request).map(|(sniffed, _)| sniffed.delimiter);
    let others = DELIMITERS.into_iter().filter(|&delimiter| delimiter == b'\t' || !request.is_one_string());
    let delimiters = match &stated {
        Some(stated) => vec![stated.clone()],
        None => sniffed.into_iter().chain(others).chain(promised).map(|byte| vec![byte]).collect(),
    };
    let mut parser = RangeLines {
        request,
        dialects: delimiters.iter().map(|delimiter| Dialect::new(delimiter, request.source)).collect(),
        undelimited: Dialect::new(UNDELIMITED, request.source),
        has_cells: stated.is_some() || delimiter::promises_cells(name, request) || request.arity() > 1,
        is_consistent: stated.is_some() || sniffed.is_some(),
        ends: None,
        has_plain_lines: false,
        has_comments: false,
    };
    let mut delivery = Delivery::begin(sink, &vec![None; request.arity()], request, "line")?;
    header::find(&mut lines, &mut parser)?;
    parser.has_plain_lines = parser.ends.is_none() && stated.is_none() && request.has_plain_integers();
    lines.convert_rest(&parser, &mut delivery)
}

impl RowParser for RangeLines<'_> {
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), BadRow> {
        let mut fields = Vec::new();
        loop {
            if self.has_plain_lines {
                cursor.pass_plain_lines(batcher)?;
            }
            let Some((text, line)) = cursor.next_line()? else { return Ok(()) };
            let split = self.split(text, line, cursor.is_last, &mut fields);
            let Some(row) = split.map_err(|cause| cursor.refusal(cause))? else { return Ok(()) };
            let place = cursor.place();
            let whole = cursor.pass_row(line, row.length);
            let text = &text[..row.length];
            if self.is_blank(text, &row) {
                continue;
            }
            if let Some(warning) = self.warning(text, line, &row, &fields) {
                batcher.out.warn(place, warning);
            }
            let texts = self.range_of(text, row).map_err(|cause| BadRow { place, cause })?;
            if let [key] = &texts[..]
                && self.request.is_one_string()
                && looks_like_a_range(key)
            {
                const TOPIC: &str =
                    "is taken for one key; to ask for a range of strings, put a tab between its ends";
                batcher.out.warn_with(place, TOPIC, || format!("{} {TOPIC}", quote(text)));
            }
            let borrowed = |text: &Cow<'a, [u8]>| {
                if let Cow::Borrowed(text) = *text { Some(Cell::of_text(text)) } else { None }
            };
            match texts.iter().map(borrowed).collect::<Option<Vec<Cell>>>() {
                Some(cells) => batcher.push(&cells, whole, place)?,
                None => batcher.push_now(
                    &texts.iter().map(|text| Cell::of_text(text)).collect::<Vec<_>>(),
                    whole,
                    place,
                )?,
            }
        }
    }
}

impl Rules for RangeLines<'_> {
    type Layout = ();

    fn peek(&mut self, lines: &mut Lines) -> Result<Option<Vec<u8>>> {
        lines.peek_row(|text, is_last| {
            Ok(self.split(text, line_length(text), is_last, &mut Vec::new())?.map(|row| row.length))
        })
    }

    fn judge(&mut self, text: &[u8], titles: &[Title]) -> Result<RowKind<()>> {
        let header = self.request.source.header;
        let row =
            self.split(text, line_length(text), true, &mut Vec::new())?.filter(|_| header != Some(false));
        if row.as_ref().is_some_and(|row| self.is_blank(text, row)) {
            return Ok(RowKind::Blank);
        }
        let cells: Option<Vec<Vec<u8>>> = row.map(|row| row.cells.into_iter().map(Vec::from).collect());
        let is_title = |cells: &Vec<Vec<u8>>| {
            header.is_some()
                || is_preamble(&Vec::from_iter(cells.iter().map(Vec::as_slice)), self.has_cells, self.request)
        };
        let Some(cells) = cells.filter(is_title) else {
            note_skipped(titles.iter(), self.request);
            return Ok(RowKind::Data(()));
        };
        self.note_ends(&cells);
        Ok(if header.is_some() { RowKind::Header(()) } else { RowKind::Title })
    }

    fn under_directive(&mut self, directive: Directive) -> Result<Option<()>> {
        // Any text is a string.
        self.has_comments = !self.request.is_one_string() || self.has_cells;
        if self.has_comments {
            self.note_ends(&directive.names);
        }
        Ok(self.has_comments.then_some(()))
    }

    /// Lines that were all skipped are bad ranges, unless they end in the usual names.
    fn without_data(&mut self, titles: &[Title], is_at_end: bool) -> Result<()> {
        let (Some(first), Some(last)) = (titles.first(), titles.last()) else { return Ok(()) };
        let is_name = |word: &&[u8]| [KEY_NAMES, LOW_NAMES].iter().any(|names| is_usual_name(word, names));
        let is_named = words(&last.row, self.request).iter().any(is_name);
        ensure!(is_named || !is_at_end, "line 1: no range was found: {}", self.request.refusal(&first.row));
        note_skipped(titles.iter(), self.request);
        Ok(())
    }
}

impl RangeLines<'_> {
    /// Notes where a header has the two ends.
    fn note_ends(&mut self, cells: &[Vec<u8>]) {
        let named = |names| cells.iter().position(|cell| is_usual_name(cell, names));
        let ends = named(LOW_NAMES).zip(named(HIGH_NAMES)).map(<[usize; 2]>::from);
        self.ends = ends.filter(|[low, high]| self.request.arity() == 1 && (cells.len() > 2 || low > high));
    }

    fn is_blank(&self, text: &[u8], row: &Row) -> bool {
        let has_only_empty_cells =
            self.has_cells && row.cells.len() > 1 && row.cells.iter().all(|cell| cell.is_empty());
        let is_comment = self.has_comments && text.starts_with(b"#");
        text.is_empty()
            || is_comment
            || !self.request.is_one_string() && is_filler(text)
            || has_only_empty_cells
    }

    /// The row that starts `text`, whose first line has `line` bytes. `None` if its end has not been read yet.
    fn split<'a>(
        &self,
        text: &'a [u8],
        line: usize,
        is_last: bool,
        fields: &mut Vec<Field>,
    ) -> Result<Option<Row<'a, '_>>> {
        let request = self.request;
        let first_line = &text[..line];
        let free = |cells: Vec<&'a [u8]>| {
            Ok(Some(Row { length: line, cells: cells.into_iter().map(Cow::from).collect(), dialect: None }))
        };
        if request.is_one_string() && !self.has_cells {
            return free(first_line.split(|&byte| byte == b'\t').collect());
        }
        let contents = |dialect: &Dialect, fields: &[Field]| -> Vec<Cow<'a, [u8]>> {
            fields.iter().map(|field| dialect.contents(text, field).unwrap_or_default()).collect()
        };
        for (index, dialect) in self.dialects.iter().enumerate() {
            let may_have_lines = !request.is_one_typed() && (index == 0 || !self.is_consistent);
            let length = match dialect.split(&text[..text.len().min(line + 1)], line, fields) {
                Ok(length) => length,
                Err(Malformed::OpenQuote) if may_have_lines => {
                    match dialect.split_row(text, line, is_last, fields)? {
                        Some(length) => length,
                        None => return Ok(None),
                    }
                }
                Err(_) => continue,
            };
            let cells = if fields.len() > 1 { contents(dialect, fields) } else { continue };
            if self.fits(&cells, dialect, index == 0 && self.is_consistent) {
                return Ok(Some(Row { length, cells, dialect: Some(dialect) }));
            }
        }
        if !request.is_one_string() && !self.undelimited.is_copy {
            return free(words(first_line, request));
        }
        let dialect = &self.undelimited;
        let length = self.undelimited.split_row(text, line, is_last, fields)?;
        Ok(length.map(|length| Row { length, cells: contents(dialect, fields), dialect: Some(dialect) }))
    }

    /// Whether two or more cells are what the row means. Its delimiter `is_sure`, or only one of those to try.
    fn fits(&self, cells: &[Cow<[u8]>], dialect: &Dialect, is_sure: bool) -> bool {
        let is_end = |cell: &Cow<[u8]>| cell.trim_ascii().is_empty() || self.request.parses(0, cell);
        match (self.request.arity(), cells) {
            _ if dialect.is_copy => true,
            _ if self.request.is_one_typed() => {
                self.ends.is_some() || cells.len() == 2 && cells.iter().all(is_end)
            }
            (1, _) if is_sure || dialect.delimiter == b"\t" => true,
            // Among single strings, one with a comma is no range if its ends would be backwards.
            (1, [low, high]) => low <= high || high.is_empty(),
            (1, _) => false,
            (arity, _) => is_sure && cells.len() > arity || (arity..=arity + 1).contains(&cells.len()),
        }
    }

    fn warning(&self, text: &[u8], line: usize, row: &Row, fields: &[Field]) -> Option<&'static str> {
        let mut strings = (0..row.cells.len()).filter(|&pick| self.request.is_verbatim(pick));
        let Some(dialect) = row.dialect else {
            return strings.find_map(|pick| warnings::of_unquoted(&row.cells[pick], self.request));
        };
        let joined = || {
            let picks = (0..fields.len()).collect();
            let width = fields.len();
            warnings::of_joined_row(text, &Layout::new(dialect.clone(), picks, width), self.request)
        };
        let of_string = |pick: usize| {
            warnings::of_string(text, &fields[pick], dialect, self.request)
                .filter(|_| !row.cells[pick].is_empty())
        };
        (text.len() > line).then(joined).flatten().or_else(|| strings.find_map(of_string))
    }

    /// The cells of a row that are its leading columns and its key or two ends.
    fn range_of<'a>(
        &self,
        text: &'a [u8],
        Row { mut cells, dialect, .. }: Row<'a, '_>,
    ) -> Result<Vec<Cow<'a, [u8]>>> {
        let most = self.request.arity() + 1;
        let is_string = self.request.is_one_string();
        if let Some(ends) = self.ends {
            cells = ends.iter().filter_map(|&end| cells.get(end).cloned()).collect();
            ensure!(cells.len() == 2, "the row lacks a column of its header; complete or remove it");
        }
        let is_padding =
            |cell: &mut Cow<[u8]>| cell.trim_ascii().is_empty() && (self.has_cells || !is_string);
        while cells.len() > most && cells.pop_if(is_padding).is_some() {}
        // Values that cannot be read fall apart into their words. Whole, they are refused for their own cause.
        let occurs_once = |mark: &&u8| memchr::memchr_iter(**mark, text).count() == 1;
        if cells.len() > 2
            && self.request.is_one_typed()
            && dialect.is_none()
            && let Some(mark) = DELIMITERS.iter().find(occurs_once)
        {
            cells = text.split(|byte| byte == mark).map(Cow::from).collect();
        }
        if (most - 1..=most).contains(&cells.len()) {
            return Ok(cells);
        }
        let leading = if most > 2 { "the leading columns and then " } else { "" };
        Err(anyhow!(
            "it has {} fields; write {leading}KEY or LOW HIGH, or pick columns with --column",
            cells.len()
        ))
    }
}

/// The values of a line that blanks or any delimiters split, and an empty one where it has an open end.
fn words<'a>(line: &'a [u8], request: &Request) -> Vec<&'a [u8]> {
    let parses =
        |pick: usize, text: &'a [u8]| !request.is_verbatim(pick) && request.parses(pick, unquoted(text));
    let mut spans = Vec::<std::ops::Range<usize>>::new();
    let mut start = 0;
    for word in line.split(|byte| *byte == b' ' || DELIMITERS.contains(byte)) {
        spans.extend((!word.is_empty()).then_some(start..start + word.len()));
        start += word.len() + 1;
    }
    // A date and its time are one value, so each takes as many words as it can.
    let mut words = Vec::new();
    let mut rest = spans.as_slice();
    while let Some(first) = rest.first() {
        // In `2024-03-01 2025` or `2024-03-01 2024-04`, what could be a clock is the range's high end.
        let is_range = |count: usize| {
            let [low, high] = [first, &rest[1]].map(|span| &line[span.clone()]);
            count == 2
                && rest.len() == 2
                && words.len() + 1 == request.arity()
                && request.is_ascending(low, high)
        };
        let is_one_value =
            |&count: &usize| parses(words.len(), &line[first.start..rest[count - 1].end]) && !is_range(count);
        let count = (2..=rest.len().min(7)).rfind(is_one_value).unwrap_or(1);
        words.push(unquoted(&line[first.start..rest[count - 1].end]));
        rest = &rest[count..];
    }
    let is_delimited = |text: &[u8]| text.iter().any(|byte| DELIMITERS.contains(byte));
    if words.len() == request.arity()
        && let (Some(first), Some(last)) = (spans.first(), spans.last())
    {
        if is_delimited(&line[..first.start]) {
            words.insert(0, b"");
        } else if is_delimited(&line[last.end..]) {
            words.push(b"");
        }
    }
    words
}

/// Whether a row above the first range is a title or a header.
fn is_preamble(cells: &[&[u8]], has_cells: bool, request: &Request) -> bool {
    let typed: Vec<_> = cells.iter().enumerate().filter(|&(pick, _)| !request.is_verbatim(pick)).collect();
    if (0..request.arity()).any(|pick| !request.is_verbatim(pick)) {
        let is_value =
            |&(pick, cell): &(usize, &&[u8])| looks_like_value(cell) || request.could_be_key(pick, cell);
        let is_title = cells.len() > 2
            && !typed.first().is_some_and(is_value)
            && typed.iter().filter(|cell| !is_value(cell)).count() > cells.len() / 2;
        return is_title && request.arity() == 1
            || !typed.iter().any(is_value) && typed.iter().any(|(_, cell)| !cell.is_empty())
            || typed.is_empty();
    }
    // Any text is a string, so only the usual names are a header. In free text they are one only
    // where they could not be a range.
    let ends = &cells[(request.arity() - 1).min(cells.len())..];
    let named = |names| ends.iter().position(|cell| is_usual_name(cell, names));
    named(LOW_NAMES)
        .zip(named(HIGH_NAMES))
        .is_some_and(|(low, high)| low != high && (has_cells || ends.len() > 2 || !ends.is_sorted()))
}

/// Two like strings in ascending order, with a comma, a semicolon or a blank between them.
fn looks_like_a_range(key: &[u8]) -> bool {
    [b',', b';', b' '].iter().any(|&mark| {
        let mut parts = key.split(|&byte| byte == mark).map(<[u8]>::trim_ascii);
        matches!((parts.next(), parts.next(), parts.next()), (Some(low @ [first, ..]), Some(high), None) if low <= high && (mark != b' ' || high.first() == Some(first) || low.len() == high.len()))
    })
}
