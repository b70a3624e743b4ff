//! Threads that insert, delete and query one filter while it grows.

use super::*;
use crate::filter::{fan_out, shares};

fn dense(keys: Vec<u64>) -> Vec<u64> {
    // A few thousand values in a dozen partitions: boxes longer than a region.
    keys.iter().map(|key| key % 3000).collect()
}

fn stress(options: Options, keys: &[u64]) {
    let mut filter = Quotient::with_room(options, 1).unwrap();
    let shared = Shared::new(&mut filter, 2);
    let kept = fan_out(shares(keys, 4), |mine| {
        let mut held = Vec::new();
        for batch in mine.chunks(700) {
            shared.insert_batch(batch).unwrap();
            held.extend(batch);
            held.rotate_left(batch.len() / 2);
            assert_eq!(shared.delete_batch(&held.split_off(held.len() - batch.len() / 3)), [0u64; 0]);
            let ranges: Vec<_> = held
                .iter()
                .step_by(held.len() / 300 + 1)
                .map(|key: &u64| [key.saturating_sub(9), *key])
                .collect();
            let mut answers = vec![false; ranges.len()];
            shared.may_contain_batch(&ranges, &mut answers);
            assert!(answers.iter().all(|&found| found), "a false negative");
        }
        held
    });
    drop(shared);
    let kept = kept.concat();
    assert_holds(&filter, &kept);
    assert_eq!(filter.delete_parallel(&kept, 4), [0u64; 0]);
    assert_holds(&filter, &[]);
}

#[test]
fn sparse_keys_survive_concurrent_updates_and_expansions() {
    stress(expandable(Options::default()), &random_keys(1, 120_000));
    stress(expandable(budget(11.0)), &random_keys(2, 60_000));
}

#[test]
fn dense_keys_survive_concurrent_updates_and_expansions() {
    stress(expandable(Options::default()), &dense(random_keys(3, 120_000)));
}

#[test]
fn a_nearly_full_fixed_filter_survives_concurrent_updates() {
    stress(Options { capacity: Some(41_000), max_load: 0.99, ..Options::default() }, &random_keys(4, 60_000));
}

#[test]
fn parallel_inserts_give_the_bytes_of_sequential_ones() {
    for keys in [random_keys(5, 300_000), dense(random_keys(6, 50_000))] {
        let grown = |insert: &dyn Fn(&mut Quotient, &[u64]) -> Result<()>, batch: usize| {
            let mut filter = load(expandable(Options::default()), &keys[..100]);
            keys[100..].chunks(batch).for_each(|keys| insert(&mut filter, keys).unwrap());
            filter.tidy();
            bytes(&filter)
        };
        let sequential = grown(&Quotient::insert_batch, keys.len());
        // Small batches go in place under the locks, and large ones rewrite the table.
        for (threads, batch) in [(4, 4000), (1, keys.len()), (4, keys.len())] {
            assert!(grown(&|filter, keys| filter.insert_parallel(keys, threads), batch) == sequential);
        }
    }
}

#[test]
fn a_rewrite_releases_no_page_that_it_still_needs() {
    // Wide slots make a table of several huge pages from few keys.
    let keys = random_keys(7, 1_200_000);
    let options = Options { capacity: Some(keys.len() as u64), max_range: 1 << 20, ..budget(56.0) };
    let mut filter = load(options, &keys[..keys.len() / 2]);
    filter.bulk_insert(&keys[keys.len() / 2..], 2).unwrap();
    filter.tidy();
    assert!(bytes(&filter) == bytes(&load(options, &keys)));
}
