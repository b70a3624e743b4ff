//! Random filters under random operations, compared with the model entry by entry.

use proptest::prelude::*;

use super::Rng;
use super::model::Model;
use super::*;
use crate::filter::quotient::table::METADATA_BITS;
use crate::testing::seeded;

/// Keys around a few or many centres, the ends of the key space among them.
struct KeySource {
    rng: Rng,
    centres: Vec<u64>,
    spread: u64,
}

impl KeySource {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let mut centres = random_keys(seed, 1 << rng.random_range(0..13));
        centres.extend([0, u64::MAX]);
        let spread = 1 << rng.random_range(0..12);
        Self { rng, centres, spread }
    }

    fn key(&mut self) -> u64 {
        self.centres[self.rng.random_range(0..self.centres.len())] ^ self.rng.random_range(0..self.spread)
    }

    fn keys(&mut self, most: usize) -> Vec<u64> {
        (0..self.rng.random_range(0..=most)).map(|_| self.key()).collect()
    }

    fn ranges(&mut self, memento_bits: u32) -> Vec<[u64; 2]> {
        let mut range = || {
            let longest = 1u64 << self.rng.random_range(0..memento_bits + 3);
            let low = self.key().saturating_sub(self.rng.random_range(0..2 * longest));
            [low, low.saturating_add(self.rng.random_range(0..longest))]
        };
        (0..40).map(|_| range()).collect()
    }
}

fn options(fingerprint_bits: u32, memento_bits: u32, paper: bool, seed: u64) -> Options {
    let slot_bits = f64::from((fingerprint_bits + memento_bits).min(56));
    Options { memento_bits: Some(memento_bits), paper, seed, ..budget((slot_bits + METADATA_BITS) / 0.91) }
}

fn loaded(cpu: Cpu, options: Options, keys: &[u64]) -> (Quotient, Model) {
    let filter = Quotient::bulk_load_on(cpu, options, keys, 3, &|_| ()).unwrap();
    let mut model = Model::default();
    keys.iter().for_each(|&key| model.insert(&filter, key));
    (filter, model)
}

/// The filter's stored parts, put together again as opening its file does.
fn reopened(filter: &Quotient) -> Quotient {
    let map = |array: &[u8]| {
        let mut map = memmap2::MmapMut::map_anon(array.len()).unwrap();
        map.copy_from_slice(array);
        map
    };
    let copy = |table: &Table| {
        Table::from_maps(table.geometry, table.tally, table.block_count(), table.arrays().map(map))
    };
    let tables = filter.tables().map(copy).collect::<Result<_>>().unwrap();
    Quotient {
        cpu: filter.cpu,
        ..Quotient::from_parts(filter.options, filter.schedule, filter.expansions, tables).unwrap()
    }
}

fn step(filter: &mut Quotient, model: &mut Model, source: &mut KeySource) {
    match source.rng.random_range(0..13) {
        0..=3 => {
            for key in source.keys(150) {
                let before = (filter.free_slots() == 0).then(|| bytes(filter));
                match filter.insert(key) {
                    Ok(()) => model.insert(filter, key),
                    Err(_) => return assert_eq!(before, Some(bytes(filter)), "only a full filter refuses"),
                }
            }
        }
        4..=6 => {
            let count = source.rng.random_range(0..=model.keys.len());
            let keys: Vec<u64> = (0..count)
                .map(|_| model.delete(filter, source.rng.random_range(0..model.keys.len())))
                .collect();
            assert_eq!(filter.delete_batch(&keys), [0u64; 0]);
        }
        7 if filter.options.expandable && filter.geometry().slots() < 30_000 => {
            for _ in 0..source.rng.random_range(1..4) {
                filter.expand(source.rng.random_range(1..4)).unwrap();
            }
        }
        8 => {
            filter.shrink().unwrap();
            model.coarsen(filter, &Model::default());
        }
        9 => {
            for _ in 0..model.keys.len().min(40) {
                let index = source.rng.random_range(0..model.keys.len());
                let (key, aged) = (model.keys[index], model.has_aged(filter, model.keys[index]));
                assert_eq!(filter.rejuvenate(&[key]).unwrap().lengthened, u64::from(aged));
                if aged {
                    model.delete(filter, index);
                    model.insert(filter, key);
                }
            }
        }
        10 if model.keys.len() < 1000 => {
            let (mut other, mut joined) = (filter.try_clone().unwrap(), model.clone());
            for key in source.keys(200) {
                if other.insert(key).is_ok() {
                    joined.insert(&other, key);
                }
            }
            match filter.merge(&[&other]) {
                Ok(()) => model.coarsen(filter, &joined),
                Err(error) => assert!(matches!(error, Error::Full { .. }) && !filter.options.expandable),
            }
        }
        11 if filter.can_rewrite() => {
            let keys = source.keys(filter.free_slots().min(600) as usize);
            filter.bulk_insert(&keys, source.rng.random_range(1..5)).unwrap();
            keys.iter().for_each(|&key| model.insert(filter, key));
        }
        _ => *filter = reopened(filter),
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn bulk_loading_gives_the_models_contents_and_answers(seed: u64, f in 1..=40u32, r in prop_oneof![0..12u32, 0..=55u32], paper: bool) {
        let mut source = KeySource::new(seed);
        let keys = source.keys(5000);
        let (ranges, mut images) = (source.ranges(r), Vec::new());
        for cpu in Cpu::available() {
            let (filter, mut model) = loaded(cpu, options(f, r, paper, seed), &keys);
            model.assert_same_contents(&filter);
            model.assert_same_answers(&filter, &ranges);
            images.push(bytes(&filter));
        }
        prop_assert!(images.iter().all(|image| *image == images[0]));
    }

    #[test]
    fn lists_of_every_length_give_the_models_answers(seed: u64, f in prop_oneof![2..6u32, 6..=49u32], r in 2..=7u32) {
        let mut rng = Rng::seed_from_u64(seed);
        let (mut keys, mut ranges) = (Vec::new(), Vec::new());
        for prefix in 0..24 {
            // Copies make a list long and yet leave gaps, so that a single memento can decide.
            let (first, distinct, length) = (prefix << r, rng.random_range(1..8), rng.random_range(1..300));
            let mementos: Vec<u64> = (0..distinct).map(|_| rng.random_range(0..1 << r)).collect();
            keys.extend((0..length >> (prefix % 4 * 2)).map(|_| first + mementos[0]));
            keys.extend(mementos.iter().map(|memento| first + memento));
            ranges.extend(mementos.iter().map(|memento| [first + memento; 2]));
            let lows: [u64; 6] = std::array::from_fn(|_| first + rng.random_range(0..1 << r));
            ranges.extend(lows.map(|low| [low, low + (rng.random_range(0..1 << r) >> rng.random_range(0..r))]));
        }
        let options = Options { capacity: Some(keys.len() as u64), ..options(f, r, false, seed) };
        let (filter, model) = loaded(Cpu::available()[0], options, &keys);
        model.assert_same_answers(&filter, &ranges);
    }

    #[test]
    fn inserting_gives_the_bytes_of_bulk_loading_in_the_papers_encodings(seed: u64, f in 1..=20u32, r in 0..=36u32) {
        let keys = KeySource::new(seed).keys(3000);
        let options = Options { capacity: Some(keys.len() as u64), ..options(f, r, true, seed) };
        let mut filter = Quotient::with_room(options, 0).unwrap();
        filter.insert_batch(&keys).unwrap();
        filter.tidy();
        prop_assert_eq!(bytes(&filter), bytes(&load(options, &keys)));
    }

    #[test]
    fn any_mix_of_operations_agrees_with_the_model(
        seed: u64,
        f in prop_oneof![2..5u32, 2..24u32],
        r in prop_oneof![0..6u32, 0..=34u32],
        expandable in proptest::bool::weighted(0.7),
        capacity in proptest::option::of(300..3000u64),
        growth in prop_oneof![Just(2.0), 1.1..1.6],
        promise in proptest::option::weighted(0.25, 1e-7..0.1),
    ) {
        let mut source = KeySource::new(seed);
        let cpu = Cpu::available()[seed as usize % Cpu::available().len()];
        let mut options = Options { expandable, capacity, growth, ..options(f, r, seed.is_multiple_of(5), seed) };
        options.target = promise.filter(|_| expandable && r < 24).map_or(options.target, Target::Fpr);
        let (mut filter, mut model) = loaded(cpu, options, &source.keys(300));
        for _ in 0..40 {
            step(&mut filter, &mut model, &mut source);
            model.assert_same_contents(&filter);
            model.assert_same_answers(&filter, &source.ranges(r));
            for [low, high] in source.ranges(r) {
                let held = model.keys.iter().filter(|key| (low..=high).contains(key)).count() as u64;
                prop_assert!(filter.count(low, high) >= held && (filter.count(low, high) > 0) == filter.may_contain(low, high));
            }
        }
    }
}
