//! Updates that follow a file's arrays until they are folded in.
//!
//! ```text
//! batch   [keys × 2, plus 1 for a delete] [their digest] [images] [length, u32] [bytes] per key
//! ```
//!
//! Numbers have 8 bytes, and the keys' bytes are there only for an outline that needs them.

use crate::filter::{Error, Keys};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Insert,
    Delete,
}

#[derive(Default)]
pub struct Pending {
    pub bytes: Vec<u8>,
    has_key_bytes: bool,
    pub inserts: u64,
    pub deletes: u64,
    /// What they add to the digest of the keys.
    pub digest: u64,
}

/// A batch as it is stored.
pub struct Batch<'a> {
    pub change: Change,
    digest: u64,
    images: &'a [[u8; 8]],
    pub key_bytes: Vec<&'a [u8]>,
}

impl<'a> Batch<'a> {
    fn read(rest: &mut &'a [u8], has_key_bytes: bool) -> Option<Self> {
        let (&[head, digest], _) = rest.split_off(..16)?.as_chunks::<8>().0.split_first_chunk()?;
        let (head, digest) = (u64::from_le_bytes(head), u64::from_le_bytes(digest));
        let images = rest.split_off(..(head as usize / 2).checked_mul(8)?)?.as_chunks().0;
        let mut next = || {
            let length = u32::from_le_bytes(*rest.split_off(..4)?.first_chunk()?);
            rest.split_off(..length as usize)
        };
        let key_bytes = images.iter().filter(|_| has_key_bytes).map(|_| next()).collect::<Option<_>>()?;
        Some(Self {
            change: if head % 2 == 0 { Change::Insert } else { Change::Delete },
            digest,
            images,
            key_bytes,
        })
    }

    pub fn images(&self) -> impl Iterator<Item = u64> + use<'a> {
        self.images.iter().copied().map(u64::from_le_bytes)
    }
}

impl Pending {
    pub fn read(bytes: Vec<u8>, has_key_bytes: bool) -> Result<Self, Error> {
        let (mut pending, mut rest) = (Self { has_key_bytes, ..Self::default() }, bytes.as_slice());
        while !rest.is_empty() {
            let batch = Batch::read(&mut rest, has_key_bytes)
                .ok_or_else(|| Error::Corrupt("a pending batch is malformed".into()))?;
            pending.count(batch.change, batch.images.len(), batch.digest);
        }
        Ok(Self { bytes, ..pending })
    }

    fn count(&mut self, change: Change, keys: usize, digest: u64) {
        match change {
            Change::Insert => {
                (self.inserts, self.digest) = (self.inserts + keys as u64, self.digest.wrapping_add(digest))
            }
            Change::Delete => {
                (self.deletes, self.digest) = (self.deletes + keys as u64, self.digest.wrapping_sub(digest))
            }
        }
    }

    pub fn batches(&self) -> impl Iterator<Item = Batch<'_>> {
        let mut rest = self.bytes.as_slice();
        std::iter::from_fn(move || Batch::read(&mut rest, self.has_key_bytes))
    }

    /// Its length once it has a batch of `keys` too.
    pub fn length_with(&self, keys: Keys) -> u64 {
        (self.bytes.len()
            + 16
            + 8 * keys.images.len()
            + keys.bytes.iter().map(|key| 4 + key.len()).sum::<usize>()) as u64
    }

    pub fn push(&mut self, change: Change, keys: Keys, digest: u64) {
        debug_assert_eq!(keys.bytes.len(), if self.has_key_bytes { keys.images.len() } else { 0 });
        if keys.images.is_empty() {
            return;
        }
        let head = 2 * keys.images.len() as u64 + u64::from(change == Change::Delete);
        self.bytes.extend([head, digest].iter().chain(keys.images).flat_map(|word| word.to_le_bytes()));
        for key in keys.bytes {
            self.bytes.extend((key.len() as u32).to_le_bytes().iter().chain(*key));
        }
        self.count(change, keys.images.len(), digest);
    }
}
