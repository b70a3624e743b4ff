//! SuRF (Zhang et al., SIGMOD 2018): a succinct trie of the keys' shortest unique prefixes.
//!
//! As in the Memento paper's scripts, the trie is reckoned at 10 bits per key and the rest of the
//! budget goes to suffixes: the key's next bits for ranges, and a hash for point queries. A query
//! that shares a key's stored bits is always a false positive, so it is not robust.

use super::trie::{Trie, bits_after};
use super::{Budget, RangeFilter, distinct, hash};

const TRIE_BITS: f64 = 10.0;

pub struct Surf {
    trie: Trie,
    suffixes: Suffixes,
}

#[derive(Clone, Copy)]
struct Suffixes {
    bits: u32,
    hash_seed: Option<u64>,
}

impl Suffixes {
    #[inline(always)]
    fn width(self, path_bits: u32) -> u32 {
        // A hash has 64 bits, however few of the key's are left.
        self.bits.min(if self.hash_seed.is_some() { 64 } else { 64 - path_bits })
    }

    #[inline(always)]
    fn of(self, key: u64, path_bits: u32) -> u64 {
        match self.hash_seed {
            Some(seed) => bits_after(hash(key, seed), 0, self.width(path_bits)),
            None => bits_after(key, path_bits, self.width(path_bits)),
        }
    }
}

impl Surf {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Self {
        let suffixes = Suffixes {
            bits: (budget.bits_per_key - TRIE_BITS) as u32,
            hash_seed: (budget.max_range == 1).then_some(budget.seed),
        };
        let trie = Trie::new(
            &distinct(keys, 0),
            |path_bits| suffixes.width(path_bits),
            |key, path_bits| suffixes.of(key, path_bits),
        );
        Self { trie, suffixes }
    }

    #[inline(always)]
    fn search(&self, low: u64, high: u64) -> bool {
        self.trie.search(
            low,
            high,
            #[inline(always)]
            |leaf| {
                if self.suffixes.hash_seed.is_some() {
                    return low != high || leaf.suffix == self.suffixes.of(low, leaf.path_bits);
                }
                let [first, last] = leaf.span(self.suffixes.width(leaf.path_bits));
                first <= high && low <= last
            },
        )
    }
}

impl RangeFilter for Surf {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        // A point has code of its own, in which the compiler knows that there is just one path.
        if low == high { self.search(low, low) } else { self.search(low, high) }
    }

    fn size_bytes(&self) -> u64 {
        self.trie.size_bytes()
    }
}
