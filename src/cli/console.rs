//! Where a command's records go: to standard output and to the results file.

use std::path::Path;

use anyhow::{Result, ensure};
use indicatif::ProgressBar;

use super::words::Subject;
use super::{CheckFailed, Common};
use crate::baseline::Baseline;
use crate::bench::Observer;
use crate::machine;
use crate::record::{Log, Record, Status};
use crate::report::{self, plain};
use crate::terminal::{print, warn};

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
