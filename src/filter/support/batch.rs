//! A batch of ranges for a hashed part, whose pipeline takes one partition of each.

use super::bits::mask;
use crate::cpu::{Cpu, vectorized};

/// Ranges that go through a stage of a pipeline together, the groups from one stage to the next, and
/// the groups that a pipeline of three stages keeps.
pub const GROUP: usize = 8;
pub const LAG: usize = 3;
pub const RING: usize = 8;
/// The second partitions of so many ranges are asked together, after their first ones.
const BLOCK: usize = 2048;

/// Sets the answers of the ranges whose first partition may hold a key of theirs.
type Pipeline<'a> = &'a dyn Fn(&[[u64; 2]], &mut [bool]);

/// Sets the answers that are "maybe". A range of more than two partitions is put to `single`.
pub fn answer_by_partitions(
    memento_bits: u32,
    ranges: &[[u64; 2]],
    answers: &mut [bool],
    pipeline: Pipeline,
    single: &dyn Fn(u64, u64) -> bool,
) {
    let (mut crossing, mut seconds, mut second_answers) = (Vec::new(), Vec::new(), Vec::new());
    for (ranges, answers) in ranges.chunks(BLOCK).zip(answers.chunks_mut(BLOCK)) {
        pipeline(ranges, answers);
        find_crossing(ranges, memento_bits, &mut crossing);
        crossing.retain(|&index| {
            let [low, high] = ranges[index];
            let is_long = (high >> memento_bits) - (low >> memento_bits) > 1;
            answers[index] = answers[index] || is_long && single(low, high);
            !is_long && !answers[index]
        });
        seconds.clear();
        seconds
            .extend(crossing.iter().map(|&index| [ranges[index][1] & !mask(memento_bits), ranges[index][1]]));
        second_answers.clear();
        second_answers.resize(seconds.len(), false);
        pipeline(&seconds, &mut second_answers);
        crossing.iter().zip(&second_answers).for_each(|(&index, &answer)| answers[index] = answer);
    }
}

/// Refills `crossing` with the indices of the ranges that reach beyond their first partition.
fn find_crossing(ranges: &[[u64; 2]], memento_bits: u32, crossing: &mut Vec<usize>) {
    crossing.clear();
    vectorized!(
        Cpu::current(),
        for (start, ranges) in (0..).step_by(64).zip(ranges.chunks(64)) {
            let crosses = |[low, high]: &[u64; 2]| u64::from((low ^ high) >> memento_bits != 0);
            let mut bits =
                ranges.iter().enumerate().fold(0, |bits, (bit, range)| bits | crosses(range) << bit);
            while bits != 0 {
                crossing.push(start + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
    );
}
