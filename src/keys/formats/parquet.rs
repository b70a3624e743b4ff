//! Parquet: the picked columns, a page at a time.

use anyhow::{Context, Result, anyhow, bail, ensure};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::input::{Input, map};
use super::parquet_footer::{self, DAMAGED};
use super::request::{MAX_PICKS, Request, Row, RowSink, SINGLE_PRECISION};
use crate::allocator::capped;
use crate::keys::cell::Cell;

/// Rows that are decoded at a time. Their strings keep their pages in memory.
const BATCH: usize = 1024;
/// The most memory that a page, a dictionary or a list in the footer may take.
const MAX_BLOCK_BYTES: usize = 160 << 20;
const DAY: i128 = 86_400_000_000_000;

/// What a column's values stand for.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Signed,
    Unsigned,
    Float,
    /// Units of so many nanoseconds.
    Time(i128),
    /// An integer with so many decimals.
    Decimal(i32),
    Text,
    Uuid,
    Bytes,
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Option<Self> {
        use ConvertedType as Old;
        Some(match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            (Some(LogicalType::Timestamp(time)), ..) => Self::Time(match time.unit {
                TimeUnit::MILLIS => 1_000_000,
                TimeUnit::MICROS => 1000,
                TimeUnit::NANOS => 1,
            }),
            (Some(LogicalType::Uuid), ..) => Self::Uuid,
            (Some(LogicalType::Float16), ..) | (_, Old::INTERVAL, _) | (.., Physical::BOOLEAN) => {
                return None;
            }
            (_, Old::TIMESTAMP_MILLIS, _) => Self::Time(1_000_000),
            (_, Old::TIMESTAMP_MICROS, _) => Self::Time(1000),
            (_, Old::DATE, _) => Self::Time(DAY),
            (.., Physical::INT96) => Self::Time(1),
            (_, Old::DECIMAL, _) => Self::Decimal(column.type_scale()),
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64, _) => Self::Unsigned,
            (_, Old::UTF8 | Old::ENUM | Old::JSON, _) => Self::Text,
            (.., Physical::INT32 | Physical::INT64) => Self::Signed,
            (.., Physical::FLOAT | Physical::DOUBLE) => Self::Float,
            (.., Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY) => Self::Bytes,
        })
    }

    fn key_type(self) -> &'static str {
        match self {
            Self::Signed | Self::Decimal(0) => "i64",
            Self::Unsigned => "u64",
            Self::Float | Self::Decimal(_) => "f64",
            Self::Time(_) => "timestamp",
            Self::Text => "string",
            Self::Uuid => "uuid",
            Self::Bytes => "hex",
        }
    }

    fn of_integer(self, value: i128) -> Value {
        Value::Cell(match self {
            Self::Time(unit) => Cell::Time(value.saturating_mul(unit)),
            // By way of its digits, so that it is the float that the same digits give in text.
            Self::Decimal(scale @ 1..) => {
                Cell::Float(format!("{value}e-{scale}").parse().unwrap_or(f64::NAN))
            }
            _ => Cell::Integer(value),
        })
    }

    fn of_bytes(self, bytes: ByteArray) -> Value {
        let start = if bytes.data().first() >= Some(&0x80) { -1 } else { 0 };
        match self {
            Self::Decimal(_) => {
                let value = bytes
                    .data()
                    .iter()
                    .try_fold(start, |value: i128, &byte| value.checked_mul(256)?.checked_add(byte.into()));
                value.map_or(Value::Cell(Cell::Float(f64::NAN)), |value| self.of_integer(value))
            }
            _ => Value::Bytes(bytes),
        }
    }
}

enum Value {
    Cell(Cell<'static>),
    Bytes(ByteArray),
}

/// Nanoseconds within a Julian day, and that day.
fn nanoseconds(value: Int96) -> i128 {
    let [low, high, day] = [0, 1, 2].map(|word| value.data()[word]);
    (i128::from(day as i32) - 2_440_588) * DAY + i128::from(i64::from(high as i32) << 32 | i64::from(low))
}

struct Column {
    reader: ColumnReader,
    meaning: Meaning,
    /// The definition level of a value that is not null.
    present: i16,
}

impl Column {
    /// The next rows' values, or none at the end.
    fn next(&mut self) -> parquet::errors::Result<Vec<Value>> {
        let (meaning, present) = (self.meaning, self.present);
        let is_unsigned = meaning == Meaning::Unsigned;
        match &mut self.reader {
            ColumnReader::Int32ColumnReader(reader) => batch(reader, present, |value| {
                meaning.of_integer(if is_unsigned { (value as u32).into() } else { value.into() })
            }),
            ColumnReader::Int64ColumnReader(reader) => batch(reader, present, |value| {
                meaning.of_integer(if is_unsigned { (value as u64).into() } else { value.into() })
            }),
            ColumnReader::Int96ColumnReader(reader) => {
                batch(reader, present, |value| meaning.of_integer(nanoseconds(value)))
            }
            ColumnReader::FloatColumnReader(reader) => {
                batch(reader, present, |value| Value::Cell(Cell::Float(value.into())))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                batch(reader, present, |value| Value::Cell(Cell::Float(value)))
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                batch(reader, present, |value| meaning.of_bytes(value))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                batch(reader, present, |value| meaning.of_bytes(value.into()))
            }
            ColumnReader::BoolColumnReader(_) => Ok(Vec::new()),
        }
    }
}

fn batch<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    present: i16,
    convert: impl Fn(T::T) -> Value,
) -> parquet::errors::Result<Vec<Value>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    let (rows, ..) = reader.read_records(BATCH, Some(&mut levels), None, &mut values)?;
    let mut values = values.into_iter().map(convert);
    let value = |row: usize| {
        if levels.get(row).is_none_or(|&level| level == present) {
            values.next()
        } else {
            Some(Value::Cell(Cell::Null))
        }
    };
    Ok((0..rows).map_while(value).collect())
}

/// Runs a step of the decoder, which believes the sizes in a file and can panic on a damaged one.
fn decode<R>(oversized: &str, step: impl FnOnce() -> parquet::errors::Result<R>) -> Result<R> {
    capped(MAX_BLOCK_BYTES, oversized, step)
        .map_err(|_| anyhow!(DAMAGED))?
        .map_err(|error| anyhow!("{error}"))
        .context(DAMAGED)
}

pub fn read(input: Input, request: &Request, sink: &mut dyn RowSink) -> Result<()> {
    let oversized = format!(
        "error: file {}: it is damaged, or has a Parquet page of more than {MAX_BLOCK_BYTES} bytes; write it again with smaller pages\n",
        input.label
    );
    let file = input.into_file()?;
    parquet_footer::check(&map(&file).context(DAMAGED)?)?;
    let file = decode(&oversized, || SerializedFileReader::new(file))?;
    let schema = file.metadata().file_metadata().schema_descr();
    let picks = request
        .picks_among(&schema.columns().iter().map(|column| column.path().string()).collect::<Vec<_>>())?;
    let meaning = |&pick: &usize| match schema.column(pick) {
        column if column.max_rep_level() > 0 => {
            bail!("the column `{}` holds lists; export their elements as rows", column.path().string())
        }
        column => Meaning::of(&column).with_context(|| {
            format!("the column `{}` is of a type that is no key; check --column", column.name())
        }),
    };
    let meanings: Vec<Meaning> = picks.iter().map(meaning).collect::<Result<_>>()?;
    if picks.iter().any(|&pick| schema.column(pick).physical_type() == Physical::FLOAT) {
        (request.source.notify)(SINGLE_PRECISION);
    }
    sink.begin(&meanings.iter().map(|meaning| Some(meaning.key_type())).collect::<Vec<_>>())?;

    let mut number = 0;
    for index in 0..file.num_row_groups() {
        let group = decode(&oversized, || file.get_row_group(index))?;
        let open = |(&pick, &meaning): (&usize, &Meaning)| {
            Ok(Column {
                reader: group.get_column_reader(pick)?,
                meaning,
                present: schema.column(pick).max_def_level(),
            })
        };
        let mut columns: Vec<Column> =
            decode(&oversized, || picks.iter().zip(&meanings).map(open).collect())?;
        let mut left = group.metadata().num_rows();
        loop {
            let batches: Vec<Vec<Value>> =
                decode(&oversized, || columns.iter_mut().map(Column::next).collect())?;
            let rows = batches[0].len();
            ensure!(
                batches.iter().all(|batch| batch.len() == rows)
                    && rows as i64 <= left
                    && (rows > 0 || left == 0),
                DAMAGED
            );
            if rows == 0 {
                break;
            }
            left -= rows as i64;
            for row in 0..rows {
                let mut cells = [Cell::Null; MAX_PICKS];
                for ((cell, batch), meaning) in cells.iter_mut().zip(&batches).zip(&meanings) {
                    *cell = match &batch[row] {
                        Value::Cell(cell) => *cell,
                        Value::Bytes(bytes) if *meaning == Meaning::Text => Cell::of_text(bytes.data()),
                        Value::Bytes(bytes) => Cell::Bytes(bytes.data()),
                    };
                }
                number += 1;
                sink.row(Row { cells: &cells[..picks.len()], text: b"", place: ("row", number) })?;
            }
        }
    }
    ensure!(file.metadata().file_metadata().num_rows() == number as i64, DAMAGED);
    Ok(())
}
