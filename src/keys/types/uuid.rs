//! `uuid`: 128 bits, in the order of their text.

use super::{Cause, Interval, KeyType, TypeId, Value, number_of};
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
    fn id(&self) -> TypeId {
        TypeId::Uuid
    }

    fn width(&self) -> Option<usize> {
        Some(16)
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        let number = match cell {
            Cell::Null => return Err(Cause::Null),
            Cell::Text(text) | Cell::Numeral(text) => parse(tidy(text)),
            Cell::Bytes(bytes) => {
                bytes.try_into().ok().map(u128::from_be_bytes).or_else(|| parse(tidy(bytes)))
            }
            Cell::Uuid(value) => Some(value),
            Cell::Integer(_)
            | Cell::Decimal(_)
            | Cell::Float(..)
            | Cell::Time { .. }
            | Cell::TimeOfDay { .. } => None,
        };
        number
            .map(Interval::point)
            .ok_or(Cause::Malformed("is not a UUID; write 32 hexadecimal digits, with or without dashes"))
    }

    fn show(&self, value: &Value) -> String {
        spelled(number_of(value))
    }
}

/// The usual text of a UUID, in lower case.
pub fn spelled(value: u128) -> String {
    let digits = format!("{value:032x}");
    [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-")
}
