use std::io::Write;

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const KEYS: [u64; 3] = [7, 1234, u64::MAX];

fn reading(format: Option<Format>, column: Option<&str>) -> Reading {
    Reading {
        format,
        column: column.map(|column| column.parse().unwrap()),
        sample: None,
        seed: 1,
        notify: |_| (),
    }
}

fn with_file<R>(name: &str, bytes: &[u8], use_it: impl FnOnce(&Path) -> Result<R>) -> Result<R, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    use_it(&folder.path().join(name)).map_err(|error| format!("{error:#}"))
}

fn read(name: &str, bytes: &[u8], reading: &Reading) -> Result<Vec<u64>, String> {
    with_file(name, bytes, |path| Ok(reading.load(&[path], KeyType::U64)?.0.into_vec()))
}

fn binary(count_bytes: usize, record_bytes: usize, keys: &[u64]) -> Vec<u8> {
    let records = keys.iter().flat_map(|&key| u128::from(key).to_le_bytes().into_iter().take(record_bytes));
    (keys.len() as u64).to_le_bytes().into_iter().take(count_bytes).chain(records).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn binary_layouts_are_told_by_name_length_or_option() {
    let keys = [5, 1, 4_000_000_000];
    for (name, count_bytes, record_bytes, format) in [
        ("a_uint64", 8, 8, None),
        ("a_uint32", 8, 4, None),
        ("renamed", 8, 8, None),
        ("renamed", 8, 4, None),
        ("renamed", 4, 8, None),
        ("a_uint32", 4, 4, None),
        ("a_uint32_equality_lookups_1M", 8, 16, None),
        ("renamed", 8, 16, Some(Format::Lookups)),
        ("array", 0, 4, Some(Format::U32)),
        ("array", 0, 8, Some(Format::U64)),
    ] {
        let plain = binary(count_bytes, record_bytes, &keys);
        for bytes in [gzip(&plain), zstd::encode_all(&plain[..], 1).unwrap(), plain] {
            assert_eq!(
                read(name, &bytes, &reading(format, None)).unwrap(),
                keys,
                "{name} {count_bytes} {record_bytes}"
            );
        }
    }
}

#[test]
fn a_count_that_spells_a_magic_number_is_still_a_count() {
    for count in [0x08_8b1f, 0xfeff] {
        let keys: Vec<u64> = (0..count).collect();
        assert!(read("keys", &binary(8, 4, &keys), &reading(None, None)).unwrap() == keys);
    }
}

#[test]
fn a_sosd_file_cut_anywhere_is_refused() {
    let plain = binary(8, 8, &[1, 2, 3, 4]);
    for whole in [gzip(&plain), zstd::encode_all(&plain[..], 1).unwrap(), plain] {
        for length in 0..whole.len() {
            assert!(read("a_uint64", &whole[..length], &reading(None, None)).is_err(), "{length}");
        }
    }
}

#[test]
fn ordinary_spellings_give_the_same_keys() {
    for (text, column) in [
        ("7\n1234\n18446744073709551615", None),
        ("\u{feff}key\r\n7\r\n\r\n 1234 \r\n0xFFFFFFFFFFFFFFFF\r\n", None),
        ("7\r1234\r18446744073709551615\r", None),
        ("2026 export of keys\n\n\"key\"\n\"7\"\n\"1234\"\n\"18446744073709551615\"\n", None),
        ("key,,\n7,,\n,,\n1234,,\n18446744073709551615,,\n", None),
        ("name,key\na,7\n\"b, \"\"c\"\"\nd\",1234\ne,18446744073709551615\n", Some("key")),
        ("Report; March\n;\nname;Key\na,b;7\nc; \"1234\" \nd;18446744073709551615\n", Some("key")),
        ("sep=;\nname;key\na,b;7\nc;1234\nd;18446744073709551615\n", Some("2")),
        ("Title\na\t7\tx\nb\t1234\n\t18446744073709551615\tz\n", Some("2")),
    ] {
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes(), &utf16, &gzip(text.as_bytes())] {
            assert_eq!(read("keys.csv", bytes, &reading(None, column)).as_deref(), Ok(&KEYS[..]), "{text:?}");
        }
    }
}

#[test]
fn doubtful_text_is_refused_with_its_line() {
    for (text, column, expected) in [
        ("1.23457E+18\n5\n", None, "line 1: `1.23457E+18` is in scientific"),
        ("5\n1,234\n", None, "line 2: `1,234` is ambiguous"),
        ("1,234\n5\n", None, "line 1: `1,234` is ambiguous"),
        ("key\n5\n1,234\n", Some("key"), "line 3: `1,234` is ambiguous"),
        ("key\n1,234\n5\n", Some("1"), "line 2: `1,234` is ambiguous"),
        ("a,key\n1,2\n3,\n", Some("key"), "line 3: the cell is empty"),
        ("a,key\n3,\n1,2\n", Some("2"), "line 2: the cell is empty"),
        ("a,key\n1,2\n3,1,234\n", Some("key"), "line 3: `3,1,234` has more than"),
        ("a,key\n\"x,1\ny,2\n", Some("key"), "line 2: a quote is never closed"),
        ("12x\n5\n", None, "line 1"),
        ("#N/A\n5\n", None, "line 1"),
        ("5\nTotal\n", None, "line 2"),
        ("a,b\nx,5\n", None, "--column"),
        ("key,key\n1,2\n", Some("key"), "several columns"),
        ("a,b\n1,2\n", Some("c"), "no column is named"),
        ("key\n", None, "no keys"),
    ] {
        let error = read("keys.csv", text.as_bytes(), &reading(None, column)).unwrap_err();
        assert!(error.contains(expected), "{text:?}: {error}");
    }
}

#[test]
fn a_sample_is_seeded_spread_out_and_the_same_for_any_format() {
    let keys: Vec<u64> = (0..10_000).collect();
    let text: String = keys.iter().map(|key| format!("{key}\n")).collect();
    let sample = |bytes: &[u8], seed| {
        read("keys", bytes, &Reading { sample: Some(500), seed, ..reading(None, None) }).unwrap()
    };
    let drawn = sample(text.as_bytes(), 1);
    assert_eq!((drawn.len(), &drawn), (500, &sample(&binary(8, 8, &keys), 1)));
    assert_ne!(drawn, sample(text.as_bytes(), 2));
    assert!((200..300).contains(&drawn.iter().filter(|&&key| key < 5000).count()));
}

#[test]
fn range_lines_are_read_or_refused() {
    let ranges = |text: &str| {
        with_file("ranges", text.as_bytes(), |path| {
            let mut all = Vec::new();
            stream_ranges(
                path,
                KeyType::U64,
                |_| (),
                |ranges| {
                    all.extend_from_slice(ranges);
                    Ok(())
                },
            )?;
            Ok(all)
        })
    };
    assert_eq!(
        ranges("low,high\r\n5\r\n\r\n1 2\n3,4\n 0x10 ,\t\"17\"").unwrap(),
        [[5, 5], [1, 2], [3, 4], [16, 17]]
    );
    assert!(
        ["2 1", "1 2 3", "5,", "oops\n1"].iter().all(|text| ranges(text).unwrap_err().contains("line 1"))
    );
}

proptest! {
    #![proptest_config(seeded(600))]

    /// Any bytes are read or refused, and reading them whole agrees with streaming them.
    #[test]
    fn arbitrary_files_never_panic(
        bytes in prop_oneof![
            "(key|sep=|0x|[0-9]{1,21}|[-+.eE\"' ,;|\t\r\n\u{feff}é]|\n){0,30}".prop_map(String::into_bytes),
            prop::collection::vec(prop_oneof![Just(0u8), 0..4u8, any::<u8>()], 0..44),
        ],
        key_type in prop::sample::select(&[KeyType::U64, KeyType::I64, KeyType::F64, KeyType::String(9)][..]),
        column in prop::sample::select(&[None, Some("key"), Some("1"), Some("2")][..]),
        format in prop::option::weighted(0.3, prop::sample::select(<Format as clap::ValueEnum>::value_variants())),
    ) {
        let reading = reading(format, column);
        let _ = with_file("ranges", &bytes, |path| stream_ranges(path, key_type, |_| (), |_| Ok(())));
        let loaded = with_file("keys", &bytes, |path| Ok(reading.load(&[path], key_type)?.0.into_vec()));
        let streamed = with_file("keys", &bytes, |path| {
            let mut all = Vec::new();
            reading.stream(path, key_type, &mut |keys, _| {
                all.extend(keys);
                Ok(())
            })?;
            Ok(all)
        });
        prop_assert_eq!(loaded.ok(), streamed.ok());
    }
}
