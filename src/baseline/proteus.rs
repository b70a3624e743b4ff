//! Proteus (Knorr et al., SIGMOD 2022): a trie of short prefixes over a Bloom filter of longer ones.
//!
//! Both lengths are chosen by the paper's model of the false positive rate, which needs only how
//! many bits each empty query of a sample shares with its nearest key, and how many prefixes it spans.

use super::bloom::Bloom;
use super::trie::{Level, Trie, bits_after, structure_bits};
use super::{Budget, MAX_PROBES, RangeFilter, distinct};

/// The lengths of the prefixes in the trie and in the Bloom filter; zero for a part that is left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Design {
    pub trie_bits: u32,
    pub bloom_bits: u32,
}

pub struct Proteus {
    design: Design,
    trie: Option<Trie>,
    bloom: Bloom,
}

/// What the model needs of the keys.
struct Prefixes {
    /// By length, the distinct prefixes.
    distinct: [usize; 65],
    /// `alone[n][b]`: the distinct prefixes of length `n` that no other shares `b` bytes with.
    alone: [[usize; 9]; 65],
}

impl Prefixes {
    fn of(keys: &[u64]) -> Self {
        let (mut distinct, mut alone) = ([1; 65], [[0; 9]; 65]);
        // For each number of bytes, the longest prefix on which the latest group of keys agrees.
        let (mut shared_counts, mut agreed, mut groups) = ([0; 65], [64; 9], [[0; 9]; 65]);
        for shared in keys.windows(2).map(|pair| (pair[0] ^ pair[1]).leading_zeros() as usize).chain([0]) {
            shared_counts[shared] += 1;
            for (bytes, agreed) in agreed.iter_mut().enumerate().skip(1) {
                if shared < 8 * bytes {
                    groups[std::mem::replace(agreed, 64)][bytes] += 1;
                } else {
                    *agreed = shared.min(*agreed);
                }
            }
        }
        for length in 1..=64 {
            distinct[length] = shared_counts[..length].iter().sum();
            alone[length] =
                std::array::from_fn(|bytes| groups[length..].iter().map(|group| group[bytes]).sum());
        }
        Self { distinct, alone }
    }

    fn trie_size(&self, length: usize) -> f64 {
        let (mut levels, mut ended, mut nodes, mut suffix_bits) = (Vec::new(), 0, 1, 0);
        for bytes in 1..=length.div_ceil(8) {
            let paths = self.distinct[length.min(8 * bytes)];
            let alone = if 8 * bytes < length { self.alone[length][bytes] } else { paths };
            levels.push(Level { nodes, branches: paths - ended, leaves: alone - ended });
            suffix_bits += (alone - ended) * length.saturating_sub(8 * bytes);
            (ended, nodes) = (alone, paths - alone);
        }
        structure_bits(&levels) + suffix_bits as f64
    }
}

/// Empty queries that are alike, and the prefixes that they span in all.
#[derive(Clone, Copy, Default)]
struct Bin {
    queries: f64,
    prefixes: f64,
}

const BINS: usize = MAX_PROBES.ilog2() as usize + 1;

impl Design {
    pub fn choose(keys: &[u64], budget: Budget, sample: &[[u64; 2]]) -> Self {
        // By the bits shared with a key; the bins also by prefix length and by the prefixes spanned.
        let (mut near, mut bins) = ([0.0; 64], vec![[[Bin::default(); BINS]; 65]; 64]);
        let mut sample = sample.to_vec();
        sample.sort_unstable();
        for [low, high] in sample {
            let next = keys.partition_point(|&key| key < low);
            if keys.get(next).is_some_and(|&key| key <= high) {
                continue;
            }
            let neighbours = [(next.wrapping_sub(1), low), (next, high)];
            let shares =
                neighbours.map(|(index, end)| keys.get(index).map_or(0, |key| (key ^ end).leading_zeros()));
            let shared = shares[0].max(shares[1]) as usize;
            near[shared] += 1.0;
            for (length, bins) in bins[shared].iter_mut().enumerate().skip(shared + 1) {
                let prefixes = ((high >> (64 - length)) - (low >> (64 - length))).saturating_add(1);
                if let Some(bin) = bins.get_mut(prefixes.ilog2() as usize).filter(|_| prefixes <= MAX_PROBES)
                {
                    *bin = Bin { queries: bin.queries + 1.0, prefixes: bin.prefixes + prefixes as f64 };
                }
            }
        }
        let (prefixes, bits) = (Prefixes::of(keys), budget.bits_per_key * keys.len() as f64);
        let mut best = (f64::INFINITY, Self::default());
        for trie_bits in (0..=64).filter(|&length| prefixes.trie_size(length) <= bits) {
            let left = bits - prefixes.trie_size(trie_bits);
            for bloom_bits in [0].into_iter().chain(trie_bits + 1..=64) {
                let passes = 1.0 - Bloom::rate(left / prefixes.distinct[bloom_bits] as f64);
                // Only prefixes under the trie's two leaves at the query's ends are looked up.
                let most = (1.0 + bloom_bits as f64 - trie_bits as f64).exp2();
                let errors = |shared: usize| {
                    let bins = bins[shared][bloom_bits].iter().filter(|bin| bin.queries > 0.0);
                    near[shared]
                        - bins
                            .map(|bin| bin.queries * passes.powf(most.min(bin.prefixes / bin.queries)))
                            .sum::<f64>()
                };
                let errors = (trie_bits..64).map(errors).sum();
                // Of designs that the sample cannot tell apart, longer prefixes are the safer.
                if errors <= best.0 {
                    best = (errors, Self { trie_bits: trie_bits as u32, bloom_bits: bloom_bits as u32 });
                }
            }
        }
        best.1
    }
}

impl Proteus {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget, design: Design) -> Self {
        let width = |path_bits: u32| design.trie_bits.saturating_sub(path_bits);
        let trie = (design.trie_bits > 0).then(|| {
            Trie::new(&distinct(keys, 64 - design.trie_bits), width, |key, path_bits| {
                bits_after(key, path_bits, width(path_bits))
            })
        });
        let left =
            budget.bits_per_key * keys.len() as f64 - 8.0 * trie.as_ref().map_or(0, Trie::size_bytes) as f64;
        let prefix = |key: &u64| bits_after(*key, 0, design.bloom_bits);
        let groups = || keys.chunk_by(|a, b| prefix(a) == prefix(b));
        let mut bloom =
            Bloom::new(groups().count(), if design.bloom_bits > 0 { left } else { 0.0 }, budget.seed);
        bloom.extend(groups().map(|group| prefix(&group[0])));
        Self { design, trie, bloom }
    }

    #[inline(always)]
    fn bloom_meets(&self, low: u64, high: u64) -> bool {
        let [first, last] = [low, high].map(|end| bits_after(end, 0, self.design.bloom_bits));
        self.bloom.contains_any(first, last)
    }
}

impl RangeFilter for Proteus {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        let Some(trie) = &self.trie else { return self.bloom_meets(low, high) };
        let rest = u64::MAX.unbounded_shr(self.design.trie_bits);
        trie.search(
            low & !rest,
            high & !rest,
            #[inline(always)]
            |leaf| {
                let [first, _] = leaf.span(self.design.trie_bits.saturating_sub(leaf.path_bits));
                let (low, high) = (low.max(first), high.min(first | rest));
                low <= high && self.bloom_meets(low, high)
            },
        )
    }

    fn size_bytes(&self) -> u64 {
        self.trie.as_ref().map_or(0, Trie::size_bytes) + self.bloom.size_bytes()
    }
}
