//! Filling an empty table from sorted entries, left to right. Bulk loads and inserts, expansion,
//! contraction and merging all end here.

use super::stage::{MAX_SLOT_BITS, STAGE_ENTRIES, STAGE_SLOTS, Stage};
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, ViewMut};
use crate::filter::quotient::table::layout::dense_box::{BoxShape, Copies};
use crate::filter::quotient::table::{Entry, Tally};
use crate::filter::support::bits;

/// Entries taken at a time once the stage has refused some, so that one packed box keeps few others off it.
const ENTRIES_AMONG_BOXES: usize = 128;

pub struct Writer<'a> {
    view: ViewMut<'a>,
    /// The table's number for the view's first slot.
    first_slot: usize,
    geometry: Geometry,
    /// The view's first slot that is not written yet.
    next: usize,
    stage: Box<Stage>,
    pub tally: Tally,
}

/// Where sorted entries would go in an empty table.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extent {
    pub used_slots: usize,
    /// The slot after the last one taken.
    pub end: usize,
}

impl Extent {
    #[inline(always)]
    pub fn of<T: Copy>(geometry: &Geometry, items: &[T], entry: impl Fn(T) -> Entry) -> Self {
        let (mut extent, mut rest) = (Self::default(), items);
        while let Some(&item) = rest.first() {
            let signature = entry(item).signature;
            let count = packable(rest, &entry);
            let slots = if count == 1 { 1 } else { layout(geometry, &rest[..count], &entry).0 };
            extent.used_slots += slots;
            extent.end = extent.end.max(geometry.slot_of(signature)) + slots;
            rest = &rest[count..];
        }
        extent
    }

    /// The extent of these entries followed by `later` ones, which they may push right.
    pub fn then(self, later: Extent) -> Extent {
        Extent {
            used_slots: self.used_slots + later.used_slots,
            end: later.end.max(self.end + later.used_slots),
        }
    }
}

/// Whether some box has more than two entries. Without an early exit the loop becomes vector code.
#[inline(always)]
fn has_triple<T: Copy>(items: &[T], entry: &impl Fn(T) -> Entry) -> bool {
    let pairs = items.iter().zip(items.get(2..).unwrap_or_default());
    pairs.fold(false, |any, (&first, &third)| any | (entry(first).signature == entry(third).signature))
}

/// The length of the first box if it has more than two entries. Otherwise 1: they take a slot each.
#[inline(always)]
fn packable<T: Copy>(items: &[T], entry: &impl Fn(T) -> Entry) -> usize {
    let signature = entry(items[0]).signature;
    match items.get(2) {
        Some(&third) if entry(third).signature == signature => {
            items.iter().take_while(|&&item| entry(item).signature == signature).count()
        }
        _ => 1,
    }
}

fn copies<T: Copy>(members: &[T], entry: &impl Fn(T) -> Entry) -> impl Iterator<Item = Copies> {
    members.chunk_by(|&a, &b| entry(a) == entry(b)).map(|equal| (entry(equal[0]).memento, equal.len() as u64))
}

/// The slots that the entries of one box take, and its shape if it is dense.
#[inline(always)]
fn layout<T: Copy>(
    geometry: &Geometry,
    members: &[T],
    entry: &impl Fn(T) -> Entry,
) -> (usize, Option<BoxShape>) {
    let fingerprint = geometry.fingerprint_of(entry(members[0]).signature);
    match geometry.dense_shape(fingerprint, members.len(), copies(members, entry)) {
        Some(shape) => (shape.slots(geometry.slot_bits()), Some(shape)),
        None => (geometry.box_slots(fingerprint, members.len()), None),
    }
}

impl<'a> Writer<'a> {
    /// A writer into zeroed arrays that are long enough for everything it will be given.
    pub fn new(geometry: Geometry, (first_slot, view): (usize, ViewMut<'a>)) -> Self {
        Self { view, first_slot, geometry, next: 0, stage: Stage::new(), tally: Tally::default() }
    }

    /// A number of leading `items` that leave the view's last slot empty: all of them if they can.
    #[inline(always)]
    pub fn fitting<T: Copy>(&self, items: &[T], entry: impl Fn(T) -> Entry) -> usize {
        let written = Extent { used_slots: 0, end: self.first_slot + self.next };
        let limit = self.first_slot + self.view.blocks.len() * BLOCK_SLOTS;
        let last_slot = items.last().map_or(0, |&item| self.geometry.slot_of(entry(item).signature));
        if written.end.max(last_slot) + items.len() < limit {
            return items.len();
        }
        let (mut count, mut dropped) = (items.len(), BLOCK_SLOTS);
        while count > 0 && written.then(Extent::of(&self.geometry, &items[..count], &entry)).end >= limit {
            (count, dropped) = (count.saturating_sub(dropped), 4 * dropped);
        }
        count
    }

    /// Appends whole runs, in ascending order. Offsets are left to [`crate::filter::quotient::table::Table::seal`].
    #[inline(always)]
    pub fn write<T: Copy>(&mut self, mut items: &[T], entry: impl Fn(T) -> Entry) {
        let mut entries_at_a_time = STAGE_ENTRIES;
        while let Some(&last) = items.get(entries_at_a_time - 1).or(items.last()) {
            let slot_of = |item: T| self.geometry.slot_of(entry(item).signature);
            let count = entries_at_a_time.min(items.len());
            let rest_of_run = items[count..].iter().take_while(|&&item| slot_of(item) == slot_of(last));
            let (runs, later) = items.split_at(count + rest_of_run.count());
            if self.write_staged(runs, &entry) {
                items = later;
            } else if entries_at_a_time > ENTRIES_AMONG_BOXES {
                entries_at_a_time = ENTRIES_AMONG_BOXES;
            } else {
                self.write_directly(runs, &entry);
                items = later;
            }
        }
    }

    /// Writes the runs if the stage can hold them and they have no box to pack.
    #[inline(always)]
    fn write_staged<T: Copy>(&mut self, items: &[T], entry: impl Fn(T) -> Entry) -> bool {
        let geometry = self.geometry;
        let canonical = |item: T| geometry.slot_of(entry(item).signature) - self.first_slot;
        let first_block = canonical(items[0]) / BLOCK_SLOTS;
        let (base, last) = (first_block * BLOCK_SLOTS, canonical(items[items.len() - 1]));
        if geometry.slot_bits() > MAX_SLOT_BITS
            || self.next.max(last) + items.len() - base > STAGE_SLOTS
            || has_triple(items, &entry)
        {
            return false;
        }
        let entries = items.iter().map(|&item| entry(item));
        let end = self.stage.place(
            &geometry,
            self.first_slot + base,
            self.next.saturating_sub(base),
            entries.clone(),
        );
        self.stage.flush(&mut self.view, first_block, end);
        let reach: u64 = match geometry.fluid {
            true => entries.map(|entry| geometry.reach(geometry.fingerprint_of(entry.signature))).sum(),
            false => items.len() as u64 * geometry.reach(1),
        };
        self.tally.join(Tally {
            used_slots: items.len() as u64,
            entries: items.len() as u64,
            reach: reach.into(),
        });
        self.next = base + end;
        true
    }

    #[inline(always)]
    fn write_directly<T: Copy>(&mut self, items: &[T], entry: impl Fn(T) -> Entry) {
        let (geometry, first_slot) = (self.geometry, self.first_slot);
        let (mut next, mut tally, mut rest) = (self.next, self.tally, items);
        let mut view =
            ViewMut { blocks: self.view.blocks, words: self.view.words, anchors: &mut [], ..self.view };
        while let Some(&item) = rest.first() {
            let Entry { signature, memento } = entry(item);
            let (slot, fingerprint) = (geometry.slot_of(signature), geometry.fingerprint_of(signature));
            let canonical = slot - first_slot;
            let start = next.max(canonical);
            let count = packable(rest, &entry);
            if count == 1 {
                let at = view.view().bit_of(start);
                bits::fill(view.words, at, fingerprint << geometry.memento_bits | memento);
                next = start + 1;
                tally.add(1, 1, geometry.reach(fingerprint));
            } else {
                let (slots, shape) = layout(&geometry, &rest[..count], &entry);
                match shape {
                    Some(shape) => view.write_dense_box(
                        &geometry,
                        start,
                        fingerprint,
                        shape,
                        copies(&rest[..count], &entry),
                    ),
                    None => view
                        .write_box(&geometry, start, fingerprint, count, |index| entry(rest[index]).memento),
                }
                next = start + slots;
                tally.add(next - start, count, geometry.reach(fingerprint));
            }
            rest = &rest[count..];
            let ends_run = rest.first().is_none_or(|&item| geometry.slot_of(entry(item).signature) != slot);
            view.blocks[canonical / BLOCK_SLOTS].occupieds |= 1 << (canonical % BLOCK_SLOTS);
            view.blocks[(next - 1) / BLOCK_SLOTS].runends |=
                u64::from(ends_run) << ((next - 1) % BLOCK_SLOTS);
        }
        (self.next, self.tally) = (next, tally);
    }
}
