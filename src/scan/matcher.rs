//! Checking the rows of a batch against some conditions, exactly: nothing is rounded or cut.

use std::sync::Arc;

use super::cells::{FieldReader, Found};
use super::wanted::Wanted;
use super::{Conditions, Origin};
use crate::keys::cell::Column;
use crate::keys::formats::{BadRow, Batch, Converted, Converter, FieldKeys, Fit, Match};
use crate::logs::{Doubt, addresses, ids};

/// Which rows a search keeps.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Kept {
    /// The rows that match or may, without their texts.
    Places,
    /// The same, with the texts of those that match.
    Matches,
    MatchesAndUnsure,
    /// Every row, with its text.
    All,
}

impl Kept {
    pub fn has_text(self, fit: Fit) -> bool {
        self >= if fit == Fit::Yes { Self::Matches } else { Self::MatchesAndUnsure }
    }
}

pub struct Matcher {
    /// Of the fields that there is a condition on.
    pub readers: Vec<Option<FieldReader>>,
    pub conditions: Arc<Conditions>,
    /// The fields that the file is unread for, and why.
    pub doubted: Vec<(usize, Doubt)>,
    pub kept: Kept,
    /// The place of the entries' times in a batch, if they have such, and the field that has those.
    pub time_column: Option<usize>,
    pub time_field: Option<usize>,
}

/// How the rows of one batch fit the conditions so far.
struct Rows<'a> {
    batch: &'a Batch<'a>,
    fits: Vec<Fit>,
    /// The wanted keys of a file that has no text to show, after their rows.
    shown: Vec<(usize, String)>,
}

impl Converter for Matcher {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow> {
        out.fields.resize_with(self.readers.len(), FieldKeys::default);
        let mut rows = Rows { batch, fits: vec![Fit::Yes; batch.rows()], shown: Vec::new() };
        for (field, wanted) in &self.conditions.clauses {
            if let Some(reader) = &self.readers[*field] {
                self.check_clause(*field, reader, wanted, &mut rows, out);
            }
        }
        rows.shown.sort();
        let has_text_conditions = !self.conditions.text.is_empty();
        for (row, mut fit) in rows.fits.into_iter().enumerate() {
            if has_text_conditions && fit != Fit::No && !self.conditions.text.hold_for(batch.texts[row]) {
                fit = Fit::No;
            }
            if fit == Fit::No && self.kept != Kept::All {
                continue;
            }
            let offset = (!batch.joined.is_empty()).then(|| batch.offset + batch.start_of(row) as u64);
            out.matches.push(Match { place: batch.place(row), fit, offset, time: self.time_of(batch, row) });
            match (batch.texts.get(row), rows.shown.binary_search_by_key(&row, |(row, _)| *row)) {
                _ if out.row_group.is_some() => {}
                (Some(text), _) if self.kept.has_text(fit) => {
                    out.matched_texts.push(text.strip_suffix(b"\n").unwrap_or(text))
                }
                (None, Ok(at)) => out.matched_texts.push(rows.shown[at].1.as_bytes()),
                _ => out.matched_texts.push(b""),
            }
        }
        Ok(())
    }
}

impl Matcher {
    fn check_clause(
        &self,
        field: usize,
        reader: &FieldReader,
        wanted: &Wanted,
        rows: &mut Rows,
        out: &mut Converted,
    ) {
        let batch = rows.batch;
        let mut has_key = vec![false; batch.rows()];
        let doubted = self.doubted.iter().find(|(doubted, _)| *doubted == field).map(|(_, doubt)| *doubt);
        let mut unsure = match (&reader.origin, readings_in(batch, reader.first)) {
            (Origin::Addresses, _) => {
                return rows.keep_with_token(wanted, |text, visit| _ = addresses::each(text, visit));
            }
            (Origin::Uuids, _) => return rows.keep_with_token(wanted, ids::each),
            (Origin::Time, Some((times, owners))) => {
                times
                    .iter()
                    .zip(owners)
                    .for_each(|(&time, &row)| has_key[row as usize] |= wanted.has_number(time as u64));
                reader.unsure_rows(batch).collect()
            }
            _ => {
                let Found { keys, rows: [number_rows, whole_rows], others, bad_rows, mut unsure } =
                    reader.read(batch, true, out);
                let shows_keys = rows.shown.is_empty() && batch.texts.is_empty() && out.row_group.is_none();
                let mut note = |row: u32, whole: &dyn Fn() -> Vec<u8>| {
                    has_key[row as usize] = true;
                    rows.shown.extend(
                        shows_keys.then(|| (row as usize, reader.keys.conversion.columns.show(&whole()))),
                    );
                };
                for (&key, &row) in
                    keys.numbers.iter().zip(&number_rows).filter(|(key, _)| wanted.has_number(**key))
                {
                    note(row, &|| wanted.whole_bytes_of(key));
                }
                for (key, &row) in keys.whole.iter().zip(&whole_rows).filter(|(key, _)| wanted.has_whole(key))
                {
                    note(row, &|| key.into());
                }
                let account = &mut out.fields[field];
                account.count += (keys.numbers.len() + keys.whole.len()) as u64;
                account.nulls += keys.skipped;
                account.others.add(others);
                unsure.extend(bad_rows.into_iter().filter_map(|row| Some((row, doubted?))));
                unsure
            }
        };
        if doubted == Some(Doubt::NoColumn) {
            unsure = (0..batch.rows() as u32).map(|row| (row, Doubt::NoColumn)).collect();
        }
        for (row, doubt) in unsure {
            let fit = &mut rows.fits[row as usize];
            // Of several doubts, that on a field which the file is unread for is told.
            if !std::mem::replace(&mut has_key[row as usize], true)
                && (*fit == Fit::Yes || *fit != Fit::No && doubted.is_some())
            {
                *fit = Fit::Unsure { field, doubt };
            }
        }
        rows.keep(&has_key);
    }

    /// The first reading of an entry's time that is wanted, or else its likeliest.
    fn time_of(&self, batch: &Batch, row: usize) -> Option<i64> {
        let (times, owners) = readings_in(batch, self.time_column?)?;
        // Most entries have just one.
        let is_first =
            |at: usize| owners.get(at) == Some(&(row as u32)) && (at == 0 || owners[at - 1] < row as u32);
        let at = if is_first(row) { row } else { owners.partition_point(|&owner| (owner as usize) < row) };
        let readings =
            &times[at..][..owners[at..].iter().take_while(|&&owner| owner as usize == row).count()];
        let on_time = || self.conditions.clauses.iter().filter(|(field, _)| Some(*field) == self.time_field);
        let is_wanted =
            |time: &&i64| readings.len() > 1 && on_time().all(|(_, wanted)| wanted.has_number(**time as u64));
        readings.iter().find(is_wanted).or(readings.first()).copied()
    }
}

/// The readings of entries' times and the row of each, if this column has such.
fn readings_in<'a>(batch: &Batch<'a>, column: usize) -> Option<(&'a [i64], &'a [u32])> {
    match (batch.columns.get(column)?, batch.owners.get(column)?) {
        (&Column::Times(times, _), &Some(owners)) => Some((times, owners)),
        _ => None,
    }
}

impl Rows<'_> {
    fn keep(&mut self, is_kept: &[bool]) {
        self.fits
            .iter_mut()
            .zip(is_kept)
            .filter(|(_, is_kept)| !**is_kept)
            .for_each(|(fit, _)| *fit = Fit::No);
    }

    /// Keeps the rows in which `find` shows a wanted address or id.
    fn keep_with_token(&mut self, wanted: &Wanted, find: impl Fn(&[u8], &mut dyn FnMut(usize, u128))) {
        let batch = self.batch;
        let mut has_key = vec![false; batch.rows()];
        let left = || (0..batch.rows()).filter(|&row| self.fits[row] != Fit::No);
        // One search of all the text is faster than one of each row, unless few rows are left.
        if 2 * left().map(|row| batch.texts[row].len()).sum::<usize>() < batch.joined.len() {
            left().for_each(|row| {
                find(batch.texts[row], &mut |_, bits| has_key[row] |= wanted.has_whole(&bits.to_be_bytes()))
            });
        } else {
            find(batch.joined, &mut |place, bits| {
                if wanted.has_whole(&bits.to_be_bytes()) {
                    let address = batch.joined[place..].as_ptr();
                    let row = batch.texts.partition_point(|text| text.as_ptr_range().end <= address);
                    has_key
                        .get_mut(row)
                        .filter(|_| batch.texts[row].as_ptr() <= address)
                        .into_iter()
                        .for_each(|has| *has = true);
                }
            });
        }
        self.keep(&has_key);
    }
}
