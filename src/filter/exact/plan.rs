//! Cutting a block of runs into sections, and choosing for each the kind of page that takes least.
//!
//! A section whose gaps are much alike stays whole. Any other is cut at its widest gap, and stays cut
//! if its two sides come to less.

use std::ops::Range;

use super::page::{BITMAP_SPAN, CLUSTERS_SPAN, Kind, MAX_CLUSTERS, Run};
use crate::filter::support::elias_fano::{self, MAX_COUNT_WITH_SKIPS};

/// What a page takes beside its contents: its entry, its share of the directory and its padding.
const PAGE_OVERHEAD: u64 = 128 + 48 + 32;
const SEQUENCE_HEADER: u64 = 64;
const CLUSTER_BITS: u64 = 32 + 64;
/// Gaps are alike if the logarithm of their mean exceeds the mean of their logarithms by less than
/// this. For keys drawn at random, and with logarithms rounded down, it does by 1.3.
const ALIKE: f32 = 1.75;

#[derive(Clone, Copy)]
pub struct Style {
    /// The least size of a full page of Elias-Fano codes. Longer pages save overhead and take longer to search.
    pub page_bits: u64,
    /// Takes bitmaps and clusters, which answer fastest, wherever they are no larger than simpler codes would be.
    pub prefers_bitmaps: bool,
}

impl Style {
    pub const FAST: Self = Self { page_bits: 4096, prefers_bitmaps: true };
    pub const SMALL: Self = Self { page_bits: 16384, prefers_bitmaps: false };
}

/// Consecutive runs that become pages of one kind.
#[derive(Clone)]
pub struct Section {
    pub runs: Range<usize>,
    pub kind: Kind,
    /// For Elias-Fano codes, how many pages share the values.
    pub pages: usize,
}

/// Sums over the runs before each one.
#[derive(Clone, Copy, Default)]
struct Sums {
    keys: u64,
    clusters: u64,
    gap_logs: u32,
}

#[derive(Default)]
pub struct Planner {
    sums: Vec<Sums>,
    /// The logarithm of the gap before each run.
    gap_logs: Vec<u8>,
    pub sections: Vec<Section>,
}

impl Planner {
    /// Refills `sections` for one or more runs.
    #[inline(always)]
    pub fn plan(&mut self, runs: &[Run], style: Style) {
        self.measure(runs);
        self.sections.clear();
        let all = 0..runs.len();
        let (keys, clusters) = (self.sums[all.end].keys, self.sums[all.end].clusters);
        // The least of plain Elias-Fano codes, 16-bit keys, and 16-bit ends of runs.
        let span = runs[all.end - 1][1] - runs[0][0];
        let simple =
            (elias_fano::bits_for(keys as usize, span) as u64).min(16 * keys).min(32 * runs.len() as u64);
        if style.prefers_bitmaps && 64 * clusters <= simple {
            if self.cut(runs, all.clone(), style, true) <= simple {
                return;
            }
            self.sections.clear();
        }
        self.cut(runs, all, style, false);
    }

    #[inline(always)]
    fn measure(&mut self, runs: &[Run]) {
        self.sums.clear();
        self.gap_logs.clear();
        self.gap_logs.push(0);
        self.gap_logs.extend(runs.windows(2).map(|pair| ((pair[1][0] - pair[0][1]) | 1).ilog2() as u8));
        // Aligned words stand in for clusters, which are a few less.
        let (mut sums, mut word) = (Sums::default(), u64::MAX);
        self.sums.push(sums);
        self.sums.extend(runs.iter().zip(&self.gap_logs).map(|(&[first, last], &gap_log)| {
            sums.keys += last - first + 1;
            sums.clusters += (last >> 6) - (first >> 6) + u64::from(first >> 6 != word);
            sums.gap_logs += u32::from(gap_log);
            word = last >> 6;
            sums
        }));
    }

    /// Appends the sections of some runs, and returns their size in bits.
    fn cut(&mut self, runs: &[Run], range: Range<usize>, style: Style, only_bitmaps: bool) -> u64 {
        let (whole, bits) = self.cheapest(runs, range.clone(), style, only_bitmaps);
        let before = self.sections.len();
        // A change of kind is a branch that the processor cannot foresee, so fast pages are seldom cut.
        let (least, margin) =
            if only_bitmaps { (8 * style.page_bits, bits / 4) } else { (2 * PAGE_OVERHEAD + 128, 0) };
        if bits > least
            && let Some(at) = self.widest_gap(runs, range.clone())
        {
            let apart = self.cut(runs, range.start..at, style, only_bitmaps)
                + self.cut(runs, at..range.end, style, only_bitmaps);
            if apart + margin < bits {
                return apart;
            }
            self.sections.truncate(before);
        }
        self.sections.push(whole);
        bits
    }

    /// The run after one of the widest gaps, near the middle, unless the gaps are alike.
    fn widest_gap(&self, runs: &[Run], Range { start, end }: Range<usize>) -> Option<usize> {
        let logs = &self.gap_logs[start + 1..end];
        let widest = logs.iter().fold(0, |widest, &log| log.max(widest));
        let missing = runs[end - 1][1] - runs[start][0] - (self.sums[end].keys - self.sums[start].keys - 1);
        let mean_log = (self.sums[end].gap_logs - self.sums[start + 1].gap_logs) as f32 / logs.len() as f32;
        if logs.len() > 2 && (missing as f32 / logs.len() as f32 + 1.0).log2() - mean_log < ALIKE {
            return None;
        }
        let (left, right) = logs.split_at(logs.len() / 2);
        let nearest =
            [memchr::memrchr(widest, left), memchr::memchr(widest, right).map(|at| left.len() + at)];
        nearest.into_iter().flatten().min_by_key(|at| at.abs_diff(left.len())).map(|at| start + 1 + at)
    }

    /// The runs as one section, and its size in bits.
    fn cheapest(
        &self,
        runs: &[Run],
        range: Range<usize>,
        style: Style,
        only_bitmaps: bool,
    ) -> (Section, u64) {
        let (before, after) = (self.sums[range.start], self.sums[range.end]);
        let span = runs[range.end - 1][1] - runs[range.start][0];
        let sequence = |kind: Kind, values: u64| {
            let bits = elias_fano::bits_for(values as usize, span) as u64;
            let pages = (bits / style.page_bits).max(values.div_ceil(MAX_COUNT_WITH_SKIPS as u64 - 1));
            (
                kind,
                pages,
                if only_bitmaps { u64::MAX } else { bits + pages * (PAGE_OVERHEAD + SEQUENCE_HEADER) },
            )
        };
        let clusters = (after.clusters - before.clusters).max(1);
        let cluster_pages =
            clusters.div_ceil(MAX_CLUSTERS as u64).max(clusters.min(span / CLUSTERS_SPAN + 1));
        let choices = [
            (Kind::Bitmap, 1, if span < BITMAP_SPAN { span + PAGE_OVERHEAD } else { u64::MAX }),
            (Kind::Clusters, 1, clusters * CLUSTER_BITS + cluster_pages * PAGE_OVERHEAD),
            sequence(Kind::Keys, after.keys - before.keys),
            sequence(Kind::Runs, 2 * range.len() as u64),
        ];
        let (kind, pages, bits) = choices.into_iter().min_by_key(|choice| choice.2).expect("there are four");
        (Section { runs: range, kind, pages: pages as usize }, bits)
    }
}
