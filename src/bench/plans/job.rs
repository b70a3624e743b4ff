//! A plan cut into jobs: the units that are sharded and resumed.

use anyhow::Result;
use serde::Serialize;

use super::experiment::{Experiment, Task};
use super::plan::{Calling, DataFile, Plan};
use crate::baseline::Baseline;
use crate::bench::experiments::btree::Engine;
use crate::bench::measuring::contestant::Kind;
use crate::bench::measuring::external::External;
use crate::bench::measuring::timing::Timing;
use crate::bench::units::Lengths;
use crate::bench::workloads::workload::{Pattern, Workload};
use crate::filter::{Options, Target};
use crate::record::Record;

/// Scaling leaves at least this many keys and queries, if the plan has as many.
const LEAST_SCALED: u64 = 1000;

#[derive(Clone, Debug)]
pub enum Subject {
    BuiltIn(Kind),
    External(External, Calling),
}

/// What a plan's numbers are multiplied by.
#[derive(Clone, Copy)]
pub struct Scales {
    pub keys: f64,
    /// That of the keys, unless it is given.
    pub queries: Option<f64>,
}

/// The keys of a job.
#[derive(Clone, Debug, Serialize)]
pub struct Dataset {
    pub name: String,
    pub file: Option<DataFile>,
    /// Keys to generate, or the most to take from the file.
    pub keys: Option<u64>,
    /// The share of a file to take where `keys` is not given.
    pub scale: f64,
    pub resolution: Option<String>,
}

/// One filter, built once, and all the workloads that it can then be asked.
#[derive(Clone, Debug)]
pub struct Job<'a> {
    pub experiment: &'a Experiment,
    pub dataset: Dataset,
    pub subject: Subject,
    /// Their longest range is in the keys' steps, not yet in bins.
    pub options: Options,
    pub threads: usize,
    pub engine: Engine,
    pub workloads: Vec<Workload>,
}

impl Job<'_> {
    /// Whether the two differ only in the filter and the threads, and so can take turns.
    pub fn is_rival_of(&self, other: &Self) -> bool {
        let settings = |job: &Self| serde_json::json!([job.dataset, job.workloads, job.options.memento_bits]);
        std::ptr::eq(self.experiment, other.experiment)
            && matches!(self.experiment.task, Task::Query | Task::Build | Task::Changes | Task::Updates)
            && self.options.target == other.options.target
            && settings(self) == settings(other)
    }

    /// The place among `rivals` of the job that this one's times are compared with: the plain Memento on as
    /// many threads. That one itself has none.
    pub fn yardstick_among(&self, rivals: &[&Self]) -> Option<usize> {
        let is_plain = |other: &&Self| {
            matches!(other.subject, Subject::BuiltIn(Kind::Memento))
                && other.options.outline_bits == 0.0
                && other.threads == self.threads
        };
        rivals.iter().position(is_plain).filter(|&place| !std::ptr::eq(rivals[place], self))
    }

    pub fn timing(&self) -> Timing {
        Timing {
            rounds: self.experiment.rounds,
            threads: self.threads,
            max_seconds: self.experiment.max_seconds,
        }
    }

    /// The fields that all the job's records share.
    pub fn describe(&self) -> Record {
        let experiment = self.experiment;
        let asked = crate::summary::of_options(&self.options);
        let mut record = Record {
            experiment: Some(experiment.name.clone()),
            filter: Some(match &self.subject {
                Subject::BuiltIn(kind) => kind.name().into(),
                Subject::External(external, _) => external.name.clone(),
            }),
            external: matches!(self.subject, Subject::External(..)).then_some(true),
            dataset: Some(self.dataset.name.clone()),
            range: self.workloads.first().and_then(|workload| workload.describe().range),
            seed: Some(self.options.seed),
            threads: Some(self.threads as u64),
            budget_bits_per_key: asked.budget_bits_per_key.filter(|_| !experiment.average_budgets),
            target_fpr: asked.target_fpr,
            outline_bits_per_key: asked.outline_bits_per_key,
            growth: Some(self.options.growth).filter(|&growth| growth != 2.0),
            memento_bits: self.options.memento_bits,
            engine: (experiment.task == Task::Btree).then(|| self.engine.name().into()),
            ..Record::default()
        };
        // Any change to what is measured makes it another job.
        let settings = (
            experiment.task,
            experiment.rounds,
            experiment.load_factor,
            experiment.known_end,
            &experiment.empty_percents,
            self.options.max_range,
            experiment.average_budgets.then_some(&experiment.bits_per_key),
            match &self.subject {
                Subject::External(_, calling) => Some(calling),
                Subject::BuiltIn(_) => None,
            },
        );
        let mut contents = serde_json::json!([record, self.dataset, self.workloads, settings]).to_string();
        // These count only where a plan sets them, so that released results keep their jobs' names.
        contents.extend(experiment.max_seconds.map(|seconds| format!(" {seconds} seconds")));
        contents.extend(experiment.max_doublings.map(|doublings| format!(" {doublings} doublings")));
        contents.extend(experiment.start.map(|share| format!(" from {share}")));
        contents.extend((!experiment.time_builds).then_some(" untimed builds"));
        contents.extend((!experiment.seeds.is_empty()).then(|| format!(" seeds {:?}", experiment.seeds)));
        record.job = Some(format!("{:016x}", xxhash_rust::xxh3::xxh3_64(contents.as_bytes())));
        Record {
            title: experiment.title.clone(),
            axis: experiment.axis.clone(),
            seeds: Some(experiment.seeds.clone()).filter(|seeds| !seeds.is_empty()),
            flags: Some(self.flags()),
            ..record
        }
    }

    /// The settings that make this another benchmark, and that no other field of its records states.
    fn flags(&self) -> String {
        let (experiment, dataset) = (self.experiment, &self.dataset);
        let of_file = dataset.file.is_some();
        let settings = [
            (
                "task",
                matches!(experiment.task, Task::Updates | Task::Changes)
                    .then(|| format!("{:?}", experiment.task).to_lowercase()),
            ),
            ("keys", dataset.keys.filter(|_| of_file).map(|keys| keys.to_string())),
            (
                "scale",
                (of_file && dataset.keys.is_none() && dataset.scale < 1.0).then(|| dataset.scale.to_string()),
            ),
            ("max_range", experiment.max_range.map(|range| range.0.to_string())),
            (
                "memento_bits",
                self.options
                    .memento_bits
                    .filter(|_| experiment.axis.as_deref() != Some("memento_bits"))
                    .map(|bits| bits.to_string()),
            ),
            ("load_factor", experiment.load_factor.map(|load| load.to_string())),
            ("start", experiment.start.map(|share| share.to_string())),
            ("known_end", experiment.known_end.then(|| true.to_string())),
        ];
        settings
            .into_iter()
            .filter_map(|(name, value)| Some(format!("{name}={}", value?)))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// The jobs, ordered so that neighbours share their keys and queries.
pub fn jobs<'a>(
    plan: &'a Plan,
    Scales { keys: scale, queries: query_scale }: Scales,
    seed: u64,
    externals: &[External],
) -> Result<Vec<Job<'a>>> {
    let scaled =
        |count: u64, scale: f64| ((count as f64 * scale).round() as u64).max(count.min(LEAST_SCALED));
    let mut jobs = Vec::new();
    for experiment in &plan.experiments {
        let variants = variants(plan, experiment, externals)?;
        let datasets = pairs(&experiment.datasets, &or_none(&experiment.keys));
        for ((name, keys), own_seed) in pairs(&datasets, &or_none(&experiment.seeds)) {
            let seed = own_seed.unwrap_or(seed);
            let file = plan.data.get(&name).cloned();
            let dataset = Dataset {
                name,
                file,
                keys: keys.map(|keys| scaled(keys.0, scale)),
                scale,
                resolution: experiment.resolution.clone().map(|text| text.0),
            };
            for &lengths in &experiment.ranges {
                // Queries for each key have been scaled with the keys already.
                let per_key = experiment
                    .queries_per_key
                    .map(|share| query_scale.map_or(share, |own| share * own / scale))
                    .zip(dataset.keys)
                    .map(|(share, keys)| ((share * keys as f64) as u64).clamp(1, crate::bench::MAX_QUERIES));
                let groups = workload_groups(
                    experiment,
                    lengths,
                    per_key.unwrap_or(
                        scaled(experiment.queries.0, query_scale.unwrap_or(scale))
                            .min(crate::bench::MAX_QUERIES),
                    ) as usize,
                    seed,
                );
                for (workloads, variant) in pairs(&groups, &variants) {
                    if lengths.max > 1
                        && matches!(variant.subject, Subject::BuiltIn(Kind::Baseline(Baseline::Rsqf)))
                    {
                        continue;
                    }
                    let usual = if workloads[0].pattern.is_long() {
                        Options::default().max_range
                    } else {
                        lengths.max
                    };
                    let options = Options {
                        max_range: experiment.max_range.map_or(usual, |range| range.0),
                        seed,
                        ..variant.options
                    };
                    let Variant { subject, threads, engine, .. } = variant;
                    jobs.push(Job {
                        experiment,
                        dataset: dataset.clone(),
                        subject,
                        options,
                        threads,
                        engine,
                        workloads,
                    });
                }
            }
        }
    }
    Ok(jobs)
}

/// A filter and its settings.
#[derive(Clone)]
struct Variant {
    subject: Subject,
    options: Options,
    threads: usize,
    engine: Engine,
}

fn variants(plan: &Plan, experiment: &Experiment, externals: &[External]) -> Result<Vec<Variant>> {
    let defaults = Options {
        max_load: experiment.load_factor.unwrap_or(Options::default().max_load),
        ..Options::default()
    };
    let budgets =
        experiment.bits_per_key.iter().take(if experiment.average_budgets { 1 } else { usize::MAX });
    let targets: Vec<_> = match &experiment.fpr[..] {
        [] => budgets.map(|&budget| Target::BitsPerKey(budget)).collect(),
        rates => rates.iter().map(|&fpr| Target::Fpr(fpr)).collect(),
    };
    let mut subjects: Vec<_> = experiment.kinds()?.into_iter().map(Subject::BuiltIn).collect();
    if matches!(experiment.task, Task::Query | Task::Build | Task::Changes)
        && experiment.memento_bits.is_empty()
    {
        let called = |external: &External| {
            Subject::External(
                external.clone(),
                plan.external.get(&external.name).cloned().unwrap_or_default(),
            )
        };
        subjects.extend(externals.iter().map(called));
    }
    let engines =
        &experiment.engines[..if experiment.task == Task::Btree { experiment.engines.len() } else { 1 }];
    let sizes = pairs(&targets, &or_none(&experiment.memento_bits));
    let shapes = pairs(&or_none(&experiment.outline_bits), &or_none(&experiment.growth));
    let mut variants = Vec::new();
    for (((target, memento_bits), (threads, engine)), subject) in
        pairs(&pairs(&sizes, &pairs(&experiment.threads, engines)), &subjects)
    {
        let options = Options { target, memento_bits, ..defaults };
        let mut add = |options| variants.push(Variant { subject: subject.clone(), options, threads, engine });
        match subject {
            Subject::BuiltIn(Kind::Baseline(_) | Kind::MementoOutline) | Subject::External(..)
                if !experiment.fpr.is_empty() => {}
            Subject::External(..) if threads > 1 => {}
            Subject::BuiltIn(Kind::Baseline(_) | Kind::MementoOutline) | Subject::External(..) => {
                add(options)
            }
            Subject::BuiltIn(_) => shapes.iter().for_each(|(outline_bits, growth)| {
                add(Options {
                    outline_bits: outline_bits.unwrap_or(0.0),
                    growth: growth.unwrap_or(defaults.growth),
                    ..options
                });
            }),
        }
    }
    Ok(variants)
}

/// Workloads that can share a filter. Those that change the keys, or have no longest range, stand alone.
fn workload_groups(experiment: &Experiment, lengths: Lengths, count: usize, seed: u64) -> Vec<Vec<Workload>> {
    let workloads = experiment.workloads.iter().flat_map(|&pattern| {
        let degrees = if pattern == Pattern::Correlated { experiment.correlations.len() } else { 1 };
        experiment.correlations[..degrees].iter().map(move |&correlation| Workload {
            pattern,
            lengths,
            correlation,
            count,
            seed,
        })
    });
    let (alone, shared): (Vec<_>, Vec<_>) =
        workloads.partition(|workload| workload.pattern.holds_keys_out() || workload.pattern.is_long());
    [shared]
        .into_iter()
        .chain(alone.into_iter().map(|workload| vec![workload]))
        .filter(|group| !group.is_empty())
        .collect()
}

fn pairs<A: Clone, B: Clone>(outer: &[A], inner: &[B]) -> Vec<(A, B)> {
    outer.iter().flat_map(|a| inner.iter().map(move |b| (a.clone(), b.clone()))).collect()
}

/// The values, or a single `None` if there are none.
fn or_none<T: Copy>(values: &[T]) -> Vec<Option<T>> {
    if values.is_empty() { vec![None] } else { values.iter().copied().map(Some).collect() }
}
