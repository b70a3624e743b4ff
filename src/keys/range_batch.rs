//! Ranges between their file and a filter.

use super::space::KeySpace;
use super::space::columns::{Columns, number};
use super::strings::Strings;

/// Ranges as they are read: unrounded 64-bit numbers if their space has a [`KeySpace::word`], and
/// else the whole bytes of both ends.
#[derive(Default)]
pub struct RangeBatch {
    pub numbers: Vec<[u64; 2]>,
    pub ends: Strings,
    /// Each as it was written, if that was asked for.
    pub lines: Strings,
    /// For each row that was skipped as a null, how many ranges came before it.
    pub skipped_rows: Vec<usize>,
    /// Further ranges that some of these may also mean, and for each the index of the range that it is of.
    pub second_readings: Option<Box<(RangeBatch, Vec<usize>)>>,
    /// If the thread that read the ranges has rounded and answered them too.
    pub answers: Option<anyhow::Result<Vec<bool>>>,
}

impl RangeBatch {
    pub fn len(&self) -> usize {
        self.numbers.len() + self.ends.len() / 2
    }

    pub fn clear(&mut self) {
        self.numbers.clear();
        *self = Self { numbers: std::mem::take(&mut self.numbers), ..Self::default() };
    }

    /// Adds a range by the whole bytes of its ends. `is_word` says that they are one 64-bit number each.
    #[inline]
    pub fn push(&mut self, low: &[u8], high: &[u8], is_word: bool) {
        if is_word {
            self.numbers.push([low, &high[..8]].map(|end| number(end) as u64));
        } else {
            self.ends.push(low);
            self.ends.push(high);
        }
    }

    /// The same for a second reading of the range that was added last.
    pub fn push_second_reading(&mut self, low: &[u8], high: &[u8], is_word: bool) {
        let owner = self.len() - 1;
        let (ranges, owners) = &mut **self.second_readings.get_or_insert_default();
        ranges.push(low, high, is_word);
        owners.push(owner);
    }

    /// Adds the line of a range that was not written as text.
    pub fn push_shown(&mut self, columns: &Columns, low: &[u8], high: &[u8]) {
        let line = if low == high {
            columns.show(low)
        } else {
            format!("{}\t{}", columns.show(low), columns.show(high))
        };
        self.lines.push(line.as_bytes());
    }

    pub fn append(&mut self, more: Self) {
        let before = self.len();
        self.skipped_rows.extend(more.skipped_rows.iter().map(|ranges| before + ranges));
        if let Some((theirs, their_owners)) = more.second_readings.map(|second| *second) {
            let (ranges, owners) = &mut **self.second_readings.get_or_insert_default();
            ranges.append(theirs);
            owners.extend(their_owners.iter().map(|owner| before + owner));
        }
        self.numbers.extend(more.numbers);
        self.ends.append(more.ends);
        self.lines.append(more.lines);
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
