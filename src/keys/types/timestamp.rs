//! `timestamp`: nanoseconds in UTC, counted from long before any date. A length is nanoseconds.

use jiff::civil::{DateTime, Time, datetime};
use jiff::fmt::temporal::Pieces;
use jiff::{SignedDuration, Span};

use super::timestamp_spelling::{self, Spelling, Unit};
use super::{Cause, Epoch, Interval, KeyType, TypeId, Value, number_of, signed};
use crate::calendar::DAY;
use crate::keys::cell::{Cell, tidy};
use crate::keys::strings::Slab;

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

/// The number of the greatest time, which databases write as `infinity`. The least has the number zero.
const INFINITY: u128 = 2 * EPOCH as u128;

/// The nanoseconds since 1970 of a number, or the nearest that fit.
pub fn nanoseconds(number: u128) -> i64 {
    (number.min(INFINITY) as i128 - EPOCH).clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

pub fn number(nanos: i128) -> u128 {
    (EPOCH + nanos.clamp(-EPOCH, EPOCH)) as u128
}

/// The `length` nanoseconds from `nanos` on, whose key is the first.
#[inline(always)]
fn period(nanos: i128, length: i64) -> Interval<'static> {
    let first = number(nanos);
    Interval::Numbers { first, last: first + (length - 1) as u128, key: Some(first) }
}

/// A typed time. DuckDB stores the infinities as the extreme counts of any unit.
#[inline(always)]
fn of_typed(nanos: i128, unit: i64) -> Interval<'static> {
    let extreme = i128::from(if unit == DAY { i32::MAX.into() } else { i64::MAX }) * i128::from(unit);
    match nanos {
        _ if nanos == extreme => {
            Interval::Numbers { first: number(nanos), last: INFINITY, key: Some(INFINITY) }
        }
        _ if nanos == -extreme => Interval::Numbers { first: 0, last: number(nanos), key: Some(0) },
        _ => period(nanos, unit),
    }
}

fn of_text(text: &[u8]) -> Result<Interval<'static>, Cause> {
    if let Some((nanos, unit)) = timestamp_spelling::read_usual(text) {
        return Ok(period(nanos, unit));
    }
    let text = tidy(text);
    if text.trim_start_matches(['+', '-']).eq_ignore_ascii_case("infinity") {
        return Ok(Interval::point(if text.starts_with('-') { 0 } else { INFINITY }));
    }
    let Spelling { iso, unit, is_end_of_day, is_leap_second } = timestamp_spelling::read(text)?;
    let pieces = Pieces::parse(iso.as_bytes()).map_err(|_| timestamp_spelling::NO_TIME)?;
    if pieces.time_zone_annotation().is_some() && pieces.offset().is_none() {
        return Err(Cause::Malformed("has a time zone but no offset; add one, such as +01:00"));
    }
    let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
    let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
    let first = local.duration_since(START).as_nanos() - i128::from(offset) * SECOND as i128
        + i128::from(is_end_of_day) * i128::from(DAY);
    let length = match unit {
        Unit::Year => i64::from(local.days_in_year()) * DAY,
        Unit::Month => i64::from(local.days_in_month()) * DAY,
        Unit::Nanoseconds(length) => length,
    };
    if !is_leap_second {
        return Ok(period(first, length));
    }
    // Other programs put a leap second into the second before it or after it, so as an end of a
    // range it covers both. As a key it is the last instant before the next minute, in its true order.
    let last_instant = first - first.rem_euclid(SECOND as i128) + SECOND as i128 - 1;
    let last = first + SECOND as i128 + i128::from(length) - 1;
    Ok(Interval::Numbers { first: number(first), last: number(last), key: Some(number(last_instant)) })
}

/// The quotient, rounded down, and whether it is exact. Most times fit 64 bits, which divide much faster.
#[inline(always)]
fn divided(nanos: i128, length: u128) -> (i128, bool) {
    match (i64::try_from(nanos), i64::try_from(length)) {
        (Ok(nanos), Ok(length)) => (nanos.div_euclid(length).into(), nanos % length == 0),
        _ => (nanos.div_euclid(length as i128), nanos % length as i128 == 0),
    }
}

impl KeyType for Timestamp {
    fn id(&self) -> TypeId {
        TypeId::Timestamp
    }

    fn width(&self) -> Option<usize> {
        Some(16)
    }

    #[inline(always)]
    #[deny(clippy::wildcard_enum_match_arm)]
    fn convert<'a>(&self, cell: Cell<'a>) -> Result<Interval<'a>, Cause> {
        match cell {
            Cell::Null => Err(Cause::Null),
            Cell::Text(text) | Cell::Numeral(text) | Cell::Bytes(text) => of_text(text),
            Cell::Time { nanos, unit } => Ok(of_typed(nanos, unit)),
            Cell::Integer(_) | Cell::Decimal(_) | Cell::Float(..) => Err(Cause::NoUnit),
            Cell::Uuid(_) | Cell::TimeOfDay { .. } => Err(timestamp_spelling::NO_TIME),
        }
    }

    fn with_epoch<'a>(&self, cell: Cell<'a>, epoch: Option<Epoch>) -> Cell<'a> {
        epoch.map_or(cell, |epoch| epoch.applied(cell))
    }

    fn show(&self, value: &Value) -> String {
        if [0, INFINITY].contains(&number_of(value)) {
            return if number_of(value) == 0 { "-infinity" } else { "infinity" }.into();
        }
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

    fn usual_resolution(&self) -> Option<u128> {
        Some(SECOND)
    }

    /// One of day, minute, second, ms, µs and ns. The infinities lie on all, and a leap second on seconds.
    fn coarsest_resolution(&self, keys: &Slab) -> Option<u128> {
        let mut finer = UNITS.iter().filter(|(name, _)| *name != "h").map(|&(_, unit)| unit);
        let mut resolution = finer.next()?;
        for key in keys.iter() {
            let number = u128::from_be_bytes(*key.last_chunk()?);
            let nanos = number as i128 - EPOCH;
            let is_leap_second = || divided(nanos + 1, DAY as u128).1;
            let lies_on = |resolution: u128| {
                divided(nanos, resolution).1
                    || [0, INFINITY].contains(&number)
                    || resolution == SECOND && is_leap_second()
            };
            while !lies_on(resolution) {
                resolution = finer.next()?;
            }
            if resolution == 1 {
                break;
            }
        }
        Some(resolution)
    }

    #[inline]
    fn bin(&self, number: u128, resolution: u128) -> u128 {
        let nanos = number.min(2 * INFINITY) as i128 - EPOCH;
        signed::clamped(divided(nanos, resolution.min(EPOCH as u128)).0)
    }
}
