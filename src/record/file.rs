//! Results files: a record on each line.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::{Record, SCHEMA};

const MAX_LINE_BYTES: u64 = 1 << 20;
const MAX_RECORDS: usize = 200_000;

/// Reads a results file. A line that an interrupted run left unfinished is passed to `warn`.
pub fn read(path: &Path, warn: impl Fn(&str)) -> Result<Vec<Record>> {
    let open = || -> Result<_> {
        if path == "-" {
            return parse(std::io::stdin().lock(), &warn);
        }
        let file = File::open(path).context("cannot open it; check the path, or write it with --results")?;
        parse(BufReader::new(file), |message| warn(&format!("results file {}: {message}", path.display())))
    };
    open().with_context(|| format!("results file {}", path.display()))
}

fn parse(mut reader: impl BufRead, warn: impl Fn(&str)) -> Result<Vec<Record>> {
    let (mut records, mut bytes) = (Vec::new(), Vec::new());
    for number in 1u64.. {
        bytes.clear();
        match reader
            .by_ref()
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut bytes)
            .context("cannot read it; name a file")? as u64
        {
            0 => break,
            MAX_LINE_BYTES => bail!(
                "line {number} is longer than the limit of {MAX_LINE_BYTES} bytes; name a file written by --results"
            ),
            _ => {}
        }
        let line = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).trim_ascii();
        match serde_json::from_slice::<Record>(line) {
            _ if line.is_empty() => {}
            Ok(record @ Record { schema: Some(1..=SCHEMA), .. }) => records.push(record),
            Ok(Record { schema: Some(schema), .. }) => {
                bail!("line {number} has schema {schema}, and this release reads {SCHEMA}; upgrade memento")
            }
            Err(error) if error.is_eof() && line.starts_with(b"{") => {
                warn(&format!("line {number} is cut short and is left out"))
            }
            Ok(_) => bail!(
                "line {number} has no `schema`, so it is not a record; name a file written by --results"
            ),
            Err(error) => bail!(
                "line {number} is not a record ({error}); remove it, or name a file written by --results"
            ),
        }
        ensure!(
            records.len() <= MAX_RECORDS,
            "it has more than the limit of {MAX_RECORDS} records; split it"
        );
    }
    Ok(records)
}

/// A results file open for appending.
pub struct Log {
    file: File,
    path: PathBuf,
}

impl Log {
    /// Refuses a file that holds anything but records.
    pub fn open(path: &Path) -> Result<Self> {
        if path.is_file() {
            read(path, |_| ())?;
        }
        let file = File::options().read(true).append(true).create(true).open(path);
        let file = file.with_context(|| {
            format!(
                "results file {}: cannot write to it; check the folder and its permissions",
                path.display()
            )
        })?;
        Ok(Self { file, path: path.into() })
    }

    /// One write per record, so that shards can share a file. A torn last line is ended first.
    pub fn append(&mut self, record: &Record) -> Result<()> {
        let mut last = [b'\n'];
        let _ = self.file.seek(SeekFrom::End(-1)).and_then(|_| self.file.read(&mut last));
        let line = format!("{}{}\n", if last == [b'\n'] { "" } else { "\n" }, record.to_json());
        let written = self.file.write_all(line.as_bytes());
        written.with_context(|| {
            format!("results file {}: cannot write to it; free some disk space", self.path.display())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_torn_anywhere_is_left_out_and_the_next_is_kept() {
        let record = Record {
            schema: Some(1),
            dataset: Some("é \"x\"\n".into()),
            external: Some(true),
            fpr: Some(1.0 / 9.0),
            ..Record::default()
        };
        let line = record.to_json().into_bytes();
        for length in 1..line.len() {
            let file = [&line[..length], b"\n", &line].concat();
            assert_eq!(parse(&file[..], |_| ()).unwrap(), std::slice::from_ref(&record), "{length}");
        }
    }

    #[test]
    fn unknown_fields_pass_through() {
        let line = r#"{"schema":1,"keys":18446744073709551615,"later":[1]}"#;
        assert_eq!(parse(line.as_bytes(), |_| ()).unwrap()[0].to_json(), line);
    }
}
