//! A scene as an SVG document.

use super::scene::{Anchor, INK, Item, Place, Scene, Stroke};
use crate::report::formats::html::escape;

/// Pixels to a point, so that a figure for a page fills a screen's column.
const ZOOM: f32 = 2.0;

fn points(places: &[Place]) -> String {
    places.iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}

fn stroked(Stroke { colour, width, dashes }: Stroke) -> String {
    let lengths = dashes.iter().map(f32::to_string).collect::<Vec<_>>().join(" ");
    let dashes = if dashes.is_empty() { String::new() } else { format!(r#" stroke-dasharray="{lengths}""#) };
    format!(r##" stroke="#{colour:06x}" stroke-width="{width}"{dashes}"##)
}

fn element(item: &Item) -> String {
    match item {
        Item::Line(places, stroke) => {
            format!(r#"<polyline points="{}" fill="none"{}/>"#, points(places), stroked(*stroke))
        }
        Item::Shape(places, fill, edge) => {
            format!(
                r##"<polygon points="{}" fill="#{fill:06x}"{}/>"##,
                points(places),
                edge.map(stroked).unwrap_or_default()
            )
        }
        Item::Text { at: [x, y], text, size, anchor } => {
            let alignment = match anchor {
                Anchor::Start => String::new(),
                Anchor::Middle => r#" text-anchor="middle""#.into(),
                Anchor::End => r#" text-anchor="end""#.into(),
                Anchor::Upright => format!(r#" text-anchor="middle" transform="rotate(-90 {x:.1} {y:.1})""#),
            };
            format!(r#"<text x="{x:.1}" y="{y:.1}" font-size="{size:.1}"{alignment}>{}</text>"#, escape(text))
        }
    }
}

pub fn document(Scene { width, height, items }: &Scene) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{:.0}\" height=\"{:.0}\" viewBox=\"0 0 {width:.1} {height:.1}\" \
         font-family=\"Noto Sans, Helvetica, Arial, sans-serif\" fill=\"#{INK:06x}\" stroke-linejoin=\"round\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
        ZOOM * width,
        ZOOM * height,
        items.iter().map(|item| element(item) + "\n").collect::<String>()
    )
}
