//! Inserts and deletes, singly and in prefetched batches. Duplicates count.

use super::hash::Hashed;
use super::query::single::LOOKAHEAD;
use super::table::layout::blocks::Overflow;
use super::table::update::window::{Match, Window};
use super::table::{Entry, Table};
use super::{Quotient, Room};
use crate::cpu::{Isa, dispatch, dispatch_wide};
use crate::filter::error::{Error, Result};

impl Quotient {
    /// Adds `key`, growing an expandable filter first if it is full. A full fixed filter refuses.
    pub fn insert(&mut self, key: u64) -> Result<()> {
        dispatch!(self.cpu, |isa| {
            let key = self.hasher.hash(key);
            self.prefetch(key);
            self.insert_hashed(isa, key)
        })
    }

    /// Adds the keys in order. After an error, those before the failing one are in.
    pub fn insert_batch(&mut self, keys: &[u64]) -> Result<()> {
        dispatch!(self.cpu, |isa| {
            for index in 0..keys.len() {
                let key = self.hash_ahead(keys, index);
                self.insert_hashed(isa, key)?;
            }
            Ok(())
        })
    }

    #[inline(always)]
    pub fn insert_hashed(&mut self, isa: impl Isa, key: Hashed) -> Result<()> {
        if self.main.tally.entries >= self.room.slots.min(self.room.keys) && self.free_slots() == 0 {
            self.make_room(1)?;
        }
        self.main.insert(isa, Entry::of(&self.main.geometry, key))
    }

    /// Adds keys that were accepted before, so that even a full fixed filter takes them.
    pub fn insert_accepted(&mut self, keys: &[u64], threads: usize) -> Result<()> {
        if !self.options.expandable {
            self.room = Room { slots: u64::MAX, keys: u64::MAX, crowded_slots: u64::MAX };
        }
        let outcome = self.insert_parallel(keys, threads);
        self.measure_room();
        outcome
    }

    /// Expands, on `threads` threads, until a slot is free.
    #[cold]
    pub fn make_room(&mut self, threads: usize) -> Result<()> {
        while self.free_slots() == 0 {
            if !self.options.expandable {
                return Err(self.full(self.main.tally.used_slots));
            }
            self.expand(threads)?;
        }
        Ok(())
    }

    pub fn full(&self, used: u64) -> Error {
        Error::Full { used, slots: self.main.geometry.slots() as u64 }
    }

    /// Removes one copy of `key`, or returns false if it is certainly absent. Deleting a key that
    /// was never inserted can remove another.
    pub fn delete(&mut self, key: u64) -> bool {
        dispatch_wide!(self.cpu, |isa| {
            let key = self.hasher.hash(key);
            self.prefetch(key);
            self.delete_hashed(isa, key)
        })
    }

    /// Deletes the keys in order, and returns those that were absent.
    pub fn delete_batch(&mut self, keys: &[u64]) -> Vec<u64> {
        dispatch_wide!(self.cpu, |isa| {
            let mut absent = Vec::new();
            for index in 0..keys.len() {
                let key = self.hash_ahead(keys, index);
                if !self.delete_hashed(isa, key) {
                    absent.push(keys[index]);
                }
            }
            absent
        })
    }

    #[inline(always)]
    fn delete_hashed(&mut self, isa: impl Isa, key: Hashed) -> bool {
        delete_longest(isa, &mut self.main.window(), &mut self.chain, key).expect(WHOLE_TABLE)
    }

    #[inline(always)]
    fn prefetch(&self, key: Hashed) {
        self.main.prefetch_cluster(key.position);
    }

    /// Hashes `keys[index]`, and prefetches for a key further on.
    #[inline(always)]
    pub fn hash_ahead(&self, keys: &[u64], index: usize) -> Hashed {
        if let Some(&ahead) = keys.get(index + LOOKAHEAD) {
            self.prefetch(self.hasher.hash(ahead));
        }
        self.hasher.hash(keys[index])
    }
}

/// Why a lookup or a removal cannot overflow a table that has passed its check.
pub const WHOLE_TABLE: &str = "every cluster ends inside its table";

/// The longest match for `key` in any table, with its place in the chain if it is there.
#[inline(always)]
pub fn longest_match(
    isa: impl Isa,
    main: &Window,
    chain: &mut [Table],
    key: Hashed,
) -> Result<Option<(Match, Option<usize>)>, Overflow> {
    let mut best = main.longest_match(isa, key)?.map(|found| (found, None));
    for (link, table) in chain.iter_mut().enumerate() {
        let least_reach = table.geometry.reach(1) << table.geometry.signature_shift();
        if best.is_none_or(|(best, _)| least_reach < best.reach)
            && let Some(found) = table.window().longest_match(isa, key)?
            && best.is_none_or(|(best, _)| found.reach < best.reach)
        {
            best = Some((found, Some(link)));
        }
    }
    Ok(best)
}

#[inline(always)]
pub fn delete_longest(
    isa: impl Isa,
    main: &mut Window,
    chain: &mut [Table],
    key: Hashed,
) -> Result<bool, Overflow> {
    match longest_match(isa, main, chain, key)? {
        None => return Ok(false),
        Some((found, None)) => main.remove(isa, found)?,
        Some((found, Some(link))) => chain[link].window().remove(isa, found)?,
    }
    Ok(true)
}
