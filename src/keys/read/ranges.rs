//! Reading ranges: from one file, or from a file each of low and high ends.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::Reading;
use super::collector::Raw;
use super::range_rows::{Answerer, BACKWARDS, RangeRows, is_backwards};
use crate::cpu::{Cpu, vectorized};
use crate::keys::cell::{Cell, Column};
use crate::keys::formats::{self, Batch, Converted, Converter, Pace, Places, Request, Sink};
use crate::keys::range_batch::RangeBatch;
use crate::keys::space::KeySpace;
use crate::keys::space::spec::Spec;
use crate::keys::types::{End, Type};
use crate::source::{Bytes, label};

/// Ranges that are passed on at a time, unless the input pauses.
const BATCH: usize = 1 << 15;

#[derive(Clone, Copy)]
pub enum RangeFiles<'a> {
    Both(&'a Path),
    /// Without high ends, each low end is a range by itself.
    Ends {
        left: &'a Path,
        right: Option<&'a Path>,
    },
}

/// Appends the ranges with these ends, and returns the index of the first whose ends are the wrong way round.
fn push_ends(ranges: &mut Vec<[u64; 2]>, lows: &[u64], highs: &[u64]) -> Option<usize> {
    // One pass without an early exit is vector code, and reads the ends only once.
    let is_any = vectorized!(Cpu::current(), {
        let (start, mut is_any) = (ranges.len(), false);
        ranges.resize(start + lows.len(), [0; 2]);
        for (range, (&low, &high)) in ranges[start..].iter_mut().zip(lows.iter().zip(highs)) {
            (*range, is_any) = ([low, high], is_any | (low > high));
        }
        is_any
    });
    is_any.then(|| lows.iter().zip(highs).take_while(|(low, high)| low <= high).count())
}

pub struct RangeReading<'a> {
    pub reading: &'a Reading,
    pub space: &'a KeySpace,
    /// Each end is a prefix.
    pub prefixes: bool,
    pub with_lines: bool,
}

type Consumer<'a> = &'a mut dyn FnMut(&mut RangeBatch) -> Result<()>;

impl RangeReading<'_> {
    /// Passes the ranges to `consumer` in batches, and all that it has before it waits for more.
    pub fn stream(&self, files: RangeFiles, consumer: Consumer) -> Result<()> {
        self.stream_answered(files, None, consumer)
    }

    /// The same, where some batches have been through `answerer` already.
    pub fn stream_answered(
        &self,
        files: RangeFiles,
        answerer: Option<Answerer>,
        consumer: Consumer,
    ) -> Result<()> {
        self.check_prefixes()?;
        let (path, are_keys) = match files {
            RangeFiles::Both(path) => (path, false),
            RangeFiles::Ends { left, right: None } => (left, true),
            RangeFiles::Ends { left, right: Some(right) } => {
                return Gatherer::new(self, false, consumer).read_ends(left, right);
            }
        };
        let mut gatherer = Gatherer { answerer, ..Gatherer::new(self, are_keys, consumer) };
        let label = label(path);
        let request = Request {
            is_ranges: !are_keys,
            pace: Pace::Whole,
            ..Request::new(&self.reading.source, &label, Some(&self.space.columns))
        };
        let read = Bytes::open(path).and_then(|bytes| formats::read(bytes, &request, &mut gatherer));
        gatherer.failure.take().map_or_else(|| gatherer.deliver(), Err)?;
        read.map(drop).with_context(|| format!("{} file {label}", if are_keys { "key" } else { "range" }))
    }

    pub fn load(&self, files: RangeFiles) -> Result<RangeBatch> {
        let mut all = RangeBatch::default();
        self.stream(files, &mut |batch| {
            all.append(std::mem::take(batch));
            Ok(())
        })?;
        Ok(all)
    }

    /// The one range of some arguments: any leading columns, and then a key or two ends.
    pub fn of_arguments(&self, arguments: &[&[u8]]) -> Result<RangeBatch> {
        self.check_prefixes()?;
        let arity = self.space.columns.types().len();
        let leading = if arity > 1 { "the leading columns and then " } else { "" };
        ensure!(
            (arity..=arity + 1).contains(&arguments.len()),
            "the keys are {}; give {leading}KEY or LOW HIGH",
            self.space.columns
        );
        let cells: Vec<Cell> = arguments.iter().map(|text| Cell::of_text(text)).collect();
        let columns: Vec<Column> = cells.chunks(1).map(Column::Cells).collect();
        let mut converter = self.converter(false)?;
        let mut out = Converted::default();
        (converter.conversion.skip_nulls, converter.conversion.skip_others) = (false, false);
        converter
            .convert(&Batch::of(&columns, Places::From(1), &[]), &mut out)
            .map_err(|refusal| refusal.cause)?;
        out.warnings().for_each(self.reading.source.notify);
        Ok(out.ranges)
    }

    fn check_prefixes(&self) -> Result<()> {
        ensure!(
            !self.prefixes || self.space.key_bytes > 0,
            "--prefix is for string and hex keys, and the filter's are {}; give ranges",
            self.space
        );
        Ok(())
    }

    fn converter(&self, are_keys: bool) -> Result<RangeRows> {
        let conversion = self.reading.conversion(&self.space.columns)?;
        Ok(RangeRows {
            conversion,
            are_prefixes: self.prefixes,
            with_lines: self.with_lines,
            are_keys,
            answerer: None,
            clock: self.reading.source.clock.clone(),
        })
    }
}

/// Joins the ranges of a file's pieces into batches.
struct Gatherer<'a> {
    reading: &'a RangeReading<'a>,
    are_keys: bool,
    answerer: Option<Answerer>,
    batch: RangeBatch,
    consumer: Consumer<'a>,
    /// An error of the consumer's, which is no fault of the file.
    failure: Option<anyhow::Error>,
}

impl<'a> Gatherer<'a> {
    fn new(reading: &'a RangeReading<'a>, are_keys: bool, consumer: Consumer<'a>) -> Self {
        Self { reading, are_keys, answerer: None, batch: RangeBatch::default(), consumer, failure: None }
    }

    fn deliver(&mut self) -> Result<()> {
        let is_empty = self.batch.len() == 0 && self.batch.skipped_rows.is_empty();
        let outcome = if is_empty { Ok(()) } else { (self.consumer)(&mut self.batch) };
        self.batch.clear();
        outcome
    }

    fn read_ends(&mut self, left: &Path, right: &Path) -> Result<()> {
        let RangeReading { reading, space, prefixes, with_lines } = *self.reading;
        // Skipping a null in one file would shift it against the other.
        let reading = Reading { sample: None, skip_nulls: false, ..reading.clone() };
        let read = |path: &Path, end: End| {
            let Raw { numbers, whole, .. } =
                reading.all(&[path], (&Spec::from(space.clone()), end), Pace::Whole)?.1;
            anyhow::Ok((numbers.widened(), whole))
        };
        let &[low_end, high_end] = End::of_range(prefixes);
        let ((lows, low_bytes), (highs, high_bytes)) = (read(left, low_end)?, read(right, high_end)?);
        let files = format!("range files {} and {}", label(left), label(right));
        let left_ends = lows.len() + low_bytes.len();
        let right_ends = highs.len() + high_bytes.len();
        ensure!(
            left_ends == right_ends,
            "{files}: {left_ends} left ends but {right_ends} right ends; give one of each per range"
        );
        let pairs = || low_bytes.iter().zip(high_bytes.iter());
        if let Some(index) = pairs().position(|(low, high)| is_backwards(low, high)) {
            bail!("{files}: range {}: {BACKWARDS}", index + 1);
        }
        // Each batch is checked as it comes, so that the files pass through the cache only once.
        for (start, (lows, highs)) in (0..).step_by(BATCH).zip(lows.chunks(BATCH).zip(highs.chunks(BATCH))) {
            if let Some(index) = self.push_numbers(lows, highs) {
                bail!("{files}: range {}: {BACKWARDS}", start + index + 1);
            }
            self.deliver()?;
        }
        for (low, high) in pairs() {
            self.batch.push(low, high, false);
            if with_lines {
                self.batch.push_shown(&space.columns, low, &high[..high.len() - 1]);
            }
            if self.batch.len() == BATCH {
                self.deliver()?;
            }
        }
        self.deliver()
    }

    /// See [`push_ends`].
    fn push_numbers(&mut self, lows: &[u64], highs: &[u64]) -> Option<usize> {
        for (low, high) in lows.iter().zip(highs).take(if self.reading.with_lines { usize::MAX } else { 0 }) {
            self.batch.push_shown(&self.reading.space.columns, &low.to_be_bytes(), &high.to_be_bytes());
        }
        push_ends(&mut self.batch.numbers, lows, highs)
    }
}

impl Sink for Gatherer<'_> {
    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>> {
        let arity = self.reading.space.columns.types().len();
        let picked = own_types.len();
        if self.are_keys {
            Spec::from(self.reading.space.clone()).columns_for(own_types, false)?;
        }
        ensure!(
            (arity..=arity + 1).contains(&picked),
            "{picked} columns are picked; give --column {arity} for keys or {} for ranges",
            arity + 1
        );
        Ok(Arc::new(RangeRows { answerer: self.answerer.clone(), ..self.reading.converter(self.are_keys)? }))
    }

    fn take(&mut self, piece: Converted) -> Result<ControlFlow<()>> {
        if piece.ranges.answers.is_some() {
            self.pause()?;
            self.batch = piece.ranges;
            return self.pause().map(ControlFlow::Continue);
        }
        self.batch.append(piece.ranges);
        if self.batch.len() >= 4 * BATCH {
            self.pause()?;
        }
        Ok(ControlFlow::Continue(()))
    }

    fn take_numbers(&mut self, numbers: crate::keys::Numbers, _: Option<u64>) -> Result<()> {
        numbers.widened().chunks(BATCH).try_for_each(|keys| {
            self.push_numbers(keys, keys);
            self.pause()
        })
    }

    fn pause(&mut self) -> Result<()> {
        self.failure = self.deliver().err();
        ensure!(self.failure.is_none());
        Ok(())
    }
}
