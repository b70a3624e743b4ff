//! Which of the times in a line, or in a JSON record, are its own.
//!
//! A line that opens with a time, or names one by a well-known label, has that time, and the dates in its
//! message are none of its own. Any other has every time that it holds.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use super::Clock;
use super::cursor::{Cursor, without_colours};
use super::labels::{is_logfmt, label_before, names_the_time, speaks_of_time, times_after_keys};
use super::opening::{Minute, Opening, OpeningTime, closer_for};
use super::readings::{Readings, Role};
use super::search::{Met, Search, has_year_near};
use super::spelling::{DateOrders, Style, Written};
use super::stated::StatedTime;
use crate::logs::addresses::ipv4_at_start;
use crate::logs::{escapes, json};

/// After an opening that may be some other number, a second number is a time only within so many bytes.
const COLUMNS_BYTES: usize = 64;
/// A clock within so many bytes of a line's start heads it.
const HEADING_BYTES: usize = 16;
/// A time of day starts within so many bytes of its date's start.
const DATE_BYTES: usize = 24;

/// How a time stands in its line: its spelling, and its label or else the number of words before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Form(u64);

impl Form {
    fn of(line: &[u8], start: usize, style: Style) -> Self {
        let before = &line[..start];
        let words = || before.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).count();
        let mut hasher = DefaultHasher::new();
        (style, label_before(before).ok_or_else(words), is_indented(line)).hash(&mut hasher);
        Self(hasher.finish())
    }
}

fn is_indented(line: &[u8]) -> bool {
    matches!(line, [b'\t', ..] | [b' ', b' ' | b'\t', ..])
}

/// What a line's readings rest on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Standing {
    #[default]
    Timeless,
    /// It has them as only the first line of an entry does.
    Own,
    /// They stand somewhere in it, and may be mentioned by an entry that it continues.
    Inside(Form),
    /// The same, and they are just numbers that could be times.
    Number(Form),
}

/// Something that looks like a time, and that could not be read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unclaimed {
    /// It stands as the time of an entry would.
    Heading,
    Inside,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct LineTime {
    pub standing: Standing,
    pub unclaimed: Option<Unclaimed>,
}

const OWN: LineTime = LineTime { standing: Standing::Own, unclaimed: None };

/// Finds the times of one thread's lines.
pub struct TimeFinder<'a> {
    clock: &'a Clock,
    readings: Readings<'a>,
    recent: Option<Minute>,
}

impl<'a> TimeFinder<'a> {
    pub fn new(clock: &'a Clock) -> Self {
        Self { clock, readings: Readings::new(clock), recent: None }
    }

    /// Those of the last line or record, in nanoseconds. The likeliest comes first.
    #[inline(always)]
    pub fn readings(&self) -> &[i64] {
        &self.readings.all
    }

    /// The orders in which some date of these lines does not exist.
    pub fn ruled_out(&self) -> DateOrders {
        self.readings.ruled_out
    }

    #[inline(always)]
    pub fn of_line(&mut self, line: &[u8]) -> LineTime {
        self.readings.all.clear();
        let Some((minute, (written, rest))) =
            self.recent.as_ref().and_then(|minute| Some((minute, minute.time_in(line)?)))
        else {
            return self.of_unfamiliar_line(line);
        };
        self.readings.add(&written, rest, minute.closer, Role::OfLine);
        if minute.is_syslog {
            self.add_relayed(rest.0);
        }
        OWN
    }

    #[inline(never)]
    fn of_unfamiliar_line(&mut self, line: &[u8]) -> LineTime {
        if let Some((written, rest)) = time_of_request(line).filter(|_| self.clock.formats.is_empty()) {
            self.readings.add(&written, rest, Some(b']'), Role::Mentioned);
            return OWN;
        }
        let stated =
            if self.clock.formats.is_empty() { Vec::new() } else { self.clock.formats.times_in(line) };
        let settled: Vec<Range<usize>> = stated.iter().map(|(span, _)| span.clone()).collect();
        let is_settled = |opening: &Opening| settled.iter().any(|span| span.start < opening.end);
        let opening = Opening::of(line);
        let is_certain = opening
            .as_ref()
            .filter(|opening| !is_settled(opening))
            .map(|opening| self.add_opening(line, opening));
        self.add_stated(line, stated);
        match (opening, is_certain) {
            (Some(_), None | Some(true)) => OWN,
            (Some(opening), Some(false)) => {
                let numbers_until = COLUMNS_BYTES;
                Search { text: line, readings: &mut self.readings, settled: &settled, numbers_until }
                    .from(opening.start);
                OWN
            }
            (None, _) if settled.first().is_some_and(|span| span.start <= 1) => OWN,
            (None, _) if settled.is_empty() && is_logfmt(line) && self.add_labelled(line) == Some(true) => {
                OWN
            }
            (None, _) => {
                let found = self.of_every_time(line, &settled);
                // Each part of a time may have a colour of its own.
                let is_open = found.standing == Standing::Timeless || found.unclaimed.is_some();
                let plain = is_open.then(|| without_colours(line)).flatten();
                plain.map_or(found, |plain| self.of_line_without_colours(&plain, found))
            }
        }
    }

    /// `coloured` is what the line has given as it is. Its readings are kept.
    #[cold]
    fn of_line_without_colours(&mut self, line: &[u8], coloured: LineTime) -> LineTime {
        let found = self.of_unfamiliar_line(line);
        if found.standing == Standing::Timeless && coloured.standing != Standing::Timeless {
            coloured
        } else {
            found
        }
    }

    /// Returns whether it is certainly a time, and the only one that counts.
    fn add_opening(&mut self, line: &[u8], opening: &Opening) -> bool {
        let rest = Cursor(&line[opening.end..]);
        let written = match &opening.time {
            OpeningTime::Written(written) => written,
            OpeningTime::Instant(nanos) => {
                self.readings.add_instant(*nanos);
                // No count or id has decimals.
                return line[opening.start..opening.end].contains(&b'.');
            }
        };
        self.readings.add(written, rest, closer_for(line, opening.start), Role::OfLine);
        if opening.is_syslog {
            self.add_relayed(rest.0);
        }
        if !written.dates.is_weak && self.clock.formats.is_empty() {
            self.recent = Minute::of(line, opening);
        }
        !written.dates.is_weak
    }

    fn add_stated(&mut self, text: &[u8], stated: Vec<(Range<usize>, StatedTime)>) {
        for (span, time) in stated {
            match time {
                StatedTime::Written(written, offset) => {
                    self.readings.add_stated(&written, offset, Cursor(&text[span.end..]))
                }
                StatedTime::Instant(nanos) => self.readings.add_instant(nanos),
            }
        }
    }

    /// A syslog header may have the time of a relay, so the time that the message labels as its own counts too.
    #[inline(always)]
    fn add_relayed(&mut self, message: &[u8]) {
        if memchr::memchr2(b'=', b'{', message).is_some() {
            self.add_labelled(message);
            let mut members = Vec::new();
            if json::after_prefix(message, &mut members).is_some() {
                self.add_members(&members);
            }
        }
    }

    /// Adds the times after well-known keys. Returns whether all of them could be read, if there are any.
    fn add_labelled(&mut self, line: &[u8]) -> Option<bool> {
        times_after_keys(line).map(|start| self.add_time_at(line, start)).reduce(|all, next| all && next)
    }

    #[inline]
    fn add_time_at(&mut self, text: &[u8], start: usize) -> bool {
        let mut rest = Cursor(&text[start..]);
        if let Some(written) = rest.attempt(Cursor::date_and_time) {
            self.readings.add(&written, rest, closer_for(text, start), Role::OfLine);
            return true;
        }
        rest.epoch().map(|nanos| self.readings.add_instant(nanos)).is_some()
    }

    /// The same as [`Self::add_labelled`], for the members of an object.
    fn add_members(&mut self, members: &[json::Field]) -> Option<bool> {
        let is_named = |member: &&json::Field| {
            member.name.get(1..member.name.len().max(1) - 1).is_some_and(names_the_time)
        };
        let add = |member: &json::Field| {
            let value = escapes::without_backslashes(member.value);
            let is_plain =
                self.clock.formats.is_empty() && self.add_time_at(&value, value.starts_with(b"\"").into());
            is_plain || self.of_value(&value).standing != Standing::Timeless
        };
        members.iter().filter(is_named).map(add).reduce(|all, next| all && next)
    }

    /// Adds every time in a text, by the user's formats too.
    fn of_value(&mut self, text: &[u8]) -> LineTime {
        let stated =
            if self.clock.formats.is_empty() { Vec::new() } else { self.clock.formats.times_in(text) };
        let settled: Vec<Range<usize>> = stated.iter().map(|(span, _)| span.clone()).collect();
        self.add_stated(text, stated);
        self.of_every_time(text, &settled)
    }

    /// For a whole JSON object, which has these outermost `members`.
    pub fn of_record(&mut self, record: &[u8], members: &[json::Field]) -> LineTime {
        self.readings.all.clear();
        if self.add_members(members) == Some(true) {
            return OWN;
        }
        let found = self.of_value(record);
        match found.standing {
            Standing::Timeless if self.readings.all.is_empty() => LineTime::default(),
            Standing::Number(_) => LineTime { standing: Standing::Own, ..found },
            _ => OWN,
        }
    }

    /// `settled` are the parts of the line whose times have been added.
    fn of_every_time(&mut self, line: &[u8], settled: &[Range<usize>]) -> LineTime {
        let unescaped = if settled.is_empty() { escapes::without_backslashes(line) } else { line.into() };
        let text = &*unescaped;
        let met = Search { text, readings: &mut self.readings, settled, numbers_until: usize::MAX }.from(0);
        let spelled = met.spelled.or(settled.first().map(|span| (span.start, Style::Stated)));
        let is_labelled = |start: usize| label_before(&text[..start]).is_some_and(speaks_of_time);
        let standing = match (spelled, met.number) {
            _ if met.has_request_time => Standing::Own,
            (Some((start, style)), _) => Standing::Inside(Form::of(text, start, style)),
            (None, Some((start, style))) if is_labelled(start) => {
                Standing::Inside(Form::of(text, start, style))
            }
            (None, Some((start, style))) => Standing::Number(Form::of(text, start, style)),
            (None, None) => Standing::Timeless,
        };
        LineTime { standing, unclaimed: unclaimed_in(text, &met, spelled.map(|(start, _)| start)) }
    }
}

/// The time in `192.0.2.1 - - [13/Mar/2024:10:00:05`, and what follows it. A search would find the same, but slowly.
#[inline(always)]
fn time_of_request(line: &[u8]) -> Option<(Written, Cursor<'_>)> {
    let mut rest = Cursor(line);
    rest.take_while(|byte| byte.is_ascii_digit() || byte == b'.');
    rest.take_text(b" - - [")?;
    let written = rest.date_and_time().filter(|written| written.dates.style == Style::DayAndName)?;
    ipv4_at_start(line).map(|_| (written, rest))
}

/// A clock counts only before the first time that was read, which starts at `spelled`, and if that does not repeat it.
fn unclaimed_in(line: &[u8], met: &Met, spelled: Option<usize>) -> Option<Unclaimed> {
    if met.has_request_time || is_indented(line) {
        return None;
    }
    let is_repeated = |clock: &Range<usize>, start: usize| {
        line[start..].windows(clock.len()).take(DATE_BYTES).any(|later| later == &line[clock.clone()])
    };
    let counts =
        |clock: &&Range<usize>| spelled.is_none_or(|start| clock.start < start && !is_repeated(clock, start));
    let Some(clock) = met.lone_clock.as_ref().filter(counts) else {
        let opens_with_date =
            met.lone_date.is_some_and(|start| start <= 1) && spelled.is_none() && met.number.is_none();
        return opens_with_date.then_some(Unclaimed::Heading);
    };
    let follows_label = label_before(&line[..clock.start]).is_some();
    if clock.start < HEADING_BYTES && !follows_label || has_year_near(line, clock) {
        return Some(Unclaimed::Heading);
    }
    // Less than an hour is far more often how long something took.
    (!matches!(line[clock.start..], [b'0', b':', ..] | [b'0', b'0', ..])).then_some(Unclaimed::Inside)
}
