//! GitHub-flavoured Markdown.

use super::terminal::plain;
use crate::report::Grid;
use crate::report::section::Section;

fn escape(text: &str) -> String {
    let escaped = |c: char| match c {
        '<' => "&lt;".into(),
        '>' => "&gt;".into(),
        '&' => "&amp;".into(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '#' | '~' | '$' | '@' => format!("\\{c}"),
        _ => c.to_string(),
    };
    plain(text).chars().map(escaped).collect()
}

fn table(table: &Grid) -> String {
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let headings = line(table.columns.iter().map(|(heading, _)| escape(heading)).collect());
    let rule =
        line(table.columns.iter().map(|&(_, numeric)| if numeric { "--:" } else { ":--" }.into()).collect());
    let rows: String =
        table.rows.iter().map(|row| line(row.iter().map(|cell| escape(cell)).collect())).collect();
    format!("{}:\n\n{headings}{rule}{rows}\n", escape(&table.caption))
}

pub fn render(sections: &[Section], machines: &[String]) -> String {
    let mut page = String::new();
    for section in sections {
        page += &format!("## {}\n\n{}\n\n", escape(&section.title), escape(&section.settings));
        page.extend(section.tables.iter().map(table));
        page.extend(section.notes.iter().map(|note| format!("Note: {}\n\n", escape(note))));
    }
    page.extend(machines.iter().map(|machine| format!("Machine: {}\n", escape(machine))));
    page
}
