//! Rival jobs that each do all their work anew in every round.

use anyhow::Result;

use super::interleaved::skipped_if_unbuildable;
use crate::bench::plans::job::Job;
use crate::record::Record;

/// For each job, what its rounds come to, beside those of Memento. One that could not be measured takes no further turn.
pub fn take_turns(jobs: &[&Job], round: impl Fn(&Job) -> Result<Record>) -> Result<Vec<Record>> {
    let mut rounds: Vec<Vec<Record>> = vec![Vec::new(); jobs.len()];
    for _ in 0..jobs[0].experiment.rounds {
        for (job, own) in jobs.iter().zip(&mut rounds) {
            if own.iter().all(|done| done.status.is_none()) {
                own.push(round(job).or_else(skipped_if_unbuildable)?);
            }
        }
    }
    let records: Vec<Record> = rounds.iter().map(|own| Record::of_rounds(own)).collect();
    let compared = |(job, own): (&&Job, &Record)| match job.yardstick_among(jobs) {
        Some(plain) => own.clone().beside(&records[plain]),
        None => own.clone(),
    };
    Ok(jobs.iter().zip(&records).map(compared).collect())
}
