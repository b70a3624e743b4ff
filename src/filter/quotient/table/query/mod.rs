//! Asking one table about one partition of the keys.
//!
//! All ways give the same answer. Each of the first four gives up on what it cannot settle, and leaves
//! that to the last.
//!
//! | Way | File | Taken when |
//! |---|---|---|
//! | Compare a short run, a slot per vector lane | [`slot_lanes`] | Most keys have a slot of their own, of at most 25 bits |
//! | Read the run's first box, and compare its list in vector lanes | [`first_box`], [`list_lanes`] | Most keys are in packed boxes, with mementos of at most 7 bits |
//! | Compare eight short runs, a probe per lane | `lane_passes` | A batch runs on AVX2 or AVX-512, and most keys have such a slot |
//! | Either of the first two for eight probes at once | `octets` | A batch runs on AVX-512, and the table is of another kind |
//! | Walk the run box by box | [`probe`] | Always possible, and the only way without vector instructions |
//!
//! [`row_passes`] takes a batch through the ways that need no lane for each probe.
//! [`prefetch`] asks for a probe's cache lines early, and [`mapped`] names the bytes that it reads.

pub mod first_box;
#[cfg(target_arch = "x86_64")]
pub mod lane_passes;
pub mod list_lanes;
pub mod mapped;
#[cfg(target_arch = "x86_64")]
pub mod octets;
pub mod prefetch;
pub mod probe;
pub mod row_passes;
pub mod slot_lanes;
