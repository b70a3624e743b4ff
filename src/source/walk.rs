//! Finding the files under a folder.
//!
//! A folder that cannot be listed is an error, because a shorter list would be a false negative.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use globset::GlobSet;
use rayon::prelude::*;
use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::managed_tables::ManagedTable;
use super::paths::{bytes_of, joined};
use super::stamp::Stamp;

#[derive(Clone, Debug)]
pub struct Listed {
    pub path: PathBuf,
    /// The number of its root.
    pub root: usize,
    pub stamp: Stamp,
}

pub struct Walker {
    excluded: GlobSet,
    tables: Mutex<Vec<ManagedTable>>,
}

impl Walker {
    pub fn new(excluded: GlobSet) -> Self {
        Self { excluded, tables: Mutex::default() }
    }

    /// The managed tables that the walks have met.
    pub fn into_tables(self) -> Vec<ManagedTable> {
        self.tables.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn excludes(&self, path: &Path) -> bool {
        !self.excluded.is_empty() && self.excluded.is_match(path)
    }

    /// `within` identifies the folder and all that it is in.
    pub fn walk(&self, folder: &Path, root: usize, within: &[(i128, i128)]) -> Result<Vec<Listed>> {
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

/// A folder's device and inode, which are the same by whichever link it is reached.
pub fn identity(folder: &Stat) -> (i128, i128) {
    (folder.st_dev.into(), folder.st_ino.into())
}
