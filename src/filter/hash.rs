//! From a key to its position in the hash space and its rotated memento.
//!
//! The functions here are part of the file format: changing one makes every stored filter lie.

use super::geometry::Geometry;
use super::table::bits::mask;

/// A key as the tables see it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hashed {
    /// The prefix's hash, scaled to `0..scale`. Each table cuts slot and fingerprint from its top.
    pub position: u64,
    pub memento: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Hasher {
    seeds: [u64; 2],
    scale: u64,
    pub memento_bits: u32,
    pub memento_mask: u64,
    /// `memento_mask`, or zero where mementos are not rotated.
    rotation_mask: u64,
}

/// Both halves of the 128-bit product, mixed.
#[inline(always)]
pub fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

impl Hasher {
    pub fn new(seed: u64, rotate: bool, geometry: &Geometry) -> Self {
        let derive = |salt: u64| fold(fold(seed ^ salt, 0xbf58_476d_1ce4_e5b9) ^ salt, 0x94d0_49bb_1331_11eb);
        let memento_mask = mask(geometry.memento_bits);
        Self {
            seeds: [derive(0x243f_6a88_85a3_08d3), derive(0x1319_8a2e_0370_7344)],
            scale: geometry.scale,
            memento_bits: geometry.memento_bits,
            memento_mask,
            rotation_mask: if rotate { memento_mask } else { 0 },
        }
    }

    #[inline(always)]
    pub fn hash(&self, key: u64) -> Hashed {
        let prefix = key >> self.memento_bits;
        let mixed = fold(prefix ^ self.seeds[0], 0x9e37_79b9_7f4a_7c15) ^ self.seeds[1];
        let hash = fold(mixed, 0xd6e8_feb8_6659_fd93);
        let rotation = fold(mixed, 0xa076_1d64_78bd_642f) & self.rotation_mask;
        Hashed {
            position: ((u128::from(hash) * u128::from(self.scale)) >> 64) as u64,
            memento: key.wrapping_add(rotation) & self.memento_mask,
        }
    }
}
