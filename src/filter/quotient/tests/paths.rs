//! The vector code against the portable path, on tables large enough to have every kind of box.

use super::*;

/// Ranges near the keys, of one partition to several, and some anywhere and at the ends of the key space.
fn ranges_near(rng: &mut Rng, keys: &[u64], memento_bits: u32, count: usize) -> Vec<[u64; 2]> {
    let mut range = |index: usize| {
        let key = if index.is_multiple_of(4) {
            rng.random::<u64>() >> 1
        } else {
            keys[rng.random_range(0..keys.len())]
        };
        let low = key.saturating_sub(1 << memento_bits) + rng.random_range(0..3 << memento_bits);
        let length_bits = rng.random_range(0..memento_bits + 3);
        [low, low + rng.random_range(0..1 << length_bits)]
    };
    (0..count)
        .map(&mut range)
        .chain([[u64::MAX; 2], [u64::MAX - 1, u64::MAX], [0, u64::MAX], [0; 2]])
        .collect()
}

/// Holds every path against single queries on the portable one: singly, in one batch, in batches of every size
/// up to five groups, and by the row passes, which NEON and tables over 4 GiB take.
#[track_caller]
fn assert_paths_agree(filter: &mut Quotient, ranges: &[[u64; 2]]) -> Vec<bool> {
    let singly =
        |filter: &Quotient| ranges.iter().map(|&[low, high]| filter.may_contain(low, high)).collect();
    filter.cpu = Cpu::Portable(crate::cpu::Portable);
    let expected: Vec<bool> = singly(filter);
    for cpu in Cpu::available() {
        filter.cpu = cpu;
        let [mut whole, mut pieces, mut by_rows] = [true, true, false].map(|stale| vec![stale; ranges.len()]);
        filter.may_contain_batch(ranges, &mut whole);
        let mut start = 0;
        for size in (0..=41).cycle() {
            let piece = start..ranges.len().min(start + size);
            filter.may_contain_batch(&ranges[piece.clone()], &mut pieces[piece.clone()]);
            start = piece.end;
            if start == ranges.len() {
                break;
            }
        }
        filter.tables().for_each(|table| filter.ask_by_rows(table, ranges, &mut by_rows));
        for (way, answers) in
            [("singly", singly(filter)), ("whole", whole), ("pieces", pieces), ("rows", by_rows)]
        {
            let wrong = (0..ranges.len()).find(|&index| answers[index] != expected[index]);
            assert_eq!(
                wrong.map(|index| ranges[index]),
                None,
                "{} {way}, {:?}",
                cpu.name(),
                filter.geometry()
            );
        }
    }
    expected
}

#[test]
fn every_path_gives_the_portable_answers_on_scattered_and_on_clustered_keys() {
    let mut rng = Rng::seed_from_u64(5);
    for (memento_bits, most_keys, bits_per_key, is_expandable) in [
        (9, 1, 20.0, false),
        (9, 3, 20.0, false),
        (3, 1, 8.0, false),
        (8, 1, 50.0, false),
        (5, 3, 20.0, true),
        (2, 40, 12.0, false),
        (5, 60, 9.0, false),
        (6, 300, 20.0, false),
        (7, 150, 20.0, false),
        (7, 700, 12.0, false),
    ] {
        let mut keys = Vec::new();
        while keys.len() < 20_000 {
            let (start, width) = (rng.random::<u64>() >> 1, rng.random_range(1..=2u64 << memento_bits));
            keys.extend((0..rng.random_range(1..=most_keys)).map(|_| start + rng.random_range(0..width)));
        }
        let options = Options {
            memento_bits: Some(memento_bits),
            max_range: 2,
            expandable: is_expandable,
            ..budget(bits_per_key)
        };
        let answers =
            assert_paths_agree(&mut load(options, &keys), &ranges_near(&mut rng, &keys, memento_bits, 4000));
        assert!(answers.contains(&true) && answers.contains(&false));
    }
}

#[test]
fn every_path_gives_the_portable_answers_at_every_slot_width_and_load() {
    let mut rng = Rng::seed_from_u64(6);
    for slot_bits in 1..=27u32 {
        for max_load in [0.3, 0.9, 0.99] {
            let memento_bits = rng.random_range(0..slot_bits);
            let keys: Vec<u64> = random_keys(slot_bits.into(), 8000).iter().map(|key| key >> 1).collect();
            let with_spare = |tenths: u32| {
                let size = budget((f64::from(slot_bits) + 2.6 + f64::from(tenths) / 10.0) / max_load);
                load(Options { memento_bits: Some(memento_bits), max_range: 1, max_load, ..size }, &keys)
            };
            let mut filter =
                (0..20).map(with_spare).find(|filter| filter.geometry().slot_bits() == slot_bits).unwrap();
            let mut ranges: Vec<_> = keys[..1000].iter().map(|&key| [key; 2]).collect();
            ranges.extend(ranges_near(&mut rng, &keys, memento_bits, 1000));
            assert!(!assert_paths_agree(&mut filter, &ranges)[..1000].contains(&false));
        }
    }
}

#[test]
fn every_path_gives_the_portable_answers_on_stretched_and_chained_tables() {
    let (mut rng, keys) =
        (Rng::seed_from_u64(7), Vec::from_iter(random_keys(7, 30_000).iter().map(|key| key >> 1)));
    let mut filter = load(Options { growth: 1.19, ..expandable(budget(12.0)) }, &keys[..50]);
    let (mut was_stretched, mut held) = (false, 50);
    while held < keys.len() {
        let more = keys.len().min(held * 3 / 2);
        filter.insert_batch(&keys[held..more]).unwrap();
        held = more;
        was_stretched |= filter.geometry().stretch != UNSTRETCHED;
        let ranges = ranges_near(&mut rng, &keys[..held], filter.geometry().memento_bits, 1500);
        assert_paths_agree(&mut filter, &ranges);
    }
    assert!(was_stretched && !filter.chain.is_empty());
}

#[test]
fn every_path_finds_the_keys_that_are_pushed_from_the_last_block_into_the_tail() {
    for (seed, crowd) in [(1, 30), (2, 90), (3, 150), (4, 600)] {
        let mut filter = load(Options { capacity: Some(2000), seed, ..Options::default() }, &[]);
        let last_block = filter.geometry().slots() - 64;
        let is_last = |key: &u64| filter.geometry().slot_at(filter.hasher.hash(*key).position) >= last_block;
        let keys: Vec<u64> = random_keys(seed, 60_000).iter().map(|key| key >> 1).filter(is_last).collect();
        filter.insert_batch(&keys[..crowd]).unwrap();
        filter.tidy();
        let ranges: Vec<_> = keys.iter().map(|&key| [key; 2]).collect();
        let answers = assert_paths_agree(&mut filter, &ranges);
        assert!(!answers[..crowd].contains(&false) && answers[crowd..].contains(&false));
    }
}

#[test]
fn a_batch_on_a_table_of_any_bytes_ends_on_every_path() {
    let mut rng = Rng::seed_from_u64(8);
    for bits_per_key in [9.0, 20.0, 28.0, 40.0] {
        let keys: Vec<u64> = random_keys(8, 1000).iter().map(|key| key >> 1).collect();
        let mut filter = load(budget(bits_per_key), &keys);
        let view = filter.main.window().view;
        bytemuck::must_cast_slice_mut::<_, u8>(view.blocks).fill_with(|| rng.random());
        view.words.fill_with(|| rng.random());
        let ranges = ranges_near(&mut rng, &keys, filter.geometry().memento_bits, 3000);
        let is_unoccupied = |&[low, high]: &[u64; 2]| {
            let slot = filter.geometry().slot_at(filter.hasher.hash(low).position);
            filter.hasher.extra_partitions(low, high) == 0 && !filter.main.view().is_occupied(slot)
        };
        let ruled_out: Vec<usize> =
            (0..ranges.len()).filter(|&index| is_unoccupied(&ranges[index])).collect();
        assert!(!ruled_out.is_empty());
        for cpu in Cpu::available() {
            filter.cpu = cpu;
            let mut answers = vec![true; ranges.len()];
            filter.may_contain_batch(&ranges, &mut answers);
            assert!(ruled_out.iter().all(|&index| !answers[index]), "{}", cpu.name());
        }
    }
}
