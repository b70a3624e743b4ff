//! Keys in text: one per line, or in one column of a CSV file.

use std::borrow::Cow;

use anyhow::{Context, Result, bail, ensure};

use super::lines::{Lines, MAX_LINE_BYTES};
use super::number::{self, looks_like_value, quote, tidy};
use super::row::{self, DELIMITERS, Malformed};
use super::{Column, KeyType, Reading};

/// Titles and headers may take this many lines.
const MAX_PREAMBLE: usize = 20;
/// The delimiter of a file with one column: no line holds it.
const UNDELIMITED: u8 = b'\n';
/// Spreadsheets keep this many digits of a number and turn the rest into zeros.
const SPREADSHEET_DIGITS: usize = 15;

/// Where the keys are in each row.
#[derive(Clone, Copy)]
struct Shape {
    delimiter: u8,
    column: usize,
    /// Cells from here on must be empty: a longer row has a stray delimiter and shifted cells.
    width: usize,
}

/// Calls `emit` with the image of each number.
pub fn numbers(
    mut lines: Lines,
    reading: &Reading,
    key_type: KeyType,
    mut emit: impl FnMut(u64) -> Result<()>,
) -> Result<()> {
    let (mut long, mut rounded) = (0u64, 0u64);
    key_cells(
        &mut lines,
        reading,
        true,
        #[inline(always)]
        |cell| {
            long += u64::from(cell.len() > SPREADSHEET_DIGITS);
            rounded += u64::from(cell.len() > SPREADSHEET_DIGITS && cell.ends_with(b"0"));
            number::plain(cell, key_type).map_or_else(|| number::parse(cell, key_type), Ok)
        },
        &mut emit,
    )?;
    if long >= 8 && rounded == long && key_type != KeyType::F64 {
        (reading.notify)(
            "every long key ends in 0; if the file has been through a spreadsheet, which keeps 15 digits, export the column as text",
        );
    }
    Ok(())
}

/// Calls `emit` with each string. Outside CSV, a line is a key exactly as it stands.
pub fn strings(
    mut lines: Lines,
    reading: &Reading,
    is_csv: bool,
    mut emit: impl FnMut(Box<[u8]>) -> Result<()>,
) -> Result<()> {
    if is_csv {
        let convert = |cell: &[u8]| {
            ensure!(!cell.is_empty(), "the cell is empty; fill it in or remove the row");
            Ok(cell.into())
        };
        return key_cells(&mut lines, reading, false, convert, &mut emit);
    }
    while let Some(line) = lines.next()? {
        if !line.is_empty() {
            emit(line.into())?;
        }
    }
    Ok(())
}

/// Converts the key cell of each row after the titles and the header.
#[inline(always)]
fn key_cells<T>(
    lines: &mut Lines,
    reading: &Reading,
    numeric: bool,
    mut convert: impl FnMut(&[u8]) -> Result<T>,
    emit: &mut impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let (shape, mut pending) = find_shape(lines, reading, numeric)?;
    let is_bare = numeric && shape.width == 1;
    loop {
        let number = lines.number + u64::from(pending.is_none());
        let held = pending.take();
        let line = match &held {
            Some(row) => row,
            None => match lines.next()? {
                Some(line) => line,
                None => return Ok(()),
            },
        };
        if is_bare
            && line.first().is_some_and(u8::is_ascii_digit)
            && let Ok(key) = convert(line)
        {
            emit(key)?;
            continue;
        }
        let converted = match key_cell(line, shape) {
            Ok(Ok(None)) => continue,
            Ok(Ok(Some(cell))) => convert(&cell),
            Ok(Err(error)) => Err(error),
            Err(Malformed::OpenQuote) => {
                let start = line.to_vec();
                let row =
                    complete(start, lines, shape.delimiter).with_context(|| format!("line {number}"))?;
                pending = Some(row);
                continue;
            }
            Err(Malformed::TextAfterQuote) => {
                Err(anyhow::anyhow!("text follows a closing quote; double the quotes inside a cell"))
            }
        };
        emit(converted.with_context(|| format!("line {number}"))?)?;
    }
}

/// The row's key cell, or `None` for a blank row.
#[inline(always)]
fn key_cell(line: &[u8], shape: Shape) -> Result<Result<Option<Cow<'_, [u8]>>>, Malformed> {
    let (mut key, mut filled) = (None, 0);
    row::split(line, shape.delimiter, |index, cell| {
        if !cell.trim_ascii().is_empty() {
            filled = index + 1;
        }
        if index == shape.column {
            key = Some(cell);
        }
    })?;
    Ok(match key {
        _ if is_blank(line) => Ok(None),
        _ if filled > shape.width => Err(too_wide(line, shape.width)),
        None => Err(anyhow::anyhow!("the row has no column {}; complete or remove it", shape.column + 1)),
        key => Ok(key),
    })
}

/// Nothing but padding and delimiters, or the quotes of several empty cells.
#[inline(always)]
fn is_blank(line: &[u8]) -> bool {
    let is_filler = |byte: &u8| DELIMITERS.contains(byte) || matches!(byte, b' ' | b'"' | 0x1a);
    line.iter().all(is_filler) && line.trim_ascii() != b"\"\""
}

#[cold]
fn too_wide(line: &[u8], width: usize) -> anyhow::Error {
    let row = quote(&String::from_utf8_lossy(line));
    match width {
        1 => anyhow::anyhow!(
            "{row} is ambiguous: it is several cells, or one with separators; pick a column with --column NAME|NUMBER, or write plain digits"
        ),
        _ => anyhow::anyhow!(
            "{row} has more than the {width} cells of the first row; quote cells that hold the delimiter"
        ),
    }
}

/// Joins lines to `row` until its quotes are closed.
fn complete(mut row: Vec<u8>, lines: &mut Lines, delimiter: u8) -> Result<Vec<u8>> {
    const UNCLOSED: &str = "a quote is never closed; close or remove it";
    for _ in 0..1000 {
        let more = lines.next()?.context(UNCLOSED)?;
        row.push(b'\n');
        row.extend(more);
        ensure!(row.len() <= MAX_LINE_BYTES, UNCLOSED);
        if more.contains(&b'"') && row::split(&row, delimiter, |_, _| ()) != Err(Malformed::OpenQuote) {
            return Ok(row);
        }
    }
    bail!(UNCLOSED)
}

/// The ways to split a line into several cells, in order of precedence, and then the line whole.
fn splits(line: &[u8], preferred: Option<u8>) -> Vec<(u8, Vec<Cow<'_, [u8]>>)> {
    let split = |delimiter| Some((delimiter, row::cells(line, delimiter).ok()?));
    let several =
        preferred.into_iter().chain(DELIMITERS).filter_map(split).filter(|(_, cells)| cells.len() > 1);
    several.chain(split(UNDELIMITED)).collect()
}

/// Reads past titles and the header. Returns the rows' shape, and the first row if it is read.
fn find_shape(lines: &mut Lines, reading: &Reading, numeric: bool) -> Result<(Shape, Option<Vec<u8>>)> {
    let (mut skipped, mut above) = (Vec::new(), None::<(u8, usize)>);
    while skipped.len() <= MAX_PREAMBLE {
        let Some(mut line) = lines.next()?.map(<[u8]>::to_vec) else { break };
        if is_blank(&line) {
            continue;
        }
        if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter] = line[..] {
            above = Some((delimiter, 0));
            continue;
        }
        let is_open = |&delimiter: &u8| row::cells(&line, delimiter) == Err(Malformed::OpenQuote);
        if let Some(delimiter) = DELIMITERS.into_iter().find(is_open) {
            let number = lines.number;
            line = complete(line, lines, delimiter).with_context(|| format!("line {number}"))?;
        }
        let ways = splits(&line, above.map(|(delimiter, _)| delimiter));
        let whole = (UNDELIMITED, vec![Cow::Borrowed(&line[..])]);
        let (delimiter, cells) = ways.first().unwrap_or(&whole);
        let found = match &reading.column {
            Some(Column::Name(name)) => named_shape(&ways, name)?.map(|shape| (shape, None)),
            column => {
                let (column, width) = match (column, above) {
                    (Some(Column::Number(number)), Some((same, width @ 2..)))
                        if same == *delimiter && width >= *number =>
                    {
                        (number - 1, width)
                    }
                    // Under a single name, `1,234` is more likely one number than two cells.
                    (Some(Column::Number(1)), Some((_, 1)))
                        if *delimiter == b','
                            && cells[1..]
                                .iter()
                                .all(|cell| cell.len() == 3 && number::decimal(cell).is_some()) =>
                    {
                        (0, 1)
                    }
                    (Some(Column::Number(number)), _) => (number - 1, cells.len()),
                    _ => (0, 1),
                };
                let is_data =
                    match cells.get(column).filter(|cell| width > 1 && !cell.trim_ascii().is_empty()) {
                        Some(cell) => !numeric || looks_like_value(cell),
                        None if numeric => {
                            looks_like_value(&line)
                                || column < cells.len()
                                    && !tidy(&cells[0]).contains(' ')
                                    && cells.iter().any(|cell| looks_like_value(cell))
                        }
                        None => column < cells.len(),
                    };
                is_data.then(|| (Shape { delimiter: *delimiter, column, width }, Some(line.clone())))
            }
        };
        if let Some(found) = found {
            if let Some(last) = skipped.last() {
                (reading.notify)(&format!(
                    "skipped {} line(s) of titles or column names, ending with {last}",
                    skipped.len()
                ));
            }
            return Ok(found);
        }
        above = Some((*delimiter, cells.len()));
        skipped.push(quote(&String::from_utf8_lossy(&line)));
    }
    let start = skipped.first().map_or("it is blank".into(), |first| format!("it starts with {first}"));
    match &reading.column {
        Some(Column::Name(name)) => {
            bail!("no column is named `{name}`: {start}; check --column, or give the column's number")
        }
        _ => bail!(
            "no keys were found: {start}; check --column, or pass --key-type string if the keys are not numbers"
        ),
    }
}

/// The shape of the rows under this line, if it is a header with the column `name`.
fn named_shape(ways: &[(u8, Vec<Cow<[u8]>>)], name: &str) -> Result<Option<Shape>> {
    for same in [str::eq, str::eq_ignore_ascii_case] {
        for (delimiter, cells) in ways {
            let mut named = (0..cells.len()).filter(|&index| same(&tidy(&cells[index]), name.trim()));
            if let Some(column) = named.next() {
                ensure!(named.next().is_none(), "several columns are named `{name}`; give --column a number");
                return Ok(Some(Shape { delimiter: *delimiter, column, width: cells.len() }));
            }
        }
    }
    Ok(None)
}
