//! Which figures an experiment gets, and how they are drawn.

pub mod figure;
pub mod pen;
pub mod svg;
