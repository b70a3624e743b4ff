//! A plan cut into jobs: the units that are sharded and resumed.

use anyhow::Result;
use serde::Serialize;

use super::btree::Engine;
use super::contestant::Kind;
use super::external::External;
use super::plan::{DataFile, Experiment, Plan, Task};
use super::units::Lengths;
use super::workload::{Pattern, Workload};
use crate::baseline::Baseline;
use crate::filter::{Options, Target};
use crate::record::Record;

/// Scaling leaves at least this many keys and queries, if the plan has as many.
const LEAST_SCALED: u64 = 1000;

#[derive(Clone, Debug)]
pub enum Subject {
    BuiltIn(Kind),
    External(External),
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
}

/// One filter, built once, and all the workloads that it can then be asked.
#[derive(Clone, Debug)]
pub struct Job<'a> {
    pub experiment: &'a Experiment,
    pub dataset: Dataset,
    pub subject: Subject,
    pub options: Options,
    pub bits_per_key: f64,
    pub threads: usize,
    pub engine: Engine,
    pub workloads: Vec<Workload>,
}

impl Job<'_> {
    /// The fields that all the job's records share.
    pub fn describe(&self) -> Record {
        let experiment = self.experiment;
        let mut record = Record {
            experiment: Some(experiment.name.clone()),
            filter: Some(match &self.subject {
                Subject::BuiltIn(kind) => kind.name().into(),
                Subject::External(external) => external.name.clone(),
            }),
            external: matches!(self.subject, Subject::External(_)).then_some(true),
            dataset: Some(self.dataset.name.clone()),
            range: Some(self.options.max_range),
            seed: Some(self.options.seed),
            threads: Some(self.threads as u64),
            budget_bits_per_key: Some(self.bits_per_key),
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
        );
        let contents = serde_json::json!([record, self.dataset, self.workloads, settings]).to_string();
        record.job = Some(format!("{:016x}", xxhash_rust::xxh3::xxh3_64(contents.as_bytes())));
        Record { title: experiment.title.clone(), axis: experiment.axis.clone(), ..record }
    }
}

/// The jobs, ordered so that neighbours share their keys and queries.
pub fn jobs<'a>(plan: &'a Plan, scale: f64, seed: u64, externals: &[External]) -> Result<Vec<Job<'a>>> {
    let scaled = |count: u64| ((count as f64 * scale).round() as u64).max(count.min(LEAST_SCALED));
    let mut jobs = Vec::new();
    for experiment in &plan.experiments {
        let variants = variants(experiment, externals)?;
        for (name, keys) in pairs(&experiment.datasets, &or_none(&experiment.keys)) {
            let file = plan.data.get(&name).cloned();
            let dataset = Dataset { name, file, keys: keys.map(|keys| scaled(keys.0)), scale };
            for &lengths in &experiment.ranges {
                let groups =
                    workload_groups(experiment, lengths, scaled(experiment.queries.0) as usize, seed);
                for (workloads, variant) in pairs(&groups, &variants) {
                    if lengths.max > 1
                        && matches!(variant.subject, Subject::BuiltIn(Kind::Baseline(Baseline::Rsqf)))
                    {
                        continue;
                    }
                    let options = Options { max_range: lengths.max, seed, ..variant.options };
                    let Variant { subject, bits_per_key, threads, engine, .. } = variant;
                    jobs.push(Job {
                        experiment,
                        dataset: dataset.clone(),
                        subject,
                        options,
                        bits_per_key,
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
    bits_per_key: f64,
    threads: usize,
    engine: Engine,
}

fn variants(experiment: &Experiment, externals: &[External]) -> Result<Vec<Variant>> {
    let mut subjects: Vec<_> = experiment.kinds()?.into_iter().map(Subject::BuiltIn).collect();
    if matches!(experiment.task, Task::Query | Task::Build) && experiment.memento_bits.is_empty() {
        subjects.extend(externals.iter().cloned().map(Subject::External));
    }
    let engines =
        &experiment.engines[..if experiment.task == Task::Btree { experiment.engines.len() } else { 1 }];
    let sizes = pairs(&experiment.bits_per_key, &or_none(&experiment.memento_bits));
    let combinations = pairs(&pairs(&sizes, &pairs(&experiment.threads, engines)), &subjects);
    let variant = |(((bits_per_key, memento_bits), (threads, engine)), subject)| {
        let defaults = Options::default();
        let max_load = experiment.load_factor.unwrap_or(defaults.max_load);
        let options =
            Options { target: Target::BitsPerKey(bits_per_key), memento_bits, max_load, ..defaults };
        Variant { subject, options, bits_per_key, threads, engine }
    };
    let runs_so = |variant: &Variant| variant.threads == 1 || matches!(variant.subject, Subject::BuiltIn(_));
    Ok(combinations.into_iter().map(variant).filter(runs_so).collect())
}

/// Workloads that can share a filter. The real one changes the keys, so it stands alone.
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
    let (real, shared): (Vec<_>, Vec<_>) = workloads.partition(|workload| workload.pattern == Pattern::Real);
    [shared, real].into_iter().filter(|group| !group.is_empty()).collect()
}

fn pairs<A: Clone, B: Clone>(outer: &[A], inner: &[B]) -> Vec<(A, B)> {
    outer.iter().flat_map(|a| inner.iter().map(move |b| (a.clone(), b.clone()))).collect()
}

/// The values, or a single `None` if there are none.
fn or_none<T: Copy>(values: &[T]) -> Vec<Option<T>> {
    if values.is_empty() { vec![None] } else { values.iter().copied().map(Some).collect() }
}
