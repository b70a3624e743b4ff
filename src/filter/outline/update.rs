//! Building, changing and merging outlines, by writing pages again.

use std::borrow::Borrow;
use std::ops::Range;

use rayon::prelude::*;

use super::Outline;
use super::cell::{Cell, Room};
use super::group::Place;
use super::ledger::{DIRECTORY_BITS, Ledger};
use super::paging::{Paged, paginate};
use crate::filter::error::Result;

/// Cells that may wait beside a page.
const MAX_WAITING: usize = 48;
/// A page with fewer cells after a delete joins the next.
const FEW_CELLS: usize = 96;
/// Keys that are made cells at a time.
const CHUNK: usize = 1 << 18;
const CHECKED: &str = "an outline is checked before it is changed";

/// Encodes pages that had `depth`, and books them.
fn write<C: Cell>(ledger: &mut Ledger, pages: Vec<(C, Vec<C>)>, depth: Option<u32>) -> Vec<(C, Vec<u64>)> {
    let mut purse = ledger.book::<C>(pages.len(), pages.iter().map(|(_, cells)| cells.len()).sum());
    let encode = |(fence, cells): (C, Vec<C>)| {
        let words = C::encode(&fence, &cells, purse.room(cells.len(), depth));
        purse.pay::<C>(cells.len(), words.len());
        ledger.words += words.len() as u64;
        (fence, words)
    };
    pages.into_iter().map(encode).collect()
}

/// Stretches of about [`CHUNK`] sorted keys, with equal keys in the same one.
fn chunks<C: Cell, K: Borrow<C::Key>>(mut sorted: &[K]) -> Vec<&[K]> {
    let mut chunks = Vec::new();
    while let Some(last) = sorted.get(CHUNK).or(sorted.last()) {
        let end = sorted.partition_point(|key| C::normal(key.borrow()) <= C::normal(last.borrow()));
        chunks.extend(sorted.split_off(..end));
    }
    chunks
}

fn exact_cells<C: Cell>(keys: &[impl Borrow<C::Key>]) -> Vec<C> {
    keys.iter().map(|key| C::exact(C::normal(key.borrow()))).collect()
}

impl<C: Cell> Outline<C> {
    /// The bytes do not depend on the number of threads.
    pub fn build<K: Borrow<C::Key> + Sync>(bits_per_key: f64, sorted: &[K]) -> Result<Self> {
        let build_chunk = |keys: &[K]| {
            let (cells, mut ledger) = (exact_cells::<C>(keys), Ledger::new(bits_per_key));
            let Paged { pages, loose } = paginate(C::exact(cells[0].first()), cells);
            // As much as the index will take, so that few pages have to be squeezed for it.
            ledger.index_bytes = pages.len() as u64 * DIRECTORY_BITS / 128;
            (write(&mut ledger, pages, None), loose, ledger)
        };
        let (mut outline, mut all) = (Self::empty(bits_per_key)?, Vec::new());
        for (pages, loose, ledger) in
            chunks::<C, K>(sorted).into_par_iter().map(build_chunk).collect::<Vec<_>>()
        {
            let total = &mut outline.ledger;
            (total.cells, total.pages, total.words) =
                (total.cells + ledger.cells, total.pages + ledger.pages, total.words + ledger.words);
            loose.into_iter().for_each(|(cell, copies)| outline.add_loose(cell, copies));
            all.extend(pages);
        }
        outline.replace(0, 0..0, all);
        outline.tidy()?;
        Ok(outline)
    }

    pub(super) fn add_loose(&mut self, cell: C, copies: u64) {
        self.is_packed = false;
        self.ledger.loose_bytes += self.loose.add(cell, copies);
        self.ledger.cells += copies;
    }

    /// Adds the cells of a page to `cells`, takes the page off the books, and gives its depth.
    fn take(&mut self, place: Place, cells: &mut Vec<C>) -> u32 {
        let (words, before) = (self.words_at(place), cells.len());
        cells.reserve(super::paging::MAX_CELLS + MAX_WAITING);
        let (depth, words) =
            (C::decode(self.fence_at(place), words, cells).expect(CHECKED), words.len() as u64);
        let ledger = &mut self.ledger;
        (ledger.cells, ledger.pages, ledger.words) =
            (ledger.cells - (cells.len() - before) as u64, ledger.pages - 1, ledger.words - words);
        let waiting = &mut self.open(place.group).1[place.page].waiting;
        let count = waiting.len() as u64;
        waiting.sort_unstable();
        cells.append(waiting);
        self.waiting -= count;
        cells.sort();
        depth
    }

    /// Writes ascending cells in the place of the pages that they were taken from.
    fn put_back(&mut self, group: usize, old: Range<usize>, cells: Vec<C>, depth: Option<u32>) {
        let mut new = Vec::new();
        if let Some(first) = cells.first() {
            let fence = (!old.is_empty()).then(|| self.fence_at(Place { group, page: old.start }));
            // The first page also covers all keys below its fence.
            let fence = fence
                .filter(|&fence| group + old.start > 0 || fence <= first.first())
                .unwrap_or(first.first());
            let Paged { pages, loose } = paginate(C::exact(fence), cells);
            loose.into_iter().for_each(|(cell, copies)| self.add_loose(cell, copies));
            new = write(&mut self.ledger, pages, depth);
        }
        self.replace(group, old, new);
    }

    fn rewrite(&mut self, place: Place, mut cells: Vec<C>) {
        let depth = self.take(place, &mut cells);
        self.put_back(place.group, place.page..place.page + 1, cells, Some(depth));
    }

    #[inline]
    pub fn insert(&mut self, key: &C::Key) {
        let cell = C::exact(C::normal(key));
        match self.place_of(cell.first()) {
            Some(place) => self.add_at(place, std::iter::once(cell)),
            None => self.put_back(0, 0..0, vec![cell], None),
        }
    }

    #[inline(always)]
    fn add_at(&mut self, place: Place, cells: impl ExactSizeIterator<Item = C>) {
        self.waiting += cells.len() as u64;
        let waiting = &mut self.open(place.group).1[place.page].waiting;
        if waiting.is_empty() {
            waiting.reserve_exact(MAX_WAITING);
        }
        waiting.extend(cells);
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

    /// Adds sorted keys. Each page is written once, so its new cells are as fine as in a fresh build.
    pub fn insert_sorted<K: Borrow<C::Key>>(&mut self, sorted: &[K]) {
        chunks::<C, K>(sorted).into_iter().for_each(|keys| self.add_sorted(exact_cells(keys)));
    }

    fn add_sorted(&mut self, cells: Vec<C>) {
        let mut cells = cells.into_iter();
        while let Some(first) = cells.as_slice().first() {
            let place = self.place_of(first.first());
            let count = self.covered(place, cells.as_slice(), C::first);
            let mut own: Vec<C> = cells.by_ref().take(count).collect();
            let Some(place) = place else { return self.put_back(0, 0..0, own, None) };
            let across: Vec<C> = match self.after(place) {
                Some((_, next)) => own.extract_if(.., |cell| !cell.is_below(next)).collect(),
                None => Vec::new(),
            };
            across.into_iter().for_each(|cell| self.add_loose(cell, 1));
            self.add_at(place, own.into_iter());
        }
    }

    /// Takes away the finest cell around each of the sorted keys. Returns the indices of the keys
    /// that have none.
    pub fn delete_sorted<K: Borrow<C::Key>>(&mut self, sorted: &[K]) -> Vec<usize> {
        let (mut absent, mut done) = (Vec::new(), 0);
        while let Some(first) = sorted.get(done) {
            let place = self.place_of(C::normal(first.borrow()));
            let end = done + self.covered(place, &sorted[done..], |key| C::normal(key.borrow()));
            let mut cells = Vec::new();
            let mut depth = place.map(|place| self.take(place, &mut cells));
            let mut depths: Vec<u32> = cells.iter().map(C::depth).collect();
            depths.dedup();
            depths.sort_unstable();
            depths.dedup();
            absent.extend(
                (done..end)
                    .filter(|&index| !self.remove(&mut cells, &depths, C::normal(sorted[index].borrow()))),
            );
            done = end;
            let Some(Place { group, page }) = place else { break };
            let joins = (1..FEW_CELLS).contains(&cells.len()) && page + 1 < self.groups[group].len();
            if joins {
                depth = depth.max(Some(self.take(Place { group, page: page + 1 }, &mut cells)));
            }
            self.put_back(group, page..page + 1 + usize::from(joins), cells, depth);
        }
        absent
    }

    /// Removes the finest cell around `key` from its page's `cells`, which have the ascending `depths`,
    /// or from the loose ones.
    fn remove(&mut self, cells: &mut Vec<C>, depths: &[u32], key: &C::Key) -> bool {
        let own = depths.iter().rev().find_map(|&depth| cells.binary_search(&C::around(key, depth)).ok());
        let loose = self
            .loose
            .finest_around(key)
            .filter(|loose| own.is_none_or(|own| loose.depth() > cells[own].depth()));
        let own = own.map(|own| cells.remove(own));
        let Some(loose) = loose else { return own.is_some() };
        self.ledger.loose_bytes -= self.loose.remove(&loose);
        (self.ledger.cells, self.is_packed) = (self.ledger.cells - 1, false);
        // The loose cell may have stood for a key in another page, and the page's cell for this key.
        // Then the page's has to stand for that other key from now on.
        own.into_iter().for_each(|own| self.add_loose(own, 1));
        true
    }

    /// Adds all cells of `other`.
    pub fn merge(&mut self, other: &Self) {
        for place in other.places() {
            let mut cells = other.waiting_at(place).to_vec();
            C::decode(other.fence_at(place), other.words_at(place), &mut cells).expect(CHECKED);
            cells.sort();
            self.add_sorted(cells);
        }
        other.loose.iter().for_each(|(cell, copies)| self.add_loose(cell.clone(), copies));
    }

    /// Writes the waiting cells into their pages, gets within the budget, and packs all.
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
        self.ledger.index_bytes = self.index_bytes();
        self.squeeze();
        self.pack()
    }

    /// Makes the pages that are above the level coarser, and then others, until the budget holds.
    fn squeeze(&mut self) {
        let places: Vec<Place> = self.places().collect();
        let mut cells = Vec::new();
        let highest = self.ledger.level::<C>().min(64.0);
        for level in (0..highest as u32).map(|lowered| highest - f64::from(lowered)) {
            for &place in &places {
                if self.ledger.surplus() >= 0.0 {
                    return;
                }
                cells.clear();
                let depth = C::decode(self.fence_at(place), self.words_at(place), &mut cells);
                cells.sort();
                let room = Room { depth, to_keep: level * cells.len() as f64, to_deepen: 0.0 };
                let (words, before) =
                    (C::encode(&C::exact(self.fence_at(place)), &cells, room), self.words_at(place).len());
                if words.len() < before {
                    self.ledger.words -= (before - words.len()) as u64;
                    self.open(place.group).1[place.page].words = words;
                }
            }
        }
    }
}
