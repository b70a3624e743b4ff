//! Joining the shards of an index.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::catalog::{Catalog, FieldIndex};
use super::refresh::Refreshed;
use super::settings::Settings;
use super::stored::{Index, save};
use crate::store::Replacement;

/// Writes one index of the files of all `parts`, which have been checked whole, to the absolute `path`.
/// It belongs to no shard, so the files of a shard that is missing count as new.
pub fn join(parts: Vec<Index>, path: &Path, output: Replacement) -> Result<Refreshed> {
    let leader = parts
        .iter()
        .find(|part| part.catalog.segments().next().is_some())
        .or(parts.first())
        .context("name an index")?;
    let settings = Settings { shard: None, ..leader.catalog.settings.clone() };
    let fields = leader
        .catalog
        .fields
        .iter()
        .map(|field| FieldIndex { space: field.space.clone(), segments: Vec::new() });
    let mut all = Catalog { settings, fields: fields.collect(), ..Catalog::default() };
    let leader = leader.path.clone();
    for Index { path, catalog, .. } in parts {
        all.add(catalog)
            .with_context(|| format!("cannot merge {} and {}", leader.display(), path.display()))?;
    }
    all.roots.sort_by(|a, b| (&a.globs, &a.path).cmp(&(&b.globs, &b.path)));
    all.roots.dedup();
    all.sort_files();
    // Of a file that several parts have, the latest reading is kept.
    let mut numbers = Vec::new();
    let mut files = Vec::new();
    for same in all.files.chunk_by(|a, b| a.path == b.path) {
        let latest = (0..same.len()).max_by_key(|&at| same[at].stamp.map(|stamp| stamp.changed)).unwrap_or(0);
        numbers.extend((0..same.len()).map(|at| (at == latest).then_some(files.len() as u32)));
        files.push(same[latest].clone());
    }
    all.files = files;
    all.renumber(&numbers);
    let fresh = all.fields.iter().map(|_| Vec::new()).collect();
    let size_bytes = save(&mut all, fresh, path, None, output)?;
    Ok(Refreshed { catalog: all, size_bytes, ..Refreshed::default() })
}

impl Catalog {
    fn add(&mut self, mut part: Self) -> Result<()> {
        let ours = &mut self.settings;
        let theirs = &part.settings;
        ensure!(
            ours.keys.source == theirs.keys.source
                && ours.finds_fields_as(theirs)
                && ours.seed == theirs.seed,
            "they differ in their reading flags, their fields or --seed; index each with the same"
        );
        ours.skip_nulls |= theirs.skip_nulls;
        ours.skip_unreadable |= theirs.skip_unreadable;
        ours.has_rounded_keys |= theirs.has_rounded_keys;
        ours.is_listed &= theirs.is_listed;
        ours.counts_leaves |= theirs.counts_leaves;
        ours.reader = ours.reader.min(theirs.reader);
        // A file that either has is one of the whole.
        ours.excludes.retain(|glob| theirs.excludes.contains(glob));
        ours.learned.resize(self.fields.len(), Default::default());
        for (own, other) in ours.learned.iter_mut().zip(&theirs.learned).filter(|(_, other)| other.is_found) {
            ensure!(
                !own.is_found || own.unit == other.unit,
                "they count durations in different units; index the files of both in one run, or as its shards"
            );
            if !own.is_found {
                *own = other.clone();
            }
        }
        part.renumber(&(self.files.len() as u32..).map(Some).take(part.files.len()).collect::<Vec<_>>());
        for (own, other) in
            self.fields.iter_mut().zip(part.fields).filter(|(_, other)| !other.segments.is_empty())
        {
            ensure!(
                own.space == other.space || own.segments.is_empty(),
                "they differ in key type: {} against {}; index each with the same --key-type, --key-bytes and --resolution",
                own.space,
                other.space
            );
            own.space = other.space;
            own.segments.extend(other.segments);
        }
        self.files.append(&mut part.files);
        self.roots.append(&mut part.roots);
        Ok(())
    }
}
