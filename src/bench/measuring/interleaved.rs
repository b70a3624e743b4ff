//! Rival filters on the same keys and queries, taking turns round by round, so that a machine whose
//! speed drifts favours none.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use rayon::prelude::*;

use super::contestant::{Contestant, Kind};
use super::external::Call;
use super::measure::Measurement;
use super::reference::Reference;
use super::scratch::Scratch;
use super::turns::take_turns;
use crate::bench::plans::job::{Job, Subject};
use crate::bench::workloads::queries::{Queries, export_keys};
use crate::filter::{self, Options, Target};
use crate::keys::{Held, SortedKeys};
use crate::machine::{cores, require_memory};
use crate::record::statistics::median;
use crate::record::{Record, Status, ratios_by_round};

/// The working memory of the hungriest build, its filter included.
const BUILD_BYTES_PER_KEY: usize = 20;

/// A job's filter and its description. Another program's job has no filter, and one that was skipped says why.
type Built = (Option<Contestant>, Record);

pub struct Interleaved<'a> {
    jobs: &'a [&'a Job<'a>],
    corpus: &'a SortedKeys,
    keys: Held<'a>,
    /// One for each of the jobs' workloads.
    queries: &'a [Queries],
    /// Where the keys and queries lie as files, if a job is another program's.
    scratch: Option<Scratch>,
    timeout: Duration,
}

/// Turns an error that says "no such filter fits this budget" into the record of a skipped job.
/// Any other error is passed on.
pub fn skipped_if_unbuildable(error: anyhow::Error) -> Result<Record> {
    match error.downcast_ref() {
        Some(
            filter::Error::BudgetTooSmall { .. }
            | filter::Error::MementoTooWide { .. }
            | filter::Error::FprUnreachable(_),
        ) => Ok(Record::unmeasured(Status::Skipped, error.to_string())),
        _ => Err(error),
    }
}

/// The job's options for these keys.
pub fn options_for(job: &Job, corpus: &SortedKeys) -> Options {
    Options {
        max_range: corpus.space.bins(job.options.max_range),
        wide_keys: corpus.space.is_wide(),
        share_head: corpus.greatest_of_one_head().is_some(),
        ..job.options
    }
}

/// Only the times of a build, so that a round has no others.
fn build_times(built: &Record) -> Record {
    Record {
        build_ns_per_key: built.build_ns_per_key,
        tuning_ns_per_key: built.tuning_ns_per_key,
        ..Record::default()
    }
}

impl<'a> Interleaved<'a> {
    pub fn new(
        jobs: &'a [&'a Job<'a>],
        corpus: &'a SortedKeys,
        queries: &'a [Queries],
        scratch: &Path,
        timeout: Duration,
    ) -> Result<Self> {
        let keys = queries[0].held(corpus, true);
        let has_program = jobs.iter().any(|job| matches!(job.subject, Subject::External(..)));
        let scratch = has_program
            .then(|| Scratch::new(scratch, (8 * keys.images.len() + 20 * queries[0].ranges.len()) as u64))
            .transpose()?;
        if let Some(scratch) = &scratch {
            let sorted =
                (!keys.images.is_sorted()).then(|| crate::bench::experiments::growth::sorted(&keys.images));
            export_keys(&scratch.path().join("keys"), sorted.as_deref().unwrap_or(&keys.images))?;
        }
        Ok(Self { jobs, corpus, keys, queries, scratch, timeout })
    }

    fn build(&self, job: &Job, kind: Kind, target: Target, workload: usize, earlier: Built) -> Result<Built> {
        let ranges = &self.queries[workload].ranges;
        let sample = if job.experiment.queries_per_key.is_some() {
            ranges
        } else {
            &ranges[..ranges.len().div_ceil(10)]
        };
        let options = Options { target, ..options_for(job, self.corpus) };
        let earlier = earlier.0.map(|filter| (filter, earlier.1));
        match kind.rebuild(earlier, options, &self.keys, sample, job.threads) {
            Ok((filter, times)) => {
                let description = filter.describe(self.keys.images.len());
                Ok((
                    Some(filter),
                    if job.experiment.time_builds { times.or(&description) } else { description },
                ))
            }
            Err(error) => Ok((None, skipped_if_unbuildable(error)?)),
        }
    }

    /// Builds the filters for the first workload. For a later one, only those that tune themselves may change.
    fn prepare(&self, workload: usize, built: &mut [Built]) -> Result<()> {
        let prepare = |(job, built): (&&Job, &mut Built)| {
            if let Subject::BuiltIn(kind) = job.subject
                && (workload == 0 || built.0.as_ref().is_some_and(|filter| filter.tuning().is_some()))
            {
                *built = self.build(job, kind, job.options.target, workload, std::mem::take(built))?;
            }
            Ok(())
        };
        let first = self.jobs[0];
        let keys = self.keys.images.len();
        let filter_bytes = if workload == 0 { first.options.expected_bytes(keys as u64) } else { 0.0 };
        let bytes_at_once = self.jobs.len() as f64 * filter_bytes
            + (cores().min(self.jobs.len()) * BUILD_BYTES_PER_KEY * keys) as f64;
        let mut each = self.jobs.iter().zip(built);
        if first.experiment.time_builds || require_memory(bytes_at_once, "", "").is_err() {
            each.try_for_each(prepare)
        } else {
            each.par_bridge().try_for_each(prepare)
        }
    }

    /// One run of a job that is another program's. Its queries must have been exported.
    fn run_program(&self, job: &Job, target: Target, queries: &Queries) -> Record {
        let folder = self.scratch.as_ref().expect("a program has a folder").path();
        let call =
            Call { folder, keys: self.keys.images.len(), changed: None, queries, timeout: self.timeout };
        call.of_job(job, Options { target, ..options_for(job, self.corpus) })
    }

    /// Each job's record, with its ratios to the plain Memento on as many threads, and to itself on one.
    fn compared(&self, records: &[Record]) -> Vec<Record> {
        let all = || self.jobs.iter().zip(records);
        let compare = |(job, own): (&&Job, &Record)| {
            let mut record = match job.yardstick_among(self.jobs) {
                Some(plain) => own.clone().beside(&records[plain]),
                None => own.clone(),
            };
            let alone = Job { threads: 1, ..(*job).clone() }.describe().job;
            let is_alone = |other: &Job| job.threads > 1 && other.describe().job == alone;
            if let Some((_, one)) = all().find(|(other, _)| is_alone(other)) {
                let threaded =
                    if own.ns_per_query.is_some() { "batch_ns_per_query" } else { "build_ns_per_key" };
                [record.thread_gain, record.floor_thread_gain] = [threaded, "floor_ns"]
                    .map(|field| median(&ratios_by_round(one.samples_of(field), own.samples_of(field))));
            }
            record
        };
        all().map(compare).collect()
    }

    /// The time of a filter's build in one round of a workload. The first round's is that of the filter which is
    /// asked. A filter that several workloads share is timed in the rounds of the first.
    fn build_in_round(&self, job: &Job, built: &Built, workload: usize, round: usize) -> Result<Record> {
        let is_shared = workload > 0 && built.0.as_ref().is_some_and(|filter| filter.tuning().is_none());
        Ok(match job.subject {
            Subject::BuiltIn(kind) if job.experiment.time_builds && !is_shared => match round {
                0 => build_times(&built.1),
                _ => build_times(&self.build(job, kind, job.options.target, workload, Built::default())?.1),
            },
            _ => Record::default(),
        })
    }

    /// Each job's record for one workload, whose filters are built.
    fn ask(&self, workload: usize, built: &[Built]) -> Result<Vec<Record>> {
        let queries = &self.queries[workload];
        self.scratch.iter().try_for_each(|scratch| queries.export(scratch.path()))?;
        let first_filter = built.iter().find_map(|(filter, _)| filter.as_ref());
        let reference = Reference::new(first_filter.map_or(0, Contestant::size_bytes))?;
        let mut measurements: Vec<_> = built
            .iter()
            .zip(self.jobs)
            .map(|((filter, _), job)| {
                filter.as_ref().map(|filter| Measurement::new(filter, queries, job.timing()))
            })
            .collect();
        let mut program_rounds = vec![Vec::<Record>::new(); self.jobs.len()];
        for round in 0..self.jobs[0].experiment.rounds {
            for (place, job) in self.jobs.iter().enumerate() {
                let runs = &mut program_rounds[place];
                if let Some(measurement) = &mut measurements[place] {
                    measurement.round(&reference, self.build_in_round(job, &built[place], workload, round)?);
                } else if runs.iter().chain([&built[place].1]).all(|record| record.status.is_none()) {
                    runs.push(self.run_program(job, job.options.target, queries));
                }
            }
        }
        let finish =
            |((measurement, runs), built): ((Option<Measurement>, &Vec<Record>), &Built)| match measurement {
                Some(measurement) => measurement.finish().or(&built.1),
                None if runs.is_empty() => built.1.clone(),
                None => Record::of_rounds(runs),
            };
        Ok(measurements.into_iter().zip(&program_rounds).zip(built).map(finish).collect())
    }

    /// For each job, a record for each workload.
    pub fn query(&self) -> Result<Vec<Vec<Record>>> {
        let mut records = vec![Vec::new(); self.jobs.len()];
        let mut built: Vec<Built> = self.jobs.iter().map(|_| Default::default()).collect();
        for (index, workload) in self.jobs[0].workloads.iter().enumerate() {
            self.prepare(index, &mut built)?;
            let measured = self.compared(&self.ask(index, &built)?);
            for ((records, record), (filter, description)) in records.iter_mut().zip(measured).zip(&mut built)
            {
                if filter.is_some() {
                    *description = build_times(&record).or(description);
                }
                records.push(record.or(&workload.describe()));
            }
        }
        Ok(records)
    }

    /// One build of a job's filter, as a record with its size and its times.
    fn build_once(&self, job: &Job, target: Target) -> Result<Record> {
        if let Subject::BuiltIn(kind) = job.subject {
            return Ok(self.build(job, kind, target, 0, Built::default())?.1);
        }
        let run = self.run_program(job, target, &self.queries[0]);
        Ok(Record {
            size_bytes: run.size_bytes,
            bits_per_key: run.bits_per_key,
            false_negatives: run.false_negatives.filter(|&missed| missed > 0),
            status: run.status,
            note: run.note.clone(),
            external_version: run.external_version.clone(),
            ..build_times(&run)
        })
    }

    /// The mean times of a job's builds at all budgets that it can be built at.
    fn build_at_each_budget(&self, job: &Job) -> Result<Record> {
        let budgets = job.experiment.bits_per_key.iter().map(|&budget| Target::BitsPerKey(budget));
        let all: Vec<Record> = budgets.map(|target| self.build_once(job, target)).collect::<Result<_>>()?;
        let mean = |field: fn(&Record) -> Option<f64>| {
            let values: Vec<f64> = all.iter().filter_map(field).collect();
            (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
        };
        let failed = all.iter().find(|record| record.status == Some(Status::Failed));
        let telling = failed.or(all.iter().rfind(|record| record.status.is_none())).unwrap_or(&all[0]);
        Ok(Record {
            status: telling.status,
            note: telling.note.clone(),
            false_negatives: all.iter().filter_map(|record| record.false_negatives).max(),
            build_ns_per_key: mean(|record| record.build_ns_per_key),
            tuning_ns_per_key: mean(|record| record.tuning_ns_per_key),
            ..Record::default()
        })
    }

    /// For each job, one record of its build times.
    pub fn time_builds(&self) -> Result<Vec<Vec<Record>>> {
        self.scratch.iter().try_for_each(|scratch| self.queries[0].export(scratch.path()))?;
        let keys = self.keys.images.len();
        let reference = Reference::new(self.jobs[0].options.expected_bytes(keys as u64) as u64)?;
        let records = take_turns(self.jobs, |job| {
            let built = match job.experiment.average_budgets {
                true => self.build_at_each_budget(job)?,
                false => self.build_once(job, job.options.target)?,
            };
            Ok(Record { reference_ns: built.status.is_none().then(|| reference.time(keys)), ..built })
        })?;
        Ok(self.compared(&records).into_iter().map(|record| vec![record]).collect())
    }
}
