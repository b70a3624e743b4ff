//! Reading one file, or the tail of a log, into zones.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use super::blocks::{Blocks, Growth, fingerprint};
use super::catalog::{IndexedFile, State};
use super::code::Class;
use super::merge::Ingredient;
use super::packed_codes::PackedCodes;
use super::segment::Zone;
use super::settings::Settings;
use crate::filter::support::bits::mask;
use crate::filter::support::radix_sort::Sorter;
use crate::keys::{FieldKeys, KeySpace, Part};
use crate::scan::{Keyed, Origin, Scan, Scanner, Verdict};
use crate::source::{Bytes, CANNOT_OPEN, Extent, Flaw, Span, Stamp, Trail, Unread};
use crate::store::file::header::INDEX;

/// A zone that has more distinct keys than half of this is kept in several parts, which bounds the memory.
const PART_KEYS: usize = if cfg!(test) { 1 << 9 } else { 1 << 23 };
/// A log's last block is read again with its tail if it has less than this share of a block.
const SMALL_SHARE: u64 = 8;

/// What all threads need to turn files into zones.
pub struct ZoneReader<'a> {
    pub settings: &'a Settings,
    pub scanner: Scanner,
    pub spaces: &'a [Option<KeySpace>],
    /// For each field.
    pub bits_per_key: Vec<f64>,
}

/// What has come of reading a file.
#[derive(Default)]
pub struct Outcome {
    pub stamp: Option<Stamp>,
    pub blocks: Option<Box<Blocks>>,
    pub verdict: Verdict,
    pub bytes_read: u64,
}

/// Takes a zone of the field with this number.
pub type ZoneSink<'a> = &'a mut dyn FnMut(usize, Ingredient);

impl ZoneReader<'_> {
    /// Passes on the zones of `file`, which has this `number` and is shown as `path`.
    pub fn read(
        &self,
        file: &IndexedFile,
        number: u32,
        path: &Path,
        sorter: &mut Sorter<u64>,
        sink: ZoneSink,
    ) -> Outcome {
        let gathered = self.spaces.iter().map(|_| Gathered::default()).collect();
        let mut cutter =
            Cutter { reader: self, file: number, sorter, sink, gathered, row_group: None, text: None };
        self.read_with(file, path, &mut cutter).unwrap_or_else(|error| {
            let unread = Unread::from(error);
            let refusal = Some(unread.clone()).filter(|_| path.exists());
            let verdict = Verdict { unread: vec![(None, unread)], refusal, ..Verdict::default() };
            let blocks = cutter.text.map(|text| text.blocks).or(file.blocks.as_deref().cloned());
            Outcome { stamp: Stamp::of(path), blocks: blocks.map(Box::new), verdict, bytes_read: 0 }
        })
    }

    fn read_with(&self, file: &IndexedFile, path: &Path, cutter: &mut Cutter) -> Result<Outcome> {
        let opened = File::open(path).context(CANNOT_OPEN)?;
        let stamp = Stamp::of_file(&opened)?;
        let is_settled = stamp.wait_out_tick();
        let holds_no_keys = stamp.size == 0 || INDEX.is_of(&opened);
        let extent = Extent::new(opened, if holds_no_keys { 0 } else { stamp.size });
        let print = || self.settings.logs.then(|| fingerprint(&extent, extent.length)).transpose();
        let print_before = print()?;

        let earlier = file.blocks.as_deref().filter(|_| file.state == State::Grown);
        let tail = earlier.map(|blocks| {
            let checkpoint =
                blocks.mark_before(blocks.end()).map(|mark| blocks.checkpoint(mark)).transpose()?;
            anyhow::Ok([Span { offsets: blocks.end()..u64::MAX, checkpoint }])
        });
        let tail = tail.transpose()?;
        let block_bytes = self.settings.block_bytes();
        let trail = Trail::new(block_bytes / 16);
        // A bare list of keys has no rows worth finding.
        if !matches!(self.scanner.fields[0].origin, Origin::Key) || self.scanner.source.column.is_some() {
            let blocks = earlier.cloned().unwrap_or_default();
            let end = blocks.end();
            cutter.text = Some(OpenText {
                blocks,
                end,
                last_entry: end,
                extent: extent.clone(),
                trail: trail.clone(),
                failure: None,
            });
        }
        let scan = Scan {
            bytes: Bytes::stored(path, extent.clone()),
            label: &path.display().to_string(),
            part: tail.as_ref().map_or(Part::Whole, |tail| Part::Spans(tail)),
            trail: cutter.text.is_some().then_some(&trail),
        };
        let mut verdict = self.scanner.keys(scan, self.spaces, &mut |piece| cutter.add(piece));
        let (mut blocks, last_entry) = cutter.finish()?.unzip();

        // A log may grow meanwhile. It is then indexed up to where it ended, and the rest is its tail.
        let is_kept = match print_before {
            Some(_) => {
                let is_listed_file = earlier.is_none()
                    || file
                        .stamp
                        .is_some_and(|listed| listed.inode == stamp.inode && listed.size <= stamp.size);
                is_listed_file && print().ok() == Some(print_before)
            }
            None => Stamp::of(path) == Some(stamp),
        };
        if !is_kept {
            verdict.unread =
                vec![(None, Flaw::Changed.because("it changed while it was read; refresh the index"))];
            verdict.refusal = None;
        } else if !is_settled {
            verdict
                .unread
                .push((None, Flaw::ClockAhead.because("its time is ahead of the clock; correct either")));
        }
        let is_whole =
            verdict.unread.iter().all(|(field, unread)| field.is_some() || unread.flaw == Flaw::NoText);
        if let Some((blocks, fingerprint)) = blocks.as_mut().zip(print_before) {
            let last = blocks.ends.len().checked_sub(1).map_or(0..0, |last| blocks.span(last));
            let tail = last_entry
                .filter(|_| last.end - last.start >= block_bytes / SMALL_SHARE)
                .unwrap_or(last.start);
            let date_orders =
                verdict.date_orders.with(blocks.growth.map(|old| old.date_orders).unwrap_or_default());
            blocks.growth = is_whole.then_some(Growth { tail, fingerprint, date_orders });
        }
        Ok(Outcome {
            stamp: Some(stamp),
            blocks: blocks.map(Box::new),
            verdict,
            bytes_read: extent.bytes_read(),
        })
    }
}

/// The keys of one field in the zone that is being read.
#[derive(Default)]
struct Gathered {
    images: Vec<u64>,
    bounds: Option<[Vec<u8>; 2]>,
}

/// The blocks of a file so far, if it turns out to be text.
struct OpenText {
    blocks: Blocks,
    /// Of the pieces so far, and the start of their last entry.
    end: u64,
    last_entry: u64,
    extent: Extent,
    trail: Trail,
    failure: Option<std::io::Error>,
}

/// Cuts the pieces of one file into zones.
struct Cutter<'a, 's> {
    reader: &'a ZoneReader<'a>,
    file: u32,
    sorter: &'a mut Sorter<u64>,
    sink: ZoneSink<'s>,
    gathered: Vec<Gathered>,
    row_group: Option<usize>,
    text: Option<OpenText>,
}

impl Cutter<'_, '_> {
    fn add(&mut self, piece: Keyed) {
        if piece.row_group != self.row_group {
            self.close_zone(self.row_group);
            self.row_group = piece.row_group;
        }
        let block_bytes = self.reader.settings.block_bytes();
        // A block is closed only when more text comes, so that a file of one block is simply a zone.
        let is_full = |text: &OpenText| {
            8 * (text.end - text.blocks.end()) >= 7 * block_bytes && piece.end > Some(text.end)
        };
        if self.text.as_ref().is_some_and(is_full) {
            self.close_block();
        }
        if let Some((text, end)) = self.text.as_mut().zip(piece.end) {
            text.end = text.end.max(end);
            text.last_entry = piece.last_entry.unwrap_or(text.last_entry);
        }
        let is_in_blocks = self.text.is_some() && piece.end.is_some();
        for (field, keys) in piece.fields.into_iter().enumerate() {
            let zone = &mut self.gathered[field];
            zone.add(keys);
            if !is_in_blocks
                && zone.images.len() >= PART_KEYS
                && zone.make_distinct(self.sorter) > PART_KEYS / 2
            {
                self.close_field(field, self.row_group);
            }
        }
    }

    fn close_block(&mut self) {
        let Some(text) = &mut self.text else { return };
        let part = text.blocks.ends.len();
        text.blocks.ends.push(text.end);
        text.add_checkpoint(text.end);
        self.close_zone(Some(part));
    }

    /// Returns the blocks, if the file has such, and where its last entry starts.
    fn finish(&mut self) -> Result<Option<(Blocks, u64)>> {
        let is_log = self.reader.settings.logs;
        let Some(text) =
            self.text.as_mut().filter(|text| text.end > 0 && is_log || !text.blocks.ends.is_empty())
        else {
            self.close_zone(self.row_group);
            return Ok(None);
        };
        let part = text.blocks.ends.len();
        text.blocks.ends.push(text.end);
        text.blocks.is_plain = text.trail.is_plain();
        let outcome = text.failure.take().map_or(Ok(Some((text.blocks.clone(), text.last_entry))), Err);
        self.close_zone(Some(part));
        Ok(outcome?)
    }

    fn close_zone(&mut self, part: Option<usize>) {
        (0..self.gathered.len()).for_each(|field| self.close_field(field, part));
    }

    fn close_field(&mut self, field: usize, part: Option<usize>) {
        let mut zone = std::mem::take(&mut self.gathered[field]);
        let keys = zone.make_distinct(self.sorter);
        let mut codes = zone.images;
        let (Some(&least), Some(&greatest)) = (codes.first(), codes.last()) else { return };
        let images = [least, greatest];
        let class = Class::of(keys, images, self.reader.bits_per_key[field]);
        codes.iter_mut().for_each(|key| *key = class.code(*key, self.reader.settings.seed));
        if let Class::Hashed { width } = class {
            self.sorter.sort_between(&mut codes, [0, mask(width)]);
        }
        let bounds = zone.bounds.map(|[least, greatest]| Zone::bounds_of(&least, &greatest));
        let zone = Zone {
            file: Some(self.file),
            part: part.map(|part| part as u32),
            keys: keys as u64,
            images,
            bounds,
        };
        (self.sink)(field, Ingredient::Zone(class, zone, PackedCodes::new(&codes)));
    }
}

impl OpenText {
    /// Keeps the last checkpoint from which the text at `offset` can be reached.
    fn add_checkpoint(&mut self, offset: u64) {
        if let Some(checkpoint) = self.trail.take_up_to(offset) {
            self.failure = self.failure.take().or(self.blocks.add_checkpoint(checkpoint, &self.extent).err());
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
        self.bounds = [self.bounds.take(), keys.bounds]
            .into_iter()
            .flatten()
            .reduce(|[a, b], [c, d]| [a.min(c), b.max(d)]);
    }

    /// Sorts the images, keeps each once, and returns how many those are.
    fn make_distinct(&mut self, sorter: &mut Sorter<u64>) -> usize {
        if !self.images.is_sorted() {
            let extremes = self
                .images
                .iter()
                .fold([u64::MAX, 0], |[least, greatest], &key| [least.min(key), greatest.max(key)]);
            sorter.sort_between(&mut self.images, extremes);
        }
        self.images.dedup();
        self.images.len()
    }
}
