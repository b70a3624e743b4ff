//! NumPy's `.npy` files: vectors, the columns of matrices, and the fields of records.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use half::f16;
use rayon::prelude::*;

use super::request::Request;
use super::rows::{Batch, Converted, Converter, Delivery, Outcome, Places, Sink};
use crate::keys::cell::{Cell, Column, Precision};
use crate::keys::types::{self, Type};
use crate::source::input::Input;

pub const MAGIC: &[u8] = b"\x93NUMPY";
const PIECE_ROWS: usize = 1 << 13;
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
    unit: i64,
}

/// Where a column's elements are among the data.
struct Field {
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
        let kind = code.as_bytes()[1];
        let size = size.parse::<u32>().context(DAMAGED)? as usize;
        // A unit can be a multiple, as in `10ms`.
        let (multiple, unit) = unit.split_at(unit.bytes().take_while(u8::is_ascii_digit).count());
        let multiple: i64 = if multiple.is_empty() { 1 } else { multiple.parse().context(DAMAGED)? };
        let units = [
            ("W]", 604_800_000_000_000),
            ("D]", 86_400_000_000_000),
            ("h]", 3_600_000_000_000),
            ("m]", 60_000_000_000),
        ];
        let units =
            units.into_iter().chain([("s]", 1_000_000_000), ("ms]", 1_000_000), ("us]", 1000), ("ns]", 1)]);
        let unit = units
            .into_iter()
            .find(|(name, _)| *name == unit)
            .and_then(|(_, length)| multiple.checked_mul(length))
            .unwrap_or(0);
        Ok(Self {
            kind,
            bytes: if kind == b'U' { 4 * size } else { size },
            is_big_endian: code.starts_with('>'),
            unit,
        })
    }

    fn key_type(self) -> Option<Type> {
        match (self.kind, self.bytes) {
            (b'u', 1 | 2 | 4 | 8) => Some(types::U64),
            (b'i', 1 | 2 | 4 | 8) => Some(types::I64),
            (b'f', 2) => Some(types::F16),
            (b'f', 4) => Some(types::F32),
            (b'f', 8) => Some(types::F64),
            (b'M', 8) if self.unit > 0 => Some(types::TIMESTAMP),
            (b'S' | b'U', 1..) => Some(types::STRING),
            (b'V', 1..) => Some(types::HEX),
            _ => None,
        }
    }

    #[inline]
    fn bits(self, bytes: &[u8]) -> u64 {
        let more = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, more) } else { bytes.iter().rfold(0, more) }
    }

    /// `text` is scratch memory, which only strings of characters need.
    #[inline]
    fn cell<'a>(self, bytes: &'a [u8], text: Option<&'a mut String>) -> Result<Cell<'a>> {
        let signed =
            || i128::from((self.bits(bytes) << (64 - 8 * self.bytes)) as i64 >> (64 - 8 * self.bytes));
        Ok(match (self.kind, self.bytes) {
            (b'u', _) => Cell::Integer(self.bits(bytes).into()),
            (b'i', _) => Cell::Integer(signed()),
            (b'f', 2) => Cell::Float(f16::from_bits(self.bits(bytes) as u16).to_f64(), Precision::Half),
            (b'f', 4) => Cell::Float(f32::from_bits(self.bits(bytes) as u32).into(), Precision::Single),
            (b'f', _) => Cell::Float(f64::from_bits(self.bits(bytes)), Precision::Double),
            (b'M', _) if signed() == i64::MIN.into() => Cell::Null,
            (b'M', _) => Cell::time(signed() as i64, self.unit),
            (b'V', _) => Cell::Bytes(bytes),
            (b'S', _) => {
                Cell::Text(&bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)])
            }
            _ => {
                let text = text.context(DAMAGED)?;
                for unit in bytes.chunks(4) {
                    text.push(
                        char::from_u32(self.bits(unit) as u32)
                            .context("a string has an impossible character; save the array again")?,
                    );
                }
                Cell::Text(text.trim_end_matches('\0').as_bytes())
            }
        })
    }
}

/// A header, which is a Python dictionary.
#[derive(serde::Deserialize)]
struct Header {
    descr: Dtype,
    fortran_order: bool,
    shape: Vec<usize>,
}

#[derive(serde::Deserialize)]
#[serde(untagged)]
enum Dtype {
    Element(String),
    /// The name and the element type of each field.
    Record(Vec<(String, String)>),
    Nested(serde::de::IgnoredAny),
}

impl Header {
    /// The literal is rewritten as JSON, which it nearly is, and read by the JSON parser.
    fn parse(literal: &str) -> Option<Self> {
        let mut json = String::new();
        let mut rest = literal.trim();
        while let Some(next) = rest.chars().next() {
            rest = &rest[next.len_utf8()..];
            match next {
                '\'' | '"' => {
                    let (text, after) = rest.split_once(next)?;
                    json += &serde_json::to_string(text).ok()?;
                    rest = after;
                }
                '(' => json.push('['),
                ')' => json.push(']'),
                ',' if rest.trim_start().starts_with([')', ']', '}']) => {}
                // Python 2 ends a long integer in `L`.
                'L' => {}
                other => json.push(other.to_ascii_lowercase()),
            }
        }
        serde_json::from_str(&json).ok()
    }
}

/// The columns and the number of rows that a header describes, if the data has `length` bytes.
fn describe(header: &str, length: usize) -> Result<(Vec<Field>, usize)> {
    let Header { descr, fortran_order, shape } = Header::parse(header).context(DAMAGED)?;
    let (rows, fields): (usize, Vec<(String, Element)>) = match (&shape[..], descr) {
        (_, Dtype::Nested(_)) => {
            bail!("its records are nested or damaged; save the field with the keys as an array of its own")
        }
        (&[rows], Dtype::Record(fields)) => (
            rows,
            fields
                .into_iter()
                .map(|(name, code)| Ok((name, Element::parse(&code)?)))
                .collect::<Result<_>>()?,
        ),
        ([] | [_] | [_, 1..=4096], Dtype::Element(code)) => {
            let element = Element::parse(&code)?;
            let columns = shape.get(1).copied().unwrap_or(1);
            (
                shape.first().copied().unwrap_or(1),
                (1..=columns).map(|number| (number.to_string(), element)).collect(),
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
    let is_by_column = shape.len() == 2 && fortran_order;
    let mut offset = 0;
    let column = |(name, element): (String, Element)| {
        offset += element.bytes;
        let start = offset - element.bytes;
        if is_by_column {
            Field { name, element, start: start * rows, stride: element.bytes }
        } else {
            Field { name, element, start, stride: row_bytes }
        }
    };
    Ok((fields.into_iter().map(column).filter(|column| !column.name.is_empty()).collect(), rows))
}

pub fn read(input: Input, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    let file = input.into_extent()?.map().context("cannot map it into memory; raise the memory limit")?;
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
    // Version 3 is in UTF-8, and the earlier ones in Latin-1.
    let header = str::from_utf8(header)
        .map_or_else(|_| header.iter().copied().map(char::from).collect(), String::from);
    let (columns, rows) = describe(&header, data.len())?;
    let picks = request.picks_among(&columns.iter().map(|column| column.name.clone()).collect::<Vec<_>>())?;
    let columns: Vec<&Field> = picks.into_iter().map(|pick| &columns[pick]).collect();
    let own: Vec<_> = columns.iter().map(|column| column.element.key_type()).collect();
    ensure!(
        !own.contains(&None),
        "its elements are of a type that is no key; save integers, floats, strings or times in units from ns to weeks"
    );
    let is_integer = |key_type: &Type| [types::U64, types::I64, types::U128].contains(key_type);
    if columns.iter().any(|column| column.element.kind == b'V') && request.types.iter().any(is_integer) {
        request.warn("its raw bytes are read as big-endian integers; if they are little-endian, save them as integers or as text");
    }
    let mut delivery = Delivery::begin(sink, &own, request, "row")?;
    let converter = delivery.converter.clone();
    let starts: Vec<usize> = (0..rows).step_by(PIECE_ROWS).collect();
    for wave in starts.chunks(8 * rayon::current_num_threads()) {
        let convert =
            |&start: &usize| convert_rows(data, &columns, start..rows.min(start + PIECE_ROWS), &*converter);
        for (&start, piece) in wave.iter().zip(wave.par_iter().map(convert).collect::<Vec<_>>()) {
            if delivery.pass(piece?, start as u64)?.is_break() {
                return Ok(());
            }
        }
        delivery.sink.pause()?;
    }
    Ok(())
}

fn convert_rows(
    data: &[u8],
    fields: &[&Field],
    rows: Range<usize>,
    converter: &dyn Converter,
) -> Result<Outcome> {
    let texts_for =
        |field: &&Field| vec![String::new(); if field.element.kind == b'U' { rows.len() } else { 0 }];
    let mut texts: Vec<Vec<String>> = fields.iter().map(texts_for).collect();
    let mut cells = Vec::new();
    for (field, texts) in fields.iter().zip(&mut texts) {
        let mut texts = texts.iter_mut();
        let cell = |row: usize| {
            let bytes = &data[field.start + row * field.stride..][..field.element.bytes];
            field.element.cell(bytes, texts.next()).with_context(|| format!("row {}", row + 1))
        };
        cells.push(rows.clone().map(cell).collect::<Result<Vec<Cell>>>()?);
    }
    let columns: Vec<Column> = cells.iter().map(|cells| Column::Cells(cells)).collect();
    let mut piece = Converted::expecting(rows.len(), None);
    let outcome = converter.convert(&Batch::of(&columns, Places::From(1), &[]), &mut piece);
    Ok((piece, outcome))
}
