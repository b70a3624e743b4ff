//! The time that a line opens with. A level, a weekday, a bracket or a colour may stand before it.

use super::cursor::{Cursor, is_weekday};
use super::spelling::{TimeOfDay, Written};

const LEVELS: [&str; 14] = [
    "trace", "debug", "info", "notice", "warn", "warning", "error", "err", "fatal", "critical", "crit",
    "severe", "fine", "log",
];
/// A time that starts later does not open its line.
const REACH: usize = 96;

pub enum OpeningTime {
    Written(Written),
    Instant(i64),
}

pub struct Opening {
    pub time: OpeningTime,
    /// Where the time starts in its line, and where its time of day ends.
    pub start: usize,
    pub end: usize,
    /// The line has a syslog header, whose time may be that of a relay.
    pub is_syslog: bool,
}

/// The byte that would close a bracket or a quote just before `start`.
#[inline(always)]
pub fn closer_for(text: &[u8], start: usize) -> Option<u8> {
    match text[..start] {
        [.., b'['] => Some(b']'),
        [.., b'('] => Some(b')'),
        [.., b'<'] => Some(b'>'),
        [.., quote @ (b'"' | b'\'')] => Some(quote),
        // ctime has a weekday first.
        [.., b'[', first, second, third, b' '] if is_weekday(&[first, second, third]) => Some(b']'),
        _ => None,
    }
}

impl Opening {
    pub fn of(line: &[u8]) -> Option<Self> {
        let mut rest = Cursor(line);
        rest.take_text("\u{feff}".as_bytes());
        let has_priority = rest.attempt(Cursor::syslog_priority).is_some();
        // A line that is indented further continues something.
        rest.take(b" ");
        while line.len() - rest.0.len() < REACH {
            let start = line.len() - rest.0.len();
            if let Some(time) = rest.opening_time() {
                let is_yearless = matches!(&time, OpeningTime::Written(written) if !written.dates.has_year());
                let is_syslog = has_priority || is_yearless && start == 0;
                return Some(Self { time, start, end: line.len() - rest.0.len(), is_syslog });
            }
            rest.ornament(start == 0)?;
        }
        None
    }
}

impl Cursor<'_> {
    /// `<34>`, and the version that RFC 5424 puts after it.
    fn syslog_priority(&mut self) -> Option<()> {
        self.take(b"<")?;
        self.number(1, 3)?;
        self.take(b">")?;
        self.attempt(|rest| {
            rest.take_text(b"1 ").filter(|()| rest.0.first().is_some_and(u8::is_ascii_digit))
        });
        Some(())
    }

    fn opening_time(&mut self) -> Option<OpeningTime> {
        let after_level = |rest: &mut Self| {
            rest.take(b"IWEFD")?;
            let mut written = rest.attempt(Self::date_and_time).or_else(|| rest.time_after_short_number())?;
            written.dates.is_weak = false;
            Some(written)
        };
        let written = self
            .attempt(Self::date_and_time)
            .or_else(|| self.attempt(after_level))
            .or_else(|| self.attempt(Self::time_after_short_number))
            .or_else(|| self.attempt(Self::time_as_one_number));
        if let Some(written) = written {
            return Some(OpeningTime::Written(written));
        }
        self.attempt(Self::epoch).or_else(|| self.attempt(Self::tai64n)).map(OpeningTime::Instant)
    }

    /// Passes over one thing that may stand before a line's time, and the blanks after it.
    fn ornament(&mut self, is_first: bool) -> Option<()> {
        let name_in_brackets = |rest: &mut Self| {
            rest.take(b"[")?;
            let name = rest.take_while(|byte| !matches!(byte, b']' | b':' | b'\n'));
            rest.take(b"]").filter(|_| name.iter().filter(|byte| byte.is_ascii_digit()).count() < 8).map(drop)
        };
        let known_word = |rest: &mut Self| {
            let word = rest.word();
            let is_known =
                is_weekday(word) || LEVELS.iter().any(|level| level.as_bytes().eq_ignore_ascii_case(word));
            rest.take(b":,|");
            is_known.then_some(())
        };
        self.colour_code()
            .or_else(|| self.attempt(name_in_brackets))
            .or_else(|| self.attempt(known_word))
            .or_else(|| self.take(if is_first { b"[\"*" } else { b"[" }).map(drop))?;
        self.take_while(|byte| byte == b' ');
        Some(())
    }
}

/// How a line opened, up to its seconds. A log's next line usually repeats that.
pub struct Minute {
    text: Vec<u8>,
    written: Written,
    pub closer: Option<u8>,
    pub is_syslog: bool,
}

impl Minute {
    /// `None` unless the time has seconds after a colon.
    pub fn of(line: &[u8], opening: &Opening) -> Option<Self> {
        let OpeningTime::Written(written) = opening.time else { return None };
        let is_clock = |text: &[u8]| matches!(text, [b':', _, _, b':', b'0'..=b'9', b'0'..=b'9']);
        let last = line[opening.start..opening.end].windows(6).rposition(is_clock)? + opening.start + 4;
        let minute = Self {
            text: line[..last].into(),
            written,
            closer: closer_for(line, opening.start),
            is_syslog: opening.is_syslog,
        };
        // What looked like the seconds may have been a fraction of them.
        let (again, rest) = minute.time_in(line)?;
        let is_same = (again.time.second, again.time.nanos) == (written.time.second, written.time.nanos)
            && line.len() - rest.0.len() == opening.end
            && line[last - 3..last - 1]
                == [written.time.minute / 10, written.time.minute % 10].map(|digit| b'0' + digit as u8);
        is_same.then_some(minute)
    }

    /// The time of a line that starts alike, and what follows it.
    #[inline(always)]
    pub fn time_in<'a>(&self, line: &'a [u8]) -> Option<(Written, Cursor<'a>)> {
        let mut rest = Cursor(line.strip_prefix(&self.text[..])?);
        let clock = [self.written.time.hour, self.written.time.minute, rest.number(2, 2)?];
        let time = TimeOfDay::new(clock, rest.fraction())?;
        Some((Written { time, ..self.written }, rest))
    }
}
