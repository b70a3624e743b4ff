//! Building a filter's parts.

use std::borrow::Cow;

use rayon::slice::ParallelSliceMut;

use super::error::Result;
use super::exact::{self, Exact};
use super::outline::{Narrow, Outline, Wide};
use super::quotient::{Progress, Quotient};
use super::ribbon::{Census, Ribbon};
use super::support::radix_sort::Key;
use super::{Filter, HashedPart, Keys, Options, OrderedPart, Part, Target};

/// A filter of fewer keys is mostly overhead, and exceeds a budget in any form.
const FEW_KEYS: usize = 4096;
/// With fewer distinct keys than this, or a greater share of them in a partition with others, or more bits for each,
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
        let ordered = outline(&options, &[], &[])?;
        Ok(Self { options, hashed: table.map(HashedPart::from), ordered, duplicates: 0 })
    }

    pub fn build<K: Key>(
        options: Options,
        keys: Keys<K>,
        threads: usize,
        progress: Progress,
    ) -> Result<Self> {
        if options.is_static {
            return Self::build_static(options, sorted(keys.images), keys.bytes, threads);
        }
        let table =
            options.hashed_part().map(|options| Quotient::bulk_load(options, keys.images, threads, progress));
        let hashed = table.transpose()?.map(HashedPart::from);
        let needs_order = options.outline_bits > 0.0 && !options.wide_keys;
        let images = if needs_order { sorted(keys.images) } else { Cow::default() };
        Ok(Self { options, hashed, ordered: outline(&options, &images, keys.bytes)?, duplicates: 0 })
    }

    /// An exact set if that fits the budget or is the smaller, and otherwise a filter that can err.
    fn build_static(options: Options, sorted: Cow<[u64]>, bytes: &[&[u8]], threads: usize) -> Result<Self> {
        let (options, keys) = (Options { is_exact: false, ..options }, sorted.len());
        let census = Census::of(&sorted, threads);
        let [surely_better, surely_worse] = exact_size_limits(&options, &census, keys);
        let set = match options.images_keep_order() && keys > 0 {
            true => Exact::build_within(&sorted, surely_better, surely_worse, threads)?,
            false => None,
        };
        let exact_options = Options { is_exact: true, outline_bits: 0.0, ..options };
        let exact = set.map(|set| Self {
            options: exact_options,
            hashed: None,
            ordered: Some(set.into()),
            duplicates: 0,
        });
        let lossy = || {
            let ordered = outline(&options, &sorted, bytes)?;
            let hashed =
                options.hashed_part().map(|part| static_part(part, sorted, &census, threads)).transpose()?;
            let duplicates = hashed.as_ref().map_or(0, |part| keys as u64 - part.len());
            Ok(Self { options, hashed, ordered, duplicates })
        };
        match exact {
            None => lossy(),
            Some(exact) if exact.size_bytes() <= surely_better => Ok(exact),
            Some(exact) => match lossy() {
                Ok(lossy) if lossy.size_bytes() < exact.size_bytes() => Ok(lossy),
                Err(error) if matches!(options.target, Target::BitsPerKey(_)) => Err(error),
                _ => Ok(exact),
            },
        }
    }

    /// Whether the keys fit the budget of `options` as an exact set.
    pub fn would_be_exact(options: &Options, images: &[u64], threads: usize) -> Result<bool> {
        let Target::BitsPerKey(budget) = options.target else { return Ok(false) };
        let bytes = (budget * images.len() as f64 / 8.0) as u64;
        Ok(options.images_keep_order()
            && Exact::build_within(&sorted(images), bytes, bytes, threads)?.is_some())
    }

    /// About the bits per key of an exact set of these keys, if that is within the budget of `options`.
    pub fn exact_bits_per_key<K: Key>(options: &Options, images: &[K]) -> Option<f64> {
        let most = match options.target {
            Target::BitsPerKey(budget) => budget,
            Target::Fpr(fpr) => (options.max_range as f64 / fpr).log2(),
        };
        let estimate = options.images_keep_order().then(|| exact::estimate::of_any_order(images, most))??;
        Some(estimate.bits_per_key).filter(|&bits| bits <= most)
    }
}

/// Up to the first size in bytes an exact set is taken, and past the second it is not. Between them
/// it is compared with the filter that would be built instead.
fn exact_size_limits(options: &Options, census: &Census, keys: usize) -> [u64; 2] {
    let slack = if keys < FEW_KEYS { 1024.0 } else { 0.0 };
    let bits = match options.target {
        Target::BitsPerKey(budget) => [budget * keys as f64; 2],
        Target::Fpr(fpr) => {
            // A key that is alone in its partition takes at least this, and one in a bitmap at least a bit.
            let least = (options.max_range as f64 / fpr).log2();
            let crowded = census.crowded(options.memento_bits.unwrap_or(options.covering_bits()));
            let outline = options.outline_bits * keys as f64;
            let most = (1.2 * least + 6.0) * census.distinct as f64 + outline;
            [least * (census.distinct - crowded) as f64 + crowded as f64, most]
        }
    };
    [bits[0] / 8.0, bits[1] / 8.0 + slack].map(|bytes| bytes as u64)
}

fn outline(options: &Options, sorted: &[u64], bytes: &[&[u8]]) -> Result<Option<OrderedPart>> {
    Ok(match (options.outline_bits, options.wide_keys) {
        (0.0, _) => None,
        (bits, false) => Some(Outline::<Narrow>::build(bits, sorted)?.into()),
        (bits, true) => Some(Outline::<Wide>::build(bits, &sorted_bytes(bytes))?.into()),
    })
}

/// A ribbon, or a table where that meets the target better.
fn static_part(options: Options, sorted: Cow<[u64]>, census: &Census, threads: usize) -> Result<HashedPart> {
    let copies = sorted.len() as f64 / census.distinct.max(1) as f64;
    let (target, bits_each) = match options.target {
        Target::BitsPerKey(budget) => (Target::BitsPerKey(budget * copies), budget * copies),
        Target::Fpr(fpr) => (options.target, (options.max_range as f64 / fpr).log2()),
    };
    let table = |options: Options, keys: &[u64]| {
        Quotient::bulk_load(options, keys, threads, &|_| ()).map(HashedPart::from)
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
        candidates.insert(0, Ribbon::build(options, sorted, census, threads).map(HashedPart::from));
    }
    let size = |part: &HashedPart| part.size_bytes() as f64;
    // A tiny table may exceed the budget, but no part by more than the default build does.
    let usual =
        candidates.iter().flatten().find(|part| matches!(part, HashedPart::Table(_))).map_or(0.0, size);
    let cost = |part: &Result<HashedPart>| match (part, options.target) {
        (Ok(part), Target::BitsPerKey(budget)) if size(part) <= usual.max(budget * keys / 8.0) => {
            part.fpr_bound(options.max_range)
        }
        (Ok(part), Target::Fpr(_)) => size(part),
        _ => f64::INFINITY,
    };
    candidates
        .into_iter()
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
        .expect("keys that all share partitions have a table")
}
