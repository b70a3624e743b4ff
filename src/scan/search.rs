//! Finding the rows of a file that meet some conditions, exactly: nothing is rounded or cut.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::cells::{FieldReader, Found};
use super::verdict::{Account, Verdict};
use super::wanted::Wanted;
use super::{Origin, Scan, Scanner};
use crate::keys::Numbers;
use crate::keys::cell::Column;
use crate::keys::formats::{self, BadRow, Batch, Converted, Converter, FieldKeys, Kind, Presence, Sink};
use crate::keys::types::Type;
use crate::source::Extent;

/// Rows of a Parquet file that wait for their other columns.
const WAITING_ROWS: usize = 1 << 20;

#[derive(Clone, Copy)]
pub enum RowText<'a> {
    /// As it stands in the file, without its line end. For a binary file, its key.
    Text(&'a [u8]),
    /// A Parquet row, with all its columns.
    Json(&'a [u8]),
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub text: RowText<'a>,
    /// Of a log's entry, in nanoseconds.
    pub time: Option<i64>,
}

/// For each field, the keys of which a row must have one, if there is a condition on it.
pub type Conditions = Arc<[Option<Wanted>]>;
type Visitor<'a> = &'a mut dyn FnMut(Row) -> Result<()>;

impl Scanner {
    /// Shows `visit` the rows that meet all conditions, in the file's order. Only an error of `visit` is one here.
    pub fn search(&self, scan: Scan, conditions: &Conditions, visit: Visitor) -> Result<Verdict> {
        let label = scan.label;
        let is_needed = |field: usize| conditions[field].is_some();
        let mut sink = Search {
            scanner: self,
            conditions,
            account: Account::new(self),
            parquet: None,
            parquet_rows: Vec::new(),
            visit,
            failure: None,
        };
        let outcome = self.read(scan, is_needed, &mut sink);
        let shown = sink.show_parquet_rows();
        let outcome = outcome.and_then(|kind| shown.map(|()| kind));
        sink.failure.map_or(Ok(sink.account.verdict(self, label, is_needed, outcome)), Err)
    }
}

struct Matcher {
    readers: Vec<Option<FieldReader>>,
    conditions: Conditions,
    /// The place of the entries' times in a batch, if they have such.
    time_column: Option<usize>,
    /// The number of the field that has those times.
    time_field: Option<usize>,
}

impl Converter for Matcher {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow> {
        out.fields.resize_with(self.readers.len(), FieldKeys::default);
        // For each row, how many of the conditions so far it has met.
        let mut met = vec![0u32; batch.rows()];
        let mut asked = 0;
        // The wanted keys of a file that has no text to show.
        let mut shown = Vec::new();
        for (number, (reader, wanted)) in self.readers.iter().zip(&*self.conditions).enumerate() {
            let (Some(reader), Some(wanted)) = (reader, wanted) else { continue };
            let Found { keys, rows: [number_rows, whole_rows], others } = reader.read(batch, true, out);
            let own = &mut out.fields[number];
            own.count += (keys.numbers.len() + keys.whole.len()) as u64;
            own.nulls += keys.skipped;
            own.others.add(others);
            let shows_keys = asked == 0 && batch.texts.is_empty() && out.row_group.is_none();
            let mut note = |row: u32, whole: &dyn Fn() -> Vec<u8>| {
                met[row as usize] += u32::from(met[row as usize] == asked);
                shown.extend(
                    shows_keys.then(|| (row as usize, reader.keys.conversion.columns.show(&whole()))),
                );
            };
            for (&key, &row) in
                keys.numbers.iter().zip(&number_rows).filter(|(key, _)| wanted.has_number(**key))
            {
                note(row, &|| wanted.whole_bytes_of(key));
            }
            for (key, &row) in keys.whole.iter().zip(&whole_rows).filter(|(key, _)| wanted.has_whole(key)) {
                note(row, &|| key.into());
            }
            asked += 1;
        }
        shown.sort();
        let wanted_times = self.time_field.and_then(|field| self.conditions[field].as_ref());
        for row in (0..batch.rows()).filter(|&row| met[row] == asked) {
            out.matches.push(batch.place(row));
            match (batch.texts.get(row), shown.binary_search_by_key(&row, |(row, _)| *row)) {
                (Some(text), _) => out.matched_texts.push(text.strip_suffix(b"\n").unwrap_or(text)),
                (None, Ok(at)) => out.matched_texts.push(shown[at].1.as_bytes()),
                (None, Err(_)) => {}
            }
            out.matched_times
                .extend(self.time_column.map(|column| time_of(batch, column, row, wanted_times)));
        }
        Ok(())
    }
}

/// The first reading of an entry's time that is `wanted`.
fn time_of(batch: &Batch, column: usize, row: usize, wanted: Option<&Wanted>) -> Option<i64> {
    let (Column::Times(times, _), Some(owners)) = (batch.columns[column], batch.owners[column]) else {
        return None;
    };
    // Most entries have just one.
    let is_first =
        |at: usize| owners.get(at) == Some(&(row as u32)) && (at == 0 || owners[at - 1] < row as u32);
    let at = if is_first(row) { row } else { owners.partition_point(|&owner| (owner as usize) < row) };
    let readings = &times[at..][..owners[at..].iter().take_while(|&&owner| owner as usize == row).count()];
    let is_wanted =
        |time: &&i64| readings.len() > 1 && wanted.is_some_and(|own| own.has_number(**time as u64));
    readings.iter().find(is_wanted).or(readings.first()).copied()
}

struct Search<'a> {
    scanner: &'a Scanner,
    conditions: &'a Conditions,
    account: Account,
    parquet: Option<Extent>,
    /// Counted from 1 through the whole file.
    parquet_rows: Vec<u64>,
    visit: Visitor<'a>,
    /// An error of the visitor's, which is no fault of the file.
    failure: Option<anyhow::Error>,
}

impl Search<'_> {
    fn show(&mut self, text: RowText, time: Option<i64>) -> Result<()> {
        self.failure = (self.visit)(Row { text, time }).err();
        ensure!(self.failure.is_none());
        Ok(())
    }

    fn show_parquet_rows(&mut self) -> Result<()> {
        let rows = std::mem::take(&mut self.parquet_rows);
        let Some(file) = self.parquet.clone().filter(|_| !rows.is_empty()) else { return Ok(()) };
        formats::parquet_rows(file, &rows, &mut |json| self.show(RowText::Json(json), None))
    }
}

impl Sink for Search<'_> {
    fn opened(&mut self, kind: Kind) {
        self.account.kind = Some(kind);
    }

    fn stored(&mut self, file: &Extent) {
        self.parquet = Some(file.clone());
    }

    fn describe(&mut self, names: Vec<String>, presences: Vec<Presence>) {
        self.account.names = names;
        self.account.presences = presences;
    }

    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>> {
        let scanner = self.scanner;
        let mut readers =
            scanner.readers(own_types, &self.account, |field| self.conditions[field].is_some())?;
        readers.iter_mut().flatten().for_each(|reader| reader.keys.conversion.skip_nulls = true);
        let picks = scanner.fields.iter().map(|field| field.column_names().len()).sum();
        let time_column = scanner.clock.is_some().then_some(picks);
        let time_field = scanner.fields.iter().position(|field| matches!(field.origin, Origin::Time));
        Ok(Arc::new(Matcher { readers, conditions: self.conditions.clone(), time_column, time_field }))
    }

    fn take(&mut self, mut piece: Converted) -> Result<ControlFlow<()>> {
        self.account.add(&mut piece);
        if piece.row_group.is_some() {
            self.parquet_rows.extend(piece.matches);
            if self.parquet_rows.len() >= WAITING_ROWS {
                self.show_parquet_rows()?;
            }
        }
        let mut times = piece.matched_times.into_iter();
        for text in piece.matched_texts.iter() {
            self.show(RowText::Text(text), times.next().flatten())?;
        }
        Ok(ControlFlow::Continue(()))
    }

    fn take_numbers(&mut self, numbers: Numbers, _: Option<u64>) -> Result<()> {
        let conditions = self.conditions;
        let (Some(wanted), Some(columns)) = (&conditions[0], &self.scanner.fields[0].columns) else {
            return Ok(());
        };
        for key in numbers.widened().iter().filter(|&&key| wanted.has_number(key)) {
            self.show(RowText::Text(columns.show(&key.to_be_bytes()).as_bytes()), None)?;
        }
        Ok(())
    }
}
