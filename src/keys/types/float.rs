//! `f64`, `f32` and `f16`. The two zeros are one key, and NaN is none. A length is a float's bits.
//!
//! All are numbered among the 64-bit floats. A narrower type first rounds each value to its own
//! precision, so that `0.7` is the key that tools print as `0.7`.

use half::f16;

use super::{Cause, Interval, KeyType, TypeId, Value, Word, number_of, signed};
use crate::keys::cell::{Cell, Precision, tidy};
use crate::units::{fraction, wide_count};

const SIGN: u64 = 1 << 63;
const NO_NUMBER: Cause = Cause::Malformed("is not a number; correct it");

pub enum Float {
    Of(Precision),
    /// What merging `f64` keys with narrower ones gives. Ranges are asked at both precisions.
    Mixed,
}

/// The nearest float of this precision.
fn rounded(value: f64, precision: Precision) -> f64 {
    match precision {
        Precision::Half => f16::from_f64(value).to_f64(),
        Precision::Single => (value as f32).into(),
        Precision::Double => value,
    }
}

/// The 64-bit float of the shortest digits that tell a narrower one from its neighbours.
fn as_printed(value: f64, precision: Precision) -> f64 {
    if precision == Precision::Single {
        return (value as f32).to_string().parse().unwrap_or(value);
    }
    let printed = (0..9).filter_map(|decimals| format!("{value:.decimals$e}").parse().ok());
    printed.into_iter().find(|&printed| rounded(printed, precision) == value).unwrap_or(value)
}

impl Float {
    fn precision(&self) -> Precision {
        match *self {
            Self::Of(precision) => precision,
            Self::Mixed => Precision::Double,
        }
    }
}

/// Sign and magnitude to an offset from zero.
fn number(value: f64) -> Option<u64> {
    let magnitude = value.abs().to_bits();
    (!value.is_nan()).then(|| if value < 0.0 { SIGN - magnitude } else { SIGN + magnitude })
}

/// Numbers beyond the infinities, which open ends have, count as those.
fn value(number: u128) -> f64 {
    let magnitude = f64::from_bits((number as u64).abs_diff(SIGN).min(f64::INFINITY.to_bits()));
    if (number as u64) < SIGN { -magnitude } else { magnitude }
}

fn parse(text: &str) -> Result<f64, Cause> {
    match text.parse::<f64>().or_else(|_| text.replace('\u{2212}', "-").parse()) {
        Ok(value) if value.is_infinite() && text.contains(|c: char| c.is_ascii_digit()) => {
            Err(Cause::Malformed("is too large for an f64; correct it"))
        }
        Ok(value) => Ok(value),
        Err(_) if text.contains(',') => Err(Cause::Ambiguous(
            "the comma may mark decimals or thousands; write decimals after a point, without separators",
        )),
        Err(_) => Err(NO_NUMBER),
    }
}

/// Whether a long number is exactly a 32-bit float, and that float has a shorter spelling.
fn spells_widened_single(text: &[u8]) -> bool {
    let value = str::from_utf8(text)
        .ok()
        .filter(|text| text.len() >= 14)
        .and_then(|text| text.trim().parse::<f64>().ok());
    value.is_some_and(|value| {
        f64::from(value as f32) == value && (value as f32).to_string().parse() != Ok(value)
    })
}

impl KeyType for Float {
    fn id(&self) -> TypeId {
        match self {
            Self::Of(Precision::Double) => TypeId::F64,
            Self::Of(Precision::Single) => TypeId::F32,
            Self::Of(Precision::Half) => TypeId::F16,
            Self::Mixed => TypeId::MixedFloat,
        }
    }

    fn width(&self) -> Option<usize> {
        Some(8)
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        let value = match cell {
            Cell::Null => return Err(Cause::Null),
            Cell::Text(text) | Cell::Numeral(text) | Cell::Bytes(text) => parse(tidy(text))?,
            Cell::Decimal(digits) => parse(digits)?,
            Cell::Float(value, _) => value,
            Cell::Integer(value) => value as f64,
            Cell::Uuid(_) | Cell::Time { .. } | Cell::TimeOfDay { .. } => return Err(NO_NUMBER),
        };
        let key = number(rounded(value, self.precision()))
            .ok_or(Cause::Malformed("has no place in an order; remove it"))?;
        // Digits that are rounded twice, to 64 bits and then to 32, can land on the neighbour of the nearest.
        let nearest =
            if let (Self::Of(Precision::Single), Cell::Text(text) | Cell::Numeral(text)) = (self, cell) {
                tidy(text).parse::<f32>().ok().and_then(|nearest| number(nearest.into())).unwrap_or(key)
            } else {
                key
            };
        let [first, last] = [key.min(nearest), key.max(nearest)].map(u128::from);
        Ok(Interval::Numbers { first, last, key: Some(nearest.into()) })
    }

    fn second_reading<'a>(&self, cell: Cell<'a>, _: &'a mut [u8; 16]) -> Option<Cell<'a>> {
        let other = match (self, cell) {
            (_, Cell::Float(value, precision)) if precision < self.precision() => {
                as_printed(value, precision)
            }
            (Self::Mixed, _) => match self.convert(cell) {
                Ok(Interval::Numbers { first, .. }) => rounded(value(first), Precision::Single),
                _ => return None,
            },
            _ => return None,
        };
        Some(Cell::Float(other, Precision::Double))
    }

    fn warning(&self, cell: Cell) -> Option<&'static str> {
        if let (Cell::Text(text) | Cell::Numeral(text), TypeId::F64) = (cell, self.id()) {
            return spells_widened_single(text).then_some(
                "a number is a 32-bit float written out in full, such as 0.699999988079071 for 0.7, and is another key than its short spelling; if the column has 32-bit floats, read the keys with --key-type f32",
            );
        }
        matches!(cell, Cell::Float(_, precision) if precision < self.precision()).then_some(
            "its floats are narrower than the key type, and keep their exact values: 0.1 in 32 bits is the key 0.10000000149011612; read the keys with --key-type f32 (or f16), or ask for ranges and not points",
        )
    }

    fn widened(&self) -> Option<super::Type> {
        (self.id() != TypeId::F64).then_some(super::F64)
    }

    fn show(&self, number: &Value) -> String {
        format!("{:?}", value(number_of(number)))
    }

    fn word(&self) -> Option<Word> {
        let number: fn(u64) -> Option<u64> = match self.precision() {
            Precision::Half => |bits| number(rounded(f64::from_bits(bits), Precision::Half)),
            Precision::Single => |bits| number(rounded(f64::from_bits(bits), Precision::Single)),
            Precision::Double => |bits| number(f64::from_bits(bits)),
        };
        Some(Word { number, is_signed: None })
    }

    fn parse_length(&self, text: &str) -> Result<u128, String> {
        let length =
            wide_count(text).map(|count| count as f64).or(fraction(text).ok()).filter(|&length| length > 0.0);
        length.map(|length| length.to_bits().into()).ok_or_else(|| {
            format!("`{text}` is not a length of float keys; write it like 0.001, 1/64 or 10k")
        })
    }

    fn show_length(&self, length: u128) -> String {
        format!("{:?}", self.magnitude(length))
    }

    fn magnitude(&self, length: u128) -> f64 {
        f64::from_bits(length as u64)
    }

    fn round_lengths(&self) -> Vec<u128> {
        let decimal = |exponent| [1, 2, 5].map(|digit| format!("{digit}e{exponent}").parse().unwrap_or(1.0));
        (-30..30).flat_map(decimal).map(|length: f64| length.to_bits().into()).collect()
    }

    fn bin(&self, number: u128, resolution: u128) -> u128 {
        signed::clamped(((value(number) / self.magnitude(resolution)).floor() as i64).into())
    }

    fn advance(&self, from: u128, steps: u64, length: u128) -> Option<u128> {
        number(value(from) + steps as f64 * self.magnitude(length)).map(u128::from)
    }

    fn distance(&self, low: u128, high: u128) -> f64 {
        if low == high { 0.0 } else { value(high) - value(low) }
    }
}
