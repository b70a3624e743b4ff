//! Asking a filter's parts. A short range goes to the hashed part first, and a long one to the outline.

use super::error::Result;
use super::manifest::Verifier;
use super::{Filter, OrderedPart, Part, Range, Ranges};

/// Ranges of a batch that are sorted into short and long at a time.
const BATCH: usize = 2048;

impl OrderedPart {
    /// No fewer than the keys in a range, or else `limit` or more.
    fn count(&self, range: Range, limit: u64) -> u64 {
        match self {
            Self::Narrow(outline) => outline.count(&range.images[0], &range.images[1], limit),
            Self::Wide(outline) => outline.count(range.bytes[0], range.bytes[1], limit),
            Self::Exact(set) => u64::from(set.answer(range)) * set.len(),
        }
    }
}

/// Asks `part` about the ranges at `indices`, and keeps only the indices to which it says "maybe".
fn sift(ranges: Ranges, indices: &mut Vec<usize>, part: &impl Part) {
    let images: Vec<_> = indices.iter().map(|&index| ranges.images[index]).collect();
    let bytes: Vec<_> = indices.iter().filter_map(|&index| ranges.bytes.get(index).copied()).collect();
    let mut answers = vec![false; indices.len()];
    part.answer_batch(Ranges { images: &images, bytes: &bytes }, &mut answers);
    let mut answers = answers.into_iter();
    indices.retain(|_| answers.next() == Some(true));
}

impl Filter {
    /// The most by which the ends of a range that goes to the hashed part first can differ.
    fn short_span(&self) -> u64 {
        self.widths().map_or(0, |[_, memento_bits]| 1 << memento_bits)
    }

    /// Beside an outline, the hashed part is not asked about ranges that it would hardly ever rule out.
    pub(super) fn hashed_span(&self) -> u64 {
        match (self.widths(), &self.ordered) {
            (Some([fingerprint_bits, memento_bits]), Some(_)) => 2 << (fingerprint_bits + memento_bits),
            _ => u64::MAX,
        }
    }

    /// Whether a key may lie in each range, one call at a time. Never wrong when it says no.
    #[inline]
    pub fn may_contain_each(&self, ranges: Ranges, answers: &mut [bool]) {
        match (&self.hashed, &self.ordered) {
            (Some(hashed), None) => hashed.answer_each(ranges, answers),
            (None, Some(ordered)) => ordered.answer_each(ranges, answers),
            (Some(hashed), Some(ordered)) => {
                let (short, longest) = (self.short_span(), self.hashed_span());
                for (index, answer) in answers.iter_mut().enumerate() {
                    let range = ranges.get(index);
                    let span = range.images[1] - range.images[0];
                    *answer = if span <= short {
                        hashed.answer(range) && ordered.answer(range)
                    } else {
                        ordered.answer(range) && (span > longest || hashed.answer(range))
                    };
                }
            }
            (None, None) => answers.fill(true),
        }
    }

    /// The same answers, several times as fast.
    pub fn may_contain_batch(&self, ranges: Ranges, answers: &mut [bool]) {
        let (hashed, ordered) = match (&self.hashed, &self.ordered) {
            (Some(hashed), None) => return hashed.answer_batch(ranges, answers),
            (None, Some(ordered)) => return ordered.answer_batch(ranges, answers),
            (Some(hashed), Some(ordered)) => (hashed, ordered),
            (None, None) => return answers.fill(true),
        };
        // `open` has the ranges that no part has ruled out yet.
        let (short, longest, mut open) = (self.short_span(), self.hashed_span(), Vec::new());
        for (start, answers) in (0..).step_by(BATCH).zip(answers.chunks_mut(BATCH)) {
            let ranges = ranges.slice(start..start + answers.len());
            let span = |&index: &usize| ranges.images[index][1] - ranges.images[index][0];
            open.clear();
            if ranges.images.iter().fold(true, |all, [low, high]| all & (high - low <= short)) {
                hashed.answer_batch(ranges, answers);
                open.extend(memchr::memchr_iter(1, bytemuck::must_cast_slice(answers)));
            } else {
                open.extend((0..answers.len()).filter(|index| span(index) <= short));
                sift(ranges, &mut open, hashed);
                open.extend((0..answers.len()).filter(|index| span(index) > short));
            }
            sift(ranges, &mut open, ordered);
            let mut middling: Vec<usize> =
                open.extract_if(.., |index| (short + 1..=longest).contains(&span(index))).collect();
            sift(ranges, &mut middling, hashed);
            answers.fill(false);
            open.iter().chain(&middling).for_each(|&index| answers[index] = true);
        }
    }

    /// No fewer than the keys in a range, or else `limit` or more.
    pub fn count(&self, range: Range, limit: u64) -> u64 {
        let [low, high] = range.images;
        let hashed =
            self.table().filter(|_| high - low <= self.hashed_span()).map(|table| table.count(low, high));
        let ordered = self.ordered.as_ref().map(|part| part.count(range, limit));
        hashed.into_iter().chain(ordered).fold(u64::MAX, u64::min)
    }

    /// See [`Part::verify_range`].
    pub fn verify_range(&self, range: Range, limit: u64, verifier: &mut dyn Verifier) -> Result<()> {
        if range.images[1] - range.images[0] <= self.hashed_span() {
            self.hashed.iter().try_for_each(|part| part.verify_range(range, limit, verifier))?;
        }
        self.ordered.iter().try_for_each(|part| part.verify_range(range, limit, verifier))
    }
}
