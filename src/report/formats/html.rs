//! One self-contained page, with the plots inline and no script.

use super::terminal::plain;
use crate::report::Grid;
use crate::report::plots::{layout, svg};
use crate::report::section::Section;

/// Longer tables start folded, if there are plots to look at instead.
const UNFOLDED_ROWS: usize = 12;

pub fn escape(text: &str) -> String {
    plain(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn table(table: &Grid, folded: bool) -> String {
    let row = |tag: &str, cells: Vec<&String>| {
        let cell = |(text, &(_, numeric)): (&String, &(String, bool))| {
            format!("<{tag}{}>{}</{tag}>", if numeric { " class=\"n\"" } else { "" }, escape(text))
        };
        format!("<tr>{}</tr>\n", cells.into_iter().zip(&table.columns).map(cell).collect::<String>())
    };
    let headings = row("th", table.columns.iter().map(|(heading, _)| heading).collect());
    let rows: String = table.rows.iter().map(|cells| row("td", cells.iter().collect())).collect();
    format!(
        "<details{}><summary>{}</summary><div class=\"scroll\"><table>\n<thead>{headings}</thead><tbody>\n{rows}</tbody></table></div></details>\n",
        if folded { "" } else { " open" },
        escape(&table.caption)
    )
}

fn section(index: usize, section: &Section) -> String {
    let mut html = format!("<section id=\"s{index}\"><h2>{}</h2>\n", escape(&section.title));
    html += &format!("<p class=\"settings\">{}</p>\n<div class=\"figures\">\n", escape(&section.settings));
    for figure in &section.figures {
        html += &format!(
            "<figure><figcaption>{}</figcaption>\n{}</figure>\n",
            escape(&figure.caption),
            svg::document(&layout::draw(figure, None))
        );
    }
    html += "</div>\n";
    html.extend(
        section
            .tables
            .iter()
            .map(|each| table(each, each.rows.len() > UNFOLDED_ROWS && !section.figures.is_empty())),
    );
    html.extend(section.notes.iter().map(|note| format!("<p class=\"note\">{}</p>\n", escape(note))));
    html + "</section>\n"
}

pub fn render(sections: &[Section], machines: &[String]) -> String {
    let mut page = include_str!("head.html").to_owned();
    page.extend(
        machines.iter().map(|machine| format!("<p class=\"settings\">Machine: {}</p>\n", escape(machine))),
    );
    page += "<nav>\n";
    page.extend(
        sections
            .iter()
            .enumerate()
            .map(|(index, section)| format!("<a href=\"#s{index}\">{}</a>\n", escape(&section.title))),
    );
    page += "</nav>\n";
    for (index, each) in sections.iter().enumerate() {
        page += &section(index, each);
    }
    page + "</main>\n</body>\n</html>\n"
}
