//! `string`: bytes as they stand.

use super::{Cause, Interval, KeyType, TypeId, Value, bytes_of, uuid};
use crate::keys::cell::Cell;

pub struct Text;

impl KeyType for Text {
    fn id(&self) -> TypeId {
        TypeId::String
    }

    fn width(&self) -> Option<usize> {
        None
    }

    #[inline(always)]
    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        match cell {
            Cell::Null => Err(Cause::Null),
            Cell::Text(bytes) | Cell::Numeral(bytes) | Cell::Bytes(bytes) => {
                Ok(Interval::Bytes(bytes.into()))
            }
            Cell::Uuid(value) => Ok(Interval::Bytes(uuid::spelled(value).into_bytes().into())),
            Cell::Integer(_)
            | Cell::Decimal(_)
            | Cell::Float(..)
            | Cell::Time { .. }
            | Cell::TimeOfDay { .. } => {
                Err(Cause::Malformed("is not text, and would lose its order as a string; check --column"))
            }
        }
    }

    /// Filters of format 2 hold a typed UUID as its 16 bytes.
    fn second_reading<'a>(&self, cell: Cell<'a>, scratch: &'a mut [u8; 16]) -> Option<Cell<'a>> {
        let Cell::Uuid(value) = cell else { return None };
        *scratch = value.to_be_bytes();
        Some(Cell::Bytes(scratch))
    }

    fn show(&self, value: &Value) -> String {
        String::from_utf8_lossy(bytes_of(value)).into()
    }

    fn is_verbatim(&self) -> bool {
        true
    }
}
