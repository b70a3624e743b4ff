//! What `locate` prints: paths, JSON, SQL or the rows themselves.

pub mod json;
pub mod rows;
pub mod sql;

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::index::{Catalog, Hit, Stale, shown};

/// A file that may hold a key of some range.
pub struct Candidate {
    /// As it can be used from the current folder.
    pub path: PathBuf,
    /// Of a Parquet file that the index speaks for, in ascending order.
    pub row_groups: Option<Vec<usize>>,
    /// The last refresh could not read it.
    pub was_unread: bool,
}

/// The zones that any range has hit.
pub struct Union {
    /// For each file that was hit, whether each of its row groups was.
    row_groups: Vec<Option<Vec<bool>>>,
}

impl Union {
    pub fn new(catalog: &Catalog) -> Self {
        Self { row_groups: vec![None; catalog.files.len()] }
    }

    pub fn add(&mut self, hits: &[Hit]) {
        for hit in hits {
            let groups = self.row_groups[hit.file as usize].get_or_insert_default();
            if let Some(group) = hit.row_group.map(|group| group as usize) {
                groups.resize(groups.len().max(group + 1), false);
                groups[group] = true;
            }
        }
    }

    /// With the `stale` files, sorted by their paths from the folder `here`.
    pub fn candidates(self, catalog: &Catalog, stale: &[Stale], here: &Path) -> Vec<Candidate> {
        let hit = catalog.files.iter().zip(self.row_groups).filter_map(|(file, groups)| {
            let groups: Vec<usize> =
                groups?.iter().enumerate().filter(|(_, is_hit)| **is_hit).map(|(group, _)| group).collect();
            Some(Candidate {
                path: shown(here, &file.path),
                row_groups: Some(groups).filter(|groups| !groups.is_empty()),
                was_unread: false,
            })
        });
        let unknown = |stale: &Stale| Candidate {
            path: shown(here, &stale.file.path),
            row_groups: None,
            was_unread: stale.was_unread,
        };
        let mut all: Vec<Candidate> = hit.chain(stale.iter().map(unknown)).collect();
        all.sort_by(|a, b| a.path.as_os_str().as_bytes().cmp(b.path.as_os_str().as_bytes()));
        all
    }
}
