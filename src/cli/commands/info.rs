use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::cli::console::{note, progress};
use crate::cli::files::open;
use crate::cli::words::Subject;
use crate::cli::{Common, Console};
use crate::summary;

/// Show a filter file's size, parameters and false positive bound
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento info books.filter --json")]
pub struct Info {
    filter: PathBuf,
}

/// Check a filter file's checksums and every invariant
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento verify books.filter")]
pub struct Verify {
    filter: PathBuf,
}

fn show(name: &str, path: &Path, verifies: bool, common: &Common) -> Result<()> {
    let mut console = Console::new(common, name)?;
    console.bar = progress("checking", None);
    let (mut reader, space) = open(path)?;
    if verifies {
        reader.verify()?;
    }
    console.subject = Some(Subject::of(path, &space));
    console.finish_with(summary::of_file(reader.filter(), &reader.keys(), &space, reader.summary()))
}

impl Info {
    pub fn run(self, common: &Common) -> Result<()> {
        show("info", &self.filter, false, common)
    }
}

impl Verify {
    pub fn run(self, common: &Common) -> Result<()> {
        show("verify", &self.filter, true, common)?;
        note(&format!("{} is sound", self.filter.display()));
        Ok(())
    }
}
