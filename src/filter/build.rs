//! Building a filter's parts.

use std::borrow::Cow;

use rayon::slice::ParallelSliceMut;

use super::error::Result;
use super::outline::Outline;
use super::quotient::{Progress, Quotient};
use super::ribbon::{Census, Ribbon};
use super::support::radix_sort::Key;
use super::{Filter, Hashed, Keys, Options, Ordered, Target};

/// With fewer distinct keys than this, or a greater share of them in company, or more bits for each,
/// a table may be better than a ribbon.
const RIBBON_WINS: (u64, f64, f64) = (100_000, 0.02, 48.0);

pub(super) fn sorted<K: Key>(images: &[K]) -> Cow<'_, [u64]> {
    match bytemuck::try_cast_slice(images) {
        Ok(wide) if size_of::<K>() == size_of::<u64>() && images.is_sorted() => Cow::Borrowed(wide),
        _ => {
            let mut wide: Vec<u64> = images.iter().map(|&image| image.into()).collect();
            wide.par_sort_unstable();
            wide.into()
        }
    }
}

pub(super) fn sorted_bytes<'a>(bytes: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let mut bytes = bytes.to_vec();
    bytes.par_sort_unstable();
    bytes
}

impl Filter {
    /// An empty filter sized for `keys` keys of any shape.
    pub fn with_room(options: Options, keys: u64) -> Result<Self> {
        let table = options.hashed_part().map(|options| Quotient::with_room(options, keys)).transpose()?;
        let outline = outline(&options, &[], &[])?;
        Ok(Self {
            options,
            hashed: table.map(|table| Hashed::Table(Box::new(table))),
            outline,
            duplicates: 0,
        })
    }

    pub fn build<K: Key>(
        options: Options,
        keys: Keys<K>,
        threads: usize,
        progress: Progress,
    ) -> Result<Self> {
        let hashed_options = options.hashed_part();
        let table = hashed_options
            .filter(|_| !options.is_static)
            .map(|options| Quotient::bulk_load(options, keys.images, threads, progress));
        let mut filter = Self {
            options,
            hashed: table.transpose()?.map(|table| Hashed::Table(Box::new(table))),
            outline: None,
            duplicates: 0,
        };
        let needs_order = options.is_static || options.outline_bits > 0.0 && !options.wide_keys;
        let images = if needs_order { sorted(keys.images) } else { Cow::default() };
        filter.outline = outline(&options, &images, keys.bytes)?;
        if let Some(options) = hashed_options.filter(|_| options.is_static) {
            let part = static_part(options, images, threads)?;
            filter.duplicates = keys.images.len() as u64 - super::either!(Hashed, &part, part => part.len());
            filter.hashed = Some(part);
        }
        Ok(filter)
    }
}

fn outline(options: &Options, sorted: &[u64], bytes: &[&[u8]]) -> Result<Option<Ordered>> {
    Ok(match (options.outline_bits, options.wide_keys) {
        (0.0, _) => None,
        (bits, false) => Some(Ordered::Narrow(Outline::build(bits, sorted)?)),
        (bits, true) => Some(Ordered::Wide(Outline::build(bits, &sorted_bytes(bytes))?)),
    })
}

/// A ribbon, or a table where that meets the target better.
fn static_part(options: Options, sorted: Cow<[u64]>, threads: usize) -> Result<Hashed> {
    let census = Census::of(&sorted);
    let copies = sorted.len() as f64 / census.distinct.max(1) as f64;
    let (target, bits_each) = match options.target {
        Target::BitsPerKey(budget) => (Target::BitsPerKey(budget * copies), budget * copies),
        Target::Fpr(fpr) => (options.target, (options.max_range as f64 / fpr).log2()),
    };
    let table = |options: Options, keys: &[u64]| {
        Quotient::bulk_load(options, keys, threads, &|_| ()).map(|table| Hashed::Table(Box::new(table)))
    };
    let crowded = census.crowded(options.memento_bits.unwrap_or(options.covering_bits())) as f64;
    let mut candidates = Vec::new();
    if census.distinct < RIBBON_WINS.0
        || crowded > RIBBON_WINS.1 * census.distinct as f64
        || bits_each > RIBBON_WINS.2
    {
        candidates.push(table(options, &sorted));
        if copies > 1.0 {
            let distinct: Vec<u64> = sorted.chunk_by(u64::eq).map(|copies| copies[0]).collect();
            candidates.push(table(Options { target, ..options }, &distinct));
        }
    }
    let keys = sorted.len() as f64;
    if crowded < census.distinct as f64 {
        candidates.insert(
            0,
            Ribbon::build(options, sorted, &census, threads).map(|ribbon| Hashed::Ribbon(Box::new(ribbon))),
        );
    }
    let size = |part: &Hashed| super::either!(Hashed, part, part => part.size_bytes()) as f64;
    // A tiny table may exceed the budget, but no part by more than the default build does.
    let usual = candidates.iter().flatten().find(|part| matches!(part, Hashed::Table(_))).map_or(0.0, size);
    let cost = |part: &Result<Hashed>| match (part, options.target) {
        (Ok(part), Target::BitsPerKey(budget)) if size(part) <= usual.max(budget * keys / 8.0) => {
            super::either!(Hashed, part, part => part.fpr_bound(options.max_range))
        }
        (Ok(part), Target::Fpr(_)) => size(part),
        _ => f64::INFINITY,
    };
    candidates
        .into_iter()
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
        .expect("keys that are all in company have a table")
}
