//! Text that is searched for its keys, such as logs. Its rows are lines, or [entries](crate::logs::entries).
//!
//! [`Pieces`] cuts the text between rows, and each piece becomes one batch on some thread. Its columns are
//! the picked [`members`] and then the time. Other keys are found in its text, by a [`Pattern`] or by
//! [`logs`](crate::logs).

mod members;
mod pattern;
mod stray_bytes;

use anyhow::{Result, ensure};
use rayon::prelude::*;

use self::members::Members;
pub use self::pattern::Pattern;
use super::request::{Part, Records, Request};
use super::rows::{BadRow, Batch, Converted, Converter, Delivery, Outcome, Places, Sink, Unsure};
use super::stretch::{LastEntry, Stretch, joined_span};
use crate::keys::cell::{Cell, Column};
use crate::logs::entries::{Split, Splitter};
use crate::logs::pieces::{Piece, Pieces};
use crate::source::decoded::Text;
use crate::source::input::{Input, UTF8_MARK};

const PIECE_BYTES: usize = if cfg!(test) { 24 } else { 1 << 18 };

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let clock = if let Records::Entries(clock) = request.records { Some(clock) } else { None };
    let pattern = request.source.pattern.as_ref().filter(|_| request.survey.is_none());
    ensure!(
        pattern.is_none_or(|pattern| pattern.has_groups_for(request.arity())),
        "the key has {} columns; give --pattern a group in parentheses for each",
        request.arity()
    );
    let mut no_text = stray_bytes::in_head(&input, request);
    let is_utf16 = input.utf16().is_some();
    let members = Members::new(&input, request);
    let head = match input.encoding(request.source.encoding) {
        Some(encoding) => encoding.decode(&input.head).0.as_bytes().to_vec(),
        None => input.head.strip_prefix(UTF8_MARK).unwrap_or(&input.head).to_vec(),
    };
    let mut text = Text::of(input, request.source.encoding, request.trail());
    let splitter = Splitter::new(clock, &head, text.offset);
    let spans = match request.part {
        Part::Spans(spans) => {
            text.keep_to(spans);
            spans.iter().map(Some).collect()
        }
        _ => vec![None],
    };
    let piece_bytes = request.survey.map_or(PIECE_BYTES, |survey| survey.piece_bytes.min(PIECE_BYTES));
    let mut pieces = Pieces::new(text, &splitter, piece_bytes);

    let mut delivery = Delivery::begin(sink, &vec![None; request.arity()], request, "line")?;
    let converter = delivery.converter.clone();
    let parser =
        Parser { splitter: &splitter, is_utf16, pattern, members: &members, request, converter: &*converter };
    'spans: for span in spans {
        span.map(|span| pieces.go_to(span)).transpose()?;
        let mut lines = span.and_then(|span| span.lines_before).unwrap_or(0);
        let mut header = span.and_then(|span| span.header.clone());
        let mut wave = pieces.next_wave()?;
        while !wave.is_empty() {
            let headed: Vec<Headed> =
                wave.iter().map(|piece| Headed::of(piece, &members, &mut header)).collect();
            let parse = || headed.par_iter().map(|piece| parser.parse(piece)).collect::<Vec<_>>();
            let (ahead, parsed) = match pieces.may_read_ahead() {
                true => rayon::join(|| Some(pieces.next_wave()), parse),
                false => (None, parse()),
            };
            for mut outcome in parsed {
                outcome.0.skips.unread = no_text.take().or(outcome.0.skips.unread);
                let passed = outcome.0.stretch.as_ref().map_or(0, |stretch| stretch.lines);
                if delivery.pass(outcome, lines)?.is_break() {
                    break 'spans;
                }
                lines += passed;
            }
            delivery.sink.pause()?;
            pieces.reuse(wave);
            wave = ahead.unwrap_or_else(|| pieces.next_wave())?;
        }
    }
    members.describe(sink);
    Ok(())
}

/// A piece with the `#Fields` lines that hold in it.
struct Headed<'p> {
    piece: &'p Piece,
    before: Option<Vec<u8>>,
    inside: Vec<(usize, &'p [u8])>,
}

impl<'p> Headed<'p> {
    /// `header` is the last before the piece, and becomes the last before the next.
    fn of(piece: &'p Piece, members: &Members, header: &mut Option<Vec<u8>>) -> Self {
        let headed = Self { piece, before: header.clone(), inside: members.headers_in(piece.text()) };
        *header = headed.inside.last().map(|(_, line)| line.to_vec()).or(header.take());
        headed
    }

    /// The one that holds where `part` of the piece starts.
    fn header_at(&self, part: &[u8]) -> Option<&[u8]> {
        let place = part.as_ptr().addr() - self.piece.text().as_ptr().addr();
        let passed = &self.inside[..self.inside.partition_point(|(start, _)| *start <= place)];
        passed.last().map(|(_, line)| *line).or(self.before.as_deref())
    }
}

struct Parser<'a> {
    splitter: &'a Splitter<'a>,
    is_utf16: bool,
    /// Each of its matches is to be a row.
    pattern: Option<&'a Pattern>,
    members: &'a Members<'a>,
    request: &'a Request<'a>,
    converter: &'a dyn Converter,
}

impl Parser<'_> {
    fn parse(&self, headed: &Headed) -> Outcome {
        let text = headed.piece.text();
        let split = self.split(headed.piece);
        let mut out = Converted::default();
        out.stretch = Some(self.stretch_of(headed, &split));
        out.date_orders = split.ruled_out;
        out.skips.unread = headed.piece.long_line().or_else(|| stray_bytes::in_text(text));
        if self.is_utf16 && out.skips.unread.is_none() {
            out.skips.unread = stray_bytes::in_decoded_utf16(text);
        }
        let outcome = match self.pattern {
            Some(pattern) => self.convert_matches(pattern, &split, &mut out),
            None => self.convert_entries(headed, &split, &mut out),
        };
        self.converter.finish(&mut out);
        (out, outcome)
    }

    /// All entries of a piece, or those that the sieve leaves.
    fn split<'p>(&self, piece: &'p Piece) -> Split<'p> {
        let text = piece.text();
        let mut split = Split::default();
        let mut finder = self.splitter.finder();
        let Some((sieve, survey)) = self.request.survey.and_then(|survey| Some((survey.sieve?, survey)))
        else {
            self.splitter.split(text, piece.offset, &mut split, &mut finder);
            return split;
        };
        let mut passed = 0;
        for stretch in
            sieve.stretches(text, self.splitter, &mut finder).into_iter().chain(Some(text.len()..text.len()))
        {
            if survey.counts_lines {
                split.lines += self.splitter.line_ends.count(&text[passed..stretch.start]);
            }
            passed = stretch.end;
            self.splitter.split(
                &text[stretch.clone()],
                piece.offset + stretch.start as u64,
                &mut split,
                &mut finder,
            );
        }
        split
    }

    fn stretch_of(&self, headed: &Headed, split: &Split) -> Stretch {
        let (text, start) = (headed.piece.text(), headed.piece.offset);
        let mut stretch =
            Stretch { offsets: start..start + text.len() as u64, lines: split.lines, ..Stretch::default() };
        if self.request.trail().is_none() {
            return stretch;
        }
        let last_start = split.texts.last().map_or(0, |last| last.as_ptr().addr() - text.as_ptr().addr());
        let checksum = crc32fast::hash(&text[..last_start]);
        let lines = split.places.last().map_or(0, |place| place - 1);
        stretch.last_entry = Some(LastEntry { offset: start + last_start as u64, lines, checksum });
        let mut hasher = crc32fast::Hasher::new_with_initial(checksum);
        hasher.update(&text[last_start..]);
        stretch.checksum = hasher.finalize();
        stretch.entries = split.texts.len() as u64;
        for (at, &time) in split.times.iter().enumerate() {
            let is_further = at > 0 && split.owners[at - 1] == split.owners[at];
            let span = &mut stretch.times[usize::from(is_further)];
            *span = joined_span(*span, Some([time; 2]));
        }
        stretch.headers =
            headed.inside.iter().map(|&(at, line)| (start + at as u64, line.to_vec())).collect();
        stretch
    }

    fn convert_entries(&self, headed: &Headed, split: &Split, out: &mut Converted) -> Result<(), BadRow> {
        let mut picked = self.members.of(&split.texts, |part| headed.header_at(part));
        let column = picked.columns.len();
        picked.unsure.extend(split.unsure.iter().map(|&(row, doubt)| Unsure { row, column, doubt }));
        let cells: Vec<Vec<Cell>> = picked
            .columns
            .iter()
            .map(|(contents, _)| contents.iter().map(|content| content.cell()).collect())
            .collect();
        let columns: Vec<Column> =
            cells.iter().map(|cells| Column::Cells(cells)).chain([Column::Times(&split.times, 1)]).collect();
        let owners = picked.columns.iter().map(|(_, owners)| owners).chain([&split.owners]);
        let owners: Vec<_> = owners.map(|owners| Some(&owners[..])).collect();
        let mut batch =
            Batch::of_lists(split.texts.len(), &columns, &owners, Places::Each(&split.places), &split.texts);
        batch.joined = headed.piece.text();
        batch.offset = headed.piece.offset;
        batch.unsure = &picked.unsure;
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
