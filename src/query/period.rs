//! `--since` and `--until`: one range of times, whose ends may be counted back from now.

use anyhow::{Context, Result, ensure};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use crate::keys::KeySpace;
use crate::keys::types::TIMESTAMP;
use crate::scan::{Origin, Scanner};

/// How long before now `90m`, `2h` or `3d` is.
fn ago(text: &str) -> Option<SignedDuration> {
    let (count, unit) = text.trim().split_at_checked(text.trim().len().checked_sub(1)?)?;
    let seconds = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("w", 604_800)]
        .into_iter()
        .find(|(name, _)| *name == unit)?
        .1;
    let count: f64 =
        count.parse().ok().filter(|_| count.starts_with(|first: char| first.is_ascii_digit()))?;
    SignedDuration::try_from_secs_f64(count * f64::from(seconds)).ok()
}

pub struct Period {
    /// As the ends of a range are written. An empty one is open.
    pub ends: [String; 2],
    /// Some end is counted back from now.
    is_relative: bool,
    pub now: Timestamp,
}

impl Period {
    /// `None` if neither end is given.
    pub fn new(since: Option<&str>, until: Option<&str>, now: Timestamp) -> Result<Option<Self>> {
        let spelled = |flag: &str, end: Option<&str>| match end.and_then(ago) {
            Some(ago) => now
                .checked_sub(ago)
                .map(|at| at.to_string())
                .with_context(|| format!("{flag}: that is too long ago; give a date")),
            None => {
                let text = end.unwrap_or_default();
                ensure!(
                    text.is_empty() || text.contains(|one: char| one.is_ascii_digit()),
                    "{flag}: `{text}` is no time; write it like 2024-03-04T15:30, or count back from now, as in 90m, 2h or 3d"
                );
                Ok(text.to_owned())
            }
        };
        let is_relative = since.and_then(ago).or(until.and_then(ago)).is_some();
        let ends = [spelled("--since", since)?, spelled("--until", until)?];
        Ok(since.or(until).map(|_| Self { ends, is_relative, now }))
    }

    /// The zone in which now is for times that state none, unless the index has one for them.
    pub fn local_zone(&self, scanner: &Scanner) -> Option<TimeZone> {
        let has_none = scanner.clock.as_ref().is_some_and(|clock| clock.zone.is_none());
        (self.is_relative && has_none).then(TimeZone::system)
    }
}

/// The field that a period is of: the entries' times, the field named `time`, or the only one of timestamps.
pub fn time_field(scanner: &Scanner, spaces: &[Option<KeySpace>]) -> Result<usize> {
    let has_times =
        |field: &usize| spaces[*field].as_ref().is_some_and(|space| space.columns.types() == [TIMESTAMP]);
    let of_times: Vec<usize> = (0..spaces.len()).filter(has_times).collect();
    scanner
        .field_where(|origin| matches!(origin, Origin::Time))
        .or(of_times.iter().copied().find(|&field| scanner.fields[field].name == "time" || of_times.len() == 1))
        .context("--since and --until are for the field `time`, which the index lacks; write --where NAME=LOW..HIGH")
}
