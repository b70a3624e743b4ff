//! Key types: from a cell to a value whose order is the key's.
//!
//! The codes, the numbers and the cells here are part of the file format.

mod float;
mod hex;
mod integer;
mod ip;
mod signed;
mod string;
#[cfg(test)]
mod tests;
mod timestamp;
mod timestamp_spelling;
mod unsigned;
mod uuid;

use std::borrow::Cow;

use super::cell::Cell;
use crate::units::wide_count;

pub type Type = &'static dyn KeyType;

pub const U64: Type = &unsigned::Unsigned { bytes: 8 };
/// By the codes that filter files have for them.
pub const ALL: [Type; 9] = [
    U64,
    &signed::Signed,
    &float::Float,
    &string::Text,
    &timestamp::Timestamp,
    &ip::Ip,
    &unsigned::Unsigned { bytes: 16 },
    &uuid::Uuid,
    &hex::Hex,
];

/// What is wrong with a cell, as the rest of a sentence that starts with it.
pub type Cause = &'static str;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value<'a> {
    Number(u128),
    Bytes(Cow<'a, [u8]>),
}

/// What a cell is meant as. Some spellings stand for many values, and an end picks one of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Key,
    Low,
    High,
    /// The high end of a range that has just this cell.
    Alone,
    PrefixLow,
    PrefixHigh,
}

impl End {
    pub fn is_high(self) -> bool {
        matches!(self, Self::High | Self::Alone | Self::PrefixHigh)
    }
}

/// How the eight bytes of a binary file, and plain digits, are keys of a type.
#[derive(Clone, Copy)]
pub struct Word {
    /// `None` for bits that have no place in an order.
    pub number: fn(u64) -> Option<u64>,
    /// For integers, whether they have a sign.
    pub is_signed: Option<bool>,
}

/// The defaults are those of an integer. Lengths are in the type's own units, in any 128 bits.
pub trait KeyType: Sync {
    fn name(&self) -> &'static str;

    /// The bytes of its numbers, or `None` if its values are byte strings.
    fn width(&self) -> Option<usize>;

    /// The cell is not [`Cell::Null`].
    fn parse<'a>(&self, cell: Cell<'a>, end: End) -> Result<Value<'a>, Cause>;

    fn show(&self, value: &Value) -> String;

    /// Whether any text is a key, so that nothing tells a header from the data.
    fn is_verbatim(&self) -> bool {
        false
    }

    fn word(&self) -> Option<Word> {
        None
    }

    /// Whether its cells fit 64 bits.
    fn is_narrow(&self) -> bool {
        self.word().is_some()
    }

    fn parse_length(&self, text: &str) -> Result<u128, String> {
        wide_count(text).filter(|&length| length > 0).ok_or_else(|| {
            format!("`{text}` is not a length of {} keys; write it like 1000, 10k or 2^20", self.name())
        })
    }

    fn show_length(&self, length: u128) -> String {
        if length >= 1024 && length.is_power_of_two() {
            format!("2^{}", length.ilog2())
        } else {
            length.to_string()
        }
    }

    /// A length as a real number.
    fn magnitude(&self, length: u128) -> f64 {
        length as f64
    }

    /// Round lengths in ascending order, for choosing a resolution.
    fn round_lengths(&self) -> Vec<u128> {
        (0..8 * self.width().unwrap_or(0)).map(|bits| 1 << bits).collect()
    }

    /// The resolution for these numbers, if the type cannot do without one.
    fn default_resolution(&self, _numbers: &mut dyn Iterator<Item = u128>) -> Option<u128> {
        None
    }

    /// The number of the cell that a number lies in. It never falls as the number rises.
    fn bin(&self, number: u128, resolution: u128) -> u128 {
        number / resolution
    }

    /// The number that lies `steps` times a length further on, if there is one.
    fn advance(&self, number: u128, steps: u64, length: u128) -> Option<u128> {
        number.checked_add(length.checked_mul(steps.into())?).filter(|&number| number <= self.last())
    }

    /// How far `high` is above `low`, as a real number.
    fn distance(&self, low: u128, high: u128) -> f64 {
        (high - low) as f64
    }

    /// The highest number.
    fn last(&self) -> u128 {
        u128::MAX >> (128 - 8 * self.width().unwrap_or(16))
    }
}

pub fn named(name: &str) -> Result<Type, String> {
    let found = ALL.into_iter().find(|key_type| key_type.name().eq_ignore_ascii_case(name.trim()));
    found.ok_or_else(|| {
        format!("no key type is named `{name}`; choose from {}", ALL.map(KeyType::name).join(", "))
    })
}

/// The type under which a cell is a key and keeps the order that it seems to have.
pub fn guess(cell: Cell) -> Option<Type> {
    let (is_word, is_number) = match cell {
        Cell::Text(text) => (
            !super::cell::looks_like_value(text),
            text.starts_with(b"0x") || text.iter().all(|byte| b"0123456789+-.eE, ".contains(byte)),
        ),
        _ => (false, false),
    };
    let order = ["u64", "i64", "u128", "f64", "timestamp", "ip", "uuid", "hex"];
    let fits =
        |key_type: &Type| key_type.parse(cell, End::Low).is_ok() && !(key_type.name() == "hex" && is_word);
    // A long identifier in hexadecimal keeps its order as `hex`, and any number at all would lose it.
    let found = order
        .into_iter()
        .filter_map(|name| named(name).ok())
        .filter(|key_type| !is_number || key_type.width().is_some())
        .find(fits);
    found.or(named("string").ok().filter(|_| is_word))
}

fn number_of(value: &Value) -> u128 {
    match value {
        Value::Number(number) => *number,
        Value::Bytes(_) => unreachable!("a type shows only its own values"),
    }
}

fn bytes_of<'a>(value: &'a Value) -> &'a [u8] {
    match value {
        Value::Bytes(bytes) => bytes,
        Value::Number(_) => unreachable!("a type shows only its own values"),
    }
}
