//! Text as lines that end in LF, CRLF or CR: the first few one by one, and the rest in pieces on all threads.

mod batcher;
mod cursor;
mod direct;

use std::ops::ControlFlow;

use anyhow::{Context, Result};
use rayon::prelude::*;

pub use self::batcher::Batcher;
pub use self::cursor::{Cursor, RowParser, convert_held, half_line};
use self::cursor::{PieceParser, whole_row};
use self::direct::Position;
use super::request::{Part, Request};
use super::rows::Delivery;
use crate::source::decoded::Text;
use crate::source::input::Input;
use crate::source::{Flaw, LineEnds, Span};

/// The most that a line, or a row of several lines, may have.
pub const MAX_ROW_BYTES: usize = 1 << 20;
const PIECE_BYTES: usize = if cfg!(test) { 24 } else { 1 << 17 };
const PIECES_PER_THREAD: usize = 8;
/// The lines that are looked at to find a delimiter are those within so many bytes, up to so many.
const SAMPLE_BYTES: usize = 1 << 16;
const SAMPLE_LINES: usize = 200;

fn too_long() -> anyhow::Error {
    let words = format!(
        "it is longer than the limit of {MAX_ROW_BYTES} bytes; write a key per line, or pass --key-format if this is not text"
    );
    Flaw::LongLine.because(words).into()
}

pub fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// The length of the line that starts `text`, without its end.
#[inline(always)]
pub fn line_length(text: &[u8]) -> usize {
    LineEnds::Either.line_length(text)
}

/// Cuts whole lines into pieces.
fn pieces_of(text: &[u8]) -> Vec<[usize; 2]> {
    let mut pieces = Vec::new();
    let mut start = 0;
    while start < text.len() {
        let least = text.len().min(start + PIECE_BYTES);
        let stop = LineEnds::LineFeed.after_line(text, least);
        pieces.push([start, stop]);
        start = stop;
    }
    pieces
}

pub struct Lines {
    text: Text,
    buffer: Vec<u8>,
    /// `buffer[start..end]` has been read and not yet passed over.
    start: usize,
    end: usize,
    /// The last line ended in a CR that was the last byte read, so an LF that follows belongs to it.
    awaits_lf: bool,
    at_end: bool,
    /// A line that is too long costs only itself.
    is_lenient: bool,
    /// Lines that have been passed over.
    pub passed: u64,
}

impl Lines {
    pub fn new(input: Input, request: &Request) -> Self {
        let mut text = Text::of(input, request.source.encoding, request.trail());
        if let Part::Spans(spans) = request.part {
            text.keep_to(spans);
        }
        let is_lenient = request.survey.is_some();
        Self {
            text,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            awaits_lf: false,
            at_end: false,
            is_lenient,
            passed: 0,
        }
    }

    /// That of the next line, in the text.
    fn offset(&self) -> u64 {
        self.text.offset - (self.end - self.start) as u64
    }

    /// The whole lines that have been read and not passed over.
    fn whole_lines(&self) -> &[u8] {
        let rest = &self.buffer[self.start..self.end];
        if self.at_end { rest } else { &rest[..LineEnds::Either.whole_lines(rest)] }
    }

    fn advance(&mut self, bytes: usize, lines: u64) {
        (self.start, self.passed) = (self.start + bytes, self.passed + lines);
        if bytes > 0 {
            self.awaits_lf = self.start == self.end && self.buffer[self.start - 1] == b'\r';
        }
    }

    fn drop_awaited_lf(&mut self) {
        if self.start < self.end && std::mem::take(&mut self.awaits_lf) {
            self.start += usize::from(self.buffer[self.start] == b'\n');
        }
    }

    /// Fails once a row has grown past the limit without an end, or else forgets what it has beyond that.
    fn check_unfinished_row(&mut self) -> Result<()> {
        let line_start = self.start + self.whole_lines().len();
        if self.is_lenient {
            self.end = self.end.min(line_start + MAX_ROW_BYTES);
        }
        if self.end - line_start >= MAX_ROW_BYTES && !self.is_lenient
            || self.end - self.start > 2 * MAX_ROW_BYTES
        {
            return Err(too_long().context(format!("line {}", self.passed + 1)));
        }
        Ok(())
    }

    /// Waits for up to `most` more bytes.
    fn read_more(&mut self, most: usize) -> Result<()> {
        self.check_unfinished_row()?;
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        self.buffer.resize(self.buffer.len().max(self.end + most), 0);
        self.end += self.text.fill(&mut self.buffer[self.end..][..most])?;
        self.at_end = self.text.is_at_end;
        self.drop_awaited_lf();
        Ok(())
    }

    /// The first lines that are not empty, without passing over them. If the writer may be waiting
    /// for answers, it waits for no more than one.
    pub fn sample(&mut self) -> Result<Vec<Vec<u8>>> {
        while self.end - self.start < SAMPLE_BYTES
            && !self.at_end
            && !self.text.has_failed()
            && (!self.text.is_interactive || self.whole_lines().is_empty())
        {
            self.read_more(SAMPLE_BYTES)?;
        }
        let start = &self.whole_lines()[..self.whole_lines().len().min(SAMPLE_BYTES)];
        let whole = if start.len() < SAMPLE_BYTES {
            start.len()
        } else {
            start.iter().rposition(is_line_end).unwrap_or(0)
        };
        let lines = start[..whole].split(is_line_end).filter(|line| !line.is_empty());
        Ok(lines.take(SAMPLE_LINES).map(<[u8]>::to_vec).collect())
    }

    /// The next row, without passing over it. Given the text from the row's start on and whether that
    /// is all, `length_of` tells the row's length, or `None` if it needs more text.
    pub fn peek_row(
        &mut self,
        length_of: impl Fn(&[u8], bool) -> Result<Option<usize>>,
    ) -> Result<Option<Vec<u8>>> {
        loop {
            let text = self.whole_lines();
            let place = || format!("line {}", self.passed + 1);
            if text.is_empty() && self.at_end {
                return Ok(None);
            } else if line_length(text) >= MAX_ROW_BYTES {
                return Err(too_long().context(place()));
            } else if !text.is_empty()
                && let Some(length) = length_of(text, self.at_end).with_context(place)?
            {
                return Ok(Some(text[..length].to_vec()));
            }
            self.read_more(SAMPLE_BYTES)?;
        }
    }

    pub fn peek_line(&mut self) -> Result<Option<Vec<u8>>> {
        self.peek_row(|text, _| Ok(Some(line_length(text))))
    }

    /// Passes over the row that was just peeked at, and returns it with its line end.
    pub fn pass(&mut self, row: &[u8]) -> Vec<u8> {
        let (whole, lines) = whole_row(self.whole_lines(), row.len());
        let whole = whole.to_vec();
        self.advance(whole.len(), lines);
        whole
    }

    /// Parses the remaining rows of the part that is asked for.
    pub fn convert_rest(mut self, rows: &dyn RowParser, delivery: &mut Delivery) -> Result<()> {
        let converter = delivery.converter.clone();
        let parser = PieceParser::new(rows, &*converter, delivery.request);
        let Part::Spans(spans) = delivery.request.part else {
            return self.convert_to_limit(parser, delivery).map(drop);
        };
        for span in spans {
            self.go_to(span)?;
            if self.convert_to_limit(parser, delivery)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn go_to(&mut self, span: &Span) -> Result<()> {
        let ahead = span.offsets.start.saturating_sub(self.offset());
        self.start += ahead.min((self.end - self.start) as u64) as usize;
        self.awaits_lf &= ahead == 0;
        self.at_end = false;
        // The first span also has the header, which has been passed.
        self.passed = span.lines_before.filter(|_| ahead > 0).unwrap_or(self.passed);
        self.text.go_to(span)
    }

    /// Parses a wave of pieces at a time, while the next wave is read.
    fn convert_to_limit(&mut self, parser: PieceParser, delivery: &mut Delivery) -> Result<ControlFlow<()>> {
        if self.convert_directly(parser, delivery)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
        let wave_bytes = PIECE_BYTES * PIECES_PER_THREAD * rayon::current_num_threads();
        let mut spare = Vec::new();
        loop {
            let reads_ahead = !self.at_end && !self.text.is_interactive;
            let offset = self.offset();
            let length = self.whole_lines().len();
            let text = &self.buffer[self.start..][..length];
            let is_last = self.at_end;
            let parse = |&piece: &[usize; 2]| parser.parse(text, piece, is_last);
            let pieces = pieces_of(text);
            let mut read_ahead = || reads_ahead.then(|| read_wave(&mut self.text, &mut spare, wave_bytes));
            let (ahead, parsed) = match &pieces[..] {
                [] | [_] => (read_ahead(), pieces.iter().map(parse).collect()),
                _ => rayon::join(read_ahead, || {
                    pieces.par_iter().with_max_len(1).map(parse).collect::<Vec<_>>()
                }),
            };

            let mut at = 0;
            let mut lines = 0;
            for (&[start, stop], parsed) in pieces.iter().zip(parsed) {
                // A piece that was cut inside a quoted cell is parsed again, from where that row ends.
                let mut parsed = if start == at { parsed } else { parse(&[at, stop]) };
                parsed.place_at(offset + at as u64);
                if delivery.pass(parsed.outcome, self.passed + lines)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                at = parsed.end;
                lines += parsed.lines;
                if at < stop {
                    break;
                }
            }
            self.advance(at, lines);
            delivery.sink.pause()?;
            match ahead {
                _ if self.at_end => return Ok(ControlFlow::Continue(())),
                Some(read) => self.continue_in(&mut spare, read?)?,
                None => self.read_more(wave_bytes)?,
            }
        }
    }

    /// Lets the threads read most of a plain file by themselves, and goes on from where they end.
    fn convert_directly(&mut self, parser: PieceParser, delivery: &mut Delivery) -> Result<ControlFlow<()>> {
        let Some(file) =
            self.text.plain().filter(|_| !self.awaits_lf && !self.at_end && !delivery.request.is_sample())
        else {
            return Ok(ControlFlow::Continue(()));
        };
        let start = Position { offset: self.offset(), lines: self.passed };
        let ControlFlow::Continue(reached) = direct::convert(file, start, self.text.limit, parser, delivery)?
        else {
            return Ok(ControlFlow::Break(()));
        };
        self.start += (reached.offset - start.offset).min((self.end - self.start) as u64) as usize;
        self.passed = reached.lines;
        self.text.skip_to(reached.offset, None).map(ControlFlow::Continue)
    }

    /// Makes `wave` the buffer. It has `length` new bytes, and room before them for an unfinished row.
    fn continue_in(&mut self, wave: &mut Vec<u8>, length: usize) -> Result<()> {
        self.check_unfinished_row()?;
        let unfinished = &self.buffer[self.start..self.end];
        let start = WAVE_START - unfinished.len();
        wave[start..WAVE_START].copy_from_slice(unfinished);
        std::mem::swap(&mut self.buffer, wave);
        self.start = start;
        self.end = WAVE_START + length;
        self.at_end = self.text.is_at_end;
        self.drop_awaited_lf();
        Ok(())
    }
}

/// Where a wave is read to in its buffer. Pages of the room before it that stay unused cost nothing.
const WAVE_START: usize = 2 * MAX_ROW_BYTES;

/// Reads up to `wanted` bytes, and returns how many.
fn read_wave(text: &mut Text, wave: &mut Vec<u8>, wanted: usize) -> Result<usize> {
    if wave.len() < WAVE_START + wanted {
        *wave = vec![0; WAVE_START + wanted];
    }
    text.fill(&mut wave[WAVE_START..][..wanted])
}
