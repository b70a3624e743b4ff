use proptest::prelude::*;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::testing::seeded;

fn build(baseline: Baseline, keys: &[u64], budget: Budget, sample: &[[u64; 2]]) -> Box<dyn RangeFilter> {
    baseline.build(keys, budget, baseline.tune(keys, budget, sample).as_ref()).unwrap()
}

#[test]
fn a_trie_of_whole_keys_answers_exactly() {
    let mut rng = Rng::seed_from_u64(2);
    for mask in [0xffff, 0x0303_0303_0303_0303, 0xff81_0000_0000_0107, 0x01ff_0f00_0000_0003] {
        let mut keys: Vec<u64> =
            (0..rng.random_range(1..30_000)).map(|_| rng.random::<u64>() & mask).collect();
        keys.sort_unstable();
        let surf = build(Baseline::Surf, &keys, Budget { bits_per_key: 80.0, max_range: 2, seed: 1 }, &[]);
        for _ in 0..20_000 {
            let low = rng.random::<u64>() & mask;
            let high = low.saturating_add(rng.random::<u64>().unbounded_shr(rng.random_range(0..70)));
            let holds = keys.get(keys.partition_point(|&key| key < low)).is_some_and(|&key| key <= high);
            assert_eq!(surf.may_contain(low, high), holds, "[{low:x}, {high:x}]");
        }
    }
}

#[test]
fn proteus_takes_a_trie_for_far_queries_and_a_bloom_filter_for_near_ones() {
    let mut rng = Rng::seed_from_u64(3);
    let mut keys: Vec<u64> = (0..20_000).map(|_| rng.random()).collect();
    keys.sort_unstable();
    let budget = Budget { bits_per_key: 20.0, max_range: 1 << 20, seed: 1 };
    let long: Vec<_> =
        (0..5000).map(|_| rng.random::<u64>() >> 1).map(|low| [low, low + (1 << (low % 45))]).collect();
    let near: Vec<_> = keys.iter().map(|key| [key ^ 1; 2]).collect();
    let [far, near] = [long, near].map(|sample| proteus::Design::choose(&keys, budget, &sample));
    assert!(far.trie_bits > 16 && near.trie_bits < 9 && near.bloom_bits == 64, "{far:?} {near:?}");
}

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
        (Baseline::Rencoder, 20.0, 9.4e-3, 20_000),
        (Baseline::Proteus, 20.0, 6.8e-5, 500_000),
    ] {
        let sample: Vec<_> =
            (0..20_000).map(|_| rng.random::<u64>() >> 1).map(|low| [low, low + 31]).collect();
        let filter = build(baseline, &keys, Budget { bits_per_key, max_range: 32, seed: 1 }, &sample);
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
            let sample: Vec<_> = later.iter().take(seed as usize % 200).map(|&low| [low, low.saturating_add(seed >> (low % 64))]).collect();
            let mut filter = build(baseline, &first, Budget { bits_per_key, max_range: 1 << range_bits, seed }, &sample);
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
