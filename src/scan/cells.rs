//! From a batch to one field's keys. A cell that is no key is counted, and stops nothing.

use std::borrow::Cow;

use anyhow::Result;

use super::{Origin, Scanner};
use crate::keys::Columns;
use crate::keys::cell::{Cell, Column, Precision};
use crate::keys::formats::{BadRow, Batch, Converted, Places, Presence, Tally, half_line};
use crate::keys::read::key_rows::{Conversion, KeyRows};
use crate::keys::types::{End, TIMESTAMP};
use crate::logs::{addresses, uuids};

/// A field's cells in a batch.
pub struct Cells<'a> {
    borrowed: &'a [Column<'a>],
    /// In the place of those, for each column of the key.
    own: Vec<Vec<Cell<'a>>>,
    /// The row of each cell, unless every row has one.
    owners: Option<Cow<'a, [u32]>>,
}

impl<'a> Cells<'a> {
    /// `first` is the place of the field's first column in the batch, and `count` the number of its columns.
    pub fn of(origin: &Origin, first: usize, count: usize, batch: &Batch<'a>) -> Self {
        let found = |own, owners: Vec<u32>| Self { borrowed: &[], own, owners: Some(owners.into()) };
        let tokens = match origin {
            Origin::Key => return Self { borrowed: batch.columns, own: Vec::new(), owners: None },
            Origin::Columns(_) | Origin::Time => {
                let owners = batch.owners.get(first).copied().flatten().map(Cow::from);
                return Self { borrowed: &batch.columns[first..first + count], own: Vec::new(), owners };
            }
            Origin::Pattern(pattern) => {
                let (cells, owners) = pattern.cells_in(batch.texts, count);
                return found(cells, owners);
            }
            Origin::Addresses => addresses(batch.joined),
            Origin::Uuids => uuids(batch.joined),
        };
        let mut rows = 0;
        let mut end = 0;
        let owner_of = |&(place, _): &(usize, u128)| {
            while end <= place {
                end += batch.texts[rows].len();
                rows += 1;
            }
            rows as u32 - 1
        };
        let owners = tokens.iter().map(owner_of).collect();
        // Both types take 128 bits as they are.
        found(vec![tokens.into_iter().map(|(_, bits)| Cell::Uuid(bits)).collect()], owners)
    }

    pub fn columns(&self) -> Vec<Column<'_>> {
        let own = self.own.iter().map(|cells| Column::Cells(cells));
        let borrowed: &[Column] = self.borrowed;
        own.chain(borrowed.iter().copied()).collect()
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
        *self = Self { borrowed: &[], own: vec![cells], owners: Some(owners.into()) };
    }
}

/// A field's keys in one batch.
#[derive(Default)]
pub struct Found {
    /// With the nulls as its `skipped`. Its numbers may be times in nanoseconds.
    pub keys: Converted,
    /// If they were asked for, the rows of its numbers and of its whole keys.
    pub rows: [Vec<u32>; 2],
    pub others: Tally,
}

pub struct FieldReader {
    origin: Origin,
    first: usize,
    pub keys: KeyRows,
    /// The nanoseconds that this file's durations count, and that the field's do, if those differ.
    units: Option<[i128; 2]>,
}

impl FieldReader {
    /// `presences` are what the file has for all picks, if that is known.
    pub fn new(scanner: &Scanner, number: usize, columns: Columns, presences: &[Presence]) -> Result<Self> {
        let field = &scanner.fields[number];
        let first = scanner.first_column(number);
        let own_unit = match (&field.origin, presences.get(first)) {
            (Origin::Columns(_), Some(Presence::Column(facts))) => facts.unit,
            _ => None,
        };
        let packs_times = columns == Columns::of_one(TIMESTAMP);
        let conversion = Conversion::new(columns, field.epoch, field.skips_nulls, false)?;
        let units = own_unit.zip(field.learned.unit).filter(|(own, usual)| own != usual);
        Ok(Self {
            origin: field.origin.clone(),
            first,
            keys: KeyRows { conversion, end: End::Key, packs_times },
            units: units.map(|(own, usual)| [own.into(), usual.into()]),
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
        if let Some([own, usual]) = self.units {
            cells.respell(|cell| match cell {
                Cell::Integer(count) if count * own % usual == 0 => {
                    (Cell::Integer(count * own / usual), None)
                }
                Cell::Integer(count) => {
                    (Cell::Float((count * own) as f64 / usual as f64, Precision::Double), None)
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
        let mut found = Found::default();
        let count = columns[0].len();
        if columns.iter().any(|column| column.len() != count) {
            let cause = anyhow::anyhow!("a key of several columns cannot have lists; index each as a field");
            found.others.note(BadRow { place: batch.place(0), cause });
            return found;
        }
        let own = Batch::of(&columns, Places::From(0), &[]);
        let mut at = 0;
        let mut scratch = Vec::new();
        while at < count {
            let run = self.keys.convert_run(&own, at, &mut found.keys);
            if run == 0
                && let Err(BadRow { cause, .. }) =
                    self.keys.convert_row(&own, at, &mut scratch, &mut found.keys)
            {
                let row = cells.row_of(at);
                let is_unfinished =
                    batch.texts.get(row).is_some_and(|text| !matches!(text, [.., b'\n' | b'\r']));
                if is_unfinished && matches!(self.origin, Origin::Key | Origin::Columns(_)) {
                    out.skips.unread.get_or_insert_with(half_line);
                } else {
                    found.others.note(BadRow { place: batch.place(row), cause });
                }
            }
            if with_rows {
                for (rows, keys) in
                    found.rows.iter_mut().zip([found.keys.numbers.len(), found.keys.whole.len()])
                {
                    rows.extend((at..).take(keys - rows.len()).map(|cell| cells.row_of(cell) as u32));
                }
            }
            at += run.max(1);
        }
        found
    }
}
