//! Reading key files: whole, in chunks, or as a sample.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::cell::Cell;
use super::collector::{Chunk, Collector, Notes, Raw};
use super::columns::Columns;
use super::formats::binary::{self, CHUNK_KEYS};
use super::formats::{self, Format, Input, Kind, Request, RowSink, Source, label};
use super::space::KeySpace;
use super::spec::Spec;
use super::synthetic::Reservoir;
use super::types::{self, End};

#[derive(Clone)]
pub struct Reading {
    pub source: Source,
    pub skip_nulls: bool,
    /// Keep only this many keys, drawn at random.
    pub sample: Option<u64>,
    pub seed: u64,
}

/// How many keys are passed on at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Few enough to take little memory.
    Chunks,
    /// As [`Pace::Chunks`], or a whole file where that takes no copy.
    Batches,
    Whole,
}

/// Asks `use_it` for the keys of a `spec`, or for ranges of them.
pub(super) fn with_request<R>(
    source: &Source,
    spec: &Spec,
    is_ranges: bool,
    use_it: impl FnOnce(&Request) -> R,
) -> R {
    let types = spec.columns.as_ref().map_or(&[][..], Columns::types);
    let type_of = |pick: usize| types.get(pick).or(types.last()).copied().unwrap_or(types::U64);
    use_it(&Request {
        source,
        verbatim: types.iter().map(|key_type| key_type.is_verbatim()).collect(),
        is_ranges,
        parses: &|pick, text| type_of(pick).parse(Cell::Text(text), End::Low).is_ok(),
        refusal: &|text| {
            Columns::value(type_of(usize::MAX), Cell::of_text(text), End::Key)
                .err()
                .map_or("check --column".into(), |error| error.to_string())
        },
    })
}

impl Reading {
    /// Reads all files, each of whose rows gives `ends`.
    pub(super) fn each(
        &self,
        paths: &[impl AsRef<Path>],
        (spec, ends): (&Spec, &'static [End]),
        pace: Pace,
        sink: &mut dyn FnMut(&Columns, Raw) -> Result<()>,
    ) -> Result<(Columns, Notes)> {
        let limit = if pace == Pace::Whole { usize::MAX } else { CHUNK_KEYS };
        let mut collector = Collector::new(spec, ends, self.skip_nulls, limit, self.source.notify, sink);
        for path in paths.iter().map(AsRef::as_ref) {
            let spec = Spec { columns: collector.columns.clone().or(spec.columns.clone()), ..spec.clone() };
            let read = |request: &Request| {
                let input = formats::open(path, false)?;
                let kind = formats::detect(&input, request)?;
                match kind {
                    Kind::Binary => self.read_binary(input, &spec, pace, &mut collector),
                    _ => formats::read(input, kind, request, &mut collector),
                }?;
                collector.end_file(kind == Kind::Text)
            };
            with_request(&self.source, &spec, false, read)
                .with_context(|| format!("key file {}", label(path)))?;
        }
        let columns = collector.columns.or(spec.columns.clone()).unwrap_or(KeySpace::default().columns);
        Ok((columns, Notes { skipped: collector.skipped, cut: 0 }))
    }

    fn read_binary(&self, input: Input, spec: &Spec, pace: Pace, collector: &mut Collector) -> Result<()> {
        let format = self.source.format;
        let (implied, columns) = (format.and_then(Format::key_type), spec.columns.as_ref());
        let name = columns.map(Columns::to_string).or(implied.map(String::from)).unwrap_or("u64".into());
        ensure!(
            columns.is_none_or(|columns| columns.last().width().is_some()),
            "it is binary, and string keys come from text; check --key-type and --key-format"
        );
        ensure!(
            implied.is_none_or(|implied| implied == name),
            "its --key-format holds another type than {name}; check --key-type"
        );
        ensure!(
            name != "f64" || !input.name.ends_with("_uint64") && format != Some(Format::U64),
            "it holds integers, and the key type is f64; check --key-type, or pass --key-format f64"
        );
        collector.begin(&[implied])?;
        let is_whole = pace == Pace::Whole
            || pace == Pace::Batches && name == "u64" && binary::is_in_place(&input, format);
        let (read, mut before) = (if is_whole { binary::load } else { binary::stream }, 0);
        read(input, format, &mut |words| {
            before += words.words.len() as u64;
            let earlier = before - words.words.len() as u64;
            collector.words(words, earlier)
        })
    }

    /// All keys or a sample of them, in file order, and their space.
    pub(super) fn raw(&self, paths: &[impl AsRef<Path>], spec: &Spec) -> Result<(KeySpace, Raw, Notes)> {
        let mut all = Raw::default();
        let (columns, notes) = match self.sample {
            None => self.each(paths, (spec, &[End::Key]), Pace::Whole, &mut |_, raw| {
                all.append(raw);
                Ok(())
            })?,
            Some(size) => {
                let (mut numbers, mut whole) =
                    (Reservoir::new(size, self.seed), Reservoir::<Box<[u8]>>::new(size, self.seed));
                let read = self.each(paths, (spec, &[End::Key]), Pace::Chunks, &mut |_, raw| {
                    raw.numbers.widened().iter().for_each(|&number| numbers.offer(number));
                    raw.whole.drain(|key| whole.offer(key.into()));
                    Ok(())
                })?;
                (all.numbers, all.whole) = (numbers.items.into(), whole.items.into_iter().collect());
                read
            }
        };
        all.total = Some(all.len() as u64);
        Ok((spec.with_keys(&columns, &all.whole)?, all, notes))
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
        let (columns, notes) = self.each(paths, (spec, &[End::Key]), pace, &mut |columns, raw| {
            let (space, total) = (space_of(columns)?, raw.total.filter(|_| paths.len() == 1));
            sink(&space, Raw { total, ..raw }.into_chunk(&space, with_bytes, &mut cut))
        })?;
        Ok((space_of(&columns)?, Notes { cut: cut.cut, ..notes }))
    }

    /// The number of keys, if the files can be read a second time. Most have to be read for it.
    pub fn count(&self, paths: &[impl AsRef<Path>], spec: &Spec) -> Result<Option<u64>> {
        if self.sample.is_some() || !paths.iter().all(|path| path.as_ref() != "-" && path.as_ref().is_file())
        {
            return Ok(None);
        }
        let (quiet, mut count) =
            (Self { source: Source { notify: |_| (), ..self.source.clone() }, ..self.clone() }, 0);
        for path in paths.iter().map(AsRef::as_ref) {
            let from_header = |request: &Request| {
                let input = formats::open(path, false)?;
                let is_binary = formats::detect(&input, request)? == Kind::Binary;
                if is_binary { binary::count(&input, self.source.format) } else { Ok(None) }
            };
            match with_request(&quiet.source, spec, false, from_header)
                .with_context(|| format!("key file {}", label(path)))?
            {
                Some(keys) => count += keys,
                None => {
                    _ = quiet.each(&[path], (spec, &[End::Key]), Pace::Chunks, &mut |_, raw| {
                        count += raw.len() as u64;
                        Ok(())
                    })?
                }
            }
        }
        Ok(Some(count))
    }
}
