use clap::ValueEnum;
use proptest::prelude::*;

use super::gate::{Rounds, Thresholds};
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
            independent: 1e6,
            false_positives,
            false_negatives: 0,
        })
    }
}

fn text(records: &[Record], format: Format) -> String {
    String::from_utf8(render(records, Contents::Records, format).unwrap()).unwrap()
}

#[test]
fn tables_give_ratios_to_memento_and_bounds_for_zero_counts() {
    let records =
        [record("memento", 0.0, 200, 30.0), record("grafite", 0.0, 400, 90.0), record("snarf", 0.0, 0, 60.0)];
    let table = text(&records, Format::Table);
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
        let text = text(&records, format);
        assert!(text.contains(wanted) && !text.contains(unwanted), "{format:?}: {text}");
    }
    let plots = plots(&records, PlotFormat::Svg).unwrap();
    let plots: Vec<_> =
        plots.into_iter().map(|(name, svg)| (name, String::from_utf8(svg).unwrap())).collect();
    assert!(
        plots.len() == 2
            && plots.iter().all(|(_, svg)| svg.contains("&lt;script") && !svg.contains(['\u{1b}']))
    );
}

#[test]
fn trackers_get_intervals_and_false_negatives_under_the_names_that_they_hold() {
    let records = [record("memento", 0.0, 5, 30.0), Record::unmeasured(Status::Failed, "crashed")];
    let parse = |records: &[Record], format| {
        serde_json::from_str::<serde_json::Value>(&text(records, format)).unwrap()
    };
    let github = parse(&records, Format::Github);
    let values: Vec<_> = github.as_array().unwrap().iter().map(|entry| entry["value"].as_f64()).collect();
    assert_eq!(values, [20.0, 0.0, 5e-6, 30.0].map(Some));
    assert_eq!(github[1]["name"], "demo memento uniform correlation=0: false_negatives");
    assert_eq!(github[2]["range"], "± 0.0000066683");
    let own = &parse(&records, Format::Bencher)["demo memento uniform correlation=0"];
    assert!(
        own["ns-per-query"]["value"] == 30.0 && own["fpr"]["upper_value"].as_f64() == records[0].fpr_high
    );

    let namesakes =
        ["--distinct", ""].map(|flags| Record { flags: Some(flags.into()), ..records[0].clone() });
    let names: Vec<String> =
        parse(&namesakes, Format::Bencher).as_object().unwrap().keys().cloned().collect();
    assert_eq!(
        names,
        ["demo memento uniform correlation=0 (--distinct)", "demo memento uniform correlation=0"]
    );
}

#[test]
fn a_runs_summary_is_the_table_that_a_report_starts_with() {
    let records = [("memento", 0.0, 10.0), ("a", 0.0, 20.0), ("memento", 1.0, 40.0), ("a", 1.0, 320.0)];
    let records = records.map(|(filter, correlation, ns)| record(filter, correlation, 9, ns));
    let (summary, report) = (brief(&records), text(&records, Format::Table));
    assert!(
        summary.contains("80.0 (4.00×)") && summary.lines().skip(1).take(3).all(|line| report.contains(line)),
        "{summary}{report}"
    );
}

#[test]
fn the_papers_experiments_get_its_figures_with_names_in_their_legends() {
    let records: Vec<Record> = [1, 32, 1024]
        .into_iter()
        .flat_map(|range| {
            [("memento", 0.0), ("memento", 1.0), ("oasis", 0.0), ("oasis", 1.0)].map(|own| (range, own))
        })
        .map(|(range, (filter, degree))| Record {
            experiment: Some("1-correlation".into()),
            range: Some(range),
            ..record(filter, degree, range - 1, 9.0)
        })
        .collect();
    let (name, svg) = &plots(&records, PlotFormat::Svg).unwrap()[0];
    let count = |words: &str| String::from_utf8_lossy(svg).matches(&format!(">{words}<")).count();
    assert_eq!(name, "fig8-correlation.svg");
    // Two rows of three panels, whose axes are labelled once in each row and column.
    let labels =
        ["Oasis+", "None seen", "Point queries", "Ranges of 1024", "False positive rate", "Query time (ns)"];
    assert_eq!((labels.map(count), count("Correlation degree")), ([1; 6], 3));
    let (name, pdf) = &plots(&records, PlotFormat::Pdf).unwrap()[0];
    let has = |words: &str| memchr::memmem::find(pdf, words.as_bytes()).is_some();
    assert!(
        name == "fig8-correlation.pdf"
            && pdf.starts_with(b"%PDF")
            && has("/FontFile2")
            && has("/MediaBox [0 0 506 ")
    );
}

#[test]
fn a_latex_table_is_cut_into_labelled_parts_that_keep_every_row() {
    let records: Vec<Record> = (0..120).map(|degree| record("memento", degree.into(), 9, 7777.0)).collect();
    let latex = text(&records, Format::Latex);
    let labels: std::collections::HashSet<_> =
        latex.lines().filter(|line| line.starts_with("\\label")).collect();
    assert_eq!(
        (latex.matches("\\begin{table*}").count(), labels.len(), latex.matches("& 7777 ").count()),
        (4, 4, 121)
    );
}

proptest! {
    #![proptest_config(seeded(150))]
    #[test]
    fn any_values_can_be_reported_and_judged(
        edits in prop::collection::vec((0..4usize, prop::sample::select(field_names().collect::<Vec<_>>()), prop::sample::select(&["0", "1", "-1.5", "1e308", "1e-300", "18446744073709551615", "\"\"", "\"keys\"", "null", "[0, 1]", "[[0, 18446744073709551615], [18446744073709551615, 30]]", "{\"ns_per_query\": [0, -1, 1e308]}"][..])), 0..40),
    ) {
        let mut records = [record("memento", 0.0, 0, 1.0), record("memento", 1.0, 9, 2.0), record("a", 0.0, 3, 4.0), record("a", 1.0, 5, 8.0)];
        let before = records.clone();
        for (index, field, value) in edits {
            let mut fields = records[index].fields();
            fields.insert(field.into(), serde_json::from_str(value).unwrap());
            records[index] = serde_json::from_value(fields.into()).unwrap_or(records[index].clone());
        }
        let comparisons = [Comparison::new(&before, &records, &Thresholds::default(), Rounds::Apart), Comparison::new(&records, &before, &Thresholds::default(), Rounds::Paired)];
        for (index, &format) in Format::value_variants().iter().enumerate() {
            prop_assert!(render(&records, Contents::Judged(&comparisons[index % 2]), format).is_ok());
        }
    }
}
