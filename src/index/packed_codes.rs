//! One zone's codes while they wait for a segment, as the gaps between them.
//!
//! Hashed codes take only a few bits more here than their budget in the index, so all of them can wait
//! until the last file is read, and are then merged only once.

use crate::cpu::prefetch;
use crate::filter::support::bits::{self, mask};

/// So many consecutive codes have gaps of one width.
const GROUP_CODES: usize = 64;

struct Group {
    first: u64,
    /// The word at which its gaps start. They take as many words as each has bits.
    start: usize,
}

/// Ascending codes below 2^63, which may repeat.
pub struct PackedCodes {
    len: usize,
    /// The last only marks the end.
    groups: Vec<Group>,
    /// The gap after each code, which is zero for the last of a group, and then some padding.
    gaps: Vec<u64>,
}

/// A place among the codes, and the code that is there unless it is their end.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    place: usize,
    code: u64,
    /// The word of the gap after it.
    word: usize,
}

impl PackedCodes {
    pub fn new(codes: &[u64]) -> Self {
        let mut groups = Vec::with_capacity(codes.len().div_ceil(GROUP_CODES) + 1);
        let mut start = 0;
        for codes in codes.chunks(GROUP_CODES) {
            groups.push(Group { first: codes[0], start });
            let all_gaps = codes.windows(2).fold(0, |all, pair| all | (pair[1] - pair[0]));
            start += (u64::BITS - all_gaps.leading_zeros()) as usize;
        }
        groups.push(Group { first: u64::MAX, start });

        let mut gaps = vec![0; start + 2];
        for (bounds, codes) in groups.windows(2).zip(codes.chunks(GROUP_CODES)) {
            let width = bounds[1].start - bounds[0].start;
            let mut word = bounds[0].start;
            let mut filled = 0;
            let mut pending = 0;
            for pair in codes.windows(2) {
                let gap = pair[1] - pair[0];
                pending |= gap << filled;
                gaps[word] = pending;
                let is_full = filled + width >= 64;
                pending = std::hint::select_unpredictable(is_full, gap >> 1 >> (63 - filled), pending);
                word += usize::from(is_full);
                filled = (filled + width) % 64;
            }
            gaps[word] = pending;
        }
        Self { len: codes.len(), groups, gaps }
    }

    pub fn size_bytes(&self) -> usize {
        size_of_val(&self.groups[..]) + size_of_val(&self.gaps[..])
    }

    /// The codes at `start` and at every `stride` places after it.
    pub fn sample(&self, start: usize, stride: usize) -> impl Iterator<Item = u64> {
        (start..self.len).step_by(stride).map(|place| {
            let group = place / GROUP_CODES;
            self.groups[group].first + (0..place % GROUP_CODES).map(self.gaps_of(group)).sum::<u64>()
        })
    }

    /// Gives the gap after each place in a group.
    #[inline(always)]
    fn gaps_of(&self, group: usize) -> impl Fn(usize) -> u64 {
        let start = self.groups[group].start;
        let width = self.groups[group + 1].start - start;
        let gaps = &self.gaps[start..];
        move |place| {
            let bit = place * width;
            if width <= bits::LOADED_BITS {
                return bits::read(gaps, bit, width as u32);
            }
            (bits::read(gaps, bit, 32) | bits::load(gaps, bit + 32) << 32) & mask(width as u32)
        }
    }

    fn start_of_group(&self, group: usize) -> Cursor {
        let Group { first, start } = self.groups[group];
        Cursor { place: group * GROUP_CODES, code: first, word: start }
    }

    /// Asks for the lines of the next hundred codes or so.
    #[inline(always)]
    pub fn prefetch(&self, cursor: &Cursor) {
        let group = self.groups.as_ptr().wrapping_add(cursor.place / GROUP_CODES);
        prefetch(group);
        prefetch(group.wrapping_add(2));
        (0..4).for_each(|line| prefetch(self.gaps.as_ptr().wrapping_add(cursor.word + 8 * line)));
    }

    /// The place of the first code that is not less than `least`.
    pub fn seek(&self, least: u64) -> Cursor {
        let group = self.groups.partition_point(|group| group.first < least).saturating_sub(1);
        let mut cursor = self.start_of_group(group);
        if let Some(before) = least.checked_sub(1) {
            self.read(&mut cursor, before, usize::MAX, |_| ());
        }
        cursor
    }

    /// Shows `visit` the codes from `cursor` on that are not greater than `last`, and moves it past them.
    /// It may stop early once it has shown more than `most`.
    #[inline(always)]
    pub fn read(&self, cursor: &mut Cursor, last: u64, most: usize, mut visit: impl FnMut(u64)) {
        let start = cursor.place;
        while cursor.place < self.len && cursor.place - start <= most {
            let number = cursor.place / GROUP_CODES;
            let gap_after = self.gaps_of(number);
            let mut code = cursor.code;
            for place in cursor.place..self.len.min((number + 1) * GROUP_CODES) {
                if code > last {
                    let [start, end] = [number, number + 1].map(|group| self.groups[group].start);
                    let word = start + (end - start) * (place % GROUP_CODES) / 64;
                    *cursor = Cursor { place, code, word };
                    return;
                }
                visit(code);
                code += gap_after(place % GROUP_CODES);
            }
            *cursor = self.start_of_group(number + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn intervals_and_samples_agree_with_the_plain_codes(
            numbers in prop::collection::vec(any::<u64>(), 0..300),
            cuts: [u64; 3],
            shift in 1..64u32,
            stride in 1..100usize,
        ) {
            let mut codes: Vec<u64> = numbers.iter().map(|number| number >> shift).collect();
            codes.sort_unstable();
            let mut cuts = cuts.map(|cut| cut >> shift);
            cuts.sort_unstable();
            let packed = PackedCodes::new(&codes);

            let mut cursor = packed.seek(cuts[0]);
            let mut read = Vec::new();
            for last in [cuts[1], cuts[2], u64::MAX] {
                packed.read(&mut cursor, last, usize::MAX, |code| read.push(code));
                prop_assert!(read.iter().eq(codes.iter().filter(|code| (cuts[0]..=last).contains(code))));
            }
            prop_assert!(packed.sample(stride / 2, stride).eq(codes.into_iter().skip(stride / 2).step_by(stride)));
        }
    }
}
