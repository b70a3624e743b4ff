//! What an index records of the command that made it, so that a refresh needs no flags.

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::keys::{KeySpace, Reading, SourceFlags, Spec};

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
}

impl Settings {
    pub fn reading(&self, notify: fn(&str)) -> Result<Reading> {
        Ok(Reading {
            source: self.keys.source.checked(notify)?,
            skip_nulls: self.skip_nulls,
            sample: None,
            seed: self.seed,
        })
    }

    /// Files that are yet to come may have longer strings, so those are not cut to what tells some apart.
    pub fn spec(&self) -> Result<Spec> {
        let KeyFlags { key_type, key_bytes, resolution, .. } = self.keys.clone();
        let columns =
            key_type.map(|names| names.parse().map_err(|cause: String| anyhow!(cause))).transpose()?;
        Ok(Spec { columns, key_bytes, resolution, grows: true, settled: None })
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

    /// Whether zones that were made with the `old` settings are what these would give.
    pub fn keeps_zones_of(&self, old: &Self) -> bool {
        let sizing = |own: &Self| {
            (own.bits_per_key.unwrap_or(USUAL_BITS), own.fpr, own.fpr.and(own.max_range.clone()))
        };
        self.keys == old.keys && self.seed == old.seed && sizing(self) == sizing(old)
    }
}
