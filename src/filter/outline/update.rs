//! Building, changing and merging outlines, by writing pages again.

use std::borrow::Borrow;
use std::ops::Range;

use rayon::prelude::*;

use super::Outline;
use super::budget::{Budget, DIRECTORY_BITS};
use super::group::Place;
use super::page::paging::{Paged, paginate};
use super::page::stem::{Room, Stem};
use crate::filter::error::Result;

/// Stems that may wait beside a page.
const MAX_WAITING: usize = 48;
/// A page with fewer stems after a delete joins the next.
const FEW_STEMS: usize = 96;
/// Keys that are made stems at a time.
const CHUNK: usize = 1 << 18;
const CHECKED: &str = "an outline is checked before it is changed";

/// Encodes pages that had `depth`, and books them.
fn write<C: Stem>(budget: &mut Budget, pages: Vec<(C, Vec<C>)>, depth: Option<u32>) -> Vec<(C, Vec<u64>)> {
    let mut allowance = budget.book::<C>(pages.len(), pages.iter().map(|(_, stems)| stems.len()).sum());
    let encode = |(fence, stems): (C, Vec<C>)| {
        let words = C::encode(&fence, &stems, allowance.room(stems.len(), depth));
        allowance.pay::<C>(stems.len(), words.len());
        budget.words += words.len() as u64;
        (fence, words)
    };
    pages.into_iter().map(encode).collect()
}

/// Sections of about [`CHUNK`] sorted keys, with equal keys in the same one.
fn chunks<C: Stem, K: Borrow<C::Key>>(mut sorted: &[K]) -> Vec<&[K]> {
    let mut chunks = Vec::new();
    while let Some(last) = sorted.get(CHUNK).or(sorted.last()) {
        let end = sorted.partition_point(|key| C::normal(key.borrow()) <= C::normal(last.borrow()));
        chunks.extend(sorted.split_off(..end));
    }
    chunks
}

fn exact_stems<C: Stem>(keys: &[impl Borrow<C::Key>]) -> Vec<C> {
    keys.iter().map(|key| C::exact(C::normal(key.borrow()))).collect()
}

impl<C: Stem> Outline<C> {
    /// The bytes do not depend on the number of threads.
    pub fn build<K: Borrow<C::Key> + Sync>(bits_per_key: f64, sorted: &[K]) -> Result<Self> {
        let build_chunk = |keys: &[K]| {
            let (stems, mut budget) = (exact_stems::<C>(keys), Budget::new(bits_per_key));
            let Paged { pages, loose } = paginate(C::exact(stems[0].first()), stems);
            // As much as the index will take, so that few pages have to be squeezed for it.
            budget.index_bytes = pages.len() as u64 * DIRECTORY_BITS / 128;
            (write(&mut budget, pages, None), loose, budget)
        };
        let (mut outline, mut all) = (Self::empty(bits_per_key)?, Vec::new());
        for (pages, loose, budget) in
            chunks::<C, K>(sorted).into_par_iter().map(build_chunk).collect::<Vec<_>>()
        {
            let total = &mut outline.budget;
            (total.stems, total.pages, total.words) =
                (total.stems + budget.stems, total.pages + budget.pages, total.words + budget.words);
            loose.into_iter().for_each(|(stem, copies)| outline.add_loose(stem, copies));
            all.extend(pages);
        }
        outline.replace(0, 0..0, all);
        outline.tidy()?;
        Ok(outline)
    }

    pub(super) fn add_loose(&mut self, stem: C, copies: u64) {
        self.is_packed = false;
        self.budget.loose_bytes += self.loose.add(stem, copies);
        self.budget.stems += copies;
    }

    /// Adds the stems of a page to `stems`, takes the page off the books, and gives its depth.
    fn take(&mut self, place: Place, stems: &mut Vec<C>) -> u32 {
        let (words, before) = (self.words_at(place), stems.len());
        stems.reserve(super::page::paging::MAX_STEMS + MAX_WAITING);
        let (depth, words) =
            (C::decode(self.fence_at(place), words, stems).expect(CHECKED), words.len() as u64);
        let budget = &mut self.budget;
        (budget.stems, budget.pages, budget.words) =
            (budget.stems - (stems.len() - before) as u64, budget.pages - 1, budget.words - words);
        let waiting = &mut self.open(place.group).1[place.page].waiting;
        let count = waiting.len() as u64;
        waiting.sort_unstable();
        stems.append(waiting);
        self.waiting -= count;
        stems.sort();
        depth
    }

    /// Writes ascending stems in the place of the pages that they were taken from.
    fn put_back(&mut self, group: usize, old: Range<usize>, stems: Vec<C>, depth: Option<u32>) {
        let mut new = Vec::new();
        if let Some(first) = stems.first() {
            let fence = (!old.is_empty()).then(|| self.fence_at(Place { group, page: old.start }));
            // The first page also covers all keys below its fence.
            let fence = fence
                .filter(|&fence| group + old.start > 0 || fence <= first.first())
                .unwrap_or(first.first());
            let Paged { pages, loose } = paginate(C::exact(fence), stems);
            loose.into_iter().for_each(|(stem, copies)| self.add_loose(stem, copies));
            new = write(&mut self.budget, pages, depth);
        }
        self.replace(group, old, new);
    }

    fn rewrite(&mut self, place: Place, mut stems: Vec<C>) {
        let depth = self.take(place, &mut stems);
        self.put_back(place.group, place.page..place.page + 1, stems, Some(depth));
    }

    #[inline]
    pub fn insert(&mut self, key: &C::Key) {
        let stem = C::exact(C::normal(key));
        match self.place_of(stem.first()) {
            Some(place) => self.add_at(place, std::iter::once(stem)),
            None => self.put_back(0, 0..0, vec![stem], None),
        }
    }

    #[inline(always)]
    fn add_at(&mut self, place: Place, stems: impl ExactSizeIterator<Item = C>) {
        self.waiting += stems.len() as u64;
        let waiting = &mut self.open(place.group).1[place.page].waiting;
        if waiting.is_empty() {
            waiting.reserve_exact(MAX_WAITING);
        }
        waiting.extend(stems);
        if waiting.len() >= MAX_WAITING {
            self.rewrite(place, Vec::new());
        }
    }

    /// How many of the ascending `items` the page covers, when it covers the first.
    fn covered<T>(&self, place: Option<Place>, items: &[T], key: impl Fn(&T) -> &C::Key) -> usize {
        match place.and_then(|place| self.after(place)) {
            Some((_, next)) => items.partition_point(|item| key(item) < next),
            None => items.len(),
        }
    }

    /// Adds sorted keys. Each page is written once, so its new stems are as fine as in a fresh build.
    pub fn insert_sorted<K: Borrow<C::Key>>(&mut self, sorted: &[K]) {
        chunks::<C, K>(sorted).into_iter().for_each(|keys| self.add_sorted(exact_stems(keys)));
    }

    fn add_sorted(&mut self, stems: Vec<C>) {
        let mut stems = stems.into_iter();
        while let Some(first) = stems.as_slice().first() {
            let place = self.place_of(first.first());
            let count = self.covered(place, stems.as_slice(), C::first);
            let mut own: Vec<C> = stems.by_ref().take(count).collect();
            let Some(place) = place else { return self.put_back(0, 0..0, own, None) };
            let across: Vec<C> = match self.after(place) {
                Some((_, next)) => own.extract_if(.., |stem| !stem.is_below(next)).collect(),
                None => Vec::new(),
            };
            across.into_iter().for_each(|stem| self.add_loose(stem, 1));
            self.add_at(place, own.into_iter());
        }
    }

    /// Takes away the finest stem around each of the sorted keys. Returns the indices of the keys
    /// that have none.
    pub fn delete_sorted<K: Borrow<C::Key>>(&mut self, sorted: &[K]) -> Vec<usize> {
        let (mut absent, mut done) = (Vec::new(), 0);
        while let Some(first) = sorted.get(done) {
            let place = self.place_of(C::normal(first.borrow()));
            let end = done + self.covered(place, &sorted[done..], |key| C::normal(key.borrow()));
            let mut stems = Vec::new();
            let mut depth = place.map(|place| self.take(place, &mut stems));
            let mut depths: Vec<u32> = stems.iter().map(C::depth).collect();
            depths.dedup();
            depths.sort_unstable();
            depths.dedup();
            absent.extend(
                (done..end)
                    .filter(|&index| !self.remove(&mut stems, &depths, C::normal(sorted[index].borrow()))),
            );
            done = end;
            let Some(Place { group, page }) = place else { break };
            let joins = (1..FEW_STEMS).contains(&stems.len()) && page + 1 < self.groups[group].len();
            if joins {
                depth = depth.max(Some(self.take(Place { group, page: page + 1 }, &mut stems)));
            }
            self.put_back(group, page..page + 1 + usize::from(joins), stems, depth);
        }
        absent
    }

    /// Removes the finest stem around `key` from its page's `stems`, which have the ascending `depths`,
    /// or from the loose ones.
    fn remove(&mut self, stems: &mut Vec<C>, depths: &[u32], key: &C::Key) -> bool {
        let own = depths.iter().rev().find_map(|&depth| stems.binary_search(&C::around(key, depth)).ok());
        let loose = self
            .loose
            .finest_around(key)
            .filter(|loose| own.is_none_or(|own| loose.depth() > stems[own].depth()));
        let own = own.map(|own| stems.remove(own));
        let Some(loose) = loose else { return own.is_some() };
        self.budget.loose_bytes -= self.loose.remove(&loose);
        (self.budget.stems, self.is_packed) = (self.budget.stems - 1, false);
        // The loose stem may have stood for a key in another page, and the page's stem for this key.
        // Then the page's has to stand for that other key from now on.
        own.into_iter().for_each(|own| self.add_loose(own, 1));
        true
    }

    /// Adds all stems of `other`.
    pub fn merge(&mut self, other: &Self) {
        for place in other.places() {
            let mut stems = other.waiting_at(place).to_vec();
            C::decode(other.fence_at(place), other.words_at(place), &mut stems).expect(CHECKED);
            stems.sort();
            self.add_sorted(stems);
        }
        other.loose.iter().for_each(|(stem, copies)| self.add_loose(stem.clone(), copies));
    }

    /// Writes the waiting stems into their pages, gets within the budget, and packs all.
    pub fn tidy(&mut self) -> Result<()> {
        if self.is_packed {
            return Ok(());
        }
        let mut place = self.places().next();
        while let Some(here) = place
            && self.waiting > 0
        {
            if self.waiting_at(here).is_empty() {
                place = self.after(here).map(|(next, _)| next);
            } else {
                self.rewrite(here, Vec::new());
                // The group may have been split, or be gone.
                place = Some(Place { group: here.group, page: 0 })
                    .filter(|first| first.group < self.groups.len());
            }
        }
        self.budget.index_bytes = self.index_bytes();
        self.squeeze();
        self.pack()
    }

    /// Makes the pages that are above the level coarser, and then others, until the budget holds.
    fn squeeze(&mut self) {
        let places: Vec<Place> = self.places().collect();
        let mut stems = Vec::new();
        let highest = self.budget.level::<C>().min(64.0);
        for level in (0..highest as u32).map(|lowered| highest - f64::from(lowered)) {
            for &place in &places {
                if self.budget.surplus() >= 0.0 {
                    return;
                }
                stems.clear();
                let depth = C::decode(self.fence_at(place), self.words_at(place), &mut stems);
                stems.sort();
                let room = Room { depth, to_keep: level * stems.len() as f64, to_deepen: 0.0 };
                let (words, before) =
                    (C::encode(&C::exact(self.fence_at(place)), &stems, room), self.words_at(place).len());
                if words.len() < before {
                    self.budget.words -= (before - words.len()) as u64;
                    self.open(place.group).1[place.page].words = words;
                }
            }
        }
    }
}
