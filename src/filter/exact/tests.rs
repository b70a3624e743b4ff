use proptest::prelude::*;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::filter::{Error, Filter, Keys, Target};
use crate::testing::seeded;

/// Ascending keys whose gaps `gap` draws.
fn walk(count: usize, start: u64, mut gap: impl FnMut(usize) -> u64) -> Vec<u64> {
    (0..count)
        .scan(start, |key, index| Some(std::mem::replace(key, key.saturating_add(gap(index)))))
        .collect()
}

/// Sections of runs, dense keys, clusters, bursts, duplicates and scattered keys, perhaps with both extremes.
fn mixed_keys(rng: &mut Rng) -> Vec<u64> {
    let mut keys = Vec::new();
    for _ in 0..rng.random_range(1..6) {
        let (count, start) = (1 << rng.random_range(0..13), rng.random::<u64>() >> rng.random_range(0..64));
        let (usual, rare, every) =
            (1 << rng.random_range(0..8), 1 << rng.random_range(0..45), 1 << rng.random_range(0..10));
        let least = rng.random_range(0..2);
        keys.extend(walk(count, start, |_| {
            let most = if rng.random_ratio(1, every) { rare } else { usual };
            rng.random_range(least..=most)
        }));
    }
    keys.extend([0, u64::MAX, u64::MAX - 1].into_iter().filter(|_| rng.random_ratio(1, 4)));
    keys.sort_unstable();
    keys
}

fn written(keys: &[u64], style: Style, threads: usize) -> (SetShape, Vec<u64>) {
    let builder = Builder::of_sorted(keys, style, threads);
    let (shape, mut words) = (builder.shape(), vec![0; builder.shape().words()]);
    builder.write_to(&mut words);
    (shape, words)
}

/// Ranges of all lengths that start or end at, next to and near keys.
fn ranges_around(keys: &[u64], rng: &mut Rng) -> Vec<[u64; 2]> {
    let mut ranges: Vec<_> =
        keys.windows(2).filter(|pair| pair[1] - pair[0] > 1).map(|pair| [pair[0] + 1, pair[1] - 1]).collect();
    ranges.extend(keys.iter().map(|&key| [key; 2]));
    for _ in 0..2000 {
        let key = *keys.choose(rng).unwrap();
        let mut distance = || {
            rng.random::<u64>()
                .unbounded_shr([rng.random_range(0..64), rng.random_range(55..66)][rng.random_range(0..2)])
        };
        let (low, high) =
            (key.wrapping_add(distance()).wrapping_sub(distance()), key.saturating_sub(distance()));
        ranges.extend([[low, low.saturating_add(distance())], [high.saturating_sub(distance()), high]]);
    }
    ranges
}

fn static_filter(keys: &[u64], target: Target) -> Filter {
    Filter::build(Options { is_static: true, target, ..Options::default() }, Keys::narrow(keys), 2, &|_| ())
        .unwrap()
}

proptest! {
    #![proptest_config(seeded(150))]
    #[test]
    fn a_set_answers_as_its_sorted_keys_do(seed: u64, is_fast: bool) {
        let mut rng = Rng::seed_from_u64(seed);
        let (mut keys, style) = (mixed_keys(&mut rng), if is_fast { Style::FAST } else { Style::SMALL });
        let (shape, words) = written(&keys, style, 3);
        prop_assert_eq!(&words, &written(&keys, style, 1).1);
        keys.dedup();
        let (set, ranges) = (shape.over(&words), ranges_around(&keys, &mut rng));
        prop_assert_eq!(set.check().ok(), Some(keys.len() as u64));
        let inside = |[low, high]: [u64; 2]| &keys[keys.partition_point(|&key| key < low)..keys.partition_point(|&key| key <= high)];
        let expected: Vec<bool> = ranges.iter().map(|&range| !inside(range).is_empty()).collect();
        for cpu in Cpu::available() {
            let (ranges, mut answers) = (&ranges, vec![false; ranges.len()]);
            let batched = &mut answers;
            dispatch!(cpu, |isa| set.meets_batch(isa, ranges, batched, seed % 2 == 0));
            prop_assert_eq!(&answers, &expected);
            prop_assert_eq!(&dispatch!(cpu, |isa| ranges.iter().map(|&[low, high]| set.meets(isa, low, high)).collect::<Vec<_>>()), &expected);
        }
        for &range in ranges.iter().rev().take(100) {
            let mut found = Vec::new();
            set.each_run(crate::cpu::Portable, range, None, |[first, last]| { found.extend(first..=last); true }).unwrap();
            prop_assert_eq!(found, inside(range));
        }
    }

    #[test]
    fn a_changed_word_causes_no_panic_and_fails_the_check_unless_it_spells_another_set(seed: u64) {
        let mut rng = Rng::seed_from_u64(seed);
        let keys = mixed_keys(&mut rng);
        let (shape, mut words) = written(&keys, Style::FAST, 1);
        let at = rng.random_range(0..words.len());
        words[at] ^= [rng.random(), 1 << rng.random_range(0..64)][seed as usize % 2];
        let (set, isa, mut runs) = (shape.over(&words), crate::cpu::Portable, Vec::new());
        set.each_run(isa, [0, u64::MAX], None, |run| { runs.push(run); true }).unwrap();
        let is_sound = set.check().is_ok();
        for [low, high] in ranges_around(&keys, &mut rng) {
            let holds = runs.get(runs.partition_point(|run| run[1] < low)).is_some_and(|run| run[0] <= high);
            prop_assert!(set.meets(isa, low, high) == holds || !is_sound);
        }
    }
}

#[test]
fn a_set_is_little_larger_than_roaring_or_plain_elias_fano_and_its_size_is_foretold() {
    let mut rng = Rng::seed_from_u64(1);
    // The greatest usual gap, the greatest rare one, and how rare that is.
    for (usual, rare, every) in [
        (2, 2, 1),
        (7, 7, 1),
        (19, 19, 1),
        (4000, 4000, 1),
        (1, 50, 300),
        (3, 1 << 22, 500),
        (20, 1 << 14, 12),
    ] {
        let mut keys = walk(200_000, 1 << 40, |_| {
            let most = if rng.random_ratio(1, every) { rare } else { usual };
            rng.random_range(1..=most)
        });
        let mut roaring = roaring::RoaringTreemap::from_sorted_iter(keys.iter().copied()).unwrap();
        roaring.optimize();
        let plain =
            crate::filter::support::elias_fano::bits_for(keys.len(), keys[keys.len() - 1] - keys[0]) / 8;
        let filter = static_filter(&keys, Target::BitsPerKey(20.0));
        // The blocks of tests are a sixth of the usual size, and so have more overhead.
        let most = 1.2 * plain.min(roaring.serialized_size()) as f64 + 2048.0;
        assert!(
            filter.is_exact() && filter.size_bytes() as f64 <= most,
            "{usual} {rare}: {} > {most}",
            filter.size_bytes()
        );
        keys.shuffle(&mut rng);
        let (foretold, bits) = (
            Filter::exact_bits_per_key(filter.options(), &keys).unwrap(),
            filter.size_bytes() as f64 * 8.0 / 2e5,
        );
        assert!((foretold - bits).abs() < 0.3 + bits / 10.0, "{usual} {rare}: {foretold} against {bits}");
    }
}

#[test]
fn the_exact_set_is_taken_just_when_it_fits_or_is_the_smaller() {
    let mut rng = Rng::seed_from_u64(2);
    let keys = walk(100_000, 7, |_| rng.random_range(1..1 << 13));
    let bits = 8.0 * static_filter(&keys, Target::BitsPerKey(20.0)).size_bytes() as f64 / 1e5;
    for (target, is_exact) in [
        (Target::BitsPerKey(bits + 0.01), true),
        (Target::BitsPerKey(bits - 1.0), false),
        (Target::Fpr(1e-4), true),
        (Target::Fpr(0.1), false),
    ] {
        let filter = static_filter(&keys, target);
        assert_eq!(
            (filter.is_exact(), filter.fpr_bound(1 << 40) == Some(0.0)),
            (is_exact, is_exact),
            "{target:?}"
        );
    }
    let scattered: Vec<u64> = (0..200_000).map(|_| rng.random()).collect();
    assert!(!static_filter(&scattered, Target::BitsPerKey(20.0)).is_exact());
    assert!(Filter::exact_bits_per_key(&Options::default(), &scattered).is_none());
}

#[test]
fn a_static_filter_refuses_every_change() {
    for step in [3, 0x9e37_79b9_7f4a_7c15_u64] {
        let mut filter = static_filter(
            &(0..5000u64).map(|key| key.wrapping_mul(step)).collect::<Vec<_>>(),
            Target::BitsPerKey(20.0),
        );
        let (keys, other) = (Keys::narrow(&[1]), static_filter(&[1], Target::BitsPerKey(20.0)));
        let outcomes = [
            filter.insert(keys, 1),
            filter.insert_each(&[1]),
            filter.delete(keys, 1).map(drop),
            filter.rejuvenate(keys).map(drop),
            filter.merge(&[&other]),
        ];
        assert!(outcomes.iter().all(|outcome| matches!(outcome, Err(Error::Static))));
    }
}
