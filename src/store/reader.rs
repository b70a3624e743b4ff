//! An open filter file, as it was at the moment of opening.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};

use super::file::checksums::Checker;
use super::file::container;
use super::file::header::{self, Commit, FILTER, REBUILD};
use super::pending::batches::{Change, Pending};
use super::pending::overlay::Overlay;
use super::stored::{KeyInfo, Stored, Summary};
use super::v1;
use crate::filter::manifest::out_of_range;
use crate::filter::{Error, Filter, Keys, Ranges};

/// A file of at most so many chunks is checked whole when it is opened.
const FEW_CHUNKS: usize = if cfg!(test) { 1 } else { 128 };
/// With a range for every so many bytes of the file, a copy on huge pages pays for itself: for a file
/// that the system caches in small pages, and for one that is mostly in huge ones already.
const BYTES_PER_RANGE_TO_COPY: [u64; 2] = [32, 1];

pub struct Reader {
    path: PathBuf,
    /// Without the pending updates.
    stored: Stored,
    version: u32,
    pub(super) commit: Commit,
    pub(super) pending: Pending,
    overlay: OnceLock<Overlay>,
    /// Until all of the file is checked.
    checker: Option<Checker>,
    /// Found out only when many ranges are expected.
    is_on_huge_pages: bool,
    is_copied: bool,
}

impl Reader {
    /// Reads the header and the pending updates, and maps the rest.
    pub fn open(path: &Path) -> Result<Self> {
        let file =
            container::open(path, &FILTER).with_context(|| format!("filter file {}", path.display()))?;
        Self::of_file(&file, path)
    }

    /// The same for a file that is open already. `path` names it in messages.
    pub fn of_file(file: &File, path: &Path) -> Result<Self> {
        let open = || {
            let version = header::version(file, &FILTER)?;
            let (stored, commit, pending, checker) = match version {
                1 => (v1::read(file)?, Commit::new(file.metadata()?.len(), 0), Pending::default(), None),
                _ => map(file)?,
            };
            anyhow::Ok(Self {
                path: path.into(),
                stored,
                version,
                commit,
                pending,
                overlay: OnceLock::new(),
                checker,
                is_on_huge_pages: false,
                is_copied: false,
            })
        };
        open().with_context(|| format!("filter file {}", path.display()))
    }

    fn named<T>(&self, outcome: Result<T, Error>) -> Result<T> {
        outcome.with_context(|| format!("filter file {}", self.path.display()))
    }

    /// For its parameters. Answers come from [`Reader::answer`].
    pub fn filter(&self) -> &Filter {
        &self.stored.filter
    }

    pub fn keys(&self) -> KeyInfo {
        KeyInfo {
            digest: self.stored.keys.digest.wrapping_add(self.pending.digest),
            ..self.stored.keys.clone()
        }
    }

    pub fn summary(&self) -> Summary {
        let (filter, Pending { inserts, deletes, .. }) = (self.filter(), &self.pending);
        Summary {
            version: self.version,
            size_bytes: self.commit.length,
            keys: (filter.len() + inserts).saturating_sub(*deletes),
            pending_keys: inserts + deletes,
            free_slots: filter.free_slots().saturating_sub(*inserts),
        }
    }

    fn overlay(&self) -> &Overlay {
        self.overlay.get_or_init(|| {
            Overlay::new(&self.pending, self.filter().widths().map_or(0, |[_, memento_bits]| memento_bits))
        })
    }

    pub(super) fn push(&mut self, change: Change, keys: Keys, digest: u64) {
        self.pending.push(change, keys, digest);
        self.overlay.take();
    }

    /// Returns the checker, unless all was checked before.
    fn check_all(&mut self) -> Result<Option<Checker>> {
        self.named(self.checker.as_ref().map_or(Ok(()), Checker::check_all))?;
        Ok(self.checker.take())
    }

    /// Checks every checksum and every invariant.
    pub fn verify(&mut self) -> Result<()> {
        self.check_all()?;
        self.named(self.filter().check())
    }

    /// Gets ready for about so many ranges in all: for many, it pays to check everything at once.
    pub fn prepare_for(&mut self, ranges: u64) -> Result<()> {
        if self.checker.as_ref().is_some_and(|checker| ranges > checker.chunks() as u64 / 4) {
            self.is_on_huge_pages = self.check_all()?.is_some_and(|checker| checker.is_on_huge_pages());
        }
        let bytes_per_range = BYTES_PER_RANGE_TO_COPY[usize::from(self.is_on_huge_pages)];
        if ranges.saturating_mul(bytes_per_range) > self.commit.length.max(4 << 20) {
            self.copy_to_huge_pages()?;
        }
        Ok(())
    }

    /// Checks the arrays and copies them to huge pages, once. Without the memory for that, the mapping serves.
    fn copy_to_huge_pages(&mut self) -> Result<()> {
        self.check_all()?;
        if !std::mem::replace(&mut self.is_copied, true) {
            let _ = self.stored.filter.copy_to_huge_pages();
        }
        Ok(())
    }

    fn verify_range(&self, ranges: Ranges, index: usize, limit: u64) -> Result<()> {
        self.named(self.checker.as_ref().map_or(Ok(()), |mut verifier| {
            self.filter().verify_range(ranges.get(index), limit, &mut verifier)
        }))
    }

    /// No fewer than the keys in a range, or else `limit` or more.
    pub(super) fn count(&self, ranges: Ranges, index: usize, limit: u64) -> Result<u64> {
        let [inserted, deleted] =
            [&self.overlay().inserted, &self.overlay().deleted].map(|keys| keys.count(ranges, index));
        self.verify_range(ranges, index, limit + deleted)?;
        Ok(self
            .filter()
            .count(ranges.get(index), limit + deleted)
            .saturating_sub(deleted)
            .saturating_add(inserted))
    }

    /// Sets `answers[i]` to whether a key may lie in range `i`. After an error they mean nothing.
    pub fn answer(&self, ranges: Ranges, answers: &mut [bool]) -> Result<()> {
        if self.checker.is_some() {
            (0..answers.len()).try_for_each(|index| self.verify_range(ranges, index, 1))?;
        }
        self.filter().may_contain_batch(ranges, answers);
        let overlay = self.overlay();
        for index in overlay.touched(ranges) {
            answers[index] = overlay.inserted.count(ranges, index) > 0
                || answers[index]
                    && (overlay.deleted.count(ranges, index) == 0 || self.count(ranges, index, 1)? > 0);
        }
        Ok(())
    }

    /// The filter in memory, verified and with the pending updates folded in. Changing it never
    /// changes the file.
    pub fn into_stored(mut self, threads: usize) -> Result<Stored> {
        self.copy_to_huge_pages()?;
        self.verify()?;
        if self.filter().options().is_static {
            return Ok(self.stored);
        }
        self.overlay();
        let (keys, overlay) = (self.keys(), self.overlay.take().expect("it was just made"));
        let filter = &mut self.stored.filter;
        // A deleted key can only be absent now if it was never inserted, and matched the same entry as another.
        let deleted = overlay.deleted.with_keys(|keys| filter.delete(keys, threads));
        let folded = deleted
            .and_then(|_| overlay.inserted.with_keys(|keys| filter.insert_accepted(keys, threads)))
            .and_then(|()| filter.tidy());
        self.named(folded)?;
        Ok(Stored { keys, ..self.stored })
    }
}

fn map(file: &File) -> Result<(Stored, Commit, Pending, Option<Checker>)> {
    let (stored, header, checker) = container::map(file, |input| Ok(Stored::load(input)?))?;
    let mut bytes = vec![0; (header.commit.length - header.pending_start()) as usize];
    file.read_exact_at(&mut bytes, header.pending_start()).context("cannot read it; check the disk")?;
    ensure!(
        crc32fast::hash(&bytes) == header.commit.pending_checksum,
        "it is damaged: the checksum of its pending updates does not match; {REBUILD}"
    );
    ensure!(bytes.is_empty() || !stored.filter.options().is_static, out_of_range());
    let pending = Pending::read(bytes, stored.filter.options().needs_bytes())?;

    if checker.chunks() <= FEW_CHUNKS {
        checker.check_all()?;
        return Ok((stored, header.commit, pending, None));
    }
    Ok((stored, header.commit, pending, Some(checker)))
}
