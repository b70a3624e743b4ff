//! How a table's bits are laid out.
//!
//! [`blocks`] packs the arrays, [`runs`] finds a run in them by rank and select, and [`keepsake_box`]
//! and [`dense_box`] encode what a run holds. [`regions`] cuts the arrays into the parts that threads lock.

pub mod blocks;
pub mod counter;
pub mod dense_box;
pub mod keepsake_box;
pub mod regions;
pub mod runs;
