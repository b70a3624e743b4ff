use std::ffi::OsString;
use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::cli::Common;
use crate::cli::key_options::KeyOptions;
use crate::index::{Index, Sampling, State};
use crate::keys::{KeySpace, RangeBatch, RangeFiles, SourceFlags};
use crate::query::gaps::{Gaps, warn_of_tables};
use crate::query::json::JsonLines;
use crate::query::plan::{Asked, answer_each_range, selected};
use crate::query::question::Asker;
use crate::query::rows::RowSearch;
use crate::query::sql::Sql;
use crate::query::{Candidate, candidates};
use crate::scan::{Origin, Scanner, Wanted};
use crate::source::{Check, Listed};
use crate::terminal::warn;

/// List the files of an index that may hold a key of a range, or print their rows
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento locate orders.index 81250 81299
  memento locate lake.index --where customer=77 --where placed=2024-03-01..2024-03-07 --rows
  memento locate app.index 203.0.113.0/24 --where time=2024-03-01T10:00..2024-03-01T10:05 --rows
  memento locate orders.index 81250 -0 | xargs -0 -r ls -l
  echo \"from $(memento locate orders.index 81250 --sql) where order_id = 81250\" | duckdb

No file that holds such a key is left out: new, changed and unread files are always listed.")]
pub struct Args {
    /// Index file to ask
    index: PathBuf,
    /// KEY or LOW HIGH, after any leading columns of a composite key; an empty end is open
    #[arg(
        value_name = "KEY",
        required_unless_present_any = ["ranges", "conditions"],
        conflicts_with = "ranges",
        allow_negative_numbers = true
    )]
    range: Vec<OsString>,
    /// NAME=VALUE, NAME=LOW..HIGH, NAME=LOW.. or NAME=..HIGH. Different fields must all hold; of one field's conditions, any
    #[arg(long = "where", value_name = "CONDITION")]
    conditions: Vec<OsString>,
    /// The field of KEY or of --ranges [default: the one whose type reads the key]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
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
    /// Print the matching rows themselves: lines and entries as they are, and Parquet rows as JSON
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
        crate::allocator::keep_freed_memory(16);
        let (mut index, tables) = Index::open_and_compare(&self.index, self.check)?;
        let here = std::env::current_dir().unwrap_or("/".into());
        warn_of_tables(&tables?, &here);
        let (scanner, spaces) =
            self.fields_of(&index, &here).with_context(|| format!("index file {}", self.index.display()))?;
        let reading = self.input.reading(common)?;
        ensure!(reading.sample.is_none(), "locate answers every range; leave out --sample");
        let asker = Asker { scanner: &scanner, spaces: &spaces, reading, prefixes: self.prefix };

        let arguments: Vec<&[u8]> = self.range.iter().map(|end| end.as_bytes()).collect();
        let mut conditions =
            self.conditions.iter().map(|text| asker.condition(text)).collect::<Result<Vec<_>>>()?;
        let main = self.main_field(&asker, &arguments)?;
        if let Some(field) = main.filter(|_| !arguments.is_empty()) {
            conditions.push((field, asker.range_of(field, &arguments)?));
        }
        let is_asked: Vec<bool> = (0..spaces.len())
            .map(|field| main == Some(field) || conditions.iter().any(|(own, _)| *own == field))
            .collect();
        self.check_flags(&asker, main, &is_asked, common)?;
        Gaps { name: &self.index, catalog: &index.catalog, check: self.check, here: &here }
            .warn(|field| is_asked[field], self.rows);

        let mut asked: Vec<Option<Asked>> =
            (0..spaces.len()).map(|field| is_asked[field].then(|| Asked::new(&index, field))).collect();
        for (field, batch) in &conditions {
            asked[*field].iter_mut().try_for_each(|own| own.add(&mut index, batch, self.rows))?;
        }
        let mut out = BufWriter::with_capacity(1 << 18, crate::terminal::raw_stdout());
        let mut json = (common.json && !self.rows).then(|| JsonLines::new(&index.catalog, is_asked, &here));
        if let Some((path, field)) = self.ranges.as_deref().zip(main) {
            if let Some(json) = &mut json {
                return answer_each_range(&mut index, &asker, (path, field), &asked, json, &mut out);
            }
            let mut add = |batch: &mut RangeBatch| {
                asked[field].iter_mut().try_for_each(|own| own.add(&mut index, batch, self.rows))
            };
            asker.with_ranges(field, |ranges| ranges.stream(RangeFiles::Both(path), &mut add))?;
        }

        // An empty file of ranges asks nothing, not even of new files.
        let asks_nothing = asked
            .iter()
            .zip(&spaces)
            .any(|(own, space)| own.as_ref().is_some_and(|own| own.ranges == 0) && space.is_some());
        let selection = selected(&index, &asked, |_| true).filter(|_| !asks_nothing).unwrap_or_default();
        let files = candidates(&index.catalog, &selection, &here);
        if let Some(json) = &mut json {
            json.write(&index.catalog, 1, selection.places(), &mut out)?;
        } else if self.rows {
            self.row_search(&index, &scanner, asked, common).write_all(&files, &mut out)?;
        } else if self.sql {
            let files: Vec<_> = files.iter().map(|candidate| candidate.file).collect();
            Sql { index: &index, scanner: &scanner, here: &here }.write(&files, &mut out)?;
        } else {
            self.write_paths(&files, &mut out)?;
        }
        Ok(out.flush()?)
    }

    /// A field that has no keys yet takes its type from the files that the index cannot speak for.
    fn fields_of(&self, index: &Index, here: &Path) -> Result<(Scanner, Vec<Option<KeySpace>>)> {
        let catalog = &index.catalog;
        let mut settings = catalog.settings.clone();
        let mut spaces = catalog.settled_spaces();
        if spaces.contains(&None) {
            let unknown = catalog
                .files
                .iter()
                .filter(|file| matches!(file.state, State::New | State::Grown) || !file.unread.is_empty());
            let files: Vec<Listed> = unknown
                .filter_map(|file| Some(Listed { path: file.path.clone(), root: 0, stamp: file.stamp? }))
                .collect();
            Sampling { files: &files, here, notify: |_| () }.settle(&mut settings, &mut spaces)?;
        }
        Ok((settings.scanner(&spaces, |_| ())?, spaces))
    }

    /// The field of KEY or of `--ranges`, if there is either.
    fn main_field(&self, asker: &Asker, arguments: &[&[u8]]) -> Result<Option<usize>> {
        let column = self.input.source.column.as_ref().filter(|_| self.ranges.is_none());
        let named: Vec<usize> =
            self.field.iter().chain(column).map(|name| asker.field_named(name)).collect::<Result<_>>()?;
        ensure!(
            named.iter().all(|field| *field == named[0]),
            "--field and --column name different fields; give one"
        );
        match (named.first(), arguments) {
            (Some(_), []) if self.ranges.is_none() => {
                bail!("--field names the field of KEY or of --ranges; give one of those, or leave it out")
            }
            (Some(&field), _) => Ok(Some(field)),
            (None, [_, ..]) => asker.field_of(arguments).map(Some),
            (None, []) if self.ranges.is_none() => Ok(None),
            (None, []) if asker.spaces.len() == 1 => Ok(Some(0)),
            (None, []) => {
                let by_column =
                    self.input.source.column.as_ref().and_then(|name| asker.field_named(name).ok());
                by_column.map(Some).with_context(|| {
                    format!(
                        "the index has the fields {}; name that of the ranges with --field",
                        asker.listed()
                    )
                })
            }
        }
    }

    /// Refuses flags that contradict the index, and names those that have no effect.
    fn check_flags(
        &self,
        asker: &Asker,
        main: Option<usize>,
        is_asked: &[bool],
        common: &Common,
    ) -> Result<()> {
        let spaces = || {
            asker
                .spaces
                .iter()
                .enumerate()
                .filter(|(field, _)| is_asked[*field])
                .filter_map(|(field, space)| Some((field, space.as_ref()?)))
        };
        for (_, space) in spaces().filter(|(field, _)| main.is_none_or(|main| main == *field)) {
            self.input
                .spec(false)
                .agreeing_with(space.clone())
                .with_context(|| format!("index file {}", self.index.display()))?;
        }
        ensure!(
            !self.prefix || spaces().next().is_none() || spaces().any(|(_, space)| space.key_bytes > 0),
            "--prefix is for string and hex keys, and the index has {}; give ranges",
            asker.listed()
        );
        let of_a_file = SourceFlags { column: None, epoch: None, ..self.input.source.clone() };
        if self.ranges.is_none() && (of_a_file != SourceFlags::default() || self.input.skip_nulls) {
            let given = serde_json::to_value(&of_a_file)?;
            let given = given
                .as_object()
                .into_iter()
                .flatten()
                .filter(|(_, value)| !value.is_null() && **value != false);
            let names = given.map(|(name, _)| &**name).chain(self.input.skip_nulls.then_some("skip-nulls"));
            let flags: Vec<String> = names.map(|name| format!("--{}", name.replace('_', "-"))).collect();
            warn(&format!(
                "{} has no effect: it is for the file of --ranges, and the indexed files are read as the index has recorded",
                flags.join(", ")
            ));
        }
        if common.seed.is_some() {
            warn("--seed has no effect: the index has its own");
        }
        Ok(())
    }

    fn row_search<'a>(
        &self,
        index: &'a Index,
        scanner: &'a Scanner,
        asked: Vec<Option<Asked>>,
        common: &Common,
    ) -> RowSearch<'a> {
        let finish = |(own, field): (Option<Asked>, &crate::scan::Field)| {
            Some(own?.wanted.finish(field.columns.as_ref().unwrap_or(&KeySpace::default().columns)))
        };
        let conditions: Vec<Option<Wanted>> = asked.into_iter().zip(&scanner.fields).map(finish).collect();
        let of_time =
            conditions.iter().zip(&scanner.fields).find(|(_, field)| matches!(field.origin, Origin::Time));
        RowSearch {
            index,
            scanner,
            near: of_time.and_then(|(wanted, _)| wanted.as_ref()?.middle_time()),
            conditions: conditions.into(),
            with_path: self.with_path,
            as_objects: common.json,
            findings: Default::default(),
        }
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
