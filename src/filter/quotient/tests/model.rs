//! A filter as a plain list of hash intervals, with no table at all.

use super::*;
use crate::filter::Part;

/// A stored key: the positions `start..start + len` answer for `memento`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Interval {
    start: u64,
    len: u64,
    memento: u64,
}

impl Interval {
    fn covers(&self, position: u64) -> bool {
        position.wrapping_sub(self.start) < self.len
    }

    fn widened(self, len: u64) -> Self {
        let len = len.max(self.len);
        Self { start: self.start / len * len, len, ..self }
    }
}

#[derive(Clone, Default)]
pub struct Model {
    pub keys: Vec<u64>,
    intervals: Vec<Interval>,
}

/// Positions that a full-length fingerprint answers for.
fn finest(geometry: &Geometry) -> u64 {
    1 << (geometry.shift - geometry.fingerprint_bits + u32::from(geometry.fluid))
}

fn contents(filter: &Quotient) -> Vec<Interval> {
    let mut intervals = Vec::new();
    for table in filter.tables() {
        for entry in table.loose_entries() {
            let len = if table.geometry.fluid {
                2 << entry.position.trailing_zeros()
            } else {
                finest(&table.geometry)
            };
            intervals.push(Interval { start: entry.position / len * len, len, memento: entry.memento });
        }
    }
    intervals.sort();
    intervals
}

impl Model {
    /// Notes a key that `filter` has just taken.
    pub fn insert(&mut self, filter: &Quotient, key: u64) {
        let hashed = filter.hasher.hash(key);
        self.keys.push(key);
        self.intervals.push(
            Interval { start: hashed.position, len: 1, memento: hashed.memento }
                .widened(finest(filter.geometry())),
        );
    }

    fn longest_match(&self, filter: &Quotient, key: u64) -> usize {
        let hashed = filter.hasher.hash(key);
        let matching = (0..self.intervals.len()).filter(|&at| {
            self.intervals[at].covers(hashed.position) && self.intervals[at].memento == hashed.memento
        });
        matching.min_by_key(|&at| self.intervals[at].len).expect("a held key has a match")
    }

    pub fn delete(&mut self, filter: &Quotient, index: usize) -> u64 {
        let key = self.keys.swap_remove(index);
        self.intervals.swap_remove(self.longest_match(filter, key));
        key
    }

    pub fn has_aged(&self, filter: &Quotient, key: u64) -> bool {
        self.intervals[self.longest_match(filter, key)].len > finest(filter.geometry())
    }

    /// Takes the filter's intervals after a contraction or a merge, once sure that each is one of
    /// the model's, cut no shorter than the main table's fingerprints require.
    pub fn coarsen(&mut self, filter: &Quotient, joined: &Model) {
        self.keys.extend(&joined.keys);
        self.intervals.extend(&joined.intervals);
        let widen = |intervals: &[Interval]| {
            let mut wide: Vec<_> =
                intervals.iter().map(|interval| interval.widened(finest(filter.geometry()))).collect();
            wide.sort();
            wide
        };
        let actual = contents(filter);
        assert_eq!(widen(&actual), widen(&self.intervals));
        self.intervals = actual;
    }

    pub fn assert_same_contents(&mut self, filter: &Quotient) {
        filter.check().unwrap();
        self.intervals.sort();
        assert_eq!(contents(filter), self.intervals);
    }

    pub fn assert_same_answers(&self, filter: &Quotient, ranges: &[[u64; 2]]) {
        let mut batch = vec![false; ranges.len()];
        filter.may_contain_batch(ranges, &mut batch);
        let (memento_bits, memento_mask) = (filter.hasher.memento_bits, filter.hasher.memento_mask);
        for (&[low, high], batched) in ranges.iter().zip(batch) {
            let expected = (low >> memento_bits..=high >> memento_bits).any(|prefix| {
                let origin = filter.hasher.hash(prefix << memento_bits);
                let mut covering = self.intervals.iter().filter(|interval| interval.covers(origin.position));
                covering.any(|interval| {
                    let unrotated = interval.memento.wrapping_sub(origin.memento) & memento_mask;
                    (low..=high).contains(&(prefix << memento_bits | unrotated))
                })
            });
            assert_eq!((filter.may_contain(low, high), batched), (expected, expected), "[{low}, {high}]");
            assert!(
                expected || !self.keys.iter().any(|key| (low..=high).contains(key)),
                "missed [{low}, {high}]"
            );
        }
    }
}
