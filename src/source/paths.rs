//! Paths are absolute in memory, relative to the index in its file, and relative to the current folder
//! when they are shown.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result};

/// The path from the root, without links or dots. A link at its very end is kept, so that it can be
/// pointed elsewhere later.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let resolved = match path.file_name() {
        Some(name) => folder.canonicalize().map(|folder| folder.join(name)),
        None => path.canonicalize(),
    };
    resolved.with_context(|| format!("{}: cannot find it; check the path", printable(path)))
}

/// The way from `folder` to `path`, which are absolute. `folder` has no links.
pub fn relative(folder: &Path, path: &Path) -> PathBuf {
    let shared = folder.components().zip(path.components()).take_while(|(a, b)| a == b).count();
    folder
        .components()
        .skip(shared)
        .map(|_| Component::ParentDir)
        .chain(path.components().skip(shared))
        .collect()
}

/// Undoes [`relative`].
pub fn resolved(folder: &Path, way: &[u8]) -> PathBuf {
    let mut path = folder.to_owned();
    for step in Path::new(OsStr::from_bytes(way)).components() {
        match step {
            Component::ParentDir => _ = path.pop(),
            step => path.push(step),
        }
    }
    path
}

/// An absolute path as a command in the folder `here` can use it. No program takes it for an option.
pub fn shown(here: &Path, path: &Path) -> PathBuf {
    let way = relative(here, path);
    let climbs = way.components().take_while(|step| *step == Component::ParentDir).count();
    match way.as_os_str().as_bytes() {
        _ if climbs > 0 && climbs + 1 == here.components().count() => path.into(),
        [b'-' | b'~', ..] => Path::new(".").join(way),
        _ => way,
    }
}

/// A path for a message. Its control characters are escaped, so that no name can forge a line.
pub fn printable(path: &Path) -> String {
    let escaped = |character: char| {
        if character.is_control() { character.escape_default().collect() } else { character.to_string() }
    };
    let spelled = path.to_string_lossy();
    if spelled.contains(char::is_control) { spelled.chars().map(escaped).collect() } else { spelled.into() }
}

/// Files are sorted by these.
pub fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// As [`Path::join`], with one allocation.
pub fn joined(folder: &Path, name: &OsStr) -> PathBuf {
    let mut path = PathBuf::with_capacity(folder.as_os_str().len() + 1 + name.len());
    path.extend([folder.as_os_str(), name]);
    path
}
