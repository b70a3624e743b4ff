//! Segments against the keys of their zones. [`history`] has logs that change.

mod history;

use std::fs;

use proptest::prelude::*;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::selection::Hit;
use super::*;
use crate::keys::RangeBatch;
use crate::source::Check;
use crate::store::{Replacement, Voice};
use crate::testing::seeded;

/// The hits of the first field.
fn hits(index: &Index, ranges: Vec<[u64; 2]>) -> anyhow::Result<Vec<Hit>> {
    let mut all = Vec::new();
    Locator::new(index, 0)?.each_hit(
        &RangeBatch { numbers: ranges, ..RangeBatch::default() },
        true,
        &mut |_, hits| {
            all.extend(hits);
            Ok(std::ops::ControlFlow::Continue(()))
        },
    )?;
    Ok(all)
}

struct Silent;

impl Progress for Silent {
    fn begin(&self, _: u64) {}

    fn advance(&self, _: u64) {}

    fn notifier(&self) -> fn(&str) {
        |_| ()
    }
}

struct Lake {
    folder: tempfile::TempDir,
    keys: Vec<Vec<u64>>,
}

impl Lake {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("lake")).unwrap();
        Self { folder, keys: Vec::new() }
    }

    /// Writes the file of this number, or adds one.
    fn write(&mut self, file: usize, mut keys: Vec<u64>) {
        let text: String = keys.iter().map(|key| format!("{key}\n")).collect();
        let file = file.min(self.keys.len());
        fs::write(self.folder.path().join(format!("lake/{file:04}")), text).unwrap();
        keys.sort_unstable();
        self.keys.resize(self.keys.len().max(file + 1), Vec::new());
        self.keys[file] = keys;
    }

    fn refreshed(&self, bits_per_key: f64) -> Index {
        let folder = self.folder.path().canonicalize().unwrap();
        let (path, root) =
            (folder.join("index"), Root { path: folder.join("lake"), is_folder: true, globs: Vec::new() });
        let output = Replacement::begin(&path, Voice { note: |_| (), warn: |_| () }).unwrap();
        let settings = Settings { bits_per_key: Some(bits_per_key), ..Settings::default() };
        refresh(
            Index::open(&path).ok(),
            Order { settings, roots: vec![root], check: Check::All },
            (&path, output),
            &Silent,
        )
        .unwrap();
        Index::open(&path).unwrap()
    }

    /// The files that the index lists without a key, after asserting that it misses none.
    fn false_files(&self, index: &Index, ranges: Vec<[u64; 2]>) -> usize {
        let hits = hits(index, ranges.clone()).unwrap();
        let mut ids = index.file_ids().unwrap();
        ids.sort_by_cached_key(|&id| index.file(id).unwrap().path);
        let mut true_hits = 0;
        for (range, [low, high]) in (0..).zip(ranges) {
            let holds = |keys: &[u64]| {
                keys.get(keys.partition_point(|&key| key < low)).is_some_and(|&key| key <= high)
            };
            for (&file, _) in ids.iter().zip(&self.keys).filter(|(_, keys)| holds(keys)) {
                assert!(
                    hits.binary_search(&Hit { range, place: Place { file, part: None } }).is_ok(),
                    "file {file}, {low} to {high}"
                );
                true_hits += 1;
            }
        }
        hits.len() - true_hits
    }
}

proptest! {
    #![proptest_config(seeded(25))]
    #[test]
    fn no_zone_is_missed_and_exact_ones_are_never_listed_in_vain(seed: u64, bits in prop::sample::select(&[4.0, 12.5, 20.0, 60.0][..])) {
        let mut rng = Rng::seed_from_u64(seed);
        let mut lake = Lake::new();
        let widest = [10, 64][seed as usize % 2];
        let origin = [0, u64::MAX, rng.random()][seed as usize % 3];
        for round in 0..4 {
            for _ in 0..if round == 0 { 14 } else { rng.random_range(1..4) } {
                let width = rng.random_range(0..=widest);
                let count = (1 << rng.random_range(0..11)) - 1;
                let start = origin ^ rng.random::<u64>() >> rng.random_range(50..64);
                let keys = (0..count).map(|_| start ^ rng.random::<u64>().unbounded_shr(64 - width)).collect();
                lake.write(rng.random_range(0..20), keys);
            }
            let index = lake.refreshed(bits);
            let all = [lake.keys.concat(), vec![origin]].concat();
            let range = |_| {
                let key = *all.choose(&mut rng).unwrap();
                let mut reach = || rng.random::<u64>().unbounded_shr([rng.random_range(0..64), rng.random_range(57..66)][rng.random_range(0..2)]);
                let low = key.saturating_sub(reach()).saturating_add(reach() % 4);
                [low, low.saturating_add(reach())]
            };
            let false_files = lake.false_files(&index, (0..1500).map(range).chain(all.iter().map(|&key| [key; 2])).collect());
            let totals = index.totals(|_| 1).unwrap();
            prop_assert!(totals.exact_zones < totals.zones || false_files == 0);
            prop_assert!(widest > 10 || bits < 20.0 || totals.exact_zones == totals.zones);
            index.verify().unwrap();
        }
    }
}

#[test]
fn false_zones_keep_their_bound_also_next_to_keys() {
    let mut rng = Rng::seed_from_u64(1);
    let mut lake = Lake::new();
    (0..100).for_each(|file| lake.write(file, (0..250).map(|_| rng.random::<u64>() >> 20).collect()));
    let index = lake.refreshed(12.0);
    let all = lake.keys.concat();
    let found = lake.false_files(&index, all.iter().map(|key| [key + 1, key + 8]).collect()) as f64
        / all.len() as f64;
    let expected = index.totals(|_| 8).unwrap().false_zones;
    assert!(
        expected <= 8.0 * 8.0 * 100.0 / 4096.0 && (0.9..1.05).contains(&(found / expected)),
        "{found} against {expected}"
    );
}

#[test]
fn a_damaged_chunk_is_refused_by_every_range_that_rests_on_it() {
    let mut rng = Rng::seed_from_u64(2);
    let mut lake = Lake::new();
    (0..20).for_each(|file| {
        lake.write(file, (0..250).map(|_| rng.random::<u64>() >> [4, 44][file % 2]).collect())
    });
    let path = lake.refreshed(20.0).path;
    let all = lake.keys.concat();
    let sound = fs::read(&path).unwrap();
    let mut refused = 0;
    let answer = |index: &Index, key: u64| hits(index, vec![[key, key + 40]]);
    let right: Vec<_> = Index::open(&path)
        .map(|index| all.iter().step_by(9).map(|&key| answer(&index, key).unwrap()).collect())
        .unwrap();
    for at in (0..sound.len()).step_by(97) {
        let mut damaged = sound.clone();
        damaged[at] ^= 0x55;
        fs::remove_file(&path).and_then(|()| fs::write(&path, damaged)).unwrap();
        let Ok(index) = Index::open(&path) else { continue };
        for (&key, right) in all.iter().step_by(9).zip(&right) {
            answer(&index, key).map_or_else(|_| refused += 1, |hits| assert_eq!(&hits, right, "byte {at}"));
        }
    }
    assert!(refused > 100);
}
