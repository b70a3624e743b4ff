//! A whole report as one PDF document: a page for each figure, and pages of tables that are as wide as they need.

use anyhow::Result;

use crate::report::Grid;
use crate::report::plots::scene::{Anchor, INK, Scene, Stroke};
use crate::report::plots::{font, layout, pdf};
use crate::report::section::Section;

/// In points.
const SIZE: f32 = 7.0;
const LINE: f32 = 10.0;
const MARGIN: f32 = 24.0;
const PAGE_ROWS: usize = 70;

fn page(headings: &[String], table: &Grid, rows: &[Vec<String>]) -> Scene {
    let names: Vec<String> = table.columns.iter().map(|(heading, _)| heading.clone()).collect();
    let width_of = |column: usize| {
        table.rows.iter().chain([&names]).map(|row| font::width(&row[column], SIZE)).fold(0.0, f32::max)
    };
    let widths: Vec<f32> = (0..names.len()).map(|column| width_of(column) + SIZE).collect();
    let width = headings.iter().map(|heading| font::width(heading, SIZE)).fold(widths.iter().sum(), f32::max);
    let mut scene =
        Scene::new(width + 2.0 * MARGIN, (headings.len() + rows.len() + 2) as f32 * LINE + 2.0 * MARGIN);
    let mut y = MARGIN;
    for heading in headings {
        y += LINE;
        scene.text([MARGIN, y], heading, SIZE, Anchor::Start);
    }
    scene.line(vec![[MARGIN, y + 2.3 * LINE], [MARGIN + width, y + 2.3 * LINE]], Stroke::solid(INK, 0.4));
    y += LINE;
    for row in [&names].into_iter().chain(rows) {
        let mut x = MARGIN;
        y += LINE;
        for ((cell, width), (_, is_numeric)) in row.iter().zip(&widths).zip(&table.columns) {
            let (at, anchor) = if *is_numeric { (x + width - SIZE, Anchor::End) } else { (x, Anchor::Start) };
            scene.text([at, y], cell, SIZE, anchor);
            x += width;
        }
    }
    scene
}

pub fn render(sections: &[Section], machines: &[String]) -> Result<Vec<u8>> {
    let mut pages = Vec::new();
    for section in sections {
        pages.extend(section.figures.iter().map(|figure| layout::draw(figure, Some(&section.title))));
        let notes = section.notes.iter().map(|note| format!("Note: {note}"));
        let about: Vec<String> =
            notes.chain(machines.iter().map(|machine| format!("Machine: {machine}"))).collect();
        for table in &section.tables {
            let headings = [
                &[section.title.clone(), section.settings.clone()],
                &about[..],
                std::slice::from_ref(&table.caption),
            ]
            .concat();
            pages.extend(table.rows.chunks(PAGE_ROWS).map(|rows| page(&headings, table, rows)));
        }
    }
    pdf::document(&pages)
}
