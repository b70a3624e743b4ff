//! The two sides of the B-tree experiment: a tree alone, and one behind a filter.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use rand::Rng as _;

use super::turns::{FILTERED, PLAIN, Turns};
use super::{Engine, Tree};
use crate::bench::measuring::timing::timed;
use crate::bench::workloads::queries::independent_among;
use crate::filter::Part;
use crate::filter::quotient::Quotient;
use crate::keys::Truth;
use crate::keys::{key_digest, rng};
use crate::record::{Accuracy, Record};

const VALUE_BYTES: usize = 504;
pub const ROW_BYTES: u64 = 8 + VALUE_BYTES as u64;
/// Operations that one side does before the other has its turn.
const UPDATES_PER_TURN: usize = 500;
const QUERIES_PER_TURN: usize = 50;
const LOAD_CACHE_BYTES: u64 = 32 << 20;

#[derive(Clone, Copy)]
pub enum Operation {
    Insert(u64),
    Delete(u64),
}

/// Random bytes that follow from the key, so that any row can be checked.
fn value_of(key: u64) -> Vec<u8> {
    let mut value = vec![0; VALUE_BYTES];
    rng(key, "value", 0).fill_bytes(&mut value);
    value
}

/// Folds a row into a sum that depends on every row and on their order.
fn fold_row(sum: u64, key: u64, value: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(value, sum ^ key_digest(key))
}

pub struct Pair {
    engine: Engine,
    folders: [PathBuf; 2],
    direct_io: bool,
    pub filter: Quotient,
}

impl Pair {
    pub fn new(engine: Engine, scratch: &Path, direct_io: bool, filter: Quotient) -> Result<Self> {
        let folders = ["plain", "filtered"].map(|name| scratch.join(name));
        folders.iter().try_for_each(std::fs::create_dir)?;
        Ok(Self { engine, folders, direct_io, filter })
    }

    /// Both trees with cold caches, the filtered one's smaller by the filter.
    fn open(&self, memory_bytes: u64, filter_bytes: u64) -> Result<[Box<dyn Tree>; 2]> {
        let open =
            |side: usize, cache_bytes| self.engine.open(&self.folders[side], cache_bytes, self.direct_io);
        Ok([open(PLAIN, memory_bytes)?, open(FILTERED, memory_bytes - filter_bytes)?])
    }

    /// Fills both trees with the keys that the filter was built on.
    pub fn load(&self, sorted: &[u64]) -> Result<()> {
        let mut trees = self.open(LOAD_CACHE_BYTES, 0)?;
        for keys in sorted.chunks(20_000) {
            let rows: Vec<_> = keys.iter().map(|&key| (key, Some(value_of(key)))).collect();
            trees.iter_mut().try_for_each(|tree| tree.write(&rows))?;
        }
        Ok(())
    }

    pub fn update(
        &mut self,
        operations: &[Operation],
        memory_bytes: u64,
        filter_bytes: u64,
    ) -> Result<Record> {
        let mut trees = self.open(memory_bytes, filter_bytes)?;
        let mut turns = Turns::default();
        let mut filter_ns = 0.0;
        let row = |operation: &Operation| match *operation {
            Operation::Insert(key) => (key, Some(value_of(key))),
            Operation::Delete(key) => (key, None),
        };
        for section in operations.chunks(UPDATES_PER_TURN) {
            // Counted in full, because the median round need not be the one with the doubling.
            let (outcome, spent) = timed(operations.len(), || self.update_filter(section));
            filter_ns += outcome.map(|()| spent)?;
            let rows: Vec<_> = section.iter().map(row).collect();
            turns.take(rows.len(), |side| trees[side].write(&rows))?;
        }
        Ok(timed_in(&turns, |[plain, filtered]| Record {
            ns_per_insert: Some(filtered + filter_ns),
            insert_overhead_percent: Some(100.0 * ((filtered + filter_ns) / plain - 1.0)),
            ..Record::default()
        }))
    }

    fn update_filter(&mut self, operations: &[Operation]) -> Result<()> {
        for &operation in operations {
            match operation {
                Operation::Insert(key) => self.filter.insert(key)?,
                Operation::Delete(key) => {
                    ensure!(self.filter.delete(key), "the filter has lost the key {key}; please report this")
                }
            }
        }
        Ok(())
    }

    /// A query that the filtered side answers differently from the keys is a false negative.
    pub fn query(&mut self, ranges: &[[u64; 2]], truth: &Truth, memory_bytes: u64) -> Result<Record> {
        let mut trees = self.open(memory_bytes, self.filter.size_bytes())?;
        // Warms the caches on other keys than those about to be asked for.
        for &key in truth.keys.iter().step_by(truth.keys.len() / (ranges.len() / 4 + 1) + 1) {
            trees.iter_mut().try_for_each(|tree| tree.scan(key, key, &mut |_, _| ()))?;
        }
        let warm = [trees[PLAIN].pages_read()?, trees[FILTERED].pages_read()?];

        let mut turns = Turns::default();
        let mut false_positives = 0;
        let mut false_negatives = 0;
        for section in ranges.chunks(QUERIES_PER_TURN) {
            let answers = turns.take(section.len(), |side| {
                section
                    .iter()
                    .map(|&range| self.ask(&mut *trees[side], side, range))
                    .collect::<Result<Vec<_>>>()
            })?;
            for (side, answers) in answers {
                for (&[low, high], answer) in section.iter().zip(answers) {
                    let inside = truth.from(low).iter().take_while(|&&key| key <= high);
                    let expected = inside.fold(0, |sum, &key| fold_row(sum, key, &value_of(key)));
                    ensure!(
                        answer.is_none_or(|rows| rows == expected),
                        "{} returned wrong rows for [{low}, {high}]",
                        self.engine.name()
                    );
                    false_positives += u64::from(side == FILTERED && answer == Some(0));
                    false_negatives += u64::from(answer.is_none() && expected != 0);
                }
            }
        }
        let times = timed_in(&turns, |[plain, filtered]| Record {
            ns_per_query: Some(filtered),
            unfiltered_ns_per_query: Some(plain),
            speedup: Some(plain / filtered),
            ..Record::default()
        });
        let empty = || ranges.iter().copied().filter(|&range| !truth.holds(range));
        let (queries, independent) = (ranges.len() as u64, independent_among(empty()));
        let accuracy = Accuracy {
            queries,
            empty: empty().count() as u64,
            independent,
            false_positives,
            false_negatives,
        };
        Ok(Record {
            pages_read: Some(trees[FILTERED].pages_read()? - warm[FILTERED]),
            unfiltered_pages_read: Some(trees[PLAIN].pages_read()? - warm[PLAIN]),
            ..times.with(accuracy)
        })
    }

    /// The folded rows, or `None` if the filter spared the tree. Keys that are found rejuvenate it.
    fn ask(&mut self, tree: &mut dyn Tree, side: usize, [low, high]: [u64; 2]) -> Result<Option<u64>> {
        if side == FILTERED && !self.filter.may_contain(low, high) {
            return Ok(None);
        }
        let mut sum = 0;
        let mut found = Vec::new();
        tree.scan(low, high, &mut |key, value| {
            sum = fold_row(sum, key, value);
            found.push(key);
        })?;
        if side == FILTERED {
            self.filter.rejuvenate(&found)?;
        }
        Ok(Some(sum))
    }
}

/// The `times` of the median round, with the samples of all rounds.
fn timed_in(turns: &Turns, times: impl Fn([f64; 2]) -> Record) -> Record {
    const { assert!(PLAIN == 0 && FILTERED == 1) };
    let rounds: Vec<Record> = turns.rounds().into_iter().map(&times).collect();
    times(turns.median_round()).or(&Record::of_rounds(&rounds))
}
