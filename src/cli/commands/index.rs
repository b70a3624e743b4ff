use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;

use crate::bench::MAX_BITS_PER_KEY;
use crate::cli::console::{note, progress, warn};
use crate::cli::files::{replacement, warn_of_cuts};
use crate::cli::key_options::KeyOptions;
use crate::cli::parsers::{shard, within};
use crate::cli::words::Subject;
use crate::cli::{Common, Console};
use crate::index::{Check, Index, KeyFlags, LEAST_BITS, Progress, Root, Settings, Shard, absolute, refresh};
use crate::record::Record;
use crate::store::Replacement;
use crate::summary;

/// Warnings of one kind are shown for the first file only, and of so many kinds at most.
const MOST_WARNINGS: usize = 20;

/// Index files and folders by a key, so that `locate` can say which may hold a range
#[derive(clap::Args)]
#[command(after_help = "\
Run again, it reads only the files that are new or have changed. Without PATH, or without flags, it keeps
what the index has recorded.

Examples:
  memento index lake/ --column order_id -o orders.index
  memento index logs/ --pattern '\\d+\\.\\d+\\.\\d+\\.\\d+' --key-type ip -o logs.index
  memento index -o orders.index")]
pub struct Args {
    /// Files and folders. Of folders, names that start with . or _ are left out [default: those recorded]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Index file to write or refresh
    #[arg(long, short, value_name = "INDEX")]
    output: PathBuf,
    /// Only files whose name, or the end of whose path, matches; can be given several times
    #[arg(long, value_name = "GLOB")]
    glob: Vec<String>,
    /// Only every Nth file, by a hash of its path; I counts from 1 or from 0. `merge` joins the shards
    #[arg(long, value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
    /// Go on without a file that cannot be read; `locate` then always lists it
    #[arg(long)]
    skip_unreadable: bool,
    /// How a changed file is noticed
    #[arg(long, value_name = "HOW", default_value = "all")]
    check: Check,
    /// About the size for each distinct key of a zone; exact zones take less [default: 20]
    #[arg(long, value_name = "B", value_parser = within(LEAST_BITS, MAX_BITS_PER_KEY))]
    bits_per_key: Option<f64>,
    /// Instead: a zone is listed in vain for at most this share of the ranges of length --max-range
    #[arg(long, value_name = "E", conflicts_with = "bits_per_key", value_parser = within(1e-18, 1.0))]
    fpr: Option<f64>,
    /// Longest range expected, in the keys' own units; longer ones stay correct [default: 32 bins]
    #[arg(long, value_name = "R")]
    max_range: Option<String>,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut console = Console::new(common, "index")?;
        let mut output = replacement(&self.output, &self.paths, common)?;
        ensure!(
            self.input.reading(common)?.sample.is_none(),
            "an index of a sample would miss files; leave out --sample"
        );
        let mut old = self.existing(&mut output)?;
        let recorded = old.as_ref().map(|old| (&old.catalog.settings, &old.catalog.roots[..]));
        let (settings, roots) = self.settings(recorded, common)?;
        if old.as_ref().is_some_and(|old| !settings.keeps_zones_of(&old.catalog.settings)) {
            note(&format!(
                "{} was made with other flags, so all files are read again",
                self.output.display()
            ));
        }
        if let Some(Err(error)) = old.as_mut().map(Index::check_all) {
            warn(&format!("{error:#}; all files are read again"));
            old = None;
        }

        console.bar = progress("reading files", Some(1));
        let path = self.output.canonicalize().or_else(|_| absolute(&self.output))?;
        let done = refresh(old, (settings, roots), self.check, (&path, output), &console.bar)?;
        let (catalog, settings) = (&done.catalog, &done.catalog.settings);
        if catalog.segments.is_empty() && settings.shard.is_none() {
            warn("no file has a key yet; check the paths, --glob and --pattern");
        }
        warn_of_cuts(done.notes, &catalog.space);
        let skips_rows = settings.skip_nulls || settings.keys.source.pattern.is_some();
        let own = Record {
            files_read: Some(done.files_read),
            threads: Some(common.update_threads() as u64),
            ..summary::of_notes(done.notes, &catalog.space, skips_rows)
        };
        console.subject = Some(Subject::of(&self.output, &catalog.space));
        console.finish_committed(own.or(&summary::of_index(catalog, done.size_bytes)));
        Ok(())
    }

    /// The index that is there, unless there is none, or it is damaged and can be made again from the arguments.
    fn existing(&self, output: &mut Replacement) -> Result<Option<Index>> {
        let name = self.output.display();
        if std::fs::metadata(&self.output).map_or(true, |file| file.len() == 0) {
            ensure!(
                !self.paths.is_empty(),
                "index file {name}: there is none to refresh; name the files and folders to index"
            );
            return Ok(None);
        }
        ensure!(
            Index::is_at(&self.output),
            "output {name}: it is no index, and would be overwritten; remove it, or name another"
        );
        match Index::of_file(
            output
                .locked_file()
                .with_context(|| format!("index file {name}: cannot open it; check its permissions"))?,
            &self.output,
        ) {
            Err(error) if !self.paths.is_empty() => warn(&format!("{error:#}; all files are read again")),
            outcome => return outcome.map(Some),
        }
        Ok(None)
    }

    /// A command with paths and flags says all. Any other changes only what it names of the recorded settings.
    fn settings(
        &self,
        recorded: Option<(&Settings, &[Root])>,
        common: &Common,
    ) -> Result<(Settings, Vec<Root>)> {
        let keys: KeyFlags = self.input.flags();
        let is_complete = !self.paths.is_empty() && keys != KeyFlags::default();
        let fresh = Settings { seed: common.seed, ..Settings::default() };
        let (old, old_roots) = recorded.filter(|_| !is_complete).unwrap_or((&fresh, &[]));
        let is_sized = self.bits_per_key.is_some() || self.fpr.is_some();
        let shard = self.shard.map(|(index, count)| Shard { index: index as u64, count: count as u64 });
        let settings = Settings {
            keys: keys.or(&old.keys),
            skip_nulls: self.input.skip_nulls || old.skip_nulls,
            skip_unreadable: self.skip_unreadable || old.skip_unreadable,
            bits_per_key: if is_sized { self.bits_per_key } else { old.bits_per_key },
            fpr: if is_sized { self.fpr } else { old.fpr },
            max_range: self.max_range.clone().or(old.max_range.clone()),
            shard: shard.or(old.shard.filter(|_| self.paths.is_empty())),
            seed: old.seed,
        };
        let mut roots = if self.paths.is_empty() {
            old_roots.to_vec()
        } else {
            self.paths.iter().map(|path| root(path)).collect::<Result<_>>()?
        };
        for root in &mut roots {
            let recorded = || old_roots.iter().find(|old| old.path == root.path).map(|old| old.globs.clone());
            if !self.glob.is_empty() {
                root.globs = self.glob.clone();
            } else if root.is_folder && !self.paths.is_empty() {
                root.globs = recorded().unwrap_or_default();
            }
        }
        Ok((settings, roots))
    }
}

fn root(path: &Path) -> Result<Root> {
    if path == "-" {
        bail!("standard input cannot be indexed, because `locate` could not name it; name files or folders");
    }
    let own = std::fs::metadata(path)
        .with_context(|| format!("{}: cannot open it; check the path and its permissions", path.display()))?;
    Ok(Root { path: absolute(path)?, is_folder: own.is_dir(), globs: Vec::new() })
}

impl Progress for ProgressBar {
    fn begin(&self, bytes: u64) {
        self.set_length(bytes);
    }

    fn advance(&self, bytes: u64) {
        self.inc(bytes);
    }

    fn notifier(&self) -> fn(&str) {
        warn_once_for_each_kind
    }
}

/// Thousands of files from one writer would all give the same warning.
fn warn_once_for_each_kind(message: &str) {
    static KINDS: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let cause = message.split_once(": ").map_or(message, |(_, cause)| cause);
    let kind: String = cause.chars().take_while(|&c| c != '`').filter(|c| !c.is_ascii_digit()).collect();
    // Each file that is left out is named.
    let kind = if message.ends_with("always lists it") { message.into() } else { kind };
    let mut kinds = KINDS.lock().unwrap_or_else(PoisonError::into_inner);
    if kinds.len() <= MOST_WARNINGS && kinds.insert(kind) {
        warn(if kinds.len() > MOST_WARNINGS { "further warnings are not shown" } else { message });
    }
}
