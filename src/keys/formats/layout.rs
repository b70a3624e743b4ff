//! Reading past the titles and the header of a table, to where its keys are.

use anyhow::{Context, Result, bail};

use super::delimiter::{self, DELIMITERS, Sniffed};
use super::lines::Lines;
use super::request::{Request, numbered};
use super::splitter::{Malformed, Splitter, UNDELIMITED};
use crate::keys::cell::{KEY_NAMES, is_usual_name, looks_like_value, quote, tidy};
use crate::keys::digits::decimal;

/// Titles and headers may take this many lines.
pub const MAX_PREAMBLE: usize = 20;

pub struct Layout {
    pub delimiter: Vec<u8>,
    pub picks: Vec<usize>,
    /// Cells from here on must be empty: a longer row has a stray delimiter and shifted cells.
    pub width: usize,
    /// The first row, if it has been read.
    pub first_row: Option<Vec<u8>>,
}

/// One way to split a line.
struct Way {
    delimiter: Vec<u8>,
    cells: Vec<Vec<u8>>,
}

/// Nothing but padding and delimiters, or the quotes of several empty cells. No number is such a line.
#[inline(always)]
pub fn is_filler(line: &[u8]) -> bool {
    line.iter().all(|byte| DELIMITERS.contains(byte) || matches!(byte, b' ' | b'"' | 0x1a))
        && line.trim_ascii() != b"\"\""
}

pub fn note_skipped(skipped: &[Vec<u8>], request: &Request) {
    if let Some(last) = skipped.last() {
        (request.source.notify)(&format!(
            "skipped {} line(s) of titles or column names, ending with {}",
            skipped.len(),
            quote(last)
        ));
    }
}

fn way(delimiter: &[u8], line: &[u8]) -> Result<Way, Malformed> {
    let mut splitter = Splitter::new(delimiter);
    splitter.split(line)?;
    Ok(Way { delimiter: delimiter.into(), cells: splitter.cells(line).map(<[u8]>::to_vec).collect() })
}

struct Search<'a> {
    request: &'a Request<'a>,
    /// The delimiter that the user or the file has stated.
    stated: Option<Vec<u8>>,
    sniffed: Option<Sniffed>,
    promised: Option<u8>,
    /// How the line before was split.
    above: Option<Way>,
}

impl Search<'_> {
    /// The likeliest first.
    fn delimiters(&self) -> Vec<Vec<u8>> {
        let likely = self
            .sniffed
            .map(|sniffed| vec![sniffed.delimiter])
            .into_iter()
            .chain(self.above.as_ref().map(|way| way.delimiter.clone()));
        self.stated.clone().map_or_else(
            || likely.chain(DELIMITERS.map(|delimiter| vec![delimiter])).collect(),
            |stated| vec![stated],
        )
    }

    /// The ways to split a line into several cells, and then the line whole.
    fn ways(&self, line: &[u8]) -> Vec<Way> {
        let several = self
            .delimiters()
            .into_iter()
            .filter_map(|delimiter| way(&delimiter, line).ok())
            .filter(|way| way.cells.len() > 1);
        let whole = Way { delimiter: UNDELIMITED.into(), cells: vec![line.into()] };
        several.chain([way(self.stated.as_deref().unwrap_or(UNDELIMITED), line).unwrap_or(whole)]).collect()
    }

    /// The layout of the rows under this line, if it is a header with the names that are asked for.
    fn under_header(&self, ways: &[Way]) -> Result<Option<Layout>> {
        for way in ways {
            if let Some(picks) = self.request.picks(&way.cells)? {
                return Ok(Some(Layout {
                    delimiter: way.delimiter.clone(),
                    picks,
                    width: way.cells.len(),
                    first_row: None,
                }));
            }
        }
        Ok(None)
    }

    /// How to split a row when columns go by number, and how many cells the rows may have.
    fn chosen(&self, line: &[u8], picks: &[usize], mut ways: Vec<Way>) -> (Way, usize) {
        let is_picked = self.request.source.column.is_some() || picks.len() > 1;
        let consistent = self.sniffed.filter(|_| is_picked && self.stated.is_none());
        let consistent =
            consistent.and_then(|sniffed| Some((way(&[sniffed.delimiter], line).ok()?, sniffed.width)));
        // A mark that few rows have is part of a string, unless the file's name says otherwise.
        let is_stray = |way: &Way| {
            self.sniffed.is_none()
                && self.stated.is_none()
                && picks == [0]
                && self.request.is_verbatim(0)
                && way.delimiter != [self.promised.unwrap_or(b',')]
                && way.delimiter != b"\t"
        };
        let at = if is_stray(&ways[0]) { ways.len() - 1 } else { 0 };
        let (way, usual) = consistent.unwrap_or_else(|| (ways.swap_remove(at), 0));
        let is_thousands = way.delimiter == b","
            && way.cells[1..].iter().all(|cell| cell.len() == 3 && decimal(cell).is_some());
        let width = match &self.above {
            _ if !is_picked => 1,
            Some(above)
                if above.delimiter == way.delimiter
                    && above.cells.len() > 1
                    && picks.iter().all(|&pick| pick < above.cells.len()) =>
            {
                above.cells.len()
            }
            // Under a single name, `1,234` is more likely one number than two cells.
            Some(above)
                if above.cells.len() == 1 && picks == [0] && is_thousands && !self.request.is_verbatim(0) =>
            {
                1
            }
            _ => way.cells.len().max(usual),
        };
        (way, width)
    }

    /// Whether a line is a row of data, right or wrong, rather than a title or a header.
    fn is_data(&self, line: &[u8], cells: &[Vec<u8>], picks: &[usize], width: usize) -> bool {
        let has_picks = picks.iter().all(|&pick| pick < cells.len());
        let Some(typed) = (0..picks.len()).rfind(|&pick| !self.request.is_verbatim(pick)) else {
            return has_picks;
        };
        let is_value = |text: &[u8]| looks_like_value(text) || (self.request.parses)(typed, text);
        match cells.get(picks[typed]).filter(|cell| !cell.trim_ascii().is_empty()) {
            Some(cell) if width > 1 => is_value(cell),
            cell => {
                is_value(line)
                    || cell.is_some_and(|cell| (self.request.parses)(typed, cell))
                    || has_picks
                        && !tidy(&cells[0]).contains(' ')
                        && cells.iter().any(|cell| looks_like_value(cell))
            }
        }
    }
}

/// `None` for a file that has no rows.
pub fn find(lines: &mut Lines, name: &str, request: &Request) -> Result<Option<Layout>> {
    let (source, sample) = (request.source, lines.sample(request.is_ranges)?);
    let (sniffed, rival) = delimiter::sniff(&sample, name, request).unzip();
    let mut search = Search {
        request,
        stated: source.delimiter.clone(),
        sniffed,
        promised: delimiter::promised(name, request),
        above: None,
    };
    let numbers: Option<Vec<usize>> = match &source.column {
        Some(column) => column.split(',').take(super::request::MAX_PICKS).map(numbered).collect(),
        None => Some((0..request.arity()).collect()),
    };
    let mut skipped = Vec::new();
    while skipped.len() <= MAX_PREAMBLE
        && let Some(mut line) = lines.next()?.map(<[u8]>::to_vec)
    {
        if let Some(delimiter) = delimiter::declared(&line) {
            search.stated.get_or_insert(vec![delimiter]);
            continue;
        } else if line.is_empty() || is_filler(&line) && !(numbers.is_some() && request.is_verbatim(0)) {
            continue;
        }
        let mut candidates =
            search.delimiters().into_iter().take(if sniffed.is_some() { 1 } else { usize::MAX });
        if let Some(delimiter) = candidates
            .find(|delimiter| way(delimiter, &line).is_err_and(|malformed| malformed == Malformed::OpenQuote))
        {
            let number = lines.number;
            Splitter::new(&delimiter).complete(&mut line, lines).with_context(|| format!("line {number}"))?;
        }
        let ways = search.ways(&line);
        let Some(picks) = &numbers else {
            if let Some(layout) = search.under_header(&ways)? {
                note_skipped(&skipped, request);
                return Ok(Some(layout));
            }
            skipped.push(line);
            continue;
        };
        let (way, width) = search.chosen(&line, picks, ways);
        if search.is_data(&line, &way.cells, picks, width) {
            note_skipped(&skipped, request);
            let shown = |delimiter: u8| quote(&[delimiter]);
            match (sniffed.filter(|_| search.stated.is_none() && request.is_verbatim(0)), rival.flatten()) {
                (Some(sniffed), _) if way.delimiter == UNDELIMITED => {
                    (source.notify)(&format!(
                        "most rows hold {}, and each is read as one key; if they are cells, pass --column",
                        shown(sniffed.delimiter)
                    ));
                }
                (Some(sniffed), Some(rival)) => {
                    let [ours, theirs] = [sniffed.delimiter, rival].map(shown);
                    (source.notify)(&format!(
                        "the rows are split at {ours}, but {theirs} would do as well; if that is the one, pass --delimiter"
                    ));
                }
                _ => {}
            }
            return Ok(Some(Layout {
                delimiter: way.delimiter,
                picks: picks.clone(),
                width,
                first_row: Some(line),
            }));
        }
        search.above = Some(way);
        skipped.push(line);
    }
    let cell =
        search.above.as_ref().zip(numbers.as_ref()).and_then(|(way, picks)| way.cells.get(*picks.last()?));
    match (&skipped[..], &source.column, cell) {
        ([], ..) => Ok(None),
        ([first, ..], Some(name), _) if numbers.is_none() => {
            bail!(
                "no column is named `{name}`: it starts with {}; check --column, or give the column's number",
                quote(first)
            )
        }
        ([_], _, Some(cell)) if is_usual_name(cell, KEY_NAMES) => Ok(None),
        ([.., last], _, cell)
            if source.column.is_none() && search.above.as_ref().is_some_and(|way| way.cells.len() > 1)
                || cell.is_none() =>
        {
            bail!("no keys were found in rows such as {}; check --column and --key-type", quote(last))
        }
        (_, _, cell) => bail!("no keys were found: {}", (request.refusal)(cell.map_or(&[], |cell| cell))),
    }
}
