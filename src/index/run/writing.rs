//! Laying out a catalog as a run.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use bytemuck::Pod;

use super::details::{save_file, save_roots};
use super::layout::{
    Directory, FieldTables, FileRow, FolderRow, Group, IN_OLD_ARRAY, NO_BOUNDS, PlaceRow, SegmentRow, Table,
    ZoneRow,
};
use crate::filter::manifest::Saver;
use crate::index::area::Words;
use crate::index::catalog::{Catalog, FieldZones, Folder};
use crate::index::code::Class;
use crate::index::head::RunPlace;
use crate::index::merge::Ingredient;
use crate::index::segment::{Segment, Zone};
use crate::index::selection::Place;
use crate::source::paths::{bytes_of, relative};
use crate::store::file::checksums::ChunkWriter;

/// The body of a run, which has the words of its segments and checkpoints and its tables, and its directory.
#[derive(Default)]
pub struct Body<'a> {
    parts: Vec<Cow<'a, [u8]>>,
    /// Of the parts so far, each padded to whole words.
    words: usize,
    pub directory: Vec<u8>,
    heap: Vec<u8>,
    /// Mapped words stay in the array that they are in, so the run is only for memory.
    leaves_mapped: bool,
}

impl<'a> Body<'a> {
    /// The catalog's zones are all in segments. Paths become relative to `folder`.
    pub fn of(catalog: &'a Catalog, folder: &Path, leaves_mapped: bool) -> Self {
        let mut body = Self { leaves_mapped, ..Self::default() };
        let mut directory = Directory { first_id: catalog.first_id, ..Directory::default() };
        directory.fields = catalog.fields.iter().map(|field| body.add_field(field)).collect();
        body.add_files(catalog, folder, &mut directory);
        directory.tombstones = catalog.tombstones.all().into();
        let mut roots = Saver::default();
        catalog.roots.iter().for_each(|all| save_roots(all, folder, &mut roots));
        directory.roots = roots.manifest;
        // Nothing of no length can be mapped.
        body.heap.push(0);
        let heap = std::mem::take(&mut body.heap);
        directory.heap = body.add_bytes(heap.into());
        let mut saved = Saver::default();
        directory.save(&mut saved);
        body.directory = saved.manifest;
        body
    }

    fn add_bytes(&mut self, bytes: Cow<'a, [u8]>) -> Table {
        let table = Table { at: self.words, rows: bytes.len() };
        self.words += bytes.len().div_ceil(8);
        self.parts.push(bytes);
        table
    }

    fn add_table<T: Pod>(&mut self, rows: &[T]) -> Table {
        Table { rows: rows.len(), ..self.add_bytes(bytemuck::must_cast_slice(rows).to_vec().into()) }
    }

    fn add_words(&mut self, words: &'a Words) -> u64 {
        match words {
            Words::Mapped(_, span) if self.leaves_mapped => IN_OLD_ARRAY | span.start as u64,
            _ => self.add_bytes(bytemuck::must_cast_slice(words.unverified()).into()).at as u64,
        }
    }

    fn add_to_heap(&mut self, parts: &[&[u8]]) -> u64 {
        let at = self.heap.len() as u64;
        parts.iter().for_each(|part| self.heap.extend(*part));
        at
    }

    fn add_field(&mut self, field: &'a FieldZones) -> FieldTables {
        let as_segment = |ingredient: &'a Ingredient| match ingredient {
            Ingredient::Segment(segment) => segment,
            Ingredient::Zone(..) => unreachable!("the zones have been merged into segments"),
        };
        let mut segments: Vec<&Segment> = field.ingredients.iter().map(as_segment).collect();
        segments.sort_by_key(|segment| segment.class);
        let (mut groups, mut rows, mut zones) = (Vec::<Group>::new(), Vec::new(), Vec::new());
        for segment in segments {
            let (is_exact, width, base) = match segment.class {
                Class::Hashed { width } => (false, width, 0),
                Class::Exact { width, base } => (true, width, base),
            };
            match groups.last_mut().filter(|last| (last.is_exact, last.width) == (is_exact, width)) {
                Some(last) => last.segments.end += 1,
                None => groups.push(Group { is_exact, width, segments: rows.len()..rows.len() + 1 }),
            }
            rows.push(SegmentRow {
                base,
                keys: segment.zones.iter().map(|zone| zone.keys).sum(),
                first_zone: zones.len() as u32,
                zones: segment.zones.len() as u32,
                words_at: self.add_words(&segment.words),
                shape: segment.shape.numbers(),
            });
            zones.extend(segment.zones.iter().map(|zone| self.zone_row(zone)));
        }
        let mut unsure = field.unsure.clone();
        unsure.sort_unstable();
        let unsure: Vec<PlaceRow> = unsure.into_iter().map(PlaceRow::from).collect();
        FieldTables {
            groups,
            segments: self.add_table(&rows),
            zones: self.add_table(&zones),
            unsure: self.add_table(&unsure),
        }
    }

    fn zone_row(&mut self, zone: &Zone) -> ZoneRow {
        let bounds = zone.bounds();
        ZoneRow {
            // Only a file of an older format has zones of no file.
            place: Place { file: zone.file.unwrap_or(u32::MAX), part: zone.part }.into(),
            images: zone.images,
            bounds_at: bounds.map_or(NO_BOUNDS, |bounds| self.add_to_heap(&bounds)),
            bound_bytes: bounds.map_or([0; 2], |bounds| bounds.map(|bound| bound.len() as u16)),
            keys: zone.keys.try_into().unwrap_or(u32::MAX),
        }
    }

    fn add_files(&mut self, catalog: &'a Catalog, index_folder: &Path, directory: &mut Directory) {
        let files = &catalog.files;
        let mut in_folders: BTreeMap<&[u8], (&Path, Vec<u32>)> =
            catalog.folders.keys().map(|path| (bytes_of(path), (&**path, Vec::new()))).collect();
        for (row, file) in (0..).zip(files) {
            let folder = file.path.parent().unwrap_or(index_folder);
            in_folders.entry(bytes_of(folder)).or_insert((folder, Vec::new())).1.push(row);
        }
        let name_of = |row: u32| files[row as usize].path.file_name().unwrap_or_default().as_encoded_bytes();
        let (mut folder_rows, mut by_path) = (Vec::new(), Vec::new());
        let mut folder_of = vec![0; files.len()];
        for (path, mut rows) in in_folders.into_values() {
            rows.sort_by_cached_key(|&row| name_of(row));
            rows.iter().for_each(|&row| folder_of[row as usize] = folder_rows.len() as u32);
            let (kind, stamp) = match catalog.folders.get(path).unwrap_or(&Folder::Unwalked) {
                Folder::Unwalked => (0, None),
                Folder::BehindLink => (1, None),
                Folder::Walked(walked) => (walked.table.map_or(2, |format| 3 + format as u32), walked.stamp),
            };
            let way = relative(index_folder, path);
            folder_rows.push(FolderRow {
                stamp: stamp.unwrap_or_default(),
                heap_at: self.add_to_heap(&[bytes_of(&way)]),
                path_bytes: bytes_of(&way).len() as u32,
                kind,
                first_file: by_path.len() as u32,
                files: rows.len() as u32,
            });
            by_path.append(&mut rows);
        }
        let mut file_rows = Vec::with_capacity(files.len());
        for ((row, file), folder) in (0..).zip(files).zip(folder_of) {
            let mut details = Saver::default();
            save_file(file, &mut details, &mut |words| self.add_words(words));
            file_rows.push(FileRow {
                id: file.id,
                folder,
                stamp: file.stamp.unwrap_or_default(),
                heap_at: self.add_to_heap(&[name_of(row), &details.manifest]),
                name_bytes: name_of(row).len() as u32,
                detail_bytes: details.manifest.len() as u32,
            });
        }
        let unread: Vec<u32> =
            (0..).zip(files).filter(|(_, file)| !file.unread.is_empty()).map(|(row, _)| row).collect();
        directory.files = self.add_table(&file_rows);
        directory.by_path = self.add_table(&by_path);
        directory.unread = self.add_table(&unread);
        directory.folders = self.add_table(&folder_rows);
    }

    fn padded_parts(&self) -> impl Iterator<Item = &[u8]> {
        self.parts.iter().flat_map(|part| [&part[..], &[0; 8][..part.len().wrapping_neg() % 8]])
    }

    /// If it is written from this `offset` of a file on.
    pub fn place(&self, offset: u64) -> RunPlace {
        RunPlace {
            offset,
            body_words: self.words,
            directory_bytes: self.directory.len(),
            directory_checksum: crc32fast::hash(&self.directory),
        }
    }

    /// Writes it, its checksums and its directory, from this `offset` of a file on.
    pub fn write(&self, out: &mut dyn Write, offset: u64) -> io::Result<()> {
        let mut chunks = ChunkWriter::new(out, offset as usize).in_small_pieces();
        self.padded_parts().try_for_each(|part| chunks.write(part))?;
        chunks.finish()?;
        out.write_all(&self.directory)
    }

    pub fn to_words(&self) -> Vec<u64> {
        let mut words = vec![0; self.words];
        let mut out: &mut [u8] = bytemuck::must_cast_slice_mut(&mut words);
        self.padded_parts().for_each(|part| _ = out.write_all(part));
        words
    }
}
