//! What may follow a time of day: `PM`, a zone, and the year.
//!
//! Each of those may instead be the first word of the message, so the time may end after any number of
//! them. It certainly has a suffix that is joined to it as no message would be, and all suffixes inside
//! the bracket or the quotes that the time stands in.

use super::cursor::Cursor;
use super::spelling::{Style, Written};
use super::zones::{AREAS, offsets_of};

/// The half of the day, an offset, the zone's name and the year.
const MOST_SUFFIXES: usize = 4;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Zone<'a> {
    #[default]
    Unstated,
    /// In seconds east of UTC.
    Offset(i32),
    /// The minutes east of UTC that it may stand for.
    Abbreviation(&'static [i16]),
    Named(&'a [u8]),
}

/// What the suffixes up to some point add to a time.
#[derive(Clone, Copy, Default)]
pub struct Ending<'a> {
    pub is_afternoon: Option<bool>,
    pub zone: Zone<'a>,
    pub year: Option<u32>,
}

/// How far a suffix can be trusted to be one.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Trust {
    Possible,
    Likely,
    Certain,
}

/// The ways in which one time may end.
pub struct Endings<'a> {
    /// After none of the suffixes, after one, and so on.
    after: [Ending<'a>; MOST_SUFFIXES + 1],
    count: usize,
    /// So many suffixes are certain, and so many likely.
    certain: usize,
    likely: usize,
}

impl<'a> Endings<'a> {
    /// `rest` follows the time of day. `closer` would close the bracket or the quotes that the time stands in.
    #[inline(always)]
    pub fn of(written: &Written, mut rest: Cursor<'a>, closer: Option<u8>) -> Self {
        let mut endings = Self { after: Default::default(), count: 0, certain: 0, likely: 0 };
        while endings.count < MOST_SUFFIXES {
            let mut ending = endings.after[endings.count];
            let is_first = endings.count == 0;
            let Some(trust) = rest.attempt(|rest| rest.suffix(written, is_first, &mut ending)) else { break };
            endings.certain += usize::from(trust == Trust::Certain && endings.certain == endings.count);
            endings.likely += usize::from(trust >= Trust::Likely && endings.likely == endings.count);
            endings.count += 1;
            endings.after[endings.count] = ending;
        }
        if closer.is_some() && rest.0.first() == closer.as_ref() {
            endings.certain = endings.count;
            endings.likely = endings.count;
        }
        endings
    }

    /// For a time whose form the user has stated: it ends where that does, and any suffix is a further reading.
    pub fn into_further_readings(self) -> Self {
        Self { certain: 0, likely: 0, ..self }
    }

    /// The likeliest comes first.
    #[inline(always)]
    pub fn each(&self, mut visit: impl FnMut(&Ending<'a>)) {
        visit(&self.after[self.likely]);
        for count in (self.certain..self.count + 1).rev().filter(|&count| count != self.likely) {
            visit(&self.after[count]);
        }
    }
}

/// Whether a text certainly starts with no suffix, as most messages show by their first two bytes.
#[inline(always)]
pub fn has_none(rest: &[u8]) -> bool {
    // The words are the levels INFO, WARN, DEBUG and ERROR.
    matches!(
        rest,
        [] | [b']' | b'"' | b'\n' | b',' | b'|', ..]
            | [b' ', b'[', ..]
            | [b' ', b'I', b'N', ..]
            | [b' ', b'W', b'A', b'R', ..]
            | [b' ', b'D', b'E', ..]
            | [b' ', b'E', b'R', ..]
    )
}

impl<'a> Cursor<'a> {
    /// Reads one suffix into `ending`.
    #[inline(always)]
    fn suffix(&mut self, written: &Written, is_first: bool, ending: &mut Ending<'a>) -> Option<Trust> {
        let blanks = self.take_while(|byte| byte == b' ').len()
            + usize::from(
                self.take_text("\u{202f}".as_bytes()).or(self.take_text("\u{a0}".as_bytes())).is_some(),
            );
        let has_zone = ending.zone != Zone::Unstated;
        match *self.0.first()? {
            b'Z' | b'z' if blanks == 0 && !has_zone => {
                self.take(b"Zz");
                ending.zone = Zone::Offset(0);
                Some(if written.is_iso || self.is_at_word_end() { Trust::Certain } else { Trust::Possible })
            }
            b'+' | b'-' if !matches!(ending.zone, Zone::Offset(_)) => {
                let (seconds, trust) = self.offset(blanks == 0 && written.is_iso, blanks == 0)?;
                ending.zone = Zone::Offset(seconds);
                Some(trust)
            }
            b'0'..=b'9' if blanks > 0 && ending.year.is_none() && !written.dates.has_year() => {
                ending.year = Some(self.number(4, 4).filter(|year| (1970..2100).contains(year))?);
                // ctime has just one blank there, and no number goes on as an address does.
                let goes_on =
                    matches!(self.0, [b':' | b'.' | b'-' | b'/', next, ..] if next.is_ascii_alphanumeric());
                let is_likely = blanks == 1
                    && written.dates.style != Style::Digits
                    && written.dates.style != Style::Numbers;
                self.is_at_word_end().then_some(if is_likely && !goes_on {
                    Trust::Likely
                } else {
                    Trust::Possible
                })
            }
            b'A' | b'P' | b'a' | b'p'
                if is_first
                    && (1..=12).contains(&written.time.hour)
                    && let Some(is_afternoon) = self.attempt(Self::half_of_the_day) =>
            {
                ending.is_afternoon = Some(is_afternoon);
                Some(if blanks == 0 { Trust::Certain } else { Trust::Likely })
            }
            b'A'..=b'Z' | b'u' | b'g' | b'(' => {
                let is_enclosed = self.take(b"(").is_some();
                let zone = self.zone_name()?;
                if is_enclosed {
                    self.take(b")")?;
                }
                // After an offset, a name says nothing new.
                ending.zone = if has_zone { ending.zone } else { zone };
                Some(Trust::Likely)
            }
            _ => None,
        }
    }

    /// Whether it is `PM` or `p.m.`, and not `AM` or `a.m.`.
    fn half_of_the_day(&mut self) -> Option<bool> {
        let half = self.take(b"APap")?;
        let has_dots = self.take(b".").is_some();
        self.take(b"Mm")?;
        if has_dots {
            self.take(b".");
        }
        self.is_at_word_end().then_some(half | 0x20 == b'p')
    }

    /// The seconds east of UTC of `+01:00`, `+0100` or `+01`.
    #[inline(always)]
    fn offset(&mut self, is_expected: bool, is_joined: bool) -> Option<(i32, Trust)> {
        let sign = if self.take(b"+-")? == b'-' { -1 } else { 1 };
        let (number, digits) = self.digits()?;
        let after_colon = self.attempt(|rest| rest.take(b":").and_then(|_| rest.number(2, 2)));
        let (hours, minutes, trust) = match (digits, after_colon) {
            (1 | 2, Some(minutes)) => {
                (number, minutes.into(), if is_joined { Trust::Certain } else { Trust::Likely })
            }
            (4, None) => (
                number / 100,
                number % 100,
                if number % 100 % 15 == 0 { Trust::Likely } else { Trust::Possible },
            ),
            // A count is followed by what it counts.
            (2, None) if !matches!(self.0, [b' ', b'a'..=b'z', ..]) => (number, 0, Trust::Likely),
            (1 | 2, None) => (number, 0, Trust::Possible),
            _ => return None,
        };
        let trust = if is_expected && digits > 1 { Trust::Certain } else { trust };
        (hours <= 15 && minutes < 60).then_some((sign * (3600 * hours + 60 * minutes) as i32, trust))
    }

    /// `UTC`, `GMT+2`, `CET` or `Europe/Berlin`.
    #[inline(always)]
    fn zone_name(&mut self) -> Option<Zone<'a>> {
        let start = self.0;
        let word = self.word();
        if matches!(word, b"UTC" | b"GMT" | b"utc" | b"gmt" | b"Z") {
            let shift = self.attempt(|rest| rest.offset(true, true));
            return self.is_at_word_end().then_some(Zone::Offset(shift.map_or(0, |(seconds, _)| seconds)));
        }
        if self.0.starts_with(b"/") && AREAS.contains(&word) {
            self.take_while(|byte| byte.is_ascii_alphanumeric() || b"/_-+".contains(&byte));
            return Some(Zone::Named(&start[..start.len() - self.0.len()]));
        }
        offsets_of(word).filter(|_| self.is_at_word_end()).map(Zone::Abbreviation)
    }
}
