//! Finding the delimiter: the one that splits the rows consistently.

use std::collections::BTreeMap;

use super::dialect::{Dialect, Malformed};
use crate::keys::formats::flags::Format;
use crate::keys::formats::request::{Request, numbered};

/// Those that are recognised. Among equals the first wins.
pub const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];

/// The delimiter that a file's name or format promises, if it promises cells at all.
pub fn promised(name: &str, request: &Request) -> Option<u8> {
    match request.source.format {
        None | Some(Format::Csv) if name.ends_with(".tsv") => Some(b'\t'),
        None if name.ends_with(".csv") => Some(b','),
        format => (format == Some(Format::Csv)).then_some(b','),
    }
}

/// The delimiter that the user has named, or that the format has.
pub fn stated(request: &Request) -> Option<Vec<u8>> {
    request.source.delimiter.clone().or((request.source.format == Some(Format::Copy)).then(|| b"\t".to_vec()))
}

/// Whether the file's name or the flags say that its lines are rows of cells.
pub fn promises_cells(name: &str, request: &Request) -> bool {
    let source = request.source;
    stated(request).is_some()
        || promised(name, request).is_some()
        || source.quote.flatten().or(source.escape).is_some()
}

/// The delimiter of a first line like `sep=;`, which spreadsheets write.
pub fn declared(line: &[u8]) -> Option<u8> {
    match *line {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter] => Some(delimiter),
        _ => None,
    }
}

/// How well a delimiter fits, most telling first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// Rows with the usual number of cells.
    agreeing: usize,
    /// Rows whose first key cell is a value.
    parsing: usize,
    /// It is not always followed by a blank, as in prose, nor always a decimal comma.
    is_bare: bool,
}

#[derive(Clone, Copy)]
pub struct Sniffed {
    pub delimiter: u8,
    /// The usual number of cells.
    pub width: usize,
}

fn fit(sample: &[Vec<u8>], delimiter: u8, request: &Request) -> Option<(Fit, Sniffed)> {
    let column =
        request.source.column.as_deref().and_then(|column| numbered(column.split(',').next()?)).unwrap_or(0);
    let dialect = Dialect::new(&[delimiter], request.source);
    let mut row = Vec::new();
    let mut widths = BTreeMap::<usize, usize>::new();
    let mut rows = 0;
    let mut parsing = 0;
    for line in sample {
        row.extend(line);
        match dialect.cells(&row) {
            Err(Malformed::OpenQuote) => continue,
            Ok(cells) if cells.len() > 1 => {
                *widths.entry(cells.len()).or_default() += 1;
                parsing += usize::from(cells.get(column).is_some_and(|cell| request.parses(0, cell)));
            }
            _ => {}
        }
        rows += 1;
        row.clear();
    }
    let mut places = sample.iter().flat_map(|line| line.windows(3)).filter(|three| three[1] == delimiter);
    let is_decimal =
        |three: &[u8]| delimiter == b',' && three[0].is_ascii_digit() && three[2].is_ascii_digit();
    let is_bare = delimiter == b'\t' || places.any(|three| three[2] != b' ' && !is_decimal(three));
    let (&width, &agreeing) = widths.iter().max_by_key(|(_, rows)| **rows)?;
    (2 * widths.values().sum::<usize>() > rows)
        .then_some((Fit { agreeing, parsing, is_bare }, Sniffed { delimiter, width }))
}

/// The delimiter that splits most of the `sample`, and a rival that does so just as well.
pub fn sniff(sample: &[Vec<u8>], name: &str, request: &Request) -> Option<(Sniffed, Option<u8>)> {
    let mut fits: Vec<_> =
        DELIMITERS.into_iter().filter_map(|delimiter| fit(sample, delimiter, request)).collect();
    let is_expected = |delimiter: u8| delimiter == b'\t' || Some(delimiter) == promised(name, request);
    fits.sort_by_key(|&(fit, sniffed)| std::cmp::Reverse((fit, is_expected(sniffed.delimiter))));
    let (best, sniffed) = *fits.first()?;
    let rival = fits.get(1).filter(|(fit, _)| {
        fit.agreeing == best.agreeing && fit.parsing == best.parsing && sniffed.delimiter != b'\t'
    });
    Some((sniffed, rival.map(|(_, rival)| rival.delimiter)))
}
