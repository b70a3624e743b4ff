use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::record::{Accuracy, MEASURES};

/// A benchmark with every measure, in nine rounds whose times vary by a few percent.
fn record() -> Record {
    let round = |round: u32| {
        let mut record = Record { reference_ns: Some(10.0), ..Record::default() };
        MEASURES.iter().for_each(|measure| (measure.set)(&mut record, 1000.0 + f64::from(10 * round)));
        record
    };
    let named = Record {
        experiment: Some("demo".into()),
        filter: Some("memento".into()),
        keys: Some(1000),
        seed: Some(1),
        flags: Some(String::new()),
        cpu: Some("one".into()),
        ..Record::of_rounds(&(0..9).map(round).collect::<Vec<_>>())
    };
    with_false_positives(named, 240)
}

fn with_false_positives(record: Record, false_positives: u64) -> Record {
    record.with(Accuracy {
        queries: 1_000_000,
        empty: 1_000_000,
        independent: 1e6,
        false_positives,
        false_negatives: 0,
    })
}

fn scaled(mut record: Record, field: &str, factor: f64) -> Record {
    let measure = Measure::named(field).unwrap();
    let value = (measure.get)(&record).unwrap();
    (measure.set)(&mut record, value * factor);
    record
}

/// The field and the verdict of each row that is not the same.
fn changes(baseline: &[Record], current: &[Record]) -> Vec<(&'static str, &'static str)> {
    let rows = Comparison::new(baseline, current, &Thresholds::default(), Rounds::Apart).rows;
    rows.iter()
        .filter(|row| row.verdict != Verdict::Same)
        .map(|row| (row.field(), row.verdict.name()))
        .collect()
}

fn passes(baseline: &[Record], current: &[Record]) -> bool {
    Comparison::new(baseline, current, &Thresholds::default(), Rounds::Apart).has_passed()
}

#[test]
fn every_measure_has_a_row_and_is_judged_both_ways() {
    let same = Comparison::new(&[record()], &[record()], &Thresholds::default(), Rounds::Apart);
    assert!(same.rows.iter().map(Row::field).eq(Measure::judged().map(|measure| measure.field)));
    assert_eq!(changes(&[record()], &[record()]), []);
    for measure in Measure::judged().filter(|measure| measure.rule != Rule::Zero) {
        let factor = if matches!(measure.field, "p99_ns" | "p999_ns") { 2.1 } else { 1.5 };
        let worse =
            scaled(record(), measure.field, if measure.is_more_better { 1.0 / factor } else { factor });
        assert_eq!(changes(&[record()], std::slice::from_ref(&worse)), [(measure.field, "worse")]);
        assert_eq!(changes(&[worse], &[record()]), [(measure.field, "better")]);
    }
}

#[test]
fn a_slower_machine_is_no_regression_and_noise_is_not_called_the_same() {
    let times = || MEASURES.iter().filter(|measure| measure.unit == "ns");
    let slow = times().fold(Record { reference_ns: Some(30.0), ..record() }, |record, measure| {
        scaled(record, measure.field, 3.0)
    });
    assert_eq!(changes(&[record()], &[slow]), []);
    let mut noisy = scaled(record(), "ns_per_insert", 1.5);
    noisy
        .samples
        .as_mut()
        .unwrap()
        .insert("ns_per_insert".into(), vec![1.0, 9.0, 3.0, 1.0, 9.0, 3.0, 1.0, 9.0, 3.0]);
    assert_eq!(changes(&[record()], &[noisy]), [("ns_per_insert", "unjudged")]);
}

#[test]
fn a_time_without_samples_is_judged_only_if_it_moved_fiftyfold() {
    let released = Record { samples: None, flags: None, ..record() };
    for (factor, verdict) in [(1.0, "unjudged"), (40.0, "unjudged"), (60.0, "worse"), (0.01, "better")] {
        let found = changes(std::slice::from_ref(&released), &[scaled(record(), "build_ns_per_key", factor)]);
        assert!(
            found.contains(&("build_ns_per_key", verdict))
                && !found.iter().any(|&(field, _)| field == "ns_per_query")
        );
    }
}

#[test]
fn counts_are_exact_at_one_seed_and_tested_across_seeds() {
    let at = |seed: u64, count: u64| {
        changes(&[record()], &[with_false_positives(Record { seed: Some(seed), ..record() }, count)])
    };
    assert_eq!([at(1, 250), at(2, 250)], [[], []]);
    assert_eq!(
        [at(1, 280), at(2, 280), at(2, 480)],
        [[("fpr", "worse")], [("fpr", "unjudged")], [("fpr", "worse")]]
    );
}

#[test]
fn no_later_record_hides_a_false_negative_or_a_failure() {
    let elsewhere = Record { cpu: Some("two".into()), ..record() };
    for broken in
        [Record { false_negatives: Some(7), ..record() }, Record { status: Some(Status::Failed), ..record() }]
    {
        assert!(
            !passes(&[record()], &[broken.clone(), elsewhere.clone()])
                && !passes(&[record()], &[broken, record()])
        );
    }
}

#[test]
fn times_are_judged_against_the_same_machine_and_sizes_against_any() {
    let (elsewhere, slower) =
        (Record { cpu: Some("two".into()), ..record() }, scaled(record(), "ns_per_query", 2.0));
    assert_eq!(
        changes(&[record(), elsewhere.clone()], std::slice::from_ref(&slower)),
        [("ns_per_query", "worse")]
    );
    let mut comparison =
        Comparison::new(std::slice::from_ref(&elsewhere), &[slower], &Thresholds::default(), Rounds::Apart);
    assert!(comparison.has_passed() && comparison.summary().contains("not judged: another machine"));
    comparison.is_strict = true;
    assert!(!comparison.has_passed());
    assert!(!passes(&[elsewhere], &[scaled(record(), "bits_per_key", 1.02)]));
}

#[test]
fn benchmarks_are_told_apart_by_their_flags_and_not_by_a_files_keys() {
    let asked = |flags: &str| Record { flags: Some(flags.into()), ..record() };
    let both = [asked("--distinct"), asked("")];
    assert_eq!(
        changes(&both, &[scaled(asked("--distinct"), "bits_per_key", 2.0), asked("")]),
        [("bits_per_key", "worse")]
    );
    assert!(!passes(&both, &both[1..]) && passes(&both[1..], &both));
    for flags in [Some(String::new()), None] {
        assert!(passes(&[Record { flags, ..record() }], &[Record { keys: Some(1001), ..record() }]));
    }
    // Released records tell two samples of a file apart only by their keys.
    let samples = [1000, 9000].map(|keys| Record { keys: Some(keys), flags: None, ..record() });
    assert!(
        !passes(&samples, &[record()])
            && passes(&samples, &[record(), Record { keys: Some(9000), ..asked("--sample=9k") }])
    );
}

#[test]
fn a_threshold_for_one_measure_leaves_the_others() {
    let thresholds = Thresholds { by_measure: [("ns_per_query", 2.0)].into(), ..Thresholds::default() };
    let slower = scaled(scaled(record(), "ns_per_query", 2.0), "ns_per_insert", 2.0);
    let comparison = Comparison::new(&[record()], &[slower], &thresholds, Rounds::Apart);
    assert_eq!(comparison.failures().map(Row::field).collect::<Vec<_>>(), ["ns_per_insert"]);
}

#[test]
fn paired_rounds_find_a_small_change_on_a_machine_that_swings_threefold() {
    let mut rng = Rng::seed_from_u64(1);
    for (factor, verdict) in [(1.0, Verdict::Same), (1.15, Verdict::Worse), (0.85, Verdict::Better)] {
        let speeds: Vec<f64> = (0..60).map(|_| rng.random_range(1.0..3.0)).collect();
        let [old, new] = [1.0, factor].map(|factor| {
            let round = |speed: &f64| Record {
                ns_per_query: Some(speed * factor * rng.random_range(0.95..1.05)),
                ..Record::default()
            };
            Record::of_rounds(&speeds.iter().map(round).collect::<Vec<_>>())
        });
        let comparison = Comparison::new(&[old], &[new], &Thresholds::default(), Rounds::Paired);
        assert_eq!(comparison.rows[0].verdict, verdict);
        assert!(
            (comparison.mean_change(None).unwrap().0 - (factor - 1.0)).abs() < 0.02
                && comparison.is_settled()
        );
    }
}
