//! The forms of times that the user states with `--time-format`.

use std::ops::Range;

use anyhow::{Result, anyhow, ensure};
use jiff::civil::date;
use jiff::fmt::strtime::{self, BrokenDownTime};

use super::spelling::{Dates, Style, TimeOfDay, Written};

#[derive(Clone, Default)]
pub struct TimeFormats(Vec<String>);

pub enum StatedTime {
    /// With its seconds east of UTC, if the format has those.
    Written(Written, Option<i32>),
    Instant(i64),
}

impl StatedTime {
    fn of(fields: &BrokenDownTime) -> Option<Self> {
        if let Some(instant) = fields.timestamp() {
            return instant.as_nanosecond().try_into().ok().map(Self::Instant);
        }
        let (year, month, day) = match fields.to_date() {
            Ok(date) => (Some(date.year()), date.month(), date.day()),
            Err(_) => (fields.year(), fields.month()?, fields.day()?),
        };
        let dates = Dates::one(year.map(|year| year as u32), month as u32, day as u32, Style::Stated)?;
        let time = fields.to_time().ok()?;
        let clock = [time.hour(), time.minute(), time.second()].map(|number| number as u32);
        let written =
            Written { dates, time: TimeOfDay::new(clock, time.subsec_nanosecond() as u32)?, is_iso: false };
        Some(Self::Written(written, fields.offset().map(|offset| offset.seconds())))
    }
}

impl TimeFormats {
    pub fn new(formats: &[String]) -> Result<Self> {
        for format in formats {
            let example = date(2024, 3, 13).at(10, 20, 30, 400_000_000).in_tz("Europe/Berlin")?;
            let read = strtime::format(format, &example).and_then(|text| strtime::parse(format, text));
            let fields = read.map_err(|error| anyhow!("--time-format `{format}`: {error}; correct it"))?;
            ensure!(
                StatedTime::of(&fields).is_some(),
                "--time-format `{format}` has no month and day; write it like '%d.%m.%Y %H:%M:%S'"
            );
        }
        Ok(Self(formats.into()))
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each time of a line that some format reads, and where it stands.
    pub(super) fn times_in(&self, line: &[u8]) -> Vec<(Range<usize>, StatedTime)> {
        let mut times = Vec::new();
        let mut at = 0;
        while at < line.len() {
            let starts_word = at == 0 || !line[at - 1].is_ascii_alphanumeric() && line[at] != b' ';
            let read = |format: &String| {
                let (fields, length) = BrokenDownTime::parse_prefix(format, &line[at..]).ok()?;
                Some((at..at + length, StatedTime::of(&fields)?))
            };
            let found = self.0.iter().filter(|_| starts_word).find_map(read);
            at = found.as_ref().map_or(0, |(span, _)| span.end).max(at + 1);
            times.extend(found);
        }
        times
    }

    /// The nanoseconds since 1970 of a whole cell of a table, by the first format that reads it with its year.
    pub fn instant_of(&self, cell: &[u8]) -> Option<i128> {
        self.0.iter().find_map(|format| {
            let fields = strtime::parse(format, cell.trim_ascii()).ok()?;
            let in_utc = || jiff::tz::Offset::UTC.to_timestamp(fields.to_datetime().ok()?).ok();
            Some(fields.to_timestamp().ok().or_else(in_utc)?.as_nanosecond())
        })
    }
}
