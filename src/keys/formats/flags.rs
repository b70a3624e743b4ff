//! What the user says about input files: the reading flags, which plans and indexes record too.

use std::collections::HashSet;
use std::panic::Location;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, anyhow, ensure};
use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use super::entries::Pattern;
use crate::keys::cell::Cell;
use crate::keys::types::{self, Epoch, Type};
use crate::logs::{Clock, TimeFormats};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// A count, then keys; the name or the length tells the widths
    Sosd,
    /// An 8-byte count, then u32 keys
    Sosd32,
    /// An 8-byte count, then 8-byte keys
    Sosd64,
    /// A 4-byte count, then u32 keys
    Short32,
    /// A 4-byte count, then 8-byte keys
    Short64,
    /// SOSD lookups: an 8-byte count, then 16-byte records that start with a key
    Lookups,
    /// SOSD lookups of u32 keys
    Lookups32,
    /// Little-endian u32 keys and nothing else
    U32,
    /// Little-endian u64 keys and nothing else
    U64,
    /// Little-endian i64 keys and nothing else
    I64,
    /// Little-endian f64 keys and nothing else
    F64,
    /// A key per line
    Text,
    /// Rows of cells; see --column
    Csv,
    /// The tab-separated text of PostgreSQL, MySQL and ClickHouse: backslash escapes, and \N for null
    Copy,
    /// A column of a Parquet file
    Parquet,
    /// A NumPy array
    Npy,
    /// A field of a JSON value per line
    #[value(alias = "ndjson")]
    Jsonl,
}

impl Format {
    /// The key type that the format alone implies.
    pub fn key_type(self) -> Option<Type> {
        match self {
            Self::I64 => Some(types::I64),
            Self::F64 => Some(types::F64),
            _ => None,
        }
    }
}

/// The flags as they are typed.
#[derive(clap::Args, Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct SourceFlags {
    /// Layout of the files [default: detected]
    #[arg(long, value_name = "FORMAT")]
    pub key_format: Option<Format>,
    /// The column or field with the keys, by name or from 1; several for a composite key
    #[arg(long, value_name = "NAME|NUMBER,...")]
    pub column: Option<String>,
    /// What stands between the cells of text, such as ';' or tab [default: detected]
    #[arg(long, value_name = "TEXT")]
    pub delimiter: Option<String>,
    /// What quotes a cell, or none [default: "]
    #[arg(long, value_name = "CHAR|none")]
    pub quote: Option<String>,
    /// What escapes a quote inside a quoted cell [default: it is doubled]
    #[arg(long, value_name = "CHAR")]
    pub escape: Option<String>,
    /// The first row has names, and in --column a name wins over a position [default: detected]
    #[arg(long, conflicts_with = "no_header")]
    pub header: bool,
    /// The first row is data
    #[arg(long)]
    pub no_header: bool,
    /// The code page of text, such as windows-1252 [default: UTF-8, or UTF-16 where it is marked]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// Bare numbers are times since 1970, in this unit
    #[arg(long, value_name = "UNIT")]
    pub epoch: Option<Epoch>,
    /// A strftime format for times that are not read by themselves, or that have two readings; can be given several times
    #[arg(long, value_name = "FORMAT", allow_hyphen_values = true)]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub time_format: Vec<String>,
    /// Every match in a line of text is a key, or the first group that took part in it
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    pub pattern: Option<String>,
}

/// The flags, checked and ready for use.
#[derive(Clone)]
pub struct Source {
    /// Detected if absent.
    pub format: Option<Format>,
    /// Names, or numbers from 1, with commas between.
    pub column: Option<String>,
    pub delimiter: Option<Vec<u8>>,
    /// `Some(None)` says that nothing quotes a cell.
    pub quote: Option<Option<u8>>,
    pub escape: Option<u8>,
    pub header: Option<bool>,
    pub encoding: Option<&'static Encoding>,
    pub times: TimeSpelling,
    pub pattern: Option<Pattern>,
    /// For ranges of the times of logs.
    pub clock: Option<Clock>,
    /// Told of lines that are skipped, and of warnings.
    pub notify: fn(&str),
    /// The topics of the warnings so far, if each is to be given for the first file only.
    pub warned: Option<Arc<Mutex<HashSet<Topic>>>>,
}

/// What the user says of how times are written.
#[derive(Clone, Default)]
pub struct TimeSpelling {
    pub epoch: Option<Epoch>,
    pub formats: TimeFormats,
}

impl TimeSpelling {
    #[inline]
    pub fn is_stated(&self) -> bool {
        self.epoch.is_some() || !self.formats.is_empty()
    }

    /// The time that a cell of a column of timestamps is by these flags, or else the cell as it is.
    pub fn applied<'a>(&self, key_type: Type, cell: Cell<'a>) -> Cell<'a> {
        match cell {
            Cell::Text(text) | Cell::Numeral(text)
                if key_type == types::TIMESTAMP
                    && let Some(nanos) = self.formats.instant_of(text) =>
            {
                Cell::Time { nanos, unit: 1 }
            }
            _ => key_type.with_epoch(cell, self.epoch),
        }
    }
}

/// What makes warnings the same kind.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Topic {
    /// They come from the same line of this program.
    Site(&'static Location<'static>),
    Row(&'static str),
}

impl Source {
    /// The type of keys whose file does not say.
    pub fn usual_type(&self) -> Type {
        if self.times.is_stated() { types::TIMESTAMP } else { types::U64 }
    }

    pub fn warn(&self, topic: Topic, message: &str) {
        let is_new = |warned: &Arc<Mutex<HashSet<Topic>>>| {
            warned.lock().unwrap_or_else(PoisonError::into_inner).insert(topic)
        };
        if self.warned.as_ref().is_none_or(is_new) {
            (self.notify)(message);
        }
    }
}

impl SourceFlags {
    pub fn checked(&self, notify: fn(&str)) -> Result<Source> {
        let character = |flag: &str, text: &str| match *text.as_bytes() {
            [byte] if byte.is_ascii_punctuation() => Ok(byte),
            _ => Err(anyhow!("{flag} `{text}`: give one punctuation mark")),
        };
        let quote_of =
            |text: &str| if text == "none" { Ok(None) } else { character("--quote", text).map(Some) };
        let encoding_of = |name: &str| {
            Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
                anyhow!("--encoding `{name}`: name one such as utf-8, windows-1252 or shift_jis")
            })
        };
        let pattern_of = |text: &str| {
            Pattern::new(text)
                .map_err(|error| anyhow!("--pattern is no regular expression; correct it\n{error}"))
        };
        let quote = self.quote.as_deref().map(quote_of).transpose()?;
        let escape = self.escape.as_deref().map(|text| character("--escape", text)).transpose()?;
        let quote_mark = quote.unwrap_or(Some(b'"'));

        let delimiter =
            self.delimiter.as_deref().map(|text| if matches!(text, "tab" | "\\t") { "\t" } else { text });
        let is_taken = |byte: u8| [Some(b'\r'), Some(b'\n'), quote_mark, escape].contains(&Some(byte));
        ensure!(
            delimiter.is_none_or(|text| !text.is_empty() && !text.bytes().any(is_taken)),
            "--delimiter: give one or more characters other than quotes, escapes and line ends"
        );
        ensure!(
            self.column.as_ref().is_none_or(|column| column.parse() != Ok(0) || self.header),
            "--column 0: columns are numbered from 1; if that is a column's name, pass --header"
        );
        ensure!(
            self.pattern.is_none()
                || self.column.is_none() && matches!(self.key_format, None | Some(Format::Text)),
            "--pattern searches whole lines of text; leave out --column and --key-format"
        );
        Ok(Source {
            format: self.key_format,
            column: self.column.clone(),
            delimiter: delimiter.map(Vec::from),
            quote,
            // A quote that escapes itself is the usual doubling.
            escape: escape.filter(|&escape| Some(escape) != quote_mark),
            header: (self.header || self.no_header).then_some(self.header),
            encoding: self.encoding.as_deref().map(encoding_of).transpose()?,
            times: TimeSpelling { epoch: self.epoch, formats: TimeFormats::new(&self.time_format)? },
            pattern: self.pattern.as_deref().map(pattern_of).transpose()?,
            notify,
            warned: None,
            clock: None,
        })
    }
}
