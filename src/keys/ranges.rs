//! Ranges from a text of `KEY` or `LOW HIGH` lines, or from a file each of left and right ends.

use std::ops::Deref;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::input::{Input, label};
use super::key_type::{cut, string_range};
use super::lines::Lines;
use super::number::{self, looks_like_value, quote};
use super::{KeyType, Reading};

const BATCH: usize = 1 << 13;
const BACKWARDS: &str = "the range's low end is above its high end; swap them";

/// Calls `answer` with the ranges of each stretch of lines, before waiting for the next.
pub fn stream_ranges(
    path: &Path,
    key_type: KeyType,
    notify: fn(&str),
    mut answer: impl FnMut(&[[u64; 2]]) -> Result<()>,
) -> Result<()> {
    let context = || format!("range file {}", label(path));
    let mut lines = open(path).with_context(context)?;
    let (mut ranges, mut begun) = (Vec::new(), false);
    loop {
        let mut failure = None;
        while let Some(line) = lines.buffered() {
            match parse_line(line, key_type) {
                Ok(range) => ranges.extend(range),
                Err(_) if !begun && ranges.is_empty() && is_header(line, key_type) => {
                    notify(&format!("skipped the column names {}", quote(&String::from_utf8_lossy(line))));
                    begun = true;
                }
                Err(error) => {
                    failure = Some(error.context(format!("line {}", lines.number)));
                    break;
                }
            }
        }
        answer(&ranges)?;
        begun |= !ranges.is_empty();
        ranges.clear();
        if !failure.map_or_else(|| lines.refill(), Err).with_context(context)? {
            return Ok(());
        }
    }
}

fn open(path: &Path) -> Result<Lines> {
    let input = Input::open(path, true)?;
    input.refuse_foreign()?;
    ensure!(input.is_text(), "it is not text; pass SOSD files with --left and --right");
    Ok(Lines::new(input.into_text()))
}

fn fields(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let parts =
        line.split(|byte| matches!(byte, b' ' | b'\t' | b',' | b';')).filter(|field| !field.is_empty());
    parts.map(|field| field.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(field))
}

/// Only usual column names count: skipping a mistyped key would shift every answer after it.
fn is_header(line: &[u8], key_type: KeyType) -> bool {
    const NAMES: [&str; 9] = ["key", "id", "lo", "left", "start", "from", "min", "begin", "point"];
    let first = fields(line).next().unwrap_or_default().to_ascii_lowercase();
    !matches!(key_type, KeyType::String(_))
        && NAMES.iter().any(|name| first.starts_with(name.as_bytes()))
        && !fields(line).any(looks_like_value)
}

/// The line's range, or `None` if it is blank.
#[inline(always)]
fn parse_line(line: &[u8], key_type: KeyType) -> Result<Option<[u64; 2]>> {
    let (low, high) = memchr::memchr3(b' ', b',', b'\t', line)
        .map_or((line, None), |at| (&line[..at], Some(&line[at + 1..])));
    if let Some(low) = number::plain(low, key_type)
        && let Some(high) = high.map_or(Some(low), |high| number::plain(high, key_type))
        && low <= high
    {
        return Ok(Some([low, high]));
    }
    parse_untidy_line(line, key_type)
}

fn parse_untidy_line(line: &[u8], key_type: KeyType) -> Result<Option<[u64; 2]>> {
    let ends: Vec<&[u8]> = match key_type {
        KeyType::String(_) if !line.is_empty() => line.split(|&byte| byte == b'\t').collect(),
        _ => fields(line).collect(),
    };
    let (low, high) = match ends[..] {
        [] => return Ok(None),
        [key] => (key, key),
        [low, high] => (low, high),
        _ => bail!("it has {} fields; write KEY or LOW HIGH", ends.len()),
    };
    if let KeyType::String(key_bytes) = key_type {
        ensure!(low <= high, BACKWARDS);
        return Ok(Some(string_range(low, high, key_bytes)));
    }
    let trimmed = line.trim_ascii();
    let has_gap = trimmed.starts_with(b",")
        || trimmed.starts_with(b";")
        || trimmed.ends_with(b",")
        || trimmed.ends_with(b";");
    ensure!(ends.len() == 2 || !has_gap, "one end of the range is empty; write KEY or LOW HIGH");
    let range = [number::parse(low, key_type)?, number::parse(high, key_type)?];
    ensure!(range[0] <= range[1], BACKWARDS);
    Ok(Some(range))
}

/// Files of left and right ends. Without right ends, the ranges are points.
pub struct EndFiles<'a> {
    pub left: &'a Path,
    pub right: Option<&'a Path>,
}

/// Takes a batch of ranges.
type RangeSink<'a> = &'a mut dyn FnMut(&[[u64; 2]]) -> Result<()>;

impl EndFiles<'_> {
    /// The low ends and, unless the ranges are points, the high ends, once sure that they pair up.
    fn read<T: Ord, V: Deref<Target = [T]>>(
        &self,
        reading: &Reading,
        read: impl Fn(&Reading, &Path) -> Result<V>,
    ) -> Result<(V, Option<V>)> {
        let reading = Reading { sample: None, ..reading.clone() };
        let lows = read(&reading, self.left)?;
        let Some(right) = self.right else {
            return Ok((lows, None));
        };
        let (highs, files) =
            (read(&reading, right)?, format!("range files {} and {}", label(self.left), label(right)));
        ensure!(
            lows.len() == highs.len(),
            "{files}: {} left ends but {} right ends; give one of each per range",
            lows.len(),
            highs.len()
        );
        match lows.iter().zip(highs.iter()).position(|(low, high)| low > high) {
            Some(index) => bail!("{files}: range {}: {BACKWARDS}", index + 1),
            None => Ok((lows, Some(highs))),
        }
    }

    /// Passes the ranges to `sink` in batches.
    pub fn stream(&self, reading: &Reading, key_type: KeyType, sink: RangeSink) -> Result<()> {
        if let KeyType::String(key_bytes) = key_type {
            return sink(&self.string_ranges(reading, &[], key_bytes)?.0);
        }
        let (lows, highs) =
            self.read(reading, |reading, path| Ok(reading.load(&[path], key_type)?.0.widened()))?;
        let mut batch = Vec::new();
        lows.chunks(BATCH).zip(highs.as_ref().unwrap_or(&lows).chunks(BATCH)).try_for_each(|(lows, highs)| {
            batch.clear();
            batch.extend(lows.iter().zip(highs).map(|(&low, &high)| [low, high]));
            sink(&batch)
        })
    }

    /// Ranges of strings, and whether each holds one of `keys`, all padded or cut to `key_bytes`.
    /// Images cannot tell that: a wide range's image is the whole key space.
    pub fn string_ranges(
        &self,
        reading: &Reading,
        keys: &[Box<[u8]>],
        key_bytes: u32,
    ) -> Result<(Vec<[u64; 2]>, Vec<bool>)> {
        let mut keys: Vec<&[u8]> = keys.iter().map(|key| cut(key, key_bytes)).collect();
        keys.sort_unstable();
        let (lows, highs) = self.read(reading, |reading, path| reading.strings(&[path]))?;
        let pairs = lows.iter().zip(highs.as_ref().unwrap_or(&lows)).map(|(low, high)| {
            let next = keys.get(keys.partition_point(|&key| key < cut(low, key_bytes)));
            (string_range(low, high, key_bytes), next.is_some_and(|&key| key <= cut(high, key_bytes)))
        });
        Ok(pairs.unzip())
    }
}
