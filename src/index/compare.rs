//! Comparing the files that an index has with those that are there now, folder by folder.
//!
//! Only logs are known again under another name, or after they have grown. Both rest on their inode and on
//! a [`fingerprint`] of the bytes that were indexed.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::Result;
use rayon::prelude::*;

use super::blocks::fingerprint;
use super::catalog::{Folder, IndexedFile, State, Tombstone};
use super::listing::{Listing, Scope};
use super::run::NamedFile;
use super::stored::Index;
use crate::source::paths::{bytes_of, joined};
use crate::source::walk::{KnownFolders, ListedFolder};
use crate::source::{Check, Extent, Listed, ManagedTable, Stamp};

/// How often the files are listed while some that were there keep going.
const LISTINGS: usize = 4;

/// How the files differ from what an index has.
#[derive(Default)]
pub struct Changes {
    /// Those that are new, renamed or grown, as they are now and in the order of their ids. A log that has grown
    /// is without its tail.
    pub files: Vec<IndexedFile>,
    /// The ids of those that have gone, or have changed and count as new.
    pub gone: Vec<u32>,
    /// The number of the others.
    pub kept: usize,
    /// Those that are not as the index has them, and those of the `files`.
    pub folders: BTreeMap<PathBuf, Folder>,
    /// Those whose permissions guard some file.
    pub guards: Vec<PathBuf>,
    /// The files of other shards.
    pub outside: Vec<Listed>,
    /// Those that the files are in.
    pub tables: Vec<ManagedTable>,
    pub bytes_read: u64,
}

impl Changes {
    pub fn tombstones(&self) -> impl Iterator<Item = Tombstone> {
        let replaced = self.files.iter().filter_map(|file| {
            let kept_blocks = match file.state {
                State::New => return None,
                State::Grown => file.blocks.as_ref().map_or(0, |blocks| blocks.list.len() as u32),
                State::AsIndexed => u32::MAX,
            };
            Some(Tombstone { file: file.id, kept_blocks })
        });
        replaced.chain(self.gone.iter().map(|&file| Tombstone { file, kept_blocks: 0 }))
    }
}

/// What an index has of a folder, and for each run where its files are.
type StoredFolders = HashMap<PathBuf, (Folder, Vec<(usize, Range<usize>)>)>;

pub struct Comparison<'a> {
    /// Without one, all files are new.
    pub index: Option<&'a Index>,
    pub scope: Scope<'a>,
    pub check: Check,
    /// The changes will be stored. Files whose flaws may have passed then count as changed, and stamps are renewed.
    pub is_for_refresh: bool,
}

/// The files of some folders that are not just as the index has them.
#[derive(Default)]
struct Unmatched {
    /// Each with the id of the file that had its path, and whether that is known to be the same.
    listed: Vec<(Listed, Option<u32>, bool)>,
    stored: Vec<(u32, Option<Stamp>)>,
    kept: usize,
}

impl Comparison<'_> {
    pub fn changes(&self) -> Result<Changes> {
        let stored = self.stored_folders()?;
        let has_passed = |file: &IndexedFile| {
            self.is_for_refresh && file.unread.iter().any(|(_, unread)| unread.flaw.is_passing())
        };
        let unread = self.index.filter(|_| self.is_for_refresh).map(Index::unread_files).transpose()?;
        let retried: HashMap<u32, PathBuf> =
            unread.into_iter().flatten().filter(has_passed).map(|file| (file.id, file.path)).collect();
        let known = self.known_folders(&stored, &retried);
        // A file that is moved from one folder to another can be missed in both, but not again and again.
        let mut missed_before: Option<HashSet<u32>> = None;
        for tries_left in (0..LISTINGS).rev() {
            let listing = self.scope.list(&known, self.is_for_refresh)?;
            let (mut changes, replaced) = self.changes_in(&listing, &stored, &retried)?;
            let is_certain = |id: &u32| {
                replaced.contains(id) || missed_before.as_ref().is_some_and(|missed| missed.contains(id))
            };
            if !changes.gone.iter().all(is_certain) && !listing.is_current() {
                if tries_left > 0 {
                    missed_before = Some(changes.gone.into_iter().collect());
                    continue;
                }
                changes.gone.retain(is_certain);
                // Those folders have to be looked into again.
                changes.folders.values_mut().for_each(|folder| *folder = Folder::Unwalked);
                changes.folders.extend(stored.keys().map(|path| (path.clone(), Folder::Unwalked)));
            }
            return Ok(Changes { outside: listing.outside, tables: listing.tables, ..changes });
        }
        unreachable!("the last listing is taken")
    }

    fn stored_folders(&self) -> Result<StoredFolders> {
        let mut all = StoredFolders::new();
        let Some(index) = self.index else { return Ok(all) };
        for (number, (run, _)) in index.runs.iter().enumerate() {
            for stored in index.named(run.folders())? {
                let (folder, files) = all.entry(stored.path).or_insert((stored.folder, Vec::new()));
                *folder = stored.folder;
                files.extend((!stored.files.is_empty()).then_some((number, stored.files)));
            }
        }
        Ok(all)
    }

    /// Those that need not be looked into unless they have changed.
    fn known_folders(&self, stored: &StoredFolders, retried: &HashMap<u32, PathBuf>) -> KnownFolders {
        let mut known = KnownFolders::new();
        for (path, (folder, _)) in stored.iter().filter(|_| self.check == Check::Folders) {
            if let Folder::Walked(walked) = folder {
                known.insert(path.clone(), (*walked, Vec::new()));
            }
        }
        for path in known.keys().cloned().collect::<Vec<_>>() {
            path.parent()
                .and_then(|parent| known.get_mut(parent))
                .into_iter()
                .for_each(|(_, inner)| inner.push(path.clone()));
        }
        retried.values().filter_map(|path| path.parent()).for_each(|folder| _ = known.remove(folder));
        known
    }

    /// The files that the index has in a folder, in the order of their names.
    fn stored_in(&self, stored: &StoredFolders, folder: &Path) -> Result<Vec<NamedFile<'_>>> {
        let mut files = Vec::new();
        let Some((index, (_, parts))) = self.index.zip(stored.get(folder)) else { return Ok(files) };
        for (run, rows) in parts {
            let (run, later) = &index.runs[*run];
            for file in index.named(run.named_files(rows.clone()))? {
                files.extend(Some(index.named(file)?).filter(|file| later.spare_row(file.id)));
            }
        }
        files.sort_by_key(|file| file.name);
        Ok(files)
    }

    fn unmatched_in(
        &self,
        folder: &ListedFolder,
        stored: &StoredFolders,
        retried: &HashMap<u32, PathBuf>,
    ) -> Result<Unmatched> {
        let mut unmatched = Unmatched::default();
        if folder.is_skipped && folder.files.is_empty() {
            unmatched.kept = 1;
            return Ok(unmatched);
        }
        let mut known = self.stored_in(stored, &folder.path)?.into_iter().peekable();
        for file in &folder.files {
            while let Some(unlisted) = known.next_if(|known| known.name < &*file.name) {
                unmatched.stored.extend((!folder.is_skipped).then_some((unlisted.id, unlisted.stamp)));
            }
            let listed = || Listed { path: joined(&folder.path, &file.name), stamp: file.stamp };
            match known.next_if(|known| known.name == &*file.name) {
                None => unmatched.listed.push((listed(), None, false)),
                Some(NamedFile { id, stamp, .. })
                    if retried.contains_key(&id)
                        || stamp.is_some_and(|stamp| !stamp.agrees_with(&file.stamp, self.check)) =>
                {
                    unmatched.listed.push((listed(), Some(id), false));
                    unmatched.stored.push((id, stamp));
                }
                Some(NamedFile { id, stamp, .. }) => {
                    unmatched.kept += 1;
                    // A file that was not compared keeps its old stamp, so that a later check still notices a change.
                    let is_renewed =
                        self.is_for_refresh && self.check == Check::Mtime && stamp != Some(file.stamp);
                    unmatched.listed.extend(is_renewed.then(|| (listed(), Some(id), true)));
                }
            }
        }
        unmatched
            .stored
            .extend(known.filter(|_| !folder.is_skipped).map(|unlisted| (unlisted.id, unlisted.stamp)));
        Ok(unmatched)
    }

    /// Also returns the ids of the files that have gone for certain: each has left its inode to a file that is listed,
    /// or is not a log and has left its path to one.
    fn changes_in(
        &self,
        listing: &Listing,
        stored: &StoredFolders,
        retried: &HashMap<u32, PathBuf>,
    ) -> Result<(Changes, HashSet<u32>)> {
        let mut all = Unmatched::default();
        for mut one in listing
            .folders
            .par_iter()
            .map(|folder| self.unmatched_in(folder, stored, retried))
            .collect::<Result<Vec<_>>>()?
        {
            all.listed.append(&mut one.listed);
            all.stored.append(&mut one.stored);
            all.kept += one.kept;
        }
        let listed_folders: HashMap<&Path, Folder> = listing
            .folders
            .iter()
            .map(|folder| (&*folder.path, folder.walked.map_or(Folder::Unwalked, Folder::Walked)))
            .collect();
        let mut changes = Changes { kept: all.kept, ..Changes::default() };
        for (path, (folder, files)) in stored {
            let is_listed = listed_folders.contains_key(&**path);
            if !is_listed {
                all.stored
                    .extend(self.stored_in(stored, path)?.into_iter().map(|file| (file.id, file.stamp)));
                changes
                    .folders
                    .extend(matches!(folder, Folder::Walked(_)).then(|| (path.clone(), Folder::Unwalked)));
            }
            changes.guards.extend(
                (is_listed && !files.is_empty() || *folder == Folder::BehindLink).then(|| path.clone()),
            );
        }
        all.listed.sort_by(|a, b| bytes_of(&a.0.path).cmp(bytes_of(&b.0.path)));
        let replaced = self.match_files(all, retried, &mut changes)?;
        let with_changed_files: HashSet<&Path> =
            changes.files.iter().filter_map(|file| file.path.parent()).collect();
        let is_news = |(path, folder): &(&Path, Folder)| {
            stored.get(*path).map_or(Folder::Unwalked, |(known, _)| *known) != *folder
                && *folder != Folder::Unwalked
                || matches!(stored.get(*path), Some((Folder::Walked(_), _))) && *folder == Folder::Unwalked
                || with_changed_files.contains(path)
        };
        let news: Vec<_> = listed_folders
            .into_iter()
            .filter(is_news)
            .map(|(path, folder)| (path.to_owned(), folder))
            .collect();
        changes.folders.extend(news);
        Ok((changes, replaced))
    }

    /// Finds the logs that have been renamed or have grown. All other files are new, or have gone.
    fn match_files(
        &self,
        unmatched: Unmatched,
        retried: &HashMap<u32, PathBuf>,
        changes: &mut Changes,
    ) -> Result<HashSet<u32>> {
        let are_logs = self.scope.settings.logs;
        let by_inode: HashMap<u64, u32> =
            unmatched.stored.iter().filter_map(|(id, stamp)| Some((stamp.as_ref()?.inode, *id))).collect();
        let mut left: HashSet<u32> = unmatched.stored.iter().map(|(id, _)| *id).collect();
        let mut replaced = HashSet::new();
        let mut next_id = self.index.map_or(0, |index| index.head.id_count);
        for (now, by_path, is_same) in unmatched.listed {
            let same_inode = by_inode.get(&now.stamp.inode).copied();
            replaced.extend(same_inode.into_iter().chain(by_path.filter(|_| !are_logs)));
            let earlier = same_inode.or(by_path.filter(|_| self.check == Check::Mtime));
            let earlier = earlier.filter(|id| are_logs && left.contains(id) && !retried.contains_key(id));
            let known = match self.index.zip(by_path.filter(|_| is_same).or(earlier)) {
                Some((index, id)) if is_same => Some(index.file(id)?),
                Some((index, id)) => as_same_log(index.file(id)?, &now, &mut changes.bytes_read),
                None => None,
            };
            let mut file = known.unwrap_or_else(|| {
                next_id += 1;
                IndexedFile { id: next_id - 1, state: State::New, ..IndexedFile::default() }
            });
            left.remove(&file.id);
            file.blocks
                .iter_mut()
                .filter(|_| file.state == State::AsIndexed)
                .for_each(|blocks| blocks.is_continued = true);
            changes.files.push(IndexedFile { path: now.path, stamp: Some(now.stamp), ..file });
        }
        changes.files.sort_by_key(|file| file.id);
        changes.gone = left.into_iter().collect();
        Ok(replaced)
    }
}

/// The log with its state, if the file that is listed `now` is that one, renamed or grown.
fn as_same_log(mut log: IndexedFile, now: &Listed, bytes_read: &mut u64) -> Option<IndexedFile> {
    let stamp = log.stamp?;
    let blocks = log.blocks.as_mut()?;
    let is_renamed =
        log.path != now.path && (stamp.size, stamp.modified) == (now.stamp.size, now.stamp.modified);
    if !is_renamed && now.stamp.size <= stamp.size {
        return None;
    }
    let growth = blocks.growth?;
    let file = Extent::new(File::open(&now.path).ok()?, growth.size);
    let found = fingerprint(&file, growth.size).ok();
    *bytes_read += file.bytes_read();
    if !is_renamed {
        blocks.cut_tail();
        log.state = State::Grown;
    }
    (found == Some(growth.fingerprint)).then_some(log)
}

impl Index {
    /// Whether the file at this canonical path, which has this inode, is one that it has or that a refresh would add.
    pub fn covers(&self, path: &Path, inode: u64) -> Result<bool> {
        let is_it = |other: &Path, stamp: Option<Stamp>| {
            other == path
                || stamp.is_some_and(|stamp| stamp.inode == inode)
                    && other.canonicalize().is_ok_and(|other| other == path)
        };
        for id in self.file_ids()? {
            if self.file(id).map(|file| is_it(&file.path, file.stamp))? {
                return Ok(true);
            }
        }
        // Shards are often merged where their files are not.
        let scope = Scope { roots: &self.roots()?, settings: self.settings(), index: &self.path };
        let Ok(listing) = scope.list(&KnownFolders::new(), false) else { return Ok(false) };
        let mut inside = listing.folders.iter().flat_map(|folder| {
            folder.files.iter().map(|file| (joined(&folder.path, &file.name), file.stamp))
        });
        Ok(inside.any(|(other, stamp)| is_it(&other, Some(stamp)))
            || listing.outside.iter().any(|file| is_it(&file.path, Some(file.stamp))))
    }

    /// Compares it with its files, and from here on answers for them as they are. Returns the managed tables that they are in.
    pub fn compare(&mut self, check: Check) -> Result<Vec<ManagedTable>> {
        if check == Check::None {
            return Ok(Vec::new());
        }
        let scope = Scope { roots: &self.roots()?, settings: self.settings(), index: &self.path };
        let mut changes = Comparison { index: Some(self), scope, check, is_for_refresh: false }.changes()?;
        let tables = std::mem::take(&mut changes.tables);
        self.take_on(changes);
        Ok(tables)
    }
}
