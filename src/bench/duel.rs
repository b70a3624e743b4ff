//! Two `memento` executables that take turns on one plan.
//!
//! Each is asked only to `run` a plan and print its records, which every release can do. A round is short, so that
//! a slow spell of the machine meets both sides alike: it has a process for each experiment and side, with few
//! queries, and the side that goes first is drawn anew each time.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rand::RngExt;

use super::measuring::program::{self, last_line};
use super::measuring::scratch::Scratch;
use super::plans::experiment::Task;
use super::plans::plan::Plan;
use crate::keys::{Rng, rng};
use crate::record::{self, Record, Status, group_by};

/// Unless a scale is given, an experiment is scaled down to at most so many keys.
const MOST_KEYS: u64 = 200_000;
/// The most queries for a workload in one round, and for a B-tree on disk.
const MOST_QUERIES: u64 = 30_000;
const MOST_TREE_QUERIES: u64 = 1000;

pub struct Side {
    /// What messages call it.
    pub name: String,
    pub program: PathBuf,
}

pub struct Settings {
    pub scale: Option<f64>,
    /// Where key files are looked for before the plan's own folder.
    pub data: Option<PathBuf>,
    pub timeout: Duration,
    pub seed: u64,
}

/// One experiment, as a plan of one round.
struct Leg {
    plan: PathBuf,
    scale: f64,
    seed: u64,
}

pub struct Duel {
    sides: [Side; 2],
    timeout: Duration,
    legs: Vec<Leg>,
    scratch: Scratch,
    rng: Rng,
    /// For each side, the records of all rounds.
    records: [Vec<Record>; 2],
}

impl Duel {
    pub fn new(sides: [Side; 2], plan: &Plan, settings: &Settings, scratch: &Path) -> Result<Self> {
        let scratch = Scratch::new(scratch, 0)?;
        let mut whole: toml::Table = toml::from_str(&plan.text)?;
        let folders: Vec<&PathBuf> = settings.data.iter().chain([&plan.folder]).collect();
        for (name, data) in &plan.data {
            if let Some(path) = data.locate(folders.iter().copied()) {
                let path = std::path::absolute(path)?;
                whole["data"][name]["file"] =
                    path.to_str().context("the path of a key file is not UTF-8; rename it")?.into();
            }
        }
        let written = whole
            .remove("experiment")
            .and_then(|all| all.try_into::<Vec<toml::Table>>().ok())
            .unwrap_or_default();
        let mut legs = Vec::new();
        for (experiment, mut table) in plan.experiments.iter().zip(written) {
            let most_keys = experiment.keys.iter().map(|keys| keys.0).max().unwrap_or(0);
            let scale = settings.scale.unwrap_or((MOST_KEYS as f64 / most_keys as f64).min(1.0));
            let most_queries = if experiment.task == Task::Btree { MOST_TREE_QUERIES } else { MOST_QUERIES };
            table.insert("queries".into(), (experiment.queries.0.min(most_queries) as i64).into());
            table.insert("rounds".into(), 1.into());
            // Older releases have no `seeds`, and a cap on seconds would give the sides different queries.
            table.retain(|key, _| !matches!(key, "seeds" | "max_seconds"));
            if experiment.queries_per_key.is_some() {
                table.insert(
                    "queries_per_key".into(),
                    experiment.queries_per_key.map_or(0.0, |share| share * scale).max(1e-9).into(),
                );
            }
            whole.insert("experiment".into(), vec![table].into());
            let path = std::path::absolute(scratch.path().join(format!("{}.toml", legs.len())))?;
            std::fs::write(&path, toml::to_string(&whole)?)
                .context("cannot write to the scratch folder; name another with --scratch")?;
            legs.push(Leg {
                plan: path,
                scale,
                seed: experiment.seeds.first().copied().unwrap_or(settings.seed),
            });
        }
        let rng = rng(settings.seed, "duel", 0);
        Ok(Self { sides, timeout: settings.timeout, legs, scratch, rng, records: Default::default() })
    }

    /// Runs every experiment once more on both sides.
    pub fn round(&mut self) -> Result<()> {
        for leg in &self.legs {
            let first = usize::from(self.rng.random::<bool>());
            for side in [first, 1 - first] {
                let Side { name, program } = &self.sides[side];
                let records =
                    self.run(program, leg).with_context(|| format!("{name} ({})", program.display()))?;
                self.records[side].extend(records);
            }
        }
        Ok(())
    }

    fn run(&self, executable: &Path, leg: &Leg) -> Result<Vec<Record>> {
        const REMEDY: &str = "check that it is a `memento` that can run this plan";
        let (out, log) = (self.scratch.path().join("out"), self.scratch.path().join("log"));
        let mut command = Command::new(executable);
        command.arg("run").arg(&leg.plan).args([
            "--json",
            "--quiet",
            "--results",
            "/dev/null",
            "--query-scale",
            "1",
        ]);
        command.args(["--scale", &leg.scale.to_string(), "--seed", &leg.seed.to_string()]);
        command.current_dir(self.scratch.path()).stdout(File::create(&out)?).stderr(File::create(&log)?);
        let status = program::run(&mut command, self.timeout)
            .map_err(|error| anyhow::anyhow!("{error:#}; {REMEDY}, or raise --timeout"))?;
        let records = record::read(&out, |_| ());
        // These ends are results, which the verdict is to show.
        let is_explained = records.as_ref().is_ok_and(|records| match status.code() {
            Some(1) => records.iter().any(|record| record.false_negatives > Some(0)),
            Some(2) => {
                !records.is_empty() && records.iter().all(|record| record.status == Some(Status::Skipped))
            }
            _ => false,
        });
        ensure!(status.success() || is_explained, "it ended with {status} {}; {REMEDY}", last_line(&log));
        records
            .ok()
            .filter(|records| !records.is_empty())
            .with_context(|| format!("it printed no records; {REMEDY}"))
    }

    /// For each side, a record of each benchmark with the samples of all rounds so far.
    pub fn records(&self) -> [Vec<Record>; 2] {
        self.records.each_ref().map(|records| {
            let benchmarks =
                group_by(records.iter().cloned(), |record| (record.job.clone(), record.tracked_name()));
            benchmarks.iter().map(|(_, rounds)| Record::of_rounds(rounds)).collect()
        })
    }
}
