//! The shortest length at which distinct strings stay distinct, without sorting them all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rayon::prelude::*;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::columns::Columns;
use super::cut;
use crate::cpu::prefetch;
use crate::keys::strings::{Slab, Strings};

/// Keys that are sorted for a first guess.
const SAMPLE: usize = if cfg!(test) { 8 } else { 1 << 15 };

/// The bytes of their last column that it takes to tell two keys apart.
fn needed(columns: &Columns, a: &[u8], b: &[u8]) -> usize {
    let ((leading, a), (other, b)) = (columns.split(a), columns.split(b));
    let (short, long) = if a.len() < b.len() { (a, b) } else { (b, a) };
    let differing = short
        .iter()
        .zip(long)
        .position(|(a, b)| a != b)
        .or_else(|| long[short.len()..].iter().position(|&byte| byte != 0).map(|at| short.len() + at));
    differing.filter(|_| leading == other).map_or(0, |at| at + 1)
}

fn among(columns: &Columns, mut keys: Vec<&[u8]>) -> usize {
    keys.par_sort_unstable();
    keys.windows(2).map(|pair| needed(columns, pair[0], pair[1])).fold(1, usize::max)
}

pub fn distinguishing_length(columns: &Columns, keys: &Strings) -> u32 {
    let lengths = keys.slabs().par_iter().map(|slab| slab.iter().map(|key| columns.split(key).1.len()).max());
    let longest = lengths.max().flatten().unwrap_or(0);
    let mut guess = among(columns, keys.iter().take(SAMPLE).collect());
    // If little is missing, a larger sample may well show that all bytes are needed.
    if (1..=2).contains(&longest.saturating_sub(guess)) && keys.len() / 64 > SAMPLE {
        guess = among(columns, keys.iter().take(keys.len() / 64).collect());
    }
    if longest <= guess {
        return guess as u32;
    }
    // Two keys that need more bytes share their first `guess`. Bloom filters find every key whose
    // prefix occurs twice, and a few others, so that only those have to be sorted.
    let sketch: Vec<Marks> = (0..keys.len() / 6 + 1).map(|_| Marks::default()).collect();
    let mark = |key: &[u8]| {
        let (leading, last) = columns.split(key);
        let start = cut(last, guess as u32);
        let hash =
            if leading.is_empty() { xxh3_64(start) } else { xxh3_64_with_seed(start, xxh3_64(leading)) };
        let place = ((u128::from(hash) * sketch.len() as u128) >> 64) as usize;
        (&sketch[place], (0..4).fold(0, |bits, bit| bits | 1u64 << (hash >> (6 * bit) & 63)))
    };
    keys.slabs().par_iter().for_each(|slab| {
        each_mark(slab, mark, |_, marks, bits| {
            if marks.seen.fetch_or(bits, Relaxed) & bits == bits {
                marks.twice.fetch_or(bits, Relaxed);
            }
        });
    });
    let suspects = keys.slabs().par_iter().flat_map_iter(|slab| {
        let mut suspects = Vec::new();
        each_mark(slab, mark, |key, marks, bits| {
            suspects.extend((marks.twice.load(Relaxed) & bits == bits).then_some(key))
        });
        suspects
    });
    guess.max(among(columns, suspects.collect())) as u32
}

/// The same word of two Bloom filters: one of the prefixes that were seen, and one of those seen again.
#[derive(Default)]
struct Marks {
    seen: AtomicU64,
    twice: AtomicU64,
}

/// Marks are made some keys at a time, so that the visits' cache misses overlap.
fn each_mark<'a, 's>(
    slab: &'a Slab,
    mark: impl Fn(&[u8]) -> (&'s Marks, u64),
    mut visit: impl FnMut(&'a [u8], &Marks, u64),
) {
    let mut marked = Vec::new();
    for key in slab.iter() {
        let (marks, bits) = mark(key);
        prefetch(marks);
        marked.push((key, marks, bits));
        if marked.len() == 256 {
            marked.drain(..).for_each(|(key, marks, bits)| visit(key, marks, bits));
        }
    }
    marked.into_iter().for_each(|(key, marks, bits)| visit(key, marks, bits));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn it_is_the_shortest_length_that_merges_no_keys(keys in prop::collection::vec("[ab\0]{0,12}", 0..60)) {
            let distinct = |length| keys.iter().map(|key| cut(key.as_bytes(), length)).collect::<std::collections::BTreeSet<_>>().len();
            let shortest = (1..).find(|&length| distinct(length) == distinct(12));
            prop_assert_eq!(Some(distinguishing_length(&"string".parse().unwrap(), &keys.iter().collect())), shortest);
        }
    }
}
