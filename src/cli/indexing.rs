//! What `index` says of the files that it has read.

use std::path::Path;

use crate::index::{Refreshed, Settings};
use crate::query::gaps::warn_of_tables;
use crate::report::number::counted;
use crate::source::Flaw;
use crate::source::paths::printable;
use crate::terminal::{Warnings, note, warn};

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Topic {
    Unread(Flaw),
    SkippedRow,
    SkippedMatch,
}

pub fn report(done: &Refreshed, settings: &Settings, here: &Path) {
    warn_of_tables(&done.tables, here);
    let definitions = settings.definitions().unwrap_or_default();
    let name_of = |field: usize| definitions.get(field).map_or("", |definition| &definition.field.name);
    let mut warnings = Warnings::default();
    for (path, verdict) in &done.verdicts {
        let path = printable(path);
        for (field, unread) in &verdict.unread {
            let scope = field
                .filter(|_| definitions.len() > 1)
                .map(|field| format!(" for `{}`", name_of(field)))
                .unwrap_or_default();
            warnings.add(Topic::Unread(unread.flaw), || {
                format!("file {path}: {unread}; it is unread{scope}, so `locate` always lists it")
            });
        }
        if let Some(first) = verdict
            .skipped_row
            .as_ref()
            .filter(|first| verdict.unread.iter().all(|(_, unread)| unread.words != **first))
        {
            warnings.add(Topic::SkippedRow, || format!("file {path}: {first}; such lines are skipped"));
        }
        if let Some(first) = &verdict.skipped_match {
            warnings.add(Topic::SkippedMatch, || {
                format!(
                    "file {path}: a match of the pattern is no key, and is left out, as all such are: {first}"
                )
            });
        }
    }
    warnings.finish();
    for field in 0..definitions.len() {
        let unsure = done.verdicts.iter().filter_map(|(path, verdict)| {
            Some((path, verdict.unsure.iter().find(|unsure| unsure.0 == field)?))
        });
        if let Some((path, (_, _, first))) = unsure.clone().next() {
            warn(&format!(
                "{} in {} may have a `{}` that was not read, and `locate` is unsure of those; the first is in file {}: {first}",
                counted(unsure.clone().map(|(_, (_, rows, _))| rows).sum(), "row"),
                counted(unsure.count() as u64, "file"),
                name_of(field),
                printable(path)
            ));
        }
        let mut lacking = done.verdicts.iter().filter(|(_, verdict)| verdict.absent.contains(&field));
        if let Some((first, _)) = lacking.next() {
            let files = counted(1 + lacking.count() as u64, "file");
            note(&format!(
                "note: `{}` is null in {files} without that column, such as {}",
                name_of(field),
                printable(first)
            ));
        }
    }
    if done.notes().cut > 0 {
        warn(&format!(
            "{} cut to the field's length, and strings that agree that far share their zones; index again with a larger --key-bytes",
            counted(done.notes().cut, "key")
        ));
    }
}
