//! Every key type in every format, from files and pipes, against the keys that were written.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use crate::*;

const TYPES: [&str; 9] = ["u64", "i64", "f64", "string", "timestamp", "ip", "u128", "uuid", "hex"];
const AWKWARD: [&str; 9] =
    ["", "a;b;c", "one, two", "say \"hi\"", "two\nlines", "é|ü\t", "17", "# no", "{[\\"];

/// The text of the key that `number` stands for. Keys ascend with their numbers.
fn spelled(key_type: &str, number: u64) -> String {
    let wide = u128::from(number) << 60 | 5;
    match key_type {
        "u64" => number.to_string(),
        "i64" => (number as i64 ^ i64::MIN).to_string(),
        "f64" => format!("{:?}", (number as i64 ^ i64::MIN) as f64 / 1e9),
        "string" => format!("tenant é/{number:020},x"),
        "timestamp" => {
            jiff::Timestamp::from_microsecond((number >> 12) as i64 - (1 << 50)).unwrap().to_string()
        }
        "ip" if number < 1 << 63 => Ipv4Addr::from((number >> 31) as u32).to_string(),
        "ip" => Ipv6Addr::from(wide).to_string(),
        "u128" => wide.to_string(),
        "uuid" => [0..8, 8..12, 12..16, 16..20, 20..32]
            .map(|part| format!("{wide:032X}")[part].to_owned())
            .join("-"),
        _ => format!("00ff{number:016x}"),
    }
}

/// The NumPy type, the Parquet column and the bits of a key that has a binary form.
fn binary(key_type: &str, key: &str) -> Option<(&'static str, &'static str, u64)> {
    Some(match key_type {
        "u64" => ("<u8", "int64 key (INTEGER(64,false))", key.parse().unwrap()),
        "i64" => ("<i8", "int64 key", key.parse::<i64>().unwrap() as u64),
        "f64" => ("<f8", "double key", key.parse::<f64>().unwrap().to_bits()),
        "timestamp" => (
            "<M8[us]",
            "int64 key (TIMESTAMP(MICROS,true))",
            key.parse::<jiff::Timestamp>().unwrap().as_microsecond() as u64,
        ),
        _ => return None,
    })
}

fn table(keys: &[String], notes: &[&str], delimiter: u8) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
    writer.write_record(["note", "key", "more"]).unwrap();
    keys.iter().zip(notes).for_each(|(key, note)| writer.write_record([note, key.as_str(), note]).unwrap());
    writer.into_inner().unwrap()
}

fn json_lines(key_type: &str, keys: &[String], notes: &[&str]) -> Vec<u8> {
    let value = |key: &String| {
        if key_type.ends_with("64") { key.clone() } else { Value::from(key.as_str()).to_string() }
    };
    let line = |(key, &note): (&String, &&str)| {
        format!(r#"{{"note":{{"key":[{}]}},"key":{}}}"#, Value::from(note), value(key))
    };
    lines(keys.iter().zip(notes).map(line)).into()
}

fn npy(key_type: &str, keys: &[String]) -> Option<Vec<u8>> {
    let (dtype, ..) = binary(key_type, &keys[0])?;
    let header = format!(
        "{:117}\n",
        format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({},), }}", keys.len())
    );
    let values = keys.iter().flat_map(|key| binary(key_type, key).unwrap().2.to_le_bytes());
    Some(b"\x93NUMPY\x01\x00\x76\x00".iter().copied().chain(header.bytes()).chain(values).collect())
}

fn parquet(key_type: &str, keys: &[String], notes: &[&str], codec: Compression) -> Vec<u8> {
    let column = binary(key_type, &keys[0]).map_or("binary key (STRING)", |(_, column, _)| column);
    let schema = format!("message rows {{ required binary note (STRING); required {column}; }}");
    let schema = Arc::new(parquet::schema::parser::parse_message_type(&schema).unwrap());
    let properties = Arc::new(WriterProperties::builder().set_compression(codec).build());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, properties).unwrap();
    for (keys, notes) in keys.chunks(70).zip(notes.chunks(70)) {
        let mut group = file.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        let notes: Vec<ByteArray> = notes.iter().map(|&note| note.into()).collect();
        column.typed::<ByteArrayType>().write_batch(&notes, None, None).unwrap();
        column.close().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        let bits: Vec<u64> = keys.iter().filter_map(|key| Some(binary(key_type, key)?.2)).collect();
        let texts: Vec<ByteArray> = keys.iter().map(|key| key.as_str().into()).collect();
        match key_type {
            _ if bits.is_empty() => column.typed::<ByteArrayType>().write_batch(&texts, None, None),
            "f64" => column.typed::<DoubleType>().write_batch(bytemuck::cast_slice(&bits), None, None),
            _ => column.typed::<Int64Type>().write_batch(bytemuck::cast_slice(&bits), None, None),
        }
        .unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

fn check(key_type: &str, rng: &mut Rng) {
    let (sandbox, count) = (Sandbox::new(), rng.random_range(2..200));
    let numbers: Vec<u64> = (0..count).map(|_| rng.random()).collect();
    let keys: Vec<String> = numbers.iter().map(|&number| spelled(key_type, number)).collect();
    let notes: Vec<&str> = keys.iter().map(|_| *AWKWARD.choose(rng).unwrap()).collect();
    let mut reach = || rng.random::<u64>() >> rng.random_range(0..64);
    let around = |&number: &u64| [number.saturating_sub(reach()), number.saturating_add(reach())];
    let ranges =
        lines(numbers.iter().map(around).map(|ends| ends.map(|end| spelled(key_type, end)).join("\t")));
    let strangers = lines((0..100).map(|_| spelled(key_type, rng.random())));
    let codecs = [
        Compression::SNAPPY,
        Compression::ZSTD(Default::default()),
        Compression::GZIP(Default::default()),
        Compression::LZ4_RAW,
    ];
    let files = [
        ("keys.txt", "", Some(lines(&keys).into())),
        ("keys.csv", " --column key", Some(table(&keys, &notes, *b",;\t|".choose(rng).unwrap()))),
        ("keys.jsonl", " --column key", Some(json_lines(key_type, &keys, &notes))),
        (
            "keys.parquet",
            " --column key",
            Some(parquet(key_type, &keys, &notes, *codecs.choose(rng).unwrap())),
        ),
        ("keys.npy", "", npy(key_type, &keys)),
    ];
    let shape =
        *["", " --static", " --expandable", " --bits-per-key 30 --outline-bits 12"].choose(rng).unwrap();
    let (everywhere, mut first) = ("1\n".repeat(count), None);
    for (name, column, bytes) in files {
        let Some(bytes) = bytes else { continue };
        sandbox.write(name, &bytes);
        for source in [name, "-"] {
            let context = format!("{key_type} from {name} as {source}{shape}");
            sandbox.piped(&format!("build {source}{column} --key-type {key_type} -o f{shape}"), &bytes);
            assert!(*first.get_or_insert(sandbox.read("f")) == sandbox.read("f"), "{context}");
            assert_eq!(sandbox.piped(&format!("probe f {source}{column}"), &bytes), everywhere, "{context}");
        }
    }
    sandbox.write("ranges", &ranges);
    assert_eq!(
        [sandbox.ok("probe f ranges"), sandbox.piped("probe f", &ranges)],
        [&*everywhere; 2],
        "{key_type}"
    );
    assert!(sandbox.piped("probe f", strangers).matches('1').count() < 10, "{key_type}{shape}");
}

proptest! {
    #![proptest_config(Config { cases: 4, rng_seed: RngSeed::Fixed(1), max_shrink_iters: 0, failure_persistence: None, ..Config::default() })]
    #[test]
    fn every_key_is_found_alone_and_inside_ranges_whatever_its_type_and_format(seed: u64) {
        let mut rng = Rng::seed_from_u64(seed);
        TYPES.iter().for_each(|key_type| check(key_type, &mut rng));
    }
}

#[test]
fn a_binary_column_brings_its_own_type() {
    let sandbox = Sandbox::new();
    for key_type in ["u64", "i64", "f64", "timestamp"] {
        let keys = [1, u64::MAX].map(|number| spelled(key_type, number));
        sandbox.write("a", npy(key_type, &keys).unwrap());
        sandbox.write("b", parquet(key_type, &keys, &["", ""], Compression::UNCOMPRESSED));
        for source in ["a", "b --column key"] {
            assert_eq!(sandbox.record(&format!("build {source} -o f"))["key_type"], key_type);
        }
    }
}

#[test]
fn damaged_parquet_numpy_and_json_are_refused_or_read_but_never_crash() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::seed_from_u64(1));
    let keys: Vec<String> = scattered(0..20).iter().map(u64::to_string).collect();
    for (name, whole) in [
        ("keys.parquet --column key", parquet("u64", &keys, &[""; 20], Compression::SNAPPY)),
        ("keys.npy", npy("u64", &keys).unwrap()),
        ("keys.jsonl --column key", json_lines("u64", &keys, &[""; 20])),
    ] {
        let (file, line) = (name.split(' ').next().unwrap(), format!("build {name} -o f"));
        sandbox.write(file, &whole[..whole.len() - 5]);
        sandbox.refuses(&line, &[file]);
        for _ in 0..60 {
            let mut bytes = whole.clone();
            bytes[rng.random_range(0..whole.len())] =
                *[0, 0x7f, 0xff, rng.random()].choose(&mut rng).unwrap();
            sandbox.write(file, bytes);
            let output = sandbox.run(&line, "");
            assert!(
                matches!(output.status.code(), Some(0 | 2)),
                "{}",
                String::from_utf8_lossy(&output.stderr)
            );
        }
    }
    sandbox.write("deep.jsonl", format!("{{\"key\":{}}}\n", "[".repeat(200_000)));
    sandbox.refuses("build deep.jsonl --column key -o f", &["deep.jsonl", "line 1"]);
}
