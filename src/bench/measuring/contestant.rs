//! Memento and the baselines under one roof.

use std::str::FromStr;

use anyhow::{Result, bail};

use super::timing::timed;
use crate::allocator::on_huge_pages;
use crate::baseline::{Baseline, Budget, RangeFilter, Tuning};
use crate::filter::{Filter, Keys, Options, Ranges, Target};
use crate::keys::Held;
use crate::record::{Record, Size};
use crate::summary;

/// A built-in filter, by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Memento,
    MementoPaper,
    MementoStatic,
    MementoOutline,
    Baseline(Baseline),
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Baseline(baseline) => baseline.name(),
            _ => summary::name(&self.applied(Options::default())),
        }
    }

    /// The options with what the name implies.
    pub fn applied(self, options: Options) -> Options {
        match (self, options.target) {
            (Self::MementoPaper, _) => Options { paper: true, ..options },
            (Self::MementoStatic, _) => Options { is_static: true, ..options },
            (Self::MementoOutline, Target::BitsPerKey(budget)) if options.outline_bits == 0.0 => {
                Options { outline_bits: budget, ..options }
            }
            _ => options,
        }
    }

    /// Builds on keys in ascending order of their whole bytes. Some baselines tune themselves on the
    /// `sample` of queries. The record has the times that it took.
    pub fn build(
        self,
        options: Options,
        keys: &Held,
        sample: &[[u64; 2]],
        threads: usize,
    ) -> Result<(Contestant, Record)> {
        self.rebuild(None, options, keys, sample, threads)
    }

    /// As [`Kind::build`], for another sample. The `earlier` filter is kept if this one tunes it alike.
    pub fn rebuild(
        self,
        earlier: Option<(Contestant, Record)>,
        options: Options,
        keys: &Held,
        sample: &[[u64; 2]],
        threads: usize,
    ) -> Result<(Contestant, Record)> {
        let count = keys.images.len();
        let (contestant, ns, tuning_ns_per_key) = match (self, options.target) {
            (Self::Baseline(baseline), Target::BitsPerKey(bits_per_key)) => {
                let mut images = std::borrow::Cow::Borrowed(&*keys.images);
                if !images.is_sorted() {
                    images.to_mut().sort_unstable();
                }
                let budget = Budget { bits_per_key, max_range: options.max_range, seed: options.seed };
                let (tuning, tuning_ns) = timed(count, || baseline.tune(&images, budget, sample));
                if let Some(earlier) = earlier.filter(|(filter, _)| filter.tuning() == tuning.as_ref()) {
                    return Ok(earlier);
                }
                let (filter, ns) =
                    timed(count, || on_huge_pages(|| baseline.build(&images, budget, tuning.as_ref())));
                let tuning_ns = tuning.is_some().then_some(tuning_ns);
                (Contestant::Baseline { baseline, filter: filter?, bits_per_key, tuning }, ns, tuning_ns)
            }
            (Self::Baseline(_) | Self::MementoOutline, Target::Fpr(_)) => {
                bail!("{} is sized with --bits-per-key, not --fpr", self.name())
            }
            _ => {
                let keys = Keys { images: &keys.images, bytes: &keys.bytes.to_vec() };
                let (filter, ns) =
                    timed(count, || Filter::build(self.applied(options), keys, threads, &|_| ()));
                (Contestant::Memento(Box::new(filter?)), ns, None)
            }
        };
        Ok((
            contestant,
            Record { build_ns_per_key: (count > 0).then_some(ns), tuning_ns_per_key, ..Record::default() },
        ))
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let ours = [Self::Memento, Self::MementoPaper, Self::MementoStatic, Self::MementoOutline];
        let all = || ours.into_iter().chain(Baseline::ALL.map(Self::Baseline));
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
    Baseline { baseline: Baseline, filter: Box<dyn RangeFilter>, bits_per_key: f64, tuning: Option<Tuning> },
}

impl Contestant {
    /// Memento itself, for what the baselines cannot do: batches, deletes and growth.
    pub fn memento(&self) -> Option<&Filter> {
        match self {
            Self::Memento(filter) => Some(filter),
            Self::Baseline { .. } => None,
        }
    }

    /// What it has learnt from a sample of the queries, if it is a filter that does so.
    pub fn tuning(&self) -> Option<&Tuning> {
        match self {
            Self::Memento(_) => None,
            Self::Baseline { tuning, .. } => tuning.as_ref(),
        }
    }

    /// Answers the ranges with a call each.
    pub fn answer_each(&self, ranges: Ranges, answers: &mut [bool]) {
        match self {
            Self::Memento(filter) => filter.may_contain_each(ranges, answers),
            Self::Baseline { filter, .. } => filter.answer_each(ranges.images, answers),
        }
    }

    /// Adds the keys with a call each.
    pub fn insert_each(&mut self, keys: &[u64]) -> Result<()> {
        match self {
            Self::Memento(filter) => Ok(filter.insert_each(keys)?),
            Self::Baseline { filter, .. } => filter.insert_each(keys),
        }
    }

    pub fn size_bytes(&self) -> u64 {
        match self {
            Self::Memento(filter) => filter.size_bytes(),
            Self::Baseline { filter, .. } => filter.size_bytes(),
        }
    }

    pub fn fpr_bound(&self, length: u64) -> Option<f64> {
        match self {
            Self::Memento(filter) => filter.fpr_bound(length),
            Self::Baseline { filter, .. } => filter.fpr_bound(length),
        }
    }

    /// Name, size and parameters. A baseline has to be told how many `keys` it holds.
    pub fn describe(&self, keys: usize) -> Record {
        match self {
            Self::Memento(filter) => summary::of_filter(filter),
            Self::Baseline { baseline, filter, bits_per_key, .. } => Record {
                filter: Some(baseline.name().into()),
                budget_bits_per_key: Some(*bits_per_key),
                exact: (*baseline == Baseline::Roaring).then_some(true),
                note: baseline.departure().map(String::from),
                ..Size { bytes: filter.size_bytes(), keys: keys as u64 }.into()
            },
        }
    }
}
