//! Cutting text into pieces of whole lines or whole entries.

use anyhow::Result;

use super::clock::{Clock, LineTime, TimeFinder};
use crate::source::decoded::Text;
use crate::source::{Flaw, Span, Unread};

/// A longer line is cut, which may cut a key.
const MAX_LINE_BYTES: usize = 32 << 20;
/// An entry takes no further line once it has so many bytes.
pub const MAX_ENTRY_BYTES: usize = 1 << 20;
const PIECES_PER_THREAD: usize = 2;

#[derive(Clone, Copy)]
pub enum LineEnds {
    /// A carriage return is then part of its line.
    LineFeed,
    /// For a file that starts with lines that end in a carriage return alone.
    Either,
}

impl LineEnds {
    pub fn of(head: &[u8]) -> Self {
        let is_returned = head.split_last().is_some_and(|(_, before)| before.contains(&b'\r'));
        if is_returned && !head.contains(&b'\n') { Self::Either } else { Self::LineFeed }
    }

    /// Where the line after the one at `start` starts.
    #[inline(always)]
    pub fn after_line(self, text: &[u8], start: usize) -> usize {
        let rest = &text[start..];
        let end = match self {
            Self::LineFeed => memchr::memchr(b'\n', rest),
            Self::Either => memchr::memchr2(b'\n', b'\r', rest),
        };
        end.map_or(text.len(), |end| start + end + 1)
    }

    /// The length of the whole lines of `text`.
    fn whole_lines(self, text: &[u8]) -> usize {
        let end = match self {
            Self::LineFeed => memchr::memrchr(b'\n', text),
            Self::Either => memchr::memrchr2(b'\n', b'\r', text),
        };
        end.map_or(0, |end| end + 1)
    }
}

pub struct Piece {
    buffer: Vec<u8>,
    length: usize,
    /// In the text.
    pub offset: u64,
    ends_inside_a_line: bool,
}

impl Piece {
    pub fn text(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    pub fn long_line(&self) -> Option<Unread> {
        let words = || format!("a line is longer than the limit of {MAX_LINE_BYTES} bytes; split it");
        self.ends_inside_a_line.then(|| Flaw::LongLine.because(words()))
    }
}

pub struct Pieces<'a> {
    text: Text,
    line_ends: LineEnds,
    /// With one, pieces end where entries do.
    clock: Option<&'a Clock>,
    piece_bytes: usize,
    /// What has been read after the last piece.
    carried: Vec<u8>,
    spare: Vec<Vec<u8>>,
}

impl<'a> Pieces<'a> {
    pub fn new(text: Text, line_ends: LineEnds, clock: Option<&'a Clock>, piece_bytes: usize) -> Self {
        Self { text, line_ends, clock, piece_bytes, carried: Vec::new(), spare: Vec::new() }
    }

    pub fn go_to(&mut self, span: &Span) -> Result<()> {
        self.text.limit = span.offsets.end;
        self.text.skip_to(span.offsets.start, span.checkpoint.as_ref())
    }

    pub fn may_read_ahead(&self) -> bool {
        !self.text.is_interactive && !self.text.is_at_end
    }

    /// Some pieces for each thread, or none at the end.
    pub fn next_wave(&mut self) -> Result<Vec<Piece>> {
        let most =
            if self.text.is_interactive { 1 } else { PIECES_PER_THREAD * rayon::current_num_threads() };
        let mut wave = Vec::new();
        let mut bytes = 0;
        // An error waits until the pieces before it have been parsed.
        while wave.len() < most
            && bytes < MAX_LINE_BYTES
            && (wave.is_empty() || !self.text.has_failed())
            && let Some(piece) = self.next_piece()?
        {
            bytes += piece.length;
            wave.push(piece);
        }
        Ok(wave)
    }

    /// Takes back the memory of pieces that have been parsed.
    pub fn reuse(&mut self, wave: Vec<Piece>) {
        let buffers = wave.into_iter().map(|piece| piece.buffer);
        self.spare.extend(buffers.filter(|buffer| buffer.len() <= 4 * self.piece_bytes));
    }

    fn next_piece(&mut self) -> Result<Option<Piece>> {
        if self.text.is_at_end && self.carried.is_empty() {
            return Ok(None);
        }
        let mut buffer = self.spare.pop().unwrap_or_default();
        let mut filled = self.carried.len();
        let offset = self.text.offset - filled as u64;
        buffer.resize(buffer.len().max(filled), 0);
        buffer[..filled].copy_from_slice(&self.carried);
        let mut ends_inside_a_line = false;
        // Small files are common, so the first read is short.
        let mut step = if buffer.is_empty() { self.piece_bytes.min(1 << 14) } else { self.piece_bytes };
        let length = loop {
            buffer.resize(buffer.len().max(filled + step), 0);
            filled += self.text.fill(&mut buffer[filled..filled + step])?;
            step = self.piece_bytes.saturating_sub(filled).max(filled / 2).max(1);
            let whole = self.line_ends.whole_lines(&buffer[..filled]);
            let cannot_wait = self.text.is_interactive || self.text.has_failed();
            match whole {
                _ if self.text.is_at_end => break filled,
                1.. if cannot_wait => break whole,
                _ if filled < self.piece_bytes => {}
                _ if let Some(length) = self.whole_records(&buffer[..whole]) => break length,
                _ if filled - whole >= MAX_LINE_BYTES => {
                    ends_inside_a_line = true;
                    break filled;
                }
                _ => {}
            }
        };
        self.carried.clear();
        self.carried.extend(&buffer[length..filled]);
        Ok((length > 0).then_some(Piece { buffer, length, offset, ends_inside_a_line }))
    }

    /// The length of the records among these whole lines that no later line can continue, if there are any.
    fn whole_records(&self, lines: &[u8]) -> Option<usize> {
        let Some(clock) = self.clock else { return Some(lines.len()).filter(|&length| length > 0) };
        let mut finder = TimeFinder::new(clock);
        let last_start = self.line_ends.whole_lines(lines.split_last()?.1);
        let mut end = lines.len();
        while end > 0 {
            let start = self.line_ends.whole_lines(&lines[..end - 1]);
            if !matches!(finder.time_of(&lines[start..end]), LineTime::None) {
                let is_overfull = last_start >= MAX_ENTRY_BYTES;
                return if start > 0 { Some(start) } else { is_overfull.then_some(lines.len()) };
            }
            end = start;
        }
        Some(lines.len())
    }
}
