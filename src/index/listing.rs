//! The files that an index is to cover, as they are now.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use globset::{GlobBuilder, GlobSet};
use rayon::prelude::*;
use rustix::fs::FileType;
use rustix::io::Errno;

use super::settings::{Settings, Shard};
use crate::source::paths::{bytes_of, joined, printable};
use crate::source::walk::{FolderFile, KnownFolders, ListedFolder, Walker};
use crate::source::{Listed, ManagedTable, Stamp};
use crate::store::file::header::INDEX;

/// A file or a folder that the user has named.
#[derive(Clone, Debug, PartialEq)]
pub struct Root {
    pub path: PathBuf,
    pub is_folder: bool,
    /// Only files that match one of these, if there are any.
    pub globs: Vec<String>,
}

pub struct Listing {
    /// Sorted by their paths, each once.
    pub folders: Vec<ListedFolder>,
    /// The files of other shards.
    pub outside: Vec<Listed>,
    /// Those that the files are in.
    pub tables: Vec<ManagedTable>,
}

impl Root {
    /// The hash is of the path below the root, which is the same on every machine.
    fn gives_to(&self, Shard { index, count }: Shard, path: &Path) -> bool {
        let folder = if self.is_folder { Some(&*self.path) } else { self.path.parent() };
        let below = folder.and_then(|folder| path.strip_prefix(folder).ok()).unwrap_or(path);
        xxhash_rust::xxh3::xxh3_64(bytes_of(below)) % count == index % count
    }

    /// `None` for a file that has gone.
    fn list(&self, walker: &Walker) -> Result<Option<Vec<ListedFolder>>> {
        let name = || printable(&self.path);
        match rustix::fs::stat(&self.path).map(|root| (FileType::from_raw_mode(root.st_mode), root)) {
            Ok((FileType::Directory, _)) => walker.walk(&self.path, &[]).map(Some),
            Ok((FileType::RegularFile, _)) if walker.excludes(&self.path) => Ok(Some(Vec::new())),
            Ok((FileType::RegularFile, file)) => {
                let file = FolderFile {
                    name: self.path.file_name().unwrap_or_default().into(),
                    stamp: Stamp::of_stat(&file),
                };
                let path = self.path.parent().unwrap_or(&self.path).into();
                Ok(Some(vec![ListedFolder { path, walked: None, is_skipped: false, files: vec![file] }]))
            }
            Ok(_) => bail!("{}: it is neither a file nor a folder; name one that can be read again", name()),
            Err(Errno::NOENT) if !self.is_folder => Ok(None),
            Err(error) => Err(error).with_context(|| {
                format!(
                    "{}: cannot list it, so files might be missed; check that it is there and readable",
                    name()
                )
            }),
        }
    }
}

/// A glob matches the end of a path: a name, or a name with the folders that it is in.
pub fn glob_set(flag: &str, globs: &[String]) -> Result<GlobSet> {
    let anywhere = |glob: &String| {
        let pattern = format!("**/{}", glob.trim_start_matches("./").trim_matches('/'));
        GlobBuilder::new(&pattern)
            .literal_separator(true)
            .build()
            .with_context(|| format!("{flag} `{glob}`; correct it"))
    };
    Ok(GlobSet::new(globs.iter().map(anywhere).collect::<Result<Vec<_>>>()?)?)
}

/// What is to be listed.
pub struct Scope<'a> {
    pub roots: &'a [Root],
    pub settings: &'a Settings,
    /// The index's own path, which is left out.
    pub index: &'a Path,
}

impl Scope<'_> {
    /// Of the `known` folders, those that are unchanged are skipped. `is_kept` says that their stamps will be stored.
    pub fn list(&self, known: &KnownFolders, is_kept: bool) -> Result<Listing> {
        let Self { roots, settings, index } = *self;
        let walker =
            Walker { excluded: glob_set("--exclude", &settings.excludes)?, known, waits_out_ticks: is_kept };
        let found: Vec<Option<Vec<ListedFolder>>> =
            roots.par_iter().map(|root| root.list(&walker)).collect::<Result<_>>()?;
        if let (Some(first), true) = (roots.first(), found.iter().all(Option::is_none)) {
            bail!(
                "{}: none of the index's files is there; move the index back beside them, or name them again to `memento index`",
                printable(&first.path)
            );
        }
        let mut listing = Listing { folders: Vec::new(), outside: Vec::new(), tables: Vec::new() };
        let mut globs: (&[String], GlobSet) = (&[], GlobSet::empty());
        for (root, folders) in roots.iter().zip(found) {
            if globs.0 != root.globs {
                globs = (&root.globs, glob_set("--glob", &root.globs)?);
            }
            for mut folder in folders.into_iter().flatten() {
                let has_index = index.parent() == Some(&folder.path);
                folder.files.retain(|file| {
                    let path = || joined(&folder.path, &file.name);
                    let is_index = has_index && index.file_name() == Some(&file.name)
                        || is_other_index(&folder.path, file);
                    let is_wanted = !is_index && (globs.1.is_empty() || globs.1.is_match(path()));
                    let is_outside =
                        is_wanted && settings.shard.is_some_and(|shard| !root.gives_to(shard, &path()));
                    listing.outside.extend(is_outside.then(|| Listed { path: path(), stamp: file.stamp }));
                    is_wanted && !is_outside
                });
                // Writing the index changes the stamp of its folder, so that is of no use.
                folder.walked.iter_mut().filter(|_| has_index).for_each(|walked| walked.stamp = None);
                listing.folders.push(folder);
            }
        }
        listing.join_folders();
        listing.find_tables(self);
        Ok(listing)
    }
}

impl Listing {
    /// Several roots may lead to one folder.
    fn join_folders(&mut self) {
        self.folders.sort_by(|a, b| bytes_of(&a.path).cmp(bytes_of(&b.path)));
        self.folders.dedup_by(|later, kept| {
            let is_same = bytes_of(&later.path) == bytes_of(&kept.path);
            if is_same {
                kept.walked = kept.walked.or(later.walked);
                kept.is_skipped |= later.is_skipped;
                kept.files.append(&mut later.files);
            }
            is_same
        });
        for folder in
            self.folders.iter_mut().filter(|folder| !folder.files.is_sorted_by(|a, b| a.name < b.name))
        {
            folder.files.sort_by(|a, b| a.name.cmp(&b.name));
            folder.files.dedup_by(|a, b| a.name == b.name);
        }
    }

    fn find_tables(&mut self, Scope { roots, settings, .. }: &Scope) {
        let walked = self.folders.iter().filter_map(|folder| {
            Some(ManagedTable { format: folder.walked?.table?, folder: folder.path.clone() })
        });
        let mut above: Vec<&Path> = roots
            .iter()
            .filter(|_| !settings.is_listed)
            .flat_map(|root| root.path.ancestors().skip(1))
            .collect();
        above.sort_unstable_by_key(|folder| bytes_of(folder));
        above.dedup();
        self.tables = walked.chain(above.into_iter().filter_map(ManagedTable::at)).collect();
        self.tables.sort();
        self.tables.dedup();
    }

    /// Whether no name has changed in any folder since it was read.
    pub fn is_current(&self) -> bool {
        let is_unchanged = |folder: &ListedFolder| {
            folder
                .walked
                .is_none_or(|walked| walked.stamp.is_some() && walked.stamp == Stamp::of(&folder.path))
        };
        self.folders.par_iter().all(is_unchanged)
    }
}

/// Shards and indexes of other columns may lie among the files.
fn is_other_index(folder: &Path, file: &FolderFile) -> bool {
    [&b".index"[..], b".idx"].iter().any(|suffix| file.name.as_encoded_bytes().ends_with(suffix))
        && File::open(joined(folder, &file.name)).is_ok_and(|file| INDEX.is_of(&file))
}
