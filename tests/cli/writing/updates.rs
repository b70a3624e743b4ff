//! `insert`, `delete`, `rejuvenate`, `shrink` and `merge`.

use crate::*;

#[test]
fn a_filter_grows_is_rejuvenated_emptied_and_shrunk() {
    let (sandbox, keys) = (Sandbox::new(), scattered(0..100_000));
    sandbox.write("all", sosd(&keys));
    sandbox.write("first", sosd(&keys[..1]));
    sandbox.write("rest", sosd(&keys[1..]));
    let small = sandbox.record("build first -o f --expandable --bits-per-key 16");
    let grown = sandbox.record("insert f rest");
    assert!(
        number(&grown, "expansions") > number(&grown, "fingerprint_bits") && number(&grown, "tables") > 1.0
    );
    sandbox.assert_holds("f", "all");
    assert!(number(&sandbox.record("rejuvenate f all"), "fpr_bound") < number(&grown, "fpr_bound") / 2.0);
    sandbox.assert_holds("f", "all");
    assert_eq!(sandbox.record("delete f all")["keys"], 0);
    assert!(!sandbox.ok("probe f --left all").contains('1'));
    assert_eq!(sandbox.record("shrink f")["size_bytes"], small["size_bytes"]);
}

#[test]
fn a_refused_batch_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..1000)));
    sandbox.write("some-strangers", sosd(&scattered(500..1500)));
    sandbox.write("typo", "1\n2\nx3\n");
    sandbox.ok("build keys -o f --bits-per-key 30");
    let before = sandbox.read("f");
    sandbox.refuses("insert f some-strangers", &["full", "--capacity", "--expandable"]);
    sandbox.refuses("insert f typo", &["typo", "line 3"]);
    sandbox.refuses("delete f some-strangers", &["500 of the keys", "--ignore-missing"]);
    sandbox.refuses("rejuvenate f some-strangers", &["500 of the keys"]);
    assert!(sandbox.read("f") == before);
    assert_eq!(sandbox.record("delete f some-strangers --ignore-missing")["keys"], 500);
}

#[test]
fn merging_shards_gives_the_filter_of_all_their_keys() {
    let sandbox = Sandbox::new();
    sandbox.write("a", sosd(&scattered(0..7000)));
    sandbox.write("b", sosd(&(0..3000).collect::<Vec<_>>()));
    for options in ["--capacity 10k", "--capacity 10k --expandable"] {
        for line in ["build a -o fa", "build b -o fb", "build a b -o both"] {
            sandbox.ok(&format!("{line} {options}"));
        }
        sandbox.ok("merge fa fb -o merged");
        sandbox.assert_holds("merged", "a");
        sandbox.assert_holds("merged", "b");
        assert!(options.contains("expandable") || sandbox.read("merged") == sandbox.read("both"));
    }
    sandbox.ok("build b -o fb --capacity 10k --expandable --seed 2");
    sandbox.refuses("merge fa fb -o merged", &["fb", "seed: 1 against 2"]);
}

#[test]
fn writers_at_once_lose_no_key() {
    let sandbox = Sandbox::new();
    sandbox.piped("build - -o f --expandable", "0\n");
    (0..6).for_each(|part| {
        sandbox.write(&format!("part{part}"), sosd(&scattered(part * 20_000..(part + 1) * 20_000)))
    });
    let writers: Vec<_> = (0..6)
        .map(|part| {
            sandbox
                .command(&format!("insert f part{part}"))
                .stdout(std::process::Stdio::null())
                .spawn()
                .unwrap()
        })
        .collect();
    (0..20).for_each(|_| assert_eq!(sandbox.piped("probe f", "0\n"), "1\n"));
    assert!(writers.into_iter().all(|mut writer| writer.wait().unwrap().success()));
    assert_eq!(sandbox.record("verify f")["keys"], 120_001);
    (0..6).for_each(|part| sandbox.assert_holds("f", &format!("part{part}")));
}
