//! The filter file: checked before it answers, mapped in place, replaced all at once.

mod format;
mod replace;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};

pub use self::format::VERSION;
pub use self::replace::Replacement;
use crate::filter::Filter;

/// A filter, and what its file records about the keys.
pub struct Stored {
    pub filter: Filter,
    pub keys: KeyInfo,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyInfo {
    /// A code for the key type, and the length of string keys.
    pub key_type: (u8, u32),
    /// A sum over the keys held, which tells whether a key file is the filter's own.
    pub digest: u64,
}

impl Stored {
    /// Maps a file whose checksum and header are right. It is then safe to query.
    pub fn open(path: &Path) -> Result<Self> {
        let open = || {
            // Opening a named pipe would wait for a writer.
            if !std::fs::metadata(path)
                .context("cannot open it; check the path, or make it with `memento build`")?
                .is_file()
            {
                bail!("it is not a regular file; name a filter file written by `memento build`");
            }
            format::read(&File::open(path).context("cannot open it; check its permissions")?)
        };
        open().with_context(|| format!("filter file {}", path.display()))
    }

    /// [`Stored::open`], and a check of every invariant. The filter is then safe to change, which
    /// never changes the file.
    pub fn open_checked(path: &Path) -> Result<Self> {
        let stored = Self::open(path)?;
        stored.filter.check().with_context(|| format!("filter file {}", path.display()))?;
        Ok(stored)
    }

    pub fn save(&mut self, output: Replacement) -> Result<()> {
        self.filter.tidy();
        output.commit(|out: &mut dyn Write| format::write(self, out))
    }
}
