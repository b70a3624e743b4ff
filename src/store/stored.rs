//! A whole filter with what its file records about the keys, and writing it out.

use std::io::{self, Write};

use anyhow::Result;

use super::file::container;
use super::file::header::FILTER;
use super::file::replace::Replacement;
use crate::filter::manifest::{Loader, Saver};
use crate::filter::{Error, Filter};

/// Format 2 has codes for so many key types.
const FORMAT_2_TYPES: u8 = 9;

pub struct Stored {
    pub filter: Filter,
    pub keys: KeyInfo,
}

/// What a file records about its keys. The store keeps it, and `crate::keys` knows what it means.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyInfo {
    /// A code for the type of each column.
    pub types: Vec<u8>,
    pub key_bytes: u32,
    /// Zero for none.
    pub resolution: u128,
    /// The longest range expected, as records give it.
    pub range: u64,
    /// A sum over the keys held, which tells whether a key file is the filter's own.
    pub digest: u64,
    /// The greatest key of an exact filter of wide keys.
    pub greatest: Option<Vec<u8>>,
}

/// What a file holds, its pending updates included.
#[derive(Clone, Copy)]
pub struct Summary {
    pub version: u32,
    pub size_bytes: u64,
    pub keys: u64,
    /// Inserts and deletes that are not in the tables yet.
    pub pending_keys: u64,
    pub free_slots: u64,
}

impl KeyInfo {
    pub fn save(&self, out: &mut Saver) {
        out.bytes(&self.types);
        out.numbers([self.key_bytes.into(), self.range]);
        out.wide(self.resolution);
        // At a fixed width, so that a file's size does not depend on it.
        out.bytes(&self.digest.to_le_bytes());
    }

    pub fn load(input: &mut Loader) -> Result<Self, Error> {
        let (types, key_bytes, range) =
            (input.bytes()?.to_vec(), input.at_most(u32::MAX.into())? as u32, input.number()?);
        let (resolution, digest) =
            (input.wide()?, input.bytes()?.iter().rfold(0, |sum: u64, &byte| sum << 8 | u64::from(byte)));
        Ok(Self { types, key_bytes, resolution, range, digest, greatest: None })
    }
}

impl Stored {
    pub(super) fn load(input: &mut Loader) -> Result<Self, Error> {
        let (mut keys, filter) = (KeyInfo::load(input)?, Filter::load(input)?);
        if filter.is_exact() && !input.manifest.is_empty() {
            keys.greatest = Some(input.bytes()?.to_vec());
        }
        Ok(Self { filter, keys })
    }

    pub fn save(&mut self, output: Replacement) -> Result<Summary> {
        self.filter.tidy()?;
        let mut size_bytes = 0;
        output.into_last_act().commit(|out| self.write(out).map(|written| size_bytes = written))?;
        Ok(Summary {
            version: self.version(),
            size_bytes,
            keys: self.filter.len(),
            pending_keys: 0,
            free_slots: self.filter.free_slots(),
        })
    }

    /// The oldest format that can hold the filter.
    fn version(&self) -> u32 {
        let has_new_type = self.keys.types.iter().any(|&code| code >= FORMAT_2_TYPES);
        if has_new_type || self.filter.is_exact() { 3 } else { 2 }
    }

    /// Writes a tidy filter, and returns the file's length.
    pub(super) fn write(&self, out: &mut dyn Write) -> io::Result<u64> {
        let mut saver = Saver::default();
        self.keys.save(&mut saver);
        self.filter.save(&mut saver);
        self.keys.greatest.iter().for_each(|key| saver.bytes(key));
        container::write(out, &FILTER, self.version(), &saver)
    }
}
