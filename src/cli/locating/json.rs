//! `locate --json`: an object for each range and file.

use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::index::{Catalog, Hit, Stale, shown};
use crate::keys::{RangeBatch, parquet_row_groups};

/// The `path` field. A path that is not UTF-8 also gets its exact bytes.
pub fn path_fields(path: &Path) -> String {
    let own = format!("\"path\":{}", serde_json::Value::from(path.to_string_lossy()));
    match path.to_str() {
        Some(_) => own,
        None => format!("{own},\"path_bytes\":{}", serde_json::Value::from(path.as_os_str().as_bytes())),
    }
}

pub struct JsonLines<'a> {
    here: &'a Path,
    /// The path fields of the files that have been hit.
    paths: Vec<Option<String>>,
    /// All that follows the range's number, for each stale file.
    stale: Vec<String>,
    /// Rows of the range file so far, also those that were skipped as nulls.
    rows: usize,
}

impl<'a> JsonLines<'a> {
    pub fn new(catalog: &Catalog, stale: &[Stale], here: &'a Path) -> Self {
        let rest = |stale: &Stale| {
            let all_groups =
                parquet_row_groups(&stale.file.path).map(|count| serde_json::Value::from_iter(0..count));
            let groups = all_groups.map(|groups| format!(",\"row_groups\":{groups}")).unwrap_or_default();
            format!("{}{groups},\"stale\":true}}\n", path_fields(&shown(here, &stale.file.path)))
        };
        Self {
            here,
            paths: vec![None; catalog.files.len()],
            stale: stale.iter().map(rest).collect(),
            rows: 0,
        }
    }

    /// For each range, the files that the index lists and then the stale ones.
    pub fn write(
        &mut self,
        catalog: &Catalog,
        batch: &RangeBatch,
        mut hits: &[Hit],
        out: &mut impl Write,
    ) -> io::Result<()> {
        for range in 0..batch.len() {
            let number =
                self.rows + range + batch.skipped_rows.partition_point(|&before| before <= range) + 1;
            let own = hits
                .split_off(..hits.iter().take_while(|hit| hit.range as usize == range).count())
                .unwrap_or_default();
            for zones in own.chunk_by(|a, b| a.file == b.file) {
                let file = zones[0].file as usize;
                let path = self.paths[file]
                    .get_or_insert_with(|| path_fields(&shown(self.here, &catalog.files[file].path)));
                write!(out, "{{\"range\":{number},{path}")?;
                for (place, group) in zones.iter().filter_map(|hit| hit.row_group).enumerate() {
                    write!(out, "{}{group}", if place == 0 { ",\"row_groups\":[" } else { "," })?;
                }
                out.write_all(if zones[0].row_group.is_some() {
                    b"],\"stale\":false}\n"
                } else {
                    b",\"stale\":false}\n"
                })?;
            }
            self.stale.iter().try_for_each(|rest| write!(out, "{{\"range\":{number},{rest}"))?;
        }
        self.rows += batch.len() + batch.skipped_rows.len();
        Ok(())
    }
}
