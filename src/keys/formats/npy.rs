//! NumPy's `.npy` files: vectors, the columns of matrices, and the fields of records.

use anyhow::{Context, Result, bail, ensure};

use super::input::{Input, map};
use super::request::{MAX_PICKS, Request, Row, RowSink};
use crate::keys::cell::Cell;

pub const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 1 << 16;
const DAMAGED: &str =
    "its NumPy header is damaged or of an unknown kind; save a plain array again with numpy.save";

/// An element type such as `<u8`, `>f4` or `<M8[ms]`.
#[derive(Clone, Copy)]
struct Element {
    kind: u8,
    bytes: usize,
    is_big_endian: bool,
    /// For times, the nanoseconds of a unit, or zero for one that has no fixed length.
    unit: i128,
}

/// Where a column's elements are among the data.
struct Column {
    name: String,
    element: Element,
    start: usize,
    stride: usize,
}

impl Element {
    fn parse(code: &str) -> Result<Self> {
        ensure!(
            !code.contains('O'),
            "it holds Python objects, which are not read; save the array with a type such as `uint64` or `str`"
        );
        let (size, unit) = code.get(2..).context(DAMAGED)?.split_once('[').unwrap_or((&code[2..], ""));
        let (kind, size) = (code.as_bytes()[1], size.parse::<u32>().context(DAMAGED)? as usize);
        let units = [
            ("W]", 604_800_000_000_000),
            ("D]", 86_400_000_000_000),
            ("h]", 3_600_000_000_000),
            ("m]", 60_000_000_000),
        ];
        let units =
            units.into_iter().chain([("s]", 1_000_000_000), ("ms]", 1_000_000), ("us]", 1000), ("ns]", 1)]);
        let unit = units.into_iter().find(|(name, _)| *name == unit).map_or(0, |(_, length)| length);
        Ok(Self {
            kind,
            bytes: if kind == b'U' { 4 * size } else { size },
            is_big_endian: code.starts_with('>'),
            unit,
        })
    }

    fn key_type(self) -> Option<&'static str> {
        match (self.kind, self.bytes) {
            (b'u', 1 | 2 | 4 | 8) => Some("u64"),
            (b'i', 1 | 2 | 4 | 8) => Some("i64"),
            (b'f', 4 | 8) => Some("f64"),
            (b'M', 8) if self.unit > 0 => Some("timestamp"),
            (b'S' | b'U', 1..) => Some("string"),
            (b'V', 1..) => Some("hex"),
            _ => None,
        }
    }

    #[inline]
    fn bits(self, bytes: &[u8]) -> u64 {
        let more = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, more) } else { bytes.iter().rfold(0, more) }
    }

    /// `text` is scratch memory.
    #[inline]
    fn cell<'a>(self, bytes: &'a [u8], text: &'a mut String) -> Result<Cell<'a>> {
        let signed =
            || i128::from((self.bits(bytes) << (64 - 8 * self.bytes)) as i64 >> (64 - 8 * self.bytes));
        Ok(match (self.kind, self.bytes) {
            (b'u', _) => Cell::Integer(self.bits(bytes).into()),
            (b'i', _) => Cell::Integer(signed()),
            (b'f', 4) => Cell::Float(f32::from_bits(self.bits(bytes) as u32).into()),
            (b'f', _) => Cell::Float(f64::from_bits(self.bits(bytes))),
            (b'M', _) if signed() == i64::MIN.into() => Cell::Null,
            (b'M', _) => Cell::Time(signed() * self.unit),
            (b'V', _) => Cell::Bytes(bytes),
            (b'S', _) => {
                Cell::of_text(&bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)])
            }
            _ => {
                text.clear();
                for unit in bytes.chunks(4) {
                    text.push(
                        char::from_u32(self.bits(unit) as u32)
                            .context("a string has an impossible character; save the array again")?,
                    );
                }
                Cell::of_text(text.trim_end_matches('\0').as_bytes())
            }
        })
    }
}

/// The columns and the number of rows that a header describes, if the data has `length` bytes.
fn describe(header: &str, length: usize) -> Result<(Vec<Column>, usize)> {
    let after = |key: &str| {
        header.rsplit_once(&format!("'{key}':")).map(|(_, rest)| rest.trim_start()).context(DAMAGED)
    };
    let shape = after("shape")?.strip_prefix('(').and_then(|rest| rest.split_once(')')).context(DAMAGED)?.0;
    let shape =
        shape.split(',').map(|size| size.trim().trim_end_matches('L')).filter(|size| !size.is_empty());
    let shape: Vec<usize> = shape.map(str::parse).collect::<Result<_, _>>().context(DAMAGED)?;
    let description = after("descr")?;
    let (rows, fields) = match (&shape[..], description.strip_prefix('[')) {
        (&[rows], Some(list)) => (rows, record_fields(list)?),
        ([] | [_] | [_, 1..=4096], None) => {
            let element = Element::parse(description.split('\'').nth(1).context(DAMAGED)?)?;
            (
                shape.first().copied().unwrap_or(1),
                (1..=shape.get(1).copied().unwrap_or(1))
                    .map(|number| (number.to_string(), element))
                    .collect(),
            )
        }
        _ => {
            bail!("its array has the shape {shape:?}; save a vector, or a matrix with a column for the keys")
        }
    };
    let row_bytes: usize = fields.iter().map(|(_, element)| element.bytes).sum();
    ensure!(
        rows.checked_mul(row_bytes) == Some(length) && row_bytes > 0,
        "it is truncated or damaged: its header says {rows} rows of {row_bytes} bytes, and {length} bytes follow; fetch or write it again"
    );
    let (is_by_column, mut offset) = (shape.len() == 2 && after("fortran_order")?.starts_with("True"), 0);
    let column = |(name, element): (String, Element)| {
        offset += element.bytes;
        let start = offset - element.bytes;
        if is_by_column {
            Column { name, element, start: start * rows, stride: element.bytes }
        } else {
            Column { name, element, start, stride: row_bytes }
        }
    };
    Ok((fields.into_iter().map(column).filter(|column| !column.name.is_empty()).collect(), rows))
}

/// The fields of a list such as `('id', '<u8'), ('at', '<M8[s]')]`.
fn record_fields(mut list: &str) -> Result<Vec<(String, Element)>> {
    const NESTED: &str =
        "its records are nested or damaged; save the field with the keys as an array of its own";
    let mut fields = Vec::new();
    while !list.starts_with(']') {
        let (name, rest) =
            list.strip_prefix("('").and_then(|rest| rest.split_once("', '")).context(NESTED)?;
        let (code, rest) = rest.split_once('\'').filter(|_| !name.contains('\'')).context(NESTED)?;
        fields.push((name.into(), Element::parse(code)?));
        list = rest.strip_prefix(')').context(NESTED)?.trim_start_matches([',', ' ']);
    }
    Ok(fields)
}

pub fn read(input: Input, request: &Request, sink: &mut dyn RowSink) -> Result<()> {
    let file = map(&input.into_file()?).context("cannot map it into memory; raise the memory limit")?;
    let (length, rest) =
        match file.strip_prefix(MAGIC).context("it is not a NumPy file; check --key-format")? {
            [1, _, a, b, rest @ ..] => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
            [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
            _ => bail!(DAMAGED),
        };
    let (header, data) = rest
        .split_at_checked(length as usize)
        .filter(|(header, _)| header.len() <= MAX_HEADER_BYTES)
        .context(DAMAGED)?;
    let (columns, rows) = describe(&String::from_utf8_lossy(header), data.len())?;
    let picks = request.picks_among(&columns.iter().map(|column| column.name.clone()).collect::<Vec<_>>())?;
    let columns: Vec<&Column> = picks.into_iter().map(|pick| &columns[pick]).collect();
    let own: Vec<_> = columns.iter().map(|column| column.element.key_type()).collect();
    ensure!(
        !own.contains(&None),
        "its elements are of a type that is no key; save integers, floats, strings or times in units from ns to weeks"
    );
    if columns.iter().any(|column| (column.element.kind, column.element.bytes) == (b'f', 4)) {
        (request.source.notify)(super::request::SINGLE_PRECISION);
    }
    sink.begin(&own)?;
    let mut texts = vec![String::new(); columns.len()];
    for row in 0..rows {
        let mut cells = [Cell::Null; MAX_PICKS];
        for ((cell, column), text) in cells.iter_mut().zip(&columns).zip(&mut texts) {
            let bytes = &data[column.start + row * column.stride..][..column.element.bytes];
            *cell = column.element.cell(bytes, text).with_context(|| format!("row {}", row + 1))?;
        }
        sink.row(Row { cells: &cells[..columns.len()], text: b"", place: ("row", row as u64 + 1) })?;
    }
    Ok(())
}
