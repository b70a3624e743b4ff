//! Bringing an index up to date with its files, and joining indexes.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};

use super::catalog::{Catalog, IndexedFile};
use super::listing::{Check, Listed, Root, Stamp, list};
use super::merge::{Source, merged};
use super::paths::{bytes_of, shown};
use super::reading::{ZoneReader, settle_space};
use super::settings::Settings;
use super::stored::{Index, save};
use crate::filter::support::radix_sort::Sorter;
use crate::keys::Notes;
use crate::store::Replacement;

/// Codes wait at eight bytes each until they are so many, and then go into segments.
const WAITING_CODES: usize = if cfg!(test) { 1 << 11 } else { 12 << 20 };

/// Where a refresh says how it is doing.
pub trait Progress: Sync {
    /// So many bytes of files are to be read.
    fn begin(&self, bytes: u64);

    fn advance(&self, bytes: u64);

    /// For readers, which have no state.
    fn notifier(&self) -> fn(&str);
}

pub struct Refreshed {
    pub catalog: Catalog,
    pub size_bytes: u64,
    pub files_read: u64,
    pub notes: Notes,
}

/// Reads the files under `roots` that `old` does not have as they are now, and writes the index to the
/// absolute `path`. `old` is the file that is there, and has been checked whole.
pub fn refresh(
    old: Option<Index>,
    (settings, roots): (Settings, Vec<Root>),
    check: Check,
    (path, output): (&Path, Replacement),
    progress: &dyn Progress,
) -> Result<Refreshed> {
    let (mut files, here) = (list(&roots, path)?, std::env::current_dir().unwrap_or("/".into()));
    let old =
        old.filter(|old| settings.keeps_zones_of(&old.catalog.settings) && !old.catalog.segments.is_empty());
    let (old_length, end) = old.as_ref().map(|old| (old.size_bytes(), old.end)).unzip();
    let space = match &old {
        Some(old) => Some(old.catalog.space.clone()),
        None => settle_space(&settings, &files, &here)?,
    };
    let reader = ZoneReader {
        reading: settings.reading(progress.notifier())?,
        spec: space.clone().map_or_else(|| settings.spec(), |space| Ok(space.into()))?,
        bits_per_key: settings
            .bits(&space.clone().unwrap_or_default())
            .or_else(|error| space.as_ref().map_or(Ok(0.0), |_| Err(error)))?,
        space: space.unwrap_or_default(),
    };
    files.retain(|file| file.is_in(settings.shard, &roots));

    let mut catalog = old.map(|old| old.catalog).unwrap_or_default();
    let is_unchanged = catalog.settings == settings
        && catalog.roots == roots
        && catalog
            .files
            .iter()
            .map(|file| (&file.path, file.stamp))
            .eq(files.iter().map(|file| (&file.path, Some(file.stamp))));
    if let Some(size_bytes) = old_length.filter(|_| is_unchanged) {
        return Ok(Refreshed { catalog, size_bytes, files_read: 0, notes: Notes::default() });
    }
    let unread = catalog.take_over(&files, check);
    (catalog.settings, catalog.roots, catalog.space) = (settings, roots, reader.space.clone());

    progress.begin(unread.iter().map(|&file| files[file].stamp.size).sum());
    let job = Job {
        reader,
        files: &files,
        here: &here,
        skips_unreadable: catalog.settings.skip_unreadable,
        progress,
    };
    let (outcomes, mut fresh) = job.read_all(&unread)?;
    let (mut files_read, mut notes) = (0, Notes::default());
    for (file, (stamp, own)) in outcomes {
        catalog.files[file].stamp = Some(stamp);
        (files_read, notes) =
            (files_read + 1, Notes { skipped: notes.skipped + own.skipped, cut: notes.cut + own.cut });
    }
    for zone in fresh.iter_mut().flat_map(Source::zones_mut) {
        zone.file.take_if(|file| catalog.files[*file as usize].stamp.is_none());
    }
    let size_bytes = save(&mut catalog, fresh, path, end, output)?;
    Ok(Refreshed { catalog, size_bytes, files_read, notes })
}

impl Catalog {
    /// For each listed file, the number of the same file here, if its zones still hold.
    pub(super) fn matches(&self, listed: &[Listed], check: Check) -> Vec<Option<u32>> {
        let mut known = (0..).zip(&self.files).peekable();
        let find = |file: &Listed| {
            while known.next_if(|(_, own)| bytes_of(&own.path) < bytes_of(&file.path)).is_some() {}
            let (number, own) = known.next_if(|(_, own)| bytes_of(&own.path) == bytes_of(&file.path))?;
            own.stamp?.agrees_with(&file.stamp, check).then_some(number)
        };
        listed.iter().map(find).collect()
    }

    /// Makes the listed files its own, and returns the numbers of those that have to be read.
    fn take_over(&mut self, listed: &[Listed], check: Check) -> Vec<usize> {
        let (matches, mut numbers) = (self.matches(listed, check), vec![None; self.files.len()]);
        let mut files = Vec::new();
        for ((number, file), old) in (0..).zip(listed).zip(&matches) {
            old.inspect(|&old| numbers[old as usize] = Some(number));
            // A file that was not compared keeps its old stamp, so that a later check still notices a change.
            let stamp = old.and_then(|old| {
                if check == Check::None { self.files[old as usize].stamp } else { Some(file.stamp) }
            });
            files.push(IndexedFile { path: file.path.clone(), stamp });
        }
        self.files = files;
        self.renumber(&numbers);
        (0..listed.len()).filter(|&file| matches[file].is_none()).collect()
    }
}

/// The reading of many files on all threads.
struct Job<'a> {
    reader: ZoneReader,
    files: &'a [Listed],
    here: &'a Path,
    skips_unreadable: bool,
    progress: &'a dyn Progress,
}

/// The zones that the threads have read.
#[derive(Default)]
struct Collected {
    /// Zones as codes, and how many codes those are.
    waiting: Mutex<(Vec<Source>, usize)>,
    /// Held while a thread makes segments, so that the others cannot get far ahead of it.
    segments: Mutex<Vec<Source>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Collected {
    fn add(&self, zone: Source) {
        let mut waiting = locked(&self.waiting);
        waiting.1 += zone.zones()[0].keys as usize + 16;
        waiting.0.push(zone);
        if waiting.1 >= WAITING_CODES {
            let (mut segments, (zones, _)) = (locked(&self.segments), std::mem::take(&mut *waiting));
            drop(waiting);
            segments.extend(merged(zones).into_iter().map(Source::Segment));
        }
    }
}

/// The stamp under which a file was read whole, and what was left out of it.
type Read = (Stamp, Notes);
/// The files that were read whole, each with its number.
type ReadFiles = Vec<(usize, Read)>;

impl Job<'_> {
    /// The files that were read, and all zones, also those of files that turned out not to be.
    fn read_all(&self, unread: &[usize]) -> Result<(ReadFiles, Vec<Source>)> {
        let (collected, next, has_failed) =
            (Collected::default(), AtomicUsize::new(0), AtomicBool::new(false));
        let each_thread = rayon::broadcast(|_| {
            let (mut outcomes, mut sorter) = (Vec::new(), Sorter::new(64));
            while !has_failed.load(Relaxed)
                && let Some(&file) = unread.get(next.fetch_add(1, Relaxed))
            {
                let outcome = self.read_one(file, &mut sorter, &collected);
                has_failed.fetch_or(outcome.is_err(), Relaxed);
                outcomes.push((file, outcome));
                self.progress.advance(self.files[file].stamp.size);
            }
            outcomes
        });
        let mut outcomes: Vec<_> = each_thread.into_iter().flatten().collect();
        outcomes.sort_by_key(|(file, _)| *file);
        let read = outcomes
            .into_iter()
            .filter_map(|(file, outcome)| outcome.map(|read| Some((file, read?))).transpose());
        let mut zones = std::mem::take(&mut *locked(&collected.segments));
        zones.append(&mut locked(&collected.waiting).0);
        Ok((read.collect::<Result<_>>()?, zones))
    }

    /// `None` for a file that is not to be trusted, and so is listed for every range.
    fn read_one(&self, file: usize, sorter: &mut Sorter<u64>, collected: &Collected) -> Result<Option<Read>> {
        let (path, warn) = (shown(self.here, &self.files[file].path), self.progress.notifier());
        let stamp = || Stamp::of(&path);
        let Some(before) = stamp() else { return Ok(None) };
        let is_settled = before.wait_out_tick();
        let outcome = self.reader.read(&path, file as u32, sorter, &mut |zone| collected.add(zone));
        match outcome {
            _ if stamp() != Some(before) => warn(&format!(
                "file {}: it changed while it was read, so `locate` always lists it",
                path.display()
            )),
            Ok(_) if !is_settled => warn(&format!(
                "file {}: its time is ahead of the clock, so `locate` always lists it",
                path.display()
            )),
            Ok(notes) => return Ok(Some((before, notes))),
            Err(error) if self.skips_unreadable => {
                warn(&format!("{error:#}; it is left out, and `locate` always lists it"))
            }
            Err(error) => anyhow::bail!(
                "{error:#}\nthe index is left as it was; to go on without such files, pass --skip-unreadable, or pick others with --glob"
            ),
        }
        Ok(None)
    }
}

/// Writes one index of the files of all `parts`, which have been checked whole, to the absolute `path`.
/// It belongs to no shard, so the files of a shard that is missing count as new.
pub fn join(parts: Vec<Index>, path: &Path, output: Replacement) -> Result<Refreshed> {
    let leader = parts
        .iter()
        .find(|part| !part.catalog.segments.is_empty())
        .or(parts.first())
        .context("name an index")?;
    let (settings, space) =
        (Settings { shard: None, ..leader.catalog.settings.clone() }, leader.catalog.space.clone());
    for Index { path, catalog, .. } in &parts {
        let pair = || format!("cannot merge {} and {}", leader.path.display(), path.display());
        ensure!(
            catalog.settings.keys.source == settings.keys.source && catalog.settings.seed == settings.seed,
            "{}: they differ in their reading flags or --seed; index each with the same",
            pair()
        );
        ensure!(
            catalog.space == space || catalog.segments.is_empty(),
            "{}: they differ in key type: {space} against {}; index each with the same --key-type, --key-bytes and --resolution",
            pair(),
            catalog.space
        );
    }
    let mut all = Catalog { settings, space, ..Catalog::default() };
    for Index { mut catalog, .. } in parts {
        catalog.renumber(&(all.files.len() as u32..).map(Some).take(catalog.files.len()).collect::<Vec<_>>());
        all.files.append(&mut catalog.files);
        all.segments.append(&mut catalog.segments);
        all.roots.append(&mut catalog.roots);
        all.settings.skip_nulls |= catalog.settings.skip_nulls;
        all.settings.skip_unreadable |= catalog.settings.skip_unreadable;
    }
    all.roots.sort_by(|a, b| (&a.globs, &a.path).cmp(&(&b.globs, &b.path)));
    all.roots.dedup();
    all.sort_files();
    // Of a file that several parts have, the latest reading is kept.
    let (mut numbers, mut files) = (Vec::new(), Vec::new());
    for same in all.files.chunk_by(|a, b| a.path == b.path) {
        let latest = (0..same.len()).max_by_key(|&at| same[at].stamp.map(|stamp| stamp.changed)).unwrap_or(0);
        numbers.extend((0..same.len()).map(|at| (at == latest).then_some(files.len() as u32)));
        files.push(same[latest].clone());
    }
    all.files = files;
    all.renumber(&numbers);
    let size_bytes = save(&mut all, Vec::new(), path, None, output)?;
    Ok(Refreshed { catalog: all, size_bytes, files_read: 0, notes: Notes::default() })
}
