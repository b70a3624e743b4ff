//! `locate --json`: an object for each range and file.

use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::Value;

use crate::index::{Catalog, IndexedFile, Place, State, TAIL};
use crate::keys::parquet_row_groups;
use crate::source::paths::shown;

/// The `path` field. A path that is not UTF-8 also gets its exact bytes.
pub fn path_fields(path: &Path) -> String {
    let own = format!("\"path\":{}", Value::from(path.to_string_lossy()));
    match path.to_str() {
        Some(_) => own,
        None => format!("{own},\"path_bytes\":{}", Value::from(path.as_os_str().as_bytes())),
    }
}

pub struct JsonLines<'a> {
    here: &'a Path,
    /// For each field, whether the question is about it.
    is_asked: Vec<bool>,
    /// For each file that has been listed, what comes before its parts and after them.
    files: Vec<Option<[String; 2]>>,
}

impl<'a> JsonLines<'a> {
    pub fn new(catalog: &Catalog, is_asked: Vec<bool>, here: &'a Path) -> Self {
        Self { here, is_asked, files: vec![None; catalog.files.len()] }
    }

    /// Writes the answer to the range of this number. `places` are those of a selection.
    pub fn write(
        &mut self,
        catalog: &Catalog,
        range: usize,
        places: &[Place],
        out: &mut impl Write,
    ) -> io::Result<()> {
        for own in places.chunk_by(|a, b| a.file == b.file) {
            let file = &catalog.files[own[0].file as usize];
            let [start, end] = self.files[own[0].file as usize].get_or_insert_with(|| {
                let unread = file.unread_for(|field| self.is_asked[field]).map(|unread| &*unread.words);
                let is_unknown = file.state == State::New || own[0].part.is_none() && unread.is_some();
                let all_groups = is_unknown.then(|| parquet_row_groups(&file.path)).flatten();
                let groups =
                    all_groups.map(|count| format!(",\"row_groups\":{}", Value::from_iter(0..count)));
                let is_stale = file.state != State::AsIndexed;
                [
                    path_fields(&shown(self.here, &file.path)) + &groups.unwrap_or_default(),
                    format!(",\"stale\":{is_stale},\"unread\":{}}}\n", Value::from(unread)),
                ]
            });
            write!(out, "{{\"range\":{range},{start}")?;
            write_parts(file, own, out)?;
            out.write_all(end.as_bytes())?;
        }
        Ok(())
    }
}

/// The end of a tail is null where only decompressing would tell it.
fn write_parts(file: &IndexedFile, places: &[Place], out: &mut impl Write) -> io::Result<()> {
    if places[0].part.is_none() {
        return Ok(());
    }
    write!(out, ",\"{}\":[", if file.blocks.is_some() { "blocks" } else { "row_groups" })?;
    for (at, part) in places.iter().filter_map(|place| place.part).enumerate() {
        out.write_all(&b","[..at.min(1)])?;
        match file.blocks.as_deref() {
            None => write!(out, "{part}"),
            Some(blocks) if part == TAIL => {
                write!(
                    out,
                    "[{},{}]",
                    blocks.end(),
                    Value::from(file.stamp.filter(|_| blocks.is_plain).map(|stamp| stamp.size))
                )
            }
            Some(blocks) => {
                write!(out, "[{},{}]", blocks.span(part as usize).start, blocks.ends[part as usize])
            }
        }?;
    }
    out.write_all(b"]")
}
