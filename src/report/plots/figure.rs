//! What a figure shows, apart from how it is drawn.

/// The name of the line below which no robust range filter can be.
pub const LOWER_BOUND: &str = "L / 2^b";

/// A grid of panels. Those that have the same scale share its axis.
pub struct Figure {
    /// Of its file, without the suffix.
    pub name: String,
    pub caption: String,
    pub rows: Vec<Row>,
}

pub struct Row {
    pub title: String,
    pub panels: Vec<Option<Panel>>,
}

pub struct Panel {
    pub title: String,
    pub x: Scale,
    pub y: Scale,
    /// The names of the groups of bars, which each point's `x` numbers. Without them the panel has lines.
    pub groups: Vec<String>,
    pub series: Vec<Series>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Scale {
    pub label: &'static str,
    pub spacing: Spacing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spacing {
    Linear,
    /// Zero has a place of its own, below all other values.
    Log,
    /// Of shares below one, with equal room for each further nine.
    Nines,
    Groups,
}

pub struct Series {
    /// As tables name it.
    pub filter: String,
    /// What tells the lines of one filter apart, in words.
    pub variant: String,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    /// The time of tuning, which stands on the bar of a build.
    pub tuning: f64,
}

impl Figure {
    pub fn panels(&self) -> impl Iterator<Item = &Panel> {
        self.rows.iter().flat_map(|row| row.panels.iter().flatten())
    }
}

impl Panel {
    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.series.iter().flat_map(|series| &series.points)
    }
}
