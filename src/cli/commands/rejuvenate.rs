use std::path::PathBuf;

use anyhow::Result;

use crate::cli::Common;
use crate::cli::key_options::KeyOptions;
use crate::cli::update::{AbsentKeys, Update};
use crate::keys::Pace;
use crate::record::Changes;

/// Give keys that a grown filter holds their full-length fingerprints back
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento rejuvenate orders.filter oldest.txt")]
pub struct Args {
    /// Filter file that holds the keys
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
        let mut absent_keys = AbsentKeys::default();
        let mut lengthened = 0;
        // All at once, because a key is refreshed as often as it is given.
        update.each_chunk(&self.keys, (&self.input, common), Pace::Whole, |writer, keys| {
            if !keys.images.is_empty() {
                let absent;
                (lengthened, absent) = writer.whole()?.filter.rejuvenate(keys)?;
                absent_keys.add(&absent);
            }
            Ok(())
        })?;
        if !self.ignore_missing {
            absent_keys.refuse(&self.filter, &update.space)?;
        }
        update.commit(Changes { keys_changed: Some(lengthened), keys_missing: Some(absent_keys.count) })
    }
}
