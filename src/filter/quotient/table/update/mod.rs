//! Inserting into a table and deleting from it, in place.
//!
//! [`window`] changes one keepsake box and [`dense_update`] one dense box. Both open and close the
//! slots that they need with [`gaps`].

pub mod dense_update;
pub mod gaps;
pub mod window;
