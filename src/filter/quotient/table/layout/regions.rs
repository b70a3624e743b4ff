//! A spinlock per 4096-slot region of a table.
//!
//! An operation gets slices of just the regions that it has locked, so it cannot touch a byte of
//! another, not even by an unaligned load. If its cluster goes further it reports an overflow,
//! having changed nothing, and runs again with more regions. Locks are taken in ascending order.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::blocks::{Block, Overflow, REGION_BLOCKS, REGION_SLOTS, ViewMut};
use crate::cpu::prefetch;
use crate::filter::quotient::geometry::Geometry;
use crate::filter::quotient::table::query::prefetch::prefetch_cluster;
use crate::filter::quotient::table::update::window::Window;
use crate::filter::quotient::table::{Table, Tally};

/// Tries before a waiting thread gives up its time slice.
const SPINS: u32 = 64;

pub struct Regions {
    pub geometry: Geometry,
    locks: Box<[AtomicBool]>,
    block_count: usize,
    blocks: *mut Block,
    words: *mut u64,
    anchors: *mut u64,
}

// SAFETY: the pointers lead to plain data, which is only reached under the region locks.
unsafe impl Send for Regions {}
// SAFETY: as for `Send`.
unsafe impl Sync for Regions {}

/// The locks of consecutive regions.
struct Held<'a> {
    locks: &'a [AtomicBool],
    regions: Range<usize>,
}

impl Held<'_> {
    #[inline(always)]
    fn extend(&mut self) {
        let lock = &self.locks[self.regions.end];
        while lock.swap(true, Ordering::Acquire) {
            wait_for(lock);
        }
        self.regions.end += 1;
    }
}

#[cold]
fn wait_for(lock: &AtomicBool) {
    for _ in 0..SPINS {
        if !lock.load(Ordering::Relaxed) {
            return;
        }
        std::hint::spin_loop();
    }
    std::thread::yield_now();
}

impl Drop for Held<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.locks[self.regions.clone()].iter().for_each(|lock| lock.store(false, Ordering::Release));
    }
}

impl Regions {
    /// # Safety
    ///
    /// Until the result's last use, the table's arrays must stay in place and be reached through
    /// it alone.
    pub unsafe fn new(table: &mut Table) -> Self {
        let Window { view, geometry, .. } = table.window();
        Self {
            geometry: *geometry,
            locks: view.anchors.iter().map(|_| AtomicBool::new(false)).collect(),
            block_count: view.blocks.len(),
            blocks: view.blocks.as_mut_ptr(),
            words: view.words.as_mut_ptr(),
            anchors: view.anchors.as_mut_ptr(),
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, position: u64) {
        prefetch_cluster(self.blocks, self.words, &self.geometry, position);
        prefetch(self.locks.as_ptr().wrapping_add(self.geometry.slot_at(position) / REGION_SLOTS));
    }

    /// Runs `operation` on the regions from that of `slot` on, with twice as many after each
    /// overflow. Fails if it overflows the table itself. Changes are added to `tally`.
    #[inline(always)]
    pub fn locked<R>(
        &self,
        slot: usize,
        tally: &mut Tally,
        mut operation: impl FnMut(&mut Window) -> Result<R, Overflow>,
    ) -> Result<R, Overflow> {
        let first = slot / REGION_SLOTS;
        let mut held = Held { locks: &self.locks, regions: first..first };
        held.extend();
        loop {
            let slot_bits = self.geometry.slot_bits();
            let start = first * REGION_BLOCKS;
            let blocks = (held.regions.end * REGION_BLOCKS).min(self.block_count) - start;
            // SAFETY: the slices lie inside the arrays, which `new`'s caller keeps alive and
            // untouched. They hold exactly the locked regions, which share no byte with others, and
            // do not outlive `held`. Acquire and release on the locks order successive holders.
            let view = unsafe {
                use std::slice::from_raw_parts_mut as slice;
                ViewMut {
                    blocks: slice(self.blocks.add(start), blocks),
                    words: slice(self.words.add(start * slot_bits as usize), blocks * slot_bits as usize),
                    anchors: slice(self.anchors.add(first), held.regions.len()),
                    slot_bits,
                }
            };
            match operation(&mut Window {
                view,
                first_slot: first * REGION_SLOTS,
                geometry: &self.geometry,
                tally,
            }) {
                Err(Overflow) if held.regions.end < self.locks.len() => {
                    (0..held.regions.len().min(self.locks.len() - held.regions.end))
                        .for_each(|_| held.extend());
                }
                outcome => return outcome,
            }
        }
    }
}
