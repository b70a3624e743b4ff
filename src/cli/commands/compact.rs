use std::path::PathBuf;

use anyhow::Result;

use crate::cli::Common;
use crate::cli::update::Update;
use crate::record::Changes;

/// Fold a filter file's pending updates into its tables now. Writers also do so when it pays
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento compact orders.filter")]
pub struct Args {
    /// Filter file to rewrite
    filter: PathBuf,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut update = Update::of_any_filter("compact", &self.filter, &[], common)?;
        update.writer.whole()?;
        update.commit(Changes::default())
    }
}
