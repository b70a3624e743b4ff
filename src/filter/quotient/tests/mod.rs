//! The filter against exact models.

mod concurrency;
mod growth;
mod model;
mod operations;
mod paths;
mod sizing;
mod skew;
mod traps;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::*;
use crate::filter::Part;
use crate::filter::Target;

fn random_keys(seed: u64, count: usize) -> Vec<u64> {
    let mut rng = Rng::seed_from_u64(seed);
    (0..count).map(|_| rng.random()).collect()
}

fn load(options: Options, keys: &[u64]) -> Quotient {
    let filter = Quotient::bulk_load(options, keys, 2, &|_| ()).unwrap();
    filter.check().unwrap();
    filter
}

fn budget(bits_per_key: f64) -> Options {
    Options { target: Target::BitsPerKey(bits_per_key), ..Options::default() }
}

fn expandable(options: Options) -> Options {
    Options { expandable: true, ..options }
}

fn bytes(filter: &Quotient) -> Vec<u8> {
    filter.tables().flat_map(|table| table.arrays().concat()).collect()
}

#[track_caller]
fn assert_holds(filter: &Quotient, keys: &[u64]) {
    filter.check().unwrap();
    assert_eq!(filter.len(), keys.len() as u64);
    assert_eq!(keys.iter().find(|&&key| !filter.may_contain(key, key)), None, "a false negative");
}
