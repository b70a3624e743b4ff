//! A few hundred seeded mutants for each parser. `FUZZ_SECONDS` and `FUZZ_SEED` ask for more, and for others.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::keys::{Epoch, Format, RangeFiles, RangeReading, Reading, Rng, SourceFlags, Spec, Strings, rng};

const QUICK_MUTANTS: u64 = 400;
/// A mutant that takes longer counts as a hang.
const SLOWEST: Duration = Duration::from_secs(60);
const TOKENS: [&[u8]; 22] = [
    b"\"",
    b"\\",
    b"\n",
    b"\r",
    b",",
    b"\t",
    b" ",
    b"0",
    b"9999999999",
    b"-",
    b":",
    b".",
    b"e",
    b"24",
    b"60",
    b"[",
    b"{",
    b"'",
    b"\xff\xff\xff\xff",
    b"\0",
    b"\xc3\xa9",
    b"\x80",
];

fn mutate(bytes: &mut Vec<u8>, keeps_length: bool, rng: &mut Rng) {
    for _ in 0..rng.random_range(1..5) {
        // Headers come first and footers last, so the ends are favoured.
        let from_end = rng.random_range(0..=bytes.len()) >> rng.random_range(0..3u32).pow(3);
        let at = if rng.random() { from_end } else { bytes.len() - from_end };
        let end = bytes.len().min(at + rng.random_range(0..8));
        let other = rng.random_range(0..=bytes.len());
        let new = match rng.random_range(0..5) {
            0 => TOKENS.choose(rng).unwrap().to_vec(),
            1 => vec![rng.random()],
            2 => bytes[at..end].iter().map(|byte| byte ^ 1 << rng.random_range(0..8)).collect(),
            3 => bytes[other..bytes.len().min(other + rng.random_range(0..40))].to_vec(),
            _ => Vec::new(),
        };
        if keeps_length {
            bytes[at..].iter_mut().zip(new).for_each(|(byte, new)| *byte = new);
        } else {
            bytes.splice(at..end, new);
        }
    }
}

/// Calls `try_one` with a scratch file's path, again and again.
fn fuzz(name: &str, mut try_one: impl FnMut(&Path, &mut Rng) -> bool) {
    let setting = |name: &str| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    let seconds = setting("FUZZ_SECONDS");
    let mut rng = rng(setting("FUZZ_SEED").unwrap_or(1), name, 0);
    let folder = tempfile::tempdir().unwrap();
    let start = Instant::now();
    let mut tried = 0;
    let mut read = 0;
    while seconds.map_or(tried < QUICK_MUTANTS, |seconds| start.elapsed().as_secs() < seconds) {
        let begun = Instant::now();
        read += u64::from(try_one(&folder.path().join(name), &mut rng));
        assert!(seconds.is_none() || begun.elapsed() < SLOWEST, "mutant {tried} took {:?}", begun.elapsed());
        tried += 1;
    }
    println!("{name}: {tried} mutants, of which {read} were read");
    assert!(0 < read && read < tried, "the mutants are all read or all refused, so they probe nothing");
}

/// Reads a mutant of `seed` as keys and as ranges, and returns whether either worked.
fn read_mutant(seed: &[u8], key_type: Option<&str>, flags: SourceFlags, path: &Path, rng: &mut Rng) -> bool {
    let mut bytes = seed.to_vec();
    mutate(&mut bytes, !seed.is_ascii() && rng.random_bool(0.9), rng);
    fs::write(path, bytes).unwrap();
    let Ok(source) = flags.checked(|_| ()) else { return false };
    let reading = Reading { source, skip_nulls: rng.random(), sample: None, seed: 1 };
    let spec = Spec { columns: key_type.map(|names| names.parse().unwrap()), ..Spec::default() };
    let keys = reading.load(&[path], &spec, true);
    let space = match (&keys, &spec.columns) {
        (Ok((space, ..)), _) => space.clone(),
        (_, Some(columns)) => spec.with_keys(columns, &Strings::default()).unwrap(),
        _ => return false,
    };
    let ranges =
        RangeReading { reading: &reading, space: &space, prefixes: rng.random_bool(0.1), with_lines: true };
    ranges.load(RangeFiles::Both(path)).map(|mut batch| batch.round(&space, true)).is_ok() || keys.is_ok()
}

fn column(names: &str) -> SourceFlags {
    SourceFlags { column: (!names.is_empty()).then(|| names.into()), ..SourceFlags::default() }
}

fn golden(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden").join(name)).unwrap()
}

#[test]
fn text() {
    const SEEDS: [(&str, &str, &str); 7] = [
        ("Title\nid,note\n1,\"a, \"\"b\"\"\nc\"\n2,plain\r\n3,\n", "u64", "id"),
        ("1\tC:\\\\temp\n2\t\\N\n3\ta\\\nb\\101\\x41\n", "string", "2"),
        ("low,high\n1 2\n3,4\n0x10;17\n5,\n", "i64", ""),
        ("acme,10.0.0.0/24\n\"b,c\",::1,::2\n", "string,ip", ""),
        ("{\"a\":{\"$numberLong\":\"7\"},\"b\":[1,NaN]}\n{\"a\":1e3,\"c\":\"\\u00e9\"}\n", "u64", "a"),
        ("{\"u\":{\"id\":\"00ff\"}}\n{\"u\":null}\n{\"u\":{\"id\":{\"$oid\":\"abcd\"}}}\n", "hex", "u.id"),
        ("sep=;\n0.7;a\n1e-3;b\n-inf;c\n", "f32", "1"),
    ];
    fuzz("text", |path, rng| {
        let (seed, key_type, names) = SEEDS.choose(rng).unwrap();
        let mut sometimes = |text: &str| rng.random_bool(0.15).then(|| text.to_owned());
        let flags = SourceFlags {
            quote: sometimes("none").or(sometimes("'")),
            escape: sometimes("\\"),
            delimiter: sometimes(" ").and(sometimes("::").or(sometimes(" "))),
            key_format: sometimes("").map(|_| Format::Copy),
            header: sometimes("").is_some(),
            no_header: sometimes("").is_some(),
            ..column(names)
        };
        read_mutant(seed.as_bytes(), Some(key_type), flags, path, rng)
    });
}

#[test]
fn times() {
    const SEEDS: [&str; 9] = [
        "2016-12-31T23:59:60.2Z\n",
        "2024-03-01 24:00:00+01:00\n",
        "Mon, 04 Mar 2024 10:30:00 -0500\n",
        "March 4th, 2024 3:30 PM\n",
        "2024-03-01 10:00-11:00\n2024 2024-04\n",
        "20240304T153000.123456789\n",
        "9999-12-31 23:59:59.999999,infinity\n",
        "1709287200.25\n-1e3\n",
        "9:30 23:59:59.5\n",
    ];
    fuzz("times", |path, rng| {
        let seed = SEEDS.choose(rng).unwrap();
        let key_type = ["timestamp", "timestamp", "time_ms"].choose(rng).unwrap();
        let epoch = [None, None, None, Some(Epoch::S), Some(Epoch::Ns)].choose(rng).copied().flatten();
        read_mutant(seed.as_bytes(), Some(key_type), SourceFlags { epoch, ..column("") }, path, rng)
    });
}

#[test]
fn npy() {
    let seed = |(descr, shape): (&str, &str)| {
        let header = format!("{{'descr': {descr}, 'fortran_order': False, 'shape': ({shape}), }}\n");
        [
            b"\x93NUMPY\x01\0",
            &(header.len() as u16).to_le_bytes()[..],
            header.as_bytes(),
            &b"a\0\0\0".repeat(12),
        ]
        .concat()
    };
    let records = "[('id', '>u4'), ('at', '<M8[10ms]')]";
    let seeds =
        [("'<i8'", "6,"), ("'<f2'", "12, 2"), ("'<U3'", "4,"), ("'<M8[D]'", "6,"), (records, "4,")].map(seed);
    fuzz("npy", |path, rng| {
        read_mutant(seeds.choose(rng).unwrap(), None, column(["1", "2"].choose(rng).unwrap()), path, rng)
    });
}

#[test]
fn parquet() {
    let seed = golden("types.parquet");
    fuzz("parquet", |path, rng| {
        read_mutant(&seed, None, column(&rng.random_range(1..=9).to_string()), path, rng)
    });
}

/// The files that a target starts from, and those on which it has once failed.
fn corpus(target: &str) -> Vec<Vec<u8>> {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
    let files = |folder: &str| {
        fs::read_dir(tests.join(folder)).into_iter().flatten().map(|file| file.unwrap().path())
    };
    let is_of_kind = |path: &std::path::PathBuf| {
        path.extension().is_some_and(|kind| target.strip_suffix("_files") == kind.to_str())
    };
    let mut paths: Vec<_> =
        files("golden").filter(is_of_kind).chain(files(&format!("fuzz/{target}"))).collect();
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

#[test]
fn each_target_takes_its_corpus_and_mutants_of_that() {
    for (name, target) in super::targets::ALL {
        let seeds = corpus(name);
        seeds.iter().for_each(|seed| _ = target(seed));
        fuzz(name, |_, rng| {
            let mut bytes = seeds.choose(rng).unwrap().clone();
            let keeps_length = name.ends_with("_files") && rng.random_bool(0.9);
            mutate(&mut bytes, keeps_length, rng);
            target(&bytes)
        });
    }
}
