//! The law across formats: a value that is written in one format and asked for in another answers 1,
//! or there is a message.

use std::net::{Ipv4Addr, Ipv6Addr};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use crate::parquet_file::Stored::{self, Bytes, Float, Integer};
use crate::parquet_file::parquet;
use crate::*;

const TYPES: [&str; 13] =
    ["u64", "i64", "u128", "f64", "f32", "f16", "timestamp", "date", "time", "ip", "uuid", "hex", "string"];
const VALUES: usize = 12;

/// One value as writers spell it, and as Parquet's types hold it.
struct Forms {
    spellings: Vec<String>,
    stored: Vec<(&'static str, Stored)>,
}

fn draw(key_type: &str, rng: &mut Rng) -> Forms {
    let (number, wide) = (rng.random::<u64>() >> rng.random_range(0..64), rng.random::<u128>());
    let (signed, real) =
        (number as i64 * [1, -1].choose(rng).unwrap(), rng.random_range(-999_999..999_999i64));
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let raw = |bytes: &[u8]| Bytes(bytes.into());
    let (spellings, stored) = match key_type {
        "u64" => (
            vec![number.to_string()],
            vec![
                ("int64 k (INTEGER(64,false))", Integer(number as i64)),
                ("binary k (DECIMAL(40,2))", raw(&(i128::from(number) * 100).to_be_bytes())),
            ],
        ),
        "i64" => (
            vec![signed.to_string()],
            vec![
                ("int64 k", Integer(signed)),
                ("fixed_len_byte_array(16) k", raw(&i128::from(signed).to_be_bytes())),
            ],
        ),
        "u128" => (
            vec![wide.to_string()],
            vec![
                ("fixed_len_byte_array(16) k", raw(&wide.to_be_bytes())),
                ("binary k (DECIMAL(76,0))", raw(&[&[0; 16], &wide.to_be_bytes()[..]].concat())),
            ],
        ),
        "f64" => {
            let value = real as f64 / 1000.0;
            (
                vec![format!("{value:?}"), format!("{value:.18e}")],
                vec![("double k", Float(value)), ("int32 k (DECIMAL(9,3))", Integer(real))],
            )
        }
        "f32" => {
            let value = real as f32 / 7.0;
            (
                vec![format!("{value:?}"), f64::from(value).to_string()],
                vec![("float k", Float(value.into())), ("double k", Float(value.into()))],
            )
        }
        "f16" => {
            let (printed, value) =
                ((real % 1000) as f64 / 100.0, half::f16::from_f64((real % 1000) as f64 / 100.0));
            (
                vec![format!("{printed:?}"), format!("{:?}", value.to_f32())],
                vec![("fixed_len_byte_array(2) k (FLOAT16)", raw(&value.to_le_bytes()))],
            )
        }
        "timestamp" => {
            let millis = real * 1_000_003;
            let time = jiff::Timestamp::from_millisecond(millis).unwrap();
            let local = time.display_with_offset(jiff::tz::offset(-7)).to_string();
            let units =
                [("int64 k (TIMESTAMP(MILLIS,true))", 1), ("int64 k (TIMESTAMP(NANOS,false))", 1_000_000)];
            (
                vec![format!("{time:.6}").replace('T', " ").replace('Z', "+00"), local],
                units.map(|(unit, factor)| (unit, Integer(millis * factor))).into(),
            )
        }
        "date" => {
            let midnight = jiff::Timestamp::from_second(real / 20 * 86_400).unwrap().to_string();
            (
                vec![midnight[..10].into(), midnight],
                vec![
                    ("int32 k (DATE)", Integer(real / 20)),
                    ("int64 k (TIMESTAMP(MICROS,true))", Integer(real / 20 * 86_400_000_000)),
                ],
            )
        }
        "time" => {
            let millis = (number % 86_400_000) as i64;
            let time = jiff::civil::Time::midnight() + jiff::SignedDuration::from_millis(millis);
            (
                vec![time.to_string(), format!("{time:.9}")],
                vec![
                    ("int32 k (TIME(MILLIS,false))", Integer(millis)),
                    ("int64 k (TIME(NANOS,false))", Integer(millis * 1_000_000)),
                ],
            )
        }
        "ip" => {
            let address = Ipv4Addr::from(wide as u32);
            let mapped: Ipv6Addr = address.to_ipv6_mapped();
            (
                vec![address.to_string(), mapped.to_string()],
                vec![
                    ("int64 k", Integer((wide as u32).into())),
                    ("fixed_len_byte_array(16) k", raw(&mapped.octets())),
                ],
            )
        }
        "uuid" => {
            let dashed = [0..8, 8..12, 12..16, 16..20, 20..32]
                .map(|part| hex(&wide.to_be_bytes())[part].to_owned())
                .join("-");
            (
                vec![dashed.clone(), dashed.to_uppercase()],
                vec![("fixed_len_byte_array(16) k (UUID)", raw(&wide.to_be_bytes()))],
            )
        }
        "hex" => {
            let bytes = &wide.to_be_bytes()[..1 + number as usize % 15];
            (vec![hex(bytes), format!("\\x{}", hex(bytes))], vec![("binary k", raw(bytes))])
        }
        _ => {
            const PARTS: [&str; 15] =
                ["a", "é", "7", " ", "\"", "\\", "\t", "\n", "\r\n", ",", "'", "N", "t", ";", "null"];
            let parts = if number % 3 == 0 { &PARTS[..] } else { &PARTS[..3] };
            let text: String = (0..rng.random_range(1..5)).map(|_| *parts.choose(rng).unwrap()).collect();
            (vec![text.clone()], vec![("binary k", raw(text.as_bytes()))])
        }
    };
    Forms { spellings, stored }
}

/// The values as a file in a random format: its name, its bytes, and the flags that a user could not do without.
fn written(values: &[Forms], is_number: bool, rng: &mut Rng) -> (&'static str, Vec<u8>, &'static str) {
    let (spelling, form) =
        (rng.random_range(0..values[0].spellings.len()), rng.random_range(0..values[0].stored.len()));
    let texts = || values.iter().map(|value| value.spellings[spelling].as_str());
    let delimited = |builder: &mut csv::WriterBuilder| {
        let mut writer = builder.from_writer(Vec::new());
        ["k"].into_iter().chain(texts()).for_each(|text| writer.write_record([text, "n"]).unwrap());
        writer.into_inner().unwrap()
    };
    let copy = |text: &str| {
        text.replace('\\', "\\\\").replace('\t', "\\t").replace('\n', "\\n").replace('\r', "\\r") + "\t\\N"
    };
    let json = |text: &str| {
        format!("{{\"k\":{}}}", if is_number { text.into() } else { Value::from(text).to_string() })
    };
    match rng.random_range(0..9) {
        0 => ("csv", delimited(&mut csv::WriterBuilder::new()), " --column k"),
        1 => (
            "csv",
            delimited(
                csv::WriterBuilder::new()
                    .quote_style(csv::QuoteStyle::Always)
                    .terminator(csv::Terminator::CRLF),
            ),
            " --column k",
        ),
        2 => ("tsv", delimited(csv::WriterBuilder::new().delimiter(b'\t')), " --column k"),
        3 => (
            "tsv",
            lines(texts().map(copy)).into(),
            *[" --column 1", " --column 1 --key-format copy"].choose(rng).unwrap(),
        ),
        4 | 5 => ("jsonl", lines(texts().map(json)).into(), " --column k"),
        6 => (
            "parquet",
            parquet(&[("binary k (STRING)", texts().map(|text| Bytes(text.into())).collect())], 5),
            "",
        ),
        _ => (
            "parquet",
            parquet(
                &[(
                    values[0].stored[form].0,
                    values.iter().map(|value| value.stored[form].1.clone()).collect(),
                )],
                5,
            ),
            "",
        ),
    }
}

#[test]
fn a_value_written_in_one_format_and_asked_for_in_another_is_found_or_gets_a_message() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::seed_from_u64(7));
    let rounds = std::env::var("PROPTEST_CASES").map_or(25, |cases| cases.parse().unwrap());
    for kind in TYPES {
        let mut found = 0;
        for _ in 0..rounds {
            let values: Vec<Forms> = (0..VALUES).map(|_| draw(kind, &mut rng)).collect();
            let is_number = kind.starts_with(['u', 'i', 'f']) && !["uuid", "ip"].contains(&kind);
            let [(keys_suffix, keys, keys_flags), (ranges_suffix, ranges, ranges_flags)] =
                [(); 2].map(|()| written(&values, is_number, &mut rng));
            sandbox.write(&format!("keys.{keys_suffix}"), keys);
            sandbox.write(&format!("ranges.{ranges_suffix}"), ranges);
            // Without a key type, only a column that has that type itself is the same value.
            let is_typed = keys_suffix == "parquet" && !["ip", "f32"].contains(&kind)
                || keys_suffix == "jsonl" && !["f16", "f32", "hex"].contains(&kind);
            let key_type = format!(" --key-type {}", kind.replace("date", "timestamp"));
            let key_type = if is_typed && kind != "hex" && rng.random() { "" } else { &key_type };
            let build = format!("build keys.{keys_suffix} -o f --bits-per-key 50{keys_flags}{key_type}");
            let probe = format!(
                "probe f {}ranges.{ranges_suffix}{ranges_flags}",
                ["", "--left "].choose(&mut rng).unwrap()
            );
            let (built, probed) = (sandbox.run(&build, ""), sandbox.run(&probe, ""));
            let said = String::from_utf8_lossy(&[&built.stderr[..], &probed.stderr].concat()).into_owned();
            let is_found = built.status.success() && probed.stdout == "1\n".repeat(VALUES).as_bytes();
            let has_message =
                said.lines().any(|line| line.contains("; ") && !line.contains("too long for this filter"));
            assert!(
                is_found || has_message && !said.contains("panicked"),
                "{kind}: {build}; {probe}: {said}"
            );
            found += u32::from(is_found);
        }
        assert!(2 * found > rounds, "{kind}: only {found} of {rounds} rounds found their values");
    }
}
