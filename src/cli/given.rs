//! Which arguments a subcommand was given, and where.

use std::path::Path;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};

/// The commands whose records are benchmarks. A plan's jobs state their own settings.
const MEASURING: [&str; 4] = ["build", "query", "expand", "btree"];

/// Flags that have a field of their own in a record, or that do not change what is measured.
const NO_PART_OF_THE_NAME: [&str; 24] = [
    "keys",
    "filter",
    "workload",
    "range",
    "correlation",
    "bits-per-key",
    "fpr",
    "capacity",
    "outline-bits",
    "static",
    "paper",
    "engine",
    "empty",
    "seed",
    "threads",
    "queries",
    "rounds",
    "output",
    "export",
    "scratch",
    "json",
    "results",
    "quiet",
    "verbose",
];

/// Flags that name a file, of which the folder is no part of a benchmark's name.
const OF_FILES: [&str; 3] = ["left", "right", "tune"];

#[derive(Default)]
pub struct Given {
    matches: ArgMatches,
    /// A record's `flags`, in the order of their names.
    pub flags: Option<String>,
}

impl Given {
    pub fn new(root: &Command, mut matches: ArgMatches) -> Self {
        let Some((name, matches)) = matches.remove_subcommand() else { return Self::default() };
        let spelled = |argument: &Arg| {
            let (flag, id) = (
                argument.get_long().filter(|flag| !NO_PART_OF_THE_NAME.contains(flag))?,
                argument.get_id().as_str(),
            );
            matches.value_source(id).filter(|&source| source == ValueSource::CommandLine)?;
            let values =
                matches.get_raw(id).filter(|_| argument.get_action().takes_values()).into_iter().flatten();
            let values = values.map(|value| {
                Path::new(value).file_name().filter(|_| OF_FILES.contains(&flag)).unwrap_or(value)
            });
            Some(values.fold(format!("--{flag}"), |text, value| format!("{text}={}", value.display())))
        };
        let flags = root.find_subcommand(&name).filter(|_| MEASURING.contains(&&*name)).map(|command| {
            let mut flags: Vec<String> = command.get_arguments().filter_map(spelled).collect();
            flags.sort();
            flags.join(" ")
        });
        Self { matches, flags }
    }

    /// The place of each value of an argument on the command line, in ascending order.
    pub fn places_of(&self, id: &str) -> Vec<usize> {
        self.matches.indices_of(id).into_iter().flatten().collect()
    }
}
