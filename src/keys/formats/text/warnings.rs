//! Text that has two sound readings with different keys. It is read in the usual way, and a warning
//! names the flag for the other.

use super::dialect::{Dialect, Field};
use super::layout::Layout;
use crate::keys::formats::lines::is_line_end;
use crate::keys::formats::request::Request;

const STRAY_QUOTE: &str = "quotes make one cell of what could also be several cells or whole rows; if quotes are ordinary characters in this file, as inch marks are, pass --quote none";
const NEEDLESS_QUOTES: &str = "a string stands in quotes, which are taken off; tab-separated files often have no quoting, so if the quotes are part of the key, pass --quote none";
const SINGLE_QUOTES: &str = "a string stands in single quotes, which are part of the key; if they only enclose the cell, pass --quote \"'\"";
const COPY_ESCAPES: &str = "a string has backslashes, which are part of the key; if they are escapes, as PostgreSQL, MySQL and ClickHouse write them, pass --key-format copy";
const BACKSLASH_IN_QUOTES: &str = "a quoted string has backslashes, which are part of the key; if they escape each other and quotes, as Spark writes them, pass --escape '\\'";
const UNQUOTED_ESCAPES: &str = "a string without quotes has two escape characters in a row, and both are part of the key; if they stand for one, export the file with every cell in quotes";
const EMPTY_STRING: &str = "a quoted empty cell counts as null; if it is the empty string and that is a key, export the column as JSON Lines or Parquet";
const LONE_CR: &str = "a carriage return ends this line, where others end in a line feed; if it is part of a string, export the file with that cell in quotes";

/// Whether a string would be another one if its backslashes were COPY's escapes, and can be read so.
fn has_copy_escapes(mut text: &[u8]) -> bool {
    let mut has_any = text == b"\\N";
    while let Some(at) = memchr::memchr(b'\\', text).filter(|_| text != b"\\N") {
        if text.get(at + 1).is_some_and(|next| !b"\\bfnrtv0'".contains(next)) {
            return false;
        }
        (text, has_any) = (text.get(at + 2..).unwrap_or_default(), true);
    }
    has_any
}

/// For a string that is a whole line, or a cell between tabs. A stated format settles it.
#[inline]
pub fn of_unquoted(text: &[u8], request: &Request) -> Option<&'static str> {
    let source = request.source;
    (source.format.is_none() && source.escape.is_none() && has_copy_escapes(text)).then_some(COPY_ESCAPES)
}

/// For a line that is `whole` with its end, and is followed by `rest`.
#[inline]
pub fn of_line_end(whole: &[u8], rest: &[u8]) -> Option<&'static str> {
    let next_end = || rest.iter().position(is_line_end).map(|at| &rest[at..]);
    (whole.ends_with(b"\r")
        && next_end().is_some_and(|end| end.starts_with(b"\n") || end.starts_with(b"\r\n")))
    .then_some(LONE_CR)
}

/// For a cell of `row` that is read as a string.
#[inline]
pub fn of_string(row: &[u8], field: &Field, dialect: &Dialect, request: &Request) -> Option<&'static str> {
    let text = &row[field.span.clone()];
    let is_quote_open = request.source.quote.is_none();
    let may_lack_quoting = matches!(dialect.delimiter[..], [b'\t' | b'\n']);
    let has_pair =
        |byte: u8| memchr::memchr(byte, text).is_some() && text.windows(2).any(|pair| pair == [byte; 2]);
    match (field.is_quoted, text) {
        (true, []) => Some(EMPTY_STRING),
        (true, _) if dialect.escape.is_none() && has_pair(b'\\') => Some(BACKSLASH_IN_QUOTES),
        (true, _) => {
            let needs_quotes =
                || field.has_escapes || text.iter().any(|byte| *byte == b'\t' || is_line_end(byte));
            (is_quote_open && dialect.delimiter == b"\t" && !needs_quotes()).then_some(NEEDLESS_QUOTES)
        }
        (false, [b'\'', .., b'\'']) if is_quote_open && !dialect.is_copy => Some(SINGLE_QUOTES),
        (false, _) if !field.has_escapes && dialect.quote.and(dialect.escape).is_some_and(has_pair) => {
            Some(UNQUOTED_ESCAPES)
        }
        (false, _) if may_lack_quoting => of_unquoted(text, request),
        (false, _) => None,
    }
}

/// For a row that has several lines, or fewer cells than the others, because of its quotes.
#[cold]
pub fn of_joined_row(row: &[u8], layout: &Layout, request: &Request) -> Option<&'static str> {
    let unquoted = layout.dialect.without_quotes();
    let is_whole_row = |line: &[u8]| {
        let cells = unquoted.cells(line).unwrap_or_default();
        let is_key =
            |(pick, &place): (usize, &usize)| cells.get(place).is_some_and(|cell| request.parses(pick, cell));
        let is_typed = (0..layout.picks.len()).any(|pick| !request.is_verbatim(pick));
        (cells.len() == layout.width || is_typed && cells.len() > 1)
            && layout.picks.iter().enumerate().all(is_key)
    };
    let mut lines = row.split(is_line_end).filter(|line| !line.is_empty()).peekable();
    let first = lines.next()?;
    let has_other_reading = if lines.peek().is_some() {
        lines.any(is_whole_row)
    } else {
        unquoted.cells(first).is_ok_and(|cells| cells.len() == layout.width)
    };
    (has_other_reading && request.source.quote.is_none() && layout.dialect.quote.is_some())
        .then_some(STRAY_QUOTE)
}
