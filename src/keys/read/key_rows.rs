//! From batches of cells to keys.

use anyhow::{Result, ensure};

use super::times;
use crate::digits::{after_line_end, leading_image};
use crate::keys::cell::{Cell, Column};
use crate::keys::formats::{BadRow, Batch, Converted, Converter, MAX_PICKS, Taken, TimeSpelling};
use crate::keys::space::columns::{Columns, is_missing, number};
use crate::keys::types::{End, TIMESTAMP, Type, Word};

const PADDED: &str = "a string starts or ends with a blank, which is part of the key; if it is only padding, export the column without";
const NOT_UTF8: &str = "a string is not UTF-8, and is compared byte for byte; if the file is in a code page, pass --encoding, such as windows-1252";
const NO_KEY: &str = "a match of --pattern is no key, and is left out, as all such are";

/// What all converters need to know of the key and of the flags.
#[derive(Clone)]
pub struct Conversion {
    pub columns: Columns,
    pub skip_nulls: bool,
    /// Cells are matches of a pattern, which need not all be keys.
    pub skip_others: bool,
    pub times: TimeSpelling,
}

impl Conversion {
    pub fn new(columns: Columns, times: TimeSpelling, skip_nulls: bool, skip_others: bool) -> Result<Self> {
        ensure!(
            times.epoch.is_none() || columns.types().contains(&TIMESTAMP),
            "--epoch makes times of numbers, and the key type is {columns}; leave it out, or use --key-type timestamp"
        );
        Ok(Self { columns, skip_nulls, skip_others, times })
    }

    /// The type of a picked cell. A range's high end is of the last column too.
    fn type_of(&self, pick: usize) -> Type {
        self.columns.types().get(pick).copied().unwrap_or(self.columns.last())
    }

    /// How eight bytes are a key, if it is one number that has no more.
    pub fn word(&self) -> Option<Word> {
        self.columns.last().word().filter(|_| self.columns.types().len() == 1)
    }

    /// A row's cells, as `--epoch` and `--time-format` have them read. `cells` is scratch memory.
    #[inline]
    pub fn row<'c, 'a>(
        &self,
        batch: &Batch<'a>,
        row: usize,
        cells: &'c mut [Cell<'a>; MAX_PICKS],
    ) -> &'c [Cell<'a>] {
        for (pick, (cell, column)) in cells.iter_mut().zip(batch.columns).enumerate() {
            *cell = column.cell(row);
            if self.times.is_stated() {
                *cell = self.times.applied(self.type_of(pick), *cell);
            }
        }
        &cells[..batch.columns.len()]
    }

    /// Whether a row with these cells of the key's columns is left out as a null.
    #[inline]
    pub fn skips(&self, cells: &[Cell]) -> bool {
        (self.skip_nulls || self.skip_others)
            && self.columns.types().iter().zip(cells).any(|(&key_type, &cell)| is_missing(key_type, cell))
    }

    /// A row that is no key is refused, unless it is just a match of a pattern.
    pub fn refuse(&self, place: u64, cause: anyhow::Error, out: &mut Converted) -> Result<(), BadRow> {
        if !self.skip_others {
            return Err(BadRow { place, cause });
        }
        out.skipped += 1;
        out.warn_with(place, NO_KEY, || format!("{NO_KEY}: {cause}"));
        Ok(())
    }

    /// Notes why the cells may not be the keys that the user will ask for.
    pub fn note_warnings(&self, batch: &Batch, out: &mut Converted) {
        for (pick, &column) in batch.columns.iter().enumerate() {
            let (key_type, Column::Cells(cells)) = (self.type_of(pick), column) else { continue };
            // The cells of a typed column are all of one kind.
            if let Some(row) = cells.iter().position(|&cell| cell != Cell::Null)
                && let Some(warning) = key_type.warning(cells[row])
            {
                out.warn(batch.place(row), warning);
            }
            // Typed strings are what their writer meant. Text may be padded, or in a code page.
            for (row, cell) in
                cells.iter().enumerate().take(if key_type.is_verbatim() { batch.texts.len() } else { 0 })
            {
                let Cell::Text(text) = *cell else { continue };
                if !text.is_ascii() && str::from_utf8(text).is_err() {
                    out.warn(batch.place(row), NOT_UTF8);
                } else if matches!(text, [b' ', ..] | [.., b' ']) && text.len() < batch.text(row).len() {
                    out.warn(batch.place(row), PADDED);
                }
            }
        }
    }
}

/// Gives each row's key, or one end of the range that it stands for.
pub struct KeyRows {
    pub conversion: Conversion,
    pub end: End,
    /// Usual timestamps become numbers; see [`times`].
    pub packs_times: bool,
}

impl KeyRows {
    /// The way for any row. Most take [`KeyRows::convert_run`] instead.
    pub fn convert_row(
        &self,
        batch: &Batch,
        row: usize,
        whole: &mut Vec<u8>,
        out: &mut Converted,
    ) -> Result<(), BadRow> {
        let conversion = &self.conversion;
        let mut cells = [Cell::Null; MAX_PICKS];
        let cells = conversion.row(batch, row, &mut cells);
        if conversion.skips(cells) {
            out.skipped += 1;
            return Ok(());
        }
        let (&last, leading) = cells.split_last().expect("a row has cells");
        whole.clear();
        match (conversion.columns.encode(leading, last, self.end, whole), conversion.word()) {
            (Err(cause), _) => return conversion.refuse(batch.place(row), cause, out),
            (Ok(()), Some(_)) => out.numbers.push(number(&whole[..8]) as u64),
            (Ok(()), None) => out.whole.push(whole),
        }
        Ok(())
    }

    /// Converts the rows from `row` on that need no care, and returns their number.
    #[inline]
    pub fn convert_run(&self, batch: &Batch, row: usize, out: &mut Converted) -> usize {
        match self.plain_column(batch).map(|column| column.from(row)) {
            None => 0,
            Some(rest) if self.packs_times => times::push_nanoseconds(rest, &mut out.numbers),
            Some(rest) => self.conversion.columns.last().push_keys(rest, &mut out.numbers, &mut out.whole),
        }
    }

    /// The batch's one column, if whole runs of its cells can be converted at once.
    fn plain_column<'a>(&self, batch: &Batch<'a>) -> Option<Column<'a>> {
        match (batch.columns, self.conversion.times.epoch) {
            _ if self.end != End::Key => None,
            (&[Column::Signed(counts)], Some(epoch)) => Some(Column::Times(counts, epoch.nanoseconds())),
            (&[column], None) if !self.conversion.times.is_stated() => Some(column),
            _ => None,
        }
    }
}

impl Converter for KeyRows {
    fn convert(&self, batch: &Batch, out: &mut Converted) -> Result<(), BadRow> {
        self.conversion.note_warnings(batch, out);
        if self.conversion.word().is_some() || self.packs_times {
            out.numbers.reserve(std::mem::take(&mut out.expected_rows));
        }
        let mut row = 0;
        let mut whole = Vec::new();
        while row < batch.rows() {
            row += self.convert_run(batch, row, out);
            if row < batch.rows() {
                self.convert_row(batch, row, &mut whole, out)?;
                row += 1;
            }
        }
        Ok(())
    }

    fn plain_lines(&self, text: &[u8], out: &mut Converted) -> Taken {
        let Some(is_signed) = self.conversion.word().and_then(|word| word.is_signed) else {
            return Taken::default();
        };
        plain_keys(text, is_signed, |number| out.numbers.push(number))
    }
}

/// Shows `visit` the numbers of the first lines of `text` that are one plain integer each.
#[inline(always)]
pub fn plain_keys(text: &[u8], is_signed: bool, mut visit: impl FnMut(u64)) -> Taken {
    let mut rest = text;
    let mut lines = 0;
    while let Some((number, length)) = leading_image(rest, is_signed)
        && let Some(after) = after_line_end(&rest[length..])
    {
        visit(number);
        (rest, lines) = (after, lines + 1);
    }
    Taken { bytes: text.len() - rest.len(), lines }
}
