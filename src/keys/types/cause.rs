//! Why a cell is no key of a type.

use std::fmt;

/// Each is shown as the rest of a sentence that starts with the cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Null,
    /// It has two meanings, and so is a value rather than a title.
    Ambiguous(&'static str),
    /// It has lost digits, which no other key type would bring back.
    LostDigits(&'static str),
    /// It is a number where a time is wanted.
    NoUnit,
    Malformed(&'static str),
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Null => f.write_str("is empty or null; fill it in, remove the row, or pass --skip-nulls"),
            Self::Ambiguous(why) => write!(f, "is ambiguous: {why}"),
            Self::NoUnit => f.write_str("is a number, and may count seconds, milliseconds or days; pass --epoch s, ms, us or ns, or write dates like 2024-03-04T15:30:00Z"),
            Self::LostDigits(words) | Self::Malformed(words) => f.write_str(words),
        }
    }
}
