use std::path::PathBuf;

use anyhow::Result;

use crate::cli::files::open;
use crate::cli::words::Subject;
use crate::cli::{Common, Console};
use crate::index::{Index, State};
use crate::logs::clock;
use crate::record::{Inspection, Record};
use crate::source::Check;
use crate::summary;
use crate::terminal::{note, progress, warn};

const SECOND: i64 = 1_000_000_000;

/// Show the size, the parameters and the error to expect of a filter or an index
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento info books.filter --json")]
pub struct Info {
    /// Filter or index file
    file: PathBuf,
    /// For an index, how a changed file is noticed
    #[arg(long, value_name = "HOW", default_value = "all")]
    check: Check,
}

/// Check the checksums and every invariant of a filter or an index
#[derive(clap::Args)]
#[command(after_help = "Example:\n  memento verify books.filter")]
pub struct Verify {
    #[command(flatten)]
    subject: Info,
}

impl Info {
    fn show(&self, name: &str, verifies: bool, common: &Common) -> Result<()> {
        let mut console = Console::new(common, name)?;
        console.bar = progress("checking", None);
        let (record, subject) =
            if Index::is_at(&self.file) { self.of_index(verifies) } else { self.of_filter(verifies) }?;
        console.subject = Some(subject);
        console.finish_with(record)
    }

    fn of_filter(&self, verifies: bool) -> Result<(Record, Subject)> {
        let (mut reader, space) = open(&self.file)?;
        if verifies {
            reader.verify()?;
        }
        Ok((
            summary::of_file(reader.filter(), &reader.keys(), &space, reader.summary()),
            Subject::of(&self.file, &space),
        ))
    }

    fn of_index(&self, verifies: bool) -> Result<(Record, Subject)> {
        let mut index = Index::open(&self.file)?;
        if verifies {
            index.verify()?;
        }
        let mut record = summary::of_index(&index)?;
        let subject = Subject::of_index(&self.file, &index, !verifies)?;
        let shown = |span: [i64; 2]| span.map(|nanos| clock::shown(nanos.div_euclid(SECOND) * SECOND));
        let [time_span, yearless_span] = index.time_spans()?.map(|span| span.map(shown));
        let compared = index.compare(self.check).inspect_err(|error| warn(&format!("{error:#}")));
        let stale_files =
            compared.ok().map(|_| (index.count_of(State::New) + index.count_of(State::Grown)) as u64);
        record.stale_files = None;
        Ok((record.with(Inspection { stale_files, time_span, yearless_span }), subject))
    }
}

impl Info {
    pub fn run(self, common: &Common) -> Result<()> {
        self.show("info", false, common)
    }
}

impl Verify {
    pub fn run(self, common: &Common) -> Result<()> {
        self.subject.show("verify", true, common)?;
        note(&format!("{} is sound", self.subject.file.display()));
        Ok(())
    }
}
