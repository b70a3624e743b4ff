//! `locate --rows`: the matching rows of the candidates, in the order of their files.

use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use anyhow::Result;
use rayon::prelude::*;

use super::Candidate;
use super::json::path_fields;
use crate::cli::console::warn;
use crate::keys::{Columns, Reading, Row, Wanted};

/// Files are searched side by side until they have so many bytes, because their rows wait in memory.
const WAVE_BYTES: u64 = 32 << 20;

pub struct RowSearch<'a> {
    pub reading: Reading,
    pub columns: &'a Columns,
    pub wanted: Arc<Wanted>,
    pub with_path: bool,
    /// Each row is the field `row` of an object that has its `path`.
    pub as_objects: bool,
}

impl RowSearch<'_> {
    pub fn write_all(&self, mut files: &[Candidate], out: &mut dyn Write) -> Result<()> {
        while !files.is_empty() {
            let mut bytes = 0;
            let fits = |file: &&Candidate| {
                bytes += std::fs::metadata(&file.path).map_or(0, |own| own.len());
                bytes <= WAVE_BYTES
            };
            let wave = files.split_off(..files.iter().take_while(fits).count().max(1)).unwrap_or_default();
            if let [only] = wave {
                self.write(only, out)?;
                continue;
            }
            let buffered = |file| {
                let mut rows = Vec::new();
                self.write(file, &mut rows).map(|()| rows)
            };
            for rows in wave.par_iter().map(buffered).collect::<Vec<_>>() {
                out.write_all(&rows?)?;
            }
        }
        Ok(())
    }

    fn write(&self, file: &Candidate, out: &mut dyn Write) -> Result<()> {
        let (start, end) = match (self.as_objects, self.with_path) {
            (true, _) => (format!("{{{},\"row\":", path_fields(&file.path)).into_bytes(), "}\n"),
            (false, true) => ([file.path.as_os_str().as_bytes(), b":"].concat(), "\n"),
            (false, false) => (Vec::new(), "\n"),
        };
        let outcome = self.reading.search(
            &file.path,
            self.columns,
            &self.wanted,
            file.row_groups.as_deref(),
            &mut |row| {
                out.write_all(&start)?;
                match row {
                    Row::Text(text) if self.as_objects => {
                        write!(out, "{}", serde_json::Value::from(String::from_utf8_lossy(text)))
                    }
                    Row::Text(bytes) | Row::Json(bytes) => out.write_all(bytes),
                }?;
                Ok(out.write_all(end.as_bytes())?)
            },
        );
        match outcome {
            // The user has asked the index to go on without this file.
            Err(error) if file.was_unread && !error.is::<std::io::Error>() => {
                warn(&format!("{error:#}; its further rows are left out"))
            }
            outcome => outcome?,
        }
        Ok(())
    }
}
