//! From a written time to all the instants that it may be.

use jiff::tz::TimeZone;

use super::cursor::Cursor;
use super::spelling::{DateOrders, Day, Written};
use super::suffix::{self, Ending, Endings, Zone};
use super::{Clock, SECOND, YEARLESS, offsets_in};
use crate::calendar::DAY;

/// The last day of a leap year's February, counted from 0.
const LEAP_DAY: i64 = 59;

/// Collects readings, in nanoseconds since 1970. The likeliest of each time comes first.
pub struct Readings<'a> {
    clock: &'a Clock,
    pub all: Vec<i64>,
    /// The orders in which the date of some line's own time does not exist.
    pub ruled_out: DateOrders,
    /// The last minute that was converted from the clock's zone, and its offsets.
    minute: Option<(i64, [i32; 2])>,
    /// The last zone that a time has named.
    named: (Vec<u8>, Option<TimeZone>),
}

/// Whose time it is.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// The log has written it, and so keeps to one order of day and month.
    OfLine,
    /// It may be one that a message speaks of.
    Mentioned,
}

impl<'a> Readings<'a> {
    pub fn new(clock: &'a Clock) -> Self {
        Self { clock, all: Vec::new(), ruled_out: DateOrders::NONE, minute: None, named: Default::default() }
    }

    #[inline(always)]
    pub fn add_instant(&mut self, nanos: i64) {
        // The readings of one time come together, so few have to be compared.
        if !self.all.iter().rev().take(8).any(|&known| known == nanos) {
            self.all.push(nanos);
        }
    }

    /// `rest` follows the time, and `closer` would close the bracket or the quotes that it stands in.
    #[inline(always)]
    pub fn add(&mut self, written: &Written, rest: Cursor, closer: Option<u8>, role: Role) {
        match rest.0 {
            [b'Z', b' ' | b'"' | b']', after @ ..]
                if written.dates.has_year() && !after.starts_with(b"(") =>
            {
                self.add_ending(written, &Ending { zone: Zone::Offset(0), ..Ending::default() }, role)
            }
            _ if suffix::has_none(rest.0) => self.add_ending(written, &Ending::default(), role),
            _ => self.add_with_suffixes(written, rest, closer, role),
        }
    }

    #[inline(never)]
    fn add_with_suffixes(&mut self, written: &Written, rest: Cursor, closer: Option<u8>, role: Role) {
        Endings::of(written, rest, closer).each(|ending| self.add_ending(written, ending, role));
    }

    /// For a time that `--time-format` has read, with its offset if the format has one.
    pub fn add_stated(&mut self, written: &Written, offset: Option<i32>, rest: Cursor) {
        let mut add = |ending: &Ending| self.add_ending(written, ending, Role::Mentioned);
        match offset {
            Some(seconds) => add(&Ending { zone: Zone::Offset(seconds), ..Ending::default() }),
            None => Endings::of(written, rest, None).into_further_readings().each(add),
        }
    }

    #[inline(always)]
    fn add_ending(&mut self, written: &Written, ending: &Ending, role: Role) {
        let time = written.time;
        let hour = ending
            .is_afternoon
            .map_or(time.hour, |is_afternoon| time.hour % 12 + 12 * u32::from(is_afternoon));
        let nanos = i64::from(3600 * hour + 60 * time.minute + time.second) * SECOND + i64::from(time.nanos);
        match (written.dates.days(), ending.year) {
            ([only], None) if only.order == DateOrders::NONE => self.add_in_zone(only, nanos, ending.zone),
            _ => self.add_on_each_day(written, ending, nanos, role),
        }
    }

    #[inline(never)]
    fn add_on_each_day(&mut self, written: &Written, ending: &Ending, nanos: i64, role: Role) {
        let days = written.dates.days();
        let mut ruled_out = DateOrders::NONE;
        if role == Role::OfLine {
            self.ruled_out = self.ruled_out.with(written.dates.impossible);
            // A file that has ruled out every order has several.
            if days.iter().any(|day| !self.clock.ruled_out.meets(day.order)) {
                ruled_out = self.clock.ruled_out;
            }
        }
        for day in days.iter().filter(|day| !ruled_out.meets(day.order)) {
            let in_year = ending.year.and_then(|year| Day::new(Some(year), day.month.into(), day.day.into()));
            self.add_in_zone(&in_year.unwrap_or(*day), nanos, ending.zone);
        }
    }

    /// `nanos` have passed since the day's midnight.
    #[inline(always)]
    fn add_in_zone(&mut self, day: &Day, nanos: i64, zone: Zone) {
        let local = i64::from(day.number) * DAY + nanos;
        match zone {
            Zone::Offset(seconds) if day.has_year => self.add_instant(local - i64::from(seconds) * SECOND),
            Zone::Unstated if !day.has_year || self.clock.zone.is_none() => self.add_instant(local),
            _ => self.add_converted(day, local, zone),
        }
    }

    #[inline(never)]
    fn add_converted(&mut self, day: &Day, local: i64, zone: Zone) {
        match zone {
            Zone::Unstated => {}
            Zone::Offset(seconds) => return self.add_at_offset(day, local, seconds),
            Zone::Abbreviation(offsets) => {
                offsets.iter().for_each(|&minutes| self.add_at_offset(day, local, 60 * i32::from(minutes)))
            }
            Zone::Named(name) => {
                if self.named.0 != name {
                    self.named =
                        (name.into(), str::from_utf8(name).ok().and_then(|name| TimeZone::get(name).ok()));
                }
                if let Some(zone) = self.named.1.clone() {
                    // Without a year, it has the zone's offset in winter or that in summer.
                    let recent = [19_737 * DAY, 19_919 * DAY];
                    for at in if day.has_year { [local; 2] } else { recent } {
                        offsets_in(&zone, at)
                            .into_iter()
                            .for_each(|seconds| self.add_at_offset(day, local, seconds));
                    }
                }
            }
        }
        // The time as it is written is a reading too, as people ask for what they see.
        let offsets = if day.has_year { self.offsets_at(local) } else { [0; 2] };
        offsets.into_iter().for_each(|seconds| self.add_instant(local - i64::from(seconds) * SECOND));
    }

    fn add_at_offset(&mut self, day: &Day, local: i64, seconds: i32) {
        let shift = i64::from(seconds) * SECOND;
        if day.has_year {
            return self.add_instant(local - shift);
        }
        let in_year = (local - YEARLESS[0][0] - shift).rem_euclid(366 * DAY);
        self.add_instant(YEARLESS[1][0] + in_year);
        // Most years have no 29 February for the offset to lead into.
        if in_year / DAY == LEAP_DAY && (day.month, day.day) != (2, 29) {
            self.add_instant(YEARLESS[1][0] + in_year - shift.signum() * DAY);
        }
    }

    fn offsets_at(&mut self, local: i64) -> [i32; 2] {
        let minute = local.div_euclid(60 * SECOND);
        self.minute.take_if(|(known, _)| *known != minute);
        self.minute.get_or_insert_with(|| (minute, self.clock.offsets_at(60 * minute * SECOND))).1
    }
}
