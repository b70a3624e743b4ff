//! What stood in the way of a search for rows, told in a few lines however many files there are.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use crate::logs::Doubt;
use crate::report::number::counted;
use crate::scan::Scanner;
use crate::source::paths::printable;
use crate::terminal::{say, warn};

/// So many files are named for warnings and for each doubt, and so many of those that could not be read.
const NAMED: usize = 3;
const NAMED_INCOMPLETE: usize = 10;

/// What is to be said of a file, the gravest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    /// It was not read to its end, so rows may be missing.
    Incomplete(String),
    Unread(String),
    Skipped(String),
}

/// For a field and a doubt on it, the number of rows that may match, and the line or row number of the first.
pub type UnsureRows = BTreeMap<(usize, Doubt), (u64, u64)>;

#[derive(Default)]
pub struct Report {
    troubles: BTreeMap<PathBuf, Trouble>,
    /// For a field and a doubt on it, the same of each file.
    unsure: BTreeMap<(usize, Doubt), BTreeMap<PathBuf, (u64, u64)>>,
}

impl Report {
    pub fn add(&mut self, path: &Path, trouble: Option<Trouble>, unsure: UnsureRows) {
        if trouble.is_some() {
            let gravest = self.troubles.remove(path).into_iter().chain(trouble).min();
            self.troubles.extend(gravest.map(|trouble| (path.into(), trouble)));
        }
        for (cause, (rows, first)) in unsure {
            let known = self.unsure.entry(cause).or_default().entry(path.into()).or_insert((0, first));
            *known = (known.0 + rows, known.1.min(first));
        }
    }

    pub fn is_incomplete(&self, path: &Path) -> bool {
        matches!(self.troubles.get(path), Some(Trouble::Incomplete(_)))
    }

    /// Fails if rows may be missing.
    pub fn tell(self, scanner: &Scanner) -> Result<()> {
        let (incomplete, others): (Vec<_>, Vec<_>) =
            self.troubles.iter().partition(|(_, trouble)| matches!(trouble, Trouble::Incomplete(_)));
        for (path, trouble) in others.iter().take(NAMED).chain(incomplete.iter().take(NAMED_INCOMPLETE)) {
            let path = printable(path);
            match trouble {
                Trouble::Incomplete(words) => say(&format!("error: key file {path}: {words}")),
                Trouble::Unread(words) => warn(&format!("file {path}: {words}")),
                Trouble::Skipped(words) => warn(&format!("file {path}: {words}; such lines are skipped")),
            }
        }
        if others.len() > NAMED {
            warn(&format!(
                "there are such warnings for {}",
                counted((others.len() - NAMED) as u64, "more file")
            ));
        }
        let mut unsure_rows = 0;
        for ((field, doubt), files) in &self.unsure {
            let rows = files.values().map(|(rows, _)| rows).sum();
            let [what, remedy] = doubt.words(&scanner.fields[*field].name);
            let named: Vec<String> = files
                .iter()
                .take(NAMED)
                .map(|(path, (_, first))| format!("{} line {first}", printable(path)))
                .collect();
            say(&format!(
                "error: {} in {} with {what}, such as {}; {remedy}",
                counted(rows, "row"),
                counted(files.len() as u64, "file"),
                named.join(", ")
            ));
            unsure_rows += rows;
        }
        if !incomplete.is_empty() {
            bail!(
                "{} could not be read to the end, so rows may be missing; all others are printed{}",
                counted(incomplete.len() as u64, "file"),
                if unsure_rows > 0 { ", but for those that --unsure prints" } else { "" }
            );
        }
        ensure!(
            unsure_rows == 0,
            "{} that could not be understood may match too; pass --unsure to take those as matches",
            counted(unsure_rows, "row")
        );
        Ok(())
    }
}
