//! Hot and dense keys cost no more than scattered ones.

use rand::seq::SliceRandom;

use super::*;
use crate::filter::quotient::table::SLOTS_MOVED;

const KEYS: usize = 100_000;

/// Slots moved by inserting the keys one by one, and by deleting them again.
fn work(options: Options, keys: &[u64]) -> usize {
    let mut filter = Quotient::with_room(options, 0).unwrap();
    SLOTS_MOVED.set(0);
    filter.insert_batch(keys).unwrap();
    assert_holds(&filter, keys);
    assert_eq!(filter.delete_batch(keys), [0u64; 0]);
    assert_holds(&filter, &[]);
    SLOTS_MOVED.get()
}

#[test]
fn skewed_keys_move_no_more_than_three_times_the_slots_of_scattered_ones() {
    let (scattered, mut rng) = (random_keys(1, KEYS), Rng::seed_from_u64(1));
    let ranks: Vec<u64> = (0..KEYS).map(|_| (KEYS as f64).powf(rng.random()) as u64).collect();
    let mut shuffled: Vec<u64> = (0..KEYS as u64).collect();
    shuffled.shuffle(&mut rng);
    let sets = [
        ("hot", scattered.iter().map(|&key| if key % 10 == 0 { 42 } else { key }).collect()),
        ("Zipf", ranks.iter().map(|&rank| scattered[rank as usize - 1]).collect()),
        ("Zipf ranks", ranks),
        ("sequential", (0..KEYS as u64).collect()),
        ("shuffled", shuffled),
    ];
    let fixed = Options { capacity: Some(KEYS as u64), ..Options::default() };
    for options in [fixed, expandable(Options::default())] {
        for options in [options, Options { max_range: 1024, ..options }] {
            let usual = work(options, &scattered);
            for (name, keys) in &sets {
                // Where wide partitions fill in random order, all boxes are long before they become dense.
                let fills_at_random = ["Zipf ranks", "shuffled"].contains(name) && options.max_range == 1024;
                let listed = if fills_at_random && options.expandable { 128 * KEYS } else { 0 };
                let skewed = work(options, keys);
                assert!(skewed <= 3 * usual + listed, "{name}: {skewed} against {usual} under {options:?}");
            }
        }
    }
}

#[test]
fn a_hot_key_takes_a_few_slots_under_any_fingerprint() {
    // With two fingerprint bits, some of these keys draw the zero fingerprint.
    let options = Options { capacity: Some(10_000), memento_bits: Some(8), ..budget(13.0) };
    for key in random_keys(2, 12) {
        let mut filter = Quotient::with_room(options, 0).unwrap();
        filter.insert_batch(&[key; 5000]).unwrap();
        assert!(filter.main.tally.used_slots < 10 && filter.count(key, key) == 5000);
    }
}

#[test]
fn rejuvenation_refreshes_as_many_copies_as_it_is_given() {
    let mut filter = load(expandable(Options::default()), &[7; 50]);
    filter.insert_batch(&random_keys(3, 5000)).unwrap();
    let mut lengthened = |copies| filter.rejuvenate(&vec![7; copies]).unwrap().lengthened;
    assert_eq!([20, 20, 45, 60].map(&mut lengthened), [20, 0, 25, 5]);
    assert_eq!(filter.count(7, 7), 50);
}
