//! Where a piece of text is in its file, and what an index keeps of it beside the keys.

use std::ops::Range;

/// The earliest and the latest of some readings, in nanoseconds.
pub type TimeSpan = Option<[i64; 2]>;

pub fn joined_span(one: TimeSpan, other: TimeSpan) -> TimeSpan {
    one.into_iter().chain(other).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

#[derive(Default)]
pub struct Stretch {
    pub offsets: Range<u64>,
    /// The line ends up to its end. Until it is delivered, they are counted from its start.
    pub lines: u64,
    /// The CRC-32 of its text, if an index is being made.
    pub checksum: u32,
    /// The rest is only for text that is split into lines or entries.
    pub entries: u64,
    pub last_entry: Option<LastEntry>,
    /// Of each entry's likeliest reading, and of all further ones.
    pub times: [TimeSpan; 2],
    /// Its `#Fields` lines, after their offsets.
    pub headers: Vec<(u64, Vec<u8>)>,
}

/// The place of a piece's last entry, which later lines may continue.
#[derive(Clone, Copy)]
pub struct LastEntry {
    pub offset: u64,
    /// As those of a [`Stretch`] that ends there.
    pub lines: u64,
    pub checksum: u32,
}
