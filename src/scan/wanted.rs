//! The keys that a search is for.

use std::net::{Ipv4Addr, Ipv6Addr};

use crate::keys::types::{TIMESTAMP, timestamp};
use crate::keys::{Columns, RangeBatch, number};

/// The bits of `shares` for each range.
const SHARE_BITS: usize = 64;

/// The union of some ranges.
#[derive(Default)]
pub struct Wanted {
    numbers: Vec<[u64; 2]>,
    /// Low ends, and the least whole bytes after each range, if there are any.
    ends: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    /// For times, the bit that makes their nanoseconds ascend as numbers.
    flip: u64,
    /// A bit for each equal share of the numbers from the least wanted one on: whether it has any that is wanted.
    shares: Vec<u64>,
    least: u64,
    shift: u32,
}

/// The least bytes that are above a high end, which has its padding byte.
fn after(high: &[u8]) -> Option<Vec<u8>> {
    let (&padding, key) = high.split_last()?;
    if padding == 0 {
        return Some(high.to_vec());
    }
    let last = key.iter().rposition(|&byte| byte < u8::MAX)?;
    Some([&key[..last], &[key[last] + 1]].concat())
}

impl Wanted {
    pub fn add(&mut self, batch: &RangeBatch) {
        self.numbers.extend(&batch.numbers);
        self.ends.extend(batch.ends.pairs().into_iter().map(|[low, high]| (low.to_vec(), after(high))));
        batch.second_readings.iter().for_each(|second| self.add(&second.0));
    }

    /// Sorts the ranges and joins those that overlap. They are of keys with these columns.
    pub fn finish(mut self, columns: &Columns) -> Self {
        if *columns == Columns::of_one(TIMESTAMP) {
            self.flip = 1 << 63;
            let nanos = |whole: &[u8]| timestamp::nanoseconds(number(&whole[..16])) as u64 ^ self.flip;
            self.numbers = self
                .ends
                .iter()
                .map(|(low, end)| [nanos(low), end.as_deref().map_or(u64::MAX, nanos)])
                .collect();
        }
        self.numbers.sort_unstable();
        self.numbers.dedup_by(|later, kept| {
            let overlaps = later[0] <= kept[1];
            kept[1] = if overlaps { kept[1].max(later[1]) } else { kept[1] };
            overlaps
        });
        self.ends.sort_unstable();
        self.ends.dedup_by(|later, kept| {
            let overlaps = kept.1.as_ref().is_none_or(|end| later.0 <= *end);
            if overlaps {
                kept.1 = kept.1.take().zip(later.1.take()).map(|(ours, theirs)| ours.max(theirs));
            }
            overlaps
        });
        self.fill_shares();
        self
    }

    fn fill_shares(&mut self) {
        let (Some([least, _]), Some([_, greatest])) = (self.numbers.first(), self.numbers.last()) else {
            return;
        };
        let bits = (SHARE_BITS * self.numbers.len()).min(1 << 26).next_power_of_two();
        self.least = *least;
        self.shift = (u64::BITS - (greatest - least).leading_zeros()).saturating_sub(bits.ilog2());
        self.shares = vec![0; bits / 64];
        for range in &self.numbers {
            let [first, last] = range.map(|end| ((end - least) >> self.shift) as usize);
            (first..=last).for_each(|share| self.shares[share / 64] |= 1 << (share % 64));
        }
    }

    /// The nanoseconds in the middle of the latest range of times, or at its one end that is not open.
    pub fn middle_time(&self) -> Option<i64> {
        let ends = self.numbers.last()?.map(|end| (end ^ self.flip) as i64);
        let closed = ends.into_iter().filter(|end| (-(1 << 62)..1 << 62).contains(end));
        closed.reduce(i64::midpoint)
    }

    /// Whether some wanted time lies between these nanoseconds.
    pub fn meets_times(&self, ends: [i64; 2]) -> bool {
        let [low, high] = ends.map(|end| end as u64 ^ self.flip);
        self.numbers
            .get(self.numbers.partition_point(|range| range[1] < low))
            .is_some_and(|range| range[0] <= high)
    }

    /// The ranges, if they are all of IPv4 addresses.
    pub(super) fn ipv4_ranges(&self) -> Option<Vec<[Ipv4Addr; 2]>> {
        let address = |whole: &[u8]| Ipv6Addr::from(*whole.first_chunk::<16>()?).to_ipv4_mapped();
        self.ends.iter().map(|(low, end)| Some([address(low)?, address(end.as_ref()?)?])).collect()
    }

    /// Those of a key that is a number here.
    pub(super) fn whole_bytes_of(&self, key: u64) -> Vec<u8> {
        match self.flip {
            0 => key.to_be_bytes().into(),
            _ => timestamp::number((key as i64).into()).to_be_bytes().into(),
        }
    }

    #[inline]
    pub(super) fn has_number(&self, key: u64) -> bool {
        let key = key ^ self.flip;
        let share = (key.wrapping_sub(self.least) >> self.shift) as usize;
        self.shares.get(share / 64).is_some_and(|word| word >> (share % 64) & 1 == 1)
            && self
                .numbers
                .get(self.numbers.partition_point(|range| range[1] < key))
                .is_some_and(|range| range[0] <= key)
    }

    pub(super) fn has_whole(&self, key: &[u8]) -> bool {
        let begun = &self.ends[..self.ends.partition_point(|(low, _)| **low <= *key)];
        begun.last().is_some_and(|(_, end)| end.as_ref().is_none_or(|end| *key < **end))
    }
}
