//! The one search for where the rows of a text begin, for keys and for ranges alike.
//!
//! A header that says what it is, as `#fields` does in the logs of Zeek and of web servers, is taken at
//! its word. Otherwise each of the first rows is judged by the reader's [`Rules`], until one is the header
//! or is data. A row that could be a key is never taken for a title: it is read, or refused as it would be
//! further down.

use anyhow::Result;

use crate::keys::cell::quote;
use crate::keys::formats::lines::Lines;
use crate::keys::formats::request::Request;

/// Titles and headers may take this many lines.
pub const MAX_PREAMBLE: usize = 20;

/// A row that has been passed over.
pub struct Title {
    pub place: u64,
    pub row: Vec<u8>,
}

/// What a row above the data is. Those that end the search say how the rows are laid out.
pub enum RowKind<L> {
    Blank,
    Title,
    Header(L),
    Data(L),
}

/// The names after `#fields`, and what stands between the cells under them.
pub struct Directive {
    pub names: Vec<Vec<u8>>,
    pub delimiter: u8,
}

pub trait Rules {
    type Layout;

    /// The next row, without passing over it.
    fn peek(&mut self, lines: &mut Lines) -> Result<Option<Vec<u8>>>;

    fn judge(&mut self, row: &[u8], titles: &[Title]) -> Result<RowKind<Self::Layout>>;

    /// `None` if the rows are to be judged all the same.
    fn under_directive(&mut self, directive: Directive) -> Result<Option<Self::Layout>>;

    /// The layout of a text that has nothing but these titles, or too many.
    fn without_data(&mut self, titles: &[Title], is_at_end: bool) -> Result<Self::Layout>;
}

/// Leaves the first row of data in `lines`.
pub fn find<R: Rules>(lines: &mut Lines, rules: &mut R) -> Result<R::Layout> {
    if let Some(directive) = directive_in(&lines.sample()?)
        && let Some(layout) = rules.under_directive(directive)?
    {
        return Ok(layout);
    }
    let mut titles = Vec::new();
    while titles.len() <= MAX_PREAMBLE {
        let Some(row) = rules.peek(lines)? else { return rules.without_data(&titles, true) };
        let place = lines.passed + 1;
        let verdict = rules.judge(&row, &titles)?;
        if !matches!(verdict, RowKind::Data(_)) {
            lines.pass(&row);
        }
        match verdict {
            RowKind::Blank => {}
            RowKind::Title => titles.push(Title { place, row }),
            RowKind::Header(layout) | RowKind::Data(layout) => return Ok(layout),
        }
    }
    rules.without_data(&titles, false)
}

/// The names in a line such as `#fields\ta\tb` or `#Fields: a b`.
pub fn directive_names(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (word, rest) = line.split_at_checked("#fields".len())?;
    let rest = rest.strip_prefix(b":").unwrap_or(rest);
    let mark =
        *rest.first().filter(|mark| b"\t ,;|".contains(mark) && word.eq_ignore_ascii_case(b"#fields"))?;
    let is_mark = |byte: &u8| *byte == mark || *byte == b'\t';
    Some(rest.split(is_mark).filter(|name| !name.is_empty()).map(Vec::from).collect())
}

fn directive_in(sample: &[Vec<u8>]) -> Option<Directive> {
    let (comments, rows) = sample.split_at(sample.iter().take_while(|line| line.starts_with(b"#")).count());
    comments.iter().rev().find_map(|line| Directive::of(line, rows.first().map_or(&[], Vec::as_slice)))
}

impl Directive {
    /// That of a `#fields` line, if it is one. `row` is the first under it.
    pub fn of(line: &[u8], row: &[u8]) -> Option<Self> {
        let names = directive_names(line)?;
        let mark = line["#fields".len()..].iter().find(|&&byte| byte != b':')?;
        // CloudFront has blanks between the names, and tabs between the cells.
        Some(Self { names, delimiter: if row.contains(&b'\t') { b'\t' } else { *mark } })
    }
}

pub fn note_skipped<'a>(titles: impl ExactSizeIterator<Item = &'a Title>, request: &Request) {
    if let (count, Some(last)) = (titles.len(), titles.last()) {
        request.warn(&format!(
            "skipped {count} line(s) of titles or column names, ending with {}",
            quote(&last.row)
        ));
    }
}
