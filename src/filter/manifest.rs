//! How a filter describes itself to a store: as a short list of numbers, and arrays that can be
//! mapped where they lie. The order in which parts write them is part of the file format.

use bytemuck::Pod;
use memmap2::MmapMut;

use super::error::{Error, Result};
use super::support::memory::Buffer;
use crate::leb128;

#[derive(Default)]
pub struct Saver<'a> {
    /// Numbers of seven bits to the byte, lowest first, and byte strings after their length.
    pub manifest: Vec<u8>,
    pub arrays: Vec<&'a [u8]>,
}

impl<'a> Saver<'a> {
    pub fn number(&mut self, value: u64) {
        leb128::write(&mut self.manifest, value);
    }

    pub fn numbers(&mut self, values: impl IntoIterator<Item = u64>) {
        values.into_iter().for_each(|value| self.number(value));
    }

    /// Bytes reversed, so that round values are short.
    pub fn real(&mut self, value: f64) {
        self.number(value.to_bits().swap_bytes());
    }

    pub fn wide(&mut self, value: u128) {
        self.numbers([value as u64, (value >> 64) as u64]);
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.manifest.extend(bytes);
    }

    /// Its length must follow from the numbers.
    pub fn array<T: Pod>(&mut self, array: &'a [T]) {
        self.arrays.push(bytemuck::must_cast_slice(array));
    }
}

/// Reads back what a [`Saver`] was given, in the same order.
pub struct Loader<'a> {
    pub manifest: &'a [u8],
    /// Maps the next array, of so many bytes.
    pub map: &'a mut dyn FnMut(usize) -> Result<MmapMut>,
}

pub fn out_of_range() -> Error {
    Error::Corrupt("the header has a value out of range".into())
}

impl<'a> Loader<'a> {
    pub fn number(&mut self) -> Result<u64> {
        leb128::read(&mut self.manifest).ok_or_else(out_of_range)
    }

    pub fn at_most(&mut self, most: u64) -> Result<u64> {
        Some(self.number()?).filter(|&value| value <= most).ok_or_else(out_of_range)
    }

    /// A width, a shift or some such number below 256.
    pub fn small(&mut self) -> Result<u32> {
        Ok(self.at_most(255)? as u32)
    }

    /// A number of things that each take a byte or more of the manifest.
    pub fn count(&mut self) -> Result<usize> {
        Ok(self.at_most(self.manifest.len() as u64)? as usize)
    }

    pub fn real(&mut self) -> Result<f64> {
        Some(f64::from_bits(self.number()?.swap_bytes()))
            .filter(|value| value.is_finite())
            .ok_or_else(out_of_range)
    }

    pub fn wide(&mut self) -> Result<u128> {
        Ok(u128::from(self.number()?) | u128::from(self.number()?) << 64)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        self.manifest.split_off(..length).ok_or_else(out_of_range)
    }

    pub fn array<T: Pod + Send + Sync>(&mut self, len: usize) -> Result<Buffer<T>> {
        match len.checked_mul(size_of::<T>()).ok_or_else(out_of_range)? {
            0 => Buffer::zeroed(0),
            bytes => Buffer::from_map((self.map)(bytes)?, len),
        }
    }
}

/// Checks bytes of a mapped filter before anything rests on them.
pub trait Verifier {
    /// `bytes` lie in one of the filter's arrays.
    fn verify(&mut self, bytes: &[u8]) -> Result<()>;
}
