//! Carrying out a plan's jobs.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::btree::Btree;
use super::contestant::Kind;
use super::external::External;
use super::growth::Growth;
use super::job::{Dataset, Job, Subject};
use super::measure::{Timing, measure, median};
use super::plan::{Task, generated};
use super::scratch::Scratch;
use super::workload::{Queries, Truth, Workload, export_keys};
use super::{Observer, updates};
use crate::filter::{self, Options};
use crate::keys::{KeyType, Keys, WideKeys};
use crate::machine::require_memory;
use crate::record::{Record, Status};

/// Memory that a job takes: the keys, a working copy, and a filter or two.
const BYTES_PER_KEY: f64 = 22.0;

pub struct Runner {
    /// Where key files are looked for, in order.
    pub folders: Vec<PathBuf>,
    pub scratch: PathBuf,
    pub timeout: Duration,
    pub notify: fn(&str),
}

/// The keys and queries of the last job, which the next one usually shares.
#[derive(Default)]
pub struct Cache {
    keys: Option<(String, WideKeys)>,
    queries: (Vec<Workload>, Vec<Queries>),
}

/// Adds a job's common fields, and holds each record back until it is known whether it is the last.
struct Tagged<'a> {
    inner: &'a mut dyn Observer,
    common: Record,
    held: Option<Record>,
}

impl Tagged<'_> {
    fn flush(&mut self, job_done: Option<bool>) -> Result<()> {
        self.held
            .take()
            .map_or(Ok(()), |record| self.inner.record(Record { job_done, ..record }.or(&self.common)))
    }
}

impl Observer for Tagged<'_> {
    fn record(&mut self, record: Record) -> Result<()> {
        self.flush(None)?;
        self.held = Some(record);
        Ok(())
    }

    fn step(&mut self, what: &str) {
        self.inner.step(what);
    }
}

impl Runner {
    /// Where a data set's file is, plain or compressed.
    fn locate(&self, file: &Path) -> Option<PathBuf> {
        let with = |folder: &PathBuf, suffix| {
            let mut path = folder.join(file).into_os_string();
            path.push(suffix);
            PathBuf::from(path)
        };
        self.folders
            .iter()
            .flat_map(|folder| ["", ".zst", ".gz"].map(|suffix| with(folder, suffix)))
            .find(|path| path.is_file())
    }

    /// Finds before any job starts what would stop a later one: a bad key file, too little memory.
    pub fn check(&self, jobs: &[Job]) -> Result<()> {
        let mut checked = std::collections::HashSet::new();
        for job in jobs {
            match &job.dataset.file {
                Some(data) => {
                    let (reading, key_type) = data.reading(0, self.notify)?;
                    if let Some(path) = self.locate(&data.file).filter(|_| checked.insert(&job.dataset.name))
                    {
                        reading.count(
                            &[path],
                            if key_type == KeyType::String(0) { KeyType::String(1) } else { key_type },
                        )?;
                    }
                }
                None => {
                    let keys = job.dataset.keys.unwrap_or(0);
                    require_memory(
                        keys as f64 * BYTES_PER_KEY,
                        &format!("a job on {keys} keys"),
                        "lower --scale",
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Why the job cannot run on this machine, if so.
    fn obstacle(&self, job: &Job) -> Option<String> {
        let missing = job.dataset.file.as_ref().filter(|data| self.locate(&data.file).is_none());
        let missing = missing.map(|data| {
            format!("the key file {} was not found; name its folder with --data", data.file.display())
        });
        missing.or_else(|| {
            job.engine
                .require()
                .err()
                .filter(|_| job.experiment.task == Task::Btree)
                .map(|error| error.to_string())
        })
    }

    /// Runs a job. Its last record has `job_done`, unless another try could turn out differently.
    pub fn run(&self, job: &Job, cache: &mut Cache, observer: &mut dyn Observer) -> Result<()> {
        let mut out = Tagged { inner: observer, common: job.describe(), held: None };
        if let Some(obstacle) = self.obstacle(job) {
            out.record(Record::unmeasured(Status::Skipped, obstacle))?;
            return out.flush(None);
        }
        let name = serde_json::to_string(&job.dataset)?;
        let keys = match cache.keys.take().filter(|(cached, _)| *cached == name) {
            Some((_, keys)) => keys,
            None => {
                *cache = Cache::default();
                self.load(&job.dataset, job.options.seed)?
            }
        };
        let keys = &cache.keys.insert((name, keys)).1;
        out.common.keys = Some(keys.len() as u64);
        match self.perform(job, keys, &mut cache.queries, &mut out) {
            Err(error)
                if matches!(
                    error.downcast_ref(),
                    Some(filter::Error::BudgetTooSmall { .. } | filter::Error::MementoTooWide { .. })
                ) =>
            {
                out.record(
                    Record::unmeasured(Status::Skipped, error.to_string()).or(&job.workloads[0].describe()),
                )?;
            }
            Err(error) => return out.flush(None).and(Err(error)),
            Ok(()) => {}
        }
        let failed = out.held.as_ref().is_some_and(|record| record.status == Some(Status::Failed));
        out.flush((!failed).then_some(true))
    }

    fn load(&self, dataset: &Dataset, seed: u64) -> Result<WideKeys> {
        if let (Some(distribution), Some(count)) = (generated(&dataset.name), dataset.keys) {
            return Ok(Keys::from(distribution.generate(count as usize, seed)).widened());
        }
        let (data, path) = dataset
            .file
            .as_ref()
            .and_then(|data| Some((data, self.locate(&data.file)?)))
            .ok_or_else(|| anyhow::anyhow!("the key file of `{}` has gone; put it back", dataset.name))?;
        let (mut reading, key_type) = data.reading(seed, self.notify)?;
        reading.sample = dataset.keys;

        if dataset.keys.is_none() && dataset.scale < 1.0 {
            reading.sample =
                Some((reading.load(&[&path], key_type)?.0.len() as f64 * dataset.scale).ceil() as u64);
        }
        let keys = reading.load(&[&path], key_type)?.0.sorted();
        ensure!(
            !keys.is_empty(),
            "key file {}: it has no keys; check that it is the right file",
            path.display()
        );
        Ok(keys)
    }

    fn perform(
        &self,
        job: &Job,
        keys: &[u64],
        cached: &mut (Vec<Workload>, Vec<Queries>),
        out: &mut dyn Observer,
    ) -> Result<()> {
        let (experiment, options) = (job.experiment, job.options);
        let timing = Timing { rounds: experiment.rounds, threads: job.threads };
        if matches!(experiment.task, Task::Query | Task::Build) && cached.0 != job.workloads {
            cached.1.clear();
            let truth = Truth::new(keys);
            *cached = (
                job.workloads.clone(),
                job.workloads.iter().map(|workload| workload.generate(&truth)).collect(),
            );
        }
        let kind = match &job.subject {
            Subject::BuiltIn(kind) => *kind,
            Subject::External(external) => return self.perform_external(job, external, keys, &cached.1, out),
        };
        match experiment.task {
            Task::Query => {
                let keys = cached.1[0].remaining(keys);
                let (contestant, built) = kind.build(options, &keys, job.threads)?;
                let common = built.or(&contestant.describe(keys.len()));
                let mut workloads = job.workloads.iter().zip(&cached.1);
                workloads.try_for_each(|(workload, queries)| {
                    out.record(measure(&contestant, queries, timing)?.or(&workload.describe()).or(&common))
                })
            }
            Task::Build => out.record(time_builds(kind, options, keys, timing)?),
            Task::Expand => {
                let options =
                    Options { capacity: experiment.known_end.then_some(keys.len() as u64), ..options };
                let workloads = job.workloads.clone();
                Growth {
                    kind,
                    options,
                    start: 1.0 / 64.0,
                    rejuvenate: 0.0,
                    workloads,
                    timing,
                    update_threads: job.threads,
                }
                .run(keys, out)
            }
            Task::Updates => job
                .workloads
                .iter()
                .try_for_each(|&workload| out.record(updates::run(kind, options, keys, workload, timing)?)),
            Task::Btree => Btree {
                engine: job.engine,
                options: Options { paper: kind == Kind::MementoPaper, ..options },
                lengths: job.workloads[0].lengths,
                empty_percents: &experiment.empty_percents,
                queries: job.workloads[0].count,
                memory_percent: Btree::MEMORY_PERCENT,
                scratch: &self.scratch,
            }
            .run(keys, out),
        }
    }

    fn perform_external(
        &self,
        job: &Job,
        external: &External,
        keys: &[u64],
        queries: &[Queries],
        out: &mut dyn Observer,
    ) -> Result<()> {
        let keys = queries[0].remaining(keys);
        let scratch = Scratch::new(&self.scratch, (8 * keys.len() + 20 * job.workloads[0].count) as u64)?;
        export_keys(&scratch.path().join("keys"), &keys)?;
        for (workload, queries) in job.workloads.iter().zip(queries) {
            if let (true, Some(cause)) = (queries.ranges.is_empty(), &queries.shortfall) {
                out.record(Record::unmeasured(Status::Skipped, cause).or(&workload.describe()))?;
                continue;
            }
            queries.export(scratch.path())?;
            let record = external.run(scratch.path(), job.bits_per_key, keys.len(), queries, self.timeout);
            if job.experiment.task == Task::Build {
                let Record { status, note, size_bytes, bits_per_key, build_ns_per_key, .. } = record;
                return out.record(Record {
                    status,
                    note,
                    size_bytes,
                    bits_per_key,
                    build_ns_per_key,
                    ..Record::default()
                });
            }
            out.record(record.or(&workload.describe()))?;
        }
        Ok(())
    }
}

fn time_builds(kind: Kind, options: Options, keys: &[u64], timing: Timing) -> Result<Record> {
    let (mut times, mut record) = (Vec::new(), Record::default());
    for _ in 0..timing.rounds {
        let (contestant, built) = kind.build(options, keys, timing.threads)?;
        times.extend(built.build_ns_per_key);
        record = contestant.describe(keys.len());
    }
    Ok(Record { build_ns_per_key: median(&times), rounds: Some(timing.rounds as u64), ..record })
}
