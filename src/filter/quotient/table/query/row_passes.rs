//! The passes of a batch that take a row at a time, and so serve any table on any processor.

use std::cell::RefCell;

use super::prefetch::prefetch_metadata;
use super::probe::ShortRun;
use crate::cpu::{CHOSEN_LANES, Cpu, Isa, dispatch, prefetch};
use crate::filter::quotient::hash::{Hashed, Hasher, Probe};
use crate::filter::quotient::table::Table;
use crate::filter::quotient::table::layout::runs::Run;
use crate::filter::support::batch::{GROUP, GROUPS, LAG, Probes, RING, ROWS, lagging};

/// The rows whose canonical slot is occupied, an *entry* for each. The later passes take a *turn* whenever
/// another group of entries is listed.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Entries {
    /// With room for a group that starts at the last entry.
    rows: [[u16; GROUP]; GROUPS + 1],
    len: usize,
}

impl Entries {
    #[inline(always)]
    fn clear(&mut self) {
        self.len = 0;
    }

    /// Appends the rows of a group whose lanes have a bit in `chosen`.
    #[inline(always)]
    fn append(&mut self, group: usize, chosen: u8) {
        let rows = CHOSEN_LANES[usize::from(chosen)].map(|lane| (GROUP * group) as u16 + u16::from(lane));
        self.rows.as_flattened_mut()[self.len % ROWS..][..GROUP].copy_from_slice(&rows);
        self.len += chosen.count_ones() as usize;
    }

    /// The groups that are listed. One that is not full counts only when no more entries will come.
    #[inline(always)]
    fn groups(&self, is_complete: bool) -> usize {
        if is_complete { self.len.div_ceil(GROUP) } else { self.len / GROUP }
    }

    /// The rows of a group of entries. Those after its [`Entries::count`] are stale.
    #[inline(always)]
    fn rows(&self, group: usize) -> [usize; GROUP] {
        self.rows[group].map(|row| usize::from(row) % ROWS)
    }

    /// How many entries a group has.
    #[inline(always)]
    fn count(&self, group: usize) -> usize {
        (self.len - GROUP * group).min(GROUP)
    }
}

#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Columns {
    /// For each row, its first key as the table sees it, and that key's canonical slot.
    keys: [[Hashed; GROUP]; GROUPS],
    homes: [[usize; GROUP]; GROUPS],
    occupied: Entries,
    /// The runs of the entries that are under way.
    short_runs: [[ShortRun; GROUP]; RING],
    /// Those runs where there is no vector code to compare them with.
    runs: [[Run; GROUP]; RING],
}

thread_local! {
    /// Zeroing these would take longer than a small batch does, so each thread keeps them.
    static COLUMNS: RefCell<Box<Columns>> = RefCell::new(bytemuck::zeroed_box());
}

#[derive(Clone, Copy)]
pub struct RowPasses<'a> {
    pub cpu: Cpu,
    pub table: &'a Table,
    pub hasher: Hasher,
}

impl RowPasses<'_> {
    /// Marks the rows that may hold a key, and appends those that it cannot settle to `leftovers`.
    pub fn ask(&self, probes: &mut Probes, leftovers: &mut Vec<usize>) {
        COLUMNS.with_borrow_mut(|columns| {
            let (passes, columns) = (*self, &mut **columns);
            dispatch!(self.cpu, (passes, probes, columns), |isa| passes.run(isa, probes, columns, leftovers));
        });
    }

    #[inline(always)]
    fn run(&self, isa: impl Isa, probes: &mut Probes, columns: &mut Columns, leftovers: &mut Vec<usize>) {
        let (groups, mut turn) = (probes.groups(), 0);
        columns.occupied.clear();
        for step in 0.. {
            if let Some(group) = lagging(step, 0, groups) {
                probes.prefetch_ranges(group);
                self.hash(probes, group, columns);
            }
            if let Some(group) = lagging(step, LAG, groups) {
                self.keep_occupied(probes, group, columns);
            }
            let is_complete = step + 1 >= groups + LAG;
            let listed = columns.occupied.groups(is_complete);
            if turn < listed || is_complete {
                if let Some(group) = lagging(turn, 0, listed) {
                    self.find_runs(isa, group, columns);
                }
                if let Some(group) = lagging(turn, LAG, listed) {
                    self.compare(isa, probes, group, columns, leftovers);
                }
                turn += 1;
                if is_complete && turn >= listed + LAG {
                    return;
                }
            }
        }
    }

    /// Hashes a group's first keys, and asks for the metadata of their canonical slots.
    #[inline(always)]
    fn hash(&self, probes: &Probes, group: usize, columns: &mut Columns) {
        for (lane, &low) in probes.lows[group].iter().enumerate() {
            let key = self.hasher.hash(low);
            let home = self.table.geometry.slot_at(key.position);
            (columns.keys[group][lane], columns.homes[group][lane]) = (key, home);
            prefetch_metadata(self.table.blocks.as_ptr(), home);
        }
    }

    /// Appends an entry for each row of a group whose canonical slot is occupied. The other rows hold no key.
    #[inline(always)]
    fn keep_occupied(&self, probes: &Probes, group: usize, columns: &mut Columns) {
        let (view, mut occupied) = (self.table.view(), 0);
        for (lane, &home) in columns.homes[group].iter().enumerate() {
            occupied |= u8::from(view.is_occupied(home)) << lane;
        }
        columns.occupied.append(group, occupied & probes.open_lanes(group));
    }

    /// Finds the runs of a group of entries, and asks for the lines that `compare` will read.
    #[inline(always)]
    fn find_runs(&self, isa: impl Isa, group: usize, columns: &mut Columns) {
        let (table, view) = (self.table, self.table.view());
        let reach = if table.has_lanes(isa) { 15 } else { 64 };
        for (lane, &row) in columns.occupied.rows(group)[..columns.occupied.count(group)].iter().enumerate() {
            let home = columns.homes.as_flattened()[row % ROWS];
            let first_bit = if table.has_lanes(isa) || table.has_list_lanes(isa) {
                let run = table.short_run(isa, home).unwrap_or(ShortRun::DISTANT);
                columns.short_runs[group % RING][lane] = run;
                run.at
            } else {
                // An occupied slot's run is empty only if the table's contents are impossible.
                let run = view.run(isa, home).unwrap_or(Run { canonical: home, start: 0, end: 0 });
                columns.runs[group % RING][lane] = run;
                view.bit_of(run.start)
            };
            let first = table.words.as_ptr().wrapping_byte_add(first_bit / 8);
            prefetch(first);
            prefetch(first.wrapping_byte_add(reach));
        }
    }

    /// Compares a group of entries with their runs, and marks the rows that may hold a key.
    #[inline(always)]
    fn compare(
        &self,
        isa: impl Isa,
        probes: &mut Probes,
        group: usize,
        columns: &Columns,
        leftovers: &mut Vec<usize>,
    ) {
        let table = self.table;
        for (lane, &row) in columns.occupied.rows(group)[..columns.occupied.count(group)].iter().enumerate() {
            let (row, short_run) = (row % ROWS, columns.short_runs[group % RING][lane]);
            let probe = Probe { first: columns.keys.as_flattened()[row], span: probes.get(row).1 };
            probes.maybe[row] = if table.has_lanes(isa) {
                table.scan(isa, short_run, &probe).unwrap_or_else(|| {
                    leftovers.push(row);
                    false
                })
            } else if table.has_list_lanes(isa) {
                let is_near = short_run != ShortRun::DISTANT;
                let quick = if is_near { table.ask_first_box(isa, short_run, &probe) } else { None };
                quick.unwrap_or_else(|| table.probe(isa, &probe))
            } else {
                // Impossible contents get "maybe", which is never wrong.
                let run = columns.runs[group % RING][lane];
                run.start == run.end || table.view().walk(&table.geometry, run, &probe).unwrap_or(true)
            };
        }
    }

    /// Marks the leftovers that may hold a key, by the ways of a single query. It asks for their lines a group ahead.
    pub fn settle_leftovers(&self, probes: &mut Probes, leftovers: &[usize]) {
        let (table, mut waiting) = (self.table, [Probe::default(); GROUP]);
        dispatch!(self.cpu, |isa| {
            for step in 0..leftovers.len() + GROUP {
                let probe = &mut waiting[step % GROUP];
                if let Some(&row) = leftovers.get(step.wrapping_sub(GROUP)) {
                    probes.maybe[row % ROWS] = match table.probe_quickly(isa, probe) {
                        Some(answer) => answer,
                        None => table.probe(isa, probe),
                    };
                }
                if let Some(&row) = leftovers.get(step) {
                    let (low, span) = probes.get(row);
                    *probe = Probe { first: self.hasher.hash(low), span };
                    table.prefetch_distant(probe.first.position);
                }
            }
        });
    }
}
