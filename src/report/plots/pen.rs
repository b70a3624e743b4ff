//! How each line of a figure is drawn. Colour, marker and dashes together tell a dozen apart.

use plotters::style::RGBColor;

use super::figure::LOWER_BOUND;

#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: RGBColor,
    /// The corners of a point's polygon, around the point.
    pub marker: Marker,
    pub is_dashed: bool,
    pub width: u32,
}

type Marker = &'static [(i32, i32)];

const DOT: Marker = &[(-3, -1), (-1, -3), (1, -3), (3, -1), (3, 1), (1, 3), (-1, 3), (-3, 1)];
const SQUARE: Marker = &[(-3, -3), (3, -3), (3, 3), (-3, 3)];
const DIAMOND: Marker = &[(0, -4), (4, 0), (0, 4), (-4, 0)];
const UP: Marker = &[(0, -4), (4, 3), (-4, 3)];
const DOWN: Marker = &[(0, 4), (4, -3), (-4, -3)];

/// Okabe and Ito's colours and Paul Tol's, which colour-blind readers can tell apart.
const KNOWN: [(&str, u32, Marker); 14] = [
    ("memento", 0xd55e00, DOT),
    ("memento-paper", 0xe69f00, DOT),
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
    (LOWER_BOUND, 0x22262b, &[]),
];
const OTHERS: [u32; 6] = [0x117733, 0xaa4499, 0x004488, 0x661100, 0x6699cc, 0x000000];

fn known(name: &str) -> Option<(u32, Marker)> {
    let name = name.strip_suffix(" (external)").unwrap_or(name);
    KNOWN.iter().find(|(known, ..)| *known == name).map(|&(_, rgb, marker)| (rgb, marker))
}

impl Pen {
    /// The pen of `name` in a figure of all these `names`. Its authors' program is a filter's line, dashed.
    pub fn of(name: &str, names: &[String]) -> Self {
        let other =
            names.iter().take_while(|other| *other != name).filter(|other| known(other).is_none()).count();
        let (rgb, marker) = known(name)
            .unwrap_or((OTHERS[other % OTHERS.len()], [SQUARE, DIAMOND, UP, DOWN, DOT][other % 5]));
        Self {
            colour: RGBColor((rgb >> 16) as u8, (rgb >> 8) as u8, rgb as u8),
            marker,
            is_dashed: name == LOWER_BOUND || name.ends_with(" (external)"),
            width: match name {
                "memento" => 4,
                _ if name.starts_with("memento") && !name.ends_with(" (external)") => 2,
                _ => 1,
            },
        }
    }
}
