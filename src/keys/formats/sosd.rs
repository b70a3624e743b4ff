//! SOSD key and lookup files, and headerless arrays.

use std::io::{self, Read, Write};

use anyhow::{Context, Result, bail};

use super::flags::Format;
use crate::keys::set::Numbers;
use crate::source::input::{Input, UNREADABLE};
use crate::source::sosd_layout::{LOOKUPS, Layout, MAX_KEYS, SOSD, layout, little_endian};

/// Keys that are passed on at a time.
pub const CHUNK_KEYS: usize = 1 << 18;

/// Some of a file's integers.
pub struct Words {
    pub words: Numbers,
    /// They have 32 bits, and so are not the bits of any other type.
    pub are_narrow: bool,
    /// The number in the whole file, if that is known.
    pub total: Option<u64>,
}

/// The keys of whole records.
fn decode(layout: Layout, records: &[u8], total: Option<u64>) -> Words {
    let records = records.chunks_exact(layout.record_bytes);
    let words: Vec<u64> = match layout.key_bytes {
        4 => records.map(|record| little_endian(&record[..4])).collect(),
        _ => records.map(|record| little_endian(&record[..8])).collect(),
    };
    Words { words: words.into(), are_narrow: layout.key_bytes == 4, total }
}

/// The layouts that the format and the file's name leave open, the usual one first.
fn candidates(input: &Input, format: Option<Format>) -> Vec<Layout> {
    let is_lookups = input.name.contains("_equality_lookups");
    let family: &[Layout] = match format {
        Some(Format::Sosd64) => return vec![SOSD[0]],
        Some(Format::Sosd32) => return vec![SOSD[1]],
        Some(Format::Short64) => return vec![SOSD[2]],
        Some(Format::Short32) => return vec![SOSD[3]],
        Some(Format::Lookups32) => return vec![LOOKUPS[1]],
        Some(Format::U64 | Format::I64 | Format::F64) => return vec![layout(0, 8, 8)],
        Some(Format::U32) => return vec![layout(0, 4, 4)],
        Some(Format::Lookups) => &LOOKUPS,
        _ if is_lookups => &LOOKUPS,
        _ => &SOSD,
    };
    let stem = input.name.split("_equality_lookups").next().unwrap_or_default();
    let named = [("_uint32", 4), ("_uint64", 8)].into_iter().find(|(suffix, _)| stem.ends_with(suffix));
    // A 4-byte count followed by four zero bytes is also an 8-byte count in a file cut short.
    let is_doubtful =
        |layout: &Layout| layout.count_bytes == 4 && input.head.get(4..8).is_none_or(|next| next == [0; 4]);
    let allowed = |layout: &Layout| {
        named.is_none_or(|(_, key_bytes)| layout.key_bytes == key_bytes) && !is_doubtful(layout)
    };
    family.iter().copied().filter(allowed).collect()
}

fn choose(candidates: &[Layout], head: &[u8], length: u64) -> Result<Layout> {
    if let Some(&layout) = candidates.iter().find(|layout| layout.fits(head, length)) {
        return Ok(layout);
    }
    let usual = candidates[0];
    let others =
        ["sosd64", "sosd32", "short64", "short32", "lookups"].into_iter().zip(SOSD.iter().chain(&LOOKUPS));
    let remedy = match others.into_iter().find(|(_, layout)| layout.fits(head, length)) {
        Some((format, _)) => format!("if it is whole, pass --key-format {format}, which its length fits"),
        None => {
            "fetch or write it again, or for an array without a count pass --key-format u32, u64, i64 or f64"
                .into()
        }
    };
    match (usual.count(head), usual.length(head)) {
        _ if usual.count_bytes == 0 => bail!(
            "its {length} bytes are not a whole number of {}-byte keys; check --key-format",
            usual.key_bytes
        ),
        (None, _) => bail!("it is truncated: {length} bytes are less than a key count; {remedy}"),
        (Some(count), None) => {
            bail!("it is not a SOSD file: it claims {count} keys, and the limit is {MAX_KEYS}; {remedy}")
        }
        (Some(count), Some(expected)) => {
            let cause = if length < expected {
                "it is truncated or its count is wrong"
            } else {
                "it is longer than its count says"
            };
            bail!(
                "{cause}: {count} keys of {} bytes make {expected} bytes, and {length} were found; {remedy}",
                usual.record_bytes
            )
        }
    }
}

/// The number of keys in a plain file.
pub fn count(input: &Input, format: Option<Format>) -> Result<Option<u64>> {
    let Some(length) = input.plain().map(|file| file.length) else { return Ok(None) };
    let layout = choose(&candidates(input, format), &input.head, length)?;
    Ok(Some((length - layout.count_bytes as u64) / layout.record_bytes as u64))
}

/// Whether [`load`] would give 64-bit keys where they lie.
pub fn is_in_place(input: &Input, format: Option<Format>) -> bool {
    let layout =
        input.plain().and_then(|file| choose(&candidates(input, format), &input.head, file.length).ok());
    layout.is_some_and(|layout| layout.key_bytes == 8 && layout.is_array())
}

/// All of the keys, in one piece if the file is plain: an array is then mapped, not read.
pub fn load(input: Input, format: Option<Format>, sink: &mut dyn FnMut(Words) -> Result<()>) -> Result<()> {
    let candidates = candidates(&input, format);
    let head = input.head.clone();
    if let Some(file) = input.plain() {
        let length = file.length;
        let layout = choose(&candidates, &head, length)?;
        let total = Some((length - layout.count_bytes as u64) / layout.record_bytes as u64);
        let map = file
            .map()
            .context("cannot map it into memory; raise the memory limit, or build with --streaming")?;
        return sink(match layout.is_array() {
            true => Words {
                words: Numbers::mapped(map, layout.count_bytes, layout.key_bytes),
                are_narrow: layout.key_bytes == 4,
                total,
            },
            false => decode(layout, &map[layout.count_bytes..], total),
        });
    } else if candidates.len() == 1 {
        return stream(input, format, sink);
    }
    // Only the length tells the layout. Memory grows with the bytes that arrive, not the count.
    let longest = candidates.iter().filter_map(|layout| layout.length(&head)).max().unwrap_or(0);
    let mut bytes = Vec::new();
    input.into_reader().take(2 * longest + 16).read_to_end(&mut bytes).context(UNREADABLE)?;
    let layout = choose(&candidates, &head, bytes.len() as u64)?;
    sink(decode(layout, &bytes[layout.count_bytes..], None))
}

/// The keys in chunks. A pipe is taken to have the usual layout, and is refused at its end if not.
pub fn stream(input: Input, format: Option<Format>, sink: &mut dyn FnMut(Words) -> Result<()>) -> Result<()> {
    let candidates = candidates(&input, format);
    let head = input.head.clone();
    let known_length = input.plain().map(|file| file.length);
    let layout = match known_length {
        Some(length) => choose(&candidates, &head, length)?,
        None if candidates[0].count_bytes == 0 || candidates[0].length(&head).is_some() => candidates[0],
        None => choose(&candidates[..1], &head, head.len() as u64)?,
    };
    let expected = layout.length(&head).or(known_length);
    let total = expected.map(|length| (length - layout.count_bytes as u64) / layout.record_bytes as u64);

    let mut reader = input.into_reader().take(expected.map_or(u64::MAX, |length| length + 1));
    let mut length = io::copy(&mut reader.by_ref().take(layout.count_bytes as u64), &mut io::sink())
        .context(UNREADABLE)?;
    let mut bytes = Vec::new();
    loop {
        bytes.clear();
        let wanted = CHUNK_KEYS * layout.record_bytes;
        length += reader.by_ref().take(wanted as u64).read_to_end(&mut bytes).context(UNREADABLE)? as u64;
        let is_last = bytes.len() < wanted;
        if is_last {
            choose(&[layout], &head, length)?;
        }
        sink(decode(layout, &bytes, total))?;
        if is_last {
            return Ok(());
        }
    }
}

/// Writes a SOSD file of 64-bit keys.
pub fn write_sosd(out: &mut dyn Write, keys: &[u64]) -> io::Result<()> {
    out.write_all(&(keys.len() as u64).to_le_bytes())?;
    out.write_all(bytemuck::must_cast_slice(keys))
}
