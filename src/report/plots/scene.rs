//! A drawing as lines, shapes and text. Its unit is the point, and `y` grows downwards.

use super::font;
use crate::report::plain;

/// As `0xRRGGBB`.
pub type Colour = u32;
pub type Place = [f32; 2];

pub const INK: Colour = 0x22262b;
pub const WHITE: Colour = 0xffffff;

#[derive(Clone, Copy)]
pub struct Stroke {
    pub colour: Colour,
    pub width: f32,
    /// The lengths of dashes and gaps in turn, or none for a solid line.
    pub dashes: &'static [f32],
}

impl Stroke {
    pub fn solid(colour: Colour, width: f32) -> Self {
        Self { colour, width, dashes: &[] }
    }
}

/// Where along a text its place is. `Upright` is its middle, and the text then reads upwards.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Anchor {
    Start,
    Middle,
    End,
    Upright,
}

pub enum Item {
    Line(Vec<Place>, Stroke),
    /// A closed shape, its fill and its edge.
    Shape(Vec<Place>, Colour, Option<Stroke>),
    /// The place is on the text's baseline.
    Text {
        at: Place,
        text: String,
        size: f32,
        anchor: Anchor,
    },
}

pub struct Scene {
    pub width: f32,
    pub height: f32,
    /// Later ones cover earlier ones.
    pub items: Vec<Item>,
}

impl Scene {
    pub fn new(width: f32, height: f32) -> Self {
        Self { width, height, items: Vec::new() }
    }

    pub fn line(&mut self, places: Vec<Place>, stroke: Stroke) {
        self.items.extend((places.len() > 1).then_some(Item::Line(places, stroke)));
    }

    pub fn rectangle(&mut self, [left, top]: Place, [right, bottom]: Place, fill: Colour) {
        self.items.push(Item::Shape(
            vec![[left, top], [right, top], [right, bottom], [left, bottom]],
            fill,
            None,
        ));
    }

    pub fn text(&mut self, at: Place, text: &str, size: f32, anchor: Anchor) {
        self.items.extend((!text.is_empty()).then(|| Item::Text { at, text: plain(text), size, anchor }));
    }

    /// Text that takes at most `room`: up to a quarter smaller, and beyond that cut short.
    pub fn fitted_text(&mut self, at: Place, text: &str, size: f32, anchor: Anchor, room: f32) {
        let size = (size * room / font::width(text, size)).clamp(0.75 * size, size);
        self.text(at, &font::cut(text, size, room + 0.1), size, anchor);
    }
}
