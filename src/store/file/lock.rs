//! One writer at a time.
//!
//! The lock is on the file itself and not on its name, so it holds under any name that the file is
//! given. A writer reads and appends only through the handle that it has locked, and checks just
//! before it commits that the name still leads there. Readers take no lock.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

const MAX_LINKS: usize = 40;

pub struct Lock {
    /// The name, with symbolic links followed.
    pub target: PathBuf,
    /// The locked file, unless there is none yet, or it can be replaced but not opened.
    pub file: Option<File>,
    /// Whether `file` is open for writing too.
    pub is_writable: bool,
}

/// Whether `path` itself, and not a link there, is the open `file`.
pub fn leads_to(path: &Path, file: &File) -> bool {
    let identity = |metadata: Metadata| (metadata.dev(), metadata.ino());
    matches!((fs::symlink_metadata(path).map(identity), file.metadata().map(identity)), (Ok(named), Ok(open)) if named == open)
}

impl Lock {
    /// Calls `on_wait` first if another writer has the lock.
    pub fn take(path: &Path, on_wait: &dyn Fn()) -> Result<Self> {
        loop {
            let target = followed(path)?;
            if let Ok(existing) = fs::metadata(&target) {
                ensure!(existing.is_file(), "it is not a regular file; name a file to write");
                ensure!(
                    !existing.permissions().readonly(),
                    "it is read-only; make it writable or name another file"
                );
            }
            let open =
                |write| File::options().read(true).write(write).custom_flags(libc::O_NONBLOCK).open(&target);
            let (file, is_writable) = match open(true)
                .map(|file| (file, true))
                .or_else(|_| Ok::<_, io::Error>((open(false)?, false)))
            {
                Ok(opened) => opened,
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) => {
                    return Ok(Self { target, file: None, is_writable: false });
                }
                Err(error) => return Err(error).context("cannot open it; check the path"),
            };
            match file.try_lock() {
                Ok(()) => Ok(()),
                Err(TryLockError::WouldBlock) => {
                    on_wait();
                    file.lock()
                }
                Err(TryLockError::Error(error)) => Err(error),
            }
            .context("cannot lock it; use a file system that has locks")?;
            // The writer before may have put a new file in its place.
            if leads_to(&target, &file) {
                return Ok(Self { target, file: Some(file), is_writable });
            }
        }
    }

    /// Whether the name still leads to the locked file.
    pub fn holds_name(&self) -> bool {
        self.file.as_ref().is_some_and(|file| leads_to(&self.target, file))
    }

    /// Whether the file can be changed in place: another name of it may be someone's snapshot.
    pub fn allows_appending(&self) -> bool {
        let has_one_name = |file: &File| file.metadata().is_ok_and(|metadata| metadata.nlink() == 1);
        self.is_writable && self.file.as_ref().is_some_and(has_one_name) && self.holds_name()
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
