//! Sorting an experiment's records into the panels and the lines of one plot.

use super::figure::{LOWER_BOUND, Panel, Point, Row, Scale, Series, Spacing};
use super::labels::words;
use crate::record::{Latencies, Measure, Record, group_by};
use crate::report::columns::{SETTINGS, Setting};

/// More panels than this would not be a figure any more.
const MAX_PANELS: usize = 36;
/// Panels in a row, where no setting gives the columns.
const ACROSS: usize = 3;
const PERCENTILES: [f64; 14] =
    [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9995, 0.9999];

/// A setting along the horizontal axis: its field, its scale, and its value in a record.
pub type Across = (&'static str, Scale, fn(&Record) -> Option<f64>);

#[derive(Clone, Copy)]
pub enum Chart {
    Lines(&'static Measure, Across),
    /// A group of bars for each value of the setting of this field.
    Bars(&'static Measure, &'static str),
    /// Latency by percentile, of the queries at all values of the setting of this field.
    Latency(&'static str),
}

#[derive(Clone, Copy)]
pub struct Plot<'a> {
    pub shape: Chart,
    /// The settings that tell a filter's lines apart, and those that the measure does not depend on. All others
    /// that vary tell panels apart: the length of the ranges the columns, and the rest the rows.
    pub lines: &'a [&'a str],
    pub ignored: &'a [&'a str],
}

impl Chart {
    fn field(self) -> &'static str {
        match self {
            Self::Lines(_, (field, ..)) | Self::Bars(_, field) | Self::Latency(field) => field,
        }
    }

    fn scales(self) -> [Scale; 2] {
        let of = |label, spacing| Scale { label, spacing };
        match self {
            Self::Lines(measure, (_, x, _)) => [
                x,
                of(
                    measure.label,
                    if matches!(measure.unit, "%" | "bits/key") { Spacing::Linear } else { Spacing::Log },
                ),
            ],
            Self::Bars(measure, field) => [
                of(if field == "keys" { "Keys" } else { "" }, Spacing::Groups),
                of(measure.label, if measure.field == "fpr" { Spacing::Log } else { Spacing::Linear }),
            ],
            Self::Latency(_) => {
                [of("Percentile", Spacing::Nines), of("Latency, with the timer (ns)", Spacing::Log)]
            }
        }
    }

    fn has(self, record: &Record) -> bool {
        let [x, y] = self.scales();
        let fits = |scale: Scale, value: Option<f64>, may_be_zero: bool| {
            value.is_some_and(|value| {
                value.abs() < 1e30
                    && (scale.spacing != Spacing::Log || value > 1e-30 || may_be_zero && value == 0.0)
            })
        };
        match self {
            Self::Lines(measure, (.., across)) => {
                fits(x, across(record), false) && fits(y, (measure.get)(record), measure.field == "fpr")
            }
            Self::Bars(measure, _) => fits(y, (measure.get)(record), true),
            Self::Latency(_) => Latencies::of([record]).at(0.5).is_some(),
        }
    }

    fn group_of(self, record: &Record) -> String {
        let setting = SETTINGS.iter().find(|setting| setting.field == self.field());
        let text = |setting: &Setting| {
            if setting.field == "keys" { (setting.text)(record) } else { words(setting, record) }
        };
        setting.and_then(text).unwrap_or_default()
    }

    /// The points of one line, from records that this shape [has](Chart::has).
    fn points(self, records: &[&Record], groups: &[String]) -> Vec<Point> {
        let point = |x: Option<f64>, y: Option<f64>| Some(Point { x: x?, y: y?, tuning: 0.0 });
        let mut points: Vec<Point> = match self {
            Self::Lines(measure, ("keys", _, across)) if measure.field == "bits_per_key" => {
                // A growing filter is largest just after the step that begins a stage.
                let peaks = records.windows(2).filter_map(|pair| {
                    point(across(pair[0]), pair[1].peak_bits_per_key.filter(|peak| peak.abs() < 1e30))
                });
                let mut points: Vec<_> = records
                    .iter()
                    .filter_map(|record| point(across(record), record.bits_per_key))
                    .chain(peaks)
                    .collect();
                points.sort_by(|a, b| a.x.total_cmp(&b.x));
                return points;
            }
            Self::Lines(measure, (.., across)) => {
                records.iter().filter_map(|record| point(across(record), (measure.get)(record))).collect()
            }
            Self::Bars(measure, _) => {
                let bar = |record: &&Record| {
                    let place = groups.iter().position(|group| *group == self.group_of(record));
                    let tuning = record
                        .tuning_ns_per_key
                        .filter(|ns| measure.field == "build_ns_per_key" && (0.0..1e30).contains(ns));
                    Some(Point {
                        tuning: tuning.unwrap_or(0.0),
                        ..point(place.map(|place| place as f64), (measure.get)(record))?
                    })
                };
                records.iter().filter_map(bar).collect()
            }
            Self::Latency(_) => {
                let latencies = Latencies::of(records.iter().copied());
                PERCENTILES
                    .iter()
                    .filter_map(|&share| point(Some(share), latencies.at(share).map(|ns| ns.max(1) as f64)))
                    .collect()
            }
        };
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        points.dedup_by_key(|point| point.x);
        points
    }
}

impl Plot<'_> {
    /// No rows if no record has the measure, or if there would be too many panels.
    pub fn rows(&self, records: &[&Record], varying: &[&Setting]) -> Vec<Row> {
        let records: Vec<&Record> = records.iter().copied().filter(|record| self.shape.has(record)).collect();
        let is_split_by = |setting: &Setting| {
            let field = setting.field;
            field != self.shape.field()
                && !self.ignored.contains(&field)
                && (field != "keys" || keys_vary_alone(&records))
        };
        let title = |record: &Record, is_part: &dyn Fn(&str) -> bool| {
            let parts = varying.iter().filter(|setting| is_split_by(setting) && is_part(setting.field));
            parts.filter_map(|setting| words(setting, record)).collect::<Vec<_>>().join(", ")
        };
        // Each workload has at most one degree, unless that is what varies.
        let has_degrees =
            group_by(records.iter().filter_map(|record| record.correlation), |degree| degree.to_bits()).len()
                > 1;
        let is_of_rows = |field: &str| {
            field != "range" && !self.lines.contains(&field) && (has_degrees || field != "correlation")
        };
        let column_of = |record: &Record| title(record, &|field| field == "range");
        let variant_of = |record: &Record| title(record, &|field| self.lines.contains(&field));

        let columns: Vec<String> = group_by(records.iter(), |record| column_of(record))
            .into_iter()
            .map(|(title, _)| title)
            .collect();
        let row = |(title, records): (String, Vec<&Record>)| {
            let panel = |column: &String| {
                let own: Vec<&Record> =
                    records.iter().copied().filter(|record| column_of(record) == *column).collect();
                (!own.is_empty()).then(|| self.panel(column, &own, &variant_of))
            };
            Row { title, panels: columns.iter().map(panel).collect() }
        };
        let rows = group_by(records.iter().copied(), |record| title(record, &is_of_rows));
        if rows.len() * columns.len() > MAX_PANELS {
            return Vec::new();
        }
        let rows: Vec<Row> = rows.into_iter().map(row).collect();
        if columns.len() == 1 { wrapped(rows) } else { rows }
    }

    fn panel(&self, title: &str, records: &[&Record], variant_of: &dyn Fn(&Record) -> String) -> Panel {
        let [x, y] = self.shape.scales();
        let groups = group_by(records.iter().filter(|_| x.spacing == Spacing::Groups), |record| {
            self.shape.group_of(record)
        });
        let groups: Vec<String> = groups.into_iter().map(|(name, _)| name).collect();
        let line = |((filter, variant), records): ((String, String), Vec<&Record>)| Series {
            filter,
            variant,
            points: self.shape.points(&records, &groups),
        };
        let lines = group_by(records.iter().copied(), |record| (record.series(), variant_of(record)));
        let series = lines.into_iter().map(line).collect();
        let mut panel = Panel { title: title.into(), x, y, groups, series };
        if matches!(self.shape, Chart::Lines(measure, ("bits_per_key", ..)) if measure.field == "fpr") {
            panel.series.extend(lower_bound(&panel, records[0]));
        }
        panel
    }
}

/// Whether the number of keys is a setting of its own. More often it follows from the stage, or from the data set
/// and the workload.
pub fn keys_vary_alone(records: &[&Record]) -> bool {
    let others = |record: &&&Record| {
        let settings =
            SETTINGS.iter().filter(|setting| setting.field != "keys").map(|setting| (setting.text)(record));
        (record.series(), settings.collect::<Vec<_>>())
    };
    group_by(records, others).iter().any(|(_, same)| same.iter().any(|record| record.keys != same[0].keys))
}

/// Rows of one panel each, set side by side under their rows' titles.
fn wrapped(rows: Vec<Row>) -> Vec<Row> {
    let across = if rows.len() == 4 { 2 } else { ACROSS };
    let titled = |Row { title, panels }: Row| {
        panels.into_iter().flatten().map(move |panel| {
            let parts = [&title, &panel.title].into_iter().filter(|part| !part.is_empty());
            Some(Panel { title: parts.cloned().collect::<Vec<_>>().join(", "), ..panel })
        })
    };
    let mut panels = rows.into_iter().flat_map(titled).peekable();
    let next_row = || {
        panels
            .peek()
            .is_some()
            .then(|| Row { title: String::new(), panels: panels.by_ref().take(across).collect() })
    };
    std::iter::from_fn(next_row).collect()
}

/// The rate `L / 2^b` over the sizes of a panel's points, as far down as their rates go.
fn lower_bound(panel: &Panel, record: &Record) -> Option<Series> {
    let length = record.range.filter(|_| record.range_min.is_none())? as f64;
    let least = |value: fn(&Point) -> f64| {
        panel.points().filter(|point| point.y > 0.0).map(value).fold(f64::INFINITY, f64::min)
    };
    let first = least(|point| point.x).max(length.log2());
    let last = (-least(|point| -point.x)).min((4.0 * length / least(|point| point.y)).log2());
    let points = [first, last].map(|x| Point { x, y: length / x.exp2(), tuning: 0.0 }).into();
    (length > 0.0 && first < last).then(|| Series {
        filter: LOWER_BOUND.into(),
        variant: String::new(),
        points,
    })
}
