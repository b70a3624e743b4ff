//! The paper's growth experiment: build on a fraction of the keys, then double them by inserts.

use anyhow::{Result, ensure};
use rand::seq::SliceRandom;
use rayon::slice::ParallelSliceMut;

use super::Observer;
use super::contestant::{Contestant, Kind};
use super::measure::{Timing, measure, missing_keys, timed};
use super::workload::{Truth, Workload};
use crate::baseline::RangeFilter;
use crate::filter::{Filter, Options};
use crate::keys::rng;
use crate::machine::require_memory;
use crate::record::Record;

/// The most keys that a stage deletes to time deletes.
const DELETES: usize = 1_000_000;

pub struct Growth {
    pub kind: Kind,
    pub options: Options,
    /// The share of the keys that the first stage has.
    pub start: f64,
    /// The share of the keys held that is rejuvenated at each stage.
    pub rejuvenate: f64,
    pub workloads: Vec<Workload>,
    pub timing: Timing,
    /// For building and for batched inserts.
    pub update_threads: usize,
}

pub fn shuffled(keys: &[u64], seed: u64) -> Vec<u64> {
    let mut keys = keys.to_vec();
    keys.shuffle(&mut rng(seed, "order", 0));
    keys
}

pub fn sorted(keys: &[u64]) -> Vec<u64> {
    let mut keys = keys.to_vec();
    keys.par_sort_unstable();
    keys
}

/// The number of keys at each stage: a share `start` of them, doubled until all are in.
pub fn stage_sizes(keys: usize, start: f64) -> Vec<usize> {
    let first = ((keys as f64 * start).ceil() as usize).clamp(1, keys.max(1));
    std::iter::successors(Some(first), |&size| (size < keys).then(|| (2 * size).min(keys))).collect()
}

impl Growth {
    /// Runs on sorted keys, with a record for each stage and workload.
    pub fn run(&self, keys: &[u64], observer: &mut dyn Observer) -> Result<()> {
        ensure!(!keys.is_empty(), "there are no keys to grow a filter with; name a file with keys");
        require_memory(
            keys.len() as f64 * 20.0,
            "the growth experiment",
            "use fewer keys, with --sample or --scale",
        )?;
        let order = shuffled(keys, self.options.seed);
        let sizes = stage_sizes(keys.len(), self.start);
        let options = Options { expandable: true, ..self.options };
        let mut held = sorted(&order[..sizes[0]]);
        let (mut contestant, mut updates) = self.kind.build(options, &held, self.update_threads)?;
        // Grows by batches beside the measured filter, and bears the deletes.
        let mut twin = contestant.memento().map(Filter::try_clone).transpose()?;

        for (stage, &size) in sizes.iter().enumerate() {
            observer.step(&format!("stage {stage} of {}: {size} keys", sizes.len() - 1));
            let arrivals = &order[if stage == 0 { 0 } else { sizes[stage - 1] }..size];
            if stage > 0 {
                updates = insert_one_by_one(&mut contestant, arrivals)?;
                if let Some(twin) = &mut twin {
                    let (outcome, ns) =
                        timed(arrivals.len(), || twin.insert_parallel(arrivals, self.update_threads));
                    updates.batch_ns_per_insert = outcome.map(|()| Some(ns))?;
                }
                held = if size < keys.len() { sorted(&order[..size]) } else { Vec::new() };
            }
            let mut lost = 0;
            if let (Some(twin), Contestant::Memento(filter)) = (&mut twin, &mut contestant) {
                // The newest keys, so that putting them back changes no fingerprint's age.
                let doomed = &arrivals[..arrivals.len().min(DELETES).min(size.div_ceil(20))];
                let (absent, ns) =
                    timed(doomed.len(), || doomed.iter().filter(|&&key| !twin.delete(key)).count());
                twin.insert_batch(doomed)?;
                updates.ns_per_delete = Some(ns);
                lost = absent + self.rejuvenate(filter, &order[..size], stage)?;
            }

            let truth = Truth::new(if size < keys.len() { &held } else { keys });
            let lost = lost as u64 + missing_keys(&contestant, truth.keys);
            let common =
                Record { stage: Some(stage as u32), ..updates.clone() }.or(&contestant.describe(size));
            for workload in &self.workloads {
                let mut record = measure(&contestant, &workload.generate(&truth), self.timing)?;
                record.false_negatives = record.false_negatives.map(|missed| missed + lost);
                observer.record(record.or(&workload.describe()).or(&common))?;
            }
        }
        Ok(())
    }

    /// Returns how many of the chosen keys were not found.
    fn rejuvenate(&self, filter: &mut Filter, held: &[u64], stage: usize) -> Result<usize> {
        use rand::RngExt;
        if self.rejuvenate == 0.0 {
            return Ok(0);
        }
        let mut rng = rng(self.options.seed, "rejuvenate", stage as u64);
        let chosen: Vec<u64> = held.iter().copied().filter(|_| rng.random_bool(self.rejuvenate)).collect();
        Ok(filter.rejuvenate(&chosen)?.absent.len())
    }
}

/// Times the inserts, expansions included, and notes the size just after a doubling.
fn insert_one_by_one(contestant: &mut Contestant, keys: &[u64]) -> Result<Record> {
    let mut peak = None::<f64>;
    let (outcome, ns) = timed(keys.len(), || match contestant {
        Contestant::Baseline { filter, .. } => filter.insert_each(keys),
        Contestant::Memento(filter) => {
            let mut rest = keys;
            while !rest.is_empty() {
                // A key that may double the filter goes in alone.
                let stretch;
                (stretch, rest) = rest.split_at((filter.free_slots() as usize).clamp(1, rest.len()));
                filter.insert_each(stretch)?;
                peak = Some(peak.unwrap_or(0.0).max(filter.size_bytes() as f64 * 8.0 / filter.len() as f64));
            }
            Ok(())
        }
    });
    outcome.map(|()| Record { ns_per_insert: Some(ns), peak_bits_per_key: peak, ..Record::default() })
}
