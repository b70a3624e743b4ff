//! Text that is searched for its keys, such as logs. Its records are lines, or *entries*: a line with a
//! time, and the lines without one that follow it.
//!
//! Whether a line has a time depends on that line alone, so reading can begin at any entry. [`Pieces`]
//! cuts the text there, and each piece becomes one batch on some thread. Its columns are the picked
//! [`members`] and then the time. Other keys are found in its text, by a [`Pattern`] or by
//! [`logs`](crate::logs).

mod members;
mod pattern;
mod stray_bytes;

use anyhow::{Result, anyhow, ensure};
use rayon::prelude::*;

use self::members::Members;
pub use self::pattern::Pattern;
use super::request::{Part, Records, Request};
use super::rows::{BadRow, Batch, Converted, Converter, Delivery, Outcome, Places, Sink};
use crate::keys::cell::{Cell, Column, quote};
use crate::logs::clock::{Clock, LineTime, TimeFinder};
use crate::logs::pieces::{LineEnds, MAX_ENTRY_BYTES, Piece, Pieces};
use crate::source::decoded::Text;
use crate::source::input::Input;

const PIECE_BYTES: usize = if cfg!(test) { 24 } else { 1 << 18 };

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let clock = if let Records::Entries(clock) = request.records { Some(clock) } else { None };
    let pattern = request.source.pattern.as_ref().filter(|_| request.survey.is_none());
    ensure!(
        pattern.is_none_or(|pattern| pattern.has_groups_for(request.arity())),
        "the key has {} columns; give --pattern a group in parentheses for each",
        request.arity()
    );
    let mut head_warning = stray_bytes::in_head(&input, request);
    let line_ends = LineEnds::of(&input.head);
    let is_utf16 = input.utf16().is_some();
    let members = Members::new(&input, request);
    let text = Text::of(input, request.source.encoding, request.trail());
    let piece_bytes = request.survey.map_or(PIECE_BYTES, |survey| survey.piece_bytes.min(PIECE_BYTES));
    let mut pieces = Pieces::new(text, line_ends, clock, piece_bytes);

    let mut delivery = Delivery::begin(sink, &vec![None; request.arity()], request, "line")?;
    let converter = delivery.converter.clone();
    let parser =
        Parser { line_ends, is_utf16, clock, pattern, members: &members, request, converter: &*converter };
    let spans =
        if let Part::Spans(spans) = request.part { spans.iter().map(Some).collect() } else { vec![None] };
    let mut lines = 0;
    'spans: for span in spans {
        span.map(|span| pieces.go_to(span)).transpose()?;
        let mut wave = pieces.next_wave()?;
        while !wave.is_empty() {
            let parse = || wave.par_iter().map(|piece| parser.parse(piece)).collect::<Vec<_>>();
            let (ahead, parsed) = match pieces.may_read_ahead() {
                true => rayon::join(|| Some(pieces.next_wave()), parse),
                false => (None, parse()),
            };
            for (mut outcome, own_lines) in parsed {
                if let Some(warning) = head_warning.take() {
                    outcome.0.skips.unread = Some(warning);
                }
                if delivery.pass(outcome, lines)?.is_break() {
                    break 'spans;
                }
                lines += own_lines;
            }
            delivery.sink.pause()?;
            pieces.reuse(wave);
            wave = ahead.unwrap_or_else(|| pieces.next_wave())?;
        }
    }
    members.describe(sink);
    Ok(())
}

struct Parser<'a> {
    line_ends: LineEnds,
    is_utf16: bool,
    clock: Option<&'a Clock>,
    /// Each of its matches is to be a row.
    pattern: Option<&'a Pattern>,
    members: &'a Members<'a>,
    request: &'a Request<'a>,
    converter: &'a dyn Converter,
}

/// The records of a piece.
#[derive(Default)]
struct Split<'a> {
    texts: Vec<&'a [u8]>,
    /// The number of each one's first line.
    places: Vec<u64>,
    /// In nanoseconds. A time with several readings has several, and `owners` says whose they are.
    times: Vec<i64>,
    owners: Vec<u32>,
    lines: u64,
}

impl Parser<'_> {
    /// Also returns the piece's number of lines.
    fn parse(&self, piece: &Piece) -> (Outcome, u64) {
        let text = piece.text();
        let mut out = Converted::ending_at(piece.offset + text.len() as u64);
        let split = self.split(text, &mut out);
        out.last_entry = out.end.zip(split.texts.last()).map(|(end, last)| end - last.len() as u64);
        out.skips.unread = piece.long_line().or_else(|| stray_bytes::in_text(text));
        if self.is_utf16 && out.skips.unread.is_none() {
            out.skips.unread = stray_bytes::in_decoded_utf16(text);
        }
        let outcome = match self.pattern {
            Some(pattern) => self.convert_matches(pattern, &split, &mut out),
            None => self.convert_records(text, &split, &mut out),
        };
        self.converter.finish(&mut out);
        ((out, outcome), split.lines)
    }

    fn split<'t>(&self, text: &'t [u8], out: &mut Converted) -> Split<'t> {
        let mut split = Split::default();
        let mut finder = self.clock.map(TimeFinder::new);
        // Where the entry starts that the next line may continue.
        let mut open: Option<usize> = None;
        let mut start = 0;
        while start < text.len() {
            let end = self.line_ends.after_line(text, start);
            let line = &text[start..end];
            split.lines += 1;
            let time_pick = self.request.field_picks().len();
            let begins_entry = match finder.as_mut().map(|finder| finder.time_of(line)) {
                Some(LineTime::At(readings)) => {
                    split.times.extend(readings);
                    split.owners.resize(split.times.len(), split.texts.len() as u32);
                    true
                }
                Some(LineTime::Unreadable) => {
                    let cause = anyhow!("{} has a time of an unknown form; pass --time-format", quote(line));
                    out.skips.note_cell(time_pick, BadRow { place: split.lines, cause });
                    true
                }
                Some(LineTime::None) | None => false,
            };
            match (open, split.texts.last_mut()) {
                (Some(entry), Some(last)) if !begins_entry && start - entry < MAX_ENTRY_BYTES => {
                    *last = &text[entry..end];
                }
                _ => {
                    out.skips.has_cut_entry |= open.is_some() && !begins_entry;
                    out.skips.timeless +=
                        u64::from(!begins_entry && !matches!(line, [b'#' | b'\n' | b'\r', ..]));
                    open = begins_entry.then_some(start);
                    split.texts.push(line);
                    split.places.push(split.lines);
                }
            }
            start = end;
        }
        out.date_orders = finder.map(|finder| finder.ruled_out).unwrap_or_default();
        split
    }

    fn convert_records(&self, text: &[u8], split: &Split, out: &mut Converted) -> Result<(), BadRow> {
        let picked = self.members.of(&split.texts, &split.places, &mut out.skips);
        let cells: Vec<Vec<Cell>> = picked
            .iter()
            .map(|(contents, _)| contents.iter().map(|content| content.cell()).collect())
            .collect();
        let columns: Vec<Column> =
            cells.iter().map(|cells| Column::Cells(cells)).chain([Column::Times(&split.times, 1)]).collect();
        let owners: Vec<_> = picked
            .iter()
            .map(|(_, owners)| owners)
            .chain([&split.owners])
            .map(|owners| Some(&owners[..]))
            .collect();
        let mut batch =
            Batch::of_lists(split.texts.len(), &columns, &owners, Places::Each(&split.places), &split.texts);
        batch.joined = text;
        self.converter.convert(&batch, out)
    }

    fn convert_matches(&self, pattern: &Pattern, split: &Split, out: &mut Converted) -> Result<(), BadRow> {
        let (cells, owners) = pattern.cells_in(&split.texts, self.request.arity());
        let columns: Vec<Column> = cells.iter().map(|cells| Column::Cells(cells)).collect();
        let places: Vec<u64> = owners.iter().map(|&line| split.places[line as usize]).collect();
        let texts: Vec<&[u8]> = owners.iter().map(|&line| split.texts[line as usize]).collect();
        self.converter.convert(&Batch::of(&columns, Places::Each(&places), &texts), out)
    }
}
