//! The ways in which logs spell a date and a time of day. What may follow them is in [`suffix`](super::suffix).

use jiff::civil::Date;

use super::YEARLESS_YEARS;
use super::cursor::Cursor;
use crate::calendar::days_since_1970;

/// A set of the orders in which a date of three numbers can be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DateOrders(pub u8);

impl DateOrders {
    pub const NONE: Self = Self(0);
    const YEAR_FIRST: Self = Self(1);
    const DAY_FIRST: Self = Self(2);
    const MONTH_FIRST: Self = Self(4);

    pub fn with(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// One reading of a date.
#[derive(Clone, Copy, Default)]
pub struct Day {
    pub has_year: bool,
    pub month: u8,
    pub day: u8,
    /// The days since 1970. Without a year it is counted in the first of the [`YEARLESS_YEARS`].
    pub number: i32,
    /// Empty unless the date has other readings, and its file can be expected to keep to one.
    pub order: DateOrders,
}

impl Day {
    /// `None` if there is no such day.
    #[inline(always)]
    pub fn new(year: Option<u32>, month: u32, day: u32) -> Option<Self> {
        let counted_in = match year {
            Some(year) => (1900..2200).contains(&year).then_some(year as i16)?,
            None => YEARLESS_YEARS[0],
        };
        let date = Date::new(counted_in, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        Some(Self {
            has_year: year.is_some(),
            month: month as u8,
            day: day as u8,
            number: days_since_1970(date) as i32,
            order: DateOrders::NONE,
        })
    }
}

/// How a time is spelled. Lines of one log are told by this, among other things.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Style {
    #[default]
    YearFirst,
    /// `13/Mar/2024` and `13 Mar 2024`.
    DayAndName,
    /// `Mar 13`.
    NameAndDay,
    /// `13.03.2024` and `03-13`.
    Numbers,
    /// One number for the date or for the whole time.
    Digits,
    Epoch,
    /// By `--time-format`.
    Stated,
}

/// The days that a date may be. There is at least one.
#[derive(Clone, Copy, Default)]
pub struct Dates {
    days: [Day; 3],
    count: u8,
    /// The orders in which it does not exist.
    pub impossible: DateOrders,
    pub style: Style,
    /// Its first number may instead be some other column, with the true date after it.
    pub is_weak: bool,
}

impl Dates {
    #[inline(always)]
    pub fn one(year: Option<u32>, month: u32, day: u32, style: Style) -> Option<Self> {
        let days = [Day::new(year, month, day)?, Day::default(), Day::default()];
        Some(Self { days, count: 1, style, ..Self::default() })
    }

    /// Those that exist of some years, months and days.
    fn any_of(readings: &[(Option<u32>, u32, u32, DateOrders)], style: Style) -> Option<Self> {
        let mut dates = Self { style, ..Self::default() };
        for &(year, month, day, order) in readings {
            match Day::new(year, month, day) {
                Some(day) => {
                    dates.days[usize::from(dates.count)] = Day { order, ..day };
                    dates.count += 1;
                }
                None => dates.impossible = dates.impossible.with(order),
            }
        }
        (dates.count > 0).then_some(dates)
    }

    fn weak_if(self, is_weak: bool) -> Self {
        Self { is_weak: self.is_weak || is_weak, ..self }
    }

    #[inline(always)]
    pub fn days(&self) -> &[Day] {
        &self.days[..self.count.into()]
    }

    pub fn has_year(&self) -> bool {
        self.days[0].has_year
    }
}

#[derive(Clone, Copy, Default)]
pub struct TimeOfDay {
    pub hour: u32,
    pub minute: u32,
    pub second: u32,
    pub nanos: u32,
}

impl TimeOfDay {
    /// A leap second is put into the second before it.
    #[inline(always)]
    pub fn new([hour, minute, second]: [u32; 3], nanos: u32) -> Option<Self> {
        (hour < 24 && minute < 60 && second <= 60).then_some(Self {
            hour,
            minute,
            second: second.min(59),
            nanos,
        })
    }
}

/// A date and a time of day, without what may follow them.
#[derive(Clone, Copy, Default)]
pub struct Written {
    pub dates: Dates,
    pub time: TimeOfDay,
    /// A `T` joins the two, as in ISO 8601.
    pub is_iso: bool,
}

fn full_year(two_digits: u32) -> u32 {
    two_digits + if two_digits < 70 { 2000 } else { 1900 }
}

impl Cursor<'_> {
    #[inline(always)]
    pub fn date(&mut self) -> Option<Dates> {
        if self.0.first()?.is_ascii_digit() { self.date_from_number() } else { self.date_from_name() }
    }

    #[inline(always)]
    fn date_from_number(&mut self) -> Option<Dates> {
        let (first, digits) = self.digits()?;
        let first = first as u32;
        match digits {
            1 | 2 => self.date_after_small_number(first, digits),
            4 => self.date_after_year(first),
            8 => Dates::one(Some(first / 10_000), first / 100 % 100, first % 100, Style::Digits),
            _ => None,
        }
    }

    #[inline(always)]
    fn date_after_year(&mut self, year: u32) -> Option<Dates> {
        let Some(mark) = self.take(b"-/.: ") else {
            let mut number_between =
                |before: &str| self.take_text(before.as_bytes()).and_then(|()| self.number(1, 2));
            let [month, day] = [number_between("年")?, number_between("月")?];
            self.take_text("日".as_bytes())?;
            return Dates::one(Some(year), month, day, Style::YearFirst);
        };
        if let Some(day) = self.attempt(|rest| rest.number(3, 3).filter(|_| rest.0.starts_with(b"T"))) {
            let date = Date::new(year as i16, 1, 1).ok()?.with().day_of_year(day as i16).build().ok()?;
            return Dates::one(Some(year), date.month() as u32, date.day() as u32, Style::YearFirst);
        }
        let least = if matches!(mark, b':' | b' ') { 2 } else { 1 };
        let month = self.attempt(|rest| rest.number(least, 2)).or_else(|| self.month_name())?;
        self.take(&[mark])?;
        if mark == b' ' {
            self.take(b" ");
        }
        Some(Dates::one(Some(year), month, self.number(1, 2)?, Style::YearFirst)?.weak_if(mark == b' '))
    }

    fn date_after_small_number(&mut self, first: u32, digits: usize) -> Option<Dates> {
        self.ordinal_ending();
        let mark = self.take(b"-/. ");
        if !self.0.first()?.is_ascii_digit() {
            let mark = self.take(b" ").or(mark);
            let month = self.month_name()?;
            self.take(b".,");
            return match self.attempt(|rest| rest.year_after(mark)) {
                Some((last, 2)) => {
                    let readings = [(last, first), (first, last)]
                        .map(|(year, day)| (Some(full_year(year)), month, day, DateOrders::NONE));
                    Some(Dates::any_of(&readings, Style::DayAndName)?.weak_if(mark == Some(b' ')))
                }
                year => Dates::one(year.map(|(year, _)| year), month, first, Style::DayAndName),
            };
        }
        let mark = mark.filter(|&mark| mark != b' ')?;
        let (second, second_digits) = self.digits().filter(|(_, digits)| *digits <= 2)?;
        let second = second as u32;
        let third = self.attempt(|rest| {
            rest.take(&[mark])?;
            rest.digits().filter(|&(_, digits)| digits == 4 || digits == 2 && !rest.0.starts_with(b":"))
        });
        // Some logs put a colon between the date and the hour.
        let third = third.or_else(|| {
            self.attempt(|rest| {
                rest.take(&[mark]).filter(|_| mark == b'/')?;
                rest.digits().filter(|&(_, digits)| digits == 2 && rest.0.get(6) == Some(&b':'))
            })
        });
        let Some((third, third_digits)) = third else {
            let readings = [(None, first, second, DateOrders::NONE), (None, second, first, DateOrders::NONE)];
            return Some(Dates::any_of(&readings, Style::Numbers)?.weak_if(digits + second_digits < 4));
        };
        let third = third as u32;
        let year = Some(if third_digits == 2 { full_year(third) } else { third });
        let readings = [
            (Some(full_year(first)), second, third, DateOrders::YEAR_FIRST),
            (year, second, first, DateOrders::DAY_FIRST),
            (year, first, second, DateOrders::MONTH_FIRST),
        ];
        Dates::any_of(&readings[usize::from(third_digits == 4)..], Style::Numbers)
    }

    /// The year and its number of digits. Two digits before a colon may be the hour.
    fn year_after(&mut self, mark: Option<u8>) -> Option<(u32, usize)> {
        if let Some(mark) = mark {
            self.take(&[mark])?;
        }
        match self.digits()? {
            (year, 4) => Some((year as u32, 4)),
            (year, 2) if mark != Some(b' ') || self.0.starts_with(b" ") => Some((year as u32, 2)),
            _ => None,
        }
    }

    fn date_from_name(&mut self) -> Option<Dates> {
        let month = self.month_name()?;
        self.take(b".");
        let mark = self.take(b"-/").or_else(|| self.blanks().map(|()| b' '))?;
        let day = self.number(1, 2)?;
        self.ordinal_ending();
        self.take(b",");
        let year = self.attempt(|rest| rest.year_after(Some(mark)));
        let year = year.map(|(year, digits)| if digits == 2 { full_year(year) } else { year });
        Dates::one(year, month, day, Style::NameAndDay)
    }

    fn ordinal_ending(&mut self) {
        if let [b's', b't', rest @ ..] | [b'n' | b'r', b'd', rest @ ..] | [b't', b'h', rest @ ..] = self.0 {
            self.0 = rest;
        }
    }

    /// What stands between a date and its time of day. Returns its first byte.
    #[inline(always)]
    fn joint(&mut self) -> Option<u8> {
        let mark = self.take(b"Tt_-:,@./|;");
        if mark == Some(b':') {
            self.take(b":");
        }
        let blanks = self.blanks();
        if blanks.is_some() && (self.take(b"-@|").is_some() || self.take_text(b"at ").is_some()) {
            self.blanks();
        }
        mark.or(blanks.map(|()| b' '))
    }

    /// A time of day with colons, dots or dashes, and which of those it has.
    #[inline(always)]
    pub fn time_of_day(&mut self) -> Option<(TimeOfDay, u8)> {
        let hour = self.number(1, 2)?;
        let mark = self.take(b":.-_")?;
        let least = if mark == b':' { 1 } else { 2 };
        let (minute, digits) = self.digits().filter(|(_, digits)| (least..=2).contains(digits))?;
        let second = self.attempt(|rest| rest.take(&[mark]).and_then(|_| rest.number(least, 2)));
        let nanos = if second.is_some() { self.fraction() } else { 0 };
        let second = second.or((mark == b':' && digits == 2).then_some(0))?;
        Some((TimeOfDay::new([hour, minute as u32, second], nanos)?, mark))
    }

    /// `100005`.
    fn time_in_digits(&mut self) -> Option<TimeOfDay> {
        let number = self.number(6, 6)?;
        TimeOfDay::new([number / 10_000, number / 100 % 100, number % 100], self.fraction())
    }

    /// The nanoseconds after a clock's seconds. After a colon they are counted in milliseconds.
    #[inline(always)]
    pub fn fraction(&mut self) -> u32 {
        let read = |rest: &mut Self| match rest.take(b".,:")? {
            b':' => Some(rest.number(1, 3)? * 1_000_000),
            _ => rest.decimals(),
        };
        self.attempt(read).unwrap_or(0)
    }

    /// The time of day that follows a date.
    #[inline(always)]
    pub fn time_on(&mut self, dates: Dates) -> Option<Written> {
        let joint = self.joint()?;
        let is_iso = joint == b'T';
        // Six digits are a time of day only after a date that is as compact, or after a T.
        if (is_iso || dates.style == Style::Digits)
            && let Some(time) = self.attempt(Self::time_in_digits)
        {
            return Some(Written { dates, time, is_iso });
        }
        let (time, mark) = self.time_of_day()?;
        let is_clear = dates.style == Style::YearFirst || dates.has_year() && joint != mark;
        // Without a year, numbers between dots or dashes are as likely an address or a version.
        (mark == b':' || is_clear || joint == b' ').then(|| Written {
            dates: dates.weak_if(mark != b':' && dates.style != Style::YearFirst),
            time,
            is_iso,
        })
    }

    #[inline(always)]
    pub fn date_and_time(&mut self) -> Option<Written> {
        let dates = self.date()?;
        self.time_on(dates)
    }

    /// `20240301100000`, with or without milliseconds.
    pub fn time_as_one_number(&mut self) -> Option<Written> {
        let (number, nanos) = match self.digits()? {
            (number, 14) => (number, self.fraction()),
            (number, 17) => (number / 1000, (number % 1000) as u32 * 1_000_000),
            _ => return None,
        };
        let part = |power: u32| (number / 100u64.pow(power) % 100) as u32;
        let year = Some(100 * part(6) + part(5)).filter(|year| (1970..2100).contains(year))?;
        let dates = Dates::one(Some(year), part(4), part(3), Style::Digits)?.weak_if(true);
        Some(Written { dates, time: TimeOfDay::new([part(2), part(1), part(0)], nanos)?, is_iso: false })
    }

    /// glog's `0301 10:00:00`, and `240301 100000`. Such short numbers are dates only where a log puts its time.
    pub fn time_after_short_number(&mut self) -> Option<Written> {
        let (number, digits) = self.digits()?;
        let part = |power: u32| (number / 100u64.pow(power) % 100) as u32;
        let year = match digits {
            4 => None,
            6 => Some(full_year(part(2))),
            _ => return None,
        };
        let dates = Dates::one(year, part(1), part(0), Style::Digits)?.weak_if(true);
        self.take(b"/-_").map(drop).or_else(|| self.blanks())?;
        let with_colons = self.attempt(Self::time_of_day).filter(|(_, mark)| *mark == b':');
        let time = with_colons.map(|(time, _)| time).or_else(|| self.time_in_digits())?;
        Some(Written { dates, time, is_iso: false })
    }

    /// The nanoseconds of a count of seconds, ms, µs or ns since 1970, from 2001 to 2100, which its digits tell apart.
    #[inline]
    pub fn epoch(&mut self) -> Option<i64> {
        let start = self.0;
        let (count, digits) = self.digits()?;
        let nanos = if digits == 1 {
            self.attempt(|rest| rest.take(b".").and_then(|_| rest.digits()))?;
            self.take(b"eE")?;
            self.take(b"+");
            let power = self.number(1, 2).filter(|power| matches!(power, 9 | 12 | 15 | 18))?;
            let number: f64 = str::from_utf8(&start[..start.len() - self.0.len()]).ok()?.parse().ok()?;
            // A float's last digits are noise, so it is rounded to microseconds.
            ((number * 10f64.powi(15 - power as i32)).round() as u64).checked_mul(1000)?
        } else {
            let unit = matches!(digits, 10 | 13 | 16 | 19).then(|| 10u64.pow(19 - digits as u32))?;
            let decimals = self.attempt(|rest| rest.take(b".").and_then(|_| rest.decimals())).unwrap_or(0);
            count * unit + u64::from(decimals) * unit / 1_000_000_000
        };
        (self.is_at_word_end() && (10u64.pow(18)..41 * 10u64.pow(17)).contains(&nanos))
            .then_some(nanos as i64)
    }

    /// daemontools' `@4000000065f17925…`, whose seconds are ten ahead of UTC's.
    pub fn tai64n(&mut self) -> Option<i64> {
        let digits = str::from_utf8(self.0.strip_prefix(b"@40000000")?.get(..16)?).ok()?;
        let both = u64::from_str_radix(digits, 16).ok()?;
        Some(((both >> 32) as i64 - 10) * 1_000_000_000 + i64::from(both as u32 % 1_000_000_000))
    }
}
