//! `i64`, counted from the lowest.

use super::{Cause, Interval, KeyType, TypeId, Value, Word, integer, number_of};
use crate::keys::cell::Cell;

const ZERO: u128 = 1 << 63;

pub struct Signed;

/// The number of an integer, or of the nearest `i64`.
pub fn clamped(value: i128) -> u128 {
    (value.clamp(i64::MIN.into(), i64::MAX.into()) + ZERO as i128) as u128
}

impl KeyType for Signed {
    fn id(&self) -> TypeId {
        TypeId::I64
    }

    fn width(&self) -> Option<usize> {
        Some(8)
    }

    #[inline(always)]
    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        match integer::convert(cell, true)? {
            (true, magnitude) => {
                ZERO.checked_sub(magnitude).ok_or(Cause::Malformed("is too small for an i64; correct it"))
            }
            (false, value @ ..ZERO) => Ok(ZERO + value),
            (false, _) => Err(Cause::Malformed("is too large for an i64; correct it")),
        }
        .map(Interval::point)
    }

    fn show(&self, value: &Value) -> String {
        (number_of(value) as i128 - ZERO as i128).to_string()
    }

    fn warning(&self, cell: Cell) -> Option<&'static str> {
        integer::warning(cell)
    }

    fn word(&self) -> Option<Word> {
        Some(Word { number: |bits| Some(bits ^ ZERO as u64), is_signed: Some(true) })
    }

    fn bin(&self, number: u128, resolution: u128) -> u128 {
        clamped((number as i128 - ZERO as i128).div_euclid(resolution.min(1 << 64) as i128))
    }
}
