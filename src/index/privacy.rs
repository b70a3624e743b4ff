//! Who may read an index that has text of its files: none who may not read all of those.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::catalog::{Catalog, Folder};
use crate::store::file::audience::Audience;

/// Those who may reach all of these folders from the `index`.
pub fn audience_of_folders<'a>(
    folders: impl IntoParallelIterator<Item = &'a Path>,
    index: &Path,
) -> Audience {
    folders
        .into_par_iter()
        .map(|folder| Audience::of_folder(folder, index))
        .reduce(|| Audience::Everyone, Audience::and)
}

/// Those who may read all files of a catalog. It notes the folders that links lead into, for later refreshes.
pub fn audience_of_files(catalog: &mut Catalog, index: &Path) -> Audience {
    let each: Vec<(Audience, Option<PathBuf>)> =
        catalog.files.par_iter().map(|file| Audience::of_file(&file.path)).collect();
    let audience = each.iter().fold(Audience::Everyone, |all, (audience, _)| all.and(*audience));
    let behind_links: BTreeSet<PathBuf> =
        each.into_iter().filter_map(|(_, target)| Some(target?.parent()?.into())).collect();
    let mut folders: Vec<&Path> = catalog
        .files
        .iter()
        .filter_map(|file| file.path.parent())
        .chain(behind_links.iter().map(|path| &**path))
        .collect();
    folders.dedup_by_key(|folder| folder.as_os_str());
    let audience = audience.and(audience_of_folders(folders, index));
    for path in behind_links {
        catalog.folders.entry(path).or_insert(Folder::BehindLink);
    }
    audience
}
