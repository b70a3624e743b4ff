//! The types of a key's columns, and its whole bytes.
//!
//! A number is big-endian. A byte string that other columns follow has `0 255` for each zero and
//! ends in `0 1`, so that keys compare column by column. A range's high end has one more byte,
//! with which it counts as padded: 0, or 255 for all that starts with it.

use std::fmt;

use anyhow::{Result, anyhow, bail};

use crate::keys::cell::{Cell, tidy};
use crate::keys::types::{self, Cause, End, Type, Value};

pub const MAX_COLUMNS: usize = 8;
pub const NULL_CELL: &str = "the cell is empty or null; fill it in, remove the row, or pass --skip-nulls";

#[derive(Clone)]
pub struct Columns(Vec<Type>);

/// The number at the end of some whole bytes.
#[inline]
pub fn number(bytes: &[u8]) -> u128 {
    match bytes.try_into() {
        Ok(wide) => u128::from_be_bytes(wide),
        Err(_) => u64::from_be_bytes(bytes.try_into().expect("numbers have 8 or 16 bytes")).into(),
    }
}

/// Whether a cell is a null, or one of the words that exporters write for it. A string can be any of those.
pub fn is_null(key_type: Type, cell: Cell) -> bool {
    match cell {
        // MySQL's zero date.
        Cell::Text(text) if text.starts_with(b"0000-00-00") && !key_type.is_verbatim() => {
            text.iter().all(|byte| b"0-: T.Z".contains(byte))
        }
        Cell::Text(text) if !key_type.is_verbatim() && !text.first().is_some_and(u8::is_ascii_digit) => {
            ["", "null", "\\N", "NA", "N/A", "None", "NaT"]
                .iter()
                .any(|null| tidy(text).eq_ignore_ascii_case(null))
        }
        _ => cell == Cell::Null,
    }
}

/// Whether `--skip-nulls` leaves a cell out: it is a null, or the NaN that stands for one among floats.
pub fn is_missing(key_type: Type, cell: Cell) -> bool {
    match cell {
        Cell::Float(value, _) => value.is_nan(),
        Cell::Text(text) | Cell::Numeral(text)
            if !key_type.is_verbatim() && text.eq_ignore_ascii_case(b"nan") =>
        {
            true
        }
        _ => is_null(key_type, cell),
    }
}

impl Columns {
    pub fn of_one(key_type: Type) -> Self {
        Self(vec![key_type])
    }

    /// The columns of a filter that is merged from filters of these two, if their keys agree.
    pub fn merged(&self, other: &Self) -> Option<Self> {
        let types = self.0.iter().zip(&other.0).map(|(&ours, &theirs)| types::merged(ours, theirs));
        types.collect::<Option<_>>().map(Self).filter(|_| self.0.len() == other.0.len())
    }

    /// Whether each type is the `recorded` one, or the type of format 2 that that narrows.
    pub fn describes(&self, recorded: &Self) -> bool {
        let agrees =
            |(asked, recorded): (&Type, &Type)| [Some(*recorded), recorded.widened()].contains(&Some(*asked));
        self.0.len() == recorded.0.len() && self.0.iter().zip(&recorded.0).all(agrees)
    }

    pub fn new(types: Vec<Type>) -> Result<Self, String> {
        let fits = (1..=MAX_COLUMNS).contains(&types.len());
        fits.then_some(Self(types)).ok_or_else(|| format!("a key has 1 to {MAX_COLUMNS} columns"))
    }

    pub fn from_codes(codes: &[u8]) -> Option<Self> {
        Self::new(
            codes.iter().map(|&code| types::ALL.get(usize::from(code)).copied()).collect::<Option<_>>()?,
        )
        .ok()
    }

    pub fn codes(&self) -> Vec<u8> {
        self.0.iter().map(|key_type| key_type.id() as u8).collect()
    }

    pub fn types(&self) -> &[Type] {
        &self.0
    }

    /// The column that ranges are over.
    pub fn last(&self) -> Type {
        self.0[self.0.len() - 1]
    }

    /// The value of a cell, or why it has none and what would help.
    #[inline]
    pub fn value<'a>(key_type: Type, cell: Cell<'a>, end: End) -> Result<Value<'a>> {
        key_type.parse(cell, end).map_err(|cause| Self::no_key(key_type, cell, cause))
    }

    #[cold]
    fn no_key(key_type: Type, cell: Cell, cause: Cause) -> anyhow::Error {
        let shown = cell.quoted();
        match (cause, types::guess(cell).filter(|&other| other != key_type)) {
            _ if is_null(key_type, cell) => anyhow!(NULL_CELL),
            // As an integer, a time's bare number would have no unit, and other exports would miss it.
            (Cause::NoUnit, _) => anyhow!("{shown} {cause}"),
            (_, Some(other)) if key_type == types::U64 && other == types::IP || other == types::TIMESTAMP => {
                anyhow!(
                    "{shown} is not a key of type {}; read the keys with --key-type {}",
                    key_type.name(),
                    other.name()
                )
            }
            (Cause::LostDigits(_), _) | (_, None) => anyhow!("{shown} {cause}"),
            (_, Some(other)) => anyhow!("{shown} {cause}, or read the keys with --key-type {}", other.name()),
        }
    }

    /// Appends the whole bytes of a key or of a range's end, which has the cells `leading` and `last`.
    #[inline]
    pub fn encode(&self, leading: &[Cell], last: Cell, end: End, out: &mut Vec<u8>) -> Result<()> {
        for (&key_type, &cell) in self.0.iter().zip(leading) {
            match Self::value(key_type, cell, End::Key)? {
                Value::Number(number) => put(key_type, number, out),
                Value::Bytes(bytes) => {
                    bytes.iter().for_each(|&byte| {
                        out.extend([byte, 255].into_iter().take(if byte == 0 { 2 } else { 1 }))
                    });
                    out.extend([0, 1]);
                }
            }
        }
        let key_type = self.last();
        let is_open = matches!(end, End::Low | End::High) && is_null(key_type, last);
        match (is_open, key_type.width()) {
            (true, Some(_)) => put(key_type, if end.is_high() { key_type.last() } else { 0 }, out),
            (true, None) => {}
            (false, _) => match Self::value(key_type, last, end)? {
                Value::Bytes(bytes) => out.extend_from_slice(&bytes),
                Value::Number(_) if matches!(end, End::PrefixLow | End::PrefixHigh) => {
                    bail!("--prefix is for string and hex keys; give a range")
                }
                Value::Number(number) => put(key_type, number, out),
            },
        }
        if end.is_high() {
            out.push(if is_open && key_type.width().is_none() || end == End::PrefixHigh { 255 } else { 0 });
        }
        Ok(())
    }

    /// The length of the column that starts `bytes`, which is not the last.
    fn length_of(key_type: Type, bytes: &[u8]) -> usize {
        key_type.width().unwrap_or_else(|| {
            bytes.windows(2).position(|pair| pair == [0, 1]).map_or(bytes.len(), |at| at + 2)
        })
    }

    /// Whether these can be the whole bytes of a key.
    pub fn is_key(&self, whole: &[u8]) -> bool {
        let skip = |at: usize, &key_type: &Type| Some(at + Self::length_of(key_type, whole.get(at..)?));
        let last = self.0[..self.0.len() - 1].iter().try_fold(0, skip).and_then(|start| whole.get(start..));
        last.is_some_and(|last| self.last().width().is_none_or(|width| width == last.len()))
    }

    /// Whole bytes as those of the leading columns, and those of the last.
    #[inline]
    pub fn split<'a>(&self, whole: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let leading = &self.0[..self.0.len() - 1];
        whole.split_at(leading.iter().fold(0, |at, &key_type| at + Self::length_of(key_type, &whole[at..])))
    }

    /// The value of one column in whole bytes. A number's is big-endian.
    pub fn bytes_of_column(&self, whole: &[u8], index: usize) -> Vec<u8> {
        let start =
            self.0[..index].iter().fold(0, |at, &key_type| at + Self::length_of(key_type, &whole[at..]));
        let key_type = self.0[index];
        let rest = &whole[start..];
        if index + 1 == self.0.len() {
            return rest.into();
        }
        let bytes = &rest[..Self::length_of(key_type, rest)];
        let follows_no_zero = |&at: &usize| at == 0 || bytes[at - 1] != 0;
        match key_type.width() {
            Some(_) => bytes.into(),
            None => (0..bytes.len() - 2).filter(follows_no_zero).map(|at| bytes[at]).collect(),
        }
    }

    /// The columns of whole bytes, with tabs between them.
    pub fn show(&self, whole: &[u8]) -> String {
        let show = |(index, key_type): (usize, &Type)| {
            let bytes = self.bytes_of_column(whole, index);
            key_type.show(&if key_type.width().is_some() {
                Value::Number(number(&bytes))
            } else {
                Value::Bytes(bytes.into())
            })
        };
        self.0.iter().enumerate().map(show).collect::<Vec<_>>().join("\t")
    }
}

#[inline]
pub fn put(key_type: Type, number: u128, out: &mut Vec<u8>) {
    out.extend_from_slice(&number.to_be_bytes()[16 - key_type.width().unwrap_or(16)..]);
}

impl std::str::FromStr for Columns {
    type Err = String;

    fn from_str(names: &str) -> Result<Self, String> {
        Self::new(names.split(',').map(types::named).collect::<Result<_, _>>()?)
    }
}

impl PartialEq for Columns {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.iter().map(|key_type| key_type.name()).collect::<Vec<_>>().join(","))
    }
}
