use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::cli::files::{dataset_name, replacement, warn_of_cuts};
use crate::cli::filter_options::{FilterOptions, with_advice};
use crate::cli::key_options::{KeyOptions, key_info};
use crate::cli::tuning::tune;
use crate::cli::words::Subject;
use crate::cli::{Common, Console};
use crate::filter::quotient::PASSES;
use crate::filter::support::radix_sort::Key;
use crate::filter::{Filter, Keys, Options};
use crate::keys::{Chunk, KeySpace, Notes, Pace, Slice, SortedKeys, Spec, digest};
use crate::machine::require_memory;
use crate::record::{Build, Record};
use crate::store::Stored;
use crate::summary;
use crate::terminal::{progress, warn};

/// Build a filter from key files
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento build books_200M_uint64 -o books.filter --bits-per-key 16 --max-range 1024
  memento build orders.csv --column id -o orders.filter --fpr 1e-4 --expandable
  memento build events.parquet --column time --resolution 1m --max-range 1h -o events.filter")]
pub struct Args {
    /// Key files, or - for standard input
    #[arg(required = true)]
    keys: Vec<PathBuf>,
    /// Filter file to write
    #[arg(long, short, value_name = "FILTER")]
    output: PathBuf,
    /// Insert the keys as they are read: no sort, and memory close to the filter's own
    #[arg(long, conflicts_with_all = ["distinct", "is_static", "tune"])]
    streaming: bool,
    /// Choose --max-range, --resolution and --outline-bits for this sample of ranges
    #[arg(long, value_name = "RANGES")]
    tune: Option<PathBuf>,
    #[command(flatten)]
    filter: FilterOptions,
    #[command(flatten)]
    input: KeyOptions,
}

struct Built {
    stored: Stored,
    space: KeySpace,
    notes: Notes,
    /// The time of building, after the keys were read.
    elapsed: Duration,
    record: Record,
    /// About what an exact set would take instead, if it would fit.
    exact_bits_per_key: Option<f64>,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut console = Console::new(common, "build")?;
        let output =
            replacement(&self.output, &self.keys.iter().chain(&self.tune).collect::<Vec<_>>(), common)?;
        let general = self.filter.general(common)?;
        let spec = self.input.spec(self.filter.grows());
        let Built { mut stored, space, notes, elapsed, record, exact_bits_per_key } =
            if self.streaming { self.stream(&spec, common)? } else { self.bulk_load(&spec, common)? };
        let keys = stored.filter.len();
        let ns = elapsed.as_nanos() as f64;
        ensure!(
            keys > 0 || general.expandable || general.capacity.is_some(),
            "key file {}: it is empty or has no keys; name a file with keys, make one with `memento gen`, or to start empty pass --capacity or --expandable",
            dataset_name(&self.keys)
        );
        if spec.key_bytes.is_some() {
            warn_of_cuts(notes, &space);
        }
        let bar = progress("writing", None);
        let file = stored.save(output)?;
        drop(bar);
        let own = Build {
            dataset: dataset_name(&self.keys),
            threads: common.update_threads() as u64,
            build_ns_per_key: (keys > 0).then(|| ns / keys as f64),
        };
        console.subject = Some(Subject { exact_bits_per_key, ..Subject::of(&self.output, &space) });
        let left_out = summary::of_notes(notes, &space, self.input.skips_rows());
        let described = summary::of_file(&stored.filter, &stored.keys, &space, file);
        console.finish_committed(described.or(&record).with(own).with(left_out));
        Ok(())
    }

    fn refusal(&self) -> String {
        format!("cannot build {}", self.output.display())
    }

    /// Refuses a filter for `keys` keys that cannot fit in memory beside `scratch` bytes.
    fn require_memory_for(&self, options: &Options, keys: u64, scratch: f64) -> Result<()> {
        let remedy = "lower --bits-per-key or --capacity, or pass --streaming";
        require_memory(options.expected_bytes(keys) + scratch, &format!("a filter for {keys} keys"), remedy)
            .with_context(|| self.refusal())
    }

    fn bulk_load(&self, spec: &Spec, common: &Common) -> Result<Built> {
        // Pages and pieces come and go, while the large slabs of strings are to be given back.
        crate::allocator::keep_freed_memory(6);
        let bar = progress("reading keys", None);
        let reading = self.input.reading(common)?;
        let with_bytes = self.filter.outline_bits > Some(0.0);
        if self.tune.is_none() && !(self.filter.distinct && with_bytes) {
            let (mut space, raw, mut notes) = reading.unordered(&self.keys, spec)?;
            if self.filter.is_static || common.prints_words() {
                space.greatest = space.greatest_of_one_head(raw.whole.iter());
            }
            let chunk = raw.into_chunk(&space, with_bytes, &mut notes);
            let images = if self.filter.distinct { chunk.images.distinct().into() } else { chunk.images };
            drop(bar);
            return self.build(&self.filter, images.slice(), &chunk.bytes.to_vec(), (space, notes), common);
        }
        let (corpus, notes) = SortedKeys::read(&reading, &self.keys, spec)?;
        let corpus = if self.filter.distinct { corpus.distinct() } else { corpus };
        let (corpus, tuned) = match &self.tune {
            Some(sample) => tune(sample, corpus, &self.filter, &self.input, common)
                .map(|(corpus, tuned)| (corpus, Some(tuned)))?,
            None => (corpus, None),
        };
        let options = tuned.as_ref().map_or(&self.filter, |tuned| &tuned.options);
        let keys = corpus.all(options.outline_bits > Some(0.0));
        drop(bar);
        let built = self.build(
            options,
            Slice::Wide(&keys.images),
            &keys.bytes.to_vec(),
            (KeySpace { greatest: corpus.greatest_of_one_head(), ..corpus.space.clone() }, notes),
            common,
        )?;
        Ok(Built {
            record: tuned.map(|tuned| tuned.judge(&built.stored.filter)).unwrap_or_default(),
            ..built
        })
    }

    /// `space` has its greatest key if the keys share a head.
    fn build(
        &self,
        flags: &FilterOptions,
        images: Slice,
        bytes: &[&[u8]],
        read: (KeySpace, Notes),
        common: &Common,
    ) -> Result<Built> {
        match images {
            Slice::Narrow(images) => self.build_from(flags, Keys { images, bytes }, read, common),
            Slice::Wide(images) => self.build_from(flags, Keys { images, bytes }, read, common),
        }
    }

    fn build_from<K: Key>(
        &self,
        flags: &FilterOptions,
        keys: Keys<K>,
        (mut space, notes): (KeySpace, Notes),
        common: &Common,
    ) -> Result<Built> {
        let (options, range) = flags.options(&space, None, common)?;
        let options = Options { share_head: space.greatest.is_some(), ..options };
        let count = keys.images.len() as u64;
        let digest = digest(keys.images);
        self.require_memory_for(&options, count, 2.0 * count as f64)?;
        let has_passes = !options.is_static && options.outline_bits == 0.0;
        let bar = progress("building", has_passes.then_some(PASSES * count));
        let start = Instant::now();
        let filter = Filter::build(options, keys, common.update_threads(), &|done| bar.inc(done))
            .with_context(|| self.refusal())
            .map_err(|error| with_advice(error, options, &space, count))?;
        let elapsed = start.elapsed();
        space.greatest.take_if(|_| !filter.is_exact());
        let could_be_static = common.prints_words() && !options.is_static && !flags.grows();
        let exact_bits_per_key =
            could_be_static.then(|| Filter::exact_bits_per_key(&options, keys.images)).flatten();
        let stored = Stored { filter, keys: key_info(&space, range, digest) };
        Ok(Built { stored, space, notes, elapsed, record: Record::default(), exact_bits_per_key })
    }

    /// An empty filter for a stream of `total` keys, or of an unknown number that starts with `first`.
    fn begin_stream(
        &self,
        space: &KeySpace,
        total: Option<u64>,
        first: u64,
        common: &Common,
    ) -> Result<Stored> {
        let (mut options, range) = self.filter.options(space, None, common)?;
        if !self.filter.grows() && options.hashed_part().is_some() {
            if total.is_none() {
                warn(
                    "the number of keys is unknown, so the filter is expandable; pass --capacity to keep within the budget",
                );
            }
            (options.expandable, options.capacity) = (total.is_none(), total.filter(|&total| total > 0));
        }
        let expected = total.unwrap_or(first);
        self.require_memory_for(&options, expected, 0.0)?;
        let filter = Filter::with_room(options, expected)
            .map_err(|error| with_advice(error.into(), options, space, expected))?;
        Ok(Stored { filter, keys: key_info(space, range, 0) })
    }

    fn stream(&self, spec: &Spec, common: &Common) -> Result<Built> {
        let bar = progress("building", None);
        let start = Instant::now();
        let reading = self.input.reading(common)?;
        let general = self.filter.general(common)?;
        let mut stored = None;
        let counted = if self.filter.grows() || general.hashed_part().is_none() {
            None
        } else {
            reading.count(&self.keys, spec)?
        };
        let has_outline = general.outline_bits > 0.0;
        let mut order = StreamOrder::default();
        let mut insert = |space: &KeySpace, chunk: Chunk| {
            let images = chunk.images.widened();
            let bytes = chunk.bytes.to_vec();
            let keys = Keys { images: &images, bytes: &bytes };
            let stored = match &mut stored {
                Some(stored) => stored,
                none => none.insert(self.begin_stream(
                    space,
                    counted.or(chunk.total),
                    images.len() as u64,
                    common,
                )?),
            };
            if has_outline {
                order.follow(keys, space)?;
            }
            stored.keys.digest = stored.keys.digest.wrapping_add(digest(&images));
            bar.set_message(format!("{} keys", stored.filter.len()));
            Ok(stored.filter.insert(keys, common.update_threads())?)
        };
        let (space, notes) = reading.stream(&self.keys, spec, (Pace::Chunks, has_outline), &mut insert)?;
        let stored = stored.map_or_else(|| self.begin_stream(&space, Some(0), 0, common), Ok)?;
        Ok(Built {
            stored,
            space,
            notes,
            elapsed: start.elapsed(),
            record: Record::default(),
            exact_bits_per_key: None,
        })
    }
}

/// The greatest key of a stream so far. An outline's stems are as fine as the keys around them call
/// for, so no later chunk may have a smaller key.
#[derive(Default)]
struct StreamOrder {
    image: u64,
    bytes: Vec<u8>,
}

impl StreamOrder {
    fn follow(&mut self, keys: Keys, space: &KeySpace) -> Result<()> {
        let is_in_order = if space.is_wide() {
            keys.bytes.iter().all(|&key| *key >= *self.bytes)
        } else {
            keys.images.iter().all(|&image| image >= self.image)
        };
        ensure!(
            is_in_order,
            "--streaming with an outline needs the keys in ascending order; sort them, or leave out --streaming"
        );
        self.image = keys.images.iter().copied().max().unwrap_or(self.image);
        if let Some(greatest) = keys.bytes.iter().max() {
            self.bytes = greatest.to_vec();
        }
        Ok(())
    }
}
