//! `run`, `report` and the scripts.

use std::os::unix::fs::PermissionsExt;

use super::*;

const PLAN: &str = r#"
[data.mine]
file = "mine.csv"
column = "id"

[data.absent]
file = "absent_uint64"

[[experiment]]
name = "test"
axis = "bits_per_key"
datasets = ["uniform", "mine", "absent"]
keys = ["2k"]
filters = ["memento", "grafite"]
bits_per_key = [10, 12]
workloads = ["uniform", "correlated"]
queries = "5k"
"#;

fn sandbox_with_plan() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("plan.toml", PLAN);
    sandbox.write(
        "mine.csv",
        "id,name\n".to_owned() + &lines(scattered(0..1500).iter().map(|key| format!("{key},x"))),
    );
    sandbox
}

fn outcomes(records: &[Value]) -> Vec<String> {
    let outcome = |record: &Value| {
        ["job", "workload", "status", "false_positives"].map(|field| record[field].to_string()).concat()
    };
    let mut outcomes: Vec<_> = records.iter().map(outcome).collect();
    outcomes.sort();
    outcomes
}

#[test]
fn a_run_saves_records_and_a_page_and_says_what_it_skipped() {
    let sandbox = sandbox_with_plan();
    sandbox.exits(0, "run plan.toml", &["skipped", "absent_uint64", "--data"]);
    let records = sandbox.records("report memento-results/plan.jsonl");
    assert_eq!(
        (records.len(), records.iter().filter(|record| record["status"] == "skipped").count()),
        (20, 4)
    );
    assert!(String::from_utf8(sandbox.read("memento-results/plan.html")).unwrap().contains("<svg"));
    sandbox.ok("report memento-results/plan.jsonl -o report.tex --plots plots");
    assert!(
        sandbox.read("report.tex").starts_with(b"% Needs")
            && sandbox.read("plots/test-fpr.svg").starts_with(b"<svg")
    );
}

#[test]
fn shards_and_a_resumed_run_add_up_to_the_whole() {
    let sandbox = sandbox_with_plan();
    let whole = sandbox.records("run plan.toml --results whole.jsonl");
    (1..=3).for_each(|shard| {
        _ = sandbox.ok(&format!("run plan.toml --shard {shard}/3 --results {shard}.jsonl"))
    });
    assert_eq!(outcomes(&sandbox.records("report 1.jsonl 2.jsonl 3.jsonl")), outcomes(&whole));

    // Interrupted while writing the second record of the third job.
    let saved = String::from_utf8(sandbox.read("whole.jsonl")).unwrap();
    sandbox.write("cut.jsonl", lines(saved.lines().take(5)) + "{\"schema\":1,\"exp");
    let resumed = sandbox.records("run plan.toml --results cut.jsonl");
    assert_eq!(resumed[..4], whole[..4], "finished jobs are not measured again");
    assert_eq!(outcomes(&sandbox.records("report cut.jsonl")), outcomes(&whole));
}

#[test]
fn a_bad_plan_or_key_file_is_found_before_anything_runs() {
    let sandbox = sandbox_with_plan();
    sandbox.write(
        "late.toml",
        format!("{PLAN}\n[[experiment]]\nname = 'late'\nkeys = [1]\nfilters = ['cuckoo']"),
    );
    sandbox.refuses("run late.toml", &["late.toml", "experiment 2", "cuckoo"]);
    sandbox.write("mine.csv", "id\n1\n1.5E+18\n");
    sandbox.refuses("run plan.toml", &["mine.csv", "line 3"]);
    assert!(!sandbox.path("memento-results").exists());
}

#[test]
fn built_in_plans_run_outside_the_checkout() {
    let sandbox = Sandbox::new();
    for plan in ["workloads/quick.toml --scale 0.001", "threads --scale 1e-5", "4-construction --scale 1e-5"]
    {
        let records = sandbox.records(&format!("run {plan}"));
        assert!(records.len() >= 4 && records.iter().all(|record| record["status"].is_null()), "{plan}");
    }
}

pub fn program(sandbox: &Sandbox, name: &str, body: &str) {
    // Written by a child, so that no thread here can leak an open handle to it into another.
    sandbox.write("source", format!("#!/bin/sh\n{body}\n"));
    Command::new("cp").args(["source", name]).current_dir(sandbox.path("")).assert().success();
    fs::set_permissions(sandbox.path(name), fs::Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn a_resumed_run_measures_again_what_has_changed() {
    let sandbox = sandbox_with_plan();
    sandbox.ok("run plan.toml");
    sandbox.write("mine.csv", "id\n".to_owned() + &lines(scattered(0..900)));
    let records = sandbox.records("run plan.toml");
    let mine: Vec<_> = records.iter().filter(|record| record["dataset"] == "mine").collect();
    assert!(mine.len() == 8 && mine.iter().all(|record| record["keys"] == 900));
}

#[test]
fn external_programs_are_recorded_whether_they_answer_crash_or_hang() {
    let sandbox = Sandbox::new();
    sandbox.write("plan.toml", "[[experiment]]\nname = 'x'\nkeys = [1000]\nqueries = 500");
    // The arguments are: BITS --keys K --workload LEFT RIGHT RESULT --csv OUT.
    let answers = r#"printf 'bpk,build_time,false_neg,false_positives,fpr,n_keys,n_queries,query_time,size\n' > "$9"
        echo "$1,2,0,0,0.000001,1000,$(($(wc -c < "$5") / 8 - 1)),1,$(wc -c < "$3")" >> "$9""#;
    for (name, body) in
        [("a;b", answers), ("crash", "kill -KILL $$"), ("hang", "(sleep 1; touch ../survivor) & sleep 60")]
    {
        program(&sandbox, name, body);
    }
    let run = sandbox.run("run plan.toml --external c=./crash --external grafite=./a;b --json", "");
    assert_exit(&run, 1, &["has failed"]);
    let records: Vec<Value> =
        serde_json::Deserializer::from_slice(&run.stdout).into_iter().map(Result::unwrap).collect();
    sandbox.exits(1, "report memento-results/plan.jsonl --baseline memento-results/plan.jsonl", &["status"]);
    assert!(records[1]["status"] == "failed" && records[1]["note"].as_str().unwrap().contains("signal"));
    assert_eq!(
        ["fpr", "size_bytes", "ns_per_query"].map(|field| number(&records[2], field)),
        [0.0, 8008.0, 2000.0]
    );
    assert!(sandbox.ok("report memento-results/plan.jsonl").contains("grafite (external)"));
    sandbox.exits(1, "run plan.toml --external h=./hang --timeout 0.1", &["timed out"]);
    std::thread::sleep(std::time::Duration::from_millis(1200));
    assert!(!sandbox.files().iter().any(|name| name.contains("scratch") || name == "survivor"));

    // This one reports its first two arguments as its size and its time.
    let plan = "[external.s]\nbudget_less = 10\narguments = ['{range_bits}']\n[[experiment]]\nname = 'x'\nkeys = [1000]\nqueries = 500";
    sandbox.write("suffix.toml", plan);
    program(
        &sandbox,
        "s",
        r#"printf 'build_time,false_neg,false_positives,n_queries,size,query_time\n1,0,0,500,%s,%s\n' "$1" "$2" > "${10}""#,
    );
    let record = &sandbox.records("run suffix.toml --external s=./s")[1];
    assert!(
        number(record, "size_bytes") == 10.0
            && number(record, "ns_per_query") == 10_000.0
            && record["rounds"] == 3
    );
}

#[test]
#[cfg(target_os = "linux")]
fn the_downloader_keeps_only_files_with_the_right_checksum() {
    let sandbox = Sandbox::new();
    sandbox.write("source.zst", "abc");
    let download = |checksum: &str| {
        sandbox.write(
            "manifest",
            format!("# A comment\nkeys_uint64 {checksum} file://{}\n", sandbox.path("source.zst").display()),
        );
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/download-data.sh");
        Command::new("bash")
            .args([script, "data", "manifest"])
            .current_dir(sandbox.path(""))
            .output()
            .unwrap()
    };
    assert_exit(&download("00000000000000000000000000000000"), 1, &["checksum"]);
    assert_eq!(fs::read_dir(sandbox.path("data")).unwrap().count(), 0);
    assert_exit(&download("900150983cd24fb0d6963f7d28e17f72"), 0, &[]);
    assert_eq!(sandbox.read("data/keys_uint64"), b"abc");
}

#[test]
fn queries_are_scaled_alone_and_a_cap_on_seconds_leaves_a_filter_fewer() {
    let sandbox = Sandbox::new();
    let plan = "[[experiment]]\nname = 'a'\nkeys = [20000]\nqueries = 4000\nrounds = 1\n";
    sandbox.write("plan.toml", plan);
    let record = sandbox.record("run plan.toml --scale 0.5 --query-scale 2");
    assert!(record["keys"] == 10_000 && record["queries"] == 8000, "{record}");
    // No machine answers a hundred queries in a microsecond, and that many are always left.
    sandbox.write("plan.toml", format!("{plan}max_seconds = 1e-6\n"));
    assert_eq!(sandbox.record("run plan.toml")["queries"], 100);
}

#[test]
fn untimed_builds_give_the_same_filters_and_tuned_ones_follow_their_workloads() {
    let sandbox = Sandbox::new();
    let experiment = |name: &str, correlations: &str, more: &str| {
        format!(
            "[[experiment]]\nname = '{name}'\nkeys = [5000]\nqueries = 3000\nrounds = 1\nbits_per_key = [12]\n\
             filters = ['memento', 'proteus', 'rosetta']\nworkloads = ['correlated']\n\
             correlations = [{correlations}]\n{more}\n"
        )
    };
    let plan = [
        experiment("together", "0.0, 0.9", "time_builds = false"),
        experiment("apart", "0.0", ""),
        experiment("apart", "0.9", ""),
    ];
    sandbox.write("plan.toml", plan.concat());
    let outcomes = |name: &str| {
        let records = sandbox.records(&format!("run plan.toml --only {name}"));
        assert!(records.iter().all(|record| record["build_ns_per_key"].is_null() == (name == "together")));
        let fields = ["filter", "correlation", "size_bytes", "false_positives"];
        let mut outcomes: Vec<_> =
            records.iter().map(|record| fields.map(|field| record[field].to_string())).collect();
        outcomes.sort();
        outcomes
    };
    assert_eq!(outcomes("together").len(), 6);
    assert_eq!(outcomes("together"), outcomes("apart"));
    sandbox.refuses("run plan.toml --only other", &["--only other", "no experiment"]);
}

#[test]
fn growth_can_stop_after_some_doublings() {
    let sandbox = Sandbox::new();
    let plan =
        "[[experiment]]\nname = 'a'\ntask = 'expand'\nkeys = [6400]\nqueries = 100\nmax_doublings = 2\n";
    sandbox.write("plan.toml", plan);
    let keys: Vec<_> =
        sandbox.records("run plan.toml").iter().map(|record| record["keys"].as_u64()).collect();
    assert_eq!(keys, [100, 200, 400].map(Some));
}

#[test]
fn the_example_contestant_queries_and_updates_and_one_that_misses_a_key_fails() {
    if std::process::Command::new("python3").arg("--version").output().is_err() {
        return eprintln!("SKIPPED the example contestant: it needs python3");
    }
    let sandbox = Sandbox::new();
    let experiment = |task: &str| {
        format!(
            "[[experiment]]\nname = '{task}'\ntask = '{task}'\nkeys = [2000]\nqueries = 300\nworkloads = ['non-empty']\n"
        )
    };
    sandbox.write("plan.toml", experiment("query") + &experiment("changes"));
    let example = include_str!("../../scripts/example_contestant.py");
    sandbox.write("sound.py", example);
    sandbox.write("lossy.py", example.replace("for key in inserts:", "for key in inserts[::2]:"));
    ["sound", "lossy"].iter().for_each(|name| {
        program(&sandbox, name, &format!("exec python3 \"$(dirname \"$0\")/{name}.py\" \"$@\""))
    });
    let records = sandbox.records("run plan.toml --external buckets=./sound");
    assert!(
        records.len() == 4
            && records.iter().all(|record| record["false_negatives"] == 0 && record["rounds"] == 3)
    );
    assert!(
        number(&records[3], "size_bytes") == 7.0 * 1900.0 && number(&records[3], "insert_time_ratio") > 0.0
    );
    assert!(number(&records[2], "ns_per_delete") > 0.0 && records[2]["expansions"] == 6, "{}", records[2]);
    sandbox.exits(1, "run plan.toml --external buckets=./lossy", &["false negatives"]);
}

#[test]
fn thread_counts_take_turns_and_each_is_compared_with_its_own_kind() {
    let sandbox = Sandbox::new();
    let filters = "filters = ['memento', 'memento-static']";
    sandbox.write(
        "plan.toml",
        format!("[[experiment]]\nname = 'q'\nkeys = [5000]\nqueries = 500\nthreads = [1, 2]\n{filters}\n"),
    );
    let records = sandbox.records("run plan.toml");
    assert_eq!(records.len(), 4);
    for record in records {
        assert!(number(&record, "batch_floor_ratio") > 0.0);
        assert_eq!(record["thread_gain"].is_number(), record["threads"] == 2, "{record}");
        assert_eq!(record["floor_thread_gain"].is_number(), record["threads"] == 2, "{record}");
        assert_eq!(record["time_ratio"].is_number(), record["filter"] != "memento", "{record}");
    }
}

#[test]
fn updates_take_turns_for_all_rounds_and_lose_no_key() {
    let sandbox = Sandbox::new();
    let settings = "keys = [5000]\nqueries = 500\nthreads = [1, 2]\nrounds = 2";
    let filters = "filters = ['memento', 'memento-paper']";
    sandbox
        .write("plan.toml", format!("[[experiment]]\nname = 'u'\ntask = 'updates'\n{settings}\n{filters}\n"));
    let records = sandbox.records("run plan.toml");
    assert_eq!(records.len(), 4);
    for record in records {
        assert!(record["rounds"] == 2 && record["false_negatives"] == 0, "{record}");
        assert!(number(&record, "batch_ns_per_insert") > 0.0 && number(&record, "batch_ns_per_delete") > 0.0);
        assert_eq!(record["ns_per_insert"].is_number(), record["threads"] == 1, "{record}");
        assert_eq!(record["time_ratio"].is_number(), record["filter"] != "memento", "{record}");
    }
}

#[test]
fn external_programs_are_left_out_of_tasks_that_the_protocol_lacks() {
    let sandbox = Sandbox::new();
    program(&sandbox, "crash", "exit 3");
    for task in ["updates", "expand"] {
        let plan =
            format!("[[experiment]]\nname = 'x'\ntask = '{task}'\nkeys = [5000]\nqueries = 500\nrounds = 1");
        sandbox.write(&format!("{task}.toml"), plan);
        let records = sandbox.records(&format!("run {task}.toml --external other=./crash"));
        assert!(!records.is_empty() && records.iter().all(|record| record["filter"] == "memento"), "{task}");
    }
}
