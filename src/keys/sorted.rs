//! Whole, unrounded keys in ascending order, which say what the true answer to a range is.

use std::borrow::Cow;
use std::path::Path;

use anyhow::Result;
use rayon::prelude::*;

use super::range_batch::RangeBatch;
use super::read::Reading;
use super::read::collector::Notes;
use super::set::{Numbers, WideKeys};
use super::space::KeySpace;
use super::space::columns::put;
use super::space::spec::Spec;
use super::strings::Strings;

pub struct SortedKeys {
    pub space: KeySpace,
    /// The keys, if their space [counts numbers](KeySpace::counts_numbers).
    pub numbers: WideKeys,
    /// Otherwise their whole bytes.
    pub whole: Vec<Box<[u8]>>,
}

/// Keys as a filter takes them.
pub struct Held<'a> {
    pub images: Cow<'a, [u64]>,
    /// Only if they were asked for, and the space is wide.
    pub bytes: Strings,
}

impl<'a> Held<'a> {
    pub fn numbers(images: &'a [u64]) -> Self {
        Self { images: images.into(), bytes: Strings::default() }
    }
}

impl SortedKeys {
    pub fn of_numbers(space: KeySpace, numbers: Numbers) -> Self {
        Self { space, numbers: numbers.sorted(), whole: Vec::new() }
    }

    pub fn read(reading: &Reading, paths: &[impl AsRef<Path>], spec: &Spec) -> Result<(Self, Notes)> {
        let (space, raw, mut notes) = reading.raw(paths, spec)?;
        let mut corpus = Self::of_numbers(space.clone(), raw.numbers);
        raw.whole.drain(|key| {
            notes.cut += u64::from(space.cuts(key));
            corpus.whole.push(key.into());
        });
        corpus.whole.par_sort_unstable();
        Ok((corpus.in_space(space), notes))
    }

    /// The same keys at another resolution.
    pub fn in_space(self, space: KeySpace) -> Self {
        if space.counts_numbers() || self.numbers.is_empty() {
            return Self { space, ..self };
        }
        let whole = self.numbers.iter().map(|number| number.to_be_bytes().into()).collect();
        Self { space, numbers: Numbers::from(Vec::new()).widened(), whole }
    }

    pub fn len(&self) -> usize {
        self.numbers.len() + self.whole.len()
    }

    /// See [`KeySpace::greatest_of_one_head`].
    pub fn greatest_of_one_head(&self) -> Option<Vec<u8>> {
        self.space
            .greatest_of_one_head(self.whole.first().into_iter().chain(self.whole.last()).map(|key| &**key))
    }

    pub fn distinct(mut self) -> Self {
        self.whole.dedup();
        Self { numbers: Numbers::from(self.numbers).distinct(), ..self }
    }

    pub fn all(&self, with_bytes: bool) -> Held<'_> {
        self.held(self.numbers[..].into(), self.whole.iter().map(|key| &**key), with_bytes)
    }

    /// Some of its numbers, or of its whole keys.
    pub fn held<'a, 'b>(
        &self,
        numbers: Cow<'a, [u64]>,
        whole: impl Iterator<Item = &'b [u8]>,
        with_bytes: bool,
    ) -> Held<'a> {
        let mut images = numbers;
        let mut bytes = Strings::default();
        if self.space.resolution.is_some() {
            images = Numbers::from(images.into_owned()).rounded(&self.space).into_vec().into();
        }
        for key in whole {
            images.to_mut().push(self.space.image(key));
            if with_bytes && self.space.is_wide() {
                self.space.push_rounded(key, &mut bytes);
            }
        }
        Held { images, bytes }
    }

    /// The places of the whole keys in a range, whose high end has its padding byte.
    pub fn within(&self, low: &[u8], high: &[u8]) -> std::ops::Range<usize> {
        let (&padding, high) = high.split_last().unwrap_or((&0, &[]));
        let start = self.whole.partition_point(|key| **key < *low);
        let is_within = |key: &[u8]| key <= high || padding != 0 && key.starts_with(high);
        start..start + self.whole[start..].partition_point(|key| is_within(key))
    }

    /// Ranges that were read for these keys, in the same form as the keys.
    pub fn alike(&self, mut ranges: RangeBatch) -> RangeBatch {
        if !self.space.counts_numbers() {
            for (number, padding) in
                ranges.numbers.drain(..).flatten().zip([&[][..], &[0]].into_iter().cycle())
            {
                let mut end = Vec::new();
                put(self.space.columns.last(), number.into(), &mut end);
                ranges.ends.push(&[&end, padding].concat());
            }
        }
        ranges
    }
}
