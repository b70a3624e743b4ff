//! From batches of cells to ranges.

use anyhow::{Result, bail, ensure};

use super::key_rows::{Conversion, plain_keys};
use super::plain_ranges::plain_ranges;
use crate::keys::cell::{Cell, quote, tidy};
use crate::keys::formats::{BadRow, Batch, Converted, Converter, MAX_PICKS, Taken};
use crate::keys::range_batch::RangeBatch;
use crate::keys::space::columns::{NULL_CELL, is_missing, is_null, number};
use crate::keys::space::cut;
use crate::keys::types::timestamp_spelling::states_zone;
use crate::keys::types::{self, ClockRange, End, clock_range, timestamp};
use crate::logs::Clock;

/// Answers a piece's ranges while they are in its thread's cache, and sets [`RangeBatch::answers`].
pub type Answerer = std::sync::Arc<dyn Fn(&mut RangeBatch) + Send + Sync>;
/// Fewer ranges are better answered together with those of other pieces.
const LEAST_ANSWERED: usize = 256;

pub const BACKWARDS: &str = "the range's low end is above its high end; swap them";
const NO_ANSWER: &str = "a null is skipped and gets no answer, so the later answers are out of step with their rows; --json and --matching keep the rows apart";
const OFFSET_OR_RANGE: &str = "is read as one time with an offset; if it is a range, write";

/// Whether a low end is above a high end, which has its padding byte.
pub fn is_backwards(low: &[u8], high: &[u8]) -> bool {
    high.split_last()
        .is_some_and(|(&padding, high)| cut(low, u32::MAX) > high && !(padding != 0 && low.starts_with(high)))
}

pub struct RangeRows {
    pub conversion: Conversion,
    /// Each end is a prefix.
    pub are_prefixes: bool,
    /// Each range is to come with its text.
    pub with_lines: bool,
    /// The rows are those of a key file, and each key is a range by itself.
    pub are_keys: bool,
    pub answerer: Option<Answerer>,
    /// The ranges are of the times of logs, which this has read.
    pub clock: Option<Clock>,
}

impl RangeRows {
    /// Refills `ends` with the whole bytes of a row's range, and returns where its high end starts.
    fn encode(&self, cells: &[Cell], ends: &mut Vec<u8>) -> Result<usize> {
        let columns = &self.conversion.columns;
        let (leading, last) = cells.split_at(columns.types().len() - 1);
        let low = last[0];
        let high = last[last.len() - 1];
        let is_lone = last.len() == 1;
        // Between two ends, an empty string is an open end too.
        let is_open = |cell: Cell| is_null(columns.last(), cell) || !is_lone && cell == Cell::Text(b"");
        ensure!(!is_lone || !is_open(low), NULL_CELL);
        let push_end = |index: usize, cell: Cell, ends: &mut Vec<u8>| match is_open(cell) {
            true => columns.encode(leading, Cell::Null, End::of_range(false)[index], ends),
            false => columns.encode(leading, cell, End::of_range(self.are_prefixes)[index], ends),
        };
        ends.clear();
        push_end(0, low, ends)?;
        let middle = ends.len();
        push_end(1, high, ends)?;
        ensure!(!is_backwards(&ends[..middle], &ends[middle..]), BACKWARDS);
        Ok(middle)
    }

    /// `2024-03-01 10:00-11:00` is one time with an offset, or an hour.
    fn check_lone_time(&self, cells: &[Cell], place: u64, out: &mut Converted) -> Result<()> {
        let columns = &self.conversion.columns;
        let is_lone_time = cells.len() == columns.types().len() && columns.last() == types::TIMESTAMP;
        let (true, Some(&Cell::Text(text))) = (is_lone_time && !self.are_keys, cells.last()) else {
            return Ok(());
        };
        match clock_range(tidy(text)) {
            Some(ClockRange { ends, instant, is_spaced: true }) => {
                bail!(
                    "{} is ambiguous; write the range as `{ends}`, or the time with an offset as `{instant}`",
                    quote(text)
                )
            }
            Some(ClockRange { ends, .. }) => out
                .warn_with(place, OFFSET_OR_RANGE, || format!("{} {OFFSET_OR_RANGE} `{ends}`", quote(text))),
            None => {}
        }
        Ok(())
    }

    fn convert_row(
        &self,
        cells: &[Cell],
        text: &[u8],
        ends: &mut Vec<u8>,
        ranges: &mut RangeBatch,
    ) -> Result<()> {
        let columns = &self.conversion.columns;
        let is_word = self.conversion.word().is_some();
        let middle = self.encode(cells, ends)?;
        if let Some(clock) = &self.clock {
            push_log_times(clock, cells, ends, ranges);
            return Ok(());
        }
        let (low, high) = ends.split_at(middle);
        if self.with_lines && !text.is_empty() && !self.are_keys {
            ranges.lines.push(text);
        } else if self.with_lines {
            let is_key = cells.len() == columns.types().len()
                && columns.last().parse(cells[cells.len() - 1], End::Key).is_ok();
            ranges.push_shown(columns, low, if is_key { low } else { &high[..high.len() - 1] });
        }
        ranges.push(low, high, is_word);

        let mut scratch = [[0; 16]; MAX_PICKS];
        let mut second = Vec::new();
        for (pick, (&cell, scratch)) in cells.iter().zip(&mut scratch).enumerate() {
            let key_type = columns.types().get(pick).copied().unwrap_or(columns.last());
            if let Some(other) = key_type.second_reading(cell, scratch) {
                if second.is_empty() {
                    second.extend(cells);
                }
                second[pick] = other;
            }
        }
        if !second.is_empty()
            && let Ok(middle) = self.encode(&second, ends)
        {
            ranges.push_second_reading(&ends[..middle], &ends[middle..], is_word);
        }
        Ok(())
    }
}

/// Adds the range of times whose whole bytes are `ends`, in the logs' zone if its `cells` state none, and as
/// further readings the same days without a year. Where the zone is only assumed, the range is for the index,
/// and so is also as the times are written.
fn push_log_times(clock: &Clock, cells: &[Cell], ends: &[u8], ranges: &mut RangeBatch) {
    let nanos = [0, 1].map(|end| {
        let written = timestamp::nanoseconds(number(&ends[16 * end..][..16]));
        let is_local =
            matches!(cells[end.min(cells.len() - 1)], Cell::Text(text) if !states_zone(tidy(text)));
        written.saturating_sub(if is_local {
            i64::from(clock.offsets_at(written)[end]) * 1_000_000_000
        } else {
            0
        })
    });
    let whole = |[low, high]: [i64; 2]| {
        let [low, high] = [low, high.max(low)].map(|end| timestamp::number(end.into()).to_be_bytes());
        (low, [&high[..], &[0]].concat())
    };
    let (low, high) = whole(nanos);
    ranges.push(&low, &high, false);
    let as_written = clock.is_zone_assumed.then(|| clock.as_written(nanos));
    for (low, high) in clock.without_year(nanos).into_iter().chain(as_written).map(whole) {
        ranges.push_second_reading(&low, &high, false);
    }
}

impl Converter for RangeRows {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow> {
        let conversion = &self.conversion;
        let mut ends = Vec::new();
        conversion.note_warnings(batch, out);
        for row in 0..batch.rows() {
            let place = batch.place(row);
            let mut cells = [Cell::Null; MAX_PICKS];
            let cells = conversion.row(batch, row, &mut cells);
            // Of two ends, a null is an open one.
            let types = conversion.columns.types();
            let required = if cells.len() > types.len() { &cells[..types.len() - 1] } else { cells };
            if conversion.skip_nulls
                && types.iter().zip(required).any(|(&key_type, &cell)| is_missing(key_type, cell))
            {
                out.ranges.skipped_rows.push(out.ranges.len());
                if !self.with_lines {
                    out.warn(place, NO_ANSWER);
                }
                continue;
            }
            let converted = self
                .check_lone_time(cells, place, out)
                .and_then(|()| self.convert_row(cells, batch.text(row), &mut ends, &mut out.ranges));
            converted.or_else(|cause| conversion.refuse(place, cause, out))?;
        }
        Ok(())
    }

    fn finish(&self, out: &mut Converted) {
        if let Some(answer) = self.answerer.as_ref().filter(|_| out.ranges.len() >= LEAST_ANSWERED) {
            answer(&mut out.ranges);
        }
    }

    fn plain_lines(&self, text: &[u8], out: &mut Converted) -> Taken {
        let Some(is_signed) = self.conversion.word().and_then(|word| word.is_signed) else {
            return Taken::default();
        };
        let RangeBatch { numbers, lines, .. } = &mut out.ranges;
        numbers.reserve(if numbers.is_empty() { text.len() / 32 } else { 0 });
        let before = numbers.len();
        let bytes = match self.are_keys {
            true => plain_keys(text, is_signed, |key| numbers.push([key; 2])).bytes,
            false => plain_ranges(text, is_signed, numbers),
        };
        if self.with_lines {
            text[..bytes]
                .split_inclusive(|&byte| byte == b'\n')
                .for_each(|line| lines.push(line.trim_ascii_end()));
        }
        Taken { bytes, lines: numbers.len() - before }
    }
}
