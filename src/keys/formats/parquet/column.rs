//! Decoding one column of one row group, some thousand rows at a time.

use anyhow::{Context, Result};
use parquet::column::reader::ColumnReader;
use parquet::data_type::{ByteArray, FixedLenByteArray, Int96};

use super::calendar;
use super::file::{ParquetFile, guarded};
use super::footer::DAMAGED;
use super::lending::Lender;
use super::meaning::{Meaning, of_int96, spelled_decimal};
use crate::keys::cell::{Cell, Column};

/// The values that were decoded last, without their nulls. Only those of the column's type are in use.
#[derive(Default)]
struct Values {
    booleans: Vec<bool>,
    narrow: Vec<i32>,
    integers: Vec<i64>,
    old_times: Vec<Int96>,
    singles: Vec<f32>,
    doubles: Vec<f64>,
    strings: Vec<ByteArray>,
    fixed: Vec<FixedLenByteArray>,
    decimals: Vec<String>,
}

pub struct Decoder {
    reader: ColumnReader,
    /// `None` for booleans and intervals.
    meaning: Option<Meaning>,
    /// The definition level of a value that is not null.
    pub present: i16,
    /// For each value or null, how much of its path is there, and at which level of lists it repeats.
    pub definitions: Vec<i16>,
    pub repetitions: Vec<i16>,
    /// Private, because its strings may point into lent pages: moved out, they would outlive those.
    values: Values,
    count: usize,
    has_lists: bool,
    has_legacy_calendar: bool,
    /// The last field, so that it outlives the reader and the values.
    _lender: Option<Lender>,
}

impl Decoder {
    pub fn new(file: &ParquetFile, group: usize, column: usize) -> Result<Self> {
        Self::with_lender(file, group, column, None)
    }

    /// Decodes short strings faster and in more memory, which suits the few columns that keys come from.
    pub fn of_keys(file: &ParquetFile, group: usize, column: usize) -> Result<Self> {
        // SAFETY: the decoder has the lender and all that is decoded, and gives out only borrows of itself.
        Self::with_lender(file, group, column, Some(unsafe { Lender::new() }))
    }

    fn with_lender(file: &ParquetFile, group: usize, column: usize, lender: Option<Lender>) -> Result<Self> {
        let descriptor = file.schema().column(column);
        Ok(Self {
            has_legacy_calendar: matches!(Meaning::of(&descriptor), Some(Meaning::Time(_)))
                && calendar::is_legacy(file, descriptor.physical_type() == parquet::basic::Type::INT96),
            has_lists: descriptor.max_rep_level() > 0,
            reader: file.column_reader(group, column, lender.clone())?,
            meaning: Meaning::of(&descriptor),
            present: descriptor.max_def_level(),
            definitions: Vec::new(),
            repetitions: Vec::new(),
            values: Values::default(),
            count: 0,
            _lender: lender,
        })
    }

    /// Passes over `skipped` rows and decodes up to `most`. Returns how many that were.
    pub fn decode(&mut self, skipped: usize, most: usize) -> Result<usize> {
        let Self { reader, definitions, repetitions, values, .. } = self;
        definitions.clear();
        repetitions.clear();
        macro_rules! read {
            ($reader:ident, $values:expr) => {{
                $values.clear();
                if skipped > 0 {
                    $reader.skip_records(skipped)?;
                }
                $reader.read_records(most, Some(definitions), Some(repetitions), &mut $values)
            }};
        }
        let (rows, count, _) = guarded(|| match reader {
            ColumnReader::BoolColumnReader(reader) => read!(reader, values.booleans),
            ColumnReader::Int32ColumnReader(reader) => read!(reader, values.narrow),
            ColumnReader::Int64ColumnReader(reader) => read!(reader, values.integers),
            ColumnReader::Int96ColumnReader(reader) => read!(reader, values.old_times),
            ColumnReader::FloatColumnReader(reader) => read!(reader, values.singles),
            ColumnReader::DoubleColumnReader(reader) => read!(reader, values.doubles),
            ColumnReader::ByteArrayColumnReader(reader) => read!(reader, values.strings),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => read!(reader, values.fixed),
        })?;
        self.count = count;
        if matches!(self.reader, ColumnReader::Int32ColumnReader(_)) {
            let mask = if self.meaning == Some(Meaning::Unsigned) { u32::MAX.into() } else { -1 };
            self.values.integers.clear();
            self.values.integers.extend(self.values.narrow.iter().map(|&value| i64::from(value) & mask));
        }
        if let Some(Meaning::Decimal(scale)) = self.meaning {
            let of_integers =
                self.values.integers.iter().map(|value| spelled_decimal(&value.to_be_bytes(), scale));
            let of_bytes = self.bytes().map(|bytes| spelled_decimal(bytes, scale));
            self.values.decimals = of_integers.chain(of_bytes).collect::<Option<_>>().context(DAMAGED)?;
        }
        Ok(rows)
    }

    pub fn booleans(&self) -> &[bool] {
        &self.values.booleans
    }

    fn bytes(&self) -> impl Iterator<Item = &[u8]> {
        self.values
            .strings
            .iter()
            .map(ByteArray::data)
            .chain(self.values.fixed.iter().map(|bytes| bytes.data()))
    }

    /// The cells of the values that are not null.
    pub fn cells(&self) -> Vec<Cell<'_>> {
        let values = &self.values;
        let meaning = self.meaning.unwrap_or(Meaning::Bytes);
        let mut cells = Vec::with_capacity(self.count);
        if let Meaning::Decimal(_) = meaning {
            cells.extend(values.decimals.iter().map(|digits| Cell::Decimal(digits)));
            return cells;
        }
        cells.extend(values.integers.iter().map(|&value| -> Cell { meaning.of_integer(value) }));
        cells.extend(values.old_times.iter().map(|time| -> Cell { of_int96(time) }));
        if let Meaning::Float(precision) = meaning {
            cells.extend(values.singles.iter().map(|&value| Cell::Float(value.into(), precision)));
            cells.extend(values.doubles.iter().map(|&value| Cell::Float(value, precision)));
        }
        cells.extend(self.bytes().map(|bytes| meaning.of_bytes(bytes)));
        cells
    }

    /// For an index, the row of each cell, if a row can have several: those of a list, or the two readings
    /// of a date in Spark's legacy calendar. They are then put into `cells`.
    pub fn spread<'c>(&'c self, cells: &mut Vec<Cell<'c>>) -> Option<Vec<u32>> {
        if !self.has_lists && !self.has_legacy_calendar {
            return None;
        }
        let mut values = self.cells().into_iter();
        let mut owners = Vec::new();
        let mut rows = 0u32;
        for at in 0..self.definitions.len().max(self.count) {
            rows += u32::from(self.repetitions.get(at).is_none_or(|&level| level == 0));
            let is_there = self.definitions.get(at).is_none_or(|&level| level == self.present);
            let cell = if is_there { values.next()? } else { Cell::Null };
            cells.push(cell);
            if let (Cell::Time { nanos, unit }, true) = (cell, self.has_legacy_calendar) {
                cells.extend(calendar::as_written(nanos).map(|nanos| Cell::Time { nanos, unit }));
            }
            owners.resize(cells.len(), rows.saturating_sub(1));
        }
        Some(owners)
    }

    /// The rows of a column without lists, nulls included. `cells` is scratch memory.
    pub fn column<'c>(&'c self, cells: &'c mut Vec<Cell<'c>>) -> Column<'c> {
        let integers = &self.values.integers[..];
        let has_nulls = self.count < self.definitions.len();
        match self.meaning.filter(|_| !has_nulls && !integers.is_empty()) {
            Some(Meaning::Signed) => return Column::Signed(integers),
            Some(Meaning::Unsigned) => return Column::Unsigned(bytemuck::must_cast_slice(integers)),
            Some(Meaning::Time(unit)) => return Column::Times(integers, unit),
            _ => *cells = self.cells(),
        }
        if has_nulls {
            let mut values = std::mem::take(cells).into_iter();
            let cell = |&level: &i16| if level == self.present { values.next() } else { Some(Cell::Null) };
            cells.extend(self.definitions.iter().map_while(cell));
        }
        Column::Cells(cells)
    }
}
