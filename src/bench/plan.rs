//! Experiment plans: TOML files that list what to measure. `docs/reproducing.md` has the reference.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::btree::Engine;
use super::contestant::Kind;
use super::units::{Count, Lengths, Text};
use super::workload::{DEFAULT_CORRELATION, Pattern};
use super::{MAX_BITS_PER_KEY, MAX_QUERIES, MAX_ROUNDS, MAX_THREADS};
use crate::baseline::Baseline;
use crate::filter::{LEAST_GROWTH, LEAST_OUTLINE_BITS};
use crate::keys::{Distribution, Format, MAX_KEYS, Reading, Source, Spec};

const MAX_PLAN_BYTES: u64 = 1 << 20;
/// The most measurements that one plan may ask for.
const MAX_COMBINATIONS: f64 = 100_000.0;

macro_rules! built_in {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../workloads/", $name, ".toml")))),*] };
}

/// The plans in `workloads/`, which the binary carries so that they work anywhere.
pub const BUILT_IN: [(&str, &str); 14] = built_in!(
    "quick",
    "ci",
    "1-correlation",
    "2-memory",
    "3-non-empty",
    "4-construction",
    "5-memento-size",
    "6-expansion",
    "7-btree",
    "threads",
    "full-size",
    "long-ranges",
    "peers",
    "baselines"
);

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// Key files, by the names that experiments use.
    #[serde(default)]
    pub data: BTreeMap<String, DataFile>,
    /// How to call external programs, by the names that `--external` gives them.
    #[serde(default)]
    pub external: BTreeMap<String, Calling>,
    #[serde(rename = "experiment")]
    pub experiments: Vec<Experiment>,
    /// The folder that relative key files are looked for in, after `--data`.
    #[serde(skip)]
    pub folder: PathBuf,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct Calling {
    /// Its argument is the budget less this, for a program that takes suffix bits.
    pub budget_less: f64,
    /// Further arguments, in which `{range_bits}` stands for the bits of the longest range.
    pub arguments: Vec<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct DataFile {
    pub file: PathBuf,
    pub format: Option<Format>,
    pub column: Option<String>,
    pub key_type: Option<String>,
    pub key_bytes: Option<u32>,
    #[serde(default)]
    pub skip_nulls: bool,
}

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
    pub load_factor: Option<f64>,
    /// For `expand`: tell Memento the final size in advance.
    pub known_end: bool,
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
            load_factor: None,
            known_end: false,
            engines: vec![Engine::Redb],
            empty_percents: vec![0.0, 50.0, 100.0],
        }
    }
}

pub fn generated(dataset: &str) -> Option<Distribution> {
    clap::ValueEnum::from_str(dataset, false).ok()
}

impl Plan {
    /// Reads and checks a plan. A built-in plan's name or usual path works where no such file is.
    pub fn load(path: &Path) -> Result<Self> {
        let load = || {
            let is_named = |name: &str| {
                [name.into(), format!("{name}.toml"), format!("workloads/{name}.toml")]
                    .iter()
                    .any(|usual| path == usual.as_str())
            };
            if let Some((_, text)) = BUILT_IN.iter().find(|(name, _)| is_named(name) && !path.is_file()) {
                return Self::parse(text);
            }
            let names = BUILT_IN.map(|(name, _)| name).join(", ");
            let file = std::fs::File::open(path).with_context(|| {
                format!("cannot open it; check the path, or name a built-in plan: {names}")
            })?;
            let mut text = String::new();
            let mut decoded = encoding_rs_io::DecodeReaderBytes::new(file).take(MAX_PLAN_BYTES + 1);
            decoded.read_to_string(&mut text).context("it is not text; name a TOML plan")?;
            ensure!(
                text.len() as u64 <= MAX_PLAN_BYTES,
                "it is larger than the limit of {MAX_PLAN_BYTES} bytes; name a TOML plan"
            );
            Ok(Self { folder: path.parent().unwrap_or(path).into(), ..Self::parse(&text)? })
        };
        load().with_context(|| format!("plan {}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let plan: Self =
            toml::from_str(text).context("it is not a valid plan; compare it with those in workloads/")?;
        for (name, data) in &plan.data {
            ensure!(
                generated(name).is_none(),
                "the data set name `{name}` is that of generated keys; choose another"
            );
            data.reading(0, |_| ()).with_context(|| format!("data set `{name}`"))?;
        }
        for (index, experiment) in plan.experiments.iter().enumerate() {
            experiment
                .check(&plan)
                .with_context(|| format!("experiment {} (`{}`)", index + 1, experiment.name))?;
        }
        let combinations: f64 = plan.experiments.iter().map(Experiment::combinations).sum();
        ensure!(
            (1.0..=MAX_COMBINATIONS).contains(&combinations),
            "it has {combinations} combinations; give from 1 to {MAX_COMBINATIONS}"
        );
        Ok(plan)
    }
}

impl DataFile {
    /// How to read the file, and as what.
    pub fn reading(&self, seed: u64, notify: fn(&str)) -> Result<(Reading, Spec)> {
        let columns = self.key_type.as_deref().map(str::parse).transpose().map_err(anyhow::Error::msg)?;
        all_within("key_bytes", self.key_bytes, 1, crate::keys::MAX_KEY_BYTES)?;
        let source = Source {
            format: self.format,
            column: self.column.clone(),
            delimiter: None,
            encoding: None,
            notify,
        };
        Ok((
            Reading { source, skip_nulls: self.skip_nulls, sample: None, seed },
            Spec { columns, key_bytes: self.key_bytes, ..Spec::default() },
        ))
    }
}

fn all_within<T: PartialOrd + std::fmt::Display + Copy>(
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

    fn combinations(&self) -> f64 {
        let optional = [
            self.keys.len(),
            self.memento_bits.len(),
            self.fpr.len(),
            self.outline_bits.len(),
            self.growth.len(),
        ];
        self.lists()
            .map(|(_, length)| length)
            .into_iter()
            .chain(optional)
            .map(|length| length.max(1) as f64)
            .product()
    }

    fn check(&self, plan: &Plan) -> Result<()> {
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
                    plan.data.contains_key(dataset),
                    "no data set is named `{dataset}`; use uniform, normal or aligned, or add [data.{dataset}]"
                ),
            }
        }
        for kind in self.kinds()? {
            let fits = match (self.task, kind) {
                (Task::Expand, Kind::Baseline(baseline)) => Baseline::takes_inserts(baseline),
                (
                    Task::Btree | Task::Updates,
                    Kind::Baseline(_) | Kind::MementoOutline | Kind::MementoStatic,
                )
                | (Task::Expand, Kind::MementoStatic) => false,
                _ => true,
            };
            ensure!(fits, "`{}` cannot do this task; remove it from `filters`", kind.name());
        }
        ensure!(
            self.task != Task::Expand && self.task != Task::Updates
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
            self.outline_bits.is_empty() || !matches!(self.task, Task::Btree | Task::Updates),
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn every_plan_in_workloads_is_built_in_and_valid() {
        assert_eq!(
            std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/workloads")).unwrap().count(),
            BUILT_IN.len()
        );
        BUILT_IN.iter().for_each(|(name, text)| _ = Plan::parse(text).expect(name));
    }

    #[test]
    fn mistakes_are_named() {
        for (line, expected) in [
            ("filter = ['memento']", "unknown field `filter`"),
            ("filters = ['cuckoo']", "no built-in filter is named `cuckoo`"),
            ("datasets = ['books']", "[data.books]"),
            ("correlations = [nan]", "`correlations` has NaN"),
            ("ranges = []", "`ranges` is empty"),
            ("task = 'expand'\nfilters = ['grafite']", "`grafite` cannot"),
        ] {
            let error =
                Plan::parse(&format!("[[experiment]]\nname = 'a'\nkeys = ['1k']\n{line}")).unwrap_err();
            assert!(format!("{error:#}").contains(expected), "{error:#}");
        }
    }

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn a_damaged_plan_is_refused_or_gives_jobs(plan in 0..BUILT_IN.len(), at: prop::sample::Index, cut in 0..6usize, text in "[0-9a-z\"=,.^\\[\\]\n-]{0,4}") {
            let mut lines = BUILT_IN[plan].1.lines().filter(|line| !line.starts_with('#')).collect::<Vec<_>>().join("\n").into_bytes();
            let at = at.index(lines.len());
            lines.splice(at..(at + cut).min(lines.len()), text.bytes());
            if let Ok(plan) = Plan::parse(&String::from_utf8_lossy(&lines)) {
                prop_assert!(crate::bench::job::jobs(&plan, 0.5, 1, &[]).is_ok());
            }
        }
    }
}
