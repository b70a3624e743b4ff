//! The records of a benchmark's `seeds`, as one.

use super::latency::Latencies;
use super::measures::{MEASURES, Rule};
use super::statistics::{mean_interval, median, quantile};
use super::{Accuracy, Record, Samples, Status, group_by};

/// The records, with one in the place of all that differ only in which of their plan's `seeds` they have.
pub fn with_seeds_pooled(records: &[Record]) -> Vec<Record> {
    let key = |&(place, record): &(usize, &Record)| match &record.seeds {
        Some(seeds) => Ok((record.benchmark(), record.machine(), seeds.clone())),
        None => Err(place),
    };
    let pool = |(key, group): (Result<_, _>, Vec<(usize, &Record)>)| match key {
        Ok(_) => pooled(group.into_iter().map(|(_, record)| record).collect()),
        Err(_) => group[0].1.clone(),
    };
    group_by(records.iter().enumerate(), key).into_iter().map(pool).collect()
}

/// Counts are summed, sizes averaged, and times are the median. `seeds` then lists those that were measured.
fn pooled(all: Vec<&Record>) -> Record {
    let measured: Vec<&Record> = all.iter().copied().filter(|record| record.status.is_none()).collect();
    let sum = |count: fn(&Record) -> Option<u64>| {
        all.iter().filter_map(|record| count(record)).reduce(u64::saturating_add)
    };
    let failed = all.iter().find(|record| record.status == Some(Status::Failed));
    if let Some(&unmeasured) = failed.or(all.first().filter(|_| measured.is_empty())) {
        return Record { false_negatives: sum(|record| record.false_negatives), ..unmeasured.clone() };
    }
    let values = |get: &dyn Fn(&Record) -> Option<f64>| {
        measured.iter().filter_map(|record| get(record)).collect::<Vec<_>>()
    };
    let mut record = measured[0].clone();
    for measure in MEASURES {
        let values = values(&measure.get);
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        if let Some(middle) = median(&values) {
            (measure.set)(&mut record, if matches!(measure.rule, Rule::Timed(_)) { middle } else { mean });
        }
    }
    let mut samples = Samples::new();
    for (field, values) in measured.iter().flat_map(|record| record.samples.iter().flatten()) {
        samples.entry(field.clone()).or_default().extend(values);
    }
    let rates = values(&|record| record.fpr);
    let counted = sum(|record| record.queries).map_or(Record::default(), |queries| {
        let counts = Accuracy {
            queries,
            empty: sum(|record| record.empty_queries).unwrap_or(0),
            independent: values(&|record| record.independent_queries).iter().sum(),
            false_positives: sum(|record| record.false_positives).unwrap_or(0),
            false_negatives: sum(|record| record.false_negatives).unwrap_or(0),
        };
        counts.into()
    });
    // Few seeds can agree by chance, so the interval is never narrower than the counts allow.
    let [low, high] = mean_interval(&rates).unwrap_or([1.0, 0.0]);
    let mut seeds: Vec<u64> = measured.iter().filter_map(|record| record.seed).collect();
    seeds.sort_unstable();
    let own = Record {
        fpr_low: counted.fpr_low.map(|counted| counted.min(low).max(0.0)),
        fpr_high: counted.fpr_high.map(|counted| counted.max(high).min(1.0)),
        fpr_least: quantile(&rates, 0.0),
        fpr_greatest: quantile(&rates, 1.0),
        seeds: Some(seeds),
        samples: Some(samples),
        rounds: sum(|record| record.rounds),
        reference_ns: median(&values(&|record| record.reference_ns)),
        time_ratio: median(&values(&|record| record.time_ratio)),
        time_ratio_low: quantile(&values(&|record| record.time_ratio_low), 0.0),
        time_ratio_high: quantile(&values(&|record| record.time_ratio_high), 1.0),
        insert_time_ratio: median(&values(&|record| record.insert_time_ratio)),
        delete_time_ratio: median(&values(&|record| record.delete_time_ratio)),
        ..Latencies::of(measured).into()
    };
    Record { seed: None, ..own.or(&counted).or(&record) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seeds_that_disagree_get_an_interval_across_them() {
        let of_seed = |(seed, false_positives): (u64, u64)| Record {
            seed: Some(seed),
            seeds: Some(vec![1, 2, 3, 4]),
            ns_per_query: Some(seed as f64),
            ..Accuracy {
                queries: 1_000_000,
                empty: 1_000_000,
                independent: 1e6,
                false_positives,
                false_negatives: seed % 2,
            }
            .into()
        };
        let records = [(1, 1000), (2, 2000), (3, 1000), (4, 2000)].map(of_seed);
        let [pooled] = &with_seeds_pooled(&records)[..] else { panic!("one row") };
        assert_eq!(
            (pooled.fpr, pooled.fpr_least, pooled.fpr_greatest),
            (Some(1.5e-3), Some(1e-3), Some(2e-3))
        );
        assert_eq!((pooled.false_negatives, pooled.ns_per_query), (Some(2), Some(2.5)));
        // Student's t of three degrees of freedom is 3.182, and the standard error 2.887e-4.
        assert!(
            (pooled.fpr_high.unwrap() - 2.4187e-3).abs() < 1e-6
                && (pooled.fpr_low.unwrap() - 5.813e-4).abs() < 1e-6
        );
        let unplanned = records.map(|record| Record { seeds: None, ..record });
        assert_eq!(with_seeds_pooled(&unplanned), unplanned);
    }
}
