//! What pending updates come to: sorted keys that are added, and others that are taken away.

use std::sync::OnceLock;

use super::batches::{Change, Pending};
use super::sieve::Sieve;
use crate::filter::{Keys, Ranges};

/// Below so many ranges, searching for each is cheaper than making the sieve.
const SIEVED_RANGES: usize = 256;

/// Keys in ascending order of their bytes where they have them, and else of their images.
#[derive(Default)]
pub struct Sorted {
    images: Vec<u64>,
    bytes: Vec<Box<[u8]>>,
}

pub struct Overlay {
    pub inserted: Sorted,
    pub deleted: Sorted,
    /// Ranges of up to `2^span_bits` images go through the sieve.
    span_bits: u32,
    sieve: OnceLock<Sieve>,
}

/// Keys count as padded with zeros.
fn unpadded(key: &[u8]) -> &[u8] {
    &key[..key.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// Removes from two ascending lists what they have in common.
fn cancel<T: Ord>([mut ours, mut theirs]: [Vec<T>; 2]) -> [Vec<T>; 2] {
    ours.sort_unstable();
    theirs.sort_unstable();
    let (mut theirs, mut left) = (theirs.into_iter().peekable(), Vec::new());
    ours.retain(|key| {
        left.extend(std::iter::from_fn(|| theirs.next_if(|other| other < key)));
        theirs.next_if_eq(key).is_none()
    });
    left.extend(theirs);
    [ours, left]
}

impl Sorted {
    pub fn with_keys<R>(&self, use_them: impl FnOnce(Keys) -> R) -> R {
        use_them(Keys {
            images: &self.images,
            bytes: &self.bytes.iter().map(|key| &**key).collect::<Vec<_>>(),
        })
    }

    pub fn count(&self, ranges: Ranges, index: usize) -> u64 {
        let (start, end) =
            match ranges.bytes.get(index).map(|&[low, high]| (unpadded(low), high.split_last())) {
                Some((low, Some((&padding, high)))) => {
                    let is_within = |key: &[u8]| key <= high || padding != 0 && key.starts_with(high);
                    (
                        self.bytes.partition_point(|key| **key < *low),
                        self.bytes.partition_point(|key| is_within(key)),
                    )
                }
                _ => {
                    let [low, high] = ranges.images[index];
                    (
                        self.images.partition_point(|&key| key < low),
                        self.images.partition_point(|&key| key <= high),
                    )
                }
            };
        end.saturating_sub(start) as u64
    }
}

impl Overlay {
    pub fn new(pending: &Pending, span_bits: u32) -> Self {
        let (mut narrow, mut wide) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
        for batch in pending.batches() {
            let side = usize::from(batch.change == Change::Delete);
            if batch.key_bytes.is_empty() {
                narrow[side].extend(batch.images());
            }
            wide[side].extend(batch.key_bytes.iter().map(|key| Box::from(unpadded(key))).zip(batch.images()));
        }
        let [inserted, deleted] = if wide.iter().all(Vec::is_empty) {
            cancel(narrow).map(|images| Sorted { images, bytes: Vec::new() })
        } else {
            cancel(wide).map(|keys| keys.into_iter().unzip()).map(|(bytes, images)| Sorted { images, bytes })
        };
        Self { inserted, deleted, span_bits, sieve: OnceLock::new() }
    }

    /// The indices of all ranges that hold one of its keys, and of a few others.
    pub fn touched(&self, ranges: Ranges) -> Vec<usize> {
        if self.inserted.images.is_empty() && self.deleted.images.is_empty() {
            return Vec::new();
        } else if ranges.images.len() < SIEVED_RANGES {
            return (0..ranges.images.len()).collect();
        }
        let images = || self.inserted.images.iter().chain(&self.deleted.images).copied().collect::<Vec<_>>();
        self.sieve.get_or_init(|| Sieve::new(&images(), self.span_bits)).passing(ranges.images)
    }
}
