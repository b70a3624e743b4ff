//! File formats, each of which gives rows of cells. Keys and ranges go through the same readers.

pub mod binary;
mod delimiter;
mod input;
mod jsonl;
mod layout;
mod lines;
mod npy;
mod parquet;
mod parquet_footer;
mod range_lines;
mod request;
mod splitter;
mod text;

use anyhow::{Result, ensure};

pub use self::binary::{MAX_KEYS, write_sosd};
pub use self::input::{Input, label};
pub use self::request::{Format, Request, Row, RowSink, Source, Taken};

/// What a file turns out to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// For [`binary`], which gives integers and no rows.
    Binary,
    Text,
    Jsonl,
    Parquet,
    Npy,
}

/// See [`Input::open`].
pub fn open(path: &std::path::Path, promptly: bool) -> Result<Input> {
    Input::open(path, promptly, binary::count_fits)
}

pub fn detect(input: &Input, request: &Request) -> Result<Kind> {
    let format = request.source.format;
    let is_counted = input.file.as_ref().is_some_and(|&(_, length)| binary::count_fits(&input.head, length));
    // No text has four zero bytes there, and a count can spell another format's mark.
    let is_sosd = is_counted || input.head.get(4..8) == Some(&[0; 4]);
    if !is_sosd {
        input.refuse_foreign()?;
    }
    let is_named = |suffixes: &[&str]| suffixes.iter().any(|suffix| input.name.ends_with(suffix));
    let marked = [(&b"PAR1\x15"[..], Kind::Parquet), (npy::MAGIC, Kind::Npy)]
        .into_iter()
        .find(|(mark, _)| !is_sosd && input.head.starts_with(mark));
    let kind = match (format, marked) {
        (Some(Format::Parquet), _) => Kind::Parquet,
        (Some(Format::Npy), _) => Kind::Npy,
        (Some(Format::Jsonl), None) => Kind::Jsonl,
        (Some(Format::Text | Format::Csv), None) => Kind::Text,
        (Some(_), None) => Kind::Binary,
        (Some(_), Some(_)) => anyhow::bail!("it is a Parquet or NumPy file; leave out --key-format"),
        (None, Some((_, kind))) => kind,
        (None, None)
            if is_named(&[".parquet"])
                && (input.head.starts_with(b"PAR") || !is_sosd && !input.is_text()) =>
        {
            Kind::Parquet
        }
        (None, None)
            if is_sosd || !input.is_text() || is_named(&["_uint32", "_uint64"]) && input.head.is_empty() =>
        {
            Kind::Binary
        }
        (None, None) if jsonl::is_meant(input, request) => Kind::Jsonl,
        (None, None) => Kind::Text,
    };
    ensure!(
        !input.head.is_empty() || matches!(kind, Kind::Text | Kind::Jsonl),
        "it is empty; name a file with keys, or make one with `memento gen`"
    );
    Ok(kind)
}

/// Passes the rows of a file that is not [`Kind::Binary`] to `sink`.
pub fn read(input: Input, kind: Kind, request: &Request, sink: &mut dyn RowSink) -> Result<()> {
    match kind {
        Kind::Text if request.is_ranges && request.source.column.is_none() => {
            range_lines::read(input, request, sink)
        }
        Kind::Text => text::read(input, request, sink),
        Kind::Jsonl => jsonl::read(input, request, sink),
        Kind::Parquet => parquet::read(input, request, sink),
        Kind::Npy => npy::read(input, request, sink),
        Kind::Binary => anyhow::bail!("it is not text; pass SOSD files with --left and --right"),
    }
}
