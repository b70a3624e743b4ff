//! Bringing an index up to date with its files.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, bail};

use super::catalog::{Catalog, FieldZones, IndexedFile, State, Tombstones, estimated_bytes};
use super::code::Class;
use super::compare::{Changes, Comparison};
use super::head::{FORMAT, Head};
use super::listing::{Root, Scope};
use super::merge::{Ingredient, merged};
use super::privacy::audience_of_folders;
use super::reading::{Outcome, ZoneReader};
use super::saving::{Update, rewrite, save};
use super::settings::Settings;
use super::settle::Sampling;
use super::stored::Index;
use crate::filter::support::radix_sort::Sorter;
use crate::keys::{KeySpace, Notes};
use crate::scan::{Origin, Scanner, Verdict};
use crate::source::paths::{bytes_of, printable, shown};
use crate::source::{Check, Listed, ManagedTable, Unread};
use crate::store::Replacement;
use crate::store::file::audience::Audience;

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
    pub bytes_read: u64,
    /// The files that were read, as they are shown.
    pub verdicts: Vec<(PathBuf, Verdict)>,
    pub tables: Vec<ManagedTable>,
}

impl Refreshed {
    /// Those that were not unread for all fields.
    pub fn files_read(&self) -> u64 {
        self.verdicts
            .iter()
            .filter(|(_, verdict)| verdict.unread.iter().all(|(field, _)| field.is_some()))
            .count() as u64
    }

    pub fn notes(&self) -> Notes {
        let sum =
            |count: fn(&Notes) -> u64| self.verdicts.iter().map(|(_, verdict)| count(&verdict.notes)).sum();
        Notes { skipped: sum(|notes| notes.skipped), cut: sum(|notes| notes.cut) }
    }
}

/// What is to be indexed, and how.
#[derive(Clone)]
pub struct Order {
    pub settings: Settings,
    pub roots: Vec<Root>,
    pub check: Check,
}

/// Reads the files that `old` does not have as they are now, and writes the index to the absolute `path`.
/// `old` is the file that is there.
pub fn refresh(
    old: Option<Index>,
    order: Order,
    (path, output): (&Path, Replacement),
    progress: &dyn Progress,
) -> Result<Refreshed> {
    let Order { mut settings, roots, mut check } = order;
    let here = std::env::current_dir().unwrap_or("/".into());
    let mut spaces = inherit(&mut settings, old.as_ref())?;
    let old = old.filter(|old| settings.keeps_zones_of(old.settings()));
    let has_old_roots = old.as_ref().map(Index::roots).transpose()?.is_some_and(|old| old == roots);
    settings.has_rounded_keys = old.as_ref().is_some_and(|old| old.settings().has_rounded_keys);
    // An unchanged folder has other files for other flags.
    if check == Check::Folders
        && !old.as_ref().is_some_and(|old| has_old_roots && old.settings().lists_as(&settings))
    {
        check = Check::All;
    }
    let scope = Scope { roots: &roots, settings: &settings, index: path };
    let mut changes = Comparison { index: old.as_ref(), scope, check, is_for_refresh: true }.changes()?;

    let unknown = changes.unknown_files();
    Sampling { files: &unknown, here: &here, notify: progress.notifier() }
        .settle(&mut settings, &mut spaces)?;
    let scanner = settings.scanner(&spaces, progress.notifier())?;
    check_found(&scanner, &unknown, &here)?;
    drop(unknown);

    let mut done = Refreshed { tables: std::mem::take(&mut changes.tables), ..Refreshed::default() };
    let audience = match old.as_ref().is_some_and(|old| old.head.holds_text) {
        true => audience_of_folders(changes.guards.iter().map(PathBuf::as_path).collect::<Vec<_>>(), path),
        false => Audience::Everyone,
    };
    let output = output.for_only(audience);
    let is_unchanged =
        changes.files.is_empty() && changes.gone.is_empty() && changes.folders.is_empty() && has_old_roots;
    if is_unchanged
        && old.as_ref().is_some_and(|old| *old.settings() == settings && old.version == FORMAT)
        && output.narrow()
    {
        return Ok(done);
    }

    let mut head = old.as_ref().map(|old| old.head.clone()).unwrap_or_default();
    let purges = old.as_ref().map_or(Ok(false), |old| bury(old, &changes.gone, &mut head))?;
    let mut catalog = Catalog {
        first_id: head.id_count,
        tombstones: Tombstones::default().with(changes.tombstones()),
        files: changes.files,
        folders: changes.folders,
        fields: Vec::new(),
        roots: (!has_old_roots).then_some(roots),
    };
    done.bytes_read = changes.bytes_read;
    let reader = ZoneReader {
        settings: &settings,
        scanner,
        spaces: &spaces,
        bits_per_key: settings.bits_of_fields(&spaces)?,
    };
    let (outcomes, fresh) = Job { reader, files: &catalog.files, here: &here, progress }.read_all()?;
    catalog.fields =
        fresh.into_iter().map(|ingredients| FieldZones { ingredients, unsure: Vec::new() }).collect();
    head.holds_text |= catalog.take_outcomes(outcomes, &here, &mut done);

    settings.has_rounded_keys |=
        done.notes().cut > 0 || done.verdicts.iter().any(|(_, verdict)| verdict.has_finer_times);
    head.id_count = head.id_count.max(catalog.files.last().map_or(0, |last| last.id + 1));
    head.spaces.resize(spaces.len(), KeySpace::default());
    head.spaces.iter_mut().zip(spaces).for_each(|(known, space)| *known = space.unwrap_or(known.clone()));
    head.settings = settings;
    match &old {
        Some(old) => save(old, Update { head, catalog, purges }, output),
        None => rewrite(head, catalog, path, output),
    }?;
    Ok(done)
}

/// Counts the files with these ids as dead in `head`. Returns whether the index has text of one.
fn bury(old: &Index, gone: &[u32], head: &mut Head) -> Result<bool> {
    // The bounds of a zone of strings are the starts of two of them.
    let mut is_quoted =
        !gone.is_empty() && old.head.holds_text && old.spaces().iter().any(|space| space.key_bytes > 0);
    for &id in gone {
        let file = old.file(id)?;
        head.dead_bytes += estimated_bytes(1, file.keys);
        is_quoted |= old.head.holds_text && file.is_quoted();
    }
    Ok(is_quoted)
}

impl Changes {
    /// Those that are to be read, here or by another shard, in the order of their paths.
    fn unknown_files(&mut self) -> Vec<Listed> {
        let unknown = self.files.iter().filter(|file| file.state != State::AsIndexed);
        let mut files = std::mem::take(&mut self.outside);
        files.extend(unknown.filter_map(|file| Some(Listed { path: file.path.clone(), stamp: file.stamp? })));
        files.sort_by(|a, b| bytes_of(&a.path).cmp(bytes_of(&b.path)));
        files
    }
}

/// A field that is defined as in `old` keeps what was learned of it. Returns the spaces that are kept so.
fn inherit(settings: &mut Settings, old: Option<&Index>) -> Result<Vec<Option<KeySpace>>> {
    let old = old.filter(|old| old.settings().reads_rows_as(settings));
    let earlier = old.and_then(|old| old.settings().definitions().ok()).unwrap_or_default();
    let definitions = settings.definitions()?;
    let places: Vec<Option<usize>> =
        definitions.iter().map(|new| earlier.iter().position(|other| other.is_like(new))).collect();
    settings.learned = places
        .iter()
        .map(|place| place.map(|at| earlier[at].field.learned.clone()).unwrap_or_default())
        .collect();
    // The first release counted the columns inside structs, and its indexes keep the column that they have.
    let counted_leaves = old.is_some_and(|old| old.settings().reader == 0 || old.settings().counts_leaves);
    settings.counts_leaves = counted_leaves && settings.has_key() && places[0].is_some();
    let spaces = old.map(Index::settled_spaces).unwrap_or_default();
    Ok(places.iter().map(|place| spaces[(*place)?].clone()).collect())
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
    /// Gives its files what has come of reading them, and leaves to earlier runs the blocks that those have.
    /// Returns whether some file has checkpoints.
    fn take_outcomes(&mut self, outcomes: Vec<(usize, Outcome)>, here: &Path, done: &mut Refreshed) -> bool {
        // The last block of a log that has grown may have been shortened.
        let stored_counts = |file: &IndexedFile| {
            let shortened = usize::from(file.state == State::Grown);
            file.blocks
                .as_ref()
                .map_or([0; 2], |blocks| [blocks.list.len().saturating_sub(shortened), blocks.marks.len()])
        };
        let stored: Vec<[usize; 2]> = self.files.iter().map(stored_counts).collect();
        for (number, outcome) in outcomes {
            let file = &mut self.files[number];
            // What was not understood before the tail stays so.
            let is_continued = file.blocks.as_ref().is_some_and(|blocks| !blocks.list.is_empty());
            file.unread.retain(|(field, _)| {
                is_continued && outcome.verdict.unread.iter().all(|(other, _)| other != field)
            });
            file.unread.extend(outcome.verdict.unread.iter().cloned());
            file.stamp = outcome.stamp;
            file.blocks = outcome.blocks;
            file.keys = outcome.keys + if is_continued { file.keys } else { 0 };
            file.state = State::AsIndexed;
            outcome.unsure.into_iter().for_each(|(field, place)| self.fields[field].unsure.push(place));
            done.bytes_read += outcome.bytes_read;
            done.verdicts.push((shown(here, &file.path), outcome.verdict));
        }
        let has_checkpoints = self.files.iter().any(IndexedFile::has_checkpoints);
        for (file, stored) in self.files.iter_mut().zip(stored) {
            file.blocks.iter_mut().for_each(|blocks| blocks.leave_to_earlier(stored));
        }
        has_checkpoints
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
                let outcome = self.reader.read(file, &shown(self.here, &file.path), &mut sorter, &mut sink);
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
                printable(&path),
                partition_advice(&self.reader.scanner, &path)
            );
        }
        Ok((outcomes, collected.finish()))
    }

    fn refusal<'o>(&self, outcome: &'o Outcome) -> Option<&'o Unread> {
        outcome.verdict.refusal.as_ref().filter(|_| !self.reader.scanner.skips_bad_rows)
    }
}
