//! The fast succinct trie of SuRF (Zhang et al., SIGMOD 2018), over keys of eight bytes.
//!
//! A key is kept down to the first byte that tells it from all others, and then a suffix of some
//! bits. Nodes are numbered level by level. The upper levels are LOUDS-Dense, with two bitmaps of
//! 256 bits per node. The rest are LOUDS-Sparse, with a byte and two bits per branch.

use super::succinct::{Cuts, Packed, Ranked, next_one, set, zeros};
use crate::cpu::prefetch;

const LEVELS: usize = 8;
/// The sparse levels are at least so many times as large as the dense ones.
const SPARSE_PER_DENSE: usize = 16;
/// A sparse branch's label, its two bits and their indexes.
const SPARSE_BITS: f64 = 10.2;
const DENSE_BITS: f64 = 2.25 * 256.0;

pub struct Trie {
    dense_levels: usize,
    dense_labels: Ranked,
    dense_parents: Ranked,
    /// The dense nodes, and the children and leaves that their branches have.
    dense_counts: [usize; 3],
    labels: Vec<u8>,
    parents: Ranked,
    nodes: Cuts,
    /// For each level, the number of its first leaf, and its leaves' suffixes.
    suffixes: Vec<(usize, Packed)>,
}

/// Where a search has ended.
pub struct Leaf {
    /// The key's first bytes, padded with zeros.
    pub path: u64,
    pub path_bits: u32,
    pub suffix: u64,
}

/// How many nodes, branches and leaves a level has.
#[derive(Clone, Copy, Default)]
pub struct Level {
    pub nodes: usize,
    pub branches: usize,
    pub leaves: usize,
}

/// How many levels are dense.
fn dense_levels(levels: &[Level]) -> usize {
    let pays = |&count: &usize| {
        let (dense, sparse) = levels.split_at(count);
        SPARSE_PER_DENSE * 512 * dense.iter().map(|level| level.nodes).sum::<usize>()
            < 10 * sparse.iter().map(|level| level.branches).sum::<usize>()
    };
    // A level that is smaller as bitmaps is dense in any case.
    let smaller = levels.iter().take_while(|level| level.branches > 57 * level.nodes).count();
    (0..=levels.len()).take_while(pays).last().unwrap_or(0).max(smaller)
}

/// About the size of a trie of these levels, without suffixes.
pub fn structure_bits(levels: &[Level]) -> f64 {
    let (dense, sparse) = levels.split_at(dense_levels(levels));
    dense.iter().map(|level| level.nodes as f64 * DENSE_BITS).sum::<f64>()
        + sparse.iter().map(|level| level.branches as f64 * SPARSE_BITS).sum::<f64>()
}

/// Each key, with the bytes that it shares with the one before and the level of its leaf.
fn placed(keys: &[u64]) -> impl Iterator<Item = (u64, Option<usize>, usize)> {
    let shared = |index: usize| Some(((keys.get(index)? ^ keys[index - 1]).leading_zeros() / 8) as usize);
    (0..keys.len()).map(move |index| {
        let before = (index > 0).then(|| shared(index)).flatten();
        (keys[index], before, before.max(shared(index + 1)).unwrap_or(0))
    })
}

#[inline(always)]
fn label(key: u64, level: usize) -> usize {
    (key >> (56 - 8 * level)) as usize & 255
}

impl Trie {
    /// Builds on distinct, ascending keys. `suffix` gives a key's suffix after so many bits, and
    /// `suffix_bits` its width.
    #[inline(always)]
    pub fn new(keys: &[u64], suffix_bits: impl Fn(u32) -> u32, suffix: impl Fn(u64, u32) -> u64) -> Self {
        let mut levels = [Level::default(); LEVELS];
        for (_, before, last) in placed(keys) {
            for (number, level) in levels.iter_mut().enumerate().take(last + 1).skip(before.unwrap_or(0)) {
                level.nodes += usize::from(before != Some(number));
                level.branches += 1;
            }
            levels[last].leaves += 1;
        }
        let dense_levels = dense_levels(&levels);
        let (dense, sparse) = levels.split_at(dense_levels);
        let sum = |levels: &[Level], field: fn(&Level) -> usize| levels.iter().map(field).sum::<usize>();
        let dense_nodes = sum(dense, |level| level.nodes);
        let branches = sum(sparse, |level| level.branches);
        let dense_leaves = sum(dense, |level| level.leaves);

        // For each level, the dense node or the sparse branch that comes next.
        let mut next: [usize; LEVELS] = std::array::from_fn(|level| match level.checked_sub(dense_levels) {
            None => sum(&dense[..level], |level| level.nodes),
            Some(level) => sum(&sparse[..level], |level| level.branches),
        });
        let mut suffixes: Vec<_> = (0..LEVELS)
            .map(|level| {
                let width = suffix_bits(8 * (level as u32 + 1)) as usize;
                (
                    sum(&levels[..level], |level| level.leaves),
                    Packed::with_capacity(width as u32, levels[level].leaves),
                )
            })
            .collect();
        let [mut dense_labels, mut dense_parents] = [(); 2].map(|()| zeros(256 * dense_nodes));
        let mut labels = vec![0; branches];
        let mut parents = zeros(branches);
        let mut starts = zeros(branches + 1);
        for (key, before, last) in placed(keys) {
            for (level, next) in next.iter_mut().enumerate().take(last + 1).skip(before.unwrap_or(0)) {
                let is_first = before != Some(level);
                if level < dense_levels {
                    *next += usize::from(is_first);
                    set(&mut dense_labels, 256 * (*next - 1) + label(key, level), true);
                    set(&mut dense_parents, 256 * (*next - 1) + label(key, level), level < last);
                } else {
                    labels[*next] = label(key, level) as u8;
                    set(&mut parents, *next, level < last);
                    set(&mut starts, *next, is_first);
                    *next += 1;
                }
            }
            suffixes[last].1.push(suffix(key, 8 * (last as u32 + 1)));
        }
        set(&mut starts, branches, true);
        Self {
            dense_levels,
            dense_labels: Ranked::new(dense_labels),
            dense_parents: Ranked::new(dense_parents),
            dense_counts: [dense_nodes, sum(dense, |level| level.branches) - dense_leaves, dense_leaves],
            labels,
            parents: Ranked::new(parents),
            nodes: Cuts::new(starts),
            suffixes,
        }
    }

    /// A node's first branch whose label is `least` or more: its label, its position, and whether
    /// a later one has a label below `limit`.
    #[inline(always)]
    fn branch(&self, level: usize, node: usize, least: usize, limit: usize) -> Option<(usize, usize, bool)> {
        if level < self.dense_levels {
            let words = &self.dense_labels.words()[4 * node..4 * node + 4];
            let found = Some(next_one(words, least)).filter(|&label| label < 256)?;
            return Some((
                found,
                256 * node + found,
                found + 1 < limit && next_one(words, found + 1) < limit,
            ));
        }
        let span = self.nodes.piece(node - self.dense_counts[0]);
        let labels = &self.labels[span.clone()];
        self.prefetch_leaves(level, span.start);
        let index = labels.partition_point(|&label| usize::from(label) < least);
        let has_later = labels.get(index + 1).is_some_and(|&label| usize::from(label) < limit);
        Some((usize::from(*labels.get(index)?), span.start + index, has_later))
    }

    /// Asks for the suffixes of the sparse node at `position`, so that they arrive with its labels.
    #[inline(always)]
    fn prefetch_leaves(&self, level: usize, position: usize) {
        let (first, suffixes) = &self.suffixes[level];
        let leaf =
            (self.dense_counts[2] + position - self.parents.ones_before(position)).wrapping_sub(*first);
        prefetch(suffixes.words.as_ptr().wrapping_add(leaf.wrapping_mul(suffixes.width as usize) / 64));
    }

    /// The child under a branch, or else the number of its leaf.
    #[inline(always)]
    fn follow(&self, level: usize, position: usize) -> Result<usize, usize> {
        let [_, dense_children, dense_leaves] = self.dense_counts;
        if level < self.dense_levels {
            let parents = self.dense_parents.ones_before(position);
            let leaf = || self.dense_labels.ones_before(position) - parents;
            return if self.dense_parents.get(position) { Ok(parents + 1) } else { Err(leaf()) };
        }
        let parents = self.parents.ones_before(position);
        if self.parents.get(position) {
            Ok(dense_children + parents + 1)
        } else {
            Err(dense_leaves + position - parents)
        }
    }

    /// Whether a branch lies strictly between the paths of `low` and `high`, or `accept` takes the
    /// leaf at the end of either.
    #[inline(always)]
    pub fn search(&self, low: u64, high: u64, mut accept: impl FnMut(Leaf) -> bool) -> bool {
        let parting = ((low ^ high).leading_zeros() / 8) as usize;
        // The low end's path from the root, and then the high end's from where they part.
        let mut level = 0;
        let mut node = 0;
        let mut on_high = false;
        let mut fork = None;
        loop {
            let end = if on_high { high } else { low };
            let own = label(end, level);
            let (least, limit) = match (level.cmp(&parting), on_high) {
                (std::cmp::Ordering::Less, _) | (std::cmp::Ordering::Equal, true) => (own, own),
                (std::cmp::Ordering::Equal, false) => (own, label(high, level)),
                (_, false) => (own, 256),
                (_, true) => (0, own),
            };
            if level == parting && !on_high {
                fork = Some(node);
            }
            match self.branch(level, node, least, limit) {
                Some((found, _, has_later)) if found < limit && (found != own || has_later) => return true,
                Some((found, position, _)) if found == own => match self.follow(level, position) {
                    Ok(child) => {
                        (level, node) = (level + 1, child);
                        continue;
                    }
                    Err(leaf) => {
                        let ((first, suffixes), path_bits) = (&self.suffixes[level], 8 * (level as u32 + 1));
                        let path = end >> (64 - path_bits) << (64 - path_bits);
                        if accept(Leaf { path, path_bits, suffix: suffixes.get(leaf - first) }) {
                            return true;
                        }
                    }
                },
                _ => {}
            }
            let Some(fork) = fork.take() else { return false };
            (level, node, on_high) = (parting, fork, true);
        }
    }

    pub fn size_bytes(&self) -> u64 {
        let suffixes = self.suffixes.iter().map(|(_, suffixes)| suffixes.size_bytes() as usize);
        [&self.dense_labels, &self.dense_parents, &self.parents].map(Ranked::size_bytes).iter().sum::<u64>()
            + self.nodes.size_bytes
            + (self.labels.len() + suffixes.sum::<usize>()) as u64
    }
}

/// The `width` bits of `key` after its first `skipped`.
#[inline(always)]
pub fn bits_after(key: u64, skipped: u32, width: u32) -> u64 {
    key.unbounded_shl(skipped).unbounded_shr(64 - width)
}

impl Leaf {
    /// The least and the greatest key that it stands for, if its suffix is the key's next `width` bits.
    #[inline(always)]
    pub fn span(&self, width: u32) -> [u64; 2] {
        let first = self.path | self.suffix << ((64 - self.path_bits - width) % 64);
        [first, first | u64::MAX.unbounded_shr(self.path_bits + width)]
    }
}
