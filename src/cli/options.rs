//! Groups of flags that several commands share.

use anyhow::{Result, bail, ensure};
use clap::Args;

use super::{Common, console};
use crate::bench::units::{count_up_to, fraction};
use crate::bench::{MAX_BITS_PER_KEY, MAX_QUERIES, MAX_ROUNDS};
use crate::filter::{HIGHEST_LOAD, Options, Target};
use crate::keys::{Column, Format, KeyType, Keys, MAX_KEY_BYTES, MAX_KEYS, Reading};

/// A parser of numbers from `low` to `high`.
pub fn within(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        Some(fraction(text)?)
            .filter(|value| (low..=high).contains(value))
            .ok_or_else(|| format!("give a number from {low:?} to {high:?}"))
    }
}

pub fn key_count(text: &str) -> Result<u64, String> {
    count_up_to(text, MAX_KEYS)
}

pub fn query_count(text: &str) -> Result<usize, String> {
    Ok(count_up_to(text, MAX_QUERIES)? as usize)
}

pub fn round_count(text: &str) -> Result<usize, String> {
    Ok(count_up_to(text, MAX_ROUNDS)? as usize)
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Filter options")]
pub struct FilterOptions {
    /// Cap on size, metadata included [default: 20]
    #[arg(long, value_name = "B", value_parser = within(0.1, MAX_BITS_PER_KEY))]
    bits_per_key: Option<f64>,
    /// Instead: the smallest filter whose bound at --max-range is at most E
    #[arg(long, value_name = "E", conflicts_with = "bits_per_key", value_parser = within(1e-18, 1.0))]
    fpr: Option<f64>,
    /// Longest range expected; longer ones stay correct [default: 32, or --range]
    #[arg(long, value_name = "R", value_parser = |text: &str| count_up_to(text, u64::MAX))]
    max_range: Option<u64>,
    /// Low key bits to store beside each fingerprint [default: chosen]
    #[arg(long, value_name = "r", value_parser = clap::value_parser!(u32).range(0..64))]
    memento_bits: Option<u32>,
    /// Highest load, up to 0.99 [default: 0.96]
    #[arg(long, value_name = "A", value_parser = within(0.05, HIGHEST_LOAD))]
    load_factor: Option<f64>,
    /// Room for N keys of any shape; with --expandable, the expected final size [default: the keys given]
    #[arg(long, value_name = "N", value_parser = key_count)]
    capacity: Option<u64>,
    /// Grow on demand
    #[arg(long)]
    expandable: bool,
    /// Store duplicates once
    #[arg(long)]
    pub distinct: bool,
    /// The paper's filter: no rotation, no memento headroom, a slot reserved per key
    #[arg(long)]
    paper: bool,
}

impl FilterOptions {
    /// `range` stands in for a missing `--max-range`.
    pub fn options(&self, range: Option<u64>, common: &Common) -> Options {
        let defaults = Options::default();
        Options {
            target: self
                .fpr
                .map(Target::Fpr)
                .or(self.bits_per_key.map(Target::BitsPerKey))
                .unwrap_or(defaults.target),
            max_range: self.max_range.or(range).unwrap_or(defaults.max_range),
            memento_bits: self.memento_bits,
            max_load: self.load_factor.unwrap_or(defaults.max_load),
            capacity: self.capacity,
            expandable: self.expandable,
            paper: self.paper,
            seed: common.seed,
        }
    }

    pub fn sorted(&self, keys: Keys) -> crate::keys::WideKeys {
        if self.distinct { keys.distinct() } else { keys.sorted() }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading keys")]
pub struct KeyOptions {
    /// Layout of the files [default: detected]
    #[arg(long, value_name = "FORMAT")]
    key_format: Option<Format>,
    /// The CSV column that holds the keys, by name or from 1
    #[arg(long, value_name = "NAME|NUMBER")]
    column: Option<Column>,
    /// Recorded in the filter, and applies to all later keys and ranges [default: u64]
    #[arg(long, value_name = "u64|i64|f64|string")]
    key_type: Option<KeyType>,
    /// Length that string keys are padded or cut to [default: the shortest that tells them apart]
    #[arg(long, value_name = "BYTES", value_parser = |text: &str| count_up_to(text, MAX_KEY_BYTES.into()))]
    key_bytes: Option<u64>,
    /// Use a seeded random sample of N keys
    #[arg(long, value_name = "N", value_parser = key_count)]
    sample: Option<u64>,
}

impl KeyOptions {
    pub fn reading(&self, common: &Common) -> Reading {
        Reading {
            format: self.key_format,
            column: self.column.clone(),
            sample: self.sample,
            seed: common.seed,
            notify: console::warn,
        }
    }

    /// The key type of a new filter.
    pub fn key_type(&self) -> Result<KeyType> {
        match (
            self.key_type.or(self.key_format.and_then(Format::key_type)).unwrap_or(KeyType::U64),
            self.key_bytes,
        ) {
            (KeyType::String(_), Some(bytes)) => Ok(KeyType::String(bytes as u32)),
            (_, Some(_)) => {
                bail!("--key-bytes is the length of string keys; add --key-type string or leave it out")
            }
            (key_type, None) => Ok(key_type),
        }
    }

    /// The key type of an existing filter, if the flags do not contradict it.
    pub fn agreeing_with(&self, recorded: KeyType) -> Result<KeyType> {
        let agrees = self.key_type.is_none_or(|asked| asked.name() == recorded.name())
            && self.key_bytes.is_none_or(|bytes| KeyType::String(bytes as u32) == recorded);
        ensure!(
            agrees,
            "the filter's key type is {recorded}; leave out --key-type and --key-bytes, or build another filter"
        );
        Ok(recorded)
    }
}
