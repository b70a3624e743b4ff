//! Reading one file, or the tail of a log, into zones.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use super::blocks::{Blocks, Growth, fingerprint};
use super::catalog::{IndexedFile, State};
use super::cutter::{Cutter, OpenText, ZoneSink};
use super::selection::Place;
use super::settings::Settings;
use crate::filter::support::radix_sort::Sorter;
use crate::keys::{KeySpace, Part};
use crate::scan::{Origin, Scan, Scanner, Verdict};
use crate::source::paths::printable;
use crate::source::{Bytes, CANNOT_OPEN, Extent, Flaw, Stamp, Trail, Unread};
use crate::store::file::header::INDEX;

/// A log's last block is read again with its tail if it has less than this share of a block.
const SMALL_SHARE: u64 = 8;

/// What all threads need to turn files into zones.
pub struct ZoneReader<'a> {
    pub settings: &'a Settings,
    pub scanner: Scanner,
    pub spaces: &'a [Option<KeySpace>],
    /// For each field.
    pub bits_per_key: Vec<f64>,
}

/// What has come of reading a file.
#[derive(Default)]
pub struct Outcome {
    pub stamp: Option<Stamp>,
    pub blocks: Option<Box<Blocks>>,
    pub verdict: Verdict,
    pub bytes_read: u64,
    /// Of all its new zones.
    pub keys: u64,
    /// Those that have unsure rows, after the field that they are unsure of.
    pub unsure: Vec<(usize, Place)>,
}

impl ZoneReader<'_> {
    /// Passes on the zones of `file`, which is shown as `path`.
    pub fn read(&self, file: &IndexedFile, path: &Path, sorter: &mut Sorter<u64>, sink: ZoneSink) -> Outcome {
        let mut cutter = Cutter::new(self, file.id, sorter, sink);
        let outcome = self.read_with(file, path, &mut cutter).unwrap_or_else(|error| {
            let unread = Unread::from(error);
            let refusal = Some(unread.clone()).filter(|_| path.exists());
            let verdict = Verdict { unread: vec![(None, unread)], refusal, ..Verdict::default() };
            let blocks = cutter.text.take().map(|text| text.blocks).or(file.blocks.as_deref().cloned());
            let blocks = blocks.map(|blocks| Blocks { growth: None, ..blocks });
            Outcome { stamp: Stamp::of(path), blocks: blocks.map(Box::new), verdict, ..Outcome::default() }
        });
        Outcome { keys: cutter.keys, unsure: cutter.unsure, ..outcome }
    }

    fn read_with(&self, file: &IndexedFile, path: &Path, cutter: &mut Cutter) -> Result<Outcome> {
        let opened = File::open(path).context(CANNOT_OPEN)?;
        let stamp = Stamp::of_file(&opened)?;
        let is_settled = stamp.wait_out_tick();
        let holds_no_keys = stamp.size == 0 || INDEX.is_of(&opened);
        let extent = Extent::new(opened, if holds_no_keys { 0 } else { stamp.size });
        let print = || self.settings.logs.then(|| fingerprint(&extent, extent.length)).transpose();
        let print_before = print()?;

        let earlier = file.blocks.as_deref().filter(|_| file.state == State::Grown);
        let tail = earlier
            .map(|blocks| blocks.to_read(blocks.list.len()..blocks.list.len() + 1, false).map(|span| [span]));
        let tail = tail.transpose()?;
        let block_bytes = self.settings.block_bytes();
        let trail = Trail::new(block_bytes / 16);
        // A bare list of keys has no rows worth finding.
        if !matches!(self.scanner.fields[0].origin, Origin::Key) || self.scanner.source.column.is_some() {
            let blocks = earlier.cloned().unwrap_or_default();
            cutter.text = Some(OpenText::after(blocks, extent.clone(), trail.clone()));
        }
        let scan = Scan {
            bytes: Bytes::stored(path, extent.clone()),
            label: &printable(path),
            part: tail.as_ref().map_or(Part::Whole, |tail| Part::Spans(tail)),
            trail: cutter.text.is_some().then_some(&trail),
        };
        let mut verdict = self.scanner.keys(scan, self.spaces, &mut |piece| cutter.add(piece));
        let (mut blocks, shortened) = cutter.finish()?.unzip();

        // A log may grow meanwhile. It is then indexed up to where it ended, and the rest is its tail.
        let is_kept = match print_before {
            Some(_) => {
                let is_listed_file = earlier.is_none()
                    || file
                        .stamp
                        .is_some_and(|listed| listed.inode == stamp.inode && listed.size <= stamp.size);
                is_listed_file && print().ok() == Some(print_before)
            }
            None => Stamp::of(path) == Some(stamp),
        };
        if !is_kept {
            verdict.unread =
                vec![(None, Flaw::Changed.because("it changed while it was read; refresh the index"))];
            verdict.refusal = None;
        } else if extent.has_failed() {
            let whole = verdict.unread.iter_mut().filter(|(field, _)| field.is_none());
            whole.for_each(|(_, unread)| unread.flaw = Flaw::Inaccessible);
        } else if !is_settled {
            verdict
                .unread
                .push((None, Flaw::ClockAhead.because("its time is ahead of the clock; correct either")));
        }
        let is_whole =
            verdict.unread.iter().all(|(field, unread)| field.is_some() || unread.flaw == Flaw::NoText);
        if let Some((blocks, fingerprint)) = blocks.as_mut().zip(print_before) {
            let last = blocks.list.len().checked_sub(1).map_or(0..0, |last| blocks.span(last));
            let shortened = shortened.flatten().filter(|block| {
                block.end > last.start.max(blocks.start) && last.end - last.start >= block_bytes / SMALL_SHARE
            });
            let date_orders =
                verdict.date_orders.with(blocks.growth.map(|old| old.date_orders).unwrap_or_default());
            blocks.growth =
                is_whole.then_some(Growth { shortened, size: extent.length, fingerprint, date_orders });
        }
        Ok(Outcome {
            stamp: Some(stamp),
            blocks: blocks.map(Box::new),
            verdict,
            bytes_read: extent.bytes_read(),
            ..Outcome::default()
        })
    }
}
