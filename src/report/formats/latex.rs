//! LaTeX tables, to be included in a document.

use super::terminal::plain;
use crate::report::Grid;
use crate::report::section::Section;

fn escape(text: &str) -> String {
    let escaped = |c: char| match c {
        '\\' => r"\textbackslash{}".into(),
        '~' => r"\textasciitilde{}".into(),
        '^' => r"\textasciicircum{}".into(),
        '<' => r"\textless{}".into(),
        '>' => r"\textgreater{}".into(),
        '|' => r"\textbar{}".into(),
        '×' => r"$\times$".into(),
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
        // At the start of a row these would be arguments of the `\\` before it.
        '[' | '*' => format!("{{{c}}}"),
        _ => c.to_string(),
    };
    plain(text).chars().map(escaped).collect()
}

fn table(section: &Section, table: &Grid) -> String {
    let line = |cells: Vec<String>| cells.join(" & ") + " \\\\\n";
    let alignment: String =
        table.columns.iter().map(|&(_, numeric)| if numeric { 'r' } else { 'l' }).collect();
    let caption = escape(&format!("{} ({}). {}.", section.title, section.settings, table.caption));
    let headings = line(table.columns.iter().map(|(heading, _)| escape(heading)).collect());
    let rows: String =
        table.rows.iter().map(|row| line(row.iter().map(|cell| escape(cell)).collect())).collect();
    format!(
        "\n\\begin{{longtable}}{{{alignment}}}\n\\caption{{{caption}}} \\\\\n\\toprule\n{headings}\\midrule\n\\endhead\n\
         {rows}\\bottomrule\n\\end{{longtable}}\n"
    )
}

pub fn render(sections: &[Section]) -> String {
    let mut document = String::from("% Needs \\usepackage{booktabs,longtable}.\n");
    for section in sections {
        document.extend(section.tables.iter().map(|each| table(section, each)));
        document.extend(section.notes.iter().map(|note| format!("\n\\noindent Note: {}\n", escape(note))));
    }
    document
}
