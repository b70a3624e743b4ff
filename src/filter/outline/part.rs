//! The outline as a [`Part`].

use rayon::prelude::*;

use super::group::{GROUP_PAGES, Group, Place};
use super::page::paging::MAX_STEMS;
use super::page::stem::Stem;
use super::{Narrow, Outline, Wide};
use crate::filter::error::{Error, Result};
use crate::filter::manifest::{Loader, Saver, Verifier, out_of_range};
use crate::filter::part::Load;
use crate::filter::{Options, Part, Range, Ranges};

/// No filter holds so many keys.
const TOO_MANY: u64 = 1 << 48;

/// How ranges are put to an outline of one kind of stem.
pub trait Queries<C: Stem> {
    fn ends<'a>(range: &'a Range) -> [&'a C::Key; 2];

    fn one(&self, range: Range) -> bool;

    fn batch(&self, ranges: Ranges, answers: &mut [bool]);
}

impl Queries<Narrow> for Outline<Narrow> {
    fn ends<'a>(range: &'a Range) -> [&'a u64; 2] {
        range.images.each_ref()
    }

    #[inline(always)]
    fn one(&self, range: Range) -> bool {
        self.meets(range.images[0], range.images[1])
    }

    fn batch(&self, ranges: Ranges, answers: &mut [bool]) {
        self.meets_batch(ranges.images, answers);
    }
}

impl Queries<Wide> for Outline<Wide> {
    fn ends<'a>(range: &'a Range) -> [&'a [u8]; 2] {
        range.bytes
    }

    #[inline]
    fn one(&self, range: Range) -> bool {
        self.count(range.bytes[0], range.bytes[1], 1) > 0
    }

    fn batch(&self, ranges: Ranges, answers: &mut [bool]) {
        self.may_contain_batch(ranges.bytes, answers);
    }
}

impl<C: Stem> Part for Outline<C>
where
    Self: Queries<C>,
{
    fn len(&self) -> u64 {
        self.budget.stems + self.waiting
    }

    fn size_bytes(&self) -> u64 {
        self.budget.bytes() + self.waiting * size_of::<C>() as u64
    }

    /// It always errs on a range that is very near a key.
    fn fpr_bound(&self, _length: u64) -> f64 {
        1.0
    }

    #[inline(always)]
    fn answer(&self, range: Range) -> bool {
        self.one(range)
    }

    fn answer_batch(&self, ranges: Ranges, answers: &mut [bool]) {
        self.batch(ranges, answers);
    }

    fn copy_to_huge_pages(&mut self) -> Result<()> {
        self.arena.copy_to_huge_pages()
    }

    /// Only after [`Outline::tidy`].
    fn save<'a>(&'a self, out: &mut Saver<'a>) {
        out.numbers([self.budget.stems, self.groups.len() as u64]);
        for (fence, group) in self.fences.iter().zip(&self.groups) {
            let Group::Packed { span, pages } = group else {
                unreachable!("an outline is tidied before it is saved")
            };
            fence.save(out);
            out.numbers([*pages as u64, span.len() as u64]);
        }
        out.number(self.loose.iter().count() as u64);
        for (stem, copies) in self.loose.iter() {
            stem.save(out);
            out.number(copies);
        }
        out.array(&self.arena);
    }

    /// Shows `verifier` all that [`Outline::count`] can depend on. Each group has at least one stem.
    fn verify_range(&self, range: Range, limit: u64, verifier: &mut dyn Verifier) -> Result<()> {
        let [low, high] = Self::ends(&range);
        let first = self.group_of(C::normal(low));
        let later = self
            .fences
            .iter()
            .skip(first + 1)
            .take(limit as usize)
            .take_while(|fence| C::is_within(fence.first(), high));
        self.groups.iter().skip(first).take(1 + later.count()).try_for_each(|group| match group {
            Group::Packed { span, .. } => {
                verifier.verify(bytemuck::must_cast_slice(&self.arena[span.clone()]))
            }
            Group::Open { .. } => Ok(()),
        })
    }

    /// Checks that every page decodes to stems that meet its interval of the keys, on all threads.
    fn check(&self) -> Result<()> {
        let sizes = self
            .places()
            .collect::<Vec<_>>()
            .into_par_iter()
            .map_init(Vec::new, |stems, place| self.size_of(place, stems));
        let sizes = sizes.try_reduce(|| [0; 2], |a, b| Some([a[0] + b[0], a[1] + b[1]]));
        let loose: u64 = self.loose.iter().map(|(_, copies)| copies).sum();
        match sizes {
            Some(sizes) if sizes == [self.budget.stems - loose, self.budget.words] => Ok(()),
            Some(_) => Err(Error::Corrupt("the outline's counts disagree with the header".into())),
            None => Err(Error::Corrupt("a page of the outline is malformed".into())),
        }
    }
}

impl<C: Stem> Load for Outline<C>
where
    Self: Queries<C>,
{
    fn load(input: &mut Loader, options: Options) -> Result<Self> {
        let (mut outline, stems, mut end) = (Self::empty(options.outline_bits)?, input.at_most(TOO_MANY)?, 0);
        for _ in 0..input.count()? {
            let fence = C::load(input)?;
            let (pages, start) = (input.at_most(GROUP_PAGES as u64)?, end);
            end += input.at_most(u32::MAX.into())? as usize;
            let (group, words) = Group::packed(start..end, pages as usize).ok_or_else(out_of_range)?;
            let budget = &mut outline.budget;
            (budget.pages, budget.words) = (budget.pages + pages, budget.words + words as u64);
            budget.index_bytes += Group::entry_bytes(&fence);
            outline.fences.push(fence);
            outline.groups.push(group);
        }
        for _ in 0..input.count()? {
            let (stem, copies) = (C::load(input)?, input.at_most(stems - outline.budget.stems)?);
            outline.add_loose(stem, Some(copies).filter(|&copies| copies > 0).ok_or_else(out_of_range)?);
        }
        (outline.budget.stems, outline.arena, outline.is_packed) = (stems, input.array(end)?, true);
        Ok(outline)
    }
}

impl<C: Stem> Outline<C> {
    /// The stems and words of a page that is sound.
    fn size_of(&self, place: Place, stems: &mut Vec<C>) -> Option<[u64; 2]> {
        let (fence, next) = (self.fence_at(place), self.after(place).map(|(_, next)| next));
        stems.clear();
        C::decode(fence, self.words_at(place), stems)?;
        let is_sound = (1..=MAX_STEMS).contains(&stems.len())
            && fence == C::normal(fence)
            && (place.page > 0 || fence == self.fences[place.group].first())
            && next.is_none_or(|next| fence < next && stems.iter().all(|stem| stem.first() < next))
            && !stems.iter().any(|stem| stem.is_below(fence));
        is_sound.then_some([stems.len() as u64, self.words_at(place).len() as u64])
    }
}
