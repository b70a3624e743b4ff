//! The outline: an order-preserving summary of the keys, which filters ranges of any length.
//!
//! Each key is kept as a *cell*, the set of all keys that start with its first so many bits. Cells
//! lie in *pages* of some hundreds, in Elias-Fano form, and a page's cells are as fine as the budget
//! allows. A range is empty if it meets no cell. On evenly spread keys and queries that errs about
//! once in `2^(b − 2.7)` at `b` bits per key. On a range very near a key it always errs.
//!
//! A page covers the keys from its *fence* to the next page's, and its cells count only there.
//! Cells nest, so a delete takes the finest that holds its key. A cell that would lie across a new
//! fence, or that has very many copies, is kept apart from the pages, as a *loose* cell.

mod cell;
mod elias_fano;
mod group;
mod guide;
mod ledger;
mod loose;
mod narrow;
mod paging;
mod query;
mod stored;
#[cfg(test)]
mod tests;
mod update;
mod wide;
mod wide_frame;

use std::sync::OnceLock;

use self::cell::Cell;
use self::group::Group;
use self::guide::Guide;
use self::ledger::Ledger;
use self::loose::Loose;
pub use self::narrow::Narrow;
pub use self::wide::Wide;
use super::error::Result;
use super::memory::Buffer;
use crate::cpu::Cpu;

pub struct Outline<C: Cell> {
    cpu: Cpu,
    /// The first fence of each group.
    fences: Vec<C>,
    groups: Vec<Group<C>>,
    /// The groups that are packed.
    arena: Buffer<u64>,
    loose: Loose<C>,
    ledger: Ledger,
    /// Cells that wait beside their pages, which the ledger does not know yet.
    waiting: u64,
    /// Nothing has changed since the groups were packed.
    is_packed: bool,
    /// For the groups as they were last packed.
    guide: OnceLock<Guide>,
}

impl<C: Cell> Outline<C> {
    pub fn empty(bits_per_key: f64) -> Result<Self> {
        Ok(Self {
            cpu: Cpu::current(),
            fences: Vec::new(),
            groups: Vec::new(),
            arena: Buffer::zeroed(0)?,
            loose: Loose::default(),
            ledger: Ledger::new(bits_per_key),
            waiting: 0,
            is_packed: true,
            guide: OnceLock::new(),
        })
    }

    /// Keys held, duplicates included.
    pub fn len(&self) -> u64 {
        self.ledger.cells + self.waiting
    }

    /// The size once it is packed, which a file does not exceed.
    pub fn size_bytes(&self) -> u64 {
        self.ledger.bytes() + self.waiting * size_of::<C>() as u64
    }

    /// A copy in anonymous memory.
    pub fn try_clone(&self) -> Result<Self> {
        let (fences, groups, loose) = (self.fences.clone(), self.groups.clone(), self.loose.clone());
        Ok(Self {
            fences,
            groups,
            loose,
            guide: OnceLock::new(),
            arena: self.arena.resized(self.arena.len())?,
            ..*self
        })
    }

    /// See [`Buffer::settle`].
    pub fn settle(&mut self) -> Result<()> {
        self.arena.settle()
    }
}
