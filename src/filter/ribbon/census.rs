//! How many distinct keys share a partition with another, for every memento width at once.

use crate::filter::support::parallel::{fan_out, shares};

/// The width at which a key with no neighbour on one side would share a partition with it.
const NEVER: u32 = 65;

pub struct Census {
    pub distinct: u64,
    /// Distinct keys, by the least memento width at which they share a partition.
    joining: [u64; NEVER as usize + 1],
}

impl Census {
    pub fn of(sorted: &[u64], threads: usize) -> Self {
        let width = |a: u64, b: u64| u64::BITS - (a ^ b).leading_zeros();
        // A key is counted at its last copy, by the thread that has that.
        let count = |(start, keys): (usize, &[u64])| {
            let below = sorted[..sorted[..start].partition_point(|&key| key < keys[0])].last();
            let (mut joining, mut before) = ([0; _], below.map_or(NEVER, |&below| width(below, keys[0])));
            let with_next = &sorted[start..sorted.len().min(start + keys.len() + 1)];
            for after in with_next.windows(2).map(|pair| width(pair[0], pair[1])).filter(|&bits| bits > 0) {
                joining[after.min(before) as usize] += 1;
                before = after;
            }
            joining[before as usize] += u64::from(with_next.len() == keys.len());
            joining
        };
        let placed = shares(sorted, threads)
            .scan(0, |start, keys| Some((std::mem::replace(start, *start + keys.len()), keys)));
        let add = |a: [u64; _], b: [u64; NEVER as usize + 1]| std::array::from_fn(|bits| a[bits] + b[bits]);
        let joining = fan_out(placed, count).into_iter().fold([0; _], add);
        Self { distinct: joining.iter().sum(), joining }
    }

    /// The distinct keys that share a partition of this width with another.
    pub fn crowded(&self, memento_bits: u32) -> u64 {
        self.joining[..=memento_bits.min(64) as usize].iter().sum()
    }
}
