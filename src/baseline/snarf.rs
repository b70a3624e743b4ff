//! SNARF (Vaidya et al., VLDB 2022): a learned model maps keys, in order, into a sparse bit array.
//!
//! The model is a linear spline through every 1024th key. The array is stored in blocks, each an
//! Elias-Fano code of its set bits, so that an insert rewrites one block. A query close to a key
//! lands on that key's bit, so correlated queries are nearly all false positives.

use anyhow::Result;

use super::{Budget, RangeFilter, elias_fano_shape};

const KEYS_PER_SEGMENT: usize = 1024;
const BLOCK_BUCKETS: usize = 256;
/// A block starts with the number of its set bits.
const COUNT_BITS: usize = 32;
/// Per bucket: a block's pointer, count and padding.
const INDEX_BITS: f64 = (128 + COUNT_BITS + 32) as f64 / BLOCK_BUCKETS as f64;
const MODEL_BITS: f64 = 128.0 / KEYS_PER_SEGMENT as f64;

pub struct Snarf {
    /// The first key of each segment, and the bits per unit of key from there on.
    knots: Vec<u64>,
    slopes: Vec<f64>,
    segment_bits: u64,
    low_bits: u32,
    blocks: Vec<Block>,
    /// The smallest and the largest key.
    extremes: [u64; 2],
}

/// A count; per bucket a one for each of its values, then a zero; and the values' low parts.
struct Block(Box<[u64]>);

impl Block {
    fn new(values: &[u64], low_bits: u32) -> Self {
        let lows = COUNT_BITS + values.len() + BLOCK_BUCKETS;
        let mut block = Self(vec![0; (lows + values.len() * low_bits as usize).div_ceil(64)].into());
        block.fill(0, values.len() as u64);
        for (index, value) in values.iter().enumerate() {
            block.fill(COUNT_BITS + index + (value >> low_bits) as usize % BLOCK_BUCKETS, 1);
            block.fill(lows + index * low_bits as usize, value & !(u64::MAX << low_bits));
        }
        block
    }

    #[inline(always)]
    fn read(&self, at: usize, width: u32) -> u64 {
        let word = |index: usize| u128::from(self.0.get(index).copied().unwrap_or(0));
        ((word(at / 64) | word(at / 64 + 1) << 64) >> (at % 64)) as u64 & !(u64::MAX << width)
    }

    #[inline(always)]
    fn fill(&mut self, at: usize, value: u64) {
        let wide = u128::from(value) << (at % 64);
        self.0
            .iter_mut()
            .skip(at / 64)
            .zip([wide as u64, (wide >> 64) as u64])
            .for_each(|(word, bits)| *word |= bits);
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.read(0, COUNT_BITS as u32) as usize
    }

    /// How many values are below `value`, and whether it is there itself.
    #[inline(always)]
    fn rank(&self, value: u64, low_bits: u32) -> (usize, bool) {
        let bucket = (value >> low_bits) as usize % BLOCK_BUCKETS;
        let (mut at, mut zeros_left) = (COUNT_BITS, bucket as u32);
        for step in [56, 8, 1] {
            while zeros_left > 0 {
                let zeros = step - self.read(at, step).count_ones();
                if zeros >= zeros_left && step > 1 {
                    break;
                }
                (at, zeros_left) = (at + step as usize, zeros_left - zeros);
            }
        }
        let (lows, low) = (COUNT_BITS + self.count() + BLOCK_BUCKETS, value & !(u64::MAX << low_bits));
        let mut index = at - COUNT_BITS - bucket;
        while self.read(COUNT_BITS + bucket + index, 1) == 1 {
            match self.read(lows + index * low_bits as usize, low_bits) {
                stored if stored < low => index += 1,
                stored => return (index, stored == low),
            }
        }
        (index, false)
    }

    fn insert(&mut self, value: u64, low_bits: u32) {
        let (index, false) = self.rank(value, low_bits) else { return };
        let lows = COUNT_BITS + self.count() + 1 + BLOCK_BUCKETS;
        let words = (lows + (self.count() + 1) * low_bits as usize).div_ceil(64);
        if words > self.0.len() {
            let mut grown = std::mem::take(&mut self.0).into_vec();
            grown.reserve_exact(words - grown.len());
            grown.resize(words, 0);
            self.0 = grown.into();
        }
        self.splice(COUNT_BITS + index + (value >> low_bits) as usize % BLOCK_BUCKETS, 1, 1);
        self.splice(lows + index * low_bits as usize, low_bits, value & !(u64::MAX << low_bits));
        self.0[0] += 1;
    }

    /// Puts a field in at bit `at`, moving all later bits up.
    fn splice(&mut self, at: usize, width: u32, value: u64) {
        let (Some(words @ [_, ..]), 1..) = (self.0.get_mut(at / 64..), width) else { return };
        let kept = words[0] & !(u64::MAX << (at % 64));
        words[0] ^= kept;
        for index in (1..words.len()).rev() {
            words[index] = words[index] << width | words[index - 1] >> (64 - width);
        }
        words[0] = words[0] << width | kept;
        self.fill(at, value);
    }
}

impl Snarf {
    #[inline(always)]
    pub fn new(keys: &[u64], budget: Budget) -> Self {
        let (low_bits, buckets_per_key) = elias_fano_shape(budget.bits_per_key - MODEL_BITS, INDEX_BITS);
        let low_bits = low_bits.min(32);
        let extremes = [keys[0], keys[keys.len() - 1]];
        let mut knots: Vec<u64> = keys.iter().copied().step_by(KEYS_PER_SEGMENT).collect();
        knots.dedup();
        let buckets = keys.len() as f64 * buckets_per_key;
        let segment_bits = (buckets / knots.len() as f64 * f64::from(low_bits).exp2()) as u64;
        let ends = knots[1..].iter().chain(&extremes[1..]);
        let slopes = knots
            .iter()
            .zip(ends)
            .map(|(start, end)| segment_bits as f64 / ((end - start) as f64 + 1.0))
            .collect();
        let mut filter = Self { knots, slopes, segment_bits, low_bits, blocks: Vec::new(), extremes };

        let (mut segment, mut values) = (0, Vec::new());
        for &key in keys {
            segment += usize::from(filter.knots.get(segment + 1) == Some(&key));
            let bit = filter.bit_in(segment, key);
            filter.close_blocks(filter.block_of(bit), &mut values);
            if values.last() != Some(&bit) {
                values.push(bit);
            }
        }
        filter.close_blocks(filter.block_of(filter.knots.len() as u64 * segment_bits) + 1, &mut values);
        filter
    }

    /// Adds the blocks before `end`, the first of them with `values`.
    #[inline(always)]
    fn close_blocks(&mut self, end: usize, values: &mut Vec<u64>) {
        while self.blocks.len() < end {
            self.blocks.push(Block::new(values, self.low_bits));
            values.clear();
        }
    }

    #[inline(always)]
    fn block_of(&self, bit: u64) -> usize {
        (bit >> self.low_bits) as usize / BLOCK_BUCKETS
    }

    #[inline(always)]
    fn segment_of(&self, key: u64) -> usize {
        self.knots.partition_point(|&knot| knot <= key).saturating_sub(1)
    }

    /// Never lower for a higher key, since rounding keeps order.
    #[inline(always)]
    fn bit_in(&self, segment: usize, key: u64) -> u64 {
        let within = (key.saturating_sub(self.knots[segment]) as f64 * self.slopes[segment]) as u64;
        segment as u64 * self.segment_bits + within.min(self.segment_bits - 1)
    }
}

impl RangeFilter for Snarf {
    #[inline(always)]
    fn may_contain(&self, low: u64, high: u64) -> bool {
        if high < self.extremes[0] || low > self.extremes[1] {
            return false;
        }
        let segment = self.segment_of(low);
        let leaves_segment = self.knots.get(segment + 1).is_some_and(|&knot| knot <= high);
        let (first, last) = (self.bit_in(segment, low), self.bit_in(segment, high));
        let blocks = &self.blocks[self.block_of(first)..=self.block_of(last)];
        let (before, hit) = blocks[0].rank(first, self.low_bits);
        // A knot is a key.
        if hit || leaves_segment || first == last {
            return hit || leaves_segment;
        }
        let (earlier, final_block) = blocks.split_at(blocks.len() - 1);
        let (below, hit) = final_block[0].rank(last, self.low_bits);
        hit || earlier.iter().map(Block::count).sum::<usize>() + below > before
    }

    fn size_bytes(&self) -> u64 {
        let blocks = self.blocks.iter().map(|block| size_of::<Block>() + size_of_val(&*block.0));
        (blocks.sum::<usize>() + 16 * self.knots.len()) as u64
    }

    fn insert_each(&mut self, keys: &[u64]) -> Result<()> {
        for &key in keys {
            self.extremes = [self.extremes[0].min(key), self.extremes[1].max(key)];
            let bit = self.bit_in(self.segment_of(key), key);
            let block = self.block_of(bit);
            self.blocks[block].insert(bit, self.low_bits);
        }
        Ok(())
    }
}
