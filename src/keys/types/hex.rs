//! `hex`: byte strings in hexadecimal.

use super::{Cause, End, KeyType, Value, bytes_of};
use crate::keys::cell::{Cell, tidy};

pub struct Hex;

impl KeyType for Hex {
    fn name(&self) -> &'static str {
        "hex"
    }

    fn width(&self) -> Option<usize> {
        None
    }

    fn parse<'a>(&self, cell: Cell<'a>, end: End) -> Result<Value<'a>, Cause> {
        const NO_HEX: Cause = "is not hexadecimal; correct it";
        let text = match cell {
            Cell::Bytes(bytes) => return Ok(Value::Bytes(bytes.into())),
            Cell::Text(text) => tidy(text),
            _ => return Err(NO_HEX),
        };
        let digits =
            ["0x", "0X", "\\x", "\\X"].iter().find_map(|mark| text.strip_prefix(mark)).unwrap_or(text);
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8).ok_or(NO_HEX);
        let byte = |pair: &[u8]| {
            let low = match (pair, end) {
                (&[_, low], _) => digit(low),
                (_, End::PrefixLow) => Ok(0),
                (_, End::PrefixHigh) => Ok(0xf),
                _ => Err("has an odd number of digits; write two for each byte"),
            };
            Ok(digit(pair[0])? << 4 | low?)
        };
        digits
            .as_bytes()
            .chunks(2)
            .map(byte)
            .collect::<Result<Vec<u8>, Cause>>()
            .map(|bytes| Value::Bytes(bytes.into()))
    }

    fn show(&self, value: &Value) -> String {
        bytes_of(value).iter().map(|byte| format!("{byte:02x}")).collect()
    }
}
