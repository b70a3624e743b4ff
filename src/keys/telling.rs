//! The shortest length at which distinct strings stay distinct, without sorting them all.

use rayon::slice::ParallelSliceMut;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::columns::Columns;
use super::space::cut;
use super::strings::Strings;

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

pub fn telling_length(columns: &Columns, keys: &Strings) -> u32 {
    let guess = among(columns, keys.iter().take(SAMPLE).collect());
    // Keys that need more agree in that many bytes. A sketch finds them, and a few others.
    let mark = |key: &[u8]| {
        let (leading, last) = columns.split(key);
        let start = cut(last, guess as u32);
        let hash =
            if leading.is_empty() { xxh3_64(start) } else { xxh3_64_with_seed(start, xxh3_64(leading)) };
        (
            ((u128::from(hash) * (keys.len() / 8 + 1) as u128) >> 64) as usize,
            1u64 << (hash % 64) | 1 << (hash >> 6 & 63) | 1 << (hash >> 12 & 63),
        )
    };
    if keys.iter().all(|key| columns.split(key).1.len() <= guess) {
        return guess as u32;
    }
    let (mut seen, mut twice) = (vec![0u64; keys.len() / 8 + 1], vec![0u32; keys.len() / 8 + 1]);
    let folded = |bits: u64| (bits | bits >> 32) as u32;
    each_mark(keys, mark, |_, (word, bits)| {
        if seen[word] & bits == bits {
            twice[word] |= folded(bits);
        }
        seen[word] |= bits;
    });
    drop(seen);
    let mut suspects = Vec::new();
    each_mark(keys, mark, |key, (word, bits)| {
        suspects.extend((twice[word] & folded(bits) == folded(bits)).then_some(key))
    });
    guess.max(among(columns, suspects)) as u32
}

/// Marks are made some keys at a time, so that the visits' cache misses overlap.
fn each_mark<'a>(
    keys: &'a Strings,
    mark: impl Fn(&[u8]) -> (usize, u64),
    mut visit: impl FnMut(&'a [u8], (usize, u64)),
) {
    let (mut keys, mut marked) = (keys.iter(), Vec::new());
    loop {
        marked.extend(keys.by_ref().take(256).map(|key| (key, mark(key))));
        if marked.is_empty() {
            return;
        }
        marked.drain(..).for_each(|(key, mark)| visit(key, mark));
    }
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
            prop_assert_eq!(Some(telling_length(&"string".parse().unwrap(), &keys.iter().collect())), shortest);
        }
    }
}
