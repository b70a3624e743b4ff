//! What a reader is asked for, and where its rows go.

use anyhow::{Result, bail, ensure};
use encoding_rs::Encoding;

use crate::keys::cell::{Cell, tidy};

/// The most columns of a key, and one more for a range.
pub const MAX_PICKS: usize = 9;
pub const SINGLE_PRECISION: &str = "its floats have 32 bits, and keep their exact values: 0.1 is the key 0.10000000149011612; ask for ranges, not points";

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
    /// A column of a Parquet file
    Parquet,
    /// A NumPy array
    Npy,
    /// A field of a JSON value per line
    #[value(alias = "ndjson")]
    Jsonl,
}

impl Format {
    /// The name of the key type that the format alone implies.
    pub fn key_type(self) -> Option<&'static str> {
        match self {
            Self::I64 => Some("i64"),
            Self::F64 => Some("f64"),
            _ => None,
        }
    }
}

/// What the user has said about the files.
#[derive(Clone)]
pub struct Source {
    /// Detected if absent.
    pub format: Option<Format>,
    /// Names, or numbers from 1, with commas between.
    pub column: Option<String>,
    pub delimiter: Option<Vec<u8>>,
    pub encoding: Option<&'static Encoding>,
    /// Told of lines that are skipped, and of doubts.
    pub notify: fn(&str),
}

pub struct Request<'a> {
    pub source: &'a Source,
    /// For each column of the key, whether any text is a value of it. Empty if the types are open.
    pub verbatim: Vec<bool>,
    /// Whether a row may have one more cell, for a range.
    pub is_ranges: bool,
    /// Whether text is a value of a column of the key.
    pub parses: &'a dyn Fn(usize, &[u8]) -> bool,
    /// Why text is no key, and what would help.
    pub refusal: &'a dyn Fn(&[u8]) -> String,
}

pub struct Row<'a> {
    pub cells: &'a [Cell<'a>],
    /// The row as it stands in a text file.
    pub text: &'a [u8],
    /// "line" or "row", and its number.
    pub place: (&'static str, u64),
}

/// The start of a stretch of text that a sink has dealt with.
#[derive(Clone, Copy, Default)]
pub struct Taken {
    pub bytes: usize,
    pub lines: usize,
}

pub trait RowSink {
    /// Comes before the first row, with the name of each picked column's own key type if it has one.
    fn begin(&mut self, own_types: &[Option<&str>]) -> Result<()>;

    fn row(&mut self, row: Row) -> Result<()>;

    /// May take the first lines of `text`, where they are nothing but plain integers.
    fn plain_lines(&mut self, text: &[u8]) -> Result<Taken>;

    /// Comes before a wait for more input.
    fn pause(&mut self) -> Result<()> {
        Ok(())
    }

    /// Takes as many of the first lines of `text` as it can at full speed, each as a string key.
    fn verbatim_lines(&mut self, _text: &[u8]) -> Taken {
        Taken::default()
    }
}

impl Row<'_> {
    pub fn context(&self) -> String {
        format!("{} {}", self.place.0, self.place.1)
    }
}

/// The place of a column that is given by its number.
pub fn numbered(part: &str) -> Option<usize> {
    part.trim().parse::<usize>().ok()?.checked_sub(1)
}

impl Request<'_> {
    pub fn arity(&self) -> usize {
        self.verbatim.len().max(1)
    }

    /// A range's high end is of the last column too.
    pub fn is_verbatim(&self, pick: usize) -> bool {
        self.verbatim.get(pick).or(self.verbatim.last()).is_some_and(|&verbatim| verbatim)
    }

    /// The places that `--column` picks among `names`, unless one of its names is not there.
    pub fn picks(&self, names: &[impl AsRef<[u8]>]) -> Result<Option<Vec<usize>>> {
        let find = |name: &str| {
            for same in [str::eq, str::eq_ignore_ascii_case] {
                let mut named =
                    (0..names.len()).filter(|&index| same(tidy(names[index].as_ref()), name.trim()));
                if let Some(place) = named.next() {
                    ensure!(
                        named.next().is_none(),
                        "several columns are named `{name}`; give --column a number"
                    );
                    return Ok(Some(place));
                }
            }
            Ok(None)
        };
        let column = self.source.column.as_deref().unwrap_or_default();
        if numbered(column).is_none()
            && let Some(place) = find(column)?
        {
            return Ok(Some(vec![place]));
        }
        ensure!(
            column.split(',').count() <= MAX_PICKS || names.len() < MAX_PICKS,
            "--column picks too many columns; a key has at most {}",
            MAX_PICKS - 1
        );
        column
            .split(',')
            .take(MAX_PICKS)
            .map(|part| numbered(part).map_or_else(|| find(part), |place| Ok(Some(place))))
            .collect()
    }

    /// The places to read in a file whose columns are all known. Without `--column`, all of them if
    /// they are just a key or a range.
    pub fn picks_among(&self, names: &[String]) -> Result<Vec<usize>> {
        let listed = || names.iter().take(20).map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
        let Some(column) = &self.source.column else {
            let fits = (self.arity()..=self.arity() + usize::from(self.is_ranges)).contains(&names.len());
            ensure!(fits, "it has {} columns; pick with --column from {}", names.len(), listed());
            return Ok((0..names.len()).collect());
        };
        match self.picks(names)? {
            Some(picks) if picks.iter().all(|&place| place < names.len()) => Ok(picks),
            _ => bail!("no column is named or numbered `{column}`; pick with --column from {}", listed()),
        }
    }
}
