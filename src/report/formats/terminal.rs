//! Tables for a terminal.

use unicode_width::UnicodeWidthStr;

use crate::record::Record;
use crate::report::Grid;
use crate::report::number::{grouped, rate, short};
use crate::report::section::Section;

/// Text without the control characters that would move a cursor or break a row.
pub fn plain(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

pub(in crate::report) fn draw(table: &Grid) -> String {
    let headings = table.columns.iter().map(|(heading, _)| heading.clone()).collect();
    let cells = table.rows.iter().map(|row| row.iter().map(|cell| plain(cell)).collect());
    let rows: Vec<Vec<String>> = [headings].into_iter().chain(cells).collect();
    let width_of =
        |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max();
    let widths: Vec<usize> = (0..table.columns.len()).map(|column| width_of(column).unwrap_or(0)).collect();
    let line = |row: &Vec<String>| {
        let padded = row.iter().zip(&widths).zip(&table.columns).map(|((cell, width), (_, is_numeric))| {
            let padding = " ".repeat(width - cell.width());
            if *is_numeric { format!(" {padding}{cell} ") } else { format!(" {cell}{padding} ") }
        });
        padded.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn render(sections: &[Section]) -> String {
    let section = |section: &Section| {
        let tables = section.tables.iter().map(|table| format!("\n{}:\n{}\n", table.caption, draw(table)));
        let notes = section.notes.iter().map(|note| format!("Note: {}\n", plain(note)));
        format!("== {} ==\n{}\n", plain(&section.title), plain(&section.settings))
            + &tables.chain(notes).collect::<String>()
    };
    sections.iter().map(section).collect::<Vec<_>>().join("\n")
}

/// One record, a field to a line.
pub fn card(record: &Record) -> String {
    const HIDDEN: [&str; 13] = [
        "schema",
        "experiment",
        "version",
        "date",
        "cpu",
        "cores",
        "flags",
        "reference_ns",
        "time_spread",
        "samples",
        "latency_histogram",
        "empty_queries",
        "independent_queries",
    ];
    let line = |(name, value): (String, serde_json::Value)| {
        let text = match (value.as_str(), value.as_u64(), value.as_f64()) {
            (Some(text), ..) => plain(text),
            (_, Some(whole), _) if name != "seed" => grouped(whole),
            (_, _, Some(0.0)) if name == "fpr" => "none seen".into(),
            (_, None, Some(real)) if name.starts_with("fpr") => rate(real),
            (_, None, Some(real)) if name.ends_with("bits_per_key") || name == "load_factor" => {
                format!("{real:.3}")
            }
            (_, None, Some(real)) => short(real),
            _ => value.to_string(),
        };
        format!("{:<21}{text}\n", name.replace('_', " "))
    };
    record.fields().into_iter().filter(|(name, _)| !HIDDEN.contains(&name.as_str())).map(line).collect()
}
