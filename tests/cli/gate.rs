//! The gate: `report --baseline`, `compare`, and the records that they judge.

use super::plans::program;
use super::*;

const TIMES: [&str; 12] = [
    "ns_per_query",
    "batch_ns_per_query",
    "p50_ns",
    "p99_ns",
    "p999_ns",
    "build_ns_per_key",
    "tuning_ns_per_key",
    "ns_per_insert",
    "batch_ns_per_insert",
    "ns_per_delete",
    "batch_ns_per_delete",
    "mixed_ns_per_op",
];

fn plan(settings: &str) -> String {
    format!("[[experiment]]\nname = 'p'\nkeys = [3000]\nqueries = 2000\n{settings}\n")
}

fn saved(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    String::from_utf8(sandbox.read(name))
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// The measure of each row of a verdict file that has this verdict.
fn rows_that_are(sandbox: &Sandbox, verdict: &str) -> Vec<String> {
    let whole: Value = serde_json::from_slice(&sandbox.read("verdict.json")).unwrap();
    let rows = whole["rows"].as_array().unwrap().iter().filter(|row| row["verdict"] == verdict);
    rows.map(|row| row["measure"].as_str().unwrap().into()).collect()
}

#[test]
fn the_baseline_check_fails_on_a_worse_filter_or_a_missing_one() {
    let sandbox = Sandbox::new();
    sandbox.ok("gen uniform --count 20k -o keys");
    let query = "query --keys keys --queries 100k --rounds 1 --bits-per-key 13.7";
    for (flags, results) in
        [("--seed 1", "base"), ("--seed 2", "same"), ("--load-factor 0.9", "worse"), ("--range 8", "other")]
    {
        sandbox.ok(&format!("{query} {flags} --results {results}"));
    }
    sandbox.exits(0, "report same --baseline base", &["0 regression"]);
    sandbox.exits(1, "report worse --baseline base", &["FPR"]);
    sandbox.exits(0, "report worse --baseline base --threshold 150", &[]);
    sandbox.exits(1, "report other --baseline base", &["missing"]);
}

#[test]
fn every_task_takes_each_time_in_every_round() {
    let sandbox = Sandbox::new();
    for task in ["query", "build", "expand", "updates", "changes"] {
        let filters =
            if matches!(task, "query" | "build") { "['memento', 'rosetta']" } else { "['memento']" };
        sandbox.write("plan.toml", plan(&format!("task = '{task}'\nrounds = 4\nfilters = {filters}")));
        for record in sandbox.records(&format!("run plan.toml --results {task}")) {
            let timed: Vec<_> = TIMES.iter().filter(|&&field| record[field].is_number()).collect();
            assert!(
                timed.iter().all(|&&field| record["samples"][field].as_array().map(Vec::len) == Some(4)),
                "{record}"
            );
            assert!(
                !timed.is_empty() && record["reference_ns"].is_number() && record["p999_ns"].is_null(),
                "{record}"
            );
            assert!(record["date"].as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
        }
    }
}

#[test]
fn released_results_serve_as_baselines_and_every_measure_of_them_is_judged() {
    let sandbox = golden::sandbox();
    sandbox.exits(
        0,
        "report v1-results.jsonl --baseline v1-results.jsonl --verdict verdict.json",
        &["0 regression"],
    );
    assert!(rows_that_are(&sandbox, "same").contains(&"ns_per_query".into()));
    assert!(rows_that_are(&sandbox, "unjudged").contains(&"build_ns_per_key".into()));
    sandbox.exits(1, "report v1-results.jsonl --baseline v1-results.jsonl --strict", &["not judged"]);
    let released = saved(&sandbox, "v1-results.jsonl");
    for field in ["build_ns_per_key", "ns_per_insert", "ns_per_delete", "p99_ns", "peak_bits_per_key"] {
        let mut records = released.clone();
        let values = records.iter_mut().filter_map(|record| record.get_mut(field));
        values.for_each(|value| *value = (100 * value.as_f64().unwrap().ceil() as u64).into());
        sandbox.write("slow", lines(records));
        sandbox.exits(1, "report slow --baseline v1-results.jsonl --verdict verdict.json", &[field]);
        assert!(rows_that_are(&sandbox, "worse").iter().all(|worse| worse == field), "{field}");
        sandbox.exits(0, &format!("report slow --baseline v1-results.jsonl --threshold {field}=1e5"), &[]);
    }
    sandbox.refuses("report slow --baseline slow --threshold speed=5", &["ns_per_query"]);
    sandbox.refuses("report slow --strict", &["--baseline"]);
    sandbox.refuses("report slow --baseline v1-results.jsonl --verdict slow", &["also an input"]);
}

#[test]
fn benchmarks_are_named_by_their_flags_and_several_baselines_each_need_their_flag() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", lines(scattered(0..3000)));
    let query = "query --keys keys --queries 1k --rounds 1";
    assert_eq!(sandbox.record(&format!("{query} --results a"))["flags"], "");
    assert_eq!(
        sandbox.record(&format!("{query} --load-factor 0.5 --distinct --results b"))["flags"],
        "--distinct --load-factor=0.5"
    );
    sandbox.exits(0, "report a b --baseline a --baseline b", &["2 benchmark(s)"]);
    sandbox.exits(1, "report a --baseline a --baseline b", &["--distinct", "missing"]);
    sandbox.refuses("report a b --baseline a b", &["follows a baseline"]);
    sandbox.exits(0, "report --baseline a a b", &[]);
    sandbox.write("keys", lines(scattered(0..3001)));
    sandbox.ok(&format!("{query} --results more"));
    sandbox.exits(0, "report more --baseline a --ignore-time --threshold fpr=1e4", &["1 benchmark(s)"]);
}

#[test]
fn a_fresh_run_supersedes_and_deletes_nothing_and_another_path_measures_for_itself() {
    let sandbox = Sandbox::new();
    sandbox.write("plan.toml", plan("bits_per_key = [12]"));
    sandbox.ok("run plan.toml --results r");
    sandbox.ok("run plan.toml --results r");
    assert!(
        sandbox
            .command("run plan.toml --results r")
            .env("MEMENTO_CPU", "portable")
            .output()
            .unwrap()
            .status
            .success()
    );
    let paths = saved(&sandbox, "r").len();
    assert_eq!(paths, if saved(&sandbox, "r")[0]["cpu_path"] == "portable" { 1 } else { 2 });
    sandbox.write("plan.toml", plan("bits_per_key = [16]"));
    sandbox.ok("run plan.toml --results r --fresh");
    let budgets: Vec<f64> =
        sandbox.records("report r").iter().map(|record| number(record, "budget_bits_per_key")).collect();
    assert_eq!((saved(&sandbox, "r").len(), &budgets[..]), (paths + 1, &[12.0, 16.0][2 - paths..]));
}

#[test]
fn a_run_that_skips_every_job_fails_and_an_empty_shard_does_not() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "plan.toml",
        "[data.absent]\nfile = 'absent_uint64'\n".to_owned() + &plan("datasets = ['absent']"),
    );
    sandbox.refuses("run plan.toml", &["every job was skipped", "absent_uint64"]);
    sandbox.exits(0, "run plan.toml --shard 2/2", &[]);
}

#[test]
fn seeds_give_a_record_each_and_one_row() {
    let sandbox = Sandbox::new();
    sandbox.write("plan.toml", plan("seeds = [4, 5, 6]\nbits_per_key = [10]\nrounds = 1"));
    let records = sandbox.records("run plan.toml --results r");
    assert_eq!(Vec::from_iter(records.iter().map(|record| number(record, "seed"))), [4.0, 5.0, 6.0]);
    sandbox.write("one.toml", plan("bits_per_key = [10]\nrounds = 1"));
    assert_eq!(sandbox.record("run one.toml --seed 5")["false_positives"], records[1]["false_positives"]);
    let table = sandbox.ok("report r");
    assert!(
        table.contains("3 seeds")
            && table.contains("over the seeds")
            && table.matches("\n memento ").count() == 1,
        "{table}"
    );
    sandbox.ok("report r -o r.pdf");
    assert!(sandbox.read("r.pdf").starts_with(b"%PDF"));
}

#[test]
fn the_interval_of_a_rate_on_clustered_keys_holds_the_mean_of_the_seeds() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "keys",
        lines(scattered(0..150).iter().flat_map(|start| (0..20).map(move |step| start / 2 + step))),
    );
    let query = "query --keys keys --workload correlated --paper --bits-per-key 14 --queries 20k --rounds 1";
    let records: Vec<Value> =
        (1..=20).map(|seed| sandbox.record(&format!("{query} --seed {seed}"))).collect();
    let mean = records.iter().map(|record| number(record, "fpr")).sum::<f64>() / 20.0;
    let holds = |record: &&Value| (number(record, "fpr_low")..=number(record, "fpr_high")).contains(&mean);
    assert!(
        mean > 0.0
            && records.iter().filter(holds).count() >= 17
            && number(&records[0], "independent_queries") < 500.0
    );
}

/// A program that prints one record for any plan. The times are fixed, so that no test depends on a clock.
fn fake(sandbox: &Sandbox, name: &str, fields: &str) {
    program(
        sandbox,
        name,
        &format!(r#"echo '{{"schema":1,"experiment":"p","job":"1","ns_per_query":10,{fields}}}'"#),
    );
}

#[test]
fn compare_names_the_measure_that_is_worse_and_passes_one_that_is_better() {
    let sandbox = Sandbox::new();
    sandbox.write("plan.toml", plan(""));
    fake(&sandbox, "old", r#""ns_per_insert":100"#);
    fake(&sandbox, "slow", r#""ns_per_insert":108"#);
    fake(&sandbox, "lossy", r#""ns_per_insert":100,"false_negatives":1"#);
    sandbox.exits(1, "compare ./old ./slow plan.toml --verdict verdict.json", &["ns_per_insert", "+8.0%"]);
    assert_eq!(
        [rows_that_are(&sandbox, "worse"), rows_that_are(&sandbox, "same")],
        [["ns_per_insert"], ["ns_per_query"]]
    );
    assert!(sandbox.ok("compare ./slow ./old plan.toml --format markdown").contains("| better |"));
    sandbox.exits(0, "compare ./old ./slow plan.toml --threshold ns_per_insert=10", &[]);
    sandbox.exits(1, "compare ./old ./lossy plan.toml", &["false negatives"]);
    sandbox.refuses("compare ./old ./slow plan.toml --rounds 2", &["too few"]);
}

#[test]
fn compare_runs_real_executables_on_a_plan_with_a_key_file_and_seeds() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("plans")).unwrap();
    sandbox.write("plans/keys.txt", lines(scattered(0..5000)));
    sandbox.write(
        "plans/plan.toml",
        "[data.own]\nfile = 'keys.txt'\n".to_owned() + &plan("datasets = ['own']\nseeds = [7, 8]"),
    );
    program(&sandbox, "real", &format!("exec '{MEMENTO}' \"$@\""));
    let record = sandbox.record("compare ./real ./real plans/plan.toml --ignore-time --verdict verdict.json");
    assert!(record["keys"] == 3000 && record["seed"] == 7, "{record}");
    assert_eq!(rows_that_are(&sandbox, "same"), ["bits_per_key", "false_negatives", "fpr", "fpr_bound"]);
}

#[test]
fn compare_never_passes_an_executable_that_is_missing_hangs_crashes_or_says_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("plan.toml", plan(""));
    fake(&sandbox, "good", r#""keys":1"#);
    sandbox.refuses("compare ./good ./absent plan.toml", &["NEW", "not an executable"]);
    for (body, cause) in [
        ("sleep 60", "timed out"),
        ("kill -SEGV $$", "signal"),
        ("true", "no records"),
        ("echo hello", "no records"),
    ] {
        program(&sandbox, "bad", body);
        let timeout = if body.starts_with("sleep") { " --timeout 0.2" } else { "" };
        sandbox.refuses(&format!("compare ./bad ./bad plan.toml{timeout}"), &[cause]);
    }
    sandbox.refuses("compare ./good ./bad plan.toml", &["NEW", "no records"]);
}

#[test]
#[cfg(target_os = "linux")]
fn the_script_reproduces_chosen_figures() {
    let sandbox = Sandbox::new();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/reproduce.sh");
    let reproduce = |figures: &str| {
        let arguments = [script, "out", "--scale", "1e-5", "--figures", figures];
        Command::new("bash")
            .args(arguments)
            .env("MEMENTO", MEMENTO)
            .current_dir(sandbox.path(""))
            .output()
            .unwrap()
    };
    assert_exit(&reproduce("3"), 2, &["no figure 3"]);
    assert_exit(&reproduce("11"), 0, &[]);
    assert!(
        sandbox.read("out/plots/fig11-construction.pdf").starts_with(b"%PDF")
            && !sandbox.path("out/2-memory.jsonl").exists()
    );
}
