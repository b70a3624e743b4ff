//! Key types: from a cell to values whose order is the key's.
//!
//! The `convert` functions together are one closed table of the kinds of [`Cell`] by the key types.
//! None has a default arm, so a new kind of cell does not compile until every type has decided on
//! it. An entry converts exactly, to the [`Interval`] that the cell stands for, or refuses.
//!
//! The codes, the numbers and the bins here are part of the file format.

mod cause;
mod epoch;
mod float;
mod hex;
mod integer;
mod interval;
mod ip;
mod signed;
mod string;
#[cfg(test)]
mod tests;
mod time_of_day;
pub mod timestamp;
pub mod timestamp_spelling;
mod unsigned;
mod uuid;

pub use self::cause::Cause;
pub use self::epoch::Epoch;
pub use self::interval::{End, Interval, Value};
pub use self::timestamp_spelling::{ClockRange, clock_range};
use super::cell::{Cell, Column, Precision, looks_like_value};
use super::strings::{Slab, Strings};
use crate::units::wide_count;

pub type Type = &'static dyn KeyType;

/// Tells the key types apart. The numbers are their codes in filter and index files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeId {
    U64,
    I64,
    F64,
    String,
    Timestamp,
    Ip,
    U128,
    Uuid,
    Hex,
    F32,
    F16,
    MixedFloat,
    TimeMs,
    TimeUs,
    TimeNs,
}

pub const U64: Type = &unsigned::Unsigned::<8>;
pub const I64: Type = &signed::Signed;
pub const F64: Type = &float::Float::Of(Precision::Double);
pub const STRING: Type = &string::Text;
pub const TIMESTAMP: Type = &timestamp::Timestamp;
pub const IP: Type = &ip::Ip;
pub const U128: Type = &unsigned::Unsigned::<16>;
pub const UUID: Type = &uuid::Uuid;
pub const HEX: Type = &hex::Hex;
pub const F32: Type = &float::Float::Of(Precision::Single);
pub const F16: Type = &float::Float::Of(Precision::Half);
pub const MIXED_FLOAT: Type = &float::Float::Mixed;
pub const TIME_MS: Type = &time_of_day::TimeOfDay { unit: 1_000_000 };
pub const TIME_US: Type = &time_of_day::TimeOfDay { unit: 1000 };
pub const TIME_NS: Type = &time_of_day::TimeOfDay { unit: 1 };
/// In the order of [`TypeId`].
pub const ALL: [Type; 15] =
    [U64, I64, F64, STRING, TIMESTAMP, IP, U128, UUID, HEX, F32, F16, MIXED_FLOAT, TIME_MS, TIME_US, TIME_NS];
const NAMES: [&str; 15] = [
    "u64",
    "i64",
    "f64",
    "string",
    "timestamp",
    "ip",
    "u128",
    "uuid",
    "hex",
    "f32",
    "f16",
    "f64+f32",
    "time_ms",
    "time_us",
    "time_ns",
];

impl PartialEq for dyn KeyType {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

/// The key type of floats of this width.
pub fn of_floats(precision: Precision) -> Type {
    match precision {
        Precision::Half => F16,
        Precision::Single => F32,
        Precision::Double => F64,
    }
}

/// The text that bytes are, if they are printable. Old writers store text without saying so.
pub fn printable(bytes: &[u8]) -> Option<&str> {
    let is_printable = |c: char| !c.is_control() || c.is_ascii_whitespace();
    str::from_utf8(bytes).ok().filter(|text| text.chars().all(is_printable))
}

/// How the eight bytes of a binary file, and plain digits, are keys of a type.
#[derive(Clone, Copy)]
pub struct Word {
    /// `None` for bits that have no place in an order.
    pub number: fn(u64) -> Option<u64>,
    /// For integers, whether they have a sign.
    pub is_signed: Option<bool>,
}

/// The defaults are those of an integer. Lengths are in the type's own units, in any 128 bits.
pub trait KeyType: Sync {
    fn id(&self) -> TypeId;

    /// As `--key-type` has it.
    fn name(&self) -> &'static str {
        NAMES[self.id() as usize]
    }

    /// The bytes of its numbers, or `None` if its values are byte strings.
    fn width(&self) -> Option<usize>;

    /// This type's row of the table of conversions.
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause>;

    /// One end of what the cell stands for.
    #[inline]
    fn parse<'a>(&self, cell: Cell<'a>, end: End) -> Result<Value<'a>, Cause> {
        self.convert(cell)?.at(end)
    }

    /// The cell as `--epoch` has it read, which only matters to times.
    #[inline]
    fn with_epoch<'a>(&self, cell: Cell<'a>, _epoch: Option<Epoch>) -> Cell<'a> {
        cell
    }

    /// Appends the keys of a column's first cells, up to one that is null or refused, and returns
    /// their number. They go to `numbers` if the type has a [`Word`], and else to `whole`.
    ///
    /// Each type has its own copy of these loops, in which the compiler picks the table's entry once.
    fn push_keys(&self, column: Column, numbers: &mut Vec<u64>, whole: &mut Strings) -> usize {
        let out = (numbers, whole);
        match column {
            Column::Cells(cells) => push_each(self, cells.iter().copied(), out),
            Column::Signed(values) => {
                push_each(self, values.iter().map(|&value| Cell::Integer(value.into())), out)
            }
            Column::Unsigned(values) => {
                push_each(self, values.iter().map(|&value| Cell::Integer(value.into())), out)
            }
            Column::Times(counts, unit) => {
                push_each(self, counts.iter().map(|&count| Cell::time(count, unit)), out)
            }
        }
    }

    /// The same value as a filter of this type may hold it too, if it came from another format or
    /// an earlier release. A range is asked under both readings.
    fn second_reading<'a>(&self, _cell: Cell<'a>, _scratch: &'a mut [u8; 16]) -> Option<Cell<'a>> {
        None
    }

    /// Why cells of this kind may not be the keys that the user means, and what would help.
    fn warning(&self, _cell: Cell) -> Option<&'static str> {
        None
    }

    /// The type of format 2 that gives this type's keys the same numbers, if this is a narrower one.
    fn widened(&self) -> Option<Type> {
        None
    }

    fn show(&self, value: &Value) -> String;

    /// Whether any text is a key, so that nothing tells a header from the data.
    fn is_verbatim(&self) -> bool {
        false
    }

    fn word(&self) -> Option<Word> {
        None
    }

    /// Whether its bins fit 64 bits.
    fn is_narrow(&self) -> bool {
        self.word().is_some()
    }

    fn parse_length(&self, text: &str) -> Result<u128, String> {
        wide_count(text).filter(|&length| length > 0).ok_or_else(|| {
            format!("`{text}` is not a length of {} keys; write it like 1000, 10k or 2^20", self.name())
        })
    }

    fn show_length(&self, length: u128) -> String {
        if length >= 1024 && length.is_power_of_two() {
            format!("2^{}", length.ilog2())
        } else {
            length.to_string()
        }
    }

    /// A length as a real number.
    fn magnitude(&self, length: u128) -> f64 {
        length as f64
    }

    /// Round lengths in ascending order, for choosing a resolution.
    fn round_lengths(&self) -> Vec<u128> {
        (0..8 * self.width().unwrap_or(0)).map(|bits| 1 << bits).collect()
    }

    /// The resolution of a filter without keys, if the type cannot do without one.
    fn usual_resolution(&self) -> Option<u128> {
        None
    }

    /// For a type that needs a resolution, the coarsest on which all these whole keys lie.
    fn coarsest_resolution(&self, _keys: &Slab) -> Option<u128> {
        None
    }

    /// The number of the bin that a number lies in. It never falls as the number rises.
    fn bin(&self, number: u128, resolution: u128) -> u128 {
        number / resolution
    }

    /// The number that lies `steps` times a length further on, if there is one.
    fn advance(&self, number: u128, steps: u64, length: u128) -> Option<u128> {
        number.checked_add(length.checked_mul(steps.into())?).filter(|&number| number <= self.last())
    }

    /// How far `high` is above `low`, as a real number.
    fn distance(&self, low: u128, high: u128) -> f64 {
        (high - low) as f64
    }

    /// The highest number.
    fn last(&self) -> u128 {
        u128::MAX >> (128 - 8 * self.width().unwrap_or(16))
    }
}

#[inline(always)]
fn push_each<'a>(
    key_type: &(impl KeyType + ?Sized),
    cells: impl ExactSizeIterator<Item = Cell<'a>>,
    (numbers, whole): (&mut Vec<u64>, &mut Strings),
) -> usize {
    let count = cells.len();
    if key_type.word().is_some() {
        numbers.reserve(count);
        let start = numbers.len();
        let mut converted = 0;
        for (cell, place) in cells.zip(numbers.spare_capacity_mut()) {
            let Ok(Interval::Numbers { key: Some(number), .. }) = key_type.convert(cell) else { break };
            place.write(number as u64);
            converted += 1;
        }
        // SAFETY: the first `converted` places of the spare capacity have just been written.
        unsafe { numbers.set_len(start + converted) };
        return converted;
    }
    for (index, cell) in cells.enumerate() {
        match key_type.convert(cell) {
            Ok(Interval::Numbers { key: Some(number), .. }) => whole.push(&number.to_be_bytes()),
            Ok(Interval::Bytes(bytes)) => whole.push(&bytes),
            _ => return index,
        }
    }
    count
}

/// The type of a filter that is merged from filters of these two, if their numbers agree.
pub fn merged(ours: Type, theirs: Type) -> Option<Type> {
    let widened = |key_type: Type| key_type.widened().unwrap_or(key_type);
    match (ours.widened(), theirs.widened()) {
        _ if ours == theirs => Some(ours),
        _ if widened(ours) != widened(theirs) => None,
        _ if widened(ours) == F64 => Some(MIXED_FLOAT),
        (Some(_), None) => Some(ours),
        (None, Some(_)) => Some(theirs),
        _ => None,
    }
}

pub fn named(name: &str) -> Result<Type, String> {
    let name = if name.trim().eq_ignore_ascii_case("time") { "time_us" } else { name };
    let found = ALL.into_iter().find(|key_type| key_type.name().eq_ignore_ascii_case(name.trim()));
    found.ok_or_else(|| {
        format!("no key type is named `{name}`; choose from {}", ALL.map(KeyType::name).join(", "))
    })
}

/// The type under which a cell is a key and keeps the order that it seems to have.
pub fn guess(cell: Cell) -> Option<Type> {
    let (is_word, is_number) = match cell {
        Cell::Text(text) => (
            !looks_like_value(text),
            text.starts_with(b"0x") || text.iter().all(|byte| b"0123456789+-.eE, ".contains(byte)),
        ),
        Cell::Numeral(_) => (false, true),
        Cell::TimeOfDay { .. } => return Some(TIME_NS),
        Cell::Uuid(_) => return Some(UUID),
        _ => (false, false),
    };
    let order = [U64, I64, U128, F64, TIMESTAMP, IP, UUID, HEX, TIME_US];
    let fits = |key_type: &Type| key_type.parse(cell, End::Low).is_ok() && !(*key_type == HEX && is_word);
    // A long identifier in hexadecimal keeps its order as `hex`, and any number at all would lose it.
    let found = order.into_iter().filter(|key_type| !is_number || key_type.width().is_some()).find(fits);
    found.or(is_word.then_some(STRING))
}

fn number_of(value: &Value) -> u128 {
    match value {
        Value::Number(number) => *number,
        Value::Bytes(_) => unreachable!("a type shows only its own values"),
    }
}

fn bytes_of<'a>(value: &'a Value) -> &'a [u8] {
    match value {
        Value::Bytes(bytes) => bytes,
        Value::Number(_) => unreachable!("a type shows only its own values"),
    }
}
