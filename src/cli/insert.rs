use std::path::PathBuf;

use anyhow::{Context, Result};

use super::Common;
use super::files::Update;
use super::options::KeyOptions;
use crate::keys::digest;
use crate::record::Record;

/// Add keys to a filter file, all of them or none
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento insert orders.filter today.csv --column id")]
pub struct Args {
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
        let count = update.each_chunk(&self.keys, &self.input, common, |stored, keys| {
            stored.keys.digest = stored.keys.digest.wrapping_add(digest(keys));
            stored
                .filter
                .insert_parallel(keys, common.update_threads())
                .with_context(|| format!("filter file {}", self.filter.display()))
        })?;
        update.commit(Record { keys_changed: Some(count), ..Record::default() })
    }
}
