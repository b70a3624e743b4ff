//! Finding the rows of a file that meet some conditions.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::matcher::{Kept, Matcher};
use super::verdict::{Account, Verdict};
use super::{Conditions, Origin, Scan, Scanner};
use crate::keys::Numbers;
use crate::keys::formats::{self, Converted, Converter, Fit, Kind, Match, Presence, Request, Sink, Survey};
use crate::keys::types::Type;
use crate::logs::{Doubt, Sieve};
use crate::source::{Extent, Flaw};

/// Rows of a Parquet file that wait for their other columns.
const WAITING_ROWS: usize = 1 << 18;

#[derive(Clone, Copy)]
pub enum RowText<'a> {
    /// As it stands in the file, without its line end. For a binary file, its key.
    Text(&'a [u8]),
    /// A Parquet row, with all its columns.
    Json(&'a [u8]),
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    /// It is empty if it is not [kept](Kept).
    pub text: RowText<'a>,
    pub found: Match,
}

/// What is asked of one file, or of a part of it.
#[derive(Clone, Copy)]
pub struct Inquiry<'a> {
    pub conditions: &'a Arc<Conditions>,
    pub kept: Kept,
    /// The fields that the file is unread for, and why. A row that may have a key of one is unsure.
    pub doubted: &'a [(usize, Doubt)],
    /// Rows that it leaves out cannot meet the conditions.
    pub sieve: Option<&'a Sieve>,
    /// Otherwise, with a sieve, rows get no true line numbers.
    pub counts_lines: bool,
}

type Visitor<'a> = &'a mut dyn FnMut(Row) -> Result<()>;

impl Scanner {
    /// Shows `visit` the rows that are kept, in the file's order. Only an error of `visit` is one here.
    pub fn search(&self, scan: Scan, inquiry: Inquiry, visit: Visitor) -> Result<Verdict> {
        let Scan { bytes, label, part, .. } = scan;
        let is_needed = |field: usize| inquiry.conditions.is_about(field);
        let mut sink = Search {
            scanner: self,
            inquiry,
            account: Account::new(self),
            parquet: None,
            parquet_rows: Vec::new(),
            visit,
            failure: None,
        };
        let outcome = self.with_request(label, part, None, is_needed, |request| {
            let Inquiry { sieve, counts_lines, .. } = inquiry;
            let survey = request.survey.map(|survey| Survey { sieve, counts_lines, ..survey });
            formats::read(bytes, &Request { survey, ..*request }, &mut sink)
        });
        let shown = sink.show_parquet_rows();
        let outcome = outcome.and_then(|kind| shown.map(|()| kind));
        sink.failure.map_or(Ok(sink.account.verdict(self, label, is_needed, outcome)), Err)
    }
}

struct Search<'a> {
    scanner: &'a Scanner,
    inquiry: Inquiry<'a>,
    account: Account,
    parquet: Option<Extent>,
    /// Their places count from 1 through the whole file.
    parquet_rows: Vec<Match>,
    visit: Visitor<'a>,
    /// An error of the visitor's, which is no fault of the file.
    failure: Option<anyhow::Error>,
}

impl Search<'_> {
    fn show(&mut self, text: RowText, found: Match) -> Result<()> {
        self.failure = (self.visit)(Row { text, found }).err();
        ensure!(self.failure.is_none());
        Ok(())
    }

    fn show_parquet_rows(&mut self) -> Result<()> {
        let rows = std::mem::take(&mut self.parquet_rows);
        let Some(file) = self.parquet.clone().filter(|_| !rows.is_empty()) else { return Ok(()) };
        let places: Vec<u64> = rows.iter().map(|found| found.place).collect();
        let mut rows = rows.into_iter();
        formats::parquet_rows(file, &places, &mut |json| {
            rows.next().map_or(Ok(()), |found| self.show(RowText::Json(json), found))
        })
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
        let Self { scanner, inquiry: Inquiry { conditions, kept, doubted, .. }, .. } = *self;
        ensure!(
            conditions.text.is_empty() && kept != Kept::All
                || matches!(self.account.kind, Some(Kind::Text | Kind::Jsonl | Kind::Lines)),
            Flaw::OtherFormat.because(
                "it is not text, and --text, --grep and context are for text; leave it out with --exclude"
            )
        );
        let mut readers = scanner.readers(own_types, &self.account, |field| conditions.is_about(field))?;
        readers.iter_mut().flatten().for_each(|reader| reader.keys.conversion.skip_nulls = true);
        let picks = scanner.fields.iter().map(|field| field.column_names().len()).sum();
        Ok(Arc::new(Matcher {
            readers,
            conditions: conditions.clone(),
            doubted: doubted.into(),
            kept,
            time_column: scanner.clock.is_some().then_some(picks),
            time_field: scanner.field_where(|origin| matches!(origin, Origin::Time)),
        }))
    }

    fn take(&mut self, mut piece: Converted) -> Result<ControlFlow<()>> {
        self.account.add(&mut piece);
        let mut texts = piece.matched_texts.iter();
        for &found in &piece.matches {
            match texts.next() {
                None if self.inquiry.kept.has_text(found.fit) => self.parquet_rows.push(found),
                text => self.show(RowText::Text(text.unwrap_or_default()), found)?,
            }
        }
        if self.parquet_rows.len() >= WAITING_ROWS {
            self.show_parquet_rows()?;
        }
        Ok(ControlFlow::Continue(()))
    }

    fn take_numbers(&mut self, numbers: Numbers, _: Option<u64>) -> Result<()> {
        let conditions = self.inquiry.conditions;
        let Some(columns) = &self.scanner.fields[0].columns else { return Ok(()) };
        let is_wanted = |key: &&u64| conditions.clauses.iter().all(|(_, wanted)| wanted.has_number(**key));
        for key in numbers.widened().iter().filter(is_wanted) {
            let found = Match { place: 0, fit: Fit::Yes, offset: None, time: None };
            self.show(RowText::Text(columns.show(&key.to_be_bytes()).as_bytes()), found)?;
        }
        Ok(())
    }
}
