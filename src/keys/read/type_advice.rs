//! Noticing that a column which its file calls text or bytes holds times, addresses or numbers.
//!
//! As strings those have another order and only one spelling each, so a range or another export
//! would miss them. The default stays, because the file may mean what it says.

use crate::keys::cell::Cell;
use crate::keys::space::columns::Columns;
use crate::keys::strings::Strings;
use crate::keys::types::{
    End, F64, I64, IP, KeyType, TIME_US, TIMESTAMP, Type, TypeId, U64, U128, UUID, printable,
};

/// The advice rests on so many of a file's first keys.
pub const SAMPLE_KEYS: usize = 100;

pub const ROUND_KEYS: &str = "every long key ends in 0; if the file has been through a spreadsheet, which keeps 15 digits, export the column as text";

/// What to say about columns that have their types by default and start with these whole keys.
pub fn of_columns<'a>(columns: &Columns, keys: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<String> {
    let of_column = |(index, &key_type): (usize, &Type)| {
        let values: Vec<_> =
            keys.clone().take(SAMPLE_KEYS).map(|key| columns.bytes_of_column(key, index)).collect();
        let advice = advice(key_type, &values)?;
        Some(if columns.types().len() > 1 { format!("key column {}: {advice}", index + 1) } else { advice })
    };
    columns
        .types()
        .iter()
        .enumerate()
        .filter(|(_, key_type)| key_type.width().is_none())
        .filter_map(of_column)
        .collect()
}

/// The same for an index, which has also seen the `texts` of the last column.
pub fn of_first_keys(columns: &Columns, keys: &Strings, texts: &[Vec<u8>]) -> Vec<String> {
    let long = || texts.iter().filter(|text| text.len() > 15 && text.iter().all(u8::is_ascii_digit));
    let are_round = [U64, I64].contains(&columns.last())
        && long().count() >= 8
        && long().all(|text| text.ends_with(b"0"));
    of_columns(columns, keys.iter()).into_iter().chain(are_round.then(|| ROUND_KEYS.into())).collect()
}

/// What to say about a column that has become `key_type` by default and starts with these values.
fn advice(key_type: Type, values: &[Vec<u8>]) -> Option<String> {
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
