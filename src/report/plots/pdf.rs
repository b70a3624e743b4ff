//! Scenes as the pages of a PDF document, with the glyphs that they use embedded.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use pdf_writer::types::{CidFontType, FontFlags, LineJoinStyle, SystemInfo, UnicodeCmap};
use pdf_writer::{Content, Name, Pdf, Rect, Ref, Str};
use subsetter::GlyphRemapper;

use super::font::{self, FACE};
use super::scene::{Anchor, Colour, INK, Item, Place, Scene, Stroke};

const FONT: Name = Name(b"F");
/// A subset's name starts with six capitals.
const FONT_NAME: Name = Name(b"MEMENT+NotoSans-Regular");
const IDENTITY: SystemInfo =
    SystemInfo { registry: Str(b"Adobe"), ordering: Str(b"Identity"), supplement: 0 };

/// The glyphs that are used, numbered as the embedded font has them, and the letter of each.
struct Glyphs {
    numbers: GlyphRemapper,
    letters: BTreeMap<u16, char>,
}

impl Glyphs {
    fn encode(&mut self, text: &str) -> Vec<u8> {
        let number = |letter: char| {
            let number = self.numbers.remap(font::glyph(letter).0);
            self.letters.insert(number, if number == 0 { char::REPLACEMENT_CHARACTER } else { letter });
            number.to_be_bytes()
        };
        text.chars().flat_map(number).collect()
    }

    /// Writes the font as `id`, and takes the ids of its parts from `next`.
    fn embed(&self, pdf: &mut Pdf, id: Ref, next: &mut Ref) -> Result<()> {
        let [glyphs, descriptor, file, letters] = [(); 4].map(|()| next.bump());
        pdf.type0_font(id)
            .base_font(FONT_NAME)
            .encoding_predefined(Name(b"Identity-H"))
            .descendant_font(glyphs)
            .to_unicode(letters);
        let widths =
            self.numbers.remapped_gids().map(|glyph| 1000.0 * font::advance(ttf_parser::GlyphId(glyph)));
        pdf.cid_font(glyphs)
            .subtype(CidFontType::Type2)
            .base_font(FONT_NAME)
            .system_info(IDENTITY)
            .font_descriptor(descriptor)
            .cid_to_gid_map_predefined(Name(b"Identity"))
            .widths()
            .consecutive(0, widths);
        let (bounds, length) = (FACE.global_bounding_box(), |units: i16| 1000.0 * font::in_ems(units));
        pdf.font_descriptor(descriptor)
            .name(FONT_NAME)
            .flags(FontFlags::SYMBOLIC)
            .bbox(Rect::new(
                length(bounds.x_min),
                length(bounds.y_min),
                length(bounds.x_max),
                length(bounds.y_max),
            ))
            .italic_angle(0.0)
            .ascent(length(FACE.ascender()))
            .descent(length(FACE.descender()))
            .cap_height(length(FACE.capital_height().unwrap_or(FACE.ascender())))
            .stem_v(80.0)
            .font_file2(file);
        let subset = subsetter::subset(font::BYTES, 0, &self.numbers)
            .context("cannot embed the font; please report this")?;
        pdf.stream(file, &subset).pair(Name(b"Length1"), subset.len() as i32);
        let mut map = UnicodeCmap::new(Name(b"Letters"), IDENTITY);
        self.letters.iter().for_each(|(&number, &letter)| map.pair(number, letter));
        pdf.cmap(letters, &map.finish());
        Ok(())
    }
}

fn channels(colour: Colour) -> [f32; 3] {
    [16, 8, 0].map(|shift| f32::from((colour >> shift) as u8) / 255.0)
}

fn fill_with(content: &mut Content, colour: Colour) {
    let [red, green, blue] = channels(colour);
    content.set_fill_rgb(red, green, blue);
}

fn stroke_with(content: &mut Content, stroke: Stroke) {
    let [red, green, blue] = channels(stroke.colour);
    content
        .set_stroke_rgb(red, green, blue)
        .set_line_width(stroke.width)
        .set_dash_pattern(stroke.dashes.iter().copied(), 0.0);
}

fn page(scene: &Scene, glyphs: &mut Glyphs) -> Vec<u8> {
    // In a PDF, `y` grows upwards.
    let placed = |[x, y]: Place| [x, scene.height - y].map(|length| (length * 100.0).round() / 100.0);
    let trace = |content: &mut Content, places: &[Place]| {
        for (index, [x, y]) in places.iter().copied().map(placed).enumerate() {
            if index == 0 {
                content.move_to(x, y)
            } else {
                content.line_to(x, y)
            };
        }
    };
    let mut content = Content::new();
    content.set_line_join(LineJoinStyle::RoundJoin);
    for item in &scene.items {
        match item {
            Item::Line(places, stroke) => {
                stroke_with(&mut content, *stroke);
                trace(&mut content, places);
                content.stroke();
            }
            Item::Shape(places, fill, edge) => {
                fill_with(&mut content, *fill);
                edge.inspect(|&edge| stroke_with(&mut content, edge));
                trace(&mut content, places);
                if edge.is_some() {
                    content.close_fill_nonzero_and_stroke()
                } else {
                    content.fill_nonzero()
                };
            }
            Item::Text { at, text, size, anchor } => {
                let ([x, y], width) = (placed(*at), font::width(text, *size));
                let matrix = match anchor {
                    Anchor::Start => [1.0, 0.0, 0.0, 1.0, x, y],
                    Anchor::Middle => [1.0, 0.0, 0.0, 1.0, x - width / 2.0, y],
                    Anchor::End => [1.0, 0.0, 0.0, 1.0, x - width, y],
                    Anchor::Upright => [0.0, 1.0, -1.0, 0.0, x, y - width / 2.0],
                };
                fill_with(&mut content, INK);
                content
                    .begin_text()
                    .set_font(FONT, *size)
                    .set_text_matrix(matrix)
                    .show(Str(&glyphs.encode(text)))
                    .end_text();
            }
        }
    }
    content.finish().to_vec()
}

pub fn document(scenes: &[Scene]) -> Result<Vec<u8>> {
    let (mut pdf, mut next) = (Pdf::new(), Ref::new(1));
    // pdflatex warns of an included file that is newer than its own output, which is 1.5.
    pdf.set_version(1, 4);
    let [catalog, tree, font] = [(); 3].map(|()| next.bump());
    let mut glyphs = Glyphs { numbers: GlyphRemapper::new(), letters: BTreeMap::new() };
    let mut pages = Vec::new();
    for scene in scenes {
        let (id, contents) = (next.bump(), next.bump());
        let bounds = Rect::new(0.0, 0.0, scene.width, scene.height);
        pdf.page(id).parent(tree).media_box(bounds).contents(contents).resources().fonts().pair(FONT, font);
        pdf.stream(contents, &page(scene, &mut glyphs));
        pages.push(id);
    }
    pdf.catalog(catalog).pages(tree);
    pdf.pages(tree).count(pages.len() as i32).kids(pages);
    glyphs.embed(&mut pdf, font, &mut next)?;
    Ok(pdf.finish())
}
