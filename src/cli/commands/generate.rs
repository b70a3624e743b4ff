use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::cli::files::{dataset_name, replacement};
use crate::cli::parsers::key_count;
use crate::cli::{Common, Console};
use crate::keys::{Distribution, write_sosd};
use crate::machine::require_memory;
use crate::record::Generation;
use crate::terminal::progress;

/// Write sorted random 64-bit keys as a SOSD file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento gen uniform --count 200M -o uniform_200M_uint64")]
pub struct Args {
    /// How the keys are spread
    distribution: Distribution,
    /// Number of keys
    #[arg(long, value_name = "N", value_parser = key_count)]
    count: u64,
    /// File to write, or - for standard output
    #[arg(long, short, value_name = "KEYS")]
    output: PathBuf,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        require_memory(8.0 * self.count as f64, &format!("generating {} keys", self.count), "lower --count")?;
        let generate = || self.distribution.generate(self.count as usize, common.seed());
        if self.output == *"-" {
            return Ok(write_sosd(&mut std::io::stdout().lock(), &generate())?);
        }
        let name = dataset_name(&[&self.output]);
        ensure!(
            !name.ends_with("_uint32"),
            "output {name}: the keys have 64 bits, and that name says 32; end it in _uint64"
        );
        let mut console = Console::new(common, "gen")?;
        let output = replacement(&self.output, &[""; 0], common)?;
        console.bar = progress("generating keys", None);
        output.into_last_act().commit(|out| write_sosd(out, &generate()))?;
        console.finish_committed(Generation { dataset: name, keys: self.count }.into());
        Ok(())
    }
}
