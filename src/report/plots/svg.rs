//! A figure as an SVG document.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;

use super::figure::{Figure, Panel, Point};
use super::pen::Pen;
use crate::report::formats::terminal::plain;
use crate::report::number::count;

const PANEL_HEIGHT: u32 = 290;
const LEGEND_ROW: u32 = 22;
const INK: RGBColor = RGBColor(0x22, 0x26, 0x2b);
const GRID: RGBColor = RGBColor(0xe4, 0xe7, 0xeb);
const FONT: &str = "system-ui, Helvetica, Arial, sans-serif";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// An axis with round ticks, shared by all panels of a figure.
#[derive(Clone)]
struct Axis {
    range: Range<f64>,
    log: bool,
    ticks: Vec<f64>,
}

impl Axis {
    fn new(values: impl Iterator<Item = f64>, log: bool, from_zero: bool) -> Self {
        let (low, high) =
            values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if log {
            (low.log10(), high.log10())
        } else {
            (if from_zero { low.min(0.0) } else { low }, high)
        };
        let width = (high - low)
            .max(if log {
                0.7
            } else if high == low {
                1.0
            } else {
                0.0
            })
            .max(high.abs() * 1e-6)
            .max(1e-9);
        let (middle, half) = (f64::midpoint(low, high), width * 0.55);
        let range = middle - half..middle + half;
        let ticks: Vec<f64> = if log {
            let multiples: &[f64] = if width < 2.2 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let decades =
                (range.start.floor() as i32..=range.end.ceil() as i32).rev().step_by(width as usize / 9 + 1);
            decades
                .flat_map(|decade| multiples.iter().map(move |multiple| f64::from(decade) + multiple.log10()))
                .collect()
        } else {
            let unit = 10f64.powf((width / 7.0).log10().floor());
            let step = [1.0, 2.0, 5.0, 10.0]
                .map(|multiple| multiple * unit)
                .into_iter()
                .find(|step| width / step <= 7.0)
                .unwrap_or(unit);
            (0..12).map(|index| ((range.start / step).floor() + f64::from(index)) * step).collect()
        };
        Self { ticks: ticks.into_iter().filter(|tick| range.contains(tick)).collect(), range, log }
    }

    fn place(&self, value: f64) -> f64 {
        if self.log { value.log10() } else { value }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        first
            + (f64::from(last - first) * (value - self.range.start) / (self.range.end - self.range.start))
                .round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, tick: &f64) -> String {
        match if self.log { 10f64.powf(*tick) } else { *tick } {
            value if self.log && value < 0.009 => format!("{value:.0e}"),
            value @ 999.5.. => count(value.round() as u64),
            value => ((value * 1e6).round() / 1e6 + 0.0).to_string(),
        }
    }
}

pub fn svg(figure: &Figure) -> Result<String> {
    let series = || figure.panels.iter().flat_map(|panel| &panel.series);
    let points = || series().flat_map(|(_, points)| points);
    let x = Axis::new(points().map(|point| point.x), figure.x.log, false);
    let y = Axis::new(points().map(|point| point.y), figure.y.log, true);

    let across = if figure.panels.len() == 4 { 2 } else { figure.panels.len().min(3) };
    let down = figure.panels.len().div_ceil(across);
    let width = [520, 1040, 1080][across - 1];
    let mut names: Vec<String> = crate::report::group_by(series(), |(name, _)| name.clone())
        .into_iter()
        .map(|(name, _)| name)
        .collect();
    if points().any(|point| point.is_upper_bound) {
        names.push(String::new());
    }
    let legend = lay_out_legend(&names, width);
    let legend_height = legend.last().map_or(0, |&(_, top)| top as u32 + LEGEND_ROW);

    let mut document = String::new();
    let root = SVGBackend::with_string(&mut document, (width, legend_height + down as u32 * PANEL_HEIGHT))
        .into_drawing_area();
    root.fill(&WHITE)?;
    let (top, rest) = root.split_vertically(legend_height);
    names
        .iter()
        .zip(legend)
        .try_for_each(|(name, at)| draw_legend_entry(&top, name, Pen::of(name, &names), at))?;
    for (panel, area) in figure.panels.iter().zip(rest.split_evenly((down, across))) {
        draw_panel(&area, figure, panel, &names, [&x, &y])?;
    }
    root.present()?;
    drop((top, rest, root));
    Ok(document)
}

/// The legend's last entry, with no name, explains the hollow points.
fn legend_text(name: &str) -> String {
    if name.is_empty() { "none seen: upper bound".into() } else { plain(name).chars().take(40).collect() }
}

fn lay_out_legend(names: &[String], width: u32) -> Vec<(i32, i32)> {
    let (mut left, mut top) = (16, 14);
    let place = |name: &String| {
        let needed = 46 + 8 * legend_text(name).chars().count() as i32;
        if left + needed > width as i32 {
            (left, top) = (16, top + LEGEND_ROW as i32);
        }
        left += needed;
        (left - needed, top)
    };
    names.iter().map(place).collect()
}

fn text(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK)
}

fn draw_line(area: &Area, pen: Pen, points: &[(i32, i32)]) -> Result<()> {
    let style = pen.colour.stroke_width(pen.width);
    if pen.is_dashed {
        return Ok(area.draw(&plotters::element::DashedPathElement::new(points.to_vec(), 5, 4, style))?);
    }
    Ok(area.draw(&PathElement::new(points, style))?)
}

fn draw_point(area: &Area, pen: Pen, (x, y): (i32, i32), is_hollow: bool) -> Result<()> {
    let corners: Vec<_> = pen.marker.iter().map(|(right, down)| (x + right, y + down)).collect();
    if !corners.is_empty() {
        area.draw(&Polygon::new(&*corners, if is_hollow { WHITE } else { pen.colour }))?;
    }
    if is_hollow {
        area.draw(&PathElement::new(
            corners.iter().chain(corners.first()).copied().collect::<Vec<_>>(),
            pen.colour,
        ))?;
    }
    Ok(())
}

fn draw_legend_entry(area: &Area, name: &str, pen: Pen, (left, middle): (i32, i32)) -> Result<()> {
    if name.is_empty() {
        area.draw(&Circle::new((left + 14, middle), 4, INK))?;
    } else {
        draw_line(area, pen, &[(left, middle), (left + 22, middle)])?;
        draw_point(area, pen, (left + 11, middle), false)?;
    }
    Ok(area.draw(&Text::new(legend_text(name), (left + 28, middle - 5), text(16)))?)
}

fn draw_panel(
    area: &Area,
    figure: &Figure,
    panel: &Panel,
    names: &[String],
    [x, y]: [&Axis; 2],
) -> Result<()> {
    let mut builder = ChartBuilder::on(area);
    builder.margin(8).margin_right(14).x_label_area_size(40).y_label_area_size(58);
    if !panel.title.is_empty() {
        builder.caption(plain(&panel.title).chars().take(70).collect::<String>(), text(16));
    }
    let mut chart = builder.build_cartesian_2d(x.clone(), y.clone())?;
    let mut mesh = chart.configure_mesh();
    mesh.bold_line_style(GRID).axis_style(INK.mix(0.5)).label_style(text(14)).axis_desc_style(text(15));
    mesh.x_desc(figure.x.label).y_desc(figure.y.label).draw()?;
    // The first filter is drawn last, on top.
    for (name, points) in panel.series.iter().rev() {
        let (pen, (left, top)) = (Pen::of(name, names), area.get_base_pixel());
        let pixel = |point: &Point| chart.backend_coord(&(x.place(point.x), y.place(point.y)));
        let pixels: Vec<_> = points.iter().map(pixel).map(|(x, y)| (x - left, y - top)).collect();
        draw_line(area, pen, &pixels)?;
        points
            .iter()
            .zip(pixels)
            .try_for_each(|(point, at)| draw_point(area, pen, at, point.is_upper_bound))?;
    }
    Ok(())
}
