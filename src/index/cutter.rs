//! Cutting the pieces of one file into zones, and those of a text into blocks.

use anyhow::Result;
use crc32fast::Hasher;

use super::blocks::{Block, Blocks};
use super::code::Class;
use super::merge::Ingredient;
use super::packed_codes::PackedCodes;
use super::reading::ZoneReader;
use super::segment::Zone;
use super::selection::Place;
use crate::filter::support::bits::mask;
use crate::filter::support::radix_sort::Sorter;
use crate::keys::{FieldKeys, KeySpace, Stretch, joined_span};
use crate::scan::Keyed;
use crate::source::{Extent, Trail};

/// A zone that has more distinct keys than half of this is kept in several parts, which bounds the memory.
const PART_KEYS: usize = if cfg!(test) { 1 << 9 } else { 1 << 23 };

/// Takes a zone of the field with this number.
pub type ZoneSink<'a> = &'a mut dyn FnMut(usize, Ingredient);

/// The keys of one field in the zone that is being read.
#[derive(Default)]
struct Gathered {
    images: Vec<u64>,
    /// The further readings of times. They lie far from the others, and so are kept as a zone of their own.
    further: Vec<u64>,
    bounds: Option<[Vec<u8>; 2]>,
    is_unsure: bool,
}

/// The blocks of a file so far, if it turns out to be text.
pub struct OpenText {
    pub blocks: Blocks,
    /// The block of the pieces since, and that block without its last entry.
    open: Option<Block>,
    shortened: Option<Block>,
    extent: Extent,
    trail: Trail,
    failure: Option<std::io::Error>,
}

pub struct Cutter<'a, 's> {
    reader: &'a ZoneReader<'a>,
    file: u32,
    sorter: &'a mut Sorter<u64>,
    sink: ZoneSink<'s>,
    gathered: Vec<Gathered>,
    row_group: Option<usize>,
    pub text: Option<OpenText>,
    /// Of all zones so far.
    pub keys: u64,
    /// Those that have unsure rows, after the field that they are unsure of.
    pub unsure: Vec<(usize, Place)>,
}

impl<'a, 's> Cutter<'a, 's> {
    pub fn new(
        reader: &'a ZoneReader<'a>,
        file: u32,
        sorter: &'a mut Sorter<u64>,
        sink: ZoneSink<'s>,
    ) -> Self {
        let gathered = reader.spaces.iter().map(|_| Gathered::default()).collect();
        Self {
            reader,
            file,
            sorter,
            sink,
            gathered,
            row_group: None,
            text: None,
            keys: 0,
            unsure: Vec::new(),
        }
    }

    pub fn add(&mut self, piece: Keyed) {
        if piece.row_group != self.row_group {
            self.close_zone(self.row_group);
            self.row_group = piece.row_group;
        }
        let is_in_blocks = self.text.is_some() && piece.stretch.is_some();
        if let Some(stretch) = piece.stretch.filter(|stretch| !stretch.offsets.is_empty()) {
            // A block is closed only when more text comes, so that a file of one block is simply a zone.
            let block_bytes = self.reader.settings.block_bytes();
            if self.text.as_ref().is_some_and(|text| 8 * text.open_bytes() >= 7 * block_bytes) {
                self.close_block(true);
            }
            self.text.iter_mut().for_each(|text| text.add(&stretch, &piece.fields));
        }
        for (field, keys) in piece.fields.into_iter().enumerate() {
            let zone = &mut self.gathered[field];
            zone.add(keys);
            if !is_in_blocks
                && zone.images.len() >= PART_KEYS
                && make_distinct(&mut zone.images, self.sorter) > PART_KEYS / 2
            {
                self.close_field(field, self.row_group);
            }
        }
    }

    fn close_block(&mut self, is_followed: bool) {
        let Some((text, block)) =
            self.text.as_mut().and_then(|text| text.open.take().map(|block| (text, block)))
        else {
            return;
        };
        let part = text.blocks.list.len();
        text.blocks.list.push(block);
        if let Some(checkpoint) = text.trail.take_up_to(block.end).filter(|_| is_followed) {
            text.failure = text.failure.take().or(text.blocks.add_checkpoint(checkpoint, &text.extent).err());
        }
        self.close_zone(Some(part));
    }

    /// Returns the blocks, if the file has such, and the last of them without its last entry.
    pub fn finish(&mut self) -> Result<Option<(Blocks, Option<Block>)>> {
        let is_log = self.reader.settings.logs;
        if self
            .text
            .as_ref()
            .is_some_and(|text| is_log && text.open.is_some() || !text.blocks.list.is_empty())
        {
            self.close_block(false);
        } else {
            self.close_zone(self.row_group);
            self.text = None;
        }
        let Some(text) = &mut self.text else { return Ok(None) };
        text.blocks.is_plain = text.trail.is_plain();
        text.failure.take().map_or(Ok(()), Err)?;
        Ok(self.text.take().map(|text| (text.blocks, text.shortened)))
    }

    fn close_zone(&mut self, part: Option<usize>) {
        (0..self.gathered.len()).for_each(|field| self.close_field(field, part));
    }

    fn close_field(&mut self, field: usize, part: Option<usize>) {
        let Gathered { images, further, bounds, is_unsure } = std::mem::take(&mut self.gathered[field]);
        let part = part.map(|part| part as u32);
        self.unsure.extend(is_unsure.then_some((field, Place { file: self.file, part })));
        for mut codes in [images, further] {
            let keys = make_distinct(&mut codes, self.sorter);
            let (Some(&least), Some(&greatest)) = (codes.first(), codes.last()) else { continue };
            let is_wide = self.reader.spaces[field].as_ref().is_some_and(KeySpace::is_wide);
            let class = Class::of(keys, [least, greatest], self.reader.bits_per_key[field], is_wide);
            codes.iter_mut().for_each(|key| *key = class.code(*key, self.reader.settings.seed));
            if let Class::Hashed { width } = class {
                self.sorter.sort_between(&mut codes, [0, mask(width)]);
            }
            let bounds = bounds.as_ref().map(|[least, greatest]| [&least[..], &greatest[..]]);
            let zone = Zone::new(Some(self.file), part, keys as u64, [least, greatest], bounds);
            self.keys += keys as u64;
            (self.sink)(field, Ingredient::Zone(class, zone, PackedCodes::new(&codes)));
        }
    }
}

/// The checksum of a text that is followed by `length` bytes whose checksum is `next`.
fn followed(checksum: u32, next: u32, length: u64) -> u32 {
    let mut both = Hasher::new_with_initial(checksum);
    both.combine(&Hasher::new_with_initial_len(next, length));
    both.finalize()
}

impl OpenText {
    /// For the text after these blocks.
    pub fn after(blocks: Blocks, extent: Extent, trail: Trail) -> Self {
        Self { blocks, open: None, shortened: None, extent, trail, failure: None }
    }

    fn open_bytes(&self) -> u64 {
        self.open.map_or(0, |block| block.end - self.blocks.end())
    }

    fn add(&mut self, stretch: &Stretch, fields: &[FieldKeys]) {
        let start = stretch.offsets.start;
        if self.blocks.list.is_empty() && self.open.is_none() {
            self.blocks.start = start;
        }
        let empty =
            Block { end: self.blocks.end().max(self.blocks.start), checksum: Some(0), ..Block::default() };
        let before = self.open.unwrap_or(empty);
        // The readers of tables pass over the line feed after a carriage return that a read has ended with, and over
        // the rest of a line that is too long.
        let checksum = match start.checked_sub(before.end) {
            Some(0) => before.checksum,
            Some(1) => before.checksum.map(|checksum| followed(checksum, crc32fast::hash(b"\n"), 1)),
            _ => None,
        };
        let up_to = |end: u64, next: u32| {
            checksum.map(|checksum| if checksum == 0 { next } else { followed(checksum, next, end - start) })
        };
        let block = Block {
            end: stretch.offsets.end,
            checksum: up_to(stretch.offsets.end, stretch.checksum),
            lines: stretch.lines,
            entries: before.entries + stretch.entries,
            times: [0, 1].map(|kind| joined_span(before.times[kind], stretch.times[kind])),
            has_rare_spelling: before.has_rare_spelling || fields.iter().any(|keys| keys.has_rare_spelling),
            has_unsure_rows: before.has_unsure_rows || fields.iter().any(|keys| keys.unsure.count > 0),
        };
        self.shortened = stretch.last_entry.map(|last| Block {
            end: last.offset,
            checksum: up_to(last.offset, last.checksum),
            lines: last.lines,
            entries: block.entries.saturating_sub(1),
            ..block
        });
        self.open = Some(block);
        for (offset, line) in &stretch.headers {
            if self.blocks.headers.last().is_none_or(|(_, last)| last != line) {
                self.blocks.headers.push((*offset, line.clone()));
            }
        }
    }
}

impl Gathered {
    fn add(&mut self, keys: FieldKeys) {
        if self.images.is_empty() {
            self.images = keys.images
        } else {
            self.images.extend(keys.images)
        }
        self.further.extend(keys.further);
        self.is_unsure |= keys.unsure.count > 0;
        self.bounds = [self.bounds.take(), keys.bounds]
            .into_iter()
            .flatten()
            .reduce(|[a, b], [c, d]| [a.min(c), b.max(d)]);
    }
}

/// Sorts the images, keeps each once, and returns how many those are.
fn make_distinct(images: &mut Vec<u64>, sorter: &mut Sorter<u64>) -> usize {
    if !images.is_sorted() {
        let extremes =
            images.iter().fold([u64::MAX, 0], |[least, greatest], &key| [least.min(key), greatest.max(key)]);
        sorter.sort_between(images, extremes);
    }
    images.dedup();
    images.len()
}
