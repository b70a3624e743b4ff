//! Outlines against exact multisets.

use std::borrow::Borrow;

use proptest::prelude::*;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::filter::Part;
use crate::testing::seeded;

/// Runs random operations, after each of which every range must count at least its keys. `high`
/// spells a key as a high end.
fn agrees_with_a_multiset<C: Stem, K: Borrow<C::Key> + Clone + Ord + Sync>(
    seed: u64,
    bits: f64,
    mut draw: impl FnMut(&mut Rng) -> K,
    high: impl Fn(&K) -> K,
) where
    Outline<C>: Part,
{
    let mut rng = Rng::seed_from_u64(seed);
    let mut batch = |rng: &mut Rng, most: usize| {
        let mut keys: Vec<K> =
            (0..rng.random_range(0..=most) >> rng.random_range(0..6)).map(|_| draw(rng)).collect();
        keys.sort();
        keys
    };
    let mut held = batch(&mut rng, 3000);
    let mut outline = Outline::<C>::build(bits, &held).unwrap();
    for _ in 0..16 {
        let mut keys = batch(&mut rng, 3000);
        match rng.random_range(0..7) {
            0 => keys.iter().rev().for_each(|key| outline.insert(key.borrow())),
            1 => outline.insert_sorted(&keys),
            2 => outline.merge(&Outline::build(rng.random_range(4.0..30.0), &keys).unwrap()),
            3 => {
                keys.clear();
                outline.tidy().unwrap();
                assert!(outline.size_bytes() as f64 <= bits.max(24.0) * held.len() as f64 / 8.0 + 2500.0);
            }
            _ => {
                let (share, from) = (rng.random(), rng.random_range(0..=held.len()) * rng.random_range(0..2));
                let gone: Vec<K> = held.extract_if(from.., |_| rng.random_bool(share)).collect();
                assert_eq!(outline.delete_sorted(&gone), [0usize; 0]);
                keys.clear();
            }
        }
        held.extend(keys);
        held.sort();
        outline.check().unwrap();
        assert_eq!(outline.len(), held.len() as u64);

        let ends = [batch(&mut rng, 200), held.sample(&mut rng, 200).cloned().collect()].concat();
        let pairs = ends
            .iter()
            .map(|key| [key, key])
            .chain(ends.windows(2).map(|pair| [(&pair[0]).min(&pair[1]), (&pair[0]).max(&pair[1])]));
        let (ranges, counts): (Vec<_>, Vec<_>) = pairs
            .map(|[low, last]| {
                (
                    [low.clone(), high(last)],
                    held.partition_point(|key| key <= last) - held.partition_point(|key| key < low),
                )
            })
            .unzip();
        let mut answers = vec![false; ranges.len()];
        outline.may_contain_batch(&ranges, &mut answers);
        for (([low, high], count), answer) in ranges.iter().zip(counts).zip(answers) {
            let found = outline.count(low.borrow(), high.borrow(), count.max(1) as u64);
            assert!(
                found >= count as u64 && answer == (found > 0),
                "{found} of {count} from {:?}",
                C::exact(low.borrow())
            );
        }
    }
    assert_eq!(outline.delete_sorted(&held), [0usize; 0]);
    outline.tidy().unwrap();
    assert!(
        outline.groups.is_empty()
            && outline.loose.is_empty()
            && outline.size_bytes() == Outline::<C>::empty(bits).unwrap().size_bytes()
    );
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn integers_agree_with_a_multiset(seed: u64, bits in 4.0..40.0, centres in 0..40usize, widest in 0..=64u32) {
        let mut rng = Rng::seed_from_u64(!seed);
        let centres: Vec<u64> = (0..centres).map(|_| rng.random()).chain([0, u64::MAX]).collect();
        let draw = |rng: &mut Rng| {
            let spread = if seed.is_multiple_of(2) { widest } else { rng.random_range(0..=widest) };
            centres.choose(rng).unwrap() ^ rng.random::<u64>().unbounded_shr(64 - spread)
        };
        agrees_with_a_multiset::<Narrow, u64>(seed, bits, draw, |&key| key);
    }

    #[test]
    fn strings_agree_with_a_multiset(seed: u64, bits in 4.0..40.0, shared in prop_oneof![0..3usize, 0..60usize], longest in 0..24usize, letters in 0..4usize) {
        let all: Vec<u8> = (0..=255).collect();
        let letters: &[u8] = [&[0, 1, 255][..], b"0123456789", b"\0AZaeiouxyz/", &all][letters];
        let draw = |rng: &mut Rng| {
            let start = std::iter::repeat_n(letters[rng.random_range(0..3)], shared);
            start.chain((0..rng.random_range(0..=longest)).map(|_| *letters.choose(rng).unwrap())).collect::<Vec<u8>>()
        };
        agrees_with_a_multiset::<Wide, Vec<u8>>(seed, bits, draw, |key| [key, &[0][..]].concat());
    }

    #[test]
    fn any_words_give_an_answer(words in prop::collection::vec(prop_oneof![any::<u64>(), 0..1u64 << 30, Just(0), Just(u64::MAX)], 0..12), low: u64, high: u64) {
        let isa = crate::cpu::Portable;
        let (mut narrow, mut wide) = (Vec::new(), Vec::new());
        Narrow::decode(&high, &words, &mut narrow);
        Wide::decode(b"", &words, &mut wide);
        prop_assert!(Narrow::count(isa, &0, &words, [&low.min(high), &low.max(high)], 9) <= 9);
        prop_assert!(Wide::count(isa, b"", &words, [&low.to_be_bytes(), &high.to_be_bytes()], 9) <= 9);
    }
}

#[test]
fn long_ranges_are_filtered_within_the_budget_before_and_after_growth() {
    let mut rng = Rng::seed_from_u64(1);
    let mut keys: Vec<u64> = (0..160_000).map(|_| rng.random()).collect();
    let mut rate = |outline: &Outline<Narrow>| {
        assert!(outline.size_bytes() * 8 <= 12 * outline.len());
        let lows = (0..200_000).map(|_| rng.random::<u64>() >> 1);
        lows.filter(|low| outline.count(low, &(low + (1 << 30)), 1) > 0).count() as f64 / 200_000.0
    };
    keys[..20_000].sort_unstable();
    let mut outline = Outline::build(12.0, &keys[..20_000]).unwrap();
    let first = rate(&outline);
    keys[20_000..].iter().for_each(|key| outline.insert(key));
    outline.tidy().unwrap();
    let last = rate(&outline);
    assert!(first < 2.2e-3 && last < 5.0 * first, "{first} and {last}");
}

#[test]
fn a_prefix_meets_just_the_strings_that_start_with_it() {
    let keys: Vec<String> =
        (0..5000).map(|order| format!("tenant/{:04}/order/{:08}", order / 500, order * 70)).collect();
    let outline =
        Outline::<Wide>::build(16.0, &keys.iter().map(String::as_bytes).collect::<Vec<_>>()).unwrap();
    for tens in 0..3500 {
        let prefix = format!("tenant/0000/order/{tens:07}");
        let count = outline.count(prefix.as_bytes(), &[prefix.as_bytes(), &[255]].concat(), 2);
        assert_eq!(count, u64::from(tens % 7 == 0), "{prefix}");
    }
}

#[test]
fn the_guide_changes_no_answer() {
    use rand::{RngExt, SeedableRng};
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for (spread, flip) in [(0, 0), (1, 0), (30, 0), (30, u64::MAX)] {
        let mut draw = || flip ^ rng.random::<u64>() >> rng.random_range(0..=spread);
        let [mut first, mut later] =
            [40_000, 9000].map(|count| (0..count).map(|_| draw()).collect::<Vec<_>>());
        first.sort_unstable();
        later.sort_unstable();
        let near = first.iter().step_by(3).map(|&key| [key.saturating_sub(draw() % (1 << 40)), key]);
        let mut ranges: Vec<_> = near.chain([[0, 0], [u64::MAX; 2], [0, u64::MAX]]).collect();
        ranges.extend(
            (0..20_000)
                .map(|bits| (draw(), 1 << (bits % 52)))
                .map(|(low, span)| [low, low.saturating_add(span)]),
        );
        let mut outline = Outline::<Narrow>::build(9.0, &first).unwrap();
        for _ in 0..2 {
            let mut answers = vec![false; ranges.len()];
            outline.meets_batch(&ranges, &mut answers);
            for (&[low, high], answer) in ranges.iter().zip(answers) {
                assert_eq!([answer, outline.meets(low, high)], [outline.count(&low, &high, 1) > 0; 2]);
            }
            outline.insert_sorted(&later);
            outline.tidy().unwrap();
        }
    }
}
