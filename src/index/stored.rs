//! An index file that is open: its head, its runs, and how its files differ from those that are there now.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::area::Area;
use super::catalog::{Catalog, IndexedFile, State, Tombstone, Tombstones};
use super::compare::Changes;
use super::head::{FORMAT, Head, RunPlace};
use super::listing::Root;
use super::merge::Ingredient;
use super::old_formats;
use super::run::Run;
use super::selection::Place;
use super::settings::Settings;
use crate::filter::Error;
use crate::filter::manifest::out_of_range;
use crate::keys::KeySpace;
use crate::source::paths::printable;
use crate::store::file::container;
use crate::store::file::header::{self, Commit, Header, INDEX};

pub struct Index {
    /// Absolute, and without links.
    pub path: PathBuf,
    pub version: u32,
    pub(super) head: Head,
    pub(super) commit: Commit,
    /// From the oldest, each with the tombstones of all that has come after it.
    pub(super) runs: Vec<(Run, Tombstones)>,
    /// Of each run, unless the file is of an older format.
    pub(super) places: Vec<RunPlace>,
    /// By their ids, the files that are not as the runs have them.
    changed: BTreeMap<u32, IndexedFile>,
    /// Of the files that the runs have, how many have gone or changed, and how many have not.
    pub gone_files: usize,
    pub kept_files: usize,
}

impl Index {
    /// Whether the file at `path` starts as an index does.
    pub fn is_at(path: &Path) -> bool {
        path.is_file() && File::open(path).is_ok_and(|file| INDEX.is_of(&file))
    }

    pub fn open(path: &Path) -> Result<Self> {
        let opened = crate::source::refuse_url(path).and_then(|()| container::open(path, &INDEX));
        Self::of_file(&opened.with_context(|| format!("index file {}", printable(path)))?, path)
    }

    /// The same for a file that is open already.
    pub fn of_file(file: &File, path: &Path) -> Result<Self> {
        Self::map(file, path, true).with_context(|| format!("index file {}", printable(path)))
    }

    /// As if the checksums of format 3 were all right, so that a fuzzer's changes get past them.
    #[cfg(any(test, feature = "fuzzing"))]
    pub fn open_without_checksums(path: &Path) -> Result<Self> {
        Self::map(&File::open(path)?, path, false)
    }

    fn map(file: &File, path: &Path, heeds_checksums: bool) -> Result<Self> {
        let version = header::version(file, &INDEX)?;
        let path = path.canonicalize()?;
        let folder = path.parent().unwrap_or(&path);
        let (head, runs, places, commit) = if version == FORMAT {
            let header = Header::read(file)?;
            let (head, places) = Head::read(file, &header, heeds_checksums)?;
            let open_run = |place: &RunPlace| {
                let body = Area::of_run(container::map_part(file, place.offset, 8 * place.body_words)?);
                if !heeds_checksums {
                    body.trust();
                }
                Run::open(
                    body,
                    None,
                    &place.read_directory(file, heeds_checksums)?,
                    head.spaces.len(),
                    folder,
                )
            };
            let runs = places.iter().map(open_run).collect::<Result<_>>()?;
            (head, runs, places, header.commit)
        } else {
            let (head, run, commit) = old_formats::open(file, version, folder)?;
            (head, vec![run], Vec::new(), commit)
        };
        let mut runs: Vec<(Run, Tombstones)> =
            runs.into_iter().map(|run| (run, Tombstones::default())).collect();
        for later in (1..runs.len()).rev() {
            runs[later - 1].1 = runs[later].1.with(runs[later].0.tombstones());
        }
        Ok(Self {
            path,
            version,
            head,
            commit,
            runs,
            places,
            changed: BTreeMap::new(),
            gone_files: 0,
            kept_files: 0,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.head.settings
    }

    /// For each field.
    pub fn spaces(&self) -> &[KeySpace] {
        &self.head.spaces
    }

    pub fn size_bytes(&self) -> u64 {
        self.commit.length
    }

    /// With those that have been taken back. A large one may count several times.
    pub fn zone_count(&self, field: usize) -> usize {
        self.runs.iter().map(|(run, _)| run.zone_count(field)).sum()
    }

    /// For each field its space, if it has keys that rest on that.
    pub fn settled_spaces(&self) -> Vec<Option<KeySpace>> {
        self.spaces()
            .iter()
            .enumerate()
            .map(|(field, space)| (self.zone_count(field) > 0).then(|| space.clone()))
            .collect()
    }

    pub fn named<T>(&self, outcome: Result<T, impl Into<anyhow::Error>>) -> Result<T> {
        outcome.map_err(|error| {
            let error = error.into();
            let cause = match error.downcast_ref() {
                Some(Error::Damaged(_)) => anyhow::anyhow!("{error:#}, as `memento index --verify` does"),
                _ => error,
            };
            cause.context(Damaged(printable(&self.path)))
        })
    }

    pub fn roots(&self) -> Result<Vec<Root>> {
        let latest = self.runs.iter().rev().find_map(|(run, _)| run.roots().transpose());
        self.named(latest.unwrap_or(Ok(Vec::new())))
    }

    /// From here on it answers for the files as they are: with those that are new, and without the zones of
    /// those that have changed or gone.
    pub fn take_on(&mut self, changes: Changes) {
        let tombstones: Vec<Tombstone> = changes.tombstones().collect();
        for (_, later) in self.runs.iter_mut().filter(|_| !tombstones.is_empty()) {
            *later = later.with(tombstones.iter().copied());
        }
        self.gone_files = changes.gone.len();
        self.kept_files = changes.kept;
        self.changed = changes.files.into_iter().map(|file| (file.id, file)).collect();
    }

    /// Those that are new, renamed or grown.
    pub fn changed_files(&self) -> impl Iterator<Item = &IndexedFile> {
        self.changed.values()
    }

    pub fn count_of(&self, state: State) -> usize {
        self.changed_files().filter(|file| file.state == state).count()
    }

    /// No file has an id of this or more.
    pub fn id_count(&self) -> u32 {
        self.changed.last_key_value().map_or(0, |(id, _)| id + 1).max(self.head.id_count)
    }

    /// A file that some zone is of, with all its blocks.
    pub fn file(&self, id: u32) -> Result<IndexedFile> {
        self.changed.get(&id).cloned().map_or_else(|| self.named(self.stored_file(id)), Ok)
    }

    fn stored_file(&self, id: u32) -> Result<IndexedFile> {
        let mut parts = self.runs.iter().rev().filter_map(|(run, _)| run.file(id).transpose());
        let mut file = parts.next().ok_or_else(out_of_range)??;
        while file.blocks.as_ref().is_some_and(|blocks| blocks.earlier != [0; 2]) {
            file.complete_from(parts.next().ok_or_else(out_of_range)??);
        }
        let is_in_order = |blocks: &super::Blocks| {
            let shortened = blocks.growth.and_then(|growth| growth.shortened);
            let before_last = blocks.list.split_last().map_or(&[][..], |(_, before)| before);
            [blocks.list.last(), shortened.as_ref()].into_iter().all(|last| {
                before_last.iter().chain(last).is_sorted_by(|a, b| a.end <= b.end && a.lines <= b.lines)
            })
        };
        ensure!(file.blocks.as_deref().is_none_or(is_in_order), out_of_range());
        Ok(file)
    }

    /// The same for the file of these places, which are all of one.
    pub fn file_of(&self, places: &[Place]) -> Result<IndexedFile> {
        let file = self.file(places[0].file)?;
        let has_block = |place: &Place| {
            place.block().zip(file.blocks.as_ref()).is_none_or(|(block, blocks)| block < blocks.list.len())
        };
        self.named(places.iter().all(has_block).then_some(()).ok_or_else(out_of_range))?;
        Ok(file)
    }

    /// The ids of all files, in ascending order.
    pub fn file_ids(&self) -> Result<Vec<u32>> {
        let mut ids: Vec<u32> = self.changed.keys().copied().collect();
        for (run, later) in &self.runs {
            ids.extend(self.named(run.file_ids())?.filter(|&id| later.spare_row(id)));
        }
        ids.sort();
        Ok(ids)
    }

    /// The files that are unread for some field, in the order of their paths and perhaps without their blocks.
    pub fn unread_files(&self) -> Result<Vec<IndexedFile>> {
        let mut files: Vec<IndexedFile> =
            self.changed_files().filter(|file| !file.unread.is_empty()).cloned().collect();
        for (run, later) in &self.runs {
            files.extend(self.named(run.unread_files())?.into_iter().filter(|file| later.spare_row(file.id)));
        }
        files.sort_by(|a, b| a.path.as_os_str().cmp(b.path.as_os_str()));
        Ok(files)
    }

    /// The zones that have rows which may have keys of a field that were not read.
    pub fn unsure_zones(&self, field: usize) -> Result<Vec<Place>> {
        let mut places = Vec::new();
        for (run, later) in &self.runs {
            places.extend(self.named(run.unsure_zones(field))?.filter(|&place| later.spare_zone(place)));
        }
        Ok(places)
    }

    /// What the runs from this one on say together.
    pub(super) fn load_from(&self, first: usize) -> Result<Option<Catalog>> {
        let mut all: Option<Catalog> = None;
        for (run, _) in self.runs[first..].iter().rev() {
            let catalog = self.named(run.load(self.head.id_count))?;
            all = Some(match all {
                Some(later) => catalog.followed_by(later),
                None => catalog,
            });
        }
        Ok(all)
    }

    /// Gets ready for about so many ranges: for many, it pays to check everything at once.
    pub fn prepare_for(&self, ranges: u64) -> Result<()> {
        let mut areas = self.runs.iter().flat_map(|(run, _)| run.areas());
        let pays =
            |area: &Area| area.checker().is_some_and(|checker| ranges > (checker.chunks() as u64 / 8).max(8));
        self.named(areas.try_for_each(|area| if pays(area) { area.verify_all() } else { Ok(()) }))
    }

    /// Checks every checksum.
    pub fn check_all(&self) -> Result<()> {
        self.named(self.runs.iter().flat_map(|(run, _)| run.areas()).try_for_each(Area::verify_all))
    }

    /// Checks every checksum and every invariant.
    pub fn verify(&self) -> Result<()> {
        let catalog = self.load_from(0)?.unwrap_or_default();
        let corrupt = |what: &str| Error::Corrupt(what.into());
        for file in &catalog.files {
            let marks = self.file(file.id)?.blocks.map(|blocks| blocks.marks).unwrap_or_default();
            self.named(marks.iter().try_for_each(|mark| mark.checkpoint().map(drop)))?;
        }
        let has_its_block = |file: u32, part: Option<u32>| {
            let file = catalog.files.binary_search_by_key(&file, |file| file.id).map(|at| &catalog.files[at]);
            file.is_ok_and(|file| {
                file.blocks
                    .as_ref()
                    .is_none_or(|blocks| part.is_some_and(|part| (part as usize) < blocks.list.len()))
            })
        };
        for ingredient in catalog.fields.iter().flat_map(|field| &field.ingredients) {
            let Ingredient::Segment(segment) = ingredient else { continue };
            // Two keys of a zone can have the same code.
            let pairs = self.named(segment.pairs().check())?;
            let is_possible = (segment.zones.len() as u64..=segment.zones.iter().map(|zone| zone.keys).sum())
                .contains(&pairs);
            self.named(
                is_possible.then_some(()).ok_or_else(|| corrupt("a segment's zones disagree with its pairs")),
            )?;
            let are_placed =
                segment.zones.iter().all(|zone| zone.file.is_none_or(|file| has_its_block(file, zone.part)));
            self.named(are_placed.then_some(()).ok_or_else(|| corrupt("a zone is of no block of any file")))?;
        }
        Ok(())
    }
}

/// The context of an error in the contents of the index file of this name.
#[derive(Debug)]
pub struct Damaged(String);

impl std::fmt::Display for Damaged {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "index file {}", self.0)
    }
}
