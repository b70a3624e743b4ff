//! Noticing that a column which its file calls text or bytes holds times, addresses or numbers.
//!
//! As strings those have another order and only one spelling each, so a range or another export
//! would miss them. The default stays, because the file may mean what it says.

use crate::keys::cell::Cell;
use crate::keys::types::{
    End, F64, I64, IP, KeyType, TIME_US, TIMESTAMP, Type, TypeId, U64, U128, UUID, printable,
};

/// The advice rests on so many of a file's first keys.
pub const SAMPLE_KEYS: usize = 100;

/// What to say about a column that has become `key_type` by default and starts with these values.
pub fn advice(key_type: Type, values: &[Vec<u8>]) -> Option<String> {
    let most_are =
        |fits: &dyn Fn(&[u8]) -> bool| 2 * values.iter().filter(|value| fits(value)).count() > values.len();
    let fits_most = |other: &Type| most_are(&|value| other.parse(Cell::Text(value), End::Key).is_ok());
    let spelled_type =
        || [U64, I64, UUID, U128, F64, TIMESTAMP, IP, TIME_US].into_iter().find(fits_most).map(KeyType::name);
    let has_byte_escape = |value: &[u8]| {
        value.windows(4).any(|four| four.starts_with(b"\\x") && four[2..].iter().all(u8::is_ascii_hexdigit))
    };
    if key_type.id() == TypeId::String && most_are(&has_byte_escape) {
        return Some(r"its strings look like bytes written with \x, but are compared as text; export them in plain hexadecimal and pass --key-type hex, or pass --key-type string to keep them so".into());
    }
    let (cause, better) = match key_type.id() {
        TypeId::String => ("its strings spell another type, but are compared as text", spelled_type()?),
        TypeId::Hex if most_are(&|value| printable(value).is_some()) => (
            "its bytes look like text, but have to be asked for in hexadecimal",
            spelled_type().unwrap_or("string"),
        ),
        TypeId::Hex if values.iter().all(|value| value.len() == 16) && !values.is_empty() => (
            "its values have 16 bytes and may be integers, UUIDs or addresses, but have to be asked for in hexadecimal",
            "u128 (or i64, uuid or ip)",
        ),
        _ => return None,
    };
    Some(format!("{cause}; pass --key-type {better}, or --key-type {} to keep them so", key_type.name()))
}
