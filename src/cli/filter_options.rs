//! The flags that shape a filter.

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;

use super::parsers::{key_count, within};
use super::{Common, remedy};
use crate::bench::MAX_BITS_PER_KEY;
use crate::filter::{self, HIGHEST_LOAD, LEAST_GROWTH, LEAST_OUTLINE_BITS, Options, Target};
use crate::keys::KeySpace;

#[derive(Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "Filter options")]
pub struct FilterOptions {
    /// Cap on size, metadata included [default: 20]
    #[arg(long, value_name = "B", value_parser = within(0.1, MAX_BITS_PER_KEY))]
    bits_per_key: Option<f64>,
    /// Instead: the smallest filter whose bound at --max-range is at most E, however it grows
    #[arg(long, value_name = "E", conflicts_with = "bits_per_key", value_parser = within(1e-18, 1.0))]
    fpr: Option<f64>,
    /// Longest range expected, in the keys' own units; longer ones stay correct [default: 32 bins, or --range]
    #[arg(long, value_name = "R")]
    pub max_range: Option<String>,
    /// Spend B of the bits per key on an outline, which filters ranges of any length [default: 0]
    #[arg(long, value_name = "B", value_parser = within(0.0, MAX_BITS_PER_KEY))]
    pub outline_bits: Option<f64>,
    /// Give up updates for the fewest false positives, or for none where the keys fit as an exact set
    #[arg(long = "static", conflicts_with_all = ["capacity", "expandable", "growth", "paper"])]
    pub is_static: bool,
    /// Low key bits to store beside each fingerprint [default: chosen]
    #[arg(long, value_name = "r", value_parser = clap::value_parser!(u32).range(0..64))]
    memento_bits: Option<u32>,
    /// Highest load, up to 0.99 [default: 0.96]
    #[arg(long, value_name = "A", value_parser = within(0.05, HIGHEST_LOAD))]
    load_factor: Option<f64>,
    /// Room for N keys of any shape; with --expandable, the expected final size [default: the keys given]
    #[arg(long, value_name = "N", value_parser = key_count)]
    capacity: Option<u64>,
    /// Grow on demand
    #[arg(long)]
    expandable: bool,
    /// Grow on demand by about this factor, from 1.1 to 2 [default: 2]
    #[arg(long, value_name = "G", value_parser = within(LEAST_GROWTH, 2.0))]
    growth: Option<f64>,
    /// Store duplicates once
    #[arg(long)]
    pub distinct: bool,
    /// The paper's filter: no rotation, no memento headroom, a slot reserved per key
    #[arg(long)]
    paper: bool,
}

impl FilterOptions {
    /// All that does not depend on the keys' space.
    pub fn general(&self, common: &Common) -> Result<Options> {
        let defaults = Options::default();
        let outline_bits = self.outline_bits.unwrap_or(0.0);
        let target = self
            .fpr
            .map(Target::Fpr)
            .or(self.bits_per_key.map(Target::BitsPerKey))
            .unwrap_or(defaults.target);
        ensure!(
            outline_bits == 0.0 || outline_bits >= LEAST_OUTLINE_BITS,
            "an outline takes at least {LEAST_OUTLINE_BITS} bits per key; raise --outline-bits"
        );
        if let Target::BitsPerKey(budget) = target {
            ensure!(
                outline_bits <= budget,
                "--outline-bits is a part of the {budget} bits per key; raise --bits-per-key to {outline_bits} or more"
            );
        }
        Ok(Options {
            target,
            memento_bits: self.memento_bits,
            max_load: self.load_factor.unwrap_or(defaults.max_load),
            capacity: self.capacity,
            expandable: self.expandable || self.growth.is_some(),
            paper: self.paper,
            seed: common.seed(),
            growth: self.growth.unwrap_or(defaults.growth),
            outline_bits,
            is_static: self.is_static,
            ..defaults
        })
    }

    /// Whether more keys are to come.
    pub fn grows(&self) -> bool {
        self.expandable || self.growth.is_some() || self.capacity.is_some()
    }

    /// The options, and the longest range in the space's steps. `range` stands in for a missing `--max-range`.
    pub fn options(&self, space: &KeySpace, range: Option<u64>, common: &Common) -> Result<(Options, u64)> {
        let general = self.general(common)?;
        let steps = self
            .max_range
            .as_deref()
            .map(|text| space.steps(text))
            .transpose()
            .context("--max-range")?
            .or(range);
        let max_range = steps.map_or(general.max_range, |steps| space.bins(steps));
        Ok((
            Options { max_range, wide_keys: space.is_wide(), ..general },
            steps.unwrap_or(space.steps_of_bins(max_range)),
        ))
    }
}

/// Adds to an error about too long a range what would make the range fit.
pub fn with_advice(error: anyhow::Error, options: Options, space: &KeySpace, keys: u64) -> anyhow::Error {
    use filter::Error::{BudgetTooSmall, FprUnreachable, MementoTooWide};
    let Some(cause @ (BudgetTooSmall { .. } | FprUnreachable(_) | MementoTooWide { .. })) =
        error.downcast_ref()
    else {
        return error;
    };
    let bins_in = |coarser: &KeySpace| {
        (options.max_range as f64 * space.bin_length() / coarser.bin_length()).ceil() as u64 + 1
    };
    let fits = |coarser: &KeySpace| {
        let options = Options { max_range: bins_in(coarser), ..options };
        options.max_range <= Options::default().max_range + 1
            && options.hashed_part().and_then(|part| part.rate_for(keys)).is_some()
    };
    let is_adjacent_floats =
        space.resolution.is_none() && space.word().is_some_and(|word| word.is_signed.is_none());
    let advice = match space.coarser().find(fits).and_then(|coarser| coarser.show_resolution()) {
        _ if options.outline_bits > 0.0 => format!(
            ", or change --outline-bits: the hashed part has what its {} leave, and all of them leave none",
            options.outline_bits
        ),
        _ if options.max_range <= Options::default().max_range || options.memento_bits.is_some() => {
            String::new()
        }
        Some(_) if is_adjacent_floats => {
            ", or pass --resolution and give --max-range in the keys' own units".into()
        }
        Some(resolution) => format!(", or pass --resolution {resolution}, with which this range fits"),
        None => ", or filter long ranges with --outline-bits".into(),
    };
    anyhow!("{error:#}; {}{advice}", remedy(cause))
}
