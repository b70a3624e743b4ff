//! All that an index knows: its settings, its files and its segments, and their form in a manifest.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::code::{Class, MAX_WIDTH};
use super::listing::{Root, Stamp};
use super::paths::{bytes_of, joined, relative, resolved};
use super::segment::{Segment, Words, Zone};
use super::settings::Settings;
use crate::filter::Buffer;
use crate::filter::exact::Shape;
use crate::filter::manifest::{Loader, Saver, out_of_range};
use crate::keys::KeySpace;

#[derive(Clone, Debug)]
pub struct IndexedFile {
    pub path: PathBuf,
    /// As it was when it was read. Without one, the file could not be read or was changing, and has no zones.
    pub stamp: Option<Stamp>,
}

#[derive(Clone, Default)]
pub struct Catalog {
    pub settings: Settings,
    /// It can still change while there are no segments.
    pub space: KeySpace,
    pub roots: Vec<Root>,
    /// Sorted by their paths.
    pub files: Vec<IndexedFile>,
    pub segments: Vec<Segment>,
}

/// What the live zones come to.
#[derive(Default)]
pub struct Totals {
    pub zones: u64,
    pub exact_zones: u64,
    pub keys: u64,
    /// For an empty range of the given length: the greatest chance that a zone is listed, and the sum of all.
    pub fpr_bound: f64,
    pub false_zones: f64,
}

impl Catalog {
    /// For ranges of so many bins.
    pub fn totals(&self, length: u64) -> Totals {
        // A very large zone is kept in several parts.
        let mut parts = Vec::new();
        for segment in &self.segments {
            let rate = |zone: &Zone| match segment.class {
                Class::Hashed { width } => zone.keys as f64 * length as f64 / f64::from(width).exp2(),
                Class::Exact { .. } => 0.0,
            };
            parts.extend(
                segment.live_zones().map(|zone| ((zone.file, zone.row_group), zone.keys, rate(zone))),
            );
        }
        parts.sort_by_key(|part| part.0);
        let mut totals = Totals::default();
        for zone in parts.chunk_by(|a, b| a.0 == b.0) {
            let rate = zone.iter().map(|part| part.2).sum::<f64>().min(1.0);
            totals.zones += 1;
            totals.exact_zones += u64::from(rate == 0.0);
            totals.keys += zone.iter().map(|part| part.1).sum::<u64>();
            totals.fpr_bound = totals.fpr_bound.max(rate);
            totals.false_zones += rate;
        }
        totals
    }

    /// Paths become relative to `folder`. `place` says where each segment starts in the file's array;
    /// one that has no place there is written into the manifest.
    pub fn save(&self, out: &mut Saver, folder: &Path, mut place: impl FnMut(&Segment) -> Option<usize>) {
        out.bytes(&serde_json::to_vec(&self.settings).expect("settings are plain data"));
        out.bytes(&self.space.columns.codes());
        out.number(self.space.key_bytes.into());
        out.wide(self.space.resolution.unwrap_or(0));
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
            same.iter().for_each(|file| file.save(out));
        }
        out.number(self.segments.len() as u64);
        for segment in &self.segments {
            match segment.class {
                Class::Hashed { width } => out.numbers([0, width.into()]),
                Class::Exact { width, base } => out.numbers([1, width.into(), base]),
            }
            out.number(segment.zones.len() as u64);
            segment.zones.iter().for_each(|zone| save_zone(zone, out));
            segment.shape.save(out);
            let place = place(segment);
            out.number(place.map_or(0, |start| start as u64 + 1));
            if place.is_none() {
                out.bytes(bytemuck::must_cast_slice(segment.words()));
            }
        }
    }

    /// All but the files and the segments, which [`Catalog::load_rest`] reads.
    pub fn load_head(input: &mut Loader, folder: &Path) -> Result<Self> {
        let settings: Settings = serde_json::from_slice(input.bytes()?).map_err(|_| out_of_range())?;
        ensure!(settings.shard.is_none_or(|shard| shard.count > 0), out_of_range());
        let (codes, key_bytes) = (input.bytes()?, input.at_most(u32::MAX.into())? as u32);
        let space = KeySpace::from_codes(codes, key_bytes, input.wide()?)?;
        let mut catalog = Self { settings, space, ..Self::default() };
        for _ in 0..input.count()? {
            let (path, is_folder) = (resolved(folder, input.bytes()?), input.at_most(1)? == 1);
            let globs = (0..input.count()?).map(|_| Ok(String::from_utf8_lossy(input.bytes()?).into_owned()));
            catalog.roots.push(Root { path, is_folder, globs: globs.collect::<Result<_>>()? });
        }
        Ok(catalog)
    }

    pub fn load_rest(self, input: &mut Loader, folder: &Path, array: &Arc<Buffer<u64>>) -> Result<Self> {
        let (files, mut catalog) = (input.count()?, self);
        catalog.files.reserve(files.min(1 << 20));
        while catalog.files.len() < files {
            let parent = resolved(folder, input.bytes()?);
            for _ in 0..input.count()? {
                catalog.files.push(IndexedFile::load(input, &parent)?);
            }
        }
        for _ in 0..input.count()? {
            catalog.segments.push(load_segment(input, files, array)?);
        }
        catalog.sort_files();
        Ok(catalog)
    }

    /// Files that are outside the index's folder can come in another order once that has moved.
    pub fn sort_files(&mut self) {
        if !self.files.is_sorted_by_key(|file| bytes_of(&file.path)) {
            let mut numbered: Vec<(usize, IndexedFile)> = self.files.drain(..).enumerate().collect();
            numbered.sort_by(|a, b| bytes_of(&a.1.path).cmp(bytes_of(&b.1.path)));
            let mut numbers = vec![None; numbered.len()];
            (0..).zip(&numbered).for_each(|(new, (old, _))| numbers[*old] = Some(new));
            self.files = numbered.into_iter().map(|(_, file)| file).collect();
            self.renumber(&numbers);
        }
    }

    /// Gives the zones of file `i` the file `numbers[i]`, or none.
    pub fn renumber(&mut self, numbers: &[Option<u32>]) {
        for zone in self.segments.iter_mut().flat_map(|segment| &mut segment.zones) {
            zone.file = zone.file.and_then(|file| numbers[file as usize]);
        }
    }
}

impl IndexedFile {
    fn save(&self, out: &mut Saver) {
        out.bytes(bytes_of(self.path.file_name().unwrap_or_default().as_ref()));
        out.number(self.stamp.is_some().into());
        if let Some(Stamp { size, modified, changed, inode }) = self.stamp {
            out.numbers([size, inode]);
            [modified, changed].into_iter().for_each(|time| out.wide(time as u128));
        }
    }

    fn load(input: &mut Loader, folder: &Path) -> Result<Self> {
        let (path, mut stamp) = (joined(folder, OsStr::from_bytes(input.bytes()?)), None);
        if input.at_most(1)? == 1 {
            let (size, inode) = (input.number()?, input.number()?);
            stamp =
                Some(Stamp { size, inode, modified: input.wide()? as i128, changed: input.wide()? as i128 });
        }
        Ok(Self { path, stamp })
    }
}

fn save_zone(zone: &Zone, out: &mut Saver) {
    out.numbers([zone.file, zone.row_group].map(|number| number.map_or(0, |number| u64::from(number) + 1)));
    out.numbers([zone.keys, zone.images[0], zone.images[1] - zone.images[0], zone.bounds.is_some().into()]);
    zone.bounds.iter().flat_map(|bounds| bounds.iter()).for_each(|bound| out.bytes(bound));
}

fn load_zone(input: &mut Loader, files: usize) -> Result<Zone> {
    let mut optional = |count: u64| input.at_most(count).map(|number| (number as u32).checked_sub(1));
    let (file, row_group) = (optional(files as u64)?, optional(u32::MAX.into())?);
    let (keys, least) = (input.at_most(1 << 32)?, input.number()?);
    let (images, mut bounds) = ([least, least + input.at_most(!least)?], None);
    if input.at_most(1)? == 1 {
        bounds = Some(Zone::bounds_of(input.bytes()?, input.bytes()?));
    }
    Ok(Zone { file, row_group, keys, images, bounds })
}

fn load_segment(input: &mut Loader, files: usize, array: &Arc<Buffer<u64>>) -> Result<Segment> {
    let class = match (input.at_most(1)?, input.at_most(MAX_WIDTH.into())? as u32) {
        (0, width) => Class::Hashed { width },
        (_, width) => Class::Exact { width, base: input.number()? },
    };
    let zones: Vec<Zone> = (0..input.count()?).map(|_| load_zone(input, files)).collect::<Result<_>>()?;
    let shape = Shape::load(input)?;
    let words = match (input.at_most(array.len() as u64)? as usize).checked_sub(1) {
        Some(start) => Some(start..start + shape.words())
            .filter(|span| span.end <= array.len())
            .map(|span| Words::Mapped(array.clone(), span)),
        None => Some(input.bytes()?)
            .filter(|bytes| bytes.len() == 8 * shape.words())
            .map(|bytes| Words::Owned(bytemuck::pod_collect_to_vec(bytes))),
    };
    ensure!((1..=Segment::most_zones(class)).contains(&zones.len()), out_of_range());
    Ok(Segment { class, zones, shape, words: words.ok_or_else(out_of_range)? })
}
