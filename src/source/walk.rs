//! Finding the files under a folder.
//!
//! A folder that cannot be listed is an error, because a shorter list would be a false negative. So would
//! be a file that is renamed meanwhile, so a folder that changes while it is read is read again.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use globset::GlobSet;
use rayon::prelude::*;
use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::managed_tables::{ManagedTable, TableFormat};
use super::paths::{joined, printable};
use super::stamp::Stamp;

/// How often a folder that keeps changing is read.
const READINGS: usize = 5;
/// A thread looks at so many files at a time.
const SHARE: usize = 256;

#[derive(Clone, Debug)]
pub struct Listed {
    pub path: PathBuf,
    pub stamp: Stamp,
}

pub struct FolderFile {
    pub name: Box<OsStr>,
    pub stamp: Stamp,
}

/// What a walk has seen of a folder itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Walked {
    /// From before it was read, unless a later change might leave it the same.
    pub stamp: Option<Stamp>,
    pub table: Option<TableFormat>,
}

pub struct ListedFolder {
    pub path: PathBuf,
    /// `None` if only some files in it were named.
    pub walked: Option<Walked>,
    /// It has the stamp that was known, so its files were not looked at.
    pub is_skipped: bool,
    /// Sorted by their names.
    pub files: Vec<FolderFile>,
}

/// What an earlier walk has seen, and the folders that were in each.
pub type KnownFolders = HashMap<PathBuf, (Walked, Vec<PathBuf>)>;

pub struct Walker<'a> {
    pub excluded: GlobSet,
    /// Of these, those that are unchanged are skipped.
    pub known: &'a KnownFolders,
    /// The folders' stamps are to be kept, so each is read only once a further change would show in its stamp.
    pub waits_out_ticks: bool,
}

/// A name in a folder.
struct Entry {
    name: Box<OsStr>,
    /// As the folder has it, which for a link is not that of its file.
    inode: u64,
    found: Found,
}

#[derive(Clone, Copy, PartialEq)]
enum Found {
    File(Stamp),
    Folder,
    /// A pipe, a device or a link to nothing, which have no rows.
    Other,
    /// It has not been looked at, or has gone since the folder was read.
    Nothing,
}

fn unlisted(path: &Path) -> String {
    format!("{}: cannot list it, so files might be missed; check its permissions and links", printable(path))
}

impl Walker<'_> {
    pub fn excludes(&self, path: &Path) -> bool {
        !self.excluded.is_empty() && self.excluded.is_match(path)
    }

    fn leaves_out(&self, folder: &Path, name: &OsStr) -> bool {
        let is_hidden = match name.as_bytes() {
            // A partition's column may start with an underscore.
            [b'_', rest @ ..] => !rest.contains(&b'=') || !folder.join(name).is_dir(),
            name => name.starts_with(b"."),
        };
        is_hidden || !self.excluded.is_empty() && self.excluded.is_match(joined(folder, name))
    }

    /// The folder and all under it. `within` identifies those that it is in.
    pub fn walk(&self, path: &Path, within: &[(i128, i128)]) -> Result<Vec<ListedFolder>> {
        let folder = match rustix::fs::stat(path) {
            Err(Errno::NOENT) if !within.is_empty() => return Ok(Vec::new()),
            folder => folder.with_context(|| unlisted(path))?,
        };
        ensure!(
            !within.contains(&identity(&folder)),
            "{}: it leads back to a folder that it is in; remove that link",
            printable(path)
        );
        let stamp = Stamp::of_stat(&folder);
        let (listed, inner) = match self.known.get(path).filter(|(walked, _)| walked.stamp == Some(stamp)) {
            Some((walked, inner)) => {
                let inner = inner
                    .iter()
                    .filter(|inner| !self.leaves_out(path, inner.file_name().unwrap_or_default()));
                (
                    ListedFolder {
                        path: path.into(),
                        walked: Some(*walked),
                        is_skipped: true,
                        files: Vec::new(),
                    },
                    inner.cloned().collect(),
                )
            }
            None => self.list(path, stamp)?,
        };
        let within = [within, &[identity(&folder)]].concat();
        let inner: Vec<Vec<ListedFolder>> =
            inner.par_iter().map(|inner| self.walk(inner, &within)).collect::<Result<_>>()?;
        Ok([listed].into_iter().chain(inner.into_iter().flatten()).collect())
    }

    /// The files in a folder that had this `stamp`, and the folders in it.
    fn list(&self, path: &Path, stamp: Stamp) -> Result<(ListedFolder, Vec<PathBuf>)> {
        let is_settled = !self.waits_out_ticks || stamp.wait_out_tick();
        let handle =
            rustix::fs::open(path, OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
        let handle = handle.with_context(|| unlisted(path))?;
        let mut table = None;
        let mut entries = Vec::new();
        self.each_name(path, &handle, &mut table, |name, inode| {
            entries.push(Entry { name: name.into(), inode, found: Found::Nothing });
            Ok(())
        })?;
        entries
            .par_iter_mut()
            .with_min_len(SHARE)
            .try_for_each(|entry| look_at(path, &handle, &entry.name).map(|found| entry.found = found))?;
        let mut before = stamp;
        for _ in 1..READINGS {
            let now = Stamp::of_stat(&rustix::fs::fstat(&handle).with_context(|| unlisted(path))?);
            if std::mem::replace(&mut before, now) == now
                && entries.iter().all(|entry| entry.found != Found::Nothing)
            {
                break;
            }
            self.read_again(path, &handle, &mut entries)?;
        }
        entries.retain(|entry| table.as_ref().is_none_or(|table| !table.owns(entry.name.as_bytes())));
        entries.par_sort_unstable_by(|a, b| a.name.cmp(&b.name));
        let inner = entries
            .iter()
            .filter(|entry| entry.found == Found::Folder)
            .map(|entry| joined(path, &entry.name))
            .collect();
        let as_file = |Entry { name, found, .. }| {
            if let Found::File(stamp) = found { Some(FolderFile { name, stamp }) } else { None }
        };
        let walked = Walked { stamp: is_settled.then_some(stamp), table: table.map(|table| table.format) };
        Ok((
            ListedFolder {
                path: path.into(),
                walked: Some(walked),
                is_skipped: false,
                files: entries.into_iter().filter_map(as_file).collect(),
            },
            inner,
        ))
    }

    /// Shows `visit` each name that is not left out, with its inode. `table` is set if one of them is a table's log.
    fn each_name(
        &self,
        path: &Path,
        handle: &OwnedFd,
        table: &mut Option<ManagedTable>,
        mut visit: impl FnMut(&OsStr, u64) -> Result<()>,
    ) -> Result<()> {
        for entry in Dir::read_from(handle).with_context(|| unlisted(path))? {
            let entry = entry.with_context(|| unlisted(path))?;
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            *table = table.take().or_else(|| ManagedTable::with_log(path, name));
            if !self.leaves_out(path, name) {
                visit(name, entry.ino())?;
            }
        }
        Ok(())
    }

    /// Adds the names that are new since `entries` were read, each looked at as soon as it is met.
    fn read_again(&self, path: &Path, handle: &OwnedFd, entries: &mut Vec<Entry>) -> Result<()> {
        entries.retain(|entry| entry.found != Found::Nothing);
        let known: HashMap<&OsStr, u64> = entries.iter().map(|entry| (&*entry.name, entry.inode)).collect();
        let mut new: Vec<Entry> = Vec::new();
        let mut met = HashSet::<OsString>::new();
        self.each_name(path, handle, &mut None, |name, inode| {
            if met.insert(name.into()) && known.get(name) != Some(&inode) {
                new.push(Entry { name: name.into(), inode, found: look_at(path, handle, name)? });
            }
            Ok(())
        })?;
        // A name that was not met may just have been missed, unless its file has turned up under another.
        let names: HashSet<&OsStr> = new.iter().map(|entry| &*entry.name).collect();
        let inodes: HashSet<u64> =
            new.iter().filter(|entry| entry.found != Found::Nothing).map(|entry| entry.inode).collect();
        entries.retain(|entry| {
            !names.contains(&*entry.name) && (met.contains(&*entry.name) || !inodes.contains(&entry.inode))
        });
        entries.append(&mut new);
        Ok(())
    }
}

fn look_at(folder: &Path, handle: &OwnedFd, name: &OsStr) -> Result<Found> {
    match rustix::fs::statat(handle, name, AtFlags::empty())
        .map(|file| (FileType::from_raw_mode(file.st_mode), file))
    {
        Ok((FileType::RegularFile, file)) => Ok(Found::File(Stamp::of_stat(&file))),
        Ok((FileType::Directory, _)) => Ok(Found::Folder),
        Ok(_) => Ok(Found::Other),
        Err(Errno::NOENT) if rustix::fs::readlinkat(handle, name, Vec::new()).is_ok() => Ok(Found::Other),
        Err(Errno::NOENT) => Ok(Found::Nothing),
        Err(error) => Err(error).with_context(|| unlisted(&folder.join(name))),
    }
}

/// A folder's device and inode, which are the same by whichever link it is reached.
fn identity(folder: &Stat) -> (i128, i128) {
    (folder.st_dev.into(), folder.st_ino.into())
}

/// The name that the file with this inode has now in the folder of `path`, where it has been renamed.
pub fn renamed(path: &Path, inode: u64) -> Option<PathBuf> {
    use std::os::unix::fs::DirEntryExt;
    path.parent()?.read_dir().ok()?.flatten().find(|entry| entry.ino() == inode).map(|entry| entry.path())
}
