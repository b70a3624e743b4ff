//! Bad input, kills, and running out of disk or memory.

use std::process::Stdio;
use std::time::Instant;

use super::*;

/// Runs a shell line under a `ulimit`, with the binary as `$0`.
fn limited(sandbox: &Sandbox, limit: &str, line: &str) -> Output {
    let script = format!("ulimit {limit}; {line}");
    Command::new("sh").args(["-c", &script, MEMENTO]).current_dir(sandbox.path("")).output().unwrap()
}

#[test]
fn bad_input_exits_2_with_cause_and_remedy_and_spares_the_output() {
    let (sandbox, keys) = (Sandbox::new(), sosd(&scattered(0..100)));
    sandbox.write("keys", &keys);
    sandbox.write("empty", "");
    sandbox.write("cut_uint64", &keys[..408]);
    sandbox.write("long", [&keys[..], &[0; 8]].concat());
    sandbox.ok("build keys -o f");
    let (before, files) = (sandbox.read("f"), sandbox.files());
    for (line, mentions) in [
        ("build missing -o f", ["missing", "check the path"]),
        ("build empty -o f", ["empty: it is empty", "memento gen"]),
        ("build cut_uint64 -o f", ["truncated", "100 keys of 8 bytes"]),
        ("build long -o f", ["longer than its count", "write it again"]),
        ("build . -o f", ["folder", "name the files"]),
        ("build f -o g", ["filter file", "name the keys"]),
        ("build keys -o f --bits-per-key 10 --max-range 1024", ["at least", "--bits-per-key"]),
        ("build keys -o f --capacity 10", ["full", "--capacity"]),
        ("build keys -o ./keys", ["also an input", "name another"]),
        ("build keys -o nowhere/f", ["nowhere/f", "folder"]),
        ("build keys -o f --results keys", ["not a record", "--results"]),
        ("info keys", ["not a Memento filter", "memento build"]),
        ("probe empty", ["empty", "memento build"]),
        ("insert missing keys", ["missing", "memento build"]),
    ] {
        sandbox.refuses(line, &mentions);
    }
    assert!(sandbox.read("f") == before && sandbox.read("keys") == keys);
    assert_eq!(sandbox.files(), files);
}

#[test]
fn a_hundred_kills_during_insert_lose_no_key() {
    let sandbox = Sandbox::new();
    sandbox.write("old", sosd(&scattered(0..5000)));
    sandbox.write("new", sosd(&scattered(5000..20_000)));
    sandbox.ok("build old -o f --expandable");
    let (before, start) = (sandbox.read("f"), Instant::now());
    sandbox.ok("insert f new");
    let (after, lifetime) = (sandbox.read("f"), start.elapsed());
    sandbox.assert_holds("f", "old");
    for hundredths in 0..100 {
        sandbox.write("f", &before);
        let mut insert = sandbox.command("insert f new").stdout(Stdio::null()).spawn().unwrap();
        std::thread::sleep(lifetime * hundredths / 90);
        insert.kill().and_then(|()| insert.wait()).unwrap();
        assert!([&before, &after].contains(&&sandbox.read("f")));
    }
    sandbox.ok("insert f new");
    sandbox.ok("verify f");
    assert_eq!(sandbox.files(), ["f", "new", "old"]);
}

#[test]
fn running_out_of_disk_leaves_the_old_filter() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..50_000)));
    sandbox.piped("build - -o f --expandable", "1\n");
    let before = sandbox.read("f");
    assert_exit(
        &limited(&sandbox, "-f 20", "exec \"$0\" insert f keys"),
        2,
        &["left as it was", "disk space"],
    );
    assert!(sandbox.read("f") == before);
    assert_eq!(sandbox.files(), ["f", "keys"]);
}

#[test]
#[cfg(target_os = "linux")]
fn absurd_sizes_are_refused_within_a_memory_cap() {
    if EMULATED.is_some() {
        return skip("the emulator itself takes more memory than the cap");
    }
    let sandbox = Sandbox::new();
    sandbox.write("huge_uint64", [(1u64 << 60).to_le_bytes(), [1; 8]].concat());
    for (line, mention) in [
        ("\"$0\" build huge_uint64 -o f", "1152921504606846976 keys"),
        ("cat huge_uint64 /dev/zero | \"$0\" build - -o f", "the limit"),
        ("tr '\\0' 7 < /dev/zero | \"$0\" build - -o f", "line 1: it is longer"),
        ("tr '\\0' 7 < /dev/zero | \"$0\" report -", "line 1 is longer"),
        ("\"$0\" run /dev/zero", "the limit"),
        ("\"$0\" gen uniform --count 100M -o keys", "memory"),
        ("echo 1 | \"$0\" build - --capacity 1G -o f", "memory"),
    ] {
        assert_exit(&limited(&sandbox, "-v 500000", &format!("{line} --threads 1")), 2, &[mention]);
    }
}

#[test]
fn a_torn_results_file_reports_with_a_warning_and_takes_more() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..100)));
    (0..2).for_each(|_| _ = sandbox.ok("query --keys keys --queries 100 --results r.jsonl"));
    let whole = sandbox.read("r.jsonl");
    sandbox.write("r.jsonl", &whole[..whole.len() - 30]);
    sandbox.exits(0, "report r.jsonl", &["warning", "line 2 is cut short"]);
    sandbox.ok("query --keys keys --queries 100 --results r.jsonl");
    assert_eq!(sandbox.records("report r.jsonl").len(), 2);
}
