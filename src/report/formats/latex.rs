//! LaTeX tables, to be included in a document of one column or two.
//!
//! A float cannot break, so a table is cut into parts that each fit a page of the `article` class. Each part
//! repeats the columns that name the rows.

use super::terminal::plain;
use crate::report::section::Section;
use crate::report::{Grid, slug};

/// In points: the width that a table may take, the most for a column of words, and the space between two columns.
const PAGE_WIDTH: f64 = 440.0;
const WIDEST_COLUMN: f64 = 130.0;
const GAP: f64 = 6.0;
const PAGE_LINES: usize = 48;
/// LaTeX keeps only so many floats waiting, so the page is cleared after this many.
const WAITING_FLOATS: usize = 12;
/// The room for a word in a caption or a note, whose letters are larger and whose column may be half a page.
const PARAGRAPH_ROOM: f64 = 150.0;

fn escaped(c: char) -> String {
    match c {
        '\\' => r"\textbackslash{}".into(),
        '~' => r"\textasciitilde{}".into(),
        '^' => r"\textasciicircum{}".into(),
        '<' => r"\textless{}".into(),
        '>' => r"\textgreater{}".into(),
        '|' => r"\textbar{}".into(),
        '×' => r"$\times$".into(),
        '±' => r"$\pm$".into(),
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
        // At the start of a row these would be arguments of the line break before it.
        '[' | '*' => format!("{{{c}}}"),
        // pdflatex stops at a letter that its default fonts lack.
        'Ð' | 'Þ' | 'ð' | 'þ' => "?".into(),
        ' '..='~' | 'À'..='ÿ' => c.to_string(),
        _ => "?".into(),
    }
}

fn escape(text: &str) -> String {
    plain(text).chars().map(escaped).collect()
}

/// The same for a paragraph, in which a word that is wider than `room` may break anywhere.
fn breakable(text: &str, room: f64) -> String {
    let word = |word: &str| {
        word.chars().map(escaped).collect::<Vec<_>>().join(if width(word) > room {
            r"\allowbreak{}"
        } else {
            ""
        })
    };
    plain(text).split(' ').map(word).collect::<Vec<_>>().join(" ")
}

/// No less than the points that a text takes in Computer Modern of seven points.
fn width(text: &str) -> f64 {
    let of = |c: char| match c {
        ' ' | '.' | ',' | ':' | 'i' | 'l' => 2.7,
        '(' | ')' | '-' | 'f' | 'j' | 'r' | 's' | 't' => 3.3,
        '0'..='9' | 'a' | 'c' | 'e' | 'g' | 'o' | '/' => 4.0,
        'm' | 'w' | '+' | '=' | '<' | '>' | '×' | '±' | '%' => 6.7,
        'a'..='z' | '_' => 4.5,
        _ => 8.2,
    };
    text.chars().map(of).sum()
}

struct Column {
    index: usize,
    width: f64,
    is_numeric: bool,
    /// It is a paragraph, as some cell is wider.
    is_wrapped: bool,
}

fn columns(table: &Grid) -> Vec<Column> {
    let names = table.columns.iter().take_while(|(_, is_numeric)| !is_numeric).count();
    let column = |(index, (heading, is_numeric)): (usize, &(String, bool))| {
        let texts = table.rows.iter().map(|row| &*row[index]).chain(heading.split(' '));
        let widest = texts.map(width).fold(0.0, f64::max);
        Column {
            index,
            width: widest.min(WIDEST_COLUMN),
            is_numeric: *is_numeric,
            is_wrapped: widest > WIDEST_COLUMN,
        }
    };
    let mut columns: Vec<Column> = table.columns.iter().enumerate().map(column).collect();
    // The names leave room for the widest other column.
    let room = PAGE_WIDTH - WIDEST_COLUMN - GAP * (names + 1) as f64;
    while columns[..names].iter().map(|column| column.width).sum::<f64>() > room {
        let widest = columns[..names]
            .iter_mut()
            .max_by(|a, b| a.width.total_cmp(&b.width))
            .expect("they have a width");
        (widest.width, widest.is_wrapped) = (0.9 * widest.width, true);
    }
    columns
}

/// The columns of each part.
fn side_by_side(columns: &[Column]) -> Vec<Vec<&Column>> {
    let (names, others) = columns.split_at(columns.iter().take_while(|column| !column.is_numeric).count());
    let mut parts = vec![Vec::from_iter(names)];
    for column in others {
        let taken: f64 = parts[parts.len() - 1].iter().map(|column| column.width + GAP).sum();
        if taken + column.width > PAGE_WIDTH {
            parts.push(names.iter().collect());
        }
        parts.last_mut().expect("there is one").push(column);
    }
    parts
}

/// The rows of each part.
fn one_below_another<'a>(rows: &'a [Vec<String>], columns: &[&Column]) -> Vec<&'a [Vec<String>]> {
    let lines = |row: &Vec<String>| {
        let of = |column: &&Column| {
            if column.is_wrapped { (1.3 * width(&row[column.index]) / column.width) as usize + 1 } else { 1 }
        };
        columns.iter().map(of).max().unwrap_or(1)
    };
    let (mut parts, mut start, mut taken) = (Vec::new(), 0, 0);
    for (index, row) in rows.iter().enumerate() {
        if taken + lines(row) > PAGE_LINES && index > start {
            parts.push(&rows[start..index]);
            (start, taken) = (index, 0);
        }
        taken += lines(row);
    }
    parts.into_iter().chain([&rows[start..]]).collect()
}

fn tabular(table: &Grid, columns: &[&Column], rows: &[Vec<String>]) -> String {
    let kind = |column: &&Column| match (column.is_wrapped, column.is_numeric) {
        (true, _) => format!("p{{{:.0}pt}}", column.width.floor()),
        (_, true) => "r".into(),
        (_, false) => "l".into(),
    };
    let cell = |column: &Column, text: &str| {
        if column.is_wrapped {
            format!("\\raggedright {}", breakable(text, column.width))
        } else {
            escape(text)
        }
    };
    let heading = |column: &&Column| match &table.columns[column.index].0 {
        heading if column.is_wrapped || width(heading) <= column.width => cell(column, heading),
        heading => format!(
            "\\shortstack[{}]{{{}}}",
            kind(column),
            heading.split(' ').map(escape).collect::<Vec<_>>().join("\\\\")
        ),
    };
    let line = |cells: Vec<String>| cells.join(" & ") + " \\tabularnewline\n";
    let row =
        |row: &Vec<String>| line(columns.iter().map(|column| cell(column, &row[column.index])).collect());
    format!(
        "\\begin{{tabular}}{{@{{}}{}@{{}}}}\n\\toprule\n{}\\midrule\n{}\\bottomrule\n\\end{{tabular}}\n",
        columns.iter().map(kind).collect::<String>(),
        line(columns.iter().map(heading).collect()),
        rows.iter().map(row).collect::<String>()
    )
}

/// The caption and the `tabular` of each part.
fn parts(section: &Section, table: &Grid) -> Vec<(String, String)> {
    let columns = columns(table);
    let mut bodies = Vec::new();
    for columns in side_by_side(&columns) {
        bodies.extend(
            one_below_another(&table.rows, &columns).into_iter().map(|rows| tabular(table, &columns, rows)),
        );
    }
    let (count, settings) =
        (bodies.len(), Some(format!(" ({})", section.settings)).filter(|_| !section.settings.is_empty()));
    let caption = |index: usize| {
        let part = (count > 1).then(|| format!(", part {} of {count}", index + 1));
        breakable(
            &format!(
                "{}{}. {}{}.",
                section.title,
                settings.as_deref().unwrap_or(""),
                table.caption,
                part.unwrap_or_default()
            ),
            PARAGRAPH_ROOM,
        )
    };
    bodies.into_iter().enumerate().map(|(index, body)| (caption(index), body)).collect()
}

pub fn render(sections: &[Section]) -> String {
    let mut document = String::from("% Needs \\usepackage{booktabs}.\n");
    let mut labels = std::collections::HashMap::<String, usize>::new();
    let mut floats = 0;
    for section in sections {
        for (caption, body) in section.tables.iter().flat_map(|table| parts(section, table)) {
            let earlier = labels.entry(slug(&section.name)).or_default();
            (*earlier, floats) = (*earlier + 1, floats + 1);
            document += &format!(
                "\n\\begin{{table*}}[tp]\n\\centering\\sloppy\n\\caption{{{caption}}}\n\\label{{tab:{}:{earlier}}}\n\
                 \\fontsize{{7}}{{8.5}}\\selectfont\\setlength{{\\tabcolsep}}{{{}pt}}\n{body}\\end{{table*}}\n",
                slug(&section.name),
                GAP / 2.0
            );
            document.extend((floats % WAITING_FLOATS == 0).then_some("\\clearpage\n"));
        }
        document.extend(
            section
                .notes
                .iter()
                .map(|note| format!("\n{{\\raggedright Note: {}\\par}}\n", breakable(note, PARAGRAPH_ROOM))),
        );
    }
    document
}
