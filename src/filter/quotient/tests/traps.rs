//! Cases that have broken other quotient filters.

use super::*;

#[test]
fn no_keys_and_one_key() {
    let empty = load(Options::default(), &[]);
    assert!(!empty.may_contain(0, 0) && !empty.may_contain(0, u64::MAX));
    assert_holds(&load(Options::default(), &[42]), &[42]);
}

#[test]
fn the_ends_of_the_key_space_are_keys_and_range_ends() {
    let filter = load(budget(40.0), &[0, u64::MAX]);
    for [low, high] in [[0, 0], [0, 5000], [u64::MAX, u64::MAX], [u64::MAX - 5000, u64::MAX], [0, u64::MAX]] {
        assert!(filter.may_contain(low, high));
    }
    assert!(!filter.may_contain(1, 5000) && !filter.may_contain(u64::MAX - 5000, u64::MAX - 1));
}

#[test]
fn a_key_inserted_twice_and_deleted_once_is_still_there() {
    let mut filter = load(Options::default(), &[7, 7]);
    assert!(filter.delete(7) && filter.may_contain(7, 7));
    assert!(filter.delete(7) && !filter.may_contain(7, 7));
    assert!(!filter.delete(7));
}

#[test]
fn one_key_a_million_times_stays_within_budget_wherever_it_lands() {
    let mut keys = random_keys(1, 2000);
    keys.extend(std::iter::repeat_n(99, 1_000_000));
    for seed in 0..4 {
        let mut filter = load(Options { seed, ..Options::default() }, &keys);
        assert!(filter.size_bytes() * 8 <= 20 * keys.len() as u64);
        filter.insert(99).unwrap();
        assert!(
            filter.delete(99)
                && filter.delete(99)
                && filter.may_contain(99, 99)
                && !filter.may_contain(100, 100)
        );
        assert!(keys[..2000].iter().all(|&key| filter.may_contain(key, key)));
        filter.check().unwrap();
    }
}

#[test]
fn the_capacity_can_be_met_exactly_and_then_the_filter_refuses_unchanged() {
    let options = Options { capacity: Some(5000), paper: true, ..Options::default() };
    let keys = random_keys(2, 5001);
    let mut filter = Quotient::with_room(options, 0).unwrap();
    filter.insert_batch(&keys[..5000]).unwrap();
    let before = bytes(&filter);
    assert!(matches!(filter.insert(keys[5000]), Err(Error::Full { .. })));
    assert_eq!(bytes(&filter), before);
    assert!(matches!(Quotient::bulk_load(options, &keys, 1, &|_| ()), Err(Error::Full { .. })));
}

#[test]
fn bytes_depend_on_neither_key_order_nor_threads() {
    let clustered = random_keys(3, 300_000).iter().map(|key| key % 2_000_000).collect();
    for mut keys in [random_keys(3, 300_000), clustered] {
        let build = |keys: &[u64], threads| {
            bytes(&Quotient::bulk_load(Options::default(), keys, threads, &|_| ()).unwrap())
        };
        let unsorted = build(&keys, 1);
        keys.sort_unstable();
        assert!([1, 2, 7].iter().all(|&threads| build(&keys, threads) == unsorted));
    }
}

#[test]
fn one_block_grows_past_its_fingerprint_bits_empties_and_shrinks_back() {
    let keys = random_keys(4, 300_000);
    let mut filter = load(expandable(budget(13.0)), &keys[..1]);
    let first_size = filter.size_bytes();
    filter.insert_batch(&keys[1..]).unwrap();
    assert!(filter.expansions() > 2 * filter.geometry().fingerprint_bits && filter.chain.len() >= 2);
    assert_holds(&filter, &keys);

    let (gone, kept) = keys.split_at(150_000);
    assert_eq!(filter.delete_batch(gone), [0u64; 0]);
    assert_holds(&filter, kept);
    assert_eq!(filter.delete_batch(kept), [0u64; 0]);
    assert_eq!(filter.shrink().unwrap(), filter.expansions());
    assert_eq!((filter.len(), filter.size_bytes()), (0, first_size));
    assert!(bytes(&filter).iter().all(|&byte| byte == 0));
}

#[test]
fn rejuvenating_every_key_restores_a_fresh_filters_bound() {
    let keys = random_keys(5, 64_000);
    let mut filter = load(expandable(Options::default()), &keys[..1000]);
    let fresh = filter.fpr_bound(32);
    filter.insert_batch(&keys[1000..]).unwrap();
    assert!(filter.fpr_bound(32) > 3.9 * fresh);
    filter.rejuvenate(&keys).unwrap();
    assert!(filter.fpr_bound(32) < 1.01 * fresh);
    assert_holds(&filter, &keys);
}

#[test]
fn merging_names_the_difference() {
    let base = Options { capacity: Some(10_000), ..Options::default() };
    for (other, difference) in [
        (Options { seed: 2, ..base }, "seed"),
        (Options { max_range: 1024, ..base }, "memento bits"),
        (Options { capacity: Some(11_000), ..base }, "size"),
        (expandable(base), "expandable"),
    ] {
        let error = load(base, &[1]).merge(&[&load(other, &[2])]).unwrap_err().to_string();
        assert!(error.contains(difference), "{error}");
    }
}
