//! The files that an index is to cover, as they are now.
//!
//! A folder that cannot be listed is an error, because a shorter list would be a false negative.

use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use globset::{GlobBuilder, GlobSet};
use rayon::prelude::*;
use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::paths::{bytes_of, joined};
use super::settings::{Settings, Shard};
use super::tables::ManagedTable;
use crate::store::file::header::INDEX;

const SECOND: i128 = 1_000_000_000;
/// Two changes within so many nanoseconds may get the same time: on a file system that keeps fractions
/// of a second, and on one that does not.
const TICKS: [i128; 2] = [SECOND / 50, 2 * SECOND];

/// How a changed file is noticed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Check {
    /// By its size, mtime, ctime and inode
    #[default]
    All,
    /// By its size and mtime, which a copied tree keeps
    Mtime,
    /// Not at all
    None,
}

/// A file or a folder that the user has named.
#[derive(Clone, Debug, PartialEq)]
pub struct Root {
    pub path: PathBuf,
    pub is_folder: bool,
    /// Only files that match one of these, if there are any.
    pub globs: Vec<String>,
}

/// What changes when a file's contents do. Times are in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub size: u64,
    pub modified: i128,
    pub changed: i128,
    pub inode: u64,
}

#[derive(Clone, Debug)]
pub struct Listed {
    pub path: PathBuf,
    /// The number of its root.
    pub root: usize,
    pub stamp: Stamp,
}

pub struct Listing {
    /// Sorted by their paths, each once.
    pub files: Vec<Listed>,
    /// Those that the files are in.
    pub tables: Vec<ManagedTable>,
}

impl Stamp {
    /// That of the file that a path leads to, if there is one.
    pub fn of(path: &Path) -> Option<Self> {
        rustix::fs::stat(path).ok().map(|file| Self::of_stat(&file))
    }

    pub fn of_file(file: &File) -> std::io::Result<Self> {
        Ok(Self::of_stat(&rustix::fs::fstat(file)?))
    }

    fn of_stat(file: &Stat) -> Self {
        Self {
            size: file.st_size as u64,
            modified: i128::from(file.st_mtime) * SECOND + i128::from(file.st_mtime_nsec),
            changed: i128::from(file.st_ctime) * SECOND + i128::from(file.st_ctime_nsec),
            inode: file.st_ino,
        }
    }

    pub fn agrees_with(&self, other: &Self, check: Check) -> bool {
        match check {
            Check::All => self == other,
            Check::Mtime => (self.size, self.modified) == (other.size, other.modified),
            Check::None => true,
        }
    }

    /// Waits until any further change would give the file another stamp. Returns false if its time is so
    /// far ahead of the clock that this cannot be known.
    pub fn wait_out_tick(&self) -> bool {
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as i128);
        let left = self.changed + TICKS[usize::from(self.changed % SECOND == 0)] - now;
        if (1..=2 * TICKS[1]).contains(&left) {
            std::thread::sleep(Duration::from_nanos(left as u64));
        }
        left <= 2 * TICKS[1]
    }
}

impl Listed {
    /// The hash is of the path below the root, which is the same on every machine.
    pub fn is_in(&self, shard: Option<Shard>, roots: &[Root]) -> bool {
        shard.is_none_or(|Shard { index, count }| {
            xxhash_rust::xxh3::xxh3_64(bytes_of(roots[self.root].below(&self.path))) % count == index % count
        })
    }
}

impl Root {
    /// A file's path from this folder on, or the name of this file.
    fn below<'a>(&self, path: &'a Path) -> &'a Path {
        let folder = if self.is_folder { Some(&*self.path) } else { self.path.parent() };
        folder.and_then(|folder| path.strip_prefix(folder).ok()).unwrap_or(path)
    }
}

/// A glob matches the end of a path: a name, or a name with the folders that it is in.
fn matcher(flag: &str, globs: &[String]) -> Result<GlobSet> {
    let anywhere = |glob: &String| {
        let pattern = format!("**/{}", glob.trim_start_matches("./").trim_matches('/'));
        GlobBuilder::new(&pattern)
            .literal_separator(true)
            .build()
            .with_context(|| format!("{flag} `{glob}`; correct it"))
    };
    Ok(GlobSet::new(globs.iter().map(anywhere).collect::<Result<Vec<_>>>()?)?)
}

/// The files under `roots` but for `index` itself.
pub fn list(roots: &[Root], settings: &Settings, index: &Path) -> Result<Listing> {
    let walker = Walker { excluded: matcher("--exclude", &settings.excludes)?, tables: Mutex::default() };
    let under = |(number, root): (usize, &Root)| {
        let unlisted = |path: &Path| {
            format!(
                "{}: cannot list it, so files might be missed; check that it is there and readable",
                path.display()
            )
        };
        match rustix::fs::stat(&root.path).map(|own| (FileType::from_raw_mode(own.st_mode), own)) {
            Ok((FileType::Directory, folder)) => {
                walker.walk(&root.path, number, &[identity(&folder)]).map(Some)
            }
            Ok((FileType::RegularFile, _)) if walker.excludes(&root.path) => Ok(Some(Vec::new())),
            Ok((FileType::RegularFile, file)) => {
                Ok(Some(vec![Listed { path: root.path.clone(), root: number, stamp: Stamp::of_stat(&file) }]))
            }
            Ok(_) => bail!(
                "{}: it is neither a file nor a folder; name one that can be read again",
                root.path.display()
            ),
            Err(Errno::NOENT) if !root.is_folder => Ok(None),
            Err(error) => Err(error).with_context(|| unlisted(&root.path)),
        }
    };
    let found: Vec<Option<Vec<Listed>>> = roots.par_iter().enumerate().map(under).collect::<Result<_>>()?;
    if let (Some(first), true) = (roots.first(), found.iter().all(Option::is_none)) {
        bail!(
            "{}: none of the index's files is there; move the index back beside them, or name them again to `memento index`",
            first.path.display()
        );
    }
    let mut files = Vec::new();
    for (same, found) in roots
        .chunk_by(|a, b| a.globs == b.globs)
        .scan(found.into_iter(), |found, same| Some((same, found.take(same.len()).collect::<Vec<_>>())))
    {
        let matcher = (!same[0].globs.is_empty()).then(|| matcher("--glob", &same[0].globs)).transpose()?;
        let is_wanted = |file: &Listed| matcher.as_ref().is_none_or(|matcher| matcher.is_match(&file.path));
        for mut own in found.into_iter().flatten() {
            own.retain(is_wanted);
            if files.is_empty() { files = own } else { files.extend(own) }
        }
    }
    files.retain(|file| bytes_of(&file.path) != bytes_of(index) && !is_other_index(&file.path));
    files.sort_by(|a, b| bytes_of(&a.path).cmp(bytes_of(&b.path)));
    files.dedup_by(|a, b| bytes_of(&a.path) == bytes_of(&b.path));
    let mut tables = walker.tables.into_inner().unwrap_or_else(PoisonError::into_inner);
    let mut above: Vec<&Path> =
        roots.iter().filter(|_| !settings.is_listed).flat_map(|root| root.path.ancestors().skip(1)).collect();
    above.sort_unstable_by_key(|folder| bytes_of(folder));
    above.dedup();
    tables.extend(above.into_iter().filter_map(ManagedTable::at));
    tables.sort();
    tables.dedup();
    Ok(Listing { files, tables })
}

/// Shards and indexes of other columns may lie among the files.
fn is_other_index(path: &Path) -> bool {
    [&b".index"[..], b".idx"].iter().any(|suffix| bytes_of(path).ends_with(suffix))
        && File::open(path).is_ok_and(|file| INDEX.is_of(&file))
}

struct Walker {
    excluded: GlobSet,
    tables: Mutex<Vec<ManagedTable>>,
}

impl Walker {
    fn excludes(&self, path: &Path) -> bool {
        !self.excluded.is_empty() && self.excluded.is_match(path)
    }

    /// `within` identifies the folder and all that it is in.
    fn walk(&self, folder: &Path, root: usize, within: &[(i128, i128)]) -> Result<Vec<Listed>> {
        let unlisted = |path: &Path| {
            format!(
                "{}: cannot list it, so files might be missed; check its permissions and links",
                path.display()
            )
        };
        let handle =
            rustix::fs::open(folder, OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())
                .with_context(|| unlisted(folder))?;
        let mut files = Vec::new();
        let mut table = None;
        for entry in fs::read_dir(folder).with_context(|| unlisted(folder))? {
            let name = entry.with_context(|| unlisted(folder))?.file_name();
            table = table.or_else(|| ManagedTable::with_log(folder, &name));
            let path = joined(folder, &name);
            let is_hidden = match name.as_bytes() {
                // A partition's column may start with an underscore.
                [b'_', rest @ ..] => !rest.contains(&b'=') || !path.is_dir(),
                name => name.starts_with(b"."),
            };
            if !is_hidden && !self.excludes(&path) {
                files.push(Listed { path, root, stamp: Stamp::default() });
            }
        }
        if let Some(table) = table {
            files.retain(|file| !table.owns(file.path.file_name().unwrap_or_default().as_bytes()));
            self.tables.lock().unwrap_or_else(PoisonError::into_inner).push(table);
        }
        files.sort_unstable_by(|a, b| bytes_of(&a.path).cmp(bytes_of(&b.path)));
        // `None` for a file, and else the files in it.
        let visit = |file: &mut Listed| {
            let name = bytes_of(&file.path).rsplit(|&byte| byte == b'/').next().unwrap_or_default();
            match rustix::fs::statat(&handle, name, AtFlags::empty())
                .map(|own| (FileType::from_raw_mode(own.st_mode), own))
            {
                Ok((FileType::RegularFile, own)) => file.stamp = Stamp::of_stat(&own),
                Ok((FileType::Directory, own)) => {
                    ensure!(
                        !within.contains(&identity(&own)),
                        "{}: it leads back to a folder that it is in; remove that link",
                        file.path.display()
                    );
                    return self.walk(&file.path, root, &[within, &[identity(&own)]].concat()).map(Some);
                }
                // A pipe, a device, a link to nothing and a file that has just gone have no rows.
                Ok(_) | Err(Errno::NOENT) => return Ok(Some(Vec::new())),
                Err(error) => return Err(error).with_context(|| unlisted(&file.path)),
            }
            Ok(None)
        };
        let inner: Vec<Result<Option<Vec<Listed>>>> = files.par_iter_mut().map(visit).collect();
        let mut is_file = inner.iter().map(|inner| matches!(inner, Ok(None)));
        files.retain(|_| is_file.next() == Some(true));
        for inner in inner {
            files.extend(inner?.unwrap_or_default());
        }
        Ok(files)
    }
}

fn identity(folder: &Stat) -> (i128, i128) {
    (folder.st_dev.into(), folder.st_ino.into())
}
