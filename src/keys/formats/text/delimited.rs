//! The picked cells of delimited rows.

use std::borrow::Cow;

use anyhow::{Result, anyhow};

use super::dialect::Field;
use super::header::directive_names;
use super::layout::{self, Layout, is_filler};
use super::warnings;
use crate::keys::cell::{Cell, quote, tidy};
use crate::keys::formats::json::Content;
use crate::keys::formats::lines::{
    Batcher, Cursor, Lines, RowParser, convert_held, is_line_end, line_length,
};
use crate::keys::formats::request::{ABSENT, Request};
use crate::keys::formats::rows::{BadRow, Delivery, Sink};
use crate::source::Flaw;

/// The line with which a PostgreSQL dump ends its rows.
const END_OF_COPY: &[u8] = b"\\.";

/// The one reader of delimited rows, for tables and for logs that have a header.
pub struct Rows<'a> {
    pub layout: Layout,
    request: &'a Request<'a>,
    /// The places of the picked cells that are strings.
    strings: Vec<usize>,
    /// A row is just one key, so the converter may take plain integers by itself.
    is_bare: bool,
}

pub fn read(mut lines: Lines, name: &str, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let Some(layout) = layout::find(&mut lines, name, request)? else { return Ok(()) };
    if !request.field_picks().is_empty() {
        layout.describe(sink);
    }
    let mut delivery = Delivery::begin(sink, &vec![None; layout.picks.len()], request, "line")?;
    let rows = Rows::new(layout, request);
    for (place, row) in rows.layout.above_header.iter().filter(|_| request.part.has_start()) {
        _ = convert_held(row, *place, &rows, &mut delivery)?;
    }
    lines.convert_rest(&rows, &mut delivery)
}

fn short_row(column: usize) -> anyhow::Error {
    anyhow!("the row has no column {}; complete or remove it", column + 1)
}

impl RowParser for Rows<'_> {
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), BadRow> {
        let dialect = &self.layout.dialect;
        let mut fields = Vec::new();
        let mut cells = vec![Cell::Null; self.layout.picks.len()];
        let cells = &mut cells[..];
        loop {
            if self.is_bare {
                cursor.pass_plain_lines(batcher)?;
            }
            let Some((text, line)) = cursor.next_line()? else { return Ok(()) };
            if self.layout.is_comment(text) {
                self.check_comment(&text[..line]).map_err(|cause| cursor.refusal(cause))?;
                cursor.pass_line(line);
                continue;
            }
            let split = dialect.split_row(text, line, cursor.is_last, &mut fields);
            let Some(length) = split.map_err(|cause| cursor.refusal(cause))? else { return Ok(()) };
            let place = cursor.place();
            let row = &text[..length];
            let whole = cursor.pass_row(line, length);
            if self.is_blank(row, &fields) {
                continue;
            }
            if length > line || fields.len() != self.layout.width {
                if let Some(warning) = warnings::of_joined_row(row, &self.layout, self.request) {
                    batcher.out.warn(place, warning);
                }
                self.check_width(row, &fields).map_err(|cause| BadRow { place, cause })?;
            }
            for field in self.strings.iter().filter_map(|&place| fields.get(place)) {
                let warning = warnings::of_string(row, field, dialect, self.request);
                if let Some(warning) = warning.or(warnings::of_line_end(whole, &text[whole.len()..])) {
                    batcher.out.warn(place, warning);
                }
            }

            let mut has_escapes = false;
            for (pick, (cell, &column)) in cells.iter_mut().zip(&self.layout.picks).enumerate() {
                *cell = match fields.get(column) {
                    Some(field) => {
                        has_escapes |= field.has_escapes;
                        self.cell(&row[field.span.clone()], pick)
                    }
                    None => self.lacking(pick, place, whole, batcher)?,
                };
            }
            if has_escapes {
                let contents_of = |&column: &usize| dialect.contents(row, fields.get(column)?);
                let contents: Vec<Option<Cow<[u8]>>> = self.layout.picks.iter().map(contents_of).collect();
                let cells: Vec<Cell> = contents
                    .iter()
                    .enumerate()
                    .map(|(pick, text)| text.as_deref().map_or(Cell::Null, |text| self.cell(text, pick)))
                    .collect();
                batcher.push_now(&cells, whole, place)?;
            } else {
                batcher.push(cells, whole, place)?;
            }
        }
    }
}

impl<'r> Rows<'r> {
    pub fn new(layout: Layout, request: &'r Request<'r>) -> Self {
        let is_digit_or_sign = |byte: &u8| byte.is_ascii_digit() || *byte == b'-';
        Self {
            strings: (0..layout.picks.len())
                .filter(|&pick| request.is_verbatim(pick))
                .map(|pick| layout.picks[pick])
                .collect(),
            is_bare: layout.width == 1
                && layout.picks == [0]
                && !layout.dialect.delimiter.iter().any(is_digit_or_sign)
                && !request.is_ranges
                && !layout.has_directives
                && request.has_plain_integers(),
            layout,
            request,
        }
    }

    /// Shows `visit` the picked cells of the row that starts `text`, or why a cell cannot be had. Returns the
    /// row's length. A row that repeats the header has none.
    pub fn pick<'a>(
        &self,
        text: &'a [u8],
        fields: &mut Vec<Field>,
        visit: &mut dyn FnMut(usize, Result<Content<'a>>),
    ) -> usize {
        let Layout { dialect, names, picks, .. } = &self.layout;
        let line = line_length(text);
        let split = dialect.split_row(text, line, true, fields).map(|length| length.unwrap_or(line));
        let row = &text[..*split.as_ref().unwrap_or(&line)];
        let is_header = || fields.iter().map(|field| tidy(&row[field.span.clone()])).eq(names);
        if split.is_ok() && (self.is_blank(row, fields) || is_header()) {
            return row.len();
        }
        let fault = split.and_then(|_| self.check_width(row, fields)).err();
        for (pick, &column) in picks.iter().enumerate().filter(|(_, column)| **column != ABSENT) {
            let content = match (&fault, fields.get(column).map(|field| dialect.contents(row, field))) {
                (Some(fault), _) => Err(anyhow!("{fault}")),
                (None, None) => Err(short_row(column)),
                (None, Some(None)) => Ok(Content::Cell(Cell::Null)),
                (None, Some(Some(Cow::Borrowed(text)))) => Ok(Content::Cell(self.cell(text, pick))),
                (None, Some(Some(Cow::Owned(text)))) => Ok(Content::Unescaped(text)),
            };
            visit(pick, content);
        }
        row.len()
    }

    /// COPY has a mark for a null, so there an empty cell is the empty string.
    #[inline(always)]
    fn cell<'a>(&self, text: &'a [u8], pick: usize) -> Cell<'a> {
        match self.layout.dialect.is_copy {
            _ if self.layout.is_unset(text) && !self.request.is_verbatim(pick) => Cell::Null,
            true => Cell::Text(text),
            false => Cell::of_text(text),
        }
    }

    /// The cell of a column that a row does not reach. Among an index's fields that costs only its own.
    #[cold]
    fn lacking(
        &self,
        pick: usize,
        place: u64,
        row: &[u8],
        batcher: &mut Batcher,
    ) -> Result<Cell<'static>, BadRow> {
        let column = self.layout.picks[pick];
        if column != ABSENT {
            let refusal = BadRow { place, cause: short_row(column) };
            if self.request.field_picks().len() < 2 || !row.last().is_some_and(is_line_end) {
                return Err(refusal);
            }
            batcher.out.skips.note_cell(pick, refusal);
        }
        Ok(Cell::Null)
    }

    /// A web server writes its header again whenever it starts, and may then have other columns.
    #[cold]
    fn check_comment(&self, line: &[u8]) -> Result<()> {
        let Some(names) = directive_names(line) else { return Ok(()) };
        let is_kept = |&column: &usize| match self.layout.names.get(column) {
            Some(ours) => names.get(column).is_some_and(|name| tidy(name) == ours),
            None => names.len() == self.layout.names.len(),
        };
        anyhow::ensure!(
            self.layout.picks.iter().all(is_kept) && names.len() <= self.layout.width,
            Flaw::Refused.because("a second header has other columns than the first; split the file there")
        );
        Ok(())
    }

    /// Whether a row is nothing but padding and delimiters, none of which is a string key.
    #[inline(always)]
    fn is_blank(&self, row: &[u8], fields: &[Field]) -> bool {
        let is_key = |&place: &usize| {
            fields.get(place).is_some_and(|field| !matches!(row[field.span.clone()], [] | [0x1a]))
        };
        if self.layout.dialect.is_copy {
            return row == END_OF_COPY
                || row.is_empty() && (self.layout.width > 1 || self.strings.is_empty());
        }
        is_filler(row) && !self.strings.iter().any(is_key)
    }

    /// Cells beyond the usual ones must be empty. Otherwise a stray delimiter may have shifted the key.
    fn check_width(&self, row: &[u8], fields: &[Field]) -> Result<()> {
        let is_empty = |field: &Field| matches!(row[field.span.clone()].trim_ascii(), [] | [0x1a]);
        match (quote(row), self.layout.width) {
            (_, width) if fields.iter().skip(width).all(is_empty) => Ok(()),
            (row, 1) => Err(anyhow!(
                "{row} is ambiguous: it is several cells, or one with separators; pick a column with --column NAME|NUMBER, or write plain digits"
            )),
            (row, width) => Err(anyhow!(
                "{row} has more than the {width} cells of the first row; quote cells that hold the delimiter"
            )),
        }
    }
}
