//! Choosing the longest range, the resolution and the outline's share from a sample of ranges.
//!
//! Building every candidate would take a hundred builds. Instead each empty range is reduced to its
//! distances from the keys around it, from which the chance that each part errs on it follows.

use crate::filter::{LEAST_OUTLINE_BITS, Options, Target};
use crate::keys::Truth;
use crate::keys::{KeySpace, RangeBatch, SortedKeys};

/// Empty ranges that are looked at.
const MOST_CASES: usize = 4096;
/// Keys on either side of a range that tell how dense the keys are there.
const NEIGHBOURS: usize = 48;
/// Bits per key that an outline spends on other things than the fineness of its bins.
const OUTLINE_OVERHEAD: f64 = 2.75;
/// A candidate with more parts or coarser bins has to be better by this factor.
const CLEARLY: f64 = 0.97;

/// Which of the options are open.
pub struct Freedom {
    pub resolution: bool,
    pub outline_bits: bool,
}

pub struct Choice {
    pub space: KeySpace,
    pub outline_bits: f64,
    /// The longest range on which the hashed part is of use, in bins.
    pub bins: u64,
}

/// An empty range, as whole bytes.
struct Case {
    ends: [Vec<u8>; 2],
    /// The keys just below and just above it.
    around: [Option<Vec<u8>>; 2],
    /// How far they are.
    clearances: [f64; 2],
    /// The mean distance between the keys there.
    spacing: f64,
}

/// Deals the ranges out in turns: some to tune on, and the others to judge the choice by.
pub fn halves(ranges: RangeBatch) -> [RangeBatch; 2] {
    // By a hash of the place, because a sample may itself take turns between two kinds.
    let half = |index: usize| xxhash_rust::xxh3::xxh3_64(&index.to_le_bytes()) as usize % 2;
    let mut halves: [RangeBatch; 2] = Default::default();
    ranges.numbers.iter().enumerate().for_each(|(index, &range)| halves[half(index)].numbers.push(range));
    ranges.ends.iter().enumerate().for_each(|(index, end)| halves[half(index / 2)].ends.push(end));
    halves
}

fn cases(corpus: &SortedKeys, ranges: &RangeBatch) -> Vec<Case> {
    let space = &corpus.space;
    let truth = Truth::new(&corpus.numbers);
    let key = |place: usize| {
        corpus
            .numbers
            .get(place)
            .map(|key| key.to_be_bytes().to_vec())
            .or(corpus.whole.get(place).map(|key| key.to_vec()))
    };
    let case = |ends: [Vec<u8>; 2], next: usize| {
        let around = [next.checked_sub(1).and_then(key), key(next)];
        let high = &ends[1][..ends[1].len() - 1];
        let clearances = [
            around[0].as_ref().map(|key| space.distance(key, &ends[0])),
            around[1].as_ref().map(|key| space.distance(high, key)),
        ];
        let first = next.saturating_sub(NEIGHBOURS);
        let last = (next + NEIGHBOURS).min(corpus.len() - 1);
        let side = |from: usize, to: usize| {
            Some(space.distance(&key(from)?, &key(to)?) / (to - from) as f64).filter(|_| from < to)
        };
        // A page is cut at a wide gap, so the denser side tells more.
        let sides = [(first, next.saturating_sub(1)), (next.min(last), last)]
            .into_iter()
            .filter_map(|(from, to)| side(from, to));
        let spacing = sides
            .reduce(|a, b| a.max(b).min(2.0 * a.min(b)).midpoint(a.min(b)))
            .unwrap_or(f64::MAX)
            .max(f64::MIN_POSITIVE);
        Case { ends, around, clearances: clearances.map(|distance| distance.unwrap_or(f64::MAX)), spacing }
    };
    let numbers = &ranges.numbers;
    let pairs = ranges.ends.pairs();
    let step = ranges.len().div_ceil(4 * MOST_CASES).max(1);
    let numbers = numbers.iter().step_by(step).filter(|&&range| !truth.holds(range)).map(|&[low, high]| {
        (
            [low.to_be_bytes().to_vec(), [&high.to_be_bytes()[..], &[0]].concat()],
            corpus.len() - truth.from(low).len(),
        )
    });
    let whole = pairs
        .iter()
        .step_by(step)
        .map(|[low, high]| ([low.to_vec(), high.to_vec()], corpus.within(low, high)));
    let empty: Vec<_> = numbers
        .chain(whole.filter(|(_, inside)| inside.is_empty()).map(|(ends, inside)| (ends, inside.start)))
        .collect();
    let step = empty.len().div_ceil(MOST_CASES).max(1);
    empty.into_iter().step_by(step).map(|(ends, next)| case(ends, next)).collect()
}

impl Case {
    /// The chance that a bin of this width around a key meets the range, by luck alone.
    fn luck(&self, width: f64) -> f64 {
        (width
            / self
                .spacing
                .max((self.clearances[0] / 4.0).max(self.clearances[1] / 4.0).min(1e3 * self.spacing)))
        .min(1.0)
    }

    /// Its length in bins, and the chance that rounding alone makes it meet a key.
    fn rounded(&self, space: &KeySpace) -> (f64, f64) {
        let [low, high] = space.range(&self.ends[0], &self.ends[1]);
        let is_met = high - low < u64::MAX
            && self.around.iter().flatten().any(|key| (low..=high).contains(&space.image(key)));
        let luck = if space.resolution.is_some() { self.luck(space.bin_length()) } else { 0.0 };
        ((high - low) as f64 + 1.0, if is_met { 1.0 } else { luck })
    }

    fn outline_error(&self, bits: f64) -> f64 {
        let width = self.spacing / (bits - OUTLINE_OVERHEAD).exp2();
        let clear: f64 = self.clearances.iter().map(|distance| (distance / width).min(1.0)).product();
        if bits == 0.0 { 1.0 } else { (1.0 - clear + self.luck(width)).min(1.0) }
    }
}

/// `None` if no range is empty. `ranges` are in the form that `corpus` has its keys in.
pub fn choose(
    corpus: &SortedKeys,
    ranges: &RangeBatch,
    options: Options,
    freedom: Freedom,
) -> Option<Choice> {
    let cases = cases(corpus, ranges);
    let keys = corpus.len() as u64;
    let Target::BitsPerKey(budget) = options.target else { return None };
    let shares = (0..)
        .map(|step| LEAST_OUTLINE_BITS + f64::from(step) / 2.0)
        .take_while(|&bits| bits < budget.min(64.0));
    let shares: Vec<f64> = if freedom.outline_bits {
        [0.0, budget].into_iter().chain(shares).collect()
    } else {
        vec![options.outline_bits]
    };
    let hashed = |outline_bits: f64, max_range: u64| {
        Options { outline_bits, max_range, ..options }.hashed_part().map(|part| part.rate_for(keys))
    };
    // For each share: the hashed part's error per bin, and the outline's on each case.
    let splits: Vec<(f64, f64, Vec<f64>)> = shares
        .into_iter()
        .filter(|&bits| bits == 0.0 || bits >= LEAST_OUTLINE_BITS)
        .filter_map(|bits| {
            Some((
                bits,
                hashed(bits, 1).unwrap_or(Some(1.0))?,
                cases.iter().map(|case| case.outline_error(bits)).collect(),
            ))
        })
        .collect();

    let longest =
        cases.iter().map(|case| case.spacing).filter(|&spacing| spacing < f64::MAX).fold(0.0, f64::max);
    let coarser = corpus
        .space
        .coarser()
        .filter(|space| freedom.resolution && space.bin_length() <= longest && space.resolution != Some(1));
    let mut best = None::<(f64, Choice)>;
    for space in [corpus.space.clone()].into_iter().chain(coarser).filter(|_| !cases.is_empty()) {
        let rounded: Vec<_> = cases.iter().map(|case| case.rounded(&space)).collect();
        for (outline_bits, rate, by_outline) in &splits {
            let error = |(&(bins, met), by_outline): (&(f64, f64), &f64)| {
                met + (1.0 - met) * (bins * rate).min(1.0) * by_outline
            };
            let errors: f64 = rounded.iter().zip(by_outline).map(error).sum();
            if best.as_ref().is_none_or(|(least, _)| errors < CLEARLY * least) {
                let useful = rounded
                    .iter()
                    .map(|&(bins, _)| bins)
                    .filter(|bins| bins * rate < 0.1)
                    .fold(1.0, f64::max) as u64;
                let mut fitting = (0..64).map(|halvings| (useful >> halvings).max(1));
                let bins = fitting
                    .find(|&bins| {
                        hashed(*outline_bits, bins.saturating_add(2)).is_none_or(|rate| rate.is_some())
                    })
                    .unwrap_or(1);
                best = Some((errors, Choice { space: space.clone(), outline_bits: *outline_bits, bins }));
            }
        }
    }
    best.map(|(_, choice)| choice)
}
