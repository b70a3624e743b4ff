//! `f64`, counted float by float. The two zeros are one key, and NaN is none. A length is a float's bits.

use super::{Cause, End, KeyType, Value, Word, number_of, signed};
use crate::keys::cell::{Cell, tidy};
use crate::units::{fraction, wide_count};

const SIGN: u64 = 1 << 63;

pub struct Float;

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
            Err("is too large for an f64; correct it")
        }
        Ok(value) => Ok(value),
        Err(_) if text.contains(',') => Err(
            "is ambiguous: the comma may mark decimals or thousands; write decimals after a point, without separators",
        ),
        Err(_) => Err("is not a number; correct it"),
    }
}

impl KeyType for Float {
    fn name(&self) -> &'static str {
        "f64"
    }

    fn width(&self) -> Option<usize> {
        Some(8)
    }

    fn parse<'a>(&self, cell: Cell<'a>, _: End) -> Result<Value<'a>, Cause> {
        let value = match cell {
            Cell::Text(text) => parse(tidy(text))?,
            Cell::Float(value) => value,
            Cell::Integer(value) => value as f64,
            _ => return Err("is not a number; correct it"),
        };
        number(value).map(|number| Value::Number(number.into())).ok_or("has no place in an order; remove it")
    }

    fn show(&self, number: &Value) -> String {
        format!("{:?}", value(number_of(number)))
    }

    fn word(&self) -> Option<Word> {
        Some(Word { number: |bits| number(f64::from_bits(bits)), is_signed: None })
    }

    fn parse_length(&self, text: &str) -> Result<u128, String> {
        let length =
            wide_count(text).map(|count| count as f64).or(fraction(text).ok()).filter(|&length| length > 0.0);
        length
            .map(|length| length.to_bits().into())
            .ok_or_else(|| format!("`{text}` is not a length of f64 keys; write it like 0.001, 1/64 or 10k"))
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
