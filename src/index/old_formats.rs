//! Index formats 1 and 2, which are read into one run in memory. `docs/formats.md` has their layout.
//!
//! Such a file is laid out as a filter file is. Its manifest has the length of its one array, and then all
//! files and segments. Small refreshes have appended whole new manifests, of which the last counts.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::area::{Area, Words};
use super::blocks::{Block, Blocks, Mark};
use super::catalog::{Catalog, FieldZones, IndexedFile};
use super::code::{Class, MAX_WIDTH};
use super::head::{Head, load_space};
use super::merge::Ingredient;
use super::run::details::{load_roots, load_unread, load_whole};
use super::run::{Body, Run};
use super::segment::{Segment, Zone};
use super::settings::Settings;
use crate::filter::exact::SetShape;
use crate::filter::manifest::{Loader, out_of_range};
use crate::keys::types::TIMESTAMP;
use crate::scan::Origin;
use crate::source::paths::{bytes_of, joined, resolved};
use crate::source::{Flaw, Stamp};
use crate::store::file::container;
use crate::store::file::header::{Commit, REBUILD};

/// `folder` is the one that the file is in.
pub fn open(file: &File, format: u32, folder: &Path) -> Result<(Head, Run, Commit)> {
    let ((array, first), header, checker) = container::map(file, |input| {
        let words = input.at_most(1 << 48)? as usize;
        Ok((input.array::<u64>(words)?, std::mem::take(&mut input.manifest).len()))
    })?;
    let mut appended = vec![0; (header.commit.length - header.pending_start()) as usize];
    file.read_exact_at(&mut appended, header.pending_start()).context("cannot read it; check the disk")?;
    ensure!(
        crc32fast::hash(&appended) == header.commit.pending_checksum,
        "it is damaged: the checksum of its last refreshes does not match; {REBUILD}"
    );
    // Each appended manifest is followed by its length.
    let (before, length) = match appended.split_last_chunk() {
        Some((before, length)) => (before, u64::from_le_bytes(*length) as usize),
        None => (&header.manifest[..], first),
    };
    let manifest = &before[before.len().checked_sub(length).ok_or_else(out_of_range)?..];
    let array = Area::of_array(array, checker);
    let (head, mut catalog) = load_whole(manifest, |input| load(input, format, folder, &array))?;
    mark_misread(&head, &mut catalog)?;
    let body = Body::of(&catalog, folder, true);
    let run =
        Run::open(Area::of_words(body.to_words()), Some(array), &body.directory, head.spaces.len(), folder)?;
    Ok((head, run, header.commit))
}

/// Marks as unread the files in which the release that wrote the index may have missed keys.
fn mark_misread(head: &Head, catalog: &mut Catalog) -> Result<()> {
    let settings = &head.settings;
    let source = &settings.keys.source;
    let misread_text =
        settings.logs || settings.reader == 0 && (source.pattern.is_some() || source.encoding.is_some());
    let unread =
        Flaw::OlderReader.because("an earlier release indexed it, and missed keys in some such files");
    let is_parquet = |file: &IndexedFile| bytes_of(&file.path).ends_with(b".parquet");
    // A compressed file of the length of a SOSD file, whose count starts as gzip does, was taken for one.
    let could_be_counted = |size: u64| {
        [(8, 8), (8, 4), (4, 8), (4, 4), (8, 16)]
            .iter()
            .any(|(count, key)| (size.saturating_sub(*count) / key) & 0xff_ffff == 0x08_8b1f)
    };
    for file in &mut catalog.files {
        if misread_text || file.stamp.is_some_and(|stamp| could_be_counted(stamp.size)) {
            file.unread = vec![(None, unread.clone())];
        }
    }
    for (number, definition) in settings.definitions()?.iter().enumerate().filter(|_| !misread_text) {
        // A path into a list or a VARIANT was taken to be absent, and dates with the day first were skipped.
        let is_nested = matches!(&definition.field.origin, Origin::Columns(names) if names.iter().any(|name| name.contains('.')));
        let skipped_dates = settings.skip_unreadable && head.spaces[number].columns.last() == TIMESTAMP;
        let zones =
            catalog.fields[number].ingredients.iter().filter(|_| is_nested).flat_map(Ingredient::zones);
        let with_keys: HashSet<u32> = zones.filter_map(|zone| zone.file).collect();
        for file in &mut catalog.files {
            let is_misread = is_nested && !with_keys.contains(&file.id) || skipped_dates && !is_parquet(file);
            if is_misread && file.unread_for(|field| field == number).is_none() {
                file.unread.push((Some(number), unread.clone()));
            }
        }
    }
    Ok(())
}

fn load(input: &mut Loader, format: u32, folder: &Path, array: &Arc<Area>) -> Result<(Head, Catalog)> {
    let settings = Settings::of_stored(input.bytes()?, format).ok_or_else(out_of_range)?;
    let mut spaces = vec![load_space(input)?];
    let mut catalog = Catalog { roots: Some(load_roots(input, folder)?), ..Catalog::default() };
    let files = input.count()?;
    while catalog.files.len() < files {
        let parent = resolved(folder, input.bytes()?);
        for _ in 0..input.count()? {
            catalog.files.push(IndexedFile { id: catalog.files.len() as u32, ..load_file(input, &parent)? });
        }
    }
    catalog.fields.push(load_segments(input, files, array)?);
    if format > 1 {
        for _ in 0..input.count()? {
            spaces.push(load_space(input)?);
            catalog.fields.push(load_segments(input, files, array)?);
        }
        for file in &mut catalog.files {
            let unread = load_unread(input, spaces.len())?;
            if !unread.is_empty() {
                file.unread = unread;
            }
            file.blocks =
                (input.at_most(1)? == 1).then(|| load_blocks(input, array)).transpose()?.map(Box::new);
        }
    }
    for zone in catalog.fields.iter().flat_map(|field| &field.ingredients).flat_map(Ingredient::zones) {
        zone.file.into_iter().for_each(|file| catalog.files[file as usize].keys += zone.keys);
    }
    ensure!(spaces.len() == settings.field_count(), out_of_range());
    let holds_text = settings.has_text_keys() || catalog.files.iter().any(IndexedFile::has_checkpoints);
    Ok((Head { settings, spaces, id_count: catalog.files.len() as u32, dead_bytes: 0, holds_text }, catalog))
}

fn load_file(input: &mut Loader, folder: &Path) -> Result<IndexedFile> {
    let mut file =
        IndexedFile { path: joined(folder, OsStr::from_bytes(input.bytes()?)), ..IndexedFile::default() };
    if input.at_most(1)? == 1 {
        let (size, inode) = (input.number()?, input.number()?);
        file.stamp =
            Some(Stamp { size, inode, modified: input.wide()? as i64, changed: input.wide()? as i64 });
    } else {
        let unread =
            Flaw::Inaccessible.because("the last refresh could not read it; refresh the index to learn why");
        file.unread.push((None, unread));
    }
    Ok(file)
}

fn load_blocks(input: &mut Loader, array: &Arc<Area>) -> Result<Blocks> {
    let mut blocks = Blocks { is_plain: input.at_most(1)? == 1, ..Blocks::default() };
    for _ in 0..input.count()? {
        blocks
            .list
            .push(Block { end: blocks.end() + input.at_most((1 << 60) - blocks.end())?, ..Block::default() });
    }
    let words = input.at_most(1 << 48)? as usize;
    let count = input.count()?;
    let load_mark = |_| Ok([input.number()?, input.number()?, input.at_most(1 << 20)?]);
    let marks: Vec<[u64; 3]> = (0..count).map(load_mark).collect::<Result<_>>()?;
    // Logs of these formats are read again, so where their tails start is of no use.
    if input.at_most(1)? == 1 {
        (0..3).try_for_each(|_| input.number().map(drop))?;
    }
    let windows = load_words(input, words, array)?;
    let mut start = 0;
    for [offset, bit, length] in marks {
        let span = start..start + (length as usize).div_ceil(8);
        ensure!(span.end <= words, out_of_range());
        start = span.end;
        let window = match &windows {
            Words::Mapped(array, all) => {
                Words::Mapped(array.clone(), all.start + span.start..all.start + span.end)
            }
            Words::Owned(all) => Words::Owned(all[span].into()),
        };
        blocks.marks.push(Mark { offset, bit, window: (length > 0).then_some((window, length as usize)) });
    }
    Ok(blocks)
}

/// They are in the array, or else in the manifest.
fn load_words(input: &mut Loader, count: usize, array: &Arc<Area>) -> Result<Words> {
    let words = match (input.number()? as usize).checked_sub(1) {
        Some(start) => Words::within(array, start, count),
        None => Some(input.bytes()?)
            .filter(|bytes| bytes.len() == 8 * count)
            .map(|bytes| Words::Owned(bytemuck::pod_collect_to_vec(bytes))),
    };
    Ok(words.ok_or_else(out_of_range)?)
}

fn load_segments(input: &mut Loader, files: usize, array: &Arc<Area>) -> Result<FieldZones> {
    let load = |input: &mut Loader| {
        let class = match (input.at_most(1)?, input.at_most(MAX_WIDTH.into())? as u32) {
            (0, width) => Class::Hashed { width },
            (_, width) => Class::Exact { width, base: input.number()? },
        };
        let zones: Vec<Zone> = (0..input.count()?).map(|_| load_zone(input, files)).collect::<Result<_>>()?;
        ensure!((1..=Segment::most_zones(class)).contains(&zones.len()), out_of_range());
        let shape = SetShape::load(input)?;
        Ok(Ingredient::Segment(Segment {
            class,
            zones,
            words: load_words(input, shape.words(), array)?,
            shape,
        }))
    };
    Ok(FieldZones {
        ingredients: (0..input.count()?).map(|_| load(input)).collect::<Result<_>>()?,
        unsure: Vec::new(),
    })
}

fn load_zone(input: &mut Loader, files: usize) -> Result<Zone> {
    let mut optional = |count: u64| input.at_most(count).map(|number| (number as u32).checked_sub(1));
    let file = optional(files as u64)?;
    let part = optional(u32::MAX.into())?;
    let keys = input.at_most(1 << 32)?;
    let least = input.number()?;
    let images = [least, least + input.at_most(!least)?];
    let bounds =
        (input.at_most(1)? == 1).then(|| anyhow::Ok([input.bytes()?, input.bytes()?])).transpose()?;
    Ok(Zone::new(file, part, keys, images, bounds))
}
