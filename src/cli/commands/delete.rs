use std::path::PathBuf;

use anyhow::Result;

use crate::cli::Common;
use crate::cli::key_options::KeyOptions;
use crate::cli::update::{AbsentKeys, Update};
use crate::keys::Pace;
use crate::record::Changes;

/// Remove one copy of each key from a filter file, all of them or none
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento delete orders.filter cancelled.txt")]
pub struct Args {
    /// Filter file to remove the keys from
    filter: PathBuf,
    /// Key files, or - for standard input
    #[arg(required = true)]
    keys: Vec<PathBuf>,
    /// Pass over keys that are certainly absent. Deleting a key that was never inserted can erase another
    #[arg(long)]
    ignore_missing: bool,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut update = Update::begin("delete", &self.filter, &self.keys, common)?;
        let mut absent_keys = AbsentKeys::default();
        let count = update.each_chunk(&self.keys, (&self.input, common), Pace::Batches, |writer, keys| {
            writer.delete(keys).map(|absent| absent_keys.add(&absent))
        })?;
        if !self.ignore_missing {
            absent_keys.refuse(&self.filter, &update.space)?;
        }
        update.commit(Changes {
            keys_changed: Some(count - absent_keys.count),
            keys_missing: Some(absent_keys.count),
        })
    }
}
