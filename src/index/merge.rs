//! Making segments from the codes of zones and from other segments, without the keys and without loss.
//!
//! The codes are cut into tasks for the threads. A task gathers the pairs of an interval of codes at a
//! time, so few that they are sorted in cache, and hands them to a [`Builder`].

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::area::Words;
use super::code::Class;
use super::packed_codes::{Cursor, PackedCodes};
use super::segment::{Segment, Zone, pairs_of};
use crate::cpu::{Cpu, Isa, dispatch};
use crate::filter::exact::{Builder, Style};
use crate::filter::support::bits::mask;
use crate::filter::support::radix_sort::Sorter;

/// About the pairs of a task, and the most that are sorted at a time.
const TASK_PAIRS: u64 = if cfg!(test) { 1 << 10 } else { 1 << 20 };
const SORTED_PAIRS: usize = if cfg!(test) { 1 << 7 } else { 1 << 17 };
/// A task has to find its start in every input, which is worth it for so many pairs of each.
const TASK_PAIRS_PER_INPUT: u64 = if cfg!(test) { 4 } else { 512 };
/// Each zone gives only some dozen codes at a time, so those of a later one are fetched meanwhile.
const INPUTS_AHEAD: usize = 3;
/// One in so many codes of a zone is looked at to cut the tasks, which is about one for each page of a segment.
const SAMPLE_STRIDE: usize = if cfg!(test) { 16 } else { 1024 };
/// Before so large a segment is laid out, the memory of its ingredients is given back.
const LARGE_SEGMENT_WORDS: usize = 1 << 21;

/// What a segment is made of.
pub enum Ingredient {
    Zone(Class, Zone, PackedCodes),
    Segment(Segment),
}

impl Ingredient {
    pub fn class(&self) -> Class {
        match self {
            Self::Zone(class, ..) | Self::Segment(Segment { class, .. }) => *class,
        }
    }

    pub fn zones(&self) -> &[Zone] {
        match self {
            Self::Zone(_, zone, _) => std::slice::from_ref(zone),
            Self::Segment(segment) => &segment.zones,
        }
    }

    pub fn zones_mut(&mut self) -> &mut [Zone] {
        match self {
            Self::Zone(_, zone, _) => std::slice::from_mut(zone),
            Self::Segment(segment) => &mut segment.zones,
        }
    }

    fn live_zones(&self) -> usize {
        self.zones().iter().filter(|zone| zone.file.is_some()).count()
    }
}

/// As few segments as hold the live zones of `sources`.
pub fn merged(sources: Vec<Ingredient>) -> Vec<Segment> {
    let mut groups = BTreeMap::<Class, Vec<(usize, Vec<Ingredient>)>>::new();
    for source in sources.into_iter().filter(|source| source.live_zones() > 0) {
        let zones = source.live_zones();
        let most = Segment::most_zones(source.class());
        let groups = groups.entry(source.class()).or_default();
        match groups.last_mut().filter(|(held, _)| held + zones <= most) {
            Some((held, group)) => {
                *held += zones;
                group.push(source);
            }
            None => groups.push((zones, vec![source])),
        }
    }
    let groups: Vec<Vec<Ingredient>> = groups.into_values().flatten().map(|(_, group)| group).collect();
    groups.into_par_iter().filter_map(one_segment).collect()
}

/// A source, and for each of its zones the number in the new segment, unless it is dropped.
struct Input<'a> {
    source: &'a Ingredient,
    numbers: Vec<Option<u32>>,
}

fn one_segment(mut sources: Vec<Ingredient>) -> Option<Segment> {
    if let [only @ Ingredient::Segment(_)] = &sources[..]
        && only.live_zones() == only.zones().len()
        && let Some(Ingredient::Segment(segment)) = sources.pop()
    {
        return Some(segment);
    }
    let (class, (zones, inputs)) = (sources[0].class(), numbered(&sources));
    let tasks = tasks(&inputs, &zones, mask(class.code_bits()));
    let task = |&codes: &[u64; 2]| {
        let inputs = &inputs;
        let zones = zones.len() as u64;
        dispatch!(Cpu::current(), |isa| run_task(isa, inputs, zones, codes))
    };
    let mut all = Builder::new(Style::SMALL);
    tasks.par_iter().map(task).collect::<Vec<_>>().into_iter().for_each(|part| all.append(part));
    drop(sources);
    // Only a segment that is not what its manifest says can have no pairs.
    if all.is_empty() {
        return None;
    }
    let shape = all.shape();
    if shape.words() >= LARGE_SEGMENT_WORDS {
        crate::allocator::release_freed_memory();
    }
    let mut words = vec![0; shape.words()];
    all.write_to(&mut words);
    Some(Segment { class, zones, shape, words: Words::Owned(words) })
}

/// The live zones in the order of their files, whichever thread has read them first.
fn numbered(sources: &[Ingredient]) -> (Vec<Zone>, Vec<Input<'_>>) {
    let mut inputs: Vec<Input> =
        sources.iter().map(|source| Input { source, numbers: vec![None; source.zones().len()] }).collect();
    let places = sources.iter().enumerate().flat_map(|(input, source)| {
        source.zones().iter().enumerate().map(move |(at, zone)| (zone, input, at))
    });
    let mut live: Vec<_> = places.filter(|(zone, ..)| zone.file.is_some()).collect();
    live.sort_by_key(|(zone, ..)| (zone.file, zone.part, zone.images));
    for (number, &(_, input, at)) in (0..).zip(&live) {
        inputs[input].numbers[at] = Some(number);
    }
    (live.into_iter().map(|(zone, ..)| zone.clone()).collect(), inputs)
}

/// Intervals that cover all codes and have about as many pairs each.
fn tasks(inputs: &[Input], zones: &[Zone], last_code: u64) -> Vec<[u64; 2]> {
    let mut sample = Vec::new();
    for (number, input) in inputs.iter().enumerate() {
        match input.source {
            Ingredient::Zone(.., codes) => {
                sample.extend(codes.sample(number * 389 % SAMPLE_STRIDE, SAMPLE_STRIDE))
            }
            Ingredient::Segment(segment) => {
                sample.extend(segment.pairs().fences().map(|pair| pair / segment.zones.len() as u64))
            }
        }
    }
    sample.sort_unstable();
    let task_pairs = TASK_PAIRS.max(TASK_PAIRS_PER_INPUT * inputs.len() as u64);
    let count =
        (zones.iter().map(|zone| zone.keys).sum::<u64>() / task_pairs).min(sample.len() as u64) as usize;
    let mut starts: Vec<u64> = [0]
        .into_iter()
        .chain((1..count).map(|task| sample[task * sample.len() / count].min(last_code)))
        .collect();
    starts.dedup();
    let lasts = starts[1..].iter().map(|next| next - 1).chain([last_code]);
    starts.iter().zip(lasts).map(|(&first, last)| [first, last]).collect()
}

#[inline(always)]
fn run_task(isa: impl Isa, inputs: &[Input], zones: u64, [mut first, end]: [u64; 2]) -> Builder {
    let codes_from = |input: &Input<'_>| match input.source {
        Ingredient::Zone(.., codes) => codes.seek(first),
        Ingredient::Segment(_) => Cursor::default(),
    };
    let mut cursors: Vec<Cursor> = inputs.iter().map(codes_from).collect();
    let mut builder = Builder::new(Style::SMALL);
    let mut pairs = Vec::new();
    let mut advanced = Vec::new();
    let mut sorter = Sorter::new(64);
    // The width of the interval adapts to how dense the pairs are.
    let most = SORTED_PAIRS.max(32 * inputs.len()).max(zones as usize);
    let mut width = (end - first) / 16 + 1;
    loop {
        let last = end.min(first.saturating_add(width - 1));
        advanced.clone_from(&cursors);
        if !gather(
            isa,
            inputs,
            &mut advanced,
            zones,
            [first, last],
            if width > 1 { most } else { usize::MAX },
            &mut pairs,
        ) {
            width = width.div_ceil(4);
            continue;
        }
        sorter.sort_between(&mut pairs, [first * zones, last * zones + (zones - 1)]);
        builder.extend(&pairs);
        if last == end {
            builder.finish();
            return builder;
        }
        std::mem::swap(&mut cursors, &mut advanced);
        first = last + 1;
        width = (width as f64 * (0.75 * most as f64 / pairs.len() as f64).min(4.0)).max(1.0) as u64;
    }
}

/// Refills `pairs` with those of the codes from `first` to `last`, unless they are more than `most`.
#[inline(always)]
fn gather(
    isa: impl Isa,
    inputs: &[Input],
    cursors: &mut [Cursor],
    zones: u64,
    [first, last]: [u64; 2],
    most: usize,
    pairs: &mut Vec<u64>,
) -> bool {
    pairs.clear();
    for (at, Input { source, numbers }) in inputs.iter().enumerate() {
        if let Some(Input { source: Ingredient::Zone(.., codes), .. }) = inputs.get(at + INPUTS_AHEAD) {
            codes.prefetch(&cursors[at + INPUTS_AHEAD]);
        }
        match source {
            Ingredient::Zone(.., codes) => {
                let number = numbers[0].map_or(0, u64::from);
                codes.read(&mut cursors[at], last, most, |code| pairs.push(code * zones + number));
            }
            Ingredient::Segment(segment) => {
                let theirs = numbers.len() as u64;
                // Without a verifier nothing can fail: its run has been checked whole.
                let _ = segment.pairs().each_run(
                    isa,
                    pairs_of([first, last], numbers.len()),
                    None,
                    #[inline(always)]
                    |[start, end]| {
                        (start..=end).all(|pair| {
                            if let Some(number) = numbers[(pair % theirs) as usize] {
                                pairs.push(pair / theirs * zones + u64::from(number));
                            }
                            pairs.len() <= most
                        })
                    },
                );
            }
        }
        if pairs.len() > most {
            return false;
        }
    }
    true
}
