use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use super::console::{progress, warn};
use super::files::{dataset_name, describe, replacement};
use super::options::{FilterOptions, KeyOptions};
use super::{Common, Console};
use crate::filter::{Filter, Options, PASSES};
use crate::keys::{KeyType, Reading, Slice, digest};
use crate::machine::require_memory;
use crate::record::Record;
use crate::store::{KeyInfo, Stored};

/// Build a filter from key files
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento build books_200M_uint64 -o books.filter --bits-per-key 16 --max-range 1024
  memento build orders.csv --column id -o orders.filter --fpr 1e-4 --expandable")]
pub struct Args {
    /// Key files, or - for standard input
    #[arg(required = true)]
    keys: Vec<PathBuf>,
    /// Filter file to write
    #[arg(long, short, value_name = "FILTER")]
    output: PathBuf,
    /// Insert the keys as they are read: no sort, and memory close to the filter's own
    #[arg(long, conflicts_with = "distinct")]
    streaming: bool,
    #[command(flatten)]
    filter: FilterOptions,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let console = Console::new(common, "build")?;
        let output = replacement(&self.output, &self.keys, common)?;
        let (options, reading) = (self.filter.options(None, common), self.input.reading(common));
        let threads = common.update_threads();
        let build = if self.streaming { Self::stream } else { Self::bulk_load };
        let (mut stored, key_type, start) = build(&self, options, &reading, threads)?;
        let (keys, ns) = (stored.filter.len(), start.elapsed().as_nanos() as f64);
        ensure!(
            keys > 0 || options.expandable || options.capacity.is_some(),
            "key file {}: it has no keys; to start empty, pass --capacity or --expandable",
            dataset_name(&self.keys)
        );
        let bar = progress("writing", None);
        stored.save(output)?;
        drop(bar);
        console.finish_with(Record {
            dataset: Some(dataset_name(&self.keys)),
            threads: Some(threads as u64),
            build_ns_per_key: (keys > 0).then(|| ns / keys as f64),
            ..describe(&stored, key_type)
        })
    }

    fn refusal(&self) -> String {
        format!("cannot build {}", self.output.display())
    }

    /// Refuses a filter for `keys` keys that cannot fit in memory beside `scratch` bytes.
    fn foresee(&self, options: &Options, keys: u64, scratch: f64) -> Result<()> {
        let remedy = "lower --bits-per-key or --capacity, or pass --streaming";
        require_memory(options.expected_bytes(keys) + scratch, &format!("a filter for {keys} keys"), remedy)
            .with_context(|| self.refusal())
    }

    /// Also gives the moment at which reading ended and building began.
    fn bulk_load(
        &self,
        options: Options,
        reading: &Reading,
        threads: usize,
    ) -> Result<(Stored, KeyType, Instant)> {
        let bar = progress("reading keys", None);
        let (mut keys, key_type) = reading.load(&self.keys, self.input.key_type()?)?;
        if self.filter.distinct {
            keys = keys.distinct().into();
        }
        self.foresee(&options, keys.len() as u64, 2.0 * keys.len() as f64)?;
        let digest = match keys.slice() {
            Slice::Narrow(keys) => digest(keys),
            Slice::Wide(keys) => digest(keys),
        };
        drop(bar);
        let (bar, start) = (progress("building", Some(PASSES * keys.len() as u64)), Instant::now());
        let filter = match keys.slice() {
            Slice::Narrow(keys) => Filter::bulk_load(options, keys, threads, &|done| bar.inc(done)),
            Slice::Wide(keys) => Filter::bulk_load(options, keys, threads, &|done| bar.inc(done)),
        };
        let keys = KeyInfo { key_type: key_type.code(), digest };
        Ok((Stored { filter: filter.with_context(|| self.refusal())?, keys }, key_type, start))
    }

    fn stream(
        &self,
        mut options: Options,
        reading: &Reading,
        threads: usize,
    ) -> Result<(Stored, KeyType, Instant)> {
        let key_type = self.input.key_type()?;
        ensure!(
            key_type != KeyType::String(0),
            "--streaming cannot look ahead for the length of string keys; pass --key-bytes"
        );
        let (bar, start) = (progress("building", None), Instant::now());
        let is_sized = options.expandable || options.capacity.is_some();
        let counted = if is_sized { None } else { reading.count(&self.keys, key_type)? };
        let (mut filter, mut keys) = (None, KeyInfo { key_type: key_type.code(), digest: 0 });
        reading.stream_all(&self.keys, key_type, &mut |chunk, total| {
            let filter = match (&mut filter, counted.or(total)) {
                (Some(filter), _) => filter,
                (empty, total) => {
                    if !is_sized && total.is_none() {
                        warn("the number of keys is unknown, so the filter is expandable; pass --capacity to keep within the budget");
                        options.expandable = true;
                    } else if !is_sized {
                        options.capacity = total.filter(|&total| total > 0);
                    }
                    let expected = total.unwrap_or(chunk.len() as u64);
                    self.foresee(&options, expected, 0.0)?;
                    empty.insert(Filter::with_room(options, expected)?)
                }
            };
            keys.digest = keys.digest.wrapping_add(digest(chunk));
            bar.set_message(format!("{} keys", filter.len()));
            Ok(filter.insert_parallel(chunk, threads)?)
        })?;
        Ok((
            Stored { filter: filter.context("there are no keys; name a file with keys")?, keys },
            key_type,
            start,
        ))
    }
}
