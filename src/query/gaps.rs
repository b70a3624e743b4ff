//! Warnings about what an index cannot speak for.

use std::path::Path;

use crate::index::{Catalog, READER, State};
use crate::report::number::counted;
use crate::source::paths::shown;
use crate::source::{Check, ManagedTable};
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
        Path::new(".").join(shown(here, folder)).components().as_path().display()
    ));
}

pub struct Gaps<'a> {
    /// The index as the user has named it.
    pub name: &'a Path,
    pub catalog: &'a Catalog,
    pub check: Check,
    pub here: &'a Path,
}

impl Gaps<'_> {
    /// A log's tail is no cause for a warning where the rows are printed: they are complete and come fast.
    pub fn warn(&self, is_asked: impl Fn(usize) -> bool, prints_rows: bool) {
        let name = self.name.display();
        let settings = &self.catalog.settings;
        let count = |state: State| self.catalog.files.iter().filter(|file| file.state == state).count();
        let changed = count(State::New) + if prints_rows { 0 } else { count(State::Grown) };
        if changed > 0 {
            let is_copied =
                count(State::Gone) >= 2 && count(State::AsIndexed) == 0 && self.check == Check::All;
            warn(&format!(
                "{name} is stale, and lists these for every range: {} new or changed; refresh it with `memento index -o {name}`{}",
                counted(changed as u64, "file"),
                if is_copied { ", or for a copied tree pass --check mtime" } else { "" }
            ));
        }
        let present = self.catalog.files.iter().filter(|file| file.state != State::Gone);
        let unread: Vec<_> =
            present.filter_map(|file| Some((&file.path, file.unread_for(&is_asked)?))).collect();
        if let Some((_, first)) = unread.first() {
            let named =
                unread.iter().take(NAMED).map(|(path, _)| shown(self.here, path).display().to_string());
            warn(&format!(
                "{name} lists {} for every range as unread: {}{} ({first}); `memento info {name}` has each cause, and --exclude leaves files out of an index",
                counted(unread.len() as u64, "file"),
                named.collect::<Vec<_>>().join(", "),
                if unread.len() > NAMED { ", …" } else { "" }
            ));
        }
        let source = &settings.keys.source;
        if settings.reader < READER && (source.pattern.is_some() || source.encoding.is_some()) {
            warn(&format!(
                "{name} was written by a release that missed keys in some such files; refresh it with `memento index -o {name}`"
            ));
        }
        if let Some(shard) = settings.shard.filter(|shard| shard.count > 1) {
            warn(&format!(
                "{name} is shard {} of {}, and lists only its own files; join the shards with `memento merge`",
                shard.index, shard.count
            ));
        }
    }
}
