//! The flags that say how keys and ranges are read.

use anyhow::{Context, Result, ensure};
use clap::Args;

use super::Common;
use super::parsers::key_count;
use crate::index::KeyFlags;
use crate::keys::{Columns, KeySpace, MAX_KEY_BYTES, Reading, SourceFlags, Spec};
use crate::store::KeyInfo;
use crate::terminal::warn;
use crate::units::count_up_to;

#[derive(Args, Clone)]
#[command(next_help_heading = "Reading keys")]
pub struct KeyOptions {
    #[command(flatten)]
    pub source: SourceFlags,
    /// u64, i64, u128, f64, f32, f16, timestamp, time, ip, uuid, hex or string, one for each column. Recorded in the
    /// filter, and applies to all later keys and ranges [default: the column's own, or u64]
    #[arg(long, value_name = "TYPE,...")]
    key_type: Option<Columns>,
    /// Length that strings are padded or cut to [default: the shortest that tells them apart, or for
    /// a filter that grows the longest]
    #[arg(long, value_name = "BYTES", value_parser = |text: &str| count_up_to(text, MAX_KEY_BYTES.into()))]
    key_bytes: Option<u64>,
    /// Round keys down to bins of this width, such as 2^20, 0.001 or 5m [default: none; for times,
    /// the coarsest unit on which all keys lie]
    #[arg(long, value_name = "W")]
    pub resolution: Option<String>,
    /// Leave out and count empty and null cells
    #[arg(long)]
    pub skip_nulls: bool,
    /// Use a seeded random sample of N keys
    #[arg(long, value_name = "N", value_parser = key_count)]
    sample: Option<u64>,
}

impl KeyOptions {
    pub fn reading(&self, common: &Common) -> Result<Reading> {
        let source = self.source.checked(warn)?;
        Ok(Reading { source, skip_nulls: self.skip_nulls, sample: self.sample, seed: common.seed() })
    }

    /// Whether rows can be left out, which records then count.
    pub fn skips_rows(&self) -> bool {
        self.skip_nulls || self.source.pattern.is_some()
    }

    /// As an index records them.
    pub fn flags(&self) -> KeyFlags {
        KeyFlags {
            source: self.source.clone(),
            key_type: self.key_type.as_ref().map(Columns::to_string),
            key_bytes: self.key_bytes.map(|bytes| bytes as u32),
            resolution: self.resolution.clone(),
        }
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
    let space = KeySpace::from_codes(&keys.types, keys.key_bytes, keys.resolution)
        .with_context(|| format!("filter file {}", filter.display()))?;
    ensure!(
        keys.greatest.as_ref().is_none_or(|key| space.columns.is_key(key)),
        "filter file {}: its greatest key is not of its key type; build it again",
        filter.display()
    );
    Ok(KeySpace { greatest: keys.greatest.clone(), ..space })
}

/// What a file records of a space, the longest `range` in its steps, and a digest.
pub fn key_info(space: &KeySpace, range: u64, digest: u64) -> KeyInfo {
    KeyInfo {
        types: space.columns.codes(),
        key_bytes: space.key_bytes,
        resolution: space.resolution.unwrap_or(0),
        range,
        digest,
        greatest: space.greatest.clone(),
    }
}
