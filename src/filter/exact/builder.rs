//! Writing a set from ascending keys, a block of runs at a time.

use super::page::{self, CLUSTERS_SPAN, Entry, Kind, MAX_CLUSTERS, Run};
use super::plan::{Planner, Section, Style};
use super::set::SetShape;
use crate::cpu::{Cpu, vectorized};
use crate::filter::support::parallel::{fan_out, shares};

/// Runs that are planned together. No page reaches from one block into the next.
const BLOCK_RUNS: usize = if cfg!(test) { 700 } else { 4088 };
/// Keys that one thread takes at a time. It is fixed, so that the bytes do not depend on the threads.
const SHARE_KEYS: usize = if cfg!(test) { 5000 } else { 1 << 22 };

pub struct Builder {
    style: Style,
    planner: Planner,
    /// The runs that are not written yet. The last may still grow.
    runs: Vec<Run>,
    /// Scratch memory.
    values: Vec<u64>,
    /// The pages so far, in the pieces that threads have written. Entries count from their own piece.
    pieces: Vec<Piece>,
}

#[derive(Default)]
struct Piece {
    entries: Vec<Entry>,
    words: Vec<u64>,
}

impl Builder {
    pub fn new(style: Style) -> Self {
        let (planner, runs, values) = Default::default();
        Self { style, planner, runs, values, pieces: vec![Piece::default()] }
    }

    /// A finished builder of sorted keys, which may repeat.
    pub fn of_sorted(mut sorted: &[u64], style: Style, threads: usize) -> Self {
        let mut parts = Vec::new();
        while let Some(&last) = sorted.get(SHARE_KEYS.min(sorted.len()).wrapping_sub(1)) {
            parts.extend(sorted.split_off(..sorted.partition_point(|&key| key <= last)));
        }
        let build = |keys: &&[u64]| {
            let mut builder = Self::new(style);
            builder.extend(keys);
            builder.finish();
            builder
        };
        let mut all = Self::new(style);
        let built = fan_out(shares(&parts, threads), |parts| parts.iter().map(build).collect::<Vec<_>>());
        built.into_iter().flatten().for_each(|part| all.append(part));
        all
    }

    /// Adds ascending keys, none of which is less than an earlier one.
    pub fn extend(&mut self, keys: &[u64]) {
        let Some(&first) = keys.first() else { return };
        let mut run = self.runs.pop().unwrap_or([first; 2]);
        for keys in keys.chunks(256) {
            // A run is written at every key, and kept only where it ends. A branch would be mispredicted.
            let (mut ended, mut count) = ([[0; 2]; 256], 0);
            for &key in keys {
                let is_new = key - run[1] > 1;
                ended[count % 256] = run;
                count += usize::from(is_new);
                run = [std::hint::select_unpredictable(is_new, key, run[0]), key];
            }
            let (now, later) = ended[..count].split_at(count.min(BLOCK_RUNS - self.runs.len()));
            self.runs.extend(now);
            if self.runs.len() == BLOCK_RUNS {
                self.finish();
                self.runs.extend(later);
            }
        }
        self.runs.push(run);
    }

    /// Writes the runs that are left. Keys that come later must be greater.
    pub fn finish(&mut self) {
        if !self.runs.is_empty() {
            let builder = &mut *self;
            vectorized!(Cpu::current(), builder.write_block());
            self.runs.clear();
        }
    }

    /// Adds a finished builder of greater keys to this finished one.
    pub fn append(&mut self, more: Self) {
        self.pieces.extend(more.pieces);
    }

    #[inline(always)]
    fn write_block(&mut self) {
        self.planner.plan(&self.runs, self.style);
        let (Piece { entries, words }, values) =
            (self.pieces.last_mut().expect("there is always a piece"), &mut self.values);
        for &Section { ref runs, kind, pages } in &self.planner.sections {
            let runs = &self.runs[runs.clone()];
            values.clear();
            match kind {
                Kind::Bitmap => entries.push(page::write_bitmap(words, runs)),
                Kind::Clusters => {
                    let clusters = page::clusters_of(runs);
                    let mut rest = &clusters[..];
                    while let Some(&[fence, _]) = rest.first() {
                        let near = rest
                            .iter()
                            .take(MAX_CLUSTERS)
                            .take_while(|[first, _]| first - fence < CLUSTERS_SPAN);
                        entries.extend(
                            rest.split_off(..near.count()).map(|own| page::write_clusters(words, own)),
                        );
                    }
                }
                Kind::Keys => {
                    for &[first, last] in runs {
                        values.push(first);
                        (first..last).for_each(|key| values.push(key + 1));
                    }
                    let each = values.len().div_ceil(pages);
                    entries.extend(values.chunks_mut(each).map(|own| page::write_sequence(words, kind, own)));
                }
                Kind::Runs => {
                    values.extend(runs.as_flattened());
                    let each = 2 * runs.len().div_ceil(pages);
                    entries.extend(values.chunks_mut(each).map(|own| page::write_sequence(words, kind, own)));
                }
            }
        }
    }

    fn entries(&self) -> impl Iterator<Item = Entry> {
        let placed = self
            .pieces
            .iter()
            .scan(0, |start, piece| Some((std::mem::replace(start, *start + piece.words.len()), piece)));
        placed.flat_map(|(start, piece)| piece.entries.iter().map(move |&entry| page::moved(entry, start)))
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty() && self.pieces.iter().all(|piece| piece.entries.is_empty())
    }

    /// Only once it is finished, and has a key.
    pub fn shape(&self) -> SetShape {
        let page_words = self.pieces.iter().map(|piece| piece.words.len()).sum();
        SetShape::of(&self.entries().map(|[fence, _]| fence).collect::<Vec<_>>(), page_words)
    }

    /// Fills zeroed words, as many as its [`Builder::shape`] has.
    pub fn write_to(self, out: &mut [u64]) {
        let mut rest = self.shape().write_entries(&self.entries().collect::<Vec<_>>(), out);
        for Piece { words, .. } in self.pieces {
            rest.split_off_mut(..words.len()).expect("the shape counts the words").copy_from_slice(&words);
        }
    }
}
