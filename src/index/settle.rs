//! Choosing the key space of each field, from the flags and from the first values of a few files.

use std::path::Path;

use anyhow::{Result, bail};

use super::fields::Definition;
use super::settings::Settings;
use crate::keys::cell::Cell;
use crate::keys::types::{End, F32, F64, I64, IP, STRING, TIME_US, TIMESTAMP, Type, U64, U128, UUID};
use crate::keys::{Columns, KeySpace, Part, Spec, Strings, type_advice};
use crate::logs::TimeFormats;
use crate::scan::{Learned, Origin, Sample, Scan, Scanner};
use crate::source::paths::shown;
use crate::source::{Bytes, Listed};

/// Files whose first values decide a field's type, the length of strings and the resolution of times.
const SAMPLED_FILES: usize = 8;
/// So many texts of each file are tried as the types.
const TRIED_TEXTS: usize = 1000;

/// What the sampled files have shown of one field.
#[derive(Default)]
struct Evidence {
    /// The columns' own types in each file that had values, and else in one that had just the columns.
    own_types: Vec<Vec<Option<Type>>>,
    without_values: Option<Vec<Option<Type>>>,
    texts: Vec<Vec<u8>>,
}

/// The files of all shards, so that the shards agree, spread over their list.
pub struct Sampling<'a> {
    pub files: &'a [Listed],
    pub here: &'a Path,
    pub notify: fn(&str),
}

impl Sampling<'_> {
    /// Fills the `spaces` that are open, as far as the files have values, and notes in `settings` what has
    /// been learned. Files that cannot be read are passed over, and reported when their turn comes.
    pub fn settle(&self, settings: &mut Settings, spaces: &mut [Option<KeySpace>]) -> Result<()> {
        let mut definitions = settings.definitions()?;
        let mut scanner = settings.scanner(spaces, |_| ())?;
        let evidence = self.gather_evidence(&mut scanner, spaces);
        settings.learned = scanner.fields.iter().map(|field| field.learned.clone()).collect();
        for (number, definition) in
            definitions.iter_mut().enumerate().filter(|(number, _)| spaces[*number].is_none())
        {
            if definition.spec.columns.is_none() {
                scanner.fields[number].columns =
                    evidence[number].columns(definition, &scanner.source.times.formats)?;
            }
        }
        let mut open: Vec<bool> = Vec::new();
        for ((definition, field), space) in definitions.iter().zip(&scanner.fields).zip(spaces.iter_mut()) {
            if let (None, Some(columns)) = (&space, &field.columns) {
                *space = definition.spec.without_keys(columns)?;
            }
            open.push(space.is_none() && field.columns.is_some());
        }
        let mut keys: Vec<Strings> = open.iter().map(|_| Strings::default()).collect();
        self.each_sample(&mut scanner, open.clone(), |_, number, sample| {
            keys[number].append(sample.values);
            false
        });
        for (number, columns) in
            scanner.fields.iter().enumerate().filter_map(|(at, field)| Some((at, field.columns.as_ref()?)))
        {
            let definition = &definitions[number];
            if open[number] {
                spaces[number] = Some(definition.spec.with_keys(columns, &keys[number])?);
            }
            if definition.spec.columns.is_none() {
                let advice = type_advice::of_first_keys(columns, &keys[number], &evidence[number].texts);
                advice
                    .iter()
                    .for_each(|advice| (self.notify)(&format!("field {}: {advice}", definition.field.name)));
            }
        }
        Ok(())
    }

    /// Shows `visit` the samples of the `open` fields, until it says that it has enough of each, or they
    /// have had values in enough files.
    fn each_sample(
        &self,
        scanner: &mut Scanner,
        mut open: Vec<bool>,
        mut visit: impl FnMut(&mut Scanner, usize, Sample) -> bool,
    ) {
        let stride = self.files.len().div_ceil(SAMPLED_FILES).max(1);
        let spread_out = (0..stride).flat_map(|first| self.files.iter().skip(first).step_by(stride));
        let mut with_values = vec![0; open.len()];
        for (tried, file) in (1..).zip(spread_out.filter(|file| file.stamp.size > 0)) {
            if !open.contains(&true) {
                break;
            }
            let path = shown(self.here, &file.path);
            let Ok(bytes) = Bytes::open(&path) else { continue };
            let samples = scanner.sample(Scan { bytes, label: "", part: Part::Whole, trail: None }, &open);
            for (number, sample) in samples.into_iter().enumerate() {
                if open[number] {
                    with_values[number] += usize::from(sample.count > 0);
                    let is_enough = with_values[number] > 0 && tried >= SAMPLED_FILES;
                    open[number] = !visit(scanner, number, sample) && !is_enough;
                }
            }
        }
    }

    fn gather_evidence(&self, scanner: &mut Scanner, spaces: &[Option<KeySpace>]) -> Vec<Evidence> {
        let is_sought = |field: &crate::scan::Field| {
            matches!(field.origin, Origin::Columns(_)) && !field.learned.is_found
        };
        let open = scanner
            .fields
            .iter()
            .zip(spaces)
            .map(|(field, space)| space.is_none() && field.columns.is_none() || is_sought(field));
        let open: Vec<bool> = open.collect();
        let mut evidence: Vec<Evidence> = open.iter().map(|_| Evidence::default()).collect();
        self.each_sample(scanner, open, |scanner, number, sample| {
            let field = &mut scanner.fields[number];
            let Some(facts) = sample.facts else { return false };
            if is_sought(field) {
                let neighbours =
                    sample.neighbours.into_iter().filter(|name| !name.is_empty()).take(64).collect();
                field.learned =
                    Learned { is_found: true, field_id: facts[0].field_id, unit: facts[0].unit, neighbours };
            }
            let own_types: Vec<_> = facts.iter().map(|facts| facts.own_type).collect();
            let is_float = own_types.iter().flatten().any(|key_type| key_type.widened() == Some(F64));
            let shown = &mut evidence[number];
            match sample.count {
                0 => _ = shown.without_values.get_or_insert(own_types),
                _ => shown.own_types.push(own_types),
            }
            shown.texts.extend(sample.values.iter().take(TRIED_TEXTS).map(Vec::from));
            field.columns.is_some() || sample.count > 0 && !field.is_declared && !is_float
        });
        evidence
    }
}

impl Evidence {
    /// `None` if no file has had the field.
    fn columns(&self, definition: &Definition, formats: &TimeFormats) -> Result<Option<Columns>> {
        let field = &definition.field;
        let without_values = self.without_values.as_ref().filter(|_| !field.is_declared);
        let Some(first) = self.own_types.first().or(without_values) else { return Ok(None) };
        let mut types = first.clone();
        let Some(last) = types.last_mut() else { bail!("no column is picked; check --column") };
        let others = || self.own_types.iter().filter_map(|types| *types.last()?);
        let is_number = |stored: Type| {
            [U64, I64, F64].contains(&stored.widened().filter(|&wide| wide == F64).unwrap_or(stored))
        };
        let formatted = self.texts.iter().filter(|text| formats.instant_of(text).is_some()).count();
        *last = match *last {
            _ if 2 * formatted > self.texts.len() => Some(TIMESTAMP),
            Some(stored) if definition.is_some_time && stored.widened() == Some(I64) => Some(stored),
            _ if definition.is_some_time => self
                .fitting(&[TIMESTAMP, TIME_US], true)
                .filter(|_| field.epoch.is_none())
                .or(Some(TIMESTAMP)),
            Some(stored) if is_number(stored) && self.texts.is_empty() => [F64, F32]
                .into_iter()
                .find(|&wide| {
                    others().any(|other| other == wide) && (field.is_declared || stored.widened().is_some())
                })
                .or(Some(stored)),
            stored if !field.is_declared => stored,
            None => self.fitting(&[U64, I64, U128, F64, UUID, TIMESTAMP, IP, TIME_US], true).or(Some(STRING)),
            Some(stored) if is_number(stored) => self.fitting(&[U64, I64, U128, F64], true).or(Some(stored)),
            // Digits in a string are meant as text.
            Some(stored) if stored == STRING && self.fitting(&[F64], false).is_none() => {
                self.fitting(&[UUID, TIMESTAMP, IP], false).or(Some(stored))
            }
            stored => stored,
        };
        Spec::default().columns_for(&types, field.epoch.is_some()).map(Some)
    }

    /// The first type of which all texts are keys, or else with `takes_most` the one of which most are.
    fn fitting(&self, candidates: &[Type], takes_most: bool) -> Option<Type> {
        let fitting = |key_type: Type| {
            self.texts.iter().filter(|text| key_type.parse(Cell::Text(text), End::Key).is_ok()).count()
        };
        let least = if takes_most { self.texts.len() / 2 + 1 } else { self.texts.len().max(1) };
        let counts = candidates.iter().rev().map(|&key_type| (key_type, fitting(key_type)));
        counts
            .filter(|(_, count)| *count >= least)
            .max_by_key(|(_, count)| *count)
            .map(|(key_type, _)| key_type)
    }
}
