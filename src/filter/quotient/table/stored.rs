//! A table in a manifest. The exact offsets are among its numbers, where most take a byte.

use super::Table;
use super::Tally;
use super::layout::blocks::{BLOCK_SLOTS, REGION_BLOCKS};
use crate::filter::error::Result;
use crate::filter::manifest::{Loader, Saver, out_of_range};
use crate::filter::quotient::geometry::Geometry;
use crate::filter::support::memory::Buffer;

impl Table {
    pub fn save<'a>(&'a self, out: &mut Saver<'a>) {
        let Geometry { shift, fingerprint_bits, stretch, .. } = self.geometry;
        out.numbers([shift, fingerprint_bits, stretch].map(u64::from));
        out.numbers([self.block_count() as u64, self.tally.used_slots, self.tally.entries]);
        out.wide(self.tally.reach);
        out.numbers(self.anchors.iter().copied());
        out.array(&self.words);
        out.array(&self.blocks);
    }

    /// `like` has the fields that all tables of a filter share.
    pub fn load(input: &mut Loader, like: Geometry) -> Result<Self> {
        let geometry = Geometry {
            shift: input.small()?,
            fingerprint_bits: input.small()?,
            stretch: input.small()?,
            ..like
        };
        let blocks = input.at_most((input.manifest.len() * REGION_BLOCKS) as u64)? as usize;
        let tally = Tally { used_slots: input.number()?, entries: input.number()?, reach: input.wide()? };
        if !geometry.is_valid() || blocks < Self::blocks_for(&geometry, 0) {
            return Err(out_of_range());
        }
        let mut anchors = Buffer::zeroed(blocks.div_ceil(REGION_BLOCKS))?;
        for anchor in anchors.iter_mut() {
            *anchor = input.at_most((blocks * BLOCK_SLOTS) as u64)?;
        }
        let words = input.array(blocks * geometry.slot_bits() as usize)?;
        Ok(Self::over(geometry, tally, words, anchors, input.array(blocks)?))
    }
}
