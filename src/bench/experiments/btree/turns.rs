//! Timing two sides in turns, on a disk that slows down and stalls.
//!
//! Short turns spread a slow spell over both sides. A stall hits only one, and can outlast a whole
//! measurement, so the turns are grouped into rounds and the round with the median ratio is reported.

use anyhow::Result;

use crate::bench::measuring::timing::timed;

pub const PLAIN: usize = 0;
pub const FILTERED: usize = 1;
const ROUNDS: usize = 5;

struct Turn {
    operations: usize,
    /// By side.
    ns: [f64; 2],
}

#[derive(Default)]
pub struct Turns(Vec<Turn>);

impl Turns {
    /// Times `work` on each side, in an order that alternates. Returns each side with its result.
    pub fn take<R>(
        &mut self,
        operations: usize,
        mut work: impl FnMut(usize) -> Result<R>,
    ) -> Result<[(usize, R); 2]> {
        let (first, mut ns) = (self.0.len() % 2, [0.0; 2]);
        let mut run = |side: usize| {
            let outcome;
            (outcome, ns[side]) = timed(1, || work(side));
            outcome.map(|result| (side, result))
        };
        let results = [run(first)?, run(1 - first)?];
        self.0.push(Turn { operations, ns });
        Ok(results)
    }

    /// For each round, each side's nanoseconds per operation.
    pub fn rounds(&self) -> Vec<[f64; 2]> {
        let (turns, count) = (self.0.len(), self.0.len().min(ROUNDS));
        let per_operation = |round: usize| {
            let round = &self.0[round * turns / count..(round + 1) * turns / count];
            let operations = round.iter().map(|turn| turn.operations).sum::<usize>() as f64;
            [PLAIN, FILTERED].map(|side| round.iter().map(|turn| turn.ns[side]).sum::<f64>() / operations)
        };
        (0..count).map(per_operation).collect()
    }

    /// The same for the round with the median ratio. There must have been a turn.
    pub fn median_round(&self) -> [f64; 2] {
        let mut rounds = self.rounds();
        rounds.sort_by(|a, b| f64::total_cmp(&(a[PLAIN] / a[FILTERED]), &(b[PLAIN] / b[FILTERED])));
        // Of two middle rounds, the one that is worse for the filter.
        rounds[(rounds.len() - 1) / 2]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn median_round(filtered_ns: impl Fn(usize) -> f64) -> [f64; 2] {
        Turns((0..20).map(|turn| Turn { operations: 10, ns: [200.0, filtered_ns(turn)] }).collect())
            .median_round()
    }

    #[test]
    fn one_stall_is_left_out_and_a_recurring_one_is_charged() {
        assert_eq!(median_round(|turn| if turn == 7 { 1e6 } else { 100.0 }), [20.0, 10.0]);
        assert_eq!(median_round(|turn| if turn % 4 == 0 { 900.0 } else { 100.0 }), [20.0, 30.0]);
    }

    #[test]
    fn the_sides_go_first_in_turn() {
        let (mut turns, mut order) = (Turns::default(), Vec::new());
        for _ in 0..2 {
            order.extend(turns.take(1, Ok).unwrap());
        }
        assert_eq!(order, [PLAIN, FILTERED, FILTERED, PLAIN].map(|side| (side, side)));
    }
}
