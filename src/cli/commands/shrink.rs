use std::path::PathBuf;

use anyhow::Result;

use crate::cli::Common;
use crate::cli::update::Update;
use crate::record::Changes;
use crate::terminal::note;

/// Halve a filter as often as its keys allow. Each halving gives up a fingerprint bit
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  memento delete orders.filter expired.txt && memento shrink orders.filter"
)]
pub struct Args {
    /// Filter file to make smaller
    filter: PathBuf,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut update = Update::begin("shrink", &self.filter, &[], common)?;
        let filter = &mut update.writer.whole()?.filter;
        let halves = filter.options().stretches().count() == 1;
        match filter.table_mut().map_or(Ok(0), |table| table.shrink())? {
            0 => note(
                "the filter cannot be halved or shrunk: its keys or its target need this size, or it has the least",
            ),
            halvings if halves => note(&format!("halved {halvings} time(s)")),
            steps => note(&format!("shrunk by {steps} step(s)")),
        }
        update.commit(Changes::default())
    }
}
