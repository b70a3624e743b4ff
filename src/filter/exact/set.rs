//! A set as one array of words, and how a key's page is found in it.
//!
//! ```text
//! [an entry for each page, and one for the end] [the directory] [the pages] [padding]
//! ```
//!
//! The directory cuts the keys' span into equal intervals, one or two for each page, and has a 32-bit
//! number for each: the last page that starts no later. On evenly dense keys it leaves a choice between
//! two pages. Elsewhere a few steps of binary search follow, as many for nearly every key, so that no
//! branch is mispredicted. A fence is a key, so the page of a range's high end has the answer.

use std::hint::select_unpredictable;

use bytemuck::must_cast_slice;
use rayon::prelude::*;

use super::page::{self, Entry, Kind, MAX_CLUSTERS, Page, Run};
use crate::cpu::{Isa, Portable, prefetch};
use crate::filter::error::{Error, Result};
use crate::filter::manifest::{Loader, Saver, Verifier, out_of_range};

/// Words after the last page, so that its clusters can be compared as a full page's are.
const PADDING: usize = MAX_CLUSTERS / 2;
/// Ranges that go through each stage of a batch together.
const STAGE: usize = 32;

/// What a manifest records of a set that has at least one key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub least: u64,
    pages: usize,
    page_words: usize,
    /// The directory has so many intervals of `2^shift` keys, from the least key on.
    intervals: usize,
    shift: u32,
    /// The steps of search that every query takes.
    steps: u32,
}

impl Shape {
    pub(super) fn of(fences: &[u64], page_words: usize) -> Self {
        let (least, pages, span) = (fences[0], fences.len(), fences[fences.len() - 1] - fences[0]);
        let shift = (0..64).find(|shift| span >> shift < 2 * pages as u64).unwrap_or(63);
        let shape =
            Self { least, pages, page_words, intervals: (span >> shift) as usize + 1, shift, steps: 0 };
        // Enough steps for all but a few of the pages.
        let mut pages_by_steps = [0; 33];
        for pair in shape.directory(fences.iter().copied()).windows(2) {
            pages_by_steps[steps_for(pair[1] - pair[0]) as usize] += (pair[1] - pair[0]) as usize;
        }
        let is_enough = |&steps: &usize| pages_by_steps[steps + 1..].iter().sum::<usize>() <= pages / 32;
        Self { steps: (0..32).find(is_enough).unwrap_or(32) as u32, ..shape }
    }

    /// For each interval and for the end of the last, the last page that starts no later.
    fn directory(self, fences: impl Iterator<Item = u64>) -> Vec<u32> {
        let (mut later, mut page) = (fences.skip(1).peekable(), 0);
        let mut page_at = |interval: usize| {
            let start = u128::from(self.least) + ((interval as u128) << self.shift);
            while later.next_if(|&fence| u128::from(fence) <= start).is_some() {
                page += 1;
            }
            page
        };
        (0..=self.intervals).map(&mut page_at).collect()
    }

    #[inline(always)]
    fn directory_words(self) -> usize {
        self.intervals / 2 + 1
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
        bytemuck::must_cast_slice_mut(directory)[..=self.intervals]
            .copy_from_slice(&self.directory(entries.iter().map(|entry| entry[0])));
        rest
    }

    /// The entry after the last page's.
    fn end(self) -> Entry {
        page::entry(u64::MAX, self.page_words, Kind::Keys, 0)
    }

    /// The set in an array of [`Shape::words`].
    #[inline(always)]
    pub fn over(self, words: &[u64]) -> Set<'_> {
        let (entries, rest) = words.split_at(2 * (self.pages + 1));
        let (directory, words) = rest.split_at(self.directory_words());
        Set { shape: self, entries: entries.as_chunks().0, directory: must_cast_slice(directory), words }
    }

    pub fn save(&self, out: &mut Saver) {
        let Self { least, pages, page_words, intervals, shift, steps } = *self;
        out.numbers([least, pages as u64, page_words as u64, intervals as u64, shift.into(), steps.into()]);
    }

    pub fn load(input: &mut Loader) -> Result<Self> {
        let shape = Self {
            least: input.number()?,
            pages: input.at_most(u32::MAX.into())? as usize,
            page_words: input.at_most(1 << 40)? as usize,
            intervals: input.at_most(1 << 33)? as usize,
            shift: input.at_most(63)? as u32,
            steps: input.at_most(32)? as u32,
        };
        (shape.pages > 0 && shape.intervals > 0).then_some(shape).ok_or_else(out_of_range)
    }
}

/// The steps of a binary search that can move on by up to `pages`.
#[inline(always)]
fn steps_for(pages: u32) -> u32 {
    u32::BITS - pages.leading_zeros()
}

/// Any words give some answer, without a panic.
#[derive(Clone, Copy)]
pub struct Set<'a> {
    shape: Shape,
    entries: &'a [Entry],
    directory: &'a [u32],
    words: &'a [u64],
}

impl<'a> Set<'a> {
    /// The two numbers of the directory between which the page of `key` is.
    #[inline(always)]
    fn bounds_of(self, key: u64) -> &'a [u32; 2] {
        let interval = (key.saturating_sub(self.shape.least) >> self.shape.shift) as usize;
        self.directory
            .get(interval.min(self.shape.intervals - 1)..)
            .and_then(<[u32]>::first_chunk)
            .unwrap_or(&[0; 2])
    }

    /// The entries of the pages within two bounds.
    #[inline(always)]
    fn candidates(self, [first, last]: [u32; 2]) -> &'a [Entry] {
        self.entries
            .get(first as usize..last as usize + 1)
            .filter(|own| !own.is_empty())
            .unwrap_or(&self.entries[..1])
    }

    /// The last of the candidates whose fence is at most `key`, or else the first.
    #[inline(always)]
    fn search(self, candidates: &[Entry], key: u64) -> usize {
        let (last, mut at) = (candidates.len() - 1, 0);
        let mut stride = (1usize << self.shape.steps.max(steps_for(last as u32))) >> 1;
        while stride > 0 {
            let further = last.min(at + stride);
            at = select_unpredictable(candidates[further][0] <= key, further, at);
            stride >>= 1;
        }
        at.min(last)
    }

    /// The number of the last page whose fence is at most `key`, or else 0.
    #[inline(always)]
    fn page_of(self, key: u64) -> usize {
        let bounds = *self.bounds_of(key);
        (bounds[0] as usize + self.search(self.candidates(bounds), key)).min(self.shape.pages - 1)
    }

    /// Whether a key lies in `low..=high`.
    #[inline(always)]
    pub fn meets(self, isa: impl Isa, low: u64, high: u64) -> bool {
        let candidates = self.candidates(*self.bounds_of(high));
        (high >= self.shape.least)
            & Page::new(candidates[self.search(candidates, high)], self.words).meets(isa, low, high)
    }

    /// Sets `answers[i]` to [`Set::meets`] of `ranges[i]`.
    #[inline(always)]
    pub fn meets_batch(self, isa: impl Isa, ranges: &[[u64; 2]], answers: &mut [bool], is_cached: bool) {
        for (ranges, answers) in ranges.chunks(STAGE).zip(answers.chunks_mut(STAGE)) {
            if !is_cached {
                ranges.iter().for_each(|&[_, high]| self.prefetch_directory(high));
                ranges.iter().for_each(|&[_, high]| self.prefetch_entries(high));
            }
            let mut entries = [[0; 2]; STAGE];
            for (entry, &[_, high]) in entries.iter_mut().zip(ranges) {
                if is_cached {
                    let candidates = self.candidates(*self.bounds_of(high));
                    *entry = candidates[self.search(candidates, high)];
                } else {
                    *entry = self.prefetch_page(high);
                }
            }
            for ((answer, &[low, high]), entry) in answers.iter_mut().zip(ranges).zip(entries) {
                *answer = (high >= self.shape.least) & Page::new(entry, self.words).meets(isa, low, high);
            }
        }
    }

    /// The first of three stages of fetching what a query for `key` reads. Each waits for the one before.
    #[inline(always)]
    pub fn prefetch_directory(self, key: u64) {
        prefetch(self.bounds_of(key));
    }

    #[inline(always)]
    pub fn prefetch_entries(self, key: u64) {
        let first = self.entries.as_ptr().wrapping_add(self.bounds_of(key)[0] as usize);
        [first, first.wrapping_add(2)].into_iter().for_each(prefetch);
    }

    #[inline(always)]
    pub fn prefetch_page(self, key: u64) -> Entry {
        let page = self.page_of(key);
        Page::prefetch(self.entries[page], self.entries[page + 1], self.words, key);
        self.entries[page]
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
        verifier.verify(must_cast_slice(self.bounds_of(key)))?;
        verifier.verify(must_cast_slice(self.candidates(*self.bounds_of(key))))?;
        self.verify_page(self.page_of(key), verifier).map(|()| self.page_of(key))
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
            None => self.page_of(low),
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
            && Shape::of(&fences().collect::<Vec<_>>(), self.shape.page_words) == self.shape
            && self.directory.starts_with(&self.shape.directory(fences()));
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
