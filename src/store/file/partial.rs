//! The new file that is written beside a target, to be renamed over it.
//!
//! It is always newly made. One that a killed writer has left may have other names by now, as in a
//! snapshot of the folder, so it is unlinked and never written to. A writer locks its own, which
//! tells it from those.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use super::audience::Audience;
use super::lock::leads_to;

/// Names that are tried. The others are for files that another user has left, or is writing.
const NAMES: usize = 1000;
/// So much of the target's name leaves room for the rest within the usual limit of 255 bytes.
const NAME_BYTES: usize = 240;

/// Dropping it removes the file, unless that has been renamed.
pub struct Partial {
    pub path: PathBuf,
    pub file: File,
}

/// `.NAME.partial`, and then `.NAME.1.partial` and so on.
fn path_for(target: &Path, number: usize) -> PathBuf {
    let name = target.file_name().unwrap_or_default().as_bytes();
    let suffix = if number == 0 { ".partial".into() } else { format!(".{number}.partial") };
    target.with_file_name(OsString::from_vec(
        [b".", &name[..name.len().min(NAME_BYTES)], suffix.as_bytes()].concat(),
    ))
}

/// Removes what killed writers have left beside `target`, as far as that is allowed.
pub fn remove_abandoned(target: &Path) {
    for path in
        (0..NAMES).map(|number| path_for(target, number)).take_while(|path| path.symlink_metadata().is_ok())
    {
        let open = |write| {
            File::options()
                .read(true)
                .write(write)
                .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
                .open(&path)
        };
        if let Ok(file) = open(true).or_else(|_| open(false))
            && file.try_lock().is_ok()
            && leads_to(&path, &file)
        {
            let _ = fs::remove_file(&path);
        }
    }
}

impl Partial {
    /// If it is to take the place of a file, only its owner may read it until it has that file's permissions.
    pub fn create(target: &Path) -> io::Result<Self> {
        Self::with_mode(target, if target.exists() { 0o600 } else { 0o666 })
    }

    /// One that only its owner may read, and the permissions that a new file would have had.
    pub fn private(target: &Path) -> io::Result<(Self, fs::Permissions)> {
        let usual = Self::with_mode(target, 0o666)?.file.metadata()?.permissions();
        Ok((Self::with_mode(target, 0o600)?, usual))
    }

    fn with_mode(target: &Path, mode: u32) -> io::Result<Self> {
        for path in (0..NAMES).map(|number| path_for(target, number)) {
            match File::options().write(true).create_new(true).mode(mode).open(&path) {
                Ok(file) => {
                    file.lock()?;
                    // Before it was locked, another writer may have taken it for abandoned.
                    if leads_to(&path, &file) {
                        return Ok(Self { path, file });
                    }
                }
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(error),
            }
        }
        Err(io::Error::other("too many .partial files lie beside it"))
    }

    /// Takes on the owner, group and mode of the file at `target`, and its access control list and
    /// other extended attributes, or without such a file the `usual` mode. None but the `audience` may then
    /// read it. Returns whether that list could be kept.
    pub fn imitate(
        &self,
        target: &Path,
        usual: Option<fs::Permissions>,
        audience: Audience,
    ) -> io::Result<bool> {
        let permit = |mode: fs::Permissions| {
            self.file.set_permissions(fs::Permissions::from_mode(mode.mode() & audience.mask(&self.file)?))
        };
        let Ok(existing) = fs::metadata(target) else { return usual.map_or(Ok(()), permit).map(|()| true) };
        // Only root may give a file away. Others can at least keep a group that they are in.
        let _ = fchown(&self.file, Some(existing.uid()), Some(existing.gid()))
            .or_else(|_| fchown(&self.file, None, Some(existing.gid())));
        let has_list = self.copy_attributes(target);
        permit(existing.permissions()).map(|()| has_list)
    }

    /// Elsewhere there are no such attributes, or none that are known here.
    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    fn copy_attributes(&self, _: &Path) -> bool {
        true
    }

    #[cfg(any(target_os = "linux", target_os = "macos"))]
    fn copy_attributes(&self, target: &Path) -> bool {
        use super::audience::ACCESS_LIST;
        /// The most that Linux allows for the names of a file's attributes, and for each value.
        const MOST_BYTES: usize = 1 << 16;
        // The folder's default list, which a new file gets, may allow more than the old file did.
        let _ = rustix::fs::fremovexattr(&self.file, ACCESS_LIST);
        let mut names = vec![0; MOST_BYTES];
        let mut value = vec![0; MOST_BYTES];
        let length = rustix::fs::listxattr(target, &mut names[..]).unwrap_or(0);
        let mut is_lost = |name: &&[u8]| {
            let read = rustix::fs::getxattr(target, *name, &mut value[..]);
            read.and_then(|length| {
                rustix::fs::fsetxattr(&self.file, *name, &value[..length], rustix::fs::XattrFlags::empty())
            })
            .is_err()
        };
        let lost: Vec<&[u8]> = names[..length]
            .split(|&byte| byte == 0)
            .filter(|name| !name.is_empty() && is_lost(name))
            .collect();
        !lost.contains(&ACCESS_LIST.as_bytes())
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        if leads_to(&self.path, &self.file) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
