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

#[test]
fn version_3_filters_hold_their_keys() {
    let sandbox = sandbox();
    sandbox.write("ids.txt", lines(golden_ids()));
    sandbox.write("addresses.txt", lines((0..300).map(|n| format!("10.0.{}.{}", n / 50, n % 50 * 3))));
    sandbox.write("times.txt", "09:30\n17:45:01.5\n");
    for (name, keys) in
        [("exact", "ids.txt"), ("exact-ip", "addresses.txt"), ("f32", "f64.txt"), ("time", "times.txt")]
    {
        let filter = format!("v3-{name}.filter");
        assert_eq!(sandbox.record(&format!("verify {filter}"))["format_version"], 3);
        sandbox.assert_holds(&filter, keys);
    }
    let gaps = golden_ids()
        .windows(2)
        .filter(|pair| pair[1] - pair[0] > 1)
        .map(|pair| format!("{} {}\n", pair[0] + 1, pair[1] - 1))
        .collect::<String>();
    assert!(!sandbox.piped("probe v3-exact.filter", gaps).contains('1'));
}

/// Ids that take a page of each kind: keys, runs, a bitmap and clusters.
fn golden_ids() -> Vec<u64> {
    let (keys, runs) = ((0..300).map(|n| n * n * 7), (0..4000).map(|n| (1 << 30) + n + n / 100 * 900));
    let bitmap = (0..3000).filter(|n| n * n % 7 < 3).map(|n| (1 << 40) + n);
    keys.chain(runs).chain(bitmap).chain((0..900).map(|n| (1 << 50) + n / 30 * 99_999 + n % 30 * 2)).collect()
}

#[test]
fn a_version_1_index_lists_its_files_with_and_without_an_appended_refresh() {
    let sandbox = sandbox();
    for (index, files) in [("v1.index", 2), ("v1-appended.index", 3)] {
        let record = sandbox.record(&format!("verify {index} --check none"));
        assert!(record["format_version"] == 1 && record["files"] == files, "{record}");
        for (name, keys) in [("dense", (0..500).map(|n| n * 3).collect()), ("scattered", scattered(0..1000))]
        {
            let hits = sandbox.piped(&format!("locate {index} --check none --ranges - --json"), lines(&keys));
            assert_eq!(hits.matches(&format!("\"lake/{name}\"")).count(), keys.len());
        }
    }
    assert_eq!(sandbox.ok("locate v1-appended.index 2000 --check none"), "lake/late\n");
}

#[test]
fn a_version_2_index_has_its_fields_and_its_logs_are_scanned_until_a_refresh() {
    let sandbox = sandbox();
    for index in ["v2-fields.index", "v2-logs.index"] {
        assert_eq!(sandbox.record(&format!("verify {index} --check none"))["format_version"], 2);
    }
    let events = String::from_utf8(sandbox.read("events.csv")).unwrap();
    for row in events.lines().skip(1).step_by(5) {
        let cells: Vec<_> = row.split(',').collect();
        let question = format!("--where tenant={} --where address={}", cells[0], cells[2]);
        assert!(sandbox.ok(&format!("locate v2-fields.index --check none {question} --rows")).contains(row));
    }
    assert_eq!(sandbox.record("info v2-logs.index --check none")["unread"][0]["path"], "noise.bin");
    let as_indexed = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_709_287_200);
    fs::File::open(sandbox.path("requests.log.gz")).unwrap().set_modified(as_indexed).unwrap();
    for question in ["10.0.1.190", "2024-03-01T10:03:10", "6d2c515e-0000-4000-8000-0000000000be"] {
        let found = sandbox
            .run(&format!("locate v2-logs.index --check none {question} --rows --exclude noise.bin"), "");
        assert_exit(&found, 0, &["missed keys"]);
        assert_eq!(found.stderr.iter().filter(|&&byte| byte == b'\n').count(), 1);
        assert_eq!(
            String::from_utf8_lossy(&found.stdout),
            "2024-03-01T10:03:10Z from 10.0.1.190 request=6d2c515e-0000-4000-8000-0000000000be\n"
        );
    }
    sandbox.ok("merge v2-logs.index -o merged.index");
    assert!(sandbox.ok("locate merged.index --check none 192.0.2.1").contains("requests.log.gz"));
    for index in ["v2-logs.index", "merged.index"] {
        sandbox.exits(0, &format!("index -o {index}"), &["earlier release"]);
        assert_eq!(sandbox.ok(&format!("locate {index} 192.0.2.1")), "noise.bin\n");
    }
}

/// Its second run has a log's tail, and the tombstone of a deleted one.
#[test]
fn a_version_3_index_has_its_runs_its_words_its_checkpoints_and_its_doubt() {
    let sandbox = sandbox();
    let as_indexed = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_709_287_200);
    for file in ["requests.log.gz", "grown.log", "events.csv"] {
        fs::File::open(sandbox.path(file)).unwrap().set_modified(as_indexed).unwrap();
    }
    for (index, files) in [("v3-logs.index", 2), ("v3-fields.index", 1)] {
        let record = sandbox.record(&format!("verify {index} --check none"));
        assert!(record["format_version"] == 3 && record["files"] == files, "{record}");
    }
    let request = "2024-03-01T10:03:10Z from 10.0.1.190 request=6d2c515e-0000-4000-8000-0000000000be\n";
    let started = "2024-03-01 10:00:00 CET started by Überwachung_des_Speichers on 192.0.2.7\n";
    for (question, rows) in [
        ("10.0.1.190", request),
        ("6d2c515e-0000-4000-8000-0000000000be", request),
        ("--text 6d2c515e-0000", request),
        ("--prefix --text 0000000000b --text 190", request),
        ("-i --text ÜBERWACHUNG_DES_SPEICHERS", started),
        ("--prefix --text Überwachung_des_S", started),
        ("192.0.2.7 --where time=2024-03-01T09:00", started),
        ("192.0.2.10", "Mar  1 10:00:09 gate sshd: refused 192.0.2.9\n\tat later 192.0.2.10\n"),
        ("--text appended", "2024-03-01 10:05:00 appended 192.0.2.11\n"),
        ("--where time=2001-01-01 --unsure", "13 mars 2024 10:00:05 refused 192.0.2.8\n"),
    ] {
        assert_eq!(
            sandbox.ok(&format!("locate v3-logs.index --check none {question} --rows")),
            rows,
            "{question}"
        );
    }
    assert_eq!(sandbox.ok("locate v3-logs.index --check none 192.0.2.1"), "");
    let events = String::from_utf8(sandbox.read("events.csv")).unwrap();
    for row in events.lines().skip(1).step_by(5) {
        let cells: Vec<_> = row.split(',').collect();
        let question = format!("--where tenant={} --where address={}", cells[0], cells[2]);
        assert!(sandbox.ok(&format!("locate v3-fields.index --check none {question} --rows")).contains(row));
    }
}
