//! How many keys share a partition, which decides the memento width and the slots that boxes take.
//!
//! The outcome depends on the keys as a multiset, never on their order.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use rayon::slice::ParallelSliceMut;

use super::geometry::Geometry;
use crate::filter::support::parallel::{fan_out, shares};
use crate::filter::support::radix_sort::Key;

/// Keys in the sample that tells sparse sets from clustered ones.
const SAMPLE_KEYS: usize = 1 << 17;
/// A set is clustered when more than this share of its keys is in partitions of three or more.
const CLUSTERED: f64 = 0.01;

/// Clustered keys get headroom up to this width. Beyond it, searching a box costs more than a
/// second partition does.
const WIDEST_CLUSTERED: u32 = 7;

#[derive(Clone, Debug, Default)]
pub struct Census {
    pub memento_bits: u32,
    /// The number of partitions of each size.
    sizes: BTreeMap<usize, u64>,
}

pub enum Clustering {
    /// Up to this memento width, nearly every key takes a slot of its own.
    Sparse { widest_memento: u32 },
    /// Even the narrowest memento gives long boxes. Headroom makes them longer still.
    Clustered { narrowest: Census, with_headroom: Census },
}

impl Census {
    fn of<K: Key>(sorted: &[K], memento_bits: u32) -> Self {
        let (mut census, mut singles) = (Self { memento_bits, ..Self::default() }, 0);
        for partition in sorted.chunk_by(|&a, &b| (a.into() ^ b.into()) >> memento_bits == 0) {
            match partition.len() {
                1 => singles += 1,
                size => *census.sizes.entry(size).or_default() += 1,
            }
        }
        census.sizes.insert(1, singles);
        census
    }

    fn keys_in_partitions_of(&self, least: usize) -> u64 {
        self.sizes.range(least..).map(|(&size, count)| size as u64 * count).sum()
    }

    fn is_clustered(&self) -> bool {
        self.keys_in_partitions_of(3) as f64 > CLUSTERED * self.keys_in_partitions_of(1) as f64
    }

    /// Slots to expect in use. Boxes that draw the zero fingerprint take a slot per key.
    pub fn slots(&self, format: &Geometry) -> u64 {
        let packed: u64 =
            self.sizes.iter().map(|(&size, count)| format.box_slots(1, size) as u64 * count).sum();
        packed + ((self.keys_in_partitions_of(1) - packed) >> format.fingerprint_bits)
    }
}

pub fn survey<K: Key>(keys: &[K], memento_bits: RangeInclusive<u32>, threads: usize) -> Clustering {
    // Whole partitions are sampled. A sample of the wrong size means that a few hold most keys.
    let rate = keys.len() / SAMPLE_KEYS;
    if rate > 1 {
        let (widest, threshold) = (*memento_bits.end(), u64::MAX / rate as u64);
        let is_sampled = |key: &K| {
            crate::filter::support::hash::fold((*key).into() >> widest, 0xd1b5_4a32_d192_ed03) ^ 1 << 63
                < threshold
        };
        let pick =
            |share: &[K]| share.iter().copied().filter(is_sampled).take(2 * SAMPLE_KEYS).collect::<Vec<K>>();
        let mut sample = fan_out(shares(keys, threads), pick).concat();
        if sample.len().abs_diff(keys.len() / rate) < SAMPLE_KEYS / 20 {
            sample.sort_unstable();
            if let sparse @ Clustering::Sparse { .. } = shape_of(&sample, memento_bits.clone()) {
                return sparse;
            }
        }
    }
    if keys.is_sorted() {
        return shape_of(keys, memento_bits);
    }
    let mut sorted = keys.to_vec();
    sorted.par_sort_unstable();
    shape_of(&sorted, memento_bits)
}

fn shape_of<K: Key>(sorted: &[K], memento_bits: RangeInclusive<u32>) -> Clustering {
    let (narrowest, widest) = memento_bits.into_inner();
    let census = Census::of(sorted, narrowest);
    if census.is_clustered() {
        let roomy = (narrowest + 2).min(WIDEST_CLUSTERED).clamp(narrowest, widest);
        return Clustering::Clustered { narrowest: census, with_headroom: Census::of(sorted, roomy) };
    }
    let sparse = (narrowest + 1..=widest).rfind(|&bits| !Census::of(sorted, bits).is_clustered());
    Clustering::Sparse { widest_memento: sparse.unwrap_or(narrowest) }
}
