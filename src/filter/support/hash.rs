//! The mixing step of all hashes, which is part of the file format.

/// The low and the high half of the product.
#[inline(always)]
pub fn multiply(a: u64, b: u64) -> (u64, u64) {
    let product = u128::from(a) * u128::from(b);
    (product as u64, (product >> 64) as u64)
}

/// Both halves of the product, mixed.
#[inline(always)]
pub fn fold(a: u64, b: u64) -> u64 {
    let (low, high) = multiply(a, b);
    low ^ high
}
