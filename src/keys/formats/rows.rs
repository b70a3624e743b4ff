//! The way from a format's cells to whoever wants them.
//!
//! A format cuts its file into *pieces* that threads can take: row groups, or some thousand lines.
//! It hands each piece's cells in [`Batch`]es to a [`Converter`], and a [`Delivery`] then passes the
//! [`Converted`] pieces to a [`Sink`] in the file's order. So the keys, the warnings and the line
//! numbers do not depend on the number of threads.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::Result;

use super::flags::Topic;
use super::kind::Kind;
use super::request::{Part, Request};
use super::stretch::Stretch;
use super::tallies::{FieldKeys, Presence, Skips};
use crate::keys::cell::Column;
use crate::keys::range_batch::RangeBatch;
use crate::keys::set::Numbers;
use crate::keys::strings::Strings;
use crate::keys::types::Type;
use crate::logs::{DateOrders, Doubt};
use crate::source::Extent;

/// The picked columns of some consecutive rows.
pub struct Batch<'a> {
    pub columns: &'a [Column<'a>],
    pub places: Places<'a>,
    /// In a text file, each row as it stands there, with its line end.
    pub texts: &'a [&'a [u8]],
    rows: usize,
    /// For each column that has not just one cell in each row, the row of each cell. It may be empty.
    pub owners: &'a [Option<&'a [u32]>],
    /// If the rows are lines or entries, the text that they are parts of, and its offset in the file's.
    pub joined: &'a [u8],
    pub offset: u64,
    /// The rows that may have a cell which was not read.
    pub unsure: &'a [Unsure],
}

#[derive(Clone, Copy)]
pub struct Unsure {
    pub row: u32,
    pub column: usize,
    pub doubt: Doubt,
}

/// How a row meets the conditions of a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    Yes,
    /// It meets all that can be checked, and may meet that on this field.
    Unsure {
        field: usize,
        doubt: Doubt,
    },
    No,
}

/// A row that a search has kept.
#[derive(Clone, Copy)]
pub struct Match {
    /// Its line or row number.
    pub place: u64,
    pub fit: Fit,
    /// Of a line or an entry, in the file's text.
    pub offset: Option<u64>,
    /// Of an entry, in nanoseconds.
    pub time: Option<i64>,
}

/// The rows' line or row numbers, counted from the start of their piece.
#[derive(Clone, Copy)]
pub enum Places<'a> {
    From(u64),
    Each(&'a [u64]),
}

impl<'a> Batch<'a> {
    /// Each column has one cell in each row.
    pub fn of(columns: &'a [Column<'a>], places: Places<'a>, texts: &'a [&'a [u8]]) -> Self {
        Self::of_lists(columns[0].len(), columns, &[], places, texts)
    }

    pub fn of_lists(
        rows: usize,
        columns: &'a [Column<'a>],
        owners: &'a [Option<&'a [u32]>],
        places: Places<'a>,
        texts: &'a [&'a [u8]],
    ) -> Self {
        Self { columns, places, texts, rows, owners, joined: &[], offset: 0, unsure: &[] }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn place(&self, row: usize) -> u64 {
        match self.places {
            Places::From(first) => first + row as u64,
            Places::Each(places) => places[row],
        }
    }

    /// Where a row starts in `joined`.
    #[inline]
    pub fn start_of(&self, row: usize) -> usize {
        self.texts[row].as_ptr().addr() - self.joined.as_ptr().addr()
    }

    /// A row's text without its line end. Binary formats have none.
    pub fn text(&self, row: usize) -> &'a [u8] {
        let text = self.texts.get(row).copied().unwrap_or_default();
        let text = text.strip_suffix(b"\n").unwrap_or(text);
        text.strip_suffix(b"\r").unwrap_or(text)
    }
}

/// What one piece of a file has come to. Each converter fills only the fields that it needs.
#[derive(Default)]
pub struct Converted {
    /// Keys that are one 64-bit number, and the whole bytes of other keys.
    pub numbers: Vec<u64>,
    pub whole: Strings,
    pub ranges: RangeBatch,
    /// The rows that a search has kept, and but for a Parquet file their texts.
    pub matches: Vec<Match>,
    pub matched_texts: Strings,
    /// For an index, the keys of each field.
    pub fields: Vec<FieldKeys>,
    /// For an index, the rows and the cells that have been passed over.
    pub skips: Skips,
    /// If the piece is text.
    pub stretch: Option<Stretch>,
    /// The orders in which some date of these entries does not exist.
    pub date_orders: DateOrders,
    /// Nulls, and matches of a pattern that are no keys.
    pub skipped: u64,
    /// Of a Parquet file.
    pub row_group: Option<usize>,
    /// How many rows the piece will have, if that is known.
    pub expected_rows: usize,
    warnings: Vec<RowWarning>,
}

/// A row that has a second sound reading, which would give other keys.
struct RowWarning {
    place: u64,
    /// Each topic is mentioned once for a file.
    topic: &'static str,
    message: String,
}

/// A row that cannot be read.
pub struct BadRow {
    pub place: u64,
    pub cause: anyhow::Error,
}

impl Converted {
    pub fn expecting(rows: usize, row_group: Option<usize>) -> Self {
        Self { expected_rows: rows, row_group, ..Self::default() }
    }

    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.warnings.iter().map(|warning| warning.message.as_str())
    }

    /// Notes a warning, unless the piece has one on this topic already.
    pub fn warn_with(&mut self, place: u64, topic: &'static str, message: impl FnOnce() -> String) {
        if !self.warnings.iter().any(|warning| std::ptr::eq(warning.topic, topic) || warning.topic == topic) {
            self.warnings.push(RowWarning { place, topic, message: message() });
        }
    }

    pub fn warn(&mut self, place: u64, message: &'static str) {
        self.warn_with(place, message, || message.into());
    }
}

/// Whole lines at the start of a text that a converter has dealt with by itself.
#[derive(Clone, Copy, Default)]
pub struct Taken {
    pub bytes: usize,
    pub lines: usize,
}

/// Turns cells into keys, ranges or matches. All threads share one.
pub trait Converter: Send + Sync {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow>;

    /// May take the first lines of `text` at full speed, where they are nothing but plain integers.
    fn plain_lines(&self, _text: &[u8], _out: &mut Converted) -> Taken {
        Taken::default()
    }

    /// Comes last for a piece of text, on the thread that has converted it.
    fn finish(&self, _out: &mut Converted) {}
}

/// Takes a file's pieces in their order, on the thread that reads.
pub trait Sink {
    /// Comes first, once it is known what the file is.
    fn opened(&mut self, _kind: Kind) {}

    /// Gives the uncompressed bytes of a Parquet file, from which other columns can be read later.
    fn stored(&mut self, _file: &Extent) {}

    /// Comes before the first row, with each picked column's own key type if it has one.
    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>>;

    /// Tells the `names` of the file's columns, and what it has for each of an index's picks. A format
    /// that knows this only from its rows tells it last.
    fn describe(&mut self, _names: Vec<String>, _picks: Vec<Presence>) {}

    /// May end the reading, if it has seen enough.
    fn take(&mut self, piece: Converted) -> Result<ControlFlow<()>>;

    /// Takes keys of a binary file that need no conversion. The file has `total`, if that is known.
    fn take_numbers(&mut self, numbers: Numbers, total: Option<u64>) -> Result<()>;

    /// Comes before a wait for more input.
    fn pause(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A piece, and the row at which its conversion stopped if one was refused.
pub type Outcome = (Converted, Result<(), BadRow>);

/// Passes pieces to a sink, and turns their warnings and refusals into messages with absolute places.
pub struct Delivery<'a> {
    pub sink: &'a mut dyn Sink,
    pub converter: Arc<dyn Converter>,
    pub request: &'a Request<'a>,
    /// What places count: "line", "row" or "key".
    unit: &'static str,
    mentioned: Vec<&'static str>,
}

impl<'a> Delivery<'a> {
    pub fn begin(
        sink: &'a mut dyn Sink,
        own_types: &[Option<Type>],
        request: &'a Request<'a>,
        unit: &'static str,
    ) -> Result<Self> {
        let converter = sink.begin(own_types)?;
        Ok(Self { sink, converter, request, unit, mentioned: Vec::new() })
    }

    /// `before` lines or rows came before the piece.
    pub fn pass(&mut self, (mut piece, outcome): Outcome, before: u64) -> Result<ControlFlow<()>> {
        let last = outcome.as_ref().err().map_or(u64::MAX, |refusal| refusal.place);
        piece.warnings.sort_by_key(|warning| (warning.place, warning.topic));
        for RowWarning { place, topic, message } in piece.warnings.drain(..) {
            if place <= last && !self.mentioned.contains(&topic) {
                self.mentioned.push(topic);
                self.request
                    .warn_of(Topic::Row(topic), &format!("{}: {message}", self.place(before + place)));
            }
        }
        piece.matches.iter_mut().for_each(|found| found.place += before);
        if let Some(stretch) = &mut piece.stretch {
            stretch.lines += before;
            stretch.last_entry.iter_mut().for_each(|last| last.lines += before);
        }
        let placed =
            |BadRow { place, cause }| BadRow { place, cause: cause.context(self.place(before + place)) };
        let Skips { rows, cells, .. } = &mut piece.skips;
        for tally in piece
            .fields
            .iter_mut()
            .flat_map(|keys| [&mut keys.others, &mut keys.unsure])
            .chain(cells)
            .chain([rows])
        {
            tally.first = tally.first.take().map(placed);
        }
        let outcome = outcome.map_err(|refusal| placed(refusal).cause);
        let flow = self.sink.take(piece)?;
        outcome.map(|()| flow)
    }

    /// An index of an older format does not know the lines of the text that is skipped.
    fn place(&self, number: u64) -> String {
        match self.request.part {
            Part::Spans([first, ..]) if first.lines_before.is_none() => {
                format!("a line after byte {}", first.offsets.start)
            }
            _ => format!("{} {number}", self.unit),
        }
    }
}
