//! The usual query on a packed outline of 64-bit keys, in few instructions.
//!
//! A table over equal intervals of the keys takes the place of the search for the group, and a
//! range that stays in one page of a full group needs nothing else.

use std::hint::select_unpredictable;

use super::group::{GROUP_PAGES, Group, directory_words};
use super::page::stem::Stem;
use super::{Narrow, Outline};
use crate::cpu::{Isa, dispatch, prefetch};

const DIRECTORY: usize = directory_words(GROUP_PAGES);
/// Ranges between the first and the last stage of a batch.
const STAGE: usize = 16;
/// From so many words on, the groups' directories are seldom in cache.
const LARGE_ARENA: usize = 12 << 20;

pub struct Directory {
    shift: u32,
    /// The group in which each interval starts.
    intervals: Vec<u32>,
    /// Each group's fence, and its place in the arena if it is full. The last is followed by another.
    groups: Vec<(u64, usize)>,
}

/// A page, and the keys that it covers.
#[derive(Clone, Copy, Default)]
struct Spot<'a> {
    words: &'a [u64],
    fence: u64,
    next: u64,
}

impl Directory {
    fn new(outline: &Outline<Narrow>) -> Self {
        let start = |group: &Group<Narrow>| match group {
            Group::Packed { span, pages: GROUP_PAGES } => span.start,
            _ => usize::MAX,
        };
        let fences = outline.fences.iter().map(|fence| *fence.first());
        let mut groups: Vec<_> = fences.zip(outline.groups.iter().map(start)).collect();
        groups.push((u64::MAX, usize::MAX));
        let (first, span) = (groups[0].0, groups[groups.len().saturating_sub(2)].0.wrapping_sub(groups[0].0));
        let shift = (span / (2 * groups.len() as u64)).max(1).ilog2();
        let mut group = 0;
        let group_of = |interval: u64| {
            let start = first.saturating_add(interval.saturating_mul(1 << shift));
            group += groups[group + 1..]
                .iter()
                .take_while(|&&(fence, _)| fence <= start && fence < u64::MAX)
                .count();
            group as u32
        };
        Self { shift, intervals: (0..(span >> shift) + 2).map(group_of).collect(), groups }
    }

    /// The words from the directory of the group of `key` on, and the next group's fence. With
    /// `GUESS` it asks for where evenly spread stems would have the page too, so that both misses overlap.
    #[inline(always)]
    fn group_of<'a, const GUESS: bool>(&self, arena: &'a [u64], key: u64) -> Option<(&'a [u64], u64)> {
        let interval = (key.checked_sub(self.groups.first()?.0)? >> self.shift) as usize;
        let [first, last] = self.intervals.get(interval..)?.first_chunk()?.map(|group| group as usize);
        let later = match last - first {
            0 | 1 => usize::from(self.groups.get(first + 1)?.0 <= key),
            _ => self.groups[first + 1..=last].partition_point(|&(fence, _)| fence <= key),
        };
        let &[(fence, start), (next, end)] = self.groups.get(first + later..)?.first_chunk()?;
        let words = arena.get(start..)?;
        (0..=DIRECTORY / 8).for_each(|line| prefetch(words.as_ptr().wrapping_add(8 * line)));
        if GUESS && arena.len() > LARGE_ARENA {
            let share = (key.wrapping_sub(fence) / ((next.wrapping_sub(fence) >> 12) + 1)) as usize;
            let guess =
                words.as_ptr().wrapping_add(share.wrapping_mul(end.wrapping_sub(start + DIRECTORY)) >> 12);
            (0..14).for_each(|line| prefetch(guess.wrapping_sub(24).wrapping_add(8 * line)));
        }
        Some((words, next))
    }
}

/// The page of `key` in a full group. Asks for its start, and for where evenly spread stems would
/// have that of `key`.
#[inline(always)]
fn spot_in(group: Option<(&[u64], u64)>, key: u64) -> Option<Spot<'_>> {
    let (words, next) = group?;
    let (directory, pages) = words.split_first_chunk::<DIRECTORY>()?;
    let ends: &[u32] = bytemuck::must_cast_slice(&directory[GROUP_PAGES..]);
    let step = |page: usize, half: u32| {
        select_unpredictable(directory[(page | 1 << half) % GROUP_PAGES] <= key, page | 1 << half, page)
    };
    let page = (0..GROUP_PAGES.ilog2()).rev().fold(0, step) % GROUP_PAGES;
    let start = select_unpredictable(page == 0, 0, ends[page.wrapping_sub(1) % GROUP_PAGES]);
    let spot = Spot {
        words: pages.get(start as usize..ends[page] as usize)?,
        fence: directory[page],
        next: select_unpredictable(page + 1 == GROUP_PAGES, next, directory[page + 1]),
    };
    // In 256ths. The buckets take a seventh to a fifth of a page, and the low parts the rest.
    let share = key.wrapping_sub(spot.fence) / ((spot.next.wrapping_sub(spot.fence) >> 8) + 1);
    let word = |start: u64, width: u64| {
        let place = share.wrapping_mul(width).wrapping_add(start << 8);
        spot.words.as_ptr().wrapping_add((place.wrapping_mul(spot.words.len() as u64) >> 16) as usize)
    };
    let (bucket, low_part) = (word(8, 48), word(42, 214));
    [word(0, 0), word(4, 24), bucket, low_part.wrapping_sub(3), low_part.wrapping_add(4)]
        .into_iter()
        .for_each(prefetch);
    Some(spot)
}

impl Outline<Narrow> {
    #[inline(always)]
    fn directory(&self) -> Option<&Directory> {
        (self.is_packed && self.loose.is_empty()).then(|| self.directory.get_or_init(|| Directory::new(self)))
    }

    #[inline(always)]
    fn answer(&self, isa: impl Isa, spot: Option<Spot>, [low, high]: [u64; 2]) -> bool {
        match spot {
            Some(spot) if high < spot.next => Narrow::meets(isa, spot.fence, spot.words, [low, high]),
            _ => self.answer_any(low, high),
        }
    }

    #[inline(never)]
    fn answer_any(&self, low: u64, high: u64) -> bool {
        self.count(&low, &high, 1) > 0
    }

    /// Whether a stem meets `low..=high`.
    #[inline]
    pub fn meets(&self, low: u64, high: u64) -> bool {
        let outline = self;
        dispatch!(self.cpu, (outline, low, high), |isa| {
            let Some(directory) = outline.directory() else { return outline.answer_any(low, high) };
            outline.answer(isa, spot_in(directory.group_of::<true>(&outline.arena, low), low), [low, high])
        })
    }

    /// Sets `answers[i]` to [`Outline::meets`] of `ranges[i]`.
    pub fn meets_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        let Some(directory) = self.directory() else { return self.may_contain_batch(ranges, answers) };
        dispatch!(self.cpu, |isa| {
            let (mut groups, mut spots) = ([None; STAGE], [None; STAGE]);
            for index in 0..ranges.len() + STAGE {
                let late = index.wrapping_sub(STAGE);
                if let (Some(&range), Some(answer)) = (ranges.get(late), answers.get_mut(late)) {
                    *answer = self.answer(isa, spots[late % STAGE], range);
                }
                let middle = index.wrapping_sub(STAGE / 2);
                if let Some(&[low, _]) = ranges.get(middle) {
                    spots[middle % STAGE] = spot_in(groups[middle % STAGE], low);
                }
                if let Some(&[low, _]) = ranges.get(index) {
                    groups[index % STAGE] = directory.group_of::<false>(&self.arena, low);
                }
            }
        });
    }
}
