//! Which plots an experiment gets, and their points.

use crate::record::Record;
use crate::report::columns::{SETTINGS, Setting};
use crate::report::group_by;

/// More panels than this would not be a figure any more.
const MAX_PANELS: usize = 36;

/// The name of the line below which no robust range filter can be.
pub const LOWER_BOUND: &str = "L / 2^b";

/// One measure, in a panel for each combination of the other settings.
pub struct Figure {
    pub field: &'static str,
    pub y: Scale,
    pub x: Scale,
    pub panels: Vec<Panel>,
}

#[derive(Clone, Copy)]
pub struct Scale {
    pub label: &'static str,
    pub log: bool,
}

pub struct Panel {
    pub title: String,
    pub series: Vec<(String, Vec<Point>)>,
}

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    /// No false positive was seen, and `y` is the upper end of the rate's interval.
    pub is_upper_bound: bool,
}

/// A field, its axis, and its value in a record.
type Quantity = (&'static str, Scale, fn(&Record) -> Option<f64>);

const fn linear(label: &'static str) -> Scale {
    Scale { label, log: false }
}

const fn log(label: &'static str) -> Scale {
    Scale { label, log: true }
}

/// In the order in which one is chosen for records that name no axis.
const AXES: [Quantity; 8] = [
    ("empty_percent", linear("Empty queries (%)"), |r| r.empty_percent),
    ("stage", linear("Doublings of the keys"), |r| r.stage.map(f64::from)),
    ("correlation", linear("Correlation degree"), |r| r.correlation),
    ("bits_per_key", linear("Measured bits per key"), |r| r.bits_per_key),
    ("memento_bits", linear("Memento bits"), |r| r.memento_bits.map(f64::from)),
    ("threads", linear("Threads"), |r| r.threads.map(|threads| threads as f64)),
    ("range", log("Range length"), |r| r.range.map(|range| range as f64)),
    ("keys", log("Keys"), |r| r.keys.map(|keys| keys as f64)),
];

const MEASURES: [Quantity; 8] = [
    ("speedup", log("Speed-up over the tree alone"), |r| r.speedup),
    ("insert_overhead_percent", linear("Insert overhead (%)"), |r| r.insert_overhead_percent),
    ("fpr", log("False positive rate"), |r| {
        r.fpr.filter(|_| r.engine.is_none() && r.mixed_ns_per_op.is_none())
    }),
    ("ns_per_query", log("Query time (ns)"), |r| r.ns_per_query.filter(|_| r.engine.is_none())),
    ("ns_per_insert", log("Insert time (ns)"), |r| {
        r.ns_per_insert.filter(|_| r.engine.is_none() && r.stage.is_some())
    }),
    ("batch_ns_per_insert", log("Batched insert time (ns)"), |r| {
        r.batch_ns_per_insert.filter(|_| r.stage.is_none())
    }),
    ("build_ns_per_key", log("Build time per key (ns)"), |r| {
        r.build_ns_per_key.filter(|_| r.workload.is_none() || r.mixed_ns_per_op.is_some())
    }),
    ("bits_per_key", linear("Measured bits per key"), |r| {
        r.bits_per_key.filter(|_| r.engine.is_none() && r.stage.is_some())
    }),
];

pub fn figures(records: &[&Record], varying: &[&Setting]) -> Vec<Figure> {
    let named = records.iter().find_map(|record| record.axis.as_deref());
    let is_axis = |field: &str| {
        named.map_or_else(|| varying.iter().any(|setting| setting.field == field), |named| named == field)
    };
    let Some(&axis) = AXES.iter().find(|(field, ..)| is_axis(field)) else {
        return Vec::new();
    };
    MEASURES.into_iter().filter_map(|measure| figure(records, varying, axis, measure)).collect()
}

fn figure(
    records: &[&Record],
    varying: &[&Setting],
    mut axis: Quantity,
    (field, y, value): Quantity,
) -> Option<Figure> {
    let mut folded = vec![axis.0];
    if field == "insert_overhead_percent" {
        axis = AXES[1];
        folded.push("stage");
    }
    if axis.0 == "keys" {
        folded.push("stage");
    }
    // These depend on the stage alone, not on the queries asked at it.
    if matches!(field, "ns_per_insert" | "bits_per_key") {
        folded.extend(["workload", "correlation"]);
    }
    let point = |record: &Record| {
        let is_upper_bound = field == "fpr" && value(record)? == 0.0;
        let point = Point {
            x: axis.2(record)?,
            y: if is_upper_bound { record.fpr_high? } else { value(record)? },
            is_upper_bound,
        };
        let fits = |scale: Scale, value: f64| value.abs() < 1e30 && (!scale.log || value > 1e-30);
        (fits(axis.1, point.x) && fits(y, point.y)).then_some(point)
    };
    let points: Vec<_> = records.iter().filter_map(|&record| Some((record, point(record)?))).collect();

    // The key count follows from the stage, or from the data set and workload, more often than not.
    let title_by = |record: &Record, with_keys: bool| {
        let splits =
            |setting: &&&Setting| !folded.contains(&setting.field) && (with_keys || setting.field != "keys");
        let part = |setting: &&Setting| {
            let text = (setting.text)(record)?;
            Some(match setting.field {
                "engine" | "workload" => text,
                "dataset" => format!("{text} keys"),
                _ => format!("{} {text}", setting.heading),
            })
        };
        varying.iter().filter(splits).filter_map(part).collect::<Vec<_>>().join(", ")
    };
    let identity = |record: &Record| {
        SETTINGS
            .iter()
            .filter(|setting| setting.field != "keys")
            .map(|setting| (setting.text)(record))
            .collect::<Vec<_>>()
    };
    let by_others = group_by(&points, |(record, _)| identity(record));
    let with_keys =
        by_others.iter().any(|(_, same)| same.iter().any(|(record, _)| record.keys != same[0].0.keys));

    let panel = |(title, points): (String, Vec<(&Record, Point)>)| {
        let line = |(name, mut points): (String, Vec<(&Record, Point)>)| {
            points.sort_by(|a, b| a.1.x.total_cmp(&b.1.x));
            (
                name,
                if (field, axis.0) == ("bits_per_key", "keys") {
                    with_peaks(&points)
                } else {
                    points.iter().map(|&(_, point)| point).collect()
                },
            )
        };
        let bound = lower_bound(&points).filter(|_| (field, axis.0) == ("fpr", "bits_per_key"));
        Panel {
            title,
            series: group_by(points, |(record, _)| record.series())
                .into_iter()
                .map(line)
                .chain(bound)
                .collect(),
        }
    };
    let panels: Vec<_> =
        group_by(points, |(record, _)| title_by(record, with_keys)).into_iter().map(panel).collect();
    (1..=MAX_PANELS).contains(&panels.len()).then_some(Figure { field, y, x: axis.1, panels })
}

/// A growing filter's size at the end of each stage, and just after the step that began it.
fn with_peaks(points: &[(&Record, Point)]) -> Vec<Point> {
    let mut line = Vec::<Point>::new();
    for &(record, point) in points {
        let peak = record.peak_bits_per_key.filter(|&peak| peak > point.y && peak < 1e30);
        let before = line.last().filter(|before| before.x < point.x);
        line.extend(before.zip(peak).map(|(&before, y)| Point { y, ..before }).into_iter().chain([point]));
    }
    line
}

/// The rate `L / 2^b` over the sizes of a panel's points, as far down as their rates go.
fn lower_bound(points: &[(&Record, Point)]) -> Option<(String, Vec<Point>)> {
    let length = points[0].0.range.filter(|_| points[0].0.range_min.is_none())? as f64;
    let least =
        |value: fn(&Point) -> f64| points.iter().map(|(_, point)| value(point)).fold(f64::INFINITY, f64::min);
    let first = least(|point| point.x).max(length.log2());
    let last = (-least(|point| -point.x)).min((4.0 * length / least(|point| point.y)).log2());
    let point = |x: f64| Point { x, y: length / x.exp2(), is_upper_bound: false };
    (length > 0.0 && first < last).then(|| (LOWER_BOUND.into(), vec![point(first), point(last)]))
}
