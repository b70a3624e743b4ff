use std::path::PathBuf;

use anyhow::Result;

use super::Common;
use super::console::note;
use super::files::Update;
use crate::record::Record;

/// Halve a filter as often as its keys allow. Each halving gives up a fingerprint bit
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  memento delete orders.filter expired.txt && memento shrink orders.filter"
)]
pub struct Args {
    filter: PathBuf,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut update = Update::begin("shrink", &self.filter, &[], common)?;
        match update.stored.filter.shrink()? {
            0 => note(
                "the filter cannot be halved: its keys need more than half of it, or it has the least size",
            ),
            halvings => note(&format!("halved {halvings} time(s)")),
        }
        update.commit(Record::default())
    }
}
