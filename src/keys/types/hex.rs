//! `hex`: byte strings in hexadecimal.

use super::{Cause, Interval, KeyType, TypeId, Value, bytes_of};
use crate::keys::cell::{Cell, tidy};

const NO_HEX: Cause = Cause::Malformed("is not hexadecimal; correct it");

pub struct Hex;

fn parse(text: &str) -> Result<Interval<'static>, Cause> {
    let digits = ["0x", "0X", "\\x", "\\X"].iter().find_map(|mark| text.strip_prefix(mark)).unwrap_or(text);
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8).ok_or(NO_HEX);
    let byte = |pair: &[u8]| Ok(digit(pair[0])? << 4 | pair.get(1).map_or(Ok(0), |&low| digit(low))?);
    let bytes = digits.as_bytes().chunks(2).map(byte).collect::<Result<Vec<u8>, Cause>>()?;
    Ok(if digits.len() % 2 == 0 { Interval::Bytes(bytes.into()) } else { Interval::HalfByte(bytes) })
}

impl KeyType for Hex {
    fn id(&self) -> TypeId {
        TypeId::Hex
    }

    fn width(&self) -> Option<usize> {
        None
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        match cell {
            Cell::Null | Cell::Text([]) => Err(Cause::Null),
            Cell::Text(text) | Cell::Numeral(text) => parse(tidy(text)),
            Cell::Bytes(bytes) => Ok(Interval::Bytes(bytes.into())),
            Cell::Uuid(value) => Ok(Interval::Bytes(value.to_be_bytes().to_vec().into())),
            Cell::Integer(_)
            | Cell::Decimal(_)
            | Cell::Float(..)
            | Cell::Time { .. }
            | Cell::TimeOfDay { .. } => Err(NO_HEX),
        }
    }

    fn show(&self, value: &Value) -> String {
        bytes_of(value).iter().map(|byte| format!("{byte:02x}")).collect()
    }
}
