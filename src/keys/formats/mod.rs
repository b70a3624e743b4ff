//! From a file's bytes to batches of cells. [`read`] is the one way in, for keys, ranges, indexes and rows.
//!
//! [`source`](crate::source) gives the bytes, decompressed and decoded. The later stages are here:
//!
//! | Stage | Module | Gives |
//! |---|---|---|
//! | Records | [`lines`] for rows, [`entries`] for logs | Pieces that threads can take, and where each ends |
//! | Cells | [`text`], [`json`], [`parquet`], [`npy`], [`binary`] | [`Batch`]es, as [`rows`] describes |
//!
//! A [`Request`] says which columns and which part are wanted, and a [`Sink`] turns the cells into keys.

mod binary;
mod describe;
mod entries;
mod flags;
mod json;
mod kind;
mod lines;
mod npy;
mod parquet;
mod request;
mod rows;
pub mod sosd;
mod stretch;
mod tallies;
mod text;

use anyhow::{Result, bail, ensure};

pub use self::describe::{Census, ColumnType, Delimited, Description, Form, describe};
pub use self::entries::Pattern;
pub use self::flags::{Format, Source, SourceFlags, TimeSpelling};
pub use self::kind::Kind;
pub use self::lines::half_line;
pub use self::parquet::records::records as parquet_rows;
pub use self::parquet::row_groups as parquet_row_groups;
pub use self::request::{MAX_PICKS, Pace, Part, Pick, Records, Request, Survey};
pub use self::rows::{BadRow, Batch, Converted, Converter, Fit, Match, Places, Sink, Taken};
pub use self::sosd::write_sosd;
pub use self::stretch::{Stretch, TimeSpan, joined_span};
pub use self::tallies::{ColumnFacts, FieldKeys, Presence, Skips, Tally};
use crate::source::compression::Entrance;
use crate::source::input::Input;
use crate::source::sosd_layout::count_fits;
use crate::source::{Bytes, Flaw, foreign};

/// Passes the cells of a file to `sink`.
pub fn read(bytes: Bytes, request: &Request, sink: &mut dyn Sink) -> Result<Kind> {
    let (input, kind) = open(bytes, request)?;
    if request.survey.is_some() && input.head.is_empty() {
        return Ok(kind);
    }
    sink.opened(kind);
    if let (Kind::Parquet | Kind::Npy | Kind::Binary, Some(trail)) = (kind, request.trail()) {
        trail.settle(Entrance::None);
    }
    match kind {
        Kind::Text => text::read(input, request, sink),
        Kind::Jsonl => json::read(input, request, sink),
        Kind::Lines => entries::read(input, request, sink),
        Kind::Parquet => parquet::read(input, request, sink),
        Kind::Npy => npy::read(input, request, sink),
        Kind::Binary if request.is_ranges => bail!("it is not text; pass SOSD files with --left and --right"),
        Kind::Binary => binary::read(input, request, sink),
    }?;
    Ok(kind)
}

/// The start of [`read`], for those who only ask what a file is.
pub fn open(bytes: Bytes, request: &Request) -> Result<(Input, Kind)> {
    let mut input = Input::open(bytes, request.is_ranges, request.trail())?;
    let kind = detect(&mut input, request)?;
    Ok((input, kind))
}

fn detect(input: &mut Input, request: &Request) -> Result<Kind> {
    let format = request.source.format;
    let is_searched = !matches!(request.records, Records::Rows);
    let is_counted = input.plain().is_some_and(|file| count_fits(&input.head, file.length));
    let is_meant_as_text = match format {
        Some(format) => matches!(format, Format::Text | Format::Csv | Format::Copy | Format::Jsonl),
        None => {
            request.source.column.is_some() || request.survey.is_some() && input.head.starts_with(&[0; 16])
        }
    };
    if is_searched || is_meant_as_text && !is_counted {
        input.pass_hole()?;
    }
    ensure!(
        request.survey.is_none() || !is_searched || !input.is_sparse(),
        Flaw::NoText.because("it is not text, but mostly a hole; leave it out with --exclude")
    );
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
        (_, None) if is_searched => Kind::Lines,
        _ if is_searched => bail!(Flaw::OtherFormat.because(
            "it is a Parquet or NumPy file, and --pattern is for text, as --logs is; pass --column instead"
        )),
        _ if request.survey.is_some() && input.head.is_empty() => Kind::Text,
        (Some(Format::Parquet), _) => Kind::Parquet,
        (Some(Format::Npy), _) => Kind::Npy,
        (Some(Format::Jsonl), None) => Kind::Jsonl,
        (Some(Format::Text | Format::Csv | Format::Copy), None) => Kind::Text,
        (Some(_), None) => Kind::Binary,
        (Some(_), Some(_)) => bail!("it is a Parquet or NumPy file; leave out --key-format"),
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
        !input.head.is_empty() || matches!(kind, Kind::Text | Kind::Jsonl | Kind::Lines),
        "it is empty; name a file with keys, or make one with `memento gen`"
    );
    Ok(kind)
}
