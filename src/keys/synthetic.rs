//! Generated key sets, and the seeded randomness that everything shares.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// Generators for different purposes and chunks are unrelated, though they share a seed.
pub fn rng(seed: u64, purpose: &str, chunk: u64) -> Rng {
    let stream = [purpose.as_bytes(), &chunk.to_le_bytes()].concat();
    Rng::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(&stream, seed))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Distribution {
    /// Uniform over all 64-bit integers
    Uniform,
    /// Normal, with mean 2^63 and standard deviation 0.1 × 2^63
    Normal,
    /// Uniform over the multiples of 2^16, like addresses or coarse timestamps
    Aligned,
}

impl Distribution {
    fn draw(self, rng: &mut Rng) -> u64 {
        match self {
            Self::Uniform => rng.random(),
            // A float of this size has no low bits, so those are drawn apart.
            Self::Normal => {
                ((1.0 + 0.1 * rng.sample::<f64, _>(StandardNormal)) * 63f64.exp2()) as u64
                    ^ rng.random::<u64>() >> 52
            }
            Self::Aligned => rng.random::<u64>() << 16,
        }
    }

    /// `count` keys in ascending order, the same for any number of threads.
    pub fn generate(self, count: usize, seed: u64) -> Vec<u64> {
        let mut keys = vec![0; count];
        keys.par_chunks_mut(1 << 16).enumerate().for_each(|(chunk, keys)| {
            let mut rng = rng(seed, "keys", chunk as u64);
            keys.fill_with(|| self.draw(&mut rng));
        });
        keys.par_sort_unstable();
        keys
    }
}

/// A uniform sample of a stream of unknown length.
pub struct Reservoir<T> {
    pub items: Vec<T>,
    size: u64,
    seen: u64,
    rng: Rng,
}

impl<T> Reservoir<T> {
    pub fn new(size: u64, seed: u64) -> Self {
        Self { items: Vec::new(), size, seen: 0, rng: rng(seed, "sample", 0) }
    }

    #[inline]
    pub fn offer(&mut self, item: T) {
        self.seen += 1;
        if self.seen <= self.size {
            self.items.push(item);
        } else if let Some(place) = self.items.get_mut(self.rng.random_range(0..self.seen) as usize) {
            *place = item;
        }
    }
}
