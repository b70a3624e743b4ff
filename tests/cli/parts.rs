//! The static filter, the outline, tuning and growth in steps.

use super::*;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&random(0..50_000)));
    sandbox
}

/// Keys with no even spacing, which would flatter an outline.
fn random(indices: std::ops::Range<u64>) -> Vec<u64> {
    indices.map(|index| xxhash_rust::xxh3::xxh3_64(&index.to_le_bytes())).collect()
}

#[test]
fn a_static_filter_nears_the_lower_bound_and_refuses_change() {
    let sandbox = sandbox();
    let built = sandbox.record("build keys -o f --static --bits-per-key 12.5");
    assert!(
        number(&built, "bits_per_key") <= 12.5 && number(&built, "fpr_bound") <= 1.5 * 32.0 / 12.5f64.exp2(),
        "{built}"
    );
    let asked = sandbox.record("query f --keys keys --queries 100k --rounds 1");
    assert!((0.8..1.2).contains(&(number(&asked, "fpr") / number(&built, "fpr_bound"))), "{asked}");
    for line in ["insert f keys", "delete f keys", "rejuvenate f keys", "shrink f", "merge f f -o g"] {
        sandbox.refuses(line, &["static", "build it again"]);
    }
}

#[test]
fn an_outline_filters_long_ranges_through_updates_and_merges() {
    let sandbox = sandbox();
    let long =
        lines(random(100_000..101_000).iter().map(|low| format!("{} {}", low / 2, low / 2 + (1 << 30))));
    sandbox.ok("build keys -o plain");
    assert_exit(&sandbox.run("probe plain", &long), 0, &["too long", "--outline-bits"]);

    sandbox.write("more", sosd(&random(50_000..60_000)));
    for (keys, filter) in [("keys", "f"), ("more", "g")] {
        sandbox.ok(&format!("build {keys} -o {filter} --bits-per-key 28 --outline-bits 12 --capacity 70k"));
    }
    sandbox.ok("merge f g -o both");
    sandbox.ok("insert f more");
    for filter in ["f", "both"] {
        sandbox.assert_holds(filter, "more");
        assert!(sandbox.piped(&format!("probe {filter}"), &long).matches('1').count() < 15);
        assert_eq!(sandbox.record(&format!("delete {filter} keys more"))["keys"], 0);
        assert_eq!(sandbox.piped(&format!("probe {filter}"), "0,\n"), "0\n");
    }
}

#[test]
fn an_outline_answers_prefixes_of_strings() {
    let sandbox = Sandbox::new();
    sandbox
        .write("keys", lines((0..5000).map(|order| format!("shop/{:04}/order/{order:06}", order / 100 * 2))));
    sandbox.ok("build keys -o f --key-type string --outline-bits 20");
    assert_eq!(sandbox.piped("probe f --prefix", "shop/0042/\nshop/0043/\nshop/\nt\n"), "1\n0\n1\n0\n");
}

#[test]
fn tuning_prints_flags_that_build_the_same_filter() {
    let sandbox = sandbox();
    let far = random(100_000..104_000).into_iter().map(|low| [low / 2, low / 2 + (1 << (low % 36))]);
    let near = random(0..4000).into_iter().map(|key| [key + 9, key + 40]);
    sandbox.write("sample", lines(far.chain(near).map(|[low, high]| format!("{low},{high}"))));
    let tuned = sandbox.record("build keys -o f --bits-per-key 28 --tune sample");
    assert!(number(&tuned, "fpr") < 0.01 && number(&tuned, "outline_bits_per_key") > 8.0, "{tuned}");
    sandbox.ok(&format!("build keys -o g --bits-per-key 28 {}", tuned["tuned_flags"].as_str().unwrap()));
    assert!(sandbox.read("f") == sandbox.read("g"));
}

#[test]
fn small_steps_keep_the_size_and_a_promise_keeps_the_rate() {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&random(0..400_000)));
    let expand = "expand --keys keys --queries 1k --rounds 1";
    let stages = sandbox.records(&format!("{expand} --growth 1.19 --start 0.125"));
    let peak = |stage: &Value| stage["peak_bits_per_key"].as_f64().unwrap_or(0.0);
    assert!(
        stages.len() > 20 && stages.iter().all(|stage| peak(stage) < 24.2 && stage["false_negatives"] == 0)
    );
    let stages = sandbox.records(&format!("{expand} --fpr 1e-3 --start 0.001"));
    assert!(stages.iter().all(|stage| number(stage, "fpr_bound") <= 1e-3));
}
