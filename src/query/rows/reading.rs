//! Reading the part of a file that one job has, so that no change of the file goes unnoticed.
//!
//! Each block is checked against its checksum before any row of it is shown. Only a plain log that has the
//! stamp it was indexed with, before and after the reading, is spared that. Text that was never indexed is
//! known by a fingerprint that is taken before and after.

use std::fs::File;
use std::sync::PoisonError;

use anyhow::{Context as _, Result};

use super::RowSearch;
use super::context::Window;
use super::jobs::{Job, JobPart, is_intact};
use super::printing::Shown;
use super::report::{Trouble, UnsureRows};
use crate::index::{IndexedFile, State, fingerprint};
use crate::keys::{Fit, Part};
use crate::logs::{DateOrders, Doubt};
use crate::query::Candidate;
use crate::scan::{Inquiry, Kept, Row, Scan, Verdict};
use crate::source::paths::printable;
use crate::source::walk::renamed;
use crate::source::{Bytes, CANNOT_OPEN, Extent, Flaw, Span, Stamp, Unread};

/// A job that reads so much is worth the clearing of a huge page.
const HUGE_HEAP_JOB_BYTES: u64 = 1 << 19;
/// How often a log that has just been renamed is looked for.
const OPENINGS: usize = 4;
const CHANGED: &str = "it changed while it was read; run the command again";

/// A job's file while it is open.
struct Opened<'a> {
    job: &'a Job<'a>,
    extent: Extent,
    stamp: Stamp,
}

/// One reading of a job's part.
struct Pass<'a> {
    kept: Kept,
    is_checked: bool,
    doubted: &'a [(usize, Doubt)],
    /// The rows that are unsure for another cause than one of these have been shown before, and so have the matches.
    only_for: Option<&'a [(usize, Doubt)]>,
}

/// The fields that a file is unread for, and the doubt that this casts on its rows.
fn doubts_of(unread: &[(Option<usize>, Unread)]) -> Vec<(usize, Doubt)> {
    let doubt = |(field, unread): &(Option<usize>, Unread)| match unread.flaw {
        Flaw::NoKeys => Some(((*field)?, Doubt::OddValue)),
        Flaw::NoColumn => Some(((*field)?, Doubt::NoColumn)),
        _ => None,
    };
    unread.iter().filter_map(doubt).collect()
}

impl RowSearch<'_> {
    /// Shows `visit` the rows of a job, with what `start` has made, and notes what is to be said of its file.
    /// With `may_restart`, the rows so far may be dropped, and `start` called again.
    pub(super) fn run<T>(
        &self,
        job: &Job,
        kept: Kept,
        may_restart: bool,
        start: impl Fn() -> T,
        mut visit: impl FnMut(&mut T, Shown) -> Result<()>,
    ) -> Result<T> {
        let Candidate { path, file, .. } = job.candidate;
        if job.bytes >= HUGE_HEAP_JOB_BYTES {
            crate::allocator::start_huge_heap();
        }
        let mut rows = start();
        let mut unsure = UnsureRows::new();
        let trouble = match self.open(job) {
            Err(error) => Some(Trouble::Incomplete(format!("{error:#}"))),
            Ok(opened) => {
                let print = self.fingerprint_of_unindexed(&opened);
                let is_whole = matches!(job.part, JobPart::Whole);
                // What is known of a file that has changed is of no use.
                let doubted = if is_intact(file.stamp, Some(opened.stamp), true) {
                    doubts_of(&file.unread)
                } else {
                    Vec::new()
                };
                let mut pass = Pass {
                    kept,
                    is_checked: !(may_restart && is_as_indexed(file, opened.stamp)),
                    doubted: &doubted,
                    only_for: None,
                };
                let mut verdict =
                    self.read(&opened, &pass, &mut unsure, &mut |shown| visit(&mut rows, shown))?;
                if !pass.is_checked && opened.extent.stamp() != Some(opened.stamp) {
                    (rows, unsure, pass.is_checked) = (start(), UnsureRows::new(), true);
                    verdict = self.read(&opened, &pass, &mut unsure, &mut |shown| visit(&mut rows, shown))?;
                }
                // That a file is unread for a field may show only at its end.
                let mut further = doubts_of(&verdict.unread);
                further.retain(|doubt| is_whole && !doubted.contains(doubt));
                if !further.is_empty() {
                    let pass = Pass {
                        doubted: &[&doubted[..], &further].concat(),
                        only_for: Some(&further),
                        ..pass
                    };
                    self.read(&opened, &pass, &mut unsure, &mut |shown| visit(&mut rows, shown))?;
                }
                let change =
                    (!self.has_kept_its_text(&opened, print)).then(|| Trouble::Incomplete(CHANGED.into()));
                self.trouble(verdict, is_whole)
                    .filter(|trouble| matches!(trouble, Trouble::Incomplete(_)) || change.is_none())
                    .or(change)
            }
        };
        if trouble.is_some() || !unsure.is_empty() {
            self.report.lock().unwrap_or_else(PoisonError::into_inner).add(path, trouble, unsure);
        }
        Ok(rows)
    }

    /// A log that has been renamed since it was listed is followed.
    fn open<'a>(&self, job: &'a Job) -> Result<Opened<'a>> {
        let Candidate { path, file, .. } = job.candidate;
        let open = |path: &std::path::Path| {
            let opened = File::open(path).context(CANNOT_OPEN)?;
            let stamp = Stamp::of_file(&opened)?;
            anyhow::Ok(Opened { job, extent: Extent::new(opened, stamp.size), stamp })
        };
        let is_listed = |opened: &Result<Opened>| {
            opened.as_ref().is_ok_and(|opened| is_intact(file.stamp, Some(opened.stamp), true))
        };
        let named = open(path);
        let listed = file.stamp.filter(|_| self.scanner.clock.is_some() && !is_listed(&named));
        let mut elsewhere =
            (0..OPENINGS).filter_map(|_| renamed(&file.path, listed?.inode)).map(|path| open(&path));
        elsewhere.find(is_listed).unwrap_or(named)
    }

    /// For a job that reads text of a log which no checksum covers.
    fn fingerprint_of_unindexed(&self, opened: &Opened) -> Option<u64> {
        let blocks = opened.job.candidate.file.blocks.as_deref();
        let is_indexed = |stretches: &[std::ops::Range<usize>]| {
            stretches.last().zip(blocks).is_some_and(|(last, blocks)| last.end <= blocks.list.len())
        };
        self.scanner
            .clock
            .as_ref()
            .filter(|_| !matches!(&opened.job.part, JobPart::Blocks(stretches) if is_indexed(stretches)))?;
        Some(fingerprint(&opened.extent, opened.stamp.size).unwrap_or(0))
    }

    /// Whether the file was the one that was listed, and still has the text that was read. `print` is its fingerprint from before.
    fn has_kept_its_text(&self, opened: &Opened, print: Option<u64>) -> bool {
        let Opened { job, extent, stamp } = opened;
        let file = &job.candidate.file;
        let is_whole = matches!(job.part, JobPart::Whole);
        let now = extent.stamp();
        if self.scanner.clock.is_none() {
            return is_intact(if is_whole { Some(*stamp) } else { file.stamp }, now, is_whole);
        }
        // A tail follows the bytes that were indexed.
        let growth =
            file.blocks.as_ref().and_then(|blocks| blocks.growth).filter(|_| print.is_some() && !is_whole);
        is_intact(file.stamp, Some(*stamp), true)
            && growth.is_none_or(|growth| fingerprint(extent, growth.size).ok() == Some(growth.fingerprint))
            && (now == Some(*stamp) || print.is_none() || fingerprint(extent, stamp.size).ok() == print)
    }

    fn read(
        &self,
        opened: &Opened,
        pass: &Pass,
        unsure: &mut UnsureRows,
        visit: &mut dyn FnMut(Shown) -> Result<()>,
    ) -> Result<Verdict> {
        let Candidate { path, file, .. } = opened.job.candidate;
        let (stretches, blocks) = match (&opened.job.part, file.blocks.as_deref()) {
            (JobPart::Blocks(stretches), Some(blocks)) => (&stretches[..], Some(blocks)),
            _ => (&[][..], None),
        };
        let spans =
            stretches.iter().filter_map(|stretch| Some(blocks?.to_read(stretch.clone(), pass.is_checked)));
        let spans: Vec<Span> =
            spans.collect::<Result<_>>().with_context(|| format!("index file {}", printable(self.index)))?;
        let part = match &opened.job.part {
            JobPart::Whole => Part::Whole,
            JobPart::RowGroups(groups) => Part::RowGroups(groups),
            JobPart::Blocks(_) => Part::Spans(&spans),
        };
        // The index does not know a tail, nor a file that is read whole.
        let may_have = |has: fn(&crate::index::Block) -> bool| {
            blocks.is_none_or(|blocks| {
                stretches.iter().cloned().flatten().any(|block| blocks.list.get(block).is_none_or(has))
            })
        };
        let inquiry = Inquiry {
            conditions: &self.conditions,
            kept: pass.kept,
            doubted: pass.doubted,
            sieve: self.sieves[usize::from(!may_have(|block| block.has_rare_spelling))].as_ref(),
            counts_lines: may_have(|block| block.has_unsure_rows) || self.scanner.has_cells(),
        };
        let growth = file.blocks.as_ref().and_then(|blocks| blocks.growth).filter(|_| blocks.is_some());
        let settled = growth.filter(|growth| growth.date_orders != DateOrders::NONE).map(|growth| {
            let mut scanner = self.scanner.clone();
            scanner.clock.iter_mut().for_each(|clock| clock.ruled_out = growth.date_orders);
            scanner
        });
        let mut window = self.context.filter(|_| pass.kept == Kept::All).map(Window::new);
        let mut take = |row: Row| {
            let is_news = |field, doubt| pass.only_for.is_none_or(|doubts| doubts.contains(&(field, doubt)));
            let is_match = match row.found.fit {
                Fit::Yes => pass.only_for.is_none(),
                Fit::Unsure { field, doubt } if is_news(field, doubt) && !self.takes_unsure => {
                    unsure.entry((field, doubt)).or_insert((0, row.found.place)).0 += 1;
                    false
                }
                Fit::Unsure { field, doubt } => is_news(field, doubt),
                Fit::No => false,
            };
            match &mut window {
                Some(window) => window.take(row, is_match, &mut *visit),
                None if is_match => {
                    visit(Shown { row, is_match, starts_group: false, order: row.found.time })
                }
                None => Ok(()),
            }
        };
        let scan = Scan {
            bytes: Bytes::stored(path, opened.extent.clone()),
            label: &printable(path),
            part,
            trail: None,
        };
        settled.as_ref().unwrap_or(self.scanner).search(scan, inquiry, &mut take)
    }

    /// What most of a file's values are like shows only where it `is_whole`.
    fn trouble(&self, verdict: Verdict, is_whole: bool) -> Option<Trouble> {
        let of_unread = |(field, Unread { flaw, words }): (Option<usize>, Unread)| match field {
            None if flaw != Flaw::HalfLine && Some(&words) != verdict.skipped_row.as_ref() => {
                Some(Trouble::Incomplete(words))
            }
            _ => is_whole.then_some(Trouble::Unread(words)),
        };
        let is_refused = is_whole && !self.scanner.skips_bad_rows;
        let refusal =
            verdict.refusal.filter(|_| is_refused).map(|refusal| Trouble::Incomplete(refusal.words));
        let unread = verdict.unread.into_iter().filter_map(of_unread);
        unread.chain(refusal).chain(verdict.skipped_row.clone().map(Trouble::Skipped)).min()
    }
}

/// Whether a file with this stamp is a plain one that has not been touched since all its blocks were read.
fn is_as_indexed(file: &IndexedFile, stamp: Stamp) -> bool {
    file.state == State::AsIndexed
        && file.stamp == Some(stamp)
        && file.blocks.as_ref().is_some_and(|blocks| blocks.is_plain && !blocks.is_continued)
}
