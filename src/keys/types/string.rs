//! `string`: bytes as they stand.

use super::{Cause, End, KeyType, Value, bytes_of};
use crate::keys::cell::Cell;

pub struct Text;

impl KeyType for Text {
    fn name(&self) -> &'static str {
        "string"
    }

    fn width(&self) -> Option<usize> {
        None
    }

    fn parse<'a>(&self, cell: Cell<'a>, _: End) -> Result<Value<'a>, Cause> {
        match cell {
            Cell::Text(bytes) | Cell::Bytes(bytes) => Ok(Value::Bytes(bytes.into())),
            _ => Err("is not text, and would lose its order as a string; check --column"),
        }
    }

    fn show(&self, value: &Value) -> String {
        String::from_utf8_lossy(bytes_of(value)).into()
    }

    fn is_verbatim(&self) -> bool {
        true
    }
}
