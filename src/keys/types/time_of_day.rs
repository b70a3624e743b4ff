//! `time_ms`, `time_us` and `time_ns`: times of day, counted from midnight and numbered as an `i64` is.

use jiff::civil::Time;

use super::signed::{Signed, clamped};
use super::timestamp::Timestamp;
use super::{Cause, Interval, KeyType, TypeId, Value, Word, number_of};
use crate::calendar::DAY;
use crate::keys::cell::{Cell, tidy};

const NO_TIME: Cause = Cause::Malformed("is not a time of day; write it like 09:30 or 09:30:00.25");

pub struct TimeOfDay {
    /// In nanoseconds. A finer time is rounded down to it.
    pub unit: i64,
}

/// The first nanosecond of `9:30` or `09:30:00.25`, and the length of its last unit.
fn parse(text: &str) -> Option<(i64, i64)> {
    let (hour, rest) =
        text.split_once(':').filter(|_| text.bytes().all(|byte| b"0123456789:.".contains(&byte)))?;
    let length = match rest.bytes().filter(u8::is_ascii_digit).count() as u32 {
        0..=2 => 60_000_000_000,
        digits => 10i64.pow(13u32.checked_sub(digits)?),
    };
    if hour == "24" && rest.bytes().all(|byte| b"0:.".contains(&byte)) {
        return Some((DAY, length));
    }
    let time: Time = format!("{hour:0>2}:{rest}").parse().ok()?;
    Some((time.duration_since(Time::midnight()).as_nanos() as i64, length))
}

impl TimeOfDay {
    fn period(&self, nanos: i128, length: i64) -> Interval<'static> {
        let [first, last] =
            [nanos, nanos + i128::from(length) - 1].map(|end| clamped(end.div_euclid(self.unit.into())));
        Interval::Numbers { first, last, key: Some(first) }
    }
}

impl KeyType for TimeOfDay {
    fn id(&self) -> TypeId {
        match self.unit {
            1 => TypeId::TimeNs,
            1000 => TypeId::TimeUs,
            _ => TypeId::TimeMs,
        }
    }

    fn width(&self) -> Option<usize> {
        Some(8)
    }

    /// A bare integer counts the type's own unit.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        match cell {
            Cell::Null => Err(Cause::Null),
            Cell::TimeOfDay { count, unit } => Ok(self.period(i128::from(count) * i128::from(unit), unit)),
            Cell::Text(text) | Cell::Bytes(text) if text.contains(&b':') => {
                parse(tidy(text)).map(|(nanos, length)| self.period(nanos.into(), length)).ok_or(NO_TIME)
            }
            Cell::Text(_) | Cell::Numeral(_) | Cell::Integer(_) | Cell::Decimal(_) | Cell::Float(..) => {
                Signed.convert(cell).map_err(|_| NO_TIME)
            }
            Cell::Bytes(_) | Cell::Uuid(_) | Cell::Time { .. } => Err(NO_TIME),
        }
    }

    fn widened(&self) -> Option<super::Type> {
        Some(super::I64)
    }

    fn show(&self, value: &Value) -> String {
        let nanos = (number_of(value) as i128 - clamped(0) as i128) * i128::from(self.unit);
        let since_midnight = i64::try_from(nanos).ok().map(jiff::SignedDuration::from_nanos);
        let time = since_midnight.and_then(|since| Time::midnight().checked_add(since).ok());
        time.map_or_else(|| Signed.show(value), |time| time.to_string())
    }

    fn word(&self) -> Option<Word> {
        Signed.word()
    }

    /// A count of units, as for an integer, or else a length of time such as `5min`.
    fn parse_length(&self, text: &str) -> Result<u128, String> {
        let of_time = |_| Timestamp.parse_length(text).map(|nanos| nanos.div_ceil(self.unit as u128));
        Signed.parse_length(text).or_else(of_time)
    }

    fn bin(&self, number: u128, resolution: u128) -> u128 {
        Signed.bin(number, resolution)
    }
}
