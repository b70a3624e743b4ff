//! Moving along the last column of whole keys, for workloads and for tuning.

use rand::RngExt;

use crate::keys::{KeySpace, Rng, number, put};

impl KeySpace {
    /// The key so many steps after `whole`. A byte string counts as a number of `key_bytes` bytes.
    pub fn advance(&self, whole: &[u8], steps: u64) -> Option<Vec<u8>> {
        let ((leading, last), key_type) = (self.columns.split(whole), self.columns.last());
        let mut next = leading.to_vec();
        if self.key_bytes == 0 {
            let plain = || number(last).checked_add(steps.into()).filter(|&number| number <= key_type.last());
            put(
                key_type,
                self.resolution.map_or_else(plain, |width| key_type.advance(number(last), steps, width))?,
                &mut next,
            );
            return Some(next);
        }
        next.extend((0..self.key_bytes as usize).map(|at| last.get(at).copied().unwrap_or(0)));
        let carry = next[leading.len()..].iter_mut().rfold(u128::from(steps), |carry, byte| {
            let sum = carry + u128::from(*byte);
            *byte = sum as u8;
            sum >> 8
        });
        (carry == 0).then_some(next)
    }

    /// The high end, with its padding byte, of the range of `steps` steps from `low`.
    pub fn high_end(&self, low: &[u8], steps: u64) -> Option<Vec<u8>> {
        if self.key_bytes > 0 {
            return if steps == 1 {
                Some([low, &[0]].concat())
            } else {
                Some([&self.advance(low, steps - 1)?[..], &[255]].concat())
            };
        }
        let beyond = self.advance(low, steps)?;
        let (leading, last) = self.columns.split(&beyond);
        let mut high = leading.to_vec();
        put(
            self.columns.last(),
            number(last).saturating_sub(1).max(number(self.columns.split(low).1)),
            &mut high,
        );
        high.push(0);
        Some(high)
    }

    /// The whole keys with the least and the greatest last column.
    pub fn extremes<'a>(&self, keys: impl Iterator<Item = &'a [u8]> + Clone) -> Option<[&'a [u8]; 2]> {
        let last = |key: &&'a [u8]| self.columns.split(key).1;
        Some([keys.clone().min_by_key(last)?, keys.max_by_key(last)?])
    }

    /// A key like `whole`, whose last column is a random number between the `extremes`, or whose
    /// image has random bytes.
    pub fn scatter(&self, whole: &[u8], extremes: [&[u8]; 2], rng: &mut Rng) -> Option<Vec<u8>> {
        let (leading, key_type) = (self.columns.split(whole).0, self.columns.last());
        if self.key_bytes > 0 {
            let mut key = self.advance(whole, 0)?;
            rng.fill(&mut key[leading.len() + self.key_bytes.saturating_sub(8) as usize..]);
            return Some(key);
        }
        let ([least, most], mut key) =
            (extremes.map(|key| number(self.columns.split(key).1)), leading.to_vec());
        let drawn =
            match self.resolution.filter(|_| key_type.word().is_some_and(|word| word.is_signed.is_none())) {
                Some(width) => key_type.advance(
                    least,
                    rng.random_range(0..=(key_type.distance(least, most) / self.bin_length()) as u64),
                    width,
                )?,
                None => rng.random_range(least..=most),
            };
        put(key_type, drawn, &mut key);
        Some(key)
    }

    /// How far the key `high` is above `low`, in their own units. A byte of text counts four bits.
    pub fn distance(&self, low: &[u8], high: &[u8]) -> f64 {
        let ((leading, low), (other, high)) = (self.columns.split(low), self.columns.split(high));
        match self.key_bytes {
            _ if leading != other => f64::MAX,
            0 => self.columns.last().distance(number(low), number(high)),
            _ => (-4.0 * low.iter().zip(high).take_while(|(a, b)| a == b).count().min(250) as f64).exp2(),
        }
    }
}
