//! What is known of a key space before the keys are read, and how the keys settle the rest.

use anyhow::{Context, Result, anyhow, ensure};
use rayon::prelude::*;

use super::columns::Columns;
use super::distinguishing_length::distinguishing_length;
use super::{KeySpace, MAX_KEY_BYTES, cut};
use crate::keys::strings::Strings;
use crate::keys::types::{self, Type};

/// The length of string keys in a filter that starts without any.
const UNSEEN_KEY_BYTES: u32 = 32;

#[derive(Clone, Default)]
pub struct Spec {
    /// Without them, the columns' own types, or else `u64`.
    pub columns: Option<Columns>,
    pub key_bytes: Option<u32>,
    pub resolution: Option<String>,
    /// More keys are to come, so strings are not cut to what tells the first ones apart.
    pub grows: bool,
    /// A filter's space, which overrides all of the above.
    pub settled: Option<KeySpace>,
}

impl From<KeySpace> for Spec {
    fn from(space: KeySpace) -> Self {
        Self { columns: Some(space.columns.clone()), settled: Some(space), ..Self::default() }
    }
}

impl Spec {
    /// The types of the columns that a file has picked, given their own.
    pub fn columns_for(&self, own: &[Option<Type>], is_time: bool) -> Result<Columns> {
        let Some(columns) = &self.columns else {
            let mut types: Vec<Type> = own.iter().map(|own| own.unwrap_or(types::U64)).collect();
            if is_time {
                types.last_mut().into_iter().for_each(|last| *last = types::TIMESTAMP);
            }
            return Columns::new(types).map_err(|cause| anyhow!("{cause}; check --column"));
        };
        let count = columns.types().len();
        ensure!(
            own.len() == count,
            "the key type {columns} has {count} column(s), and {} are picked; name as many in --column",
            own.len()
        );
        Ok(columns.clone())
    }

    /// The space, unless it depends on the keys.
    pub fn without_keys(&self, columns: &Columns) -> Result<Option<KeySpace>> {
        if self.settled.is_some() {
            return Ok(self.settled.clone());
        }
        let last = columns.last();
        let is_number = last.width().is_some();
        ensure!(
            !is_number || self.key_bytes.is_none(),
            "--key-bytes is the length of string keys; add --key-type string or leave it out"
        );
        ensure!(
            is_number || self.resolution.is_none(),
            "--resolution is for numbers, times and addresses; to shorten {} keys, pass --key-bytes",
            last.name()
        );
        let resolution = self
            .resolution
            .as_deref()
            .map(|text| last.parse_length(text))
            .transpose()
            .map_err(|cause| anyhow!(cause))
            .context("--resolution")?;
        let is_open = if is_number {
            resolution.is_none() && last.usual_resolution().is_some()
        } else {
            self.key_bytes.is_none()
        };
        Ok((!is_open).then(|| KeySpace {
            columns: columns.clone(),
            key_bytes: self.key_bytes.unwrap_or(0),
            resolution,
            greatest: None,
        }))
    }

    /// The space of keys with these whole bytes.
    pub fn with_keys(&self, columns: &Columns, keys: &Strings) -> Result<KeySpace> {
        if let Some(space) = self.without_keys(columns)? {
            return Ok(space);
        }
        let lasts = || keys.iter().map(|key| columns.split(key).1);
        let (key_bytes, resolution) = match columns.last().width() {
            Some(_) => {
                let each =
                    keys.slabs().par_iter().filter_map(|keys| columns.last().coarsest_resolution(keys));
                (0, each.min().or(columns.last().usual_resolution()))
            }
            None if self.grows => (
                lasts().map(|key| cut(key, u32::MAX).len().max(1) as u32).max().unwrap_or(UNSEEN_KEY_BYTES),
                None,
            ),
            None => (distinguishing_length(columns, keys), None),
        };
        Ok(KeySpace {
            columns: columns.clone(),
            key_bytes: key_bytes.min(MAX_KEY_BYTES),
            resolution,
            greatest: None,
        })
    }

    /// Refuses flags that contradict an existing filter's space.
    pub fn agreeing_with(&self, recorded: KeySpace) -> Result<KeySpace> {
        let resolution = |text: &String| recorded.columns.last().parse_length(text).ok();
        let agrees = self.columns.as_ref().is_none_or(|asked| asked.describes(&recorded.columns))
            && self.key_bytes.is_none_or(|bytes| bytes == recorded.key_bytes)
            && self
                .resolution
                .as_ref()
                .is_none_or(|text| recorded.resolution.is_some() && resolution(text) == recorded.resolution);
        ensure!(
            agrees,
            "the filter's key type is {recorded}; leave out --key-type, --key-bytes and --resolution, or build another filter"
        );
        Ok(recorded)
    }
}
