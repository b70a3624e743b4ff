//! REncoder (Wang et al., ICDE 2023): Rosetta's segment tree, encoded locally in one bit array.
//!
//! Four levels of the tree under a prefix make a bitmap tree of 32 bits, which is ORed into the
//! array at three hashed places, so one lookup serves four levels. Levels are stored from the
//! bottom up until about half of the bits are set.

use anyhow::Result;

use super::{Budget, MAX_PROBES, RangeFilter, hash, reduce, with_later};
use crate::cpu::prefetch;

const HASHES: u32 = 3;
const TREE_LEVELS: u32 = 4;
const BEST_LOAD: f64 = 0.5;

pub struct Rencoder {
    bytes: Vec<u8>,
    /// Prefixes that lack fewer low bits than this are stored.
    levels: u32,
    seed: u64,
}

/// The bit in its bitmap tree of the node that holds `key` at `level`.
#[inline(always)]
fn node(key: u64, level: u32) -> u32 {
    let depth = TREE_LEVELS - level % TREE_LEVELS;
    1 << (1 << depth | key >> level & ((1 << depth) - 1))
}

/// Names the bitmap tree that has that node.
#[inline(always)]
fn tree(key: u64, level: u32) -> (u64, u32) {
    (key.unbounded_shr((level / TREE_LEVELS + 1) * TREE_LEVELS), level / TREE_LEVELS)
}

impl Rencoder {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Self {
        let bytes = vec![0; ((budget.bits_per_key * keys.len() as f64 / 8.0) as usize).max(8)];
        let (mut filter, mut load) = (Self { bytes, levels: 0, seed: budget.seed }, 0.0);
        loop {
            filter.add_level(keys, filter.levels);
            filter.levels += 1;
            let ones: usize = filter.bytes.iter().map(|byte| byte.count_ones() as usize).sum();
            let before = std::mem::replace(&mut load, ones as f64 / (8 * filter.bytes.len()) as f64);
            let next = 1.0 - (1.0 - load) * (1.0 - load) / (1.0 - before);
            if filter.levels == u64::BITS || next - BEST_LOAD >= BEST_LOAD - load {
                return filter;
            }
        }
    }

    /// The bits at which the copies of a bitmap tree start. At multiples of four, the false positive
    /// rate is that of the authors' program.
    #[inline(always)]
    fn places(&self, (prefix, height): (u64, u32)) -> [usize; HASHES as usize] {
        let mut state = hash(prefix, self.seed.wrapping_add(height.into())) | 1;
        std::array::from_fn(|_| {
            state = state.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            4 * reduce(state, 2 * (self.bytes.len() as u64 - 7)) as usize
        })
    }

    #[inline(always)]
    fn add_level(&mut self, keys: &[u64], level: u32) {
        for (key, later) in with_later(keys.iter().copied(), 12) {
            for at in self.places(tree(later, level)) {
                prefetch(self.bytes.as_ptr().wrapping_add(at / 8));
            }
            self.add(key, level, node(key, level));
        }
    }

    #[inline(always)]
    fn add(&mut self, key: u64, level: u32, nodes: u32) {
        for at in self.places(tree(key, level)) {
            let word = self.word(at) | u64::from(nodes) << (at % 8);
            self.bytes[at / 8..][..8].copy_from_slice(&word.to_le_bytes());
        }
    }

    #[inline(always)]
    fn word(&self, at: usize) -> u64 {
        bytemuck::pod_read_unaligned(&self.bytes[at / 8..][..8])
    }
}

/// One query's walk, which remembers the last bitmap tree of each height.
struct Walk<'a> {
    filter: &'a Rencoder,
    seen: [Option<(u64, u32)>; (u64::BITS / TREE_LEVELS) as usize],
}

impl Walk<'_> {
    #[inline(always)]
    fn holds(&mut self, key: u64, level: u32) -> bool {
        let (name, filter) = (tree(key, level), self.filter);
        let seen = &mut self.seen[name.1 as usize];
        let fetch = || {
            (
                name.0,
                filter
                    .places(name)
                    .iter()
                    .fold(u32::MAX, |nodes, &at| nodes & (filter.word(at) >> (at % 8)) as u32),
            )
        };
        let (_, nodes) = *seen.insert(seen.filter(|&(prefix, _)| prefix == name.0).unwrap_or_else(fetch));
        nodes & node(key, level) != 0
    }
}

impl RangeFilter for Rencoder {
    /// Looks, depth first, for a path of set nodes from the top level down to a key in the range.
    #[inline(always)]
    fn may_contain(&self, mut low: u64, high: u64) -> bool {
        let top = self.levels - 1;
        let (mut walk, mut level) = (Walk { filter: self, seen: [None; _] }, top);
        for _ in 0..MAX_PROBES {
            if walk.holds(low, level) {
                let Some(below) = level.checked_sub(1) else { return true };
                level = below;
            } else if low >> level < high >> level {
                low = ((low >> level) + 1) << level;
                level = low.trailing_zeros().min(top);
            } else {
                return false;
            }
        }
        true
    }

    fn size_bytes(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn insert_each(&mut self, keys: &[u64]) -> Result<()> {
        for &key in keys {
            for first in (0..self.levels).step_by(TREE_LEVELS as usize) {
                let levels = first..self.levels.min(first + TREE_LEVELS);
                self.add(key, first, levels.fold(0, |nodes, level| nodes | node(key, level)));
            }
        }
        Ok(())
    }
}
