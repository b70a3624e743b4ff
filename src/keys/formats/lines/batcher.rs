//! From single rows of text to batches.

use crate::keys::cell::{Cell, Column};
use crate::keys::formats::rows::{BadRow, Batch, Converted, Converter, Outcome, Places, Taken};

/// Rows of text that are converted at a time.
const BATCH_ROWS: usize = 512;

/// Gathers the rows of a piece of text into batches.
pub struct Batcher<'a> {
    converter: &'a dyn Converter,
    pub out: Converted,
    columns: Vec<Vec<Cell<'a>>>,
    places: Vec<u64>,
    texts: Vec<&'a [u8]>,
}

impl<'a> Batcher<'a> {
    pub fn new(converter: &'a dyn Converter) -> Self {
        let places = Vec::new();
        let texts = Vec::new();
        Self { converter, out: Converted::default(), columns: Vec::new(), places, texts }
    }

    #[inline(always)]
    pub fn push(&mut self, cells: &[Cell<'a>], text: &'a [u8], place: u64) -> Result<(), BadRow> {
        if cells.len() != self.columns.len() || self.places.len() == BATCH_ROWS {
            self.flush()?;
            self.columns.resize_with(cells.len(), Vec::new);
        }
        self.columns.iter_mut().zip(cells).for_each(|(column, &cell)| column.push(cell));
        self.places.push(place);
        self.texts.push(text);
        Ok(())
    }

    /// For a row whose cells had to be unescaped, and so do not live as long as the text.
    pub fn push_now(&mut self, cells: &[Cell], text: &[u8], place: u64) -> Result<(), BadRow> {
        self.flush()?;
        let columns: Vec<Column> = cells.chunks(1).map(Column::Cells).collect();
        self.converter.convert(&Batch::of(&columns, Places::From(place), &[text]), &mut self.out)
    }

    /// For a row that has any number of cells for each pick.
    pub fn push_lists(&mut self, lists: &[Vec<Cell>], text: &[u8], place: u64) -> Result<(), BadRow> {
        self.flush()?;
        let zeros = vec![0; lists.iter().map(Vec::len).max().unwrap_or(0)];
        let columns: Vec<Column> = lists.iter().map(|cells| Column::Cells(cells)).collect();
        let owners: Vec<_> = lists.iter().map(|cells| Some(&zeros[..cells.len()])).collect();
        self.converter
            .convert(&Batch::of_lists(1, &columns, &owners, Places::From(place), &[text]), &mut self.out)
    }

    /// See [`Converter::plain_lines`].
    pub fn plain_lines(&mut self, text: &[u8]) -> Result<Taken, BadRow> {
        self.flush()?;
        Ok(self.converter.plain_lines(text, &mut self.out))
    }

    fn flush(&mut self) -> Result<(), BadRow> {
        if self.places.is_empty() {
            return Ok(());
        }
        let columns: Vec<Column> = self.columns.iter().map(|cells| Column::Cells(cells)).collect();
        let batch = Batch::of(&columns, Places::Each(&self.places), &self.texts);
        let outcome = self.converter.convert(&batch, &mut self.out);
        self.columns.iter_mut().for_each(Vec::clear);
        self.places.clear();
        self.texts.clear();
        outcome
    }

    /// `parsed` is how the parser has ended. A row before that which is refused comes first.
    pub fn finish(mut self, parsed: Result<(), BadRow>) -> Outcome {
        let outcome = self.flush().and(parsed);
        self.converter.finish(&mut self.out);
        (self.out, outcome)
    }
}
