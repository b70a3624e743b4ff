//! The passes of a batch on AVX2, which take a row per 32-bit lane.
//!
//! They settle the probes whose run has at most four slots and no packed box, and ends in its own block or
//! the next. The others are *leftovers*. Stale rows fill up a last group, and their results are dropped. Every
//! read of the table goes through a [`LaneReader`], which keeps it inside the table, for stale rows and for
//! damaged metadata too.

use std::cell::RefCell;
use std::mem::offset_of;

use crate::cpu::{Avx2, LANES, LaneReader, Lanes, Places, compiled_for, store_scalar};
use crate::filter::quotient::geometry::{Geometry, UNSTRETCHED};
use crate::filter::quotient::hash::Hasher;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, Block};
use crate::filter::quotient::table::{Shortcut, Table};
use crate::filter::support::batch::{GROUPS, LAG, Probes, RING, ROWS, lagging};
use crate::filter::support::bits::mask;

/// The most slots of a run that are compared.
const COMPARED: u32 = 4;
/// Of four words from this byte of a block on, the second ends with its offset, and the last two are the next
/// block's runends.
const LAST_WORDS: u32 = offset_of!(Block, offset) as u32 - 7;
/// The bytes of four words, which are read at a run's start and twice in its block.
const FOUR_WORDS: u32 = 16;

/// It has room for a group that starts at the last row.
type Column = [[u32; LANES]; GROUPS + 1];

/// The rows whose canonical slot is occupied, an *entry* for each.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Occupied {
    rows: Column,
    /// The canonical slot, what a slot would hold for the probe's first key, and the probe's span.
    homes: Column,
    sought: Column,
    spans: Column,
    /// A bit for each entry whose run has a slot that answers it, and for each that is a leftover.
    hits: [u8; GROUPS],
    leftovers: [u8; GROUPS],
}

thread_local! {
    /// Zeroing these would take longer than a small batch does, so each thread keeps them.
    static OCCUPIED: RefCell<Box<Occupied>> = RefCell::new(bytemuck::zeroed_box());
}

/// For a group of rows, the positions of their prefixes and the rotations of their mementos.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Hashes {
    positions: [u64; LANES],
    rotations: [u64; LANES],
}

/// For a group of rows: their canonical slots and those slots' blocks, and what a slot would hold for their first keys.
#[derive(Clone, Copy)]
struct Homes<'a> {
    slots: Lanes,
    sought: Lanes,
    blocks: Places<'a>,
    occupieds: Places<'a>,
}

/// For a group of entries, where their runs end.
#[derive(Clone, Copy)]
struct EndWords {
    /// The 32 runends among which the run's own is, and the 32 before those.
    word: Lanes,
    earlier: Lanes,
    /// How many runends of that word come before the run's own.
    rank: Lanes,
    /// The word's first slot, and the first that the run can start at, counted from the block's first.
    word_start: Lanes,
    least_start: Lanes,
}

/// For a group of entries: the byte at which each run starts, its first bit in that byte, and its length in slots.
/// A run that cannot be compared has a length above [`COMPARED`].
#[derive(Clone, Copy)]
struct Runs<'a> {
    starts: Places<'a>,
    phase: Lanes,
    length: Lanes,
}

#[derive(Clone, Copy)]
pub struct LanePasses<'a> {
    isa: Avx2<false>,
    blocks: LaneReader<'a>,
    slots: LaneReader<'a>,
    geometry: Geometry,
    hasher: Hasher,
}

impl<'a> LanePasses<'a> {
    /// `None` unless the table's slots fit lanes, and 32 bits can number its slots and its bytes.
    pub fn new(isa: Avx2<false>, table: &'a Table, hasher: Hasher) -> Option<Self> {
        let ([slots, _, blocks], geometry) = (table.arrays(), table.geometry);
        let (blocks, slots) = (
            LaneReader::new(isa, blocks, LAST_WORDS + FOUR_WORDS)?,
            LaneReader::new(isa, slots, FOUR_WORDS)?,
        );
        // A run that is compared starts at most a block after the last canonical one, so within the table's tail.
        let last_start = (geometry.slots().div_ceil(BLOCK_SLOTS) + 1) * BLOCK_SLOTS;
        let fits = table.shortcut == Shortcut::Slots
            && u32::try_from(last_start).is_ok()
            && slots.reaches(last_start * geometry.slot_bits() as usize / 8);
        fits.then_some(Self { isa, blocks, slots, geometry, hasher })
    }

    /// Marks the rows that may hold a key, and appends the leftovers' rows to `leftovers`.
    pub fn ask(&self, probes: &mut Probes, leftovers: &mut Vec<usize>) {
        OCCUPIED.with_borrow_mut(|occupied| {
            let (passes, occupied) = (*self, &mut **occupied);
            match self.geometry.fluid {
                true => compiled_for!(
                    self.isa,
                    (passes, probes, occupied),
                    passes.run::<true>(probes, occupied, leftovers)
                ),
                false => compiled_for!(
                    self.isa,
                    (passes, probes, occupied),
                    passes.run::<false>(probes, occupied, leftovers)
                ),
            }
        });
    }

    /// Takes all rows through the passes. The first three take a group of rows at each step. The last three take
    /// a *turn* whenever those have listed another group of entries. What a pass computes is used a step later
    /// at the earliest, so that no chain of dependent instructions is long.
    #[inline(always)]
    fn run<const FLUID: bool>(
        &self,
        probes: &mut Probes,
        occupied: &mut Occupied,
        leftovers: &mut Vec<usize>,
    ) {
        let (isa, zero, groups) = (self.isa, self.isa.splat(0), probes.groups());
        let (no_blocks, no_slots) = (self.blocks.at(zero), self.slots.at(zero));
        let mut hashes = Hashes::default();
        let mut homes = [Homes { slots: zero, sought: zero, blocks: no_blocks, occupieds: no_blocks }; RING];
        let mut blocks = no_blocks;
        let mut ends =
            EndWords { word: zero, earlier: zero, rank: zero, word_start: zero, least_start: zero };
        let mut runs = [Runs { starts: no_slots, phase: zero, length: zero }; RING];
        let (mut entries, mut turn) = (0usize, 0usize);
        for step in 0usize.. {
            homes[step.wrapping_sub(2) % RING].blocks.prefetch([0, (LAST_WORDS + FOUR_WORDS - 1) as usize]);
            if let Some(group) = lagging(step, 1, groups) {
                homes[group % RING] = self.find_homes(&hashes, &probes.lows[group]);
            }
            if let Some(group) = lagging(step, 0, groups) {
                probes.prefetch_ranges(group);
                self.hash(&probes.lows[group], &mut hashes);
            }
            let is_complete = step >= groups + 2 + LAG;
            let listed = if is_complete { entries.div_ceil(LANES) } else { entries / LANES };
            if let Some(group) = lagging(step, 2 + LAG, groups) {
                entries += self.keep_occupied(probes, group, &homes[group % RING], occupied, entries);
            }
            if turn >= listed && !is_complete {
                continue;
            }
            runs[turn.wrapping_sub(3) % RING].starts.prefetch([0, FOUR_WORDS as usize - 1]);
            if let Some(group) = lagging(turn, 2, listed) {
                runs[group % RING] = self.find_runs(isa.lanes(occupied.homes[group]), ends);
            }
            if let Some(group) = lagging(turn, 1, listed) {
                ends = self.find_end_words(isa.lanes(occupied.homes[group]), &blocks);
            }
            if let Some(group) = lagging(turn, 0, listed) {
                blocks = self.blocks.at(blocks_of(isa.lanes(occupied.homes[group])));
            }
            if let Some(group) = lagging(turn, 3 + LAG, listed) {
                [occupied.hits[group], occupied.leftovers[group]] =
                    self.compare::<FLUID>(&runs[group % RING], occupied, group);
            }
            turn += 1;
            if is_complete && turn >= listed + 3 + LAG {
                break;
            }
        }
        let row = |entry: usize| occupied.rows.as_flattened()[entry % ROWS] as usize % ROWS;
        each_bit(&occupied.hits, entries, |entry| probes.maybe[row(entry)] = true);
        each_bit(&occupied.leftovers, entries, |entry| leftovers.push(row(entry)));
    }

    /// Hashes a group's prefixes. Scalar multiplications are faster here than those of vectors.
    #[inline(always)]
    fn hash(&self, lows: &[u64; LANES], hashes: &mut Hashes) {
        for (lane, &low) in lows.iter().enumerate() {
            let (position, rotation) = self.hasher.position_and_rotation(low);
            store_scalar(&mut hashes.positions[lane], position);
            store_scalar(&mut hashes.rotations[lane], rotation);
        }
    }

    /// Cuts a group's positions into canonical slots and fingerprints, and rotates its mementos.
    #[inline(always)]
    fn find_homes(&self, hashes: &Hashes, lows: &[u64; LANES]) -> Homes<'a> {
        let (isa, geometry) = (self.isa, &self.geometry);
        let mut slots = isa.narrowed(&hashes.positions, geometry.shift);
        if geometry.stretch != UNSTRETCHED {
            // In two parts, as the whole product can have more than 32 bits.
            const { assert!(UNSTRETCHED == 1 << 6) };
            slots = slots.shifted_down::<6>() * geometry.stretch
                + ((slots & 63) * geometry.stretch).shifted_down::<6>();
        }
        let memento_mask = isa.splat(self.hasher.memento_mask as u32);
        let fingerprints = isa.narrowed(&hashes.positions, geometry.shift - geometry.slot_bits());
        let mementos =
            isa.narrowed(lows, 0) + (isa.narrowed(&hashes.rotations, 0) & self.hasher.rotation_mask as u32);
        let half = (slots.shifted_down::<3>() & 4) + offset_of!(Block, occupieds) as u32;
        Homes {
            slots,
            sought: fingerprints.without(memento_mask) | mementos & memento_mask,
            blocks: self.blocks.at(blocks_of(slots)),
            occupieds: self.blocks.at(blocks_of(slots) + half),
        }
    }

    /// Appends an entry for each row of a group whose canonical slot is occupied, and returns their number.
    /// The other rows hold no key.
    #[inline(always)]
    fn keep_occupied(
        &self,
        probes: &Probes,
        group: usize,
        homes: &Homes,
        occupied: &mut Occupied,
        entries: usize,
    ) -> usize {
        let isa = self.isa;
        let rows = isa.lanes(Lanes::NARROWED_ORDER) + (LANES * group) as u32;
        let is_occupied = homes.occupieds.each::<u32>(0) << isa.splat(31).without(homes.slots);
        let chosen = is_occupied.top_bits() & isa.splat(probes.rows as u32).exceeds(rows).top_bits();
        for (column, values) in [
            (&mut occupied.rows, rows),
            (&mut occupied.homes, homes.slots),
            (&mut occupied.sought, homes.sought),
            (&mut occupied.spans, isa.narrowed(&probes.spans[group], 0)),
        ] {
            column.as_flattened_mut()[entries % ROWS..][..LANES]
                .copy_from_slice(&values.compressed(chosen).to_array());
        }
        chosen.count_ones() as usize
    }

    /// Rank: from each canonical slot and its block, finds the word of runends that has the end of its run.
    /// The run of the block's n-th occupied slot ends at the n-th runend from the block's offset on.
    #[inline(always)]
    fn find_end_words(&self, homes: Lanes, blocks: &Places) -> EndWords {
        let (isa, ones) = (self.isa, self.isa.splat(u32::MAX));
        let [first, second, low_occupieds, high_occupieds] = blocks.four_words(0);
        let [_, offset, third, fourth] = blocks.four_words(LAST_WORDS);
        let (index, offset) = (homes & 63, offset.shifted_down::<24>());
        let below = low_occupieds.without(ones << index).ones_by_byte()
            + high_occupieds.without(ones << index.saturating_sub(isa.splat(32))).ones_by_byte();
        let (word, rank, zero) = (first & ones << offset, below.sum_of_bytes(), isa.splat(0));
        let mut ends =
            EndWords { word, earlier: zero, rank, word_start: zero, least_start: index.max(offset) };
        // What is left of the rank after the words so far. It is negative once the end is found.
        let (mut left, mut previous) = (rank, word);
        for (start, runends) in [(32, second), (64, third), (96, fourth)] {
            let runends = runends & ones << offset.saturating_sub(isa.splat(start));
            left = left - previous.ones_by_byte().sum_of_bytes();
            (ends.word, ends.earlier) =
                (runends.replaced(left, ends.word), previous.replaced(left, ends.earlier));
            (ends.rank, ends.word_start) =
                (ends.rank.min(left), isa.splat(start).replaced(left, ends.word_start));
            previous = runends;
        }
        ends
    }

    /// Select: finds each run's end in its word, and from the runends before that its start and its length.
    #[inline(always)]
    fn find_runs(&self, homes: Lanes, ends: EndWords) -> Runs<'a> {
        /// For the runends of the four slots before a run's last, the nearest on top: the run's length at most.
        const LENGTHS: [u8; 16] = [COMPARED as u8 + 1, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1];
        let slot_bits = self.geometry.slot_bits();
        let end = ends.word.select(ends.rank);
        let before = ends.word << (self.isa.splat(32) - end) | ends.earlier >> end;
        let after = ends.word_start + end + 1;
        let length = (before.shifted_down::<28>().looked_up(LENGTHS) & 0xff).min(after - ends.least_start);
        let bit = (after - length) * slot_bits;
        Runs {
            starts: self.slots.at(homes.shifted_down::<6>() * (8 * slot_bits) + bit.shifted_down::<3>()),
            phase: bit & 7,
            // An end of 32 or more says that the run goes on beyond the next block.
            length: length.max(end & 32),
        }
    }

    /// Compares a group of entries with the slots of their runs. It returns a bit for each that may hold a key, and
    /// for each that is a leftover.
    #[inline(always)]
    fn compare<const FLUID: bool>(&self, runs: &Runs, occupied: &Occupied, group: usize) -> [u8; 2] {
        let (isa, slot_bits) = (self.isa, self.isa.splat(self.geometry.slot_bits()));
        let memento_mask = isa.splat(self.hasher.memento_mask as u32);
        let fingerprint_mask = isa.splat(mask(self.geometry.slot_bits()) as u32).without(memento_mask);
        let (sought, span) = (isa.lanes(occupied.sought[group]), isa.lanes(occupied.spans[group]));
        let mut words = runs.starts.four_words(0);
        let (mut is_hit, mut is_leftover) = (isa.splat(0), runs.length.exceeds(isa.splat(COMPARED)));
        for place in 0..COMPARED {
            // The words move down by a slot each time. The first slot and the bits before it fit one word.
            if place > 0 {
                let by = if place == 1 { runs.phase + slot_bits } else { slot_bits };
                for word in 0..(COMPARED - place) as usize {
                    words[word] = words[word] >> by | words[word + 1] << (isa.splat(32) - by);
                }
            }
            let slot = if place == 0 { words[0] >> runs.phase } else { words[0] };
            let (stored, is_in_run) = (slot & fingerprint_mask, runs.length.exceeds(isa.splat(place)));
            let mut differing = stored ^ sought & fingerprint_mask;
            if FLUID {
                differing = differing.without(stored ^ (stored - 1));
            }
            // A differing fingerprint bit outweighs any distance between mementos.
            is_hit = is_hit | is_in_run.without((differing | (slot - sought) & memento_mask).exceeds(span));
            if place > 0 {
                // A zero fingerprint after another marks a packed box.
                is_leftover = is_leftover | is_in_run & stored.equals(isa.splat(0));
            }
        }
        [is_hit.top_bits() & !is_leftover.top_bits(), is_leftover.top_bits()]
    }
}

/// The byte at which each slot's block starts.
#[inline(always)]
fn blocks_of(slots: Lanes) -> Lanes {
    const { assert!(size_of::<Block>() == 17 && BLOCK_SLOTS == 1 << 6) };
    let block = slots.shifted_down::<6>();
    block.shifted_up::<4>() + block
}

/// Calls `visit` with the number of each set bit among the first `len`.
#[inline(always)]
fn each_bit(bits: &[u8; GROUPS], len: usize, mut visit: impl FnMut(usize)) {
    for (start, word) in (0..len).step_by(64).zip(bits.as_chunks().0) {
        let mut rest = u64::from_le_bytes(*word) & !u64::MAX.unbounded_shl((len - start) as u32);
        while rest != 0 {
            visit(start + rest.trailing_zeros() as usize);
            rest &= rest - 1;
        }
    }
}
