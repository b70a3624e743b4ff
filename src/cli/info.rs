use std::path::{Path, PathBuf};

use anyhow::Result;

use super::console::{note, progress};
use super::files::{describe, key_type_of};
use super::{Common, Console};
use crate::store::Stored;

/// Show a filter file's size, parameters and false positive bound
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento info books.filter --json")]
pub struct Info {
    filter: PathBuf,
}

/// Check a filter file's checksum and every invariant of its tables
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento verify books.filter")]
pub struct Verify {
    filter: PathBuf,
}

fn show(name: &str, path: &Path, open: fn(&Path) -> Result<Stored>, common: &Common) -> Result<()> {
    let mut console = Console::new(common, name)?;
    console.bar = progress("checking", None);
    let stored = open(path)?;
    console.finish_with(describe(&stored, key_type_of(&stored, path)?))
}

impl Info {
    pub fn run(self, common: &Common) -> Result<()> {
        show("info", &self.filter, Stored::open, common)
    }
}

impl Verify {
    pub fn run(self, common: &Common) -> Result<()> {
        show("verify", &self.filter, Stored::open_checked, common)?;
        note(&format!("{} is sound", self.filter.display()));
        Ok(())
    }
}
