use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::cli::console::{note, print, say, warn};
use crate::cli::files::replacement;
use crate::cli::parsers::within;
use crate::cli::{CheckFailed, Common};
use crate::record::{self, Record};
use crate::report::regression::{Comparison, Thresholds};
use crate::report::{self, Format};

/// Turn results files into tables and plots, and judge them against a baseline
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento report memento-results/*.jsonl --format html -o report.html --plots figures
  memento report current.jsonl --baseline main.jsonl")]
pub struct Args {
    /// JSON Lines files, such as a run's shards, or - for standard input
    #[arg(required = true, value_name = "RESULTS")]
    files: Vec<PathBuf>,
    /// What to write [default: by the suffix of --output, or else table]
    #[arg(long)]
    format: Option<Format>,
    /// File to write instead of standard output
    #[arg(long, short, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Also save each plot there as an SVG file
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
    /// Exit 1 if a benchmark of this file has got worse or is missing
    #[arg(long, value_name = "RESULTS")]
    baseline: Option<PathBuf>,
    /// Growth to tolerate, beyond noise [default: size 1, FPR 10, time 40]
    #[arg(long, value_name = "PERCENT", requires = "baseline", value_parser = within(0.0, 1e6))]
    threshold: Option<f64>,
    /// The same for time alone
    #[arg(long, value_name = "PERCENT", requires = "baseline", value_parser = within(0.0, 1e6))]
    time_threshold: Option<f64>,
    /// Judge size and FPR only
    #[arg(long, requires = "baseline", conflicts_with = "time_threshold")]
    ignore_time: bool,
}

fn read(paths: &[PathBuf]) -> Result<Vec<Record>> {
    let records = paths.iter().map(|path| record::read(path, warn)).collect::<Result<Vec<_>>>()?.concat();
    ensure!(
        !records.is_empty(),
        "results file {}: it has no records; write some with --results",
        paths[0].display()
    );
    Ok(record::without_superseded(records))
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        ensure!(common.results.is_none(), "report makes no record; name the files to read without --results");
        let inputs: Vec<_> = self.files.iter().chain(&self.baseline).collect();
        let output = self
            .output
            .as_deref()
            .filter(|&path| path != "-")
            .map(|path| replacement(path, &inputs, common))
            .transpose()?;
        let records = read(&self.files)?;
        let comparison = self.compare(&records)?;
        let text = match self.format() {
            None if common.json => records.iter().map(|record| record.to_json() + "\n").collect(),
            format => report::render(&records, comparison.as_ref(), format.unwrap_or(Format::Table))?,
        };
        match output {
            Some(output) => output.commit(|out| out.write_all(text.as_bytes()))?,
            None => print(&text)?,
        }
        if let Some(folder) = &self.plots {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot make the folder {}; check --plots", folder.display()))?;
            for (name, svg) in report::plots(&records)? {
                replacement(&folder.join(name), &inputs, common)?
                    .commit(|out| out.write_all(svg.as_bytes()))?;
            }
        }

        let Some(comparison) = comparison else { return Ok(()) };
        for found in &comparison.regressions {
            say(&format!(
                "regression: {}: {} was {} and is {}",
                found.benchmark, found.measure, found.before, found.now
            ));
        }
        ensure!(comparison.regressions.is_empty(), CheckFailed(comparison.verdict()));
        note(&comparison.verdict());
        Ok(())
    }

    fn format(&self) -> Option<Format> {
        self.format.or_else(|| match self.output.as_ref()?.extension()?.to_str()? {
            "md" => Some(Format::Markdown),
            "tex" => Some(Format::Latex),
            suffix => clap::ValueEnum::from_str(suffix, true).ok(),
        })
    }

    fn compare(&self, records: &[Record]) -> Result<Option<Comparison>> {
        let Some(path) = &self.baseline else { return Ok(None) };
        let all = |percent: f64| Thresholds {
            size: percent / 100.0,
            fpr: percent / 100.0,
            time: Some(percent / 100.0),
        };
        let thresholds = self.threshold.map(all).unwrap_or_default();
        let time = self
            .time_threshold
            .map(|percent| percent / 100.0)
            .or(thresholds.time)
            .filter(|_| !self.ignore_time);
        let comparison =
            Comparison::new(&read(std::slice::from_ref(path))?, records, Thresholds { time, ..thresholds });
        ensure!(
            !comparison.is_empty(),
            "results file {}: it has no measurement to compare with; name another --baseline",
            path.display()
        );
        Ok(Some(comparison))
    }
}
