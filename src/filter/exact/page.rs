//! The four kinds of page. Each holds keys as offsets from its *fence*, which is its least key.

use crate::cpu::{Isa, compiled_for, prefetch};
use crate::filter::support::bits::{self, LOADED_BITS, mask};
use crate::filter::support::elias_fano::{self, Sequence};

/// The most words of a page of [`Kind::Clusters`], and the offset that they start below.
pub const MAX_CLUSTERS: usize = 32;
pub const CLUSTERS_SPAN: u64 = 1 << 31;
/// A bitmap has fewer bits than this.
pub const BITMAP_SPAN: u64 = 1 << SIZE_BITS;
const SIZE_BITS: u32 = 22;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An Elias-Fano sequence of the offsets.
    Keys,
    /// An Elias-Fano sequence of the first and the last offset of each run of consecutive keys.
    Runs,
    /// A bit for each offset up to the last key's.
    Bitmap,
    /// Some 32-bit offsets of keys, and for each a word with a bit for it and the 63 offsets after it.
    Clusters,
}

/// A run of consecutive keys: its first and its last.
pub type Run = [u64; 2];

/// A page's fence, and then its place in the set's words, its size and its kind in one word.
pub type Entry = [u64; 2];

/// `size` is the last offset of a bitmap, or the number of clusters.
pub fn entry(fence: u64, start: usize, kind: Kind, size: usize) -> Entry {
    [fence, ((start << SIZE_BITS | size) << 2 | kind as usize) as u64]
}

/// The first word of a page.
#[inline(always)]
pub fn start_of(entry: Entry) -> usize {
    (entry[1] >> (SIZE_BITS + 2)) as usize
}

/// The entry of the same page, so many words further on.
pub fn moved([fence, place]: Entry, words: usize) -> Entry {
    [fence, place + ((words as u64) << (SIZE_BITS + 2))]
}

/// Appends a page of [`Kind::Keys`] or [`Kind::Runs`]. `values` become offsets.
pub fn write_sequence(out: &mut Vec<u64>, kind: Kind, values: &mut [u64]) -> Entry {
    let (fence, start) = (values[0], out.len());
    values.iter_mut().for_each(|value| *value -= fence);
    elias_fano::write_with_skips(out, values);
    entry(fence, start, kind, 0)
}

pub fn write_bitmap(out: &mut Vec<u64>, runs: &[Run]) -> Entry {
    let (fence, start) = (runs[0][0], out.len());
    let size = (runs[runs.len() - 1][1] - fence) as usize;
    out.resize(start + size / 64 + 1, 0);
    for run in runs {
        let [first, last] = run.map(|end| (end - fence) as usize);
        let (words, from_first, to_last) =
            (&mut out[start..], u64::MAX << (first % 64), u64::MAX >> (63 - last % 64));
        if first / 64 == last / 64 {
            words[first / 64] |= from_first & to_last;
        } else {
            words[first / 64] |= from_first;
            words[first / 64 + 1..last / 64].fill(u64::MAX);
            words[last / 64] = to_last;
        }
    }
    entry(fence, start, Kind::Bitmap, size)
}

/// `clusters` are each a first key and its word.
pub fn write_clusters(out: &mut Vec<u64>, clusters: &[[u64; 2]]) -> Entry {
    let (fence, start) = (clusters[0][0], out.len());
    out.extend(
        clusters.chunks(2).map(|pair| pair.iter().rfold(0, |both, [first, _]| both << 32 | (first - fence))),
    );
    out.extend(clusters.iter().map(|[_, word]| word));
    entry(fence, start, Kind::Clusters, clusters.len())
}

/// Reading trusts nothing: any words give some answer.
#[derive(Clone, Copy)]
pub struct Page<'a> {
    pub fence: u64,
    pub kind: Kind,
    size: usize,
    /// From its first word to the end of the set.
    words: &'a [u64],
}

impl<'a> Page<'a> {
    #[inline(always)]
    pub fn new(entry: Entry, words: &'a [u64]) -> Self {
        Self {
            fence: entry[0],
            kind: match entry[1] % 4 {
                0 => Kind::Keys,
                1 => Kind::Runs,
                2 => Kind::Bitmap,
                _ => Kind::Clusters,
            },
            size: (entry[1] >> 2 & mask(SIZE_BITS)) as usize,
            words: &words[start_of(entry).min(words.len())..],
        }
    }

    /// Asks for the lines that a query for `key` is likely to read. `next` is the next page's entry.
    #[inline(always)]
    pub fn prefetch(entry: Entry, next: Entry, words: &[u64], key: u64) {
        let (first, length) =
            (words.as_ptr().wrapping_add(start_of(entry)), start_of(next).wrapping_sub(start_of(entry)));
        let from_fence = |key: u64| (key.wrapping_sub(entry[0]) >> 1) as i64 as f32;
        let share = from_fence(key) / (from_fence(next[0]) + 1.0);
        // The buckets of a sequence take about its first sixth, and the low parts the rest.
        let word = |start: f32, width: f32| {
            first.wrapping_add(((start + width * share) * length as f32) as u32 as usize)
        };
        [
            first,
            word(0.0, 0.16),
            word(0.16, 0.84).wrapping_sub(2),
            word(0.16, 0.84).wrapping_add(3),
            word(0.0, 1.0),
        ]
        .into_iter()
        .for_each(prefetch);
    }

    /// Whether it has a key in `low..=high`.
    #[inline(always)]
    pub fn meets(self, isa: impl Isa, low: u64, high: u64) -> bool {
        let (from, Some(to)) = (low.saturating_sub(self.fence), high.checked_sub(self.fence)) else {
            return false;
        };
        if self.kind == Kind::Clusters {
            self.last_in_clusters(isa, to) >= from
        } else if self.kind == Kind::Bitmap {
            self.bitmap_meets(from, to)
        } else {
            Self::sequence_meets(isa, self.words, self.kind, from, to)
        }
    }

    /// Out of line, so that the other kinds keep their values in registers.
    #[inline(never)]
    fn sequence_meets(isa: impl Isa, words: &[u64], kind: Kind, from: u64, to: u64) -> bool {
        compiled_for!(isa, (words, from, to), {
            let Some(sequence) = Sequence::read(words) else { return true };
            let Some((before, value)) = sequence.successor(isa, from) else { return false };
            // If that is the end of a run, the run has begun before the range.
            (value <= to) | (kind == Kind::Runs) & (before % 2 == 1)
        })
    }

    #[inline(always)]
    fn bitmap_meets(self, from: u64, to: u64) -> bool {
        let last = to.min(self.size as u64);
        let start = last.saturating_sub(LOADED_BITS as u64 - 1);
        let window = bits::load(self.words, start as usize) & mask((last - start + 1) as u32);
        if from >= start {
            return window >> (from - start).min(63) != 0;
        }
        window != 0 || !bits::is_zero(self.words, from as usize..start as usize)
    }

    /// The greatest offset up to `to`.
    #[inline(always)]
    fn last_in_clusters(self, isa: impl Isa, to: u64) -> u64 {
        // The set's words are padded, so that even the last page has so many.
        let Some(firsts) = bytemuck::must_cast_slice::<u64, u32>(self.words).first_chunk::<MAX_CLUSTERS>()
        else {
            return u64::MAX;
        };
        let cluster = isa.count_at_most(firsts, self.size, to.min(CLUSTERS_SPAN - 1) as u32).wrapping_sub(1)
            % MAX_CLUSTERS;
        let Some(word) = self.words.get(self.size.div_ceil(2) + cluster) else { return u64::MAX };
        let reach = to.wrapping_sub(firsts[cluster].into()).min(63);
        (u64::from(firsts[cluster]) + reach).wrapping_sub((word << (63 - reach)).leading_zeros().into())
    }

    /// Shows `visit` its keys from `low` on, in ascending runs, until that returns false. Returns
    /// whether it never did. Some runs may lie before `low`.
    #[inline(always)]
    pub fn each_run(self, isa: impl Isa, low: u64, mut visit: impl FnMut(Run) -> bool) -> bool {
        let (fence, from) = (self.fence, low.saturating_sub(self.fence));
        let mut visit = |first: u64, last: u64| visit([fence.wrapping_add(first), fence.wrapping_add(last)]);
        let mut each_bit = |start: u64, mut word: u64| {
            while word != 0 {
                let (first, length) =
                    (word.trailing_zeros(), (word >> word.trailing_zeros()).trailing_ones());
                if !visit(start + u64::from(first), start + u64::from(first + length - 1)) {
                    return false;
                }
                word &= u64::MAX.unbounded_shl(first + length);
            }
            true
        };
        match (self.kind, Sequence::read(self.words)) {
            (Kind::Bitmap, _) => {
                let words = (0..).step_by(64).zip(self.words).take(self.size / 64 + 1);
                words.skip((from / 64).min(BITMAP_SPAN) as usize).all(|(start, &word)| each_bit(start, word))
            }
            (Kind::Clusters, _) => {
                let (firsts, words) = self.words.split_at_checked(self.size.div_ceil(2)).unwrap_or_default();
                let clusters =
                    bytemuck::must_cast_slice::<u64, u32>(firsts).iter().zip(words).take(self.size);
                clusters
                    .filter(|(first, _)| u64::from(**first) + 63 >= from)
                    .all(|(&first, &word)| each_bit(first.into(), word))
            }
            (Kind::Keys, Some(sequence)) => {
                sequence.skipping_to(isa, from).all(|offset| visit(offset, offset))
            }
            (Kind::Runs, Some(sequence)) => {
                let mut ends = sequence.all();
                std::iter::from_fn(|| Some([ends.next()?, ends.next()?]))
                    .all(|[first, last]| visit(first, last))
            }
            (_, None) => true,
        }
    }

    /// The page that its own runs would give, which a sound page is equal to. `None` if they are no keys.
    pub fn rewritten(self, runs: &[Run], out: &mut Vec<u64>) -> Option<Entry> {
        let (first, last) = (runs.first()?[0], runs.last()?[1]);
        let is_ascending =
            runs.as_flattened().is_sorted() && runs.windows(2).all(|pair| pair[0][1] < pair[1][0]);
        let fits = |values: usize| values <= elias_fano::MAX_COUNT_WITH_SKIPS;
        match self.kind {
            _ if !is_ascending => None,
            Kind::Keys => fits(runs.len()).then(|| {
                write_sequence(out, self.kind, &mut runs.iter().map(|run| run[0]).collect::<Vec<_>>())
            }),
            Kind::Runs => fits(2 * runs.len()).then(|| write_sequence(out, self.kind, &mut runs.concat())),
            Kind::Bitmap => (last - first < BITMAP_SPAN).then(|| write_bitmap(out, runs)),
            Kind::Clusters => {
                let clusters = clusters_of(runs);
                (clusters.len() <= MAX_CLUSTERS && clusters.last()?[0] - first < CLUSTERS_SPAN)
                    .then(|| write_clusters(out, &clusters))
            }
        }
    }
}

/// The fewest words that cover the runs, each with the key that it starts at.
pub fn clusters_of(runs: &[Run]) -> Vec<[u64; 2]> {
    let mut clusters: Vec<[u64; 2]> = Vec::new();
    for &[mut first, last] in runs {
        loop {
            if clusters.last().is_none_or(|[start, _]| first - start > 63) {
                clusters.push([first, 0]);
            }
            let [start, word] = clusters.last_mut().expect("one was just made sure of");
            let reach = (last - *start).min(63);
            *word |= u64::MAX << (first - *start) & u64::MAX >> (63 - reach);
            if *start + reach == last {
                break;
            }
            first = *start + 64;
        }
    }
    clusters
}
