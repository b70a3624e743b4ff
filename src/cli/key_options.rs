//! The flags that say how keys and ranges are read.

use anyhow::{Context, Result};
use clap::Args;
use encoding_rs::Encoding;

use super::parsers::key_count;
use super::{Common, console};
use crate::keys::{Columns, Format, KeySpace, MAX_KEY_BYTES, Reading, Source, Spec};
use crate::store::KeyInfo;
use crate::units::count_up_to;

#[derive(Args)]
#[command(next_help_heading = "Reading keys")]
pub struct KeyOptions {
    /// Layout of the files [default: detected]
    #[arg(long, value_name = "FORMAT")]
    key_format: Option<Format>,
    /// The column or field with the keys, by name or from 1; several for a composite key
    #[arg(long, value_name = "NAME|NUMBER,...", value_parser = column)]
    column: Option<String>,
    /// u64, i64, f64, string, timestamp, ip, u128, uuid or hex, one for each column. Recorded in the
    /// filter, and applies to all later keys and ranges [default: the column's own, or u64]
    #[arg(long, value_name = "TYPE,...")]
    key_type: Option<Columns>,
    /// Length that strings are padded or cut to [default: the shortest that tells them apart, or for
    /// a filter that grows the longest]
    #[arg(long, value_name = "BYTES", value_parser = |text: &str| count_up_to(text, MAX_KEY_BYTES.into()))]
    key_bytes: Option<u64>,
    /// Round keys down to cells of this width, such as 2^20, 0.001 or 5m [default: none; for times,
    /// the coarsest unit on which all keys lie]
    #[arg(long, value_name = "W")]
    pub resolution: Option<String>,
    /// Leave out and count empty and null cells
    #[arg(long)]
    pub skip_nulls: bool,
    /// What stands between the cells of text, such as ';' or tab [default: detected]
    #[arg(long, value_name = "TEXT", value_parser = delimiter)]
    delimiter: Option<String>,
    /// The code page of text, such as windows-1252 [default: UTF-8, or UTF-16 where it is marked]
    #[arg(long, value_name = "NAME", value_parser = |name: &str| Encoding::for_label_no_replacement(name.as_bytes()).ok_or("name one such as utf-8, windows-1252 or shift_jis"))]
    encoding: Option<&'static Encoding>,
    /// Use a seeded random sample of N keys
    #[arg(long, value_name = "N", value_parser = key_count)]
    sample: Option<u64>,
}

fn column(text: &str) -> Result<String, &'static str> {
    if text.parse() == Ok(0) { Err("columns are numbered from 1") } else { Ok(text.into()) }
}

fn delimiter(text: &str) -> Result<String, &'static str> {
    match text {
        "tab" | "\\t" => Ok("\t".into()),
        _ if text.is_empty() || text.contains(['"', '\r', '\n']) => {
            Err("give one or more characters other than quotes and line ends")
        }
        _ => Ok(text.into()),
    }
}

impl KeyOptions {
    pub fn reading(&self, common: &Common) -> Reading {
        let delimiter = self.delimiter.clone().map(String::into_bytes);
        let source = Source {
            format: self.key_format,
            column: self.column.clone(),
            delimiter,
            encoding: self.encoding,
            notify: console::warn,
        };
        Reading { source, skip_nulls: self.skip_nulls, sample: self.sample, seed: common.seed }
    }

    /// For a new filter, which `grows` or not.
    pub fn spec(&self, grows: bool) -> Spec {
        Spec {
            columns: self.key_type.clone(),
            key_bytes: self.key_bytes.map(|bytes| bytes as u32),
            resolution: self.resolution.clone(),
            grows,
            settled: None,
        }
    }
}

pub fn space_of(keys: &KeyInfo, filter: &std::path::Path) -> Result<KeySpace> {
    KeySpace::from_codes(&keys.types, keys.key_bytes, keys.resolution)
        .with_context(|| format!("filter file {}", filter.display()))
}

/// What a file records of a space, the longest `range` in its steps, and a digest.
pub fn key_info(space: &KeySpace, range: u64, digest: u64) -> KeyInfo {
    KeyInfo {
        types: space.columns.codes(),
        key_bytes: space.key_bytes,
        resolution: space.resolution.unwrap_or(0),
        range,
        digest,
    }
}
