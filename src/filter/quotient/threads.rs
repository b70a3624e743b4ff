//! A filter that many threads update and query at once.
//!
//! Threads share an outer lock, taken once per chunk of keys, and work under region locks. An
//! expansion takes the outer lock for itself. A plain [`Quotient`] has no locks and pays for none.

use std::sync::{Mutex, RwLock};

use super::Quotient;
use super::hash::{Hashed, Hasher};
use super::query::single::LOOKAHEAD;
use super::table::layout::regions::Regions;
use super::table::{Entry, Table, Tally};
use super::update::{WHOLE_TABLE, delete_longest};
use crate::cpu::dispatch;
use crate::filter::error::Result;
use crate::filter::options::MAX_PARTITIONS;
use crate::filter::support::parallel::{fan_out, shares};

/// Keys handled under one hold of the outer lock.
const CHUNK: usize = 1024;
/// Keys dealt out to the threads at a time.
const ROUND: usize = 1 << 19;
const UNPOISONED: &str = "no thread panics under a filter lock";

pub struct Shared<'a> {
    state: RwLock<State<'a>>,
    /// Threads that an expansion uses.
    threads: usize,
}

/// The filter, with the parts that threads change lent out from it.
struct State<'a> {
    /// Its main table's arrays are reached only through `regions`, except inside `exclusively`.
    filter: &'a mut Quotient,
    regions: Regions,
    /// Locked before any region.
    chain: RwLock<Vec<Table>>,
    has_chain: bool,
    /// The main table's. Inserts under way count in advance, as a slot each.
    tally: Mutex<Tally>,
}

impl State<'_> {
    fn lend(&mut self) {
        self.has_chain = !self.filter.chain.is_empty();
        self.chain = RwLock::new(std::mem::take(&mut self.filter.chain));
        self.tally = Mutex::new(self.filter.main.tally);
        // SAFETY: `filter` is borrowed for as long as `self` lives. Only `exclusively` lets other
        // code at its arrays, with `self` borrowed exclusively, and it then calls this again.
        self.regions = unsafe { Regions::new(&mut self.filter.main) };
    }

    fn take_back(&mut self) {
        use std::sync::PoisonError;
        self.filter.chain = std::mem::take(self.chain.get_mut().unwrap_or_else(PoisonError::into_inner));
        self.filter.main.tally = *self.tally.get_mut().unwrap_or_else(PoisonError::into_inner);
    }

    fn exclusively<R>(&mut self, change: impl FnOnce(&mut Quotient) -> R) -> R {
        self.take_back();
        let outcome = change(self.filter);
        self.lend();
        outcome
    }

    /// Hashes `keys[index]`, gives its slot, and prefetches for a key further on.
    #[inline(always)]
    fn hash_ahead(&self, keys: &[u64], index: usize) -> (Hashed, usize) {
        let (hasher, geometry) = (&self.filter.hasher, &self.regions.geometry);
        if let Some(&ahead) = keys.get(index + LOOKAHEAD) {
            self.regions.prefetch(hasher.hash(ahead).position);
        }
        let key = hasher.hash(keys[index]);
        (key, geometry.slot_at(key.position))
    }

    /// Inserts the first keys, as many as need no change of the table's size. Returns how many.
    fn insert(&self, keys: &[u64]) -> usize {
        let granted = {
            let mut tally = self.tally.lock().expect(UNPOISONED);
            let granted = self.filter.room.free(&tally).min(keys.len() as u64);
            tally.join(Tally { used_slots: granted, entries: granted, reach: 0 });
            granted
        };
        let change = dispatch!(self.filter.cpu, |isa| {
            let mut change =
                Tally { used_slots: granted.wrapping_neg(), entries: granted.wrapping_neg(), reach: 0 };
            for index in 0..granted as usize {
                let (key, slot) = self.hash_ahead(keys, index);
                let inserted = self.regions.locked(
                    slot,
                    &mut change,
                    #[inline(always)]
                    |window| window.insert(isa, Entry::of(window.geometry, key)),
                );
                if inserted.is_err() {
                    break;
                }
            }
            change
        });
        self.tally.lock().expect(UNPOISONED).join(change);
        change.entries.wrapping_add(granted) as usize
    }

    fn delete(&self, keys: &[u64], absent: &mut Vec<u64>) {
        let change = dispatch!(self.filter.cpu, |isa| {
            let mut change = Tally::default();
            for index in 0..keys.len() {
                let (key, slot) = self.hash_ahead(keys, index);
                let mut held = self.has_chain.then(|| self.chain.write().expect(UNPOISONED));
                let chain = held.as_mut().map_or(&mut [][..], |chain| chain.as_mut_slice());
                let found = self.regions.locked(
                    slot,
                    &mut change,
                    #[inline(always)]
                    |window| delete_longest(isa, window, chain, key),
                );
                if !found.expect(WHOLE_TABLE) {
                    absent.push(keys[index]);
                }
            }
            change
        });
        self.tally.lock().expect(UNPOISONED).join(change);
    }

    fn may_contain(&self, low: u64, high: u64) -> bool {
        let hasher = self.filter.hasher;
        if hasher.extra_partitions(low, high) >= MAX_PARTITIONS {
            return true;
        }
        // Held throughout, so that a delete is seen in all tables or in none.
        let held = self.has_chain.then(|| self.chain.read().expect(UNPOISONED));
        let chain = held.as_ref().map_or(&[][..], |chain| chain.as_slice());
        dispatch!(self.filter.cpu, |isa| {
            for probe in hasher.probes(low, high) {
                self.regions.prefetch(probe.first.position);
                let slot = self.regions.geometry.slot_at(probe.first.position);
                let found = self.regions.locked(
                    slot,
                    &mut Tally::default(),
                    #[inline(always)]
                    |window| window.view.view().probe(isa, window.geometry, window.first_slot, &probe),
                );
                if found.expect(WHOLE_TABLE) || chain.iter().any(|table| table.probe(isa, &probe)) {
                    return true;
                }
            }
            false
        })
    }
}

impl Drop for State<'_> {
    fn drop(&mut self) {
        self.take_back();
    }
}

impl<'a> Shared<'a> {
    pub fn new(filter: &'a mut Quotient, threads: usize) -> Self {
        // SAFETY: replaced by `lend` before any use.
        let regions = unsafe { Regions::new(&mut filter.main) };
        let mut state =
            State { filter, regions, chain: RwLock::default(), has_chain: false, tally: Mutex::default() };
        state.lend();
        Self { state: RwLock::new(state), threads }
    }

    pub fn insert_batch(&self, mut keys: &[u64]) -> Result<()> {
        while !keys.is_empty() {
            let mut done = self.state.read().expect(UNPOISONED).insert(&keys[..keys.len().min(CHUNK)]);
            if done == 0 {
                self.state.write().expect(UNPOISONED).exclusively(|filter| {
                    filter.make_room(self.threads)?;
                    filter.insert(keys[0])
                })?;
                done = 1;
            }
            keys = &keys[done..];
        }
        Ok(())
    }

    /// Deletes the keys, and returns those that were absent.
    pub fn delete_batch(&self, keys: &[u64]) -> Vec<u64> {
        let mut absent = Vec::new();
        keys.chunks(CHUNK).for_each(|keys| self.state.read().expect(UNPOISONED).delete(keys, &mut absent));
        absent
    }

    /// Sets `answers[i]` to whether a key may lie in `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        for (ranges, answers) in ranges.chunks(CHUNK).zip(answers.chunks_mut(CHUNK)) {
            let state = self.state.read().expect(UNPOISONED);
            ranges
                .iter()
                .zip(answers)
                .for_each(|(&[low, high], answer)| *answer = state.may_contain(low, high));
        }
    }
}

/// Deals `keys` out by position and runs `work` on each thread's share. A thread then keeps to its
/// own section of the table, and finds the locks that it takes in its own cache.
fn by_section<R: Send>(
    keys: &[u64],
    threads: usize,
    hasher: Hasher,
    work: impl Fn(&[u64]) -> R + Sync,
) -> Vec<R> {
    let threads = threads.min(keys.len() / CHUNK);
    if threads <= 1 {
        return vec![work(keys)];
    }
    let section_of = |key| hasher.part_of(key, threads);
    let dealt = fan_out(shares(keys, threads), |keys| {
        let mut hands: Vec<_> =
            (0..threads).map(|_| Vec::with_capacity(keys.len() / threads * 9 / 8)).collect();
        for &key in keys {
            hands[section_of(key)].push(key);
        }
        hands
    });
    let mine = |section: usize| dealt.iter().map(|hands| work(&hands[section])).collect::<Vec<_>>();
    fan_out(0..threads, mine).into_iter().flatten().collect()
}

impl Quotient {
    /// [`Quotient::insert_batch`] on one thread or several, by rewriting the table where that is
    /// faster. After an error other than [`crate::filter::Error::Full`] the filter must be dropped.
    pub fn insert_parallel(&mut self, mut keys: &[u64], threads: usize) -> Result<()> {
        while !keys.is_empty() {
            self.make_room(threads)?;
            // A round ends where the table may be full, so the same keys precede each expansion
            // whatever the threads' pace.
            let round;
            (round, keys) = keys.split_at(keys.len().min(self.free_slots() as usize));
            if self.pays_to_rewrite(round.len()) {
                self.bulk_insert(round, threads)?;
            } else if threads <= 1 || round.len() < 2 * CHUNK {
                self.insert_batch(round)?;
            } else {
                let hasher = self.hasher;
                let shared = Shared::new(self, threads);
                round
                    .chunks(ROUND)
                    .flat_map(|keys| by_section(keys, threads, hasher, |keys| shared.insert_batch(keys)))
                    .collect::<Result<()>>()?;
            }
        }
        Ok(())
    }

    /// [`Quotient::delete_batch`] on several threads, unless they would only wait for the chain's lock.
    pub fn delete_parallel(&mut self, keys: &[u64], threads: usize) -> Vec<u64> {
        if threads <= 1 || !self.chain.is_empty() {
            return self.delete_batch(keys);
        }
        let hasher = self.hasher;
        let shared = Shared::new(self, threads);
        keys.chunks(ROUND)
            .flat_map(|round| by_section(round, threads, hasher, |keys| shared.delete_batch(keys)))
            .flatten()
            .collect()
    }
}
