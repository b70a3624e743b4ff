//! A file is read, or it is unread with a cause: none is called empty that has not been understood.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::packing::*;
use super::*;
use crate::parquet_file::{Stored, parquet_of};

const ID: &str = r"--pattern id=(\d+)";
const LINE: &[u8] = b"GET /cart id=42\n";

fn indexed(name: &str, contents: impl AsRef<[u8]>, flags: &str) -> Sandbox {
    let sandbox = lake(&[]);
    sandbox.write_in_folder(&format!("lake/{name}"), contents);
    sandbox.ok(&format!("index lake {flags} -o i"));
    sandbox
}

#[test]
fn lines_and_headers_are_read_as_people_see_them() {
    let get = r"--pattern ^GET\s.*\sid=(\d+)";
    let from = r"--pattern from\s(\S+) --key-type ip";
    let long = [&b"x".repeat(2 << 20)[..], b" id=7\n", LINE].concat();
    /// A file's name and contents, its flags, a key, and that key's row.
    type Case<'a> = (&'a str, &'a [u8], &'a str, &'a str, &'a [u8]);
    let cases: [Case; 18] = [
        (
            "a.log",
            b"#fields\tuid\tport\tto\nA\t42\t443\nB\t-\t9\n#close\n",
            "--column port --skip-nulls",
            "42",
            b"A\t42\t443\n",
        ),
        (
            "a.log",
            b"#Version: 1.0\n#Fields: date port\n2024-03-01 42\n",
            "--column port",
            "42",
            b"2024-03-01 42\n",
        ),
        ("a.tsv", b"#\tuid\tport\nA\t42\nB\t43\n", "--column port", "42", b"A\t42\n"),
        ("a.log", b"GET /caf\xe9 id=42\n", get, "42", b"GET /caf\xe9 id=42\n"),
        ("a.log", "订单42已创建\n".as_bytes(), r"--pattern \b\d+\b", "42", "订单42已创建\n".as_bytes()),
        ("a.log", b"src=7\ndst=42\n", r"--pattern src=(\d+)|dst=(\d+)", "42", b"dst=42\n"),
        ("a.log", b"GET /a\rb id=42\nGET /c id=7\n", get, "42", b"GET /a\rb id=42\n"),
        ("a.log", b"50%\rGET / id=42\n", get, "42", b"50%\rGET / id=42\n"),
        ("a.log", b"from 10.0.0.1:443\nfrom 10.0.0.2\n", from, "10.0.0.1", b"from 10.0.0.1:443\n"),
        ("a.log", b"from [fe80::1%eth0]:22\n", from, "fe80::1", b"from [fe80::1%eth0]:22\n"),
        ("a.gz.gz", &gzip(&gzip(LINE, 6), 1), ID, "42", LINE),
        ("a.xz", &xz(LINE), ID, "42", LINE),
        ("a.bz2", &bzip2(LINE), ID, "42", LINE),
        ("a.log", &[&[0; 1 << 20][..], LINE].concat(), ID, "42", LINE),
        ("a.log", &long, ID, "42", LINE),
        (
            "a.csv",
            "\u{feff}name\nzoë\n".as_bytes(),
            "--column name --key-type string --encoding windows-1252",
            "zoë",
            "zoë\n".as_bytes(),
        ),
        ("a.csv", b"id,n\n42,\x1b[1mx\n", "--column id", "42", b"42,\x1b[1mx\n"),
        (
            "a.csv",
            b"t\n2024-03-04T15-20\n",
            "--column t --key-type timestamp",
            "2024-03-04T15:20",
            b"2024-03-04T15-20\n",
        ),
    ];
    for (name, contents, flags, key, row) in cases {
        let sandbox = indexed(name, contents, flags);
        assert_eq!(sandbox.record("info i")["unread_files"], 0, "{name} {flags}");
        let found = sandbox.run(&format!("locate i {key} --rows"), "");
        assert!(found.status.success() && found.stdout == row, "{name} {flags}: {found:?}");
    }
}

#[test]
fn what_is_not_understood_is_always_listed_with_its_cause() {
    let mixed = [&LINE.repeat(500)[..], &utf16("id=43\n")].concat();
    let noise: Vec<u8> = scattered(1..200).iter().flat_map(|word| word.to_le_bytes()).collect();
    let cases: [(&str, &[u8], &str, &str); 7] = [
        ("a.bin", &noise, ID, "not text"),
        ("a.lz4", b"\x04\x22\x4d\x18\x64\x40\xa7", ID, "LZ4"),
        ("a.zip", b"PK\x03\x04\x14\0", ID, "zip"),
        ("a.log", &mixed, ID, "UTF-16"),
        ("a.log", &[LINE, &gzip(LINE, 6)].concat(), ID, "not text"),
        ("a.log", b"Mar  1 10:00:00 gate\n", r"--pattern ^(.+)\sgate --key-type u64", "no keys"),
        ("a.jsonl", b"{\"id\":42}\n{\"id\":4", "--column id", "half-written"),
    ];
    for (name, contents, flags, cause) in cases {
        let sandbox = indexed(name, contents, flags);
        let listed = sandbox.record("locate i 7777");
        assert!(listed["unread"].as_str().unwrap().contains(cause) && listed["stale"] == false, "{listed}");
        let said = sandbox.ok("info i");
        assert!(said.contains(name) && said.contains(cause) && !said.contains("exact"), "{said}");
        assert_eq!(sandbox.record("index -o i")["bytes_read"], 0);
        sandbox.ok(&format!("index -o i --exclude {name}"));
        assert_eq!(sandbox.ok("locate i 7777"), "");
    }
}

#[test]
fn a_bad_line_costs_that_line_and_a_cut_file_only_its_rest() {
    let long = format!("{{\"id\":7}}\n{{\"id\":8,\"x\":\"{}\"}}\n{{\"id\":42}}\n", "x".repeat(3 << 20));
    let sandbox = indexed("a.jsonl", long, "--column id --skip-unreadable");
    let found = sandbox.run("locate i 8 42 --rows", "");
    assert_exit(&found, 2, &["lake/a.jsonl", "longer"]);
    assert_eq!(found.stdout, b"{\"id\":42}\n");

    let sandbox =
        indexed("a.jsonl", "warming up\n{\"id\":7}\n{\"id\":42}\n", "--column id --skip-unreadable");
    assert_eq!(sandbox.ok("locate i 42 --rows") + &sandbox.ok("locate i 43"), "{\"id\":42}\n");

    let packed = gzip(lines((0..9000).map(|n| format!("id={}", n * n))).as_bytes(), 6);
    let sandbox = indexed("a.gz", &packed[..packed.len() - 900], &format!("{ID} --skip-unreadable"));
    sandbox.write("lake/b", LINE);
    let found = sandbox.run("locate i 42 49 --rows", "");
    assert_exit(&found, 2, &["lake/a.gz", "cut short"]);
    assert_eq!(found.stdout, b"id=49\nGET /cart id=42\n");
}

#[test]
fn a_page_that_claims_too_much_costs_its_file() {
    let mut file = parquet_of("binary k (STRING)", Stored::Bytes(b"a key".into()));
    // The first page's header has its type and then its size. The footer is found from the end.
    assert_eq!(file[4..7], [0x15, 4, 0x15]);
    file.splice(7..8, [0xfe, 0xff, 0xff, 0xff, 0x07]);
    let sandbox = indexed("a.parquet", file, "--column k --skip-unreadable");
    assert!(
        sandbox.record("locate i other")["unread"].as_str().unwrap().contains("Parquet page of more than")
    );
}

#[test]
fn no_flag_is_ignored_and_no_kind_of_warning_is_hidden() {
    let sandbox = indexed("a.csv", "id,customer\n1,77\n", "--column id --resolution 10");
    sandbox.refuses("locate i 77 --column customer", &["no field `customer`", "`id`"]);
    sandbox.exits(
        0,
        "locate i 1 --delimiter ; --seed 3",
        &["--delimiter has no effect", "--seed has no effect"],
    );
    assert_eq!(sandbox.record("index -o i --seed 5")["seed"], 5);
    assert_eq!(sandbox.ok("index -o i -q"), "");
    let said = sandbox.ok("info i");
    assert!(said.contains("from lake") && said.contains("column id") && !said.contains("exact"), "{said}");
    sandbox.refuses("index s3://bucket/lake --column id -o j", &["only local and mounted"]);

    (0..22).for_each(|file| sandbox.write(&format!("lake/b{file}.csv"), "id\nx\n"));
    sandbox.write("lake/z.lz4", b"\x04\x22\x4d\x18\x64");
    sandbox.exits(0, "index -o i --skip-unreadable", &["lake/b0.csv", "lake/z.lz4", "12 more"]);
}

#[test]
fn an_index_of_the_first_release_reads_its_files_again() {
    let sandbox = golden::sandbox();
    sandbox.write_in_folder("lake/dense", "1\n");
    sandbox.exits(0, "index -o v1.index", &["earlier release", "read again"]);
    assert_eq!(sandbox.record("info v1.index")["format_version"], 3);
    sandbox.ok(r"index -o v1.index --field digit=(\d)");
    assert_eq!(sandbox.ok("locate v1.index --where key=1 --where digit=1 --rows"), "1\n");
}

/// A file that has the row of `key` among others, and is spoilt in some ways.
fn messy_file(rng: &mut Rng, key: u64, as_json: bool) -> Vec<u8> {
    let row = |key: u64| if as_json { format!("{{\"id\":{key}}}") } else { format!("é id={key} 订") };
    let mut rows: Vec<Vec<u8>> = (0..rng.random_range(0..60)).map(|other| row(other).into_bytes()).collect();
    for _ in 0..rng.random_range(0..4) {
        let bad: &[u8] =
            [&b"warming up"[..], b"{\"id\":", b"\xff\xfe id=x", b"", b"\x1b[1m"].choose(rng).unwrap();
        rows.insert(rng.random_range(0..=rows.len()), bad.into());
    }
    rows.insert(rng.random_range(0..=rows.len()), row(key).into_bytes());
    let end: &[u8] = [&b"\n"[..], b"\r\n", b"\r"].choose(rng).unwrap();
    let mut bytes = [&rows.join(end)[..], end].concat();
    let as_utf16 = |bytes: &[u8]| utf16(&String::from_utf8_lossy(bytes));
    bytes = match rng.random_range(0..8) {
        0 => [&b"\xff\xfe"[..], &as_utf16(&bytes)].concat(),
        1 => [&b"\xef\xbb\xbf"[..], &bytes].concat(),
        2 => [vec![0; rng.random_range(2..9000)], bytes].concat(),
        3 => [&lines((0..900).map(|_| row(1))).into_bytes()[..], &as_utf16(&bytes)].concat(),
        5 if !as_json => [&b"\xff\xfe"[..], &as_utf16(b"begun in PowerShell\r\n"), &bytes].concat(),
        4 => [&bytes[..], &row(5).as_bytes()[..4]].concat(),
        _ => bytes,
    };
    for _ in 0..rng.random_range(0..3) {
        bytes = match rng.random_range(0..6) {
            0 => gzip_members(&bytes, rng.random_range(50..5000), 100, rng.random_range(0..10)),
            1 => zstd_frames(&bytes, rng.random_range(50..5000)),
            2 => xz(&bytes),
            3 => bzip2(&bytes),
            4 => {
                let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::best());
                std::io::Write::write_all(&mut encoder, &bytes).and_then(|()| encoder.finish()).unwrap()
            }
            _ => {
                let packed = gzip(&bytes, 6);
                packed[..rng.random_range(packed.len() / 2..packed.len())].into()
            }
        };
    }
    bytes
}

#[test]
fn each_planted_key_has_its_file_listed_and_its_row_printed_or_its_file_named() {
    let (mut printed, mut named) = (0, 0);
    for seed in 0..12 {
        let mut rng = Rng::seed_from_u64(seed);
        let sandbox = lake(&[]);
        let as_json = seed % 2 == 0;
        let files: Vec<(String, u64)> =
            (10..30).map(|file| (format!("lake/{file}.jsonl"), 1000 * file)).collect();
        files
            .iter()
            .for_each(|(name, key)| sandbox.write_in_folder(name, messy_file(&mut rng, *key, as_json)));
        sandbox.ok(&format!(
            "index lake {} --key-type u64 --skip-unreadable -o i",
            if as_json { "--column id" } else { ID }
        ));
        let keys = lines(files.iter().map(|(_, key)| key));
        let listed = sandbox.piped("locate i --ranges - --json", &keys);
        let found = sandbox.run("locate i --ranges - --rows --with-path", &keys);
        let [rows, said] = [&found.stdout, &found.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        for (range, (name, key)) in (1..).zip(&files) {
            assert!(
                listed.contains(&format!("{{\"range\":{range},\"path\":\"{name}\"")),
                "seed {seed}: {name} is not listed"
            );
            let is_printed =
                rows.split('\n').any(|row| row.starts_with(name) && row.contains(&key.to_string()));
            if !is_printed {
                let alone = sandbox.run(&format!("locate i {key} --rows --glob {name}"), "");
                let is_named = String::from_utf8_lossy(&alone.stderr).contains(&format!("file {name}:"));
                assert!(is_named && !said.is_empty(), "seed {seed}: {name} is passed over");
            }
            *if is_printed { &mut printed } else { &mut named } += 1;
        }
    }
    assert!(printed > 120 && named > 20, "{printed} rows were printed and {named} files named");
}
