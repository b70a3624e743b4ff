//! The size of an exact set, foretold by writing some windows of consecutive keys.

use rayon::prelude::*;

use super::builder::Builder;
use super::plan::Style;
use crate::filter::support::hash::{fold, multiply};
use crate::filter::support::radix_sort::Key;

const WINDOW_KEYS: usize = 4096;
/// Windows cover one in so many of the keys, within the limits below.
const SHARE: usize = 64;
const WINDOWS: std::ops::RangeInclusive<usize> = 16..=1024;
/// About what a page takes beside its keys.
const PAGE_BITS: usize = 288;
/// By so many bits per key, windows can take more than the same keys do in the whole set.
const EDGE_BITS: f64 = 0.1;

pub struct Estimate {
    pub bits_per_key: f64,
    standard_error: f64,
}

fn of_windows(windows: &[impl AsRef<[u64]> + Sync], style: Style) -> Estimate {
    let bits_per_key = |keys: &[u64]| {
        let mut builder = Builder::new(style);
        builder.extend(keys);
        builder.finish();
        // In the whole set, the window's first page would go on from the keys before it.
        builder.shape().page_bits().saturating_sub(PAGE_BITS) as f64 / keys.len() as f64
    };
    let each: Vec<f64> = windows.par_iter().map(|keys| bits_per_key(keys.as_ref())).collect();
    let (count, mean) = (each.len() as f64, each.iter().sum::<f64>() / each.len() as f64);
    let variance = each.iter().map(|bits| (bits - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0);
    Estimate { bits_per_key: mean, standard_error: (variance / count).sqrt() }
}

/// Evenly spaced windows, or all keys as one if they are few.
fn windows_of<K>(sorted: &[K]) -> Vec<&[K]> {
    let count = (sorted.len() / (SHARE * WINDOW_KEYS)).clamp(*WINDOWS.start(), *WINDOWS.end());
    let stride = sorted.len() / count;
    match stride.checked_sub(WINDOW_KEYS) {
        Some(spare) => {
            (0..count).map(|window| &sorted[window * stride + spare / 2..][..WINDOW_KEYS]).collect()
        }
        None => vec![sorted],
    }
}

/// Whether a set of these keys is all but certain to take more than so many bits per key.
pub fn rules_out(sorted: &[u64], bits_per_key: f64) -> bool {
    // No kind of page takes much less than the logarithms of the gaps, which are quick to sum.
    let windows = windows_of(sorted);
    let gap_bits = |keys: &[u64]| keys.windows(2).map(|pair| ((pair[1] - pair[0]) | 1).ilog2()).sum::<u32>();
    if windows.iter().all(|keys| f64::from(gap_bits(keys)) > 1.5 * bits_per_key * keys.len() as f64) {
        return true;
    }
    windows.len() > 1 && {
        let estimate = of_windows(&windows, Style::SMALL);
        estimate.bits_per_key - 6.0 * estimate.standard_error - EDGE_BITS > bits_per_key
    }
}

/// For keys in any order, without sorting more than a few. `None` if they are too scattered to fit in
/// `most` bits per key.
pub fn of_any_order<K: Key>(keys: &[K], most: f64) -> Option<Estimate> {
    let widened = |keys: &[K]| keys.iter().map(|&key| key.into()).collect::<Vec<u64>>();
    let windows = match keys.len() {
        0 => return None,
        count if count < 2 * WINDOWS.start() * WINDOW_KEYS => {
            let mut all = widened(keys);
            all.sort_unstable();
            vec![all]
        }
        _ if looks_sorted(keys) => windows_of(keys).into_iter().map(widened).collect(),
        _ => gathered_windows(keys, most)?,
    };
    (!windows.is_empty()).then(|| of_windows(&windows, Style::FAST))
}

/// Whether the windows are sorted, each and among each other.
fn looks_sorted<K: Key>(keys: &[K]) -> bool {
    windows_of(keys).into_iter().flatten().is_sorted()
}

/// Windows that start at quantiles of a sample, filled by one pass over the keys.
fn gathered_windows<K: Key>(keys: &[K], most: f64) -> Option<Vec<Vec<u64>>> {
    const COUNT: usize = 8;
    let drawn =
        |draw: usize| multiply(fold(draw as u64 + 1, 0x9e37_79b9_7f4a_7c15), keys.len() as u64).1 as usize;
    let mut places: Vec<usize> = (0..8 * keys.len().isqrt()).map(drawn).collect();
    places.sort_unstable();
    places.dedup();
    let mut sample: Vec<u64> = places.into_iter().map(|place| keys[place].into()).collect();
    sample.sort_unstable();
    // If most keys had a near neighbour, a sample of this size would have dozens of such pairs.
    if sample.windows(2).filter(|pair| ((pair[1] - pair[0]) as f64) < most.exp2()).count() < 8 {
        return None;
    }
    let width = (WINDOW_KEYS * sample.len()).div_ceil(keys.len()).max(2);
    let limits: [[u64; 2]; COUNT] = std::array::from_fn(|window| {
        let first = (2 * window + 1) * (sample.len() - width - 1) / (2 * COUNT);
        [sample[first], sample[first + width]]
    });
    // The span of the windows is cut into parts. One lookup drops the keys of those that meet no window.
    const PARTS: usize = 1 << 12;
    let (least, span) = (limits[0][0], limits[COUNT - 1][1] - limits[0][0]);
    let shift = (u64::BITS - span.leading_zeros()).saturating_sub(PARTS.ilog2());
    let part_of = |key: u64| (key.wrapping_sub(least) >> shift) as usize % PARTS;
    let mut meets_window = [false; PARTS];
    limits.iter().for_each(|&[low, high]| meets_window[part_of(low)..=part_of(high)].fill(true));
    let is_inside = |&key: &u64| {
        meets_window[part_of(key)] && limits.iter().any(|&[low, high]| (low..=high).contains(&key))
    };
    let inside =
        keys.par_chunks(1 << 16).flat_map_iter(|keys| keys.iter().map(|&key| key.into()).filter(is_inside));
    let mut inside: Vec<u64> = inside.collect();
    inside.par_sort_unstable();
    let window = |[low, high]: [u64; 2]| {
        inside[inside.partition_point(|&key| key < low)..inside.partition_point(|&key| key <= high)].to_vec()
    };
    Some(limits.map(window).into())
}
