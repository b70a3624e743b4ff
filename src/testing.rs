//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// Property tests that draw the same cases on every run. `PROPTEST_CASES` asks for more.
pub fn seeded(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").ok().and_then(|text| text.parse().ok()).unwrap_or(cases);
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2024),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    }
}

/// Says that the present test cannot run here. It bypasses the test runner, which hides what passing tests print.
pub fn skip(reason: &str) {
    use std::io::Write;
    let test = std::thread::current();
    writeln!(std::io::stderr(), "SKIPPED {}: {reason}", test.name().unwrap_or_default()).unwrap();
}
