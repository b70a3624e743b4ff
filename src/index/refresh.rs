//! Bringing an index up to date with its files.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, bail};

use super::catalog::{Catalog, FieldIndex, IndexedFile, State};
use super::code::Class;
use super::compare::Match;
use super::listing::{Listing, Root, list};
use super::merge::{Ingredient, merged};
use super::reading::{Outcome, ZoneReader};
use super::settings::Settings;
use super::settle::Sampling;
use super::stored::{Index, save};
use crate::filter::support::radix_sort::Sorter;
use crate::keys::{KeySpace, Notes};
use crate::scan::{Origin, Scanner, Verdict};
use crate::source::paths::shown;
use crate::source::{Check, Listed, ManagedTable, Unread};
use crate::store::Replacement;

/// Zones wait until segments could save this much of their memory. Those are then merged a second time.
const WAITING_BYTES: usize = if cfg!(test) { 1 << 13 } else { 96 << 20 };
/// What a zone takes while it waits and is merged, beside its codes.
const ZONE_BYTES: usize = 1 << 10;

/// Where a refresh says how it is doing.
pub trait Progress: Sync {
    /// So many bytes of files are to be read.
    fn begin(&self, bytes: u64);

    fn advance(&self, bytes: u64);

    /// The function that shows a reader's warnings. Readers run on any thread and do not borrow the progress,
    /// so it is a plain function.
    fn notifier(&self) -> fn(&str);
}

#[derive(Default)]
pub struct Refreshed {
    pub catalog: Catalog,
    pub size_bytes: u64,
    pub bytes_read: u64,
    /// The files that were read, as they are shown.
    pub verdicts: Vec<(PathBuf, Verdict)>,
    pub tables: Vec<ManagedTable>,
}

impl Refreshed {
    /// Those that were not unread for all fields.
    pub fn files_read(&self) -> u64 {
        self.verdicts.iter().filter(|(_, own)| own.unread.iter().all(|(field, _)| field.is_some())).count()
            as u64
    }

    pub fn notes(&self) -> Notes {
        let sum = |count: fn(&Notes) -> u64| self.verdicts.iter().map(|(_, own)| count(&own.notes)).sum();
        Notes { skipped: sum(|notes| notes.skipped), cut: sum(|notes| notes.cut) }
    }
}

/// What is to be indexed, and how.
pub struct Order {
    pub settings: Settings,
    pub roots: Vec<Root>,
    pub check: Check,
}

/// Reads the files that `old` does not have as they are now, and writes the index to the absolute `path`.
/// `old` is the file that is there, and has been checked whole.
pub fn refresh(
    old: Option<Index>,
    order: Order,
    (path, output): (&Path, Replacement),
    progress: &dyn Progress,
) -> Result<Refreshed> {
    let Order { mut settings, roots, check } = order;
    let Listing { files: listed, tables } = list(&roots, &settings, path)?;
    let here = std::env::current_dir().unwrap_or("/".into());
    let mut spaces = inherit(&mut settings, old.as_ref().map(|old| &old.catalog))?;
    let old = old.filter(|old| settings.keeps_zones_of(&old.catalog.settings));
    let old_end = old.as_ref().map(|old| old.end);
    let mut catalog = old.map(|old| old.catalog).unwrap_or_default();
    catalog.fields.resize_with(spaces.len(), FieldIndex::default);

    settings.has_rounded_keys = catalog.settings.has_rounded_keys;
    let (mut matches, compared_bytes) = catalog.matches(&listed, check);
    for found in &mut matches {
        let (Match::Same(number) | Match::Grown(number)) = *found else { continue };
        if catalog.files[number as usize].unread.iter().any(|(_, unread)| unread.flaw.is_passing()) {
            *found = Match::None;
        }
    }
    let unknown = listed.iter().zip(&matches).filter(|(_, found)| !matches!(found, Match::Same(_)));
    let unknown: Vec<Listed> = unknown.map(|(file, _)| file.clone()).collect();
    Sampling { files: &unknown, here: &here, notify: progress.notifier() }
        .settle(&mut settings, &mut spaces)?;
    let scanner = settings.scanner(&spaces, progress.notifier())?;
    check_found(&scanner, &unknown, &here)?;

    let mut own: Vec<(Listed, Match)> = listed.into_iter().zip(matches).collect();
    own.retain(|(file, _)| file.is_in(settings.shard, &roots));
    let is_as_stored = |((number, old), (file, found)): ((u32, &IndexedFile), &(Listed, Match))| {
        *found == Match::Same(number) && old.path == file.path && old.stamp == Some(file.stamp)
    };
    let is_unchanged = catalog.settings == settings
        && catalog.roots == roots
        && catalog.files.len() == own.len()
        && (0..).zip(&catalog.files).zip(&own).all(is_as_stored);
    if let Some(end) = old_end.filter(|_| is_unchanged) {
        return Ok(Refreshed { catalog, size_bytes: end.size_bytes(), tables, ..Refreshed::default() });
    }
    catalog.take_over(own, check);
    for (field, space) in catalog.fields.iter_mut().zip(&spaces) {
        field.space = space.clone().unwrap_or(field.space.clone());
    }

    let reader = ZoneReader {
        settings: &settings,
        scanner,
        spaces: &spaces,
        bits_per_key: settings.bits_of_fields(&spaces)?,
    };
    let (outcomes, fresh) = Job { reader, files: &catalog.files, here: &here, progress }.read_all()?;
    let mut done = Refreshed { bytes_read: compared_bytes, tables, ..Refreshed::default() };
    for (number, outcome) in outcomes {
        let file = &mut catalog.files[number];
        // What was not understood before the tail stays so.
        let is_continued = file.blocks.as_ref().is_some_and(|blocks| !blocks.ends.is_empty());
        file.unread.retain(|(field, _)| {
            is_continued && outcome.verdict.unread.iter().all(|(other, _)| other != field)
        });
        file.unread.extend(outcome.verdict.unread.iter().cloned());
        file.stamp = outcome.stamp;
        file.blocks = outcome.blocks;
        file.state = State::AsIndexed;
        done.bytes_read += outcome.bytes_read;
        done.verdicts.push((shown(&here, &file.path), outcome.verdict));
    }
    settings.has_rounded_keys |=
        done.notes().cut > 0 || done.verdicts.iter().any(|(_, own)| own.has_finer_times);
    catalog.settings = settings;
    catalog.roots = roots;
    done.size_bytes = save(&mut catalog, fresh, path, old_end, output)?;
    Ok(Refreshed { catalog, ..done })
}

/// A field that is defined as in `old` keeps what was learned of it. Returns the spaces that are kept so.
fn inherit(settings: &mut Settings, old: Option<&Catalog>) -> Result<Vec<Option<KeySpace>>> {
    let old = old.filter(|old| old.settings.reads_rows_as(settings));
    let earlier = old.and_then(|old| old.settings.definitions().ok()).unwrap_or_default();
    let definitions = settings.definitions()?;
    let places: Vec<Option<usize>> =
        definitions.iter().map(|own| earlier.iter().position(|other| other.is_like(own))).collect();
    settings.learned = places
        .iter()
        .map(|place| place.map(|at| earlier[at].field.learned.clone()).unwrap_or_default())
        .collect();
    // The first release counted the columns inside structs, and its indexes keep the column that they have.
    let counted_leaves = old.is_some_and(|old| old.settings.reader == 0 || old.settings.counts_leaves);
    settings.counts_leaves = counted_leaves && settings.has_key() && places[0].is_some();
    Ok(places.iter().map(|place| old?.fields[(*place)?].settled_space()).collect())
}

/// Refuses a `--field` whose column no file has.
fn check_found(scanner: &Scanner, files: &[Listed], here: &Path) -> Result<()> {
    let is_lacking = |field: &&crate::scan::Field| {
        field.is_declared && matches!(field.origin, Origin::Columns(_)) && !field.learned.is_found
    };
    match (scanner.fields.iter().find(is_lacking), files.iter().find(|file| file.stamp.size > 0)) {
        (Some(field), Some(file)) => bail!(
            "--field {0}: no file has a column of that name; check it, or for the matches in a line write {0}=REGEX{1}",
            field.name,
            partition_advice(scanner, &shown(here, &file.path))
        ),
        _ => Ok(()),
    }
}

/// Hive-style writers leave a column out of the files and put it in their folder's name.
fn partition_advice(scanner: &Scanner, path: &Path) -> String {
    let folders = path.parent().map(Path::to_string_lossy).unwrap_or_default();
    let is_partition =
        |name: &&str| folders.split('/').any(|folder| folder.starts_with(&format!("{}=", name.trim())));
    let sought = scanner.fields.iter().filter(|field| !field.learned.is_found);
    sought.flat_map(|field| field.name.split(',')).find(is_partition).map_or_else(String::new, |name| {
        format!("\n`{name}` is in the name of a folder, and the index reads only what is in the files; pick those folders by name, as query engines do, and index another column")
    })
}

impl Catalog {
    /// Makes the listed files its own. Their states say which have to be read.
    fn take_over(&mut self, listed: Vec<(Listed, Match)>, check: Check) {
        let mut old = std::mem::take(&mut self.files);
        let mut numbers = vec![None; old.len()];
        for (number, (Listed { path, stamp, .. }, found)) in (0..).zip(listed) {
            let (mut file, state) = match found {
                Match::Same(own) | Match::Grown(own) => {
                    numbers[own as usize] = Some(number);
                    let state = if found == Match::Same(own) { State::AsIndexed } else { State::Grown };
                    (std::mem::take(&mut old[own as usize]), state)
                }
                Match::None => (IndexedFile::default(), State::New),
            };
            // A file that was not compared keeps its old stamp, so that a later check still notices a change.
            if check != Check::None || state == State::New {
                file.stamp = Some(stamp);
            }
            self.files.push(IndexedFile { path, state, ..file });
        }
        self.renumber(&numbers);
        self.cut_tails();
    }
}

/// The reading of many files on all threads.
struct Job<'a> {
    reader: ZoneReader<'a>,
    files: &'a [IndexedFile],
    here: &'a Path,
    progress: &'a dyn Progress,
}

/// For each field, what its new segments are made of.
pub type Fresh = Vec<Vec<Ingredient>>;

/// The zones that the threads have read.
struct Collected {
    /// Zones as codes, and the memory that segments could save.
    waiting: Mutex<(Fresh, usize)>,
    /// Held while a thread makes segments, so that the others cannot get far ahead of it.
    segments: Mutex<Fresh>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Collected {
    fn new(fields: usize) -> Self {
        let none = || (0..fields).map(|_| Vec::new()).collect();
        Self { waiting: Mutex::new((none(), 0)), segments: Mutex::new(none()) }
    }

    fn add(&self, field: usize, zone: Ingredient) {
        let mut waiting = locked(&self.waiting);
        waiting.1 += match &zone {
            // A segment can hold runs and clusters in far less space than their gaps take.
            Ingredient::Zone(Class::Exact { .. }, _, codes) => ZONE_BYTES + codes.size_bytes(),
            _ => ZONE_BYTES,
        };
        waiting.0[field].push(zone);
        if waiting.1 >= WAITING_BYTES {
            let mut segments = locked(&self.segments);
            let zones: Fresh = waiting.0.iter_mut().map(std::mem::take).collect();
            waiting.1 = 0;
            drop(waiting);
            for (segments, zones) in segments.iter_mut().zip(zones) {
                segments.extend(merged(zones).into_iter().map(Ingredient::Segment));
            }
        }
    }

    fn finish(self) -> Fresh {
        let mut all = std::mem::take(&mut *locked(&self.segments));
        all.iter_mut().zip(&mut locked(&self.waiting).0).for_each(|(all, zones)| all.append(zones));
        all
    }
}

impl Job<'_> {
    /// What has come of each file that had to be read, after its number, and all their zones.
    fn read_all(&self) -> Result<(Vec<(usize, Outcome)>, Fresh)> {
        let numbers: Vec<usize> =
            (0..self.files.len()).filter(|&file| self.files[file].state != State::AsIndexed).collect();
        let size_of = |file: usize| self.files[file].stamp.map_or(0, |stamp| stamp.size);
        self.progress.begin(numbers.iter().map(|&file| size_of(file)).sum());
        let collected = Collected::new(self.reader.spaces.len());
        let next = AtomicUsize::new(0);
        let is_refused = AtomicBool::new(false);
        let each_thread = rayon::broadcast(|_| {
            let mut outcomes = Vec::new();
            let mut sorter = Sorter::new(64);
            while !is_refused.load(Relaxed)
                && let Some(&number) = numbers.get(next.fetch_add(1, Relaxed))
            {
                let file = &self.files[number];
                let mut sink = |field, zone| collected.add(field, zone);
                let outcome = self.reader.read(
                    file,
                    number as u32,
                    &shown(self.here, &file.path),
                    &mut sorter,
                    &mut sink,
                );
                is_refused.fetch_or(self.refusal(&outcome).is_some(), Relaxed);
                outcomes.push((number, outcome));
                self.progress.advance(size_of(number));
            }
            outcomes
        });
        let mut outcomes: Vec<_> = each_thread.into_iter().flatten().collect();
        outcomes.sort_by_key(|(number, _)| *number);
        if let Some((number, refusal)) =
            outcomes.iter().find_map(|(number, outcome)| Some((number, self.refusal(outcome)?)))
        {
            let path = shown(self.here, &self.files[*number].path);
            bail!(
                "key file {}: {refusal}{}\nthe index is left as it was; to go on without such lines and files, pass --skip-unreadable, or leave files out with --exclude or --glob",
                path.display(),
                partition_advice(&self.reader.scanner, &path)
            );
        }
        Ok((outcomes, collected.finish()))
    }

    fn refusal<'o>(&self, outcome: &'o Outcome) -> Option<&'o Unread> {
        outcome.verdict.refusal.as_ref().filter(|_| !self.reader.scanner.skips_bad_rows)
    }
}
