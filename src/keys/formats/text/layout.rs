//! Where the keys of delimited text are: its dialect, and the places of the picked columns.

use anyhow::{Result, bail, ensure};

use super::delimiter::{self, DELIMITERS, Sniffed};
use super::dialect::{Dialect, Malformed, UNDELIMITED};
use super::header::{self, Directive, RowKind, Rules, Title, note_skipped};
use super::names::{KEY_NAMES, is_usual_name};
use crate::digits::decimal;
use crate::keys::cell::{looks_like_value, quote, tidy};
use crate::keys::formats::flags::Format;
use crate::keys::formats::lines::{Lines, is_line_end, line_length};
use crate::keys::formats::request::{ABSENT, Request};
use crate::keys::formats::rows::Sink;
use crate::keys::formats::tallies::{ColumnFacts, Presence};

pub struct Layout {
    pub dialect: Dialect,
    pub picks: Vec<usize>,
    /// The usual number of cells in a row.
    pub width: usize,
    /// Rows of data that stand above the header, as in a file that has been sorted, with their line numbers.
    pub above_header: Vec<(u64, Vec<u8>)>,
    /// Those of the header, if there is one.
    pub names: Vec<String>,
    /// The header is a `#fields` line, so other lines that start with `#` are comments, and `-` is a null.
    pub has_directives: bool,
}

impl Layout {
    pub fn new(dialect: Dialect, picks: Vec<usize>, width: usize) -> Self {
        Self { dialect, picks, width, above_header: Vec::new(), names: Vec::new(), has_directives: false }
    }

    fn named(self, names: &[Vec<u8>]) -> Self {
        Self { names: names.iter().map(|name| tidy(name).into()).collect(), ..self }
    }

    #[inline(always)]
    pub fn is_comment(&self, line: &[u8]) -> bool {
        self.has_directives && line.starts_with(b"#")
    }

    #[inline(always)]
    pub fn is_unset(&self, cell: &[u8]) -> bool {
        self.has_directives && cell == b"-"
    }

    pub fn describe(&self, sink: &mut dyn Sink) {
        let presence = |&place: &usize| match place {
            ABSENT => Presence::Absent,
            _ => Presence::Column(ColumnFacts::default()),
        };
        sink.describe(self.names.clone(), self.picks.iter().map(presence).collect());
    }
}

/// One way to split a row.
struct Split {
    delimiter: Vec<u8>,
    cells: Vec<Vec<u8>>,
}

/// Nothing but padding and delimiters, or the quotes of several empty cells. No number is such a line.
#[inline(always)]
pub fn is_filler(line: &[u8]) -> bool {
    line.iter().all(|byte| DELIMITERS.contains(byte) || matches!(byte, b' ' | b'"' | 0x1a))
        && line.trim_ascii() != b"\"\""
}

struct Search<'a> {
    request: &'a Request<'a>,
    /// The delimiter that the user or the file has stated.
    stated: Option<Vec<u8>>,
    sniffed: Option<Sniffed>,
    /// Another delimiter that splits the rows as well as the sniffed one.
    rival: Option<u8>,
    promised: Option<u8>,
    /// How the row before was split.
    above: Option<Split>,
    /// The places of the picked columns, unless they go by name.
    numbers: Option<Vec<usize>>,
}

/// `None` for a file that has no rows. The first row of data is left in `lines`.
pub fn find(lines: &mut Lines, name: &str, request: &Request) -> Result<Option<Layout>> {
    let source = request.source;
    let (sniffed, rival) = delimiter::sniff(&lines.sample()?, name, request).unzip();
    let stated = delimiter::stated(request);
    let promised = delimiter::promised(name, request);
    let numbers = request.numbers();
    ensure!(
        numbers.is_some() || source.header != Some(false),
        "without a header, no column has a name; give --column a number, or leave out --no-header"
    );
    header::find(
        lines,
        &mut Search { request, stated, sniffed, rival: rival.flatten(), promised, above: None, numbers },
    )
}

/// The layout of the rows under a `#fields` line.
pub fn under_directive(Directive { names, delimiter }: Directive, request: &Request) -> Result<Layout> {
    let source = request.source;
    let listed: Vec<String> = names.iter().map(|name| tidy(name).into()).collect();
    let picks = match request.picks(&names)? {
        Some(picks) if source.column.is_some() => picks,
        // This header is one for certain, so a field that it lacks is absent.
        None if request.numbers().is_none() && !request.field_picks().is_empty() => {
            vec![ABSENT; request.field_picks().len()]
        }
        _ => request.picks_among(&listed)?,
    };
    let mut dialect = Dialect::new(&delimiter::stated(request).unwrap_or(vec![delimiter]), source);
    if delimiter == b'\t' && source.quote.is_none() {
        dialect = dialect.without_quotes();
    }
    Ok(Layout { has_directives: true, ..Layout::new(dialect, picks, names.len()).named(&names) })
}

impl Rules for Search<'_> {
    type Layout = Option<Layout>;

    fn peek(&mut self, lines: &mut Lines) -> Result<Option<Vec<u8>>> {
        let request = self.request;
        self.peek_row(
            lines,
            self.numbers.is_some() && request.is_verbatim(0) && request.source.header != Some(true),
        )
    }

    fn judge(&mut self, row: &[u8], titles: &[Title]) -> Result<RowKind<Option<Layout>>> {
        let source = self.request.source;
        let splits = self.splits(row);
        let Some(picks) = self.numbers.clone() else {
            let layout = self.under_header(&splits)?.map(|layout| self.with_rows_above(layout, titles));
            return Ok(if layout.is_some() { RowKind::Header(layout) } else { RowKind::Title });
        };
        let (split, width) = self.chosen(row, &picks, splits);
        if source.header == Some(true) {
            let is_picked = source.column.is_some();
            let picks = if is_picked { self.request.picks(&split.cells)? } else { None }.unwrap_or(picks);
            let width = if is_picked { split.cells.len() } else { picks.len() };
            return Ok(RowKind::Header(Some(
                self.layout(&split.delimiter, picks, width).named(&split.cells),
            )));
        }
        let has_no_titles = source.header == Some(false) || source.format == Some(Format::Copy);
        if !has_no_titles && !self.is_data(row, &split, &picks, width) {
            self.above = Some(split);
            return Ok(RowKind::Title);
        }
        self.warn_before_data(&split, titles);
        let names = self.above.as_ref().map(|above| &above.cells[..]).filter(|names| names.len() == width);
        Ok(RowKind::Data(Some(self.layout(&split.delimiter, picks, width).named(names.unwrap_or_default()))))
    }

    fn under_directive(&mut self, directive: Directive) -> Result<Option<Option<Layout>>> {
        let is_for_keys =
            self.request.source.column.is_some() || directive.names.len() <= self.request.arity();
        is_for_keys.then(|| under_directive(directive, self.request).map(Some)).transpose()
    }

    fn without_data(&mut self, titles: &[Title], _: bool) -> Result<Option<Layout>> {
        self.explain_no_keys(self.numbers.as_deref(), titles).map(|()| None)
    }
}

impl Search<'_> {
    fn dialect(&self, delimiter: &[u8]) -> Dialect {
        Dialect::new(delimiter, self.request.source)
    }

    fn layout(&self, delimiter: &[u8], picks: Vec<usize>, width: usize) -> Layout {
        Layout::new(self.dialect(delimiter), picks, width)
    }

    /// The next row that is not blank. It has several lines if a likely delimiter leaves a quote open.
    fn peek_row(&mut self, lines: &mut Lines, keeps_blanks: bool) -> Result<Option<Vec<u8>>> {
        while let Some(line) = lines.peek_line()? {
            if let Some(delimiter) = delimiter::declared(&line) {
                self.stated.get_or_insert(vec![delimiter]);
            } else if !line.is_empty() && (keeps_blanks || !is_filler(&line))
                || keeps_blanks && self.request.source.format == Some(Format::Copy)
            {
                break;
            }
            lines.pass(&line);
        }
        let likely = self.delimiters().into_iter().take(if self.sniffed.is_some() { 1 } else { usize::MAX });
        let dialects: Vec<Dialect> = likely.map(|delimiter| self.dialect(&delimiter)).collect();
        lines.peek_row(|text, is_last| {
            let line = line_length(text);
            let with_end = &text[..text.len().min(line + 1)];
            match dialects.iter().find(|dialect| dialect.cells(with_end) == Err(Malformed::OpenQuote)) {
                Some(dialect) => dialect.split_row(text, line, is_last, &mut Vec::new()),
                None => Ok(Some(line)),
            }
        })
    }

    /// The likeliest first.
    fn delimiters(&self) -> Vec<Vec<u8>> {
        if let Some(stated) = &self.stated {
            return vec![stated.clone()];
        }
        let sniffed = self.sniffed.map(|sniffed| vec![sniffed.delimiter]);
        let above = self.above.as_ref().map(|split| split.delimiter.clone());
        sniffed.into_iter().chain(above).chain(DELIMITERS.map(|delimiter| vec![delimiter])).collect()
    }

    fn split(&self, delimiter: &[u8], row: &[u8]) -> Option<Split> {
        let cells = self.dialect(delimiter).cells(row).ok()?;
        Some(Split { delimiter: delimiter.into(), cells: cells.into_iter().map(Vec::from).collect() })
    }

    /// The ways to split a row into several cells, and then the row whole.
    fn splits(&self, row: &[u8]) -> Vec<Split> {
        let each = self.delimiters().into_iter().filter_map(|delimiter| self.split(&delimiter, row));
        let whole = self.split(self.stated.as_deref().unwrap_or(UNDELIMITED), row);
        let whole = whole.unwrap_or(Split { delimiter: UNDELIMITED.into(), cells: vec![row.into()] });
        each.filter(|split| split.cells.len() > 1).chain([whole]).collect()
    }

    /// The names of a header that starts with `#`, and whether that mark had a cell which the rows lack.
    fn uncommented(&self, split: &Split) -> Option<(Split, bool)> {
        let mut cells = split.cells.clone();
        cells[0] = cells[0].strip_prefix(b"#")?.into();
        let is_shifted =
            cells[0].is_empty() && self.sniffed.is_some_and(|sniffed| sniffed.width + 1 == cells.len());
        cells.drain(..usize::from(is_shifted));
        Some((Split { delimiter: split.delimiter.clone(), cells }, is_shifted))
    }

    /// The layout of the rows under this one, if it is a header with the names that are asked for.
    fn under_header(&self, splits: &[Split]) -> Result<Option<Layout>> {
        let uncommented = splits.iter().filter_map(|split| self.uncommented(split));
        let (shifted, others): (Vec<_>, Vec<_>) = uncommented.partition(|(_, is_shifted)| *is_shifted);
        let shifted = shifted.iter().map(|(split, _)| split);
        for split in shifted.chain(splits).chain(others.iter().map(|(split, _)| split)) {
            if let Some(picks) = self.request.picks(&split.cells)? {
                return Ok(Some(self.layout(&split.delimiter, picks, split.cells.len()).named(&split.cells)));
            }
        }
        Ok(None)
    }

    /// Adds the skipped rows that have the header's width and a key in each picked cell.
    fn with_rows_above(&self, mut layout: Layout, skipped: &[Title]) -> Layout {
        let could_be_data = |row: &[u8]| {
            let unquoted = || layout.dialect.without_quotes().cells(row).unwrap_or_default();
            let cells = layout.dialect.cells(row).unwrap_or_else(|_| unquoted());
            let is_key = |(pick, &place): (usize, &usize)| {
                place == ABSENT
                    || cells
                        .get(place)
                        .is_some_and(|cell| !cell.is_empty() && self.request.parses(pick, cell))
            };
            // Any text is a string, but a title that a spreadsheet has padded fills only its first cell.
            let is_padded_title = self.request.is_one_string()
                && cells.len() > 1
                && cells[1..].iter().all(|cell| cell.is_empty());
            cells.len() == layout.width && !is_padded_title && layout.picks.iter().enumerate().all(is_key)
        };
        let (data, titles): (Vec<_>, Vec<_>) =
            skipped.iter().partition(|skipped| could_be_data(&skipped.row));
        note_skipped(titles.into_iter(), self.request);
        if let Some(first) = data.first() {
            self.request.warn(&format!(
                "line {}: {} stands above the header, but could be data and is read so; if it is a title, remove it",
                first.place,
                quote(&first.row)
            ));
        }
        layout.above_header = data.into_iter().map(|skipped| (skipped.place, skipped.row.clone())).collect();
        layout
    }

    /// How to split a row when columns go by number, and how many cells the rows may have.
    fn chosen(&self, row: &[u8], picks: &[usize], mut splits: Vec<Split>) -> (Split, usize) {
        let is_picked = self.request.source.column.is_some() || picks.len() > 1;
        let consistent = self.sniffed.filter(|_| is_picked && self.stated.is_none());
        let consistent =
            consistent.and_then(|sniffed| Some((self.split(&[sniffed.delimiter], row)?, sniffed.width)));
        // A row with odd quotes has its cells all the same, so that it is refused for the quotes.
        if is_picked && splits.len() == 1 {
            let odd = self.delimiters().into_iter().filter(|delimiter| self.split(delimiter, row).is_none());
            let unquoted = odd.filter_map(|delimiter| {
                let cells = self.dialect(&delimiter).without_quotes().cells(row).ok()?;
                (cells.len() > 1)
                    .then(|| Split { cells: cells.into_iter().map(Vec::from).collect(), delimiter })
            });
            splits.splice(..0, unquoted.take(1));
        }
        // A mark that few rows have is part of a string, unless the file's name says otherwise.
        let is_stray = |split: &Split| {
            self.sniffed.is_none()
                && self.stated.is_none()
                && picks == [0]
                && self.request.is_verbatim(0)
                && split.delimiter != [self.promised.unwrap_or(b',')]
                && split.delimiter != b"\t"
        };
        let at = if is_stray(&splits[0]) { splits.len() - 1 } else { 0 };
        let (split, usual) = consistent.unwrap_or_else(|| (splits.swap_remove(at), 0));
        let is_thousands = split.delimiter == b","
            && split.cells[1..].iter().all(|cell| cell.len() == 3 && decimal(cell).is_some());
        let is_header = |above: &Split| {
            above.delimiter == split.delimiter
                && above.cells.len() > 1
                && picks.iter().all(|&pick| pick < above.cells.len())
        };
        let width = match &self.above {
            _ if !is_picked => 1,
            Some(above) if is_header(above) => above.cells.len(),
            // Under a single name, `1,234` is more likely one number than two cells.
            Some(above)
                if above.cells.len() == 1 && picks == [0] && is_thousands && !self.request.is_verbatim(0) =>
            {
                1
            }
            _ => split.cells.len().max(usual),
        };
        (split, width)
    }

    /// Whether a row is one of data, right or wrong, rather than a title or a header.
    fn is_data(&self, row: &[u8], split: &Split, picks: &[usize], width: usize) -> bool {
        let has_picks = picks.iter().all(|&pick| pick < split.cells.len());
        let typed = (0..picks.len()).rfind(|&pick| !self.request.is_verbatim(pick));
        if self.hides_a_key(row, picks, typed.unwrap_or(picks.len() - 1)) {
            return true;
        }
        let Some(typed) = typed else { return has_picks };
        let is_value = |text: &[u8]| looks_like_value(text) || self.request.could_be_key(typed, text);
        let cell = split.cells.get(picks[typed]).filter(|cell| !cell.trim_ascii().is_empty());
        if let Some(cell) = cell.filter(|_| width > 1) {
            return is_value(cell);
        }
        let has_other_values = has_picks
            && !tidy(&split.cells[0]).contains(' ')
            && split.cells.iter().any(|cell| looks_like_value(cell));
        is_value(row) || cell.is_some_and(|cell| self.request.parses(typed, cell)) || has_other_values
    }

    /// Whether a row has odd quotes, or several lines, and a key if its quotes are ordinary characters.
    fn hides_a_key(&self, row: &[u8], picks: &[usize], pick: usize) -> bool {
        self.delimiters().iter().map(|delimiter| self.dialect(delimiter)).any(|dialect| {
            let has_key = |line: &[u8]| {
                let cells = dialect.without_quotes().cells(line).unwrap_or_default();
                cells.get(picks[pick]).is_some_and(|cell| {
                    self.request.parses(pick, cell) || self.request.parses(pick, unquoted(cell))
                })
            };
            let is_odd = dialect.cells(row).is_err() || row.iter().any(is_line_end);
            let is_likely = self
                .sniffed
                .is_none_or(|sniffed| self.stated.is_some() || dialect.delimiter == [sniffed.delimiter]);
            is_odd && is_likely && row.split(is_line_end).any(has_key)
        })
    }

    /// Names what was skipped, and the other readings of the first row of data.
    fn warn_before_data(&self, first: &Split, titles: &[Title]) {
        let request = self.request;
        let shown = |delimiter: u8| quote(&[delimiter]);
        note_skipped(titles.iter(), request);
        // pandas names the columns of a bare array 0, 1, 2 and so on.
        let names = first.cells.iter().skip_while(|cell| cell.is_empty());
        let is_numbered =
            first.cells.len() > 1 && names.zip(0..).all(|(cell, number)| decimal(cell) == Some(number));
        if let Some(header) = self.above.as_ref().or(is_numbered.then_some(first)) {
            request.warn_if_number_is_a_name(&header.cells);
        }
        match (self.sniffed.filter(|_| self.stated.is_none() && request.is_verbatim(0)), self.rival) {
            (Some(sniffed), _) if first.delimiter == UNDELIMITED && !first.cells[0].contains(&b'"') => {
                request.warn(&format!(
                    "most rows hold {}, and each is read as one key; if they are cells, pass --column",
                    shown(sniffed.delimiter)
                ))
            }
            (Some(sniffed), Some(rival)) => request.warn(&format!(
                "the rows are split at {}, but {} would do as well; if that is the one, pass --delimiter",
                shown(sniffed.delimiter),
                shown(rival)
            )),
            _ => {}
        }
    }

    /// Succeeds only for a file that is empty, or just a header. `numbers` are the picks, unless they are names.
    fn explain_no_keys(&self, numbers: Option<&[usize]>, titles: &[Title]) -> Result<()> {
        let column = &self.request.source.column;
        let cell =
            self.above.as_ref().zip(numbers).and_then(|(split, picks)| split.cells.get(*picks.last()?));
        let is_unpicked = column.is_none() && self.above.as_ref().is_some_and(|split| split.cells.len() > 1);
        match (titles, column, cell) {
            ([], ..) => Ok(()),
            ([first, ..], Some(name), _) if numbers.is_none() => bail!(
                "no column is named `{name}`: it starts with {}; check --column, or give the column's number",
                quote(&first.row)
            ),
            ([_], _, Some(cell)) if is_usual_name(cell, KEY_NAMES) => Ok(()),
            ([.., _], _, Some(cell)) if !is_unpicked => {
                bail!("no keys were found: {}", self.request.refusal(cell))
            }
            ([.., last], ..) => bail!(
                "no keys were found in rows such as {}; check --column and --key-type",
                quote(&last.row)
            ),
        }
    }
}

/// A word without the double quotes around it.
pub fn unquoted(word: &[u8]) -> &[u8] {
    word.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(word)
}
