//! What `locate` prints of the files that are left.

use std::io::{IsTerminal, Write};

use anyhow::Result;

use crate::index::{Index, Selection};
use crate::query::json::{JsonLines, path_fields};
use crate::query::rows::{Context, RowSearch, Style};
use crate::query::sql::Sql;
use crate::query::{Candidate, Files};
use crate::scan::{Conditions, Scanner};
use crate::source::paths::bytes_of;
use crate::terminal::warn;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Colour {
    /// On a terminal, unless NO_COLOR is set
    Auto,
    Always,
    Never,
}

#[derive(clap::Args)]
#[command(next_help_heading = "What is printed", group(clap::ArgGroup::new("of_rows").args(["rows", "count"]).multiple(true)))]
pub struct Printing {
    /// Print the matching rows themselves: lines and entries as they are, and Parquet rows as JSON
    #[arg(long)]
    rows: bool,
    /// Print the number of matching rows. With --with-path, that of each file that has any
    #[arg(long, short, conflicts_with_all = ["null", "sql"])]
    count: bool,
    /// Start each row with its file and a colon
    #[arg(long, requires = "of_rows")]
    with_path: bool,
    /// Take as matches the rows that may match and were not understood. Without it they are named, and the exit code is 2
    #[arg(long, requires = "of_rows")]
    unsure: bool,
    /// Also print N entries after each match, with -- between groups
    #[arg(long, short = 'A', value_name = "N", requires = "of_rows")]
    after_context: Option<usize>,
    /// Also print N entries before each match
    #[arg(long, short = 'B', value_name = "N", requires = "of_rows")]
    before_context: Option<usize>,
    /// Also print N entries before and after each match
    #[arg(long, short = 'C', value_name = "N", requires = "of_rows")]
    context: Option<usize>,
    /// When to print in colour what has matched
    #[arg(long, alias = "colour", value_name = "WHEN", default_value = "auto")]
    color: Colour,
    /// End each path in NUL, for `xargs -0`
    #[arg(short = '0', long, conflicts_with_all = ["json", "sql", "rows"])]
    null: bool,
    /// Print a DuckDB table expression over the files
    #[arg(long, conflicts_with_all = ["json", "rows"])]
    sql: bool,
}

/// What a question has come to.
pub struct Answer<'a> {
    pub index: &'a Index,
    pub scanner: &'a Scanner,
    pub files: &'a Files,
    /// The fields that it is about.
    pub asked: Vec<usize>,
    pub selection: Selection,
    pub conditions: Conditions,
}

impl Printing {
    pub fn is_of_rows(&self) -> bool {
        self.rows || self.count
    }

    pub fn write(&self, answer: Answer, as_json: bool, out: &mut (impl Write + Send)) -> Result<()> {
        let Answer { index, scanner, files, asked, mut selection, conditions } = answer;
        let has_text_conditions = !conditions.text.is_empty();
        if as_json && !self.is_of_rows() && !has_text_conditions {
            return JsonLines::new(index, files, asked).write(1, &selection, out);
        }
        let mut candidates = files.candidates(index, &std::mem::take(&mut selection))?;
        if self.is_of_rows() {
            let search = RowSearch::new(&index.path, scanner, conditions, self.unsure, self.context());
            match self.count {
                true => self.write_counts(&search.counts(&mut candidates)?, &candidates, as_json, out),
                false => search.write_rows(&mut candidates, self.style(as_json), out),
            }?;
            out.flush()?;
            return search.finish();
        }
        // Only a scan tells which files hold a text.
        if has_text_conditions {
            let search = RowSearch::new(&index.path, scanner, conditions, true, None);
            let mut counts = search.counts(&mut candidates)?.into_iter();
            candidates.retain(|file| counts.next() > Some(0) || search.has_missed_part_of(file));
        }
        if as_json {
            JsonLines::new(index, files, asked).write(
                1,
                &candidates.into_iter().flat_map(|file| file.places).collect(),
                out,
            )
        } else if self.sql {
            Sql { index, scanner, here: &files.here }
                .write(&candidates.iter().map(|candidate| &candidate.file).collect::<Vec<_>>(), out)
        } else {
            self.write_paths(&candidates, out)
        }
    }

    fn context(&self) -> Option<Context> {
        let [before, after] = [self.before_context, self.after_context].map(|side| side.or(self.context));
        before
            .or(after)
            .filter(|_| !self.count)
            .map(|_| Context { before: before.unwrap_or(0), after: after.unwrap_or(0) })
    }

    fn style(&self, as_objects: bool) -> Style {
        let is_wanted = || {
            std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
                && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
        };
        let in_colour = self.color == Colour::Always
            || self.color == Colour::Auto && std::io::stdout().is_terminal() && is_wanted();
        Style { with_path: self.with_path, as_objects, in_colour }
    }

    fn write_counts(
        &self,
        counts: &[u64],
        files: &[Candidate],
        as_json: bool,
        out: &mut impl Write,
    ) -> Result<()> {
        if !self.with_path {
            let total: u64 = counts.iter().sum();
            return Ok(if as_json {
                writeln!(out, "{{\"count\":{total}}}")
            } else {
                writeln!(out, "{total}")
            }?);
        }
        for (file, count) in files.iter().zip(counts).filter(|(_, count)| **count > 0) {
            match as_json {
                true => writeln!(out, "{{{},\"count\":{count}}}", path_fields(&file.path)),
                false => out.write_all(bytes_of(&file.path)).and_then(|()| writeln!(out, ":{count}")),
            }?;
        }
        Ok(())
    }

    fn write_paths(&self, files: &[Candidate], out: &mut impl Write) -> Result<()> {
        let paths = || files.iter().map(|file| bytes_of(&file.path));
        if !self.null && paths().any(|path| path.contains(&b'\n')) {
            warn("a path has a line break, and so takes two lines; pass -0 or --json");
        }
        Ok(paths()
            .try_for_each(|path| out.write_all(&[path, if self.null { b"\0" } else { b"\n" }].concat()))?)
    }
}
