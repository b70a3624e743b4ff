//! The manual's examples do what they say, and slips on the command line get the command that was meant.

use super::*;

#[test]
fn the_worked_example_prints_what_it_shows() {
    run_examples(include_str!("../../docs/example.md"));
}

#[test]
fn the_examples_of_tables_and_of_logs_print_what_they_show() {
    run_examples(include_str!("../../docs/index.md"));
    run_examples(include_str!("../../docs/logs.md"));
}

#[test]
fn a_likely_slip_works_or_names_the_command_that_was_meant() {
    let sandbox = Sandbox::new();
    sandbox.piped("build - -o f", "42\n");
    assert_eq!(
        ["42", "43", "40 49"].map(|range| sandbox.ok(&format!("probe f {range}"))),
        ["1\n", "0\n", "1\n"]
    );
    sandbox.refuses("probe f missing.txt", &["cannot open"]);
    sandbox.refuses("query f 42", &["`memento probe f 42`"]);
    sandbox.refuses("search f 42", &["`memento probe f 42`"]);
    let help = sandbox.ok("--help");
    assert!(help.find("\n  index ") < help.find("\n  gen ") && help.contains("Change a filter:"), "{help}");
    let help = sandbox.ok("locate --help");
    assert!(help.find("Examples:").unwrap() < help.find("Usage:").unwrap(), "{help}");
}

/// Runs the commands of a page's `console` blocks, and compares their output with what it shows.
fn run_examples(page: &str) {
    let sandbox = Sandbox::new();
    fs::create_dir_all(sandbox.path("docs/samples")).unwrap();
    sandbox.write("docs/orders.csv", include_str!("../../docs/orders.csv"));
    for sample in
        fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/samples")).unwrap().map(Result::unwrap)
    {
        fs::copy(sample.path(), sandbox.path("docs/samples").join(sample.file_name())).unwrap();
    }
    let blocks = page.split("```console").skip(1);
    let steps: Vec<_> =
        blocks.flat_map(|block| block.split("```").next().unwrap().split("\n$ ").skip(1)).collect();
    assert!(steps.iter().any(|step| step.trim_end().contains('\n')));
    for step in steps {
        let (line, shown) = step.trim_end().split_once('\n').unwrap_or((step.trim_end(), ""));
        let script = format!("memento() {{ \"$0\" \"$@\"; }}; {line}");
        let output =
            Command::new("sh").args(["-c", &script, MEMENTO]).current_dir(sandbox.path("")).output().unwrap();
        assert_exit(&output, 0, &[]);
        assert!(shown.is_empty() || String::from_utf8_lossy(&output.stdout).trim_end() == shown, "{line}");
    }
}
