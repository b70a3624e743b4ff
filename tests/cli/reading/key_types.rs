//! Signed, float and string keys against an exact model.

use std::fmt::Display;

use crate::*;

/// Builds on `keys`, asks `ranges` through `probe` and `query`, and returns the false positives.
fn check<K: PartialOrd + Display>(key_type: &str, keys: &[K], ranges: &[(K, K)]) -> usize {
    let sandbox = Sandbox::new();
    sandbox.write("keys", lines(keys));
    sandbox.write("lows", lines(ranges.iter().map(|(low, _)| low)));
    sandbox.write("highs", lines(ranges.iter().map(|(_, high)| high)));
    sandbox.ok(&format!("build keys -o f --key-type {key_type}"));
    let answers = sandbox.piped("probe f", lines(ranges.iter().map(|(low, high)| format!("{low}\t{high}"))));
    assert_eq!(answers, sandbox.ok("probe f --left lows --right highs"));
    assert_eq!(answers.lines().count(), ranges.len());

    let (mut false_positives, mut empty) = (0, 0);
    for ((low, high), answer) in ranges.iter().zip(answers.lines()) {
        let holds = keys.iter().any(|key| low <= key && key <= high);
        assert!(!holds || answer == "1", "missed a key in [{low}, {high}]");
        empty += usize::from(!holds);
        false_positives += usize::from(!holds && answer == "1");
    }
    assert!(
        empty > ranges.len() / 10 && empty < ranges.len() * 9 / 10,
        "{empty} empty ranges make a weak test"
    );
    assert_eq!(sandbox.record("query f --keys keys --left lows --right highs")["false_negatives"], 0);
    sandbox.refuses("insert f keys --key-type u64", &[key_type]);
    false_positives
}

#[test]
fn signed_keys_keep_their_order_across_zero() {
    let keys: Vec<i64> = (-300..300).map(|index| index * 37 + 5).chain([i64::MIN, i64::MAX]).collect();
    let ranges: Vec<_> = (-500..500)
        .map(|low| (low, low + 15))
        .chain([(i64::MIN, i64::MIN), (i64::MAX - 3, i64::MAX), (i64::MIN, i64::MAX)])
        .collect();
    assert!(check("i64", &keys, &ranges) < 5);
}

#[test]
fn float_keys_keep_their_order_and_have_one_zero() {
    let keys: Vec<f64> = (-200..200)
        .map(|index| f64::from(index) * 0.75 + 0.25)
        .chain([-0.0, f64::INFINITY, -1e300])
        .collect();
    let points = (-400..400).map(|index| (f64::from(index) * 0.25, f64::from(index) * 0.25));
    let ranges: Vec<_> = points
        .chain([
            (-5e-324, 5e-324),
            (0.0, -0.0),
            (-1.0, 1.0),
            (1e308, f64::INFINITY),
            (f64::NEG_INFINITY, -1e300),
        ])
        .collect();
    assert!(check("f64", &keys, &ranges) < 5);
    assert_exit(&Sandbox::new().run("build - -o f --key-type f64", "1.5\nNaN\n"), 2, &["line 2", "NaN"]);
}

#[test]
fn strings_with_a_long_common_prefix_are_told_apart() {
    let url = |page: u32| format!("https://example.org/a/forty/byte/prefix/{:012}", page * 7919 % 1_000_003);
    let keys: Vec<String> = (0..2000)
        .map(url)
        .chain((0..20).map(|page| url(page) + "/x"))
        .chain(["a".into(), "zz é".into()])
        .collect();
    let points = (1000..3000).map(|page| (url(page), url(page)));
    let prefixes = (1900..2100).map(|page| (url(page), url(page) + "\u{7f}"));
    let ranges: Vec<_> =
        points.chain(prefixes).chain([("A".into(), "b".into()), ("h".into(), "i".into())]).collect();
    assert!(check("string", &keys, &ranges) < 110);
}

#[test]
fn times_give_the_same_filter_however_they_are_read() {
    let sandbox = Sandbox::new();
    let day = |n: u64| format!("{:04}-{:02}-{:02}", 1600 + n * 7 % 800, n % 12 + 1, n % 28 + 1);
    for clock in ["", " 00:00:00", "T23:59:59Z", " 12:30:01.25", "T23:59:59.999999999"] {
        sandbox.write("keys", lines((0..3000).map(|n| day(n) + clock).chain(["0000-02-29 00:00:00".into()])));
        // With --distinct and an outline, the keys are read as whole bytes.
        let flags = "build keys --key-type timestamp --outline-bits 8 --distinct --threads 1 -o";
        let resolution = sandbox.record(&format!("{flags} whole"))["resolution"].clone();
        assert_eq!(sandbox.record("build keys --key-type timestamp -o packed")["resolution"], resolution);
        // In another spelling they take the general parser.
        sandbox.write(
            "spelled",
            lines((0..3000).map(|n| {
                day(n)
                    + &clock.replace('Z', "").replace('T', " ")
                    + if clock.is_empty() { "" } else { "-00:00" }
            })),
        );
        sandbox.assert_holds("packed", "spelled");
    }
}
