//! Dates as people and spreadsheets spell them, brought into ISO 8601. One whose order of day and
//! month is open is refused, even on the 25th: the rest of its file may be read wrongly. An index takes it
//! [in each order](in_each_order).

use std::borrow::Cow;

use jiff::civil::Date;
use jiff::fmt::temporal::Pieces;

use super::Cause;
use crate::calendar::{MONTHS, WEEKDAYS, days_since_1970};

pub const NO_TIME: Cause = Cause::Malformed(
    "is not a date or time that can be read; write it like 2024-03-04 or 2024-03-04T15:30:00Z",
);
const AMBIGUOUS: Cause = Cause::Ambiguous(
    "the day or the month may come first; say which with --time-format, as in '%d.%m.%Y %H:%M:%S', or write dates year first",
);

/// The last unit that a spelling has.
pub enum Unit {
    Year,
    Month,
    Nanoseconds(i64),
}

pub struct Spelling<'a> {
    pub iso: Cow<'a, str>,
    pub unit: Unit,
    /// It was written as `24:00`, and `iso` has the midnight before.
    pub is_end_of_day: bool,
    /// Its second is the 60th.
    pub is_leap_second: bool,
}

impl Spelling<'_> {
    fn of_date(iso: String, unit: Unit) -> Self {
        Self { iso: iso.into(), unit, is_end_of_day: false, is_leap_second: false }
    }
}

/// The nanoseconds since 1970 and the last unit of `2024-03-04T15:30:00`, with a `T` or a blank and
/// perhaps decimals and `Z` or `+00`. Exports are full of these, so they are read without a parser.
#[inline]
pub fn read_usual(text: &[u8]) -> Option<(i128, i64)> {
    let (start, rest) = text.split_first_chunk::<19>()?;
    let two = |at: usize| {
        let [tens, ones] = [start[at], start[at + 1]].map(|byte| byte.wrapping_sub(b'0'));
        (tens < 10 && ones < 10).then(|| (10 * tens + ones) as i8)
    };
    if [start[4], start[7], start[13], start[16]] != *b"--::" || !matches!(start[10], b'T' | b' ') {
        return None;
    }
    let year = 100 * i16::from(two(0)?) + i16::from(two(2)?);
    let (date, [hour, minute, second]) =
        (Date::new(year, two(5)?, two(8)?).ok()?, [two(11)?, two(14)?, two(17)?].map(i64::from));
    if hour > 23 || minute > 59 || second > 59 {
        return None;
    }
    let seconds = 86_400 * days_since_1970(date) + 3600 * hour + 60 * minute + second;
    let decimals = match rest {
        [decimals @ .., b'Z'] | [decimals @ .., b'+', b'0', b'0'] | decimals => decimals,
    };
    let (fraction, unit) = match decimals {
        [] => (0, 1_000_000_000),
        [b'.', digits @ ..] if digits.len() <= 9 => {
            let digit =
                |value: i64, byte: &u8| byte.is_ascii_digit().then(|| 10 * value + i64::from(byte - b'0'));
            (
                digits.iter().try_fold(0, digit).filter(|_| !digits.is_empty())?,
                const { [1_000_000_000, 100_000_000, 10_000_000, 1_000_000, 100_000, 10_000, 1000, 100, 10, 1] }
                    [digits.len()],
            )
        }
        _ => return None,
    };
    Some((i128::from(seconds) * 1_000_000_000 + i128::from(fraction * unit), unit))
}

/// The two readings of `2024-03-01 10:00-11:00`.
pub struct ClockRange {
    /// As the two ends of a range.
    pub ends: String,
    /// As one time with an offset.
    pub instant: String,
    /// A blank follows the dash, as it never does in an offset.
    pub is_spaced: bool,
}

/// Whether a time's negative offset could also be the later end of a range on the same day.
pub fn clock_range(text: &str) -> Option<ClockRange> {
    let (start, end) = text.rsplit_once('-')?;
    let (date, clock) = start.trim_end().rsplit_once(' ')?;
    let is_spaced = end.starts_with(' ');
    let end = end.trim_start();
    let could_be_range =
        clock.contains(':') && end.contains(':') && (is_spaced || clock.len() == end.len() && clock < end);
    could_be_range.then(|| ClockRange {
        ends: format!("{date} {clock},{date} {end}"),
        instant: format!("{date}T{clock}-{end}"),
        is_spaced,
    })
}

/// A date whose order of day and month is open, written year first in each order. Other texts have none.
pub fn in_each_order(text: &str) -> Vec<String> {
    let text = text.trim();
    let (date, rest) = text.split_at(text.find([' ', 'T', ',']).unwrap_or(text.len()));
    let numbers: Vec<&str> = date.split(['.', '/', '-']).collect();
    let [first, second, last] = numbers[..] else { return Vec::new() };
    let full = |year: &str| {
        format!(
            "{}{year}",
            if year.len() == 4 {
                ""
            } else if year < "70" {
                "20"
            } else {
                "19"
            }
        )
    };
    let orders = [[last, second, first], [last, first, second], [first, second, last]];
    let count = match [first, second, last].map(|number| if is_digits(number) { number.len() } else { 0 }) {
        [2, 1 | 2, 2] => 3,
        [1 | 2, 1 | 2, 2 | 4] => 2,
        _ => 0,
    };
    orders[..count].iter().map(|[year, month, day]| format!("{}/{month}/{day}{rest}", full(year))).collect()
}

/// Whether a time that can be read has an offset.
pub fn states_zone(text: &str) -> bool {
    let has_offset =
        |own: Spelling| Pieces::parse(own.iso.as_bytes()).is_ok_and(|pieces| pieces.offset().is_some());
    read(text).is_ok_and(has_offset)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `text` has a digit wherever `pattern` has a zero, and its other characters.
fn is_like(text: &[u8], pattern: &[u8]) -> bool {
    text.len() == pattern.len()
        && text
            .iter()
            .zip(pattern)
            .all(|(&ours, &theirs)| if theirs == b'0' { ours.is_ascii_digit() } else { ours == theirs })
}

pub fn read(text: &str) -> Result<Spelling<'_>, Cause> {
    let bytes = text.as_bytes();
    if is_like(bytes, b"0000-00-00T00-00") {
        return read_dashed_clock(text);
    }
    let date_length = [&b"0000-00-00"[..], b"00000000"]
        .into_iter()
        .find(|date| bytes.get(..date.len()).is_some_and(|start| is_like(start, date)))
        .map(<[u8]>::len);
    let (iso, date_length) = match (date_length, date_length.map(|length| &bytes[length..])) {
        (Some(length), Some([])) => (text.into(), length),
        (Some(length), Some([b'T' | b't' | b' ', b'0'..=b'9', b'0'..=b'9', rest @ ..]))
            if !rest.contains(&b' ')
                && (!text.ends_with(char::is_alphabetic) || text.ends_with(['Z', 'z'])) =>
        {
            (text.into(), length)
        }
        _ if is_like(bytes, b"0000") => {
            return Ok(Spelling::of_date(format!("{text}-01-01"), Unit::Year));
        }
        _ if is_like(bytes, b"0000-00") => {
            return Ok(Spelling::of_date(format!("{text}-01"), Unit::Month));
        }
        _ if text.parse::<f64>().is_ok() => return Err(Cause::NoUnit),
        _ => (Cow::from(respelt(&text.to_ascii_lowercase().replace(['\u{a0}', '\u{202f}'], " "))?), 10),
    };
    let clock =
        iso.bytes().skip(date_length + 1).take_while(|byte| byte.is_ascii_digit() || b":.,".contains(byte));
    let digits: Vec<u8> = clock.filter(u8::is_ascii_digit).collect();
    let unit = match digits.len() as u32 {
        0 => 86_400_000_000_000,
        1..=2 => 3_600_000_000_000,
        3..=4 => 60_000_000_000,
        count => 10i64.pow(15u32.saturating_sub(count)),
    };
    let is_end_of_day =
        digits.strip_prefix(b"24").is_some_and(|rest| rest.iter().all(|&digit| digit == b'0'));
    let mut iso = iso;
    let is_end_of_day = is_end_of_day && iso.get(date_length + 1..date_length + 3) == Some("24");
    if is_end_of_day {
        iso.to_mut().replace_range(date_length + 1..date_length + 3, "00");
    }
    Ok(Spelling {
        iso,
        unit: Unit::Nanoseconds(unit),
        is_end_of_day,
        is_leap_second: digits.get(4..6) == Some(b"60"),
    })
}

/// File names have `2024-03-04T15-20` for 15:20, and ISO 8601 for 15:00 at an offset. No offset is beyond 12 hours west.
fn read_dashed_clock(text: &str) -> Result<Spelling<'static>, Cause> {
    let start = &text[..13];
    let last = &text[14..];
    if last <= "12" {
        return Ok(Spelling::of_date(text.into(), Unit::Nanoseconds(3_600_000_000_000)));
    }
    Ok(Spelling::of_date(format!("{start}:{last}"), Unit::Nanoseconds(60_000_000_000)))
}

/// The ISO form of a date in lower case that names its month or starts with its year.
fn respelt(text: &str) -> Result<String, Cause> {
    let clock_start = text
        .find(':')
        .map_or(text.len(), |colon| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (date, clock) = text.split_at(clock_start);
    let date =
        date.strip_suffix('t').filter(|date| date.ends_with(|c: char| c.is_ascii_digit())).unwrap_or(date);
    let starts =
        |names: &[&str], word: &str| names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
    let words = date
        .split([' ', ',', '-', '/', '.'])
        .filter(|word| !word.is_empty() && *word != "at" && starts(&WEEKDAYS, word).is_none());
    let words: Vec<&str> = words
        .map(|word| {
            ["st", "nd", "rd", "th"]
                .iter()
                .find_map(|end| word.strip_suffix(end).filter(|day| is_digits(day)))
                .unwrap_or(word)
        })
        .collect();
    let month = |word: &str| starts(&MONTHS, word).map(|index| (index + 1).to_string());
    let (year, month, day) = match words[..] {
        [year, word, day] if year.len() == 4 && is_digits(year) => {
            (year, month(word).unwrap_or(word.into()), day)
        }
        [a, b, year] => {
            match (month(a).map(|month| (month, b)).or(month(b).map(|month| (month, a))), year.len()) {
                (Some((month, day)), 4) => (year, month, day),
                (Some(_), _) => {
                    return Err(Cause::Ambiguous("its year has no century; write dates like 2024-03-04"));
                }
                (None, _) => {
                    return Err(if words.iter().all(|word| is_digits(word)) { AMBIGUOUS } else { NO_TIME });
                }
            }
        }
        _ => return Err(NO_TIME),
    };
    let date = format!("{year}-{month:0>2}-{day:0>2}");
    let Some((hour, rest)) = clock.split_once(':') else { return Ok(date) };
    let (rest, zone) =
        rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(rest.len()));
    let zone = zone.replace([' ', '.'], "");
    let hour = hour.parse::<u32>().map_err(|_| NO_TIME)?;
    let (hour, zone) = match zone.split_at_checked(2) {
        Some((half @ ("am" | "pm"), zone)) if (1..=12).contains(&hour) => {
            (hour % 12 + 12 * u32::from(half == "pm"), zone)
        }
        _ => (hour, zone.as_str()),
    };
    let offset =
        zone.strip_prefix("utc").or(zone.strip_prefix("gmt")).or(zone.strip_suffix("utc")).unwrap_or(zone);
    if offset.len() > 1 && offset.starts_with(char::is_alphabetic) {
        return Err(Cause::Ambiguous("several time zones share such names; write an offset, such as +01:00"));
    }
    Ok(format!("{date}T{hour:02}:{rest}{offset}"))
}
