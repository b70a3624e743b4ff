use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::console::{progress, warn};
use super::files::{dataset_name, ensure_apart, key_type_of};
use super::options::{FilterOptions, KeyOptions, query_count, round_count, within};
use super::{Common, Console};
use crate::bench::contestant::{Contestant, Kind};
use crate::bench::measure::{Timing, measure, missing_keys};
use crate::bench::units::Lengths;
use crate::bench::workload::{Pattern, Queries, Truth, Workload, export_keys};
use crate::filter::Options;
use crate::keys::{EndFiles, KeyType, Keys, Reading, WideKeys, digest, label, string_keys};
use crate::machine::require_memory;
use crate::record::Record;
use crate::store::Stored;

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
    /// Instead of a filter file: memento, memento-paper, grafite, rosetta, snarf, prefix-bloom or rsqf
    #[arg(long, value_name = "NAME", conflicts_with = "file")]
    filter: Option<Kind>,
    #[arg(long, default_value = "uniform", conflicts_with = "left")]
    workload: Pattern,
    /// Length of the ranges [default: the filter's --max-range]
    #[arg(long, value_name = "L|MIN..MAX", conflicts_with = "left")]
    range: Option<Lengths>,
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
    /// Timed passes over the ranges; times are their median
    #[arg(long, value_name = "N", default_value = "5", value_parser = round_count)]
    rounds: usize,
    /// Also write the keys and ranges there, as Grafite's benchmark template reads them
    #[arg(long, value_name = "DIR")]
    export: Option<PathBuf>,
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
        let stored = self.file.as_deref().map(Stored::open).transpose()?;
        let key_type = match stored.as_ref().zip(self.file.as_deref()) {
            Some((stored, path)) => self.input.agreeing_with(key_type_of(stored, path)?)?,
            None => self.input.key_type()?,
        };
        let (keys, given) = self.read(&self.input.reading(common), key_type)?;
        let usual =
            stored.as_ref().map_or(self.options.options(None, common), |stored| *stored.filter.options());
        let (keys, contestant) = match stored.zip(self.file.as_deref()) {
            Some((stored, path)) => {
                self.match_keys(stored, path, keys).map(|(keys, contestant)| (keys, Some(contestant)))?
            }
            None => (keys, None),
        };

        console.bar.set_message("preparing queries");
        let lengths = self.range.unwrap_or(Lengths::fixed(usual.max_range));
        let workload = Workload {
            pattern: self.workload,
            lengths,
            correlation: self.correlation,
            count: self.queries,
            seed: common.seed,
        };
        let (queries, settings) = match given {
            Some(queries) => {
                let lengths = || queries.ranges.iter().map(|[low, high]| (high - low).saturating_add(1));
                let (range, range_min) =
                    (lengths().max(), lengths().min().filter(|&min| Some(min) < lengths().max()));
                (queries, Record { workload: Some("file".into()), range, range_min, ..Record::default() })
            }
            None => (workload.generate(&Truth::new(&keys)), workload.describe()),
        };
        if let Some(folder) = &self.export {
            self.export(folder, &keys, &queries, &settings, common)?;
        }

        console.bar.set_message("measuring");
        let (contestant, built) = match contestant {
            Some(contestant) => (self.without(contestant, &keys, &queries.removed)?, Record::default()),
            None => {
                let range = settings
                    .range
                    .map(|range| if self.left.is_some() { range.min(LONGEST_ASSUMED) } else { range });
                let options: Options = self.options.options(range, common);
                self.filter.unwrap_or(Kind::Memento).build(
                    options,
                    &queries.remaining(&keys),
                    common.update_threads(),
                )?
            }
        };
        let measured =
            measure(&contestant, &queries, Timing { rounds: self.rounds, threads: common.query_threads() })?;
        let held = contestant
            .memento()
            .map_or_else(|| queries.remaining(&keys).len(), |filter| filter.len() as usize);
        console.defaults.dataset = Some(dataset_name(&self.keys));
        console.finish_with(measured.or(&settings).or(&built).or(&contestant.describe(held)))
    }

    /// The sorted keys, and the ranges from files with their true answers.
    fn read(&self, reading: &Reading, key_type: KeyType) -> Result<(WideKeys, Option<Queries>)> {
        let files = self.left.as_deref().map(|left| EndFiles { left, right: self.right.as_deref() });
        if let (Some(files), KeyType::String(key_bytes)) = (&files, key_type) {
            let strings = reading.strings(&self.keys)?;
            let (keys, key_bytes) = string_keys(&strings, key_bytes);
            let (ranges, holds_key) = files.string_ranges(reading, &strings, key_bytes)?;
            return Ok((
                self.options.sorted(keys),
                Some(Queries { ranges, holds_key, ..Queries::default() }),
            ));
        }
        let keys = self.options.sorted(reading.load(&self.keys, key_type)?.0);
        ensure!(
            !keys.is_empty(),
            "key file {}: it has no keys; check that it is the right file",
            label(&self.keys[0])
        );
        let Some(files) = files else {
            return Ok((keys, None));
        };
        let mut ranges = Vec::new();
        files.stream(reading, key_type, &mut |more| {
            ranges.extend_from_slice(more);
            Ok(())
        })?;
        let queries = Truth::new(&keys).answer(ranges);
        Ok((keys, Some(queries)))
    }

    /// Tells keys that the filter was not built from apart from a filter that has lost keys.
    fn match_keys(&self, stored: Stored, path: &Path, keys: WideKeys) -> Result<(WideKeys, Contestant)> {
        let (expected, held) = (stored.keys.digest, stored.filter.len());
        // A copy sits on huge pages, as a filter in a running system would.
        let contestant = Contestant::Memento(Box::new(stored.filter.try_clone()?));
        let keys = if keys.len() as u64 > held { Keys::from(keys).distinct() } else { keys };
        if digest(&keys) == expected {
            return Ok((keys, contestant));
        }
        match missing_keys(&contestant, &keys) {
            0 => warn(&format!(
                "{} holds other keys than these, and ranges that hold them count as false positives",
                path.display()
            )),
            missing => bail!(
                "filter file {}: it was not built from the keys in {}: {missing} of the {} are not in it; give --keys the keys that it holds, or build a filter from these",
                path.display(),
                dataset_name(&self.keys),
                keys.len()
            ),
        }
        Ok((keys, contestant))
    }

    /// The private copy of a stored filter, less every copy of the `removed` keys.
    fn without(&self, mut contestant: Contestant, keys: &[u64], removed: &[u64]) -> Result<Contestant> {
        if let (Contestant::Memento(filter), Some(path), [_, ..]) = (&mut contestant, &self.file, removed) {
            filter.check().with_context(|| format!("filter file {}", path.display()))?;
            let truth = Truth::new(keys);
            let copies: Vec<u64> = removed
                .iter()
                .flat_map(|&key| truth.from(key).iter().copied().take_while(move |&copy| copy == key))
                .collect();
            let lost = filter.delete_batch(&copies).len();
            ensure!(
                lost == 0,
                "filter file {}: it has fewer copies of {lost} keys than --keys has; give the keys that it holds",
                path.display()
            );
        }
        Ok(contestant)
    }

    fn export(
        &self,
        folder: &Path,
        keys: &[u64],
        queries: &Queries,
        settings: &Record,
        common: &Common,
    ) -> Result<()> {
        let parts = [
            settings.workload.clone(),
            settings.range.map(|range| range.to_string()),
            settings.correlation.map(|degree| degree.to_string()),
        ];
        let (keys_file, subfolder) =
            (folder.join("keys"), folder.join(parts.into_iter().flatten().collect::<Vec<_>>().join("_")));
        let inputs: Vec<_> =
            self.keys.iter().chain(&self.file).chain(&self.left).chain(&self.right).collect();
        let outputs = ["left", "right", "result"].map(|name| subfolder.join(name));
        outputs.iter().chain([&keys_file]).try_for_each(|output| ensure_apart(output, &inputs, common))?;
        let keys = queries.remaining(keys);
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
