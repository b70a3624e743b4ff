//! `locate --sql`: a DuckDB table expression over some files.
//!
//! DuckDB is a second reader of the same files, and whatever it guessed could lose rows. So each file is
//! [described](crate::keys::Description) as we read it, files that are read alike are grouped, and each group's
//! [`calls`] state everything. Text is read as text, and then cast to types that hold all its values.

mod calls;
mod columns;
mod spelling;

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use rayon::prelude::*;

use self::calls::Call;
use self::spelling::{identifier, literal, path_literal, type_name};
use super::partitions::{self, NULLS, Partition};
use crate::index::{Index, IndexedFile};
use crate::keys::ColumnType;
use crate::report::number::counted;
use crate::scan::Scanner;
use crate::source::Flaw;
use crate::source::paths::{printable, shown};
use crate::terminal::{say, warn};

/// The rows of an example from which an empty table takes its types.
const EXAMPLE_ROWS: u64 = 1000;
/// What DuckDB calls each row's path, for its partitions.
const PATH_COLUMN: &str = "memento_path";

pub struct Sql<'a> {
    pub index: &'a Index,
    pub scanner: &'a Scanner,
    pub here: &'a Path,
}

/// Files that one call reads.
#[derive(Default)]
struct Group {
    paths: Vec<String>,
    shape: Option<ColumnType>,
}

impl Sql<'_> {
    /// Prints the table of all files that DuckDB can read as we do. It then names the others, and fails if there are any.
    pub fn write(&self, files: &[&IndexedFile], out: &mut dyn Write) -> Result<()> {
        let (table, left_out) = self.table(files, u64::MAX);
        let empty = || {
            let examples = self.table(&self.examples()?.iter().collect::<Vec<_>>(), EXAMPLE_ROWS).0;
            anyhow::Ok(
                examples.map_or_else(|| self.only_the_fields(), |table| format!("(from {table} limit 0)")),
            )
        };
        writeln!(out, "{}", table.map_or_else(empty, Ok)?)?;
        out.flush()?;
        left_out
            .iter()
            .for_each(|(path, cause)| say(&format!("error: key file {}: {cause:#}", printable(path))));
        ensure!(
            left_out.is_empty(),
            "the table lacks {}, which DuckDB cannot be made to read as the index does; use --rows, which reads them",
            counted(left_out.len() as u64, "file")
        );
        Ok(())
    }

    /// How one file is read, its path for DuckDB, and its partitions. `None` if it is empty.
    fn call_of(&self, file: &IndexedFile, most_rows: u64) -> Result<Option<(Call, String, Vec<Partition>)>> {
        if let Some((_, unread)) = file.unread.iter().find(|(_, unread)| unread.flaw == Flaw::NoText) {
            return Err(unread.clone().into());
        }
        let path = shown(self.here, &file.path);
        let Some(call) = Call::of(self.scanner.describe(&path, most_rows)?, self.scanner)? else {
            return Ok(None);
        };
        // The file's own column wins.
        let mut partitions = partitions::of(&file.path, &self.index.path);
        partitions.retain(|partition| !call.has_column(&partition.name));
        let is_shown =
            |partition: &Partition| path.to_string_lossy().contains(&format!("{}=", partition.name));
        let path = path_literal(if partitions.iter().all(is_shown) { &path } else { &file.path })?;
        Ok(Some((call, path, partitions)))
    }

    fn table(
        &self,
        files: &[&IndexedFile],
        most_rows: u64,
    ) -> (Option<String>, Vec<(PathBuf, anyhow::Error)>) {
        let mut groups = BTreeMap::<(calls::TableFunction, Vec<String>), Group>::new();
        let mut partition_shapes = BTreeMap::<String, ColumnType>::new();
        let mut left_out = Vec::new();
        let mut in_utc = BTreeSet::new();
        for wave in files.chunks(1024) {
            let calls: Vec<_> = wave.par_iter().map(|file| self.call_of(file, most_rows)).collect();
            for (file, call) in wave.iter().zip(calls) {
                let Ok(Some((Call { reader, shape, in_utc: more, .. }, path, partitions))) = call else {
                    left_out.extend(call.err().map(|cause| (shown(self.here, &file.path), cause)));
                    continue;
                };
                in_utc.extend(more);
                for partition in &partitions {
                    partition_shapes
                        .entry(partition.name.clone())
                        .or_insert(ColumnType::Null)
                        .add(partition.shape());
                }
                let group = groups
                    .entry((reader, partitions.into_iter().map(|partition| partition.name).collect()))
                    .or_default();
                group.paths.push(path);
                group.shape.get_or_insert(ColumnType::Null).add(shape);
            }
        }
        // For each key that has to stay text, the files in which it does.
        let mut untyped = BTreeMap::<String, Vec<String>>::new();
        let select = |((reader, partitions), group): ((calls::TableFunction, Vec<String>), Group)| {
            let shape = group.shape.unwrap_or(ColumnType::Null);
            let (mut selected, names) = columns::selected(&reader, &shape, self.scanner, &in_utc);
            for name in names {
                untyped.entry(name).or_default().extend(group.paths.iter().cloned());
            }
            let mut options = reader.options.clone();
            if !partitions.is_empty() {
                selected[0] = selected[0].replacen(
                    '*',
                    &format!("* exclude ({PATH_COLUMN})"),
                    usize::from(selected[0].starts_with('*')),
                );
                selected
                    .extend(partitions.iter().map(|name| partition_column(name, &partition_shapes[name])));
                options.push(format!("filename = '{PATH_COLUMN}'"));
            }
            format!(
                "select {} from {}",
                selected.join(", "),
                reader.call(&group.paths, &options, !partitions.is_empty())
            )
        };
        let selects: Vec<String> = groups.into_iter().map(select).collect();
        for (name, paths) in untyped.iter().filter(|_| most_rows == u64::MAX) {
            warn(&format!(
                "DuckDB cannot read all values of `{name}` as its keys, so that column is text in the rows of {}{}; --rows compares them as keys",
                paths[..paths.len().min(3)].join(", "),
                if paths.len() > 3 { ", …" } else { "" }
            ));
        }
        ((!selects.is_empty()).then(|| united(&selects)), left_out)
    }

    /// The oldest and the newest file that have keys, whose columns stand for the table's.
    fn examples(&self) -> Result<Vec<IndexedFile>> {
        let mut ends: [Option<IndexedFile>; 2] = [None, None];
        let age = |file: &IndexedFile| (file.stamp.map(|stamp| stamp.modified), file.path.clone());
        for id in self.index.file_ids()? {
            let file = self.index.file(id)?;
            if file.keys == 0 || file.path.to_str().is_none() || !file.unread.is_empty() {
                continue;
            }
            for (end, order) in ends.iter_mut().zip([Ordering::Less, Ordering::Greater]) {
                if end.as_ref().is_none_or(|known| age(&file).cmp(&age(known)) == order) {
                    *end = Some(file.clone());
                }
            }
        }
        let mut files: Vec<IndexedFile> = ends.into_iter().flatten().collect();
        files.dedup_by_key(|file| file.id);
        Ok(files)
    }

    fn only_the_fields(&self) -> String {
        let fields = self.scanner.fields.iter().flat_map(|field| field.name.split(','));
        let names: Vec<&str> = if self.scanner.searches_text() { vec!["line"] } else { fields.collect() };
        let nulls: Vec<String> =
            names.iter().map(|name| format!("null as {}", identifier(name.trim()))).collect();
        format!("(select {} limit 0)", nulls.join(", "))
    }
}

fn partition_column(name: &str, shape: &ColumnType) -> String {
    let pattern = literal(&format!("^(?:.*/)?{}=([^/]*)/", regex::escape(name)));
    let value = NULLS.iter().fold(format!("regexp_extract({PATH_COLUMN}, {pattern}, 1)"), |value, null| {
        format!("nullif({value}, '{null}')")
    });
    format!("try_cast(url_decode({value}) as {}) as {}", type_name(shape), identifier(name))
}

/// Halved again and again, because DuckDB limits how deep an expression is.
fn united(selects: &[String]) -> String {
    match selects.split_at(selects.len() / 2) {
        ([], only) => format!("({})", only.concat()),
        (first, second) => format!("({} union all by name {})", united(first), united(second)),
    }
}
