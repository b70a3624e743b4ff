//! The paper's growth experiment: build on a fraction of the keys, then insert the rest step by step.

use std::borrow::Cow;

use anyhow::{Result, ensure};
use rand::seq::SliceRandom;
use rayon::slice::ParallelSliceMut;

use crate::bench::Observer;
use crate::bench::measuring::contestant::{Contestant, Kind};
use crate::bench::measuring::measure::{measure_round, missing_keys};
use crate::bench::measuring::timing::{Timing, timed};
use crate::bench::workloads::workload::Workload;
use crate::filter::quotient::UNSTRETCHED;
use crate::filter::{Filter, Keys, Options};
use crate::keys::{Held, SortedKeys, Truth, rng};
use crate::machine::require_memory;
use crate::record::{self, Record};

/// The most keys that a stage deletes to time deletes.
const DELETES: usize = 1_000_000;

pub struct Growth {
    pub kind: Kind,
    pub options: Options,
    /// The share of the keys that the first stage has.
    pub start: f64,
    /// Stop early, for a filter whose inserts become too slow.
    pub max_doublings: Option<u32>,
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

/// The images of the keys in ascending order. Those of wide keys have to be sorted for that.
pub fn sorted_images(corpus: &SortedKeys) -> Cow<'_, [u64]> {
    let images = corpus.all(false).images;
    if images.is_sorted() { images } else { sorted(&images).into() }
}

/// The number of keys at each stage: a share `start` of them, growing in the steps that `options`
/// give a table until all are in.
pub fn stage_sizes(keys: usize, start: f64, options: &Options) -> Vec<usize> {
    let first = ((keys as f64 * start).ceil() as usize).clamp(1, keys.max(1));
    let steps = Options { expandable: true, ..*options };
    let sizes = (0..40).flat_map(|doublings| {
        steps.stretches().map(move |stretch| (first << doublings) * stretch as usize / UNSTRETCHED as usize)
    });
    let mut sizes: Vec<usize> = sizes.take_while(|&size| size < keys).chain([keys.max(1)]).collect();
    sizes.dedup();
    sizes
}

impl Growth {
    /// Runs on sorted keys, with a record for each stage and workload. Each round grows a filter of its own, so
    /// that inserts and deletes are timed as often as queries are.
    pub fn run(&self, keys: &[u64], observer: &mut dyn Observer) -> Result<()> {
        ensure!(!keys.is_empty(), "there are no keys to grow a filter with; name a file with keys");
        require_memory(
            keys.len() as f64 * 20.0,
            "the growth experiment",
            "use fewer keys, with --sample or --scale",
        )?;
        let order = shuffled(keys, self.options.seed);
        let mut sizes = stage_sizes(keys.len(), self.start, &self.options);
        let most = self.max_doublings.map_or(usize::MAX, |doublings| sizes[0] << doublings);
        sizes.retain(|&size| size <= most);
        let mut earlier = vec![Vec::new(); sizes.len() * self.workloads.len()];
        for round in 0..self.timing.rounds {
            self.grow(keys, &order, &sizes, round, &mut earlier, observer)?;
        }
        Ok(())
    }

    /// One round. It adds to the `rounds` of each stage and workload, and the last passes on their records.
    fn grow(
        &self,
        keys: &[u64],
        order: &[u64],
        sizes: &[usize],
        round: usize,
        rounds: &mut [Vec<Record>],
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let options = Options { expandable: true, ..self.options };
        let mut held = sorted(&order[..sizes[0]]);
        let sample = self.workloads.first().map(|workload| {
            Workload { count: workload.count.div_ceil(10), ..*workload }.generate(&Truth::new(&held))
        });
        let (mut contestant, mut updates) = self.kind.build(
            options,
            &Held::numbers(&held),
            &sample.unwrap_or_default().ranges,
            self.update_threads,
        )?;
        // Grows by batches beside the measured filter, and bears the deletes.
        let mut twin = contestant.memento().map(Filter::try_clone).transpose()?.flatten();

        for (stage, &size) in sizes.iter().enumerate() {
            let (stages, all_rounds) = (sizes.len() - 1, self.timing.rounds);
            observer.step(&format!(
                "round {} of {all_rounds}, stage {stage} of {stages}: {size} keys",
                round + 1
            ));
            let arrivals = &order[if stage == 0 { 0 } else { sizes[stage - 1] }..size];
            if stage > 0 {
                updates = insert_one_by_one(&mut contestant, arrivals, size)?;
                if let Some(twin) = &mut twin {
                    let (outcome, ns) = timed(arrivals.len(), || {
                        twin.insert(Keys::narrow(arrivals), self.update_threads).and_then(|()| twin.tidy())
                    });
                    updates.batch_ns_per_insert = outcome.map(|()| Some(ns))?;
                }
                held = if size < keys.len() { sorted(&order[..size]) } else { Vec::new() };
            }
            let mut lost = 0;
            if let (Some(twin), Contestant::Memento(filter)) = (&mut twin, &mut contestant) {
                // The newest keys, so that putting them back changes no fingerprint's age.
                let doomed = &arrivals[..arrivals.len().min(DELETES).min(size.div_ceil(20))];
                let (absent, ns) = timed(doomed.len(), || twin.delete_each(doomed));
                twin.insert(Keys::narrow(doomed), 1)?;
                updates.ns_per_delete = Some(ns);
                lost = absent? + self.rejuvenate(filter, &order[..size], stage)?;
            }

            let truth = Truth::new(if size < keys.len() { &held } else { keys });
            let lost = lost as u64 + missing_keys(&contestant, Keys::narrow(truth.keys));
            let common =
                Record { stage: Some(stage as u32), ..updates.clone() }.or(&contestant.describe(size));
            for (workload, rounds) in self.workloads.iter().zip(&mut rounds[stage * self.workloads.len()..]) {
                let mut record = measure_round(&contestant, &workload.generate(&truth), self.timing)?;
                record.false_negatives = record.false_negatives.map(|missed| missed + lost);
                rounds.push(record.or(&workload.describe()).or(&common));
                if round + 1 == all_rounds {
                    observer.record(Record::of_rounds(rounds))?;
                }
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
        let absent = filter.rejuvenate(Keys::narrow(&chosen))?.1.len();
        filter.tidy()?;
        Ok(absent)
    }
}

/// Times the inserts that bring a filter to `total` keys, its steps included, and notes its size
/// just after a step.
fn insert_one_by_one(contestant: &mut Contestant, keys: &[u64], total: usize) -> Result<Record> {
    let mut peak = 0f64;
    let (outcome, ns_per_insert) = timed(keys.len(), || -> Result<()> {
        let mut rest = keys;
        // A key that may make the filter grow goes in alone.
        let room = |contestant: &Contestant| {
            contestant.memento().map_or(usize::MAX, |filter| filter.free_slots().max(1) as usize)
        };
        while let Some(batch @ [_, ..]) = rest.split_off(..room(contestant).min(rest.len())) {
            contestant.insert_each(batch)?;
            if let Contestant::Memento(filter) = contestant
                && filter.options().outline_bits > 0.0
            {
                filter.tidy()?;
            }
            peak = peak.max(contestant.size_bytes() as f64 * 8.0 / (total - rest.len()) as f64);
        }
        Ok(())
    });
    outcome.map(|()| record::Growth { ns_per_insert, peak_bits_per_key: peak }.into())
}
