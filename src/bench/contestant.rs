//! Memento and the baselines under one roof.

use std::str::FromStr;
use std::time::Instant;

use anyhow::{Result, bail};

use crate::baseline::{Baseline, Budget, RangeFilter};
use crate::filter::{Filter, Options, Target};
use crate::record::Record;

/// A built-in filter, by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Memento,
    MementoPaper,
    Baseline(Baseline),
}

impl Kind {
    pub fn of(options: &Options) -> Self {
        if options.paper { Self::MementoPaper } else { Self::Memento }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Memento => "memento",
            Self::MementoPaper => "memento-paper",
            Self::Baseline(baseline) => baseline.name(),
        }
    }

    /// Builds on sorted keys. The record has the time that it took.
    pub fn build(self, options: Options, keys: &[u64], threads: usize) -> Result<(Contestant, Record)> {
        let start = Instant::now();
        let contestant = match (self, options.target) {
            (Self::Baseline(baseline), Target::BitsPerKey(bits_per_key)) => {
                let filter = baseline
                    .build(keys, Budget { bits_per_key, max_range: options.max_range, seed: options.seed })?;
                Contestant::Baseline { baseline, filter, bits_per_key }
            }
            (Self::Baseline(_), Target::Fpr(_)) => {
                bail!("baselines are sized with --bits-per-key, not --fpr")
            }
            _ => {
                let options = Options { paper: options.paper || self == Self::MementoPaper, ..options };
                Contestant::Memento(Box::new(Filter::bulk_load(options, keys, threads, &|_| ())?))
            }
        };
        let build_ns_per_key =
            (!keys.is_empty()).then(|| start.elapsed().as_nanos() as f64 / keys.len() as f64);
        Ok((contestant, Record { build_ns_per_key, ..Record::default() }))
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let all = || [Self::Memento, Self::MementoPaper].into_iter().chain(Baseline::ALL.map(Self::Baseline));
        all().find(|kind| kind.name() == name).ok_or_else(|| {
            format!(
                "no built-in filter is named `{name}`; choose from {}",
                all().map(Self::name).collect::<Vec<_>>().join(", ")
            )
        })
    }
}

pub enum Contestant {
    Memento(Box<Filter>),
    Baseline { baseline: Baseline, filter: Box<dyn RangeFilter>, bits_per_key: f64 },
}

impl Contestant {
    pub fn filter(&self) -> &dyn RangeFilter {
        match self {
            Self::Memento(filter) => &**filter,
            Self::Baseline { filter, .. } => &**filter,
        }
    }

    /// Memento itself, for what the baselines cannot do: batches, deletes and growth.
    pub fn memento(&self) -> Option<&Filter> {
        match self {
            Self::Memento(filter) => Some(filter),
            Self::Baseline { .. } => None,
        }
    }

    /// Name, size and parameters. A baseline has to be told how many `keys` it holds.
    pub fn describe(&self, keys: usize) -> Record {
        match self {
            Self::Memento(filter) => describe(filter),
            Self::Baseline { baseline, filter, bits_per_key } => Record {
                filter: Some(baseline.name().into()),
                budget_bits_per_key: Some(*bits_per_key),
                ..Record::size(filter.size_bytes(), keys as u64)
            },
        }
    }
}

pub fn describe(filter: &Filter) -> Record {
    let (options, geometry) = (filter.options(), filter.geometry());
    Record {
        filter: Some(Kind::of(options).name().into()),
        budget_bits_per_key: match options.target {
            Target::BitsPerKey(budget) => Some(budget),
            Target::Fpr(_) => None,
        },
        fingerprint_bits: Some(geometry.fingerprint_bits),
        memento_bits: Some(geometry.memento_bits),
        slots: Some(geometry.slots() as u64),
        load_factor: Some(filter.load_factor()),
        capacity: options.capacity,
        expansions: options.expandable.then(|| filter.expansions()),
        ..Record::size(filter.size_bytes(), filter.len())
    }
}

impl RangeFilter for Filter {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        Filter::may_contain(self, low, high)
    }

    fn size_bytes(&self) -> u64 {
        Filter::size_bytes(self)
    }

    fn fpr_bound(&self, length: u64) -> Option<f64> {
        Some(Filter::fpr_bound(self, length))
    }

    fn insert_each(&mut self, keys: &[u64]) -> Result<()> {
        Ok(keys.iter().try_for_each(|&key| self.insert(key))?)
    }
}
