//! A catalog as the numbers and strings of a manifest. `docs/formats.md` has the layout.
//!
//! Format 2 is format 1 followed by what that lacks: the further fields, and each file's blocks and the
//! causes for which it is unread.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::blocks::Blocks;
use super::catalog::{Catalog, FieldIndex, IndexedFile};
use super::code::{Class, MAX_WIDTH};
use super::listing::Root;
use super::segment::{Segment, Words, Zone};
use super::settings::Settings;
use crate::filter::Buffer;
use crate::filter::exact::SetShape;
use crate::filter::manifest::{Loader, Saver, out_of_range};
use crate::keys::KeySpace;
use crate::source::paths::{bytes_of, joined, relative, resolved};
use crate::source::{Flaw, Stamp};

/// Says where some words start in the file's array. Those that have no place there go into the manifest.
pub type Placer<'p, 'a> = &'p mut dyn FnMut(&'a Words) -> Option<usize>;

impl Catalog {
    /// The oldest format that can hold it.
    pub fn format(&self) -> u32 {
        let is_plain = |file: &IndexedFile| file.unread.is_empty() && file.blocks.is_none();
        if self.settings.fits_format_1() && self.files.iter().all(is_plain) { 1 } else { 2 }
    }

    /// Paths become relative to `folder`.
    pub fn save<'a>(&'a self, out: &mut Saver, folder: &Path, place: Placer<'_, 'a>) {
        let format = self.format();
        out.bytes(&self.settings.to_stored(format));
        save_space(&self.fields[0].space, out);
        out.number(self.roots.len() as u64);
        for Root { path, is_folder, globs } in &self.roots {
            out.bytes(bytes_of(&relative(folder, path)));
            out.numbers([(*is_folder).into(), globs.len() as u64]);
            globs.iter().for_each(|glob| out.bytes(glob.as_bytes()));
        }
        out.number(self.files.len() as u64);
        for same in self.files.chunk_by(|a, b| a.path.parent() == b.path.parent()) {
            out.bytes(bytes_of(&relative(folder, same[0].path.parent().unwrap_or(folder))));
            out.number(same.len() as u64);
            same.iter().for_each(|file| save_file(file, out));
        }
        save_segments(&self.fields[0].segments, out, place);
        if format == 1 {
            return;
        }
        out.number(self.fields.len() as u64 - 1);
        for field in &self.fields[1..] {
            save_space(&field.space, out);
            save_segments(&field.segments, out, place);
        }
        for file in &self.files {
            out.number(file.unread.len() as u64);
            for (field, unread) in &file.unread {
                out.numbers([field.map_or(0, |field| field as u64 + 1), unread.flaw as u64]);
                out.bytes(unread.words.as_bytes());
            }
            out.number(file.blocks.is_some().into());
            if let Some(blocks) = &file.blocks {
                blocks.save(out);
                save_words(&blocks.windows, out, place);
            }
        }
    }

    /// All but the files and the segments, which [`Catalog::load_rest`] reads.
    pub fn load_head(input: &mut Loader, folder: &Path, format: u32) -> Result<Self> {
        let settings = Settings::of_stored(input.bytes()?, format).ok_or_else(out_of_range)?;
        let fields = vec![FieldIndex { space: load_space(input)?, segments: Vec::new() }];
        let mut catalog = Self { settings, fields, ..Self::default() };
        for _ in 0..input.count()? {
            let path = resolved(folder, input.bytes()?);
            let is_folder = input.at_most(1)? == 1;
            let globs = (0..input.count()?).map(|_| Ok(String::from_utf8_lossy(input.bytes()?).into_owned()));
            catalog.roots.push(Root { path, is_folder, globs: globs.collect::<Result<_>>()? });
        }
        Ok(catalog)
    }

    pub fn load_rest(
        mut self,
        input: &mut Loader,
        folder: &Path,
        array: &Arc<Buffer<u64>>,
        format: u32,
    ) -> Result<Self> {
        let files = input.count()?;
        self.files.reserve(files.min(1 << 20));
        while self.files.len() < files {
            let parent = resolved(folder, input.bytes()?);
            for _ in 0..input.count()? {
                self.files.push(load_file(input, &parent)?);
            }
        }
        self.fields[0].segments = load_segments(input, files, array)?;
        if format > 1 {
            for _ in 0..input.count()? {
                let space = load_space(input)?;
                self.fields.push(FieldIndex { space, segments: load_segments(input, files, array)? });
            }
            for file in &mut self.files {
                load_details(file, input, self.fields.len(), array)?;
            }
        }
        let has_its_block = |zone: &Zone| {
            let blocks = zone.file.and_then(|file| self.files[file as usize].blocks.as_ref());
            blocks.is_none_or(|blocks| zone.part.is_some_and(|part| (part as usize) < blocks.ends.len()))
        };
        let has_blocks = format == 1 || self.segments().flat_map(|segment| &segment.zones).all(has_its_block);
        ensure!(has_blocks && self.fields.len() == self.settings.field_count(), out_of_range());
        self.sort_files();
        Ok(self)
    }
}

fn save_space(space: &KeySpace, out: &mut Saver) {
    out.bytes(&space.columns.codes());
    out.number(space.key_bytes.into());
    out.wide(space.resolution.unwrap_or(0));
}

fn load_space(input: &mut Loader) -> Result<KeySpace> {
    let codes = input.bytes()?;
    let key_bytes = input.at_most(u32::MAX.into())? as u32;
    KeySpace::from_codes(codes, key_bytes, input.wide()?)
}

fn save_file(file: &IndexedFile, out: &mut Saver) {
    out.bytes(bytes_of(file.path.file_name().unwrap_or_default().as_ref()));
    out.number(file.stamp.is_some().into());
    if let Some(Stamp { size, modified, changed, inode }) = file.stamp {
        out.numbers([size, inode]);
        [modified, changed].into_iter().for_each(|time| out.wide(time as u128));
    }
}

fn load_file(input: &mut Loader, folder: &Path) -> Result<IndexedFile> {
    let mut file =
        IndexedFile { path: joined(folder, OsStr::from_bytes(input.bytes()?)), ..IndexedFile::default() };
    if input.at_most(1)? == 1 {
        let size = input.number()?;
        let inode = input.number()?;
        file.stamp =
            Some(Stamp { size, inode, modified: input.wide()? as i128, changed: input.wide()? as i128 });
    } else {
        file.unread.push((
            None,
            Flaw::Inaccessible.because("the last refresh could not read it; refresh the index to learn why"),
        ));
    }
    Ok(file)
}

fn load_details(
    file: &mut IndexedFile,
    input: &mut Loader,
    fields: usize,
    array: &Arc<Buffer<u64>>,
) -> Result<()> {
    let count = input.count()?;
    if count > 0 {
        file.unread.clear();
    }
    for _ in 0..count {
        let field = (input.at_most(fields as u64)? as usize).checked_sub(1);
        // A later release may know more causes.
        let flaw = Flaw::ALL.get(input.number()? as usize).unwrap_or(&Flaw::Refused);
        file.unread.push((field, flaw.because(String::from_utf8_lossy(input.bytes()?))));
    }
    if input.at_most(1)? == 1 {
        file.blocks = Some(Box::new(Blocks::load(input, |input, count| load_words(input, count, array))?));
    }
    Ok(())
}

fn save_words<'a>(words: &'a Words, out: &mut Saver, place: Placer<'_, 'a>) {
    let place = place(words);
    out.number(place.map_or(0, |start| start as u64 + 1));
    if place.is_none() {
        out.bytes(bytemuck::must_cast_slice(words.all()));
    }
}

fn load_words(input: &mut Loader, count: usize, array: &Arc<Buffer<u64>>) -> Result<Words> {
    let words = match (input.at_most(array.len() as u64 + 1)? as usize).checked_sub(1) {
        Some(start) => Some(start..start + count)
            .filter(|span| span.end <= array.len())
            .map(|span| Words::Mapped(array.clone(), span)),
        None => Some(input.bytes()?)
            .filter(|bytes| bytes.len() == 8 * count)
            .map(|bytes| Words::Owned(bytemuck::pod_collect_to_vec(bytes))),
    };
    Ok(words.ok_or_else(out_of_range)?)
}

fn save_segments<'a>(segments: &'a [Segment], out: &mut Saver, place: Placer<'_, 'a>) {
    out.number(segments.len() as u64);
    for segment in segments {
        match segment.class {
            Class::Hashed { width } => out.numbers([0, width.into()]),
            Class::Exact { width, base } => out.numbers([1, width.into(), base]),
        }
        out.number(segment.zones.len() as u64);
        segment.zones.iter().for_each(|zone| save_zone(zone, out));
        segment.shape.save(out);
        save_words(&segment.words, out, place);
    }
}

fn load_segments(input: &mut Loader, files: usize, array: &Arc<Buffer<u64>>) -> Result<Vec<Segment>> {
    let load = |input: &mut Loader| {
        let class = match (input.at_most(1)?, input.at_most(MAX_WIDTH.into())? as u32) {
            (0, width) => Class::Hashed { width },
            (_, width) => Class::Exact { width, base: input.number()? },
        };
        let zones: Vec<Zone> = (0..input.count()?).map(|_| load_zone(input, files)).collect::<Result<_>>()?;
        ensure!((1..=Segment::most_zones(class)).contains(&zones.len()), out_of_range());
        let shape = SetShape::load(input)?;
        Ok(Segment { class, zones, words: load_words(input, shape.words(), array)?, shape })
    };
    (0..input.count()?).map(|_| load(input)).collect()
}

fn save_zone(zone: &Zone, out: &mut Saver) {
    out.numbers([zone.file, zone.part].map(|number| number.map_or(0, |number| u64::from(number) + 1)));
    out.numbers([zone.keys, zone.images[0], zone.images[1] - zone.images[0], zone.bounds.is_some().into()]);
    zone.bounds.iter().flat_map(|bounds| bounds.iter()).for_each(|bound| out.bytes(bound));
}

fn load_zone(input: &mut Loader, files: usize) -> Result<Zone> {
    let mut optional = |count: u64| input.at_most(count).map(|number| (number as u32).checked_sub(1));
    let file = optional(files as u64)?;
    let part = optional(u32::MAX.into())?;
    let keys = input.at_most(1 << 32)?;
    let least = input.number()?;
    let images = [least, least + input.at_most(!least)?];
    let mut bounds = None;
    if input.at_most(1)? == 1 {
        bounds = Some(Zone::bounds_of(input.bytes()?, input.bytes()?));
    }
    Ok(Zone { file, part, keys, images, bounds })
}
