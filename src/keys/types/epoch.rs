//! `--epoch`: bare numbers as times since 1970.

use super::integer::scaled;
use crate::keys::cell::{Cell, tidy};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Epoch {
    /// Seconds
    S,
    /// Milliseconds
    Ms,
    /// Microseconds
    Us,
    /// Nanoseconds
    Ns,
}

impl Epoch {
    /// The unit's length in nanoseconds is a one and so many zeros.
    fn zeros(self) -> u32 {
        match self {
            Self::S => 9,
            Self::Ms => 6,
            Self::Us => 3,
            Self::Ns => 0,
        }
    }

    pub fn nanoseconds(self) -> i64 {
        10i64.pow(self.zeros())
    }

    /// A number as a time. Any other cell stays as it is, and so does a number that has lost digits.
    pub fn applied(self, cell: Cell) -> Cell {
        let time = match cell {
            Cell::Integer(count) => count.try_into().ok().map(|count| Cell::time(count, self.nanoseconds())),
            Cell::Text(text) | Cell::Numeral(text) => self.of_digits(tidy(text)),
            Cell::Decimal(digits) => self.of_digits(digits),
            // By way of the digits that it prints as, so that it is the same time as in text.
            Cell::Float(count, _) if count.abs() < (1u64 << 53) as f64 => self.of_digits(&count.to_string()),
            _ => None,
        };
        time.unwrap_or(cell)
    }

    /// It stands for its last decimal, or for a whole unit if it has none.
    fn of_digits(self, digits: &str) -> Option<Cell<'static>> {
        // `1.70929E+12` is what a spreadsheet leaves of a time.
        if digits.contains("E+") {
            return None;
        }
        let (nanos, _) = scaled(digits, self.zeros() as i32)?;
        let unit = (0..=self.zeros())
            .rev()
            .map(|zeros| 10i64.pow(zeros))
            .find(|&unit| nanos % i128::from(unit) == 0)?;
        Some(Cell::Time { nanos, unit })
    }
}
