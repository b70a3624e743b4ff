//! The outline: an order-preserving summary of the keys, which filters ranges of any length.
//!
//! Each key is kept as a *stem*, the set of all keys that start with its first so many bits. Stems
//! lie in *pages* of some hundreds, in Elias-Fano form, and a page's stems are as fine as the budget
//! allows. A range is empty if it meets no stem. On evenly spread keys and queries that errs about
//! once in `2^(b − 2.7)` at `b` bits per key. On a range very near a key it always errs.
//!
//! A page covers the keys from its *fence* to the next page's, and its stems count only there.
//! Stems nest, so a delete takes the finest that holds its key. A stem that would lie across a new
//! fence, or that has very many copies, is kept apart from the pages, as a *loose* stem.

mod budget;
mod directory;
mod group;
mod loose;
pub mod page;
mod part;
mod query;
#[cfg(test)]
mod tests;
mod update;

use std::sync::OnceLock;

use self::budget::Budget;
use self::directory::Directory;
use self::group::Group;
use self::loose::Loose;
pub use self::page::narrow::Narrow;
use self::page::stem::Stem;
pub use self::page::wide::Wide;
use super::error::Result;
use super::support::memory::Buffer;
use crate::cpu::Cpu;

pub struct Outline<C: Stem> {
    cpu: Cpu,
    /// The first fence of each group.
    fences: Vec<C>,
    groups: Vec<Group<C>>,
    /// The groups that are packed.
    arena: Buffer<u64>,
    loose: Loose<C>,
    budget: Budget,
    /// Stems that wait beside their pages, which the budget does not know yet.
    waiting: u64,
    /// Nothing has changed since the groups were packed.
    is_packed: bool,
    /// For the groups as they were last packed.
    directory: OnceLock<Directory>,
}

impl<C: Stem> Outline<C> {
    pub fn empty(bits_per_key: f64) -> Result<Self> {
        Ok(Self {
            cpu: Cpu::current(),
            fences: Vec::new(),
            groups: Vec::new(),
            arena: Buffer::zeroed(0)?,
            loose: Loose::default(),
            budget: Budget::new(bits_per_key),
            waiting: 0,
            is_packed: true,
            directory: OnceLock::new(),
        })
    }

    /// A copy in anonymous memory.
    pub fn try_clone(&self) -> Result<Self> {
        let (fences, groups, loose) = (self.fences.clone(), self.groups.clone(), self.loose.clone());
        Ok(Self {
            fences,
            groups,
            loose,
            directory: OnceLock::new(),
            arena: self.arena.resized(self.arena.len())?,
            ..*self
        })
    }
}
