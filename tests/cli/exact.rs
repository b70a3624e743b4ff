//! `--static` on keys that fit as an exact set.

use super::*;

#[test]
fn every_key_type_is_exact_where_its_keys_are_dense() {
    type Spelling = fn(u64) -> String;
    let types: [(&str, Spelling); 11] = [
        ("u64", |n| (u64::MAX - 30_000 + n).to_string()),
        ("i64", |n| (n as i64 - 7000).to_string()),
        ("u128", |n| (u128::from(n) + (7 << 64)).to_string()),
        ("f64 --resolution 0.25", |n| (n as f64 / 4.0 - 99.0).to_string()),
        ("f32 --resolution 1", |n| n.to_string()),
        ("timestamp", |n| format!("2024-03-01T{:02}:{:02}:{:02}Z", n / 3600, n / 60 % 60, n % 60)),
        ("time --resolution 1s", |n| format!("{:02}:{:02}:{:02}", n / 3600, n / 60 % 60, n % 60)),
        ("ip", |n| format!("10.0.{}.{}", n / 256, n % 256)),
        ("uuid", |n| format!("3f2b8c1e-0000-4000-8000-{n:012x}")),
        ("hex", |n| format!("00112233445566778899{n:04x}")),
        ("string --key-bytes 20", |n| format!("a/long/prefix/{n:06}")),
    ];
    let sandbox = Sandbox::new();
    let keys: std::collections::BTreeSet<u64> = scattered(0..9000).iter().map(|key| key % 30_000).collect();
    let ranges: Vec<[u64; 2]> =
        scattered(0..3000).iter().map(|seed| [seed % 29_000, seed % 29_000 + (seed >> 61).pow(2)]).collect();
    for (key_type, spelled) in types {
        sandbox.write("keys", lines(keys.iter().chain(&keys).map(|&key| spelled(key))));
        let record = sandbox.record(&format!("build keys --static -o f --key-type {key_type}"));
        assert!(
            record["exact"] == true && record["fpr_bound"] == 0.0 && record["format_version"] == 3,
            "{record}"
        );
        let answers =
            sandbox.piped("probe f", lines(ranges.iter().map(|range| range.map(spelled).join("\t"))));
        assert_eq!(
            answers,
            lines(ranges.iter().map(|&[low, high]| u8::from(keys.range(low..=high).next().is_some()))),
            "{key_type}"
        );
        assert_eq!(sandbox.record("verify f")["keys"], 2 * keys.len());
    }
}

#[test]
fn ranges_that_leave_ipv4_are_exact_too_and_mixed_addresses_are_not() {
    let sandbox = Sandbox::new();
    let addresses = lines((0..5000).map(|n| format!("10.{}.{}.1", n / 256, n % 256)));
    sandbox.write("keys", &addresses);
    sandbox.ok("build keys --key-type ip --static -o f");
    let asked = "11.0.0.0,\n10.19.0.0,\n,10.0.0.0\n,10.0.0.1\n2001:db8::/32\n::/0\n";
    assert_eq!(sandbox.piped("probe f", asked), "0\n1\n0\n1\n0\n1\n");
    sandbox.write("keys", addresses + "2001:db8::1\n");
    assert!(sandbox.record("build keys --key-type ip --static -o f")["exact"].is_null());
}

#[test]
fn a_default_build_says_that_an_exact_set_would_fit_and_the_other_commands_know_one() {
    let sandbox = Sandbox::new();
    sandbox.write("dense", lines(scattered(0..20_000).iter().map(|key| key % 4_000_000)));
    sandbox.write("scattered", lines(scattered(0..20_000)));
    let [dense, scattered] = ["dense", "scattered"].map(|keys| sandbox.ok(&format!("build {keys} -o f")));
    assert!(
        dense.contains("With --static these keys fit exactly")
            && !scattered.contains("exactly")
            && dense.lines().count() <= 10
    );
    sandbox.write("ranges", lines((0..2000).map(|low| format!("{} {}", low * 1999, low * 1999 + 9))));
    assert!(sandbox.ok("build dense --static --tune ranges -o f").contains("It is exact"));
    sandbox.refuses("insert f dense", &["static"]);
    for subject in ["f", "--filter memento-static", "--filter roaring"] {
        for workload in ["correlated", "real", "non-empty"] {
            let record = sandbox.record(&format!(
                "query {subject} --keys dense --workload {workload} --queries 500 --rounds 1"
            ));
            assert!(
                record["exact"] == true && record["false_positives"] == 0 && record["false_negatives"] == 0,
                "{record}"
            );
        }
    }
}
