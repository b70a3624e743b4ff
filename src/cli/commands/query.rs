use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::bench::measuring::contestant::{Contestant, Kind};
use crate::bench::measuring::measure::{measure, missing_keys};
use crate::bench::measuring::timing::Timing;
use crate::bench::units::Lengths;
use crate::bench::workloads::answers::answered;
use crate::bench::workloads::queries::{Queries, export_keys};
use crate::bench::workloads::workload::{LONG_LENGTHS, Pattern, Workload};
use crate::cli::files::{dataset_name, ensure_apart, open};
use crate::cli::filter_options::{FilterOptions, with_advice};
use crate::cli::key_options::KeyOptions;
use crate::cli::parsers::{query_count, round_count, within};
use crate::cli::tuning::tune;
use crate::cli::{Common, Console};
use crate::filter::{Keys, Options};
use crate::keys::{RangeFiles, RangeReading, SortedKeys, digest};
use crate::machine::require_memory;
use crate::record::{RangeFile, Record, Tuning};
use crate::source::label;
use crate::store::Stored;
use crate::summary;
use crate::terminal::{progress, warn};

/// Ranges from files stand in for `--max-range` up to this length.
const LONGEST_ASSUMED: u64 = 1024;

/// Measure a filter's false positive rate and speed, checking every answer against the keys
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento query books.filter --keys books_200M_uint64 --workload correlated --range 32
  memento query --keys ids.txt --bits-per-key 12 --workload real --range 1..1024
  memento query --keys ids.txt --filter grafite --left lows.txt --right highs.txt")]
pub struct Args {
    /// Filter file, which is never changed [default: build one in memory]
    #[arg(value_name = "FILTER")]
    file: Option<PathBuf>,
    /// The keys that the filter holds
    #[arg(long, value_name = "KEYS", required = true, num_args = 1)]
    keys: Vec<PathBuf>,
    /// Instead of a filter file: memento, memento-static, memento-outline, memento-paper, grafite,
    /// rosetta, snarf, surf, rencoder, proteus, oasis, prefix-bloom, rsqf or roaring
    #[arg(long, value_name = "NAME", conflicts_with = "file")]
    filter: Option<Kind>,
    /// The kind of ranges to ask
    #[arg(long, default_value = "uniform", conflicts_with = "left")]
    workload: Pattern,
    /// Length of the ranges, in the keys' own units [default: the filter's --max-range; for long and mixed, 1..2^40]
    #[arg(long, value_name = "L|MIN..MAX", conflicts_with = "left")]
    range: Option<String>,
    /// Number of ranges
    #[arg(long, value_name = "Q", default_value = "1M", value_parser = query_count, conflicts_with = "left")]
    queries: usize,
    /// From 0 to 1: correlated ranges start within 2^(30 × (1 − D)) of a key
    #[arg(long, value_name = "D", default_value = "0.8", value_parser = within(0.0, 1.0))]
    correlation: f64,
    /// Key file of the ranges' low ends, instead of a workload
    #[arg(long, value_name = "FILE")]
    left: Option<PathBuf>,
    /// Key file of their high ends [default: the low ends]
    #[arg(long, value_name = "FILE", requires = "left")]
    right: Option<PathBuf>,
    /// Rounds, each of which times the queries, and the build if there is no filter file; times are their median
    #[arg(long, value_name = "N", default_value = "5", value_parser = round_count)]
    rounds: usize,
    /// Also write the keys and ranges there, as Grafite's benchmark template reads them
    #[arg(long, value_name = "DIR")]
    export: Option<PathBuf>,
    /// Choose --max-range, --resolution and --outline-bits for this sample of ranges
    #[arg(long, value_name = "RANGES", conflicts_with = "file")]
    tune: Option<PathBuf>,
    #[command(flatten)]
    options: FilterOptions,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut console = Console::new(common, "query")?;
        console.bar = progress("reading keys", None);
        ensure!(
            self.file.is_none() || self.options == FilterOptions::default(),
            "filter options apply only without a filter file; leave them out, or pass them to `memento build`"
        );
        require_memory(
            self.queries as f64 * 36.0,
            &format!("a workload of {} queries", self.queries),
            "lower --queries",
        )?;
        let opened = self.file.as_deref().map(open).transpose()?;
        let spec = match &opened {
            Some((_, space)) => self.input.spec(false).agreeing_with(space.clone())?.into(),
            None => self.input.spec(self.options.grows()),
        };
        let (corpus, notes) = SortedKeys::read(&self.input.reading(common)?, &self.keys, &spec)?;
        ensure!(
            corpus.len() > 0,
            "key file {}: it has no keys; check that it is the right file",
            label(&self.keys[0])
        );
        let stored = opened.map(|(reader, _)| reader.into_stored(common.update_threads())).transpose()?;
        let has_more_copies = stored.as_ref().is_some_and(|stored| corpus.len() as u64 > stored.filter.len());
        let corpus = if self.options.distinct || has_more_copies { corpus.distinct() } else { corpus };
        let (corpus, tuned) = match &self.tune {
            Some(sample) => tune(sample, corpus, &self.options, &self.input, common)
                .map(|(corpus, tuned)| (corpus, Some(tuned)))?,
            None => (corpus, None),
        };
        let flags = tuned.as_ref().map_or(&self.options, |tuned| &tuned.options);
        let space = &corpus.space;

        console.bar.set_message("preparing queries");
        let usual = stored.as_ref().map_or_else(
            || flags.options(space, None, common).map(|(_, range)| range),
            |stored| Ok(stored.keys.range),
        )?;
        let (queries, settings, range) = self.queries(&corpus, usual, common)?;
        if let Some(folder) = &self.export {
            self.export(folder, &corpus, &queries, &settings, common)?;
        }

        console.bar.set_message("measuring");
        let share_head = corpus.greatest_of_one_head().is_some();
        let kind = self.filter.unwrap_or(Kind::Memento);
        let build = || {
            let options = Options { share_head, ..flags.options(space, range, common)?.0 };
            let keys = queries.held(&corpus, kind.applied(options).needs_bytes());
            let sample = &queries.ranges[..queries.ranges.len().div_ceil(10)];
            let built = kind.build(options, &keys, sample, common.update_threads());
            let (contestant, built) =
                built.map_err(|error| with_advice(error, options, space, corpus.len() as u64))?;
            anyhow::Ok((contestant, built, keys.images.len()))
        };
        let (contestant, built, held) = match stored.zip(self.file.as_deref()) {
            Some((stored, path)) => {
                (self.prepare(stored, path, &corpus, &queries, common)?, Record::default(), 0)
            }
            None => build()?,
        };
        let tuned_flags = tuned
            .as_ref()
            .zip(contestant.memento())
            .and_then(|(tuned, filter)| tuned.judge(filter).tuned_flags);
        let measured = measure(
            &contestant,
            &queries,
            Timing { max_seconds: None, rounds: self.rounds, threads: common.query_threads() },
            |round| if round == 0 || self.file.is_some() { Ok(built.clone()) } else { Ok(build()?.1) },
        )?;
        let left_out = summary::of_notes(notes, space, self.input.skips_rows());
        let mut read = Record::from(left_out).with(Tuning { tuned_flags });
        read.resolution = summary::of_space(space).resolution;
        console.defaults.dataset = Some(dataset_name(&self.keys));
        console.finish_with(measured.or(&settings).or(&built).or(&contestant.describe(held)).or(&read))
    }

    /// The ranges with their true answers, what they are, and the length that a new filter should expect.
    fn queries(
        &self,
        corpus: &SortedKeys,
        usual: u64,
        common: &Common,
    ) -> Result<(Queries, Record, Option<u64>)> {
        let space = &corpus.space;
        if let Some(left) = &self.left {
            let reading = RangeReading {
                reading: &self.input.reading(common)?,
                space,
                prefixes: false,
                with_lines: false,
            };
            let queries =
                answered(corpus, reading.load(RangeFiles::Ends { left, right: self.right.as_deref() })?);
            let bins = || queries.ranges.iter().map(|[low, high]| (high - low).saturating_add(1));
            let [shortest, longest, assumed] =
                [bins().min(), bins().max(), bins().max().min(Some(LONGEST_ASSUMED))]
                    .map(|bins| bins.map(|bins| space.steps_of_bins(bins)));
            let settings = RangeFile {
                workload: "file".into(),
                range: longest,
                range_min: shortest.filter(|_| shortest < longest),
            };
            return Ok((queries, settings.into(), assumed));
        }
        let given = self
            .range
            .as_deref()
            .map(|text| Lengths::of_steps(text, space))
            .transpose()
            .context("--range")?;
        let lengths =
            given.unwrap_or(if self.workload.is_long() { LONG_LENGTHS } else { Lengths::fixed(usual) });
        let workload = Workload {
            pattern: self.workload,
            lengths,
            correlation: self.correlation,
            count: self.queries,
            seed: common.seed(),
        };
        Ok((
            workload.generate_for(corpus),
            workload.describe(),
            given.filter(|_| !self.workload.is_long()).map(|lengths| lengths.max),
        ))
    }

    /// The private copy of a stored filter, less the keys that the queries take to be gone. Keys that
    /// it was not built from are told apart from keys that it has lost.
    fn prepare(
        &self,
        Stored { filter, keys: recorded }: Stored,
        path: &Path,
        corpus: &SortedKeys,
        queries: &Queries,
        common: &Common,
    ) -> Result<Contestant> {
        let options = *filter.options();
        let count = filter.len();
        let mut contestant = Contestant::Memento(Box::new(filter));
        let all = corpus.all(options.needs_bytes());
        // `--distinct` stores keys that have one image once.
        let once = (all.images.len() as u64 > count)
            .then(|| crate::keys::Numbers::from(all.images.to_vec()).distinct());
        if digest(once.as_deref().unwrap_or(&all.images)) != recorded.digest {
            match missing_keys(&contestant, Keys { images: &all.images, bytes: &all.bytes.to_vec() }) {
                0 => warn(&format!(
                    "{} holds other keys than these, and ranges that hold them count as false positives",
                    path.display()
                )),
                missing => bail!(
                    "filter file {}: it was not built from the keys in {}: {missing} of the {} are not in it; give --keys the keys that it holds, or build a filter from these",
                    path.display(),
                    dataset_name(&self.keys),
                    corpus.len()
                ),
            }
        }
        match &mut contestant {
            _ if queries.removed.is_empty() => {}
            // Neither can give up a key and keep the others, so a like filter stands in.
            _ if options.is_static || once.is_some() => {
                contestant = Kind::Memento
                    .build(
                        options,
                        &queries.held(corpus, options.needs_bytes()),
                        &[],
                        common.update_threads(),
                    )?
                    .0;
            }
            Contestant::Memento(filter) => {
                let gone = queries.gone(corpus, options.needs_bytes());
                let lost =
                    filter.delete(Keys { images: &gone.images, bytes: &gone.bytes.to_vec() }, 1)?.len();
                ensure!(
                    lost == 0,
                    "filter file {}: it has fewer copies of {lost} keys than --keys has; give the keys that it holds",
                    path.display()
                );
                filter.tidy()?;
            }
            Contestant::Baseline { .. } => {}
        }
        Ok(contestant)
    }

    fn export(
        &self,
        folder: &Path,
        corpus: &SortedKeys,
        queries: &Queries,
        settings: &Record,
        common: &Common,
    ) -> Result<()> {
        let parts = [
            settings.workload.clone(),
            settings.range.map(|range| range.to_string()),
            settings.correlation.map(|degree| degree.to_string()),
        ];
        let keys_file = folder.join("keys");
        let subfolder = folder.join(parts.into_iter().flatten().collect::<Vec<_>>().join("_"));
        let inputs: Vec<_> =
            self.keys.iter().chain(&self.file).chain(&self.left).chain(&self.right).collect();
        let outputs = ["left", "right", "result"].map(|name| subfolder.join(name));
        outputs.iter().chain([&keys_file]).try_for_each(|output| ensure_apart(output, &inputs, common))?;
        let keys = crate::keys::Numbers::from(queries.held(corpus, false).images.into_owned()).sorted();
        ensure!(
            std::fs::metadata(&keys_file).ok().is_none_or(|file| file.len() == 8 * (keys.len() as u64 + 1)),
            "output {}: it holds other keys, which the workloads beside it need; export to another folder",
            keys_file.display()
        );
        std::fs::create_dir_all(&subfolder)
            .with_context(|| format!("cannot make the folder {}; check --export", subfolder.display()))?;
        export_keys(&keys_file, &keys)?;
        queries.export(&subfolder)
    }
}
