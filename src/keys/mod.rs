//! Keys and ranges as users have them, turned into 64-bit integers in the same order.
//!
//! A misread key is a false negative in someone's system, so a file is read rightly or refused.

mod binary;
mod input;
mod key_type;
mod lines;
mod number;
mod ranges;
mod row;
mod set;
mod synthetic;
#[cfg(test)]
mod tests;
mod text;

use std::path::Path;

use anyhow::{Context, Result, ensure};

pub use self::binary::write_sosd;
use self::input::Input;
pub use self::input::label;
use self::key_type::string_image;
pub use self::key_type::{KeyType, MAX_KEY_BYTES, string_keys};
use self::lines::Lines;
pub use self::ranges::{EndFiles, stream_ranges};
pub use self::set::{Keys, Slice, WideKeys, digest, key_digest};
use self::synthetic::Reservoir;
pub use self::synthetic::{Distribution, Rng, rng};

/// The most keys that a file may claim or an option may ask for.
pub const MAX_KEYS: u64 = 1 << 40;
const CHUNK_KEYS: usize = 1 << 18;
const NO_KEYS: &str = "it has no keys; check that it is the right file";

/// Takes a chunk of keys, and the file's total if that is known.
type Sink<'a> = &'a mut dyn FnMut(&[u64], Option<u64>) -> Result<()>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, serde::Serialize)]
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
}

impl Format {
    /// The key type that the format alone implies.
    pub fn key_type(self) -> Option<KeyType> {
        match self {
            Self::I64 => Some(KeyType::I64),
            Self::F64 => Some(KeyType::F64),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    Name(String),
    /// From 1.
    Number(usize),
}

impl std::str::FromStr for Column {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(0) => Err("columns are numbered from 1"),
            Ok(number) => Ok(Self::Number(number)),
            Err(_) => Ok(Self::Name(text.into())),
        }
    }
}

/// How to read key files.
#[derive(Clone, Debug)]
pub struct Reading {
    /// Detected if absent.
    pub format: Option<Format>,
    pub column: Option<Column>,
    /// Keep only this many keys, drawn at random.
    pub sample: Option<u64>,
    pub seed: u64,
    /// Told of lines that are skipped, and of doubts.
    pub notify: fn(&str),
}

impl Reading {
    /// The images of all keys, in file order. Also gives the key type, with its length chosen if
    /// that was open.
    pub fn load(&self, paths: &[impl AsRef<Path>], key_type: KeyType) -> Result<(Keys, KeyType)> {
        if let KeyType::String(key_bytes) = key_type {
            let (keys, key_bytes) = string_keys(&self.strings(paths)?, key_bytes);
            return Ok((keys, KeyType::String(key_bytes)));
        }
        if let Some(size) = self.sample {
            let mut sample = Reservoir::new(size, self.seed);
            for path in paths {
                self.stream(path.as_ref(), key_type, &mut |keys, _| {
                    keys.iter().for_each(|&key| sample.offer(key));
                    Ok(())
                })?;
            }
            return Ok((sample.items.into(), key_type));
        }
        let mut all: Option<Keys> = None;
        for path in paths {
            let keys = self.with_input(path.as_ref(), key_type, |input, is_text| {
                if !is_text {
                    return binary::load(input, self.format, key_type);
                }
                let mut keys = Vec::new();
                self.stream_text(input, key_type, &mut |chunk, _| {
                    keys.extend(chunk);
                    Ok(())
                })?;
                Ok(keys.into())
            })?;
            all = Some(match all.map(Keys::into_vec) {
                None => keys,
                Some(mut earlier) => {
                    earlier.extend(keys.widened().iter());
                    earlier.into()
                }
            });
        }
        Ok((all.unwrap_or(Vec::new().into()), key_type))
    }

    /// Passes the images of one file's keys to `sink` in chunks. A string length must be chosen.
    fn stream(&self, path: &Path, key_type: KeyType, sink: Sink) -> Result<()> {
        self.with_input(path, key_type, |input, is_text| self.stream_input(input, is_text, key_type, sink))
    }

    fn stream_input(&self, input: Input, is_text: bool, key_type: KeyType, sink: Sink) -> Result<()> {
        if is_text {
            self.stream_text(input, key_type, sink)
        } else {
            binary::stream(input, self.format, key_type, sink)
        }
    }

    /// [`Reading::stream`] for several files, or for a sample of them. The total is that of all.
    pub fn stream_all(&self, paths: &[impl AsRef<Path>], key_type: KeyType, sink: Sink) -> Result<()> {
        if self.sample.is_some() {
            let keys = self.load(paths, key_type)?.0.widened();
            return sink(&keys, Some(keys.len() as u64));
        }
        let mut pass = |keys: &[u64], total: Option<u64>| sink(keys, total.filter(|_| paths.len() == 1));
        paths.iter().try_for_each(|path| self.stream(path.as_ref(), key_type, &mut pass))
    }

    /// [`Reading::stream_all`] with a whole file as one chunk wherever that takes no copy.
    pub fn stream_batches(&self, paths: &[impl AsRef<Path>], key_type: KeyType, sink: Sink) -> Result<()> {
        if self.sample.is_some() {
            return self.stream_all(paths, key_type, sink);
        }
        paths.iter().try_for_each(|path| {
            self.with_input(path.as_ref(), key_type, |input, is_text| {
                match (!is_text).then(|| binary::in_place(&input, self.format, key_type)).flatten() {
                    Some(keys) => sink(&keys, None),
                    None => self.stream_input(input, is_text, key_type, &mut |keys, _| sink(keys, None)),
                }
            })
        })
    }

    /// The number of keys, if the files can be read a second time. Text has to be read for it.
    pub fn count(&self, paths: &[impl AsRef<Path>], key_type: KeyType) -> Result<Option<u64>> {
        if self.sample.is_some() || !paths.iter().all(|path| path.as_ref() != "-" && path.as_ref().is_file())
        {
            return Ok(None);
        }
        let count_file = |input, is_text: bool| {
            if !is_text && let Some(count) = binary::count(&input, self.format)? {
                return Ok(count);
            }
            let mut count = 0;
            Self { notify: |_| (), ..self.clone() }.stream_input(
                input,
                is_text,
                key_type,
                &mut |keys, _| {
                    count += keys.len() as u64;
                    Ok(())
                },
            )?;
            Ok(count)
        };
        paths
            .iter()
            .map(|path| self.with_input(path.as_ref(), key_type, count_file))
            .sum::<Result<u64>>()
            .map(Some)
    }

    /// String keys as they are.
    pub fn strings(&self, paths: &[impl AsRef<Path>]) -> Result<Vec<Box<[u8]>>> {
        let mut sample = Reservoir::new(self.sample.unwrap_or(u64::MAX), self.seed);
        for path in paths {
            self.with_input(path.as_ref(), KeyType::String(0), |input, _| {
                self.each_string(input, |key| {
                    sample.offer(key);
                    Ok(())
                })
            })?;
        }
        Ok(sample.items)
    }

    fn each_string(&self, input: Input, mut emit: impl FnMut(Box<[u8]>) -> Result<()>) -> Result<()> {
        let named_csv =
            self.format.is_none() && (input.name.ends_with(".csv") || input.name.ends_with(".tsv"));
        let is_csv = named_csv || self.column.is_some() || self.format == Some(Format::Csv);
        let mut any = false;
        text::strings(Lines::new(input.into_text()), self, is_csv, |key| {
            any = true;
            emit(key)
        })?;
        ensure!(any, NO_KEYS);
        Ok(())
    }

    fn stream_text(&self, input: Input, key_type: KeyType, sink: Sink) -> Result<()> {
        let (mut chunk, mut is_whole) = (Vec::with_capacity(CHUNK_KEYS), true);
        let mut push = |key| {
            if chunk.len() == CHUNK_KEYS {
                sink(&chunk, None)?;
                chunk.clear();
                is_whole = false;
            }
            chunk.push(key);
            Ok(())
        };
        match key_type {
            KeyType::String(key_bytes) => {
                self.each_string(input, |key| push(string_image(&key, key_bytes)))?
            }
            _ => text::numbers(Lines::new(input.into_text()), self, key_type, push)?,
        }
        ensure!(!chunk.is_empty(), NO_KEYS);
        sink(&chunk, is_whole.then_some(chunk.len() as u64))
    }

    /// Opens a file, and tells `read` whether it is text. Errors name the file.
    fn with_input<R>(
        &self,
        path: &Path,
        key_type: KeyType,
        read: impl FnOnce(Input, bool) -> Result<R>,
    ) -> Result<R> {
        let open = || {
            let input = Input::open(path, false)?;
            ensure!(
                !input.head.is_empty(),
                "it is empty; name a file with keys, or make one with `memento gen`"
            );
            let is_counted =
                input.file.as_ref().is_some_and(|&(_, length)| binary::count_fits(&input.head, length));
            // No text has four zero bytes there, and a count can spell another format's mark.
            let is_sosd = is_counted || input.head.get(4..8) == Some(&[0; 4]);
            if !is_sosd {
                input.refuse_foreign()?;
            }
            let is_text = match self.format {
                None => !is_sosd && input.is_text(),
                Some(format) => matches!(format, Format::Text | Format::Csv),
            };
            let is_string = matches!(key_type, KeyType::String(_));
            ensure!(
                is_text || !is_string,
                "it is binary, and string keys come from text; check --key-type and --key-format"
            );
            ensure!(
                self.format.and_then(Format::key_type).is_none_or(|implied| implied == key_type),
                "its --key-format holds another type than {key_type}; check --key-type"
            );
            ensure!(
                is_text
                    || key_type != KeyType::F64
                    || !input.name.ends_with("_uint64") && self.format != Some(Format::U64),
                "it holds integers, and the key type is f64; check --key-type, or pass --key-format f64"
            );
            read(input, is_text)
        };
        open().with_context(|| format!("key file {}", label(path)))
    }
}
