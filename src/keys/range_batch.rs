//! Ranges between their file and a filter.

use super::space::KeySpace;
use super::strings::Strings;

/// Ranges as they are read: unrounded 64-bit numbers if their space has a [`KeySpace::word`], and
/// else the whole bytes of both ends.
#[derive(Default)]
pub struct RangeBatch {
    pub numbers: Vec<[u64; 2]>,
    pub ends: Strings,
    /// Each as it was written, if that was asked for.
    pub lines: Strings,
}

impl RangeBatch {
    pub fn len(&self) -> usize {
        self.numbers.len() + self.ends.len() / 2
    }

    pub fn append(&mut self, more: &mut Self) {
        self.numbers.append(&mut more.numbers);
        self.ends.append(std::mem::take(&mut more.ends));
    }

    /// Puts the ranges' images in the place of `numbers`, and `with_bytes` what an outline of wide
    /// keys needs in the place of `ends`.
    pub fn round(&mut self, space: &KeySpace, with_bytes: bool) {
        if space.resolution.is_some() {
            self.numbers.iter_mut().flatten().for_each(|end| *end = space.image_of_number(*end));
        }
        let ends = std::mem::take(&mut self.ends);
        self.numbers.extend(ends.pairs().into_iter().map(|[low, high]| space.range(low, high)));
        ends.iter()
            .filter(|_| with_bytes && space.is_wide())
            .for_each(|end| space.push_rounded(end, &mut self.ends));
    }
}
