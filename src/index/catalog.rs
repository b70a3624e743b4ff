//! What a run says, in memory: some files, their zones, and what it takes back of earlier runs.
//!
//! Lookups read runs where they are mapped. A catalog is made only of what is to be written.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::blocks::Blocks;
use super::listing::Root;
use super::merge::Ingredient;
use super::selection::Place;
use crate::source::paths::bytes_of;
use crate::source::walk::Walked;
use crate::source::{Stamp, Unread};

/// How a file on the disk compares with what the index has of it. It is not stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    AsIndexed,
    /// A log that has a tail after its blocks.
    Grown,
    /// The index has nothing of it, or of what it holds now.
    New,
}

#[derive(Clone, Default)]
pub struct IndexedFile {
    /// It stays the same while the file is renamed or grows, until the index is written anew.
    pub id: u32,
    pub path: PathBuf,
    /// As it was when it was read. Index format 1 has none for a file that could not be read.
    pub stamp: Option<Stamp>,
    /// Why it may have keys that its zones lack, of all fields or of the one with this number.
    pub unread: Vec<(Option<usize>, Unread)>,
    /// Unless it is one zone, or its zones are row groups.
    pub blocks: Option<Box<Blocks>>,
    /// Of all its zones together.
    pub keys: u64,
    pub state: State,
}

impl IndexedFile {
    /// Why it may have keys of some field of which `is_asked` holds, beyond those in its zones.
    pub fn unread_for(&self, is_asked: impl Fn(usize) -> bool) -> Option<&Unread> {
        self.unread.iter().find(|(field, _)| field.is_none_or(&is_asked)).map(|(_, unread)| unread)
    }

    /// Whether checkpoints have some of its text.
    pub fn has_checkpoints(&self) -> bool {
        self.blocks.iter().flat_map(|blocks| &blocks.marks).any(|mark| mark.window.is_some())
    }

    /// The same, or its headers or the words about a bad line have some.
    pub fn is_quoted(&self) -> bool {
        self.has_checkpoints()
            || !self.unread.is_empty()
            || self.blocks.as_ref().is_some_and(|blocks| !blocks.headers.is_empty())
    }

    /// See [`Blocks::complete_from`].
    pub fn complete_from(&mut self, earlier: Self) {
        if let Some((blocks, earlier)) = self.blocks.as_mut().zip(earlier.blocks) {
            blocks.complete_from(*earlier);
        }
    }
}

/// What an index knows of a folder.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Folder {
    Walked(Walked),
    /// It has gone, or only some files in it are named.
    Unwalked,
    /// A link leads to a file in it, so its permissions count.
    BehindLink,
}

/// Takes back what earlier runs say of a file: its row, and the zones of all but so many of its blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Tombstone {
    pub file: u32,
    pub kept_blocks: u32,
}

/// Sorted, with one for each file.
#[derive(Clone, Default)]
pub struct Tombstones(Vec<Tombstone>);

impl Tombstones {
    pub fn all(&self) -> &[Tombstone] {
        &self.0
    }

    /// Of two for one file, that which keeps less holds.
    pub fn with(&self, more: impl IntoIterator<Item = Tombstone>) -> Self {
        let mut all: Vec<Tombstone> = self.0.iter().copied().chain(more).collect();
        all.sort();
        all.dedup_by_key(|tombstone| tombstone.file);
        Self(all)
    }

    #[inline(always)]
    fn of(&self, file: u32) -> Option<u32> {
        self.0.binary_search_by_key(&file, |tombstone| tombstone.file).ok().map(|at| self.0[at].kept_blocks)
    }

    pub fn spare_row(&self, file: u32) -> bool {
        self.of(file).is_none()
    }

    #[inline(always)]
    pub fn spare_zone(&self, place: Place) -> bool {
        self.of(place.file).is_none_or(|kept| place.part.unwrap_or(0) < kept)
    }
}

/// The zones of one field.
#[derive(Default)]
pub struct FieldZones {
    pub ingredients: Vec<Ingredient>,
    /// Those that have rows which may have keys that were not read.
    pub unsure: Vec<Place>,
}

#[derive(Default)]
pub struct Catalog {
    /// Files with lower ids come from earlier runs.
    pub first_id: u32,
    /// Sorted by their ids.
    pub files: Vec<IndexedFile>,
    /// Those of the files, and any others that have changed.
    pub folders: BTreeMap<PathBuf, Folder>,
    pub tombstones: Tombstones,
    /// In the order of the settings' definitions.
    pub fields: Vec<FieldZones>,
    /// If they have changed.
    pub roots: Option<Vec<Root>>,
}

impl Catalog {
    /// Moves each zone to the file that `id_of` gives for its place, or drops it.
    pub fn move_zones(&mut self, id_of: impl Fn(Place) -> Option<u32>) {
        for field in &mut self.fields {
            for zone in field.ingredients.iter_mut().flat_map(Ingredient::zones_mut) {
                zone.file = zone.file.and_then(|file| id_of(Place { file, part: zone.part }));
            }
            field.unsure.retain_mut(|place| id_of(*place).map(|file| place.file = file).is_some());
        }
    }

    /// One catalog that says what this and a later one do.
    pub fn followed_by(mut self, mut later: Self) -> Self {
        self.move_zones(|place| later.tombstones.spare_zone(place).then_some(place.file));
        let replaced: Vec<IndexedFile> =
            self.files.extract_if(.., |file| !later.tombstones.spare_row(file.id)).collect();
        for earlier in replaced {
            if let Ok(at) = later.files.binary_search_by_key(&earlier.id, |file| file.id) {
                later.files[at].complete_from(earlier);
            }
        }
        self.files.append(&mut later.files);
        self.files.sort_by_key(|file| file.id);
        self.folders.append(&mut later.folders);
        let for_earlier =
            later.tombstones.all().iter().copied().filter(|tombstone| tombstone.file < self.first_id);
        self.tombstones = self.tombstones.with(for_earlier);
        for (field, mut later) in self.fields.iter_mut().zip(later.fields) {
            field.ingredients.append(&mut later.ingredients);
            field.unsure.append(&mut later.unsure);
        }
        Self { roots: later.roots.or(self.roots), ..self }
    }

    /// For a catalog of all files: gives them the ids from 0 on, in the order of their paths.
    pub fn renumber(&mut self) {
        self.files.sort_by(|a, b| bytes_of(&a.path).cmp(bytes_of(&b.path)));
        let mut ids = vec![None; self.files.iter().map(|file| file.id as usize + 1).max().unwrap_or(0)];
        for (id, file) in (0..).zip(&mut self.files) {
            ids[std::mem::replace(&mut file.id, id) as usize] = Some(id);
        }
        self.move_zones(|place| *ids.get(place.file as usize)?);
        self.folders.retain(|_, folder| matches!(folder, Folder::Walked(_)));
    }

    /// About what it would take as a run.
    pub fn estimated_bytes(&self) -> u64 {
        let zones = self.fields.iter().flat_map(|field| &field.ingredients).flat_map(Ingredient::zones);
        estimated_bytes(self.files.len() as u64, zones.map(|zone| zone.keys).sum())
    }
}

/// About what so many files with so many keys take in a run, at the usual bits per key.
pub fn estimated_bytes(files: u64, keys: u64) -> u64 {
    250 * files + 2 * keys
}
