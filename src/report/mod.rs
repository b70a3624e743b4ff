//! Records to tables, plots and regression verdicts.

mod columns;
pub mod formats;
pub mod gate;
pub mod number;
mod overview;
mod plots;
mod section;
#[cfg(test)]
mod tests;

use anyhow::Result;

pub use self::formats::terminal::{card, plain};
use self::formats::{html, latex, markdown, pdf, spreadsheet, terminal, trackers};
use self::gate::Comparison;
pub use self::overview::brief;
use crate::record::{Record, with_seeds_pooled};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For a terminal
    Table,
    Markdown,
    /// A row per record, with every field
    Csv,
    /// An array of the records
    Json,
    /// Tables for the booktabs package
    Latex,
    /// One self-contained page with plots
    Html,
    /// One document with the plots and the tables
    Pdf,
    /// For github-action-benchmark, as customSmallerIsBetter
    Github,
    /// Bencher Metric Format
    Bencher,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum PlotFormat {
    Svg,
    /// At the width of a paper's column or page, with its font embedded
    Pdf,
}

/// Rows of plain text, which each format escapes in its own way.
pub struct Grid {
    caption: String,
    /// Each column's heading, and whether it holds numbers.
    columns: Vec<(String, bool)>,
    rows: Vec<Vec<String>>,
}

impl Grid {
    /// A table of just those columns in which some row has a cell.
    fn of_filled_columns(caption: &str, columns: &[(&str, bool)], rows: Vec<Vec<Option<String>>>) -> Self {
        let filled: Vec<usize> =
            (0..columns.len()).filter(|&index| rows.iter().any(|row| row[index].is_some())).collect();
        Self {
            caption: caption.into(),
            columns: filled.iter().map(|&index| (columns[index].0.into(), columns[index].1)).collect(),
            rows: rows
                .iter()
                .map(|row| filled.iter().map(|&index| row[index].clone().unwrap_or_default()).collect())
                .collect(),
        }
    }
}

/// What the formats that are for reading show. The others have the records alone.
#[derive(Clone, Copy)]
pub enum Contents<'a> {
    Records,
    /// A comparison, and then the records.
    Judged(&'a Comparison),
    Verdict(&'a Comparison),
}

pub fn render(records: &[Record], contents: Contents, format: Format) -> Result<Vec<u8>> {
    let sections = || match contents {
        Contents::Records => section::sections(records),
        Contents::Judged(comparison) => {
            [comparison.section()].into_iter().chain(section::sections(records)).collect()
        }
        Contents::Verdict(comparison) => vec![comparison.section()],
    };
    let text = match format {
        Format::Table => terminal::render(&sections()),
        Format::Markdown => markdown::render(&sections(), &section::machines(records)),
        Format::Latex => latex::render(&sections()),
        Format::Html => html::render(&sections(), &section::machines(records)),
        Format::Pdf => return pdf::render(&sections(), &section::machines(records)),
        Format::Csv => spreadsheet::render(records)?,
        Format::Json => serde_json::to_string_pretty(records)? + "\n",
        Format::Github => trackers::github(&with_seeds_pooled(records))?,
        Format::Bencher => trackers::bencher(&with_seeds_pooled(records))?,
    };
    Ok(text.into())
}

/// The tables of some records, for a terminal.
pub fn tables(records: &[Record]) -> String {
    terminal::render(&section::sections(records))
}

/// Each figure as a file's name and contents.
pub fn plots(records: &[Record], format: PlotFormat) -> Result<Vec<(String, Vec<u8>)>> {
    let mut plots: Vec<(String, Vec<u8>)> = Vec::new();
    for figure in section::sections(records).iter().flat_map(|section| &section.figures) {
        let (stem, scene) = (slug(&figure.name), plots::layout::draw(figure, None));
        let (suffix, contents) = match format {
            PlotFormat::Svg => ("svg", plots::svg::document(&scene).into()),
            PlotFormat::Pdf => ("pdf", plots::pdf::document(&[scene])?),
        };
        let is_taken = plots.iter().any(|(name, _)| *name == format!("{stem}.{suffix}"));
        let name =
            if is_taken { format!("{stem}-{}.{suffix}", plots.len()) } else { format!("{stem}.{suffix}") };
        plots.push((name, contents));
    }
    Ok(plots)
}

/// A name that is safe for a file or a label.
fn slug(name: &str) -> String {
    name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '-' }).take(100).collect()
}
