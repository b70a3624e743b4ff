//! The times in a log: where they stand, and which instants they may be.
//!
//! Where text has several readings, all are kept. A date without a year lies in one of the
//! [`YEARLESS`] years, into which a question's range is then moved as well.
//!
//! - [`spelling`] reads a date and a time of day with a [`cursor`], and [`suffix`] what may follow them.
//! - [`readings`] turns those into instants.
//! - [`line`] says which times are a line's, by its [`opening`], its [`labels`] or a [`search`] of it all.

mod cursor;
mod labels;
mod line;
mod opening;
mod readings;
mod search;
mod spelling;
mod stated;
mod suffix;
#[cfg(test)]
mod tests;
mod zones;

use anyhow::{Context, Result};
use jiff::civil::{Date, DateTime, Time, date};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

pub use self::line::{Form, LineTime, Standing, TimeFinder, Unclaimed};
pub use self::spelling::DateOrders;
pub use self::stated::TimeFormats;
use crate::calendar::DAY;

const SECOND: i64 = 1_000_000_000;
/// Two leap years long before any log, whose nanoseconds still fit 64 bits. Times without a year lie in
/// the first as they are written, or in the second in UTC if they state their zone.
const YEARLESS_YEARS: [i16; 2] = [1680, 1684];
/// The first and the last nanosecond of each.
const YEARLESS: [[i64; 2]; 2] =
    [[-105_920 * DAY, (366 - 105_920) * DAY - 1], [-104_459 * DAY, (366 - 104_459) * DAY - 1]];
const START: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);

/// Whether a reading is of a time without a year.
pub fn is_yearless(nanos: i64) -> bool {
    nanos <= YEARLESS[1][1]
}

/// What the user says about times, and what a file has shown.
#[derive(Clone, Default)]
pub struct Clock {
    formats: TimeFormats,
    /// Of times that state none.
    pub zone: Option<TimeZone>,
    /// The zone holds for one question only, and the index has such times as they are written.
    pub is_zone_assumed: bool,
    /// With it, a range that has no end is taken to end about then, as far as times without a year go.
    pub now: Option<i64>,
    pub ruled_out: DateOrders,
}

fn zone_named(name: &str) -> Result<TimeZone> {
    // To POSIX `UTC+2` is two hours west, and to everyone else east.
    let shift =
        ["UTC", "GMT"].iter().find_map(|utc| name.get(3..).filter(|_| name[..3].eq_ignore_ascii_case(utc)));
    let spelled = match shift.map(str::as_bytes) {
        Some(&[sign @ (b'+' | b'-'), hour, ref rest @ ..])
            if rest.first().is_none_or(|next| *next == b':') =>
        {
            String::from_utf8_lossy(&[&[sign, b'0', hour], rest].concat()).into()
        }
        Some([b'+' | b'-', ..]) => name[3..].into(),
        _ if name.eq_ignore_ascii_case("z") => "UTC".into(),
        _ => name.to_owned(),
    };
    DateTimeParser::new().parse_time_zone(spelled).ok().with_context(|| {
        format!("--time-zone `{name}`: give an offset such as +01:00, or a name such as Europe/Berlin")
    })
}

/// The seconds east of UTC at a local time: two in the hour that comes twice or not at all, else the same twice.
fn offsets_in(zone: &TimeZone, local_nanos: i64) -> [i32; 2] {
    match zone.to_ambiguous_timestamp(civil(local_nanos)).offset() {
        AmbiguousOffset::Unambiguous { offset } => [offset.seconds(); 2],
        AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => {
            [before.seconds().max(after.seconds()), before.seconds().min(after.seconds())]
        }
    }
}

fn civil(nanos: i64) -> DateTime {
    START.saturating_add(SignedDuration::from_nanos(nanos))
}

fn instant(nanos: i64) -> Timestamp {
    Timestamp::from_nanosecond(nanos.into()).unwrap_or_default()
}

impl Clock {
    pub fn new(formats: &[String], zone: Option<&str>) -> Result<Self> {
        let zone = zone.map(zone_named).transpose()?;
        Ok(Self { formats: TimeFormats::new(formats)?, zone, ..Self::default() })
    }

    /// See [`offsets_in`]. Without a zone, times are as they are written.
    pub fn offsets_at(&self, local_nanos: i64) -> [i32; 2] {
        self.zone.as_ref().map_or([0; 2], |zone| offsets_in(zone, local_nanos))
    }

    fn local(&self, nanos: i64) -> i64 {
        let offset = self.zone.as_ref().map_or(Offset::UTC, |zone| zone.to_offset(instant(nanos)));
        nanos.saturating_add(i64::from(offset.seconds()) * SECOND)
    }

    /// The range in which the times between these instants lie, as they are written in its zone.
    pub fn as_written(&self, [low, high]: [i64; 2]) -> [i64; 2] {
        // The clocks may be set back within the range.
        let changes = self.zone.iter().flat_map(|zone| zone.following(instant(low)));
        let changes =
            changes.map(|change| change.timestamp().as_nanosecond()).take_while(|&at| at <= high.into());
        let marks =
            changes.flat_map(|at| [at as i64 - 1, at as i64]).chain([low, high]).map(|at| self.local(at));
        marks.fold([i64::MAX, i64::MIN], |[low, high], at| [low.min(at), high.max(at)])
    }

    /// The ranges in which times without a year lie, if they fall between these instants in some year.
    pub fn without_year(&self, [low, high]: [i64; 2]) -> Vec<[i64; 2]> {
        let high = self.now.filter(|&now| high == i64::MAX && low <= now).map_or(high, |now| now + DAY);
        if high.saturating_sub(low) >= 366 * DAY {
            return YEARLESS.into();
        }
        let moved = |kind: usize, ends: [i64; 2]| {
            let [first, last] = ends.map(|end| in_year(civil(end), YEARLESS_YEARS[kind]));
            match civil(ends[1]).year() - civil(ends[0]).year() {
                0 => vec![[first, last]],
                1 => vec![[first, YEARLESS[kind][1]], [YEARLESS[kind][0], last]],
                _ => vec![YEARLESS[kind]],
            }
        };
        [moved(0, self.as_written([low, high])), moved(1, [low, high])].concat()
    }

    /// For putting entries in order only: a time without a year, in the year that brings it nearest to `near`.
    pub fn placed_near(&self, nanos: i64, near: i64) -> i64 {
        if !is_yearless(nanos) {
            return nanos;
        }
        let year = civil(near).year();
        let candidates = [-1, 0, 1].map(|shift| in_year(civil(nanos), (year + shift).clamp(1700, 2200)));
        let placed = candidates.into_iter().min_by_key(|at| at.abs_diff(near)).unwrap_or(nanos);
        if nanos <= YEARLESS[0][1] { placed - i64::from(self.offsets_at(placed)[0]) * SECOND } else { placed }
    }
}

/// The nanoseconds of the same day and time in another year. If that lacks the day, February's last.
fn in_year(time: DateTime, year: i16) -> i64 {
    let moved = Date::new(year, time.month(), time.day()).map(|day| day.to_datetime(time.time()));
    let moved = moved.unwrap_or_else(|_| date(year, 2, 28).to_datetime(Time::MAX));
    moved.duration_since(START).as_nanos() as i64
}

/// A reading in RFC 3339, in UTC. One without a year starts like `--03-13T`, as in ISO 8601.
pub fn shown(nanos: i64) -> String {
    let spelled = instant(nanos).to_string();
    if is_yearless(nanos) { format!("-{}", &spelled[4..]) } else { spelled }
}
