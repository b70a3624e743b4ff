//! Which figures an experiment gets: one for each measure, and the paper's own where it is one of the paper's.

use super::figure::{Figure, Row, Scale, Spacing};
use super::panels::{Across, Chart, Plot, keys_vary_alone};
use crate::record::{Clock, MEASURES, Measure, Record, Rule};
use crate::report::columns::Setting;

const fn linear(label: &'static str) -> Scale {
    Scale { label, spacing: Spacing::Linear }
}

const fn log(label: &'static str) -> Scale {
    Scale { label, spacing: Spacing::Log }
}

const STAGE: Across = ("stage", linear("Expansions"), |r| r.stage.map(f64::from));

/// In the order in which one is chosen for records that name no axis.
const AXES: [Across; 8] = [
    ("empty_percent", linear("Empty queries (%)"), |r| r.empty_percent),
    STAGE,
    ("correlation", linear("Correlation degree"), |r| r.correlation),
    ("bits_per_key", linear("Bits per key, as measured"), |r| r.bits_per_key),
    ("memento_bits", linear("Memento bits"), |r| r.memento_bits.map(f64::from)),
    ("threads", linear("Threads"), |r| r.threads.map(|threads| threads as f64)),
    ("range", log("Range length"), |r| r.range.map(|range| range as f64)),
    ("keys", log("Keys"), |r| r.keys.map(|keys| keys as f64)),
];

/// What sizes and the times of updates do not depend on.
const OF_QUERIES: [&str; 4] = ["workload", "correlation", "empty_percent", "stage"];

/// An experiment's records, the settings in which they differ, and the one along the horizontal axis.
struct Experiment<'a> {
    records: &'a [&'a Record],
    varying: &'a [&'a Setting],
    axis: Option<Across>,
}

pub fn figures(name: &str, records: &[&Record], varying: &[&Setting]) -> Vec<Figure> {
    let named = records.iter().find_map(|record| record.axis.as_deref());
    let is_axis = |field: &str| {
        named.map_or_else(
            || {
                varying.iter().any(|setting| setting.field == field)
                    && (field != "keys" || keys_vary_alone(records))
            },
            |named| named == field,
        )
    };
    let experiment =
        Experiment { records, varying, axis: AXES.into_iter().find(|(field, ..)| is_axis(field)) };
    let figure = |own_name: &str, caption: &str, rows| Figure {
        name: format!("{name}-{own_name}"),
        caption: caption.into(),
        rows,
    };
    let of_measures = MEASURES.iter().filter(|measure| experiment.is_plotted(measure));
    let of_measures =
        of_measures.map(|measure| figure(measure.field, measure.label, experiment.rows(measure, &[])));
    let across = experiment.axis.map_or("", |(field, ..)| field);
    let ignored: &[&str] = if across == "keys" { &["stage"] } else { &[] };
    let latency = Plot { shape: Chart::Latency(across), lines: &[], ignored }.rows(records, varying);
    let all = experiment.of_the_paper(name).into_iter().chain(of_measures);
    all.chain([figure("latency", "Latency by percentile", latency)])
        .filter(|figure| !figure.rows.is_empty())
        .collect()
}

impl Experiment<'_> {
    fn any(&self, has: fn(&Record) -> bool) -> bool {
        self.records.iter().any(|record| has(record))
    }

    fn is_plotted(&self, measure: &Measure) -> bool {
        let is_tree = self.any(|record| record.engine.is_some());
        // Bars need rivals to be worth a figure.
        let has_rivals = self.records.iter().any(|record| record.series() != self.records[0].series());
        let is_telling = match (measure.field, measure.rule) {
            ("bits_per_key", _) => !is_tree && self.any(|record| record.stage.is_some()),
            ("fpr", _) => !is_tree && !self.any(|record| record.mixed_ns_per_op.is_some()),
            ("build_ns_per_key", _) => !self.any(|record| record.stage.is_some()),
            // It stands on the bars of the builds.
            ("tuning_ns_per_key", _) => false,
            (_, rule) => matches!(rule, Rule::Timed(Clock::Mean | Clock::Ratio | Clock::Excess)),
        };
        is_telling && (self.axis.is_some() || has_rivals)
    }

    /// The plot of a measure, in which `lines` tell each filter's lines apart.
    fn rows(&self, measure: &'static Measure, lines: &[&str]) -> Vec<Row> {
        let is_of_queries = measure.field.ends_with("query") || matches!(measure.field, "fpr" | "speedup");
        let shape = match self.axis {
            Some(("empty_percent", ..)) if !is_of_queries => Chart::Lines(measure, STAGE),
            Some((field @ ("keys" | "correlation"), ..)) if measure.field == "build_ns_per_key" => {
                Chart::Bars(measure, if field == "keys" { field } else { "dataset" })
            }
            Some(axis) => Chart::Lines(measure, axis),
            None => Chart::Bars(measure, "dataset"),
        };
        let ignored: &[&str] = match self.axis {
            _ if !is_of_queries => &OF_QUERIES,
            Some(("keys", ..)) => &["stage"],
            _ => &[],
        };
        let lines =
            if lines.is_empty() && self.any(|record| record.engine.is_some()) { &["stage"] } else { lines };
        Plot { shape, lines, ignored }.rows(self.records, self.varying)
    }

    /// The figure of Eslami and Dayan's paper that shows the experiment of this name, under its number there.
    fn of_the_paper(&self, name: &str) -> Option<Figure> {
        let rows = |field: &str, lines: &[&str]| {
            Measure::named(field).map_or(Vec::new(), |measure| self.rows(measure, lines))
        };
        let rate_over_time =
            |lines: &[&str]| rows("fpr", lines).into_iter().chain(rows("ns_per_query", lines)).collect();
        let (number, rows) = match name {
            "1-correlation" => (8, rate_over_time(&[])),
            "2-memory" => (9, rows("fpr", &[])),
            "3-non-empty" => (10, rows("ns_per_query", &[])),
            "4-construction" => (11, rows("build_ns_per_key", &[])),
            "5-memento-size" => (12, rate_over_time(&["dataset", "workload"])),
            "6-expansion" => (13, beside(rows("fpr", &["workload"]), self.inserts()?)),
            "7-btree" => (
                14,
                beside(
                    titled(rows("insert_overhead_percent", &[]), "Inserts"),
                    titled(rows("speedup", &[]), "Range queries"),
                ),
            ),
            _ => return None,
        };
        Some(Figure {
            name: format!("fig{number}{}", name.trim_start_matches(char::is_numeric)),
            caption: format!("The paper's Figure {number}"),
            rows,
        })
    }

    /// The time of inserts, which the paper shows for the filters of the shortest ranges.
    fn inserts(&self) -> Option<Vec<Row>> {
        let shortest = self.records.iter().filter_map(|record| record.range).min();
        let records: Vec<&Record> =
            self.records.iter().copied().filter(|record| record.range == shortest).collect();
        let varying: Vec<&Setting> =
            self.varying.iter().copied().filter(|setting| setting.field != "range").collect();
        Some(titled(
            Experiment { records: &records, varying: &varying, ..*self }
                .rows(Measure::named("ns_per_insert")?, &[]),
            "Inserts",
        ))
    }
}

/// The rows, with a title before that of each panel.
fn titled(mut rows: Vec<Row>, title: &str) -> Vec<Row> {
    for panel in rows.iter_mut().flat_map(|row| row.panels.iter_mut().flatten()) {
        panel.title = if panel.title.is_empty() { title.into() } else { format!("{title}: {}", panel.title) };
    }
    rows
}

/// Two plots side by side, or one over the other where their rows do not match.
fn beside(mut left: Vec<Row>, right: Vec<Row>) -> Vec<Row> {
    match left.len() == right.len() {
        true => left.iter_mut().zip(right).for_each(|(left, right)| left.panels.extend(right.panels)),
        false => left.extend(right),
    }
    left
}
