//! Which record of the baseline each current one is judged against.

use std::collections::HashSet;

use crate::record::{Record, group_by};

/// A benchmark on the two sides. One of them may lack it.
pub struct Pair<'a> {
    pub name: String,
    pub before: Option<&'a Record>,
    pub after: Option<&'a Record>,
    /// The two were timed on different machines.
    pub is_other_machine: bool,
}

/// The last record of each benchmark, seed and machine.
fn latest<'a>(records: impl Iterator<Item = &'a Record>) -> Vec<&'a Record> {
    let same = group_by(records, |record| (record.benchmark(), record.seed, record.machine()));
    same.into_iter().map(|(_, records)| records[records.len() - 1]).collect()
}

/// Whether nothing that both records state makes them different benchmarks. Older records have no `flags`.
fn agree(a: &Record, b: &Record) -> bool {
    a.variant() == b.variant() && a.flags.as_ref().zip(b.flags.as_ref()).is_none_or(|(a, b)| a == b)
}

pub fn pairs<'a>(baseline: &'a [Record], current: &'a [Record]) -> Vec<Pair<'a>> {
    let (baseline, current) =
        (latest(baseline.iter().filter(|record| record.status.is_none())), latest(current.iter()));
    let sides =
        current.into_iter().map(|record| (1, record)).chain(baseline.into_iter().map(|record| (0, record)));
    let family = |(_, members): (String, Vec<(u8, &'a Record)>)| {
        let side = |side: u8| {
            members.iter().filter(|(own, _)| *own == side).map(|&(_, record)| record).collect::<Vec<_>>()
        };
        pairs_in_family(&side(0), &side(1))
    };
    group_by(sides, |(_, record)| record.family()).into_iter().flat_map(family).collect()
}

fn pairs_in_family<'a>(baseline: &[&'a Record], current: &[&'a Record]) -> Vec<Pair<'a>> {
    let names =
        |records: &[&Record]| records.iter().map(|record| record.benchmark()).collect::<HashSet<_>>().len();
    // Where each side has just one benchmark of the family, a changed flag is what is being judged.
    let is_alone = names(baseline) == 1 && names(current) == 1;
    let baseline_of = |after: &Record| {
        let fits = |before: &&Record| agree(before, after) || is_alone && before.keys == after.keys;
        let likeness = |before: &&Record| {
            let (is_same_cpu, has_same_flags) = (before.cpu == after.cpu, before.flags == after.flags);
            let is_same_sample = before.flags.is_some() || before.keys == after.keys;
            (
                is_same_sample,
                is_same_cpu,
                before.cpu_path == after.cpu_path,
                before.cores == after.cores,
                has_same_flags,
                before.seed == after.seed,
            )
        };
        baseline.iter().copied().filter(fits).max_by_key(likeness)
    };
    let chosen: Vec<Option<&Record>> = current.iter().map(|after| baseline_of(after)).collect();
    let pair = |(&after, &before): (&&'a Record, &Option<&'a Record>)| {
        let namesakes = || current.iter().filter(|other| other.benchmark() == after.benchmark());
        let mut name = after.benchmark();
        if namesakes().any(|other| other.seed != after.seed) {
            name.extend(after.seed.map(|seed| format!(" seed={seed}")));
        }
        if namesakes().any(|other| other.machine() != after.machine()) {
            name += &format!(" on {}", after.machine_name());
        }
        // A bare architecture could be any chip. Another code path is a change, unless the baseline's own was run too.
        let is_other_machine = before.is_some_and(|before| {
            before.cpu != after.cpu
                || matches!(after.cpu.as_deref(), Some("aarch64" | "x86_64"))
                || before.cpu_path != after.cpu_path
                    && namesakes().any(|other| other.machine() == before.machine())
        });
        Pair { name, before, after: Some(after), is_other_machine }
    };
    let mut pairs: Vec<Pair> = current.iter().zip(&chosen).map(pair).collect();
    // Another machine's or another seed's record of a benchmark that was run is not missed, and nor is an older one.
    let is_answered = |before: &Record| {
        let is_newer = |other: &Record| {
            before.flags.is_none()
                && other.flags.is_some()
                && agree(before, other)
                && before.keys == other.keys
        };
        chosen.iter().flatten().any(|other| other.benchmark() == before.benchmark() || is_newer(other))
    };
    let missed =
        group_by(baseline.iter().copied().filter(|before| !is_answered(before)), |before| before.benchmark());
    pairs.extend(missed.into_iter().map(|(name, records)| Pair {
        name,
        before: Some(records[0]),
        after: None,
        is_other_machine: false,
    }));
    pairs
}
