//! Asking an index: the zones that may hold a key of each range, and the files that it cannot speak for.

use anyhow::Result;
use rayon::prelude::*;

use super::catalog::Catalog;
use super::code::Class;
use super::listing::{Check, Listed};
use super::segment::Segment;
use super::stored::Index;
use crate::cpu::{Cpu, Isa, dispatch};
use crate::filter::Error;
use crate::filter::manifest::Verifier;
use crate::filter::support::bits::mask;
use crate::keys::RangeBatch;

/// Ranges that a thread takes at a time, and those whose reads of memory overlap.
const SHARE: usize = 1 << 11;
const STAGE: usize = 16;
/// A range is long for a segment if it would meet so many codes of each zone.
const LONG: f64 = 4.0;

/// A zone that may hold a key of a range. Ranges are counted from the start of their batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hit {
    pub range: u32,
    pub file: u32,
    pub row_group: Option<u32>,
}

/// A file that is new, has changed or could not be read, and so may hold any key.
pub struct Stale {
    pub file: Listed,
    /// The last refresh saw it, and could not read it.
    pub was_unread: bool,
}

impl Catalog {
    /// Drops the zones of files that have changed or gone, and returns all files that it cannot speak
    /// for. Without a listing, those are the ones that could not be read.
    pub(super) fn compare_with(&mut self, listed: Option<Vec<Listed>>, check: Check) -> Vec<Stale> {
        let unread = self.files.iter().filter(|file| file.stamp.is_none()).map(|file| file.path.clone());
        let Some(mut listed) = listed else {
            return unread
                .map(|path| Stale {
                    file: Listed { path, root: 0, stamp: Default::default() },
                    was_unread: true,
                })
                .collect();
        };
        let unread: std::collections::HashSet<_> = unread.collect();
        listed.retain(|file| file.is_in(self.settings.shard, &self.roots));
        let (matches, mut numbers) = (self.matches(&listed, check), vec![None; self.files.len()]);
        matches.iter().flatten().for_each(|&file| numbers[file as usize] = Some(file));
        self.renumber(&numbers);
        let stale = listed.into_iter().zip(matches).filter(|(_, known)| known.is_none());
        stale.map(|(file, _)| Stale { was_unread: unread.contains(&file.path), file }).collect()
    }
}

impl Index {
    /// Gets ready for about so many ranges: for many, it pays to check everything at once.
    pub fn prepare_for(&mut self, ranges: u64) -> Result<()> {
        if self.checker.as_ref().is_some_and(|checker| ranges > checker.chunks() as u64 / 8) {
            self.check_all()?;
        }
        Ok(())
    }
}

/// A segment's number in the catalog, and the least difference of ends that is long for it.
type Candidate = (usize, u64);

/// The segments of an index, arranged so that a range finds the few that it has to ask.
pub struct Locator {
    hashed: Vec<Candidate>,
    /// For each width, the exact segments by their base.
    exact: Vec<(u32, Vec<(u64, Candidate)>)>,
}

/// An interval of one segment's pairs that is to be read for a range.
struct Probe<'a> {
    range: usize,
    segment: &'a Segment,
    pairs: [u64; 2],
    is_long: bool,
}

/// Some ranges as images, and for wide keys as whole bytes too.
#[derive(Clone, Copy)]
struct Ranges<'a> {
    images: &'a [[u64; 2]],
    ends: &'a [[&'a [u8]; 2]],
}

impl Locator {
    pub fn new(index: &Index) -> Self {
        let (mut hashed, mut exact) = (Vec::new(), std::collections::BTreeMap::<u32, Vec<_>>::new());
        for (number, segment) in index
            .catalog
            .segments
            .iter()
            .enumerate()
            .filter(|(_, segment)| segment.live_zones().next().is_some())
        {
            let (Class::Hashed { width } | Class::Exact { width, .. }) = segment.class;
            let spacing = f64::from(width).exp2() * segment.zones.len() as f64 / segment.keys()[0] as f64;
            let asked = (number, ((LONG * spacing) as u64).min(mask(width)));
            match segment.class {
                Class::Hashed { .. } => hashed.push(asked),
                Class::Exact { base, .. } => exact.entry(width).or_default().push((base, asked)),
            }
        }
        exact.values_mut().for_each(|segments| segments.sort_unstable());
        Self { hashed, exact: exact.into_iter().collect() }
    }

    /// The hits of a batch, sorted and each once. A range may match under either of its readings.
    pub fn hits(&self, index: &Index, batch: &RangeBatch) -> Result<Vec<Hit>> {
        // An index without keys has not settled its space, and the ranges may be of another.
        if index.catalog.segments.is_empty() {
            return Ok(Vec::new());
        }
        let (space, mut ends) = (&index.catalog.space, batch.ends.pairs());
        let numbers = batch.numbers.iter().map(|range| range.map(|end| space.image_of_number(end)));
        let images: Vec<[u64; 2]> =
            numbers.chain(ends.iter().map(|[low, high]| space.range(low, high))).collect();
        ends.truncate(if space.is_wide() { usize::MAX } else { 0 });
        let share = |start: usize| {
            let (ranges, span) =
                (Ranges { images: &images, ends: &ends }, start..images.len().min(start + SHARE));
            dispatch!(Cpu::current(), |isa| self.hits_of(isa, index, ranges, span))
        };
        let shares =
            (0..images.len()).into_par_iter().step_by(SHARE).map(share).collect::<Result<Vec<_>, _>>();
        let mut hits = index.named(shares)?.concat();
        if let Some((second, owners)) = batch.second_readings.as_deref() {
            hits.extend(
                self.hits(index, second)?
                    .into_iter()
                    .map(|hit| Hit { range: owners[hit.range as usize] as u32, ..hit }),
            );
            hits.sort_unstable();
            hits.dedup();
        }
        Ok(hits)
    }

    #[inline(always)]
    fn hits_of(
        &self,
        isa: impl Isa,
        index: &Index,
        ranges: Ranges,
        span: std::ops::Range<usize>,
    ) -> Result<Vec<Hit>, Error> {
        let (mut hits, mut probes, mut seen) = (Vec::new(), Vec::new(), Seen::default());
        for first in span.clone().step_by(STAGE) {
            let start = hits.len();
            probes.clear();
            for range in first..span.end.min(first + STAGE) {
                self.plan(index, ranges, range, &mut probes, &mut hits);
            }
            probes.iter().for_each(|probe| probe.segment.pairs().prefetch_directory(probe.pairs[0]));
            probes.iter().for_each(|probe| probe.segment.pairs().prefetch_entries(probe.pairs[0]));
            probes.iter().for_each(|probe| _ = probe.segment.pairs().prefetch_page(probe.pairs[0]));
            for probe in &probes {
                let mut checker = index.checker.as_ref().filter(|_| probe.segment.is_mapped());
                probe.read(
                    isa,
                    ranges,
                    checker.as_mut().map(|checker| checker as &mut dyn Verifier),
                    &mut seen,
                    &mut hits,
                )?;
            }
            hits[start..].sort_unstable();
        }
        hits.dedup();
        Ok(hits)
    }

    /// Adds what has to be read for a range, and the hits that follow from the zones' bounds alone.
    #[inline(always)]
    fn plan<'a>(
        &self,
        index: &'a Index,
        ranges: Ranges,
        range: usize,
        probes: &mut Vec<Probe<'a>>,
        hits: &mut Vec<Hit>,
    ) {
        let [low, high] = ranges.images[range];
        let mut ask = |(number, long): (usize, u64)| {
            let (segment, is_long) = (&index.catalog.segments[number], high - low > long);
            if is_long && matches!(segment.class, Class::Hashed { .. }) {
                return (0..segment.zones.len())
                    .for_each(|zone| hits.extend(hit(segment, zone, ranges, range)));
            }
            segment.class.intervals([low, high], index.catalog.settings.seed, |codes| {
                probes.push(Probe { range, segment, pairs: segment.pairs_of(codes), is_long })
            });
        };
        self.hashed.iter().copied().for_each(&mut ask);
        for (width, segments) in &self.exact {
            let near =
                &segments[segments.partition_point(|(base, _)| base.saturating_add(mask(width + 1)) < low)..];
            near.iter().take_while(|(base, _)| *base <= high).for_each(|&(_, asked)| ask(asked));
        }
    }
}

/// The hit of a zone, unless its bounds rule the range out.
#[inline(always)]
fn hit(segment: &Segment, zone: usize, ranges: Ranges, range: usize) -> Option<Hit> {
    let zone = Some(&segment.zones[zone])
        .filter(|zone| zone.may_meet(ranges.images[range], ranges.ends.get(range).copied()))?;
    Some(Hit { range: range as u32, file: zone.file?, row_group: zone.row_group })
}

/// The zones that the present probe has settled. Each probe has a mark of its own, so nothing is cleared.
#[derive(Default)]
struct Seen {
    marks: Vec<u64>,
    mark: u64,
}

impl Seen {
    #[inline(always)]
    fn begin(&mut self, zones: usize) {
        self.mark += 1;
        self.marks.resize(self.marks.len().max(zones), 0);
    }

    /// Whether the zone is new.
    #[inline(always)]
    fn add(&mut self, zone: usize) -> bool {
        std::mem::replace(&mut self.marks[zone], self.mark) != self.mark
    }
}

impl Probe<'_> {
    /// Adds the zones that have a pair in the interval. It stops once every zone is settled.
    #[inline(always)]
    fn read(
        &self,
        isa: impl Isa,
        ranges: Ranges,
        verifier: Option<&mut dyn Verifier>,
        seen: &mut Seen,
        hits: &mut Vec<Hit>,
    ) -> Result<(), Error> {
        let (segment, [low, high]) = (self.segment, ranges.images[self.range]);
        let mut open = segment.zones.len();
        seen.begin(open);
        if self.is_long {
            // Only a zone that reaches beyond both ends of the range needs its pairs to be read.
            for (number, zone) in segment.zones.iter().enumerate() {
                if zone.file.is_none() || low <= zone.images[0] || zone.images[1] <= high {
                    open -= usize::from(seen.add(number));
                    hits.extend(hit(segment, number, ranges, self.range));
                }
            }
        }
        if open > 0 {
            segment.pairs().each_run(
                isa,
                self.pairs,
                verifier,
                #[inline(always)]
                |[first, last]| {
                    for zone in (first..=last)
                        .take(segment.zones.len())
                        .map(|pair| (pair % segment.zones.len() as u64) as usize)
                    {
                        if seen.add(zone) {
                            open -= 1;
                            hits.extend(hit(segment, zone, ranges, self.range));
                        }
                    }
                    open > 0
                },
            )?;
        }
        Ok(())
    }
}
