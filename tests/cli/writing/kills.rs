//! Writers that are killed at random moments, beside a reader and another writer.

use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use rand::{RngExt, SeedableRng};

use crate::*;

const BUILT: u64 = 40_000;
/// The file has room for a few such batches, so that many updates fold.
const BATCH: u64 = 40;

fn batch(writer: u64, number: u64) -> Vec<u64> {
    let first = BUILT + (2 * number + writer) * BATCH;
    scattered(first..first + BATCH)
}

#[test]
fn five_hundred_kills_lose_no_acknowledged_key_and_leave_no_half_batch() {
    let sandbox = Sandbox::new();
    sandbox.write("built", sosd(&scattered(0..BUILT)));
    sandbox.ok("build built -o f --bits-per-key 36 --expandable");
    let (is_over, acknowledged) = (AtomicBool::new(false), AtomicU64::new(0));
    let found = |keys: &[u64]| sandbox.piped("probe f --threads 1", lines(keys)).matches('1').count() as u64;
    let of_second_writer =
        || (0..acknowledged.load(SeqCst)).flat_map(|number| batch(1, number)).collect::<Vec<_>>();
    let mut kept = scattered(0..BUILT);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                sandbox.piped("insert f - --threads 1", lines(batch(1, acknowledged.load(SeqCst))));
                acknowledged.fetch_add(1, SeqCst);
                let keys = of_second_writer();
                assert_eq!(found(&keys), keys.len() as u64);
            }
        });
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                assert_eq!(number(&sandbox.record("verify f --threads 1"), "keys") as u64 % BATCH, 0);
            }
        });
        let killer = scope.spawn(|| {
            let (mut rng, mut lifetime, mut kills) =
                (rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1), 0.01, 0);
            for number in 0.. {
                let (keys, is_delete) = if number % 5 == 4 {
                    (kept.split_off(kept.len() - BATCH as usize), true)
                } else {
                    (batch(0, number), false)
                };
                sandbox.write("batch", sosd(&keys));
                let line =
                    format!("{} f batch --quiet --threads 1", if is_delete { "delete" } else { "insert" });
                let mut writer = sandbox.command(&line).stdout(Stdio::null()).spawn().unwrap();
                std::thread::sleep(Duration::from_secs_f64(lifetime * rng.random::<f64>()));
                let is_done = writer.kill().and_then(|()| writer.wait()).unwrap().success();
                // The moments follow the machine's speed, so that about a quarter of the writers finish.
                lifetime *= if is_done { 0.91 } else { 1.03 };
                let held = found(&keys);
                assert!(
                    [0, BATCH].contains(&held) && (!is_done || is_delete == (held == 0)),
                    "{held} after {line}"
                );
                kept.extend(keys.iter().filter(|_| held > 0));
                kills += u32::from(!is_done);
                if kills == 500 {
                    break;
                }
            }
        });
        let outcome = killer.join();
        is_over.store(true, SeqCst);
        outcome.unwrap();
    });
    kept.extend(of_second_writer());
    assert_eq!(found(&kept), kept.len() as u64);
    assert_eq!(sandbox.record("compact f")["keys"], kept.len());
}
