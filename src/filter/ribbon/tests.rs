use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::filter::error::Result;
use crate::filter::manifest::Saver;
use crate::filter::{Filter, Keys, Options, Part, Target};
use crate::testing::seeded;

/// Scattered keys, of which about a share `paired` have a close neighbour.
fn keys(seed: u64, count: usize, paired: f64) -> Vec<u64> {
    let (mut rng, mut keys) = (Rng::seed_from_u64(seed), Vec::new());
    while keys.len() < count {
        keys.push(rng.random::<u64>());
        if rng.random_bool(paired / (2.0 - paired)) {
            keys.push(keys[keys.len() - 1] ^ rng.random_range(0..8));
        }
    }
    keys.truncate(count);
    keys.sort_unstable();
    keys
}

fn ribbon(target: Target, max_range: u64, seed: u64, keys: &[u64], threads: usize) -> Result<Ribbon> {
    Ribbon::build(
        Options { target, max_range, seed, ..Options::default() },
        keys.into(),
        &Census::of(keys, threads),
        threads,
    )
}

#[test]
fn the_bound_is_near_the_lower_bound_and_the_measured_rate_near_the_bound() {
    let (keys, lows) = (keys(1, 200_000, 0.0), keys(2, 200_000, 0.0));
    for (budget, length) in [(8.0, 1), (11.5, 32), (15.3, 1024)] {
        let ribbon = ribbon(Target::BitsPerKey(budget), length, 1, &keys, 2).unwrap();
        let bound = ribbon.fpr_bound(length);
        assert!(
            ribbon.size_bytes() as f64 * 8.0 <= budget * 200_000.0
                && bound <= 1.3 * length as f64 / budget.exp2()
        );
        for lows in [&lows, &keys.iter().map(|key| key ^ 1 << 20).collect()] {
            let positives = lows.iter().filter(|&&low| ribbon.may_contain(low, low + (length - 1))).count();
            assert!(
                (0.88..1.12).contains(&(positives as f64 / 200_000.0 / bound)),
                "{positives} at {budget}"
            );
        }
    }
}

#[test]
fn bytes_do_not_depend_on_threads() {
    let keys = keys(3, 200_000, 0.02);
    let [one, three] = [1, 3].map(|threads| {
        let ribbon = ribbon(Target::BitsPerKey(17.5), 32, 1, &keys, threads).unwrap();
        let mut saver = Saver::default();
        ribbon.save(&mut saver);
        (saver.arrays.concat(), saver.manifest)
    });
    assert!(one == three);
}

#[test]
fn every_small_size_builds_under_many_seeds() {
    for count in 0..600 {
        let keys = keys(count as u64, count, 0.0);
        let ribbon = ribbon(Target::Fpr(1e-3), 32, count as u64, &keys, 1).unwrap();
        assert!(keys.iter().all(|&key| ribbon.may_contain(key, key)) && ribbon.fpr_bound(32) <= 1e-3);
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn every_path_finds_every_key_and_gives_the_same_answers(seed: u64, size in 0.0..15.0f64, paired in prop_oneof![Just(0.0), 0.0..1.0], accuracy in 1.0..36.0f64, range_bits in 0..12u32) {
        let mut keys = keys(seed, size.exp2() as usize, paired);
        keys.extend([0, u64::MAX]);
        keys.sort_unstable();
        let mut ribbon = ribbon(Target::Fpr((-accuracy).exp2()), 1 << range_bits, seed, &keys, 2).unwrap();
        prop_assert!(ribbon.fpr_bound(1 << range_bits) <= (-accuracy).exp2());
        let mut rng = Rng::seed_from_u64(seed);
        let mut reach = || rng.random_range(0..1u64 << (range_bits + 7)) >> rng.random_range(0..12);
        let around = keys.iter().map(|key| [key.saturating_sub(reach()), key.saturating_add(reach())]);
        let ranges: Vec<_> = around.chain(keys.iter().map(|key| [key ^ 1 << 40; 2])).chain(keys.iter().map(|key| [key ^ 1; 2])).collect();
        let mut all = Vec::new();
        for cpu in Cpu::available() {
            ribbon.cpu = cpu;
            let mut answers = vec![false; ranges.len()];
            ribbon.may_contain_batch(&ranges, &mut answers);
            prop_assert!(ranges.iter().zip(&answers).all(|(&[low, high], &answer)| ribbon.may_contain(low, high) == answer));
            prop_assert!(!answers[..keys.len()].contains(&false));
            for size in 0..ranges.len().min(26) {
                let (start, mut few) = (ranges.len() / 2 - size / 2, vec![true; size]);
                ribbon.may_contain_batch(&ranges[start..start + size], &mut few);
                prop_assert_eq!(&few[..], &answers[start..start + size]);
            }
            all.push(answers);
        }
        prop_assert!(all.iter().all(|answers| *answers == all[0]));
    }

    #[test]
    fn a_static_filter_is_never_worse_than_the_default_build(seed: u64, size in 0.0..16.0f64, paired in 0.0..1.0f64, budget in 9.0..70.0) {
        let keys = keys(seed, size.exp2() as usize, paired.powi(3));
        let [usual, fixed] = [false, true].map(|is_static| {
            let options = Options { target: Target::BitsPerKey(budget), is_static, seed, ..Options::default() };
            Filter::build(options, Keys::narrow(&keys), 2, &|_| ()).unwrap()
        });
        prop_assert!(fixed.fpr_bound(32) <= usual.fpr_bound(32));
        prop_assert!(fixed.size_bytes() <= usual.size_bytes().max((budget * keys.len() as f64 / 8.0) as u64));
        let (points, mut answers) = (keys.iter().map(|&key| [key; 2]).collect::<Vec<_>>(), vec![false; keys.len()]);
        fixed.may_contain_each(crate::filter::Ranges { images: &points, bytes: &[] }, &mut answers);
        prop_assert!(fixed.len() == keys.len() as u64 && !answers.contains(&false));
    }
}
