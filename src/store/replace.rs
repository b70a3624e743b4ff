//! Replacing a file all at once, one writer at a time.
//!
//! The new contents go to `.NAME.partial` beside the target, are flushed to disk, and are renamed
//! over it. That file is also the writers' lock, so one left by a killed writer is simply reused by
//! the next. Readers take no lock: they keep the file that they opened.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::disk;

const MAX_LINKS: usize = 40;

/// The right to replace one file. Dropping it leaves the file as it was.
pub struct Replacement {
    target: PathBuf,
    partial: PathBuf,
    file: File,
    renamed: bool,
}

impl Replacement {
    /// Takes the lock, calling `on_wait` first if another writer has it. Begin before reading a
    /// file that is to be updated, or that writer's changes are lost.
    pub fn begin(path: &Path, on_wait: impl Fn()) -> Result<Self> {
        Self::lock(path, on_wait).with_context(|| format!("output {}", path.display()))
    }

    fn lock(path: &Path, on_wait: impl Fn()) -> Result<Self> {
        // Through a symbolic link, the file that it names is replaced.
        let target = followed(path)?;
        if let Ok(existing) = fs::metadata(&target) {
            ensure!(existing.is_file(), "it is not a regular file; name a file to write");
            ensure!(
                !existing.permissions().readonly(),
                "it is read-only; make it writable or name another file"
            );
        }
        let mut name = OsString::from(".");
        name.push(target.file_name().context("it has no file name; name a file to write")?);
        name.push(".partial");
        let partial = target.with_file_name(name);
        loop {
            let file = File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
                .open(&partial)
                .context("cannot create a file beside it; check that the folder exists and is writable")?;
            match file.try_lock() {
                Ok(()) => Ok(()),
                Err(TryLockError::WouldBlock) => {
                    on_wait();
                    file.lock()
                }
                Err(TryLockError::Error(error)) => Err(error),
            }
            .context("cannot lock it; use a file system that has locks")?;
            // The writer before may have renamed or removed the file that is now locked.
            let locked = file.metadata()?;
            if fs::symlink_metadata(&partial)
                .is_ok_and(|named| (named.dev(), named.ino()) == (locked.dev(), locked.ino()))
            {
                file.set_len(0)?;
                return Ok(Self { target, partial, file, renamed: false });
            }
        }
    }

    pub fn commit(mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.write_and_rename(write).with_context(|| {
            format!(
                "cannot write {}, which is left as it was; free some disk space or name another place",
                self.target.display()
            )
        })?;
        // Makes the rename durable where the file system can sync a folder.
        let folder =
            self.target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    }

    fn write_and_rename(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        if let Ok(existing) = fs::metadata(&self.target) {
            // Only root may give a file away. Others can at least keep a group that they are in.
            let _ = fchown(&self.file, Some(existing.uid()), Some(existing.gid()))
                .or_else(|_| fchown(&self.file, None, Some(existing.gid())));
            self.file.set_permissions(existing.permissions())?;
        }
        let mut out = BufWriter::new(disk::Sequential(&self.file, 0));
        write(&mut out)?;
        out.flush()?;
        disk::sync(&self.file)?;
        fs::rename(&self.partial, &self.target)?;
        self.renamed = true;
        Ok(())
    }
}

/// Where a chain of symbolic links ends, whether or not a file is there.
fn followed(path: &Path) -> Result<PathBuf> {
    let mut target = path.to_owned();
    for _ in 0..MAX_LINKS {
        match fs::read_link(&target) {
            Ok(next) => target = target.parent().unwrap_or(Path::new("")).join(next),
            Err(_) => return Ok(target),
        }
    }
    bail!("its symbolic links go in a circle; name another file")
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if !self.renamed {
            let _ = fs::remove_file(&self.partial);
        }
    }
}
