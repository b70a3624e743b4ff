//! Asking an outline, singly and in prefetched batches.

use std::borrow::Borrow;

use super::Outline;
use super::group::Place;
use super::page::stem::Stem;
use crate::cpu::{Isa, dispatch, prefetch};

/// Ranges that go through each stage of a batch together.
const STAGE: usize = 16;

impl<C: Stem> Outline<C> {
    /// How many stems meet the range, or `limit` or more. There is one for each key in it.
    #[inline]
    pub fn count(&self, low: &C::Key, high: &C::Key, limit: u64) -> u64 {
        let low = C::normal(low);
        dispatch!(self.cpu, |isa| {
            let place = self.place_of(low).inspect(|&place| self.prefetch_page(place, low));
            self.count_from(isa, place, [low, high], limit)
        })
    }

    #[inline(always)]
    fn count_from(&self, isa: impl Isa, place: Option<Place>, range: [&C::Key; 2], limit: u64) -> u64 {
        let [low, high] = range;
        let mut count = if self.loose.is_empty() { 0 } else { self.loose.count(range, limit) };
        let mut place = place;
        while let Some(here) = place
            && count < limit
        {
            let fence = self.fence_at(here);
            if C::is_within(fence, high) {
                count += C::count(isa, fence, self.words_at(here), range, limit - count);
            }
            count += self
                .waiting_at(here)
                .iter()
                .filter(|stem| !stem.is_below(low) && C::is_within(stem.first(), high))
                .count() as u64;
            place = self.after(here).filter(|(_, fence)| C::is_within(fence, high)).map(|(next, _)| next);
        }
        count
    }

    /// Asks for a page's start, and for where evenly spread stems would have that of `key`.
    #[inline(always)]
    fn prefetch_page(&self, place: Place, key: &C::Key) {
        let words = self.words_at(place);
        let share = self.after(place).map_or(0.5, |(_, next)| C::share([self.fence_at(place), next], key));
        let guess = words.as_ptr().wrapping_add(((0.15 + 0.85 * share) * words.len() as f32) as u32 as usize);
        [words.as_ptr(), words.as_ptr().wrapping_add(8), guess.wrapping_sub(3), guess.wrapping_add(3)]
            .into_iter()
            .for_each(prefetch);
    }

    /// Sets `answers[i]` to whether a stem meets `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[impl Borrow<C::Key>; 2]], answers: &mut [bool]) {
        if self.groups.is_empty() {
            let each = ranges.iter().zip(answers);
            return each
                .for_each(|([low, high], answer)| *answer = self.count(low.borrow(), high.borrow(), 1) > 0);
        }
        dispatch!(self.cpu, |isa| {
            for (ranges, answers) in ranges.chunks(STAGE).zip(answers.chunks_mut(STAGE)) {
                let lows: [&C::Key; STAGE] =
                    std::array::from_fn(|index| C::normal(ranges[index.min(ranges.len() - 1)][0].borrow()));
                let groups = self.groups_of(&lows);
                groups.iter().for_each(|&group| self.prefetch_directory(group));
                let mut places = [Place::default(); STAGE];
                for index in 0..STAGE {
                    places[index] = self.place_in(groups[index], lows[index]);
                    self.prefetch_page(places[index], lows[index]);
                }
                for (index, ([_, high], answer)) in ranges.iter().zip(answers).enumerate() {
                    *answer = self.count_from(isa, Some(places[index]), [lows[index], high.borrow()], 1) > 0;
                }
            }
        });
    }

    /// [`Outline::group_of`] each key. The searches go in step, so that their loads overlap.
    #[inline(always)]
    fn groups_of(&self, keys: &[&C::Key; STAGE]) -> [usize; STAGE] {
        let (mut groups, mut count) = ([0; STAGE], self.fences.len());
        while count > 1 {
            let half = count / 2;
            for (group, key) in groups.iter_mut().zip(keys) {
                *group = std::hint::select_unpredictable(
                    self.fences[*group + half].first() <= *key,
                    *group + half,
                    *group,
                );
            }
            count -= half;
        }
        groups
    }
}
