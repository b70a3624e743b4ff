//! The Memento range filter (Eslami and Dayan, SIGMOD 2024).
//!
//! A key is split into a prefix and its low bits, the memento. The prefix is hashed to a slot and
//! a fingerprint of a quotient filter table, and the memento is stored beside the fingerprint. With
//! `w`-bit slots at load `α` the filter takes `(w + 2.14) / α` bits per key, and errs on an empty
//! range of length `L` with probability at most `α·L / 2^w`. A query waits for memory once: the
//! lines of metadata and of slots that it needs are fetched side by side.
//!
//! Departures from the paper, each explained in `docs/design.md`: rotated mementos, memento
//! headroom, slots counted before they are sized, order-preserving addresses, and growth with a
//! known end.

mod census;
mod fluid_fingerprint;
mod geometry;
mod growth;
mod hash;
mod loading;
mod merge;
mod params;
mod part;
pub mod query;
mod table;
#[cfg(test)]
mod tests;
mod threads;
mod update;

pub use self::geometry::{Geometry, UNSTRETCHED};
use self::hash::Hasher;
pub use self::loading::bulk_load::{PASSES, Progress};
pub use self::params::{FILTER_OVERHEAD, Schedule, TABLE_OVERHEAD, table_bytes};
pub use self::table::{Table, Tally};
pub use self::threads::Shared;
use super::error::{Error, Result};
use super::options::{HIGHEST_LOAD, Options};
use crate::cpu::Cpu;

/// What the main table may hold before the filter refuses or grows.
#[derive(Clone, Copy, Default)]
struct Room {
    slots: u64,
    keys: u64,
    /// Slots that may be in use once there are more keys than slots. Boxes are then long, and so
    /// would the clusters be at a high load.
    crowded_slots: u64,
}

impl Room {
    /// Keys that fit beside `held`, at a slot each.
    #[inline(always)]
    fn free(self, held: &Tally) -> u64 {
        let slots =
            self.slots.saturating_sub(held.entries).max(self.crowded_slots.saturating_sub(held.used_slots));
        slots.min(self.keys.saturating_sub(held.entries))
    }
}

pub struct Quotient {
    cpu: Cpu,
    hasher: Hasher,
    /// Takes all inserts.
    main: Table,
    /// Secondary tables, with the entries that have outlived their fingerprints.
    chain: Vec<Table>,
    room: Room,
    options: Options,
    schedule: Schedule,
    expansions: u32,
}

impl Quotient {
    fn assemble(options: Options, schedule: Schedule, main: Table) -> Self {
        let mut filter = Self {
            cpu: Cpu::current(),
            hasher: Hasher::new(options.seed, !options.paper, &main.geometry),
            room: Room::default(),
            main,
            chain: Vec::new(),
            options,
            schedule,
            expansions: 0,
        };
        filter.measure_room();
        filter
    }

    /// A filter from stored parts, the main table first. It is safe to query whatever the tables
    /// hold; before anything else it must pass [`super::Part::check`].
    pub fn from_parts(
        options: Options,
        schedule: Schedule,
        expansions: u32,
        tables: Vec<Table>,
    ) -> Result<Self> {
        let mut tables = tables.into_iter();
        let main = tables.next().ok_or_else(|| Error::Corrupt("there is no table".into()))?;
        let mut filter =
            Self { chain: tables.collect(), expansions, ..Self::assemble(options, schedule, main) };
        let geometry = filter.main.geometry;
        let agrees = |table: &Table| {
            let Geometry { shift, fingerprint_bits, stretch, .. } = table.geometry;
            table.geometry == Geometry { shift, fingerprint_bits, stretch, ..geometry }
                && table.tally.entries < 1 << 48
        };
        let consistent = (0.01..=HIGHEST_LOAD).contains(&options.max_load)
            && (options.expandable || filter.chain.is_empty() && schedule.shift == geometry::MAX_SHIFT)
            && schedule.fingerprint_bits > u32::from(options.expandable)
            && schedule.fingerprint_bits <= geometry::MAX_SLOT_BITS
            && filter.sizes().any(|size| size == geometry)
            && geometry.fluid == options.expandable
            && filter.tables().all(agrees);
        if consistent {
            filter.measure_room();
            Ok(filter)
        } else {
            Err(Error::Corrupt("the parameters contradict each other".into()))
        }
    }

    /// A copy in anonymous memory.
    pub fn try_clone(&self) -> Result<Self> {
        let copy = |table: &Table| table.copy(table.block_count());
        Ok(Self {
            main: copy(&self.main)?,
            chain: self.chain.iter().map(copy).collect::<Result<_>>()?,
            ..*self
        })
    }

    /// Drops emptied secondary tables and unused tail blocks.
    pub fn tidy(&mut self) {
        self.chain.retain(|table| table.tally.entries > 0);
        self.main.trim_tail();
    }

    /// The main table, then the chain.
    #[inline(always)]
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        std::iter::once(&self.main).chain(&self.chain)
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn geometry(&self) -> &Geometry {
        &self.main.geometry
    }

    pub fn expansions(&self) -> u32 {
        self.expansions
    }

    pub fn load_factor(&self) -> f64 {
        self.main.tally.used_slots as f64 / self.main.geometry.slots() as f64
    }

    /// Slots that can still be filled before the filter refuses or grows.
    pub fn free_slots(&self) -> u64 {
        self.room.free(&self.main.tally)
    }
}
