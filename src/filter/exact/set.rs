//! A set as one array of words, and how a key's page is found in it.
//!
//! ```text
//! [an entry for each page, and one for the end] [the directory] [the pages] [padding]
//! ```
//!
//! The directory cuts the keys' span into equal intervals, one or two for each page. For each it has a
//! 32-bit number: the first of `2^steps` pages that include all which meet the interval. A query searches
//! those, in as many steps for every key, so that no branch is mispredicted. On evenly dense keys one
//! step is enough. The few intervals that meet more pages are marked, and searched in the usual way.
//! A fence is a key, so the page of a range's high end has the answer.

use std::hint::select_unpredictable;
use std::ops::Range;

use bytemuck::must_cast_slice;
use rayon::prelude::*;

use super::page::{self, Entry, Kind, MAX_CLUSTERS, Page, Run};
use crate::cpu::{Isa, Portable, prefetch};
use crate::filter::error::{Error, Result};
use crate::filter::manifest::{Loader, Saver, Verifier, out_of_range};

/// Words after the last page, so that its clusters can be compared as a full page's are.
const PADDING: usize = MAX_CLUSTERS / 2;
/// Marks an interval that meets more pages than the usual steps can search.
const CROWDED: u32 = 1 << 31;
/// Ranges that go through each stage of a batch together.
const STAGE: usize = 32;

/// What a manifest records of a set that has at least one key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SetShape {
    pub least: u64,
    pages: usize,
    page_words: usize,
    /// The directory has so many intervals of `2^shift` keys, from the least key on.
    intervals: usize,
    shift: u32,
    /// The steps of search that every query takes.
    steps: u32,
}

impl SetShape {
    pub(super) fn of(fences: &[u64], page_words: usize) -> Self {
        let (least, pages, span) = (fences[0], fences.len(), fences[fences.len() - 1] - fences[0]);
        let shift = (0..64).find(|shift| span >> shift < 2 * pages as u64).unwrap_or(63);
        let shape =
            Self { least, pages, page_words, intervals: (span >> shift) as usize + 1, shift, steps: 0 };
        // Enough steps for all but a few of the pages.
        let mut pages_by_steps = [0; 33];
        for [first, last] in shape.pages_by_interval(fences.iter().copied()) {
            pages_by_steps[(u32::BITS - (last - first).leading_zeros()) as usize] += (last - first) as usize;
        }
        let is_enough =
            |&steps: &u32| pages_by_steps[steps as usize + 1..].iter().sum::<usize>() <= pages / 32;
        Self { steps: (0..pages.ilog2()).find(is_enough).unwrap_or(pages.ilog2()), ..shape }
    }

    /// For each interval, the first and the last page that meet it.
    fn pages_by_interval(self, fences: impl Iterator<Item = u64>) -> impl Iterator<Item = [u32; 2]> {
        let (mut later, mut page) = (fences.skip(1).peekable(), 0);
        let mut page_at = move |offset: u128| {
            while later.next_if(|&fence| u128::from(fence) <= u128::from(self.least) + offset).is_some() {
                page += 1;
            }
            page
        };
        (0..self.intervals as u128).map(move |interval| {
            [page_at(interval << self.shift), page_at(((interval + 1) << self.shift) - 1)]
        })
    }

    fn directory(self, fences: impl Iterator<Item = u64>) -> Vec<u32> {
        let number = |[first, last]: [u32; 2]| match (last - first) >> self.steps {
            0 => first.min((self.pages - (1 << self.steps)) as u32),
            _ => first | CROWDED,
        };
        self.pages_by_interval(fences).map(number).collect()
    }

    #[inline(always)]
    fn directory_words(self) -> usize {
        self.intervals.div_ceil(2)
    }

    /// The bits that grow with the keys: all but the padding and the last entry.
    pub(super) fn page_bits(self) -> usize {
        64 * (self.words() - PADDING - 2)
    }

    /// The length of the set's array.
    pub fn words(self) -> usize {
        2 * (self.pages + 1) + self.directory_words() + self.page_words + PADDING
    }

    /// Writes the entries and the directory, and returns the words that are left for the pages.
    pub(super) fn write_entries<'a>(self, entries: &[Entry], out: &'a mut [u64]) -> &'a mut [u64] {
        let (own, rest) = out.split_at_mut(2 * (self.pages + 1));
        own[..2 * self.pages].copy_from_slice(entries.as_flattened());
        own[2 * self.pages..].copy_from_slice(&self.end());
        let (directory, rest) = rest.split_at_mut(self.directory_words());
        bytemuck::must_cast_slice_mut(directory)[..self.intervals]
            .copy_from_slice(&self.directory(entries.iter().map(|entry| entry[0])));
        rest
    }

    /// The entry after the last page's.
    fn end(self) -> Entry {
        page::entry(u64::MAX, self.page_words, Kind::Keys, 0)
    }

    /// The set in an array of [`SetShape::words`].
    #[inline(always)]
    pub fn over(self, words: &[u64]) -> Set<'_> {
        let (entries, rest) = words.split_at(2 * (self.pages + 1));
        let (directory, words) = rest.split_at(self.directory_words());
        Set {
            shape: self,
            entries: entries.as_chunks().0,
            directory: &must_cast_slice(directory)[..self.intervals],
            words,
        }
    }

    pub fn numbers(&self) -> [u64; 6] {
        let Self { least, pages, page_words, intervals, shift, steps } = *self;
        [least, pages as u64, page_words as u64, intervals as u64, shift.into(), steps.into()]
    }

    #[inline(always)]
    pub fn of_numbers([least, pages, page_words, intervals, shift, steps]: [u64; 6]) -> Result<Self> {
        let is_possible = (1..CROWDED.into()).contains(&pages)
            && page_words <= 1 << 40
            && (1..=1 << 33).contains(&intervals)
            && shift < 64
            && steps <= 30;
        let [pages, page_words, intervals] = [pages, page_words, intervals].map(|count| count as usize);
        is_possible
            .then_some(Self { least, pages, page_words, intervals, shift: shift as u32, steps: steps as u32 })
            .ok_or_else(out_of_range)
    }

    pub fn save(&self, out: &mut Saver) {
        out.numbers(self.numbers());
    }

    pub fn load(input: &mut Loader) -> Result<Self> {
        let mut numbers = [0; 6];
        numbers.iter_mut().try_for_each(|number| input.number().map(|read| *number = read))?;
        Self::of_numbers(numbers)
    }
}

/// Any words give some answer, without a panic.
#[derive(Clone, Copy)]
pub struct Set<'a> {
    shape: SetShape,
    entries: &'a [Entry],
    directory: &'a [u32],
    words: &'a [u64],
}

impl<'a> Set<'a> {
    /// The directory's number for `key`, and those after it.
    #[inline(always)]
    fn numbers_from(self, key: u64) -> &'a [u32] {
        let interval = (key.saturating_sub(self.shape.least) >> self.shape.shift) as usize;
        &self.directory[interval.min(self.directory.len() - 1)..]
    }

    /// The pages that are searched for a key of a crowded interval. Its number and the next lead to them.
    #[inline(always)]
    fn crowded_pages(self, key: u64) -> Range<usize> {
        let page = |number: &u32| (number & !CROWDED) as usize;
        let (numbers, pages) = (self.numbers_from(key), self.shape.pages);
        let first = page(&numbers[0]).min(pages - 1);
        first
            ..numbers
                .get(1)
                .map_or(pages, |next| page(next) + (1 << self.shape.steps))
                .clamp(first + 1, pages)
    }

    /// The number and the entry of the last page whose fence is at most `key`, or else of the first.
    #[inline(always)]
    fn page_of(self, key: u64) -> (usize, Entry) {
        let (first, mut stride) = (self.numbers_from(key)[0] as usize, 1 << self.shape.steps);
        let Some(window) = self.entries[..self.shape.pages].get(first..first + stride) else {
            std::hint::cold_path();
            let page = self.page_of_crowded(key);
            return (page, self.entries[page]);
        };
        let mut entry = window.as_ptr();
        while stride > 1 {
            stride /= 2;
            let further = entry.wrapping_add(stride);
            // SAFETY: the strides add up to less than the window's length, so `further` is inside it.
            entry = select_unpredictable(unsafe { (*further)[0] } <= key, further, entry);
        }
        // SAFETY: as above.
        (first + (entry.addr() - window.as_ptr().addr()) / size_of::<Entry>(), unsafe { *entry })
    }

    #[inline(always)]
    fn page_of_crowded(self, key: u64) -> usize {
        let pages = self.crowded_pages(key);
        pages.start + self.entries[pages][1..].partition_point(|entry| entry[0] <= key)
    }

    /// Whether a key lies in `low..=high`.
    #[inline(always)]
    pub fn meets(self, isa: impl Isa, low: u64, high: u64) -> bool {
        Page::new(self.page_of(high).1, self.words).meets(isa, low, high)
    }

    /// Sets `answers[i]` to [`Set::meets`] of `ranges[i]`.
    #[inline(always)]
    pub fn meets_batch(self, isa: impl Isa, ranges: &[[u64; 2]], answers: &mut [bool], is_cached: bool) {
        let mut entries = [[0; 2]; STAGE];
        for (ranges, answers) in ranges.chunks(STAGE).zip(answers.chunks_mut(STAGE)) {
            if is_cached {
                for (entry, &[_, high]) in entries.iter_mut().zip(ranges) {
                    *entry = self.page_of(high).1;
                }
            } else {
                ranges.iter().for_each(|&[_, high]| self.prefetch_directory(high));
                ranges.iter().for_each(|&[_, high]| self.prefetch_entries(high));
                for (entry, &[_, high]) in entries.iter_mut().zip(ranges) {
                    *entry = self.prefetch_page(high);
                }
            }
            for ((answer, &[low, high]), &entry) in answers.iter_mut().zip(ranges).zip(&entries) {
                *answer = Page::new(entry, self.words).meets(isa, low, high);
            }
        }
    }

    /// The first of three stages of fetching what a query for `key` reads. Each waits for the one before.
    #[inline(always)]
    pub fn prefetch_directory(self, key: u64) {
        prefetch(self.numbers_from(key).as_ptr());
    }

    #[inline(always)]
    pub fn prefetch_entries(self, key: u64) {
        let first = self.entries.as_ptr().wrapping_add((self.numbers_from(key)[0] & !CROWDED) as usize);
        [first, first.wrapping_add(2)].into_iter().for_each(prefetch);
    }

    #[inline(always)]
    pub fn prefetch_page(self, key: u64) -> Entry {
        let (page, entry) = self.page_of(key);
        Page::prefetch(entry, self.entries[page + 1], self.words, key);
        entry
    }

    /// Each page's least key.
    pub fn fences(self) -> impl Iterator<Item = u64> {
        self.entries[..self.shape.pages].iter().map(|entry| entry[0])
    }

    fn words_of(self, page: usize) -> &'a [u64] {
        self.words
            .get(page::start_of(self.entries[page])..page::start_of(self.entries[page + 1]))
            .unwrap_or_default()
    }

    fn verify_page(self, page: usize, verifier: &mut dyn Verifier) -> Result<()> {
        verifier.verify(must_cast_slice(&self.entries[page..page + 2]))?;
        verifier.verify(must_cast_slice(self.words_of(page)))
    }

    /// Shows `verifier` the page of `key` and all that leads to it, and returns its number.
    pub fn verify_page_of(self, key: u64, verifier: &mut dyn Verifier) -> Result<usize> {
        let numbers = self.numbers_from(key);
        verifier.verify(must_cast_slice(&numbers[..numbers.len().min(2)]))?;
        let window = self.entries[..self.shape.pages]
            .get(numbers[0] as usize..numbers[0] as usize + (1 << self.shape.steps));
        verifier.verify(must_cast_slice(window.unwrap_or(&self.entries[self.crowded_pages(key)])))?;
        let page = self.page_of(key).0;
        self.verify_page(page, verifier).map(|()| page)
    }

    /// Shows `visit` the keys in `low..=high`, in ascending runs, until it returns false. Returns whether
    /// it never did. Every page is shown to `verifier` first.
    #[inline(always)]
    pub fn each_run(
        self,
        isa: impl Isa,
        [low, high]: [u64; 2],
        mut verifier: Option<&mut dyn Verifier>,
        mut visit: impl FnMut(Run) -> bool,
    ) -> Result<bool> {
        let mut page = match &mut verifier {
            Some(verifier) => self.verify_page_of(low, *verifier)?,
            None => self.page_of(low).0,
        };
        let mut is_wanted = true;
        loop {
            let goes_on = Page::new(self.entries[page], self.words).each_run(
                isa,
                low,
                #[inline(always)]
                |[first, last]| {
                    if last >= low && first <= high {
                        is_wanted = visit([first.max(low), last.min(high)]);
                    }
                    is_wanted && last < high
                },
            );
            page += 1;
            if !goes_on || page == self.shape.pages || self.entries[page][0] > high {
                return Ok(is_wanted);
            }
            verifier.iter_mut().try_for_each(|verifier| self.verify_page(page, *verifier))?;
        }
    }

    /// Checks that the array is what a builder makes of its own keys, and returns how many those are.
    pub fn check(self) -> Result<u64> {
        let fences = || self.fences();
        let leads_to_pages = self.entries[0][0] == self.shape.least
            && self.entries[self.shape.pages] == self.shape.end()
            && fences().is_sorted_by(|a, b| a < b)
            && SetShape::of(&fences().collect::<Vec<_>>(), self.shape.page_words) == self.shape
            && self.directory == self.shape.directory(fences());
        let each =
            (0..self.shape.pages).into_par_iter().with_min_len(64).map(|page| self.keys_of_sound_page(page));
        let keys = leads_to_pages.then(|| each.try_reduce(|| 0, u64::checked_add)).flatten();
        keys.ok_or_else(|| Error::Corrupt("a page of an exact set is malformed".into()))
    }

    fn keys_of_sound_page(self, number: usize) -> Option<u64> {
        let (entry, mut runs, mut words) = (self.entries[number], Vec::new(), Vec::new());
        let page = Page::new(entry, self.words);
        page.each_run(Portable, 0, |run| {
            runs.push(run);
            true
        });
        let is_sound = page::moved(page.rewritten(&runs, &mut words)?, page::start_of(entry)) == entry
            && words == self.words_of(number)
            && (number + 1 == self.shape.pages || runs[runs.len() - 1][1] < self.entries[number + 1][0]);
        runs.iter()
            .try_fold(0u64, |keys, [first, last]| keys.checked_add(last - first)?.checked_add(1))
            .filter(|_| is_sound)
    }
}
