//! From a key to its position in the hash space and its rotated memento.
//!
//! The functions here are part of the file format: changing one makes every stored filter lie.

use super::geometry::Geometry;
#[cfg(target_arch = "x86_64")]
use crate::cpu::Octet;
use crate::filter::support::bits::mask;
use crate::filter::support::hash::{fold, multiply};

/// A key as the tables see it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, bytemuck::Zeroable)]
pub struct Hashed {
    /// The prefix's hash, scaled to `0..scale`. Each table cuts slot and fingerprint from its top.
    pub position: u64,
    pub memento: u64,
}

/// A key and the `span` keys after it, all in one partition. Rotation can make their mementos wrap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Probe {
    pub first: Hashed,
    pub span: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Hasher {
    seed: u64,
    multipliers: [u64; 2],
    scale: u64,
    pub memento_bits: u32,
    pub memento_mask: u64,
    /// `memento_mask`, or zero where mementos are not rotated.
    pub rotation_mask: u64,
}

impl Hasher {
    pub fn new(seed: u64, rotate: bool, geometry: &Geometry) -> Self {
        let derive = |salt: u64| fold(fold(seed ^ salt, 0xbf58_476d_1ce4_e5b9) ^ salt, 0x94d0_49bb_1331_11eb);
        let memento_mask = mask(geometry.memento_bits);
        Self {
            seed: derive(0x243f_6a88_85a3_08d3),
            multipliers: [0x9e37_79b9_7f4a_7c15, derive(0x1319_8a2e_0370_7344) | 1 << 63 | 1],
            scale: geometry.scale,
            memento_bits: geometry.memento_bits,
            memento_mask,
            rotation_mask: if rotate { memento_mask } else { 0 },
        }
    }

    /// The second multiplication, by a seeded odd number, gives two hashes in disjoint bits: the
    /// top of its low half places the prefix, and the bottom of its high half rotates the memento.
    #[inline(always)]
    fn hash_and_rotation(&self, key: u64) -> (u64, u64) {
        multiply(fold(key >> self.memento_bits ^ self.seed, self.multipliers[0]), self.multipliers[1])
    }

    /// The position of the key's prefix, and what [`Hasher::rotated`] needs.
    #[inline(always)]
    pub fn position_and_rotation(&self, key: u64) -> (u64, u64) {
        let (hash, rotation) = self.hash_and_rotation(key);
        (multiply(hash, self.scale).1, rotation)
    }

    /// The key's memento, as it is stored.
    #[inline(always)]
    pub fn rotated(&self, key: u64, rotation: u64) -> u64 {
        key.wrapping_add(rotation & self.rotation_mask) & self.memento_mask
    }

    #[inline(always)]
    pub fn hash(&self, key: u64) -> Hashed {
        let (position, rotation) = self.position_and_rotation(key);
        Hashed { position, memento: self.rotated(key, rotation) }
    }

    /// The positions and mementos that [`Hasher::hash`] gives for eight keys.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn hash_each(&self, keys: Octet) -> (Octet, Octet) {
        let (low, high) = (keys >> self.memento_bits ^ self.seed).wide_mul(self.multipliers[0]);
        let (hash, rotation) = (low ^ high).wide_mul(self.multipliers[1]);
        (hash.wide_mul(self.scale).1, (keys + (rotation & self.rotation_mask)) & self.memento_mask)
    }

    /// Which of `parts` equal sections of the positions the key falls in.
    #[inline(always)]
    pub fn part_of(&self, key: u64, parts: usize) -> usize {
        multiply(self.hash_and_rotation(key).0, parts as u64).1 as usize
    }
}
