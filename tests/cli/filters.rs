//! `gen`, `build`, `probe`, `info` and the help.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use super::*;

#[test]
fn build_reports_what_info_and_verify_read_back() {
    let sandbox = Sandbox::new();
    sandbox.ok("gen normal --count 150k -o keys_uint64");
    let built = sandbox.record("build keys_uint64 -o f");
    assert_eq!(number(&built, "size_bytes"), sandbox.read("f").len() as f64);
    assert!(number(&built, "bits_per_key") <= 20.0 && number(&built, "fpr_bound") < 2.5e-4);
    for shown in [sandbox.record("info f"), sandbox.record("verify f")] {
        assert!(
            ["keys", "slots", "fingerprint_bits", "memento_bits", "fpr_bound"]
                .iter()
                .all(|&field| shown[field] == built[field])
        );
    }
}

#[test]
fn every_spelling_of_the_same_keys_gives_the_same_file() {
    let (sandbox, mut keys) = (Sandbox::new(), scattered(0..5000));
    sandbox.write("keys_uint64", sosd(&keys));
    sandbox.ok("build keys_uint64 -o expected");
    keys.reverse();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&sosd(&keys)).unwrap();
    let csv = "\u{feff}Export\r\n\r\nname;id\r\n".to_owned()
        + &lines(keys.iter().map(|key| format!("\"a;b\"; {key:#x}\r")));
    for (bytes, flags) in [
        (zstd::encode_all(&sosd(&keys)[..], 1).unwrap(), "--threads 3"),
        (gzip.finish().unwrap(), "--threads 1"),
        (sosd(&keys)[8..].to_vec(), "--key-format u64"),
        (lines(&keys).into_bytes(), "--quiet"),
        (csv.encode_utf16().flat_map(u16::to_be_bytes).collect(), "--column id"),
        (csv.into_bytes(), "--column 2"),
    ] {
        sandbox.write("input", &bytes);
        sandbox.ok(&format!("build input -o from-file {flags}"));
        sandbox.piped(&format!("build - -o from-pipe {flags}"), &bytes);
        assert!(
            sandbox.read("from-file") == sandbox.read("expected")
                && sandbox.read("from-pipe") == sandbox.read("expected"),
            "{flags}"
        );
    }
}

#[test]
fn the_portable_path_writes_the_same_file() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..20_000)));
    sandbox.ok("build keys -o fast");
    let output =
        sandbox.command("build keys -o portable --json").env("MEMENTO_CPU", "portable").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains(r#""cpu_path":"portable""#));
    assert!(sandbox.read("fast") == sandbox.read("portable"));
}

#[test]
fn streaming_needs_no_count_and_keeps_the_budget_when_it_has_one() {
    let (sandbox, keys) = (Sandbox::new(), scattered(0..300_000));
    sandbox.write("keys", lines(&keys));
    for (input, stdin, grows) in
        [("keys", Vec::new(), false), ("-", sosd(&keys), false), ("-", lines(&keys).into_bytes(), true)]
    {
        sandbox.piped(&format!("build {input} --streaming -o f"), stdin);
        let built = sandbox.record("verify f");
        assert_eq!(
            (built["expandable"].as_bool(), number(&built, "bits_per_key") > 20.0),
            (Some(grows), grows)
        );
        sandbox.assert_holds("f", "keys");
    }
}

#[test]
fn probe_answers_each_line_before_it_waits_for_the_next() {
    let sandbox = Sandbox::new();
    sandbox.piped("build - -o f --bits-per-key 40", "5\n1000\n");
    let mut probe = sandbox.command("probe f").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut answers = BufReader::new(probe.stdout.take().unwrap()).lines();
    for (question, answer) in [("5", "1"), ("6 999", "0"), ("990,1010", "1"), ("0 18446744073709551615", "1")]
    {
        writeln!(probe.stdin.as_ref().unwrap(), "{question}").unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), answer);
    }
    assert!(probe.wait().unwrap().success());
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..200_000)));
    sandbox.ok("build keys -o f");
    let mut probe =
        sandbox.command("probe f --left keys").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(probe.stdout.take());
    let output = probe.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn every_command_has_an_example_a_completion_and_a_man_page() {
    let sandbox = Sandbox::new();
    sandbox.ok("man --dir man");
    let (help, completions) = (sandbox.ok("--help"), sandbox.ok("completions bash"));
    let listed = help
        .lines()
        .skip_while(|line| !line.starts_with("Usage:"))
        .take_while(|line| !line.starts_with("Options"));
    let commands: Vec<_> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|&name| !["", "help"].contains(&name))
        .collect();
    assert!(commands.len() >= 16, "{commands:?}");
    for command in commands {
        assert!(sandbox.ok(&format!("{command} --help")).contains("Example"), "{command}");
        assert!(
            completions.contains(command) && sandbox.path(&format!("man/memento-{command}.1")).exists(),
            "{command}"
        );
    }
}
