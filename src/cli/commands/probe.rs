use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use anyhow::{Result, ensure};
use rayon::prelude::*;

use crate::cli::Common;
use crate::cli::files::open;
use crate::cli::key_options::KeyOptions;
use crate::cpu::{Cpu, vectorized};
use crate::filter::Ranges;
use crate::keys::{KeySpace, RangeBatch, RangeFiles, RangeReading};
use crate::store::Reader;
use crate::terminal::warn;

/// Ranges that a thread answers at a time.
const SHARE: usize = 1 << 11;
/// About the bytes that a range takes in a file, for a guess at how many are to come.
const BYTES_PER_RANGE: u64 = 32;
/// Ranges that are too long are worth a word once they are so many, and a tenth of all.
const MANY: u64 = 10;

/// Answer ranges: a line with 1 (maybe) or 0 (certainly empty) for each
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento probe books.filter 1000 1031
  printf '42\\n1000 1031\\n' | memento probe books.filter
  memento probe books.filter --left lows_uint64 --right highs_uint64")]
pub struct Args {
    /// Filter file to ask
    filter: PathBuf,
    /// A file with a KEY or LOW HIGH per line, split by blanks or a comma, or for strings by a tab; an empty
    /// end is open. Or, where no file has that name, one KEY or LOW HIGH itself [default: -]
    #[arg(conflicts_with = "left", allow_negative_numbers = true)]
    ranges: Vec<OsString>,
    /// Key file of the ranges' low ends
    #[arg(long, value_name = "FILE")]
    left: Option<PathBuf>,
    /// Key file of their high ends [default: the low ends]
    #[arg(long, value_name = "FILE", requires = "left")]
    right: Option<PathBuf>,
    /// Each string or hex key is a prefix
    #[arg(long)]
    prefix: bool,
    /// Print the input lines that may match, instead of 1 and 0
    #[arg(long, conflicts_with = "json")]
    matching: bool,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        ensure!(
            common.results.is_none(),
            "probe prints answers and makes no record; leave out --results, or use `memento query --left`"
        );
        crate::allocator::keep_freed_memory(16);
        let (mut reader, space) = open(&self.filter)?;
        let space = self.input.spec(false).agreeing_with(space)?;
        let reading = self.input.reading(common)?;
        ensure!(reading.sample.is_none(), "probe answers every range; leave out --sample");
        let files = match &self.left {
            Some(left) => RangeFiles::Ends { left, right: self.right.as_deref() },
            None => RangeFiles::Both(self.ranges.first().map_or("-".as_ref(), Path::new)),
        };
        let expected = expected_ranges(files);
        let mut lengths = Lengths::new(&reader);
        let style = match (self.matching, common.json) {
            (true, _) => Style::Matching,
            (false, true) => Style::Json,
            (false, false) => Style::Digits,
        };
        let mut out = std::io::stdout().lock();
        let mut answers = Vec::new();
        let mut text = Vec::new();
        let ranges = RangeReading {
            reading: &reading,
            space: &space,
            prefixes: self.prefix,
            with_lines: self.matching,
        };
        if let Some(mut batch) = self.range_of_arguments(&ranges)? {
            answer(&reader, &space, &mut batch, SHARE, &mut answers)?;
            style.write(&batch, &answers, &mut text);
            return Ok(out.write_all(&text)?);
        }
        reader.prepare_for(expected)?;
        let reader = Arc::new(RwLock::new(reader));
        let shared = reader.clone();
        let own_space = space.clone();
        let answer_at_once = move |batch: &mut RangeBatch| {
            let reader = shared.read().unwrap_or_else(PoisonError::into_inner);
            let mut answers = Vec::new();
            batch.answers =
                Some(answer(&reader, &own_space, batch, usize::MAX, &mut answers).map(|()| answers));
        };
        ranges.stream_answered(files, Some(Arc::new(answer_at_once)), &mut |batch| {
            reader
                .write()
                .unwrap_or_else(PoisonError::into_inner)
                .prepare_for(lengths.all + batch.len() as u64)?;
            match batch.answers.take() {
                Some(given) => answers = given?,
                None => answer(
                    &reader.read().unwrap_or_else(PoisonError::into_inner),
                    &space,
                    batch,
                    SHARE,
                    &mut answers,
                )?,
            }
            lengths.note(&batch.numbers, &space);
            style.write(batch, &answers, &mut text);
            Ok(out.write_all(&text).and_then(|()| out.flush())?)
        })
    }
}

impl Args {
    /// The range that the arguments spell, unless they name a file. Any text is a string, so one that looks
    /// like a path is taken for a file that is missing, and not answered with 0.
    fn range_of_arguments(&self, ranges: &RangeReading) -> Result<Option<RangeBatch>> {
        let ends: Vec<&[u8]> = self.ranges.iter().map(|end| end.as_bytes()).collect();
        match &self.ranges[..] {
            [] => Ok(None),
            [only] if only == "-" || Path::new(only).symlink_metadata().is_ok() => Ok(None),
            [_] if ranges.space.key_bytes > 0 && ends[0].iter().any(|byte| b"./".contains(byte)) => Ok(None),
            [only] => {
                let range = ranges.of_arguments(&ends).ok();
                if range.is_some() && ranges.space.key_bytes > 0 {
                    warn(&format!(
                        "no file is named `{}`, so that is taken for the key itself",
                        only.display()
                    ));
                }
                Ok(range)
            }
            _ => ranges.of_arguments(&ends).map(Some),
        }
    }
}

/// A guess at how many ranges are to come, from the size of their file.
fn expected_ranges(files: RangeFiles) -> u64 {
    let (path, bytes_per_range) = match files {
        RangeFiles::Both(path) => (path, BYTES_PER_RANGE),
        RangeFiles::Ends { left, .. } => (left, 8),
    };
    std::fs::metadata(path).map_or(0, |file| file.len()) / bytes_per_range
}

/// Rounds a batch to images and refills `answers`, with `share` ranges to a thread at a time.
/// A range may match under either of its readings.
fn answer(
    reader: &Reader,
    space: &KeySpace,
    batch: &mut RangeBatch,
    share: usize,
    answers: &mut Vec<bool>,
) -> Result<()> {
    batch.round(space, reader.filter().options().needs_bytes());
    let ranges = Ranges { images: &batch.numbers, bytes: &batch.ends.pairs() };
    answers.resize(ranges.images.len(), false);
    let share = if rayon::current_num_threads() > 1 { share } else { usize::MAX }.min(answers.len().max(1));
    answers.par_chunks_mut(share).enumerate().try_for_each(|(index, answers)| {
        reader.answer(ranges.slice(index * share..index * share + answers.len()), answers)
    })?;
    if let Some((second, owners)) = batch.second_readings.as_deref_mut() {
        let mut second_answers = Vec::new();
        answer(reader, space, second, share, &mut second_answers)?;
        owners.iter().zip(second_answers).for_each(|(&owner, maybe)| answers[owner] |= maybe);
    }
    Ok(())
}

#[derive(Clone, Copy)]
enum Style {
    Digits,
    /// An object for each range, and one whose `maybe` is null for each row that was skipped.
    Json,
    /// The lines of the ranges that may match.
    Matching,
}

impl Style {
    /// Refills `text` with the answers to a batch.
    fn write(self, batch: &RangeBatch, answers: &[bool], text: &mut Vec<u8>) {
        text.clear();
        match self {
            Self::Digits => {
                text.resize(2 * answers.len(), 0);
                for (line, &maybe) in text.as_chunks_mut().0.iter_mut().zip(answers) {
                    *line = (u16::from_le_bytes(*b"0\n") + u16::from(maybe)).to_le_bytes();
                }
            }
            Self::Json => {
                let mut skipped = batch.skipped_rows.iter().peekable();
                for index in 0..=answers.len() {
                    while skipped.next_if_eq(&&index).is_some() {
                        text.extend(b"{\"maybe\":null}\n");
                    }
                    match answers.get(index) {
                        Some(true) => text.extend(b"{\"maybe\":true}\n"),
                        Some(false) => text.extend(b"{\"maybe\":false}\n"),
                        None => {}
                    }
                }
            }
            Self::Matching => {
                for (line, _) in batch.lines.iter().zip(answers).filter(|(_, maybe)| **maybe) {
                    text.extend(line.iter().chain(b"\n"));
                }
            }
        }
    }
}

/// Counts the ranges that the filter can hardly ever rule out, and says so once.
struct Lengths {
    /// The most by which the ends of another range differ.
    longest: u64,
    all: u64,
    too_long: u64,
}

impl Lengths {
    fn new(reader: &Reader) -> Self {
        let filter = reader.filter();
        let is_useless = |&bits: &u32| {
            filter.fpr_bound(1 << bits).is_some_and(|bound| bound >= 0.5)
                && filter.options().outline_bits == 0.0
        };
        let longest =
            (0..64).find(is_useless).map_or(u64::MAX, |bits| (1 << bits).max(filter.options().max_range) - 1);
        Self { longest, all: 0, too_long: 0 }
    }

    fn note(&mut self, ranges: &[[u64; 2]], space: &KeySpace) {
        self.all += ranges.len() as u64;
        let spans =
            vectorized!(Cpu::current(), ranges.iter().fold(0, |spans, [low, high]| spans | (high - low)));
        if spans > self.longest {
            self.too_long += ranges.iter().filter(|[low, high]| high - low > self.longest).count() as u64;
        }
        if self.too_long >= MANY.max(self.all / 10) {
            let flags = if space.key_bytes > 0 {
                "--outline-bits"
            } else {
                "--outline-bits or a coarser --resolution"
            };
            warn(&format!(
                "{} of the first {} ranges are too long for this filter, which answers most such with 1; build it with {flags}, or let --tune choose",
                self.too_long, self.all
            ));
            (self.longest, self.too_long) = (u64::MAX, 0);
        }
    }
}
