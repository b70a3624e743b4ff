//! Roaring (Lemire et al., Software: Practice and Experience, 2018), from the `roaring` crate.
//!
//! It is exact and takes the space that it needs, whatever the budget. Containers are run-optimised.
//! Each value of the keys' upper 32 bits has a bitmap of its own, as in the crate's `RoaringTreemap`,
//! which has no query for a range. Of a bitmap's calls, counting a range is the fastest on array
//! containers, and taking its first key is on the others.

use roaring::RoaringBitmap;

use super::RangeFilter;

pub struct Roaring {
    uppers: Vec<u32>,
    bitmaps: Vec<RoaringBitmap>,

    /// Whether most keys are in array containers.
    is_sparse: bool,
}

impl Roaring {
    /// `keys` are sorted and distinct.
    pub fn new(keys: &[u64]) -> Self {
        let bitmap = |keys: &[u64]| {
            let mut bitmap =
                RoaringBitmap::from_sorted_iter(keys.iter().map(|&key| key as u32)).expect("the keys ascend");
            bitmap.optimize();
            ((keys[0] >> 32) as u32, bitmap)
        };
        let (uppers, bitmaps): (_, Vec<RoaringBitmap>) =
            keys.chunk_by(|a, b| a >> 32 == b >> 32).map(bitmap).unzip();
        let in_arrays: u64 =
            bitmaps.iter().map(|bitmap| u64::from(bitmap.statistics().n_values_array_containers)).sum();
        Self { uppers, bitmaps, is_sparse: 2 * in_arrays > keys.len() as u64 }
    }
}

impl RangeFilter for Roaring {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        let first = self.uppers.partition_point(|&upper| u64::from(upper) < low >> 32);
        let met = self.uppers[first..]
            .iter()
            .zip(&self.bitmaps[first..])
            .take_while(|(upper, _)| u64::from(**upper) <= high >> 32);
        met.into_iter().any(|(&upper, bitmap)| {
            let base = u64::from(upper) << 32;
            let (from, to) = (low.saturating_sub(base) as u32, (high - base).min(u32::MAX.into()) as u32);
            match to - from {
                0 => bitmap.contains(from),
                _ if self.is_sparse => bitmap.range_cardinality(from..=to) > 0,
                _ => bitmap.range(from..=to).next().is_some(),
            }
        })
    }

    /// As the crate serialises a `RoaringTreemap`.
    fn size_bytes(&self) -> u64 {
        8 + self.bitmaps.iter().map(|bitmap| 4 + bitmap.serialized_size() as u64).sum::<u64>()
    }

    fn fpr_bound(&self, _length: u64) -> Option<f64> {
        Some(0.0)
    }
}
