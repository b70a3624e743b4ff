//! Files of each format version, which every later release must open whole. Never regenerate them.

use super::*;

pub fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    for file in
        fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden")).unwrap().map(Result::unwrap)
    {
        sandbox.write(file.file_name().to_str().unwrap(), fs::read(file.path()).unwrap());
    }
    sandbox
}

#[test]
fn version_1_filters_hold_their_keys_and_give_them_all_back() {
    let sandbox = sandbox();
    for (name, keys) in [
        ("fixed", "u64"),
        ("paper", "u64"),
        ("chained", "u64"),
        ("known-end", "u64"),
        ("i64", "i64"),
        ("f64", "f64"),
        ("string", "string"),
    ] {
        let (filter, keys) = (format!("v1-{name}.filter"), format!("{keys}.txt"));
        assert_eq!(sandbox.record(&format!("verify {filter}"))["format_version"], 1);
        sandbox.assert_holds(&filter, &keys);
        let query = sandbox.run(&format!("query {filter} --keys {keys} --queries 100"), "");
        assert!(query.status.success() && query.stderr.is_empty(), "{name} no longer knows its keys");
        let emptied = sandbox.record(&format!("delete {filter} {keys}"));
        assert!(emptied["keys"] == 0 && emptied["format_version"] == 2);
    }
}

#[test]
fn version_1_results_read_back_whole() {
    let sandbox = sandbox();
    let saved = String::from_utf8(sandbox.read("v1-results.jsonl")).unwrap();
    let saved: Vec<Value> = saved.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(sandbox.records("report v1-results.jsonl"), saved);
}

#[test]
fn migration_changes_no_answer() {
    let (sandbox, ranges) =
        (sandbox(), lines(scattered(0..20_000).iter().map(|low| format!("{low} {}", low + 31))));
    let before = sandbox.piped("probe v1-chained.filter", &ranges);
    assert_eq!(sandbox.record("compact v1-chained.filter")["format_version"], 2);
    assert!(before.contains('1') && before == sandbox.piped("probe v1-chained.filter", &ranges));
}

#[test]
fn version_2_filters_hold_their_keys_and_give_them_all_back() {
    let sandbox = sandbox();
    sandbox.write("scattered.txt", lines(scattered(0..3000)));
    sandbox.write("dense.txt", lines((0..2000u64).chain([77; 500]).chain([1 << 40; 100])));
    for (name, keys, pending) in [
        ("pending", "scattered.txt", 5),
        ("stretched", "scattered.txt", 0),
        ("dense", "dense.txt", 0),
        ("static", "scattered.txt", 0),
        ("outline", "scattered.txt", 0),
        ("string-outline", "string.txt", 0),
        ("composite", "events.csv --column tenant,time", 0),
        ("addresses", "events.csv --column address", 0),
        ("uuids", "events.csv --column id", 0),
    ] {
        let filter = format!("v2-{name}.filter");
        let record = sandbox.record(&format!("verify {filter}"));
        assert!(record["format_version"] == 2 && record["pending_keys"] == pending, "{record}");
        sandbox.assert_holds(&filter, keys);
        let query =
            sandbox.run(&format!("query {filter} --keys {keys} --workload non-empty --queries 100"), "");
        assert!(query.status.success(), "{name} no longer knows its keys");
        assert!(name == "static" || sandbox.record(&format!("delete {filter} {keys}"))["keys"] == 0);
    }
}
