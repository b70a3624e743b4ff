use proptest::prelude::*;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::testing::seeded;

#[test]
fn baselines_are_as_accurate_as_their_authors_code_at_equal_size() {
    let mut rng = Rng::seed_from_u64(1);
    let mut keys: Vec<u64> = (0..100_000).map(|_| rng.random()).collect();
    keys.sort_unstable();
    // Bits per key and rate of the authors' executables on uniform queries of length 32.
    for (baseline, bits_per_key, published, queries) in [
        (Baseline::Grafite, 20.63, 1.1e-4, 500_000),
        (Baseline::Rosetta, 20.01, 1.6e-2, 20_000),
        (Baseline::Snarf, 19.37, 1.0e-5, 3_000_000),
    ] {
        let filter = baseline.build(&keys, Budget { bits_per_key, max_range: 32, seed: 1 }, None).unwrap();
        let size = filter.size_bytes() as f64 * 8.0 / keys.len() as f64;
        let positives = (0..queries)
            .map(|_| rng.random::<u64>() >> 1)
            .filter(|&low| filter.may_contain(low, low + 31))
            .count();
        let fpr = positives as f64 / f64::from(queries);
        assert!(
            size < bits_per_key + 0.05 && fpr < 2.0 * published,
            "{baseline:?}: {fpr} at {size} bits per key"
        );
    }
}

proptest! {
    #![proptest_config(seeded(60))]
    #[test]
    fn no_baseline_has_a_false_negative(seed: u64, count in 1..4000usize, spread in 0..=60u32, bits_per_key in 4.0..50.0, range_bits in 0..14u32) {
        let mut rng = Rng::seed_from_u64(seed);
        let origin = [0, u64::MAX, rng.random()][seed as usize % 3];
        let mut draw = |count| (0..count).map(|_| origin ^ rng.random::<u64>() >> spread).collect::<Vec<_>>();
        let (mut first, later) = (draw(count), draw(2 * count));
        first.sort_unstable();
        for baseline in Baseline::ALL {
            let mut filter = baseline.build(&first, Budget { bits_per_key, max_range: 1 << range_bits, seed }, None).unwrap();
            let mut keys = first.clone();
            prop_assert_eq!(filter.insert_each(&later).is_ok(), baseline.takes_inserts());
            if baseline.takes_inserts() {
                keys.extend(&later);
            }
            for _ in 0..300 {
                let key = *keys.choose(&mut rng).unwrap();
                let mut reach = || rng.random::<u64>().unbounded_shr(rng.random_range(40..70) - 40 * u32::from(key % 8 == 0));
                let (low, high) = (key.saturating_sub(reach()), key.saturating_add(reach()));
                prop_assert!(filter.may_contain(low, high), "{baseline:?} missed {key} in [{low}, {high}]");
            }
        }
    }
}
