use std::path::PathBuf;

use anyhow::Result;

use crate::bench::MAX_BITS_PER_KEY;
use crate::bench::experiments::btree::{Btree, Engine};
use crate::bench::units::Lengths;
use crate::cli::files::dataset_name;
use crate::cli::key_options::KeyOptions;
use crate::cli::parsers::{query_count, within};
use crate::cli::{Common, Console};
use crate::filter::{Options, Target};
use crate::terminal::progress;

/// Measure a B-tree on disk with and without an expandable filter in front
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento btree --keys books_200M_uint64 --sample 1M --empty 0,50,90")]
pub struct Args {
    /// Key file, or - for standard input
    #[arg(long, value_name = "KEYS", required = true, num_args = 1)]
    keys: Vec<PathBuf>,
    /// The B-tree
    #[arg(long, default_value = "redb")]
    engine: Engine,
    /// Shares of empty queries to try
    #[arg(long, value_name = "PERCENT,...", value_delimiter = ',', default_value = "0,25,50,75,100", value_parser = within(0.0, 100.0))]
    empty: Vec<f64>,
    /// Number of ranges for each stage and share
    #[arg(long, value_name = "Q", default_value = "10k", value_parser = query_count)]
    queries: usize,
    /// Length of the ranges
    #[arg(long, value_name = "L|MIN..MAX", default_value = "1..32")]
    range: Lengths,
    /// The filter's budget
    #[arg(long, value_name = "B", default_value = "15", value_parser = within(0.1, MAX_BITS_PER_KEY))]
    bits_per_key: f64,
    /// Memory for each side, cache and filter together, as a share of the data
    #[arg(long, value_name = "PERCENT", default_value_t = Btree::MEMORY_PERCENT, value_parser = within(0.01, 1000.0))]
    memory: f64,
    /// Where to make the scratch folder, which should be on the disk to be measured
    #[arg(long, value_name = "DIR", default_value = ".")]
    scratch: PathBuf,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        self.engine.require()?;
        let mut console = Console::new(common, "btree")?;
        console.defaults.dataset = Some(dataset_name(&self.keys));
        console.bar = progress("reading keys", None);
        let keys =
            self.input.reading(common)?.load(&self.keys, &self.input.spec(false), false)?.1.images.sorted();
        let target = Target::BitsPerKey(self.bits_per_key);
        let experiment = Btree {
            engine: self.engine,
            options: Options { target, max_range: self.range.max, seed: common.seed(), ..Options::default() },
            lengths: self.range,
            empty_percents: &self.empty,
            queries: self.queries,
            memory_percent: self.memory,
            scratch: &self.scratch,
        };
        experiment.run(&keys, &mut console)?;
        console.finish()
    }
}
