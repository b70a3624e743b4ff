//! The first values of each field in a file, from which an index takes its types and lengths.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::Result;

use super::cells::{Cells, FieldReader};
use super::verdict::Account;
use super::{Origin, Scan, Scanner};
use crate::keys::cell::Cell;
use crate::keys::formats::{
    self, BadRow, Batch, ColumnFacts, Converted, Converter, FieldKeys, Kind, Presence, Request, Sink, Survey,
};
use crate::keys::space::columns::is_null;
use crate::keys::types::{self, Type};
use crate::keys::{Numbers, Strings};

/// A piece gives about so many values of each field.
const PIECE_VALUES: usize = 1 << 14;

/// What one file has shown of one field.
#[derive(Default)]
pub struct Sample {
    /// Of each of its columns, if the file has them.
    pub facts: Option<Vec<ColumnFacts>>,
    /// The names of all columns, if the file is delimited text.
    pub neighbours: Vec<String>,
    /// Values that are not null.
    pub count: u64,
    /// The whole bytes of its keys if the field has its types, and else the texts of its last column.
    pub values: Strings,
}

impl Scanner {
    /// Reads until each field of which `is_needed` holds has had a value. Skips are left for a later reading.
    pub fn sample(&self, scan: Scan, is_needed: &[bool]) -> Vec<Sample> {
        let samples = self.fields.iter().map(|_| Sample::default()).collect();
        let mut sink =
            Sampler { scanner: self, is_needed, account: Account::new(self), own_types: Vec::new(), samples };
        let _ = self.with_request(
            scan.label,
            scan.part,
            None,
            |field| is_needed[field],
            |request| {
                let survey = request.survey.map(|survey| Survey { is_sample: true, ..survey });
                formats::read(scan.bytes, &Request { survey, ..*request }, &mut sink)
            },
        );
        let Sampler { account, own_types, mut samples, .. } = sink;
        for (number, (field, sample)) in self.fields.iter().zip(&mut samples).enumerate() {
            let of_type = |&own_type: &Option<Type>| ColumnFacts { own_type, ..ColumnFacts::default() };
            let described =
                account.presences.iter().skip(self.first_column(number)).take(field.column_names().len());
            let facts = |presence: &Presence| {
                if let Presence::Column(facts) = presence { Some(*facts) } else { None }
            };
            sample.facts = match field.origin {
                Origin::Key | Origin::Columns(_) if account.presences.is_empty() => {
                    let count =
                        if let Origin::Key = field.origin { usize::MAX } else { field.column_names().len() };
                    let all: Vec<_> =
                        own_types.iter().skip(self.first_column(number)).take(count).map(of_type).collect();
                    Some(all).filter(|all| !all.is_empty())
                }
                Origin::Columns(_) => described.map(facts).collect(),
                _ => Some(vec![ColumnFacts::default()]),
            };
            if account.kind == Some(Kind::Text) {
                sample.neighbours = account.names.clone();
            }
        }
        samples
    }
}

struct Sampler<'a> {
    scanner: &'a Scanner,
    is_needed: &'a [bool],
    account: Account,
    own_types: Vec<Option<Type>>,
    samples: Vec<Sample>,
}

impl Sink for Sampler<'_> {
    fn opened(&mut self, kind: Kind) {
        self.account.kind = Some(kind);
    }

    fn describe(&mut self, names: Vec<String>, presences: Vec<Presence>) {
        self.account.names = names;
        self.account.presences = presences;
    }

    fn begin(&mut self, own_types: &[Option<Type>]) -> Result<Arc<dyn Converter>> {
        self.own_types = own_types.into();
        let scanner = self.scanner;
        let is_typed = |field: usize| self.is_needed[field] && scanner.fields[field].columns.is_some();
        let mut readers = scanner.readers(own_types, &self.account, is_typed)?;
        readers.iter_mut().flatten().for_each(|reader| reader.keys.packs_times = false);
        Ok(Arc::new(Taster { scanner: scanner.clone(), is_needed: self.is_needed.into(), readers }))
    }

    fn take(&mut self, piece: Converted) -> Result<ControlFlow<()>> {
        for (sample, more) in
            self.samples.iter_mut().zip(piece.fields).filter(|(sample, _)| sample.count == 0)
        {
            sample.count = more.count;
            sample.values = more.sample;
        }
        let is_absent = |field: usize| {
            let presence = self.account.presences.get(self.scanner.first_column(field));
            !self.scanner.fields[field].column_names().is_empty()
                && presence.is_some_and(|presence| !matches!(presence, Presence::Column(_)))
        };
        let is_done =
            |field: usize| !self.is_needed[field] || self.samples[field].count > 0 || is_absent(field);
        Ok(if (0..self.samples.len()).all(is_done) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    }

    fn take_numbers(&mut self, numbers: Numbers, _: Option<u64>) -> Result<()> {
        self.samples[0].count += numbers.len() as u64;
        Ok(())
    }
}

struct Taster {
    scanner: Scanner,
    is_needed: Vec<bool>,
    readers: Vec<Option<FieldReader>>,
}

impl Converter for Taster {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow> {
        out.fields.resize_with(self.readers.len(), FieldKeys::default);
        for (number, field) in self.scanner.fields.iter().enumerate() {
            if !self.is_needed[number] || out.fields[number].count >= PIECE_VALUES as u64 {
                continue;
            }
            if let Some(reader) = &self.readers[number] {
                let keys = reader.read(batch, false, &mut Converted::default()).keys;
                out.fields[number].count += (keys.numbers.len() + keys.whole.len()) as u64;
                out.fields[number].sample.append(keys.whole);
                continue;
            }
            let count = field.column_names().len().max(1);
            let cells = Cells::of(&field.origin, self.scanner.first_column(number), count, batch);
            let Some(last) = cells.columns().pop() else { continue };
            let keys = &mut out.fields[number];
            for cell in (0..last.len()).map(|at| last.cell(at)).filter(|&cell| !is_null(types::U64, cell)) {
                keys.count += 1;
                if let Cell::Text(text) | Cell::Numeral(text) = cell {
                    keys.sample.push(text);
                }
            }
        }
        Ok(())
    }
}
