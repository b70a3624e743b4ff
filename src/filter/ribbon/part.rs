//! The ribbon as a [`Part`].

use bytemuck::must_cast_slice;

use super::layer::{BLOCK_ROWS, Layer, MAX_SHARD_ROWS, SHARD_STEP};
use super::{Format, MAX_VALUE_BITS, OVERHEAD, Ribbon};
use crate::cpu::Cpu;
use crate::filter::error::Result;
use crate::filter::manifest::{Loader, Saver, Verifier, out_of_range};
use crate::filter::options::{MAX_PARTITIONS, Options, partitions_touched};
use crate::filter::part::Load;
use crate::filter::quotient::Quotient;
use crate::filter::{Buffer, Part, Range, Ranges};

impl Part for Ribbon {
    fn len(&self) -> u64 {
        self.keys
    }

    fn size_bytes(&self) -> u64 {
        let arrays = self.thresholds.len() + 4 * (self.front.len() + self.back.len() + self.extra.len());
        let own = OVERHEAD[0] + OVERHEAD[1] * self.layers.len() + arrays + arrays / 8000;
        own as u64 + self.side.as_ref().map_or(0, |side| side.size_bytes())
    }

    fn fpr_bound(&self, length: u64) -> f64 {
        if partitions_touched(length, self.format.memento_bits) > MAX_PARTITIONS {
            return 1.0;
        }
        let own = length as f64 * (1.0 - self.extra_share / 2.0) / f64::from(self.format.value_bits).exp2();
        (own + self.side.as_ref().map_or(0.0, |side| side.fpr_bound(length))).min(1.0)
    }

    /// Any bits are a ribbon's, so only the table on the side has invariants.
    fn check(&self) -> Result<()> {
        self.side.as_ref().map_or(Ok(()), |side| side.check())
    }

    fn copy_to_huge_pages(&mut self) -> Result<()> {
        [&mut self.front, &mut self.back, &mut self.extra]
            .into_iter()
            .try_for_each(Buffer::copy_to_huge_pages)?;
        self.thresholds.copy_to_huge_pages()?;
        self.side.as_mut().map_or(Ok(()), |side| side.copy_to_huge_pages())
    }

    #[inline(always)]
    fn answer(&self, Range { images: [low, high], .. }: Range) -> bool {
        self.may_contain(low, high)
    }

    fn answer_batch(&self, ranges: Ranges, answers: &mut [bool]) {
        self.may_contain_batch(ranges.images, answers);
    }

    fn save<'a>(&'a self, out: &mut Saver<'a>) {
        out.numbers([
            self.keys,
            self.format.memento_bits.into(),
            self.format.value_bits.into(),
            self.format.front_shift.into(),
            self.layers.len() as u64,
        ]);
        out.numbers(
            self.layers
                .iter()
                .flat_map(|layer| [layer.shards as u64, (layer.shard_rows / SHARD_STEP) as u64]),
        );
        out.real(self.extra_share);
        out.numbers([self.extra.len() as u64, self.side.is_some().into()]);
        [&self.front, &self.back, &self.extra].into_iter().for_each(|plane| out.array(plane));
        out.array(&self.thresholds);
        self.side.iter().for_each(|side| side.save(out));
    }

    fn verify_range(&self, range: Range, limit: u64, verifier: &mut dyn Verifier) -> Result<()> {
        let [low, high] = range.images;
        self.side.iter().try_for_each(|side| side.verify_range(range, limit, verifier))?;
        let prefixes = low >> self.format.memento_bits..=high >> self.format.memento_bits;
        if prefixes.end() - prefixes.start() >= MAX_PARTITIONS {
            return Ok(());
        }
        for prefix in prefixes {
            let found = self.equation(prefix);
            let asked = self
                .layers
                .iter()
                .take_while(|layer| found.is_none_or(|found| layer.first_row <= found.start));
            for layer in asked {
                verifier.verify(&self.thresholds[layer.equation(prefix).start / SHARD_STEP..][..1])?;
            }
            let Some(found) = found else { continue };
            for (plane, columns) in [
                (&self.front, self.format.front_bits()),
                (&self.back, self.format.back_bits()),
                (&self.extra, 1),
            ] {
                let [first, end] = [0, 2]
                    .map(|block| ((found.start / BLOCK_ROWS + block) * columns as usize).min(plane.len()));
                verifier.verify(must_cast_slice(&plane[first..end]))?;
            }
        }
        Ok(())
    }
}

impl Load for Ribbon {
    fn load(input: &mut Loader, options: Options) -> Result<Self> {
        let (keys, format) =
            (input.at_most(1 << 48)?, Format::new(input.small()?, input.small()?, input.small()?));
        let (mut layers, mut rows) = (Vec::new(), 0);
        for index in 0..input.small()? as usize {
            let shape = [
                input.at_most(1 << 32)? as usize,
                input.at_most((MAX_SHARD_ROWS / SHARD_STEP) as u64)? as usize * SHARD_STEP,
            ];
            layers.push(Layer::new(options.seed, index, shape, rows));
            rows = layers[index].end_row();
        }
        let extra_share = input.real()?;
        let is_possible = (format.memento_bits.max(1)..=MAX_VALUE_BITS).contains(&format.value_bits)
            && layers.iter().all(|layer| layer.end_row() > layer.first_row)
            && (0.0..=1.001).contains(&extra_share);
        if !is_possible {
            return Err(out_of_range());
        }
        let (extra, has_side) = (input.number()? as usize, input.number()? != 0);
        let [thresholds, front, back] = format.lengths(rows / BLOCK_ROWS);
        Ok(Self {
            cpu: Cpu::current(),
            format,
            layers,
            front: input.array(front)?,
            back: input.array(back)?,
            extra: input.array(extra)?,
            thresholds: input.array(thresholds)?,
            extra_share,
            side: has_side.then(|| Quotient::load(input, options).map(Box::new)).transpose()?,
            keys,
        })
    }
}
