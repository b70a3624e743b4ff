//! Files of format version 1, which every release must open whole. Never regenerate them.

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
        assert_eq!(sandbox.record(&format!("delete {filter} {keys}"))["keys"], 0);
    }
}

#[test]
fn version_1_results_read_back_whole() {
    let sandbox = sandbox();
    let saved = String::from_utf8(sandbox.read("v1-results.jsonl")).unwrap();
    let saved: Vec<Value> = saved.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(sandbox.records("report v1-results.jsonl"), saved);
}
