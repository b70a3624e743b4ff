//! Rival jobs that each do all their work anew in every round.

use anyhow::Result;

use crate::bench::measuring::interleaved::skipped_if_unbuildable;
use crate::bench::measuring::timing::{median, ratios};
use crate::bench::plans::job::Job;
use crate::record::Record;

/// For each job, what its rounds come to. One that could not be measured takes no further turn.
pub fn take_turns(jobs: &[&Job], round: impl Fn(&Job) -> Result<Record>) -> Result<Vec<Record>> {
    let mut rounds: Vec<Vec<Record>> = vec![Vec::new(); jobs.len()];
    for _ in 0..jobs[0].experiment.rounds {
        for (job, own) in jobs.iter().zip(&mut rounds) {
            if own.iter().all(|done| done.status.is_none()) {
                own.push(round(job).or_else(skipped_if_unbuildable)?);
            }
        }
    }
    let summed = |(job, own): (&&Job, &Vec<Record>)| {
        sum_up(own, job.yardstick_among(jobs).map_or(&[], |plain| &rounds[plain]))
    };
    Ok(jobs.iter().zip(&rounds).map(summed).collect())
}

/// The medians of one contestant's rounds, and its ratios to those of `memento` in the same rounds.
fn sum_up(rounds: &[Record], memento: &[Record]) -> Record {
    let last = rounds.last().cloned().unwrap_or_default();
    if last.status.is_some() {
        return last;
    }
    let times = |rounds: &[Record], field: fn(&Record) -> Option<f64>| {
        rounds.iter().filter_map(field).collect::<Vec<_>>()
    };
    let compared = |field: fn(&Record) -> Option<f64>| ratios(&times(rounds, field), &times(memento, field));
    let medians = Record {
        rounds: Some(rounds.len() as u64),
        false_negatives: rounds.iter().filter_map(|round| round.false_negatives).max(),
        build_ns_per_key: median(&times(rounds, |round| round.build_ns_per_key)),
        ns_per_query: median(&times(rounds, |round| round.ns_per_query)),
        ns_per_insert: median(&times(rounds, |round| round.ns_per_insert)),
        ns_per_delete: median(&times(rounds, |round| round.ns_per_delete)),
        batch_ns_per_query: median(&times(rounds, |round| round.batch_ns_per_query)),
        batch_ns_per_insert: median(&times(rounds, |round| round.batch_ns_per_insert)),
        batch_ns_per_delete: median(&times(rounds, |round| round.batch_ns_per_delete)),
        mixed_ns_per_op: median(&times(rounds, |round| round.mixed_ns_per_op)),
        insert_time_ratio: compared(|round| round.ns_per_insert).time_ratio,
        delete_time_ratio: compared(|round| round.ns_per_delete).time_ratio,
        ..compared(|round| round.ns_per_query)
    };
    medians.or(&last)
}
