//! `query`, `expand` and `btree`.

use super::*;

#[test]
fn every_workload_runs_on_sparse_and_dense_keys_and_leaves_the_file_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("sparse", sosd(&scattered(0..20_000)));
    sandbox.write("dense", lines(scattered(0..20_000).iter().map(|key| key % 9000)));
    for keys in ["sparse", "dense"] {
        sandbox.ok(&format!("build {keys} -o f --max-range 1024"));
        let before = sandbox.read("f");
        for workload in ["uncorrelated", "correlated", "real", "non-empty"] {
            for range in ["1", "32", "1..1024"] {
                let record = sandbox.record(&format!(
                    "query f --keys {keys} --workload {workload} --range {range} --queries 2k --rounds 1"
                ));
                assert_eq!(record["false_negatives"], 0);
                assert!(number(&record, "queries") == 2000.0 || record["note"].is_string(), "{record}");
                assert!(
                    record["fpr"].is_null() || number(&record, "fpr_low") <= number(&record, "fpr_bound"),
                    "{record}"
                );
            }
        }
        assert!(sandbox.read("f") == before);
    }
    sandbox.exits(0, "query f --keys dense --workload real --range 1024", &["too dense"]);
}

#[test]
fn other_keys_are_reported_as_such_and_lost_keys_as_a_failed_check() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..1000)));
    sandbox.write("others", sosd(&scattered(1000..2000)));
    sandbox.ok("build keys -o f");
    sandbox.refuses("query f --keys others --queries 100", &["not built from"]);

    // Another seed under a valid checksum: the same keys by the file's account, hashed wrongly.
    let sandbox = golden::sandbox();
    let mut broken = sandbox.read("v1-fixed.filter");
    let end = broken.len() - 8;
    broken[24] ^= 2;
    let checksum = xxhash_rust::xxh3::xxh3_64(&broken[..end]);
    broken[end..].copy_from_slice(&checksum.to_le_bytes());
    sandbox.write("f", broken);
    sandbox.exits(1, "query f --keys u64.txt --workload non-empty --queries 100", &["false negatives"]);
}

#[test]
fn an_exported_workload_gives_the_same_answers_to_any_filter() {
    let sandbox = Sandbox::new();
    sandbox.write("source", sosd(&scattered(0..5000)));
    for filter in [
        "memento",
        "memento-paper",
        "grafite",
        "rosetta",
        "snarf",
        "surf",
        "rencoder",
        "oasis",
        "prefix-bloom",
        "rsqf",
    ] {
        let common = format!("--filter {filter} --bits-per-key 12 --rounds 1");
        let generated = sandbox.record(&format!("query --keys source --queries 3k --export out {common}"));
        let replayed = sandbox.record(&format!(
            "query --keys out/keys --left out/uniform_32/left --right out/uniform_32/right {common}"
        ));
        assert_eq!(
            (&replayed["filter"], &replayed["false_positives"]),
            (&filter.into(), &generated["false_positives"])
        );
    }
    assert_eq!(sandbox.read("out/uniform_32/result"), [&3000i32.to_le_bytes()[..], &[0; 12_000]].concat());
    sandbox.refuses("query --keys out/keys --queries 10 --export out", &["also an input"]);
}

#[test]
fn expand_has_seven_stages_and_a_known_end_lowers_the_bound() {
    let sandbox = Sandbox::new();
    sandbox.ok("gen uniform --count 128k -o keys");
    let last_bound = |options: &str| {
        let records = sandbox.records(&format!("expand --keys keys --queries 1k --rounds 1 {options}"));
        assert_eq!(
            records.iter().map(|record| number(record, "stage") as usize).collect::<Vec<_>>(),
            (0..14).map(|index| index / 2).collect::<Vec<_>>()
        );
        let last = &records[13];
        assert!(
            last["keys"] == 128_000
                && last["expansions"] == 6
                && number(last, "peak_bits_per_key") > 1.9 * number(last, "bits_per_key")
        );
        number(last, "fpr_bound")
    };
    let plain = last_bound("--threads 2");
    assert!(last_bound("--capacity 128k") < plain / 3.5 && last_bound("--rejuvenate 1") < plain / 3.5);
}

fn check_btree(engine: &str) {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..6000)));
    let records =
        sandbox.records(&format!("btree --keys keys --engine {engine} --empty 0,100 --queries 200"));
    assert_eq!(records.len(), 8);
    for record in &records {
        let ratio = number(record, "unfiltered_ns_per_query") / number(record, "ns_per_query");
        assert!(
            record["false_negatives"] == 0 && (number(record, "speedup") / ratio - 1.0).abs() < 1e-6,
            "{record}"
        );
    }
    let all_empty = &records[7];
    assert!(
        number(all_empty, "pages_read") * 4.0 < number(all_empty, "unfiltered_pages_read"),
        "{all_empty}"
    );
    assert_eq!(sandbox.files(), ["keys"]);
}

#[test]
fn the_filter_spares_redb_its_reads() {
    check_btree("redb");
}

#[test]
fn the_filter_spares_wiredtiger_its_reads_or_the_feature_is_named() {
    if cfg!(feature = "wiredtiger") {
        check_btree("wiredtiger");
    } else {
        Sandbox::new().refuses("btree --keys keys --engine wiredtiger", &["--features wiredtiger"]);
    }
}
