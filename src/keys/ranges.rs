//! Reading ranges: from one file, or from a file each of low and high ends.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;

use super::collector::{NOT_UTF8, Raw};
use super::columns::{is_null, number};
use super::digits::leading_image;
use super::formats::{self, Row, RowSink, Taken, label};
use super::plain_ranges::plain_ranges;
use super::range_batch::RangeBatch;
use super::reading::{Pace, Reading, with_request};
use super::space::{KeySpace, cut};
use super::spec::Spec;
use super::types::End;
use crate::cpu::{Cpu, dispatch};

/// Ranges that are passed on at a time, unless the input pauses.
const BATCH: usize = 1 << 14;
/// Plain lines go to the threads in pieces of so many bytes.
const PIECE_BYTES: usize = 1 << 16;
const BACKWARDS: &str = "the range's low end is above its high end; swap them";

#[derive(Clone, Copy)]
pub enum RangeFiles<'a> {
    Both(&'a Path),
    /// Without high ends, each low end is a range by itself.
    Ends {
        left: &'a Path,
        right: Option<&'a Path>,
    },
}

/// Whether a low end is above a high end, which has its padding byte.
fn is_backwards(low: &[u8], high: &[u8]) -> bool {
    high.split_last()
        .is_some_and(|(&padding, high)| cut(low, u32::MAX) > high && !(padding != 0 && low.starts_with(high)))
}

fn first_backwards(lows: &[u64], highs: &[u64]) -> Option<usize> {
    // Without an early exit it is vector code.
    let is_any = dispatch!(Cpu::current(), |_isa| lows
        .iter()
        .zip(highs)
        .fold(false, |any, (low, high)| any | (low > high)));
    is_any.then(|| lows.iter().zip(highs).take_while(|(low, high)| low <= high).count())
}

pub struct RangeReading<'a> {
    pub reading: &'a Reading,
    pub space: &'a KeySpace,
    /// Each end is a prefix.
    pub prefixes: bool,
    pub with_lines: bool,
}

type RangeSink<'a> = &'a mut dyn FnMut(&mut RangeBatch) -> Result<()>;

impl RangeReading<'_> {
    /// Passes the ranges to `sink` in batches, and all that it has before it waits for more.
    pub fn stream(&self, files: RangeFiles, sink: RangeSink) -> Result<()> {
        ensure!(
            !self.prefixes || self.space.key_bytes > 0,
            "--prefix is for string and hex keys, and the filter's are {}; give ranges",
            self.space
        );
        let mut rows = Rows {
            reading: self,
            batch: RangeBatch::default(),
            sink,
            failure: None,
            scratch: Vec::new(),
            streak: 0,
            has_warned: false,
        };
        let path = match files {
            RangeFiles::Both(path) => path,
            RangeFiles::Ends { left, right } => return rows.read_ends(left, right),
        };
        let read = with_request(&self.reading.source, &self.space.clone().into(), true, |request| {
            let input = formats::open(path, true)?;
            let kind = formats::detect(&input, request)?;
            formats::read(input, kind, request, &mut rows)
        });
        rows.failure.take().map_or_else(|| rows.deliver(), Err)?;
        read.with_context(|| format!("range file {}", label(path)))
    }

    pub fn load(&self, files: RangeFiles) -> Result<RangeBatch> {
        let mut all = RangeBatch::default();
        self.stream(files, &mut |batch| {
            all.append(batch);
            Ok(())
        })?;
        Ok(all)
    }

    fn ends(&self, are_two: bool) -> &'static [End; 2] {
        match (self.prefixes, are_two) {
            (true, _) => &[End::PrefixLow, End::PrefixHigh],
            (false, true) => &[End::Low, End::High],
            (false, false) => &[End::Low, End::Alone],
        }
    }
}

struct Rows<'a> {
    reading: &'a RangeReading<'a>,
    batch: RangeBatch,
    sink: RangeSink<'a>,
    /// An error of the sink's, which is no fault of the file.
    failure: Option<anyhow::Error>,
    scratch: Vec<u8>,
    /// Bytes of plain lines in a row so far, which is as many as are worth trying at once.
    streak: usize,
    has_warned: bool,
}

impl Rows<'_> {
    fn deliver(&mut self) -> Result<()> {
        let outcome = if self.batch.len() > 0 { (self.sink)(&mut self.batch) } else { Ok(()) };
        self.batch.numbers.clear();
        (self.batch.ends, self.batch.lines) = Default::default();
        outcome
    }

    /// `text` is the range as it was written, if it was.
    fn push(&mut self, low: &[u8], high: &[u8], text: &[u8]) {
        let RangeReading { space, with_lines, .. } = *self.reading;
        if space.word().is_some() {
            self.batch.numbers.push([low, &high[..8]].map(|end| number(end) as u64));
        } else {
            [low, high].into_iter().for_each(|end| self.batch.ends.push(end));
        }
        match (with_lines, text, &high[..high.len() - 1]) {
            (false, ..) => {}
            (_, [_, ..], _) => self.batch.lines.push(text),
            (_, _, high) if high == low => self.batch.lines.push(space.columns.show(low).as_bytes()),
            (_, _, high) => self
                .batch
                .lines
                .push(format!("{}\t{}", space.columns.show(low), space.columns.show(high)).as_bytes()),
        }
    }

    fn read_ends(&mut self, left: &Path, right: Option<&Path>) -> Result<()> {
        let RangeReading { reading, space, .. } = *self.reading;
        // Skipping a null in one file would shift it against the other.
        let reading =
            Reading { sample: None, skip_nulls: reading.skip_nulls && right.is_none(), ..reading.clone() };
        let read = |path: &Path, ends: &'static [End]| {
            let (mut all, spec) = (Raw::default(), Spec::from(space.clone()));
            reading.each(&[path], (&spec, ends), Pace::Whole, &mut |_, raw| {
                all.append(raw);
                Ok(())
            })?;
            anyhow::Ok((all.numbers.widened(), all.whole))
        };
        let ends = self.reading.ends(right.is_some());
        let Some(right) = right else {
            let (numbers, whole) = read(left, if space.word().is_some() { &[End::Key] } else { ends })?;
            numbers.chunks(BATCH).try_for_each(|keys| self.pass_numbers(keys, keys))?;
            return self.pass_pairs(&whole.pairs());
        };
        let ((lows, low_bytes), (highs, high_bytes)) = (read(left, &ends[..1])?, read(right, &ends[1..])?);
        let files = format!("range files {} and {}", label(left), label(right));
        let counts = [lows.len() + low_bytes.len(), highs.len() + high_bytes.len()];
        ensure!(
            counts[0] == counts[1],
            "{files}: {} left ends but {} right ends; give one of each per range",
            counts[0],
            counts[1]
        );
        let pairs: Vec<_> = low_bytes.iter().zip(high_bytes.iter()).map(<[&[u8]; 2]>::from).collect();
        if let Some(index) = pairs.iter().position(|[low, high]| is_backwards(low, high)) {
            bail!("{files}: range {}: {BACKWARDS}", index + 1);
        }
        // Each batch is checked as it comes, so that the files pass through the cache only once.
        for (start, (lows, highs)) in (0..).step_by(BATCH).zip(lows.chunks(BATCH).zip(highs.chunks(BATCH))) {
            if let Some(index) = first_backwards(lows, highs) {
                bail!("{files}: range {}: {BACKWARDS}", start + index + 1);
            }
            self.pass_numbers(lows, highs)?;
        }
        self.pass_pairs(&pairs)
    }

    /// Passes on one batch of ranges whose ends are numbers.
    fn pass_numbers(&mut self, lows: &[u64], highs: &[u64]) -> Result<()> {
        let ranges = lows.iter().zip(highs);
        if self.reading.with_lines {
            ranges.for_each(|(low, high)| {
                self.push(&low.to_be_bytes(), &[&high.to_be_bytes()[..], &[0]].concat(), b"")
            });
        } else {
            self.batch.numbers.extend(ranges.map(|(&low, &high)| [low, high]));
        }
        self.deliver()
    }

    fn pass_pairs(&mut self, pairs: &[[&[u8]; 2]]) -> Result<()> {
        pairs.chunks(BATCH).try_for_each(|pairs| {
            pairs.iter().for_each(|[low, high]| self.push(low, high, b""));
            self.deliver()
        })
    }
}

impl RowSink for Rows<'_> {
    fn begin(&mut self, own_types: &[Option<&str>]) -> Result<()> {
        let arity = self.reading.space.columns.types().len();
        let fits = (arity..=arity + 1).contains(&own_types.len());
        ensure!(
            fits,
            "{} columns are picked; give --column {arity} for keys or {} for ranges",
            own_types.len(),
            arity + 1
        );
        Ok(())
    }

    fn row(&mut self, row: Row) -> Result<()> {
        let RangeReading { reading, space, prefixes, .. } = *self.reading;
        let (columns, mut ends) = (&space.columns, std::mem::take(&mut self.scratch));
        let (leading, last) = row.cells.split_at(columns.types().len() - 1);
        let are_two = last.len() == 2;
        if columns
            .types()
            .iter()
            .zip(row.cells)
            .take(if are_two { leading.len() } else { usize::MAX })
            .any(|(&key_type, &cell)| is_null(key_type, cell))
        {
            ensure!(
                reading.skip_nulls,
                "{}: the cell is empty or null; fill it in, remove the row, or pass --skip-nulls",
                row.context()
            );
            return Ok(());
        }
        ends.clear();
        let mut middle = 0;
        for (index, cell) in [last[0], last[last.len() - 1]].into_iter().enumerate() {
            let end = if prefixes && is_null(columns.last(), cell) {
                [End::Low, End::High][index]
            } else {
                self.reading.ends(are_two)[index]
            };
            middle = ends.len();
            columns.encode(leading, cell, end, &mut ends).with_context(|| row.context())?;
        }
        let (low, high) = ends.split_at(middle);
        ensure!(!is_backwards(low, high), "{}: {BACKWARDS}", row.context());
        if space.is_wide() && !self.has_warned && !row.text.is_ascii() && str::from_utf8(row.text).is_err() {
            self.has_warned = true;
            (reading.source.notify)(&format!("{}: {NOT_UTF8}", row.context()));
        }
        self.push(low, high, row.text);
        self.scratch = ends;
        if self.batch.len() >= BATCH { self.pause() } else { Ok(()) }
    }

    fn plain_lines(&mut self, text: &[u8]) -> Result<Taken> {
        let Some(is_signed) = self.reading.space.word().and_then(|word| word.is_signed) else {
            return Ok(Taken::default());
        };
        if leading_image(text, is_signed).is_none() {
            return Ok(Taken::default());
        }
        let (before, mut bytes) = (self.batch.numbers.len(), 0);
        // What follows a line that is not plain is parsed in vain, so threads start after a streak.
        let mut rest = &text[..text.len().min(self.streak)];
        let mut pieces = Vec::new();
        while rayon::current_num_threads() > 1
            && let Some(end) = memchr::memrchr(b'\n', &rest[..rest.len().min(PIECE_BYTES)])
        {
            pieces.extend(rest.split_off(..=end));
        }
        let parse = |piece: &&[u8]| {
            let mut ranges = Vec::with_capacity(piece.len() / 16);
            (plain_ranges(piece, is_signed, &mut ranges), ranges)
        };
        for (piece, (length, ranges)) in pieces.iter().zip(pieces.par_iter().map(parse).collect::<Vec<_>>()) {
            self.batch.numbers.extend(ranges);
            bytes += length;
            if length < piece.len() {
                break;
            }
        }
        bytes += plain_ranges(&text[bytes..], is_signed, &mut self.batch.numbers);
        self.streak = if text.len() - bytes > PIECE_BYTES { 0 } else { self.streak + bytes };
        if self.reading.with_lines {
            text[..bytes]
                .split_inclusive(|&byte| byte == b'\n')
                .for_each(|line| self.batch.lines.push(line.trim_ascii_end()));
        }
        Ok(Taken { bytes, lines: self.batch.numbers.len() - before })
    }

    fn pause(&mut self) -> Result<()> {
        self.failure = self.deliver().err();
        ensure!(self.failure.is_none());
        Ok(())
    }
}
