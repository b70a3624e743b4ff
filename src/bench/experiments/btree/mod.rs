//! The paper's Experiment 7: an expandable filter in front of a B-tree on disk.
//!
//! Two trees get the same operations and the same memory. One spends it all on its cache; the
//! other pays for a filter first. They take turns, and every answer is compared with the keys.

mod direct_file;
mod redb_tree;
mod side;
mod turns;
#[cfg(feature = "wiredtiger")]
mod wiredtiger;

use std::path::Path;

use anyhow::{Result, ensure};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use self::side::{Operation, Pair, ROW_BYTES};
use super::growth::{shuffled, sorted, stage_sizes};
use crate::bench::Observer;
use crate::bench::measuring::scratch::Scratch;
use crate::bench::units::Lengths;
use crate::filter::Options;
use crate::filter::Part;
use crate::filter::quotient::Quotient;
use crate::keys::Truth;
use crate::keys::{Rng, rng};
use crate::record::{Record, Status};
use crate::summary;

/// One key in this many is never inserted, so that empty ranges can start like real keys.
const HELD_OUT: usize = 20;
/// After this many inserts, one earlier key is deleted.
const INSERTS_PER_DELETE: usize = 100;
/// The smallest cache that the engines accept.
const LEAST_CACHE_BYTES: u64 = 1 << 20;
/// Disk space per byte of data: two trees, pages partly full, and pages copied on write.
const DISK_FACTOR: u64 = 8;

/// An ordered store of 64-bit keys and their values.
trait Tree {
    /// Puts each value, and deletes the keys that have none.
    fn write(&mut self, rows: &[(u64, Option<Vec<u8>>)]) -> Result<()>;

    fn scan(&mut self, low: u64, high: u64, row: &mut dyn FnMut(u64, &[u8])) -> Result<()>;

    /// Pages read from the file since the tree was opened.
    fn pages_read(&mut self) -> Result<u64>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Engine {
    /// Embedded
    Redb,
    /// Needs the cargo feature of the same name
    Wiredtiger,
}

impl Engine {
    pub fn name(self) -> &'static str {
        match self {
            Self::Redb => "redb",
            Self::Wiredtiger => "wiredtiger",
        }
    }

    pub fn require(self) -> Result<()> {
        ensure!(
            self == Self::Redb || cfg!(feature = "wiredtiger"),
            "this binary was built without WiredTiger, which is GPL and a system library; install it (on Debian: apt-get install \
             libwiredtiger-dev), then run `cargo install --path . --features wiredtiger`"
        );
        Ok(())
    }

    fn has_direct_io(self) -> bool {
        #[cfg(feature = "wiredtiger")]
        if self == Self::Wiredtiger {
            return wiredtiger::has_direct_io();
        }
        true
    }

    fn open(self, folder: &Path, cache_bytes: u64, direct_io: bool) -> Result<Box<dyn Tree>> {
        #[cfg(feature = "wiredtiger")]
        if self == Self::Wiredtiger {
            return Ok(Box::new(wiredtiger::WiredTiger::open(folder, cache_bytes, direct_io)?));
        }
        self.require()?;
        Ok(Box::new(redb_tree::RedbTree::open(folder, cache_bytes, direct_io)?))
    }
}

pub struct Btree<'a> {
    pub engine: Engine,
    pub options: Options,
    pub lengths: Lengths,
    pub empty_percents: &'a [f64],
    /// For each stage and share of empty queries.
    pub queries: usize,
    /// Memory for each side, as a share of the data's size.
    pub memory_percent: f64,
    pub scratch: &'a Path,
}

impl Btree<'_> {
    pub const MEMORY_PERCENT: f64 = 2.0;

    /// Runs on sorted keys, with a record for each stage and share of empty queries.
    pub fn run(&self, keys: &[u64], observer: &mut dyn Observer) -> Result<()> {
        self.engine.require()?;
        let mut distinct = keys.to_vec();
        distinct.dedup();
        ensure!(distinct.len() >= 100, "the B-tree experiment takes at least 100 distinct keys; give more");
        let scratch = Scratch::new(self.scratch, DISK_FACTOR * ROW_BYTES * distinct.len() as u64)?;
        let direct_io = self.engine.has_direct_io()
            && !scratch.is_in_memory()
            && direct_file::is_supported(scratch.path());

        let mut order = shuffled(&distinct, self.options.seed);
        let mut absent = order.split_off(order.len() - order.len() / HELD_OUT);
        let sizes = stage_sizes(order.len(), 1.0 / 8.0, &self.options);
        let mut held = order[..sizes[0]].to_vec();
        let filter = Quotient::bulk_load(Options { expandable: true, ..self.options }, &held, 1, &|_| ())?;
        let mut pair = Pair::new(self.engine, scratch.path(), direct_io, filter)?;
        let mut rng = rng(self.options.seed, "btree", 0);

        for (stage, &size) in sizes.iter().enumerate() {
            observer.step(&format!("stage {stage} of {}: inserting up to {size} keys", sizes.len() - 1));
            let share = (size as f64 * ROW_BYTES as f64 * self.memory_percent / 100.0) as u64;
            let memory = |filter_bytes| share.max(filter_bytes + LEAST_CACHE_BYTES);
            let mut common =
                Record { stage: Some(stage as u32), direct_io: Some(direct_io), ..Record::default() };
            if stage == 0 {
                pair.load(&sorted(&held))?;
            } else {
                // The filter grows early in the stage, and is charged at that size throughout.
                let grown = (pair.filter.size_bytes() as f64 * self.options.growth) as u64;
                let operations =
                    mix_in_deletes(&order[sizes[stage - 1]..size], &mut held, &mut absent, &mut rng);
                common = pair.update(&operations, memory(grown), grown)?.or(&common);
            }

            let present = sorted(&held);
            let truth = Truth::new(&present);
            let memory_bytes = memory(pair.filter.size_bytes());
            let caveats = [
                (!self.engine.has_direct_io()).then_some("this version of the engine may ignore direct I/O, so cache misses need not reach a disk"),
                (!direct_io && self.engine.has_direct_io()).then_some("this file system has no direct I/O, so cache misses do not reach a disk; name another with --scratch"),
                (memory_bytes > share).then_some("both sides got more than their share of memory, because a cache takes at least 1 MiB"),
            ];
            let note = Some(caveats.into_iter().flatten().collect::<Vec<_>>().join("; "))
                .filter(|note| !note.is_empty());
            for &percent in self.empty_percents {
                observer.step(&format!("stage {stage} of {}: {percent}% empty queries", sizes.len() - 1));
                let record = match self.ranges(&truth, &absent, percent, &mut rng) {
                    Some(ranges) => pair.query(&ranges, &truth, memory_bytes)?,
                    None => {
                        Record::unmeasured(Status::Skipped, "the keys are too dense to leave empty ranges")
                    }
                };
                let settings = Record {
                    engine: Some(self.engine.name().into()),
                    empty_percent: Some(percent),
                    range: Some(self.lengths.max),
                    range_min: Some(self.lengths.min),
                    memory_bytes: Some(memory_bytes),
                    note: note.clone(),
                    ..summary::of_table(&pair.filter)
                };
                let mut record = record.or(&settings).or(&common);
                record
                    .samples
                    .iter_mut()
                    .for_each(|samples| samples.extend(common.samples.clone().unwrap_or_default()));
                observer.record(record)?;
            }
        }
        Ok(())
    }

    /// Ranges that start at present keys, and `percent` of empty ones that start at absent keys.
    fn ranges(&self, truth: &Truth, absent: &[u64], percent: f64, rng: &mut Rng) -> Option<Vec<[u64; 2]>> {
        let mut starting_in = |lows: &[u64]| {
            let low = *lows.choose(rng)?;
            Some([low, low.saturating_add(rng.random_range(self.lengths.min..=self.lengths.max) - 1)])
        };
        let empty = (self.queries as f64 * percent / 100.0).round() as usize;
        let tries = (0..1000 * empty).filter_map(|_| starting_in(absent));
        let mut ranges: Vec<_> = tries.filter(|&range| !truth.holds(range)).take(empty).collect();
        if ranges.len() < empty {
            return None;
        }
        ranges.extend((empty..self.queries).filter_map(|_| starting_in(truth.keys)));
        ranges.shuffle(rng);
        Some(ranges)
    }
}

fn mix_in_deletes(
    arrivals: &[u64],
    held: &mut Vec<u64>,
    absent: &mut Vec<u64>,
    rng: &mut Rng,
) -> Vec<Operation> {
    let mut operations = Vec::new();
    for keys in arrivals.chunks(INSERTS_PER_DELETE) {
        operations.extend(keys.iter().map(|&key| Operation::Insert(key)));
        held.extend(keys);
        let victim = held.swap_remove(rng.random_range(0..held.len()));
        operations.push(Operation::Delete(victim));
        absent.push(victim);
    }
    operations
}
