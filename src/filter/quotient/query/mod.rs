//! From a range to a probe for each partition that it touches: one range at a time in [`single`], and
//! many in [`batch`]. `table::query` answers the probes.

pub mod batch;
#[cfg(target_arch = "x86_64")]
pub mod octets;
pub mod single;
