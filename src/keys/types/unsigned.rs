//! `u64` and `u128`.

use super::{Cause, End, KeyType, Value, Word, integer, number_of};
use crate::keys::cell::Cell;

pub struct Unsigned {
    pub bytes: usize,
}

impl KeyType for Unsigned {
    fn name(&self) -> &'static str {
        if self.bytes == 8 { "u64" } else { "u128" }
    }

    fn width(&self) -> Option<usize> {
        Some(self.bytes)
    }

    fn parse<'a>(&self, cell: Cell<'a>, _: End) -> Result<Value<'a>, Cause> {
        match integer::parse(cell)? {
            (true, _) => Err("is negative; correct it"),
            (_, value) if value > self.last() => Err("does not fit 64 bits; correct it"),
            (_, value) => Ok(Value::Number(value)),
        }
    }

    fn show(&self, value: &Value) -> String {
        number_of(value).to_string()
    }

    fn word(&self) -> Option<Word> {
        (self.bytes == 8).then_some(Word { number: Some, is_signed: Some(false) })
    }
}
