//! Cutting ascending stems into pages.

use std::ops::Range;

use super::stem::Stem;
use crate::filter::outline::budget::DIRECTORY_BITS;

pub const MAX_STEMS: usize = 512;
/// Where a longer section is cut, which leaves its pages room to grow.
const CUTS: Range<usize> = 192..320;
/// Only a gap of this many bits less than its page's span, or wider, can be worth a cut.
const WIDE_GAP: f32 = 6.0;
/// The most bits that a stem gains when its page gets shorter.
const MOST_GAIN: f32 = 20.0;

pub struct Paged<C> {
    /// Each page's fence and stems.
    pub pages: Vec<(C, Vec<C>)>,
    /// Stems that no page can have, with their copies.
    pub loose: Vec<(C, u64)>,
}

/// Pages from `fence` on. Each stem has a key that is at least `fence`.
pub fn paginate<C: Stem>(mut fence: C, mut stems: Vec<C>) -> Paged<C> {
    let mut paged = Paged { pages: Vec::new(), loose: Vec::new() };
    if stems.len() > MAX_STEMS {
        stems = without_crowds(stems, &mut paged.loose);
    }
    let (mut ends, mut start) = (Vec::new(), 0);
    while start < stems.len() {
        let rest = &stems[start..];
        let gap = |&at: &usize| rest[at - 1].distance(&rest[at]);
        let cuts = CUTS.filter(|&at| rest.len() > MAX_STEMS && rest[at - 1].first() != rest[at].first());
        let length = cuts.max_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(rest.len());
        cut_at_gaps(&rest[..length], start, &mut ends);
        start += length;
    }

    let (mut stems, mut start) = (stems.into_iter(), 0);
    for end in ends {
        let mut page: Vec<C> = if stems.len() == end - start {
            std::mem::take(&mut stems).collect()
        } else {
            stems.by_ref().take(end - start).collect()
        };
        let next = stems.as_slice().first().map(|next| page[page.len() - 1].fence_before(next));
        if let Some(next) = &next {
            let is_across = |stem: &mut C| !stem.is_below(next.first());
            paged.loose.extend(page.extract_if(.., is_across).map(|stem| (stem, 1)));
        }
        if let [first, .., last] | [first @ last] = &page[..] {
            // A fence far below the stems would cost each of them bits.
            let is_far = fence.first() < first.first() && fence.distance(first) + 3.0 > first.distance(last);
            paged.pages.push((if is_far { fence.fence_before(first) } else { fence.clone() }, page));
        }
        (fence, start) = (next.filter(|next| next.first() > fence.first()).unwrap_or(fence), end);
    }
    paged
}

/// Moves stems to `loose` where so many start at one key that there may be no place to cut.
fn without_crowds<C: Stem>(stems: Vec<C>, loose: &mut Vec<(C, u64)>) -> Vec<C> {
    let crowd = CUTS.len();
    if !stems.iter().zip(&stems[crowd - 1..]).any(|(first, last)| first.first() == last.first()) {
        return stems;
    }
    let mut kept = Vec::new();
    for same in stems.chunk_by(|a, b| a.first() == b.first()) {
        if same.len() < crowd {
            kept.extend_from_slice(same);
        } else {
            loose.extend(same.chunk_by(C::eq).map(|copies| (copies[0].clone(), copies.len() as u64)));
        }
    }
    kept
}

/// Appends where the pages end that `stems` make, if they are cut wherever that saves more bits than
/// a page costs. `start` stems came before.
fn cut_at_gaps<C: Stem>(stems: &[C], start: usize, ends: &mut Vec<usize>) {
    let span = |stems: &[C]| stems[0].distance(&stems[stems.len() - 1]);
    let bits_each = |stems: &[C]| span(stems) - (stems.len() as f32).log2();
    let (least_gap, whole) = (span(stems) - WIDE_GAP, bits_each(stems));
    let gain = |side: &[C]| side.len() as f32 * (whole - bits_each(side)).min(MOST_GAIN);
    let gaps = (1..stems.len()).filter(|&at| {
        stems[at - 1].distance(&stems[at]) > least_gap && stems[at - 1].first() != stems[at].first()
    });
    match gaps.map(|at| (gain(&stems[..at]) + gain(&stems[at..]), at)).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((gain, at)) if gain > (DIRECTORY_BITS + C::HEADER_BITS) as f32 => {
            cut_at_gaps(&stems[..at], start, ends);
            cut_at_gaps(&stems[at..], start + at, ends);
        }
        _ => ends.push(start + stems.len()),
    }
}
