use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn read(name: &str, text: &str, end: End) -> Result<String, Cause> {
    let key_type = named(name).unwrap();
    key_type.parse(Cell::Text(text.as_bytes()), end).map(|value| key_type.show(&value))
}

#[test]
fn unambiguous_spellings_are_read() {
    let time = "2024-03-04T15:30:00Z";
    let uuid = "f47ac10b-58cc-4372-a567-0e02b2c3d479";
    for (name, right, spellings) in [
        (
            "u64",
            "255",
            &[
                " 255\u{a0}",
                "+255",
                "000255",
                "0xff",
                "0XFF",
                "255.0",
                "255.000000",
                "2.550000000000000000e+02",
                "=\"255\"",
                "'255",
            ][..],
        ),
        ("i64", "-9223372036854775808", &["\u{2212}9223372036854775808"]),
        ("u128", "340282366920938463463374607431768211455", &["0xffffffffffffffffffffffffffffffff"]),
        ("f64", "0.0", &["-0", "0e5"]),
        (
            "timestamp",
            time,
            &[
                "2024-03-04 15:30",
                "2024-03-04t15:30z",
                "20240304T153000",
                "2024-03-04T16:30:00.000+01:00",
                "2024-03-04 15:30:00 UTC",
            ],
        ),
        (
            "timestamp",
            time,
            &[
                "2024/3/4 3:30 PM",
                "2024-03-04 3:30pm",
                "Mon, 04 Mar 2024 10:30:00 -0500",
                "March 4th, 2024 15:30",
                "04-MAR-2024 15:30",
                "2024-03-04 15:30:00+00",
            ],
        ),
        ("timestamp", "9999-12-31T00:00:00Z", &["9999-12-31", "31 Dec 9999"]),
        ("ip", "10.0.0.5", &["::FFFF:10.0.0.5", "10.0.0.5/32"]),
        ("ip", "2001:db8::1", &["[2001:0DB8:0:0:0:0:0:1]"]),
        ("uuid", uuid, &["F47AC10B58CC4372A5670E02B2C3D479", "{f47ac10b-58cc-4372-a567-0e02b2c3d479}"]),
        ("hex", "00ff", &["0x00FF", "\\x00ff"]),
    ] {
        for text in spellings.iter().chain([&right]) {
            assert_eq!(read(name, text, End::Key).as_deref(), Ok(right), "{text}");
        }
    }
}

#[test]
fn doubtful_values_are_refused_with_their_cause() {
    for (name, cause, texts) in [
        (
            "u64",
            "lost digits",
            &["1.23457E+18", "1,23457E+18", "9007199254740993.0", "1E+03", "1.234567890123456768e+18"][..],
        ),
        ("u64", "ambiguous", &["1,234", "1.000", "1 234"]),
        ("u64", "does not fit", &["18446744073709551616"]),
        ("u64", "0x", &["beef"]),
        ("u64", "not an integer", &["0x+1"]),
        ("f64", "", &["NaN", "1e999", "1,5"]),
        ("timestamp", "ambiguous", &["03/04/2024", "25.04.2024 10:00", "4-Mar-24", "2024-03-04 10:00 CST"]),
        ("timestamp", "seconds", &["1709566200", "45355.5"]),
        ("timestamp", "not a date", &["2023-02-29", "2024-03-04T25:00"]),
        ("ip", "octal", &["010.0.0.1"]),
        ("ip", "block", &["10.0.0.0/24"]),
        ("hex", "odd", &["abc"]),
    ] {
        texts.iter().for_each(|text| {
            assert!(read(name, text, End::Key).unwrap_err().to_string().contains(cause), "{text}")
        });
    }
}

#[test]
fn a_high_end_covers_all_that_it_stands_for() {
    for (name, text, end, right) in [
        ("timestamp", "2024", End::High, "2024-12-31T23:59:59.999999999Z"),
        ("timestamp", "2024-02", End::High, "2024-02-29T23:59:59.999999999Z"),
        ("timestamp", "4 Mar 2024", End::High, "2024-03-04T23:59:59.999999999Z"),
        ("timestamp", "2024-03-04T15+01:00", End::High, "2024-03-04T14:59:59.999999999Z"),
        ("timestamp", "2024-03-04 15:30", End::High, "2024-03-04T15:30:59.999999999Z"),
        ("timestamp", "2024-03-04 15:30:00.25", End::High, "2024-03-04T15:30:00.259999999Z"),
        ("ip", "10.1.2.3/8", End::High, "10.255.255.255"),
        ("ip", "10.1.2.3/8", End::Low, "10.0.0.0"),
        ("hex", "abc", End::PrefixHigh, "abcf"),
    ] {
        assert_eq!(read(name, text, end).as_deref(), Ok(right));
    }
}

#[test]
fn a_guess_never_loses_the_order() {
    for (text, name) in [
        ("10.0.0.5", Some("ip")),
        ("-1", Some("i64")),
        ("2024-03-04", Some("timestamp")),
        ("k1", Some("string")),
        ("1,234", None),
        ("03/04/2024", None),
    ] {
        assert_eq!(guess(Cell::Text(text.as_bytes())).map(KeyType::name), name, "{text}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn numbers_and_their_cells_keep_their_order(a: i64, b: i64, x: f64, y: f64, resolution: prop::sample::Index) {
        for (name, cells, order) in [
            ("i64", [a, b].map(|value| Cell::Integer(value.into())), Some(a.cmp(&b))),
            ("timestamp", [a, b].map(|value| Cell::time(value, 9)), Some(a.cmp(&b))),
            ("f64", [x, y].map(|value| Cell::Float(value, Precision::Double)), x.partial_cmp(&y)),
        ] {
            let key_type = named(name).unwrap();
            let [low, high] = cells.map(|cell| number_of(&key_type.parse(cell, End::Key).unwrap()));
            let length = *resolution.get(&key_type.round_lengths());
            prop_assert_eq!(Some(low.cmp(&high)), order);
            prop_assert_eq!(key_type.parse_length(&key_type.show_length(length)), Ok(length));
            prop_assert!([0, low.min(high), low.max(high), key_type.last()].map(|number| key_type.bin(number, length)).is_sorted());
        }
    }

    #[test]
    fn any_text_is_read_or_refused(text in "([0-9]{1,4}|[-/:.,+ TZé]|mar|pm|utc|0x|::|e){0,12}") {
        for key_type in ALL {
            if let Ok(value) = key_type.parse(Cell::Text(text.as_bytes()), End::Key) && key_type.width().is_some() {
                prop_assert!(key_type.parse(Cell::Text(text.as_bytes()), End::High).unwrap() >= value);
            }
        }
    }
}
