//! File formats, each of which gives batches of cells. Keys and ranges go through the same readers.
//!
//! [`input`] opens and decompresses a file, [`detect`] finds its format, and [`read`] passes its cells
//! on as [`rows`] describes. A [`Request`] says which columns are wanted.

mod compression;
mod foreign;
mod input;
mod json;
mod lines;
mod npy;
mod parquet;
mod request;
mod rows;
pub mod sosd;
mod source;
mod text;

use anyhow::{Result, ensure};

pub use self::input::{Input, label};
pub use self::parquet::records::records as parquet_rows;
pub use self::parquet::row_groups as parquet_row_groups;
pub use self::request::{MAX_PICKS, Request};
pub use self::rows::{Batch, Converted, Converter, Delivery, Places, Refusal, Sink, Taken};
pub use self::sosd::{MAX_KEYS, write_sosd};
pub use self::source::{Format, Source, SourceFlags};

/// What a file turns out to be.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// For [`sosd`], which gives integers and no rows.
    Binary,
    Text,
    Jsonl,
    Parquet,
    Npy,
}

/// See [`Input::open`].
pub fn open(path: &std::path::Path, promptly: bool) -> Result<Input> {
    Input::open(path, promptly, sosd::count_fits)
}

/// What a file is, unless it is empty.
pub fn kind_of(path: &std::path::Path, source: &Source) -> Result<Option<Kind>> {
    let (input, label) = (open(path, false)?, label(path));
    (!input.head.is_empty()).then(|| detect(&input, &Request::new(source, &label, None))).transpose()
}

pub fn detect(input: &Input, request: &Request) -> Result<Kind> {
    let format = request.source.format;
    let is_counted = input.file.as_ref().is_some_and(|&(_, length)| sosd::count_fits(&input.head, length));
    // No text has four zero bytes there, and a count can spell another format's mark.
    let is_sosd = is_counted || input.head.get(4..8) == Some(&[0; 4]);
    if !is_sosd {
        foreign::refuse(input, format.is_none())?;
    }
    let is_named = |suffixes: &[&str]| suffixes.iter().any(|suffix| input.name.ends_with(suffix));
    let marked = [(&b"PAR1\x15"[..], Kind::Parquet), (npy::MAGIC, Kind::Npy)]
        .into_iter()
        .find(|(mark, _)| !is_sosd && input.head.starts_with(mark));
    let kind = match (format, marked) {
        (_, None) if request.source.pattern.is_some() => Kind::Text,
        _ if request.source.pattern.is_some() => {
            anyhow::bail!("it is a Parquet or NumPy file, and --pattern is for text; pass --column instead")
        }
        (Some(Format::Parquet), _) => Kind::Parquet,
        (Some(Format::Npy), _) => Kind::Npy,
        (Some(Format::Jsonl), None) => Kind::Jsonl,
        (Some(Format::Text | Format::Csv | Format::Copy), None) => Kind::Text,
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
        (None, None) if json::is_meant(input, request) => Kind::Jsonl,
        (None, None) => Kind::Text,
    };
    ensure!(
        !input.head.is_empty() || matches!(kind, Kind::Text | Kind::Jsonl),
        "it is empty; name a file with keys, or make one with `memento gen`"
    );
    Ok(kind)
}

/// Passes the rows of a file that is not [`Kind::Binary`] to `sink`.
pub fn read(input: Input, kind: Kind, request: &Request, sink: &mut dyn Sink) -> Result<()> {
    match kind {
        Kind::Text => text::read(input, request, sink),
        Kind::Jsonl => json::read(input, request, sink),
        Kind::Parquet => parquet::read(input, request, sink),
        Kind::Npy => npy::read(input, request, sink),
        Kind::Binary => anyhow::bail!("it is not text; pass SOSD files with --left and --right"),
    }
}
