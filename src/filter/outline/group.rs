//! Groups of consecutive pages: packed for queries and files, or open for updates.
//!
//! ```text
//! packed   [a word for each fence] [the end of each page, u32] [the pages]
//! ```

use std::ops::Range;

use super::Outline;
use super::page::stem::Stem;
use crate::cpu::prefetch;
use crate::filter::error::Result;
use crate::filter::support::bits::partition_point;
use crate::filter::support::memory::Buffer;

/// Pages in a packed group. An open one is split at twice as many.
pub const GROUP_PAGES: usize = 32;
/// A group's numbers in a manifest and its padding, at most.
const ENTRY_BYTES: u64 = 9;

#[derive(Clone)]
pub enum Group<C> {
    Packed { span: Range<usize>, pages: usize },
    Open { fences: Vec<C>, pages: Vec<Page<C>> },
}

#[derive(Clone)]
pub struct Page<C> {
    pub words: Vec<u64>,
    /// New stems in any order, until there are enough to write the page again.
    pub waiting: Vec<C>,
}

/// A page's group, and its place there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub group: usize,
    pub page: usize,
}

pub const fn directory_words(pages: usize) -> usize {
    pages + pages.div_ceil(2)
}

impl<C: Stem> Group<C> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        match self {
            Self::Packed { pages, .. } => *pages,
            Self::Open { pages, .. } => pages.len(),
        }
    }

    pub fn entry_bytes(fence: &C) -> u64 {
        fence.saved_bytes() + ENTRY_BYTES
    }

    /// A packed group of the words `span`, if they can hold the directory of so many pages. Also
    /// gives the words left for the pages.
    pub fn packed(span: Range<usize>, pages: usize) -> Option<(Self, usize)> {
        let words = span.len().checked_sub(directory_words(pages)).filter(|_| pages > 0)?;
        Some((Self::Packed { span, pages }, words))
    }
}

impl<C: Stem> Outline<C> {
    #[inline(always)]
    pub(super) fn words_at(&self, place: Place) -> &[u64] {
        match &self.groups[place.group] {
            Group::Packed { span, pages } => {
                let (directory, words) = self.arena[span.clone()].split_at(directory_words(*pages));
                let ends: &[u32] = bytemuck::must_cast_slice(&directory[*pages..]);
                let start = place.page.checked_sub(1).map_or(0, |before| ends[before]);
                words.get(start as usize..ends[place.page] as usize).unwrap_or_default()
            }
            Group::Open { pages, .. } => &pages[place.page].words,
        }
    }

    #[inline(always)]
    pub(super) fn waiting_at(&self, place: Place) -> &[C] {
        match &self.groups[place.group] {
            Group::Packed { .. } => &[],
            Group::Open { pages, .. } => &pages[place.page].waiting,
        }
    }

    #[inline(always)]
    pub(super) fn fence_at(&self, place: Place) -> &C::Key {
        match &self.groups[place.group] {
            Group::Packed { span, .. } => {
                C::fence(&self.arena[span.start + place.page], || self.words_at(place))
            }
            Group::Open { fences, .. } => fences[place.page].first(),
        }
    }

    /// The next page and its fence, which is had without a look into another group.
    #[inline(always)]
    pub(super) fn after(&self, Place { group, page }: Place) -> Option<(Place, &C::Key)> {
        let next = Place { group, page: page + 1 };
        if next.page < self.groups[group].len() {
            return Some((next, self.fence_at(next)));
        }
        Some((Place { group: group + 1, page: 0 }, self.fences.get(group + 1)?.first()))
    }

    pub(super) fn places(&self) -> impl Iterator<Item = Place> {
        self.groups
            .iter()
            .enumerate()
            .flat_map(|(group, pages)| (0..pages.len()).map(move |page| Place { group, page }))
    }

    /// The group that covers `key`. The first also covers all keys below its fence.
    #[inline(always)]
    pub(super) fn group_of(&self, key: &C::Key) -> usize {
        let later = self.fences.get(1..).unwrap_or_default();
        later.partition_point(|fence| fence.first() <= key)
    }

    /// Asks for the whole directory of a group, so that a search in it waits only once.
    #[inline(always)]
    pub(super) fn prefetch_directory(&self, group: usize) {
        let (start, bytes) = match &self.groups[group] {
            Group::Packed { span, .. } => {
                (self.arena.as_ptr().wrapping_add(span.start).cast::<u8>(), 8 * directory_words(GROUP_PAGES))
            }
            Group::Open { fences, .. } => (fences.as_ptr().cast(), size_of_val(fences.as_slice())),
        };
        (0..=bytes / 64).for_each(|line| prefetch(start.wrapping_add(64 * line)));
    }

    #[inline(always)]
    pub(super) fn place_in(&self, group: usize, key: &C::Key) -> Place {
        let page = match &self.groups[group] {
            Group::Packed { span, pages } => {
                let later = &self.arena[span.start + 1..span.start + pages];
                partition_point(later.len(), |at| {
                    C::fence(&later[at], || self.words_at(Place { group, page: at + 1 })) <= key
                })
            }
            Group::Open { fences, .. } => fences[1..].partition_point(|fence| fence.first() <= key),
        };
        Place { group, page }
    }

    /// The page that covers `key`, unless there are no pages.
    #[inline(always)]
    pub(super) fn place_of(&self, key: &C::Key) -> Option<Place> {
        let group = Some(self.group_of(key)).filter(|_| !self.groups.is_empty())?;
        self.prefetch_directory(group);
        Some(self.place_in(group, key))
    }

    /// A group's fences and pages, copied out of the arena if they are still there.
    pub(super) fn open(&mut self, group: usize) -> (&mut Vec<C>, &mut Vec<Page<C>>) {
        if let Group::Packed { pages, .. } = self.groups[group] {
            let copy = |place| {
                (
                    C::exact(self.fence_at(place)),
                    Page { words: self.words_at(place).to_vec(), waiting: Vec::new() },
                )
            };
            let (fences, pages) = (0..pages).map(|page| copy(Place { group, page })).unzip();
            (self.groups[group], self.is_packed) = (Group::Open { fences, pages }, false);
        }
        match &mut self.groups[group] {
            Group::Open { fences, pages } => (fences, pages),
            Group::Packed { .. } => unreachable!("it was just opened"),
        }
    }

    /// Puts `new` in the place of the pages `old` of a group, or makes the first groups of them.
    pub(super) fn replace(&mut self, group: usize, old: Range<usize>, new: Vec<(C, Vec<u64>)>) {
        if self.groups.is_empty() {
            self.is_packed = false;
            self.groups.push(Group::Open { fences: Vec::new(), pages: Vec::new() });
        }
        let (fences, pages) = self.open(group);
        let (new_fences, new_pages): (Vec<_>, Vec<_>) =
            new.into_iter().map(|(fence, words)| (fence, Page { words, waiting: Vec::new() })).unzip();
        fences.splice(old.clone(), new_fences);
        pages.splice(old, new_pages);
        if (1..2 * GROUP_PAGES).contains(&pages.len())
            && let first = fences[0].clone()
            && group < self.fences.len()
        {
            self.fences[group] = first;
            return;
        }
        let (fences, pages) = self.open(group);
        let (mut fences, mut pages) = (std::mem::take(fences).into_iter(), std::mem::take(pages).into_iter());
        let (mut firsts, mut groups) = (Vec::new(), Vec::new());
        while let Some(first) = fences.as_slice().first() {
            firsts.push(first.clone());
            groups.push(Group::Open {
                fences: fences.by_ref().take(GROUP_PAGES).collect(),
                pages: pages.by_ref().take(GROUP_PAGES).collect(),
            });
        }
        self.fences.splice(group..self.fences.len().min(group + 1), firsts);
        self.groups.splice(group..=group, groups);
    }

    /// What the groups' entries will take once they are packed.
    pub(super) fn index_bytes(&self) -> u64 {
        self.places()
            .step_by(GROUP_PAGES)
            .map(|place| Group::entry_bytes(&C::exact(self.fence_at(place))))
            .sum()
    }

    /// Moves all pages, of which none has waiting stems, to a new arena.
    pub(super) fn pack(&mut self) -> Result<()> {
        let places: Vec<Place> = self.places().collect();
        let mut arena = Buffer::zeroed(self.budget.words as usize + directory_words(places.len()))?;
        let (mut fences, mut groups, mut end) = (Vec::new(), Vec::new(), 0);
        for places in places.chunks(GROUP_PAGES) {
            let (start, pages) = (end, places.len());
            let (directory, words) = arena[start..].split_at_mut(directory_words(pages));
            let mut length = 0;
            for (index, &place) in places.iter().enumerate() {
                let page = self.words_at(place);
                words[length..length + page.len()].copy_from_slice(page);
                length += page.len();
                directory[index] = C::exact(self.fence_at(place)).fence_word();
                directory[pages + index / 2] |= (length as u64) << (index % 2 * 32);
            }
            end += directory.len() + length;
            fences.push(C::exact(self.fence_at(places[0])));
            groups.push(Group::Packed { span: start..end, pages });
        }
        self.directory.take();
        (self.fences, self.groups, self.arena, self.is_packed) = (fences, groups, arena, true);
        Ok(())
    }
}
