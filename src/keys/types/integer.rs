//! Integers as people, spreadsheets and scripts write them. None that may have lost digits is read.

use super::Cause;
use crate::keys::cell::{Cell, tidy};
use crate::keys::digits::decimal;

/// Below this, a float holds every integer, so `12.0` has lost nothing.
const EXACT_IN_A_FLOAT: u128 = 1 << 53;
const THROUGH_A_FLOAT: Cause =
    "has been through a float and may have lost digits; export the column as integers";
const NO_INTEGER: Cause = "is not an integer; correct it";

/// Whether the integer is below zero, and its magnitude.
#[inline]
pub fn parse(cell: Cell) -> Result<(bool, u128), Cause> {
    match cell {
        Cell::Text(text) => {
            decimal(text).map_or_else(|| signed(tidy(text)), |value| Ok((false, value.into())))
        }
        Cell::Integer(value) => Ok((value < 0, value.unsigned_abs())),
        Cell::Float(value) if value.fract() == 0.0 && value.abs() < EXACT_IN_A_FLOAT as f64 => {
            Ok((value < 0.0, value.abs() as u128))
        }
        Cell::Float(value) if value.fract() == 0.0 => Err(THROUGH_A_FLOAT),
        _ => Err(NO_INTEGER),
    }
}

fn signed(text: &str) -> Result<(bool, u128), Cause> {
    match text.strip_prefix(['-', '\u{2212}']) {
        Some(body) => magnitude(body).map(|magnitude| (magnitude > 0, magnitude)),
        None => magnitude(text.strip_prefix('+').unwrap_or(text)).map(|magnitude| (false, magnitude)),
    }
}

fn made_of(text: &str, others: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_digit() || others.contains(c))
}

fn magnitude(text: &str) -> Result<u128, Cause> {
    const TOO_LARGE: Cause = "does not fit 128 bits; correct it";
    if let Some(hex) =
        text.strip_prefix("0x").or(text.strip_prefix("0X")).filter(|hex| made_of(hex, "abcdefABCDEF"))
    {
        return u128::from_str_radix(hex, 16).map_err(|_| TOO_LARGE);
    }
    match written_as_a_float(text) {
        _ if made_of(text, "") => text.parse().map_err(|_| TOO_LARGE),
        Some(value @ ..EXACT_IN_A_FLOAT) => Ok(value),
        Some(_) => Err(THROUGH_A_FLOAT),
        None if !text.starts_with(|c: char| c.is_ascii_digit()) && !made_of(text, "abcdefABCDEF.") => {
            Err(NO_INTEGER)
        }
        None if text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok() => {
            Err("is in scientific notation and may have lost digits; export the column as text")
        }
        None if made_of(text, ",.'_ \u{a0}\u{202f}\u{2019}") => {
            Err("is ambiguous: it has a fraction or thousands separators; write plain digits")
        }
        None if made_of(text, "abcdefABCDEF") => {
            Err("is not a decimal integer; write hexadecimal with 0x in front")
        }
        None => Err(NO_INTEGER),
    }
}

/// The value of `12.0` or `1.200e+01`: every digit of the integer is there, and only zeros follow.
/// `1.000` could be a thousand.
fn written_as_a_float(text: &str) -> Option<u128> {
    let (mantissa, exponent) =
        text.split_once(['e', 'E']).map_or((text, None), |(mantissa, exponent)| (mantissa, Some(exponent)));
    let (whole, decimals) =
        mantissa.split_once('.').filter(|(whole, decimals)| made_of(whole, "") && made_of(decimals, ""))?;
    let (moved, zeros) = decimals.split_at_checked(exponent.map_or(Ok(0), str::parse).ok()?)?;
    let is_whole = zeros.bytes().all(|digit| digit == b'0') && (exponent.is_some() || zeros.len() != 3);
    is_whole.then(|| format!("{whole}{moved}").parse().unwrap_or(u128::MAX))
}
