//! Cutting text into pieces of whole lines or whole entries. A long line of JSON records is cut between those.

use anyhow::Result;

use super::entries::Splitter;
use super::records;
use crate::source::decoded::Text;
use crate::source::{Flaw, Span, Unread};

/// A longer line is cut, which may cut a key.
const MAX_LINE_BYTES: usize = 32 << 20;
const PIECES_PER_THREAD: usize = 2;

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
    splitter: &'a Splitter<'a>,
    piece_bytes: usize,
    /// What has been read after the last piece.
    carried: Vec<u8>,
    spare: Vec<Vec<u8>>,
}

impl<'a> Pieces<'a> {
    pub fn new(text: Text, splitter: &'a Splitter<'a>, piece_bytes: usize) -> Self {
        Self { text, splitter, piece_bytes, carried: Vec::new(), spare: Vec::new() }
    }

    pub fn go_to(&mut self, span: &Span) -> Result<()> {
        self.text.go_to(span)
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
            let whole = self.splitter.line_ends.whole_lines(&buffer[..filled]);
            let cannot_wait = self.text.is_interactive || self.text.has_failed();
            match whole {
                _ if self.text.is_at_end => break filled,
                1.. if cannot_wait => break whole,
                _ if filled < self.piece_bytes => {}
                _ if let Some(length) = self.splitter.whole_entries(&buffer[..whole], offset) => {
                    break length;
                }
                _ if self.splitter.finds_records()
                    && filled - whole >= self.piece_bytes
                    && let Some(start) = records::last_start(&buffer[whole..filled]) =>
                {
                    break whole + start;
                }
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
}
