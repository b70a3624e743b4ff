//! Cutting ascending cells into pages.

use std::ops::Range;

use super::cell::Cell;
use super::ledger::DIRECTORY_BITS;

pub const MAX_CELLS: usize = 512;
/// Where a longer stretch is cut, which leaves its pages room to grow.
const CUTS: Range<usize> = 192..320;
/// Only a gap of this many bits less than its page's span, or wider, can be worth a cut.
const WIDE_GAP: f32 = 6.0;
/// The most bits that a cell gains when its page gets shorter.
const MOST_GAIN: f32 = 20.0;

pub struct Paged<C> {
    /// Each page's fence and cells.
    pub pages: Vec<(C, Vec<C>)>,
    /// Cells that no page can have, with their copies.
    pub loose: Vec<(C, u64)>,
}

/// Pages from `fence` on. Each cell has a key that is at least `fence`.
pub fn paginate<C: Cell>(mut fence: C, mut cells: Vec<C>) -> Paged<C> {
    let mut paged = Paged { pages: Vec::new(), loose: Vec::new() };
    if cells.len() > MAX_CELLS {
        cells = without_crowds(cells, &mut paged.loose);
    }
    let (mut ends, mut start) = (Vec::new(), 0);
    while start < cells.len() {
        let rest = &cells[start..];
        let gap = |&at: &usize| rest[at - 1].distance(&rest[at]);
        let cuts = CUTS.filter(|&at| rest.len() > MAX_CELLS && rest[at - 1].first() != rest[at].first());
        let length = cuts.max_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(rest.len());
        cut_at_gaps(&rest[..length], start, &mut ends);
        start += length;
    }

    let (mut cells, mut start) = (cells.into_iter(), 0);
    for end in ends {
        let mut page: Vec<C> = if cells.len() == end - start {
            std::mem::take(&mut cells).collect()
        } else {
            cells.by_ref().take(end - start).collect()
        };
        let next = cells.as_slice().first().map(|next| page[page.len() - 1].fence_before(next));
        if let Some(next) = &next {
            let is_across = |cell: &mut C| !cell.is_below(next.first());
            paged.loose.extend(page.extract_if(.., is_across).map(|cell| (cell, 1)));
        }
        if let [first, .., last] | [first @ last] = &page[..] {
            // A fence far below the cells would cost each of them bits.
            let is_far = fence.first() < first.first() && fence.distance(first) + 3.0 > first.distance(last);
            paged.pages.push((if is_far { fence.fence_before(first) } else { fence.clone() }, page));
        }
        (fence, start) = (next.filter(|next| next.first() > fence.first()).unwrap_or(fence), end);
    }
    paged
}

/// Moves cells to `loose` where so many start at one key that there may be no place to cut.
fn without_crowds<C: Cell>(cells: Vec<C>, loose: &mut Vec<(C, u64)>) -> Vec<C> {
    let crowd = CUTS.len();
    if !cells.iter().zip(&cells[crowd - 1..]).any(|(first, last)| first.first() == last.first()) {
        return cells;
    }
    let mut kept = Vec::new();
    for same in cells.chunk_by(|a, b| a.first() == b.first()) {
        if same.len() < crowd {
            kept.extend_from_slice(same);
        } else {
            loose.extend(same.chunk_by(C::eq).map(|copies| (copies[0].clone(), copies.len() as u64)));
        }
    }
    kept
}

/// Appends where the pages end that `cells` make, if they are cut wherever that saves more bits than
/// a page costs. `start` cells came before.
fn cut_at_gaps<C: Cell>(cells: &[C], start: usize, ends: &mut Vec<usize>) {
    let span = |cells: &[C]| cells[0].distance(&cells[cells.len() - 1]);
    let bits_each = |cells: &[C]| span(cells) - (cells.len() as f32).log2();
    let (least_gap, whole) = (span(cells) - WIDE_GAP, bits_each(cells));
    let gain = |side: &[C]| side.len() as f32 * (whole - bits_each(side)).min(MOST_GAIN);
    let gaps = (1..cells.len()).filter(|&at| {
        cells[at - 1].distance(&cells[at]) > least_gap && cells[at - 1].first() != cells[at].first()
    });
    match gaps.map(|at| (gain(&cells[..at]) + gain(&cells[at..]), at)).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((gain, at)) if gain > (DIRECTORY_BITS + C::HEADER_BITS) as f32 => {
            cut_at_gaps(&cells[..at], start, ends);
            cut_at_gaps(&cells[at..], start + at, ends);
        }
        _ => ends.push(start + cells.len()),
    }
}
