use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;

use crate::cli::Common;
use crate::cli::console::warn;
use crate::cli::files::open;
use crate::cli::key_options::KeyOptions;
use crate::filter::Ranges;
use crate::keys::{KeySpace, RangeBatch, RangeFiles, RangeReading};
use crate::store::Reader;

/// Ranges that a thread answers at a time.
const SHARE: usize = 1 << 11;
const BATCHES_AHEAD: usize = 4;
/// About the bytes that a range takes in a file, for a guess at how many are to come.
const BYTES_PER_RANGE: u64 = 32;
/// Ranges that are too long are worth a word once they are so many, and a tenth of all.
const MANY: u64 = 10;

/// Answer ranges: a line with 1 (maybe) or 0 (certainly empty) for each
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  printf '42\\n1000 1031\\n' | memento probe books.filter
  memento probe books.filter --left lows_uint64 --right highs_uint64")]
pub struct Args {
    filter: PathBuf,
    /// A KEY or LOW HIGH per line, split by blanks or a comma, or for strings by a tab; an empty end is open [default: -]
    #[arg(conflicts_with = "left")]
    ranges: Option<PathBuf>,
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
        let (mut reader, space) = open(&self.filter)?;
        let (space, reading) = (self.input.spec(false).agreeing_with(space)?, self.input.reading(common));
        ensure!(reading.sample.is_none(), "probe answers every range; leave out --sample");
        let path = self.left.clone().or(self.ranges).unwrap_or("-".into());
        let guess = std::fs::metadata(&path).map_or(0, |file| file.len())
            / if self.left.is_some() { 8 } else { BYTES_PER_RANGE };
        let (own_space, has_ends, matching) = (space.clone(), self.left.is_some(), self.matching);
        let read = move |sink: Sink| {
            let files = if has_ends {
                RangeFiles::Ends { left: &path, right: self.right.as_deref() }
            } else {
                RangeFiles::Both(&path)
            };
            RangeReading { reading: &reading, space: &own_space, prefixes: self.prefix, with_lines: matching }
                .stream(files, sink)
        };

        let (mut out, mut answers, mut text) = (std::io::stdout().lock(), Vec::new(), Vec::new());
        let mut lengths = Lengths::new(&reader);
        read_ahead(read, &mut |batch: &mut RangeBatch| {
            batch.round(&space, reader.filter().options().needs_bytes());
            lengths.note(&batch.numbers, &space);
            reader.prepare_for(guess.max(lengths.all))?;
            let ranges = Ranges { images: &batch.numbers, bytes: &batch.ends.pairs() };
            answers.resize(ranges.images.len(), false);
            let share = if rayon::current_num_threads() > 1 { SHARE } else { answers.len() };
            let answer = |(index, answers): (usize, &mut [bool])| {
                reader.answer(ranges.slice(index * share..index * share + answers.len()), answers)
            };
            answers.par_chunks_mut(share).enumerate().try_for_each(answer)?;
            text.clear();
            if matching {
                batch
                    .lines
                    .iter()
                    .zip(&answers)
                    .filter(|(_, maybe)| **maybe)
                    .for_each(|(line, _)| text.extend(line.iter().chain(b"\n")));
            } else if common.json {
                answers.iter().try_for_each(|maybe| writeln!(text, "{{\"maybe\":{maybe}}}"))?;
            } else {
                text.resize(2 * answers.len(), 0);
                let lines = text.as_chunks_mut().0.iter_mut().zip(&answers);
                lines.for_each(|(line, &maybe)| {
                    *line = (u16::from_le_bytes(*b"0\n") + u16::from(maybe)).to_le_bytes()
                });
            }
            Ok(out.write_all(&text).and_then(|()| out.flush())?)
        })
    }
}

type Sink<'a> = &'a mut dyn FnMut(&mut RangeBatch) -> Result<()>;

/// Runs `read`, on a thread of its own if there are several. If `answer` fails, that thread is left
/// behind, because it may be waiting for input from someone who waits for the answers.
fn read_ahead(read: impl FnOnce(Sink) -> Result<()> + Send + 'static, answer: Sink) -> Result<()> {
    if rayon::current_num_threads() == 1 {
        return read(answer);
    }
    let (sender, batches) = std::sync::mpsc::sync_channel(BATCHES_AHEAD);
    let reading = std::thread::Builder::new().spawn(move || {
        read(&mut |batch| {
            let next =
                RangeBatch { numbers: Vec::with_capacity(batch.numbers.len()), ..RangeBatch::default() };
            sender.send(std::mem::replace(batch, next)).ok().context("the answers have stopped")
        })
    })?;
    batches.into_iter().try_for_each(|mut batch| answer(&mut batch))?;
    reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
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
        if ranges.iter().fold(0, |spans, [low, high]| spans | (high - low)) > self.longest {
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
