use std::path::PathBuf;

use anyhow::Result;

use super::Common;
use super::files::{Strangers, Update};
use super::options::KeyOptions;
use crate::record::Record;

/// Give keys that a grown filter holds their full-length fingerprints back
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento rejuvenate orders.filter oldest.txt")]
pub struct Args {
    filter: PathBuf,
    /// Key files, or - for standard input
    #[arg(required = true)]
    keys: Vec<PathBuf>,
    /// Pass over keys that are certainly absent. A key that was never inserted can displace another
    #[arg(long)]
    ignore_missing: bool,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut update = Update::begin("rejuvenate", &self.filter, &self.keys, common)?;
        let (mut strangers, mut lengthened) = (Strangers::default(), 0);
        update.each_chunk(&self.keys, &self.input, common, |stored, keys| {
            let outcome = stored.filter.rejuvenate(keys)?;
            strangers.add(&outcome.absent);
            lengthened += outcome.lengthened;
            Ok(())
        })?;
        if !self.ignore_missing {
            strangers.refuse(&self.filter, update.key_type)?;
        }
        update.commit(Record {
            keys_changed: Some(lengthened),
            keys_missing: Some(strangers.count),
            ..Record::default()
        })
    }
}
