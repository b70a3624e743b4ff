//! Finding the rows of a file whose keys lie in some ranges, exactly: nothing is rounded or cut.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::key_rows::KeyRows;
use super::{Pace, Reading};
use crate::keys::formats::{self, Batch, Converted, Converter, Kind, Refusal, Request, Sink, label};
use crate::keys::range_batch::RangeBatch;
use crate::keys::set::Keys;
use crate::keys::space::columns::Columns;
use crate::keys::space::spec::Spec;
use crate::keys::types::{End, Type};

/// The union of some ranges.
#[derive(Default)]
pub struct Wanted {
    numbers: Vec<[u64; 2]>,
    /// Low ends, and the least whole bytes after each range, if there are any.
    ends: Vec<(Vec<u8>, Option<Vec<u8>>)>,
}

/// The least bytes that are above a high end, which has its padding byte.
fn after(high: &[u8]) -> Option<Vec<u8>> {
    let (&padding, key) = high.split_last()?;
    if padding == 0 {
        return Some(high.to_vec());
    }
    let last = key.iter().rposition(|&byte| byte < u8::MAX)?;
    Some([&key[..last], &[key[last] + 1]].concat())
}

impl Wanted {
    pub fn add(&mut self, batch: &RangeBatch) {
        self.numbers.extend(&batch.numbers);
        self.ends.extend(batch.ends.pairs().into_iter().map(|[low, high]| (low.to_vec(), after(high))));
        batch.second_readings.iter().for_each(|second| self.add(&second.0));
    }

    /// Sorts the ranges and joins those that overlap.
    pub fn finish(mut self) -> Arc<Self> {
        self.numbers.sort_unstable();
        self.numbers.dedup_by(|later, kept| {
            let overlaps = later[0] <= kept[1];
            kept[1] = if overlaps { kept[1].max(later[1]) } else { kept[1] };
            overlaps
        });
        self.ends.sort_unstable();
        self.ends.dedup_by(|later, kept| {
            let overlaps = kept.1.as_ref().is_none_or(|end| later.0 <= *end);
            if overlaps {
                kept.1 = kept.1.take().zip(later.1.take()).map(|(ours, theirs)| ours.max(theirs));
            }
            overlaps
        });
        Arc::new(self)
    }

    #[inline]
    fn has_number(&self, key: u64) -> bool {
        self.numbers
            .get(self.numbers.partition_point(|range| range[1] < key))
            .is_some_and(|range| range[0] <= key)
    }

    fn has_whole(&self, key: &[u8]) -> bool {
        let begun = &self.ends[..self.ends.partition_point(|(low, _)| **low <= *key)];
        begun.last().is_some_and(|(_, end)| end.as_ref().is_none_or(|end| *key < **end))
    }
}

/// A row that has been found.
#[derive(Clone, Copy)]
pub enum Row<'a> {
    /// As it stands in the file, without its line end. For a binary file, its key.
    Text(&'a [u8]),
    /// A Parquet row, with all its columns.
    Json(&'a [u8]),
}

pub type Found<'a> = &'a mut dyn FnMut(Row) -> Result<()>;

impl Reading {
    /// Shows `found` the rows that have a wanted key, in the file's order. Of a Parquet file it reads
    /// only `row_groups`, if they are given.
    pub fn search(
        &self,
        path: &Path,
        columns: &Columns,
        wanted: &Arc<Wanted>,
        row_groups: Option<&[usize]>,
        found: Found,
    ) -> Result<()> {
        let (label, quiet) = (label(path), Self { skip_nulls: true, ..self.clone() });
        let request =
            Request { needs_column: true, row_groups, ..Request::new(&self.source, &label, Some(columns)) };
        let matcher = Matcher {
            keys: KeyRows { conversion: quiet.conversion(columns)?, end: End::Key, packs_times: false },
            wanted: wanted.clone(),
        };
        let mut sink = Search { matcher: Arc::new(matcher), parquet_rows: Vec::new(), found, failure: None };
        let mut search = || {
            let input = formats::open(path, false)?;
            match formats::detect(&input, &request)? {
                _ if input.head.is_empty() => Ok(()),
                Kind::Binary => self.read_binary(input, &request, Pace::Chunks, &mut sink),
                kind => formats::read(input, kind, &request, &mut sink),
            }?;
            let rows = std::mem::take(&mut sink.parquet_rows);
            if !rows.is_empty() {
                formats::parquet_rows(formats::open(path, false)?, &label, &rows, &mut |json| {
                    sink.show(Row::Json(json))
                })?;
            }
            anyhow::Ok(())
        };
        let outcome = search().with_context(|| format!("key file {label}"));
        sink.failure.map_or(outcome, Err)
    }
}

struct Matcher {
    keys: KeyRows,
    wanted: Arc<Wanted>,
}

impl Matcher {
    /// Notes the rows from `first` on whose keys, one for each, are wanted.
    fn note_matches(&self, batch: &Batch, first: usize, keys: &Converted, out: &mut Converted) {
        let columns = &self.keys.conversion.columns;
        let mut note = |row: usize, key: &[u8]| {
            // A line can have several matches of a pattern.
            if out.matches.last() != Some(&batch.place(row)) {
                out.matches.push(batch.place(row));
                match batch.texts {
                    [] if out.row_group.is_some() => {}
                    [] => out.matched_texts.push(columns.show(key).as_bytes()),
                    texts => out.matched_texts.push(texts[row].strip_suffix(b"\n").unwrap_or(texts[row])),
                }
            }
        };
        (first..)
            .zip(&keys.numbers)
            .filter(|(_, key)| self.wanted.has_number(**key))
            .for_each(|(row, key)| note(row, &key.to_be_bytes()));
        (first..)
            .zip(keys.whole.iter())
            .filter(|(_, key)| self.wanted.has_whole(key))
            .for_each(|(row, key)| note(row, key));
    }
}

impl Converter for Matcher {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), Refusal> {
        let mut keys = Converted::default();
        self.keys.convert(batch, &mut keys)?;
        if keys.skipped == 0 {
            self.note_matches(batch, 0, &keys, out);
        } else if keys.numbers.iter().any(|&key| self.wanted.has_number(key))
            || keys.whole.iter().any(|key| self.wanted.has_whole(key))
        {
            // Some rows have no key, so the keys' places do not tell their rows.
            for row in 0..batch.rows() {
                let mut key = Converted::default();
                self.keys.convert_row(batch, row, &mut Vec::new(), &mut key)?;
                self.note_matches(batch, row, &key, out);
            }
        }
        Ok(())
    }
}

struct Search<'a> {
    matcher: Arc<Matcher>,
    /// Counted from 1 through the whole file.
    parquet_rows: Vec<u64>,
    found: Found<'a>,
    /// An error of the consumer's, which is no fault of the file.
    failure: Option<anyhow::Error>,
}

impl Search<'_> {
    fn show(&mut self, row: Row) -> Result<()> {
        self.failure = (self.found)(row).err();
        anyhow::ensure!(self.failure.is_none());
        Ok(())
    }
}

impl Sink for Search<'_> {
    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>> {
        Spec { columns: Some(self.matcher.keys.conversion.columns.clone()), ..Spec::default() }
            .columns_for(own_types, None)?;
        Ok(self.matcher.clone())
    }

    fn take(&mut self, piece: Converted) -> Result<()> {
        if piece.row_group.is_some() {
            self.parquet_rows.extend(piece.matches);
        }
        piece.matched_texts.iter().try_for_each(|text| self.show(Row::Text(text)))
    }

    fn take_numbers(&mut self, numbers: Keys, _: Option<u64>) -> Result<()> {
        let matcher = self.matcher.clone();
        let shown = |key: &u64| matcher.keys.conversion.columns.show(&key.to_be_bytes());
        numbers
            .widened()
            .iter()
            .filter(|&&key| matcher.wanted.has_number(key))
            .try_for_each(|key| self.show(Row::Text(shown(key).as_bytes())))
    }
}
