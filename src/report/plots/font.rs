//! The font that figures are laid out in and that PDFs embed: Noto Sans, under the Apache License 2.0.

use std::sync::LazyLock;

use ttf_parser::{Face, GlyphId};

pub const BYTES: &[u8] = ttf_noto_sans::REGULAR;
pub static FACE: LazyLock<Face> = LazyLock::new(|| Face::parse(BYTES, 0).expect("the font is built in"));

/// A letter that the font lacks gets its box.
pub fn glyph(letter: char) -> GlyphId {
    FACE.glyph_index(letter).unwrap_or_default()
}

/// A length of the font's own units, in those of its size.
pub fn in_ems(units: impl Into<f32>) -> f32 {
    units.into() / f32::from(FACE.units_per_em())
}

pub fn advance(glyph: GlyphId) -> f32 {
    in_ems(FACE.glyph_hor_advance(glyph).unwrap_or(0))
}

pub fn width(text: &str, size: f32) -> f32 {
    size * text.chars().map(|letter| advance(glyph(letter))).sum::<f32>()
}

/// The text, or as much of its start as fits beside an ellipsis.
pub fn cut(text: &str, size: f32, room: f32) -> String {
    if width(text, size) <= room {
        return text.into();
    }
    let mut left = room - width("…", size);
    let fits = |&letter: &char| {
        left -= size * advance(glyph(letter));
        left >= 0.0
    };
    text.chars().take_while(fits).chain(['…']).collect()
}
