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
use super::timing::{median, median_ratio, ratios};
use crate::bench::plans::job::{Job, Subject};
use crate::bench::workloads::queries::{Queries, export_keys};
use crate::filter::{self, Options, Target};
use crate::keys::{Held, SortedKeys};
use crate::machine::{cores, require_memory};
use crate::record::{Record, Status};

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

/// One job's rounds.
#[derive(Default)]
struct Rounds {
    times: Vec<f64>,
    /// The times that more threads are to shorten, and those of the floor.
    threaded: [Vec<f64>; 2],
    record: Record,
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
    fn compared(&self, all_rounds: Vec<Rounds>) -> impl Iterator<Item = Record> {
        let all = || self.jobs.iter().zip(&all_rounds);
        let compare = |(job, own): (&&Job, &Rounds)| {
            let plain = job.yardstick_among(self.jobs).map_or(&[][..], |plain| &all_rounds[plain].times);
            let mut record = own.record.clone().or(&ratios(&own.times, plain));
            let alone = Job { threads: 1, ..(*job).clone() }.describe().job;
            let is_alone = |other: &Job| job.threads > 1 && other.describe().job == alone;
            if let Some((_, one)) = all().find(|(other, _)| is_alone(other)) {
                [record.thread_gain, record.floor_thread_gain] =
                    [0, 1].map(|work| median_ratio(&one.threaded[work], &own.threaded[work]));
            }
            record
        };
        all().map(compare).collect::<Vec<_>>().into_iter()
    }

    /// For each job, a record for each workload.
    pub fn query(&self) -> Result<Vec<Vec<Record>>> {
        let first = self.jobs[0];
        let mut records = vec![Vec::new(); self.jobs.len()];
        let mut built: Vec<Built> = self.jobs.iter().map(|_| Default::default()).collect();
        for (index, (workload, queries)) in first.workloads.iter().zip(self.queries).enumerate() {
            self.prepare(index, &mut built)?;
            self.scratch.iter().try_for_each(|scratch| queries.export(scratch.path()))?;
            let reference = Reference::new(
                built.iter().find_map(|(filter, _)| filter.as_ref()).map_or(0, Contestant::size_bytes),
            )?;
            let mut measurements: Vec<_> = built
                .iter()
                .zip(self.jobs)
                .map(|((filter, _), job)| {
                    filter.as_ref().map(|filter| Measurement::new(filter, queries, job.timing()))
                })
                .collect();
            let mut all_rounds: Vec<Rounds> = built
                .iter()
                .map(|(_, record)| Rounds { record: record.clone(), ..Rounds::default() })
                .collect();
            for _ in 0..first.experiment.rounds {
                for ((job, own), measurement) in self.jobs.iter().zip(&mut all_rounds).zip(&mut measurements)
                {
                    if let Some(measurement) = measurement {
                        measurement.round(&reference);
                    } else if own.record.status.is_none() {
                        let missed = own.record.false_negatives;
                        own.record = self.run_program(job, job.options.target, queries);
                        own.record.false_negatives = own.record.false_negatives.max(missed);
                        own.times.extend(own.record.ns_per_query);
                    }
                }
            }
            for (own, measurement) in all_rounds.iter_mut().zip(measurements) {
                match measurement {
                    Some(measurement) => {
                        own.times = measurement.single.clone();
                        own.threaded = measurement.batches_and_floors();
                        own.record = measurement.finish()?.or(&own.record);
                    }
                    None if own.record.status.is_none() => {
                        (own.record.ns_per_query, own.record.rounds) =
                            (median(&own.times), Some(own.times.len() as u64))
                    }
                    None => {}
                }
            }
            let described = self.compared(all_rounds).map(|record| record.or(&workload.describe()));
            records.iter_mut().zip(described).for_each(|(records, record)| records.push(record));
        }
        Ok(records)
    }

    /// For each job, one record of its build times.
    pub fn time_builds(&self) -> Result<Vec<Vec<Record>>> {
        let experiment = self.jobs[0].experiment;
        self.scratch.iter().try_for_each(|scratch| self.queries[0].export(scratch.path()))?;
        let mut all_rounds: Vec<(Rounds, Vec<f64>)> = self.jobs.iter().map(|_| Default::default()).collect();
        for _ in 0..experiment.rounds {
            for (job, (own, tuning)) in
                self.jobs.iter().zip(&mut all_rounds).filter(|(_, (own, _))| own.record.status.is_none())
            {
                let budgets = experiment.bits_per_key.iter().map(|&budget| Target::BitsPerKey(budget));
                let targets: Vec<_> =
                    if experiment.average_budgets { budgets.collect() } else { vec![job.options.target] };
                let build = |&target: &Target| match job.subject {
                    Subject::BuiltIn(kind) => {
                        self.build(job, kind, target, 0, Built::default()).map(|(_, record)| record)
                    }
                    Subject::External(..) => {
                        let Record {
                            status,
                            note,
                            size_bytes,
                            bits_per_key,
                            build_ns_per_key,
                            tuning_ns_per_key,
                            false_negatives,
                            external_version,
                            ..
                        } = self.run_program(job, target, &self.queries[0]);
                        Ok(Record {
                            status,
                            note,
                            size_bytes,
                            bits_per_key,
                            build_ns_per_key,
                            tuning_ns_per_key,
                            false_negatives: false_negatives.filter(|&missed| missed > 0),
                            external_version,
                            ..Record::default()
                        })
                    }
                };
                let mut all: Vec<Record> = targets.iter().map(build).collect::<Result<_>>()?;
                let mean = |field: fn(&Record) -> Option<f64>| {
                    let values: Vec<f64> = all.iter().filter_map(field).collect();
                    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
                };
                own.times.extend(mean(|record| record.build_ns_per_key));
                tuning.extend(mean(|record| record.tuning_ns_per_key));
                let missed =
                    all.iter().chain([&own.record]).filter_map(|record| record.false_negatives).max();
                let failed = all.iter().position(|record| record.status == Some(Status::Failed));
                let last = all.swap_remove(
                    failed.or(all.iter().rposition(|record| record.status.is_none())).unwrap_or(0),
                );
                own.record = if experiment.average_budgets {
                    Record { status: last.status, note: last.note, ..Record::default() }
                } else {
                    last
                };
                own.record.false_negatives = missed;
            }
        }
        let timed = |(Rounds { times, record, .. }, tuning): (Rounds, Vec<f64>)| {
            let rounds = Some(times.len() as u64).filter(|&rounds| rounds > 0);
            Rounds {
                record: Record {
                    build_ns_per_key: median(&times),
                    tuning_ns_per_key: median(&tuning),
                    rounds,
                    ..record
                },
                threaded: [times.clone(), Vec::new()],
                times,
            }
        };
        Ok(self.compared(all_rounds.into_iter().map(timed).collect()).map(|record| vec![record]).collect())
    }
}
