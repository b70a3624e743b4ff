//! `locate`: its flags, and the way from them to a question. [`printing`] has what comes of that.

mod printing;

use std::ffi::OsString;
use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use self::printing::{Answer, Printing};
use crate::cli::Common;
use crate::cli::key_options::KeyOptions;
use crate::index::{Index, Sampling, Selection, State};
use crate::keys::{KeySpace, RangeBatch, RangeFiles, SourceFlags};
use crate::query::Files;
use crate::query::gaps::{Gaps, warn_of_tables};
use crate::query::json::JsonLines;
use crate::query::period::{Period, time_field};
use crate::query::plan::{Clause, answer_each_range, selected};
use crate::query::question::Asker;
use crate::scan::{Conditions, Scanner, TextConditions};
use crate::source::{Check, Listed};
use crate::terminal::warn;

/// List the files of an index that may hold a key of a range, or print their rows
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento locate orders.index 81250 81299
  memento locate lake.index --where customer=77 --where placed=2024-03-01..2024-03-07 --rows
  memento locate app.index 203.0.113.0/24 --where time=2024-03-01T10:00..2024-03-01T10:05 --rows
  memento locate app.index --text 'connection refused' -i --since 2h --glob 'shop/*' --rows -C 2
  memento locate orders.index 81250 -0 | xargs -0 -r ls -l
  echo \"from $(memento locate orders.index 81250 --sql) where order_id = 81250\" | duckdb

No file that holds such a key is left out: new, changed and unread files are always listed.")]
pub struct Args {
    /// Index file to ask
    index: PathBuf,
    /// KEY or LOW HIGH, after any leading columns of a composite key; an empty end is open
    #[arg(
        value_name = "KEY",
        required_unless_present_any = ["ranges", "conditions", "text", "grep", "since", "until"],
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
    /// Rows that hold this phrase as whole words, as `grep -wF` finds it. Of several, all must hold
    #[arg(long, value_name = "PHRASE", allow_hyphen_values = true)]
    text: Vec<OsString>,
    /// Rows that have a line which matches. Of several, all must hold
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    grep: Vec<String>,
    /// --text and --grep ignore letter case
    #[arg(long, short)]
    ignore_case: bool,
    /// Each string or hex key is a prefix. With --text, the phrase instead may end inside a word
    #[arg(long)]
    prefix: bool,
    /// From this time on, or from 90m, 2h or 3d before now. It has to hold beside all other conditions
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Up to this time, which is written in the same ways
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Only files whose name, or the end of whose path, matches; can be given several times
    #[arg(long, value_name = "GLOB")]
    glob: Vec<String>,
    /// Leave out files and folders whose name, or the end of whose path, matches; can be given several times
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// How a changed file is noticed
    #[arg(long, value_name = "HOW", default_value = "all")]
    check: Check,
    #[command(flatten)]
    printing: Printing,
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
        let phrases: Vec<&[u8]> = self.text.iter().map(|phrase| phrase.as_bytes()).collect();
        let text = TextConditions::new(&phrases, &self.grep, self.ignore_case, self.prefix)?;
        let period = Period::new(self.since.as_deref(), self.until.as_deref(), jiff::Timestamp::now())?;
        let files = Files::new(&self.glob, &self.exclude)?;
        let mut index = Index::open(&self.index)?;
        warn_of_tables(&index.compare(self.check)?, &files.here);
        let (mut scanner, spaces) = self
            .fields_of(&index, &files.here)
            .with_context(|| format!("index file {}", self.index.display()))?;
        let local_zone = period.as_ref().and_then(|period| period.local_zone(&scanner));
        if let Some((clock, zone)) = scanner.clock.as_mut().zip(local_zone) {
            (clock.zone, clock.is_zone_assumed) = (Some(zone), true);
        }
        let reading = self.input.reading(common)?;
        ensure!(reading.sample.is_none(), "locate answers every range; leave out --sample");
        let askable = &spaces[..index.settings().words_field().unwrap_or(spaces.len())];
        let asker = Asker {
            scanner: &scanner,
            spaces: askable,
            reading,
            prefixes: self.prefix && self.text.is_empty(),
        };

        let reads_rows = self.printing.is_of_rows() || !text.is_empty();
        let (mut clauses, main) = self.clauses(&index, &asker, period.as_ref())?;
        let words = Clause::of_words(&index, &text.phrases)?;
        let asked: Vec<usize> = clauses.iter().chain(&words).map(|clause| clause.field).collect();
        self.check_flags(&asker, main.map(|main| clauses[main].field), &asked, common)?;
        let gaps = Gaps { name: &self.index, index: &index, check: self.check, files: &files };
        gaps.warn(&asked, reads_rows)?;

        let mut out = BufWriter::with_capacity(1 << 18, crate::terminal::raw_stdout());
        if let Some((path, main)) = self.ranges.as_deref().zip(main) {
            if common.json && !self.printing.is_of_rows() {
                ensure!(
                    text.is_empty(),
                    "--json answers each of --ranges by the index alone; add --rows, or leave out --text and --grep"
                );
                let others = selected(
                    clauses
                        .iter()
                        .enumerate()
                        .filter(|(number, _)| *number != main)
                        .map(|(_, clause)| clause),
                )?;
                return answer_each_range(
                    path,
                    &asker,
                    &clauses[main],
                    others,
                    &mut JsonLines::new(&index, &files, asked),
                    &mut out,
                );
            }
            let clause = &mut clauses[main];
            let field = clause.field;
            let mut add = |batch: &mut RangeBatch| {
                if reads_rows {
                    clause.wanted.add(batch);
                }
                clause.look_up(batch)
            };
            asker.with_ranges(field, |ranges| ranges.stream(RangeFiles::Both(path), &mut add))?;
        }

        // An empty file of ranges asks nothing, not even of new files.
        let asks_nothing = clauses.iter().any(|clause| clause.ranges == 0 && spaces[clause.field].is_some());
        let selection = match selected(clauses.iter().chain(&words))? {
            _ if asks_nothing => Selection::default(),
            Some(selection) => selection,
            None => Selection::everything(&index)?,
        };
        if !self.glob.is_empty() || !self.exclude.is_empty() {
            gaps.warn_of_empty_choice(&selection)?;
        }
        let finish = |Clause { field, wanted, .. }| {
            (
                field,
                wanted.finish(scanner.fields[field].columns.as_ref().unwrap_or(&KeySpace::default().columns)),
            )
        };
        let conditions = Conditions { clauses: clauses.into_iter().map(finish).collect(), text };
        self.printing.write(
            Answer { index: &index, scanner: &scanner, files: &files, asked, selection, conditions },
            common.json,
            &mut out,
        )?;
        Ok(out.flush()?)
    }

    /// One for each field that KEY, `--ranges` or `--where` is about, and one for the period. Also returns the number
    /// of that of KEY or `--ranges`, to which the file's ranges are yet to be added.
    fn clauses<'a>(
        &self,
        index: &'a Index,
        asker: &Asker,
        period: Option<&Period>,
    ) -> Result<(Vec<Clause<'a>>, Option<usize>)> {
        let arguments: Vec<&[u8]> = self.range.iter().map(|end| end.as_bytes()).collect();
        let mut clauses: Vec<Clause> = Vec::new();
        let mut clause_of = |field: usize| {
            let number = clauses.iter().position(|clause| clause.field == field).unwrap_or(clauses.len());
            clauses.extend((number == clauses.len()).then(|| Clause::new(index, field)).transpose()?);
            anyhow::Ok(number)
        };
        // Where the zone of times is only assumed, the index is asked for other ranges than the rows are.
        let mut for_rows = asker.scanner.clone();
        for_rows.clock.iter_mut().for_each(|clock| clock.is_zone_assumed = false);
        let is_assumed = asker.scanner.clock.as_ref().is_some_and(|clock| clock.is_zone_assumed);
        let mut ranges = Vec::new();
        for text in &self.conditions {
            let (field, batch) = asker.condition(text)?;
            let wanted = is_assumed.then(|| asker.through(&for_rows).condition(text)).transpose()?;
            ranges.push((clause_of(field)?, batch, wanted.map(|(_, wanted)| wanted)));
        }
        let main_field = self.main_field(asker, &arguments)?;
        let main = main_field.map(&mut clause_of).transpose()?;
        if let Some((main, field)) = main.zip(main_field).filter(|_| !arguments.is_empty()) {
            let wanted =
                is_assumed.then(|| asker.through(&for_rows).range_of(field, &arguments)).transpose()?;
            ranges.push((main, asker.range_of(field, &arguments)?, wanted));
        }
        if let Some(period) = period {
            let field = time_field(asker.scanner, asker.spaces)?;
            let [batch, wanted] = [asker.scanner.clone(), for_rows].map(|mut scanner| {
                scanner
                    .clock
                    .iter_mut()
                    .for_each(|clock| clock.now = period.now.as_nanosecond().try_into().ok());
                asker
                    .through(&scanner)
                    .range_of(field, &period.ends.each_ref().map(String::as_bytes))
                    .context("--since and --until")
            });
            ranges.push((clauses.len(), batch?, Some(wanted?)));
            clauses.push(Clause::new(index, field)?);
        }
        for (clause, batch, wanted) in ranges {
            clauses[clause].look_up(&batch)?;
            clauses[clause].wanted.add(&wanted.unwrap_or(batch));
        }
        Ok((clauses, main))
    }

    /// A field that has no keys yet takes its type from the files that the index cannot speak for.
    fn fields_of(&self, index: &Index, here: &Path) -> Result<(Scanner, Vec<Option<KeySpace>>)> {
        let mut settings = index.settings().clone();
        let mut spaces = index.settled_spaces();
        if spaces.contains(&None) {
            let unread = index.unread_files()?;
            let unknown = index.changed_files().filter(|file| file.state != State::AsIndexed).chain(&unread);
            let files: Vec<Listed> = unknown
                .filter_map(|file| Some(Listed { path: file.path.clone(), stamp: file.stamp? }))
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
        asked: &[usize],
        common: &Common,
    ) -> Result<()> {
        let spaces = || {
            asker
                .spaces
                .iter()
                .enumerate()
                .filter(|(field, _)| asked.contains(field))
                .filter_map(|(field, space)| Some((field, space.as_ref()?)))
        };
        for (_, space) in spaces().filter(|(field, _)| main.is_none_or(|main| main == *field)) {
            self.input
                .spec(false)
                .agreeing_with(space.clone())
                .with_context(|| format!("index file {}", self.index.display()))?;
        }
        ensure!(
            !asker.prefixes || spaces().next().is_none() || spaces().any(|(_, space)| space.key_bytes > 0),
            "--prefix is for string and hex keys, and the index has {}; give ranges",
            asker.listed()
        );
        let of_a_file =
            SourceFlags { column: None, epoch: None, time_format: Vec::new(), ..self.input.source.clone() };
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
        if self.ignore_case && self.text.is_empty() && self.grep.is_empty() {
            warn("-i has no effect: it is for --text and --grep");
        }
        if common.seed.is_some() {
            warn("--seed has no effect: the index has its own");
        }
        Ok(())
    }
}
