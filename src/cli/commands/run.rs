use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::bench::Observer;
use crate::bench::measuring::external::External;
use crate::bench::plans::job::{Job, Scales, jobs};
use crate::bench::plans::plan::Plan;
use crate::bench::plans::runner::{Cache, Runner};
use crate::cli::files::replacement;
use crate::cli::parsers::{shard, within};
use crate::cli::{Common, Console};
use crate::record::{self, Record, Status};
use crate::report::{self, Contents, Format};
use crate::terminal::{note, progress, warn};

const RESULTS_FOLDER: &str = "memento-results";

/// Run a plan of experiments, resuming where an earlier run stopped
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento run workloads/quick.toml
  memento run workloads/2-memory.toml --data sosd --scale 0.1 --shard 3/8

Records go to memento-results/PLAN.jsonl unless --results names a file, and a page with plots goes beside them.")]
pub struct Args {
    /// A TOML file, or a built-in plan: quick, ci, threads, 1-correlation, 2-memory, 3-non-empty,
    /// 4-construction, 5-memento-size, 6-expansion, 7-btree, long-ranges, real-keys, coastline, full-size, speed,
    /// whole-bits, peers, contest or baselines
    #[arg(value_name = "PLAN.toml")]
    plan: PathBuf,
    /// Multiply the plan's numbers of keys and queries
    #[arg(long, value_name = "FRACTION", default_value = "1", value_parser = within(1e-9, 100.0))]
    scale: f64,
    /// Multiply the queries alone, in place of --scale
    #[arg(long, value_name = "FRACTION", value_parser = within(1e-9, 100.0))]
    query_scale: Option<f64>,
    /// Folder of the key files that the plan names
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Run only the plan's experiments of this name; may be repeated
    #[arg(long, value_name = "NAME")]
    only: Vec<String>,
    /// Run share I of N, counted from 1 or from 0
    #[arg(long, value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
    /// Also run this program, made on Grafite's benchmark template
    #[arg(long, value_name = "NAME=EXE")]
    external: Vec<External>,
    /// Time allowed for each run of an external program
    #[arg(long, value_name = "SECONDS", default_value = "3600", value_parser = within(0.001, 1e9))]
    timeout: f64,
    /// Measure again, and supersede what the results file has of these experiments on this machine
    #[arg(long)]
    fresh: bool,
    /// Where to write the page [default: beside the results]
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Where to make scratch folders, for external programs and B-trees
    #[arg(long, value_name = "DIR", default_value = ".")]
    scratch: PathBuf,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let plan = Plan::load(&self.plan)?;
        let mut jobs = jobs(
            &plan,
            Scales { keys: self.scale, queries: self.query_scale },
            common.seed(),
            &self.external,
        )?;
        for name in &self.only {
            ensure!(
                plan.experiments.iter().any(|experiment| experiment.name == *name),
                "--only {name}: the plan has no experiment of that name; give the `name` of an [[experiment]]"
            );
        }
        jobs.retain(|job| self.only.is_empty() || self.only.contains(&job.experiment.name));
        if let Some((index, count)) = self.shard {
            // Rivals stay together, so that they can take turns.
            jobs = jobs
                .chunk_by(Job::is_rival_of)
                .skip((index + count - 1) % count)
                .step_by(count)
                .flatten()
                .cloned()
                .collect();
        }
        let runner = self.runner(&plan, &jobs)?;
        let results = self.results_path(common)?;
        let mut console = Console::saving_to(Some(&results), common, "run")?;
        let html = self.html.clone().or_else(|| results.is_file().then(|| results.with_extension("html")));
        let replace_page = |path: &Path| replacement(path, &[&self.plan, &results], common);
        html.as_deref().map(replace_page).transpose()?;

        // Share 0 is the last.
        console.defaults.shard =
            self.shard.map(|(index, count)| format!("{}/{count}", (index + count - 1) % count + 1));
        let chosen = plan.experiments.iter().map(|experiment| experiment.name.clone());
        let chosen: BTreeSet<_> =
            chosen.filter(|name| self.only.is_empty() || self.only.contains(name)).collect();
        console.defaults.supersedes = self.fresh.then(|| chosen.into_iter().collect());
        let earlier =
            if self.fresh || !results.is_file() { Vec::new() } else { record::read(&results, warn)? };
        let pending = resume(&jobs, &runner, earlier, &mut console)?;
        if pending.len() < jobs.len() {
            note(&format!(
                "{} of {} jobs are already in {}; pass --fresh to measure them again",
                jobs.len() - pending.len(),
                jobs.len(),
                results.display()
            ));
        }
        console.bar = progress("", Some(pending.len() as u64));
        let mut cache = Cache::default();
        let mut forecast = Forecast::new(&pending);
        for rivals in pending.chunk_by(|a, b| a.is_rival_of(b)) {
            let name = rivals[0].describe().tracked_name();
            console.step(&format!("{}{name}", forecast.left().map(|left| left + ": ").unwrap_or_default()));
            runner.run(rivals, &mut cache, &mut console).context(name)?;
            console.bar.inc(rivals.len() as u64);
            forecast.advance(rivals, console.bar.is_hidden());
        }

        let page = report::render(&console.records, Contents::Records, Format::Html)?;
        html.as_deref().map(|path| replace_page(path)?.commit(|out| out.write_all(&page))).transpose()?;
        let is_all_skipped = console.records.iter().all(|record| record.status == Some(Status::Skipped));
        let cause = console
            .records
            .first()
            .filter(|_| is_all_skipped)
            .map(|record| record.note.clone().unwrap_or_default());
        let outcome = console.finish_briefly();
        note(&format!("\nRecords: {}", results.display()));
        html.inspect(|path| note(&format!("Page with plots: {}", path.display())));
        outcome?;
        cause.map_or(Ok(()), |cause| {
            bail!("plan {}: nothing was measured, as every job was skipped: {cause}", self.plan.display())
        })
    }

    /// A runner, once all that the jobs need has been checked.
    fn runner(&self, plan: &Plan, jobs: &[Job]) -> Result<Runner> {
        let names: HashSet<_> = self.external.iter().map(|external| &external.name).collect();
        ensure!(names.len() == self.external.len(), "two --external programs have the same name; rename one");
        for (flag, folder) in
            self.data.iter().map(|data| ("--data", data)).chain([("--scratch", &self.scratch)])
        {
            ensure!(folder.is_dir(), "{flag} {}: there is no such folder; check the path", folder.display());
        }
        let runner = Runner {
            folders: self.data.iter().chain([&plan.folder]).cloned().collect(),
            scratch: self.scratch.clone(),
            timeout: Duration::from_secs_f64(self.timeout),
            notify: warn,
            hashes: Default::default(),
        };
        runner.check(jobs)?;
        Ok(runner)
    }

    fn results_path(&self, common: &Common) -> Result<PathBuf> {
        if let Some(path) = &common.results {
            return Ok(path.clone());
        }
        std::fs::create_dir_all(RESULTS_FOLDER).with_context(|| {
            format!("cannot make the folder {RESULTS_FOLDER}; name a file with --results")
        })?;
        let shard = self.shard.map(|(index, count)| format!(".{index}-of-{count}")).unwrap_or_default();
        Ok(Path::new(RESULTS_FOLDER)
            .join(format!("{}{shard}.jsonl", self.plan.file_stem().unwrap_or_default().display())))
    }
}

/// The time that is left, on the assumption that jobs take time in proportion to their keys.
struct Forecast {
    start: Instant,
    last_note: Instant,
    done: f64,
    all: f64,
}

impl Forecast {
    fn new(jobs: &[&Job]) -> Self {
        Self { start: Instant::now(), last_note: Instant::now(), done: 0.0, all: Self::work(jobs) }
    }

    fn work(jobs: &[&Job]) -> f64 {
        jobs.iter().map(|job| job.dataset.keys.unwrap_or(1_000_000) as f64).sum()
    }

    fn left(&self) -> Option<String> {
        let left = Duration::try_from_secs_f64(
            self.start.elapsed().as_secs_f64() * (self.all - self.done) / self.done,
        );
        Some(format!("about {} left", indicatif::HumanDuration(left.ok()?)))
    }

    /// Without a progress bar, it says so once a minute at most.
    fn advance(&mut self, finished: &[&Job], has_no_bar: bool) {
        self.done += Self::work(finished);
        if let Some(left) = self
            .left()
            .filter(|_| has_no_bar && self.done < self.all && self.last_note.elapsed().as_secs() >= 60)
        {
            note(&format!("{:.0}% done, {left}", 100.0 * self.done / self.all));
            self.last_note = Instant::now();
        }
    }
}

/// Shows the records of jobs that are done on this machine with today's programs and key files, and returns the other jobs.
fn resume<'a>(
    jobs: &'a [Job<'a>],
    runner: &Runner,
    earlier: Vec<Record>,
    console: &mut Console,
) -> Result<Vec<&'a Job<'a>>> {
    let mut earlier = record::without_replaced(earlier);
    earlier.retain(|record| record.machine() == console.defaults.machine());
    let done: HashMap<_, _> = earlier
        .iter()
        .filter(|record| record.job_done.is_some())
        .map(|record| (record.job.clone(), record.inputs.clone()))
        .collect();
    let (finished, pending): (Vec<_>, Vec<_>) = jobs.iter().partition(|job| {
        done.get(&job.describe().job).is_some_and(|inputs| *inputs == Some(runner.inputs(job)))
    });
    let finished: HashSet<_> = finished.iter().map(|job| job.describe().job).collect();
    record::without_superseded(earlier)
        .into_iter()
        .filter(|record| finished.contains(&record.job))
        .try_for_each(|record| console.show(record))?;
    Ok(pending)
}
