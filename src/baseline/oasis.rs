//! Oasis+ (Chen, Li, He and Luo, VLDB 2024): a learned filter that leaves out the widest gaps.
//!
//! The keys are cut into intervals at their widest gaps, where a query is known to be empty. Each
//! interval maps its keys linearly to a section of a sparse bit array, whose length is proportional
//! to the square root of its width times its keys. The densest intervals may go to a Proteus
//! filter instead, which is tuned for uniform queries within them. How many gaps are cut and how many intervals go to which part is chosen by the
//! paper's estimate of the false positive rate on uniform queries, with Proteus reckoned as its Bloom filter.

use super::bloom::Bloom;
use super::proteus::{self, Proteus};
use super::succinct::Sequence;
use super::{Budget, RangeFilter, distinct, elias_fano_shape, hash, reduce};

/// An interval's two ends and the start of its section.
const INTERVAL_BITS: f64 = 3.0 * 64.0;
/// The shares of the keys that are tried in Proteus are multiples of one over this.
const SPLITS: usize = 8;

const SAMPLE_RANGES: f64 = 20_000.0;

pub struct Oasis {
    firsts: Vec<u64>,
    /// Each interval's last key, and where its section starts. One with no section is in `dense`.
    intervals: Vec<(u64, u64)>,
    bit_array: Sequence,
    dense: Option<Proteus>,
}

/// The keys between two cuts.
#[derive(Clone, Copy)]
struct Interval<'a>(&'a [u64]);

impl Interval<'_> {
    /// The width of what lies between its ends, which are exact.
    fn width(self) -> f64 {
        (self.0[self.0.len() - 1] - self.0[0]) as f64
    }

    fn inner(self) -> f64 {
        self.0.len().saturating_sub(2) as f64
    }

    fn weight(self) -> f64 {
        (self.width() * self.inner()).sqrt()
    }

    fn spacing(self) -> f64 {
        self.width() / self.0.len() as f64
    }
}

/// The length of a bit array for so many keys that takes so many bits.
fn array_length(keys: f64, bits: f64) -> f64 {
    let (low_bits, buckets) = elias_fano_shape(bits / keys - Sequence::INDEX_BITS, Sequence::INDEX_BITS);
    (keys * buckets * f64::from(low_bits).exp2()).min(62f64.exp2())
}

/// A choice of cuts and of parts.
struct Design<'a> {
    intervals: Vec<Interval<'a>>,
    /// Intervals whose keys are closer than this on average go to Proteus.
    least_spacing: f64,
    bits_each: f64,
    /// The expected width of key space that is wrongly answered "maybe".
    error: f64,
}

impl<'a> Design<'a> {
    fn new(keys: &'a [u64], cuts: &mut [usize], bits: f64) -> Self {
        cuts.sort_unstable();
        let starts = [0].into_iter().chain(cuts.iter().copied());
        let intervals: Vec<_> = starts
            .zip(cuts.iter().copied().chain([keys.len()]))
            .map(|(start, end)| Interval(&keys[start..end]))
            .collect();
        let inner: f64 = intervals.iter().map(|interval| interval.inner()).sum();
        let bits_each = (bits - INTERVAL_BITS * intervals.len() as f64) / inner.max(1.0);
        let mut spacings: Vec<f64> =
            intervals.iter().step_by(intervals.len() / 1000 + 1).map(|interval| interval.spacing()).collect();
        spacings.sort_by(f64::total_cmp);
        let thresholds = (0..=SPLITS)
            .map(|split| spacings.get(spacings.len() * split / SPLITS).copied().unwrap_or(f64::INFINITY));
        let error = |least_spacing: f64| {
            let (mut weight, mut learned, mut hashed_width) = (0.0, 0.0, 0.0);
            for interval in &intervals {
                if interval.spacing() < least_spacing {
                    hashed_width += interval.width();
                } else {
                    (weight, learned) = (weight + interval.weight(), learned + interval.inner());
                }
            }
            // A range of the greatest length has two prefixes.
            weight * weight / array_length(learned.max(1.0), bits_each * learned)
                + hashed_width * 2.0 * Bloom::rate(bits_each)
        };
        let (least_spacing, error) = [0.0]
            .into_iter()
            .chain(thresholds)
            .map(|spacing| (spacing, error(spacing)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .expect("there are thresholds");
        Self { intervals, least_spacing, bits_each, error }
    }

    /// Tries numbers of cuts that fall by a third each.
    fn choose(keys: &'a [u64], bits: f64) -> Self {
        let most = (((bits - 4.0 * keys.len() as f64) / INTERVAL_BITS) as usize).min(keys.len() - 1);
        let wider =
            |a: &usize, b: &usize| (keys[*b] - keys[b - 1]).cmp(&(keys[*a] - keys[a - 1])).then(a.cmp(b));
        let mut cuts: Vec<usize> = (1..keys.len()).collect();
        let mut best = Self::new(keys, &mut [], bits);
        for count in
            std::iter::successors(Some(most), |count| Some(count * 2 / 3)).take_while(|&count| count > 0)
        {
            cuts.select_nth_unstable_by(count - 1, wider);
            cuts.truncate(count);
            best =
                std::cmp::min_by(best, Self::new(keys, &mut cuts, bits), |a, b| a.error.total_cmp(&b.error));
        }
        best
    }
}

/// Ranges of the greatest length, spread evenly over the width of the intervals.
fn uniform_sample(intervals: &[Interval], budget: Budget) -> Vec<[u64; 2]> {
    let step = intervals.iter().map(|interval| interval.width()).sum::<f64>() / SAMPLE_RANGES;
    let (mut sample, mut passed) = (Vec::new(), 0.0);
    for &Interval(keys) in intervals {
        passed += Interval(keys).width();
        while (sample.len() as f64) * step < passed {
            let low =
                keys[0] + reduce(hash(sample.len() as u64, budget.seed), keys[keys.len() - 1] - keys[0]);
            sample.push([low, low.saturating_add(budget.max_range - 1)]);
        }
    }
    sample
}

impl Oasis {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Self {
        let (bits, keys) = (budget.bits_per_key * keys.len() as f64, distinct(keys, 0));
        let Design { intervals, least_spacing, bits_each, .. } = Design::choose(&keys, bits);
        let is_learned = |interval: &&Interval| interval.spacing() >= least_spacing;
        let [learned, weight] = [Interval::inner, Interval::weight]
            .map(|measure| intervals.iter().filter(is_learned).copied().map(measure).sum::<f64>());
        let hashed = intervals.iter().map(|interval| interval.inner()).sum::<f64>() - learned;
        let scale = array_length(learned.max(1.0), bits_each * learned) / weight.max(1.0);

        let mut filter = Self {
            firsts: intervals.iter().map(|interval| interval.0[0]).collect(),
            intervals: Vec::new(),
            bit_array: Sequence::new(&[0], 0),
            dense: None,
        };
        let mut start = 0;
        for interval in &intervals {
            filter.intervals.push((interval.0[interval.0.len() - 1], start));
            // No section needs more than a bit for each key that there could be.
            start += u64::from(is_learned(&interval))
                * (1 + (scale * interval.weight()).min(interval.width()) as u64);
        }
        filter.intervals.push((u64::MAX, start));
        let (mut set_bits, mut dense_keys) =
            (Vec::with_capacity(learned as usize + 1), Vec::with_capacity(hashed as usize));
        for (index, interval) in intervals.iter().enumerate() {
            let inner = interval.0.get(1..interval.0.len() - 1).unwrap_or_default();
            match filter.model(index) {
                Some(bit_of) => set_bits.extend(inner.iter().map(|&key| bit_of(key))),
                None => dense_keys.extend(inner),
            }
        }
        set_bits.push(start);
        set_bits.dedup();
        let dense = (!dense_keys.is_empty()).then(|| {
            let budget = Budget { bits_per_key: bits_each.min(bits / hashed), ..budget };
            let own: Vec<_> = intervals.iter().filter(|interval| !is_learned(interval)).copied().collect();
            let design = proteus::Design::choose(&dense_keys, budget, &uniform_sample(&own, budget));
            Proteus::new(&dense_keys, budget, design)
        });
        Self { bit_array: Sequence::new(&set_bits, start), dense, ..filter }
    }

    /// Maps the keys of a learned interval to bits. A higher key never gets a lower bit.
    #[inline(always)]
    fn model(&self, index: usize) -> Option<impl Fn(u64) -> u64 + use<>> {
        let (first, (last, start), (_, end)) =
            (self.firsts[index], self.intervals[index], self.intervals[index + 1]);
        let slope = (end - start) as f64 / ((last - first) as f64 + 1.0);
        (start < end).then_some(move |key: u64| (start + ((key - first) as f64 * slope) as u64).min(end - 1))
    }
}

impl RangeFilter for Oasis {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        let Some(index) = self.firsts.partition_point(|&first| first <= high).checked_sub(1) else {
            return false;
        };
        let (first, last) = (self.firsts[index], self.intervals[index].0);
        if low <= first || high >= last {
            return low <= last;
        }
        match self.model(index) {
            Some(bit_of) => self.bit_array.meets(bit_of(low), bit_of(high)),
            None => self.dense.as_ref().is_some_and(|dense| dense.may_contain(low, high)),
        }
    }

    fn size_bytes(&self) -> u64 {
        (size_of_val(&*self.firsts) + size_of_val(&*self.intervals)) as u64
            + self.bit_array.size_bytes
            + self.dense.as_ref().map_or(0, Proteus::size_bytes)
    }
}
