//! The names that headers usually give to columns of keys and of range ends.

use crate::keys::cell::tidy;

/// Whether a cell is one of the usual names of a column of keys, or of a range's low or high end.
pub fn is_usual_name(cell: &[u8], names: &[&str]) -> bool {
    let name = tidy(cell).to_lowercase();
    name.split(['_', ' ', '-', '.']).any(|word| names.contains(&word))
        && !name.contains(|c: char| c.is_numeric())
}

pub const KEY_NAMES: &[&str] = &[
    "key",
    "keys",
    "id",
    "ids",
    "point",
    "time",
    "timestamp",
    "date",
    "ip",
    "address",
    "uuid",
    "value",
    "prefix",
];
pub const LOW_NAMES: &[&str] = &["lo", "low", "lower", "left", "start", "from", "min", "begin", "first"];
pub const HIGH_NAMES: &[&str] =
    &["hi", "high", "upper", "right", "end", "to", "max", "stop", "last", "until"];
