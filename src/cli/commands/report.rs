use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::cli::Common;
use crate::cli::files::replacement;
use crate::cli::judging::{Judging, Output};
use crate::record::{self, Record};
use crate::report::gate::{Comparison, Rounds};
use crate::report::{self, Contents, PlotFormat};
use crate::terminal::warn;

/// Turn results files into tables and plots, and judge them against a baseline
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento report memento-results/*.jsonl --format html -o report.html --plots figures
  memento report memento-results/[1-7]-*.jsonl -o tables.tex --plots figures --plot-format pdf
  memento report current.jsonl --baseline main.jsonl --threshold fpr=5 --verdict verdict.json")]
pub struct Args {
    /// JSON Lines files, such as a run's shards, or - for standard input
    #[arg(required = true, value_name = "RESULTS")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: Output,
    /// Also save each plot there as a file
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
    /// The format of those files
    #[arg(long, value_name = "FORMAT", default_value = "svg", requires = "plots")]
    plot_format: PlotFormat,
    /// Exit 1 if a benchmark of this file has got worse or is missing; may be repeated
    #[arg(long, value_name = "RESULTS")]
    baseline: Vec<PathBuf>,
    #[command(flatten)]
    judging: Judging,
}

/// Each file's records, without those that a fresh run has replaced.
fn read(paths: &[PathBuf]) -> Result<Vec<Vec<Record>>> {
    let files = paths.iter().map(|path| record::read(path, warn).map(record::without_replaced));
    let files: Vec<Vec<Record>> = files.collect::<Result<_>>()?;
    ensure!(
        files.iter().any(|records| !records.is_empty()),
        "results file {}: it has no records; write some with --results",
        paths[0].display()
    );
    Ok(files)
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        ensure!(common.results.is_none(), "report makes no record; name the files to read without --results");
        if let Some(flag) = self.judging.first_flag().filter(|_| self.baseline.is_empty()) {
            bail!("{flag} is for judging results against earlier ones; name those with --baseline");
        }
        let inputs: Vec<_> = self.files.iter().chain(&self.baseline).collect();
        let output = self.output.open(&inputs, common)?;
        let verdict = self.judging.open(&inputs, &self.output, common)?;
        let files = read(&self.files)?;
        self.refuse_stray_baselines(&files, common)?;
        let records = record::without_superseded(files.concat());
        let comparison = self.compare(&records)?;
        let contents = comparison.as_ref().map_or(Contents::Records, Contents::Judged);
        self.output.write(output, &records, contents, common)?;
        if let Some(folder) = &self.plots {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot make the folder {}; check --plots", folder.display()))?;
            for (name, plot) in report::plots(&records, self.plot_format)? {
                replacement(&folder.join(name), &inputs, common)?.commit(|out| out.write_all(&plot))?;
            }
        }
        comparison.map_or(Ok(()), |comparison| Judging::conclude(&comparison, verdict))
    }

    /// The shell makes `--baseline old?.jsonl` one baseline, and the other files current results. Those would then
    /// supersede the very records that are to be judged.
    fn refuse_stray_baselines(&self, files: &[Vec<Record>], common: &Common) -> Result<()> {
        let places = common.given.places_of("files");
        for baseline in common.given.places_of("baseline") {
            let before = places.partition_point(|&place| place < baseline);
            let key = |record: &Record| (record.benchmark(), record.machine());
            let earlier: HashSet<_> = files[..before].iter().flatten().map(key).collect();
            for file in (before..files.len()).take_while(|&file| places[file] == baseline + 1 + file - before)
            {
                ensure!(
                    !files[file].iter().any(|record| earlier.contains(&key(record))),
                    "results file {}: it follows a baseline, and repeats a benchmark of the current results; \
                     give each baseline a --baseline of its own, or put this file before the flag",
                    self.files[file].display()
                );
            }
        }
        Ok(())
    }

    fn compare(&self, records: &[Record]) -> Result<Option<Comparison>> {
        let Some(first) = self.baseline.first() else { return Ok(None) };
        let baseline = record::without_superseded(read(&self.baseline)?.concat());
        let comparison = self.judging.judge(&baseline, records, Rounds::Apart);
        ensure!(
            !comparison.is_empty(),
            "results file {}: it has no measurement to compare with; name another --baseline",
            first.display()
        );
        Ok(Some(comparison))
    }
}
