//! `locate --json`: an object for each range and file.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::Result;
use serde_json::Value;

use super::{Candidate, Files};
use crate::index::{Index, IndexedFile, Place, Selection, State};
use crate::keys::parquet_row_groups;
use crate::source::paths::bytes_of;

/// The `path` field. A path that is not UTF-8 also gets its exact bytes.
pub fn path_fields(path: &Path) -> String {
    let field = format!("\"path\":{}", Value::from(path.to_string_lossy()));
    match path.to_str() {
        Some(_) => field,
        None => format!("{field},\"path_bytes\":{}", Value::from(path.as_os_str().as_bytes())),
    }
}

/// A file that has been listed, with what comes before its parts and after them.
struct Listed {
    candidate: Candidate,
    start: String,
    end: String,
}

pub struct JsonLines<'a> {
    index: &'a Index,
    files: &'a Files,
    /// The fields that the question is about.
    asked: Vec<usize>,
    /// By their ids. A file that the question leaves out has `None`.
    listed: HashMap<u32, Option<Box<Listed>>>,
}

impl<'a> JsonLines<'a> {
    pub fn new(index: &'a Index, files: &'a Files, asked: Vec<usize>) -> Self {
        Self { index, files, asked, listed: HashMap::new() }
    }

    /// Writes the answer to the range of this number.
    pub fn write(&mut self, range: usize, selection: &Selection, out: &mut impl Write) -> Result<()> {
        for places in selection.files() {
            if let Entry::Vacant(vacant) = self.listed.entry(places[0].file) {
                vacant.insert(
                    self.files
                        .candidate(self.index, places)?
                        .map(|candidate| Listed::of(candidate, &self.asked).into()),
                );
            }
        }
        let mut files: Vec<_> = selection
            .files()
            .filter_map(|places| Some((self.listed[&places[0].file].as_ref()?, places)))
            .collect();
        files.sort_by_key(|(listed, _)| bytes_of(&listed.candidate.file.path));
        for (listed, places) in files {
            write!(out, "{{\"range\":{range},{}", listed.start)?;
            write_parts(&listed.candidate.file, places, out)?;
            out.write_all(listed.end.as_bytes())?;
        }
        Ok(())
    }
}

impl Listed {
    fn of(candidate: Candidate, asked: &[usize]) -> Self {
        let Candidate { path, file, places } = &candidate;
        let unread = file.unread_for(|field| asked.contains(&field)).map(|unread| &*unread.words);
        let is_unknown = file.state == State::New || places[0].part.is_none() && unread.is_some();
        let all_groups = is_unknown.then(|| parquet_row_groups(&file.path)).flatten();
        let groups = all_groups.map(|count| format!(",\"row_groups\":{}", Value::from_iter(0..count)));
        let start = path_fields(path) + &groups.unwrap_or_default();
        let end =
            format!(",\"stale\":{},\"unread\":{}}}\n", file.state != State::AsIndexed, Value::from(unread));
        Self { candidate, start, end }
    }
}

/// The end of a tail is null where only decompressing would tell it.
fn write_parts(file: &IndexedFile, places: &[Place], out: &mut impl Write) -> io::Result<()> {
    if places[0].part.is_none() {
        return Ok(());
    }
    write!(out, ",\"{}\":[", if file.blocks.is_some() { "blocks" } else { "row_groups" })?;
    for (at, part) in places.iter().filter_map(|place| place.part).map(|part| part as usize).enumerate() {
        out.write_all(&b","[..at.min(1)])?;
        match file.blocks.as_deref() {
            None => write!(out, "{part}"),
            Some(blocks) if part < blocks.list.len() => {
                write!(out, "[{},{}]", blocks.start_of(part), blocks.list[part].end)
            }
            Some(blocks) => {
                let end = file.stamp.filter(|_| blocks.is_plain).map(|stamp| stamp.size);
                write!(out, "[{},{}]", blocks.end(), Value::from(end))
            }
        }?;
    }
    out.write_all(b"]")
}
