//! Parsing one piece of whole lines.

use std::ops::ControlFlow;

use anyhow::Result;

use super::{Batcher, MAX_ROW_BYTES, is_line_end, line_length, too_long};
use crate::keys::formats::request::Request;
use crate::keys::formats::rows::{BadRow, Converter, Delivery, Outcome, Taken};
use crate::keys::formats::stretch::Stretch;
use crate::source::{Flaw, Unread};

/// The line ends inside a row of several lines.
fn inner_line_ends(row: &[u8]) -> u64 {
    memchr::memchr2_iter(b'\n', b'\r', row).filter(|&at| !row[at..].starts_with(b"\r\n")).count() as u64
}

/// A parser's place in whole lines of text.
pub struct Cursor<'a> {
    /// A piece and all that has been read after it, into which the piece's last row may reach.
    text: &'a [u8],
    at: usize,
    /// Rows that start here or later belong to the next piece.
    stop: usize,
    /// Line ends that have been passed.
    lines: u64,
    /// Whether nothing follows `text` in the file.
    pub is_last: bool,
}

impl<'a> Cursor<'a> {
    /// The text from the next row on and the length of its first line, unless the piece is done.
    #[inline(always)]
    pub fn next_line(&self) -> Result<Option<(&'a [u8], usize)>, BadRow> {
        if self.at >= self.stop {
            return Ok(None);
        }
        let rest = &self.text[self.at..];
        match line_length(rest) {
            MAX_ROW_BYTES.. => Err(self.refusal(too_long())),
            length => Ok(Some((rest, length))),
        }
    }

    /// The number of the next line, counted from the piece's start.
    #[inline(always)]
    pub fn place(&self) -> u64 {
        self.lines + 1
    }

    pub fn refusal(&self, cause: anyhow::Error) -> BadRow {
        BadRow { place: self.place(), cause }
    }

    /// Passes over a line of this length, and returns it with its line end.
    #[inline(always)]
    pub fn pass_line(&mut self, length: usize) -> &'a [u8] {
        let rest = &self.text[self.at..];
        let whole = &rest[..rest.len().min(length + 1 + usize::from(rest[length..].starts_with(b"\r\n")))];
        (self.at, self.lines) = (self.at + whole.len(), self.lines + 1);
        whole
    }

    /// The same for a row that may have several lines.
    #[inline(always)]
    pub fn pass_row(&mut self, first_line: usize, length: usize) -> &'a [u8] {
        if length > first_line {
            self.lines += inner_line_ends(&self.text[self.at..][..length]);
        }
        self.pass_line(length)
    }

    /// Lets the converter take the next lines by itself, if they are plain integers.
    #[inline(always)]
    pub fn pass_plain_lines(&mut self, batcher: &mut Batcher) -> Result<(), BadRow> {
        let rest = self.text.get(self.at..self.stop).unwrap_or_default();
        if rest.first().is_some_and(|&first| first.is_ascii_digit() || first == b'-') {
            let Taken { bytes, lines } = batcher.plain_lines(rest)?;
            (self.at, self.lines) = (self.at + bytes, self.lines + lines as u64);
        }
        Ok(())
    }
}

/// What a text format does with a piece of its rows.
pub trait RowParser: Sync {
    /// Gives the rows of the piece to `batcher`. It stops before a row whose end has not been read yet.
    fn parse<'a>(&self, cursor: &mut Cursor<'a>, batcher: &mut Batcher<'a>) -> Result<(), BadRow>;
}

/// A piece of text that has been parsed, and where that ended.
pub struct Parsed {
    pub outcome: Outcome,
    pub end: usize,
    pub lines: u64,
    length: usize,
    checksum: u32,
}

impl Parsed {
    /// Says where in the file's text it starts.
    pub fn place_at(&mut self, offset: u64) {
        let offsets = offset..offset + self.length as u64;
        self.outcome.0.stretch =
            Some(Stretch { offsets, lines: self.lines, checksum: self.checksum, ..Stretch::default() });
    }
}

/// Parses and converts pieces, on any thread.
#[derive(Clone, Copy)]
pub struct PieceParser<'a> {
    rows: &'a dyn RowParser,
    converter: &'a dyn Converter,
    /// A row that is refused is counted, and the next is read.
    is_lenient: bool,
    takes_checksums: bool,
}

impl<'a> PieceParser<'a> {
    pub fn new(rows: &'a dyn RowParser, converter: &'a dyn Converter, request: &Request) -> Self {
        Self {
            rows,
            converter,
            is_lenient: request.survey.is_some(),
            takes_checksums: request.trail().is_some(),
        }
    }

    pub fn parse(&self, text: &[u8], [at, stop]: [usize; 2], is_last: bool) -> Parsed {
        let mut cursor = Cursor { text, at, stop, lines: 0, is_last };
        let mut batcher = Batcher::new(self.converter);
        let parsed = loop {
            match self.rows.parse(&mut cursor, &mut batcher) {
                Err(refusal) if self.is_lenient => match cursor.pass_refused(refusal, &mut batcher) {
                    Ok(()) => {}
                    fatal => break fatal,
                },
                parsed => break parsed,
            }
        };
        let checksum = if self.takes_checksums { crc32fast::hash(&text[at..cursor.at]) } else { 0 };
        Parsed {
            outcome: batcher.finish(parsed),
            end: cursor.at,
            lines: cursor.lines,
            length: cursor.at - at,
            checksum,
        }
    }
}

pub fn half_line() -> Unread {
    Flaw::HalfLine.because("its last line is half-written; refresh the index once it is whole")
}

impl Cursor<'_> {
    /// Notes a refused row and goes on after it, unless the rows that follow would be misread.
    #[cold]
    fn pass_refused(&mut self, refusal: BadRow, batcher: &mut Batcher) -> Result<(), BadRow> {
        if refusal.place == self.place() {
            self.pass_line(line_length(&self.text[self.at..]));
        }
        let is_unfinished =
            self.is_last && self.at == self.text.len() && !self.text.last().is_some_and(is_line_end);
        let skips = &mut batcher.out.skips;
        match refusal.cause.downcast_ref::<Unread>() {
            Some(unread) if unread.flaw == Flaw::LongLine => skips.unread = Some(unread.clone()),
            Some(_) => return Err(refusal),
            None if is_unfinished => _ = skips.unread.get_or_insert_with(half_line),
            None => skips.rows.note(refusal),
        }
        Ok(())
    }
}

/// Converts rows that were set aside while the header was looked for. They began in line `place`.
pub fn convert_held(
    rows: &[u8],
    place: u64,
    parser: &dyn RowParser,
    delivery: &mut Delivery,
) -> Result<ControlFlow<()>> {
    let parser = PieceParser::new(parser, &*delivery.converter, delivery.request);
    let ended = [rows, if rows.last().is_some_and(is_line_end) { b"" } else { b"\n" }].concat();
    let parsed = parser.parse(&ended, [0, ended.len()], true);
    delivery.pass(parsed.outcome, place - 1)
}

/// The row of this length that starts `text`, with its line end, and the lines that it takes.
pub fn whole_row(text: &[u8], length: usize) -> (&[u8], u64) {
    let mut cursor = Cursor { text, at: 0, stop: text.len(), lines: 0, is_last: true };
    (cursor.pass_row(0, length), cursor.lines)
}
