//! What all parts are made of: bit fields, hashes, Elias-Fano sequences, mapped arrays, sorting and threads.

pub mod batch;
pub mod bits;
pub mod elias_fano;
pub mod hash;
pub mod memory;
pub mod parallel;
pub mod radix_sort;
