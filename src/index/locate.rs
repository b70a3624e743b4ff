//! Asking one field of an index: the zones that may hold a key of each range.

use std::ops::{ControlFlow, Range};

use anyhow::Result;
use rayon::prelude::*;

use super::catalog::Tombstones;
use super::code::Class;
use super::run::{Group, MappedSegment, Run, ZoneRow};
use super::segment::{bounds_meet, pairs_of};
use super::selection::{Hit, Place};
use super::stored::Index;
use crate::cpu::{Cpu, Isa, dispatch};
use crate::filter::Error;
use crate::filter::manifest::Verifier;
use crate::filter::support::bits::mask;
use crate::keys::RangeBatch;

/// Ranges that a thread takes at a time, and those whose reads of memory overlap.
const SHARE: usize = 1 << 11;
const STAGE: usize = 16;
/// A thread hands its hits over once it has so many, which bounds the memory whatever the ranges and zones.
const SHARE_HITS: usize = if cfg!(test) { 1 << 6 } else { 1 << 18 };
const SHARES_PER_THREAD: usize = 8;
/// A range is long for a segment if it would meet so many codes of each zone.
const LONG: f64 = 4.0;

type Visitor<'a> = &'a mut dyn FnMut(Range<usize>, &[Hit]) -> Result<ControlFlow<()>>;

/// A segment, and what has been taken back of its run since.
#[derive(Clone, Copy)]
struct Asked<'a> {
    segment: MappedSegment<'a>,
    later: &'a Tombstones,
}

/// The segments of one field, arranged so that a range finds the few that it has to ask.
pub struct Locator<'a> {
    index: &'a Index,
    field: usize,
    /// Each with the least difference of ends that is long for it.
    hashed: Vec<(Asked<'a>, u64)>,
    /// These are searched by their bases where they are mapped.
    exact: Vec<(&'a Run, &'a Tombstones, &'a Group)>,
}

/// An interval of one segment's pairs that is to be read for a range.
struct Probe<'a> {
    range: usize,
    asked: Asked<'a>,
    pairs: [u64; 2],
    is_long: bool,
}

/// Some ranges as images, and for wide keys as whole bytes too.
#[derive(Clone, Copy)]
struct Ranges<'a> {
    images: &'a [[u64; 2]],
    ends: &'a [[&'a [u8]; 2]],
    /// The last ranges are second readings. For each, the range that it is of, in ascending order.
    owners: &'a [usize],
    are_sorted: bool,
}

/// The least difference of ends that is long for a segment.
#[inline(always)]
fn long_for(segment: &MappedSegment) -> u64 {
    let (Class::Hashed { width } | Class::Exact { width, .. }) = segment.class;
    let spacing = (1u64 << width) as f64 * segment.zone_count() as f64 / segment.keys as f64;
    ((LONG * spacing) as u64).min(mask(width))
}

impl<'a> Locator<'a> {
    pub fn new(index: &'a Index, field: usize) -> Result<Self> {
        let mut locator = Self { index, field, hashed: Vec::new(), exact: Vec::new() };
        for (run, later) in &index.runs {
            for group in run.groups(field) {
                if group.is_exact {
                    locator.exact.push((run, later, group));
                    continue;
                }
                for number in group.segments.clone() {
                    let segment = index.named(run.segment(field, group, number))?;
                    locator.hashed.push((Asked { segment, later }, long_for(&segment)));
                }
            }
        }
        Ok(locator)
    }

    /// Shows `visit` the hits of a batch, some consecutive ranges at a time, until it has seen enough. A
    /// range may match under any of its readings. With `are_sorted`, they are sorted and each comes once.
    pub fn each_hit(&self, batch: &RangeBatch, are_sorted: bool, visit: Visitor) -> Result<()> {
        // A field without keys has not settled its space, and the ranges may be of another.
        if self.hashed.is_empty() && self.exact.is_empty() {
            return visit(0..batch.len(), &[]).map(drop);
        }
        let space = &self.index.spaces()[self.field];
        let second = batch.second_readings.as_deref();
        let mut images = Vec::new();
        let mut ends = Vec::new();
        for readings in [batch].into_iter().chain(second.map(|(second, _)| second)) {
            let pairs = readings.ends.pairs();
            images.extend(readings.numbers.iter().map(|range| range.map(|end| space.image_of_number(end))));
            images.extend(pairs.iter().map(|[low, high]| space.range(low, high)));
            ends.extend(pairs.into_iter().filter(|_| space.is_wide()));
        }
        let owners = second.map_or(&[][..], |(_, owners)| owners);
        let ranges = Ranges { images: &images, ends: &ends, owners, are_sorted };
        let mut next = 0;
        let mut share = SHARE;
        while next < batch.len() {
            let starts =
                (next..batch.len()).step_by(share).take(SHARES_PER_THREAD * rayon::current_num_threads());
            let spans: Vec<Range<usize>> =
                starts.map(|start| start..batch.len().min(start + share)).collect();
            let ask = |span: &Range<usize>| {
                dispatch!(Cpu::current(), |isa| self.hits_of(isa, ranges, span.clone()))
            };
            let answers = self.index.named(spans.par_iter().map(ask).collect::<Result<Vec<_>, _>>())?;
            share = SHARE.min(2 * share);
            for (span, (hits, end)) in spans.into_iter().zip(answers) {
                if visit(span.start..end, &hits)?.is_break() {
                    return Ok(());
                }
                next = end;
                // The later shares are asked again, in shorter ones.
                if end < span.end {
                    share = (end - span.start).div_ceil(4);
                    break;
                }
            }
        }
        Ok(())
    }

    /// The hits of the first ranges of `span`, and where those ranges end.
    #[inline(always)]
    fn hits_of(&self, isa: impl Isa, ranges: Ranges, span: Range<usize>) -> Result<(Vec<Hit>, usize), Error> {
        let mut hits = Vec::new();
        let mut probes = Vec::new();
        let mut seen = Seen::default();
        let mut end = span.start;
        while end < span.end && hits.len() < SHARE_HITS {
            let start = hits.len();
            let stage = end..span.end.min(end + STAGE);
            end = stage.end;
            let [first, last] = [stage.start, stage.end].map(|range| {
                ranges.images.len() - ranges.owners.len()
                    + ranges.owners.partition_point(|&owner| owner < range)
            });
            probes.clear();
            for range in stage.chain(first..last) {
                self.plan(ranges, range, &mut probes, &mut hits)?;
            }
            probes.iter().for_each(|probe| probe.asked.segment.pairs.prefetch_directory(probe.pairs[0]));
            probes.iter().for_each(|probe| probe.asked.segment.pairs.prefetch_entries(probe.pairs[0]));
            probes.iter().for_each(|probe| _ = probe.asked.segment.pairs.prefetch_page(probe.pairs[0]));
            for probe in &probes {
                probe.read(isa, ranges, &mut seen, &mut hits)?;
            }
            if ranges.are_sorted {
                hits[start..].sort_unstable();
            }
        }
        hits.dedup();
        Ok((hits, end))
    }

    /// Adds what has to be read for a range, and the hits that follow from the zones' bounds alone.
    #[inline(always)]
    fn plan(
        &self,
        ranges: Ranges,
        range: usize,
        probes: &mut Vec<Probe<'a>>,
        hits: &mut Vec<Hit>,
    ) -> Result<(), Error> {
        let [low, high] = ranges.images[range];
        let seed = self.index.settings().seed;
        let mut ask = |asked: Asked<'a>, is_long: bool| {
            let segment = &asked.segment;
            segment.class.intervals([low, high], seed, |codes| {
                probes.push(Probe { range, asked, pairs: pairs_of(codes, segment.zone_count()), is_long })
            });
        };
        for &(asked, long) in &self.hashed {
            if high - low <= long {
                ask(asked, false);
                continue;
            }
            for zone in asked.segment.zones(0..asked.segment.zone_count())? {
                hits.extend(asked.hit(zone, ranges, range)?);
            }
        }
        for &(run, later, group) in &self.exact {
            let first =
                run.first_segment_from(self.field, group, low.saturating_sub(mask(group.width + 1)))?;
            for number in first..group.segments.end {
                let segment = run.segment(self.field, group, number)?;
                if matches!(segment.class, Class::Exact { base, .. } if base > high) {
                    break;
                }
                ask(Asked { segment, later }, high - low > long_for(&segment));
            }
        }
        Ok(())
    }
}

impl Asked<'_> {
    /// The hit of a zone, unless it has been taken back or its bounds rule the range out.
    #[inline(always)]
    fn hit(&self, zone: &ZoneRow, ranges: Ranges, range: usize) -> Result<Option<Hit>, Error> {
        let [low, high] = ranges.images[range];
        let place = Place::from(zone.place);
        if zone.images[1] < low
            || high < zone.images[0]
            || place.file == u32::MAX
            || !self.later.spare_zone(place)
        {
            return Ok(None);
        }
        if let Some(&ends) = ranges.ends.get(range)
            && self.segment.run.bounds_of(zone)?.is_some_and(|bounds| !bounds_meet(bounds, ends))
        {
            return Ok(None);
        }
        let second = range.checked_sub(ranges.images.len() - ranges.owners.len());
        Ok(Some(Hit { range: second.map_or(range, |second| ranges.owners[second]) as u32, place }))
    }
}

/// The zones that the present probe has settled, in a bit for each.
#[derive(Default)]
struct Seen {
    bits: Vec<u64>,
    /// The words that have some bit set.
    touched: Vec<usize>,
}

impl Seen {
    #[inline(always)]
    fn begin(&mut self, zones: usize) {
        self.touched.drain(..).for_each(|word| self.bits[word] = 0);
        self.bits.resize(self.bits.len().max(zones.div_ceil(64)), 0);
    }

    /// Whether the zone is new.
    #[inline(always)]
    fn add(&mut self, zone: usize) -> bool {
        let before = self.bits[zone / 64];
        if before == 0 {
            self.touched.push(zone / 64);
        }
        self.bits[zone / 64] = before | 1 << (zone % 64);
        before >> (zone % 64) & 1 == 0
    }
}

impl Probe<'_> {
    /// Adds the zones that have a pair in the interval. It stops once every zone is settled.
    #[inline(always)]
    fn read(&self, isa: impl Isa, ranges: Ranges, seen: &mut Seen, hits: &mut Vec<Hit>) -> Result<(), Error> {
        let (segment, [low, high]) = (&self.asked.segment, ranges.images[self.range]);
        let zones = segment.zone_count();
        let mut open = zones;
        seen.begin(zones);
        if self.is_long {
            // Only a zone that reaches beyond both ends of the range needs its pairs to be read.
            for (number, zone) in segment.zones(0..zones)?.iter().enumerate() {
                if low <= zone.images[0] || zone.images[1] <= high {
                    open -= usize::from(seen.add(number));
                    hits.extend(self.asked.hit(zone, ranges, self.range)?);
                }
            }
        }
        let mut outcome = Ok(());
        let mut checker = segment.area.checker();
        if open > 0 {
            segment.pairs.each_run(
                isa,
                self.pairs,
                checker.as_mut().map(|checker| checker as &mut dyn Verifier),
                #[inline(always)]
                |[first, last]| {
                    for zone in (first..=last).take(zones).map(|pair| (pair % zones as u64) as usize) {
                        if seen.add(zone) {
                            open -= 1;
                            match segment
                                .zones(zone..zone + 1)
                                .and_then(|zone| self.asked.hit(&zone[0], ranges, self.range))
                            {
                                Ok(hit) => hits.extend(hit),
                                Err(error) => outcome = Err(error),
                            }
                        }
                    }
                    open > 0
                },
            )?;
        }
        outcome
    }
}
