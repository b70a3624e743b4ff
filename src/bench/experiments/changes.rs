//! Inserts, deletes and growth, for Memento and for other programs alike, taking turns.
//!
//! A filter is built from a share of the keys. The others are inserted one by one in random order, one in
//! twenty of all is deleted, and the filter then answers the queries. `docs/external.md` has the protocol.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::growth::{shuffled, sorted, sorted_images};
use crate::bench::measuring::contestant::{Contestant, Kind};
use crate::bench::measuring::external::{Call, Changed};
use crate::bench::measuring::interleaved::options_for;
use crate::bench::measuring::measure::{measure_round, missing_keys};
use crate::bench::measuring::scratch::Scratch;
use crate::bench::measuring::timing::timed;
use crate::bench::measuring::turns::take_turns;
use crate::bench::plans::job::{Job, Subject};
use crate::bench::workloads::queries::{Queries, export_keys};
use crate::bench::workloads::workload::Workload;
use crate::filter::{Keys, Options};
use crate::keys::{Held, SortedKeys, Truth};
use crate::record::Record;

/// One in so many keys is deleted.
const DELETED_SHARE: usize = 20;

struct Changes<'a> {
    corpus: &'a SortedKeys,
    /// In ascending order, as are those that are left at the end.
    first: Vec<u64>,
    inserts: Vec<u64>,
    deletes: Vec<u64>,
    left: Vec<u64>,
    /// The keys that a filter is told to make room for.
    capacity: usize,
    scratch: Option<Scratch>,
    timeout: Duration,
}

/// For each job, a record for each workload. The jobs are rivals.
pub fn run(
    jobs: &[&Job],
    corpus: &SortedKeys,
    scratch: &Path,
    timeout: Duration,
) -> Result<Vec<Vec<Record>>> {
    let experiment = jobs[0].experiment;
    let mut keys = sorted_images(corpus).into_owned();
    keys.dedup();
    ensure!(keys.len() >= 64, "timing updates takes at least 64 keys");
    let mut inserts = shuffled(&keys, jobs[0].options.seed);
    let mut deletes: Vec<u64> = inserts.iter().copied().step_by(DELETED_SHARE).collect();
    let doomed = sorted(&deletes);
    let capacity = keys.len();
    keys.retain(|key| doomed.binary_search(key).is_err());
    deletes = shuffled(&deletes, jobs[0].options.seed);
    let share = experiment.start.unwrap_or(1.0 / 64.0);
    let first = sorted(&inserts.split_off(((1.0 - share) * capacity as f64) as usize));
    let has_program = jobs.iter().any(|job| matches!(job.subject, Subject::External(..)));
    let scratch = has_program.then(|| Scratch::new(scratch, 9 * capacity as u64)).transpose()?;
    let capacity = if experiment.known_end { capacity } else { first.len() };
    let changes = Changes { corpus, first, inserts, deletes, left: keys, capacity, scratch, timeout };
    changes.export()?;
    let mut records = vec![Vec::new(); jobs.len()];
    for workload in &jobs[0].workloads {
        let workload = Workload { lengths: workload.lengths.in_bins(&corpus.space), ..*workload };
        let queries = workload.generate(&Truth::new(&changes.left));
        changes.scratch.iter().try_for_each(|scratch| queries.export(scratch.path()))?;
        let measured = take_turns(jobs, |job| changes.round(job, &queries))?;
        records.iter_mut().zip(measured).for_each(|(all, own)| all.push(own.or(&workload.describe())));
    }
    Ok(records)
}

impl Changes<'_> {
    fn export(&self) -> Result<()> {
        let Some(scratch) = &self.scratch else { return Ok(()) };
        let files = [("keys", &self.first), ("inserts", &self.inserts), ("deletes", &self.deletes)];
        files.into_iter().try_for_each(|(name, keys)| export_keys(&scratch.path().join(name), keys))
    }

    fn round(&self, job: &Job, queries: &Queries) -> Result<Record> {
        if let Subject::BuiltIn(kind) = job.subject {
            return self.own_round(job, kind, queries);
        }
        let changed =
            Changed { inserts: self.inserts.len(), deletes: self.deletes.len(), capacity: self.capacity };
        let folder = self.scratch.as_ref().expect("a program has a folder").path();
        let call =
            Call { folder, keys: self.first.len(), changed: Some(changed), queries, timeout: self.timeout };
        Ok(call.of_job(job, options_for(job, self.corpus)))
    }

    fn own_round(&self, job: &Job, kind: Kind, queries: &Queries) -> Result<Record> {
        let known_end = job.experiment.known_end;
        let capacity = known_end.then_some(self.capacity as u64);
        let options =
            Options { wide_keys: false, expandable: !known_end, capacity, ..options_for(job, self.corpus) };
        let (mut contestant, built) = kind.build(options, &Held::numbers(&self.first), &[], 1)?;
        let (inserted, ns_per_insert) = timed(self.inserts.len(), || contestant.insert_each(&self.inserts));
        inserted?;
        let Contestant::Memento(filter) = &mut contestant else {
            unreachable!("plans let only Memento delete")
        };
        let (absent, ns_per_delete) = timed(self.deletes.len(), || filter.delete_each(&self.deletes));
        filter.tidy()?;
        let lost = absent? as u64 + missing_keys(&contestant, Keys::narrow(&self.left));
        let mut record = measure_round(&contestant, queries, job.timing())?;
        record.false_negatives = record.false_negatives.map(|missed| missed + lost);
        record.ns_per_insert = Some(ns_per_insert);
        record.ns_per_delete = Some(ns_per_delete);
        Ok(record.or(&built).or(&contestant.describe(self.left.len())))
    }
}
