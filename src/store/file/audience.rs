//! Who may read a file, for an output that must not be more readable than its inputs.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The attribute in which Linux keeps an access control list.
pub const ACCESS_LIST: &str = "system.posix_acl_access";
const READ: u32 = 4;
const ENTER: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Everyone,
    /// The owner, and the group with this id.
    Group(u32),
    Owner,
}

/// Whether an access control list gives a permission to every user and group that it names, the file's group too.
#[cfg(target_os = "linux")]
fn list_allows(path: &Path, permission: u32) -> bool {
    let mut list = [0; 1 << 12];
    match rustix::fs::getxattr(path, ACCESS_LIST, &mut list[..]) {
        // After a version, each entry has its kind, its permissions and an id. Kinds 2, 4 and 8 are those.
        Ok(length) => list[4.min(length)..length]
            .as_chunks::<8>()
            .0
            .iter()
            .all(|entry| entry[0] & 0x0e == 0 || u32::from(entry[2]) & permission != 0),
        Err(error) => error != rustix::io::Errno::RANGE,
    }
}

#[cfg(not(target_os = "linux"))]
fn list_allows(_: &Path, _: u32) -> bool {
    true
}

#[cfg(target_os = "linux")]
fn has_list(file: &File) -> bool {
    rustix::fs::fgetxattr(file, ACCESS_LIST, &mut [0u8; 0][..]).is_ok()
}

#[cfg(not(target_os = "linux"))]
fn has_list(_: &File) -> bool {
    false
}

impl Audience {
    /// What has gone keeps nothing from anyone.
    fn with_permission(path: &Path, metadata: io::Result<Metadata>, permission: u32) -> Self {
        match metadata.map(|metadata| (metadata.mode(), metadata.gid())) {
            Err(error) if error.kind() == ErrorKind::NotFound => Self::Everyone,
            Ok((mode, _)) if mode & (permission << 3) == 0 || !list_allows(path, permission) => Self::Owner,
            Ok((mode, group)) if mode & permission == 0 => Self::Group(group),
            Ok(_) => Self::Everyone,
            Err(_) => Self::Owner,
        }
    }

    /// Those who may read the file at `path` once they reach it, and where it is if that is a link.
    pub fn of_file(path: &Path) -> (Self, Option<PathBuf>) {
        match path.symlink_metadata() {
            Ok(link) if link.is_symlink() => {
                (Self::with_permission(path, path.metadata(), READ), path.canonicalize().ok())
            }
            metadata => (Self::with_permission(path, metadata, READ), None),
        }
    }

    /// Those who may enter a folder, and those above it that `output` is not in too.
    pub fn of_folder(path: &Path, output: &Path) -> Self {
        let path = path.canonicalize().unwrap_or(path.into());
        let apart = path.ancestors().take_while(|folder| !output.starts_with(folder));
        apart
            .map(|folder| Self::with_permission(folder, folder.metadata(), ENTER))
            .fold(Self::Everyone, Self::and)
    }

    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Everyone, narrower) | (narrower, Self::Everyone) => narrower,
            _ if self == other => self,
            _ => Self::Owner,
        }
    }

    /// The permission bits that this file may keep. With an access control list, those of the group are for all that it names.
    pub fn mask(self, file: &File) -> io::Result<u32> {
        Ok(match self {
            Self::Everyone => 0o7777,
            Self::Group(group) if group == file.metadata()?.gid() && !has_list(file) => 0o7770,
            _ => 0o7700,
        })
    }
}
