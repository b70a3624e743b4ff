//! Turning rows into keys.

use anyhow::{Context, Result};
use rayon::prelude::*;

use super::cell::Cell;
use super::columns::{Columns, is_null, number};
use super::digits::{after_line_end, leading_image};
use super::formats::binary::Words;
use super::formats::{Row, RowSink, Taken};
use super::set::Keys;
use super::space::KeySpace;
use super::spec::Spec;
use super::strings::{Segment, Strings};
use super::types::{End, Type, Word};

/// Spreadsheets keep 15 digits of a number and turn the rest into zeros.
const BEYOND_A_SPREADSHEET: u64 = 10u64.pow(15);

/// Keys as they are read: unrounded 64-bit numbers if their space has a [`KeySpace::word`], and
/// else whole bytes.
pub struct Raw {
    pub numbers: Keys,
    pub whole: Strings,
    /// The number in the whole file, if that is known.
    pub total: Option<u64>,
}

/// Keys as a filter takes them.
pub struct Chunk {
    pub images: Keys,
    /// Only if they were asked for, and the space is wide.
    pub bytes: Strings,
    pub total: Option<u64>,
}

/// What reading has left out.
#[derive(Clone, Copy, Default)]
pub struct Notes {
    /// Null cells.
    pub skipped: u64,
    /// Keys that are longer than their images go.
    pub cut: u64,
}

impl Default for Raw {
    fn default() -> Self {
        Self { numbers: Vec::new().into(), whole: Strings::default(), total: None }
    }
}

impl Raw {
    pub fn len(&self) -> usize {
        self.numbers.len() + self.whole.len()
    }

    pub fn append(&mut self, more: Self) {
        self.whole.append(more.whole);
        if self.numbers.len() == 0 {
            self.numbers = more.numbers;
        } else {
            let mut numbers = std::mem::replace(&mut self.numbers, Vec::new().into()).into_vec();
            numbers.extend(more.numbers.widened().iter());
            self.numbers = numbers.into();
        }
    }

    pub fn into_chunk(self, space: &KeySpace, with_bytes: bool, notes: &mut Notes) -> Chunk {
        let (total, mut bytes) = (self.total, Strings::default());
        if space.word().is_some() {
            return Chunk { images: self.numbers.rounded(space), bytes, total };
        }
        let (mut images, with_bytes) = (vec![0; self.whole.len()], with_bytes && space.is_wide());
        let mut rest = images.as_mut_slice();
        let share =
            |segment: Segment| (rest.split_off_mut(..segment.len).expect("each key has an image"), segment);
        // Each segment is given back as soon as its images are there.
        let convert = |(images, segment): (&mut [u64], Segment)| {
            let (mut cut, mut bytes) = (0, Strings::default());
            for (image, key) in images.iter_mut().zip(segment.iter()) {
                (*image, cut) = (space.image(key), cut + u64::from(space.cuts(key)));
                if with_bytes {
                    space.push_rounded(key, &mut bytes);
                }
            }
            (cut, bytes)
        };
        let shares: Vec<_> = self.whole.into_segments().into_iter().map(share).collect();
        for (cut, rounded) in shares.into_par_iter().map(convert).collect::<Vec<_>>() {
            notes.cut += cut;
            bytes.append(rounded);
        }
        Chunk { images: images.into(), bytes, total }
    }
}

pub struct Collector<'a> {
    spec: &'a Spec,
    /// What each row is to give: a key, or one or two ends of a range.
    ends: &'static [End],
    skip_nulls: bool,
    /// Keys are passed on when there are so many.
    limit: usize,
    sink: &'a mut dyn FnMut(&Columns, Raw) -> Result<()>,
    notify: fn(&str),
    /// Once the first file has begun.
    pub columns: Option<Columns>,
    word: Option<Word>,
    numbers: Vec<u64>,
    whole: Strings,
    scratch: Vec<u8>,
    pub skipped: u64,
    /// Of the present file: whether all its keys are still here, and how many of them are long
    /// integers, unless one of those does not end in zero.
    is_whole: bool,
    round_and_long: Option<usize>,
    has_warned: bool,
}

impl<'a> Collector<'a> {
    pub fn new(
        spec: &'a Spec,
        ends: &'static [End],
        skip_nulls: bool,
        limit: usize,
        notify: fn(&str),
        sink: &'a mut dyn FnMut(&Columns, Raw) -> Result<()>,
    ) -> Self {
        let (numbers, whole, scratch) = (Vec::new(), Strings::default(), Vec::new());
        Self {
            spec,
            ends,
            skip_nulls,
            limit,
            sink,
            notify,
            columns: None,
            word: None,
            numbers,
            whole,
            scratch,
            skipped: 0,
            is_whole: true,
            round_and_long: Some(0),
            has_warned: false,
        }
    }

    fn deliver(&mut self, total: Option<u64>) -> Result<()> {
        if let Some(is_signed) = self.word.and_then(|word| word.is_signed) {
            let mut long = self
                .numbers
                .iter()
                .map(|&number| number.abs_diff(u64::from(is_signed) << 63))
                .filter(|&value| value >= BEYOND_A_SPREADSHEET);
            self.round_and_long = self.round_and_long.and_then(|count| {
                long.try_fold(count, |count, value| value.is_multiple_of(10).then_some(count + 1))
            });
        }
        let raw = Raw {
            numbers: std::mem::take(&mut self.numbers).into(),
            whole: std::mem::take(&mut self.whole),
            total,
        };
        self.is_whole = false;
        self.columns.as_ref().map_or(Ok(()), |columns| (self.sink)(columns, raw))
    }

    /// Passes on the rest of a file, which `is_text` or not.
    pub fn end_file(&mut self, is_text: bool) -> Result<()> {
        let count = (self.numbers.len() + self.whole.len()) as u64;
        if count > 0 {
            self.deliver(self.is_whole.then_some(count))?;
        }
        if is_text && self.round_and_long >= Some(8) {
            (self.notify)(
                "every long key ends in 0; if the file has been through a spreadsheet, which keeps 15 digits, export the column as text",
            );
        }
        (self.is_whole, self.round_and_long) = (true, Some(0));
        Ok(())
    }

    /// Takes integers of a binary file, of which `before` came earlier.
    pub fn words(&mut self, Words { words, are_narrow, total }: Words, before: u64) -> Result<()> {
        let columns = self.columns.clone().expect("a file begins before its keys");
        let numbers = match self.word {
            Some(word) if word.is_signed == Some(false) => words,
            Some(word) if !are_narrow => {
                let mut words = words.into_vec();
                for (bits, place) in words.iter_mut().zip(before + 1..) {
                    *bits = (word.number)(*bits).with_context(|| {
                        format!("key {place} is NaN, which has no place in an order; remove it")
                    })?;
                }
                words.into()
            }
            _ => {
                let row = |(&word, place): (&u64, u64)| {
                    self.row(Row { cells: &[Cell::Integer(word.into())], text: b"", place: ("key", place) })
                };
                return words.widened().iter().zip(before + 1..).try_for_each(row);
            }
        };
        (self.sink)(&columns, Raw { numbers, whole: Strings::default(), total })
    }
}

impl RowSink for Collector<'_> {
    fn begin(&mut self, own_types: &[Option<&str>]) -> Result<()> {
        let spec = Spec { columns: self.columns.clone().or(self.spec.columns.clone()), ..self.spec.clone() };
        let columns = spec.columns_for(own_types)?;
        self.word = spec.without_keys(&columns)?.and_then(|space| space.word());
        self.columns = Some(columns);
        Ok(())
    }

    #[inline]
    fn row(&mut self, row: Row) -> Result<()> {
        if self.numbers.len() + self.whole.len() >= self.limit {
            self.deliver(None)?;
        }
        let (columns, (&last, leading)) = (
            self.columns.as_ref().expect("a file begins before its rows"),
            row.cells.split_last().expect("a row has cells"),
        );
        let is_missing = |(&key_type, &cell): (&_, &Cell)| {
            is_null(key_type, cell) || matches!(cell, Cell::Float(value) if value.is_nan())
        };
        if self.skip_nulls && columns.types().iter().zip(row.cells).any(is_missing) {
            self.skipped += 1;
            return Ok(());
        }
        for &end in self.ends {
            self.scratch.clear();
            columns.encode(leading, last, end, &mut self.scratch).with_context(|| row.context())?;
            match self.word {
                Some(_) => self.numbers.push(number(&self.scratch[..8]) as u64),
                None => self.whole.push(&self.scratch),
            }
        }
        if self.word.is_none()
            && !self.has_warned
            && let Some(doubt) = columns
                .types()
                .iter()
                .zip(row.cells)
                .find_map(|(&key_type, cell)| doubt(key_type, cell, row.text))
        {
            self.has_warned = true;
            (self.notify)(&format!("{}: {doubt}", row.context()));
        }
        Ok(())
    }

    #[inline]
    fn plain_lines(&mut self, text: &[u8]) -> Result<Taken> {
        let Some(is_signed) = self.word.and_then(|word| word.is_signed) else { return Ok(Taken::default()) };
        let (mut rest, before) = (text, self.numbers.len());
        while self.numbers.len() < self.limit
            && let Some((number, length)) = leading_image(rest, is_signed)
            && let Some(after) = after_line_end(&rest[length..])
        {
            self.numbers.push(number);
            rest = after;
        }
        Ok(Taken { bytes: text.len() - rest.len(), lines: self.numbers.len() - before })
    }

    fn verbatim_lines(&mut self, text: &[u8]) -> Taken {
        let mut taken = Taken::default();
        for end in memchr::memchr2_iter(b'\n', b'\r', text).take(self.limit.saturating_sub(self.whole.len()))
        {
            let line = &text[taken.bytes..end];
            if self.ends != [End::Key] || text[end] != b'\n' || line.is_empty() || !line.is_ascii() {
                break;
            }
            self.whole.push(line);
            taken = Taken { bytes: end + 1, lines: taken.lines + 1 };
        }
        taken
    }
}

/// Why a cell of the row `line` may not be the key that the user will ask for.
fn doubt(key_type: Type, cell: &Cell, line: &[u8]) -> Option<&'static str> {
    match *cell {
        Cell::Text(text) if !text.is_ascii() && str::from_utf8(text).is_err() => Some(NOT_UTF8),
        Cell::Text(text @ ([b' ', ..] | [.., b' '])) if key_type.is_verbatim() && text.len() < line.len() => {
            Some(PADDED)
        }
        _ => None,
    }
}

const PADDED: &str = "a string starts or ends with a blank, which is part of the key; if it is only padding, export the column without";
pub const NOT_UTF8: &str = "a string is not UTF-8, and is compared byte for byte; if the file is in a code page, pass --encoding, such as windows-1252";
