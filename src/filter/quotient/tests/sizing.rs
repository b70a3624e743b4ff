//! Budgets, bounds and the improvements on the paper.

use super::*;

/// The share of `lows` whose range of `length` is answered "maybe".
fn positives(filter: &Quotient, lows: &[u64], length: u64) -> f64 {
    lows.iter().filter(|&&low| filter.may_contain(low, low.saturating_add(length - 1))).count() as f64
        / lows.len() as f64
}

#[test]
fn the_budget_is_a_cap_and_is_spent() {
    for count in [20_000, 150_000] {
        for bits_per_key in [10.0, 13.7, 20.0, 33.3] {
            let spent =
                load(budget(bits_per_key), &random_keys(1, count)).size_bytes() as f64 * 8.0 / count as f64;
            assert!(spent <= bits_per_key && spent > 0.99 * bits_per_key, "{spent} of {bits_per_key}");
        }
    }
}

#[test]
fn twenty_bits_buy_17_bit_slots_with_headroom_unless_the_paper_is_asked_for() {
    let keys = random_keys(1, 200_000);
    let widths = |options| {
        let geometry = *load(options, &keys).geometry();
        (geometry.fingerprint_bits, geometry.memento_bits)
    };
    assert_eq!(widths(Options::default()), (8, 9));
    assert_eq!(widths(Options { paper: true, ..Options::default() }), (12, 5));
}

#[test]
fn clustered_keys_get_longer_fingerprints_from_the_same_budget() {
    let filter = load(Options::default(), &(0..100_000).collect::<Vec<_>>());
    assert!(
        filter.geometry().fingerprint_bits == 20
            && filter.load_factor() < 0.6
            && filter.size_bytes() <= 250_000
    );
}

#[test]
fn an_fpr_target_is_met_by_the_smallest_filter() {
    let keys = random_keys(2, 100_000);
    for fpr in [1e-2, 3e-4, 1e-6] {
        let filter = load(Options { target: Target::Fpr(fpr), ..Options::default() }, &keys);
        assert!(filter.fpr_bound(32) <= fpr);
        let a_little_less = filter.size_bytes() as f64 * 8.0 / 100_000.0 - 0.05;
        assert!(load(budget(a_little_less), &keys).fpr_bound(32) > fpr);
    }
}

#[test]
fn a_budget_too_small_for_the_range_names_one_that_works() {
    let options = Options { max_range: 1024, ..budget(10.0) };
    let keys = random_keys(3, 10_000);
    let Err(Error::BudgetTooSmall { needed, .. }) = Quotient::bulk_load(options, &keys, 1, &|_| ()) else {
        panic!("10 bits cannot hold a 10-bit memento");
    };
    assert_holds(&load(Options { target: Target::BitsPerKey(needed), ..options }, &keys), &keys);
}

#[test]
fn the_measured_rate_is_close_to_the_bound() {
    let (keys, lows) = (random_keys(4, 50_000), random_keys(5, 400_000));
    let mut grown = load(expandable(budget(16.0)), &keys[..500]);
    grown.insert_batch(&keys[500..]).unwrap();
    for filter in [load(budget(14.0), &keys), grown] {
        for length in [8, 32, 100] {
            let ratio = positives(&filter, &lows, length) / filter.fpr_bound(length);
            assert!((0.9..1.1).contains(&ratio), "{ratio} at length {length}");
        }
    }
}

#[test]
fn rotation_keeps_aligned_keys_within_the_bound() {
    let keys: Vec<u64> = (0..100_000).map(|index| index << 13).collect();
    let absent: Vec<u64> = (0..400_000).map(|index| (2 * index + 1) << 12).collect();
    let options = Options { max_range: 256, ..budget(14.0) };
    let (rotated, paper) = (load(options, &keys), load(Options { paper: true, ..options }, &keys));
    assert!(positives(&rotated, &absent, 1) < 1.2 * rotated.fpr_bound(1));
    assert!(positives(&paper, &absent, 1) > 100.0 * rotated.fpr_bound(1));
}

#[test]
fn growth_with_a_known_end_loses_nothing_to_age() {
    let keys = random_keys(6, 128_000);
    let options = Options { capacity: Some(128_000), ..expandable(Options::default()) };
    let mut filter = load(options, &keys[..2000]);
    filter.insert_batch(&keys[2000..]).unwrap();
    assert_eq!(filter.expansions(), 6);
    assert!(filter.size_bytes() * 8 <= 20 * 128_000);
    assert_eq!(bytes(&filter), bytes(&load(options, &keys)));
}
