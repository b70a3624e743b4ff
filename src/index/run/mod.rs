//! A run: what one refresh, or a merge of several, has written. It never changes.
//!
//! Its tables have rows of a fixed width, which are used where they are mapped. Each access verifies the
//! checksums of just the chunks that it touches. [`layout`] has the rows, [`details`] the rest, and
//! [`writing`] makes a run of a [`Catalog`].

pub mod details;
mod layout;
mod writing;

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use bytemuck::Pod;

use self::details::{load_file, load_roots, load_whole};
use self::layout::{Directory, FileRow, FolderRow, IN_OLD_ARRAY, NO_BOUNDS, PlaceRow, SegmentRow, Table};
pub use self::layout::{Group, ZoneRow};
pub use self::writing::Body;
use super::area::{Area, Words};
use super::catalog::{Catalog, FieldZones, Folder, IndexedFile, Tombstone, Tombstones};
use super::code::Class;
use super::listing::Root;
use super::merge::Ingredient;
use super::segment::{Segment, Zone};
use super::selection::Place;
use crate::filter::Error;
use crate::filter::exact::{Set, SetShape};
use crate::filter::manifest::out_of_range;
use crate::source::paths::{joined, resolved};
use crate::source::walk::Walked;
use crate::source::{Stamp, TableFormat};

pub struct Run {
    body: Arc<Area>,
    /// For a file of an older format, whose tables are made in memory, the array that has its words.
    old_array: Option<Arc<Area>>,
    directory: Directory,
    /// That of the index, from which paths lead.
    folder: PathBuf,
}

/// A segment where it is mapped. Its pairs and its zones are not verified yet.
#[derive(Clone, Copy)]
pub struct MappedSegment<'a> {
    pub class: Class,
    pub keys: u64,
    pub pairs: Set<'a>,
    /// What has the pairs.
    pub area: &'a Area,
    pub run: &'a Run,
    zones: &'a [ZoneRow],
}

/// A folder, and the files that one run has in it.
pub struct StoredFolder {
    pub path: PathBuf,
    pub folder: Folder,
    pub files: Range<usize>,
}

/// What is needed of a file to compare it.
pub struct NamedFile<'a> {
    pub name: &'a OsStr,
    pub id: u32,
    pub stamp: Option<Stamp>,
}

fn stored_stamp(stamp: Stamp) -> Option<Stamp> {
    (stamp != Stamp::default()).then_some(stamp)
}

impl MappedSegment<'_> {
    #[inline(always)]
    pub fn zone_count(&self) -> usize {
        self.zones.len()
    }

    #[inline(always)]
    pub fn zones(&self, numbers: Range<usize>) -> Result<&[ZoneRow], Error> {
        self.run.verified(&self.zones[numbers])
    }
}

impl Run {
    pub fn open(
        body: Arc<Area>,
        old_array: Option<Arc<Area>>,
        directory: &[u8],
        fields: usize,
        folder: &Path,
    ) -> Result<Self> {
        let directory = load_whole(directory, |input| Directory::load(input, fields))?;
        Ok(Self { body, old_array, directory, folder: folder.into() })
    }

    pub fn areas(&self) -> impl Iterator<Item = &Area> {
        [&self.body].into_iter().chain(&self.old_array).map(|area| &**area)
    }

    #[inline(always)]
    fn unverified<T: Pod>(&self, table: Table) -> Result<&[T], Error> {
        let words = self.body.words().get(table.at..).ok_or_else(out_of_range)?;
        let bytes: &[u8] = bytemuck::must_cast_slice(words);
        Ok(bytemuck::cast_slice(bytes.get(..table.rows * size_of::<T>()).ok_or_else(out_of_range)?))
    }

    #[inline(always)]
    fn verified<'a, T: Pod>(&self, rows: &'a [T]) -> Result<&'a [T], Error> {
        self.body.verify(bytemuck::must_cast_slice(rows)).map(|()| rows)
    }

    #[inline(always)]
    fn rows<T: Pod>(&self, table: Table, first: usize, count: usize) -> Result<&[T], Error> {
        self.verified(
            self.unverified(table)?
                .get(first..)
                .and_then(|rest| rest.get(..count))
                .ok_or_else(out_of_range)?,
        )
    }

    #[inline(always)]
    fn row<T: Pod>(&self, table: Table, number: usize) -> Result<&T, Error> {
        Ok(&self.rows(table, number, 1)?[0])
    }

    fn all<T: Pod>(&self, table: Table) -> Result<&[T], Error> {
        self.rows(table, 0, table.rows)
    }

    #[inline(always)]
    fn heap(&self, at: u64, bytes: usize) -> Result<&[u8], Error> {
        self.rows(self.directory.heap, at as usize, bytes)
    }

    /// The first of these rows of which `is_before` does not hold.
    #[inline(always)]
    fn search<T: Pod>(
        &self,
        table: Table,
        mut rows: Range<usize>,
        is_before: impl Fn(&T) -> bool,
    ) -> Result<usize, Error> {
        while !rows.is_empty() {
            let middle = rows.start.midpoint(rows.end);
            rows =
                if is_before(self.row(table, middle)?) { middle + 1..rows.end } else { rows.start..middle };
        }
        Ok(rows.start)
    }

    #[inline(always)]
    fn area_of(&self, words_at: u64) -> (&Arc<Area>, usize) {
        match &self.old_array {
            Some(array) if words_at >= IN_OLD_ARRAY => (array, (words_at - IN_OLD_ARRAY) as usize),
            _ => (&self.body, words_at as usize),
        }
    }

    fn words(&self, words_at: u64, count: usize) -> Result<Words> {
        let (area, start) = self.area_of(words_at);
        Ok(Words::within(area, start, count).ok_or_else(out_of_range)?)
    }

    pub fn tombstones(&self) -> impl Iterator<Item = Tombstone> {
        self.directory.tombstones.iter().copied()
    }

    pub fn roots(&self) -> Result<Option<Vec<Root>>> {
        let bytes = Some(&self.directory.roots).filter(|bytes| !bytes.is_empty());
        bytes.map(|bytes| load_whole(bytes, |input| load_roots(input, &self.folder))).transpose()
    }

    fn folder_path(&self, row: &FolderRow) -> Result<PathBuf, Error> {
        Ok(resolved(&self.folder, self.heap(row.heap_at, row.path_bytes as usize)?))
    }

    pub fn folders(&self) -> Result<Vec<StoredFolder>> {
        let load = |row: &FolderRow| {
            let walked = |table| Folder::Walked(Walked { stamp: stored_stamp(row.stamp), table });
            let folder = match row.kind {
                0 => Folder::Unwalked,
                1 => Folder::BehindLink,
                2 => walked(None),
                kind => walked(Some(*TableFormat::ALL.get(kind as usize - 3).ok_or_else(out_of_range)?)),
            };
            let first = row.first_file as usize;
            Ok(StoredFolder {
                path: self.folder_path(row)?,
                folder,
                files: first..first + row.files as usize,
            })
        };
        self.all(self.directory.folders)?.iter().map(load).collect()
    }

    /// Those of a [`StoredFolder`], in the order of their names.
    pub fn named_files(
        &self,
        files: Range<usize>,
    ) -> Result<impl Iterator<Item = Result<NamedFile<'_>, Error>>, Error> {
        Ok(self.rows::<u32>(self.directory.by_path, files.start, files.len())?.iter().map(|&number| {
            let row: &FileRow = self.row(self.directory.files, number as usize)?;
            let name = OsStr::from_bytes(self.heap(row.heap_at, row.name_bytes as usize)?);
            Ok(NamedFile { name, id: row.id, stamp: stored_stamp(row.stamp) })
        }))
    }

    fn load_file(&self, row: &FileRow) -> Result<IndexedFile> {
        let stored = self.heap(row.heap_at, row.name_bytes as usize + row.detail_bytes as usize)?;
        let (name, details) = stored.split_at(row.name_bytes as usize);
        let folder = self.folder_path(self.row(self.directory.folders, row.folder as usize)?)?;
        let path = joined(&folder, OsStr::from_bytes(name));
        let mut file =
            IndexedFile { id: row.id, path, stamp: stored_stamp(row.stamp), ..IndexedFile::default() };
        load_whole(details, |input| {
            load_file(&mut file, input, self.directory.fields.len(), &|at, count| self.words(at, count))
        })?;
        Ok(file)
    }

    /// What it has of a file, which may leave the first blocks to earlier runs.
    pub fn file(&self, id: u32) -> Result<Option<IndexedFile>> {
        let files = self.directory.files;
        // The ids of its own files follow each other at the end, unless some have been dropped.
        let last = files.rows.checked_sub(1).map(|last| self.row::<FileRow>(files, last)).transpose()?;
        let Some(behind) = last.and_then(|last| last.id.checked_sub(id)) else { return Ok(None) };
        let earliest = (files.rows - 1).saturating_sub(behind as usize);
        let is_there = self.row::<FileRow>(files, earliest)?.id == id;
        let number = if is_there {
            earliest
        } else {
            self.search(files, earliest..files.rows - 1, |row: &FileRow| row.id < id)?
        };
        Some(self.row::<FileRow>(files, number)?)
            .filter(|row| row.id == id)
            .map(|row| self.load_file(row))
            .transpose()
    }

    pub fn file_ids(&self) -> Result<impl Iterator<Item = u32>, Error> {
        Ok(self.all::<FileRow>(self.directory.files)?.iter().map(|row| row.id))
    }

    /// The files that are unread for some field, without the blocks that earlier runs have.
    pub fn unread_files(&self) -> Result<Vec<IndexedFile>> {
        let load = |&number: &u32| self.load_file(self.row(self.directory.files, number as usize)?);
        self.all::<u32>(self.directory.unread)?.iter().map(load).collect()
    }

    pub fn unsure_zones(&self, field: usize) -> Result<impl Iterator<Item = Place>, Error> {
        Ok(self.all::<PlaceRow>(self.directory.fields[field].unsure)?.iter().map(|&row| row.into()))
    }

    pub fn zone_count(&self, field: usize) -> usize {
        self.directory.fields[field].zones.rows
    }

    pub fn groups(&self, field: usize) -> &[Group] {
        &self.directory.fields[field].groups
    }

    /// The number of the first segment of a group whose base is not below `least`.
    #[inline(always)]
    pub fn first_segment_from(&self, field: usize, group: &Group, least: u64) -> Result<usize, Error> {
        self.search(self.directory.fields[field].segments, group.segments.clone(), |row: &SegmentRow| {
            row.base < least
        })
    }

    #[inline(always)]
    pub fn segment(&self, field: usize, group: &Group, number: usize) -> Result<MappedSegment<'_>, Error> {
        let tables = &self.directory.fields[field];
        let row: &SegmentRow = self.row(tables.segments, number)?;
        let class = group.class(row.base);
        let shape = SetShape::of_numbers(row.shape)?;
        let (area, start) = self.area_of(row.words_at);
        let words = area.words().get(start..).and_then(|rest| rest.get(..shape.words()));
        let zones = self
            .unverified(tables.zones)?
            .get(row.first_zone as usize..)
            .and_then(|rest| rest.get(..row.zones as usize));
        let zones = zones.filter(|zones| (1..=Segment::most_zones(class)).contains(&zones.len()));
        let (words, zones) = words.zip(zones).ok_or_else(out_of_range)?;
        Ok(MappedSegment { class, keys: row.keys, pairs: shape.over(words), area, run: self, zones })
    }

    pub fn segments(&self, field: usize) -> impl Iterator<Item = Result<MappedSegment<'_>, Error>> {
        self.groups(field).iter().flat_map(move |group| {
            group.segments.clone().map(move |number| self.segment(field, group, number))
        })
    }

    /// For wide keys, the starts of a zone's least and greatest.
    #[inline(always)]
    pub fn bounds_of(&self, zone: &ZoneRow) -> Result<Option<[&[u8]; 2]>, Error> {
        if zone.bounds_at == NO_BOUNDS {
            return Ok(None);
        }
        let [least, greatest] = zone.bound_bytes.map(usize::from);
        Ok(Some(self.heap(zone.bounds_at, least + greatest)?.split_at(least).into()))
    }

    /// All that it says, once all of it is verified. No id reaches `id_count`.
    pub fn load(&self, id_count: u32) -> Result<Catalog> {
        self.areas().try_for_each(Area::verify_all)?;
        let files: Vec<IndexedFile> =
            self.all(self.directory.files)?.iter().map(|row| self.load_file(row)).collect::<Result<_>>()?;
        ensure!(
            files.is_sorted_by(|a, b| a.id < b.id) && files.iter().all(|file| file.id < id_count),
            out_of_range()
        );
        let load_field = |field: usize| {
            let mut zones =
                FieldZones { ingredients: Vec::new(), unsure: self.unsure_zones(field)?.collect() };
            for (group, number) in self
                .groups(field)
                .iter()
                .flat_map(|group| group.segments.clone().map(move |number| (group, number)))
            {
                zones.ingredients.push(Ingredient::Segment(self.load_segment(field, group, number)?));
            }
            Ok(zones)
        };
        Ok(Catalog {
            first_id: self.directory.first_id,
            files,
            folders: self.folders()?.into_iter().map(|stored| (stored.path, stored.folder)).collect(),
            tombstones: Tombstones::default().with(self.tombstones()),
            fields: (0..self.directory.fields.len()).map(load_field).collect::<Result<_>>()?,
            roots: self.roots()?,
        })
    }

    fn load_segment(&self, field: usize, group: &Group, number: usize) -> Result<Segment> {
        let mapped = self.segment(field, group, number)?;
        let row: &SegmentRow = self.row(self.directory.fields[field].segments, number)?;
        let load_zone = |row: &ZoneRow| {
            let Place { file, part } = row.place.into();
            let file = Some(file).filter(|&file| file != u32::MAX);
            Ok(Zone::new(file, part, row.keys.into(), row.images, self.bounds_of(row)?))
        };
        let shape = SetShape::of_numbers(row.shape)?;
        let zones = mapped.zones(0..mapped.zone_count())?.iter().map(load_zone).collect::<Result<_>>()?;
        Ok(Segment { class: mapped.class, zones, shape, words: self.words(row.words_at, shape.words())? })
    }
}
