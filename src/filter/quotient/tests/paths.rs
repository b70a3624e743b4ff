//! The vector code against the portable path, on tables large enough to have every kind of box.

use super::*;

#[test]
fn every_path_gives_the_portable_answers_singly_and_in_batches() {
    let mut rng = Rng::seed_from_u64(5);
    for (memento_bits, most_keys, bits_per_key, is_expandable) in [
        (9, 1, 20.0, false),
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
        let mut filter = load(options, &keys);
        let ranges: Vec<_> = (0..6003)
            .map(|_| {
                let near = keys[rng.random_range(0..keys.len())].saturating_sub(1 << memento_bits);
                let (low, length_bits) =
                    (near + rng.random_range(0..3 << memento_bits), rng.random_range(0..memento_bits + 3));
                [low, low + rng.random_range(0..1 << length_bits)]
            })
            .chain([[u64::MAX; 2], [0, u64::MAX], [0; 2]])
            .collect();
        let mut answers_on = |cpu: Cpu| {
            filter.cpu = cpu;
            let mut batch = vec![false; ranges.len()];
            filter.may_contain_batch(&ranges, &mut batch);
            [ranges.iter().map(|&[low, high]| filter.may_contain(low, high)).collect(), batch]
        };
        let [expected, _] = answers_on(Cpu::Portable(crate::cpu::Portable));
        assert!(expected.contains(&true) && expected.contains(&false));
        for cpu in Cpu::available() {
            assert!(
                answers_on(cpu).iter().all(|answers| *answers == expected),
                "{} at r = {memento_bits}",
                cpu.name()
            );
        }
    }
}
