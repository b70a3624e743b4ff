//! What a reader tells an index beside the keys: which columns a file has, and what was passed over.

use super::rows::BadRow;
use crate::keys::strings::Strings;
use crate::keys::types::Type;
use crate::source::Unread;

/// The keys of one field in one piece.
#[derive(Default)]
pub struct FieldKeys {
    pub images: Vec<u64>,
    /// Those of times under all but their likeliest readings.
    pub further: Vec<u64>,
    /// Rows that may have a key which was not read.
    pub unsure: Tally,
    /// Some IPv4 address has zeros in front, or is in hexadecimal.
    pub has_rare_spelling: bool,
    /// Of wide keys, the whole bytes of the least and the greatest.
    pub bounds: Option<[Vec<u8>; 2]>,
    pub count: u64,
    pub nulls: u64,
    /// Keys that are longer than their images go.
    pub cut: u64,
    /// Some time is finer than the resolution.
    pub has_finer_times: bool,
    /// Cells that are no keys.
    pub others: Tally,
    /// Some of its values, while its type or its length is open.
    pub sample: Strings,
}

/// How often something was passed over, and why the first time.
#[derive(Default)]
pub struct Tally {
    pub count: u64,
    pub first: Option<BadRow>,
}

impl Tally {
    pub fn note(&mut self, refusal: BadRow) {
        self.add(Self { count: 1, first: Some(refusal) });
    }

    pub fn add(&mut self, later: Self) {
        self.count += later.count;
        self.first = self.first.take().or(later.first);
    }
}

/// What a reader has passed over.
#[derive(Default)]
pub struct Skips {
    pub rows: Tally,
    /// For each pick, up to the last that has any.
    pub cells: Vec<Tally>,
    /// Text that may hide keys.
    pub unread: Option<Unread>,
}

impl Skips {
    pub fn add(&mut self, later: Self) {
        self.rows.add(later.rows);
        self.cells.resize_with(self.cells.len().max(later.cells.len()), Tally::default);
        self.cells.iter_mut().zip(later.cells).for_each(|(own, later)| own.add(later));
        self.unread = self.unread.take().or(later.unread);
    }

    pub fn note_cell(&mut self, pick: usize, refusal: BadRow) {
        self.cells.resize_with(self.cells.len().max(pick + 1), Tally::default);
        self.cells[pick].note(refusal);
    }
}

/// What a file has under the name of a pick.
#[derive(Clone, Default)]
pub enum Presence {
    #[default]
    Absent,
    Column(ColumnFacts),
    /// A column that gives no keys, and why.
    Unusable(String),
}

#[derive(Clone, Copy, Default)]
pub struct ColumnFacts {
    pub own_type: Option<Type>,
    /// Among a Parquet file's columns.
    pub place: usize,
    /// It is in a struct or a list.
    pub is_nested: bool,
    pub field_id: Option<i32>,
    /// Its timestamps are marked as instants in UTC.
    pub is_in_utc: bool,
    /// For durations, the nanoseconds that they count.
    pub unit: Option<i64>,
}
