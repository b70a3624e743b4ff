//! Making an index of others, without reading a file: joining shards, and dropping a field.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::catalog::{Catalog, FieldZones};
use super::head::Head;
use super::saving::rewrite;
use super::settings::Settings;
use super::stored::Index;
use crate::source::paths::{bytes_of, printable};
use crate::store::Replacement;

/// Writes one index of the files of all `parts` to the absolute `path`. It belongs to no shard, so the files of
/// a shard that is missing count as new.
pub fn join(parts: &[Index], path: &Path, output: Replacement) -> Result<()> {
    let has_keys = |part: &&Index| part.settled_spaces().iter().any(Option::is_some);
    let leader = parts.iter().find(has_keys).or(parts.first()).context("name an index")?;
    let mut head = Head {
        settings: Settings { shard: None, ..leader.settings().clone() },
        id_count: 0,
        ..leader.head.clone()
    };
    let mut all =
        Catalog { fields: head.spaces.iter().map(|_| FieldZones::default()).collect(), ..Catalog::default() };
    for part in parts {
        let pair = || format!("cannot merge {} and {}", printable(&leader.path), printable(&part.path));
        head.settings.join(part.settings()).with_context(pair)?;
        add(&mut head, &mut all, part).with_context(pair)?;
    }
    let roots = all.roots.get_or_insert_default();
    roots.sort_by(|a, b| (&a.globs, &a.path).cmp(&(&b.globs, &b.path)));
    roots.dedup();
    // Of a file that several parts have, the latest reading is kept.
    all.files.sort_by(|a, b| {
        let [ours, theirs] = [a, b].map(|file| (file.stamp.map(|stamp| stamp.changed), file.id));
        bytes_of(&a.path).cmp(bytes_of(&b.path)).then(theirs.cmp(&ours))
    });
    all.files.dedup_by(|later, kept| later.path == kept.path);
    rewrite(head, all, path, output)
}

/// The stamps of the part's folders are left out, as they were taken for its own files.
fn add(head: &mut Head, all: &mut Catalog, part: &Index) -> Result<()> {
    let mut catalog = part.load_from(0)?.unwrap_or_default();
    let first_id = head.id_count;
    head.id_count += part.head.id_count;
    catalog.move_zones(|place| place.file.checked_add(first_id));
    catalog.files.iter_mut().for_each(|file| file.id += first_id);
    for (((space, zones), theirs), mut more) in
        head.spaces.iter_mut().zip(&mut all.fields).zip(part.spaces()).zip(catalog.fields)
    {
        if !more.ingredients.is_empty() {
            ensure!(
                space == theirs || zones.ingredients.is_empty(),
                "they differ in key type: {space} against {theirs}; index each with the same --key-type, --key-bytes and --resolution"
            );
            *space = theirs.clone();
        }
        zones.ingredients.append(&mut more.ingredients);
        zones.unsure.append(&mut more.unsure);
    }
    all.files.append(&mut catalog.files);
    all.roots.get_or_insert_default().extend(catalog.roots.into_iter().flatten());
    Ok(())
}

impl Settings {
    /// Makes them hold for the files of an index with `theirs` too.
    fn join(&mut self, theirs: &Self) -> Result<()> {
        ensure!(
            self.keys.source == theirs.keys.source
                && self.finds_fields_as(theirs)
                && self.seed == theirs.seed,
            "they differ in their reading flags, their fields or --seed; index each with the same"
        );
        self.skip_nulls |= theirs.skip_nulls;
        self.skip_unreadable |= theirs.skip_unreadable;
        self.has_rounded_keys |= theirs.has_rounded_keys;
        self.is_listed &= theirs.is_listed;
        self.counts_leaves |= theirs.counts_leaves;
        self.reader = self.reader.min(theirs.reader);
        // A file that either has is one of the whole.
        self.excludes.retain(|glob| theirs.excludes.contains(glob));
        self.learned.resize(self.field_count(), Default::default());
        for (ours, other) in self.learned.iter_mut().zip(&theirs.learned).filter(|(_, other)| other.is_found)
        {
            ensure!(
                !ours.is_found || ours.unit == other.unit,
                "they count durations in different units; index the files of both in one run, or as its shards"
            );
            if !ours.is_found {
                *ours = other.clone();
            }
        }
        Ok(())
    }
}

/// Writes `index` anew without the fields of these names.
pub fn drop_fields(index: &Index, names: &[String], output: Replacement) -> Result<()> {
    let mut head = index.head.clone();
    let mut catalog = index.load_from(0)?.unwrap_or_default();
    for name in names {
        let dropped = head.settings.drop_field(name).with_context(|| format!("--drop-field {name}"))?;
        head.spaces.remove(dropped);
        catalog.fields.remove(dropped);
        for unread in catalog.files.iter_mut().map(|file| &mut file.unread) {
            unread.retain(|(field, _)| *field != Some(dropped));
            unread
                .iter_mut()
                .filter_map(|(field, _)| field.as_mut())
                .for_each(|field| *field -= usize::from(*field > dropped));
        }
    }
    rewrite(head, catalog, &index.path, output)
}
