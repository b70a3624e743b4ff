//! A ribbon's [passes](crate::filter::support::batch) on AVX2, which take a row per 32-bit lane.
//!
//! They are the steps of [`super::planes`], for values of at most 31 bits. Every read goes through a
//! [`LaneReader`], which keeps it inside its array.

use std::cell::RefCell;

use super::layer::{BLOCK_ROWS, BUCKET_ROWS, Equation, Layer, THRESHOLDS};
use super::{Format, Ribbon};
use crate::cpu::{Avx2, LANES, LaneReader, Lanes, Places, compiled_for, each_lane, store_scalar};
use crate::filter::support::batch::{LAG, Probes, lagging};
use crate::filter::support::bits::mask;

/// The steps after a group's first at which its front plane is read, and the other planes.
const FRONT_LAG: usize = 2 + LAG;
const BACK_LAG: usize = FRONT_LAG + 1 + LAG;
/// Groups that are kept, which is enough for all that are under way.
const RING: usize = (BACK_LAG + 1).next_power_of_two();

/// A group of rows on its way through the passes.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Group {
    /// Each row's [`Equation`], with the low half of its offset.
    starts: [u32; LANES],
    coefficients: [u32; LANES],
    offsets: [u32; LANES],
    /// The same as a block, and the rows that it picks from that and from the next. A row that is ruled out
    /// gets the first block, which stays in cache.
    blocks: [u32; LANES],
    picks: [[u32; LANES]; 2],
    /// The values that would answer each probe, and the bits that the front plane gives.
    firsts: [u32; LANES],
    spans: [u32; LANES],
    fronts: [u32; LANES],
    /// A bit for each row that is not ruled out.
    open: u8,
}

impl Group {
    #[inline(always)]
    fn set(&mut self, lane: usize, equation: Equation) {
        store_scalar(&mut self.starts[lane], equation.start as u32);
        store_scalar(&mut self.coefficients[lane], equation.coefficients);
        store_scalar(&mut self.offsets[lane], equation.offset as u32);
    }
}

thread_local! {
    /// Zeroing these would take longer than a small batch does, so each thread keeps them.
    static GROUPS: RefCell<Box<[Group; RING]>> = RefCell::new(bytemuck::zeroed_box());
}

/// A plane, of which lanes read eight columns of a block and of the next.
#[derive(Clone, Copy)]
struct Plane<'a> {
    reader: LaneReader<'a>,
    block_bytes: u32,
}

impl<'a> Plane<'a> {
    fn new(isa: Avx2<false>, words: &'a [u32], columns: u32) -> Option<Self> {
        let reach = 4 * (columns + columns.max(LANES as u32));
        Some(Self {
            reader: LaneReader::new(isa, bytemuck::must_cast_slice(words), reach)?,
            block_bytes: 4 * columns,
        })
    }

    #[inline(always)]
    fn at(self, blocks: Lanes) -> Places<'a> {
        self.reader.at(blocks * self.block_bytes)
    }

    /// For each row, the bits that eight columns from `first` on give for its equation.
    #[inline(always)]
    fn retrieve(self, places: &Places, first: u32, group: &Group) -> Lanes {
        places.parities([4 * first, 4 * first + self.block_bytes], &group.picks)
    }
}

#[derive(Clone, Copy)]
pub(super) struct LanePasses<'a> {
    isa: Avx2<false>,
    ribbon: &'a Ribbon,
    format: Format,
    first_layer: Layer,
    thresholds: LaneReader<'a>,
    front: Plane<'a>,
    back: Plane<'a>,
    extra: Option<LaneReader<'a>>,
}

impl<'a> LanePasses<'a> {
    /// `None` unless there is a back plane, a value and its extra bit fit a lane, and 32 bits can number the rows
    /// and the bytes.
    pub fn new(isa: Avx2<false>, ribbon: &'a Ribbon, first_layer: Layer) -> Option<Self> {
        let format = ribbon.format;
        u32::try_from(ribbon.layers.last()?.end_row()).ok().filter(|_| format.value_bits < 32)?;
        Some(Self {
            isa,
            ribbon,
            format,
            first_layer,
            thresholds: LaneReader::new(isa, &ribbon.thresholds, 1)?,
            front: Plane::new(isa, &ribbon.front, format.front_bits())?,
            back: Plane::new(isa, &ribbon.back, format.back_bits())?,
            extra: LaneReader::new(isa, bytemuck::must_cast_slice(&ribbon.extra), 8),
        })
    }

    /// Marks the rows that may hold a key.
    pub fn ask(&self, probes: &mut Probes) {
        GROUPS.with_borrow_mut(|ring| {
            let (passes, ring) = (*self, &mut **ring);
            compiled_for!(self.isa, (passes, probes, ring), passes.run(probes, ring));
        });
    }

    /// Ranges that hold keys need more lines than a processor fetches at once, and some processors drop the
    /// prefetches that find no room. So those of the back plane are asked for a second time, between other passes.
    #[inline(always)]
    fn run(&self, probes: &mut Probes, ring: &mut [Group; RING]) {
        let groups = probes.groups();
        for step in 0..groups + BACK_LAG {
            if let Some(at) = lagging(step, 2, groups) {
                self.find_blocks(probes, at, &mut ring[at % RING]);
            }
            if let Some(at) = lagging(step, 1, groups) {
                self.enter_later_layers(probes, at, &mut ring[at % RING]);
            }
            if let Some(at) = lagging(step, BACK_LAG - 2, groups) {
                self.prefetch_back(&ring[at % RING]);
            }
            if let Some(at) = lagging(step, 0, groups) {
                probes.prefetch_ranges(at);
                self.enter_first_layer(&probes.lows[at], &mut ring[at % RING]);
            }
            if let Some(at) = lagging(step, FRONT_LAG + 1, groups) {
                self.prefetch_back(&ring[at % RING]);
            }
            if let Some(at) = lagging(step, FRONT_LAG, groups) {
                self.keep_agreeing(&mut ring[at % RING]);
            }
            if let Some(at) = lagging(step, FRONT_LAG + 1, groups) {
                self.prefetch_extra(&ring[at % RING]);
            }
            if let Some(at) = lagging(step, BACK_LAG, groups) {
                self.confirm(probes, at, &ring[at % RING]);
            }
        }
    }

    /// Gives each row its equation in the first layer.
    #[inline(always)]
    fn enter_first_layer(&self, lows: &[u64; LANES], group: &mut Group) {
        for (lane, &low) in lows.iter().enumerate() {
            group.set(lane, self.first_layer.equation(low >> self.format.memento_bits));
        }
    }

    /// Gives the few rows that the first layer bumps their equation in a later one. A row that has none is ruled out.
    #[inline(always)]
    fn enter_later_layers(&self, probes: &Probes, at: usize, group: &mut Group) {
        const { assert!(BUCKET_ROWS == 1 << 6) };
        let (isa, starts) = (self.isa, self.isa.lanes(group.starts));
        let codes =
            self.thresholds.at(starts.shifted_down::<8>()).each::<u8>(0) >> (starts.shifted_down::<5>() & 6);
        let thresholds = (isa.splat(u32::from_le_bytes(THRESHOLDS)) >> (codes & 3).shifted_up::<3>()) & 0xff;
        group.open = probes.open_lanes(at);
        for lane in each_lane(thresholds.exceeds(starts & 63).top_bits()) {
            match self.ribbon.later_equation(probes.lows[at][lane] >> self.format.memento_bits) {
                Some(equation) => group.set(lane, equation),
                None => group.open &= !(1 << lane),
            }
        }
    }

    /// Turns each equation into a block and picks, and each probe into values. It asks for the lines of the front plane.
    #[inline(always)]
    fn find_blocks(&self, probes: &Probes, at: usize, group: &mut Group) {
        const { assert!(BLOCK_ROWS == 1 << 5) };
        let (isa, starts) = (self.isa, self.isa.lanes(group.starts));
        let (blocks, within, coefficients) =
            (starts.shifted_down::<5>(), starts & 31, isa.lanes(group.coefficients));
        self.front.at(blocks).prefetch([0, 8 * LANES - 1]);
        group.blocks = blocks.to_array();
        group.picks =
            [(coefficients << within).to_array(), (coefficients >> (isa.splat(32) - within)).to_array()];
        let mementos = isa.narrowed(&probes.lows[at], 0).reordered() & mask(self.format.memento_bits) as u32;
        group.firsts = (isa.lanes(group.offsets) + mementos).to_array();
        group.spans = isa.narrowed(&probes.spans[at], 0).reordered().to_array();
    }

    /// Reads each row's bits of the front plane, and leaves open the rows that have a value with those.
    #[inline(always)]
    fn keep_agreeing(&self, group: &mut Group) {
        let (isa, format, blocks) = (self.isa, self.format, self.isa.lanes(group.blocks));
        let fronts = self.front.retrieve(&self.front.at(blocks), 0, group);
        let (firsts, shift) = (isa.lanes(group.firsts), isa.splat(format.front_shift));
        let spanned = ((firsts & mask(format.front_shift) as u32) + isa.lanes(group.spans)) >> shift;
        let distance = (fronts - (firsts >> shift)) & mask(format.front_bits()) as u32;
        let agrees = distance.min(spanned).equals(distance);
        (group.fronts, group.blocks) = (fronts.to_array(), (blocks & agrees).to_array());
        group.open &= agrees.top_bits();
    }

    /// Asks for the open rows' lines of the back plane.
    #[inline(always)]
    fn prefetch_back(&self, group: &Group) {
        if group.open != 0 {
            let bytes = self.back.block_bytes as usize;
            self.back.at(self.isa.lanes(group.blocks)).prefetch([0, bytes, bytes + bytes.max(4 * LANES) - 1]);
        }
    }

    /// Asks for their lines of the extra column.
    #[inline(always)]
    fn prefetch_extra(&self, group: &Group) {
        if let Some(extra) = self.extra.filter(|_| group.open != 0) {
            extra.at(self.isa.lanes(group.blocks).shifted_up::<2>()).prefetch([0, 7]);
        }
    }

    /// Reads the rest of the values, and marks the open rows whose value answers their probe.
    #[inline(always)]
    fn confirm(&self, probes: &mut Probes, at: usize, group: &Group) {
        if group.open == 0 {
            return;
        }
        let (isa, format, blocks) = (self.isa, self.format, self.isa.lanes(group.blocks));
        let (places, mut backs) = (self.back.at(blocks), isa.splat(0));
        for first in format.back_steps() {
            backs = backs | self.back.retrieve(&places, first as u32, group) << isa.splat(first as u32);
        }
        let below = isa.splat(mask(format.front_shift) as u32);
        let values = backs & below
            | isa.lanes(group.fronts) << isa.splat(format.front_shift)
            | backs.without(below) << isa.splat(format.front_bits());
        let distance = (values - isa.lanes(group.firsts)) & mask(format.value_bits) as u32;
        let mut differs = distance.exceeds(isa.lanes(group.spans));
        if let Some(extra) = self.extra {
            let places = extra.at(blocks.shifted_up::<2>());
            let picked = places.each::<u32>(0) & isa.lanes(group.picks[0])
                ^ places.each::<u32>(4) & isa.lanes(group.picks[1]);
            let wrong = picked.ones_by_byte().sum_of_bytes()
                ^ isa.lanes(group.offsets) >> isa.splat(format.value_bits);
            // Only the first blocks have the column.
            let has_column = isa.splat(self.ribbon.extra.len() as u32 - 1).exceeds(blocks);
            differs = differs | wrong.shifted_up::<31>() & has_column;
        }
        probes.mark(at, group.open & !differs.top_bits());
    }
}
