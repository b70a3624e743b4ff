//! Splitting a row into cells: by RFC 4180's quotes, by an escape character, or as PostgreSQL's COPY does.
//!
//! Most CSV readers forgive a stray quote by taking the following rows into one cell, which here
//! would lose keys in silence. So nothing but blanks may follow a closing quote.

use std::borrow::Cow;
use std::ops::Range;

use anyhow::{Result, bail};

use crate::keys::formats::flags::{Format, Source};
use crate::keys::formats::lines::{MAX_ROW_BYTES, is_line_end, line_length};

/// The delimiter of a file with one column: no line holds it.
pub const UNDELIMITED: &[u8] = b"\n";

#[derive(Clone)]
pub struct Dialect {
    /// One of several bytes knows neither quotes nor escapes.
    pub delimiter: Vec<u8>,
    pub quote: Option<u8>,
    /// With quotes it counts inside them, and without them everywhere.
    pub escape: Option<u8>,
    /// `\n` and the like are control characters, and `\N` is a null.
    pub is_copy: bool,
}

/// Where a cell is in its row, without its quotes.
#[derive(Clone)]
pub struct Field {
    pub span: Range<usize>,
    pub is_quoted: bool,
    /// Its contents are not its bytes as they stand.
    pub has_escapes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The text ends inside a cell.
    OpenQuote,
    TextAfterQuote,
}

impl Field {
    fn plain(span: Range<usize>) -> Self {
        Self { span, is_quoted: false, has_escapes: false }
    }
}

impl Dialect {
    pub fn new(delimiter: &[u8], source: &Source) -> Self {
        let is_copy = source.format == Some(Format::Copy);
        let is_single = delimiter.len() == 1;
        Self {
            delimiter: delimiter.into(),
            quote: source.quote.unwrap_or((!is_copy).then_some(b'"')).filter(|_| is_single),
            escape: source.escape.or(is_copy.then_some(b'\\')).filter(|_| is_single),
            is_copy,
        }
    }

    /// The same with quotes as ordinary characters.
    pub fn without_quotes(&self) -> Self {
        Self { quote: None, escape: None, ..self.clone() }
    }

    /// Splits the row that starts `text`, whose first line has `line` bytes, and returns the row's length.
    #[inline(always)]
    pub fn split(&self, text: &[u8], line: usize, fields: &mut Vec<Field>) -> Result<usize, Malformed> {
        fields.clear();
        let row = &text[..line];
        let mut start = 0;
        match (&self.delimiter[..], self.quote, self.escape) {
            (&[delimiter], None, Some(escape)) if memchr::memchr(escape, row).is_some() => {
                return split_escaped(text, delimiter, escape, fields);
            }
            (&[delimiter], quote, _) => {
                for at in memchr::memchr2_iter(delimiter, quote.unwrap_or(delimiter), row) {
                    if row[at] != delimiter {
                        return self.split_quoted(text, start, [delimiter, row[at]], fields);
                    }
                    fields.push(Field::plain(start..at));
                    start = at + 1;
                }
            }
            (delimiter, ..) => {
                for at in memchr::memmem::find_iter(row, delimiter) {
                    fields.push(Field::plain(start..at));
                    start = at + delimiter.len();
                }
            }
        }
        fields.push(Field::plain(start..line));
        Ok(line)
    }

    /// Goes on from the cell at `start`, which has a quote.
    fn split_quoted(
        &self,
        text: &[u8],
        mut start: usize,
        [delimiter, quote]: [u8; 2],
        fields: &mut Vec<Field>,
    ) -> Result<usize, Malformed> {
        let past_blanks =
            |at: usize| at + text[at..].iter().take_while(|&&byte| byte == b' ' && delimiter != b' ').count();
        loop {
            let opening = past_blanks(start);
            let end = if text.get(opening) == Some(&quote) {
                let field = self.quoted_field(text, opening + 1, quote)?;
                let end = past_blanks(field.span.end + 1);
                fields.push(field);
                end
            } else {
                let end = memchr::memchr3(delimiter, b'\n', b'\r', &text[start..])
                    .map_or(text.len(), |length| start + length);
                // Python's writer escapes a quote without quoting its cell.
                let has_escapes = self
                    .escape
                    .is_some_and(|escape| text[start..end].windows(2).any(|pair| pair == [escape, quote]));
                fields.push(Field { has_escapes, ..Field::plain(start..end) });
                end
            };
            match text.get(end) {
                Some(byte) if !is_line_end(byte) && *byte == delimiter => start = end + 1,
                Some(byte) if !is_line_end(byte) => return Err(Malformed::TextAfterQuote),
                _ => return Ok(end),
            }
        }
    }

    /// The cell whose contents begin at `start`, after its opening quote.
    #[inline(always)]
    fn quoted_field(&self, text: &[u8], start: usize, quote: u8) -> Result<Field, Malformed> {
        let escape = self.escape.unwrap_or(quote);
        let mut at = start;
        let mut has_escapes = false;
        loop {
            at += memchr::memchr2(quote, escape, &text[at..]).ok_or(Malformed::OpenQuote)?;
            match (text[at] == quote, text.get(at + 1)) {
                (true, next) if next != Some(&quote) => {
                    return Ok(Field { span: start..at, is_quoted: true, has_escapes });
                }
                (_, Some(&next)) if next == quote || next == escape => (at, has_escapes) = (at + 2, true),
                _ => at += 1,
            }
        }
    }

    /// The contents of a cell of `row`, or `None` for COPY's null.
    pub fn contents<'a>(&self, row: &'a [u8], field: &Field) -> Option<Cow<'a, [u8]>> {
        let mut rest = &row[field.span.clone()];
        if !field.has_escapes {
            return Some(rest.into());
        } else if self.is_copy && !field.is_quoted && rest == b"\\N" {
            return None;
        }
        let mut contents = Vec::with_capacity(rest.len());
        while let Some(&byte) = rest.split_off_first() {
            let next = rest.first().copied();
            let is_escape = Some(byte) == self.escape && next.is_some();
            let is_doubled_quote = field.is_quoted && Some(byte) == self.quote && next == self.quote;
            if is_escape && self.is_copy {
                contents.push(copy_escape(&mut rest));
            } else if is_doubled_quote
                || is_escape && (self.quote.is_none() || next == self.quote || next == self.escape)
            {
                contents.extend(rest.split_off_first());
            } else {
                contents.push(byte);
            }
        }
        Some(contents.into())
    }

    /// The contents of all cells of a whole row. A null is empty.
    pub fn cells<'a>(&self, row: &'a [u8]) -> Result<Vec<Cow<'a, [u8]>>, Malformed> {
        let mut fields = Vec::new();
        self.split(row, line_length(row), &mut fields)?;
        Ok(fields.iter().map(|field| self.contents(row, field).unwrap_or_default()).collect())
    }

    /// As [`Dialect::split`], with `None` for a row that may go on in text that has not been read yet.
    #[inline(always)]
    pub fn split_row(
        &self,
        text: &[u8],
        line: usize,
        is_last: bool,
        fields: &mut Vec<Field>,
    ) -> Result<Option<usize>> {
        // No row is followed further than the limit, so that its fate does not depend on what has been read.
        let within_limit = &text[..text.len().min(MAX_ROW_BYTES)];
        match self.split(within_limit, line, fields) {
            Ok(length) if length < MAX_ROW_BYTES => Ok(Some(length)),
            Err(Malformed::OpenQuote) if !is_last && text.len() < MAX_ROW_BYTES => Ok(None),
            outcome => self.refuse(&text[..line], outcome == Err(Malformed::TextAfterQuote)),
        }
    }

    #[cold]
    fn refuse(&self, line: &[u8], is_text_after_quote: bool) -> Result<Option<usize>> {
        let has_escaped_quote =
            self.quote.is_some_and(|quote| line.windows(2).any(|pair| pair == [b'\\', quote]));
        let remedy = if has_escaped_quote && self.escape.is_none() {
            "if a backslash escapes the quotes inside a cell, pass --escape '\\'"
        } else {
            "double the quotes inside a cell, or if no cell of the file is quoted, pass --quote none"
        };
        match self.quote {
            _ if is_text_after_quote => bail!("text follows a closing quote; {remedy}"),
            Some(_) => bail!("a quote is never closed, or not within {MAX_ROW_BYTES} bytes; {remedy}"),
            None => bail!("the row never ends, because its line end is escaped; complete or remove it"),
        }
    }
}

/// Splits a row in which `escape` makes any next byte part of a cell, also a delimiter or a line end.
fn split_escaped(
    text: &[u8],
    delimiter: u8,
    escape: u8,
    fields: &mut Vec<Field>,
) -> Result<usize, Malformed> {
    let mut start = 0;
    let mut at = 0;
    let mut has_escapes = false;
    loop {
        match text.get(at) {
            Some(&byte) if byte == escape && at + 1 < text.len() => {
                if at + 2 == text.len() && is_line_end(&text[at + 1]) {
                    return Err(Malformed::OpenQuote);
                }
                (at, has_escapes) = (at + 2, true);
            }
            Some(byte) if !is_line_end(byte) && *byte != delimiter => at += 1,
            end => {
                fields.push(Field { has_escapes, ..Field::plain(start..at) });
                if end.is_none_or(is_line_end) {
                    return Ok(at);
                }
                (start, at, has_escapes) = (at + 1, at + 1, false);
            }
        }
    }
}

/// Takes what follows a backslash off `rest`, which is not empty, and returns the byte that it stands for.
fn copy_escape(rest: &mut &[u8]) -> u8 {
    let digits = |text: &[u8], radix: u32, most: usize| {
        let values = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix));
        values.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1))
    };
    let (byte, length) = match (rest[0], digits(rest, 8, 3), digits(&rest[1..], 16, 2)) {
        // MySQL and ClickHouse write a zero byte as `\0`, whatever follows. Octal codes have three digits.
        (b'0', (_, ..3), _) => (0, 1),
        (_, (value, count @ 1..), _) => (value as u8, count),
        (b'x', _, (value, count @ 1..)) => (value as u8, 1 + count),
        (letter, ..) => {
            let control = b"bfnrtv".iter().position(|&known| known == letter);
            (control.map_or(letter, |index| b"\x08\x0c\n\r\t\x0b"[index]), 1)
        }
    };
    *rest = &rest[length..];
    byte
}
