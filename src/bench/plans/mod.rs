//! From a TOML [`plan`] to its [`experiment`]s, to the [`job`]s that the [`runner`] carries out.

pub mod experiment;
pub mod job;
pub mod plan;
pub mod runner;
