//! Reading one file into zones, and choosing the key space that all files share.

use std::fs::File;
use std::path::Path;

use anyhow::{Result, anyhow};

use super::code::Class;
use super::listing::Listed;
use super::merge::Source;
use super::segment::Zone;
use super::settings::Settings;
use crate::filter::support::bits::mask;
use crate::filter::support::radix_sort::Sorter;
use crate::keys::{Columns, KeySpace, Notes, Raw, Reading, Spec, Strings};
use crate::store::file::header::INDEX;

/// A zone that has more distinct keys than half of this is kept in several parts, which bounds the memory.
const PART_KEYS: usize = if cfg!(test) { 1 << 9 } else { 1 << 23 };
/// Files whose first keys decide the length of strings and the resolution of times.
const SAMPLED_FILES: usize = 8;

#[derive(Debug, thiserror::Error)]
#[error("enough keys have been seen")]
struct Enough;

/// The key space, from the flags and from the first keys of a few files. `files` are those of all
/// shards, so that the shards agree. Files that cannot be read are passed over, and reported when their
/// turn comes. `None` if no file has a key.
pub fn settle_space(settings: &Settings, files: &[Listed], here: &Path) -> Result<Option<KeySpace>> {
    let (mut spec, reading) = (settings.spec()?, settings.reading(|_| ())?);
    let (mut sample, mut sampled, stride) =
        (Strings::default(), 0, files.len().div_ceil(SAMPLED_FILES).max(1));
    let spread_out = (0..stride).flat_map(|first| files.iter().skip(first).step_by(stride));
    for file in spread_out.filter(|file| file.stamp.size > 0) {
        if let Some(space) =
            spec.columns.as_ref().map(|columns| spec.without_keys(columns)).transpose()?.flatten()
        {
            return Ok(Some(space));
        }
        let mut found = None;
        let _ =
            reading.pieces(&super::shown(here, &file.path), &spec, &mut |columns: &Columns, raw: Raw, _| {
                found = Some(columns.clone());
                if raw.len() == 0 {
                    return Ok(());
                }
                sample.append(raw.whole);
                sampled += 1;
                Err(Enough.into())
            });
        spec.columns = spec.columns.or(found);
        if sampled == SAMPLED_FILES {
            break;
        }
    }
    spec.columns.as_ref().map(|columns| spec.with_keys(columns, &sample)).transpose()
}

/// What all threads need to turn files into zones.
pub struct ZoneReader {
    pub reading: Reading,
    /// Without a key in any file there is no space, and the files are read only for their errors.
    pub spec: Spec,
    pub space: KeySpace,
    pub bits_per_key: f64,
}

/// The keys of the zone that is being read.
#[derive(Default)]
struct Gathered {
    row_group: Option<usize>,
    images: Vec<u64>,
    bounds: Option<[Vec<u8>; 2]>,
}

impl ZoneReader {
    /// Passes on the zones of the file that has this number.
    pub fn read(
        &self,
        path: &Path,
        file: u32,
        sorter: &mut Sorter<u64>,
        sink: &mut dyn FnMut(Source),
    ) -> Result<Notes> {
        let holds_no_keys =
            |opened: File| opened.metadata().is_ok_and(|own| own.len() == 0) || INDEX.is_of(&opened);
        if File::open(path).is_ok_and(holds_no_keys) {
            return Ok(Notes::default());
        }
        let (mut zone, mut cuts) = (Gathered::default(), Notes::default());
        let outcome = self.reading.pieces(path, &self.spec, &mut |_, raw: Raw, row_group| {
            if row_group != zone.row_group {
                self.coded(std::mem::take(&mut zone), file, sorter).into_iter().for_each(&mut *sink);
                zone.row_group = row_group;
            }
            if self.space.is_wide() {
                zone.widen_bounds(&raw.whole);
            }
            let images = raw.into_chunk(&self.space, false, &mut cuts).images.into_vec();
            if zone.images.is_empty() {
                zone.images = images
            } else {
                zone.images.extend(images)
            }
            if zone.images.len() >= PART_KEYS && zone.make_distinct(sorter) > PART_KEYS / 2 {
                self.coded(std::mem::take(&mut zone), file, sorter).into_iter().for_each(&mut *sink);
                zone.row_group = row_group;
            }
            Ok(())
        });
        let notes = outcome.map_err(|error| self.with_partition_advice(error, path))?.1;
        self.coded(zone, file, sorter).into_iter().for_each(sink);
        Ok(Notes { cut: cuts.cut, ..notes })
    }

    fn coded(&self, mut zone: Gathered, file: u32, sorter: &mut Sorter<u64>) -> Option<Source> {
        let keys = zone.make_distinct(sorter);
        let (mut codes, images) =
            (std::mem::take(&mut zone.images), |keys: &[u64]| Some([*keys.first()?, *keys.last()?]));
        let images = images(&codes)?;
        let class = Class::of(keys, images, self.bits_per_key);
        codes.iter_mut().for_each(|key| *key = class.code(*key, self.reading.seed));
        if let Class::Hashed { width } = class {
            sorter.sort_between(&mut codes, [0, mask(width)]);
        }
        codes.shrink_to_fit();
        let bounds = zone.bounds.map(|[least, greatest]| Zone::bounds_of(&least, &greatest));
        let row_group = zone.row_group.map(|group| group as u32);
        Some(Source::Zone(
            class,
            Zone { file: Some(file), row_group, keys: keys as u64, images, bounds },
            codes,
        ))
    }

    /// Hive-style writers leave a column out of the files and put it in their folder's name.
    fn with_partition_advice(&self, error: anyhow::Error, path: &Path) -> anyhow::Error {
        let folders = path.parent().map(Path::to_string_lossy).unwrap_or_default();
        let mut columns = self.reading.source.column.iter().flat_map(|names| names.split(','));
        match columns
            .find(|name| folders.split('/').any(|folder| folder.starts_with(&format!("{}=", name.trim()))))
        {
            Some(name) if error.chain().any(|cause| cause.to_string().contains(name)) => anyhow!(
                "{error:#}\n`{name}` is in the name of a folder, and the index reads only what is in the files; pick those folders by name, as query engines do, and index another column"
            ),
            _ => error,
        }
    }
}

impl Gathered {
    /// Sorts the images, keeps each once, and returns how many those are.
    fn make_distinct(&mut self, sorter: &mut Sorter<u64>) -> usize {
        if !self.images.is_sorted() {
            let extremes = self
                .images
                .iter()
                .fold([u64::MAX, 0], |[least, greatest], &key| [least.min(key), greatest.max(key)]);
            sorter.sort_between(&mut self.images, extremes);
        }
        self.images.dedup();
        self.images.len()
    }

    fn widen_bounds(&mut self, keys: &Strings) {
        let known = self.bounds.iter().flatten().map(Vec::as_slice);
        let extremes =
            keys.iter().chain(known).map(|key| [key; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        self.bounds = extremes.map(|keys| keys.map(Vec::from));
    }
}
