//! Reading keys and ranges from files.
//!
//! A format gives batches of cells. [`key_rows`] and [`range_rows`] convert them on all threads, and
//! [`collector`] and [`ranges`] gather the results in the file's order. [`Reading`] is the way in for
//! keys: whole, in chunks, or as a sample.

pub mod collector;
pub mod key_rows;
mod plain_ranges;
mod range_rows;
pub mod ranges;
#[cfg(test)]
mod tests;
pub mod times;
pub mod type_advice;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::collector::{Chunk, Collector, Consumer, Notes, Raw};
use self::key_rows::Conversion;
use super::formats::sosd::{self, CHUNK_KEYS};
use super::formats::{self, Kind, Pace, Request, Source};
use super::set::Slice;
use super::space::KeySpace;
use super::space::columns::Columns;
use super::space::spec::Spec;
use super::synthetic::Reservoir;
use super::types::End;
use crate::source::{Bytes, label};

#[derive(Clone)]
pub struct Reading {
    pub source: Source,
    pub skip_nulls: bool,
    /// Keep only this many keys, drawn at random.
    pub sample: Option<u64>,
    pub seed: u64,
}

impl Reading {
    fn conversion(&self, columns: &Columns) -> Result<Conversion> {
        ensure!(
            self.source.times.formats.is_empty() || columns.types().contains(&super::types::TIMESTAMP),
            "--time-format is for times, and the key type is {columns}; leave it out, or use --key-type timestamp"
        );
        Conversion::new(
            columns.clone(),
            self.source.times.clone(),
            self.skip_nulls,
            self.source.pattern.is_some(),
        )
    }

    /// Reads all files. Each row gives its key, or one `end` of the range that it stands for.
    fn each(
        &self,
        paths: &[impl AsRef<Path>],
        (spec, end): (&Spec, End),
        pace: Pace,
        consumer: Consumer,
    ) -> Result<(Option<Columns>, Notes)> {
        let limit = if matches!(pace, Pace::Chunks | Pace::Batches) { CHUNK_KEYS } else { usize::MAX };
        let mut collector = Collector::new(self, spec, end, limit, consumer);
        collector.packs_times = pace == Pace::Unordered;
        for path in paths.iter().map(AsRef::as_ref) {
            let label = label(path);
            let columns = collector.columns.clone().or(spec.columns.clone());
            let request = Request { pace, ..Request::new(&self.source, &label, columns.as_ref()) };
            Bytes::open(path)
                .and_then(|bytes| formats::read(bytes, &request, &mut collector))
                .and_then(|kind| collector.end_file(&request, matches!(kind, Kind::Text | Kind::Lines)))
                .with_context(|| format!("key file {label}"))?;
        }
        Ok((collector.columns.or(spec.columns.clone()), Notes { skipped: collector.skipped, cut: 0 }))
    }

    /// The columns of files that have said nothing of theirs.
    fn usual_columns(&self) -> Columns {
        Columns::of_one(self.source.usual_type())
    }

    /// All keys at once.
    fn all(
        &self,
        paths: &[impl AsRef<Path>],
        (spec, end): (&Spec, End),
        pace: Pace,
    ) -> Result<(Option<Columns>, Raw, Notes)> {
        let mut all = Raw::default();
        let (columns, notes) = self.each(paths, (spec, end), pace, &mut |_, raw| {
            all.append(raw);
            Ok(())
        })?;
        Ok((columns, all, notes))
    }

    /// As [`Reading::raw`], for keys that will only be turned into a [`Chunk`], in any order.
    pub fn unordered(&self, paths: &[impl AsRef<Path>], spec: &Spec) -> Result<(KeySpace, Raw, Notes)> {
        if self.sample.is_some() {
            return self.raw(paths, spec);
        }
        let (columns, all, notes) = self.all(paths, (spec, End::Key), Pace::Unordered)?;
        let columns = columns.unwrap_or(self.usual_columns());
        let mut space = spec.with_keys(&columns, &all.whole)?;
        if let (None, Slice::Wide(times)) = (spec.without_keys(&columns)?, all.numbers.slice()) {
            let of_whole = space.resolution.filter(|_| all.whole.len() > 0);
            space.resolution =
                times::coarsest_resolution(times).into_iter().chain(of_whole).min().or(space.resolution);
        }
        Ok((space, all, notes))
    }

    /// All keys or a sample of them, in file order, and their space.
    pub fn raw(&self, paths: &[impl AsRef<Path>], spec: &Spec) -> Result<(KeySpace, Raw, Notes)> {
        let (columns, mut all, notes) = match self.sample {
            None => self.all(paths, (spec, End::Key), Pace::Whole)?,
            Some(size) => {
                let mut numbers = Reservoir::new(size, self.seed);
                let mut whole = Reservoir::<Box<[u8]>>::new(size, self.seed);
                let (columns, notes) = self.each(paths, (spec, End::Key), Pace::Chunks, &mut |_, raw| {
                    raw.numbers.widened().iter().for_each(|&number| numbers.offer(number));
                    raw.whole.drain(|key| whole.offer(key.into()));
                    Ok(())
                })?;
                (
                    columns,
                    Raw {
                        numbers: numbers.items.into(),
                        whole: whole.items.into_iter().collect(),
                        total: None,
                    },
                    notes,
                )
            }
        };
        all.total = Some(all.len() as u64);
        Ok((spec.with_keys(&columns.unwrap_or(self.usual_columns()), &all.whole)?, all, notes))
    }

    /// All keys at once. `with_bytes` asks for what an outline of wide keys needs.
    pub fn load(
        &self,
        paths: &[impl AsRef<Path>],
        spec: &Spec,
        with_bytes: bool,
    ) -> Result<(KeySpace, Chunk, Notes)> {
        let (space, raw, mut notes) = self.raw(paths, spec)?;
        let chunk = raw.into_chunk(&space, with_bytes, &mut notes);
        Ok((space, chunk, notes))
    }

    /// Passes the keys to `sink` as they are read. Their space must not depend on them.
    pub fn stream(
        &self,
        paths: &[impl AsRef<Path>],
        spec: &Spec,
        (pace, with_bytes): (Pace, bool),
        sink: &mut dyn FnMut(&KeySpace, Chunk) -> Result<()>,
    ) -> Result<(KeySpace, Notes)> {
        if self.sample.is_some() {
            let (space, chunk, notes) = self.load(paths, spec, with_bytes)?;
            return sink(&space, chunk).map(|()| (space, notes));
        }
        let space_of = |columns: &Columns| {
            let flag = if columns.last().width().is_some() {
                "the resolution of timestamps; pass --resolution"
            } else {
                "the length of string keys; pass --key-bytes"
            };
            spec.without_keys(columns)?.with_context(|| format!("--streaming cannot look ahead for {flag}"))
        };
        spec.columns.as_ref().map(space_of).transpose()?;
        let mut cut = Notes::default();
        let (columns, notes) = self.each(paths, (spec, End::Key), pace, &mut |columns, raw| {
            let space = space_of(columns)?;
            let total = raw.total.filter(|_| paths.len() == 1);
            sink(&space, Raw { total, ..raw }.into_chunk(&space, with_bytes, &mut cut))
        })?;
        Ok((space_of(&columns.unwrap_or(self.usual_columns()))?, Notes { cut: cut.cut, ..notes }))
    }

    /// The number of keys, if the files can be read a second time. Most have to be read for it.
    pub fn count(&self, paths: &[impl AsRef<Path>], spec: &Spec) -> Result<Option<u64>> {
        if self.sample.is_some() || !paths.iter().all(|path| path.as_ref() != "-" && path.as_ref().is_file())
        {
            return Ok(None);
        }
        let quiet = Self { source: Source { notify: |_| (), ..self.source.clone() }, ..self.clone() };
        let mut count = 0;
        for path in paths.iter().map(AsRef::as_ref) {
            let label = label(path);
            let from_header = || {
                let request = Request::new(&quiet.source, &label, spec.columns.as_ref());
                let (input, kind) = formats::open(Bytes::open(path)?, &request)?;
                if kind == Kind::Binary { sosd::count(&input, self.source.format) } else { Ok(None) }
            };
            match from_header().with_context(|| format!("key file {label}"))? {
                Some(keys) => count += keys,
                None => {
                    _ = quiet.each(&[path], (spec, End::Key), Pace::Chunks, &mut |_, raw| {
                        count += raw.len() as u64;
                        Ok(())
                    })?
                }
            }
        }
        Ok(Some(count))
    }
}
