//! What `locate` is asked: for each field, the ranges of which a row must meet one.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result, bail};

use crate::keys::types::{STRING, TIMESTAMP};
use crate::keys::{KeySpace, RangeBatch, RangeReading, Reading};
use crate::scan::{Origin, Scanner};

/// Reads keys and ranges as the fields of one index have them.
pub struct Asker<'a> {
    pub scanner: &'a Scanner,
    /// Of each field but the words. One has none until some file has had a value of it.
    pub spaces: &'a [Option<KeySpace>],
    pub reading: Reading,
    pub prefixes: bool,
}

/// The two ends of `LOW..HIGH`, or the one value. `\.` is a dot.
fn ends_of(text: &[u8]) -> Vec<Vec<u8>> {
    let mut ends = vec![Vec::new()];
    let mut rest = text;
    while !rest.is_empty() {
        let (taken, byte) = match rest {
            [b'\\', b'.', ..] => (2, Some(b'.')),
            [b'.', b'.', ..] if ends.len() == 1 => (2, None),
            _ => (1, rest.first().copied()),
        };
        match (byte, ends.last_mut()) {
            (Some(byte), Some(end)) => end.push(byte),
            _ => ends.push(Vec::new()),
        }
        rest = &rest[taken..];
    }
    ends
}

impl Asker<'_> {
    /// The same, for the fields as another scanner has them.
    pub fn through<'b>(&'b self, scanner: &'b Scanner) -> Asker<'b> {
        Asker { scanner, spaces: self.spaces, reading: self.reading.clone(), prefixes: self.prefixes }
    }

    /// The fields with their types, for a message.
    pub fn listed(&self) -> String {
        let with_type = |(field, space): (&crate::scan::Field, &Option<KeySpace>)| match space {
            Some(space) => format!("`{}` ({})", field.name, space.columns),
            None => format!("`{}`", field.name),
        };
        self.scanner.fields.iter().zip(self.spaces).map(with_type).collect::<Vec<_>>().join(", ")
    }

    pub fn field_named(&self, name: &str) -> Result<usize> {
        let find = |same: fn(&str, &str) -> bool| {
            self.scanner.fields[..self.spaces.len()].iter().position(|field| same(&field.name, name.trim()))
        };
        find(str::eq)
            .or(find(str::eq_ignore_ascii_case))
            .with_context(|| format!("the index has no field `{name}`; it has {}", self.listed()))
    }

    /// Calls `read` with the way to read ranges of a field, unless that has no type yet.
    pub fn with_ranges<R>(
        &self,
        field: usize,
        read: impl FnOnce(&RangeReading) -> Result<R>,
    ) -> Result<Option<R>> {
        let Some(space) = &self.spaces[field] else { return Ok(None) };
        let definition = &self.scanner.fields[field];
        let is_only = self.spaces.len() == 1;
        let mut reading = self.reading.clone();
        let times = &mut reading.source.times;
        times.epoch =
            times.epoch.filter(|_| is_only || space.columns.last() == TIMESTAMP).or(definition.epoch);
        reading.source.clock =
            self.scanner.clock.clone().filter(|_| matches!(definition.origin, Origin::Time));
        let prefixes = self.prefixes && (is_only || space.key_bytes > 0);
        read(&RangeReading { reading: &reading, space, prefixes, with_lines: false }).map(Some)
    }

    /// The range of a key or two ends, after any leading columns.
    pub fn range_of(&self, field: usize, arguments: &[&[u8]]) -> Result<RangeBatch> {
        Ok(self.with_ranges(field, |ranges| ranges.of_arguments(arguments))?.unwrap_or_default())
    }

    /// The one field whose type reads these arguments.
    pub fn field_of(&self, arguments: &[&[u8]]) -> Result<usize> {
        let mut quiet = Asker { reading: self.reading.clone(), ..*self };
        quiet.reading.source.notify = |_| ();
        let reads = |&field: &usize| quiet.range_of(field, arguments).is_ok_and(|range| range.len() > 0);
        let key = String::from_utf8_lossy(arguments[0]);
        match (0..self.spaces.len()).filter(reads).collect::<Vec<_>>()[..] {
            _ if self.spaces.len() == 1 && !self.scanner.searches_text() => Ok(0),
            [] if self.spaces.is_empty() => bail!("the index has only words; to find `{key}`, pass --text"),
            [] if self.spaces == [None] => Ok(0),
            [only] => Ok(only),
            [] => bail!(
                "`{key}` is a key of none of the index's fields, which are {}; to find it as a word pass --text, or pick a field with --field to see why",
                self.listed()
            ),
            _ => bail!(
                "`{key}` could be a key of several of the index's fields, which are {}; pick one with --field, or write --where NAME={key}",
                self.listed()
            ),
        }
    }

    /// The field and the range of `NAME=VALUE` or `NAME=LOW..HIGH`. Commas part the leading columns of a composite key.
    pub fn condition(&self, text: &OsStr) -> Result<(usize, RangeBatch)> {
        let read = || {
            let mut parts = text.as_bytes().splitn(2, |&byte| byte == b'=');
            let (name, value) =
                parts.next().zip(parts.next()).context("write NAME=VALUE or NAME=LOW..HIGH")?;
            let field = self.field_named(&String::from_utf8_lossy(name))?;
            let types = self.spaces[field].as_ref().map_or(&[][..], |space| space.columns.types());
            let mut values: Vec<&[u8]> = value.splitn(types.len().max(1), |&byte| byte == b',').collect();
            let mut ends = ends_of(values.pop().unwrap_or_default());
            match &mut ends[..] {
                // Only the empty string sorts before this one.
                [only] if only.is_empty() && types.last() == Some(&STRING) => ends.push(vec![0]),
                [only] if only.is_empty() => {
                    bail!("it has no value, and nulls are not indexed; give one, or NAME=.. for any")
                }
                _ => {}
            }
            values.extend(ends.iter().map(Vec::as_slice));
            Ok((field, self.range_of(field, &values)?))
        };
        read().with_context(|| format!("--where {}", text.display()))
    }
}

#[test]
fn two_dots_part_the_ends_unless_they_are_escaped() {
    for (text, ends) in [
        ("1.5..2.5", &["1.5", "2.5"][..]),
        ("..b", &["", "b"]),
        ("a..", &["a", ""]),
        (r"a\.\.b\c", &[r"a..b\c"]),
    ] {
        assert_eq!(ends_of(text.as_bytes()), ends.iter().map(|end| end.as_bytes()).collect::<Vec<_>>());
    }
}
