//! An outline in a manifest, what a reader of a mapped one needs, and its invariants.

use rayon::prelude::*;

use super::Outline;
use super::cell::Cell;
use super::group::{GROUP_PAGES, Group, Place};
use super::paging::MAX_CELLS;
use crate::filter::error::{Error, Result};
use crate::filter::manifest::{Gate, Loader, Saver, out_of_range};

/// No filter holds so many keys.
const TOO_MANY: u64 = 1 << 48;

impl<C: Cell> Outline<C> {
    /// Only after [`Outline::tidy`].
    pub fn save<'a>(&'a self, out: &mut Saver<'a>) {
        out.numbers([self.ledger.cells, self.groups.len() as u64]);
        for (fence, group) in self.fences.iter().zip(&self.groups) {
            let Group::Packed { span, pages } = group else {
                unreachable!("an outline is tidied before it is saved")
            };
            fence.save(out);
            out.numbers([*pages as u64, span.len() as u64]);
        }
        out.number(self.loose.iter().count() as u64);
        for (cell, copies) in self.loose.iter() {
            cell.save(out);
            out.number(copies);
        }
        out.array(&self.arena);
    }

    pub fn load(input: &mut Loader, bits_per_key: f64) -> Result<Self> {
        let (mut outline, cells, mut end) = (Self::empty(bits_per_key)?, input.at_most(TOO_MANY)?, 0);
        for _ in 0..input.count()? {
            let fence = C::load(input)?;
            let (pages, start) = (input.at_most(GROUP_PAGES as u64)?, end);
            end += input.at_most(u32::MAX.into())? as usize;
            let (group, words) = Group::packed(start..end, pages as usize).ok_or_else(out_of_range)?;
            let ledger = &mut outline.ledger;
            (ledger.pages, ledger.words) = (ledger.pages + pages, ledger.words + words as u64);
            ledger.index_bytes += Group::entry_bytes(&fence);
            outline.fences.push(fence);
            outline.groups.push(group);
        }
        for _ in 0..input.count()? {
            let (cell, copies) = (C::load(input)?, input.at_most(cells - outline.ledger.cells)?);
            outline.add_loose(cell, Some(copies).filter(|&copies| copies > 0).ok_or_else(out_of_range)?);
        }
        (outline.ledger.cells, outline.arena, outline.is_packed) = (cells, input.array(end)?, true);
        Ok(outline)
    }

    /// Shows `gate` all that [`Outline::count`] can depend on. Each group has at least one cell.
    pub fn admit(&self, low: &C::Key, high: &C::Key, limit: u64, gate: &mut dyn Gate) -> Result<()> {
        let first = self.group_of(C::normal(low));
        let later = self
            .fences
            .iter()
            .skip(first + 1)
            .take(limit as usize)
            .take_while(|fence| C::is_within(fence.first(), high));
        self.groups.iter().skip(first).take(1 + later.count()).try_for_each(|group| match group {
            Group::Packed { span, .. } => gate.admit(bytemuck::must_cast_slice(&self.arena[span.clone()])),
            Group::Open { .. } => Ok(()),
        })
    }

    /// Checks that every page decodes to cells that meet its stretch of the keys, on all threads.
    pub fn check(&self) -> Result<()> {
        let sizes = self
            .places()
            .collect::<Vec<_>>()
            .into_par_iter()
            .map_init(Vec::new, |cells, place| self.size_of(place, cells));
        let sizes = sizes.try_reduce(|| [0; 2], |a, b| Some([a[0] + b[0], a[1] + b[1]]));
        let loose: u64 = self.loose.iter().map(|(_, copies)| copies).sum();
        match sizes {
            Some(sizes) if sizes == [self.ledger.cells - loose, self.ledger.words] => Ok(()),
            Some(_) => Err(Error::Corrupt("the outline's counts disagree with the header".into())),
            None => Err(Error::Corrupt("a page of the outline is malformed".into())),
        }
    }

    /// The cells and words of a page that is sound.
    fn size_of(&self, place: Place, cells: &mut Vec<C>) -> Option<[u64; 2]> {
        let (fence, next) = (self.fence_at(place), self.after(place).map(|(_, next)| next));
        cells.clear();
        C::decode(fence, self.words_at(place), cells)?;
        let is_sound = (1..=MAX_CELLS).contains(&cells.len())
            && fence == C::normal(fence)
            && (place.page > 0 || fence == self.fences[place.group].first())
            && next.is_none_or(|next| fence < next && cells.iter().all(|cell| cell.first() < next))
            && !cells.iter().any(|cell| cell.is_below(fence));
        is_sound.then_some([cells.len() as u64, self.words_at(place).len() as u64])
    }
}
