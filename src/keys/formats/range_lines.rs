//! Ranges in text when no column is named: a key or two ends on each line, after any leading columns.

use anyhow::{Context, Result, bail, ensure};

use super::delimiter::{self, DELIMITERS};
use super::input::Input;
use super::layout::{MAX_PREAMBLE, is_filler, note_skipped};
use super::lines::Lines;
use super::request::{MAX_PICKS, Request, Row, RowSink};
use super::splitter::{Malformed, Splitter, UNDELIMITED};
use crate::keys::cell::{Cell, HIGH_NAMES, KEY_NAMES, LOW_NAMES, is_usual_name, looks_like_value, quote};

struct Reader<'a> {
    request: &'a Request<'a>,
    /// The delimiters to try on a line, the likeliest first.
    splitters: Vec<Splitter>,
    /// Lines are rows of cells, so quotes are not part of a string.
    is_table: bool,
    /// The first delimiter splits most rows, or has been stated.
    is_consistent: bool,
    /// The columns of the two ends, if a header has named them among others, or the high one first.
    ends: Option<[usize; 2]>,
    /// Titles and headers, until the first range.
    skipped: Option<Vec<Vec<u8>>>,
    has_warned: bool,
}

pub fn read(input: Input, request: &Request, sink: &mut dyn RowSink) -> Result<()> {
    let (name, source) = (input.name.clone(), request.source);
    let mut lines = Lines::new(input.into_text(source.encoding));
    let sample = lines.sample(true)?;
    let stated = source.delimiter.clone().or(sample
        .first()
        .and_then(|line| delimiter::declared(line))
        .filter(|_| request.verbatim != [true] || delimiter::promised(&name, request).is_some())
        .map(|delimiter| vec![delimiter]));
    let (promised, sniffed) = (
        delimiter::promised(&name, request),
        delimiter::sniff(&sample, &name, request).map(|(sniffed, _)| sniffed.delimiter),
    );
    let others = DELIMITERS.into_iter().filter(|&delimiter| delimiter == b'\t' || request.verbatim != [true]);
    let delimiters = stated.clone().map_or_else(
        || sniffed.into_iter().chain(others).chain(promised).map(|byte| vec![byte]).collect(),
        |stated| vec![stated],
    );
    let mut reader = Reader {
        request,
        splitters: delimiters.iter().map(Vec::as_slice).chain([UNDELIMITED]).map(Splitter::new).collect(),
        is_table: stated.is_some() || promised.is_some() || request.arity() > 1,
        is_consistent: stated.is_some() || sniffed.is_some(),
        ends: None,
        skipped: Some(Vec::new()),
        has_warned: false,
    };
    sink.begin(&vec![None; request.arity()])?;
    let mut line = Vec::new();
    loop {
        if reader.skipped.is_none() && reader.ends.is_none() && stated.is_none() {
            let taken = sink.plain_lines(lines.rest())?;
            lines.skip(taken);
        }
        let number = lines.number + 1;
        match lines.buffered() {
            Some(next) if number == 1 && stated.is_some() && delimiter::declared(next).is_some() => {}
            Some(next) => {
                next.clone_into(&mut line);
                reader.pass_line(&mut line, number, &mut lines, sink)?;
            }
            None => {
                sink.pause()?;
                if !lines.refill()? {
                    return reader.finish();
                }
            }
        }
    }
}

impl Reader<'_> {
    fn pass_line(
        &mut self,
        line: &mut Vec<u8>,
        number: u64,
        lines: &mut Lines,
        sink: &mut dyn RowSink,
    ) -> Result<()> {
        let is_string = self.request.verbatim == [true];
        if line.is_empty() || !is_string && is_filler(line) {
            return Ok(());
        }
        let chosen = self.choose_splitter(line, lines).with_context(|| format!("line {number}"))?;
        let mut cells: Vec<&[u8]> = match chosen {
            Some(index) => self.splitters[index].cells(line).collect(),
            None if is_string => line.split(|&byte| byte == b'\t').collect(),
            None => words(line, self.request),
        };
        if self.is_table && cells.iter().all(|cell| cell.is_empty()) && cells.len() > 1 {
            return Ok(());
        }
        if let Some(skipped) = &mut self.skipped {
            if skipped.len() < MAX_PREAMBLE && is_preamble(&cells, self.is_table, self.request) {
                let named = |names| cells.iter().position(|cell| is_usual_name(cell, names));
                self.ends = named(LOW_NAMES)
                    .zip(named(HIGH_NAMES))
                    .map(<[usize; 2]>::from)
                    .filter(|[low, high]| self.request.arity() == 1 && (cells.len() > 2 || low > high));
                skipped.push(line.clone());
                return Ok(());
            }
            note_skipped(skipped, self.request);
            self.skipped = None;
        }
        let most = self.request.arity() + 1;
        if let Some(ends) = self.ends {
            cells = ends.iter().filter_map(|&end| cells.get(end).copied()).collect();
            ensure!(
                cells.len() == 2,
                "line {number}: the row lacks a column of its header; complete or remove it"
            );
        }
        while cells.len() > most
            && cells.pop_if(|cell| cell.trim_ascii().is_empty() && (self.is_table || !is_string)).is_some()
        {
        }
        // Values that cannot be read fall apart into their words. Whole, they are refused for their own cause.
        let is_pair = |mark: &&u8| memchr::memchr_iter(**mark, line).count() == 1;
        if cells.len() > 2
            && most == 2
            && chosen.is_none()
            && !is_string
            && let Some(mark) = DELIMITERS.iter().find(is_pair)
        {
            cells = line.split(|byte| byte == mark).collect();
        }
        if !(most - 1..=most).contains(&cells.len()) {
            let leading = if most > 2 { "the leading columns and then " } else { "" };
            bail!(
                "line {number}: it has {} fields; write {leading}KEY or LOW HIGH, or pick columns with --column",
                cells.len()
            );
        }
        if is_string && !self.has_warned && cells.len() == 1 && looks_like_a_range(cells[0]) {
            self.has_warned = true;
            (self.request.source.notify)(&format!(
                "line {number}: {} is taken for one key; to ask for a range of strings, put a tab between its ends",
                quote(line)
            ));
        }
        let mut row = [Cell::Null; MAX_PICKS];
        row.iter_mut().zip(&cells).for_each(|(cell, text)| *cell = Cell::of_text(text));
        sink.row(Row { cells: &row[..cells.len()], text: line, place: ("line", number) })
    }

    /// The splitter that has split the line into its cells, unless it is not a row of a table.
    fn choose_splitter(&mut self, line: &mut Vec<u8>, lines: &mut Lines) -> Result<Option<usize>> {
        let (arity, last) = (self.request.arity(), self.splitters.len() - 1);
        let is_typed = self.request.verbatim == [false];
        if self.request.verbatim == [true] && !self.is_table {
            return Ok(None);
        }
        for (index, splitter) in self.splitters.iter_mut().enumerate().take(last) {
            if !is_typed
                && (index == 0 || !self.is_consistent)
                && splitter.split(line) == Err(Malformed::OpenQuote)
            {
                splitter.complete(line, lines)?;
            }
            let Ok(count @ 2..) = splitter.split(line) else { continue };
            let is_sure = index == 0 && self.is_consistent;
            let mut cells = splitter.cells(line);
            let fits = match (is_typed, arity) {
                (true, _) => {
                    self.ends.is_some()
                        || count == 2
                            && cells
                                .all(|cell| cell.trim_ascii().is_empty() || (self.request.parses)(0, cell))
                }
                // Among single strings, one with a comma is no range if its ends would be backwards.
                (false, 1) => {
                    is_sure
                        || splitter.delimiter == b"\t"
                        || count == 2
                            && cells.clone().is_sorted_by(|low, high| low <= high || high.is_empty())
                }
                (false, _) => is_sure && count > arity || (arity..=arity + 1).contains(&count),
            };
            if fits {
                return Ok(Some(index));
            }
        }
        if self.request.verbatim == [true] {
            return self.splitters[last].complete(line, lines).map(|()| Some(last));
        }
        Ok(None)
    }

    /// Lines that were all skipped are bad ranges, unless they end in the usual names.
    fn finish(self) -> Result<()> {
        let Some(skipped @ [.., last]) = self.skipped.as_deref() else { return Ok(()) };
        let is_named = words(last, self.request)
            .iter()
            .any(|word| [KEY_NAMES, LOW_NAMES].iter().any(|names| is_usual_name(word, names)));
        ensure!(is_named, "line 1: no range was found: {}", (self.request.refusal)(&skipped[0]));
        note_skipped(skipped, self.request);
        Ok(())
    }
}

/// The values of a line that blanks or any delimiters split, and an empty one where it has an open end.
fn words<'a>(line: &'a [u8], request: &Request) -> Vec<&'a [u8]> {
    let unquoted =
        |word: &'a [u8]| word.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(word);
    let parses =
        |pick: usize, text: &'a [u8]| !request.is_verbatim(pick) && (request.parses)(pick, unquoted(text));
    let mut spans = Vec::<std::ops::Range<usize>>::new();
    let mut start = 0;
    for word in line.split(|byte| *byte == b' ' || DELIMITERS.contains(byte)) {
        spans.extend((!word.is_empty()).then_some(start..start + word.len()));
        start += word.len() + 1;
    }
    // A date and its time are one value, so each takes as many words as it can.
    let (mut words, mut rest) = (Vec::new(), spans.as_slice());
    while let Some(first) = rest.first() {
        let count = (2..=rest.len().min(7))
            .rfind(|&count| parses(words.len(), &line[first.start..rest[count - 1].end]))
            .unwrap_or(1);
        words.push(unquoted(&line[first.start..rest[count - 1].end]));
        rest = &rest[count..];
    }
    let is_delimited = |text: &[u8]| text.iter().any(|byte| DELIMITERS.contains(byte));
    if words.len() == request.arity()
        && let (Some(first), Some(last)) = (spans.first(), spans.last())
    {
        if is_delimited(&line[..first.start]) {
            words.insert(0, b"");
        } else if is_delimited(&line[last.end..]) {
            words.push(b"");
        }
    }
    words
}

/// Whether a row above the first range is a title or a header.
fn is_preamble(cells: &[&[u8]], is_table: bool, request: &Request) -> bool {
    let typed: Vec<_> = cells.iter().enumerate().filter(|&(pick, _)| !request.is_verbatim(pick)).collect();
    if request.verbatim.contains(&false) {
        let is_value =
            |&(pick, cell): &(usize, &&[u8])| looks_like_value(cell) || (request.parses)(pick, cell);
        let is_title = cells.len() > 2
            && !typed.first().is_some_and(is_value)
            && typed.iter().filter(|cell| !is_value(cell)).count() > cells.len() / 2;
        return is_title && request.arity() == 1
            || !typed.iter().any(is_value) && typed.iter().any(|(_, cell)| !cell.is_empty())
            || typed.is_empty();
    }
    // Any text is a string, so only the usual names are a header. Outside a table they are one only
    // where they could not be a range.
    let ends = &cells[(request.arity() - 1).min(cells.len())..];
    let named = |names| ends.iter().position(|cell| is_usual_name(cell, names));
    named(LOW_NAMES)
        .zip(named(HIGH_NAMES))
        .is_some_and(|(low, high)| low != high && (is_table || ends.len() > 2 || !ends.is_sorted()))
}

/// Two like strings in ascending order, with a comma, a semicolon or a blank between them.
fn looks_like_a_range(key: &[u8]) -> bool {
    [b',', b';', b' '].iter().any(|&mark| {
        let mut parts = key.split(|&byte| byte == mark).map(<[u8]>::trim_ascii);
        matches!((parts.next(), parts.next(), parts.next()), (Some(low @ [first, ..]), Some(high), None) if low <= high && (mark != b' ' || high.first() == Some(first) || low.len() == high.len()))
    })
}
