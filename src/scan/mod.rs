//! Reading the fields of an index: all of them in one pass over a file, or over a part of it.
//!
//! A [`Scanner`] asks [`formats::read`] for the columns of its [`Field`]s, and [`cells`] turns each batch
//! into each field's keys. Three sinks use those: [`sample`] for the types, [`keys`] for the zones, and
//! [`search`] for the rows that a [`matcher`] finds to meet some [`conditions`]. As the last two share all
//! this and their [`Verdict`], they cannot disagree.

mod cells;
mod conditions;
mod keys;
mod matcher;
mod sample;
mod search;
mod verdict;
mod wanted;

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub use self::conditions::{Conditions, TextConditions};
pub use self::keys::Keyed;
pub use self::matcher::Kept;
pub use self::sample::Sample;
pub use self::search::{Inquiry, Row, RowText};
pub use self::verdict::Verdict;
pub use self::wanted::Wanted;
use crate::keys::Columns;
use crate::keys::formats::{self, Description, Part, Pattern, Pick, Records, Request, Source, Survey};
use crate::keys::types::{Epoch, Type};
use crate::logs::Clock;
use crate::source::{Bytes, Trail};

/// Where a field's values are.
#[derive(Clone)]
pub enum Origin {
    /// Wherever the reading flags would find a filter's keys. There is then no other field.
    Key,
    /// One for each column of the key, by name or number.
    Columns(Vec<String>),
    Pattern(Pattern),
    /// That of a log's entry.
    Time,
    Addresses,
    Uuids,
    /// The keys of [every word](crate::logs::words).
    Words,
}

/// What the first files that had a field's column have shown of it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Learned {
    pub is_found: bool,
    pub field_id: Option<i32>,
    /// The nanoseconds that its durations count.
    pub unit: Option<i64>,
    /// The names of the other columns of a text.
    pub neighbours: Vec<String>,
}

#[derive(Clone)]
pub struct Field {
    pub name: String,
    pub origin: Origin,
    /// Unless no value has been seen yet.
    pub columns: Option<Columns>,
    pub epoch: Option<Epoch>,
    pub skips_nulls: bool,
    /// It comes from `--field` or `--logs`. A file that gives it no key then stops nothing.
    pub is_declared: bool,
    pub learned: Learned,
}

#[derive(Clone)]
pub struct Scanner {
    pub source: Source,
    pub fields: Vec<Field>,
    /// With one, the files are logs.
    pub clock: Option<Clock>,
    /// Otherwise a bad row stops the reading of keys.
    pub skips_bad_rows: bool,
    /// See [`Survey`].
    pub counts_leaves: bool,
    pub piece_bytes: usize,
}

/// One file, and what to read of it.
pub struct Scan<'a> {
    pub bytes: Bytes,
    /// How to name the file in a message.
    pub label: &'a str,
    pub part: Part<'a>,
    pub trail: Option<&'a Trail>,
}

impl Field {
    fn column_names(&self) -> &[String] {
        if let Origin::Columns(names) = &self.origin { names } else { &[] }
    }
}

impl Scanner {
    /// The place of a field's first column in a batch. The time of an entry comes after all picks.
    fn first_column(&self, field: usize) -> usize {
        let before = if let Origin::Time = self.fields[field].origin { self.fields.len() } else { field };
        self.fields[..before].iter().map(|field| field.column_names().len()).sum()
    }

    /// The number of the first field of which `is_it` holds.
    pub fn field_where(&self, is_it: impl Fn(&Origin) -> bool) -> Option<usize> {
        self.fields.iter().position(|field| is_it(&field.origin))
    }

    /// Whether some field's keys come from cells or matches, which can be bad.
    pub fn has_cells(&self) -> bool {
        self.field_where(|origin| matches!(origin, Origin::Key | Origin::Columns(_) | Origin::Pattern(_)))
            .is_some()
    }

    /// Whether the keys are searched for in text, and no rows of cells are expected.
    pub fn searches_text(&self) -> bool {
        self.clock.is_some()
            || self.fields.iter().all(|field| matches!(field.origin, Origin::Pattern(_) | Origin::Words))
    }

    /// Calls `read` with the request for the fields of which `is_needed` holds.
    fn with_request<R>(
        &self,
        label: &str,
        part: Part,
        trail: Option<&Trail>,
        is_needed: impl Fn(usize) -> bool,
        read: impl FnOnce(&Request) -> R,
    ) -> R {
        let mut picks = Vec::new();
        let mut types: Vec<Type> = Vec::new();
        for (number, field) in self.fields.iter().enumerate() {
            let settled = field.columns.as_ref().map_or(&[][..], Columns::types);
            if let Origin::Key = field.origin {
                types = settled.into();
            }
            for (column, name) in field.column_names().iter().enumerate() {
                let field_id = field.learned.field_id.filter(|_| column == 0);
                picks.push(Pick { name: name.clone(), field_id, is_needed: is_needed(number) });
                types.push(settled.get(column).copied().unwrap_or(self.source.usual_type()));
            }
        }
        let names: Vec<&str> = picks.iter().map(|pick| pick.name.as_str()).collect();
        let column = Some(names.join(",")).filter(|_| !picks.is_empty()).or(self.source.column.clone());
        let source = Source { column, pattern: None, ..self.source.clone() };
        let known_names: Vec<String> =
            self.fields.iter().flat_map(|field| field.learned.neighbours.clone()).collect();
        let records = match &self.clock {
            Some(clock) => Records::Entries(clock),
            None if self.searches_text() => Records::Lines,
            None => Records::Rows,
        };
        let survey = Survey {
            picks: &picks,
            known_names: &known_names,
            counts_leaves: self.counts_leaves,
            piece_bytes: self.piece_bytes,
            is_sample: false,
            trail,
            sieve: None,
            counts_lines: true,
        };
        let usual = Request::new(&source, label, None);
        read(&Request { types: &types, records, part, survey: Some(survey), ..usual })
    }

    /// Each column that is read: its field, its name, and its key type if that is settled.
    pub fn picked_columns(&self) -> impl Iterator<Item = (&Field, &str, Option<Type>)> {
        self.fields.iter().flat_map(|field| {
            let types = field.columns.as_ref().map_or(&[][..], Columns::types);
            let names: Vec<&str> = match field.origin {
                Origin::Key => field.name.split(',').chain(std::iter::repeat("")).take(types.len()).collect(),
                _ => field.column_names().iter().map(String::as_str).collect(),
            };
            names.into_iter().enumerate().map(move |(column, name)| (field, name, types.get(column).copied()))
        })
    }

    /// How the file at `path` is read, from up to `most` of its rows.
    pub fn describe(&self, path: &Path, most: u64) -> Result<Description> {
        self.with_request(
            "",
            Part::Whole,
            None,
            |_| true,
            |request| formats::describe(|| Bytes::open(path), request, most),
        )
    }
}
