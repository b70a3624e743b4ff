//! `timestamp`: nanoseconds in UTC, counted from long before any date. A length is nanoseconds.

use jiff::civil::{DateTime, Time, datetime};
use jiff::fmt::temporal::Pieces;
use jiff::{SignedDuration, Span};

use super::timestamp_spelling::{self, Spelling, Unit};
use super::{Cause, End, KeyType, Value, number_of, signed};
use crate::keys::cell::{Cell, tidy};

/// The number of the first moment of 1970.
const EPOCH: i128 = 1 << 100;
const START: DateTime = datetime(1970, 1, 1, 0, 0, 0, 0);
const SECOND: u128 = 1_000_000_000;
const UNITS: [(&str, u128); 7] = [
    ("d", 86_400 * SECOND),
    ("h", 3600 * SECOND),
    ("m", 60 * SECOND),
    ("s", SECOND),
    ("ms", 1_000_000),
    ("us", 1000),
    ("ns", 1),
];

pub struct Timestamp;

fn parse(text: &str, end: End) -> Result<i128, Cause> {
    let Spelling { iso, unit } = timestamp_spelling::read(text)?;
    let pieces = Pieces::parse(iso.as_bytes()).map_err(|_| timestamp_spelling::NO_TIME)?;
    if pieces.time_zone_annotation().is_some() && pieces.offset().is_none() {
        return Err("has a time zone but no offset; add one, such as +01:00");
    }
    let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
    let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
    let first = local.duration_since(START).as_nanos() - i128::from(offset) * SECOND as i128;
    let days = |days: i16| i128::from(days) * UNITS[0].1 as i128;
    Ok(match unit {
        _ if end != End::High => first,
        Unit::Year => first + days(local.days_in_year()) - 1,
        Unit::Month => first + days(local.days_in_month().into()) - 1,
        Unit::Nanoseconds(length) => first + i128::from(length) - 1,
    })
}

impl KeyType for Timestamp {
    fn name(&self) -> &'static str {
        "timestamp"
    }

    fn width(&self) -> Option<usize> {
        Some(16)
    }

    fn parse<'a>(&self, cell: Cell<'a>, end: End) -> Result<Value<'a>, Cause> {
        let time = match cell {
            Cell::Text(text) => parse(tidy(text), end)?,
            Cell::Time(time) => time.clamp(-EPOCH, EPOCH),
            Cell::Integer(_) | Cell::Float(_) => return Err(timestamp_spelling::NO_UNIT),
            _ => return Err(timestamp_spelling::NO_TIME),
        };
        Ok(Value::Number((EPOCH + time) as u128))
    }

    fn show(&self, value: &Value) -> String {
        let time = number_of(value).min(2 * EPOCH as u128) as i128 - EPOCH;
        let date = SignedDuration::try_from_nanos_i128(time).and_then(|since| START.checked_add(since).ok());
        date.map_or_else(|| format!("{time} ns"), |date| format!("{date}Z"))
    }

    fn is_narrow(&self) -> bool {
        true
    }

    fn parse_length(&self, text: &str) -> Result<u128, String> {
        let span = text.trim().parse::<Span>();
        let length = span.and_then(|span| span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()));
        let length = length
            .ok()
            .and_then(|length| u128::try_from(length.as_nanos()).ok())
            .filter(|&length| length > 0);
        length
            .ok_or_else(|| format!("`{text}` is not a length of time; write it like 500ms, 1s, 5m, 1h or 7d"))
    }

    fn show_length(&self, length: u128) -> String {
        let (name, unit) =
            UNITS.into_iter().find(|(_, unit)| length.is_multiple_of(*unit)).unwrap_or(UNITS[6]);
        format!("{}{name}", length / unit)
    }

    fn round_lengths(&self) -> Vec<u128> {
        let small = (0..9).flat_map(|zeros| [1, 2, 5].map(|digit| digit * 10u128.pow(zeros)));
        let clock =
            [1, 60].into_iter().flat_map(|unit| [1, 2, 5, 10, 15, 30].map(|count| count * unit * SECOND));
        small
            .chain(clock)
            .chain([1, 2, 3, 6, 12].map(|hours| hours * UNITS[1].1))
            .chain((0..14).map(|bits| UNITS[0].1 << bits))
            .collect()
    }

    /// The coarsest of day, minute, second, ms, µs and ns on which all lie. Without any, a second.
    fn default_resolution(&self, numbers: &mut dyn Iterator<Item = u128>) -> Option<u128> {
        let (mut units, mut resolution) =
            (UNITS.iter().filter(|(name, _)| *name != "h").map(|&(_, unit)| unit).peekable(), SECOND);
        for number in numbers {
            while units.next_if(|&unit| (number as i128 - EPOCH) % unit as i128 != 0).is_some() {}
            resolution = *units.peek()?;
        }
        Some(resolution)
    }

    fn bin(&self, number: u128, resolution: u128) -> u128 {
        signed::clamped(
            (number.min(4 * EPOCH as u128) as i128 - EPOCH).div_euclid(resolution.min(EPOCH as u128) as i128),
        )
    }
}
