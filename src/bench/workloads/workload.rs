//! Query workloads. Their true answers come from the sorted keys, never from a filter.

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::queries::Queries;
use crate::bench::units::Lengths;
use crate::keys::Truth;
use crate::keys::{Rng, rng};
use crate::record::Record;

pub const DEFAULT_CORRELATION: f64 = 0.8;
/// Queries per chunk, each with a generator of its own, so that threads do not change the draw.
const CHUNK: usize = 1 << 14;
/// Draws allowed per empty range wanted.
const TRIES: usize = 32;
/// The real workload takes at most one in this many of the distinct keys.
const REAL_SHARE: usize = 20;
/// The near half of the mixed workload.
const NEAR: Draw = Draw::Near { reach: 64, length: 32 };
pub const LONG_LENGTHS: Lengths = Lengths { min: 1, max: 1 << 40 };

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pattern {
    /// Empty ranges anywhere in the key space
    #[value(alias = "uncorrelated")]
    #[serde(alias = "uncorrelated")]
    Uniform,
    /// Empty ranges that start shortly after a key
    Correlated,
    /// Empty ranges that start at keys taken out of the set
    Real,
    /// Ranges that hold a key
    NonEmpty,
    /// As uniform, with lengths spread evenly over the powers of two
    Long,
    /// Half of them long, and half of length 32 within 64 of a key
    Mixed,
    /// Empty ranges from a key to the next, both taken out of the set
    #[value(alias = "string-range")]
    #[serde(alias = "string-range")]
    Between,
    /// Prefixes of string keys that are taken out of the set
    Prefix,
}

impl Pattern {
    /// Whether it takes keys out of the set.
    pub fn holds_keys_out(self) -> bool {
        matches!(self, Self::Real | Self::Between | Self::Prefix)
    }

    /// Whether its lengths are not meant as the filter's longest range.
    pub fn is_long(self) -> bool {
        matches!(self, Self::Long | Self::Mixed)
    }
}

/// Where one range is to start, and its length.
pub(in crate::bench) enum Draw {
    Anywhere(u64),
    /// Up to so far after a key.
    Near {
        reach: u64,
        length: u64,
    },
    AtKey(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Workload {
    pub pattern: Pattern,
    pub lengths: Lengths,
    /// From 0 to 1: a correlated range starts within `2^(30·(1 − correlation))` of a key.
    pub correlation: f64,
    pub count: usize,
    pub seed: u64,
}

impl Workload {
    pub fn describe(&self) -> Record {
        let name = clap::ValueEnum::to_possible_value(&self.pattern).map(|value| value.get_name().to_owned());
        let has_lengths = !matches!(self.pattern, Pattern::Between | Pattern::Prefix);
        Record {
            workload: name,
            range: has_lengths.then_some(self.lengths.max),
            range_min: Some(self.lengths.min).filter(|&min| has_lengths && min < self.lengths.max),
            correlation: (self.pattern == Pattern::Correlated).then_some(self.correlation),
            ..Record::default()
        }
    }

    pub fn generate(&self, truth: &Truth) -> Queries {
        self.judged(match self.pattern {
            Pattern::Real | Pattern::Between => self.held_out(truth),
            Pattern::Prefix => Queries::default(),
            _ => {
                Queries { ranges: self.drawn(|draw, rng| range_for(draw, truth, rng)), ..Queries::default() }
            }
        })
    }

    /// Adds the answers, and why there are too few ranges.
    pub(super) fn judged(&self, mut queries: Queries) -> Queries {
        let found = queries.ranges.len();
        queries.holds_key = vec![self.pattern == Pattern::NonEmpty; found];
        let cause = match self.pattern {
            Pattern::Prefix if queries.removed.is_empty() => "prefixes take at least 20 string or hex keys",
            Pattern::Real if 2 * found >= queries.removed.len() => {
                "the real workload takes out at most 5% of the distinct keys"
            }
            Pattern::Between | Pattern::Prefix => "this workload takes out at most 5% of the distinct keys",
            _ => {
                "the keys are too dense to leave enough empty ranges; try a shorter --range, a lower --correlation or the uniform workload"
            }
        };
        queries.shortfall = (found < self.count)
            .then(|| format!("only {found} of {} queries of length {}: {cause}", self.count, self.lengths));
        queries
    }

    pub(in crate::bench) fn length(&self, rng: &mut Rng) -> u64 {
        let Lengths { min, max } = self.lengths;
        if self.pattern.is_long() {
            (1 << rng.random_range(min.ilog2()..=max.ilog2())).max(min)
        } else {
            rng.random_range(min..=max)
        }
    }

    /// The ranges that `make` finds in a limited number of tries, the same on any number of threads.
    pub(in crate::bench) fn drawn<R: Send>(
        &self,
        make: impl Fn(Draw, &mut Rng) -> Option<R> + Sync,
    ) -> Vec<R> {
        let reach = (30.0 * (1.0 - self.correlation)).exp2().round() as u64;
        let chunk = |chunk: usize| {
            let mut rng = rng(self.seed, "queries", chunk as u64);
            let wanted = CHUNK.min(self.count - chunk * CHUNK);
            let mut found = Vec::new();
            for _ in 0..(wanted * TRIES).max(10_000) {
                let draw = match (self.pattern, self.length(&mut rng)) {
                    (Pattern::Mixed, _) if found.len() % 2 == 1 => NEAR,
                    (Pattern::Correlated, length) => Draw::Near { reach, length },
                    (Pattern::NonEmpty, length) => Draw::AtKey(length),
                    (_, length) => Draw::Anywhere(length),
                };
                found.extend(make(draw, &mut rng));
                if found.len() == wanted {
                    break;
                }
            }
            // In turns, a processor would foresee which kind comes next.
            if self.pattern == Pattern::Mixed {
                found.shuffle(&mut rng);
            }
            found
        };
        (0..self.count.div_ceil(CHUNK)).into_par_iter().flat_map_iter(chunk).collect()
    }

    /// Which of so many distinct keys are taken out, one after the other.
    pub(in crate::bench) fn taking<'a>(
        &self,
        distinct: usize,
        rng: &'a mut Rng,
    ) -> impl FnMut() -> bool + use<'a> {
        let group = if self.pattern == Pattern::Between { 2 } else { 1 };
        let mut unseen = distinct / group;
        let mut left = 0;
        let mut drawn = false;
        let mut wanted = self.count.min(unseen / REAL_SHARE);
        move || {
            if left == 0 {
                drawn = unseen > 0 && rng.random_range(0..unseen) < wanted;
                (unseen, wanted, left) = (unseen.saturating_sub(1), wanted - usize::from(drawn), group);
            }
            left -= 1;
            drawn
        }
    }

    fn held_out(&self, truth: &Truth) -> Queries {
        let mut rng = rng(self.seed, "real", 0);
        let distinct = || truth.keys.chunk_by(u64::eq).map(|copies| copies[0]);
        let mut is_taken = self.taking(distinct().count(), &mut rng);
        let removed: Vec<u64> = distinct().filter(move |_| is_taken()).collect();
        let empty_range = |(index, &low): (usize, &u64)| {
            let high = low.checked_add(self.length(&mut rng) - 1)?;
            let inside =
                truth.from(low).chunk_by(u64::eq).map(|copies| copies[0]).take_while(|&key| key <= high);
            inside.eq(removed[index..].iter().copied().take_while(|&key| key <= high)).then_some([low, high])
        };
        let mut ranges: Vec<_> = match self.pattern {
            Pattern::Between => removed.as_chunks().0.to_vec(),
            _ => removed.iter().enumerate().filter_map(empty_range).collect(),
        };
        ranges.shuffle(&mut rng);
        Queries { ranges, removed, ..Queries::default() }
    }
}

fn range_for(draw: Draw, truth: &Truth, rng: &mut Rng) -> Option<[u64; 2]> {
    let mut from_a_key =
        || truth.keys.get(rng.random_range(0..truth.keys.len().max(1))..).filter(|keys| !keys.is_empty());
    match draw {
        Draw::Anywhere(length) => {
            let low = rng.random_range(0..=u64::MAX - (length - 1));
            Some([low, low + (length - 1)]).filter(|&range| !truth.holds(range))
        }
        Draw::AtKey(length) => {
            let low =
                from_a_key()?[0].saturating_sub(rng.random_range(0..length)).min(u64::MAX - (length - 1));
            Some([low, low + (length - 1)])
        }
        Draw::Near { reach, length } => {
            let after = from_a_key()?;
            // A range that starts at the key itself is never empty.
            let low = after[0].checked_add(rng.random_range(1..=reach))?;
            let range = [low, low.checked_add(length - 1)?];
            let next = after.iter().take(8).find(|&&next| next >= low);
            next.map_or_else(|| !truth.holds(range), |&next| next > range[1]).then_some(range)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]
        #[test]
        fn workloads_have_the_answers_of_a_linear_search(
            seed: u64,
            count in 0..3000usize,
            spread in 0..60u32,
            pattern in prop::sample::select(<Pattern as clap::ValueEnum>::value_variants()),
            max in prop_oneof![1..2000u64, Just(u64::MAX)],
        ) {
            let mut random = rng(seed, "test", 0);
            let mut keys: Vec<u64> = (0..count).map(|_| (seed % 2 * u64::MAX) ^ random.random::<u64>() >> spread).collect();
            keys.sort_unstable();
            let lengths = Lengths { min: max / 2 + 1, max };
            let queries = Workload { pattern, lengths, correlation: 0.7, count: 50, seed }.generate(&Truth::new(&keys));
            let remaining = queries.remaining(&keys);
            prop_assert_eq!(queries.shortfall.is_some(), queries.ranges.len() < 50);
            prop_assert!(queries.removed.len() <= count / 20 && queries.removed.iter().all(|key| !remaining.contains(key)));
            for (&[low, high], &holds) in queries.ranges.iter().zip(&queries.holds_key) {
                prop_assert!(matches!(pattern, Pattern::Mixed | Pattern::Between) || (lengths.min..=max).contains(&(high - low + 1)));
                prop_assert_eq!(remaining.iter().any(|key| (low..=high).contains(key)), holds);
            }
        }
    }
}
