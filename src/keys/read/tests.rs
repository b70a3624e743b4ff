use std::io::Write;
use std::path::Path;

use anyhow::Result;
use proptest::prelude::*;

use crate::keys::*;
use crate::scan::Scan;
use crate::source::{Bytes, Extent, Flaw};
use crate::testing::seeded;

const KEYS: [u64; 3] = [7, 1234, u64::MAX];

fn reading(format: Option<Format>, column: Option<&str>) -> Reading {
    let flags =
        SourceFlags { key_format: format, column: column.map(String::from), ..SourceFlags::default() };
    let source = flags.checked(|_| ()).unwrap();
    Reading { source, skip_nulls: false, sample: None, seed: 1 }
}

fn typed(names: &str) -> Spec {
    Spec { columns: Some(names.parse().unwrap()), ..Spec::default() }
}

/// The keys of a file as they are shown, in ascending order.
fn shown(name: &str, text: &str, key_type: &str, column: Option<&str>) -> Result<Vec<String>, String> {
    with_file(name, text.as_bytes(), |path| {
        let corpus = SortedKeys::read(&reading(None, column), &[path], &typed(key_type))?.0;
        Ok(corpus.whole.iter().map(|key| corpus.space.columns.show(key)).collect())
    })
}

/// The ranges of a file as `LOW..HIGH`, with a `+` for a high end that is a prefix or open.
fn ranges(name: &str, text: &str, key_type: &str, column: Option<&str>) -> Result<Vec<String>, String> {
    let columns: Columns = key_type.parse().unwrap();
    let space = typed(key_type).with_keys(&columns, &Strings::default()).unwrap();
    with_file(name, text.as_bytes(), |path| {
        let reading = RangeReading {
            reading: &reading(None, column),
            space: &space,
            prefixes: false,
            with_lines: false,
        };
        let batch = reading.load(RangeFiles::Both(path))?;
        let wide = batch.ends.pairs().into_iter().map(|[low, high]| {
            let (padding, high) = high.split_last().unwrap();
            format!("{}..{}{}", columns.show(low), columns.show(high), if *padding == 0 { "" } else { "+" })
        });
        Ok(batch.numbers.iter().map(|[low, high]| format!("{low}..{high}")).chain(wide).collect())
    })
}

fn with_file<R>(name: &str, bytes: &[u8], use_it: impl FnOnce(&Path) -> Result<R>) -> Result<R, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    use_it(&folder.path().join(name)).map_err(|error| format!("{error:#}"))
}

fn read(name: &str, bytes: &[u8], reading: &Reading) -> Result<Vec<u64>, String> {
    with_file(name, bytes, |path| Ok(reading.load(&[path], &Spec::default(), false)?.1.images.into_vec()))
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
        ("oops\n", None, "no keys"),
        ("10.0.0.5\n", None, "--key-type ip"),
        ("k1 ==> a\n", None, "--delimiter ' ==> ' --column 1"),
        ("a,key\n\"x,1\ny,2\n\"z\",3\n", Some("key"), "line 2: text follows"),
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
fn strings_are_split_by_the_delimiter_that_fits_all_rows() {
    for (text, column, right) in [
        ("user1,likes tea; hates jam\nuser2,none\nuser3,none\n", Some("1"), &["user1", "user2", "user3"][..]),
        ("a,likes tea; hates jam\n", Some("1"), &["a"]),
        ("a;1,5\nb;2,5\n", Some("1"), &["a", "b"]),
        ("Title\na,\"x;\ny\"\nb,z\nc,z\n", Some("1"), &["Title", "a", "b", "c"]),
        ("token\nab\n\",\"\n;\n\"|\"\n\"\"\"\"\n \n", Some("token"), &[" ", "\"", ",", ";", "ab", "|"]),
        (";\na|b\nc\nd\ne\n", None, &[";", "a|b", "c", "d", "e"]),
        ("\"a,b\",c\nx,y\n", Some("a,b"), &["x"]),
    ] {
        assert_eq!(shown("keys.csv", text, "string", column).unwrap(), right, "{text:?}");
    }
    let composite =
        shown("keys.csv", "t,x,at\nb,1,2024-01-02\na,2,2024-01-03\n", "string,timestamp", Some("t,at"));
    assert_eq!(composite.unwrap(), ["a\t2024-01-03T00:00:00Z", "b\t2024-01-02T00:00:00Z"]);
}

#[test]
fn range_lines_are_read_or_refused() {
    let day = "2024-01-01T05:00:00Z..2024-01-02T06:00:59.999999999Z";
    for (name, text, key_type, column, right) in [
        (
            "r",
            "low,high\r\n5\r\n\r\n1 2\n3,4\n 0x10 ,\t\"17\"",
            "u64",
            None,
            &["5..5", "1..2", "3..4", "16..17"][..],
        ),
        (
            "r",
            "Ranges of March 2024\n5,\n,9\n;\n1;2;;\n",
            "u64",
            None,
            &["5..18446744073709551615", "0..9", "1..2"],
        ),
        ("r", "note,from,to\n\"a, b\",1,2\n", "u64", None, &["1..2"]),
        ("r", "note;a;b\nx;1;\n", "u64", Some("a,b"), &["1..18446744073709551615"]),
        ("r", "{\"a\":1,\"b\":2}\n", "u64", None, &["1..2"]),
        (
            "r",
            "2024-01-01 05:00 2024-01-02 06:00\n2024-01-01 05:00,2024-01-02T06:00Z\n",
            "timestamp",
            None,
            &[day, day],
        ),
        ("r", "10.0.0.0/24\n", "ip", None, &["10.0.0.0..10.0.0.255"]),
        ("r", "\"a\",b\na\t\nfrom\tto\n", "string", None, &["\"a\",b..\"a\",b", "a..+", "from..to"]),
        ("r.csv", "\"a\"\n\"a,b\",c\n", "string", None, &["a..a", "a,b..c"]),
        ("r.tsv", "low\thigh\na\tb\n", "string", None, &["a..b"]),
        (
            "r",
            "tenant,low,high\na;b,1,2\nc,3\nd 4 5\n",
            "string,u64",
            None,
            &["a;b\t1..a;b\t2", "c\t3..c\t3", "d\t4..d\t5"],
        ),
    ] {
        assert_eq!(ranges(name, text, key_type, column).unwrap(), right, "{text:?}");
    }
    for text in ["2 1", "1 2 3", "oops", "12x\n1"] {
        assert!(ranges("r", text, "u64", None).unwrap_err().contains("line 1"), "{text}");
    }
}

#[test]
fn a_zstd_file_with_a_long_window_is_read() {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(28).and_then(|()| encoder.write_all(b"7\n")).unwrap();
    assert_eq!(read("keys", &encoder.finish().unwrap(), &reading(None, None)).unwrap(), [7]);
}

proptest! {
    #![proptest_config(seeded(1500))]

    /// Any bytes are read or refused, and reading them whole agrees with streaming them.
    #[test]
    fn arbitrary_files_never_panic(
        bytes in prop_oneof![
            "(key|sep=|0x|[0-9]{1,21}|[-+.eE\"' ,;:|\t\r\n\u{feff}é{}]|\n){0,30}".prop_map(String::into_bytes),
            prop::collection::vec(prop_oneof![Just(0u8), 0..4u8, any::<u8>()], 0..44),
        ],
        key_type in prop::sample::select(&["u64", "i64", "f64", "string", "ip", "string,u64", "u64,hex"][..]),
        column in prop::sample::select(&[None, Some("key"), Some("1"), Some("2"), Some("2,1")][..]),
        format in prop::option::weighted(0.3, prop::sample::select(<Format as clap::ValueEnum>::value_variants())),
        name in prop::sample::select(&["keys", "keys.csv"][..]),
    ) {
        let reading = reading(format, column);
        let space = typed(key_type).with_keys(&key_type.parse().unwrap(), &Strings::default()).unwrap();
        let _ = with_file(name, &bytes, |path| RangeReading { reading: &reading, space: &space, prefixes: false, with_lines: true }.load(RangeFiles::Both(path)));
        let spec = Spec::from(space);
        let loaded = with_file(name, &bytes, |path| Ok(reading.load(&[path], &spec, false)?.1.images.into_vec()));
        let streamed = with_file(name, &bytes, |path| {
            let mut all = Vec::new();
            reading.stream(&[path], &spec, (Pace::Chunks, false), &mut |_, chunk| {
                all.extend(chunk.images.into_vec());
                Ok(())
            })?;
            Ok(all)
        });
        prop_assert_eq!(loaded.ok(), streamed.ok());
    }

    #[test]
    fn a_range_of_images_holds_every_key_inside_it(
        shared in 0..45usize,
        tails in prop::array::uniform3(prop::collection::vec(prop_oneof![Just(0u8), Just(255), 97..99u8], 0..12)),
        key_bytes in 1..60u32,
    ) {
        let space = KeySpace { columns: "string".parse().unwrap(), key_bytes, ..KeySpace::default() };
        let mut keys = tails.map(|tail| [vec![b'p'; shared], tail].concat());
        keys.sort();
        let prefix = &keys[1][..keys[1].len().saturating_sub(keys[0].len() % 11)];
        for (low, high, padding) in [(&keys[0][..], &keys[2][..], 0), (prefix, prefix, 255), (&keys[0], &[], 255)] {
            let [low, high] = space.range(low, &[high, &[padding]].concat());
            prop_assert!((low..=high).contains(&space.image(&keys[1])));
        }
    }
}

/// A file whose disk fails at an offset.
struct Failing(Vec<u8>, u64);

impl crate::source::storage::Storage for Failing {
    fn read_at(&self, out: &mut [u8], offset: u64) -> std::io::Result<usize> {
        match self.1.checked_sub(offset) {
            Some(sound @ 1..) => std::io::Read::read(&mut &self.0[offset as usize..][..sound as usize], out),
            _ => Err(std::io::Error::from_raw_os_error(libc::EIO)),
        }
    }
}

#[test]
fn a_read_that_fails_anywhere_leaves_the_file_unread() {
    let text: String = (0..900).map(|id| format!("{{\"id\":{id}}}\n")).collect();
    let packed = zstd::encode_all(text.as_bytes(), 1).unwrap();
    for field in ["id", r"id=(\d+)"] {
        let settings = crate::index::Settings { fields: vec![field.parse().unwrap()], ..Default::default() };
        let scanner = settings.scanner(&[], |_| ()).unwrap();
        for bytes in [text.as_bytes(), &packed] {
            let length = bytes.len() as u64;
            for sound in (0..length).step_by(397).chain([length]) {
                let bytes = Bytes::stored("a".as_ref(), Extent::new(Failing(bytes.into(), sound), length));
                let verdict = scanner.keys(
                    Scan { bytes, label: "", part: Part::Whole, trail: None },
                    &[None],
                    &mut |_| (),
                );
                let flaws: Vec<Flaw> = verdict.unread.iter().map(|(_, unread)| unread.flaw).collect();
                assert_eq!(flaws, [Flaw::Inaccessible][..usize::from(sound < length)], "{field} at {sound}");
            }
        }
    }
}
