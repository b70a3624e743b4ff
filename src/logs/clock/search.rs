//! Finding every time in a text, and any clock that belongs to none.
//!
//! Every spelling has digits, so only the runs of digits are looked at.

use std::ops::Range;

use super::cursor::{Cursor, is_weekday};
use super::labels::{label_before, speaks_of_time};
use super::opening::closer_for;
use super::readings::{Readings, Role};
use super::spelling::{Dates, Style, TimeOfDay, Written};
use super::zones::offsets_of;

/// A date and a time of day that stand further apart are not one time.
const LONGEST_GAP: usize = 32;

/// What a search has met, beside the readings.
#[derive(Default)]
pub struct Met {
    /// The first time that is spelled out, and the first that is a bare number.
    pub spelled: Option<(usize, Style)>,
    pub number: Option<(usize, Style)>,
    /// A web server's time in brackets, after which there is only the request.
    pub has_request_time: bool,
    /// The first time of day that has no date which can be read.
    pub lone_clock: Option<Range<usize>>,
    /// The first date that has no time of day.
    pub lone_date: Option<usize>,
}

pub struct Search<'s, 'a> {
    pub text: &'s [u8],
    pub readings: &'s mut Readings<'a>,
    /// The parts that `--time-format` has read.
    pub settled: &'s [Range<usize>],
    /// A bare number that starts here or later is no time.
    pub numbers_until: usize,
}

/// The halves of a time that wait for each other.
#[derive(Default)]
struct Halves {
    date: Option<(Range<usize>, Dates)>,
    clock: Option<(Range<usize>, TimeOfDay)>,
}

impl Search<'_, '_> {
    pub fn from(&mut self, mut at: usize) -> Met {
        let text = self.text;
        let mut met = Met::default();
        let mut halves = Halves::default();
        // The end of the last date or time that was read.
        let mut claimed = 0;
        while let Some(ahead) =
            text[at..].iter().position(u8::is_ascii_digit).filter(|_| !met.has_request_time)
        {
            let start = at + ahead;
            at = start + crate::digits::leading_digits(&text[start..]);
            if is_inside_an_id(text, start..at) {
                continue;
            }
            // A number that a blank sets apart may be the true start of a time, and what came before another column.
            let is_claimed = start < claimed;
            if is_claimed && text[start - 1] != b' ' || self.settled.iter().any(|span| span.contains(&start))
            {
                continue;
            }
            if let Some(end) = self.dated_time(start..at, &mut met, &mut halves, is_claimed) {
                claimed = claimed.max(end);
            } else if !is_claimed {
                claimed = self
                    .short_date(start..at, &mut met)
                    .or_else(|| self.bare_number(start..at, &mut met))
                    .or_else(|| self.lone_clock(start..at, &mut met, &mut halves))
                    .unwrap_or(0);
            }
            self.pair(&mut halves, &mut met);
        }
        met
    }

    fn end_of(&self, rest: Cursor) -> usize {
        self.text.len() - rest.0.len()
    }

    /// Reads the date that has these digits as its first, and its time of day if that follows. Returns their end.
    #[inline(always)]
    fn dated_time(
        &mut self,
        digits: Range<usize>,
        met: &mut Met,
        halves: &mut Halves,
        is_claimed: bool,
    ) -> Option<usize> {
        let text = self.text;
        if !matches!(digits.len(), 1 | 2 | 4 | 8) {
            return None;
        }
        // In `10.1.2.13`, the last three numbers are no date.
        let is_in_series = matches!(text[..digits.start], [.., b'0'..=b'9', mark] if text.get(digits.end) == Some(&mark) && mark != b' ');
        let starts =
            [month_before(text, &digits), Some(digits.start).filter(|_| digits.len() > 2 || !is_in_series)];
        let mut end = None;
        for start in starts.into_iter().flatten() {
            let mut rest = Cursor(&text[start..]);
            let Some(dates) = rest.date().filter(|dates| dates.has_year() || !dates.is_weak) else {
                continue;
            };
            let date_end = self.end_of(rest);
            if let Some(written) =
                rest.time_on(dates).filter(|written| dates.has_year() || !written.dates.is_weak)
            {
                let is_of_request = dates.style == Style::DayAndName
                    && text[..start].ends_with(b"[")
                    && text[digits.end] == b'/';
                self.readings.add(&written, rest, closer_for(text, start), Role::Mentioned);
                met.has_request_time |= is_of_request;
                met.spelled.get_or_insert((start, dates.style));
                end = Some(self.end_of(rest));
            } else if !is_claimed
                && end.is_none()
                && is_a_date_alone(&dates, &text[start..date_end], &text[date_end..])
            {
                met.lone_date.get_or_insert(start);
                halves.date = Some((start..date_end, dates));
                // `10.03.24` may be a time of day too.
                end = Some(date_end).filter(|_| dates.style != Style::Numbers || date_end - start > 8);
            }
        }
        end
    }

    /// Chromium's `0313/100005.250`, and `240313 10:00:05` after a label or a level that vouches for it.
    #[inline(always)]
    fn short_date(&mut self, digits: Range<usize>, met: &mut Met) -> Option<usize> {
        let (before, after) = (&self.text[..digits.start], &self.text[digits.end..]);
        let is_vouched_for = match digits.len() {
            4 => matches!(after, [b'/', _, _, _, _, _, _, b'.', ..]),
            6 => {
                matches!(before, [b'[', b'I' | b'W' | b'E' | b'D', b' '])
                    || label_before(before).is_some_and(speaks_of_time)
            }
            _ => false,
        };
        let mut rest = Cursor(&self.text[digits.start..]);
        let written = is_vouched_for.then(|| rest.time_after_short_number())??;
        self.readings.add(&written, rest, None, Role::Mentioned);
        met.spelled.get_or_insert((digits.start, Style::Digits));
        Some(self.end_of(rest))
    }

    #[inline(always)]
    fn bare_number(&mut self, digits: Range<usize>, met: &mut Met) -> Option<usize> {
        let is_apart = !self.text[..digits.start].last().is_some_and(u8::is_ascii_alphabetic);
        let may_have_exponent = digits.len() == 1 && self.text[digits.end..].starts_with(b".");
        if digits.len() < 10 && !may_have_exponent || digits.start >= self.numbers_until || !is_apart {
            return None;
        }
        let mut rest = Cursor(&self.text[digits.start..]);
        let style = if let Some(nanos) = rest.attempt(Cursor::epoch) {
            self.readings.add_instant(nanos);
            Style::Epoch
        } else {
            self.readings.add(&rest.time_as_one_number()?, rest, None, Role::Mentioned);
            Style::Digits
        };
        met.number.get_or_insert((digits.start, style));
        Some(digits.end)
    }

    #[inline(always)]
    fn lone_clock(&self, digits: Range<usize>, met: &mut Met, halves: &mut Halves) -> Option<usize> {
        if digits.len() > 2 {
            return None;
        }
        let mut rest = Cursor(&self.text[digits.start..]);
        let (time, mark) = rest.time_of_day()?;
        let span = digits.start..self.end_of(rest);
        if !stands_as_a_clock(self.text, &span, mark) {
            return None;
        }
        // Hours and minutes alone are too common to cast doubt, unless a line opens with them.
        if span.len() >= 7 || span.start <= 1 {
            met.lone_clock.get_or_insert(span.clone());
        }
        halves.clock = Some((span.clone(), time));
        Some(span.end)
    }

    /// Joins a date and a time of day that have only labels between them, as in `date=2024-03-13 time=10:00:05`.
    #[inline(always)]
    fn pair(&mut self, halves: &mut Halves, met: &mut Met) {
        let (Some((date, dates)), Some((clock, time))) = (&halves.date, &halves.clock) else { return };
        let gap = self.text.get(date.end.min(clock.end)..date.start.max(clock.start));
        if !gap.is_some_and(|gap| gap.len() <= LONGEST_GAP && joins_halves(gap)) {
            return;
        }
        let written = Written { dates: *dates, time: *time, is_iso: false };
        self.readings.add(&written, Cursor(&self.text[clock.end..]), None, Role::Mentioned);
        // The zone or the year may follow the date as well.
        if date.end > clock.end {
            self.readings.add(&written, Cursor(&self.text[date.end..]), None, Role::Mentioned);
        }
        met.spelled.get_or_insert((date.start.min(clock.start), dates.style));
        met.lone_clock.take_if(|first| first == clock);
        met.lone_date.take_if(|first| *first == date.start);
        *halves = Halves::default();
    }
}

/// Ids have many short numbers between hexadecimal letters, and no time starts so.
#[inline(always)]
fn is_inside_an_id(text: &[u8], digits: Range<usize>) -> bool {
    let is_letter = |at: usize| matches!(text.get(at), Some(b'a'..=b'f'));
    digits.len() < 10 && is_letter(digits.end) && is_letter(digits.start.wrapping_sub(1))
}

/// Where a word starts that may be the name of the month of the day that these digits are.
#[inline(always)]
fn month_before(text: &[u8], digits: &Range<usize>) -> Option<usize> {
    let before = &text[..digits.start];
    let marks =
        before.iter().rev().take(3).take_while(|byte| matches!(byte, b' ' | b'-' | b'/' | b'.')).count();
    let letters =
        before.iter().rev().skip(marks).take(10).take_while(|byte| byte.is_ascii_alphabetic()).count();
    (digits.len() <= 2 && marks > 0 && letters >= 3).then(|| digits.start - marks - letters)
}

/// Whether a date without a time of day is more likely one than a version, a ratio or a count.
fn is_a_date_alone(dates: &Dates, spelled: &[u8], after: &[u8]) -> bool {
    let goes_on = matches!(after, [b'.', b'0'..=b'9', ..]);
    match dates.style {
        Style::Numbers => dates.has_year() && spelled.len() >= 8 && !goes_on,
        Style::Digits => spelled.starts_with(b"20"),
        _ => !dates.is_weak,
    }
}

/// Whether these numbers are a time of day, and not a part of an address or a version.
fn stands_as_a_clock(text: &[u8], span: &Range<usize>, mark: u8) -> bool {
    let (before, after) = (&text[..span.start], &text[span.end..]);
    let goes_on =
        matches!(after, [next, more, ..] if *next == mark && (more.is_ascii_hexdigit() || *more == mark));
    let follows_year = matches!(before, [.., b'1' | b'2', b'9' | b'0', b'0'..=b'9', b'0'..=b'9', _]);
    let is_joined = match *before {
        [.., earlier, last] if last == mark => {
            (earlier.is_ascii_hexdigit() || earlier == mark) && !follows_year && !ends_in_word(before)
        }
        [.., b'+' | b'-'] => span.len() <= 5,
        _ => false,
    };
    let has_whole_numbers =
        text[span.clone()].split(|&byte| byte == mark).skip(1).take(2).all(|part| part.len() >= 2);
    let is_shaped = match mark {
        b':' => true,
        // Dots are rare in times and common in versions, so the line has to have a year.
        b'.' => {
            span.start < 32
                && text[span.start + 2] == mark
                && text.get(span.start + 8) != Some(&mark)
                && !before.last().is_some_and(u8::is_ascii_alphabetic)
                && has_year_near(text, span)
        }
        _ => false,
    };
    is_shaped && has_whole_numbers && !goes_on && !is_joined
}

/// Whether the text before its last byte ends in a word that is no hexadecimal number, as `time:` does.
fn ends_in_word(before: &[u8]) -> bool {
    before
        .iter()
        .rev()
        .skip(1)
        .take_while(|byte| byte.is_ascii_alphanumeric())
        .any(|byte| !byte.is_ascii_hexdigit())
}

pub fn has_year_near(text: &[u8], clock: &Range<usize>) -> bool {
    let near = &text[clock.start.saturating_sub(16)..text.len().min(clock.end + 16)];
    near.split(|byte| !byte.is_ascii_digit())
        .any(|number| matches!(number, [b'2', b'0', _, _] | [b'1', b'9', b'9', _]))
}

fn joins_halves(gap: &[u8]) -> bool {
    let is_joining = |word: &[u8]| {
        matches!(word, b"" | b"at" | b"on" | b"T" | b"Z" | b"UTC" | b"GMT" | b"AM" | b"PM" | b"am" | b"pm")
            || speaks_of_time(word)
            || is_weekday(word)
            || offsets_of(word).is_some()
    };
    gap.is_ascii() && gap.split(|byte| !byte.is_ascii_alphabetic()).all(is_joining)
}
