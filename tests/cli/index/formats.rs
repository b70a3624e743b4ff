//! Key types, input formats and the forms of `locate`'s output.

use super::*;
use crate::parquet_file::{Stored, parquet};

#[test]
fn logs_are_indexed_by_a_pattern_and_their_lines_are_found_once() {
    let sandbox = lake(&[
        ("logs/a.log", "from 203.0.113.9 to 203.0.113.10\r\nversion 999.1.2.3\n"),
        ("logs/b.log", "from 198.51.100.1\n"),
    ]);
    sandbox.write("logs/c.log.zst", zstd::encode_all(&b"203.0.113.255 again\n203.0.114.0\n"[..], 1).unwrap());
    let record = sandbox.record(r"index logs --pattern \d+\.\d+\.\d+\.\d+ --key-type ip -o i");
    assert!(record["keys_skipped"] == 1 && record["zones"] == 3 && record["exact"] == true, "{record}");
    assert_eq!(sandbox.ok("locate i 203.0.113.0/24"), "logs/a.log\nlogs/c.log.zst\n");
    assert_eq!(
        sandbox.ok("locate i 203.0.113.0/24 --rows"),
        "from 203.0.113.9 to 203.0.113.10\r\n203.0.113.255 again\n"
    );
    assert_eq!(sandbox.ok("locate i 203.0.113.11 203.0.113.254") + &sandbox.ok("locate i 2001:db8::/32"), "");
    assert_eq!(
        sandbox.piped("locate i --ranges - -0", "203.0.114.0,\n,198.51.100.1\n"),
        "logs/b.log\0logs/c.log.zst\0"
    );
}

#[test]
fn every_key_type_finds_its_file_and_just_its_row() {
    for (key_type, [first, second], asked) in [
        ("u64", ["5", "18446744073709551615"], "6 18446744073709551615"),
        ("i64", ["5", "-5"], "-9 -1"),
        ("f64 --resolution 10", ["0.5", "-2.5"], "-2.5"),
        ("f32", ["0.5", "0.7"], "0.7"),
        ("u128", ["1", "18446744073709551616"], "2 18446744073709551617"),
        ("timestamp", ["2024-03-01", "2024-03-02T10:00:00Z"], "2024-03-02"),
        ("timestamp --epoch s", ["1709251200", "1709373600"], "1709373600"),
        ("time", ["09:30", "17:45:01"], "17:45"),
        ("ip", ["192.0.2.7", "2001:db8::1"], "2001:db8::/32"),
        (
            "uuid",
            ["00000000-0000-0000-0000-00000000002a", "3f2b8c1e-0000-4000-8000-00000000002a"],
            "3F2B8C1E00004000800000000000002A",
        ),
        ("hex", ["00ff", "cafe01"], "ca --prefix"),
        ("string --key-bytes 2", ["apple", "apricot"], "apr --prefix"),
    ] {
        let sandbox = lake(&[
            ("lake/a.csv", &format!("k,n\n{first},1\n")),
            ("lake/b.csv", &format!("n,k\n1,{first}\n2,\n3,{second}\n")),
        ]);
        sandbox.ok(&format!("index lake --column k --skip-nulls -o i --key-type {key_type}"));
        assert_eq!(sandbox.ok(&format!("locate i {asked}")), "lake/b.csv\n", "{key_type}");
        assert_eq!(sandbox.ok(&format!("locate i {asked} --rows")), format!("3,{second}\n"), "{key_type}");
    }
}

#[test]
fn the_leading_columns_of_a_composite_key_come_first() {
    let sandbox = lake(&[
        ("lake/a.csv", "tenant,id\nacme,5\nzeta,6\n"),
        ("lake/b.csv", "tenant,id\nacme,900\nmid,5\n"),
    ]);
    sandbox.ok("index lake --column tenant,id --key-type string,u64 -o i");
    assert_eq!(sandbox.ok("locate i acme 1 9 --rows --with-path"), "lake/a.csv:acme,5\n");
    assert_eq!(
        sandbox.record("locate i mid 5 --rows"),
        serde_json::json!({"path": "lake/b.csv", "row": "mid,5"})
    );
    sandbox.refuses("locate i 5", &["the leading columns"]);
}

#[test]
fn files_that_differ_in_width_and_unit_share_one_key_type() {
    let sandbox = lake(&[]);
    let file = |declaration, values: &[i64]| {
        parquet(&[(declaration, values.iter().copied().map(Stored::Integer).collect())], 2)
    };
    sandbox.write_in_folder("lake/a.parquet", file("int32 at (DATE)", &[19_783]));
    sandbox
        .write("lake/b.parquet", file("int64 at (TIMESTAMP(MILLIS,true))", &[1, 2, 1_709_251_200_001, 3, 4]));
    sandbox.write("lake/c.parquet", file("int64 at (TIMESTAMP(NANOS,true))", &[1_709_251_200_000_000_001]));
    assert_eq!(sandbox.record("index lake --column at -o i")["zones"], 5);
    let hits = sandbox.records("locate i 2024-03-01");
    assert_eq!(
        hits[1],
        serde_json::json!({"range": 1, "path": "lake/b.parquet", "row_groups": [1], "stale": false, "unread": null})
    );
    let times = ["2024-03-01", "2024-03-01T00:00:00.001Z", "2024-03-01T00:00:00.000000001Z"];
    assert_eq!(
        sandbox.ok("locate i 2024-03-01 --rows"),
        lines(times.map(|time| format!("{{\"at\":\"{time}\"}}")))
    );
}

#[test]
fn binary_files_are_indexed_and_show_their_keys() {
    let sandbox = lake(&[]);
    sandbox.write_in_folder("lake/a_uint64", sosd(&[9, 4, 70]));
    sandbox.ok("index lake -o i");
    assert_eq!(sandbox.ok("locate i 0 10 --rows"), "9\n4\n");
    sandbox.refuses("locate i 4 --sql", &["DuckDB reads neither"]);
}

#[test]
fn parquet_rows_come_with_their_lists_maps_and_structs() {
    let sandbox = golden::sandbox();
    sandbox.ok("index nested.parquet --column id -o i");
    let expected = String::from_utf8(sandbox.read("nested.jsonl")).unwrap();
    assert_eq!(sandbox.ok("locate i 0 9 --rows"), expected);
    assert_eq!(sandbox.ok("locate i 3 --rows"), lines(expected.lines().nth(2)));
}

#[test]
fn sql_spells_awkward_paths_and_keeps_the_columns_without_a_match() {
    let sandbox =
        lake(&[("lake/it's [1]*.csv", "id\n1\n"), ("lake/b.jsonl", "{\"id\":3}\n"), ("lake/empty.csv", "")]);
    sandbox.ok("index lake --column id --key-type i64 -o i");
    let table = sandbox.ok("locate i 1 --sql");
    let stated = ["read_csv(['lake/it''s [[]1][*].csv']", "auto_detect = false", "skip = 1", "as BIGINT"];
    assert!(stated.iter().all(|words| table.contains(words)), "{table}");
    assert!(sandbox.ok("locate i 1 3 --sql").contains(" from read_json_objects(['lake/b.jsonl']"));
    let none = sandbox.ok("locate i 2 --sql");
    assert!(none.contains("read_csv") && none.ends_with(" limit 0)\n"), "{none}");
}
