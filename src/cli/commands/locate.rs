use std::ffi::OsString;
use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::cli::Common;
use crate::cli::console::warn;
use crate::cli::key_options::KeyOptions;
use crate::cli::locating::json::JsonLines;
use crate::cli::locating::rows::RowSearch;
use crate::cli::locating::{Candidate, Union, sql};
use crate::cli::words::counted;
use crate::index::{Catalog, Check, Index, Locator, Stale, settle_space, shown};
use crate::keys::{KeySpace, RangeBatch, RangeFiles, RangeReading, Wanted};

/// List the files of an index that may hold a key of a range
#[derive(clap::Args)]
#[command(after_help = "\
No file that holds such a key is left out: new and changed files are always listed.

Examples:
  memento locate orders.index 81250 81299
  memento locate logs.index 203.0.113.0/24 --rows
  memento locate orders.index 81250 -0 | xargs -0 -r ls -l
  duckdb -c \"select * from $(memento locate orders.index 81250 --sql) where order_id = 81250\"")]
pub struct Args {
    /// Index file to ask
    index: PathBuf,
    /// KEY or LOW HIGH, after any leading columns of a composite key; an empty end is open
    #[arg(
        value_name = "KEY",
        required_unless_present = "ranges",
        conflicts_with = "ranges",
        allow_negative_numbers = true
    )]
    range: Vec<OsString>,
    /// Many ranges, as `probe` reads them, or - for standard input. The reading flags are this file's
    #[arg(long, value_name = "FILE")]
    ranges: Option<PathBuf>,
    /// Each string or hex key is a prefix
    #[arg(long)]
    prefix: bool,
    /// End each path in NUL, for `xargs -0`
    #[arg(short = '0', long, conflicts_with_all = ["json", "sql", "rows"])]
    null: bool,
    /// Print a DuckDB table expression over the files
    #[arg(long, conflicts_with_all = ["json", "rows"])]
    sql: bool,
    /// Print the matching rows themselves: lines as they are, and Parquet rows as JSON
    #[arg(long)]
    rows: bool,
    /// Start each row with its file and a colon
    #[arg(long, requires = "rows")]
    with_path: bool,
    /// How a changed file is noticed
    #[arg(long, value_name = "HOW", default_value = "all")]
    check: Check,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        ensure!(
            common.results.is_none(),
            "locate prints files and makes no record; leave out --results, or use `memento info`"
        );
        crate::allocator::keep_freed_memory();
        let (mut index, stale) = Index::open_and_compare(&self.index, self.check)?;
        let (stale, here) = (stale?, std::env::current_dir().unwrap_or("/".into()));
        self.warn_of_gaps(&index.catalog, &stale);
        let space = self.space_of(&index.catalog, &stale, &here)?;

        let mut out = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
        let (locator, mut union, mut wanted, mut asked) =
            (Locator::new(&index), Union::new(&index.catalog), Wanted::default(), 0);
        let mut json = (common.json && !self.rows).then(|| JsonLines::new(&index.catalog, &stale, &here));
        let epoch = index.catalog.settings.keys.source.epoch;
        let mut answer = |batch: &mut RangeBatch| {
            asked += batch.len() as u64;
            index.prepare_for(asked)?;
            let hits = locator.hits(&index, batch)?;
            match &mut json {
                Some(json) => {
                    json.write(&index.catalog, batch, &hits, &mut out).and_then(|()| out.flush())?
                }
                None => union.add(&hits),
            }
            if self.rows {
                wanted.add(batch);
            }
            Ok(())
        };
        if let Some(space) = &space {
            let mut reading = self.input.reading(common)?;
            ensure!(reading.sample.is_none(), "locate answers every range; leave out --sample");
            reading.source.epoch = reading.source.epoch.or(epoch);
            let ranges = RangeReading { reading: &reading, space, prefixes: self.prefix, with_lines: false };
            match &self.ranges {
                Some(path) => ranges.stream(RangeFiles::Both(path), &mut answer)?,
                None => answer(
                    &mut ranges
                        .of_arguments(&self.range.iter().map(|end| end.as_bytes()).collect::<Vec<_>>())?,
                )?,
            }
        }
        if json.is_some() {
            return Ok(());
        }

        let (catalog, is_asked) = (&index.catalog, asked > 0 || space.is_none());
        let files = union.candidates(catalog, if is_asked { &stale } else { &[] }, &here);
        let reading = catalog.settings.reading(|_| ())?;
        if self.rows {
            let columns = &space.unwrap_or_default().columns;
            RowSearch {
                reading,
                columns,
                wanted: wanted.finish(),
                with_path: self.with_path,
                as_objects: common.json,
            }
            .write_all(&files, &mut out)?;
        } else if self.sql {
            let paths: Vec<PathBuf> = files.into_iter().map(|file| file.path).collect();
            writeln!(out, "{}", sql::expression(&paths, &examples(catalog, &here), &reading.source)?)?;
        } else {
            self.write_paths(&files, &mut out)?;
        }
        Ok(out.flush()?)
    }

    fn warn_of_gaps(&self, catalog: &Catalog, stale: &[Stale]) {
        let (name, unread) =
            (self.index.display(), stale.iter().filter(|file| file.was_unread).count() as u64);
        let changed = stale.len() as u64 - unread;
        let causes = [(changed, "new or changed"), (unread, "not read by the last refresh")];
        let causes: Vec<_> = causes
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, cause)| format!("{} {cause}", counted(*count, "file")))
            .collect();
        if !causes.is_empty() {
            let copied = if changed as usize >= catalog.files.len().max(2) && self.check == Check::All {
                ", or for a copied tree pass --check mtime"
            } else {
                ""
            };
            warn(&format!(
                "{name} is stale, and lists these for every range: {}; refresh it with `memento index -o {name}`{copied}",
                causes.join(", and ")
            ));
        }
        if let Some(shard) = catalog.settings.shard.filter(|shard| shard.count > 1) {
            warn(&format!(
                "{name} is shard {} of {}, and lists only its own files; join the shards with `memento merge`",
                shard.index, shard.count
            ));
        }
    }

    /// An index that has no keys yet takes their type from the new files. `None` if those have no keys either.
    fn space_of(&self, catalog: &Catalog, stale: &[Stale], here: &Path) -> Result<Option<KeySpace>> {
        let space = if catalog.segments.is_empty() {
            settle_space(
                &catalog.settings,
                &stale.iter().map(|stale| stale.file.clone()).collect::<Vec<_>>(),
                here,
            )?
        } else {
            Some(catalog.space.clone())
        };
        let agreed = space.map(|space| self.input.spec(false).agreeing_with(space)).transpose();
        agreed.with_context(|| format!("index file {}", self.index.display()))
    }

    fn write_paths(&self, files: &[Candidate], out: &mut impl Write) -> Result<()> {
        let paths = || files.iter().map(|file| file.path.as_os_str().as_bytes());
        if !self.null && paths().any(|path| path.contains(&b'\n')) {
            warn("a path has a line break, and so takes two lines; pass -0 or --json");
        }
        Ok(paths()
            .try_for_each(|path| out.write_all(&[path, if self.null { b"\0" } else { b"\n" }].concat()))?)
    }
}

/// The oldest and the newest file that have keys, whose columns stand for the table's.
fn examples(catalog: &Catalog, here: &Path) -> Vec<PathBuf> {
    let zones = || catalog.segments.iter().flat_map(|segment| segment.live_zones());
    let with_keys = || {
        zones()
            .filter_map(|zone| zone.file)
            .filter(|&file| catalog.files[file as usize].path.to_str().is_some())
    };
    let age = |&file: &u32| (catalog.files[file as usize].stamp.map(|stamp| stamp.modified), file);
    let mut files: Vec<u32> =
        with_keys().min_by_key(age).into_iter().chain(with_keys().max_by_key(age)).collect();
    files.dedup();
    files.into_iter().map(|file| shown(here, &catalog.files[file as usize].path)).collect()
}
