//! Queries in batches: which [passes](crate::filter::support::batch) each table takes.

use crate::filter::quotient::Quotient;
use crate::filter::quotient::table::Table;
#[cfg(target_arch = "x86_64")]
use crate::filter::quotient::table::query::lane_passes::LanePasses;
use crate::filter::quotient::table::query::row_passes::RowPasses;
use crate::filter::support::batch::{Probes, answer_by_chunks};

/// Fewer ranges than this are answered sooner one by one.
const FEWEST_RANGES: usize = 4;

impl Quotient {
    /// Sets `answers[i]` to [`Quotient::may_contain`] of `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        assert_eq!(ranges.len(), answers.len());
        if ranges.len() < FEWEST_RANGES {
            return answers
                .iter_mut()
                .zip(ranges)
                .for_each(|(answer, &[low, high])| *answer = self.may_contain(low, high));
        }
        answers.fill(false);
        for table in self.tables() {
            #[cfg(target_arch = "x86_64")]
            if let Some(passes) = self.cpu.avx2().and_then(|isa| LanePasses::new(isa, table, self.hasher)) {
                self.ask_table(table, ranges, answers, &|probes, leftovers| passes.ask(probes, leftovers));
                continue;
            } else if let crate::cpu::Cpu::Avx512(isa) = self.cpu {
                let answers = &mut *answers;
                crate::cpu::compiled_for!(isa, self.pass_of_octets(isa, table, ranges, answers));
                continue;
            }
            self.ask_by_rows(table, ranges, answers);
        }
    }

    /// Sets the answers that one table says "maybe" to, by the passes that serve any table.
    pub(in crate::filter::quotient) fn ask_by_rows(
        &self,
        table: &Table,
        ranges: &[[u64; 2]],
        answers: &mut [bool],
    ) {
        let passes = RowPasses { cpu: self.cpu, table, hasher: self.hasher };
        self.ask_table(table, ranges, answers, &|probes, leftovers| passes.ask(probes, leftovers));
    }

    /// The same by any `passes`, which mark the rows that may hold a key and list those that they cannot settle.
    fn ask_table(
        &self,
        table: &Table,
        ranges: &[[u64; 2]],
        answers: &mut [bool],
        passes: &dyn Fn(&mut Probes, &mut Vec<usize>),
    ) {
        let (rows, mut leftovers) = (RowPasses { cpu: self.cpu, table, hasher: self.hasher }, Vec::new());
        let ask = &mut |probes: &mut Probes| {
            passes(probes, &mut leftovers);
            if !leftovers.is_empty() {
                rows.settle_leftovers(probes, &leftovers);
            }
            leftovers.clear();
        };
        // A range of many partitions is asked of all tables at once, when it is the main table's turn.
        let single = &|low, high| std::ptr::eq(table, &self.main) && self.may_contain(low, high);
        answer_by_chunks(self.hasher.memento_bits, ranges, answers, ask, single);
    }
}
