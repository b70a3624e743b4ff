//! Asking a filter's parts. A short range goes to the hashed part first, and a long one to the outline.

use super::error::Result;
use super::manifest::Verifier;
use super::{Filter, Hashed, Ordered, Ranges, either};

/// Ranges of a batch that are sorted into short and long at a time.
const BATCH: usize = 2048;

impl Hashed {
    #[inline(always)]
    fn may_contain(&self, [low, high]: [u64; 2]) -> bool {
        either!(Hashed, self, part => part.may_contain(low, high))
    }
}

impl Ordered {
    #[inline(always)]
    fn may_contain(&self, ranges: Ranges, index: usize) -> bool {
        match self {
            Self::Narrow(outline) => outline.meets(ranges.images[index][0], ranges.images[index][1]),
            Self::Wide(_) => self.count(ranges, index, 1) > 0,
        }
    }

    #[inline(always)]
    fn count(&self, ranges: Ranges, index: usize, limit: u64) -> u64 {
        match self {
            Self::Narrow(outline) => outline.count(&ranges.images[index][0], &ranges.images[index][1], limit),
            Self::Wide(outline) => outline.count(ranges.bytes[index][0], ranges.bytes[index][1], limit),
        }
    }

    fn may_contain_batch(&self, ranges: Ranges, answers: &mut [bool]) {
        match self {
            Self::Narrow(outline) => outline.meets_batch(ranges.images, answers),
            Self::Wide(outline) => outline.may_contain_batch(ranges.bytes, answers),
        }
    }
}

/// Asks `part` about the ranges at `indices`, and keeps only the indices to which it says "maybe".
fn sift(ranges: Ranges, indices: &mut Vec<usize>, part: impl Fn(Ranges, &mut [bool])) {
    let images: Vec<_> = indices.iter().map(|&index| ranges.images[index]).collect();
    let bytes: Vec<_> = indices.iter().filter_map(|&index| ranges.bytes.get(index).copied()).collect();
    let mut answers = vec![false; indices.len()];
    part(Ranges { images: &images, bytes: &bytes }, &mut answers);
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
        match (self.widths(), &self.outline) {
            (Some([fingerprint_bits, memento_bits]), Some(_)) => 2 << (fingerprint_bits + memento_bits),
            _ => u64::MAX,
        }
    }

    /// Whether a key may lie in each range, one call at a time. Never wrong when it says no.
    #[inline]
    pub fn may_contain_each(&self, ranges: Ranges, answers: &mut [bool]) {
        let each = ranges.images.iter().zip(answers);
        match (&self.hashed, &self.outline) {
            (Some(hashed), None) => {
                either!(Hashed, hashed, part => each.for_each(|(&[low, high], answer)| *answer = part.may_contain(low, high)))
            }
            (hashed, outline) => {
                let (short, longest) = (self.short_span(), self.hashed_span());
                for (index, (&range, answer)) in each.enumerate() {
                    let (span, by_hash) =
                        (range[1] - range[0], || hashed.as_ref().is_none_or(|part| part.may_contain(range)));
                    let by_outline = || outline.as_ref().is_none_or(|part| part.may_contain(ranges, index));
                    *answer = if span <= short {
                        by_hash() && by_outline()
                    } else {
                        by_outline() && (span > longest || by_hash())
                    };
                }
            }
        }
    }

    /// The same answers, several times as fast.
    pub fn may_contain_batch(&self, ranges: Ranges, answers: &mut [bool]) {
        let by_hash = |ranges: Ranges, answers: &mut [bool]| {
            self.hashed.iter().for_each(
                |part| either!(Hashed, part, part => part.may_contain_batch(ranges.images, answers)),
            );
        };
        let by_outline = |ranges: Ranges, answers: &mut [bool]| {
            self.outline.iter().for_each(|part| part.may_contain_batch(ranges, answers))
        };
        if self.hashed.is_none() || self.outline.is_none() {
            by_hash(ranges, answers);
            return by_outline(ranges, answers);
        }
        let (short, longest, mut open) = (self.short_span(), self.hashed_span(), Vec::new());
        for (start, answers) in (0..).step_by(BATCH).zip(answers.chunks_mut(BATCH)) {
            let ranges = ranges.slice(start..start + answers.len());
            let span = |&index: &usize| ranges.images[index][1] - ranges.images[index][0];
            open.clear();
            if ranges.images.iter().fold(true, |all, [low, high]| all & (high - low <= short)) {
                by_hash(ranges, answers);
                open.extend(memchr::memchr_iter(1, bytemuck::must_cast_slice(answers)));
            } else {
                open.extend((0..answers.len()).filter(|index| span(index) <= short));
                sift(ranges, &mut open, by_hash);
                open.extend((0..answers.len()).filter(|index| span(index) > short));
            }
            sift(ranges, &mut open, by_outline);
            let mut middling: Vec<usize> =
                open.extract_if(.., |index| (short + 1..=longest).contains(&span(index))).collect();
            sift(ranges, &mut middling, by_hash);
            answers.fill(false);
            open.iter().chain(&middling).for_each(|&index| answers[index] = true);
        }
    }

    /// No fewer than the keys in a range, or else `limit` or more. Not for a static filter.
    pub fn count(&self, ranges: Ranges, index: usize, limit: u64) -> u64 {
        let [low, high] = ranges.images[index];
        let hashed =
            self.table().filter(|_| high - low <= self.hashed_span()).map(|table| table.count(low, high));
        hashed
            .into_iter()
            .chain(self.outline.as_ref().map(|part| part.count(ranges, index, limit)))
            .fold(u64::MAX, u64::min)
    }

    /// Shows `verifier` all that the answer to a range, or its [`Filter::count`], can depend on.
    pub fn verify_range(
        &self,
        ranges: Ranges,
        index: usize,
        limit: u64,
        verifier: &mut dyn Verifier,
    ) -> Result<()> {
        let [low, high] = ranges.images[index];
        let hashed = self.hashed.iter().filter(|_| high - low <= self.hashed_span());
        hashed
            .into_iter()
            .try_for_each(|part| either!(Hashed, part, part => part.verify_range(low, high, verifier)))?;
        match &self.outline {
            Some(Ordered::Narrow(outline)) => outline.verify_range(&low, &high, limit, verifier),
            Some(Ordered::Wide(outline)) => {
                outline.verify_range(ranges.bytes[index][0], ranges.bytes[index][1], limit, verifier)
            }
            None => Ok(()),
        }
    }
}
