//! `uuid`: 128 bits, in the order of their text.

use super::{Cause, End, KeyType, Value, number_of};
use crate::keys::cell::{Cell, tidy};

pub struct Uuid;

fn parse(text: &str) -> Option<u128> {
    let text =
        text.get(..9).filter(|start| start.eq_ignore_ascii_case("urn:uuid:")).map_or(text, |_| &text[9..]);
    let text = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
    let is_dashed = text.split('-').map(str::len).eq([8, 4, 4, 4, 12]);
    let mut digits = text.chars().filter(|&c| c != '-' || !is_dashed);
    digits
        .try_fold(0, |value, c| Some(value << 4 | u128::from(c.to_digit(16)?)))
        .filter(|_| is_dashed || text.len() == 32)
}

impl KeyType for Uuid {
    fn name(&self) -> &'static str {
        "uuid"
    }

    fn width(&self) -> Option<usize> {
        Some(16)
    }

    fn parse<'a>(&self, cell: Cell<'a>, _: End) -> Result<Value<'a>, Cause> {
        let number = match cell {
            Cell::Text(text) => parse(tidy(text)),
            Cell::Bytes(bytes) => bytes.try_into().ok().map(u128::from_be_bytes),
            _ => None,
        };
        number.map(Value::Number).ok_or("is not a UUID; write 32 hexadecimal digits, with or without dashes")
    }

    fn show(&self, value: &Value) -> String {
        let digits = format!("{:032x}", number_of(value));
        [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-")
    }
}
