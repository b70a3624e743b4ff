//! Wide keys that all have the same head, as IPv4 addresses do.
//!
//! Their images keep their order, so an exact set of the images is an exact set of the keys. A range
//! that reaches beyond that head has to be cut to it, and the greatest key says where the head is.

use super::{KeySpace, offset};

impl KeySpace {
    /// The greatest of some wide keys, if their images are in the same order as they are.
    pub fn greatest_of_one_head<'a>(&self, mut keys: impl Iterator<Item = &'a [u8]>) -> Option<Vec<u8>> {
        let mut greatest = keys.next().filter(|_| self.is_wide())?;
        let (head, first) = self.head_and_tail(greatest, 0);
        let mut lowest = first;
        let mut highest = first;
        for key in keys {
            let (own, tail) = self.head_and_tail(key, 0);
            if own != head {
                return None;
            }
            if tail > highest {
                (highest, greatest) = (tail, key);
            }
            lowest = lowest.min(tail);
        }
        (lowest.wrapping_add(offset(head)) <= highest.wrapping_add(offset(head))).then(|| greatest.to_vec())
    }

    /// The images of those keys from `low` to `high` that have the head of `greatest` and do not exceed it.
    pub(super) fn range_within_head_of(
        &self,
        greatest: &[u8],
        low: &[u8],
        high: &[u8],
        padding: u8,
    ) -> [u64; 2] {
        let (head, top) = self.head_and_tail(greatest, 0);
        let offset = offset(head);
        let first = match self.head_and_tail(low, 0) {
            (own, tail) if own == head => Some(tail),
            _ => (low <= greatest).then_some(0),
        };
        let last = match self.head_and_tail(high, padding) {
            (own, tail) if own == head => Some(tail.min(top)),
            _ => (greatest <= high || padding != 0 && greatest.starts_with(high)).then_some(top),
        };
        // The images of lower tails would wrap around, and no key has one.
        let bottom = if top.checked_add(offset).is_some() { 0 } else { offset.wrapping_neg() };
        let tails = first
            .zip(last)
            .map(|(first, last)| [first.max(bottom), last])
            .filter(|[first, last]| first <= last);
        tails.unwrap_or([top.wrapping_add(1); 2]).map(|tail| tail.wrapping_add(offset))
    }
}
