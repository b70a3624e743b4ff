//! Which records of a plan are current. A results file only grows, so later records supersede earlier ones, but
//! only those of the same machine and code path.

use std::collections::{HashMap, HashSet};

use super::Record;

/// Drops from one file's records those that a later `run --fresh` has superseded.
pub fn without_replaced(records: Vec<Record>) -> Vec<Record> {
    let mut replaced = HashSet::new();
    let is_current = |record: &Record| {
        let scope = |experiment: &Option<String>, shard: &Option<String>| {
            (experiment.clone(), record.machine(), shard.clone())
        };
        // A run that was not sharded replaces every shard.
        let is_replaced =
            [&record.shard, &None].iter().any(|shard| replaced.contains(&scope(&record.experiment, shard)));
        replaced
            .extend(record.supersedes.iter().flatten().map(|name| scope(&Some(name.clone()), &record.shard)));
        record.job.is_none() || !is_replaced
    };
    latest_first(records, is_current)
}

/// Keeps, of the records that plans made for one benchmark on one machine, only the last.
pub fn without_superseded(records: Vec<Record>) -> Vec<Record> {
    let (mut seen, mut finished, mut latest_inputs) = (HashSet::new(), HashSet::new(), HashMap::new());
    let is_current = |record: &Record| {
        let Some(job) = record.job.clone().map(|job| (job, record.machine())) else { return true };
        if record.status.is_none()
            && *latest_inputs.entry(job.clone()).or_insert(record.inputs.clone()) != record.inputs
        {
            return false;
        }
        let is_retried = record.status.is_some() && record.job_done.is_none() && finished.contains(&job);
        if record.job_done.is_some() {
            finished.insert(job.clone());
        }
        seen.insert((job, record.tracked_name())) && !is_retried
    };
    latest_first(records, is_current)
}

/// The records that `keep` holds for, in their order. It sees the latest first.
fn latest_first(records: Vec<Record>, keep: impl FnMut(&Record) -> bool) -> Vec<Record> {
    let mut kept: Vec<_> = records.into_iter().rev().filter(keep).collect();
    kept.reverse();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fresh_run_replaces_its_own_experiments_machine_and_shard() {
        let record = |experiment: &str, cpu: &str, shard: Option<&str>| Record {
            experiment: Some(experiment.into()),
            cpu: Some(cpu.into()),
            shard: shard.map(String::from),
            job: Some("earlier".into()),
            ..Record::default()
        };
        let earlier = [
            record("a", "x", Some("1/2")),
            record("a", "x", Some("2/2")),
            record("a", "y", Some("1/2")),
            record("b", "x", Some("1/2")),
        ];
        for (shard, kept) in [(Some("1/2"), 1), (None, 2)] {
            let fresh = Record { supersedes: Some(vec!["a".into()]), ..record("a", "x", shard) };
            let later = [fresh, record("a", "x", shard)];
            assert_eq!(
                without_replaced([&earlier[..], &later].concat()),
                [&earlier[kept..], &later].concat()
            );
        }
    }
}
