//! Integers as people, spreadsheets and scripts write them. None that may have lost digits is read.

use super::{Cause, printable};
use crate::digits::decimal;
use crate::keys::cell::{Cell, Precision, tidy};

/// Below this, a float holds every integer, so `12.0` has lost nothing.
const EXACT_IN_A_FLOAT: u128 = 1 << 53;
const THROUGH_A_FLOAT: Cause =
    Cause::LostDigits("has been through a float and may have lost digits; export the column as integers");
const NO_INTEGER: Cause = Cause::Malformed("is not an integer; correct it");

/// Whether an integer is below zero, and its magnitude.
pub type Integer = (bool, u128);

/// The row of the table that all integer types share. Sixteen raw bytes are a big-endian integer,
/// which `has_sign` or not.
#[inline(always)]
#[deny(clippy::wildcard_enum_match_arm)]
pub fn convert(cell: Cell, has_sign: bool) -> Result<Integer, Cause> {
    match cell {
        Cell::Null => Err(Cause::Null),
        Cell::Text(text) => {
            decimal(text).map_or_else(|| signed(tidy(text)), |value| Ok((false, value.into())))
        }
        Cell::Numeral(text) => {
            decimal(text).map_or_else(|| of_numeral(tidy(text)), |value| Ok((false, value.into())))
        }
        Cell::Bytes(bytes) => of_bytes(bytes, has_sign),
        Cell::Uuid(value) if !has_sign => Ok((false, value)),
        Cell::Integer(value) => Ok((value < 0, value.unsigned_abs())),
        Cell::Decimal(digits) if !digits.contains('e') => signed(digits),
        Cell::Float(value, _) if value.fract() == 0.0 && value.abs() < EXACT_IN_A_FLOAT as f64 => {
            Ok((value < 0.0, value.abs() as u128))
        }
        Cell::Float(value, _) if value.fract() == 0.0 => Err(THROUGH_A_FLOAT),
        Cell::TimeOfDay { count, .. } => Ok((count < 0, count.unsigned_abs().into())),
        Cell::Uuid(_) | Cell::Decimal(_) | Cell::Float(..) | Cell::Time { .. } => Err(NO_INTEGER),
    }
}

pub fn warning(cell: Cell) -> Option<&'static str> {
    match cell {
        Cell::TimeOfDay { .. } => Some(
            "a time of day is read as a bare count, and a file in another unit would give other keys; read the keys with --key-type time",
        ),
        Cell::Float(_, Precision::Half | Precision::Single) => Some(
            "its floats are too narrow to hold large integers, which may have lost digits; export the column as integers",
        ),
        _ => None,
    }
}

fn of_bytes(bytes: &[u8], has_sign: bool) -> Result<Integer, Cause> {
    let spelled = printable(bytes).ok_or(NO_INTEGER).and_then(|_| signed(tidy(bytes)));
    match bytes.try_into().map(i128::from_be_bytes) {
        Ok(value) if spelled.is_err() && has_sign => Ok((value < 0, value.unsigned_abs())),
        Ok(value) if spelled.is_err() => Ok((false, value as u128)),
        _ => spelled,
    }
}

/// JSON knows no thousands separators, so `1e3` and `1.000` mean just what they say.
fn of_numeral(text: &str) -> Result<Integer, Cause> {
    signed(text).or_else(|cause| match scaled(text, 0) {
        Some((value, 0)) if value.unsigned_abs() < EXACT_IN_A_FLOAT => Ok((value < 0, value.unsigned_abs())),
        Some((_, 0)) => Err(THROUGH_A_FLOAT),
        Some(_) => Err(NO_INTEGER),
        None => Err(cause),
    })
}

/// A decimal number times `10^zeros`, rounded down, and how many decimals the rounding has dropped.
pub fn scaled(text: &str, zeros: i32) -> Option<(i128, u32)> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, decimals) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let decimals = decimals.trim_end_matches('0');
    let digits: i128 =
        if decimals.is_empty() { whole.parse() } else { [whole, decimals].concat().parse() }.ok()?;
    let shift = exponent.parse::<i32>().ok()?.checked_add(zeros)?.checked_sub(decimals.len() as i32)?;
    let power = 10i128.checked_pow(shift.unsigned_abs())?;
    if shift >= 0 {
        return Some((digits.checked_mul(power)?, 0));
    }
    Some((digits.div_euclid(power), if digits % power == 0 { 0 } else { shift.unsigned_abs() }))
}

fn signed(text: &str) -> Result<Integer, Cause> {
    match text.strip_prefix(['-', '\u{2212}']) {
        Some(body) => magnitude(body).map(|magnitude| (magnitude > 0, magnitude)),
        None => magnitude(text.strip_prefix('+').unwrap_or(text)).map(|magnitude| (false, magnitude)),
    }
}

fn made_of(text: &str, others: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_digit() || others.contains(c))
}

fn magnitude(text: &str) -> Result<u128, Cause> {
    const TOO_LARGE: Cause = Cause::Malformed("does not fit 128 bits; correct it");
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
            Err(Cause::LostDigits(
                "is in scientific notation and may have lost digits; export the column as text",
            ))
        }
        None if made_of(text, ",.'_ \u{a0}\u{202f}\u{2019}") => {
            Err(Cause::Ambiguous("it has a fraction or thousands separators; write plain digits"))
        }
        None if made_of(text, "abcdefABCDEF") => {
            Err(Cause::Malformed("is not a decimal integer; write hexadecimal with 0x in front"))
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
