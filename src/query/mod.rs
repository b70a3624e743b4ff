//! `locate`: from its [`question`] and its [`period`] by a [`plan`] to the files that are left, and what it
//! prints of them: paths, [`json`], [`sql`] or the [`rows`] themselves.

pub mod gaps;
pub mod json;
mod partitions;
pub mod period;
pub mod plan;
pub mod question;
pub mod rows;
pub mod sql;

use std::path::{Path, PathBuf};

use anyhow::Result;
use globset::GlobSet;
use rayon::prelude::*;

use crate::index::{Index, IndexedFile, Place, Selection, glob_set};
use crate::source::paths::{bytes_of, shown};

/// A file that may hold an answer.
pub struct Candidate {
    /// As it can be used from the current folder.
    pub path: PathBuf,
    pub file: IndexedFile,
    pub places: Vec<Place>,
}

/// The files that a question is about, and how it names them.
pub struct Files {
    /// The current folder.
    pub here: PathBuf,
    globs: GlobSet,
    excluded: GlobSet,
}

impl Files {
    pub fn new(globs: &[String], excludes: &[String]) -> Result<Self> {
        let here = std::env::current_dir().unwrap_or("/".into());
        Ok(Self { here, globs: glob_set("--glob", globs)?, excluded: glob_set("--exclude", excludes)? })
    }

    /// As in an index, a folder that is excluded takes its files with it. The folders that the `index` is in do not count.
    pub fn has(&self, path: &Path, index: &Path) -> bool {
        let mut steps = path.ancestors().take_while(|step| !index.starts_with(step));
        (self.globs.is_empty() || self.globs.is_match(path))
            && (self.excluded.is_empty() || !steps.any(|step| self.excluded.is_match(step)))
    }

    /// For places that are all of one file, unless that is left out.
    fn candidate(&self, index: &Index, places: &[Place]) -> Result<Option<Candidate>> {
        let file = Some(index.file_of(places)?).filter(|file| self.has(&file.path, &index.path));
        Ok(file.map(|file| Candidate { path: shown(&self.here, &file.path), file, places: places.into() }))
    }

    /// Sorted by their paths.
    pub fn candidates(&self, index: &Index, selection: &Selection) -> Result<Vec<Candidate>> {
        let files: Vec<&[Place]> = selection.files().collect();
        let mut all = Vec::with_capacity(files.len());
        for some in files.chunks(1 << 12) {
            let loaded = some.par_iter().with_min_len(64).map(|places| self.candidate(index, places));
            all.extend(loaded.collect::<Result<Vec<_>>>()?.into_iter().flatten());
        }
        all.sort_unstable_by(|a, b| bytes_of(&a.path).cmp(bytes_of(&b.path)));
        Ok(all)
    }
}
