//! The ways in which logs spell a date and a time of day.

const MONTHS: [&[u8]; 12] = [
    b"january",
    b"february",
    b"march",
    b"april",
    b"may",
    b"june",
    b"july",
    b"august",
    b"september",
    b"october",
    b"november",
    b"december",
];

/// A set of the orders in which a date of three numbers can be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DateOrders(pub u8);

impl DateOrders {
    pub const YEAR_FIRST: Self = Self(1);
    pub const DAY_FIRST: Self = Self(2);
    pub const MONTH_FIRST: Self = Self(4);

    pub fn with(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// One reading of a date, which need not exist.
#[derive(Clone, Copy, Default)]
pub struct Day {
    pub year: Option<u32>,
    pub month: u32,
    pub day: u32,
    /// Empty unless the date has other readings, and its file can be expected to keep to one.
    pub order: DateOrders,
}

#[derive(Clone, Copy, Default)]
pub struct Spelled {
    days: [Day; 3],
    readings: usize,
    pub time: ClockTime,
}

#[derive(Clone, Copy, Default)]
pub struct ClockTime {
    /// Since midnight.
    pub seconds: u32,
    pub nanos: u32,
    /// Seconds east of UTC.
    pub offset: Option<i32>,
}

impl Spelled {
    pub fn on(year: Option<u32>, month: u32, day: u32) -> Self {
        Self::on_any(&[Day { year, month, day, order: DateOrders(0) }])
    }

    #[inline(always)]
    fn on_any(days: &[Day]) -> Self {
        let mut spelled = Self { readings: days.len(), ..Self::default() };
        spelled.days[..days.len()].copy_from_slice(days);
        spelled
    }

    pub fn days(&self) -> &[Day] {
        &self.days[..self.readings]
    }
}

/// The rest of a line. Each method takes what it reads off the start.
#[derive(Clone, Copy)]
struct Rest<'a>(&'a [u8]);

impl Rest<'_> {
    #[inline(always)]
    fn take(&mut self, any_of: &[u8]) -> Option<u8> {
        let (&first, rest) =
            self.0.split_first().filter(|(first, _)| any_of.iter().any(|byte| byte == *first))?;
        self.0 = rest;
        Some(first)
    }

    /// All the digits that come next, unless they are more than 19, as their value and their number.
    #[inline(always)]
    fn digits(&mut self) -> Option<(u64, usize)> {
        let mut value = 0u64;
        let mut count = 0;
        while let Some(digit @ b'0'..=b'9') = self.0.get(count) {
            value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            count += 1;
        }
        self.0 = &self.0[count..];
        (1..=19).contains(&count).then_some((value, count))
    }

    #[inline(always)]
    fn number(&mut self, least: usize, most: usize) -> Option<u32> {
        self.digits().filter(|(_, count)| (least..=most).contains(count)).map(|(value, _)| value as u32)
    }

    /// Takes what `read` does, or nothing if that fails.
    #[inline(always)]
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut rest = *self;
        read(&mut rest).inspect(|_| *self = rest)
    }

    #[inline(always)]
    fn blanks(&mut self) -> Option<()> {
        self.take(b" \t")?;
        while self.take(b" ").is_some() {}
        Some(())
    }

    fn word(&mut self) -> &[u8] {
        let length = self.0.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        self.0.split_off(..length).unwrap_or_default()
    }

    #[inline(always)]
    fn month_name(&mut self) -> Option<u32> {
        let start = self.0.first_chunk::<3>()?.map(|byte| byte | 0x20);
        let month = MONTHS.iter().position(|name| name[..3] == start)?;
        self.attempt(|rest| {
            let word = rest.word();
            MONTHS[month].get(..word.len()).filter(|name| name.eq_ignore_ascii_case(word))
        })?;
        Some(month as u32 + 1)
    }

    /// The nanoseconds of the decimals that come next.
    #[inline(always)]
    fn decimals(&mut self) -> Option<u32> {
        const TENS: [u64; 11] = [
            1,
            10,
            100,
            1000,
            10_000,
            100_000,
            1_000_000,
            10_000_000,
            100_000_000,
            1_000_000_000,
            10_000_000_000,
        ];
        let (value, count) = self.digits()?;
        Some(if count <= 9 { value * TENS[9 - count] } else { value / TENS[count - 9] } as u32)
    }

    /// A date that starts with a digit.
    #[inline(always)]
    fn numeric_date(&mut self) -> Option<Spelled> {
        let (first, digits) = self.digits()?;
        let first = first as u32;
        if digits == 8 {
            return Some(Spelled::on(Some(first / 10_000), first / 100 % 100, first % 100));
        }
        let mark = self.take(b"-/. ").filter(|_| digits <= 2 || digits == 4)?;
        if digits == 4 {
            let month = self
                .attempt(|rest| rest.number(1, 2).filter(|_| mark != b' '))
                .or_else(|| self.month_name())?;
            self.take(&[mark])?;
            return Some(Spelled::on(Some(first), month, self.number(1, 2)?));
        }
        if !self.0.first()?.is_ascii_digit() {
            let month = self.month_name()?;
            return Some(Spelled::on(self.attempt(|rest| rest.year_after(mark)), month, first));
        }
        let second = self.number(1, 2).filter(|_| mark != b' ')?;
        let day = |year, month, day, order| Day { year, month, day, order };
        if self.take(&[mark]).is_none() {
            return Some(Spelled::on_any(&[
                day(None, first, second, DateOrders(0)),
                day(None, second, first, DateOrders(0)),
            ]));
        }
        let (third, digits) = self.digits().filter(|(_, digits)| matches!(digits, 2 | 4))?;
        let third = third as u32;
        let year = Some(if digits == 2 { full_year(third) } else { third });
        let days = [
            day(Some(full_year(first)), second, third, DateOrders::YEAR_FIRST),
            day(year, second, first, DateOrders::DAY_FIRST),
            day(year, first, second, DateOrders::MONTH_FIRST),
        ];
        Some(Spelled::on_any(&days[usize::from(digits == 4)..]))
    }

    /// Two digits before a colon may be the hour.
    fn year_after(&mut self, mark: u8) -> Option<u32> {
        self.take(&[mark])?;
        match self.digits()? {
            (year, 4) => Some(year as u32),
            (year, 2) if mark != b' ' || self.0.starts_with(b" ") => Some(full_year(year as u32)),
            _ => None,
        }
    }

    /// A date that starts with its month's name.
    fn named_date(&mut self) -> Option<Spelled> {
        let month = self.month_name()?;
        self.take(b".");
        let mark = self.take(b"-/").or_else(|| self.blanks().map(|()| b' '))?;
        let day = self.number(1, 2)?;
        self.take(b",");
        Some(Spelled::on(self.attempt(|rest| rest.year_after(mark)), month, day))
    }

    /// What stands between a date and its time of day.
    #[inline(always)]
    fn joint(&mut self) -> Option<()> {
        let mark = self.take(b"Tt_-:,@");
        let blanks = self.blanks();
        if blanks.is_some() && self.take(b"-@").is_some() {
            self.blanks();
        }
        blanks.or(mark.map(drop))
    }

    /// The hour, the minute and the second.
    #[inline(always)]
    fn clock(&mut self) -> Option<[u32; 3]> {
        let (hour, digits) = self.digits()?;
        let hour = hour as u32;
        if digits == 6 {
            return Some([hour / 10_000, hour / 100 % 100, hour % 100]);
        }
        let mark = self.take(b":.-").filter(|_| digits <= 2)?;
        let least = if mark == b':' { 1 } else { 2 };
        let (minute, digits) = self.digits().filter(|(_, digits)| (least..=2).contains(digits))?;
        let second = self.attempt(|rest| rest.take(&[mark]).and_then(|_| rest.number(least, 2)));
        Some([hour, minute as u32, second.or((mark == b':' && digits == 2).then_some(0))?])
    }

    #[inline(always)]
    fn offset(&mut self) -> Option<i32> {
        if self.take(b"Zz").is_some() {
            return Some(0);
        }
        let is_apart = self.take(b" ").is_some();
        let is_utc = [b"UTC", b"GMT"].iter().any(|name| self.0.starts_with(*name));
        self.0 = &self.0[if is_utc { 3 } else { 0 }..];
        let shift = self.attempt(|rest| {
            let sign = rest.take(b"+-")?;
            let (hours, minutes) = match rest.digits()? {
                (both, 4) => (both as u32 / 100, both as u32 % 100),
                (hours, 1..=2) if rest.take(b":").is_some() => (hours as u32, rest.number(2, 2)?),
                (hours, digits @ 1..=2) if is_utc || digits == 2 && (!is_apart || sign == b'+') => {
                    (hours as u32, 0)
                }
                _ => return None,
            };
            let seconds = (3600 * hours + 60 * minutes) as i32;
            (hours <= 14 && matches!(minutes, 0 | 30 | 45)).then_some(if sign == b'-' {
                -seconds
            } else {
                seconds
            })
        });
        shift.or(is_utc.then_some(0))
    }

    /// Adds the time of day, and all that may follow it, to a date.
    #[inline(always)]
    fn time_of(&mut self, mut spelled: Spelled, clock: [u32; 3]) -> Option<Spelled> {
        spelled.time = self.time_of_day(clock)?;
        if spelled.readings == 1 && spelled.days[0].year.is_none() {
            spelled.days[0].year = self.attempt(Self::closing_year);
        }
        Some(spelled)
    }

    /// Reads the decimals, the half of the day and the offset after a clock.
    #[inline(always)]
    fn time_of_day(&mut self, [mut hour, minute, second]: [u32; 3]) -> Option<ClockTime> {
        let milliseconds = |rest: &mut Self| Some(rest.number(1, 3)? * 1_000_000);
        let nanos = self
            .attempt(|rest| if rest.take(b".,:")? == b':' { milliseconds(rest) } else { rest.decimals() })
            .unwrap_or(0);
        let half = self.attempt(|rest| {
            rest.take(b" ");
            let half = rest.take(b"APap").filter(|_| (1..=12).contains(&hour))?;
            rest.word().eq_ignore_ascii_case(b"m").then_some(half)
        });
        if let Some(half) = half {
            hour = hour % 12 + if half | 0x20 == b'p' { 12 } else { 0 };
        }
        let offset = self.attempt(Self::offset);
        // A leap second is put into the second before it.
        let seconds = 3600 * hour + 60 * minute + second.min(59);
        (hour < 24 && minute < 60 && second <= 60).then_some(ClockTime { seconds, nanos, offset })
    }

    /// ctime and `date` put the year last, perhaps after the name of a zone.
    fn closing_year(&mut self) -> Option<u32> {
        self.blanks()?;
        self.attempt(|rest| {
            let name = rest.word();
            let is_zone = (3..=5).contains(&name.len())
                && name.ends_with(b"T")
                && name.iter().all(u8::is_ascii_uppercase);
            rest.blanks().filter(|()| is_zone)
        });
        self.number(4, 4).filter(|year| {
            (1970..2100).contains(year) && !self.0.first().is_some_and(u8::is_ascii_alphanumeric)
        })
    }
}

fn full_year(two_digits: u32) -> u32 {
    two_digits + if two_digits < 70 { 2000 } else { 1900 }
}

/// The date and time that `text` starts with.
#[inline(always)]
pub fn calendar_time(text: &[u8]) -> Option<Spelled> {
    let mut rest = Rest(text);
    let (date, clock) = date_and_clock(&mut rest)?;
    rest.time_of(date, clock)
}

/// The text of a time up to its seconds, which a log's next line usually repeats, and what that text means.
pub struct Minute {
    text: Vec<u8>,
    pub day: Day,
    hour: u32,
    minute: u32,
}

impl Minute {
    /// That of the [`calendar_time`] that `text` starts with, if it has one reading, and seconds after a colon.
    pub fn of(text: &[u8]) -> Option<Self> {
        let mut rest = Rest(text);
        let (date, [hour, minute, _]) = date_and_clock(&mut rest)?;
        match (&text[..text.len() - rest.0.len()], date.days()) {
            (whole @ [.., b':', _, _, b':', _, _], &[day]) => {
                Some(Self { text: whole[..whole.len() - 2].into(), day, hour, minute })
            }
            _ => None,
        }
    }

    /// The time of day of a text whose [`calendar_time`] is on this day, if it starts alike.
    #[inline(always)]
    pub fn time_in(&self, text: &[u8]) -> Option<ClockTime> {
        let mut rest = Rest(text.strip_prefix(&self.text[..])?);
        let second = rest.number(2, 2)?;
        let time = rest.time_of_day([self.hour, self.minute, second])?;
        (self.day.year.is_some() || rest.closing_year().is_none()).then_some(time)
    }
}

#[inline(always)]
fn date_and_clock(rest: &mut Rest) -> Option<(Spelled, [u32; 3])> {
    let text = rest.0;
    let date = if text.first()?.is_ascii_digit() { rest.numeric_date() } else { rest.named_date() }?;
    rest.joint()?;
    let is_compact = rest.0.get(..6).is_some_and(|six| six.iter().all(u8::is_ascii_digit));
    // Six digits are a time of day only after a date that is as compact.
    let clock = rest.clock().filter(|_| !is_compact || text[..8].iter().all(u8::is_ascii_digit))?;
    Some((date, clock))
}

/// The forms that are a time only at the start of a line: glog's `I0301 10:00:00`, `240301 100000` and `20240301100000`.
pub fn leading_time(text: &[u8]) -> Option<Spelled> {
    let mut rest = Rest(text);
    let has_level = rest.take(b"IWEFD").is_some();
    let (number, digits) = rest.digits()?;
    let part = |power: u32| (number / 100u64.pow(power) % 100) as u32;
    let date = match (has_level, digits) {
        (true, 4) => Spelled::on(None, part(1), part(0)),
        (false, 6) => Spelled::on(Some(full_year(part(2))), part(1), part(0)),
        (false, 14) => {
            let date = Spelled::on(Some(100 * part(6) + part(5)), part(4), part(3));
            return rest.time_of(date, [part(2), part(1), part(0)]);
        }
        _ => return None,
    };
    rest.blanks()?;
    let clock = rest.clock()?;
    rest.time_of(date, clock)
}

/// The nanoseconds of a count of seconds, ms, µs or ns since 1970, from 2001 to 2100, which its digits tell apart.
#[inline]
pub fn epoch_time(text: &[u8]) -> Option<i64> {
    let mut rest = Rest(text);
    let (count, digits) = rest.digits().filter(|(_, digits)| matches!(digits, 10 | 13 | 16 | 19))?;
    let unit = 10u64.pow(19 - digits as u32);
    let decimals = rest.attempt(|rest| rest.take(b".").and_then(|_| rest.decimals())).unwrap_or(0);
    let nanos = count * unit + u64::from(decimals) * unit / 1_000_000_000;
    let is_whole = !rest.0.first().is_some_and(|next| next.is_ascii_alphanumeric() || *next == b'-');
    (is_whole && (10u64.pow(18)..41 * 10u64.pow(17)).contains(&nanos)).then_some(nanos as i64)
}

/// Whether a text starts like `10:00:00`.
pub fn starts_with_clock(text: &[u8]) -> bool {
    matches!(text, [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9', b':', b'0'..=b'6', b'0'..=b'9', rest @ ..] if !rest.starts_with(b":"))
}
