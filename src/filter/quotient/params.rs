//! From what the user asks for to a table's size and slot format.

use std::ops::RangeInclusive;

use super::census::{Census, Clustering};
use super::geometry::{Geometry, MAX_SHIFT, MAX_SLOT_BITS, MIN_SHIFT, UNSTRETCHED};
use super::table::layout::blocks::BLOCK_SLOTS;
use super::table::{METADATA_BITS, TAIL_BLOCKS, Table};
use crate::filter::error::{Error, Result};
use crate::filter::options::{MAX_PARTITIONS, Options, Target, partitions_touched};

/// Bytes that a stored filter takes beside its tables.
pub const FILTER_OVERHEAD: usize = 128;
/// Bytes that a stored table takes beside its arrays, which are padded to a multiple of 8.
pub const TABLE_OVERHEAD: usize = 64;
/// Fingerprint bits that give about one false positive in a million.
const AMPLE_FINGERPRINT: u32 = 20;
/// Doublings that a promised rate provides for: from some thousand keys to the most that there can be.
const GENERATIONS: f64 = 28.0;
/// A filter whose fixed overhead is more than this share of its budget may exceed the budget by it.
const TINY: f64 = 0.04;

/// How the fingerprint's width follows the table's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// Tables of this shift or less have `fingerprint_bits`. Smaller tables have a bit more for
    /// each doubling still to come, so their keys lose nothing on the way.
    pub shift: u32,
    pub fingerprint_bits: u32,
}

impl Schedule {
    pub fn geometry(&self, like: Geometry, shift: u32) -> Geometry {
        like.resized(shift, self.fingerprint_bits + shift.saturating_sub(self.shift))
    }
}

/// What a table has to hold.
#[derive(Clone)]
pub struct Demand {
    pub keys: u64,
    /// The widest memento that leaves boxes short.
    widest_memento: u32,
    /// Without it, each key is given a slot.
    census: Option<Census>,
    /// Slots needed beyond the census's estimate.
    pub extra_slots: u64,
    pub tail_blocks: usize,
}

impl Demand {
    pub fn new(keys: u64) -> Self {
        Self { keys, widest_memento: u32::MAX, census: None, extra_slots: 0, tail_blocks: TAIL_BLOCKS }
    }

    fn counted(keys: u64, census: Census) -> Self {
        Self { widest_memento: census.memento_bits, census: Some(census), ..Self::new(keys) }
    }

    /// Canonical slots that keep the load at or below `max_load`.
    fn slots(&self, format: &Geometry, max_load: f64) -> u64 {
        let estimate = self.census.as_ref().map(|census| census.slots(format) + self.extra_slots);
        let used = estimate.unwrap_or(self.keys).min(self.keys);
        ((used as f64 / max_load) as u64).saturating_add(1)
    }
}

/// Bytes of a stored table, all overhead included.
pub fn table_bytes(slot_bits: u32, blocks: usize) -> usize {
    TABLE_OVERHEAD + Table::array_bytes(slot_bits, blocks).iter().sum::<usize>().next_multiple_of(8)
}

impl Options {
    /// Whether the parameters follow the keys' shape, and not only their number.
    pub fn follows_data(&self) -> bool {
        !self.paper && !self.expandable && self.capacity.is_none()
    }

    /// The stretches that a table goes through between two doublings, in equal ratios.
    pub fn stretches(&self) -> impl Iterator<Item = u32> + use<> {
        let steps = if self.expandable { self.growth.log2().recip().round() } else { 1.0 };
        (0..steps as u32)
            .map(move |step| (f64::from(UNSTRETCHED) * (f64::from(step) / steps).exp2()).round() as u32)
    }

    /// The keys that arrive between two doublings, as a share of the unstretched table's room.
    pub fn generation_share(&self) -> f64 {
        f64::from(self.stretches().last().unwrap_or(UNSTRETCHED)) / f64::from(2 * UNSTRETCHED)
    }

    /// The part of a target rate that the first keys may use up.
    fn first_share(&self) -> f64 {
        match (self.expandable, self.capacity) {
            (false, _) => 1.0,
            (true, Some(_)) => 0.5,
            (true, None) => 1.0 / (1.0 + GENERATIONS * self.generation_share()),
        }
    }

    /// About how large the first table of a filter for `keys` keys is.
    pub fn expected_bytes(&self, keys: u64) -> f64 {
        let keys = if self.expandable { keys } else { self.capacity.unwrap_or(keys) };
        let bits_per_key = match self.target {
            Target::BitsPerKey(budget) => budget,
            Target::Fpr(fpr) => ((self.max_range as f64 / fpr).log2() + METADATA_BITS) / self.max_load,
        };
        keys as f64 * bits_per_key / 8.0
    }

    /// What multiplies the share of hashes taken to give the false positive bound for `length`.
    pub fn exposure(&self, length: u64, memento_bits: u32) -> f64 {
        if self.paper {
            partitions_touched(length, memento_bits) as f64
        } else {
            length as f64 / f64::from(memento_bits).exp2()
        }
    }

    /// From the memento width that covers the longest range to that width with full headroom.
    pub fn memento_widths(&self) -> RangeInclusive<u32> {
        let covering = self.covering_bits();
        let headroom = if self.follows_data() { 4 } else { 3 };
        match self.memento_bits {
            Some(bits) => bits..=bits,
            None if self.paper => covering..=covering,
            // Two bits are the least with which a box can be packed.
            None => covering.max(2)..=covering.max(2) + headroom,
        }
    }

    /// The demand of keys of a known shape. Clustered keys pay for headroom with a bit per key
    /// each, so they get it only if the fingerprint stays ample.
    pub fn demand(&self, keys: u64, shape: Clustering) -> Demand {
        match shape {
            Clustering::Sparse { widest_memento } => Demand { widest_memento, ..Demand::new(keys) },
            Clustering::Clustered { narrowest, with_headroom } => {
                let roomy = Demand::counted(keys, with_headroom);
                let is_free = matches!(self.target, Target::BitsPerKey(_))
                    && self
                        .choose(&roomy)
                        .is_ok_and(|geometry| geometry.fingerprint_bits >= AMPLE_FINGERPRINT);
                if is_free { roomy } else { Demand::counted(keys, narrowest) }
            }
        }
    }

    /// The split of a slot, as a geometry of no particular size. Headroom stops where the
    /// fingerprint gets too short for its other jobs: keeping boxes apart, and paying for doublings.
    fn format(&self, demand: &Demand, slot_bits: u32) -> Geometry {
        let (narrowest, widest) = self.memento_widths().into_inner();
        let kept = match (self.expandable, self.follows_data()) {
            (true, _) => 9,
            (false, false) => 6,
            (false, true) => 4,
        };
        let memento_bits = slot_bits.saturating_sub(kept).min(demand.widest_memento).clamp(narrowest, widest);
        Geometry {
            dense_boxes: !self.paper,
            ..Geometry::new(0, slot_bits - memento_bits, memento_bits, self.expandable)
        }
    }

    /// About what the bound for `keys` scattered keys will be for each value of a range, if the
    /// hashed part can be built.
    pub fn rate_for(&self, keys: u64) -> Option<f64> {
        if let (true, Target::BitsPerKey(budget)) = (self.is_static, self.target) {
            return (f64::from(self.covering_bits() + 1) < budget).then(|| 1.25 / budget.exp2());
        }
        let geometry = self.choose(&Demand::new(self.capacity.unwrap_or(keys))).ok()?;
        Some(geometry.share(keys as f64 * geometry.reach(1) as f64) * self.exposure(1, geometry.memento_bits))
    }

    /// The geometry at which the filter meets its target: with `capacity` keys, or the keys given.
    pub fn choose(&self, demand: &Demand) -> Result<Geometry> {
        let memento_bits = *self.memento_widths().start();
        let marker = u32::from(self.expandable);
        let most = MAX_SLOT_BITS - 1 - marker;
        if memento_bits > most {
            return Err(Error::MementoTooWide { bits: memento_bits, most });
        }
        if demand.keys as f64 / self.max_load >= f64::from(63 - MIN_SHIFT).exp2() {
            return Err(Error::OutOfMemory(u128::from(demand.keys) * u128::from(memento_bits + 3) / 8));
        }
        let narrowest = memento_bits + 1 + marker;
        let formats = (narrowest..=self.widest_slot(demand).max(narrowest))
            .rev()
            .map(|slot_bits| self.format(demand, slot_bits));
        let sized = |format: Geometry, slots: u64| {
            let Geometry { scale, shift, .. } = Geometry::new(slots, 0, 0, false);
            Some(Geometry { scale, shift, ..format }).filter(Geometry::is_valid)
        };
        match self.target {
            Target::BitsPerKey(budget) => formats
                .filter_map(|format| sized(format, self.slots_within(budget, demand, &format)?))
                .next()
                .ok_or_else(|| Error::BudgetTooSmall {
                    budget,
                    memento_bits,
                    needed: ((f64::from(narrowest) + METADATA_BITS) / self.max_load / (1.0 - TINY) * 10.0)
                        .ceil()
                        / 10.0,
                }),
            Target::Fpr(fpr) => formats
                .filter_map(|format| {
                    let per_slot = self.exposure(self.max_range, format.memento_bits)
                        / f64::from(format.fingerprint_bits - marker).exp2();
                    // Past so many partitions a range is answered "maybe" unseen.
                    let is_searched =
                        partitions_touched(self.max_range, format.memento_bits) <= MAX_PARTITIONS;
                    let fpr = fpr * self.first_share();
                    let accurate = (demand.keys as f64 * per_slot / fpr).ceil() as u64;
                    // An expandable filter fills up before it doubles, however roomy it starts.
                    let lasts = !self.expandable || per_slot * self.max_load <= fpr;
                    sized(format, accurate.max(demand.slots(&format, self.max_load)))
                        .filter(|_| lasts && (is_searched || fpr >= self.first_share()))
                })
                .min_by_key(|geometry| table_bytes(geometry.slot_bits(), Table::blocks_for(geometry, 0)))
                .ok_or(Error::FprUnreachable(fpr)),
        }
    }

    /// Slots that clustered keys save go to longer fingerprints, but only so far. The rest of the
    /// saving lowers the load, which keeps long boxes from pushing each other far from home.
    fn widest_slot(&self, demand: &Demand) -> u32 {
        match (self.target, &demand.census) {
            (Target::BitsPerKey(budget), Some(_)) => {
                let unclustered = (budget * self.max_load - METADATA_BITS) as u32;
                (demand.widest_memento + AMPLE_FINGERPRINT).max(unclustered).min(MAX_SLOT_BITS)
            }
            _ => MAX_SLOT_BITS,
        }
    }

    /// The canonical slots of this format that the budget buys, if they are enough.
    fn slots_within(&self, budget: f64, demand: &Demand, format: &Geometry) -> Option<u64> {
        let needed = demand.slots(format, self.max_load);
        let slot_bits = format.slot_bits();
        let cost = f64::from(slot_bits) + METADATA_BITS;
        let bytes = (budget * demand.keys as f64 / 8.0).min(1e18) as usize;
        let size = |blocks| FILTER_OVERHEAD + table_bytes(slot_bits, blocks);
        let slots = if size(TAIL_BLOCKS + 1) as f64 > TINY * bytes as f64 {
            // Judged without the overhead and the rounding, so that an empty filter has a width too.
            let load =
                if demand.keys == 0 { 1.0 } else { (needed - 1) as f64 / demand.keys as f64 * self.max_load };
            let fits =
                cost * load.max(if demand.census.is_some() { 0.0 } else { 1.0 }) <= budget * self.max_load;
            fits.then(|| needed.max((bytes as f64 * 8.0 / cost) as u64))?
        } else {
            let estimate = (bytes as f64 * 8.0 / cost) as usize / BLOCK_SLOTS;
            let blocks = (0..=estimate).rfind(|&blocks| size(blocks) <= bytes)?;
            (blocks.saturating_sub(demand.tail_blocks) * BLOCK_SLOTS) as u64
        };
        // Such a filter keeps its slot width for life, so its fixed overhead must not decide that.
        if self.expandable && self.capacity.is_none() {
            return (cost <= budget * self.max_load).then_some(if self.paper {
                needed
            } else {
                slots.max(needed)
            });
        }
        (slots >= needed).then_some(if self.paper { needed } else { slots })
    }

    /// The first table of a filter that meets its target at `settled` and starts with `keys` keys.
    pub fn start(&self, settled: Geometry, keys: u64) -> (Geometry, Schedule) {
        let known_end = self.expandable && self.capacity.is_some();
        let schedule = Schedule {
            shift: if known_end { settled.shift } else { MAX_SHIFT },
            fingerprint_bits: settled.fingerprint_bits,
        };
        let first = (MIN_SHIFT..=MAX_SHIFT)
            .rev()
            .map(|shift| schedule.geometry(settled, shift))
            .find(|geometry| known_end && geometry.room(self.max_load) >= keys);
        (first.unwrap_or(settled), schedule)
    }
}
