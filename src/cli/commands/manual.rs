use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::cli::Cli;
use crate::terminal::print;

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  memento completions bash > ~/.local/share/bash-completion/completions/memento"
)]
pub struct Completions {
    /// The shell that the script is for
    shell: clap_complete::Shell,
}

/// Print the man page, or write one for each command
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  memento man | man -l -\n  memento man --dir ~/.local/share/man/man1")]
pub struct Man {
    /// Folder to write all the pages into
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl Completions {
    pub fn run(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "memento", &mut script);
        print(&String::from_utf8(script)?)
    }
}

impl Man {
    pub fn run(self) -> Result<()> {
        if let Some(folder) = self.dir {
            let written = std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder));
            return written.with_context(|| format!("cannot write to {}; check --dir", folder.display()));
        }
        let mut page = Vec::new();
        clap_mangen::Man::new(Cli::command()).render(&mut page)?;
        print(&String::from_utf8(page)?)
    }
}
