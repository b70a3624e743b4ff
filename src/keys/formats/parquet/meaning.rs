//! Parquet's logical types: what a column's stored values stand for, as cells.

use half::f16;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::data_type::Int96;
use parquet::schema::types::ColumnDescriptor;

use crate::calendar::DAY;
use crate::keys::cell::{Cell, Precision};
use crate::keys::types::{self, Type};

/// The Julian day of 1970-01-01.
const JULIAN_1970: i128 = 2_440_588;
/// No writer has wider decimals, and spelling one out takes time in the square of its length.
const MAX_DECIMAL_BYTES: usize = 512;

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Signed,
    Unsigned,
    Float(Precision),
    /// Units of so many nanoseconds, since 1970 or since midnight.
    Time(i64),
    TimeOfDay(i64),
    /// An integer with so many decimals.
    Decimal(i32),
    Text,
    Uuid,
    Bytes,
}

fn nanoseconds(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1000,
        TimeUnit::NANOS => 1,
    }
}

impl Meaning {
    /// `None` for booleans and intervals, which are no keys.
    pub fn of(column: &ColumnDescriptor) -> Option<Self> {
        use ConvertedType as Old;
        Some(match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            (Some(LogicalType::Timestamp(time)), ..) => Self::Time(nanoseconds(&time.unit)),
            (Some(LogicalType::Time(time)), ..) => Self::TimeOfDay(nanoseconds(&time.unit)),
            (Some(LogicalType::Uuid), ..) => Self::Uuid,
            (Some(LogicalType::Float16), ..) => Self::Float(Precision::Half),
            (_, Old::INTERVAL, _) | (.., Physical::BOOLEAN) => return None,
            (_, Old::TIMESTAMP_MILLIS, _) => Self::Time(1_000_000),
            (_, Old::TIMESTAMP_MICROS, _) => Self::Time(1000),
            (_, Old::TIME_MILLIS, _) => Self::TimeOfDay(1_000_000),
            (_, Old::TIME_MICROS, _) => Self::TimeOfDay(1000),
            (_, Old::DATE, _) => Self::Time(DAY),
            (.., Physical::INT96) => Self::Time(1),
            (_, Old::DECIMAL, Physical::INT32 | Physical::INT64) if column.type_scale() == 0 => Self::Signed,
            (_, Old::DECIMAL, _) => Self::Decimal(column.type_scale()),
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64, _) => Self::Unsigned,
            (_, Old::UTF8 | Old::ENUM | Old::JSON, _) => Self::Text,
            (.., Physical::INT32 | Physical::INT64) => Self::Signed,
            (.., Physical::FLOAT) => Self::Float(Precision::Single),
            (.., Physical::DOUBLE) => Self::Float(Precision::Double),
            (.., Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY) => Self::Bytes,
        })
    }

    pub fn key_type(self) -> Type {
        match self {
            Self::Signed | Self::Decimal(0) => types::I64,
            Self::Unsigned => types::U64,
            Self::Float(precision) => types::of_floats(precision),
            Self::Decimal(_) => types::F64,
            Self::Time(_) => types::TIMESTAMP,
            Self::TimeOfDay(1) => types::TIME_NS,
            Self::TimeOfDay(1000) => types::TIME_US,
            Self::TimeOfDay(_) => types::TIME_MS,
            Self::Text => types::STRING,
            Self::Uuid => types::UUID,
            Self::Bytes => types::HEX,
        }
    }

    /// The cell of a stored integer that is not a decimal.
    #[inline]
    pub fn of_integer(self, value: i64) -> Cell<'static> {
        match self {
            Self::Unsigned => Cell::Integer((value as u64).into()),
            Self::Time(unit) => Cell::time(value, unit),
            Self::TimeOfDay(unit) => Cell::TimeOfDay { count: value, unit },
            _ => Cell::Integer(value.into()),
        }
    }

    /// The cell of stored bytes that are not a decimal.
    #[inline]
    pub fn of_bytes(self, bytes: &[u8]) -> Cell<'_> {
        match (self, bytes) {
            (Self::Text, _) => Cell::Text(bytes),
            (Self::Float(precision), &[low, high]) => {
                Cell::Float(f16::from_le_bytes([low, high]).to_f64(), precision)
            }
            (Self::Uuid, _) => {
                bytes.try_into().map_or(Cell::Bytes(bytes), |bytes| Cell::Uuid(u128::from_be_bytes(bytes)))
            }
            _ => Cell::Bytes(bytes),
        }
    }
}

/// The old form of a timestamp: nanoseconds within a Julian day, and that day.
pub fn of_int96(value: &Int96) -> Cell<'static> {
    let [low, high, day] = [0, 1, 2].map(|word| value.data()[word]);
    let within_day = i64::from(high as i32) << 32 | i64::from(low);
    Cell::Time {
        nanos: (i128::from(day as i32) - JULIAN_1970) * i128::from(DAY) + i128::from(within_day),
        unit: 1,
    }
}

/// What [`Cell::Decimal`] holds for a big-endian integer in two's complement that has `scale` decimals.
pub fn spelled_decimal(bytes: &[u8], scale: i32) -> Option<String> {
    let digits = match bytes.len() {
        0 => "0".into(),
        1..=16 => bytes[1..]
            .iter()
            .fold(i128::from(bytes[0] as i8), |value, &byte| value << 8 | i128::from(byte))
            .to_string(),
        17..=MAX_DECIMAL_BYTES => num_bigint::BigInt::from_signed_bytes_be(bytes).to_string(),
        _ => return None,
    };
    let zeros = digits.len() - digits.trim_end_matches('0').len();
    let scale = usize::try_from(scale).ok()?;
    Some(match digits.as_str() {
        "0" => digits,
        _ if zeros >= scale => digits[..digits.len() - scale].into(),
        _ => format!("{digits}e-{scale}"),
    })
}
