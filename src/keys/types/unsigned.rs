//! `u64` and `u128`.

use super::{Cause, Interval, KeyType, TypeId, Value, Word, integer, number_of};
use crate::keys::cell::Cell;

pub struct Unsigned<const BYTES: usize>;

impl<const BYTES: usize> KeyType for Unsigned<BYTES> {
    fn id(&self) -> TypeId {
        if BYTES == 8 { TypeId::U64 } else { TypeId::U128 }
    }

    fn width(&self) -> Option<usize> {
        Some(BYTES)
    }

    #[inline(always)]
    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        match integer::convert(cell, BYTES < 16)? {
            (true, _) => Err(Cause::Malformed("is negative; correct it")),
            (false, value) if value > self.last() => {
                Err(Cause::Malformed("does not fit 64 bits; correct it"))
            }
            (false, value) => Ok(Interval::point(value)),
        }
    }

    fn show(&self, value: &Value) -> String {
        number_of(value).to_string()
    }

    fn warning(&self, cell: Cell) -> Option<&'static str> {
        integer::warning(cell)
    }

    fn word(&self) -> Option<Word> {
        (BYTES == 8).then_some(Word { number: Some, is_signed: Some(false) })
    }
}
