//! From a batch to one field's keys. A cell that is no key is counted, and stops nothing.

use std::borrow::Cow;

use anyhow::Result;

use super::{Origin, Scanner};
use crate::keys::Columns;
use crate::keys::cell::{Cell, Column, Precision, tidy};
use crate::keys::formats::{BadRow, Batch, Converted, Places, Presence, Tally, TimeSpelling, half_line};
use crate::keys::read::key_rows::{Conversion, KeyRows};
use crate::keys::types::timestamp_spelling::in_each_order;
use crate::keys::types::{End, TIMESTAMP};
use crate::logs::Doubt;

/// A field's cells in a batch.
pub struct Cells<'a> {
    borrowed: &'a [Column<'a>],
    /// In the place of those, for each column of the key.
    made: Vec<Vec<Cell<'a>>>,
    /// The row of each cell, unless every row has one.
    owners: Option<Cow<'a, [u32]>>,
}

impl<'a> Cells<'a> {
    /// `first` is the place of the field's first column in the batch, and `count` the number of its columns.
    pub fn of(origin: &Origin, first: usize, count: usize, batch: &Batch<'a>) -> Self {
        match origin {
            Origin::Key => Self { borrowed: batch.columns, made: Vec::new(), owners: None },
            Origin::Columns(_) | Origin::Time => {
                let owners = batch.owners.get(first).copied().flatten().map(Cow::from);
                Self { borrowed: &batch.columns[first..first + count], made: Vec::new(), owners }
            }
            Origin::Pattern(pattern) => {
                let (made, owners) = pattern.cells_in(batch.texts, count);
                Self { borrowed: &[], made, owners: Some(owners.into()) }
            }
            // These keys are found in the text itself, and never become cells.
            Origin::Addresses | Origin::Uuids | Origin::Words => {
                Self { borrowed: &[], made: vec![Vec::new()], owners: None }
            }
        }
    }

    pub fn columns(&self) -> Vec<Column<'_>> {
        let made = self.made.iter().map(|cells| Column::Cells(cells));
        let borrowed: &[Column] = self.borrowed;
        made.chain(borrowed.iter().copied()).collect()
    }

    fn row_of(&self, cell: usize) -> usize {
        self.owners.as_ref().map_or(cell, |owners| owners[cell] as usize)
    }

    /// Puts the one or two cells that `readings` makes of each in the place of its one column.
    fn respell(&mut self, readings: impl Fn(Cell<'a>) -> (Cell<'a>, Option<Cell<'a>>)) {
        let [column] = *self.borrowed else { return };
        let mut cells = Vec::new();
        let mut owners = Vec::new();
        for at in 0..column.len() {
            let (first, second) = readings(column.cell(at));
            cells.extend([first].into_iter().chain(second));
            owners.resize(cells.len(), self.row_of(at) as u32);
        }
        *self = Self { borrowed: &[], made: vec![cells], owners: Some(owners.into()) };
    }
}

/// A field's keys in one batch.
#[derive(Default)]
pub struct Found {
    /// With the nulls as its `skipped`. Its numbers may be times in nanoseconds.
    pub keys: Converted,
    /// If they were asked for, the rows of its numbers and of its whole keys.
    pub rows: [Vec<u32>; 2],
    /// The cells that are no keys, and their rows.
    pub others: Tally,
    pub bad_rows: Vec<u32>,
    /// The rows that may have a key which was not read.
    pub unsure: Vec<(u32, Doubt)>,
}

pub struct FieldReader {
    pub origin: Origin,
    /// The place of its first column in a batch.
    pub first: usize,
    pub keys: KeyRows,
    /// The nanoseconds that this file's durations count, and that the field's do, if those differ.
    units: Option<[i128; 2]>,
}

impl FieldReader {
    /// `presences` are what the file has for all picks, if that is known.
    pub fn new(scanner: &Scanner, number: usize, columns: Columns, presences: &[Presence]) -> Result<Self> {
        let field = &scanner.fields[number];
        let first = scanner.first_column(number);
        let file_unit = match (&field.origin, presences.get(first)) {
            (Origin::Columns(_), Some(Presence::Column(facts))) => facts.unit,
            _ => None,
        };
        let packs_times = columns == Columns::of_one(TIMESTAMP);
        let formats = Some(&scanner.source.times.formats).filter(|_| columns.types().contains(&TIMESTAMP));
        let times = TimeSpelling { epoch: field.epoch, formats: formats.cloned().unwrap_or_default() };
        let conversion = Conversion::new(columns, times, field.skips_nulls, false)?;
        let units = file_unit.zip(field.learned.unit).filter(|(unit, usual)| unit != usual);
        Ok(Self {
            origin: field.origin.clone(),
            first,
            keys: KeyRows { conversion, end: End::Key, packs_times },
            units: units.map(|(unit, usual)| [unit.into(), usual.into()]),
        })
    }

    /// The field's cells, with the differences between files taken out.
    fn cells<'a>(&self, batch: &Batch<'a>, out: &mut Converted) -> Cells<'a> {
        let conversion = &self.keys.conversion;
        let key_type = conversion.columns.last();
        let mut cells = Cells::of(&self.origin, self.first, conversion.columns.types().len(), batch);
        let first_value = match cells.borrowed {
            [Column::Cells(cells)] => cells.iter().find(|cell| **cell != Cell::Null).copied(),
            _ => None,
        };
        // A narrow float is also the wider one that it prints as.
        let as_printed = |cell| match key_type.second_reading(cell, &mut [0; 16]) {
            Some(Cell::Float(value, precision)) if matches!(cell, Cell::Float(..)) => {
                Some(Cell::Float(value, precision))
            }
            _ => None,
        };
        if let Some([unit, usual]) = self.units {
            cells.respell(|cell| match cell {
                Cell::Integer(count) if count * unit % usual == 0 => {
                    (Cell::Integer(count * unit / usual), None)
                }
                Cell::Integer(count) => {
                    (Cell::Float((count * unit) as f64 / usual as f64, Precision::Double), None)
                }
                other => (other, None),
            });
        } else if first_value.and_then(as_printed).is_some() {
            cells.respell(|cell| (cell, as_printed(cell)));
        } else if cells.owners.is_none() {
            conversion.note_warnings(&Batch::of(cells.borrowed, batch.places, batch.texts), out);
        }
        cells
    }

    /// Warnings and skips go to `out`.
    pub fn read(&self, batch: &Batch, with_rows: bool, out: &mut Converted) -> Found {
        let cells = self.cells(batch, out);
        let columns = cells.columns();
        let mut found = Found { unsure: self.unsure_rows(batch).collect(), ..Found::default() };
        let count = columns[0].len();
        if columns.iter().any(|column| column.len() != count) {
            let cause = anyhow::anyhow!("a key of several columns cannot have lists; index each as a field");
            found.others.note(BadRow { place: batch.place(0), cause });
            found.bad_rows.extend(0..batch.rows() as u32);
            return found;
        }
        let values = Batch::of(&columns, Places::From(0), &[]);
        let mut at = 0;
        let mut scratch = Vec::new();
        while at < count {
            let run = self.keys.convert_run(&values, at, &mut found.keys);
            if run == 0
                && let Err(BadRow { cause, .. }) =
                    self.keys.convert_row(&values, at, &mut scratch, &mut found.keys)
                && !self.add_in_each_order(&values, at, &mut found.keys)
            {
                self.note_bad_cell(
                    batch,
                    cells.row_of(at),
                    columns[columns.len() - 1].cell(at),
                    cause,
                    &mut found,
                    out,
                );
            }
            if with_rows {
                for (rows, keys) in
                    found.rows.iter_mut().zip([found.keys.numbers.len(), found.keys.whole.len()])
                {
                    // The cells of a run have a key each, and any other cell has all the new ones.
                    let owners = (at..at + run).chain(std::iter::repeat(at));
                    rows.extend(owners.take(keys - rows.len()).map(|cell| cells.row_of(cell) as u32));
                }
            }
            at += run.max(1);
        }
        found
    }

    /// The rows in which the reader could not tell whether the field has a value.
    pub fn unsure_rows(&self, batch: &Batch) -> impl Iterator<Item = (u32, Doubt)> {
        let columns = match self.origin {
            Origin::Columns(_) | Origin::Time => {
                self.first..self.first + self.keys.conversion.columns.types().len()
            }
            _ => 0..0,
        };
        batch
            .unsure
            .iter()
            .filter(move |unsure| columns.contains(&unsure.column))
            .map(|unsure| (unsure.row, unsure.doubt))
    }

    /// Adds the keys of a date such as `01.03.2024` in each order in which it exists. Returns whether there is one.
    fn add_in_each_order(&self, values: &Batch, row: usize, keys: &mut Converted) -> bool {
        let mut cells: Vec<Cell> = values.columns.iter().map(|column| column.cell(row)).collect();
        let (Some(Cell::Text(text)), true) = (cells.pop(), self.keys.conversion.columns.last() == TIMESTAMP)
        else {
            return false;
        };
        let before = keys.whole.len();
        for date in in_each_order(tidy(text)) {
            let mut whole = Vec::new();
            if self
                .keys
                .conversion
                .columns
                .encode(&cells, Cell::Text(date.as_bytes()), End::Key, &mut whole)
                .is_ok()
            {
                keys.whole.push(&whole);
            }
        }
        keys.whole.len() > before
    }

    #[cold]
    fn note_bad_cell(
        &self,
        batch: &Batch,
        row: usize,
        cell: Cell,
        cause: anyhow::Error,
        found: &mut Found,
        out: &mut Converted,
    ) {
        let is_column = matches!(self.origin, Origin::Key | Origin::Columns(_));
        let is_unfinished =
            batch.texts.get(row).is_some_and(|text| !matches!(text, [.., b'\n' | b'\r' | b'}']));
        if is_unfinished && is_column {
            out.skips.unread.get_or_insert_with(half_line);
            return;
        }
        found.others.note(BadRow { place: batch.place(row), cause });
        found.bad_rows.push(row as u32);
        // In a log, `anonymous` is no number, and `42ms` may be the one that is asked for.
        let could_be_key = matches!(cell, Cell::Text([b'0'..=b'9', ..]) | Cell::Numeral(_));
        if is_column && could_be_key && !batch.joined.is_empty() {
            found.unsure.push((row as u32, Doubt::OddValue));
        }
    }
}
