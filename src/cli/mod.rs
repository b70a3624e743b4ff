//! The command line. Each subcommand has a file that parses, calls and prints.

pub mod commands;
mod console;
mod files;
mod filter_options;
mod given;
mod help;
mod indexing;
mod judging;
mod key_options;
mod parsers;
mod tuning;
mod update;
mod words;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};

use self::commands::{
    btree, build, compact, compare, delete, expand, generate, index, info, insert, locate, manual, merge,
    probe, query, rejuvenate, report, run, shrink,
};
use self::console::Console;
use crate::cpu::Cpu;
use crate::terminal;
use crate::units::MAX_THREADS;
use crate::{filter, machine, units};

/// Find ranges in tables and logs, and build and benchmark Memento range filters.
///
/// A range filter answers "could any key lie in [a, b]?" in a few bits per key, and never misses a
/// key. Exit codes: 0 done, 1 a check failed, 2 bad usage, input or I/O.
#[derive(Parser)]
#[command(
    name = "memento",
    version = env!("MEMENTO_VERSION"),
    max_term_width = 110,
    after_help = "\
Examples:
  memento index /var/log/app --logs -o app.index
  memento locate app.index 203.0.113.0/24 --rows
  memento build orders.csv --column id -o orders.filter
  memento probe orders.filter 81250 81299"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Common {
    /// Print a JSON object per line instead of a table
    #[arg(long, global = true)]
    json: bool,
    /// Also append the records to this JSON Lines file as they arrive
    #[arg(long, global = true, value_name = "FILE")]
    results: Option<PathBuf>,
    /// Show no progress and no warnings
    #[arg(long, short, global = true)]
    quiet: bool,
    /// Print every field of a filter or an index instead of a summary in words
    #[arg(long, short, global = true)]
    verbose: bool,
    /// Seed of hashes, generated keys, samples and queries [default: 1]
    #[arg(long, global = true, value_name = "S", value_parser = units::count)]
    seed: Option<u64>,
    /// Threads [default: all cores for building, updating and probing, 1 for timed queries]
    #[arg(long, global = true, value_name = "T", value_parser = |text: &str| units::count_up_to(text, MAX_THREADS))]
    threads: Option<u64>,
    /// The subcommand's arguments, for what their values alone do not tell: which were given, and in what order.
    #[arg(skip)]
    given: given::Given,
}

impl Common {
    fn seed(&self) -> u64 {
        self.seed.unwrap_or(1)
    }

    /// Whether a command that writes or describes a file sums it up in words.
    fn prints_words(&self) -> bool {
        !self.json && !self.verbose
    }

    fn update_threads(&self) -> usize {
        self.threads.map_or_else(machine::cores, |threads| threads as usize)
    }

    fn query_threads(&self) -> usize {
        self.threads.unwrap_or(1) as usize
    }
}

#[derive(Subcommand)]
enum Command {
    Gen(generate::Args),
    Build(Box<build::Args>),
    Query(Box<query::Args>),
    Probe(probe::Args),
    Index(Box<index::Args>),
    Locate(Box<locate::Args>),
    Insert(insert::Args),
    Delete(delete::Args),
    Rejuvenate(rejuvenate::Args),
    Compact(compact::Args),
    Shrink(shrink::Args),
    Merge(merge::Args),
    Info(info::Info),
    Verify(info::Verify),
    Expand(Box<expand::Args>),
    Btree(btree::Args),
    Run(run::Args),
    Report(report::Args),
    Compare(compare::Args),
    Completions(manual::Completions),
    Man(manual::Man),
}

/// A check that failed, as opposed to a command that could not be carried out.
#[derive(Debug)]
struct CheckFailed(String);

impl std::fmt::Display for CheckFailed {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for CheckFailed {}

/// `locate` takes negative numbers, among which the parser would count `-0`. So that is spelled out.
fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    let of_locate =
        arguments.iter_mut().take_while(|word| *word != "--").skip_while(|word| *word != "locate");
    of_locate.filter(|word| *word == "-0").for_each(|word| *word = "--null".into());
    arguments
}

/// Ends the process if the arguments ask for help, or are refused.
fn parse() -> Cli {
    let arguments = arguments();
    let mut root = Cli::command();
    let parsed = root
        .try_get_matches_from_mut(&arguments)
        .and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, matches)));
    let refused = match parsed {
        Ok((mut cli, matches)) => {
            cli.common.given = given::Given::new(&root, matches);
            return cli;
        }
        Err(error) => error,
    };
    // Only help pays for being arranged.
    let arranged = help::arranged(Cli::command()).try_get_matches_from(&arguments);
    let error = arranged.and_then(|matches| Cli::from_arg_matches(&matches)).err().unwrap_or(refused);
    let _ = error.print();
    if let Some(advice) = help::advice(&arguments).filter(|_| error.use_stderr()) {
        terminal::say(&format!("tip: {advice}"));
    }
    std::process::exit(error.exit_code())
}

pub fn run() -> ExitCode {
    let Cli { command, common } = parse();
    terminal::set_quiet(common.quiet);
    let Err(error) = execute(command, &common) else {
        return ExitCode::SUCCESS;
    };
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    let remedy = error.downcast_ref().map(|error| format!("; {}", remedy(error))).unwrap_or_default();
    terminal::say(&format!("error: {error:#}{remedy}"));
    ExitCode::from(if error.is::<CheckFailed>() { 1 } else { 2 })
}

fn execute(command: Command, common: &Common) -> Result<()> {
    choose_cpu()?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(common.update_threads()).use_current_thread();
    pool.build_global().context("cannot start threads; lower --threads")?;
    match command {
        Command::Gen(args) => args.run(common),
        Command::Build(args) => args.run(common),
        Command::Query(args) => args.run(common),
        Command::Probe(args) => args.run(common),
        Command::Index(args) => args.run(common),
        Command::Locate(args) => args.run(common),
        Command::Insert(args) => args.run(common),
        Command::Delete(args) => args.run(common),
        Command::Rejuvenate(args) => args.run(common),
        Command::Compact(args) => args.run(common),
        Command::Shrink(args) => args.run(common),
        Command::Merge(args) => args.run(common),
        Command::Info(args) => args.run(common),
        Command::Verify(args) => args.run(common),
        Command::Expand(args) => args.run(common),
        Command::Btree(args) => args.run(common),
        Command::Run(args) => args.run(common),
        Command::Report(args) => args.run(common),
        Command::Compare(args) => args.run(common),
        Command::Completions(args) => args.run(),
        Command::Man(args) => args.run(),
    }
}

fn choose_cpu() -> Result<()> {
    let Some(wanted) = std::env::var_os("MEMENTO_CPU").filter(|name| !name.is_empty() && name != "auto")
    else {
        return Ok(());
    };
    let available = Cpu::available();
    let names = available.iter().map(|cpu| cpu.name()).collect::<Vec<_>>().join(", ");
    let cpu = available.into_iter().find(|cpu| wanted == cpu.name());
    cpu.with_context(|| format!("MEMENTO_CPU is {wanted:?}; unset it, or choose from {names}"))?.prefer();
    Ok(())
}

/// The filter knows no flags, so the way out of its errors is named here.
fn remedy(error: &filter::Error) -> &'static str {
    match error {
        filter::Error::BudgetTooSmall { .. } => "raise --bits-per-key or lower --max-range",
        filter::Error::FprUnreachable(_) => "raise --fpr or lower --max-range",
        filter::Error::MementoTooWide { .. } => "lower --max-range or --memento-bits",
        filter::Error::Full { .. } => {
            "nothing was changed; build it with a larger --capacity, or with --expandable"
        }
        filter::Error::Static => "build it again from all its keys, without --static",
        filter::Error::OutOfMemory(_) => {
            "lower --bits-per-key or --capacity, or use a machine with more memory"
        }
        filter::Error::Incompatible { .. } => {
            "build each with the same options, --seed and --capacity (that of all the keys together)"
        }
        filter::Error::Corrupt(_) | filter::Error::Damaged(_) => "restore it from a copy or build it again",
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn every_argument_has_help() {
        for command in super::Cli::command().get_subcommands() {
            for argument in command.get_arguments() {
                let help = argument.get_help().map(ToString::to_string).unwrap_or_default();
                assert!(
                    !help.is_empty() && !help.starts_with('['),
                    "{} {}",
                    command.get_name(),
                    argument.get_id()
                );
            }
        }
    }
}
