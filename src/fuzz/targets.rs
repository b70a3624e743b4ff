//! What is done with the bytes for each parser, and what must hold of the outcome.

use std::ops::ControlFlow;
use std::path::Path;

use crate::filter::Ranges;
use crate::index::{Index, Locator, Selection, Settings, Union, WordSettings};
use crate::keys::cell::Cell;
use crate::keys::types::{End, IP, TIME_NS, TIMESTAMP, Type, UUID};
use crate::keys::{
    Format, KeySpace, Part, RangeBatch, RangeFiles, RangeReading, Reading, SourceFlags, Spec, Strings,
};
use crate::scan::Scan;
use crate::source::Bytes;
use crate::store::Reader;
use crate::store::file::{checksums, header};

/// Returns whether the bytes were read rather than refused.
pub type Target = fn(&[u8]) -> bool;

pub const ALL: [(&str, Target); 7] = [
    ("filter_files", filter_file),
    ("index_files", index_file),
    ("times", time),
    ("addresses", address),
    ("copy_text", copy_text),
    ("ranges", ranges),
    ("logs", log),
];

fn with_file<R>(bytes: &[u8], read: impl FnOnce(&Path) -> R) -> R {
    let file = tempfile::NamedTempFile::new().expect("there is a temporary folder");
    std::fs::write(file.path(), bytes).expect("it has room");
    read(file.path())
}

/// A file with checksums that fit, so that it gets past them.
fn resealed(bytes: &[u8], kind: &header::FileKind) -> Option<Vec<u8>> {
    let number_at = |at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
    let version = number_at(8)?;
    if version == 1 && kind.magic == header::FILTER.magic {
        let sealed = bytes.get(..bytes.len().checked_sub(8)?)?;
        return Some([sealed, &xxhash_rust::xxh3::xxh3_64(sealed).to_le_bytes()].concat());
    }
    let manifest = bytes.get(56..)?.get(..number_at(12)? as usize)?;
    let body = bytes.get((56 + manifest.len() + 4).next_multiple_of(8)..)?.get(..number_at(48)? as usize)?;
    let mut sealed = header::encode(kind, version, manifest, body.len()).ok()?.0;
    let mut chunks = checksums::ChunkWriter::new(&mut sealed, 0);
    chunks.write(body).and_then(|()| chunks.finish()).ok()?;
    Some(sealed)
}

/// Short and long ranges at all magnitudes.
fn some_ranges() -> Vec<[u64; 2]> {
    let range = |at: u64| {
        let low = at.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (at % 64);
        [low, low.saturating_add((1 << (at * at % 64)) - 1)]
    };
    (0..64).map(range).collect()
}

fn filter_file(bytes: &[u8]) -> bool {
    with_file(resealed(bytes, &header::FILTER).as_deref().unwrap_or(bytes), |path| {
        let Ok(mut reader) = Reader::open(path) else { return false };
        let images = some_ranges();
        let ends: Vec<_> = images.iter().map(|range| range.map(u64::to_be_bytes)).collect();
        let bytes: Vec<_> = ends.iter().map(|[low, high]| [&low[..], high]).collect();
        let bytes = if reader.filter().options().needs_bytes() { &bytes[..] } else { &[] };
        reader
            .answer(Ranges { images: &images, bytes }, &mut [false; 64])
            .and_then(|()| reader.verify())
            .is_ok()
    })
}

/// A file of format 3 has checksums all over, so those are passed instead of being made to fit.
fn index_file(bytes: &[u8]) -> bool {
    let has_runs = bytes.get(8) == Some(&3);
    let sealed = match has_runs {
        true => bytes
            .get(header::BARE_BYTES as usize..)
            .map(|rest| [&header::bare(&header::INDEX, 3, bytes.len() as u64), rest].concat()),
        false => resealed(bytes, &header::INDEX),
    };
    with_file(sealed.as_deref().unwrap_or(bytes), |path| {
        let Ok(index) = Index::open_without_checksums(path) else { return false };
        let batch = RangeBatch { numbers: some_ranges(), ..RangeBatch::default() };
        let answers = |field: usize| {
            let mut places = Union::default();
            if index.spaces()[field].word().is_some() {
                Locator::new(&index, field)?.each_hit(&batch, true, &mut |_, hits| {
                    places.add(hits, index.id_count());
                    Ok(ControlFlow::Continue(()))
                })?;
            }
            let selection = Selection::unknown(&index, field)?.with(places.places);
            selection.files().try_for_each(|places| {
                let blocks = index.file_of(places)?.blocks.unwrap_or_default();
                blocks.to_read(0..blocks.list.len() + 1, true).map(drop)
            })
        };
        let is_answered = (0..index.spaces().len()).map(answers).filter(Result::is_err).count() == 0;
        is_answered & index.totals(|_| 32).is_ok() & index.time_spans().is_ok() & index.verify().is_ok()
    })
}

/// A value lies between the ends of what it stands for.
fn value(key_type: Type, text: &[u8]) -> bool {
    let [low, key, high] =
        [End::Low, End::Key, End::High].map(|end| key_type.parse(Cell::Text(text), end).ok());
    assert!(low <= high && (key.is_none() || low <= key && key <= high));
    key.iter().for_each(|key| _ = key_type.show(key));
    low.is_some()
}

fn time(text: &[u8]) -> bool {
    value(TIMESTAMP, text) | value(TIME_NS, text)
}

/// An address is also the key that it is shown as.
fn address(text: &[u8]) -> bool {
    if let Ok(key) = IP.parse(Cell::Text(text), End::Key) {
        assert!(IP.parse(Cell::Text(IP.show(&key).as_bytes()), End::Key) == Ok(key));
    }
    value(IP, text) | value(UUID, text)
}

fn reading(flags: SourceFlags) -> Reading {
    Reading {
        source: flags.checked(|_| ()).expect("they are fixed"),
        skip_nulls: true,
        sample: None,
        seed: 1,
    }
}

fn typed(names: &str) -> Spec {
    Spec { columns: names.parse().ok(), ..Spec::default() }
}

fn copy_text(bytes: &[u8]) -> bool {
    let flags =
        SourceFlags { key_format: Some(Format::Copy), column: Some("1,2".into()), ..SourceFlags::default() };
    with_file(bytes, |path| reading(flags).load(&[path], &typed("u64,string"), true).is_ok())
}

/// The first byte picks the key type.
fn ranges(bytes: &[u8]) -> bool {
    const TYPES: [&str; 8] = ["u64", "i64", "f32", "timestamp", "ip", "string", "hex", "string,ip"];
    let Some((&first, text)) = bytes.split_first() else { return false };
    let spec = typed(TYPES[usize::from(first) % TYPES.len()]);
    let space = spec
        .with_keys(spec.columns.as_ref().expect("they are fixed"), &Strings::default())
        .expect("so is it");
    let reading = reading(SourceFlags::default());
    let ranges = RangeReading { reading: &reading, space: &space, prefixes: false, with_lines: true };
    let Ok(mut batch) = with_file(text, |path| ranges.load(RangeFiles::Both(path))) else { return false };
    batch.round(&space, true);
    assert!(batch.numbers.iter().all(|[low, high]| low <= high));
    true
}

/// The times, the addresses, the UUIDs and the words of a log, in small pieces, which have to follow each other.
fn log(bytes: &[u8]) -> bool {
    let settings = Settings {
        logs: true,
        time_zone: Some("Europe/Berlin".into()),
        words: Some(WordSettings::new(WordSettings::USUAL_BITS)),
        block_size: Some(64),
        ..Settings::default()
    };
    let scanner = settings.scanner(&[], |_| ()).expect("they are fixed");
    let with_type =
        |key_type| Some(KeySpace { columns: crate::keys::Columns::of_one(key_type), ..KeySpace::default() });
    let spaces = [None, with_type(IP), with_type(UUID), None];
    let mut end = None;
    with_file(bytes, |path| {
        let scan = Scan {
            bytes: Bytes::open(path).expect("it was written"),
            label: "",
            part: Part::Whole,
            trail: None,
        };
        let mut follow = |piece: crate::scan::Keyed| {
            let offsets = piece.stretch.expect("a log is text").offsets;
            assert!(end.replace(offsets.end).is_none_or(|end| end == offsets.start) && !offsets.is_empty());
        };
        scanner.keys(scan, &spaces, &mut follow).unread.is_empty()
    })
}
