mod writers;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use proptest::prelude::*;

use super::file::{checksums, disk, header};
use super::*;
use crate::filter::{Filter, Keys, Options, Ranges, Target};
use crate::testing::seeded;

thread_local! {
    static WARNINGS: std::cell::RefCell<String> = const { std::cell::RefCell::new(String::new()) };
}

const VOICE: Voice = Voice { note: |_| (), warn: |message| WARNINGS.with_borrow_mut(|all| *all += message) };

fn keys(indices: std::ops::Range<u64>) -> Vec<u64> {
    indices
        .map(|index| if index % 2 == 0 { index } else { index.wrapping_mul(0x9e37_79b9_7f4a_7c15) })
        .collect()
}

fn sum(keys: &[u64]) -> u64 {
    keys.iter().fold(0, |sum, key| sum.wrapping_add(*key))
}

/// A fixed table, one with a chain, one with an outline, an outline of bytes, and a ribbon.
fn kinds() -> [Options; 5] {
    let usual = Options { capacity: Some(3000), ..Options::default() };
    [
        usual,
        Options { expandable: true, target: Target::BitsPerKey(10.0), ..Options::default() },
        Options { target: Target::BitsPerKey(30.0), outline_bits: 12.0, ..usual },
        Options { outline_bits: 20.0, wide_keys: true, ..usual },
        Options { is_static: true, max_range: 1, ..Options::default() },
    ]
}

fn with_keys<R>(options: &Options, images: &[u64], use_them: impl FnOnce(Keys) -> R) -> R {
    let bytes: Vec<[u8; 8]> =
        images.iter().filter(|_| options.needs_bytes()).map(|key| key.to_be_bytes()).collect();
    use_them(Keys { images, bytes: &bytes.iter().map(|key| &key[..]).collect::<Vec<_>>() })
}

fn answers(reader: &Reader, keys: &[u64]) -> Result<Vec<bool>> {
    answers_to_ranges(reader, &keys.iter().map(|&key| [key; 2]).collect::<Vec<_>>())
}

fn answers_to_ranges(reader: &Reader, images: &[[u64; 2]]) -> Result<Vec<bool>> {
    let ends: Vec<_> = images
        .iter()
        .map(|[low, high]| (low.to_be_bytes(), [&high.to_be_bytes()[..], &[0]].concat()))
        .collect();
    let needs_bytes = reader.filter().options().needs_bytes();
    let bytes: Vec<_> = ends.iter().filter(|_| needs_bytes).map(|(low, high)| [&low[..], high]).collect();
    let mut answers = vec![false; images.len()];
    reader.answer(Ranges { images, bytes: &bytes }, &mut answers).map(|()| answers)
}

fn holds(path: &Path, keys: &[u64]) -> bool {
    !answers(&Reader::open(path).unwrap(), keys).unwrap().contains(&false)
}

/// A file of the first `count` keys.
fn saved(options: Options, count: u64) -> (tempfile::TempDir, PathBuf) {
    let (folder, images) = (tempfile::tempdir().unwrap(), keys(0..count));
    let filter = with_keys(&options, &images, |keys| match options.expandable {
        true => Filter::with_room(options, 1).and_then(|mut filter| filter.insert(keys, 1).map(|()| filter)),
        false => Filter::build(options, keys, 1, &|_| ()),
    });
    let (mut stored, path) = (
        Stored { filter: filter.unwrap(), keys: KeyInfo { digest: sum(&images), ..KeyInfo::default() } },
        folder.path().join("filter"),
    );
    let summary = stored.save(Replacement::begin(&path, VOICE).unwrap()).unwrap();
    assert_eq!(summary.size_bytes, fs::metadata(&path).unwrap().len());
    // Tests have far smaller chunks, and so more checksums.
    assert!(
        summary.size_bytes - checksums::checksum_bytes(summary.size_bytes as usize) as u64
            <= stored.filter.size_bytes()
    );
    (folder, path)
}

/// Returns the keys that were absent, and those that are pending.
fn update(path: &Path, inserted: &[u64], deleted: &[u64]) -> Result<(usize, u64)> {
    let mut writer = Writer::open(path, Replacement::begin_update(path, VOICE)?, sum, 1)?;
    let options = *writer.filter().options();
    with_keys(&options, inserted, |keys| writer.insert(keys))?;
    let absent = with_keys(&options, deleted, |keys| writer.delete(keys))?;
    writer.commit(|_, summary| (absent.len(), summary.pending_keys))
}

#[test]
fn a_filter_reads_back_byte_for_byte() {
    for options in kinds() {
        let ((_folder, path), mut again) = (saved(options, 2000), Vec::new());
        assert!(holds(&path, &keys(0..2000)));
        Reader::open(&path).unwrap().into_stored(1).unwrap().write(&mut again).unwrap();
        assert!(again == fs::read(&path).unwrap());
    }
}

#[test]
fn pending_keys_count_everywhere_and_are_folded_in_when_they_are_many() {
    for options in &kinds()[..4] {
        let ((_folder, path), mut pendings) = (saved(*options, 2000), Vec::new());
        for step in 0..24 {
            let (gone, end) = (10 * step + 10, 2000 + 20 * step + 20);
            let (absent, pending) = update(&path, &keys(end - 20..end), &keys(gone - 10..gone)).unwrap();
            let reader = Reader::open(&path).unwrap();
            assert_eq!(
                (absent, reader.summary().keys, reader.keys().digest),
                (0, end - gone, sum(&keys(gone..end)))
            );
            assert!(holds(&path, &keys(gone..end)));
            pendings.push(pending);
        }
        assert!(pendings.contains(&0) && pendings.contains(&60));
    }
    let (_folder, path) = saved(kinds()[0], 2000);
    assert_eq!(update(&path, &[1 << 50; 2], &[0, 0, 1 << 50]).unwrap(), (1, 4));
    assert_eq!(answers(&Reader::open(&path).unwrap(), &[0, 1 << 50]).unwrap(), [false, true]);
    assert_eq!(update(&path, &[], &[0, 1 << 50, 1 << 50]).unwrap(), (2, 5));
    let free = Reader::open(&path).unwrap().summary().free_slots;
    let overfull = (0..free + 100).try_for_each(|key| update(&path, &[key << 40 | 1], &[]).map(drop));
    assert!(format!("{:#}", overfull.unwrap_err()).contains("full"));
}

#[test]
fn every_cut_is_refused_and_every_flipped_bit_is_refused_or_harmless() {
    for options in kinds() {
        let (_folder, path) = saved(options, 1200);
        let end = if options.is_static { 1200 } else { 1210 };
        for key in keys(1200..end) {
            assert!(update(&path, &[key], &[]).unwrap().1 > 0);
        }
        let (bytes, asked) = (fs::read(&path).unwrap(), keys(end - 12..end + 4));
        let (right, file) = (
            answers(&Reader::open(&path).unwrap(), &asked).unwrap(),
            fs::File::options().write(true).open(&path).unwrap(),
        );
        for at in 0..bytes.len() {
            disk::write_at(&file, &[bytes[at] ^ 1 << (at % 8)], at as u64).unwrap();
            if let Ok(mut reader) = Reader::open(&path) {
                assert!(
                    answers(&reader, &asked[at % 16..][..1])
                        .ok()
                        .is_none_or(|answer| answer[0] == right[at % 16]),
                    "byte {at}"
                );
                assert!(
                    reader.summary().keys == end && (reader.verify().is_err() || (16..48).contains(&at)),
                    "byte {at}"
                );
            }
            disk::write_at(&file, &bytes[at..=at], at as u64).unwrap();
        }
        for length in (0..bytes.len() as u64).rev() {
            file.set_len(length).unwrap();
            assert!(Reader::open(&path).is_err(), "cut at {length}");
        }
    }
}

#[test]
fn no_answer_rests_on_a_chunk_that_was_not_checked() {
    for options in kinds().map(|options| Options { capacity: options.capacity.map(|_| 30_000), ..options }) {
        let (_folder, path) = saved(options, 30_000);
        let (bytes, mut refused, mut answered) = (fs::read(&path).unwrap(), 0, 0);
        for start in (1024..bytes.len() - 2048).step_by(bytes.len() / 12) {
            fs::write(&path, [&bytes[..start], &[0; 700], &bytes[start + 700..]].concat()).unwrap();
            let Ok(reader) = Reader::open(&path) else { continue };
            for key in keys(0..30_000).into_iter().step_by(13) {
                // Points, ranges within a partition, over several, and over several pages of an outline.
                let reach = [0, 9, 700, 1 << 16, 1 << 57][key as usize % 5];
                match answers_to_ranges(
                    &reader,
                    &[[key.saturating_sub(reach), key.saturating_add(reach / 3)]],
                ) {
                    Ok(answer) if answer[0] => answered += 1,
                    Ok(_) => panic!("missed {key} under {options:?}"),
                    Err(_) => refused += 1,
                }
            }
        }
        assert!(refused > 0 && answered > 0, "{refused} {answered} {options:?}");
    }
}

#[test]
fn bytes_after_the_commit_count_for_nothing_and_are_reclaimed() {
    let (_folder, path) = saved(kinds()[0], 2000);
    let before = fs::read(&path).unwrap();
    update(&path, &keys(2000..2100), &[]).unwrap();
    fs::write(&path, [&before, &fs::read(&path).unwrap()[before.len()..]].concat()).unwrap();
    assert_eq!(Reader::open(&path).unwrap().summary().keys, 2000);
    update(&path, &[1], &[]).unwrap();
    assert_eq!(fs::read(&path).unwrap().len(), before.len() + 24);
}

#[test]
fn a_hard_link_and_an_open_reader_keep_what_they_had() {
    let (folder, path) = saved(kinds()[0], 2000);
    let reader = Reader::open(&path).unwrap();
    update(&path, &[], &[0]).unwrap();
    let (snapshot, before) = (folder.path().join("snapshot"), fs::read(&path).unwrap());
    fs::hard_link(&path, &snapshot).unwrap();
    update(&path, &[1 << 50], &[]).unwrap();
    assert!(fs::read(&snapshot).unwrap() == before && holds(&path, &[1 << 50]));
    assert_eq!(answers(&reader, &[0, 1 << 50]).unwrap(), [true, false]);
}

proptest! {
    #![proptest_config(seeded(1200))]

    /// Whatever opens answers queries, and whatever passes the check takes updates.
    #[test]
    fn impossible_contents_under_valid_checksums_do_no_harm(
        kind in 0..5usize,
        edits in prop::collection::vec((prop_oneof![0..120usize, 0..9000usize], prop_oneof![Just(0u8), Just(255), any::<u8>()], 1..6usize), 1..3),
    ) {
        let options = Options { capacity: kinds()[kind].capacity.map(|_| 1000), ..kinds()[kind] };
        let (_folder, path) = saved(options, 600);
        let header = header::Header::read(&fs::File::open(&path).unwrap()).unwrap();
        let mut contents = [&header.manifest, &fs::read(&path).unwrap()[header.body.clone()]].concat();
        for (at, value, length) in edits {
            let at = at % contents.len();
            contents.iter_mut().skip(at).take(length).for_each(|byte| *byte = value);
        }
        let (manifest, body) = contents.split_at(header.manifest.len());
        let mut file = header::encode(&header::FILTER, 2, manifest, body.len()).unwrap().0;
        let mut chunks = checksums::ChunkWriter::new(&mut file, 0);
        chunks.write(body).and_then(|()| chunks.finish()).unwrap();
        fs::write(&path, file).unwrap();

        let Ok(reader) = Reader::open(&path) else { return Ok(()) };
        let options = *reader.filter().options();
        prop_assert!(answers(&reader, &keys(0..600)).is_ok());
        prop_assert!(reader.filter().fpr_bound(options.max_range).is_none_or(|bound| (0.0..=1.0).contains(&bound)));
        if !options.is_static && let Ok(Stored { mut filter, .. }) = reader.into_stored(1) {
            with_keys(&options, &keys(0..300), |keys| filter.delete(keys, 1).and_then(|_| filter.insert_accepted(keys, 1))).unwrap();
            prop_assert!(filter.tidy().is_ok() && filter.check().is_ok());
        }
    }
}
