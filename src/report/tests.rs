use clap::ValueEnum;
use proptest::prelude::*;

use super::regression::Thresholds;
use super::*;
use crate::record::{Status, field_names};
use crate::testing::seeded;

fn record(filter: &str, correlation: f64, false_positives: u64, ns: f64) -> Record {
    Record {
        experiment: Some("demo".into()),
        filter: Some(filter.into()),
        dataset: Some("uniform".into()),
        correlation: Some(correlation),
        bits_per_key: Some(20.0),
        ns_per_query: Some(ns),
        reference_ns: Some(10.0),
        time_spread: Some(0.05),
        rounds: Some(9),
        ..Record::from(crate::record::Accuracy {
            queries: 1_000_000,
            empty: 1_000_000,
            false_positives,
            false_negatives: 0,
        })
    }
}

fn regressions(now: &[Record]) -> Vec<&'static str> {
    let comparison = Comparison::new(&[record("memento", 0.5, 240, 30.0)], now, Thresholds::default());
    comparison.regressions.iter().map(|found| found.measure).collect()
}

#[test]
fn tables_give_ratios_to_memento_and_bounds_for_zero_counts() {
    let records =
        [record("memento", 0.0, 200, 30.0), record("grafite", 0.0, 400, 90.0), record("snarf", 0.0, 0, 60.0)];
    let table = render(&records, None, Format::Table).unwrap();
    assert!(
        ["4.00e-4 (2.00×)", "90.0 (3.00×)", "< 3.69e-6", "1.73e-4 to 2.30e-4"]
            .iter()
            .all(|cell| table.contains(cell)),
        "{table}"
    );
}

#[test]
fn names_stay_text_in_every_format() {
    const NAME: &str = "=<script>&|\\input{x}_\u{1b}[0m\n";
    let named = |dataset: &str, correlation| Record {
        dataset: Some(dataset.into()),
        title: Some(NAME.into()),
        ..record(NAME, correlation, 5, 9.0)
    };
    let records = [named(NAME, 0.0), named(NAME, 1.0), named("other", 1.0)];
    for (format, wanted, unwanted) in [
        (Format::Html, "=&lt;script&gt;&amp;|", "<script"),
        (Format::Markdown, r"=&lt;script&gt;&amp;\|\\input{x}\_", "<script"),
        (Format::Latex, r"\&\textbar{}\textbackslash{}input\{x\}\_", r"\input"),
        (Format::Csv, "\"'=<script>", "\"=<"),
        (Format::Table, "=<script>", "\u{1b}"),
    ] {
        let text = render(&records, None, format).unwrap();
        assert!(text.contains(wanted) && !text.contains(unwanted), "{format:?}: {text}");
    }
    let plots = plots(&records).unwrap();
    assert!(
        plots.len() == 2
            && plots.iter().all(|(_, svg)| svg.contains("&lt;script") && !svg.contains(['\u{1b}']))
    );
}

#[test]
fn trackers_get_numbers_only() {
    let records = [record("memento", 0.0, 0, 30.0), Record::unmeasured(Status::Failed, "crashed")];
    let parse =
        |format| serde_json::from_str::<serde_json::Value>(&render(&records, None, format).unwrap()).unwrap();
    let values: Vec<_> =
        parse(Format::Github).as_array().unwrap().iter().map(|entry| entry["value"].as_f64()).collect();
    assert_eq!(values, [Some(20.0), Some(0.0), Some(30.0)]);
    assert_eq!(parse(Format::Bencher)["demo memento uniform correlation=0"]["ns-per-query"]["value"], 30.0);
}

#[test]
fn noise_and_a_slower_machine_are_no_regression() {
    assert!(regressions(&[record("memento", 0.5, 280, 36.0)]).is_empty());
    assert!(
        regressions(&[Record { reference_ns: Some(30.0), ..record("memento", 0.5, 240, 90.0) }]).is_empty()
    );
}

#[test]
fn each_kind_of_regression_is_caught() {
    let same = record("memento", 0.5, 240, 30.0);
    assert_eq!(regressions(&[record("memento", 0.5, 480, 30.0)]), ["FPR"]);
    assert_eq!(regressions(&[record("memento", 0.5, 240, 60.0)]), ["query time over reference"]);
    assert_eq!(regressions(&[Record { bits_per_key: Some(20.5), ..same.clone() }]), ["bits per key"]);
    assert_eq!(regressions(&[Record { false_negatives: Some(1), ..same.clone() }]), ["false negatives"]);
    assert_eq!(regressions(&[Record { status: Some(Status::Failed), ..same }]), ["status"]);
    assert_eq!(regressions(&[record("memento", 0.6, 240, 30.0)]), ["benchmark"]);
}

proptest! {
    #![proptest_config(seeded(150))]
    #[test]
    fn any_values_can_be_reported_and_judged(
        edits in prop::collection::vec((0..4usize, prop::sample::select(field_names().collect::<Vec<_>>()), prop::sample::select(&["0", "1", "-1.5", "1e308", "1e-300", "18446744073709551615", "\"\"", "\"keys\"", "null"][..])), 0..40),
    ) {
        let mut records = [record("memento", 0.0, 0, 1.0), record("memento", 1.0, 9, 2.0), record("a", 0.0, 3, 4.0), record("a", 1.0, 5, 8.0)];
        let before = records.clone();
        for (index, field, value) in edits {
            let mut fields = records[index].fields();
            fields.insert(field.into(), serde_json::from_str(value).unwrap());
            records[index] = serde_json::from_value(fields.into()).unwrap_or(records[index].clone());
        }
        let comparisons = [Comparison::new(&before, &records, Thresholds::default()), Comparison::new(&records, &before, Thresholds::default())];
        for (index, &format) in Format::value_variants().iter().enumerate() {
            prop_assert!(render(&records, Some(&comparisons[index % 2]), format).is_ok());
        }
    }
}
