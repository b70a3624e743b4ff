//! One experiment of a plan: its lists of settings, their defaults and their limits.

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::baseline::Baseline;
use crate::bench::experiments::btree::Engine;
use crate::bench::measuring::contestant::Kind;
use crate::bench::units::{Count, Lengths, Text};
use crate::bench::workloads::workload::{DEFAULT_CORRELATION, Pattern};
use crate::bench::{MAX_BITS_PER_KEY, MAX_QUERIES, MAX_ROUNDS, MAX_THREADS};
use crate::filter::{LEAST_GROWTH, LEAST_OUTLINE_BITS};
use crate::keys::Distribution;
use crate::source::sosd_layout::MAX_KEYS;

const MAX_SEEDS: usize = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    /// Build, then query.
    #[default]
    Query,
    /// Only build.
    Build,
    /// Grow by inserts, and query at each doubling.
    Expand,
    /// Every operation at each thread count.
    Updates,
    Btree,
    /// Insert, delete and then query, in turns with other programs.
    Changes,
}

/// Every combination of the lists is measured.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Experiment {
    pub name: String,
    pub title: Option<String>,
    pub task: Task,
    /// The field along the plots' horizontal axis.
    pub axis: Option<String>,
    pub datasets: Vec<String>,
    /// Keys to generate, or the most to take from a file.
    pub keys: Vec<Count>,
    pub filters: Vec<String>,
    pub bits_per_key: Vec<f64>,
    /// Instead of budgets, for Memento.
    pub fpr: Vec<f64>,
    pub outline_bits: Vec<f64>,
    pub growth: Vec<f64>,
    pub resolution: Option<Text>,
    pub ranges: Vec<Lengths>,
    /// The filters' longest range, if it is not that of the workload.
    pub max_range: Option<Count>,
    /// Instead of `queries`.
    pub queries_per_key: Option<f64>,
    /// For `build`: one record with the mean over the budgets.
    pub average_budgets: bool,
    pub memento_bits: Vec<u32>,
    pub threads: Vec<usize>,
    pub workloads: Vec<Pattern>,
    pub correlations: Vec<f64>,
    pub queries: Count,
    pub rounds: usize,
    /// Instead of `--seed`. Reports show their records as one.
    pub seeds: Vec<u64>,
    /// For one filter on one workload. A slower one answers fewer queries.
    pub max_seconds: Option<f64>,
    /// For `query`: without their times, the filters can be built side by side on all cores.
    pub time_builds: bool,
    pub load_factor: Option<f64>,
    /// For `changes`: the share of the keys that a filter is built from.
    pub start: Option<f64>,
    /// For `expand` and `changes`: tell the filters the final size in advance.
    pub known_end: bool,
    /// For `expand`: stop after so many doublings of the keys.
    pub max_doublings: Option<u32>,
    pub engines: Vec<Engine>,
    pub empty_percents: Vec<f64>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self {
            name: String::new(),
            title: None,
            task: Task::Query,
            axis: None,
            datasets: vec!["uniform".into()],
            keys: Vec::new(),
            filters: vec!["memento".into()],
            bits_per_key: vec![20.0],
            fpr: Vec::new(),
            outline_bits: Vec::new(),
            growth: Vec::new(),
            resolution: None,
            max_range: None,
            queries_per_key: None,
            average_budgets: false,
            ranges: vec![Lengths::fixed(32)],
            memento_bits: Vec::new(),
            threads: vec![1],
            workloads: vec![Pattern::Uniform],
            correlations: vec![DEFAULT_CORRELATION],
            queries: Count(1_000_000),
            rounds: 3,
            seeds: Vec::new(),
            max_seconds: None,
            time_builds: true,
            max_doublings: None,
            load_factor: None,
            start: None,
            known_end: false,
            engines: vec![Engine::Redb],
            empty_percents: vec![0.0, 50.0, 100.0],
        }
    }
}

pub fn generated(dataset: &str) -> Option<Distribution> {
    clap::ValueEnum::from_str(dataset, false).ok()
}

pub(in crate::bench) fn all_within<T: PartialOrd + std::fmt::Display + Copy>(
    name: &str,
    values: impl IntoIterator<Item = T>,
    low: T,
    high: T,
) -> Result<()> {
    match values.into_iter().find(|value| !(low..=high).contains(value)) {
        Some(value) => bail!("`{name}` has {value}; give values from {low} to {high}"),
        None => Ok(()),
    }
}

impl Experiment {
    pub fn kinds(&self) -> Result<Vec<Kind>> {
        self.filters.iter().map(|name| name.parse().map_err(anyhow::Error::msg)).collect()
    }

    fn lists(&self) -> [(&str, usize); 9] {
        [
            ("datasets", self.datasets.len()),
            ("filters", self.filters.len()),
            ("bits_per_key", self.bits_per_key.len()),
            ("ranges", self.ranges.len()),
            ("threads", self.threads.len()),
            ("workloads", self.workloads.len()),
            ("correlations", self.correlations.len()),
            ("engines", self.engines.len()),
            ("empty_percents", self.empty_percents.len().min(1)),
        ]
    }

    pub(in crate::bench) fn combinations(&self) -> f64 {
        let optional = [
            self.keys.len(),
            self.memento_bits.len(),
            self.fpr.len(),
            self.outline_bits.len(),
            self.growth.len(),
            self.seeds.len(),
        ];
        self.lists()
            .map(|(_, length)| length)
            .into_iter()
            .chain(optional)
            .map(|length| length.max(1) as f64)
            .product()
    }

    /// `is_data` tells whether the plan has a key file of some name.
    pub(in crate::bench) fn check(&self, is_data: impl Fn(&str) -> bool) -> Result<()> {
        const AXES: [&str; 8] = [
            "correlation",
            "bits_per_key",
            "range",
            "keys",
            "memento_bits",
            "threads",
            "stage",
            "empty_percent",
        ];
        let is_repeated = |place: usize| self.seeds[..place].contains(&self.seeds[place]);
        ensure!(
            self.seeds.len() <= MAX_SEEDS,
            "`seeds` has {} values; give at most {MAX_SEEDS}",
            self.seeds.len()
        );
        ensure!(!(0..self.seeds.len()).any(is_repeated), "`seeds` has a value twice; list each once");
        all_within("max_seconds", self.max_seconds, 1e-6, 1e9)?;
        all_within("start", self.start, 0.001, 0.99)?;
        ensure!(
            self.start.is_none() || self.task == Task::Changes,
            "only the `changes` task has a `start`; leave it out"
        );
        all_within("max_doublings", self.max_doublings, 0, 6)?;
        ensure!(
            self.time_builds || self.task == Task::Query,
            "only the `query` task can do without `time_builds`; leave it out"
        );
        ensure!(!self.name.is_empty(), "it has no `name`; give it one");
        if let Some((name, _)) = self.lists().into_iter().find(|&(_, length)| length == 0) {
            bail!("`{name}` is empty; list a value or leave it out");
        }
        ensure!(
            self.axis.as_deref().is_none_or(|axis| AXES.contains(&axis)),
            "`axis` is unknown; choose from {}",
            AXES.join(", ")
        );
        ensure!(
            self.memento_bits.len() <= 1 || self.axis.as_deref() == Some("memento_bits"),
            "several `memento_bits` need axis = \"memento_bits\""
        );
        for dataset in &self.datasets {
            match generated(dataset) {
                Some(_) => ensure!(!self.keys.is_empty(), "`{dataset}` is generated; say how many `keys`"),
                None => ensure!(
                    is_data(dataset),
                    "no data set is named `{dataset}`; use uniform, normal or aligned, or add [data.{dataset}]"
                ),
            }
        }
        for kind in self.kinds()? {
            let fits = match (self.task, kind) {
                (Task::Expand, Kind::Baseline(baseline)) => Baseline::takes_inserts(baseline),
                (
                    Task::Btree | Task::Updates | Task::Changes,
                    Kind::Baseline(_) | Kind::MementoOutline | Kind::MementoStatic,
                )
                | (Task::Expand, Kind::MementoStatic) => false,
                _ => true,
            };
            ensure!(fits, "`{}` cannot do this task; remove it from `filters`", kind.name());
        }
        ensure!(
            !matches!(self.task, Task::Expand | Task::Updates | Task::Changes)
                || !self.workloads.iter().any(|pattern| pattern.holds_keys_out()),
            "this task has no real workload; use another"
        );
        all_within("keys", self.keys.iter().map(|keys| keys.0), 1, MAX_KEYS)?;
        all_within("queries", [self.queries.0], 1, MAX_QUERIES)?;
        all_within("rounds", [self.rounds as u64], 1, MAX_ROUNDS)?;
        all_within("threads", self.threads.iter().map(|&threads| threads as u64), 1, MAX_THREADS)?;
        all_within("bits_per_key", self.bits_per_key.iter().copied(), 4.0, MAX_BITS_PER_KEY)?;
        all_within("fpr", self.fpr.iter().copied(), 1e-18, 1.0)?;
        all_within("growth", self.growth.iter().copied(), LEAST_GROWTH, 2.0)?;
        let least_budget = self.bits_per_key.iter().copied().fold(MAX_BITS_PER_KEY, f64::min);
        all_within(
            "outline_bits",
            self.outline_bits.iter().copied().filter(|&bits| bits != 0.0),
            LEAST_OUTLINE_BITS,
            least_budget,
        )?;
        ensure!(
            self.outline_bits.is_empty() || !matches!(self.task, Task::Btree | Task::Updates | Task::Changes),
            "this task has no outline; leave out `outline_bits`"
        );
        all_within("max_range", self.max_range.map(|range| range.0), 1, u64::MAX)?;
        all_within("queries_per_key", self.queries_per_key, 1e-9, 100.0)?;
        all_within("memento_bits", self.memento_bits.iter().copied(), 0, 54)?;
        all_within("correlations", self.correlations.iter().copied(), 0.0, 1.0)?;
        all_within("load_factor", self.load_factor, 0.01, crate::filter::HIGHEST_LOAD)?;
        all_within("empty_percents", self.empty_percents.iter().copied(), 0.0, 100.0)
    }
}
