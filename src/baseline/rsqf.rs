//! A plain rank-and-select quotient filter (Pandey et al., SIGMOD 2017), from the `qfilter` crate.
//!
//! It is a point filter: a range costs a lookup per key. Its size is a power of two, so its load
//! depends on the key count. The crate chooses its instructions when it is compiled, so two
//! versions are built in: one with POPCNT and PDEP, and one for x86-64 machines without them.

use anyhow::{Context, Result};

use super::{Budget, MAX_PROBES, RangeFilter, hash};
use crate::cpu::Cpu;

const METADATA_BITS: f64 = 2.125;
const MAX_LOAD: f64 = 0.95;

pub struct Rsqf {
    table: Table,
    seed: u64,
}

enum Table {
    Usual(qfilter::Filter),
    Legacy(qfilter_legacy::Filter),
}

macro_rules! either {
    ($table:expr, $name:ident => $body:expr) => {
        match $table {
            Table::Usual($name) => $body,
            Table::Legacy($name) => $body,
        }
    };
}

impl Table {
    fn new(keys: u64, hash_bits: u8) -> Option<Self> {
        if cfg!(target_arch = "x86_64") && matches!(Cpu::current(), Cpu::Portable(_)) {
            qfilter_legacy::Filter::with_fingerprint_size(keys, hash_bits).ok().map(Self::Legacy)
        } else {
            qfilter::Filter::with_fingerprint_size(keys, hash_bits).ok().map(Self::Usual)
        }
    }
}

impl Rsqf {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Result<Self> {
        let slots = ((keys.len() as f64 / MAX_LOAD).ceil() as u64).next_power_of_two().max(64);
        let remainder_bits =
            (budget.bits_per_key * keys.len() as f64 / slots as f64 - METADATA_BITS).max(1.0) as u32;
        let hash_bits = (slots.ilog2() + remainder_bits).min(64) as u8;
        let mut table = Table::new(keys.len() as u64, hash_bits).context("cannot size the RSQF")?;
        for &key in keys {
            either!(&mut table, table => table.insert_fingerprint(false, hash(key, budget.seed)).ok())
                .context("the RSQF is full")?;
        }
        Ok(Self { table, seed: budget.seed })
    }
}

impl RangeFilter for Rsqf {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        high - low >= MAX_PROBES
            || (low..=high)
                .any(|key| either!(&self.table, table => table.contains_fingerprint(hash(key, self.seed))))
    }

    fn size_bytes(&self) -> u64 {
        either!(&self.table, table => table.memory_usage()) as u64
    }

    fn fpr_bound(&self, length: u64) -> Option<f64> {
        let per_key =
            either!(&self.table, table => table.len() as f64 / f64::from(table.fingerprint_size()).exp2());
        Some(if length > MAX_PROBES { 1.0 } else { (per_key * length as f64).min(1.0) })
    }
}
