//! A figure's legend, in centred lines above its panels.

use super::figure::{Figure, LOWER_BOUND, Spacing};
use super::font;
use super::labels::name_of;
use super::pen::{DOT, Pen, Pens, paler};
use super::scene::{Anchor, Colour, INK, Scene, Stroke};

/// In points: the text, a line of entries, the sample before a name, and the space after one.
const SIZE: f32 = 6.5;
const LINE: f32 = 9.0;
const SAMPLE: f32 = 16.0;
const SPACE: f32 = 8.0;

enum Sample {
    Line(Pen),
    Bar(Colour),
    Hollow,
}

fn entries(figure: &Figure, pens: &Pens) -> Vec<(Sample, String)> {
    let has_bars = figure.panels().all(|panel| !panel.groups.is_empty());
    let filter = |filter: &String| {
        let pen = pens.of_filter(filter);
        let name =
            if filter == LOWER_BOUND { format!("Lower bound, {LOWER_BOUND}") } else { name_of(filter) };
        (if has_bars { Sample::Bar(pen.stroke.colour) } else { Sample::Line(pen) }, name)
    };
    // The one filter of a figure has no line of its own if all are its variants'.
    let is_plain = figure.panels().flat_map(|panel| &panel.series).any(|series| series.variant.is_empty());
    let mut entries: Vec<_> =
        pens.filters.iter().filter(|_| is_plain || pens.filters.len() > 1).map(filter).collect();
    entries.extend(
        pens.variants
            .iter()
            .filter_map(|variant| Some((Sample::Line(pens.of_variant(variant)?), variant.clone()))),
    );
    let rates = || figure.panels().filter(|panel| panel.y.spacing == Spacing::Log && panel.groups.is_empty());
    entries.extend(
        rates()
            .any(|panel| panel.points().any(|point| point.y == 0.0))
            .then(|| (Sample::Hollow, "None seen".into())),
    );
    let is_tuned = figure.panels().any(|panel| panel.points().any(|point| point.tuning > 0.0));
    entries.extend(is_tuned.then(|| (Sample::Bar(paler(INK)), "Paler: tuning".into())));
    entries
}

/// Draws the legend from `top` down, and returns where it ends.
pub fn draw(scene: &mut Scene, figure: &Figure, pens: &Pens, mut top: f32) -> f32 {
    let room = scene.width - SPACE;
    let width = |name: &str| SAMPLE + font::width(name, SIZE) + SPACE;
    let mut lines: Vec<(f32, Vec<(Sample, String)>)> = Vec::new();
    for (sample, name) in entries(figure, pens) {
        let name = font::cut(&name, SIZE, room - SAMPLE - SPACE);
        match lines.last_mut().filter(|(taken, _)| taken + width(&name) <= room) {
            Some((taken, line)) => {
                *taken += width(&name);
                line.push((sample, name));
            }
            None => lines.push((width(&name), vec![(sample, name)])),
        }
    }
    for (taken, line) in lines {
        let (mut left, middle) = ((scene.width - taken + SPACE) / 2.0, top + LINE / 2.0);
        for (sample, name) in line {
            let centre = [left + 6.5, middle];
            match sample {
                Sample::Line(pen) => {
                    scene.line(vec![[left, middle], [left + 13.0, middle]], pen.stroke);
                    pen.mark(scene, centre, false);
                }
                Sample::Bar(colour) => {
                    scene.rectangle([left + 5.0, middle - 2.5], [left + 13.0, middle + 2.5], colour)
                }
                Sample::Hollow => Pen { stroke: Stroke::solid(INK, 0.5), marker: DOT }.mark(
                    scene,
                    [left + 10.0, middle],
                    true,
                ),
            }
            scene.text([left + SAMPLE, middle + 0.35 * SIZE], &name, SIZE, Anchor::Start);
            left += width(&name);
        }
        top += LINE;
    }
    top
}
