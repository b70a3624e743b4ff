use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::bench::experiments::growth::Growth;
use crate::bench::measuring::contestant::Kind;
use crate::bench::measuring::timing::Timing;
use crate::bench::units::Lengths;
use crate::bench::workloads::workload::{Pattern, Workload};
use crate::cli::files::dataset_name;
use crate::cli::filter_options::{FilterOptions, with_advice};
use crate::cli::key_options::KeyOptions;
use crate::cli::parsers::{query_count, round_count, within};
use crate::cli::{Common, Console};
use crate::filter::Options;
use crate::summary;
use crate::terminal::progress;

/// Build on a share of the keys, insert the rest, and measure at each step
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento expand --keys uniform_200M_uint64 --capacity 200M")]
pub struct Args {
    /// Key file, or - for standard input
    #[arg(long, value_name = "KEYS", required = true, num_args = 1)]
    keys: Vec<PathBuf>,
    /// Share of the keys to start with
    #[arg(long, value_name = "FRACTION", default_value = "1/64", value_parser = within(1e-12, 1.0))]
    start: f64,
    /// Length of the ranges [default: --max-range]
    #[arg(long, value_name = "L|MIN..MAX")]
    range: Option<String>,
    /// Number of ranges for each stage and workload
    #[arg(long, value_name = "Q", default_value = "1M", value_parser = query_count)]
    queries: usize,
    /// Degree of the correlated workload, from 0 to 1
    #[arg(long, value_name = "D", default_value = "0.8", value_parser = within(0.0, 1.0))]
    correlation: f64,
    /// Share of the keys to rejuvenate at each stage
    #[arg(long, value_name = "FRACTION", default_value = "0", value_parser = within(0.0, 1.0))]
    rejuvenate: f64,
    /// Rounds, each of which grows a filter; times are their median
    #[arg(long, value_name = "N", default_value = "3", value_parser = round_count)]
    rounds: usize,
    #[command(flatten)]
    filter: FilterOptions,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut console = Console::new(common, "expand")?;
        console.defaults.dataset = Some(dataset_name(&self.keys));
        console.bar = progress("reading keys", None);
        let (space, chunk, _) =
            self.input.reading(common)?.load(&self.keys, &self.input.spec(false), false)?;
        let keys = if self.filter.distinct { chunk.images.distinct() } else { chunk.images.sorted() };
        let given = self
            .range
            .as_deref()
            .map(|text| Lengths::of_steps(text, &space))
            .transpose()
            .context("--range")?;
        let options = self
            .filter
            .options(
                &space,
                given
                    .filter(|_| self.filter.outline_bits.is_none_or(|bits| bits == 0.0))
                    .map(|lengths| lengths.max),
                common,
            )?
            .0;
        ensure!(!options.is_static, "a static filter cannot grow; leave out --static");
        ensure!(
            !options.needs_bytes(),
            "growth is measured on 64-bit images, which an outline of these keys does not use; use numbers or times"
        );
        let lengths = given.map_or(Lengths::fixed(options.max_range), |lengths| lengths.in_bins(&space));
        console.defaults.resolution = summary::of_space(&space).resolution;
        let workload = |pattern| Workload {
            pattern,
            lengths,
            correlation: self.correlation,
            count: self.queries,
            seed: common.seed(),
        };
        let growth = Growth {
            max_doublings: None,
            kind: Kind::Memento,
            options,
            start: self.start,
            rejuvenate: self.rejuvenate,
            workloads: vec![workload(Pattern::Uniform), workload(Pattern::Correlated)],
            timing: Timing { max_seconds: None, rounds: self.rounds, threads: common.query_threads() },
            update_threads: common.update_threads(),
        };
        growth.run(&keys, &mut console).map_err(|error| {
            with_advice(error, Options { expandable: true, ..options }, &space, keys.len() as u64)
        })?;
        console.finish()
    }
}
