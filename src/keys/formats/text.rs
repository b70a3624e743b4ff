//! Keys in text: one per line, or in some columns of a table.

use anyhow::{Context, Result, anyhow, bail};

use super::delimiter;
use super::input::Input;
use super::layout::{self, Layout, is_filler};
use super::lines::Lines;
use super::request::{MAX_PICKS, Request, Row, RowSink};
use super::splitter::{Splitter, UNDELIMITED};
use crate::keys::cell::{Cell, quote};

/// What `ldb scan` and `sst_dump` write between a key and its value.
const ARROWS: [&str; 2] = [" ==> ", " => "];

pub fn read(input: Input, request: &Request, sink: &mut dyn RowSink) -> Result<()> {
    let (name, source) = (input.name.clone(), request.source);
    let is_table = source.column.is_some()
        || source.delimiter.is_some()
        || delimiter::promised(&name, request).is_some();
    let mut lines = Lines::new(input.into_text(source.encoding));
    if let Some(advice) =
        advice_on_arrows(&lines.sample(request.is_ranges)?).filter(|_| source.delimiter.is_none())
    {
        anyhow::ensure!(request.is_verbatim(0), "{advice}");
        (source.notify)(&advice);
    }
    if request.verbatim == [true] && !is_table {
        return whole_lines(lines, request, sink);
    }
    let Some(mut layout) = layout::find(&mut lines, &name, request)? else { return Ok(()) };
    sink.begin(&vec![None; layout.picks.len()])?;
    let (mut splitter, mut held) = (Splitter::new(&layout.delimiter), layout.first_row.take());
    let is_bare = layout.width == 1
        && layout.picks == [0]
        && layout.delimiter.iter().all(|byte| !byte.is_ascii_digit() && *byte != b'-');
    loop {
        if let Some(mut row) = held.take() {
            let number = lines.number;
            splitter.complete(&mut row, &mut lines).with_context(|| format!("line {number}"))?;
            pass_row(&row, number, &splitter, &layout, request, sink)?;
        }
        if is_bare && !request.is_ranges {
            let taken = sink.plain_lines(lines.rest())?;
            lines.skip(taken);
        }
        let number = lines.number + 1;
        match lines.buffered() {
            Some(line) if splitter.split(line).is_ok() => {
                pass_row(line, number, &splitter, &layout, request, sink)?
            }
            Some(line) => held = Some(line.to_vec()),
            None => {
                sink.pause()?;
                if !lines.refill()? {
                    return Ok(());
                }
            }
        }
    }
}

fn advice_on_arrows(sample: &[Vec<u8>]) -> Option<String> {
    let arrow = ARROWS
        .into_iter()
        .find(|arrow| sample.iter().all(|line| memchr::memmem::find(line, arrow.as_bytes()).is_some()))?;
    let key_type = if sample.first()?.starts_with(b"0x") { "hex" } else { "string" };
    Some(format!(
        "its lines hold a key,{arrow}and a value; to read the keys, pass --key-type {key_type} --delimiter '{arrow}' --column 1"
    ))
}

/// Outside a table, a line is a string key exactly as it stands.
fn whole_lines(mut lines: Lines, request: &Request, sink: &mut dyn RowSink) -> Result<()> {
    if let Some(line) = lines.sample(false)?.iter().find(|line| line.contains(&b'\t')) {
        (request.source.notify)(&format!(
            "{} is one key with a tab in it; pass --column to pick a cell, or probe such keys with --left",
            quote(line)
        ));
    }
    sink.begin(&[None])?;
    loop {
        let taken = sink.verbatim_lines(lines.rest());
        lines.skip(taken);
        let place = ("line", lines.number + 1);
        match lines.next()? {
            Some([]) => {}
            Some(text) => sink.row(Row { cells: &[Cell::Text(text)], text, place })?,
            None => return Ok(()),
        }
    }
}

/// Passes on a row that `splitter` has just split, unless it is blank.
#[inline]
fn pass_row(
    text: &[u8],
    number: u64,
    splitter: &Splitter,
    layout: &Layout,
    request: &Request,
    sink: &mut dyn RowSink,
) -> Result<()> {
    let is_empty = |cell: &[u8]| matches!(cell.trim_ascii(), [] | [0x1a]);
    let is_key = |(pick, &place): (usize, &usize)| {
        request.is_verbatim(pick)
            && splitter.cell(text, place).is_some_and(|cell| !matches!(cell, [] | [0x1a]))
    };
    if is_filler(text) && !layout.picks.iter().enumerate().any(is_key) {
        return Ok(());
    }
    let mut cells = [Cell::Null; MAX_PICKS];
    let mut pick = || {
        if !splitter.cells(text).skip(layout.width).all(is_empty) {
            bail!(too_wide(text, layout));
        }
        for (cell, &place) in cells.iter_mut().zip(&layout.picks) {
            *cell = Cell::of_text(
                splitter
                    .cell(text, place)
                    .ok_or_else(|| anyhow!("the row has no column {}; complete or remove it", place + 1))?,
            );
        }
        Ok(())
    };
    pick().with_context(|| format!("line {number}"))?;
    sink.row(Row { cells: &cells[..layout.picks.len()], text, place: ("line", number) })
}

#[cold]
fn too_wide(text: &[u8], layout: &Layout) -> String {
    debug_assert_ne!(layout.delimiter, UNDELIMITED);
    match (quote(text), layout.width) {
        (row, 1) => format!(
            "{row} is ambiguous: it is several cells, or one with separators; pick a column with --column NAME|NUMBER, or write plain digits"
        ),
        (row, width) => format!(
            "{row} has more than the {width} cells of the first row; quote cells that hold the delimiter"
        ),
    }
}
