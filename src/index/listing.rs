//! The files that an index is to cover, as they are now.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use globset::{GlobBuilder, GlobSet};
use rayon::prelude::*;
use rustix::fs::FileType;
use rustix::io::Errno;

use super::settings::{Settings, Shard};
use crate::source::paths::bytes_of;
use crate::source::walk::{Walker, identity};
use crate::source::{Listed, ManagedTable, Stamp};
use crate::store::file::header::INDEX;

/// A file or a folder that the user has named.
#[derive(Clone, Debug, PartialEq)]
pub struct Root {
    pub path: PathBuf,
    pub is_folder: bool,
    /// Only files that match one of these, if there are any.
    pub globs: Vec<String>,
}

pub struct Listing {
    /// Sorted by their paths, each once.
    pub files: Vec<Listed>,
    /// Those that the files are in.
    pub tables: Vec<ManagedTable>,
}

impl Listed {
    /// The hash is of the path below the root, which is the same on every machine.
    pub fn is_in(&self, shard: Option<Shard>, roots: &[Root]) -> bool {
        shard.is_none_or(|Shard { index, count }| {
            xxhash_rust::xxh3::xxh3_64(bytes_of(roots[self.root].below(&self.path))) % count == index % count
        })
    }
}

impl Root {
    /// A file's path from this folder on, or the name of this file.
    fn below<'a>(&self, path: &'a Path) -> &'a Path {
        let folder = if self.is_folder { Some(&*self.path) } else { self.path.parent() };
        folder.and_then(|folder| path.strip_prefix(folder).ok()).unwrap_or(path)
    }
}

/// A glob matches the end of a path: a name, or a name with the folders that it is in.
fn matcher(flag: &str, globs: &[String]) -> Result<GlobSet> {
    let anywhere = |glob: &String| {
        let pattern = format!("**/{}", glob.trim_start_matches("./").trim_matches('/'));
        GlobBuilder::new(&pattern)
            .literal_separator(true)
            .build()
            .with_context(|| format!("{flag} `{glob}`; correct it"))
    };
    Ok(GlobSet::new(globs.iter().map(anywhere).collect::<Result<Vec<_>>>()?)?)
}

/// The files under `roots` but for `index` itself.
pub fn list(roots: &[Root], settings: &Settings, index: &Path) -> Result<Listing> {
    let walker = Walker::new(matcher("--exclude", &settings.excludes)?);
    let under = |(number, root): (usize, &Root)| {
        let unlisted = |path: &Path| {
            format!(
                "{}: cannot list it, so files might be missed; check that it is there and readable",
                path.display()
            )
        };
        match rustix::fs::stat(&root.path).map(|own| (FileType::from_raw_mode(own.st_mode), own)) {
            Ok((FileType::Directory, folder)) => {
                walker.walk(&root.path, number, &[identity(&folder)]).map(Some)
            }
            Ok((FileType::RegularFile, _)) if walker.excludes(&root.path) => Ok(Some(Vec::new())),
            Ok((FileType::RegularFile, file)) => {
                Ok(Some(vec![Listed { path: root.path.clone(), root: number, stamp: Stamp::of_stat(&file) }]))
            }
            Ok(_) => bail!(
                "{}: it is neither a file nor a folder; name one that can be read again",
                root.path.display()
            ),
            Err(Errno::NOENT) if !root.is_folder => Ok(None),
            Err(error) => Err(error).with_context(|| unlisted(&root.path)),
        }
    };
    let found: Vec<Option<Vec<Listed>>> = roots.par_iter().enumerate().map(under).collect::<Result<_>>()?;
    if let (Some(first), true) = (roots.first(), found.iter().all(Option::is_none)) {
        bail!(
            "{}: none of the index's files is there; move the index back beside them, or name them again to `memento index`",
            first.path.display()
        );
    }
    let mut files = Vec::new();
    for (same, found) in roots
        .chunk_by(|a, b| a.globs == b.globs)
        .scan(found.into_iter(), |found, same| Some((same, found.take(same.len()).collect::<Vec<_>>())))
    {
        let matcher = (!same[0].globs.is_empty()).then(|| matcher("--glob", &same[0].globs)).transpose()?;
        let is_wanted = |file: &Listed| matcher.as_ref().is_none_or(|matcher| matcher.is_match(&file.path));
        for mut own in found.into_iter().flatten() {
            own.retain(is_wanted);
            if files.is_empty() { files = own } else { files.extend(own) }
        }
    }
    files.retain(|file| bytes_of(&file.path) != bytes_of(index) && !is_other_index(&file.path));
    files.sort_by(|a, b| bytes_of(&a.path).cmp(bytes_of(&b.path)));
    files.dedup_by(|a, b| bytes_of(&a.path) == bytes_of(&b.path));
    let mut tables = walker.into_tables();
    let mut above: Vec<&Path> =
        roots.iter().filter(|_| !settings.is_listed).flat_map(|root| root.path.ancestors().skip(1)).collect();
    above.sort_unstable_by_key(|folder| bytes_of(folder));
    above.dedup();
    tables.extend(above.into_iter().filter_map(ManagedTable::at));
    tables.sort();
    tables.dedup();
    Ok(Listing { files, tables })
}

/// Shards and indexes of other columns may lie among the files.
fn is_other_index(path: &Path) -> bool {
    [&b".index"[..], b".idx"].iter().any(|suffix| bytes_of(path).ends_with(suffix))
        && File::open(path).is_ok_and(|file| INDEX.is_of(&file))
}
