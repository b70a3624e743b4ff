//! Moving entries between tables of one hash space, in a sequential pass and without the keys.

use crate::cpu::Cpu;
use crate::cpu::{dispatch, vectorized};
use crate::filter::error::Result;
use crate::filter::quotient::fluid_fingerprint::shorten;
use crate::filter::quotient::geometry::{ALIGNED_ADDRESSES, Geometry};
use crate::filter::quotient::table::layout::blocks::ViewReleaser;
use crate::filter::quotient::table::layout::blocks::{BLOCK_SLOTS, View, ViewMut};
use crate::filter::quotient::table::write::reader::RunReader;
use crate::filter::quotient::table::write::writer::Writer;
use crate::filter::quotient::table::{Entry, Table, Tally};
use crate::filter::support::bits::mask;
use crate::filter::support::parallel::fan_out;

/// Blocks that are read, converted and written at a time.
const STEP_BLOCKS: usize = 8;

/// An entry apart from any table: its signature moved up to the position bits that it stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Loose {
    pub position: u64,
    pub memento: u64,
}

impl Loose {
    #[inline(always)]
    pub fn new(geometry: &Geometry, entry: Entry) -> Self {
        Self { position: entry.signature << geometry.signature_shift(), memento: entry.memento }
    }

    /// Whether its fluid fingerprint has too few bits left for an address in this table.
    #[inline(always)]
    pub fn is_depleted_in(self, geometry: &Geometry) -> bool {
        geometry.fluid & (self.position & mask(geometry.shift) == 0)
    }

    /// The entry in another table, in which it is not depleted.
    #[inline(always)]
    pub fn placed(self, geometry: &Geometry) -> Entry {
        let dropped = geometry.signature_shift();
        let signature =
            if geometry.fluid { shorten(self.position, dropped) } else { self.position >> dropped };
        Entry { signature, memento: self.memento }
    }
}

/// A new table, and the entries whose fingerprints were too short for it.
pub struct Rewritten {
    pub table: Table,
    pub depleted: Vec<Loose>,
}

/// The state of one pass.
struct Pass<'a> {
    cpu: Cpu,
    target: Geometry,
    writer: Writer<'a>,
    pending: Vec<Entry>,
    depleted: Vec<Loose>,
}

impl<'a> Pass<'a> {
    fn new(cpu: Cpu, target: Geometry, piece: (usize, ViewMut<'a>)) -> Self {
        Self { cpu, target, writer: Writer::new(target, piece), pending: Vec::new(), depleted: Vec::new() }
    }

    /// Converts the blocks before `end` of a view whose first slot is `first_slot`.
    fn take(&mut self, reader: &mut RunReader, view: View, source: Geometry, first_slot: usize, end: usize) {
        let (target, first_signature) =
            (self.target, source.addresses().of(first_slot) << source.fingerprint_bits);
        let (pending, depleted) = (&mut self.pending, &mut self.depleted);
        vectorized!(self.cpu, {
            let start = pending.len();
            reader.read(view, source, end, pending);
            let loose = |entry: &Entry| {
                Loose::new(&source, Entry { signature: first_signature + entry.signature, ..*entry })
            };
            // Looked for apart, because few are and loops without an exit become vector code.
            if pending[start..].iter().fold(false, |any, entry| any | loose(entry).is_depleted_in(&target)) {
                depleted.extend(
                    pending
                        .extract_if(start.., |entry| loose(entry).is_depleted_in(&target))
                        .map(|entry| loose(&entry)),
                );
            }
            pending[start..].iter_mut().for_each(|entry| *entry = loose(entry).placed(&target));
        });
    }

    fn write(&mut self, needs_sort: bool) {
        if needs_sort {
            self.pending.sort_unstable();
        }
        let (writer, pending) = (&mut self.writer, self.pending.as_slice());
        vectorized!(self.cpu, writer.write(pending, |entry| entry));
        self.pending.clear();
    }

    fn finish(self) -> (Tally, Vec<Loose>) {
        (self.writer.tally, self.depleted)
    }
}

fn sealed(cpu: Cpu, mut table: Table, passes: Vec<(Tally, Vec<Loose>)>) -> Rewritten {
    let (tallies, depleted): (Vec<_>, Vec<_>) = passes.into_iter().unzip();
    let filled = &mut table;
    dispatch!(cpu, |isa| filled.seal(isa, tallies));
    let depleted = depleted.into_iter().reduce(|mut all, more| {
        all.extend(more);
        all
    });
    Rewritten { table, depleted: depleted.unwrap_or_default() }
}

/// The entries of all `sources` in one table of any size.
pub fn combine(cpu: Cpu, sources: &[&Table], target: Geometry) -> Result<Rewritten> {
    // Room for the worst case, every entry in the last slot. Pages that stay untouched are free.
    let entries: u64 = sources.iter().map(|source| source.tally.entries).sum();
    let mut table = Table::empty(target, Table::blocks_for(&target, target.slots() + entries as usize))?;
    let mut pass = Pass::new(cpu, target, (0, table.window().view));
    let mut readers: Vec<RunReader> = sources.iter().map(|_| RunReader::default()).collect();
    let coarsest = sources.iter().map(|source| source.geometry.shift).fold(target.shift, u32::max);
    for step in 1..=target.resized(coarsest, 1).address_count().div_ceil(ALIGNED_ADDRESSES) {
        for (source, reader) in sources.iter().zip(&mut readers) {
            let end = source.geometry.home((step * ALIGNED_ADDRESSES) << (coarsest - source.geometry.shift))
                / BLOCK_SLOTS;
            pass.take(reader, source.view(), source.geometry, 0, end);
        }
        pass.write(true);
    }
    let passes = vec![pass.finish()];
    Ok(sealed(cpu, table, passes))
}

/// The entries of `source` in the next larger table. `source` gives up its pages as the pass goes,
/// and is good only for dropping unless this fails, which it does before reading anything.
pub fn grow(cpu: Cpu, source: &mut Table, target: Geometry, threads: usize) -> Result<Rewritten> {
    let geometry = source.geometry;
    // Boxes only merge when fingerprints are cut short, and only get longer when slots get narrower.
    let merges = target.signature_shift() > geometry.signature_shift();
    let keeps_apart =
        !merges && (target.slot_bits() >= geometry.slot_bits() || target.stretch == geometry.stretch);
    let tail = source.block_count() - geometry.slots() / BLOCK_SLOTS;
    let beyond = if keeps_apart { 2 * tail * BLOCK_SLOTS } else { source.tally.entries as usize };
    let mut table = Table::empty(target, Table::blocks_for(&target, target.slots() + beyond))?;
    // Then no run is pushed into a block of the new table if none was into its block of the old.
    let block_in = |table: &Geometry, cut: usize| {
        table.home((cut * ALIGNED_ADDRESSES) << (geometry.shift - table.shift)) / BLOCK_SLOTS
    };
    let (count, threads) =
        (geometry.address_count() / ALIGNED_ADDRESSES, if keeps_apart { threads } else { 1 });
    let mut cuts: Vec<usize> = (1..threads)
        .filter_map(|thread| {
            (count * thread / threads..count).find(|&cut| source.is_unpushed(block_in(&geometry, cut)))
        })
        .collect();
    cuts.dedup();
    let [old, new] =
        [geometry, target].map(|table| cuts.iter().map(|&cut| block_in(&table, cut)).collect::<Vec<_>>());
    let pieces = source.window().view.split(&old).into_iter().zip(table.window().view.split(&new));
    let passes = fan_out(pieces, |((first_slot, mut old), new)| {
        let (mut pass, mut reader) = (Pass::new(cpu, target, new), RunReader::default());
        let mut releaser = ViewReleaser::default();
        while reader.block < old.blocks.len() {
            let end = reader.block + STEP_BLOCKS;
            pass.take(&mut reader, old.view(), geometry, first_slot, end);
            pass.write(merges);
            releaser.release(&mut old, reader.block);
        }
        pass.finish()
    });
    Ok(sealed(cpu, table, passes))
}
