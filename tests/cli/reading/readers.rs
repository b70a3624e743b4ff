//! Exports as users have them: each gives the right answers, or advice that leads to them.

use std::os::unix::fs::{MetadataExt, chown, symlink};

use crate::*;

const STRINGS: &str = "--key-type string -o f";

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

#[test]
fn a_file_is_read_alike_for_building_and_for_probing() {
    let sandbox = Sandbox::new();
    sandbox.write("notes.csv", "anna,tea; no milk\nbert,none\ncarl,none\n");
    sandbox.ok(&format!("build notes.csv --column 1 --key-bytes 16 {STRINGS}"));
    assert_eq!(sandbox.piped("probe f", "bert\nbert,none\n"), "1\n0\n");

    sandbox.write("marks.csv", "mark\nxy\n\",\"\n;\n|\n");
    assert_eq!(sandbox.record(&format!("build marks.csv --column mark {STRINGS}"))["keys"], 4);

    sandbox.write("quoted.csv", "\"item01\"\n\"item05\"\n");
    sandbox.ok(&format!("build quoted.csv {STRINGS}"));
    sandbox.write("ranges.csv", "item04,item06\nitem06,item08\n");
    sandbox.write("ranges.tsv", "low\thigh\nitem04\titem06\n");
    let answers =
        ["quoted.csv", "ranges.csv", "ranges.tsv"].map(|name| sandbox.ok(&format!("probe f {name}")));
    assert_eq!(answers, ["1\n1\n", "1\n0\n", "1\n"]);
    assert_exit(&sandbox.run("probe f", "item04,item06\n"), 0, &["warning", "tab"]);
}

#[test]
fn strings_are_never_merged_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", "east/sale/0001\nwest/sale/0001\n");
    sandbox.ok(&format!("build keys --capacity 10k {STRINGS}"));
    sandbox.piped("insert f -", "east/sale/0002\n");
    assert_eq!(sandbox.piped("probe f", "east/sale/0002\neast/sale/5000\n"), "1\n0\n");
    assert_exit(&sandbox.run("insert f -", "east/sale/0002/refund\n"), 0, &["1 ", "--key-bytes"]);

    sandbox.ok(&format!("build keys --key-bytes 1 {STRINGS}"));
    sandbox.write("asked", "east/sale/5000\n");
    assert_eq!(sandbox.record("query f --keys keys --left asked")["false_positives"], 1);
}

#[test]
fn advice_leads_to_right_answers() {
    let sandbox = Sandbox::new();
    for (keys, key_type, range) in [
        ("192.0.2.5\n192.0.2.77\n", "ip", "192.0.2.0/24"),
        ("2024-03-04 10:00\n2024-03-05 11:30\n", "timestamp", "2024-03-05,2024-03-05"),
        ("-4\n7\n", "i64", "-9,"),
        ("123e4567-e89b-12d3-a456-426614174000\n", "uuid", "123E4567E89B12D3A456426614174000"),
    ] {
        assert_exit(&sandbox.run("build - -o f", keys), 2, &[&format!("--key-type {key_type}")]);
        sandbox.piped(&format!("build - -o f --key-type {key_type}"), keys);
        assert_eq!(sandbox.piped("probe f", range), "1\n");
    }
    sandbox.write("scan", "k1 ==> a\nk10 ==> b\n");
    sandbox.refuses("build scan -o f", &["--delimiter ' ==> ' --column 1"]);
    let mut build = sandbox.command(&format!("build scan --column 1 {STRINGS}"));
    assert_exit(&build.args(["--delimiter", " ==> "]).output().unwrap(), 0, &[]);
    assert_eq!(sandbox.piped("probe f", "k1\n"), "1\n");

    assert_exit(
        &sandbox.run("build - -o f --key-type timestamp", "03/04/2024\n"),
        2,
        &["03/04/2024", "month"],
    );
    sandbox.write("keys", sosd(&scattered(0..1000)));
    sandbox.refuses("build keys -o f --max-range 2^30", &["--resolution 2^25"]);
    sandbox.refuses("build keys -o f --fpr 1e-3 --max-range 100k --memento-bits 4", &["--max-range"]);
}

#[test]
fn times_are_asked_in_their_own_units() {
    let sandbox = Sandbox::new();
    sandbox
        .write("log.csv", "tenant,time\nacme,2024-03-04T10:15:30Z\nzeta,2024-03-04 12:00:00+01:00\nacme,\n");
    let build = "build log.csv --resolution 1m --max-range 1h -o f";
    sandbox.refuses(&format!("{build} --column time --key-type timestamp"), &["line 4", "--skip-nulls"]);
    let record =
        sandbox.record(&format!("{build} --column tenant,time --key-type string,timestamp --skip-nulls"));
    assert_eq!((&record["keys_skipped"], &record["resolution"]), (&1.into(), &"1m".into()));
    let asked = "acme,2024-03-04T10:00,2024-03-04T10:15\nacme,2024-03-04T10:16,2024-03-04T11:15\nzeta,2024-03-04T11:00\n";
    assert_eq!(sandbox.piped("probe f", asked), "1\n0\n1\n");
    assert_eq!(sandbox.piped("probe f --matching", asked), lines(asked.lines().step_by(2)));
}

#[test]
fn an_empty_batch_changes_nothing_and_a_lost_report_is_no_failure() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.record("build - -o f --expandable")["keys"], 0);
    sandbox.piped("insert f -", "4.200000000000000000e+01\n42\n");
    let before = sandbox.read("f");
    assert!(["insert", "delete"].iter().all(|update| sandbox.record(&format!("{update} f -"))["keys"] == 2));
    assert!(sandbox.read("f") == before);
    if let Ok(full) = fs::File::options().write(true).open("/dev/full") {
        sandbox.write("key", "42\n");
        let output = sandbox.command("delete f key").stdout(full).output().unwrap();
        assert!(output.status.success() && stderr(&output).contains("warning"));
        assert_eq!(sandbox.record("info f")["keys"], 1);
    }
}

#[test]
fn a_rewritten_filter_keeps_its_link_and_its_owner() {
    let sandbox = Sandbox::new();
    symlink("target", sandbox.path("f")).unwrap();
    sandbox.piped("build - -o f --expandable", "1\n");
    assert!(sandbox.path("f").is_symlink() && sandbox.path("target").is_file());
    // Only the superuser can give a file away.
    if chown(sandbox.path("target"), Some(4321), Some(4322)).is_err() {
        skip("only root can give a file another owner, so that a rewrite keeps it is not tested");
    }
    let owner = || fs::metadata(sandbox.path("target")).map(|file| (file.uid(), file.gid())).unwrap();
    let before = owner();
    sandbox.piped("insert f -", lines(0..1000));
    assert_eq!(owner(), before);
}

#[test]
fn a_range_file_follows_its_header_and_names_its_faults() {
    let sandbox = Sandbox::new();
    sandbox.piped("build - --key-type timestamp -o f", "2024-03-04 10:00\n");
    assert_eq!(sandbox.piped("probe f", "high,low\n2024-03-04 10:05,2024-03-04 09:55\n"), "1\n");
    assert_exit(&sandbox.run("probe f", "03/04/2024 09:55,03/04/2024 10:05\n"), 2, &["line 1", "ambiguous"]);

    sandbox.write("padded.csv", "id,name\n1, kiwi\n");
    sandbox.exits(0, &format!("build padded.csv --column name {STRINGS}"), &["line 2", "blank"]);
    sandbox.piped(&format!("build - {STRINGS}"), "kiwi\n");
    assert_eq!(sandbox.piped("probe f", "high\tlow\n"), "1\n");
}

#[test]
fn a_large_file_reads_alike_on_any_threads_and_through_a_pipe() {
    let sandbox = Sandbox::new();
    let row = |n: u64| match n % 1000 {
        0 => format!("{n},\"{}\"", "two\nlines ".repeat(n as usize % 7000)),
        _ => format!("{n},note"),
    };
    let rows = format!("id,note\n{}", lines((0..60_000).map(row)));
    sandbox.write("rows.csv", &rows);
    sandbox.piped("build - --column id --static -o piped", &rows);
    sandbox.write("bad.csv", rows.replace("\n59001,", "\nx,"));
    let line = format!("line {}:", rows[..rows.find("\n59001,").unwrap()].lines().count() + 1);
    sandbox.write("ranges", lines((0..100_000).map(|n| n * 7 % 100_000)));
    for threads in [1, 3] {
        sandbox.ok(&format!("build rows.csv --column id --static -o f --threads {threads}"));
        assert!(sandbox.read("f") == sandbox.read("piped"));
        sandbox.refuses(&format!("build bad.csv --column id -o f --threads {threads}"), &[&line]);
        assert!(
            sandbox.ok(&format!("probe f ranges --threads {threads}"))
                == lines((0..100_000).map(|n| u8::from(n * 7 % 100_000 < 60_000)))
        );
    }
}
