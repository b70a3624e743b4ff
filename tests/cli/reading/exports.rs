//! Ordinary exports that are easy to misread. Each gives its keys, or a message whose advice does.

use std::io::Write;

use crate::parquet_file::Stored::{Bytes, Float, Integer};
use crate::parquet_file::{parquet, parquet_of};
use crate::*;

const STRINGS: &str = "--key-type string --key-bytes 40";
const TIMES: &str = "--key-type timestamp";

/// A file, from which filters are built and then asked.
struct Export(Sandbox, &'static str);

fn export(name: &'static str, contents: impl AsRef<[u8]>) -> Export {
    let sandbox = Sandbox::new();
    sandbox.write(name, contents);
    Export(sandbox, name)
}

impl Export {
    fn build(&self, flags: &str) -> Output {
        self.0.run(format!("build {} -o f --bits-per-key 40 {flags}", self.1).trim_end(), "")
    }

    #[track_caller]
    fn says(&self, code: i32, flags: &str, mention: &str) -> &Self {
        assert_exit(&self.build(flags), code, &[mention]);
        self
    }

    /// Builds with these flags, and expects no doubt and a 1 for each line.
    #[track_caller]
    fn holds(&self, flags: &str, lines: &str) -> &Self {
        let built = self.build(flags);
        assert_exit(&built, 0, &[]);
        let said = String::from_utf8_lossy(&built.stderr);
        assert!(said.lines().all(|line| line.contains("titles or column names")), "{said}");
        self.answers(lines, &"1\n".repeat(lines.lines().count()))
    }

    #[track_caller]
    fn answers(&self, lines: &str, right: &str) -> &Self {
        assert_eq!(self.0.piped("probe f", lines), right, "{lines}");
        self
    }

    #[track_caller]
    fn is_found_by(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        self.0.write(name, contents);
        assert_eq!(self.0.ok(&format!("probe f {name}")), "1\n");
        self
    }
}

#[test]
fn quotes_that_may_be_inch_marks_are_doubted() {
    export("a.tsv", "7\t\"pipe\n8\tnut\n9\tbolt 2\"\n")
        .says(0, "--column 1", "--quote none")
        .holds("--column 1 --quote none", "7\n8\n9");
    export("a.tsv", "\"x\"\t1\ny\t2\n")
        .says(0, &format!("--column 1 {STRINGS}"), "--quote none")
        .holds(&format!("--column 1 {STRINGS} --quote none"), "\"x\"");
    export("a.csv", "'x, y',1\n'z',2\n").holds(&format!("--column 1 {STRINGS} --quote '"), "x, y\nz");
    export("a.csv", "id,note\n1,\"two\nlines, here\"\n2,x\n").holds("--column id", "1\n2");
}

#[test]
fn a_row_that_could_be_a_key_is_never_a_title() {
    export("a.csv", "41,\"a 3\" nail\"\n42,nut\n")
        .says(2, "--column 1", "line 1: text follows a closing quote")
        .holds("--column 1 --quote none", "41\n42");
    export("sorted.csv", "41,nail\n42,nut\nid,name\n43,bolt\n")
        .says(0, "--column id", "above the header")
        .answers("41\n42\n43", "1\n1\n1\n");
    export("a.txt", "4 March 2024 10:00 CST\n2024-03-05\n").says(2, TIMES, "line 1");
}

#[test]
fn the_escapes_of_copy_are_doubted_and_read() {
    let dump = export("a.tsv", "1\tD:\\\\new\n2\t\\N\n3\ta\\\tb\\n\n\\.\n");
    export("a.tsv", "1\tD:\\\\new\n2\tx\n").says(0, &format!("--column 2 {STRINGS}"), "--key-format copy");
    dump.says(2, &format!("--column 2 {STRINGS} --key-format copy"), "line 2: the cell is empty or null");
    dump.holds(&format!("--column 2 {STRINGS} --key-format copy --skip-nulls"), "D:\\new")
        .answers("\\N", "0\n")
        .is_found_by("r.jsonl", r#""a\tb\n""#);
}

#[test]
fn a_number_that_is_also_a_name_is_doubted() {
    export("a.csv", "0,1,2\n5,6,7\n")
        .says(0, "--column 1", "--header")
        .holds("--column 1 --header", "6")
        .holds("--column 1 --no-header", "0\n5")
        .holds("--column 0 --header", "5");
    let columns = [("int64 0", vec![Integer(5)]), ("int64 1", vec![Integer(6)])];
    export("a.parquet", parquet(&columns, 1))
        .says(0, "--column 1", "--header")
        .holds("--column 1 --header", "6");
}

#[test]
fn strings_and_bytes_that_spell_another_type_name_it() {
    for (value, key_type, other_spelling) in [
        ("2024-05-02T01:00:00+02:00", "timestamp", "2024-05-01T23:00:00Z"),
        ("F47AC10B-58CC-4372-A567-0E02B2C3D479", "uuid", "f47ac10b58cc4372a5670e02b2c3d479"),
        ("2001:db8:0:0:0:0:0:1", "ip", "2001:db8::1"),
        ("12", "u64", "9 100"),
    ] {
        let flag = format!("--key-type {key_type}");
        export("a.jsonl", format!("{{\"k\":\"{value}\"}}")).says(0, "", &flag).holds(&flag, other_spelling);
        export("a.parquet", parquet_of("binary k", Bytes(value.into())))
            .says(0, "", &flag)
            .holds(&flag, other_spelling);
    }
    export("a.parquet", parquet_of("binary k", Bytes("beef".into())))
        .says(0, "", "--key-type string")
        .holds(STRINGS, "beef");
    let wide = parquet_of("fixed_len_byte_array(16) k", Bytes((1u128 << 100).to_be_bytes().into()));
    export("a.parquet", wide)
        .says(0, "", "--key-type u128")
        .holds("--key-type u128", &(1u128 << 100).to_string());
}

#[test]
fn json_is_read_as_its_writers_mean_it() {
    let mongo = export("a.jsonl", "{\"n\":{\"$numberLong\":\"70\"}}\n{\"n\":80}\n");
    mongo.holds("--column n", "70\n80").holds("--column n.$numberLong --key-type u64 --skip-nulls", "70\n80");
    let dates = "{\"$date\":\"2024-05-01T00:00:00Z\"}}\n{\"at\":{\"$date\":{\"$numberLong\":\"-1000\"}}}";
    export("a.jsonl", format!("{{\"at\":{dates}")).holds("", "2024-05-01T00:00:00Z\n1969-12-31T23:59:59Z");
    export("a.jsonl", r#"{"_id":{"$oid":"507f1f77bcf86cd799439011"}}"#).holds("", "507f1f77bcf86cd799439011");
    export("a.jsonl", "{\"n\":5,\"x\":NaN}\n{\"n\":1e3,\"x\":-Infinity}\n").holds("--column n", "5\n1000");
    export("a.jsonl", "{\"n\":5}{\"n\":6}\n").says(2, "", "line 1");
    export("a.jsonl", "{\"u\":{\"id\":1}}\n{\"u\":[{\"id\":2}]}\n").says(
        0,
        "--column u.id --skip-nulls",
        "line 2",
    );
    export("a.jsonl", "\"\"\n\"b\"\nnull\n").holds("--skip-nulls", "\ta");
}

#[test]
fn typed_numbers_are_the_keys_that_tools_show() {
    let sandbox = golden::sandbox();
    let typed = export("a.parquet", sandbox.read("types.parquet"));
    typed
        .holds("--column wide --skip-nulls", "2.25\n-1.5")
        .holds("--column single", "0.7")
        .answers("0.8", "0\n");
    typed
        .holds("--column half", "0.1")
        .holds(&format!("--column uuid {STRINGS}"), "00000000-0000-0000-0000-00000000002a");
    export("a.txt", "0.7\n")
        .holds("--key-type f64", "0.7")
        .is_found_by("r.parquet", parquet_of("float k", Float(0.7)));
}

#[test]
fn a_time_of_day_keeps_its_unit() {
    let micros = parquet_of("int64 k (TIME(MICROS,false))", Integer(36_900_000_000));
    let millis = export("a.parquet", parquet_of("int32 k (TIME(MILLIS,false))", Integer(36_900_000)));
    millis.holds("", "10:15\n36900000").is_found_by("r.parquet", micros).answers("10:15:00.001", "0\n");
}

#[test]
fn filters_with_the_key_types_of_format_2_still_answer_and_merge() {
    let sandbox = golden::sandbox();
    for (column, old_type, asked) in
        [("single", "f64", "0.7\n0.699999988079071"), ("clock", "i64", "09:30\n34200000")]
    {
        let flags = format!("--column {column} --capacity 100");
        assert_eq!(
            sandbox.record(&format!("build types.parquet {flags} --key-type {old_type} -o old"))["format_version"],
            2
        );
        assert_eq!(sandbox.record(&format!("build types.parquet {flags} -o new"))["format_version"], 3);
        sandbox.ok(&format!("insert new types.parquet --column {column} --key-type {old_type}"));
        sandbox.piped("insert old -", if old_type == "f64" { "0.1" } else { "1" });
        sandbox.ok("merge old new -o both");
        assert_eq!(
            sandbox.piped("probe both", format!("{asked}\n{}", if old_type == "f64" { "0.1" } else { "1" })),
            "1\n1\n1\n"
        );
        sandbox.assert_holds("both", &format!("types.parquet --column {column}"));
    }
    // As a string, a typed UUID was its 16 bytes.
    sandbox
        .write("raw.parquet", parquet_of("fixed_len_byte_array(16) k", Bytes(42u128.to_be_bytes().into())));
    sandbox.ok(&format!("build raw.parquet {STRINGS} -o raw"));
    assert_eq!(sandbox.ok("probe raw --left types.parquet --column uuid"), "1\n0\n0\n");
}

#[test]
fn a_time_stands_for_all_of_its_last_unit() {
    let one = export("a.txt", "2024-05-01 10:30:00\n");
    let days = parquet(
        &[("int32 low (DATE)", vec![Integer(19_844)]), ("int32 high (DATE)", vec![Integer(19_844)])],
        1,
    );
    one.holds(TIMES, "2024-05-01\n2024-05\n2024-05-01 2024-06\n2024-05-01 2025\n2024-05-01 1030")
        .is_found_by("r.parquet", days);
    one.answers("2024-05-02\n2024-05-01 10:31", "0\n0\n");
    assert_exit(
        &one.0.run("probe f", "2024-05-01 10:00 - 11:00"),
        2,
        &["2024-05-01 10:00,2024-05-01 11:00", "2024-05-01T10:00-11:00"],
    );
    assert_exit(&one.0.run("probe f", "2024-05-01 10:00-11:00"), 0, &["2024-05-01 10:00,2024-05-01 11:00"]);
}

#[test]
fn odd_times_of_databases_are_read() {
    let odd = export(
        "a.csv",
        "at\n2015-06-30T23:59:60.3Z\n2024-05-01T24:00:00Z\ninfinity\n-infinity\n0000-00-00 00:00:00\n",
    );
    let asked = "2015-06-30T23:59:59.9Z,2015-07-01T00:00:00.1Z\n2015-06-30T23:59:60.3Z\n2024-05-02T00:00:00.000Z\n9999-12-31,\n,0001";
    odd.says(2, TIMES, "line 6: the cell is empty or null")
        .holds(&format!("{TIMES} --skip-nulls --resolution 1ms"), asked);
    odd.is_found_by("r.parquet", parquet_of("int64 k (TIMESTAMP(MICROS,true))", Integer(i64::MAX)));
    export("a.txt", "1714559400\n1714559401.25\n")
        .says(2, TIMES, "--epoch")
        .holds("--epoch s", "2024-05-01T10:30:00Z\n2024-05-01T10:30:01.250Z");
    export("a.parquet", parquet_of("int64 k", Integer(1_714_559_400_000)))
        .holds("--epoch ms", "2024-05-01T10:30:00Z");
}

#[test]
fn a_skipped_range_keeps_its_place() {
    let keys = export("a.txt", "5\n");
    keys.holds("", "5").0.write("r.jsonl", "5\nnull\n6\n");
    assert_exit(&keys.0.run("probe f r.jsonl --skip-nulls", ""), 0, &["line 2", "--json"]);
    assert_eq!(
        keys.0.ok("probe f r.jsonl --skip-nulls --json"),
        "{\"maybe\":true}\n{\"maybe\":null}\n{\"maybe\":false}\n"
    );
    assert_eq!(keys.0.ok("probe f r.jsonl --skip-nulls --matching"), "5\n");
}

#[test]
fn ordinary_files_are_not_refused() {
    export("a.csv", format!("id,body\n1,\"{}\"\n2,x\n", "x\n".repeat(300_000))).holds("--column id", "1\n2");
    export("a.csv", format!("id,body\n1,\"{}\"\n2,x\n", "x\n".repeat(600_000))).says(
        2,
        "--column id",
        "1048576 bytes",
    );
    export("a.csv", "id,note\n1,\"a \\\"b\\\", c\"\n2,x\n")
        .says(2, "--column id", "--escape '\\'")
        .holds("--column id --escape \\", "1\n2");
    export("a.csv", "k\r\n\"a\r\nb\"\r\n")
        .holds(&format!("--column k {STRINGS} --quote \""), "")
        .is_found_by("r.jsonl", r#""a\r\nb""#);
    let member = |text: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
    };
    export("a.gz", [member("3\n"), vec![0; 9], member("4\n"), vec![0; 512]].concat()).holds("", "3\n4");
    export("a.gz", [member("3\n"), b"4\n".into()].concat()).says(2, "", "damaged");
}

#[test]
fn a_dictionary_offset_of_zero_means_that_the_dictionary_comes_first() {
    // In the footer, the fields for the offsets of the first data page and of the dictionary.
    let mut file = parquet_of("int64 k", Integer(77));
    let at = file.windows(4).position(|bytes| matches!(bytes, [0x26, _, 0x26, 8])).unwrap();
    (file[at + 1], file[at + 3]) = (8, 0);
    export("a.parquet", file).holds("", "77");
}

#[test]
fn other_formats_are_named_with_a_way_to_convert_them() {
    let starts: [(&[u8], &str); 7] = [
        (b"ARROW1\0\0\xff", "Arrow"),
        (b"ORC\n\x06\x12", "ORC"),
        (b"Obj\x01\x04\x14avro", "Avro"),
        (b"\x04\x22\x4d\x18", "lz4 -dc"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        (b"PK\x03\x04\x14\x01", "unzip"),
        (b"SQLite format 3\0", "sqlite3"),
    ];
    for (start, mention) in starts {
        export("a", [start, &[1; 40]].concat()).says(2, "", mention);
    }
    export("a", "ORCHID\n").holds(STRINGS, "ORCHID");
}

#[test]
fn a_pattern_finds_keys_in_a_log_and_counts_its_other_matches() {
    let log = export("a.log", "from 10.0.0.1 to 10.0.0.2\nversion 1.2.3.456\nnothing\n");
    let flags = r"--pattern \d+\.\d+\.\d+\.\d+ --key-type ip";
    log.says(0, flags, "line 2").answers("10.0.0.1\n10.0.0.2\n10.0.0.3", "1\n1\n0\n");
    assert_eq!(log.0.record(&format!("build a.log -o f {flags}"))["keys_skipped"], 1);
    log.holds(r"--pattern to\s(\S+) --key-type ip", "10.0.0.2").answers("10.0.0.1", "0\n");
}

#[test]
fn threads_change_neither_keys_nor_warnings_nor_line_numbers() {
    let row = |id: u64| format!("{id},\"{}\"\r\n", "a,\r\n".repeat((id % 7) as usize));
    let rows: String = (0..120_000).map(row).collect();
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", format!("id,note\n{rows}5,\"x\n6,y\"\n"));
    sandbox.write("b.csv", format!("id,note\n{rows}oops,x\n{rows}"));
    let line = format!("line {}:", 2 + rows.matches('\n').count());
    let outcomes = [1, 2, 5].map(|threads| {
        let built = sandbox.run(&format!("build a.csv --column id -o f --threads {threads}"), "");
        assert_exit(&built, 0, &[&line]);
        sandbox.refuses(&format!("build b.csv --column id -o g --threads {threads}"), &[&line]);
        (built.stderr, sandbox.read("f"))
    });
    assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
    sandbox.piped("build - --column id -o g", sandbox.read("a.csv"));
    assert!(sandbox.read("g") == outcomes[0].1 && sandbox.record("info f")["keys"] == 120_001);
}

#[test]
fn widened_floats_and_escaped_bytes_in_text_are_doubted() {
    export("a.jsonl", "0.699999988079071\n").says(0, "", "--key-type f32").holds("--key-type f32", "0.7");
    export("a.jsonl", r#""\\x00\\xFF""#).says(0, "", "--key-type hex");
    export("a.jsonl", r#""00FF""#).holds("--key-type hex", "00ff");
}
