//! Committing a change to an index file, all or nothing: by appending a run and a head, or by writing it anew.
//!
//! A new run takes in the latest ones that are not much larger than it. So there are only about log n runs,
//! and each key is written about log n times. What is left behind is dead, until the file is written anew.

use std::path::Path;

use anyhow::Result;

use super::catalog::{Catalog, IndexedFile};
use super::head::{FORMAT, Head, RunPlace};
use super::merge::{Ingredient, merged};
use super::privacy::audience_of_files;
use super::run::Body;
use super::stored::Index;
use crate::store::file::header::{self, INDEX};
use crate::store::{Replacement, append_to};

/// A run is taken in unless it is more than so many times as large as all that comes after it.
const RUN_RATIO: u64 = 2;
/// The file is written anew once one in so many of its bytes is dead.
const DEAD_SHARE: u64 = if cfg!(test) { 2 } else { 5 };

/// What a refresh has to add to an index.
pub struct Update {
    pub head: Head,
    pub catalog: Catalog,
    /// The index has text of a file that has gone, which is to leave it.
    pub purges: bool,
}

impl Catalog {
    fn merge_zones(&mut self) {
        for field in &mut self.fields {
            field.ingredients =
                merged(std::mem::take(&mut field.ingredients)).into_iter().map(Ingredient::Segment).collect();
        }
    }
}

/// Commits an update to `old`, which is the file that `output` has locked.
pub fn save(old: &Index, update: Update, mut output: Replacement) -> Result<()> {
    let Update { head, mut catalog, purges } = update;
    let mut bytes = catalog.estimated_bytes();
    let mut kept = old.places.len();
    while let Some(last) = old.places[..kept].last().filter(|last| last.bytes() <= RUN_RATIO * bytes) {
        bytes += last.bytes();
        kept -= 1;
    }
    let dead = old.size_bytes().saturating_sub(old.places[..kept].iter().map(RunPlace::bytes).sum())
        + head.dead_bytes;
    if head.holds_text {
        output = output.for_only(audience_of_files(&mut catalog, &old.path));
    }
    if kept == 0 || purges || DEAD_SHARE * dead > old.size_bytes() || !output.narrow() {
        return rewrite(head, joined(old, 0, catalog)?, &old.path, output);
    }
    let mut catalog = joined(old, kept, catalog)?;
    catalog.merge_zones();
    let body = Body::of(&catalog, old.path.parent().unwrap_or(&old.path), false);
    let offset = old.size_bytes().next_multiple_of(8);
    let mut appended = vec![0; (offset - old.size_bytes()) as usize];
    body.write(&mut appended, offset)?;
    let place = body.place(offset);
    appended.extend(head.to_bytes(&[&old.places[..kept], &[place]].concat()));
    if append_to(&output, old.commit, &appended, "run the command again: a second refresh does no harm")?
        .is_some()
    {
        return Ok(());
    }
    // The file has another name too, which keeps the old contents.
    let mut all = catalog;
    for (run, _) in old.runs[..kept].iter().rev() {
        all = old.named(run.load(old.head.id_count))?.followed_by(all);
    }
    rewrite(head, all, &old.path, output)
}

/// What the runs from `first` on and then `later` say together.
fn joined(old: &Index, first: usize, later: Catalog) -> Result<Catalog> {
    Ok(match old.load_from(first)? {
        Some(earlier) => earlier.followed_by(later),
        None => later,
    })
}

/// Writes a catalog of all files to the absolute `path`, as one run.
pub fn rewrite(mut head: Head, mut catalog: Catalog, path: &Path, mut output: Replacement) -> Result<()> {
    catalog.renumber();
    catalog.merge_zones();
    head.id_count = catalog.files.len() as u32;
    head.dead_bytes = 0;
    head.holds_text = head.settings.has_text_keys() || catalog.files.iter().any(IndexedFile::has_checkpoints);
    if head.holds_text {
        output = output.for_only(audience_of_files(&mut catalog, path));
    }
    let body = Body::of(&catalog, path.parent().unwrap_or(path), false);
    let place = body.place(header::BARE_BYTES);
    let end = head.to_bytes(&[place]);
    let start = header::bare(&INDEX, FORMAT, place.offset + place.bytes() + end.len() as u64);
    output.into_last_act().commit(|out| {
        out.write_all(&start)?;
        body.write(out, place.offset)?;
        out.write_all(&end)
    })
}
