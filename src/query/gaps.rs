//! Warnings about what an index cannot speak for.

use std::path::Path;

use anyhow::Result;

use super::Files;
use crate::index::{Index, Selection, State};
use crate::report::number::counted;
use crate::source::paths::{printable, shown};
use crate::source::{Check, Flaw, ManagedTable};
use crate::terminal::warn;

/// A warning names so many files or folders.
const NAMED: usize = 3;

pub fn warn_of_tables(tables: &[ManagedTable], here: &Path) {
    let Some(ManagedTable { folder, format }) = tables.first() else { return };
    let others = if tables.len() > 1 {
        format!(" (as are {})", counted(tables.len() as u64 - 1, "other folder"))
    } else {
        String::new()
    };
    warn(&format!(
        "{} is a table of {format:?}{others}, so its files may hold deleted rows, which the index cannot tell from live ones; index the table's live files with --files-from",
        printable(Path::new(".").join(shown(here, folder)).components().as_path())
    ));
}

pub struct Gaps<'a> {
    /// The index as the user has named it.
    pub name: &'a Path,
    pub index: &'a Index,
    pub check: Check,
    pub files: &'a Files,
}

impl Gaps<'_> {
    /// An answer that is empty because of a slip in `--glob` must not pass for a "no".
    pub fn warn_of_empty_choice(&self, selection: &Selection) -> Result<()> {
        let Self { index, files, .. } = *self;
        let has_any = |selection: &Selection| {
            let mut paths = selection.files().map(|places| index.file_of(places).map(|file| file.path));
            paths.find(|path| path.as_ref().map_or(true, |path| files.has(path, &index.path))).transpose()
        };
        if has_any(selection)?.is_none() && has_any(&Selection::everything(index)?)?.is_none() {
            warn("--glob and --exclude leave none of the index's files; check them");
        }
        Ok(())
    }

    /// A log's tail is no cause for a warning where the rows are printed: they are complete and come fast.
    pub fn warn(&self, asked: &[usize], prints_rows: bool) -> Result<()> {
        let Self { index, files, .. } = *self;
        let name = printable(self.name);
        let changed = index.count_of(State::New) + if prints_rows { 0 } else { index.count_of(State::Grown) };
        if changed > 0 {
            let is_copied = index.gone_files >= 2 && index.kept_files == 0 && self.check == Check::All;
            warn(&format!(
                "{name} is stale, and lists these for every range: {} new or changed; refresh it with `memento index -o {name}`{}",
                counted(changed as u64, "file"),
                if is_copied { ", or for a copied tree pass --check mtime" } else { "" }
            ));
        }
        let unread = index.unread_files()?;
        let unread = unread.iter().filter(|file| files.has(&file.path, &index.path));
        let unread =
            unread.filter_map(|file| Some((&file.path, file.unread_for(|field| asked.contains(&field))?)));
        let (misread, unread): (Vec<_>, Vec<_>) =
            unread.partition(|(_, unread)| unread.flaw == Flaw::OlderReader);
        if let Some((_, first)) = unread.first() {
            let named = unread.iter().take(NAMED).map(|(path, _)| printable(&shown(&files.here, path)));
            warn(&format!(
                "{name} lists {} for every range as unread: {}{} ({first}); `memento info {name}` has each cause, and --exclude leaves files out of an index",
                counted(unread.len() as u64, "file"),
                named.collect::<Vec<_>>().join(", "),
                if unread.len() > NAMED { ", …" } else { "" }
            ));
        }
        if !misread.is_empty() {
            warn(&format!(
                "{name} was written by a release that missed keys in some such files, so {} of it cannot be ruled out; refresh it with `memento index -o {name}`",
                counted(misread.len() as u64, "file")
            ));
        }
        if let Some(shard) = index.settings().shard.filter(|shard| shard.count > 1) {
            warn(&format!(
                "{name} is shard {} of {}, and lists only its own files; join the shards with `memento merge`",
                shard.index, shard.count
            ));
        }
        Ok(())
    }
}
