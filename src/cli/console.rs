//! Where output goes: results to standard output and the results file, all else to standard error.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle, WeakProgressBar};

use super::words::Subject;
use super::{CheckFailed, Common};
use crate::baseline::Baseline;
use crate::bench::Observer;
use crate::machine;
use crate::record::{Log, Record, Status};
use crate::report::{self, plain};

static QUIET: AtomicBool = AtomicBool::new(false);
/// The bar that is showing, which other lines must not be written across.
static BAR: Mutex<Option<WeakProgressBar>> = Mutex::new(None);

pub fn set_quiet(quiet: bool) {
    QUIET.store(quiet, Ordering::Relaxed);
}

fn clear_of_the_bar<R>(write: impl FnOnce() -> R) -> R {
    let bar = BAR.lock().unwrap_or_else(PoisonError::into_inner).as_ref().and_then(WeakProgressBar::upgrade);
    match bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// Writes to standard error, even under `--quiet`.
pub fn say(message: &str) {
    let _ =
        clear_of_the_bar(|| message.lines().try_for_each(|line| writeln!(io::stderr(), "{}", plain(line))));
}

pub fn note(message: &str) {
    if !QUIET.load(Ordering::Relaxed) {
        say(message);
    }
}

pub fn warn(message: &str) {
    note(&format!("warning: {message}"));
}

/// Warnings about many files. Each kind is shown for its first few, so that no kind hides another.
pub struct Warnings<K>(BTreeMap<K, u64>);

impl<K> Default for Warnings<K> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord> Warnings<K> {
    const SHOWN: u64 = 10;

    pub fn add(&mut self, kind: K, message: impl FnOnce() -> String) {
        let count = self.0.entry(kind).or_default();
        *count += 1;
        if *count <= Self::SHOWN {
            warn(&message());
        }
    }

    pub fn finish(self) {
        let hidden: u64 = self.0.values().map(|count| count.saturating_sub(Self::SHOWN)).sum();
        if hidden > 0 {
            warn(&format!(
                "{hidden} more of the same kinds are not shown; `memento info` names every unread file"
            ));
        }
    }
}

/// Standard output without the search for line ends that `Stdout` makes in all that is written.
pub fn raw_stdout() -> Box<dyn Write + Send> {
    use std::os::fd::AsFd;
    // A larger pipe lets the reader work while we do. Anything else refuses this, and stays as it is.
    // SAFETY: the call touches no memory.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::fcntl(libc::STDOUT_FILENO, libc::F_SETPIPE_SZ, 1 << 20);
    }
    match io::stdout().as_fd().try_clone_to_owned() {
        Ok(copy) => Box::new(std::fs::File::from(copy)),
        Err(_) => Box::new(io::stdout()),
    }
}

/// Writes to standard output. A closed pipe is no error, so that the exit code still tells.
pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut out = io::stdout();
    match clear_of_the_bar(|| out.write_all(text.as_ref()).and_then(|()| out.flush())) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output; check where it leads"),
    }
}

/// A bar of `steps`, or a spinner. It shows only on a terminal, and goes when it is dropped.
pub fn progress(message: &str, steps: Option<u64>) -> ProgressBar {
    let bar = steps.map_or_else(ProgressBar::new_spinner, ProgressBar::new);
    if QUIET.load(Ordering::Relaxed) || bar.is_hidden() {
        return ProgressBar::hidden();
    }
    let template = if steps.is_some() {
        "[{bar:30}] {percent:>3}% {elapsed} {wide_msg}"
    } else {
        "{spinner} {elapsed} {wide_msg}"
    };
    bar.set_style(
        ProgressStyle::with_template(template).expect("the template is fixed").progress_chars("=> "),
    );
    bar.set_message(plain(message));
    bar.enable_steady_tick(Duration::from_millis(250));
    *BAR.lock().unwrap_or_else(PoisonError::into_inner) = Some(bar.downgrade());
    bar
}

/// Takes a command's records as they arrive.
pub struct Console {
    json: bool,
    verbose: bool,
    /// Prints no summary in words.
    pub is_silent: bool,
    /// The file that the command's one record describes, which is then summed up in words.
    pub subject: Option<Subject>,
    log: Option<Log>,
    /// Fields for records that lack them. Only the first record takes `supersedes`.
    pub defaults: Record,
    pub records: Vec<Record>,
    pub bar: ProgressBar,
}

impl Console {
    /// Opens the results file now, so that a bad one is found before the work.
    pub fn new(common: &Common, experiment: &str) -> Result<Self> {
        Self::saving_to(common.results.as_deref(), common, experiment)
    }

    pub fn saving_to(results: Option<&Path>, common: &Common, experiment: &str) -> Result<Self> {
        ensure!(
            results.is_none_or(|path| path != "-"),
            "--results takes a file; for standard output use --json"
        );
        Ok(Self {
            json: common.json,
            verbose: common.verbose,
            is_silent: false,
            subject: None,
            log: results.map(Log::open).transpose()?,
            defaults: Record {
                experiment: Some(experiment.into()),
                seed: Some(common.seed()),
                flags: common.given.flags.clone(),
                ..machine::describe()
            },
            records: Vec::new(),
            bar: ProgressBar::hidden(),
        })
    }

    /// Adds a record to the output without saving it.
    pub fn show(&mut self, record: Record) -> Result<()> {
        if self.json {
            print(record.to_json() + "\n")?;
        }
        self.records.push(record);
        Ok(())
    }

    /// Prints the records as a table, unless they have gone out as JSON, and fails on a false negative.
    pub fn finish(self) -> Result<()> {
        self.finish_by(report::tables)
    }

    /// The same with a summary for the tables.
    pub fn finish_briefly(self) -> Result<()> {
        self.finish_by(report::brief)
    }

    /// Ends a command that has changed a file. Whatever fails now, the exit code has to say that it did.
    pub fn finish_committed(self, record: Record) {
        if let Err(error) = self.finish_with(record) {
            warn(&format!("the file was written, but not the report of it: {error:#}"));
        }
    }

    fn finish_by(self, render: impl Fn(&[Record]) -> String) -> Result<()> {
        self.bar.finish_and_clear();
        match &self.records[..] {
            _ if self.json => {}
            [only] if only.job.is_none() => match self.subject.as_ref().filter(|_| !self.verbose) {
                Some(_) if self.is_silent => {}
                Some(subject) => print(subject.describe(only))?,
                None => print(report::card(only))?,
            },
            all => print(render(all))?,
        }
        match self.records.iter().find(|record| record.false_negatives > Some(0)) {
            Some(record) => Err(CheckFailed(format!(
                "false negatives in {}; that filter is broken, so please report it",
                record.benchmark()
            ))
            .into()),
            None => match self
                .records
                .iter()
                .find(|record| record.status == Some(Status::Failed) && record.external == Some(true))
            {
                Some(record) => {
                    Err(CheckFailed(format!("{} has failed; its record has the cause", record.benchmark()))
                        .into())
                }
                None => Ok(()),
            },
        }
    }

    /// Ends a command that has one record.
    pub fn finish_with(mut self, record: Record) -> Result<()> {
        self.record(record)?;
        self.finish()
    }
}

impl Observer for Console {
    fn record(&mut self, record: Record) -> Result<()> {
        let date = jiff::Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
        let record = Record { date: Some(date), ..record }.or(&self.defaults);
        self.defaults.supersedes = None;
        // How a baseline departs from its authors' program is for a plan's page, and nothing to act on.
        let is_departure =
            |note: &String| Baseline::ALL.iter().any(|baseline| baseline.departure() == Some(note));
        if let Some(note) = &record.note
            && !(record.job.is_some() && is_departure(note))
            && !self.records.iter().any(|earlier| earlier.note.as_ref() == Some(note))
        {
            warn(&record.status.map_or_else(
                || format!("{}: {note}", record.series()),
                |status| format!("{} {}: {note}", record.series(), status.name()),
            ));
        }
        self.log.as_mut().map(|log| log.append(&record)).transpose()?;
        self.show(record)
    }

    fn step(&mut self, what: &str) {
        self.bar.set_message(plain(what));
    }
}
