//! The index file, which is laid out, checked and written as a filter file is.
//!
//! Its manifest has the length of its one array, and then a [`Catalog`]. A small refresh appends a whole
//! new catalog, with its few new segments inside it, and leaves the array alone. The last catalog counts.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::blocks::Blocks;
use super::catalog::Catalog;
use super::listing::list;
use super::merge::{Ingredient, merged};
use super::refresh::Fresh;
use super::segment::{Segment, Words};
use crate::filter::Error;
use crate::filter::manifest::{Loader, Saver, Verifier, out_of_range};
use crate::source::{Check, Checkpoint, ManagedTable};
use crate::store::file::audience::Audience;
use crate::store::file::checksums::Checker;
use crate::store::file::container;
use crate::store::file::header::{self, Commit, INDEX, REBUILD};
use crate::store::{Replacement, append_to};

/// Appended catalogs take at most this share of a file, and at most so many bytes: every reader loads them.
const APPENDED_SHARE: u64 = if cfg!(test) { 1 } else { 64 };
const MAX_APPENDED_BYTES: u64 = 8 << 20;
/// The array is written anew once this share of its keys is of files that have changed or gone.
const DEAD_SHARE: u64 = if cfg!(test) { 2 } else { 64 };

pub struct Index {
    /// Absolute, and without links.
    pub path: PathBuf,
    pub catalog: Catalog,
    pub version: u32,
    /// Until all of the array is checked.
    pub(super) checker: Option<Checker>,
    pub(super) end: End,
}

/// Where an index file ends, and how much of it has been appended.
#[derive(Clone, Copy)]
pub(super) struct End {
    commit: Commit,
    appended: u64,
    format: u32,
}

impl End {
    pub fn size_bytes(self) -> u64 {
        self.commit.length
    }
}

impl Index {
    /// Whether the file at `path` starts as an index does.
    pub fn is_at(path: &Path) -> bool {
        path.is_file() && File::open(path).is_ok_and(|file| INDEX.is_of(&file))
    }

    pub fn open(path: &Path) -> Result<Self> {
        let file = container::open(path, &INDEX).with_context(|| format!("index file {}", path.display()))?;
        Self::of_file(&file, path)
    }

    /// The same for a file that is open already.
    pub fn of_file(file: &File, path: &Path) -> Result<Self> {
        Ok(Self::map(file, path, |_, _| ()).with_context(|| format!("index file {}", path.display()))?.0)
    }

    /// Opens it and compares it with its files, which are listed while its catalog is read. The zones of
    /// files that have changed or gone are dropped in memory, and each file gets its state. Also returns the managed tables that the files are in, unless they cannot be listed.
    pub fn open_and_compare(path: &Path, check: Check) -> Result<(Self, Result<Vec<ManagedTable>>)> {
        let listing = |head: &Catalog, own: &Path| {
            (check != Check::None).then(|| list(&head.roots, &head.settings, own)).transpose()
        };
        let opened = crate::source::refuse_url(path)
            .and_then(|()| container::open(path, &INDEX))
            .and_then(|file| Self::map(&file, path, listing));
        let (mut index, listed) = opened.with_context(|| format!("index file {}", path.display()))?;
        let tables = listed.map(|listing| {
            let Some(listing) = listing else { return Vec::new() };
            index.catalog.compare_with(listing.files, check);
            listing.tables
        });
        Ok((index, tables))
    }

    /// `meanwhile` gets the settings and the roots, and the index's own path.
    fn map<R: Send>(
        file: &File,
        path: &Path,
        meanwhile: impl FnOnce(&Catalog, &Path) -> R + Send,
    ) -> Result<(Self, R)> {
        let version = header::version(file, &INDEX)?;
        let path = path.canonicalize()?;
        let ((array, first), header, checker) = container::map(file, |input| {
            let words = input.at_most(1 << 48)? as usize;
            Ok((Arc::new(input.array::<u64>(words)?), std::mem::take(&mut input.manifest).len()))
        })?;
        let mut appended = vec![0; (header.commit.length - header.pending_start()) as usize];
        file.read_exact_at(&mut appended, header.pending_start())
            .context("cannot read it; check the disk")?;
        ensure!(
            crc32fast::hash(&appended) == header.commit.pending_checksum,
            "it is damaged: the checksum of its last refreshes does not match; {REBUILD}"
        );
        // Each appended catalog is followed by its length.
        let (before, length) = match appended.split_last_chunk() {
            Some((before, length)) => (before, u64::from_le_bytes(*length) as usize),
            None => (&header.manifest[..], first),
        };
        let manifest = &before[before.len().checked_sub(length).ok_or_else(out_of_range)?..];
        let mut input = Loader { manifest, map: &mut |_| Err(out_of_range()) };
        let head = Catalog::load_head(&mut input, folder_of(&path), version)?;
        let manifest = input.manifest;
        let load_rest = || {
            let mut input = Loader { manifest, map: &mut |_| Err(out_of_range()) };
            let catalog = head.clone().load_rest(&mut input, folder_of(&path), &array, version)?;
            ensure!(input.manifest.is_empty(), out_of_range());
            Ok(catalog)
        };
        let (outcome, catalog) = rayon::join(|| meanwhile(&head, &path), load_rest);
        let end = End { commit: header.commit, appended: appended.len() as u64, format: version };
        Ok((Self { path, catalog: catalog?, version, checker: Some(checker), end }, outcome))
    }

    pub fn size_bytes(&self) -> u64 {
        self.end.size_bytes()
    }

    /// The checkpoint of one of a file's marks.
    pub fn checkpoint(&self, blocks: &Blocks, mark: usize) -> Result<Checkpoint> {
        if let (Some(mut checker), Words::Mapped(..)) = (self.checker.as_ref(), &blocks.windows) {
            self.named(checker.verify(blocks.stored_window(mark)))?;
        }
        blocks.checkpoint(mark).with_context(|| format!("index file {}", self.path.display()))
    }

    pub(super) fn named<T>(&self, outcome: Result<T, Error>) -> Result<T> {
        outcome.with_context(|| format!("index file {}", self.path.display()))
    }

    /// Checks every checksum.
    pub fn check_all(&mut self) -> Result<()> {
        self.named(self.checker.as_ref().map_or(Ok(()), Checker::check_all))?;
        self.checker = None;
        Ok(())
    }

    /// Checks every checksum and every invariant.
    pub fn verify(&mut self) -> Result<()> {
        self.check_all()?;
        for blocks in self.catalog.files.iter().filter_map(|file| file.blocks.as_deref()) {
            (0..blocks.marks.len()).try_for_each(|mark| self.checkpoint(blocks, mark).map(drop))?;
        }
        for segment in self.catalog.segments() {
            // Two keys of a zone can have the same code.
            let pairs = self.named(segment.pairs().check())?;
            let is_possible = (segment.zones.len() as u64..=segment.keys()[0]).contains(&pairs);
            self.named(
                is_possible
                    .then_some(())
                    .ok_or(Error::Corrupt("a segment's zones disagree with its pairs".into())),
            )?;
        }
        Ok(())
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Adds `fresh` to the catalog's segments, and writes it to the absolute `path`, all or nothing. `old` is
/// the end of the file that its mapped segments are in, if that is the file to replace. Returns the length.
pub(super) fn save(
    catalog: &mut Catalog,
    mut fresh: Fresh,
    path: &Path,
    old: Option<End>,
    output: Replacement,
) -> Result<u64> {
    let with_text = catalog.files.iter().filter(|file| {
        catalog.settings.logs || file.blocks.as_ref().is_some_and(|blocks| blocks.holds_text())
    });
    let output = output.for_only(
        with_text.map(|file| Audience::of(&file.path, path)).fold(Audience::Everyone, Audience::and),
    );
    for (field, fresh) in catalog.fields.iter_mut().zip(&mut fresh) {
        fresh.extend(field.segments.extract_if(.., |segment| !segment.is_mapped()).map(Ingredient::Segment));
    }
    let [all, live] =
        catalog.segments().map(Segment::keys).fold([0; 2], |sum, keys| [sum[0] + keys[0], sum[1] + keys[1]]);
    let fresh_keys: u64 = fresh.iter().flatten().flat_map(Ingredient::zones).map(|zone| zone.keys).sum();
    let is_small = (all - live) * DEAD_SHARE <= all && fresh_keys * APPENDED_SHARE <= all;
    if let Some(end) = old.filter(|old| is_small && old.format == catalog.format() && output.is_discreet()) {
        for (field, fresh) in catalog.fields.iter_mut().zip(&mut fresh) {
            field.segments.extend(merged(std::mem::take(fresh)));
        }
        if let Some(length) = append(catalog, path, end, &output)? {
            return Ok(length);
        }
    }
    for (field, mut fresh) in catalog.fields.iter_mut().zip(fresh) {
        fresh.extend(field.segments.drain(..).map(Ingredient::Segment));
        field.segments = merged(fresh);
    }
    rewrite(catalog, path, output)
}

/// Returns the file's new length, unless the catalog is too large to be appended.
fn append(catalog: &Catalog, path: &Path, end: End, output: &Replacement) -> Result<Option<u64>> {
    let End { commit, appended, .. } = end;
    let mut saver = Saver::default();
    catalog.save(&mut saver, folder_of(path), &mut |words| match words {
        Words::Mapped(_, span) => Some(span.start),
        Words::Owned(_) => None,
    });
    let mut bytes = saver.manifest;
    bytes.extend((bytes.len() as u64).to_le_bytes());
    if appended + bytes.len() as u64 > ((commit.length - appended) / APPENDED_SHARE).min(MAX_APPENDED_BYTES) {
        return Ok(None);
    }
    let commit = append_to(output, commit, &bytes, "run the command again: a second refresh does no harm")?;
    Ok(commit.map(|commit| commit.length))
}

fn rewrite(catalog: &Catalog, path: &Path, output: Replacement) -> Result<u64> {
    let mut arrays = Vec::new();
    let mut total = 0;
    let mut described = Saver::default();
    catalog.save(&mut described, folder_of(path), &mut |words| {
        arrays.push(words.all());
        total += words.all().len();
        Some(total - words.all().len())
    });
    let mut saver = Saver::default();
    saver.number(total as u64);
    saver.manifest.extend(described.manifest);
    arrays.into_iter().for_each(|words| saver.array(words));
    let mut length = 0;
    output.into_last_act().commit(|out| {
        container::write(out, &INDEX, catalog.format(), &saver).map(|written| length = written)
    })?;
    Ok(length)
}
