//! The pieces of a large plain file, each read by the thread that parses it.
//!
//! That shares the copying among the threads, and each finds its text in its own cache. A thread starts
//! after the first line feed of its piece. If that turns out to be inside a row, the piece is parsed again.

use std::ops::ControlFlow;

use anyhow::Result;
use rayon::prelude::*;

use super::cursor::{Parsed, PieceParser};
use super::{MAX_ROW_BYTES, PIECE_BYTES};
use crate::keys::formats::rows::Delivery;
use crate::source::Extent;

/// What is read beyond a piece, for its last row.
const SLACK: usize = if cfg!(test) { 8 } else { 1 << 11 };
const PIECES_PER_THREAD: usize = 32;

/// A place in the file, and the lines before it.
#[derive(Clone, Copy)]
pub struct Position {
    pub offset: u64,
    pub lines: u64,
}

struct PieceReader<'a> {
    file: &'a Extent,
    parser: PieceParser<'a>,
}

impl PieceReader<'_> {
    /// Parses the rows that start after the first line feed from `from` on, or with `is_row_start` at
    /// `from` itself, and before the first line feed from `to` on. Gives the offset of the first, too.
    /// `None` if the rows do not end within `slack` more bytes, or the file does not have so many.
    fn piece(
        &self,
        [from, to]: [u64; 2],
        is_row_start: bool,
        slack: usize,
        buffer: &mut Vec<u8>,
    ) -> Option<(u64, Parsed)> {
        let length = to.checked_sub(from)? as usize;
        buffer.resize(buffer.len().max(length + slack), 0);
        let text = &mut buffer[..length + slack];
        self.file.read_exact_at(text, from).ok()?;
        let after_line_feed = |at: usize| memchr::memchr(b'\n', &text[at..]).map(|end| at + end + 1);
        let start = if is_row_start { 0 } else { after_line_feed(0)? };
        let stop = after_line_feed(length)?;
        let whole_lines = &text[..=memchr::memrchr(b'\n', text)?];
        let mut parsed = self.parser.parse(whole_lines, [start, stop], false);
        let is_complete = parsed.end >= stop || parsed.outcome.1.is_err();
        parsed.end -= start;
        is_complete.then_some((from + start as u64, parsed))
    }
}

/// Converts most rows from `at` up to `limit`, and returns where the others start: those at the very end,
/// and all from one that this way cannot read.
pub fn convert(
    file: &Extent,
    mut at: Position,
    limit: u64,
    parser: PieceParser,
    delivery: &mut Delivery,
) -> Result<ControlFlow<(), Position>> {
    let length = file.length.min(limit);
    let reader = PieceReader { file, parser };
    let mut own_buffer = Vec::new();
    loop {
        let whole_pieces = length.saturating_sub(at.offset + SLACK as u64) as usize / PIECE_BYTES;
        let count = whole_pieces.min(PIECES_PER_THREAD * rayon::current_num_threads());
        if count == 0 {
            return Ok(ControlFlow::Continue(at));
        }
        let first = at.offset;
        let span = |piece: usize| [piece, piece + 1].map(|border| first + (border * PIECE_BYTES) as u64);
        let guess = |buffer: &mut Vec<u8>, piece: usize| reader.piece(span(piece), piece == 0, SLACK, buffer);
        let guesses: Vec<_> = (0..count).into_par_iter().with_max_len(8).map_init(Vec::new, guess).collect();
        for (piece, guess) in guesses.into_iter().enumerate() {
            let [_, to] = span(piece);
            if at.offset > to {
                continue;
            }
            let long_slack = (2 * MAX_ROW_BYTES).min((length - to) as usize);
            let mut again = |slack: usize| reader.piece([at.offset, to], true, slack, &mut own_buffer);
            let right = guess
                .filter(|(start, _)| *start == at.offset)
                .or_else(|| again(SLACK))
                .or_else(|| again(long_slack));
            let Some((_, mut parsed)) = right else { return Ok(ControlFlow::Continue(at)) };
            parsed.place_at(at.offset);
            if delivery.pass(parsed.outcome, at.lines)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            at = Position { offset: at.offset + parsed.end as u64, lines: at.lines + parsed.lines };
        }
        delivery.sink.pause()?;
    }
}
