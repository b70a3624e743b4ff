//! Smaller steps, and a promised rate.

use super::*;

/// Inserts `keys`, calling `look` just before and just after each step.
fn grow(filter: &mut Quotient, mut keys: &[u64], mut look: impl FnMut(&Quotient)) {
    while !keys.is_empty() {
        let stretch = keys.split_off(..(filter.free_slots() as usize).clamp(1, keys.len())).unwrap();
        filter.insert_parallel(stretch, 3).unwrap();
        look(filter);
    }
}

fn bits_per_key(filter: &Quotient) -> f64 {
    filter.size_bytes() as f64 * 8.0 / filter.len() as f64
}

#[test]
fn small_steps_keep_the_size_near_the_budget_and_are_undone_by_shrinking() {
    let keys = random_keys(1, 400_000);
    let mut filter = load(Options { growth: 1.19, ..expandable(Options::default()) }, &keys[..100_000]);
    let first_size = filter.size_bytes();
    grow(&mut filter, &keys[100_000..], |filter| assert!(bits_per_key(filter) <= 24.0));
    assert_eq!(filter.expansions(), 8);
    assert_holds(&filter, &keys);
    assert_eq!(filter.delete_parallel(&keys[100_000..], 2), [0u64; 0]);
    assert_eq!((filter.shrink().unwrap(), filter.size_bytes()), (8, first_size));
    assert_holds(&filter, &keys[..100_000]);
}

#[test]
fn a_promised_rate_holds_through_growth_past_any_known_end_and_through_shrinking() {
    let (scattered, dense) = (random_keys(2, 100_000), (0..100_000).collect());
    for (growth, capacity, keys) in [
        (2.0, None, &scattered),
        (1.19, None, &dense),
        (2.0, Some(200), &scattered),
        (1.4, Some(5000), &dense),
    ] {
        let options =
            Options { target: Target::Fpr(1e-4), growth, capacity, ..expandable(Options::default()) };
        let mut filter = load(options, &keys[..10]);
        for _ in 0..3 {
            grow(&mut filter, &keys[10..], |filter| assert!(filter.fpr_bound(32) <= 1e-4, "{options:?}"));
            assert!(capacity.is_some() || filter.geometry().slot_bits() == 24);
            assert_eq!(filter.delete_batch(&keys[10..]), [0u64; 0]);
            filter.shrink().unwrap();
            assert!(filter.fpr_bound(32) <= 1e-4);
        }
    }
}

#[test]
fn the_slot_width_does_not_depend_on_the_first_keys() {
    for count in [0, 1, 1000, 15_625, 62_500, 200_000] {
        assert_eq!(load(expandable(Options::default()), &random_keys(3, count)).geometry().slot_bits(), 17);
    }
}

#[test]
fn a_target_that_long_ranges_cannot_meet_is_refused() {
    let options = Options {
        target: Target::Fpr(1e-3),
        max_range: 100_000,
        memento_bits: Some(4),
        ..Options::default()
    };
    assert!(matches!(Quotient::bulk_load(options, &[1u64], 1, &|_| ()), Err(Error::FprUnreachable(_))));
}
