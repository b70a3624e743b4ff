//! Keys in memory or in a mapped file.

use super::space::KeySpace;
use memmap2::Mmap;
use rayon::prelude::*;

pub struct Numbers(Backing);

enum Backing {
    Owned(Vec<u64>),
    Mapped { map: Mmap, start: usize, key_bytes: usize },
}

/// Keys at the width at which they are stored.
pub enum Slice<'a> {
    Narrow(&'a [u32]),
    Wide(&'a [u64]),
}

impl From<Vec<u64>> for Numbers {
    fn from(keys: Vec<u64>) -> Self {
        Self(Backing::Owned(keys))
    }
}

impl Numbers {
    /// The keys from byte `start` on, which is a multiple of `key_bytes`, as the rest is.
    pub(super) fn mapped(map: Mmap, start: usize, key_bytes: usize) -> Self {
        Self(Backing::Mapped { map, start, key_bytes })
    }

    pub fn slice(&self) -> Slice<'_> {
        match &self.0 {
            Backing::Owned(keys) => Slice::Wide(keys),
            Backing::Mapped { map, start, key_bytes: 4 } => {
                Slice::Narrow(bytemuck::cast_slice(&map[*start..]))
            }
            Backing::Mapped { map, start, .. } => Slice::Wide(bytemuck::cast_slice(&map[*start..])),
        }
    }

    pub fn len(&self) -> usize {
        match self.slice() {
            Slice::Narrow(keys) => keys.len(),
            Slice::Wide(keys) => keys.len(),
        }
    }

    pub fn into_vec(self) -> Vec<u64> {
        if let Backing::Owned(keys) = self.0 {
            return keys;
        }
        match self.slice() {
            Slice::Narrow(keys) => keys.iter().map(|&key| key.into()).collect(),
            Slice::Wide(keys) => keys.to_vec(),
        }
    }

    /// The images of these numbers.
    pub(super) fn rounded(self, space: &KeySpace) -> Self {
        if space.resolution.is_none() {
            return self;
        }
        let mut keys = self.into_vec();
        keys.par_iter_mut().with_min_len(1 << 14).for_each(|key| *key = space.image_of_number(*key));
        keys.into()
    }

    /// The keys as 64-bit integers, copied only if they are narrower.
    pub fn widened(self) -> WideKeys {
        WideKeys(if matches!(self.slice(), Slice::Wide(_)) { self } else { self.into_vec().into() })
    }

    /// The keys in ascending order, copied only if they are narrower or out of order.
    pub fn sorted(self) -> WideKeys {
        let keys = self.widened();
        if keys.is_sorted() {
            return keys;
        }
        let mut keys = keys.0.into_vec();
        keys.par_sort_unstable();
        WideKeys(keys.into())
    }

    /// Each key once, in ascending order.
    pub fn distinct(self) -> WideKeys {
        let keys = self.sorted();
        if keys.is_sorted_by(|a, b| a < b) {
            return keys;
        }
        let mut keys = keys.0.into_vec();
        keys.dedup();
        WideKeys(keys.into())
    }
}

/// [`Numbers`] that are stored as 64-bit integers.
pub struct WideKeys(Numbers);

impl From<WideKeys> for Numbers {
    fn from(keys: WideKeys) -> Self {
        keys.0
    }
}

impl std::ops::Deref for WideKeys {
    type Target = [u64];

    fn deref(&self) -> &[u64] {
        match self.0.slice() {
            Slice::Wide(keys) => keys,
            Slice::Narrow(_) => unreachable!("narrow keys are widened first"),
        }
    }
}

/// One key's part in a [`digest`]. Filter files hold digests, so this cannot change.
#[inline]
pub fn key_digest(key: u64) -> u64 {
    let product = u128::from(key ^ 0x4528_21e6_38d0_1377) * 0xe703_7ed1_a0b4_28db;
    (product as u64 ^ (product >> 64) as u64).wrapping_add(1)
}

/// A sum that stands for a multiset of keys, whatever their order.
pub fn digest<K: Copy + Into<u64> + Sync>(keys: &[K]) -> u64 {
    let sum = |keys: &[K]| keys.iter().fold(0, |sum: u64, &key| sum.wrapping_add(key_digest(key.into())));
    keys.par_chunks(1 << 18).map(sum).reduce(|| 0, u64::wrapping_add)
}
