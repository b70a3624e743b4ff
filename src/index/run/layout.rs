//! The rows of a run's tables, and the directory that says where those are. `docs/formats.md` has the layout.

use std::ops::Range;

use anyhow::Result;
use bytemuck::{Pod, Zeroable};

use crate::filter::manifest::{Loader, Saver};
use crate::index::catalog::Tombstone;
use crate::index::code::{Class, MAX_WIDTH};
use crate::index::selection::Place;
use crate::source::Stamp;

/// In a place of words, it says that they are in the array of a file of an older format. No file has it.
pub const IN_OLD_ARRAY: u64 = 1 << 62;
pub const NO_BOUNDS: u64 = u64::MAX;

/// Sorted by id.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct FileRow {
    pub id: u32,
    pub folder: u32,
    /// All zeros if there is none.
    pub stamp: Stamp,
    /// Its name is there in the heap, and its [details](super::details) follow that.
    pub heap_at: u64,
    pub name_bytes: u32,
    pub detail_bytes: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct FolderRow {
    /// All zeros if there is none.
    pub stamp: Stamp,
    /// Its path from the index's folder.
    pub heap_at: u64,
    pub path_bytes: u32,
    /// 0 for a folder that was not walked, 1 for one behind a link, 2 for one that was, and 3 to 5 for a managed table.
    pub kind: u32,
    /// Its files are so many from there on, in the order of the paths.
    pub first_file: u32,
    pub files: u32,
}

/// Those of a [`Group`] are sorted by their bases.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct SegmentRow {
    pub base: u64,
    pub keys: u64,
    pub first_zone: u32,
    pub zones: u32,
    pub words_at: u64,
    pub shape: [u64; 6],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct ZoneRow {
    pub place: PlaceRow,
    pub images: [u64; 2],
    /// The starts of its least and its greatest key follow each other there in the heap.
    pub bounds_at: u64,
    pub bound_bytes: [u16; 2],
    pub keys: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PlaceRow {
    file: u32,
    /// From 1, or 0 for the whole file.
    part: u32,
}

impl From<Place> for PlaceRow {
    fn from(Place { file, part }: Place) -> Self {
        Self { file, part: part.map_or(0, |part| part + 1) }
    }
}

impl From<PlaceRow> for Place {
    #[inline(always)]
    fn from(PlaceRow { file, part }: PlaceRow) -> Self {
        Self { file, part: part.checked_sub(1) }
    }
}

/// A table: the word of the run at which it starts, and its number of rows.
#[derive(Clone, Copy, Default)]
pub struct Table {
    pub at: usize,
    pub rows: usize,
}

/// The segments of one field whose classes differ only in their bases.
#[derive(Clone)]
pub struct Group {
    pub is_exact: bool,
    pub width: u32,
    pub segments: Range<usize>,
}

impl Group {
    #[inline(always)]
    pub fn class(&self, base: u64) -> Class {
        if self.is_exact {
            Class::Exact { width: self.width, base }
        } else {
            Class::Hashed { width: self.width }
        }
    }
}

#[derive(Clone, Default)]
pub struct FieldTables {
    pub groups: Vec<Group>,
    pub segments: Table,
    pub zones: Table,
    pub unsure: Table,
}

/// It has a checksum of its own, so an index whose body is damaged still knows how to be made again.
#[derive(Clone, Default)]
pub struct Directory {
    pub first_id: u32,
    /// Its rows are bytes.
    pub heap: Table,
    pub files: Table,
    /// The numbers of the files' rows, in the order of their folders and names.
    pub by_path: Table,
    /// The numbers of the rows of files that are unread for some field.
    pub unread: Table,
    pub folders: Table,
    pub tombstones: Vec<Tombstone>,
    /// As [`save_roots`](super::details::save_roots) writes them. It is empty unless they have changed.
    pub roots: Vec<u8>,
    pub fields: Vec<FieldTables>,
}

impl Directory {
    pub fn save(&self, out: &mut Saver) {
        let save_tables = |tables: &[Table], out: &mut Saver| {
            out.numbers(tables.iter().flat_map(|table| [table.at as u64, table.rows as u64]))
        };
        out.number(self.first_id.into());
        save_tables(&[self.heap, self.files, self.by_path, self.unread, self.folders], out);
        out.bytes(bytemuck::must_cast_slice(&self.tombstones));
        out.bytes(&self.roots);
        for field in &self.fields {
            save_tables(&[field.segments, field.zones, field.unsure], out);
            out.number(field.groups.len() as u64);
            for group in &field.groups {
                out.numbers([group.is_exact.into(), group.width.into(), group.segments.len() as u64]);
            }
        }
    }

    pub fn load(input: &mut Loader, fields: usize) -> Result<Self> {
        let table = |input: &mut Loader| {
            anyhow::Ok(Table { at: input.at_most(1 << 48)? as usize, rows: input.at_most(1 << 48)? as usize })
        };
        let mut directory = Self {
            first_id: input.at_most(u32::MAX.into())? as u32,
            heap: table(input)?,
            files: table(input)?,
            by_path: table(input)?,
            unread: table(input)?,
            folders: table(input)?,
            tombstones: bytemuck::pod_collect_to_vec(input.bytes()?),
            roots: input.bytes()?.into(),
            fields: Vec::new(),
        };
        for _ in 0..fields {
            let mut field = FieldTables {
                segments: table(input)?,
                zones: table(input)?,
                unsure: table(input)?,
                groups: Vec::new(),
            };
            for _ in 0..input.count()? {
                let first = field.groups.last().map_or(0, |last| last.segments.end);
                field.groups.push(Group {
                    is_exact: input.at_most(1)? == 1,
                    width: input.at_most(MAX_WIDTH.into())? as u32,
                    segments: first..first + input.at_most((field.segments.rows - first) as u64)? as usize,
                });
            }
            directory.fields.push(field);
        }
        Ok(directory)
    }
}
