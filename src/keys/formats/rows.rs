//! The way from a format's cells to whoever wants them.
//!
//! A format cuts its file into *pieces* that threads can take: row groups, or some thousand lines.
//! It hands each piece's cells in [`Batch`]es to a [`Converter`], and a [`Delivery`] then passes the
//! [`Converted`] pieces to a [`Sink`] in the file's order. So the keys, the warnings and the line
//! numbers do not depend on the number of threads.

use std::sync::Arc;

use anyhow::Result;

use super::request::{MAX_PICKS, Request};
use crate::keys::cell::{Cell, Column};
use crate::keys::range_batch::RangeBatch;
use crate::keys::set::Keys;
use crate::keys::strings::Strings;
use crate::keys::types::Type;

/// Rows of text that are converted at a time.
const BATCH_ROWS: usize = 512;

/// The picked columns of some consecutive rows.
pub struct Batch<'a> {
    pub columns: &'a [Column<'a>],
    pub places: Places<'a>,
    /// In a text file, each row as it stands there, with its line end.
    pub texts: &'a [&'a [u8]],
}

/// The rows' line or row numbers, counted from the start of their piece.
#[derive(Clone, Copy)]
pub enum Places<'a> {
    From(u64),
    Each(&'a [u64]),
}

impl<'a> Batch<'a> {
    pub fn rows(&self) -> usize {
        self.columns[0].len()
    }

    pub fn place(&self, row: usize) -> u64 {
        match self.places {
            Places::From(first) => first + row as u64,
            Places::Each(places) => places[row],
        }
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
    /// The places of rows that match a search, and their texts.
    pub matches: Vec<u64>,
    pub matched_texts: Strings,
    /// Nulls, and matches of a pattern that are no keys.
    pub skipped: u64,
    /// Of a Parquet file.
    pub row_group: Option<usize>,
    /// How many rows the piece will have, if that is known.
    pub expected_rows: usize,
    doubts: Vec<Doubt>,
}

/// A row that has a second sound reading, which would give other keys.
struct Doubt {
    place: u64,
    /// Each topic is mentioned once for a file.
    topic: &'static str,
    message: String,
}

/// A row that cannot be read.
pub struct Refusal {
    pub place: u64,
    pub cause: anyhow::Error,
}

impl Converted {
    pub fn expecting(rows: usize, row_group: Option<usize>) -> Self {
        Self { expected_rows: rows, row_group, ..Self::default() }
    }

    pub fn doubts(&self) -> impl Iterator<Item = &str> {
        self.doubts.iter().map(|doubt| doubt.message.as_str())
    }

    /// Notes a warning, unless the piece has one on this topic already.
    pub fn doubt_with(&mut self, place: u64, topic: &'static str, message: impl FnOnce() -> String) {
        if !self.doubts.iter().any(|doubt| std::ptr::eq(doubt.topic, topic) || doubt.topic == topic) {
            self.doubts.push(Doubt { place, topic, message: message() });
        }
    }

    pub fn doubt(&mut self, place: u64, message: &'static str) {
        self.doubt_with(place, message, || message.into());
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
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), Refusal>;

    /// May take the first lines of `text` at full speed, where they are nothing but plain integers.
    fn plain_lines(&self, _text: &[u8], _out: &mut Converted) -> Taken {
        Taken::default()
    }

    /// Comes last for a piece of text, on the thread that has converted it.
    fn finish(&self, _out: &mut Converted) {}
}

/// Takes a file's pieces in their order, on the thread that reads.
pub trait Sink {
    /// Comes before the first row, with each picked column's own key type if it has one.
    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>>;

    fn take(&mut self, piece: Converted) -> Result<()>;

    /// Takes keys of a binary file that need no conversion. The file has `total`, if that is known.
    fn take_numbers(&mut self, numbers: Keys, total: Option<u64>) -> Result<()>;

    /// Comes before a wait for more input.
    fn pause(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A piece, and the row at which its conversion stopped if one was refused.
pub type Outcome = (Converted, Result<(), Refusal>);

/// Passes pieces to a sink, and turns their doubts and refusals into messages with absolute places.
pub struct Delivery<'a> {
    pub sink: &'a mut dyn Sink,
    pub converter: Arc<dyn Converter>,
    request: &'a Request<'a>,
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
    pub fn pass(&mut self, (mut piece, outcome): Outcome, before: u64) -> Result<()> {
        let last = outcome.as_ref().err().map_or(u64::MAX, |refusal| refusal.place);
        piece.doubts.sort_by_key(|doubt| (doubt.place, doubt.topic));
        for Doubt { place, topic, message } in piece.doubts.drain(..) {
            if place <= last && !self.mentioned.contains(&topic) {
                self.mentioned.push(topic);
                self.request.warn(&format!("{} {}: {message}", self.unit, before + place));
            }
        }
        piece.matches.iter_mut().for_each(|place| *place += before);
        self.sink.take(piece)?;
        outcome.map_err(|Refusal { place, cause }| cause.context(format!("{} {}", self.unit, before + place)))
    }
}

/// Gathers the rows of a piece of text into batches.
pub struct Batcher<'a> {
    converter: &'a dyn Converter,
    pub out: Converted,
    columns: [Vec<Cell<'a>>; MAX_PICKS],
    width: usize,
    places: Vec<u64>,
    texts: Vec<&'a [u8]>,
}

impl<'a> Batcher<'a> {
    pub fn new(converter: &'a dyn Converter) -> Self {
        let (places, texts) = (Vec::new(), Vec::new());
        Self { converter, out: Converted::default(), columns: Default::default(), width: 0, places, texts }
    }

    #[inline(always)]
    pub fn push(&mut self, cells: &[Cell<'a>], text: &'a [u8], place: u64) -> Result<(), Refusal> {
        if cells.len() != self.width || self.places.len() == BATCH_ROWS {
            self.flush()?;
            self.width = cells.len();
        }
        self.columns.iter_mut().zip(cells).for_each(|(column, &cell)| column.push(cell));
        self.places.push(place);
        self.texts.push(text);
        Ok(())
    }

    /// For a row whose cells had to be unescaped, and so do not live as long as the text.
    pub fn push_now(&mut self, cells: &[Cell], text: &[u8], place: u64) -> Result<(), Refusal> {
        self.flush()?;
        let columns: Vec<Column> = cells.chunks(1).map(Column::Cells).collect();
        self.converter
            .convert(&Batch { columns: &columns, places: Places::From(place), texts: &[text] }, &mut self.out)
    }

    /// See [`Converter::plain_lines`].
    pub fn plain_lines(&mut self, text: &[u8]) -> Result<Taken, Refusal> {
        self.flush()?;
        Ok(self.converter.plain_lines(text, &mut self.out))
    }

    fn flush(&mut self) -> Result<(), Refusal> {
        if self.places.is_empty() {
            return Ok(());
        }
        let columns = self.columns.each_ref().map(|cells| Column::Cells(cells));
        let batch =
            Batch { columns: &columns[..self.width], places: Places::Each(&self.places), texts: &self.texts };
        let outcome = self.converter.convert(&batch, &mut self.out);
        self.columns.iter_mut().for_each(Vec::clear);
        self.places.clear();
        self.texts.clear();
        outcome
    }

    /// `parsed` is how the parser has ended. A row before that which is refused comes first.
    pub fn finish(mut self, parsed: Result<(), Refusal>) -> Outcome {
        let outcome = self.flush().and(parsed);
        self.converter.finish(&mut self.out);
        (self.out, outcome)
    }
}
