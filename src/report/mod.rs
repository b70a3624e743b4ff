//! Records to tables, plots and regression verdicts.

mod brief;
mod columns;
pub mod formats;
pub mod number;
pub mod plots;
pub mod regression;
mod section;
#[cfg(test)]
mod tests;

use anyhow::Result;

pub use self::brief::brief;
pub use self::formats::terminal::{card, plain};
use self::formats::{html, latex, markdown, spreadsheet, terminal, trackers};
use self::regression::Comparison;
use self::section::Section;
use crate::record::Record;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For a terminal
    Table,
    Markdown,
    /// A row per record, with every field
    Csv,
    /// An array of the records
    Json,
    /// Tables for the booktabs and longtable packages
    Latex,
    /// One self-contained page with plots
    Html,
    /// For github-action-benchmark, as customSmallerIsBetter
    Github,
    /// Bencher Metric Format
    Bencher,
}

/// Rows of plain text, which each format escapes in its own way.
pub struct Grid {
    caption: String,
    /// Each column's heading, and whether it holds numbers.
    columns: Vec<(String, bool)>,
    rows: Vec<Vec<String>>,
}

/// The formats that are for reading show `comparison` too.
pub fn render(records: &[Record], comparison: Option<&Comparison>, format: Format) -> Result<String> {
    let sections = || {
        comparison
            .map(Comparison::section)
            .into_iter()
            .chain(section::sections(records))
            .collect::<Vec<Section>>()
    };
    Ok(match format {
        Format::Table => terminal::render(&sections()),
        Format::Markdown => markdown::render(&sections(), &section::machines(records)),
        Format::Latex => latex::render(&sections()),
        Format::Html => html::render(&sections(), &section::machines(records))?,
        Format::Csv => spreadsheet::render(records)?,
        Format::Json => serde_json::to_string_pretty(records)? + "\n",
        Format::Github => trackers::github(records)?,
        Format::Bencher => trackers::bencher(records)?,
    })
}

/// Each figure as a file name and an SVG document.
pub fn plots(records: &[Record]) -> Result<Vec<(String, String)>> {
    let mut plots: Vec<(String, String)> = Vec::new();
    for section in section::sections(records) {
        for figure in &section.figures {
            let safe = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
            let stem: String =
                format!("{}-{}", section.name, figure.field).chars().map(safe).take(100).collect();
            let is_taken = plots.iter().any(|(name, _)| *name == format!("{stem}.svg"));
            let name = if is_taken { format!("{stem}-{}.svg", plots.len()) } else { format!("{stem}.svg") };
            plots.push((name, plots::svg::svg(figure)?));
        }
    }
    Ok(plots)
}

/// Groups in the order in which their keys first appear.
fn group_by<T, K: Eq + std::hash::Hash + Clone>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<(K, Vec<T>)> {
    let (mut groups, mut places) = (Vec::<(K, Vec<T>)>::new(), std::collections::HashMap::new());
    for item in items {
        let place = *places.entry(key(&item)).or_insert_with_key(|key| {
            groups.push((key.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}
