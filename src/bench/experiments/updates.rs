//! The cost of every operation, with the thread counts taking turns.

use anyhow::{Result, ensure};

use super::growth::{shuffled, sorted, sorted_images, stage_sizes};
use crate::bench::measuring::contestant::Kind;
use crate::bench::measuring::interleaved::options_for;
use crate::bench::measuring::measure::measure_round;
use crate::bench::measuring::timing::{Timing, timed};
use crate::bench::measuring::turns::take_turns;
use crate::bench::plans::job::{Job, Subject};
use crate::bench::workloads::queries::Queries;
use crate::bench::workloads::workload::Workload;
use crate::filter::quotient::{Quotient, Shared};
use crate::filter::{Options, fan_out, shares};
use crate::keys::{Held, SortedKeys, Truth};
use crate::record::Record;

/// Deletes are timed between these loads.
const DELETE_LOADS: [f64; 2] = [0.95, 0.90];
/// Keys that a thread inserts before it asks for them.
const MIXED_CHUNK: usize = 256;

/// For each job, a record for each workload. The jobs are rivals.
pub fn run(jobs: &[&Job], corpus: &SortedKeys) -> Result<Vec<Vec<Record>>> {
    let keys = &*sorted_images(corpus);
    ensure!(keys.len() >= 64, "timing updates takes at least 64 keys");
    let mut records = vec![Vec::new(); jobs.len()];
    for workload in &jobs[0].workloads {
        let workload = Workload { lengths: workload.lengths.in_bins(&corpus.space), ..*workload };
        let queries = workload.generate(&Truth::new(keys));
        let measured = take_turns(jobs, |job| {
            let (kind, options) = filter_of_images(job, corpus)?;
            round(kind, options, keys, &queries, job.timing())
        })?;
        records.iter_mut().zip(measured).for_each(|(all, own)| all.push(own.or(&workload.describe())));
    }
    Ok(records)
}

/// The filter of a job that updates it, and so works on the keys' images.
pub fn filter_of_images(job: &Job, corpus: &SortedKeys) -> Result<(Kind, Options)> {
    let Subject::BuiltIn(kind) = job.subject else { unreachable!("other programs have tasks of their own") };
    let options = Options { wide_keys: false, ..options_for(job, corpus) };
    ensure!(
        !corpus.space.is_wide() || kind.applied(options).outline_bits == 0.0,
        "growth is measured on 64-bit images, which an outline of these keys does not use; use numbers or times"
    );
    Ok((kind, options))
}

/// Bulk load, queries, deletes, inserts over a 64-fold growth, and inserts and queries at once.
fn round(kind: Kind, options: Options, keys: &[u64], queries: &Queries, timing: Timing) -> Result<Record> {
    let (contestant, built) = kind.build(options, &Held::numbers(keys), &[], timing.threads)?;
    let queried = measure_round(&contestant, queries, timing)?;
    let mut record = queried.or(&built).or(&contestant.describe(keys.len()));
    let Some(mut filter) =
        contestant.memento().and_then(|filter| filter.table()).map(Quotient::try_clone).transpose()?
    else {
        return Ok(record);
    };
    drop(contestant);

    let order = shuffled(keys, options.seed);
    let excess = |load: f64| ((1.0 - load / filter.load_factor()).max(0.0) * keys.len() as f64) as usize;
    let (skipped, doomed) =
        order[..excess(DELETE_LOADS[1]).max(keys.len() / 20)].split_at(excess(DELETE_LOADS[0]));
    let mut lost = filter.delete_batch(skipped).len();
    if timing.threads == 1 {
        let mut copy = filter.try_clone()?;
        let (absent, ns) = timed(doomed.len(), || doomed.iter().filter(|&&key| !copy.delete(key)).count());
        (lost, record.ns_per_delete) = (lost + absent, Some(ns));
    }
    let (absent, ns) = timed(doomed.len(), || filter.delete_parallel(doomed, timing.threads).len());
    (lost, record.batch_ns_per_delete) = (lost + absent, Some(ns));
    let (absent, ns) = timed(2 * doomed.len(), || insert_and_query(&mut filter, doomed, timing.threads));
    (lost, record.mixed_ns_per_op) = (lost + absent?, Some(ns));
    record.false_negatives = record.false_negatives.map(|missed| missed + lost as u64);

    let (first, rest) = order.split_at(stage_sizes(keys.len(), 1.0 / 64.0, &options)[0]);
    let start =
        Quotient::bulk_load(Options { expandable: true, ..*filter.options() }, &sorted(first), 1, &|_| ())?;
    drop(filter);
    if timing.threads == 1 {
        let mut grown = start.try_clone()?;
        let (outcome, ns) = timed(rest.len(), || rest.iter().try_for_each(|&key| grown.insert(key)));
        record.ns_per_insert = outcome.map(|()| Some(ns))?;
    }
    let mut grown = start;
    let (outcome, ns) = timed(rest.len(), || grown.insert_parallel(rest, timing.threads));
    record.batch_ns_per_insert = outcome.map(|()| Some(ns))?;
    Ok(record)
}

/// Each thread inserts its keys and asks for them under the region locks. Returns the keys denied.
fn insert_and_query(filter: &mut Quotient, keys: &[u64], threads: usize) -> Result<usize> {
    let shared = Shared::new(filter, threads);
    let denied = |keys: &[u64]| -> Result<usize> {
        shared.insert_batch(keys)?;
        let points = keys.iter().map(|&key| [key, key]).collect::<Vec<_>>();
        let mut answers = vec![false; keys.len()];
        shared.may_contain_batch(&points, &mut answers);
        Ok(answers.iter().filter(|&&found| !found).count())
    };
    fan_out(shares(keys, threads), |mine| mine.chunks(MIXED_CHUNK).map(denied).sum::<Result<usize>>())
        .into_iter()
        .sum()
}
