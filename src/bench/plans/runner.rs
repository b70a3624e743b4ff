//! Carrying out a plan's jobs.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::experiment::{Task, generated};
use super::job::{Dataset, Job, Subject};
use crate::bench::Observer;
use crate::bench::experiments::btree::Btree;
use crate::bench::experiments::growth::{Growth, sorted_images};
use crate::bench::experiments::{changes, updates};
use crate::bench::measuring::contestant::Kind;
use crate::bench::measuring::interleaved::{Interleaved, skipped_if_unbuildable};
use crate::bench::measuring::timing::map_code;
use crate::bench::workloads::queries::Queries;
use crate::bench::workloads::workload::Workload;
use crate::filter::Options;
use crate::keys::{KeySpace, SortedKeys, Spec, Strings};
use crate::machine::require_memory;
use crate::record::{Record, Status};

/// Memory that a job takes: the keys, a working copy, and a filter or two.
const BYTES_PER_KEY: f64 = 22.0;

const APART: &str =
    "the filters do not fit in memory together, so they did not take turns, and their times are rougher";

pub struct Runner {
    /// Where key files are looked for, in order.
    pub folders: Vec<PathBuf>,
    pub scratch: PathBuf,
    pub timeout: Duration,
    pub notify: fn(&str),
    /// The hashes of the files that have been looked at.
    pub hashes: RefCell<HashMap<PathBuf, u64>>,
}

/// The keys and queries of the last job, which the next one usually shares.
#[derive(Default)]
pub struct Cache {
    keys: Option<(String, SortedKeys)>,
    queries: (Vec<Workload>, Vec<Queries>),
}

/// Adds a job's common fields, and holds each record back until it is known whether it is the last.
struct Tagged<'a> {
    inner: &'a mut dyn Observer,
    common: Record,
    held: Option<Record>,
    has_failed: bool,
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
        self.has_failed |= record.status == Some(Status::Failed);
        self.held = Some(record);
        Ok(())
    }

    fn step(&mut self, what: &str) {
        self.inner.step(what);
    }
}

impl Runner {
    /// Finds before any job starts what would stop a later one: a bad key file, too little memory.
    pub fn check(&self, jobs: &[Job]) -> Result<()> {
        let mut checked = std::collections::HashSet::new();
        for job in jobs {
            match &job.dataset.file {
                Some(data) => {
                    let (reading, spec) = data.reading(0, self.notify)?;
                    if let Some(path) =
                        data.locate(&self.folders).filter(|_| checked.insert(&job.dataset.name))
                    {
                        reading.count(&[path], &spec)?;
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
        let missing = job.dataset.file.as_ref().filter(|data| data.locate(&self.folders).is_none());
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

    /// A hash of the programs and the key file that a job depends on.
    pub fn inputs(&self, job: &Job) -> String {
        let program = match &job.subject {
            Subject::External(external, _) => Some(external.program.clone()),
            Subject::BuiltIn(_) => None,
        };
        let files = [
            std::env::current_exe().ok(),
            job.dataset.file.as_ref().and_then(|data| data.locate(&self.folders)),
            program,
        ];
        let hashes = files.map(|path| {
            path.map_or(0, |path| {
                *self.hashes.borrow_mut().entry(path).or_insert_with_key(|path| hash_of(path).unwrap_or(0))
            })
        });
        format!("{:016x}", xxhash_rust::xxh3::xxh3_64(bytemuck::must_cast_slice(&hashes)))
    }

    /// Runs rival jobs. Each one's last record has `job_done`, unless another try could turn out differently.
    pub fn run(&self, jobs: &[&Job], cache: &mut Cache, observer: &mut dyn Observer) -> Result<()> {
        let first = jobs[0];
        if let Some(obstacle) = self.obstacle(first) {
            return jobs.iter().try_for_each(|job| {
                observer.record(Record::unmeasured(Status::Skipped, &obstacle).or(&job.describe()))
            });
        }
        map_code();
        let name = serde_json::to_string(&(&first.dataset, first.options.seed))?;
        let corpus = match cache.keys.take().filter(|(cached, _)| *cached == name) {
            Some((_, corpus)) => corpus,
            None => {
                *cache = Cache::default();
                self.load(&first.dataset, first.options.seed)?
            }
        };
        let corpus = &cache.keys.insert((name, corpus)).1;
        let mut tagged = |job: &Job, work: &mut dyn FnMut(&mut dyn Observer) -> Result<()>| {
            let resolution = crate::summary::of_space(&corpus.space).resolution;
            let common = Record {
                keys: Some(corpus.len() as u64),
                inputs: Some(self.inputs(job)),
                resolution,
                ..job.describe()
            };
            let mut out = Tagged { inner: observer, common, held: None, has_failed: false };
            match work(&mut out).err().map(skipped_if_unbuildable) {
                Some(Ok(skipped)) => out.record(skipped.or(&job.workloads[0].describe()))?,
                Some(Err(error)) => return out.flush(None).and(Err(error)),
                None => {}
            }
            out.flush((!out.has_failed).then_some(true))
        };
        let task = first.experiment.task;
        if matches!(task, Task::Changes | Task::Updates) {
            let records = match task {
                Task::Changes => changes::run(jobs, corpus, &self.scratch, self.timeout)?,
                _ => updates::run(jobs, corpus)?,
            };
            return jobs.iter().zip(records).try_for_each(|(job, mut records)| {
                tagged(job, &mut |out| records.drain(..).try_for_each(|record| out.record(record)))
            });
        } else if !matches!(task, Task::Query | Task::Build) {
            return tagged(first, &mut |out| self.perform(first, corpus, out));
        }
        if cache.queries.0 != first.workloads {
            cache.queries.1.clear();
            cache.queries = (
                first.workloads.clone(),
                first.workloads.iter().map(|workload| workload.generate_for(corpus)).collect(),
            );
        }
        let bytes = (jobs.len() + 2) as f64 * first.options.expected_bytes(corpus.len() as u64)
            + 8.0 * corpus.len() as f64;
        let is_crowded = task == Task::Query && jobs.len() > 1 && require_memory(bytes, "", "").is_err();
        let apart = Record { note: is_crowded.then(|| APART.into()), ..Record::default() };
        for jobs in jobs.chunks(if is_crowded { 1 } else { jobs.len() }) {
            let interleaved = Interleaved::new(jobs, corpus, &cache.queries.1, &self.scratch, self.timeout)?;
            for (job, mut records) in jobs.iter().zip(if task == Task::Query {
                interleaved.query()?
            } else {
                interleaved.time_builds()?
            }) {
                tagged(job, &mut |out| {
                    records.drain(..).try_for_each(|record| out.record(record.or(&apart)))
                })?;
            }
        }
        Ok(())
    }

    fn load(&self, dataset: &Dataset, seed: u64) -> Result<SortedKeys> {
        let resolution = dataset.resolution.clone();
        if let (Some(distribution), Some(count)) = (generated(&dataset.name), dataset.keys) {
            let space = Spec { resolution, ..Spec::default() }
                .with_keys(&KeySpace::default().columns, &Strings::default())?;
            return Ok(SortedKeys::of_numbers(space, distribution.generate(count as usize, seed).into()));
        }
        let (data, path) =
            dataset
                .file
                .as_ref()
                .and_then(|data| Some((data, data.locate(&self.folders)?)))
                .ok_or_else(|| anyhow::anyhow!("the key file of `{}` has gone; put it back", dataset.name))?;
        let (mut reading, spec) = data.reading(seed, self.notify)?;
        let share = (dataset.keys.is_none() && dataset.scale < 1.0)
            .then(|| reading.count(&[&path], &spec))
            .transpose()?
            .flatten();
        reading.sample = dataset.keys.or(share.map(|count| (count as f64 * dataset.scale).ceil() as u64));
        let corpus = SortedKeys::read(&reading, &[&path], &Spec { resolution, ..spec })?.0;
        ensure!(
            corpus.len() > 0,
            "key file {}: it has no keys; check that it is the right file",
            path.display()
        );
        Ok(corpus)
    }

    /// A task that grows its filter, and has no rivals.
    fn perform(&self, job: &Job, corpus: &SortedKeys, out: &mut dyn Observer) -> Result<()> {
        let (kind, options) = updates::filter_of_images(job, corpus)?;
        let experiment = job.experiment;
        let timing = job.timing();
        let keys = &*sorted_images(corpus);
        let workloads: Vec<_> = job
            .workloads
            .iter()
            .map(|workload| Workload { lengths: workload.lengths.in_bins(&corpus.space), ..*workload })
            .collect();
        match experiment.task {
            Task::Expand => {
                let options =
                    Options { capacity: experiment.known_end.then_some(keys.len() as u64), ..options };
                Growth {
                    kind,
                    options,
                    start: 1.0 / 64.0,
                    max_doublings: experiment.max_doublings,
                    rejuvenate: 0.0,
                    workloads,
                    timing,
                    update_threads: job.threads,
                }
                .run(keys, out)
            }
            _ => Btree {
                engine: job.engine,
                options: Options { paper: kind == Kind::MementoPaper, ..options },
                lengths: workloads[0].lengths,
                empty_percents: &experiment.empty_percents,
                queries: workloads[0].count,
                memory_percent: Btree::MEMORY_PERCENT,
                scratch: &self.scratch,
            }
            .run(keys, out),
        }
    }
}

fn hash_of(path: &Path) -> std::io::Result<u64> {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    let mut file = std::fs::File::open(path)?;
    let mut piece = vec![0; 1 << 18];
    loop {
        match std::io::Read::read(&mut file, &mut piece)? {
            0 => return Ok(hasher.digest()),
            length => hasher.update(&piece[..length]),
        }
    }
}
