//! Keeping an outline within its budget.
//!
//! What the pages' headers leave of the budget is a *level* of bits for each stem. A stem can only
//! be halved, so a page lands up to a bit above or below that level, and the surplus of some pays
//! for the others.

use super::page::stem::{Room, Stem};

/// A page's fence and end in its group's directory.
pub const DIRECTORY_BITS: u64 = 96;
/// What a file takes beside the outline's own numbers, at most.
const FIXED_BYTES: u64 = 192;
/// An outline whose fixed bytes are more than this share of its budget may exceed it by them.
const TINY: f64 = 0.04;
/// With fewer bits, the stems of a page are all one.
const LEAST_LEVEL: f64 = 1.5;

#[derive(Clone, Copy)]
pub struct Budget {
    pub bits_per_key: f64,
    /// In pages, and loose.
    pub stems: u64,
    pub pages: u64,
    /// Of all pages.
    pub words: u64,
    pub loose_bytes: u64,
    /// Of the groups' entries in the manifest, when they were last packed.
    pub index_bytes: u64,
}

/// Deals the bits out to some pages that are about to be written.
pub struct Allowance {
    level: f64,
    /// Bits that would be left if each of these pages took the level.
    surplus: f64,
    stems: f64,
}

impl Budget {
    pub fn new(bits_per_key: f64) -> Self {
        Self { bits_per_key, stems: 0, pages: 0, words: 0, loose_bytes: 0, index_bytes: 0 }
    }

    /// With the checksums of a file.
    pub fn bytes(&self) -> u64 {
        let arena = 8 * self.words + self.pages * DIRECTORY_BITS / 8;
        FIXED_BYTES + self.loose_bytes + self.index_bytes + arena + arena / 8000
    }

    /// Bits of the budget that are unspent.
    pub fn surplus(&self) -> f64 {
        let budget = self.bits_per_key * self.stems as f64;
        let excused = if 8.0 * FIXED_BYTES as f64 > TINY * budget { 2 * FIXED_BYTES } else { 0 };
        budget - 8.0 * (self.bytes() as f64 - excused as f64)
    }

    pub fn level<C: Stem>(&self) -> f64 {
        let headers = Self { words: self.pages * C::HEADER_BITS / 64, ..*self };
        (headers.surplus() / self.stems.max(1) as f64).max(LEAST_LEVEL)
    }

    /// Books `pages` new pages with `stems` stems, but not yet their words.
    pub fn book<C: Stem>(&mut self, pages: usize, stems: usize) -> Allowance {
        (self.pages, self.stems) = (self.pages + pages as u64, self.stems + stems as u64);
        let level = self.level::<C>();
        let surplus = self.surplus() - level * stems as f64 - (pages as u64 * C::HEADER_BITS) as f64;
        Allowance { level, surplus, stems: self.stems as f64 }
    }
}

impl Allowance {
    /// The room for a page of `count` stems that had `depth`.
    pub fn room(&self, count: usize, depth: Option<u32>) -> Room {
        let count = count as f64;
        let to_deepen =
            count * self.level + self.surplus.clamp(-count, count.max(self.surplus * count / self.stems));
        Room { depth, to_keep: to_deepen.max(count * (self.level + 1.0)), to_deepen }
    }

    pub fn pay<C: Stem>(&mut self, count: usize, words: usize) {
        self.surplus += count as f64 * self.level + C::HEADER_BITS as f64 - 64.0 * words as f64;
    }
}
