use std::path::PathBuf;

use anyhow::Result;

use crate::cli::Common;
use crate::cli::files::warn_of_cuts;
use crate::cli::key_options::KeyOptions;
use crate::cli::update::Update;
use crate::keys::Pace;
use crate::record::Changes;

/// Add keys to a filter file, all of them or none
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento insert orders.filter today.csv --column id")]
pub struct Args {
    /// Filter file to add the keys to
    filter: PathBuf,
    /// Key files, or - for standard input
    #[arg(required = true)]
    keys: Vec<PathBuf>,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut update = Update::begin("insert", &self.filter, &self.keys, common)?;
        let count = update.each_chunk(&self.keys, (&self.input, common), Pace::Batches, |writer, keys| {
            writer.insert(keys)
        })?;
        warn_of_cuts(update.notes, &update.space);
        update.commit(Changes { keys_changed: Some(count), keys_missing: None })
    }
}
