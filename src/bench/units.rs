//! Range lengths, and counts in plans.

use std::fmt;
use std::str::FromStr;

use crate::keys::KeySpace;
use crate::units::count;
use serde::{Deserialize, Deserializer, Serialize};

/// The lengths of a workload's ranges, drawn uniformly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Lengths {
    pub min: u64,
    pub max: u64,
}

impl Lengths {
    pub const fn fixed(length: u64) -> Self {
        Self { min: length, max: length }
    }

    /// Reads `L` or `MIN..MAX` in the units of a key space.
    pub fn of_steps(text: &str, space: &KeySpace) -> anyhow::Result<Self> {
        let (min, max) = text.split_once("..").unwrap_or((text, text));
        let lengths = Self { min: space.steps(min)?, max: space.steps(max.trim_start_matches('='))? };
        anyhow::ensure!(lengths.min <= lengths.max, "MIN..MAX must ascend");
        Ok(lengths)
    }

    pub fn in_bins(self, space: &KeySpace) -> Self {
        Self { min: space.bins(self.min), max: space.bins(self.max) }
    }
}

impl FromStr for Lengths {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (min, max) = text.split_once("..").unwrap_or((text, text));
        let lengths = Self { min: count(min)?, max: count(max.trim_start_matches('='))? };
        if (1..=lengths.max).contains(&lengths.min) {
            Ok(lengths)
        } else {
            Err("lengths start at 1, and MIN..MAX must ascend".into())
        }
    }
}

impl fmt::Display for Lengths {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.min == self.max { write!(f, "{}", self.max) } else { write!(f, "{}..{}", self.min, self.max) }
    }
}

/// A [`count`] in a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count(pub u64);

/// A TOML number or string, as text.
fn text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Ok(match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    })
}

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        count(&text(deserializer)?).map(Self).map_err(serde::de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Lengths {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        text(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// A number or a string in a plan, to be read once the key type is known.
#[derive(Clone, Debug, Deserialize)]
pub struct Text(#[serde(deserialize_with = "text")] pub String);
