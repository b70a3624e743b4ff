//! The picked cells of delimited rows.

use std::borrow::Cow;

use anyhow::{Result, anyhow};

use super::dialect::Field;
use super::doubts;
use super::layout::{self, Layout, is_filler};
use crate::keys::cell::{Cell, quote};
use crate::keys::formats::lines::{Cursor, Lines, RowParser, convert_held};
use crate::keys::formats::request::{MAX_PICKS, Request};
use crate::keys::formats::rows::{Batcher, Delivery, Refusal, Sink};

/// The line with which a PostgreSQL dump ends its rows.
const END_OF_COPY: &[u8] = b"\\.";

struct Rows<'a> {
    layout: Layout,
    request: &'a Request<'a>,
    /// The places of the picked cells that are strings.
    strings: Vec<usize>,
    /// A row is just one key, so the converter may take plain integers by itself.
    is_bare: bool,
}

pub fn read(mut lines: Lines, name: &str, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let Some(layout) = layout::find(&mut lines, name, request)? else { return Ok(()) };
    let mut delivery = Delivery::begin(sink, &vec![None; layout.picks.len()], request, "line")?;
    let is_digit_or_sign = |byte: &u8| byte.is_ascii_digit() || *byte == b'-';
    let rows = Rows {
        strings: (0..layout.picks.len())
            .filter(|&pick| request.is_verbatim(pick))
            .map(|pick| layout.picks[pick])
            .collect(),
        is_bare: layout.width == 1
            && layout.picks == [0]
            && !layout.dialect.delimiter.iter().any(is_digit_or_sign)
            && !request.is_ranges
            && request.has_plain_integers(),
        layout,
        request,
    };
    for (place, row) in &rows.layout.above_header {
        convert_held(row, *place, &rows, &mut delivery)?;
    }
    lines.convert_rest(&rows, &mut delivery)
}

impl RowParser for Rows<'_> {
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), Refusal> {
        let (dialect, mut fields) = (&self.layout.dialect, Vec::new());
        let mut cells = [Cell::Null; MAX_PICKS];
        let cells = &mut cells[..self.layout.picks.len()];
        loop {
            if self.is_bare {
                cursor.pass_plain_lines(batcher)?;
            }
            let Some((text, line)) = cursor.next_line()? else { return Ok(()) };
            let split = dialect.split_row(text, line, cursor.is_last, &mut fields);
            let Some(length) = split.map_err(|cause| cursor.refusal(cause))? else { return Ok(()) };
            let (place, row, whole) = (cursor.place(), &text[..length], cursor.pass_row(line, length));
            if self.is_blank(row, &fields) {
                continue;
            }
            if length > line || fields.len() != self.layout.width {
                if let Some(doubt) = doubts::of_joined_row(row, &self.layout, self.request) {
                    batcher.out.doubt(place, doubt);
                }
                self.check_width(row, &fields).map_err(|cause| Refusal { place, cause })?;
            }
            for field in self.strings.iter().filter_map(|&place| fields.get(place)) {
                let doubt = doubts::of_string(row, field, dialect, self.request);
                if let Some(doubt) = doubt.or(doubts::of_line_end(whole, &text[whole.len()..])) {
                    batcher.out.doubt(place, doubt);
                }
            }

            let mut has_escapes = false;
            for (cell, &pick) in cells.iter_mut().zip(&self.layout.picks) {
                let lacking = || anyhow!("the row has no column {}; complete or remove it", pick + 1);
                let field = fields.get(pick).ok_or_else(|| Refusal { place, cause: lacking() })?;
                *cell = self.cell(&row[field.span.clone()]);
                has_escapes |= field.has_escapes;
            }
            if has_escapes {
                let contents: Vec<Option<Cow<[u8]>>> =
                    self.layout.picks.iter().map(|&pick| dialect.contents(row, &fields[pick])).collect();
                let cells: Vec<Cell> = contents
                    .iter()
                    .map(|text| text.as_deref().map_or(Cell::Null, |text| self.cell(text)))
                    .collect();
                batcher.push_now(&cells, whole, place)?;
            } else {
                batcher.push(cells, whole, place)?;
            }
        }
    }
}

impl Rows<'_> {
    /// COPY has a mark for a null, so there an empty cell is the empty string.
    #[inline(always)]
    fn cell<'a>(&self, text: &'a [u8]) -> Cell<'a> {
        if self.layout.dialect.is_copy { Cell::Text(text) } else { Cell::of_text(text) }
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
