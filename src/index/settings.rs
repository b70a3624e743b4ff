//! What an index records of the command that made it, so that a refresh needs no flags.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::fields::FieldFlag;
use super::listing::Root;
use crate::keys::{KeySpace, SourceFlags};
use crate::logs::words::UNICODE_VERSION;
use crate::scan::Learned;

/// Rises with each release that finds keys which the one before it missed. A refresh then reads all files again.
pub const READER: u32 = 2;
/// The text in a block of a log, and of other files.
const LOG_BLOCK_BYTES: u64 = 1 << 20;
const BLOCK_BYTES: u64 = 4 << 20;
/// With fewer bits per key, nearly every zone would be listed for every range.
pub const LEAST_BITS: f64 = 4.0;
const USUAL_BITS: f64 = 20.0;
const USUAL_RANGE: u64 = 32;
/// A zone errs on a range of length `L` with a probability of at most this times `L / 2^bits`.
pub const ERROR_FACTOR: f64 = 8.0;

/// All that decides which keys a file has. Zones that were read with other flags cannot be kept.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct KeyFlags {
    pub source: SourceFlags,
    pub key_type: Option<String>,
    pub key_bytes: Option<u32>,
    pub resolution: Option<String>,
}

impl KeyFlags {
    /// These flags, with those that are not given taken from `recorded`.
    pub fn or(&self, recorded: &Self) -> Self {
        let [mut all, given] =
            [recorded, self].map(|flags| serde_json::to_value(flags).expect("flags are plain data"));
        if self.source.header || self.source.no_header {
            (all["source"]["header"], all["source"]["no_header"]) = (false.into(), false.into());
        }
        overlay(&mut all, given);
        serde_json::from_value(all).expect("both are flags")
    }
}

fn overlay(all: &mut Value, given: Value) {
    match given {
        Value::Null | Value::Bool(false) => {}
        Value::Object(fields) => fields.into_iter().for_each(|(name, given)| overlay(&mut all[name], given)),
        given => *all = given,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct WordSettings {
    pub bits_per_word: f64,
    /// The version of Unicode by which they were found.
    unicode: (u8, u8, u8),
}

impl WordSettings {
    /// A word is asked for alone and never as a range, so it needs fewer bits than other keys.
    pub const USUAL_BITS: f64 = 13.0;

    pub fn new(bits_per_word: f64) -> Self {
        Self { bits_per_word, unicode: UNICODE_VERSION }
    }
}

/// Share `index` of `count`, from 1 or from 0.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Settings {
    pub keys: KeyFlags,
    pub skip_nulls: bool,
    pub skip_unreadable: bool,
    pub bits_per_key: Option<f64>,
    pub fpr: Option<f64>,
    pub max_range: Option<String>,
    pub shard: Option<Shard>,
    pub seed: u64,
    pub fields: Vec<FieldFlag>,
    /// Fields were added to an index of files that are just keys, and those stay a field.
    pub keeps_bare_key: bool,
    pub logs: bool,
    /// The fields of `--logs` that `--drop-field` has removed.
    pub dropped: Vec<String>,
    pub words: Option<WordSettings>,
    pub time_formats: Vec<String>,
    pub time_zone: Option<String>,
    pub block_size: Option<u64>,
    pub excludes: Vec<String>,
    /// The roots come from `--files-from`.
    pub is_listed: bool,
    /// The [`READER`] that has read the files, or of a merged index the oldest.
    pub reader: u32,
    /// A number in `--column` counts the columns inside a Parquet file's structs too.
    pub counts_leaves: bool,
    /// Some key has been cut, or was finer than its field's resolution.
    pub has_rounded_keys: bool,
    /// For each field.
    pub learned: Vec<Learned>,
}

impl Settings {
    pub fn field_count(&self) -> usize {
        usize::from(self.has_key())
            + self.log_fields().count()
            + self.fields.len()
            + usize::from(self.words.is_some())
    }

    /// The recorded flags that say which files are read and how, beyond the fields, as they would be typed.
    pub fn flags(&self, roots: &[Root]) -> Vec<String> {
        let source = SourceFlags { column: None, pattern: None, ..self.keys.source.clone() };
        let mut all = serde_json::to_value(source).expect("flags are plain data");
        all["resolution"] = self.keys.resolution.clone().into();
        all["key_bytes"] = self.keys.key_bytes.into();
        all["logs"] = self.logs.into();
        all["words"] = self.words.is_some().into();
        all["time_format"] = self.time_formats.clone().into();
        all["time_zone"] = self.time_zone.clone().into();
        all["glob"] = roots.first().map(|root| root.globs.clone()).into();
        all["exclude"] = self.excludes.clone().into();
        all["skip_nulls"] = self.skip_nulls.into();
        all["skip_unreadable"] = self.skip_unreadable.into();
        all["shard"] = self.shard.map(|shard| format!("{}/{}", shard.index, shard.count)).into();
        let mut flags = Vec::new();
        for (name, given) in all.as_object().into_iter().flatten() {
            let name = name.replace('_', "-");
            flags.extend(
                given.as_array().map_or(std::slice::from_ref(given), Vec::as_slice).iter().filter_map(
                    |value| match value {
                        Value::Null | Value::Bool(false) => None,
                        Value::Bool(true) => Some(format!("--{name}")),
                        Value::String(text) => Some(format!("--{name} '{text}'")),
                        number => Some(format!("--{name} {number}")),
                    },
                ),
            );
        }
        flags
    }

    /// Logs are taken as they are.
    pub fn skips_bad_rows(&self) -> bool {
        self.skip_unreadable || self.logs
    }

    pub fn block_bytes(&self) -> u64 {
        self.block_size.unwrap_or(if self.logs { LOG_BLOCK_BYTES } else { BLOCK_BYTES })
    }

    /// Whether its keys are taken from running text, which has to stay private.
    pub fn has_text_keys(&self) -> bool {
        self.logs || self.words.is_some()
    }

    /// The number of the field that has the words, which is the last.
    pub fn words_field(&self) -> Option<usize> {
        self.words.map(|_| self.field_count() - 1)
    }

    /// The same, if its words were found as this release finds them.
    pub fn usable_words_field(&self) -> Option<usize> {
        self.words_field().filter(|_| self.words.is_some_and(|words| words.unicode == UNICODE_VERSION))
    }

    /// Whether both take the same files from a folder.
    pub fn lists_as(&self, other: &Self) -> bool {
        (&self.excludes, self.shard) == (&other.excludes, other.shard)
    }

    pub fn to_stored(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("settings are plain data")
    }

    /// In format 1 a lone `--field` was also written as the flags that mean the same to the first release.
    pub fn of_stored(json: &[u8], format: u32) -> Option<Self> {
        let mut settings: Self = serde_json::from_slice(json).ok()?;
        if format == 1 && !settings.fields.is_empty() {
            settings.keys.source.column = None;
            settings.keys.source.pattern = None;
        }
        (settings.shard.is_none_or(|shard| shard.count > 0) && settings.block_size != Some(0))
            .then_some(settings)
    }

    /// The longest range expected, in the space's steps and in its bins.
    pub fn range(&self, space: &KeySpace) -> Result<[u64; 2]> {
        let steps = self
            .max_range
            .as_deref()
            .map(|text| space.steps(text).map_err(|error| error.context("--max-range")));
        Ok(steps
            .transpose()?
            .map_or([space.steps_of_bins(USUAL_RANGE), USUAL_RANGE], |steps| [steps, space.bins(steps)]))
    }

    /// The bits that each key of a zone gets.
    pub fn bits(&self, space: &KeySpace) -> Result<f64> {
        let bins = self.range(space)?[1] as f64;
        let for_rate = self.fpr.map(|fpr| (ERROR_FACTOR * bins / fpr).log2());
        Ok(for_rate.or(self.bits_per_key).unwrap_or(USUAL_BITS).max(LEAST_BITS))
    }

    /// The same for each field. `--max-range` is for those whose lengths it can spell, and has to fit one.
    pub fn bits_of_fields(&self, spaces: &[Option<KeySpace>]) -> Result<Vec<f64>> {
        let usual = Self { max_range: None, ..self.clone() }.bits(&KeySpace::default())?;
        let mut each: Vec<Option<Result<f64>>> = spaces
            .iter()
            .take(self.words_field().unwrap_or(usize::MAX))
            .map(|space| Some(self.bits(space.as_ref()?)))
            .collect();
        if each.iter().all(|bits| matches!(bits, Some(Err(_)))) {
            each.pop().flatten().transpose()?;
        }
        let of_words = self.words.map(|words| words.bits_per_word);
        Ok(each.into_iter().map(|bits| bits.and_then(Result::ok).unwrap_or(usual)).chain(of_words).collect())
    }

    /// Whether both split a file into the same rows and cells.
    pub fn reads_rows_as(&self, other: &Self) -> bool {
        let dialect = |settings: &Self| SourceFlags {
            column: None,
            pattern: None,
            epoch: None,
            ..settings.keys.source.clone()
        };
        dialect(self) == dialect(other)
    }

    /// Whether both have the same fields beyond that of the reading flags.
    pub fn finds_fields_as(&self, other: &Self) -> bool {
        let of_logs = |settings: &Self| {
            let words = settings.words.map(|words| words.unicode);
            (
                settings.logs,
                settings.dropped.clone(),
                words,
                settings.time_formats.clone(),
                settings.time_zone.clone(),
            )
        };
        self.fields == other.fields && self.has_key() == other.has_key() && of_logs(self) == of_logs(other)
    }

    /// Whether zones that were made with the `old` settings are what these would give.
    pub fn keeps_zones_of(&self, old: &Self) -> bool {
        let sizing = |settings: &Self| {
            (
                settings.bits_per_key.unwrap_or(USUAL_BITS),
                settings.fpr,
                settings.fpr.and(settings.max_range.clone()),
                settings.block_bytes(),
                settings.words,
            )
        };
        self.keys == old.keys
            && self.finds_fields_as(old)
            && (self.seed, self.reader) == (old.seed, old.reader)
            && sizing(self) == sizing(old)
    }
}
