//! The workloads on keys that are not 64-bit numbers: strings, times, addresses, composite keys.

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::queries::Queries;
use super::workload::{Draw, Pattern, Workload};
use crate::keys::Truth;
use crate::keys::{RangeBatch, Rng, SortedKeys, rng};

/// The whole bytes of a range's ends, the high one with its padding byte.
type Ends = [Vec<u8>; 2];

impl Workload {
    /// Queries on whole, unrounded keys of any type.
    pub fn generate_for(&self, corpus: &SortedKeys) -> Queries {
        if !corpus.space.counts_numbers() {
            return self.judged(generate(self, corpus));
        }
        let mut queries = self.generate(&Truth::new(&corpus.numbers));
        let numbers = std::mem::take(&mut queries.ranges);
        queries.with_ranges(RangeBatch { numbers, ..RangeBatch::default() }, &corpus.space)
    }
}

fn generate(workload: &Workload, corpus: &SortedKeys) -> Queries {
    let (ranges, removed) = if workload.pattern.holds_keys_out() {
        held_out(workload, corpus)
    } else {
        let extremes = corpus.space.extremes(corpus.whole.iter().map(|key| &**key));
        (workload.drawn(|draw, rng| range_for(draw, corpus, extremes?, rng)), Vec::new())
    };
    let batch = RangeBatch { ends: ranges.iter().flatten().collect(), ..RangeBatch::default() };
    Queries { removed, ..Queries::default() }.with_ranges(batch, &corpus.space)
}

fn range_for(draw: Draw, corpus: &SortedKeys, extremes: [&[u8]; 2], rng: &mut Rng) -> Option<Ends> {
    let space = &corpus.space;
    let key = corpus.whole.choose(rng)?;
    let (low, length) = match draw {
        Draw::Anywhere(length) => (space.scatter(key, extremes, rng)?, length),
        Draw::Near { reach, length } => (space.advance(key, rng.random_range(1..=reach))?, length),
        Draw::AtKey(length) => return Some([key.to_vec(), space.high_end(key, length)?]),
    };
    let high = space.high_end(&low, length)?;
    corpus.within(&low, &high).is_empty().then_some([low, high])
}

/// The ranges, and the places of the keys that are taken out.
fn held_out(workload: &Workload, corpus: &SortedKeys) -> (Vec<Ends>, Vec<u64>) {
    let space = &corpus.space;
    let mut rng = rng(workload.seed, "real", 0);
    if workload.pattern == Pattern::Prefix && space.key_bytes == 0 {
        return (Vec::new(), Vec::new());
    }
    let distinct = || corpus.whole.chunk_by(|a, b| a == b);
    let mut is_taken = workload.taking(distinct().count(), &mut rng);
    let mut is_gone = Vec::new();
    let mut taken = Vec::new();
    for copies in distinct() {
        let is_taken = is_taken();
        is_gone.extend(std::iter::repeat_n(is_taken, copies.len()));
        taken.extend(is_taken.then_some(&*copies[0]));
    }
    drop(is_taken);
    let is_empty = |[low, high]: &Ends| corpus.within(low, high).all(|place| is_gone[place]);
    let from_key = |&key: &&[u8]| {
        if workload.pattern == Pattern::Real {
            return Some([key.to_vec(), space.high_end(key, workload.length(&mut rng))?]).filter(is_empty);
        }
        // Any of the prefixes that no other key has.
        let prefix = |length: usize| [key[..length].to_vec(), [&key[..length], &[255]].concat()];
        let lengths = (space.columns.split(key).0.len() + 1..=key.len()).rev();
        let shortest = lengths.take_while(|&length| is_empty(&prefix(length))).last()?;
        Some(prefix(rng.random_range(shortest..=key.len())))
    };
    let mut ranges: Vec<Ends> = match workload.pattern {
        Pattern::Between => {
            taken.as_chunks().0.iter().map(|&[low, high]| [low.to_vec(), [high, &[0]].concat()]).collect()
        }
        _ => taken.iter().filter_map(from_key).collect(),
    };
    ranges.shuffle(&mut rng);
    (ranges, (0..).zip(&is_gone).filter(|(_, is_gone)| **is_gone).map(|(place, _)| place).collect())
}
