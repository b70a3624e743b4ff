//! How each line of a figure is drawn. Colour, marker and dashes together tell a dozen apart.

use super::figure::{Figure, LOWER_BOUND, Series};
use super::scene::{Colour, INK, Item, Place, Scene, Stroke, WHITE};
use crate::record::group_by;

/// The corners of a point's polygon, around the point.
type Marker = &'static [(i8, i8)];

pub const DOT: Marker = &[(-3, -1), (-1, -3), (1, -3), (3, -1), (3, 1), (1, 3), (-1, 3), (-3, 1)];
const SQUARE: Marker = &[(-3, -3), (3, -3), (3, 3), (-3, 3)];
const DIAMOND: Marker = &[(0, -4), (4, 0), (0, 4), (-4, 0)];
const UP: Marker = &[(0, -4), (4, 3), (-4, 3)];
const DOWN: Marker = &[(0, 4), (4, -3), (-4, -3)];
/// Points to a unit of those.
const MARKER_SCALE: f32 = 0.5;
const DASHES: [&[f32]; 4] = [&[], &[3.0, 1.5], &[0.8, 1.2], &[4.0, 1.2, 0.8, 1.2]];

/// Okabe and Ito's colours and Paul Tol's, which colour-blind readers can tell apart.
const KNOWN: [(&str, Colour, Marker); 14] = [
    ("memento", 0xd55e00, DOT),
    ("memento-paper", 0xe69f00, DIAMOND),
    ("memento-static", 0x882255, DOT),
    ("memento-outline", 0x332288, DOT),
    ("grafite", 0x0072b2, SQUARE),
    ("rosetta", 0x009e73, DIAMOND),
    ("snarf", 0xcc79a7, UP),
    ("surf", 0x999933, DOWN),
    ("rencoder", 0x8c510a, SQUARE),
    ("proteus", 0x7b4fd6, DIAMOND),
    ("oasis", 0x44aa99, DOWN),
    ("prefix-bloom", 0x56b4e9, UP),
    ("rsqf", 0x777777, SQUARE),
    (LOWER_BOUND, INK, &[]),
];
const OTHERS: [Colour; 6] = [0x117733, 0xaa4499, 0x004488, 0x661100, 0x6699cc, 0x000000];

#[derive(Clone, Copy)]
pub struct Pen {
    pub stroke: Stroke,
    pub marker: Marker,
}

impl Pen {
    fn numbered(number: usize) -> Self {
        Self {
            stroke: Stroke::solid(OTHERS[number % OTHERS.len()], 0.6),
            marker: [SQUARE, DIAMOND, UP, DOWN, DOT][number % 5],
        }
    }

    /// A hollow marker says that no false positive was seen.
    pub fn mark(self, scene: &mut Scene, [x, y]: Place, is_hollow: bool) {
        let corner = |&(right, down): &(i8, i8)| {
            [x + MARKER_SCALE * f32::from(right), y + MARKER_SCALE * f32::from(down)]
        };
        let (corners, colour) = (self.marker.iter().map(corner).collect(), self.stroke.colour);
        let shape = if is_hollow {
            Item::Shape(corners, WHITE, Some(Stroke::solid(colour, 0.5)))
        } else {
            Item::Shape(corners, colour, None)
        };
        scene.items.extend(Some(shape).filter(|_| !self.marker.is_empty()));
    }
}

/// A colour mixed with white, for the time of tuning.
pub fn paler(colour: Colour) -> Colour {
    u32::from_be_bytes(colour.to_be_bytes().map(|channel| 255 - (255 - channel) / 3)) & WHITE
}

fn known(filter: &str) -> Option<(Colour, Marker)> {
    let filter = filter.strip_suffix(" (external)").unwrap_or(filter);
    KNOWN.iter().find(|(known, ..)| *known == filter).map(|&(_, colour, marker)| (colour, marker))
}

/// A figure's filters and variants, in the order of its legend.
pub struct Pens {
    pub filters: Vec<String>,
    pub variants: Vec<String>,
}

impl Pens {
    pub fn of(figure: &Figure) -> Self {
        let distinct = |name: fn(&Series) -> &String| {
            let names =
                figure.panels().flat_map(|panel| &panel.series).map(name).filter(|name| !name.is_empty());
            group_by(names, |&name| name.clone()).into_iter().map(|(name, _)| name).collect::<Vec<_>>()
        };
        let mut filters = distinct(|series| &series.filter);
        filters.sort_by_key(|filter| {
            KNOWN
                .iter()
                .position(|(known, ..)| filter.split(" (").next() == Some(known))
                .unwrap_or(KNOWN.len() - 2)
        });
        Self { filters, variants: distinct(|series| &series.variant) }
    }

    /// The authors' program of a filter has that filter's line, dashed.
    pub fn of_filter(&self, filter: &str) -> Pen {
        let number = self
            .filters
            .iter()
            .take_while(|other| *other != filter)
            .filter(|other| known(other).is_none())
            .count();
        let own = Pen::numbered(number);
        let ((colour, marker), is_external) =
            (known(filter).unwrap_or((own.stroke.colour, own.marker)), filter.ends_with(" (external)"));
        let width = match filter {
            "memento" => 1.5,
            _ if filter.starts_with("memento") && !is_external => 0.9,
            _ => 0.6,
        };
        Pen {
            stroke: Stroke {
                colour,
                width,
                dashes: DASHES[usize::from(is_external || filter == LOWER_BOUND)],
            },
            marker,
        }
    }

    /// Variants differ by their dashes, or by their colours where there is only one filter.
    pub fn of_variant(&self, variant: &str) -> Option<Pen> {
        let number = self.variants.iter().position(|other| other == variant)?;
        let dashed = Pen {
            stroke: Stroke { colour: INK, width: 0.7, dashes: DASHES[number % DASHES.len()] },
            marker: &[],
        };
        Some(if self.filters.len() == 1 { Pen::numbered(number) } else { dashed })
    }

    pub fn of_series(&self, series: &Series) -> Pen {
        let own = self.of_filter(&series.filter);
        match self.of_variant(&series.variant) {
            Some(pen) if self.filters.len() == 1 => pen,
            Some(pen) => Pen { stroke: Stroke { dashes: pen.stroke.dashes, ..own.stroke }, ..own },
            None => own,
        }
    }
}
