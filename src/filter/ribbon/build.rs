//! Building a ribbon from sorted keys: dividing the target between it and the table on its side,
//! and solving layer after layer. The bytes do not depend on the number of threads.

use std::borrow::Cow;

use super::census::Census;
use super::layer::{BLOCK_ROWS, BUCKET_ROWS, Layer, SHARD_STEP, threshold_at};
use super::solve::{ABREAST, Packed, Shard, Solver};
use super::{Format, MAX_VALUE_BITS, OVERHEAD, Ribbon};
use crate::cpu::{Cpu, vectorized};
use crate::filter::Part;
use crate::filter::error::{Error, Result};
use crate::filter::options::{MAX_PARTITIONS, Options, Target, partitions_touched};
use crate::filter::quotient::Quotient;
use crate::filter::support::memory::Buffer;
use crate::filter::support::parallel::{fan_out, shares};

/// Memento bits beyond those of the longest range, so that few ranges touch two partitions.
const HEADROOM: u32 = 5;
/// Rows per key that all layers come to, and the rows that the last ones leave empty.
const ROWS: [f64; 2] = [1.013, 400.0];
/// A layer takes nineteen in twenty keys, so only keys chosen against the hash can need so many.
const MAX_LAYERS: usize = 64;
/// A layer's keys are dealt to their shards in so many passes, which bounds the scratch memory.
const WAVES: usize = 4;

impl Ribbon {
    /// A ribbon that meets the target of `options` on the keys that `census` has counted.
    pub fn build(options: Options, sorted: Cow<[u64]>, census: &Census, threads: usize) -> Result<Self> {
        let keys = sorted.len() as u64;
        let length = options.max_range as f64;
        let memento_bits = memento_bits(&options, census)?;
        let (alone, crowded) = separate(sorted, census, memento_bits);
        // The size is least when each part errs in proportion to its keys.
        let share = crowded.len() as f64 / census.distinct.max(1) as f64;
        let fpr = match options.target {
            Target::Fpr(fpr) => fpr,
            Target::BitsPerKey(budget) => {
                length / accuracy_bits(budget * keys as f64 / census.distinct as f64, share).exp2()
            }
        };
        let side_options =
            Options { target: Target::Fpr((fpr * share).min(1.0)), memento_bits: None, ..options };
        let side = (!crowded.is_empty())
            .then(|| Quotient::bulk_load(side_options, &crowded, threads, &|_| ()))
            .transpose()?;
        let (side_bytes, side_fpr) =
            side.as_ref().map_or((0, 0.0), |side| (side.size_bytes(), side.fpr_bound(options.max_range)));
        drop(crowded);

        let solve = |value_bits: u32| {
            Self::solve(
                Format::new(memento_bits, value_bits, options.covering_bits().saturating_sub(2)),
                options.seed,
                &alone,
                threads,
            )
        };
        let ribbon = match options.target {
            Target::BitsPerKey(budget) => {
                let bytes = ((budget * keys as f64 / 8.0) as u64).saturating_sub(side_bytes);
                let per_row = bytes.saturating_sub(OVERHEAD[0] as u64) as f64 * 8.0
                    / (ROWS[0] * alone.len() as f64 + ROWS[1]);
                let mut fitting = (memento_bits.max(1)
                    ..=((per_row - 2.0 / BUCKET_ROWS as f64) as u32).min(MAX_VALUE_BITS))
                    .rev()
                    .filter_map(|value_bits| {
                        solve(value_bits).map(|ribbon| ribbon.within(bytes)).transpose()
                    });
                let needed = (f64::from(memento_bits.max(1)) * ROWS[0] * 10.0 + 2.0).ceil() / 10.0;
                fitting.next().unwrap_or(Err(Error::BudgetTooSmall { budget, memento_bits, needed }))?
            }
            Target::Fpr(fpr) => {
                let rate = (fpr - side_fpr) / length;
                let mut accurate = (((-rate.log2()) as u32).max(memento_bits).max(1)..=MAX_VALUE_BITS)
                    .filter(|_| {
                        rate > 0.0 && partitions_touched(options.max_range, memento_bits) <= MAX_PARTITIONS
                    })
                    .filter_map(|value_bits| {
                        solve(value_bits).map(|ribbon| ribbon.trimmed_to_rate(rate)).transpose()
                    });
                accurate.next().unwrap_or(Err(Error::FprUnreachable(fpr)))?
            }
        };
        Ok(Self { side: side.map(Box::new), keys, ..ribbon })
    }

    /// Keeps as much of the extra column as fits in `bytes`, if all the rest does.
    fn within(mut self, bytes: u64) -> Option<Self> {
        let excess = self.size_bytes().saturating_sub(bytes).div_ceil(4) as usize;
        self.keep_extra(self.extra.len().checked_sub(excess)?);
        Some(self)
    }

    /// Keeps as little of the extra column as gives this error rate per value of a range.
    fn trimmed_to_rate(mut self, rate: f64) -> Option<Self> {
        // A little more than is needed, against rounding.
        let wanted = 2.0 * (1.0 - rate * f64::from(self.format.value_bits).exp2()) + 1e-9;
        let blocks = self.shares_of_extra().take(self.extra.len() + 1).position(|share| share >= wanted)?;
        self.keep_extra(blocks);
        Some(self)
    }

    fn keep_extra(&mut self, blocks: usize) {
        let share = self.shares_of_extra().nth(blocks);
        self.extra_share = share.unwrap_or(0.0);
        self.extra.truncate(blocks);
    }

    /// For each length of the extra column, the chance that a new prefix's equation ends inside it.
    fn shares_of_extra(&self) -> impl Iterator<Item = f64> {
        let mut arriving = 1.0;
        let mut answered = 0.0;
        let blocks = self.layers.iter().flat_map(|layer| {
            (layer.first_row..layer.end_row()).step_by(BLOCK_ROWS).map(move |row| (layer, row))
        });
        let shares = blocks.map(move |(layer, row)| {
            if row == layer.first_row {
                arriving = 1.0 - answered;
            }
            let starts = BLOCK_ROWS.min(layer.starts() - (row - layer.first_row) % layer.shard_rows);
            let bumped = threshold_at(&self.thresholds, row).saturating_sub(row % BUCKET_ROWS);
            answered +=
                arriving * starts.saturating_sub(bumped) as f64 / (layer.shards * layer.starts()) as f64;
            answered
        });
        // An equation reaches into the block after its own.
        [0.0; 2].into_iter().chain(shares)
    }

    /// A ribbon with all of its extra column, for keys of distinct prefixes.
    fn solve(format: Format, seed: u64, keys: &[u64], threads: usize) -> Result<Self> {
        let mut ribbon = Self {
            cpu: Cpu::current(),
            format,
            layers: Vec::new(),
            thresholds: Buffer::zeroed(0)?,
            front: Buffer::zeroed(0)?,
            back: Buffer::zeroed(0)?,
            extra: Buffer::zeroed(0)?,
            extra_share: 0.0,
            side: None,
            keys: 0,
        };
        let mut keys = Cow::Borrowed(keys);
        let mut rows = 0;
        while !keys.is_empty() {
            if ribbon.layers.len() == MAX_LAYERS {
                return Err(Error::Corrupt("the keys defeat this seed's hashes".into()));
            }
            let layer = Layer::new(seed, ribbon.layers.len(), Layer::shape_for(keys.len()), rows);
            rows = layer.end_row();
            if ribbon.extra.len() < rows / BLOCK_ROWS {
                // Room for the later layers too. Pages that stay untouched are free.
                ribbon.resize((rows + rows / 8 + 4 * SHARD_STEP) / BLOCK_ROWS)?;
            }
            ribbon.layers.push(layer);
            keys = ribbon.solve_layer(layer, &keys, threads.min(layer.shards)).into();
        }
        ribbon.resize(rows / BLOCK_ROWS)?;
        Ok(ribbon)
    }

    fn resize(&mut self, blocks: usize) -> Result<()> {
        let [thresholds, front, back] = self.format.lengths(blocks);
        self.thresholds.resize(thresholds)?;
        self.front.resize(front)?;
        self.back.resize(back)?;
        self.extra.resize(blocks)
    }

    /// Returns the keys that the layer bumps.
    fn solve_layer(&mut self, layer: Layer, keys: &[u64], threads: usize) -> Vec<u64> {
        let cpu = self.cpu;
        let format = self.format;
        let per_wave = layer.shards.div_ceil(WAVES).max(8);
        let mut hands = vec![vec![Vec::new(); per_wave]; shares(keys, threads).len()];
        let waves = fan_out(shares(keys, threads), |keys| {
            vectorized!(cpu, waves_of(&layer, format.memento_bits, keys, per_wave))
        });
        let mut bumped = Vec::new();
        for (wave, shards) in self.shards(layer).chunks_mut(per_wave).enumerate() {
            fan_out(shares(keys, threads).zip(&waves).zip(&mut hands), |((keys, waves), hand)| {
                vectorized!(cpu, deal(&layer, format.memento_bits, keys, waves, wave, hand));
            });
            let per_thread = shards.len().div_ceil(threads);
            let hands = &hands;
            let more = fan_out(shards.chunks_mut(per_thread).enumerate(), |(part, shards)| {
                let keys_of =
                    |shard: usize| hands.iter().map(move |hand| &hand[part * per_thread + shard][..]);
                match format.value_bits {
                    ..32 => solve_shards(cpu, Solver::<u64>::new(format, layer), shards, keys_of),
                    _ => solve_shards(cpu, Solver::<u128>::new(format, layer), shards, keys_of),
                }
            });
            more.iter().for_each(|more| bumped.extend(more));
        }
        bumped
    }

    fn shards(&mut self, layer: Layer) -> Vec<Shard<'_>> {
        fn pieces<'a, T>(
            array: &'a mut [T],
            layer: &Layer,
            per_step: usize,
        ) -> impl FnMut() -> &'a mut [T] + use<'a, T> {
            let mut rest = &mut array[layer.first_row / SHARD_STEP * per_step..];
            let length = layer.shard_rows / SHARD_STEP * per_step;
            move || rest.split_off_mut(..length).expect("the arrays hold the layer")
        }
        let blocks = SHARD_STEP / BLOCK_ROWS;
        let mut thresholds = pieces(&mut self.thresholds, &layer, 1);
        let mut front = pieces(&mut self.front, &layer, blocks * self.format.front_bits() as usize);
        let mut back = pieces(&mut self.back, &layer, blocks * self.format.back_bits() as usize);
        let mut extra = pieces(&mut self.extra, &layer, blocks);
        let shard = |first_row| Shard {
            first_row,
            thresholds: thresholds(),
            front: front(),
            back: back(),
            extra: extra(),
        };
        (layer.first_row..layer.end_row()).step_by(layer.shard_rows).map(shard).collect()
    }
}

/// Returns the keys that are bumped. `keys_of` gives those of the shard with a number.
fn solve_shards<'a, K: Iterator<Item = &'a [u64]>>(
    cpu: Cpu,
    mut solver: Solver<impl Packed>,
    shards: &mut [Shard],
    keys_of: impl Fn(usize) -> K,
) -> Vec<u64> {
    let mut bumped = Vec::new();
    for (first, shards) in (0..).step_by(ABREAST).zip(shards.chunks_mut(ABREAST)) {
        {
            let solver = &mut solver;
            let shards = &mut *shards;
            let keys_of = |number: usize| keys_of(first + number);
            vectorized!(cpu, solver.reduce(keys_of, shards));
        }
        solver.take_bumped(&mut bumped);
        let solver = &solver;
        for (number, shard) in shards.iter_mut().enumerate() {
            match cpu {
                #[cfg(target_arch = "x86_64")]
                Cpu::Avx512(isa) => crate::cpu::compiled_for!(isa, solver.substitute::<true>(number, shard)),
                _ => vectorized!(cpu, solver.substitute::<false>(number, shard)),
            }
        }
    }
    bumped
}

/// For each 64 keys, the two bits of each one's wave. Each wave has `per_wave` shards.
#[inline(always)]
fn waves_of(layer: &Layer, memento_bits: u32, keys: &[u64], per_wave: usize) -> Vec<[u64; 2]> {
    let wave_of_shard: Vec<u8> = (0..layer.shards).map(|shard| (shard / per_wave) as u8).collect();
    let mut planes = Vec::with_capacity(keys.len().div_ceil(64));
    for keys in keys.chunks(64) {
        let mut waves = [0; 64];
        waves
            .iter_mut()
            .zip(keys)
            .for_each(|(wave, key)| *wave = wave_of_shard[layer.shard_of(key >> memento_bits)]);
        planes.push([0, 1].map(|bit| low_bits_of(&waves, bit)));
    }
    planes
}

/// One bit of each of 64 bytes.
#[inline(always)]
fn low_bits_of(bytes: &[u8; 64], bit: u32) -> u64 {
    let gather = |eight: &[u8; 8]| {
        (u64::from_le_bytes(*eight) >> bit & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56
    };
    bytes.as_chunks().0.iter().rfold(0, |bits, eight| bits << 8 | gather(eight))
}

/// Refills `hand` with the keys of each shard of one wave, in their order.
#[inline(always)]
fn deal(
    layer: &Layer,
    memento_bits: u32,
    keys: &[u64],
    waves: &[[u64; 2]],
    wave: usize,
    hand: &mut [Vec<u64>],
) {
    let expected = keys.len() / layer.shards;
    let first = wave * hand.len();
    for picked in hand.iter_mut() {
        picked.clear();
        picked.reserve(expected + expected / 16);
    }
    let flips = [0, 1].map(|bit| (wave as u64 >> bit & 1).wrapping_sub(1));
    for (keys, planes) in keys.chunks(64).zip(waves) {
        let mut members = (planes[0] ^ flips[0]) & (planes[1] ^ flips[1]);
        while let Some(&key) = keys.get(members.trailing_zeros() as usize) {
            let picked = &mut hand[layer.shard_of(key >> memento_bits) - first];
            picked.push(key);
            crate::cpu::prefetch(picked.as_ptr_range().end.wrapping_add(8));
            members &= members - 1;
        }
    }
}

/// The widest memento that sends hardly more keys to the side than the narrowest does.
fn memento_bits(options: &Options, census: &Census) -> Result<u32> {
    let narrowest = options.memento_bits.unwrap_or(options.covering_bits());
    if narrowest > MAX_VALUE_BITS {
        return Err(Error::MementoTooWide { bits: narrowest, most: MAX_VALUE_BITS });
    }
    let value_bits = match options.target {
        Target::BitsPerKey(budget) => (budget / ROWS[0]) as u32,
        Target::Fpr(fpr) => (options.max_range as f64 / fpr).log2() as u32,
    };
    let widest = options
        .memento_bits
        .unwrap_or((narrowest + HEADROOM).min(value_bits.saturating_sub(1)).min(MAX_VALUE_BITS));
    let most = census.crowded(narrowest) + census.crowded(narrowest) / 100;
    Ok((narrowest..=widest).rfind(|&bits| census.crowded(bits) <= most).unwrap_or(narrowest))
}

/// The distinct keys that are alone in their partition, and the others.
fn separate<'a>(sorted: Cow<'a, [u64]>, census: &Census, memento_bits: u32) -> (Cow<'a, [u64]>, Vec<u64>) {
    if census.distinct == sorted.len() as u64 && census.crowded(memento_bits) == 0 {
        return (sorted, Vec::new());
    }
    let mut keys = sorted.into_owned();
    let mut crowded = Vec::new();
    let mut alone = 0;
    let mut at = 0;
    keys.dedup();
    while let Some(&key) = keys.get(at) {
        let members = keys[at..].iter().take_while(|&&next| (next ^ key) >> memento_bits == 0).count();
        if members == 1 {
            (keys[alone], alone) = (key, alone + 1);
        } else {
            crowded.extend(&keys[at..at + members]);
        }
        at += members;
    }
    keys.truncate(alone);
    (keys.into(), crowded)
}

/// About `log2(L / FPR)` for a budget, when a `share` of the keys is in the table.
fn accuracy_bits(budget: f64, share: f64) -> f64 {
    let entropy = |share: f64| if share > 0.0 { -share * share.log2() } else { 0.0 };
    let ribbon = ROWS[0];
    let table = 1.0 / 0.96;
    let fixed = ribbon * entropy(1.0 - share) + table * (entropy(share) + 2.3 * share);
    ((budget - fixed) / (ribbon * (1.0 - share) + table * share)).min(f64::from(MAX_VALUE_BITS - 8))
}
