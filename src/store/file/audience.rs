//! Who may read a file, for an output that must not be more readable than its inputs.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Everyone,
    /// The owner, and the group with this id.
    Group(u32),
    Owner,
}

impl Audience {
    /// Those who may read the file at `path`, and enter the folders that it does not share with `output`.
    pub fn of(path: &Path, output: &Path) -> Self {
        let allowed = |path: &Path, bit: u32| match std::fs::metadata(path).map(|own| (own.mode(), own.gid()))
        {
            Ok((mode, _)) if mode & (bit * 0o11) == bit * 0o11 => Self::Everyone,
            Ok((mode, group)) if mode & (bit << 3) != 0 => Self::Group(group),
            _ => Self::Owner,
        };
        let path = path.canonicalize().unwrap_or(path.into());
        let folders = path.ancestors().skip(1).take_while(|folder| !output.starts_with(folder));
        folders.map(|folder| allowed(folder, 0o1)).fold(allowed(&path, 0o4), Self::and)
    }

    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Everyone, narrower) | (narrower, Self::Everyone) => narrower,
            _ if self == other => self,
            _ => Self::Owner,
        }
    }

    /// The permission bits that this file may keep.
    pub fn mask(self, file: &Metadata) -> u32 {
        match self {
            Self::Everyone => 0o7777,
            Self::Group(group) if group == file.gid() => 0o7770,
            _ => 0o7700,
        }
    }
}
