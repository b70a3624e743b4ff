//! What `report` and `compare` share: the flags of their output and of the gate.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::files::replacement;
use super::parsers::within;
use super::{CheckFailed, Common};
use crate::record::{Measure, Record, Rule};
use crate::report::gate::{Comparison, Rounds, Thresholds};
use crate::report::{self, Contents, Format};
use crate::store::Replacement;
use crate::terminal::{note, print, say};

#[derive(clap::Args)]
pub struct Output {
    /// What to write [default: by the suffix of --output, or else table]
    #[arg(long)]
    format: Option<Format>,
    /// File to write instead of standard output
    #[arg(long, short, value_name = "OUT")]
    output: Option<PathBuf>,
}

impl Output {
    /// Finds a bad path before the work.
    pub fn open(&self, inputs: &[impl AsRef<Path>], common: &Common) -> Result<Option<Replacement>> {
        self.output
            .as_deref()
            .filter(|&path| path != "-")
            .map(|path| replacement(path, inputs, common))
            .transpose()
    }

    fn format(&self) -> Option<Format> {
        self.format.or_else(|| match self.output.as_ref()?.extension()?.to_str()? {
            "md" => Some(Format::Markdown),
            "tex" => Some(Format::Latex),
            suffix => clap::ValueEnum::from_str(suffix, true).ok(),
        })
    }

    pub fn write(
        &self,
        file: Option<Replacement>,
        records: &[Record],
        contents: Contents,
        common: &Common,
    ) -> Result<()> {
        let bytes = match self.format() {
            None if common.json => {
                records.iter().flat_map(|record| (record.to_json() + "\n").into_bytes()).collect()
            }
            format => report::render(records, contents, format.unwrap_or(Format::Table))?,
        };
        match file {
            Some(file) => file.commit(|out| out.write_all(&bytes)),
            None => print(bytes),
        }
    }
}

/// A share that one measure may grow by, or that all may.
#[derive(Clone)]
struct Threshold(Option<&'static str>, f64);

fn share(percent: &str) -> Result<f64, String> {
    Ok(within(0.0, 1e6)(percent)? / 100.0)
}

fn threshold(text: &str) -> Result<Threshold, String> {
    let Some((name, percent)) = text.split_once('=') else { return Ok(Threshold(None, share(text)?)) };
    let fields =
        || Measure::judged().filter(|measure| measure.rule != Rule::Zero).map(|measure| measure.field);
    let field = fields().find(|&field| field == name).ok_or_else(|| {
        format!(
            "no measure that has a threshold is named `{name}`; choose from {}",
            fields().collect::<Vec<_>>().join(", ")
        )
    })?;
    Ok(Threshold(Some(field), share(percent)?))
}

#[derive(clap::Args)]
pub struct Judging {
    /// Growth to tolerate in every measure, or in one, named as its record field; may be repeated
    /// [default: size 1, FPR 10, and time 40 (100 for p99 and beyond) for report and 5 for compare]
    #[arg(long, value_name = "[MEASURE=]PERCENT", value_parser = threshold)]
    threshold: Vec<Threshold>,
    /// The same for all times
    #[arg(long, value_name = "PERCENT", value_parser = share)]
    time_threshold: Option<f64>,
    /// Judge no time
    #[arg(long, conflicts_with_all = ["time_threshold", "strict"])]
    ignore_time: bool,
    /// Exit 1 also if a time could not be judged
    #[arg(long)]
    strict: bool,
    /// Also write the verdict on every measure to this file, as JSON
    #[arg(long, value_name = "FILE")]
    verdict: Option<PathBuf>,
}

impl Judging {
    pub fn first_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--threshold", !self.threshold.is_empty()),
            ("--time-threshold", self.time_threshold.is_some()),
            ("--ignore-time", self.ignore_time),
            ("--strict", self.strict),
            ("--verdict", self.verdict.is_some()),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }

    /// Finds a bad path for the verdict before the work.
    pub fn open(
        &self,
        inputs: &[impl AsRef<Path>],
        output: &Output,
        common: &Common,
    ) -> Result<Option<Replacement>> {
        let others: Vec<&Path> = inputs.iter().map(AsRef::as_ref).chain(output.output.as_deref()).collect();
        self.verdict.as_deref().map(|path| replacement(path, &others, common)).transpose()
    }

    pub fn ignores_time(&self) -> bool {
        self.ignore_time
    }

    pub fn judge(&self, baseline: &[Record], current: &[Record], rounds: Rounds) -> Comparison {
        let thresholds = Thresholds {
            all: self
                .threshold
                .iter()
                .rfind(|Threshold(field, _)| field.is_none())
                .map(|Threshold(_, share)| *share),
            time: self.time_threshold,
            by_measure: self
                .threshold
                .iter()
                .filter_map(|&Threshold(field, share)| Some((field?, share)))
                .collect(),
            ignore_time: self.ignore_time,
        };
        let mut comparison = Comparison::new(baseline, current, &thresholds, rounds);
        comparison.is_strict = self.strict;
        comparison
    }

    /// Writes the verdict, names each regression, and fails unless the comparison has passed.
    pub fn conclude(comparison: &Comparison, verdict: Option<Replacement>) -> Result<()> {
        verdict.map(|file| file.commit(|out| out.write_all(comparison.to_json().as_bytes()))).transpose()?;
        comparison.regressions().iter().for_each(|regression| say(&format!("regression: {regression}")));
        ensure!(comparison.has_passed(), CheckFailed(comparison.summary()));
        note(&comparison.summary());
        Ok(())
    }
}
