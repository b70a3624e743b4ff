//! The time of a line: where it stands, and which instants it may be.
//!
//! Nothing is guessed. A date with several readings has them all, and one without a year lies in the
//! year [`YEARLESS`], into which a question's range is then moved as well.

mod spelling;
#[cfg(test)]
mod tests;

use anyhow::{Context, Result, anyhow, ensure};
use jiff::civil::{Date, DateTime, Time, date};
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, Timestamp};

pub use self::spelling::DateOrders;
use self::spelling::{
    ClockTime, Day, Minute, Spelled, calendar_time, epoch_time, leading_time, starts_with_clock,
};
use crate::calendar::{DAY, days_since_1970};
use crate::logs::json;

const SECOND: i64 = 1_000_000_000;
/// A leap year long before any log, whose nanoseconds still fit 64 bits.
const YEARLESS_YEAR: i16 = 1680;
/// Its first and its last nanosecond.
pub const YEARLESS: [i64; 2] = [-105_920 * DAY, (366 - 105_920) * DAY - 1];
const START: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
/// A line's time starts within so many bytes.
const REACH: usize = 256;
/// After these, a time is something that a message speaks of.
const PROSE: [&[u8]; 16] = [
    b"at", b"on", b"since", b"until", b"before", b"after", b"from", b"to", b"for", b"by", b"of", b"is",
    b"was", b"than", b"between", b"and",
];
/// The members of a JSON line that hold its time, in any letter case, the likeliest first.
const MEMBERS: [&str; 16] = [
    "@timestamp",
    "timestamp",
    "time",
    "ts",
    "t",
    "@t",
    "_time",
    "__realtime_timestamp",
    "eventtime",
    "event_time",
    "timemillis",
    "instant",
    "asctime",
    "datetime",
    "date",
    "created",
];

/// What the user says about times, and what a file has shown.
#[derive(Clone, Default)]
pub struct Clock {
    formats: Vec<String>,
    /// Of times that state none.
    pub zone: Option<TimeZone>,
    pub ruled_out: DateOrders,
}

impl Clock {
    pub fn new(formats: &[String], zone: Option<&str>) -> Result<Self> {
        for format in formats {
            let example = date(2024, 3, 13).at(10, 20, 30, 400_000_000).in_tz("Europe/Berlin")?;
            let read = strtime::format(format, &example).and_then(|text| strtime::parse(format, text));
            let fields = read.map_err(|error| anyhow!("--time-format `{format}`: {error}; correct it"))?;
            ensure!(
                of_fields(&fields).is_some(),
                "--time-format `{format}` has no month and day; write it like '%d.%m.%Y %H:%M:%S'"
            );
        }
        let zone_of = |name: &str| {
            let zone = if name.eq_ignore_ascii_case("z") { "UTC" } else { name };
            DateTimeParser::new().parse_time_zone(zone).ok().with_context(|| {
                format!(
                    "--time-zone `{name}`: give an offset such as +01:00, or a name such as Europe/Berlin"
                )
            })
        };
        Ok(Self { formats: formats.into(), zone: zone.map(zone_of).transpose()?, ruled_out: DateOrders(0) })
    }

    /// The seconds east of UTC at a local time: two in the hour that comes twice or not at all, else the same twice.
    pub fn offsets_at(&self, local_nanos: i64) -> [i32; 2] {
        let local = START.saturating_add(SignedDuration::from_nanos(local_nanos));
        match self.zone.as_ref().map(|zone| zone.to_ambiguous_timestamp(local).offset()) {
            None => [0; 2],
            Some(AmbiguousOffset::Unambiguous { offset }) => [offset.seconds(); 2],
            Some(AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after }) => {
                [before.seconds().max(after.seconds()), before.seconds().min(after.seconds())]
            }
        }
    }

    fn local(&self, nanos: i64) -> i64 {
        let instant = Timestamp::from_nanosecond(nanos.into()).unwrap_or_default();
        nanos.saturating_add(
            self.zone.as_ref().map_or(0, |zone| zone.to_offset(instant).seconds()) as i64 * SECOND,
        )
    }

    /// The ranges in which times without a year lie, if they fall between these instants in some year.
    pub fn without_year(&self, [low, high]: [i64; 2]) -> Vec<[i64; 2]> {
        if high.saturating_sub(low) >= 366 * DAY {
            return vec![YEARLESS];
        }
        // The clocks may be set back within the range.
        let first = Timestamp::from_nanosecond(low.into()).unwrap_or_default();
        let changes = self.zone.iter().flat_map(|zone| zone.following(first));
        let changes =
            changes.map(|change| change.timestamp().as_nanosecond()).take_while(|&at| at <= high.into());
        let marks =
            changes.flat_map(|at| [at as i64 - 1, at as i64]).chain([low, high]).map(|at| self.local(at));
        let [low, high] = marks.fold([i64::MAX, i64::MIN], |[low, high], at| [low.min(at), high.max(at)]);
        let [(first_year, first), (last_year, last)] = [low, high].map(|end| {
            let local = START.saturating_add(SignedDuration::from_nanos(end));
            (local.year(), in_year(local, YEARLESS_YEAR))
        });
        match last_year - first_year {
            0 => vec![[first, last]],
            1 => vec![[first, YEARLESS[1]], [YEARLESS[0], last]],
            _ => vec![YEARLESS],
        }
    }

    /// For putting entries in order only: a time without a year, in the year that brings it nearest to `near`.
    pub fn placed_near(&self, nanos: i64, near: i64) -> i64 {
        if nanos > YEARLESS[1] {
            return nanos;
        }
        let [time, year] = [nanos, near].map(|at| START.saturating_add(SignedDuration::from_nanos(at)));
        let candidates = [-1, 0, 1].map(|shift| in_year(time, (year.year() + shift).clamp(1700, 2200)));
        let local = candidates.into_iter().min_by_key(|at| at.abs_diff(near)).unwrap_or(nanos);
        local - i64::from(self.offsets_at(local)[0]) * SECOND
    }
}

/// The nanoseconds of the same day and time in another year. If that lacks the day, February's last.
fn in_year(time: DateTime, year: i16) -> i64 {
    let moved = Date::new(year, time.month(), time.day()).map(|day| day.to_datetime(time.time()));
    let moved = moved.unwrap_or_else(|_| date(year, 2, 28).to_datetime(Time::MAX));
    moved.duration_since(START).as_nanos() as i64
}

pub enum LineTime<'a> {
    /// The line continues the entry before it.
    None,
    /// It starts an entry, whose time of day has no date that can be read.
    Unreadable,
    /// All readings, in nanoseconds.
    At(&'a [i64]),
}

enum Found {
    Spelled(Spelled),
    Instant(i64),
    Unreadable,
}

fn of_fields(fields: &BrokenDownTime) -> Option<Found> {
    if let Some(instant) = fields.timestamp() {
        return instant.as_nanosecond().try_into().ok().map(Found::Instant);
    }
    let mut spelled = match fields.to_date() {
        Ok(day) => Spelled::on(Some(day.year().try_into().ok()?), day.month() as u32, day.day() as u32),
        Err(_) => {
            Spelled::on(fields.year().map(|year| year as u32), fields.month()? as u32, fields.day()? as u32)
        }
    };
    let since_midnight = fields.to_time().ok()?.duration_since(Time::midnight());
    spelled.time = ClockTime {
        seconds: since_midnight.as_secs() as u32,
        nanos: since_midnight.subsec_nanos() as u32,
        offset: fields.offset().map(|offset| offset.seconds()),
    };
    Some(Found::Spelled(spelled))
}

/// Finds the times of one thread's lines.
pub struct TimeFinder<'a> {
    clock: &'a Clock,
    readings: Vec<i64>,
    /// How a recent line began, and the seconds from 1970 to the start of its day.
    recent: Option<(Minute, i64)>,
    /// The last local minute that was converted, and its offsets.
    minute: Option<(i64, [i32; 2])>,
    /// The orders in which some date of these lines does not exist.
    pub ruled_out: DateOrders,
}

impl<'a> TimeFinder<'a> {
    pub fn new(clock: &'a Clock) -> Self {
        Self { clock, readings: Vec::new(), recent: None, minute: None, ruled_out: DateOrders(0) }
    }

    #[inline]
    pub fn time_of(&mut self, line: &[u8]) -> LineTime<'_> {
        self.readings.clear();
        if let Some((minute, midnight)) = &self.recent
            && let Some(time) = minute.time_in(after_bracket(line))
        {
            self.add_instants(*midnight, minute.day.year.is_some(), time);
            return LineTime::At(&self.readings);
        }
        self.search(line)
    }

    #[inline(never)]
    fn search(&mut self, mut line: &[u8]) -> LineTime<'_> {
        while let [0, rest @ ..] = line {
            line = rest;
        }
        let found = match line.first() {
            _ if let Some(found) = self.by_format(line) => Some(found),
            Some(b'{') => in_json(line).or_else(|| in_text(line, line.len())),
            Some(b'#') | None => None,
            Some(_) => in_text(line, REACH),
        };
        match found {
            None => return LineTime::None,
            Some(Found::Instant(nanos)) => self.readings.push(nanos),
            Some(Found::Spelled(spelled)) => {
                self.add_readings(&spelled);
                if self.clock.formats.is_empty() && spelled.days().len() == 1 {
                    self.recent = Minute::of(after_bracket(line)).and_then(|minute| {
                        existing(&minute.day).map(|date| (minute, 86_400 * days_since_1970(date)))
                    });
                }
            }
            Some(Found::Unreadable) => {}
        }
        if self.readings.is_empty() { LineTime::Unreadable } else { LineTime::At(&self.readings) }
    }

    #[inline]
    fn by_format(&self, line: &[u8]) -> Option<Found> {
        let is_start = |&at: &usize| at == 0 || !line[at - 1].is_ascii_alphanumeric() && line[at] != b' ';
        self.clock.formats.iter().find_map(|format| {
            let mut starts = (0..line.len().min(REACH)).filter(is_start);
            starts.find_map(|at| of_fields(&BrokenDownTime::parse_prefix(format, &line[at..]).ok()?.0))
        })
    }

    #[inline(always)]
    fn add_readings(&mut self, spelled: &Spelled) {
        let known = self.clock.ruled_out;
        let is_allowed = |day: &Day| !known.meets(day.order) && existing(day).is_some();
        // A file that has ruled out every order has several.
        let is_settled = known != DateOrders(0) && spelled.days().iter().any(is_allowed);
        for day in spelled.days() {
            let Some(date) = existing(day) else {
                self.ruled_out = self.ruled_out.with(day.order);
                continue;
            };
            if is_settled && known.meets(day.order) {
                continue;
            }
            self.add_instants(86_400 * days_since_1970(date), day.year.is_some(), spelled.time);
        }
    }

    /// `midnight` is the start of the day in seconds since 1970, as if it were in UTC.
    #[inline(always)]
    fn add_instants(&mut self, midnight: i64, has_year: bool, time: ClockTime) {
        let seconds = midnight + i64::from(time.seconds);
        let offsets = match time.offset {
            _ if !has_year => [0; 2],
            Some(offset) => [offset; 2],
            None if self.clock.zone.is_none() => [0; 2],
            None => self.offsets_at(seconds),
        };
        for offset in offsets {
            let nanos = (seconds - i64::from(offset)) * SECOND + i64::from(time.nanos);
            if self.readings.last() != Some(&nanos) {
                self.readings.push(nanos);
            }
        }
    }

    fn offsets_at(&mut self, local_seconds: i64) -> [i32; 2] {
        let minute = local_seconds.div_euclid(60);
        self.minute.take_if(|(known, _)| *known != minute);
        self.minute.get_or_insert_with(|| (minute, self.clock.offsets_at(60 * minute * SECOND))).1
    }
}

#[inline(always)]
fn existing(day: &Day) -> Option<Date> {
    let year =
        day.year.map_or(Some(YEARLESS_YEAR), |year| (1900..2200).contains(&year).then_some(year as i16))?;
    Date::new(year, day.month.try_into().ok()?, day.day.try_into().ok()?).ok()
}

#[inline(always)]
fn if_existing(spelled: Spelled) -> Option<Found> {
    spelled.days().iter().any(|day| existing(day).is_some()).then_some(Found::Spelled(spelled))
}

#[inline(always)]
fn after_bracket(line: &[u8]) -> &[u8] {
    line.strip_prefix(b"[").unwrap_or(line)
}

fn in_json(line: &[u8]) -> Option<Found> {
    let time_in = |value: &[u8]| {
        // It may be wrapped, as in `{"$date": …}`.
        let inner =
            if value.starts_with(b"{") { value.splitn(2, |&byte| byte == b':').nth(1)? } else { value };
        let bare = inner.trim_ascii_start();
        let bare = bare.strip_prefix(b"\"").unwrap_or(bare);
        let of_exponent = || {
            let seconds: f64 = str::from_utf8(bare).ok()?.parse().ok()?;
            epoch_time(seconds.to_string().as_bytes())
        };
        let in_words = || in_text(bare, 16).filter(|found| !matches!(found, Found::Unreadable));
        in_words().or_else(|| of_exponent().map(Found::Instant))
    };
    json::first_member(line.trim_ascii_end(), &MEMBERS, time_in)
}

/// The first time that starts within `reach` bytes, if it is the line's own.
#[inline(always)]
fn in_text(line: &[u8], reach: usize) -> Option<Found> {
    let at_lead = after_bracket(line);
    let lead = line.len() - at_lead.len();
    if let Some(found) = calendar_time(at_lead).and_then(if_existing) {
        return Some(found);
    }
    let leading = leading_time(at_lead).and_then(if_existing);
    leading.or_else(|| epoch_time(at_lead).map(Found::Instant)).or_else(|| further_in(line, lead + 1, reach))
}

fn further_in(line: &[u8], from: usize, reach: usize) -> Option<Found> {
    let mut epoch = None;
    let mut has_clock = starts_with_clock(&line[from - 1..]);
    let mut words = 0;
    for at in from..line.len().min(reach) {
        let before = line[at - 1];
        let own = line[at];
        words += usize::from(before == b' ');
        // After a dot or a slash it is part of a file's name.
        let is_number = own.is_ascii_digit()
            && !matches!(before, b'0'..=b'9' | b'.' | b'/')
            && !(before == b'-' && at >= 2 && line[at - 2].is_ascii_digit());
        if !is_number && (!own.is_ascii_uppercase() || before.is_ascii_alphanumeric()) {
            continue;
        }
        if let Some(found) = calendar_time(&line[at..]).and_then(if_existing) {
            return is_own_time(&line[..at], reach)
                .then_some(found)
                .or(has_clock.then_some(Found::Unreadable));
        }
        if is_number && words <= 5 {
            let is_labelled = [&b"audit("[..], b"time=", b"ts=", b"timestamp="]
                .iter()
                .any(|label| line[..at].ends_with(label));
            let is_column =
                matches!(before, b' ' | b'\t' | b',' | b'|') && own == b'1' && !is_sentence(&line[..at]);
            epoch = epoch.or_else(|| epoch_time(&line[at..]).filter(|_| is_labelled || is_column));
            has_clock |= before != b':' && starts_with_clock(&line[at..]) && is_own_time(&line[..at], reach);
        }
    }
    epoch.map(Found::Instant).or(has_clock.then_some(Found::Unreadable))
}

/// Whether the words before a number are a message or a stack frame, rather than a log's columns.
fn is_sentence(before: &[u8]) -> bool {
    before.first().is_some_and(|first| !first.is_ascii_digit() && *first != b'-')
}

/// Whether a time after these bytes is that of its line, and not one that a stack trace mentions.
fn is_own_time(before: &[u8], reach: usize) -> bool {
    if reach > REACH || !before.iter().any(u8::is_ascii_lowercase) {
        return true;
    }
    let is_indented = before.starts_with(b"\t") || before.starts_with(b"  ");
    let last_word = before.strip_suffix(b" ").and_then(|words| words.rsplit(|&byte| byte == b' ').next());
    let is_failure = |word: &[u8]| {
        [&b"Exception:"[..], b"Error:"].iter().any(|end| word.ends_with(end) && word.len() > end.len())
    };
    !is_indented
        && !last_word.is_some_and(|word| PROSE.contains(&word))
        && !before.split(|&byte| byte == b' ').any(is_failure)
}
