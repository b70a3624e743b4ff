//! Files that are created, changed, renamed and deleted between refreshes, shards and merges.

use std::collections::BTreeMap;

use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::parquet_file::{Stored, parquet};

const FLAGS: &str = "lake --column id --key-type i64";

struct Model {
    sandbox: Sandbox,
    files: BTreeMap<String, Vec<i64>>,
    rng: Rng,
}

/// What `--rows` prints for a file's row.
fn row(name: &str, key: i64, number: usize) -> String {
    if name.ends_with(".csv") {
        format!("{key},{number}")
    } else {
        format!("{{\"id\":{key},\"n\":{number}}}")
    }
}

impl Model {
    fn new_name(&mut self, suffix: &str) -> String {
        format!(
            "lake/{}{}.{suffix}",
            ["", "a/", "a/b/"].choose(&mut self.rng).unwrap(),
            self.rng.random_range(0..30)
        )
    }

    fn write(&mut self, name: String, keys: Vec<i64>) {
        let rows = || lines(keys.iter().enumerate().map(|(number, &key)| row(&name, key, number)));
        let column = |values: &mut dyn Iterator<Item = i64>| values.map(Stored::Integer).collect();
        let contents = match name.rsplit('.').next() {
            Some("csv") => format!("id,n\n{}", rows()).into_bytes(),
            Some("jsonl") => rows().into_bytes(),
            _ => parquet(
                &[
                    ("int64 id", column(&mut keys.iter().copied())),
                    ("int32 n", column(&mut (0..keys.len() as i64))),
                ],
                700,
            ),
        };
        self.sandbox.write_in_folder(&name, contents);
        self.files.insert(name, keys);
    }

    fn create(&mut self, most_keys: usize) {
        let (suffix, shift) = (
            ["csv", "jsonl", "parquet"].choose(&mut self.rng).unwrap(),
            *[2, 30, 50].choose(&mut self.rng).unwrap(),
        );
        let keys =
            (0..self.rng.random_range(0..=most_keys)).map(|_| self.rng.random::<i64>() >> shift).collect();
        let name = self.new_name(suffix);
        self.write(name, keys);
    }

    fn change_a_file(&mut self) {
        let (name, mut keys) =
            self.files.iter().choose(&mut self.rng).map(|(name, keys)| (name.clone(), keys.clone())).unwrap();
        match self.rng.random_range(0..5) {
            0 | 1 => self.create(20),
            2 => {
                // The size stays, and the old time is put back.
                let modified = fs::metadata(self.sandbox.path(&name)).unwrap().modified().unwrap();
                keys.iter_mut().for_each(|key| *key ^= 1);
                self.write(name.clone(), keys);
                fs::File::open(self.sandbox.path(&name)).unwrap().set_modified(modified).unwrap();
            }
            3 => {
                let new = self.new_name(name.rsplit('.').next().unwrap());
                fs::create_dir_all(self.sandbox.path(&new).parent().unwrap()).unwrap();
                fs::rename(self.sandbox.path(&name), self.sandbox.path(&new)).unwrap();
                self.files.remove(&name);
                self.files.insert(new, keys);
            }
            _ => {
                fs::remove_file(self.sandbox.path(&name)).unwrap();
                self.files.remove(&name);
            }
        }
    }

    /// Asks for a range around a key of each file, and compares with a full scan.
    fn check(&mut self) {
        let mut ranges = vec![[0, 1 << self.rng.random_range(0..14)]];
        for keys in self.files.values() {
            let reach = 1 << self.rng.random_range(0..12);
            ranges.extend(
                keys.choose(&mut self.rng)
                    .map(|key| [key - self.rng.random_range(0..reach), key + reach - 1]),
            );
        }
        self.sandbox.write("ranges", lines(ranges.iter().map(|[low, high]| format!("{low} {high}"))));
        let (listed, mut scan) = (self.sandbox.records("locate i --ranges ranges"), String::new());
        for (name, keys) in &self.files {
            for (number, &key) in keys.iter().enumerate() {
                let mut holding =
                    (1..).zip(&ranges).filter(|(_, [low, high])| (*low..=*high).contains(&key)).peekable();
                if holding.peek().is_some() {
                    scan += &format!("{name}:{}\n", row(name, key, number));
                }
                for (range, _) in holding {
                    let hit = listed
                        .iter()
                        .find(|hit| hit["range"] == range && hit["path"] == **name)
                        .expect("a file is missed");
                    assert!(
                        !name.ends_with(".parquet")
                            || hit["row_groups"].as_array().unwrap().contains(&(number / 700).into())
                    );
                }
            }
        }
        assert!(listed.iter().all(|hit| self.files.contains_key(hit["path"].as_str().unwrap())));
        assert_eq!(self.sandbox.ok("locate i --ranges ranges --rows --with-path"), scan);
    }
}

#[test]
fn no_file_is_ever_missed_and_the_rows_equal_a_full_scan() {
    for seed in 0..3 {
        let mut model =
            Model { sandbox: Sandbox::new(), files: BTreeMap::new(), rng: Rng::seed_from_u64(seed) };
        (0..20).for_each(|_| model.create(1500));
        // Beside a large file, small refreshes are appended.
        model.write(
            "lake/large.parquet".into(),
            scattered(0..seed * 100_000).iter().map(|&key| key as i64 >> 2).collect(),
        );
        model.sandbox.ok(&format!("index {FLAGS} -o i"));
        for step in 0..12 {
            (0..model.rng.random_range(1..4)).for_each(|_| model.change_a_file());
            model.check();
            if step % 5 == 4 {
                for shard in 1..=3 {
                    model.sandbox.ok(&format!("index {FLAGS} -o s{shard} --shard {shard}/3"));
                    model.change_a_file();
                }
                model
                    .sandbox
                    .ok(["merge s1 s2 s3 -o i", "merge s3 i s1 -o i", "merge s2 s3 -o i"][seed as usize]);
                model.check();
            }
            let stale = model.sandbox.record("info i")["stale_files"].clone();
            let refreshed = model.sandbox.record("index -o i");
            assert!(
                refreshed["files_read"] == stale && refreshed["files"] == model.files.len(),
                "{stale} {refreshed}"
            );
            assert_eq!(model.sandbox.record("verify i")["stale_files"], 0);
            model.check();
        }
    }
}

#[test]
fn a_small_refresh_is_appended_and_spares_a_snapshot() {
    let sandbox = lake(&[("lake/a", &lines(scattered(0..100_000)))]);
    sandbox.ok("index lake -o i");
    let first = sandbox.read("i");
    sandbox.write("lake/b", "7\n");
    sandbox.ok("index -o i");
    let second = sandbox.read("i");
    assert!(second.len() > first.len() && second[48..first.len()] == first[48..]);
    fs::hard_link(sandbox.path("i"), sandbox.path("snapshot")).unwrap();
    sandbox.write("lake/c", "8\n");
    sandbox.ok("index -o i");
    assert_eq!(
        (sandbox.read("snapshot"), sandbox.ok("locate i 7 8 --check none")),
        (second, "lake/b\nlake/c\n".into())
    );
}
