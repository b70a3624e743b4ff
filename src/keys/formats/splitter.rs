//! Splitting a row into cells. Quoted cells are RFC 4180's, and are read by the csv crate.
//!
//! A CSV reader forgives a stray quote by taking the following rows into one cell, which here would
//! lose keys in silence. So a quoted cell must also be exactly what quoting its contents gives.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::lines::{Lines, MAX_LINE_BYTES};

/// The delimiter of a file with one column: no line holds it.
pub const UNDELIMITED: &[u8] = b"\n";
/// Lines that one row may have.
const MAX_LINES: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The cell may go on in the next line.
    OpenQuote,
    TextAfterQuote,
}

pub struct Splitter {
    /// One of several bytes knows no quotes.
    pub delimiter: Vec<u8>,
    reader: Option<Box<Reader>>,
    /// The cells are spans of the row, or of this if the row has quotes.
    unquoted: Vec<u8>,
    has_quotes: bool,
    spans: Vec<Range<usize>>,
}

impl Splitter {
    pub fn new(delimiter: &[u8]) -> Self {
        Self {
            delimiter: delimiter.into(),
            reader: None,
            unquoted: Vec::new(),
            has_quotes: false,
            spans: Vec::new(),
        }
    }

    /// Returns the number of cells.
    #[inline]
    pub fn split(&mut self, row: &[u8]) -> Result<usize, Malformed> {
        self.spans.clear();
        self.has_quotes = self.delimiter.len() == 1 && memchr::memchr(b'"', row).is_some();
        let mut start = 0;
        match self.delimiter[..] {
            [delimiter] if self.has_quotes => return self.split_quoted(row, delimiter),
            [delimiter] => (0..row.len())
                .filter(|&at| row[at] == delimiter)
                .for_each(|at| self.spans.push(std::mem::replace(&mut start, at + 1)..at)),
            _ => memchr::memmem::find_iter(row, &self.delimiter)
                .for_each(|at| self.spans.push(std::mem::replace(&mut start, at + self.delimiter.len())..at)),
        }
        self.spans.push(start..row.len());
        Ok(self.spans.len())
    }

    fn split_quoted(&mut self, mut row: &[u8], delimiter: u8) -> Result<usize, Malformed> {
        let is_padding = |&&byte: &&u8| byte == b' ' && delimiter != b' ';
        let reader =
            self.reader.get_or_insert_with(|| Box::new(ReaderBuilder::new().delimiter(delimiter).build()));
        self.unquoted.resize(self.unquoted.len().max(row.len() + 1), 0);
        let mut start = 0;
        loop {
            let (field, out) =
                (&row[row.iter().take_while(is_padding).count()..], &mut self.unquoted[start..]);
            let (length, rest) = if field.starts_with(b"\"") {
                reader.reset();
                let (outcome, read, written) = reader.read_field(field, out);
                let is_last = outcome == ReadFieldResult::InputEmpty;
                if is_last && reader.read_field(b"\n", &mut [0]).0 == ReadFieldResult::InputEmpty {
                    return Err(Malformed::OpenQuote);
                }
                let raw = &field[..read - usize::from(!is_last)];
                let padding = raw.iter().rev().take_while(is_padding).count();
                let (raw, cell) = (&raw[..raw.len() - padding], &out[..written.saturating_sub(padding)]);
                if !raw.ends_with(b"\"")
                    || raw.len() != 2 + cell.len() + cell.iter().filter(|&&byte| byte == b'"').count()
                {
                    return Err(Malformed::TextAfterQuote);
                }
                (cell.len(), (!is_last).then(|| &field[read..]))
            } else {
                let length = memchr::memchr(delimiter, row).unwrap_or(row.len());
                out[..length].copy_from_slice(&row[..length]);
                (length, row.get(length + 1..))
            };
            self.spans.push(start..start + length);
            start += length;
            match rest {
                Some(rest) => row = rest,
                None => return Ok(self.spans.len()),
            }
        }
    }

    /// The cells of the row that was split last.
    #[inline]
    pub fn cells<'a>(&'a self, row: &'a [u8]) -> impl ExactSizeIterator<Item = &'a [u8]> + Clone {
        (0..self.spans.len()).map(move |index| self.cell(row, index).unwrap_or_default())
    }

    #[inline]
    pub fn cell<'a>(&'a self, row: &'a [u8], index: usize) -> Option<&'a [u8]> {
        Some(&(if self.has_quotes { &self.unquoted[..] } else { row })[self.spans.get(index)?.clone()])
    }

    /// Splits a row, joining lines to it until its quotes are closed.
    pub fn complete(&mut self, row: &mut Vec<u8>, lines: &mut Lines) -> Result<()> {
        const UNCLOSED: &str = "a quote is never closed; close or remove it";
        let mut outcome = self.split(row);
        for _ in 0..MAX_LINES {
            match outcome {
                Ok(_) => return Ok(()),
                Err(Malformed::TextAfterQuote) => {
                    bail!("text follows a closing quote; double the quotes inside a cell")
                }
                Err(Malformed::OpenQuote) => {}
            }
            let more = lines.next()?.context(UNCLOSED)?;
            row.push(b'\n');
            row.extend(more);
            ensure!(row.len() <= MAX_LINE_BYTES, UNCLOSED);
            if more.contains(&b'"') {
                outcome = self.split(row);
            }
        }
        bail!(UNCLOSED)
    }
}
