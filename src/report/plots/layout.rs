//! Drawing a figure at the size at which a paper prints it. A tick's label or a title stands only where the
//! neighbouring panel does not have the same.

use super::axis::Axis;
use super::figure::{Figure, Panel, Point, Scale};
use super::legend;
use super::pen::{Pens, paler};
use super::scene::{Anchor, INK, Place, Scene, Stroke};

/// In points: a column and a page of ACM's two-column format, which a figure of one panel and of several take.
const COLUMN_WIDTH: f32 = 241.0;
const PAGE_WIDTH: f32 = 506.0;
/// The sizes of labels and of ticks' labels, the height of a line of either, and the space between panels.
const LABEL: f32 = 7.0;
const TICK: f32 = 6.0;
const LINE: f32 = 9.5;
const GAP: f32 = 6.0;
/// The room that a tick needs along a horizontal axis, and along an upright one.
const TICK_ROOM: [f32; 2] = [17.0, 13.0];
const GRID: Stroke = Stroke { colour: 0xe0e3e7, width: 0.35, dashes: &[] };

/// A panel's rectangle.
#[derive(Clone, Copy)]
struct Frame {
    left: f32,
    top: f32,
    width: f32,
    height: f32,
}

impl Frame {
    /// The place that lies these shares of the way to the right and up.
    fn at(self, right: f32, up: f32) -> Place {
        [self.left + right * self.width, self.top + (1.0 - up) * self.height]
    }
}

struct Grid<'a> {
    figure: &'a Figure,
    pens: Pens,
    panel_height: f32,
}

impl Grid<'_> {
    fn panel(&self, row: usize, column: usize) -> Option<&Panel> {
        self.figure.rows.get(row)?.panels.get(column)?.as_ref()
    }

    /// The axis that all panels of a scale share.
    fn axis(&self, scale: Scale, is_upright: bool, length: f32) -> Axis {
        let panels = self.figure.panels().filter(|panel| scale == if is_upright { panel.y } else { panel.x });
        let values =
            |point: &Point| if is_upright { [point.y, point.y + point.tuning] } else { [point.x; 2] };
        let values: Vec<f64> = panels.flat_map(Panel::points).flat_map(values).collect();
        Axis::new(
            &values,
            scale.spacing,
            is_upright,
            f64::from(length / TICK_ROOM[usize::from(is_upright)]).clamp(3.0, 9.0),
        )
    }

    fn labels_y(&self, row: usize, column: usize) -> bool {
        self.panel(row, column)
            .is_some_and(|own| self.panel(row, column.wrapping_sub(1)).is_none_or(|left| left.y != own.y))
    }

    fn labels_x(&self, row: usize, column: usize) -> bool {
        let is_like = |own: &Panel, below: &Panel| below.x == own.x && below.groups == own.groups;
        self.panel(row, column)
            .is_some_and(|own| self.panel(row + 1, column).is_none_or(|below| !is_like(own, below)))
    }

    fn has_title(&self, row: usize, column: usize) -> bool {
        let is_new = |own: &Panel| {
            self.panel(row.wrapping_sub(1), column).is_none_or(|above| above.title != own.title)
        };
        self.panel(row, column).is_some_and(|own| !own.title.is_empty() && is_new(own))
    }

    /// The room on the left of a column's panels.
    fn gutter(&self, column: usize) -> f32 {
        let labelled = (0..self.figure.rows.len())
            .filter(|&row| self.labels_y(row, column))
            .filter_map(|row| self.panel(row, column));
        let ticks = labelled.flat_map(|panel| self.axis(panel.y, true, self.panel_height).ticks);
        let labels = ticks.map(|tick| tick.width(TICK) + LINE + 2.0).fold(0.0, f32::max);
        self.indent(column) + labels
    }

    /// The part of that room which lies before the labels: a gap, or the titles of the rows.
    fn indent(&self, column: usize) -> f32 {
        let has_row_titles = self.figure.rows.iter().any(|row| !row.title.is_empty());
        if column > 0 {
            GAP
        } else if has_row_titles {
            LINE + 2.0
        } else {
            1.0
        }
    }

    fn draw_panel(&self, scene: &mut Scene, (row, column): (usize, usize), frame: Frame, gutter_left: f32) {
        let Some(panel) = self.panel(row, column) else { return };
        let (x, y) = (self.axis(panel.x, false, frame.width), self.axis(panel.y, true, frame.height));
        let [centre, bottom] = frame.at(0.5, 0.0);
        for tick in &y.ticks {
            let [left, level] = frame.at(0.0, y.share(tick.value));
            scene.line(vec![[left, level], [left + frame.width, level]], GRID);
            if self.labels_y(row, column) {
                tick.draw(scene, [left - 2.0, level + 0.35 * TICK], TICK);
            }
        }
        for tick in &x.ticks {
            let [along, _] = frame.at(x.share(tick.value), 0.0);
            scene.line(vec![[along, frame.top], [along, bottom]], GRID);
            if self.labels_x(row, column) {
                tick.draw(scene, [along + tick.width(TICK) / 2.0, bottom + TICK + 2.0], TICK);
            }
        }
        if self.labels_x(row, column) {
            let room = frame.width * (x.share(0.5) - x.share(-0.5));
            for (group, name) in (0u32..).zip(&panel.groups) {
                let [along, _] = frame.at(x.share(group.into()), 0.0);
                scene.fitted_text([along, bottom + TICK + 2.0], name, TICK, Anchor::Middle, room);
            }
            scene.fitted_text(
                [centre, bottom + 2.0 * LINE - 2.0],
                panel.x.label,
                LABEL,
                Anchor::Middle,
                frame.width,
            );
        }
        if self.labels_y(row, column) {
            scene.fitted_text(
                [gutter_left + LABEL - 1.0, frame.at(0.0, 0.5)[1]],
                panel.y.label,
                LABEL,
                Anchor::Upright,
                frame.height + GAP,
            );
        }
        if self.has_title(row, column) {
            scene.fitted_text([centre, frame.top - 3.0], &panel.title, LABEL, Anchor::Middle, frame.width);
        }
        if let Some(gap) = y.gap() {
            scene.line(
                vec![frame.at(0.0, gap), frame.at(1.0, gap)],
                Stroke { colour: 0x8a9099, width: 0.35, dashes: &[1.0, 1.0] },
            );
        }
        match panel.groups.is_empty() {
            true => self.draw_lines(scene, panel, frame, [&x, &y]),
            false => self.draw_bars(scene, panel, frame, [&x, &y]),
        }
        let corners = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)];
        scene.line(corners.map(|(right, up)| frame.at(right, up)).into(), Stroke::solid(INK, 0.4));
    }

    fn draw_lines(&self, scene: &mut Scene, panel: &Panel, frame: Frame, [x, y]: [&Axis; 2]) {
        // The first filter is drawn last, on top.
        for series in panel.series.iter().rev() {
            let pen = self.pens.of_series(series);
            let place = |point: &Point| frame.at(x.share(point.x), y.share(point.y));
            scene.line(series.points.iter().map(place).collect(), pen.stroke);
            series
                .points
                .iter()
                .for_each(|point| pen.mark(scene, place(point), point.y == 0.0 && y.gap().is_some()));
        }
    }

    fn draw_bars(&self, scene: &mut Scene, panel: &Panel, frame: Frame, [x, y]: [&Axis; 2]) {
        let width = 0.85 / self.pens.filters.len() as f64;
        for series in &panel.series {
            let number = self.pens.filters.iter().position(|filter| *filter == series.filter).unwrap_or(0);
            let colour = self.pens.of_series(series).stroke.colour;
            for point in &series.points {
                let left = point.x - 0.425 + width * number as f64;
                let corner = |along: f64, up: f32| frame.at(x.share(along), up);
                let levels = [0.0, y.share(point.y), y.share(point.y + point.tuning)];
                for (ends, fill) in
                    levels.windows(2).zip([colour, paler(colour)]).filter(|(ends, _)| ends[1] > ends[0])
                {
                    scene.rectangle(corner(left, ends[1]), corner(left + 0.92 * width, ends[0]), fill);
                }
            }
        }
    }
}

/// The figure, under a `heading` where no caption will stand beside it.
pub fn draw(figure: &Figure, heading: Option<&str>) -> Scene {
    let columns = figure.rows.iter().map(|row| row.panels.len()).max().unwrap_or(1);
    let panel_height = if figure.rows.len() == 1 && columns <= 2 { 115.0 } else { 92.0 };
    let grid = Grid { figure, pens: Pens::of(figure), panel_height };
    let mut scene = Scene::new(if columns == 1 { COLUMN_WIDTH } else { PAGE_WIDTH }, 0.0);
    let mut top = 1.0;
    if let Some(heading) = heading {
        top += LINE + 2.0;
        scene.fitted_text(
            [scene.width / 2.0, top - 3.0],
            &format!("{heading}. {}", figure.caption),
            LABEL,
            Anchor::Middle,
            scene.width - GAP,
        );
    }
    top = legend::draw(&mut scene, figure, &grid.pens, top) + 3.0;

    let gutters: Vec<f32> = (0..columns).map(|column| grid.gutter(column)).collect();
    let width = (scene.width - gutters.iter().sum::<f32>() - GAP) / columns as f32;
    for (row, own) in figure.rows.iter().enumerate() {
        top += if (0..columns).any(|column| grid.has_title(row, column)) { LINE } else { 0.0 };
        scene.fitted_text(
            [LABEL, top + panel_height / 2.0],
            &own.title,
            LABEL,
            Anchor::Upright,
            panel_height + GAP,
        );
        let mut left = 0.0;
        for (column, gutter) in gutters.iter().enumerate() {
            grid.draw_panel(
                &mut scene,
                (row, column),
                Frame { left: left + gutter, top, width, height: panel_height },
                left + grid.indent(column),
            );
            left += gutter + width;
        }
        top += panel_height
            + if (0..columns).any(|column| grid.labels_x(row, column)) { 2.0 * LINE + 2.0 } else { GAP };
    }
    Scene { height: top, ..scene }
}
