//! Asking one field of an index: the zones that may hold a key of each range.

use std::ops::{ControlFlow, Range};

use anyhow::Result;
use rayon::prelude::*;

use super::code::Class;
use super::segment::Segment;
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

impl Index {
    /// Gets ready for about so many ranges: for many, it pays to check everything at once.
    pub fn prepare_for(&mut self, ranges: u64) -> Result<()> {
        if self.checker.as_ref().is_some_and(|checker| ranges > checker.chunks() as u64 / 8) {
            self.check_all()?;
        }
        Ok(())
    }
}

type Visitor<'a> = &'a mut dyn FnMut(Range<usize>, &[Hit]) -> Result<ControlFlow<()>>;

/// A segment's number in the catalog, and the least difference of ends that is long for it.
type Candidate = (usize, u64);

/// The segments of an index, arranged so that a range finds the few that it has to ask.
pub struct Locator {
    field: usize,
    /// Those of the field that are live. A large one may count several times.
    pub zones: usize,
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
    /// The last ranges are second readings. For each, the range that it is of, in ascending order.
    owners: &'a [usize],
    are_sorted: bool,
}

impl Locator {
    pub fn new(index: &Index, field: usize) -> Self {
        let mut hashed = Vec::new();
        let mut exact = std::collections::BTreeMap::<u32, Vec<_>>::new();
        for (number, segment) in index.catalog.fields[field]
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
        let zones =
            index.catalog.fields[field].segments.iter().map(|segment| segment.live_zones().count()).sum();
        Self { field, zones, hashed, exact: exact.into_iter().collect() }
    }

    /// Shows `visit` the hits of a batch, some consecutive ranges at a time, until it has seen enough. A
    /// range may match under any of its readings. With `are_sorted`, they are sorted and each comes once.
    pub fn each_hit(
        &self,
        index: &Index,
        batch: &RangeBatch,
        are_sorted: bool,
        visit: Visitor,
    ) -> Result<()> {
        // A field without keys has not settled its space, and the ranges may be of another.
        if self.zones == 0 {
            return visit(0..batch.len(), &[]).map(drop);
        }
        let space = &index.catalog.fields[self.field].space;
        let second = batch.second_readings.as_deref();
        let mut images = Vec::new();
        let mut ends = Vec::new();
        for own in [batch].into_iter().chain(second.map(|(second, _)| second)) {
            let pairs = own.ends.pairs();
            images.extend(own.numbers.iter().map(|range| range.map(|end| space.image_of_number(end))));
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
                dispatch!(Cpu::current(), |isa| self.hits_of(isa, index, ranges, span.clone()))
            };
            let answers = index.named(spans.par_iter().map(ask).collect::<Result<Vec<_>, _>>())?;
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
    fn hits_of(
        &self,
        isa: impl Isa,
        index: &Index,
        ranges: Ranges,
        span: Range<usize>,
    ) -> Result<(Vec<Hit>, usize), Error> {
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
            if ranges.are_sorted {
                hits[start..].sort_unstable();
            }
        }
        hits.dedup();
        Ok((hits, end))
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
            let segment = &index.catalog.fields[self.field].segments[number];
            let is_long = high - low > long;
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
    let owner = range
        .checked_sub(ranges.images.len() - ranges.owners.len())
        .map_or(range, |second| ranges.owners[second]);
    Some(Hit { range: owner as u32, place: Place { file: zone.file?, part: zone.part } })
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
