//! `locate`: from its [`question`] by a [`plan`] to the files that are left, and what it prints of them:
//! paths, [`json`], [`sql`] or the [`rows`] themselves.

pub mod gaps;
pub mod json;
mod partitions;
pub mod plan;
pub mod question;
pub mod rows;
pub mod sql;

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::index::{Catalog, IndexedFile, Place, Selection};
use crate::source::paths::shown;

/// A file that may hold an answer.
pub struct Candidate<'a> {
    /// As it can be used from the current folder.
    pub path: PathBuf,
    pub file: &'a IndexedFile,
    pub places: &'a [Place],
}

/// Sorted by their paths from the folder `here`.
pub fn candidates<'a>(catalog: &'a Catalog, selection: &'a Selection, here: &Path) -> Vec<Candidate<'a>> {
    let candidate = |places: &'a [Place]| {
        let file = &catalog.files[places[0].file as usize];
        Candidate { path: shown(here, &file.path), file, places }
    };
    let mut all: Vec<Candidate> = selection.files().map(candidate).collect();
    all.sort_by(|a, b| a.path.as_os_str().as_bytes().cmp(b.path.as_os_str().as_bytes()));
    all
}
